"""Whether the running daemon shows, disk by disk, that it does an old tool's work."""

import time
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from typing import NamedTuple

from diskguard.daemon import client
from diskguard.errors import DiskguardError
from diskguard.facts.activity import Power
from diskguard.facts.reasons import Why, explain
from diskguard.facts.topology import Array, Disk
from diskguard.linux.drive.commands import find_tool
from diskguard.outputs.status import DaemonStatus
from diskguard.policy.snapshot import ArrayStatus, DiskStatus

READING_TIME_LIMIT = 90.0  # a disk that was found asleep is asked again after a minute
_LOOK_EVERY = 0.25
_WAKE_EVERY = 10.0
_MOST_TRIES = 5
_FAILS_TO_STOP = (Why.STANDBY_UNCONFIRMED, Why.BACKING_OFF, Why.SELF_TEST_UNKNOWN, Why.HEALTH_UNKNOWN)
_NOT_SHOWN = "it is not in `diskguard status`"


class Duties(NamedTuple):
    """What an old tool does, and for which disks and arrays."""

    stops: tuple[Disk, ...] = ()
    reads: tuple[Disk, ...] = ()  # their SMART
    short_tests: tuple[Disk, ...] = ()
    long_tests: tuple[Disk, ...] = ()
    scrubs: tuple[Array, ...] = ()


def is_unread(disk: DiskStatus) -> bool:
    """True if the disk should have SMART, and the daemon has neither a reading nor an error for it."""
    return disk.has_smart and disk.smart is None and disk.smart_error is None


def patient_status() -> DaemonStatus:
    """The daemon's status. Just after its start on a busy machine, it may miss a question or two."""
    for _ in range(_MOST_TRIES - 1):
        with suppress(DiskguardError):
            return client.fetch_status()
    return client.fetch_status()


def status_once_read(
    woken: Collection[str] = (),
    command_time_limit: float = 0.0,
    wake: Callable[[str], object] = lambda _: None,
) -> DaemonStatus:
    """The daemon's status, once it has tried SMART on each disk that spins or whose id is in `woken`.

    Meanwhile `wake` is called with the id of each of those that is unread, as hd-idle may stop it again.
    """

    def is_awaited(disk: DiskStatus) -> bool:
        if disk.id in woken and is_unread(disk):
            return True
        # A reading from before the restart may have been made with other settings.
        old = disk.smart is not None and disk.smart.time < status.started - 1 and not disk.smart_error
        return disk.power is not Power.STANDBY and (old or is_unread(disk))

    deadline = time.monotonic() + READING_TIME_LIMIT + command_time_limit
    wake_at = 0.0
    while True:
        status = patient_status()
        ready = status.polls > 0 and not any(map(is_awaited, status.snapshot.disks))
        if ready or status.dry_run or time.monotonic() > deadline:
            return status
        if time.monotonic() >= wake_at:
            for disk in status.snapshot.disks:
                if disk.id in woken and is_unread(disk):
                    wake(disk.id)
            wake_at = time.monotonic() + _WAKE_EVERY
        time.sleep(_LOOK_EVERY)


def shortfall(duties: Duties, status: DaemonStatus) -> str | None:
    """What of these duties the daemon does not do, in words. None if it does them all."""
    if status.dry_run:
        return "diskguard makes a dry run"
    if status.stale:
        return "diskguard has stopped polling"
    left: dict[tuple[str, str], list[str]] = {}
    for work, name, cause in _each_duty(duties, status):
        if cause and not any(name in names for names in left.values()):
            left.setdefault((work, cause), []).append(name)
    parts = (f"does not {work} {', '.join(names)} ({cause})" for (work, cause), names in left.items())
    return f"diskguard {'; it '.join(parts)}" if left else None


def _each_duty(duties: Duties, status: DaemonStatus) -> Iterator[tuple[str, str, str | None]]:
    disks = {disk.id: disk for disk in status.snapshot.disks}
    for work, listed, why_not in (
        ("stop", duties.stops, _why_not_stopped),
        ("read", duties.reads, _why_not_read),
        ("run long tests on", duties.long_tests, _why_no_long_test),
        ("run short tests on", duties.short_tests, _why_no_short_test),
    ):
        for disk in listed:
            yield work, disk.name, why_not(disks[disk.id]) if disk.id in disks else _NOT_SHOWN
    arrays = {array.uuid: array for array in status.snapshot.arrays}
    for array in duties.scrubs:
        yield (
            "scrub",
            array.name,
            _why_not_scrubbed(arrays[array.uuid]) if array.uuid in arrays else _NOT_SHOWN,
        )


def _why_not_stopped(disk: DiskStatus) -> str | None:
    if code := disk.sleep_barred or (disk.reason in _FAILS_TO_STOP and disk.reason):
        return explain(code).meaning
    program = "sg_start" if disk.transport == "sas" else "hdparm"
    if not find_tool(program):
        return f"{program} is not installed"
    return _why_not_read(disk) if disk.has_smart else None


def _why_not_read(disk: DiskStatus) -> str | None:
    if disk.smart_error or disk.unreadable or not disk.has_smart:
        return "it gets no SMART verdict; set smart_type, or has_smart: false for a disk without SMART"
    return None if disk.smart else "it has no reading yet"


def _why_no_long_test(disk: DiskStatus) -> str | None:
    if disk.self_test.long_never_fits:
        return "the test outlasts self_tests.hours; widen them"
    return _why_no_test(disk, disk.self_test.next_long)


def _why_no_short_test(disk: DiskStatus) -> str | None:
    return _why_no_test(disk, disk.self_test.next_short)


def _why_no_test(disk: DiskStatus, next_at: float | None) -> str | None:
    test = disk.self_test
    if test.reason == Why.TEST_UNSUPPORTED:  # then smartd, from the same package as smartctl, starts none
        return None
    if next_at is None:
        return explain(test.reason if test.state == "off" else Why.TEST_OFF).meaning
    if disk.sleep_barred in (Why.NOT_UNDERSTOOD, Why.EXTERNAL_METADATA, Why.UNKNOWN_MEMBER):
        return explain(disk.sleep_barred).meaning
    return None


def _why_not_scrubbed(array: ArrayStatus) -> str | None:
    scrub = array.scrub
    if scrub.state == "disabled" or scrub.reason in (Why.SCRUB_PAUSED, Why.SYNC_MAX_SET):
        return explain(scrub.reason).meaning
    return None
