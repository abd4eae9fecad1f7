"""What is wrong with a disk."""

import shlex
from collections.abc import Iterator

from msgspec.structs import replace

from diskguard.facts.catalogue import entry_for
from diskguard.policy.judge.concern import Concern, Subject, disk_subject, label
from diskguard.policy.judge.self_tests import of_self_tests
from diskguard.policy.snapshot import DiskStatus, Snapshot
from diskguard.units import format_duration


def of_missing(snapshot: Snapshot) -> Iterator[Concern]:
    """The disks and arrays that have vanished. Where a kernel name has passed on, `ack` needs another."""
    for gone in snapshot.missing:
        taken = [disk.device for disk in snapshot.disks] + [array.device for array in snapshot.arrays]
        name = gone.serial or (gone.id if gone.device in taken else gone.device)
        subject = Subject("array" if gone.kind == "array" else "disk", gone.id, gone.device, label(gone))
        advice = entry_for("missing").advice.replace("NAME", shlex.quote(name))
        yield subject.has("missing", f"the {gone.kind} has vanished", advice=advice)


def of_disk(disk: DiskStatus, now: float) -> Iterator[Concern]:
    """All that is wrong with a disk. That counts as accepted once another disk has taken its place."""
    for concern in (*_symptoms(disk), *_of_the_watch(disk, now), *of_self_tests(disk)):
        yield replace(concern, accepted=True) if disk.replaced else concern


def _symptoms(disk: DiskStatus) -> Iterator[Concern]:
    for each in disk.symptoms:
        if each.severity != "note":
            advice = each.advice.replace("NAME", disk.device)
            if "replace the disk" in advice:
                advice += f" `sudo diskguard replace {disk.device}` gives the steps."
            yield disk_subject(disk).has(
                each.code,
                each.text,
                each.count,
                advice=advice,
                critical=each.severity == "failing",
                accepted=each.code not in disk.warnings,
            )


def _of_the_watch(disk: DiskStatus, now: float) -> Iterator[Concern]:
    """What keeps diskguard from reading, testing or stopping the disk."""
    subject = disk_subject(disk)
    if disk.unreadable:
        # Without the disk's name, a cause that many disks share reads the same for all.
        in_doubt = disk.smart and disk.smart.unknown_because
        cause = (disk.smart_error or in_doubt or "it gives no verdict").replace(f"{disk.device}'s", "its")
        yield subject.has("health_unknown", f"its health is unknown: {cause}")
    elif disk.smart_overdue:
        when = (
            f"was last read {format_duration(now - disk.smart.time)} ago" if disk.smart else "was never read"
        )
        yield subject.has("smart_old", f"SMART {when}")
    if disk.wake_errors:
        yield subject.has("wake_errors", "I/O errors followed a wake-up, so spin-down is off")
    if disk.self_test.stuck:
        ending = f"End it with `sudo smartctl -X /dev/{disk.device}`, and try another."
        advice = ending if disk.self_test.state == "running" else None
        yield subject.has("test_stuck", "a self-test stopped making progress", advice=advice)
