"""Whether each disk can be controlled, and getting its SMART values without waking it."""

import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from msgspec.structs import replace

from diskguard.doctor import firmware, judged
from diskguard.doctor.findings import Finding, Unchecked, found
from diskguard.doctor.machine import Machine
from diskguard.facts.reasons import explain
from diskguard.facts.smart import SmartReading
from diskguard.facts.topology import Disk
from diskguard.linux.drive import smart
from diskguard.linux.drive.commands import CommandFailed, find_tool
from diskguard.policy.snapshot import DiskStatus

_DOCK_FIX = (
    "`sudo diskguard qualify DISK` finds out whether it stops, and which probe to set in its section under "
    "disks. If it stops and is woken, `diskguard wakeups` shows by what."
)


def check(machine: Machine) -> Iterator[Finding | Unchecked]:
    """Finds what is amiss with each disk's control and settings.

    A shelf of like disks has like faults, so each finding lists all the disks that have it.
    """
    results = list(_each_disk(machine))
    alike: dict[tuple[str, ...], list[Finding]] = {}
    for each in results:
        if isinstance(each, Finding):
            remedy = (_unnamed(text, each.subject) for text in (each.fix, *each.commands))
            alike.setdefault((each.code, *remedy), []).append(each)
    yield from map(_as_one, alike.values())
    yield from (each for each in results if isinstance(each, Unchecked))


def _each_disk(machine: Machine) -> Iterator[Finding | Unchecked]:
    for disk in machine.sleepers:
        if not disk.virtual:
            yield from _control(machine, disk)
    disks = [disk for disk in machine.topology.disks if _should_have_smart(machine, disk)]
    if machine.daemon is None:
        readings: dict[str, SmartReading | str] = {}  # or why there is none
        with ThreadPoolExecutor(8) as pool:
            for results in pool.map(lambda disk: list(_ask_disk(machine, disk, readings)), disks):
                yield from results
        yield from judged.of_readings(machine, readings)
        return
    # Only the daemon knows that a disk which always answers "active" was stopped, so nothing is sent.
    for disk in machine.topology.disks:
        status = machine.daemon.get(disk.id)
        if status:
            yield from _seen_by_daemon(disk, status)
        if disk in disks and (status is None or status.has_smart):
            yield from _daemons_reading(machine, disk, status)


def _should_have_smart(machine: Machine, disk: Disk) -> bool:
    settings = machine.settings(disk)
    return settings.has_smart and bool(settings.smart_type or not (disk.virtual or disk.transport == "other"))


def _unnamed(text: str, name: str, instead: str = "$disk") -> str:
    return re.sub(rf"\b{re.escape(name)}\b", instead, text)


def _as_one(findings: list[Finding]) -> Finding:
    first, names = findings[0], [each.subject for each in findings]
    if len(findings) == 1:
        return first
    sharing: dict[str, list[str]] = {}
    for each in findings:
        sharing.setdefault(_unnamed(each.problem, each.subject, "DISK"), []).append(each.subject)
    problems = (
        f"{'Each' if len(sharing) == 1 else ', '.join(disks)}: {problem}"
        for problem, disks in sharing.items()
    )
    commands = [_unnamed(command, first.subject) for command in first.commands]
    loop = f"for disk in {' '.join(names)}; do\n  {{}}\ndone"
    return replace(
        first,
        subject=", ".join(names),
        problem=" ".join(problems),
        commands=tuple(loop.format(command) if "$disk" in command else command for command in commands),
    )


def _control(machine: Machine, disk: Disk) -> Iterator[Finding]:
    accept = "set spin_down: false in its section under disks."
    if disk.transport == "other":
        problem, fix = "It is not attached by SATA, USB or SAS.", f"Attach it directly, or {accept}"
    elif disk.transport == "sas" and not machine.settings(disk).sas_spin_down:
        problem = "It is a SAS disk, and some of those fail I/O as they wake."
        fix = f"Set sas_spin_down: true to try it, or {accept}"
    elif not disk.identified:
        problem = "It has no unique WWN or serial to keep a wear budget under."
        fix = f"Use an enclosure that passes the serial on, or {accept}"
    else:
        return
    yield found("cannot_control", disk.name, problem, fix)


def _seen_by_daemon(disk: Disk, status: DiskStatus) -> Iterator[Finding]:
    if status.self_test.long_never_fits:
        problem = "Its long self-test outlasts self_tests.hours, and it cannot test a part at a time."
        yield found("long_test_never_fits", disk.name, problem, "Widen the hours in its section under disks.")
    if status.reason in ("standby_unconfirmed", "backing_off", "self_test_unknown"):
        yield found(
            "power_unreliable", disk.name, f"The daemon says: {explain(status.reason).meaning}.", _DOCK_FIX
        )


def _daemons_reading(
    machine: Machine, disk: Disk, status: DiskStatus | None
) -> Iterator[Finding | Unchecked]:
    if status is None:
        yield _unchecked(disk, "the daemon gave nothing for it")
        return
    if status.smart:
        yield from _settings(machine, disk, status.smart)
    elif not status.unreadable:
        yield _unchecked(disk, "the daemon has no reading yet")


def _ask_disk(
    machine: Machine, disk: Disk, readings: dict[str, SmartReading | str]
) -> Iterator[Finding | Unchecked]:
    if not machine.privileged:
        yield _unchecked(disk, "that needs root or a running daemon")
        return
    if not find_tool("smartctl"):
        yield _unchecked(disk, "smartctl is not installed")
        return
    try:
        reading = smart.read_smart_if_awake(disk, machine.settings(disk), machine.config.command_time_limit)
    except smart.Asleep as error:
        if isinstance(error, smart.NoPowerState) and disk in machine.sleepers:
            yield found(
                "power_unreliable", disk.name, "It gives no usable answer to a power check.", _DOCK_FIX
            )
        yield _unchecked(disk, str(error))
    except CommandFailed as error:
        readings[disk.id] = str(error)
    else:
        readings[disk.id] = reading
        yield from _settings(machine, disk, reading)


def _settings(machine: Machine, disk: Disk, reading: SmartReading) -> Iterator[Finding]:
    redundant = any(array.is_redundant and disk.id in array.disk_ids for array in machine.topology.arrays)
    yield from firmware.check(disk, machine.settings(disk), reading, disk in machine.disks, redundant)


def _unchecked(disk: Disk, why: str) -> Unchecked:
    return Unchecked(disk.name, f"SMART, APM and error recovery: {why}")
