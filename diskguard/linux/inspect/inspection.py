"""One inspection, from opening the members to the advice."""

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from itertools import groupby

from msgspec.structs import replace

from diskguard.config.schema import Config
from diskguard.errors import DiskguardError
from diskguard.facts.activity import SECTOR
from diskguard.facts.topology import Array, Disk, Topology
from diskguard.linux import sysfs
from diskguard.linux.drive.smart import read_smart
from diskguard.linux.inspect import contents
from diskguard.linux.inspect.advice import advise
from diskguard.linux.inspect.compare import Comparer, Range, Run
from diskguard.linux.inspect.members import Copy, refusal
from diskguard.linux.inspect.report import Difference, Evidence, Inspection, MemberReport
from diskguard.linux.volumes import md
from diskguard.models.vote import repair_source, vote

_SECONDS_BETWEEN_LOOKS = 1.0


def inspect_array(
    array: Array, ranges: Sequence[Range], topology: Topology, config: Config, progress: Callable[[int], None]
) -> Inspection:
    """Compares an array's copies in some ranges, and says what differs.

    `ranges` are in order and do not overlap. `progress` hears of the sectors compared.
    """
    members = sorted(array.active_members, key=lambda member: member.slot or 0)
    block = sysfs.read_number(sysfs.block(array.name) / "queue" / "logical_block_size", SECTOR) // SECTOR
    next_look = 0.0
    with ExitStack() as stack:
        copies = [stack.enter_context(closing(Copy(array, member))) for member in members]
        pool = stack.enter_context(ThreadPoolExecutor(len(copies)))

        def read(sector: int, count: int) -> list[bytes | None]:
            nonlocal next_look
            if time.monotonic() >= next_look:
                confirm_comparable(array)
                next_look = time.monotonic() + _SECONDS_BETWEEN_LOOKS
            return list(pool.map(lambda copy: copy.read(sector, count), copies))

        found = Comparer(read, block).compare(ranges, progress)
    confirm_comparable(array)

    runs = sorted([*found.settled, *found.changing], key=lambda run: run.start)
    lookup = contents.survey(array.name, [run[:2] for run in runs])
    names = [member.name for member in members]
    differences = [part for run in runs for part in _by_content(run, run in found.changing, names, lookup)]

    def evidence(copy: Copy) -> tuple[Evidence, ...]:
        return tuple(_evidence(topology.disk(disk), topology, config) for disk in copy.member.disks)

    inspection = Inspection(
        device=array.name,
        uuid=array.uuid,
        ranges=tuple(ranges),
        stopped_at=found.stopped_at,
        passing_sectors=found.passing_sectors,
        members=tuple(_member_report(copy, evidence(copy) if runs else ()) for copy in copies),
        differences=tuple(differences),
        memory_errors=sysfs.memory_errors(),
    )
    return replace(inspection, advice=tuple(advise(inspection)))


def confirm_comparable(array: Array) -> None:
    """A member that has dropped out goes stale, and a rebuild must have the disks to itself."""
    now = md.read_array(array.name)
    if reason := refusal(now):
        raise DiskguardError(f"{array.name} {reason}")
    if {member.name for member in now.active_members} != {member.name for member in array.active_members}:
        raise DiskguardError(f"{array.name}'s members changed during the inspection; see /proc/mdstat")


def _by_content(
    run: Run, changing: bool, names: Sequence[str], lookup: contents.Lookup
) -> Iterator[Difference]:
    result, source = vote(run.versions), repair_source(run.versions)
    unreadable = tuple(name for name, version in zip(names, run.versions, strict=True) if version is None)
    outvoted = () if changing else tuple(names[position] for position in result.outvoted)
    for content, group in groupby(range(run.start, run.end), lookup):
        sectors = list(group)
        yield Difference(
            start=sectors[0],
            end=sectors[-1] + 1,
            verdict="changing" if changing else result.verdict.value,
            versions=run.versions,
            outvoted=outvoted,
            unreadable=unreadable,
            repair_source=None if source is None else names[source],
            content=content,
            harmless=content.kind in ("free", "swap") and not unreadable,
            proof="majority" if outvoted else None,
            right=tuple(name for name in names if outvoted and name not in outvoted + unreadable),
        )


def _member_report(copy: Copy, disks: tuple[Evidence, ...]) -> MemberReport:
    return MemberReport(
        device=copy.member.name,
        slot=copy.member.slot,
        data_offset=copy.data_offset,
        failed_reads=copy.failed_reads,
        corrected_errors=copy.corrected_errors,
        bad_block_sectors=sum(length for _, length in copy.bad_blocks),
        disks=disks,
    )


def _evidence(disk: Disk, topology: Topology, config: Config) -> Evidence:
    """What SMART says for or against a disk.

    The disk has just been read, so asking it wakes nothing more.
    """
    try:
        smart = read_smart(disk, config.for_disk(disk, topology.arrays), config.command_time_limit)
    except DiskguardError as error:
        return Evidence(device=disk.name, serial=disk.serial, smart=None, smart_error=str(error))
    return Evidence(device=disk.name, serial=disk.serial, smart=smart, smart_error=None)
