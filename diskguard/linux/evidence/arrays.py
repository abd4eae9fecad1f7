"""What md has counted: mismatches in other tools' checks, and the read errors that it corrected."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

from diskguard.facts.evidence import CorrectedReads, ForeignCheck
from diskguard.facts.topology import Array, Topology
from diskguard.linux import sysfs
from diskguard.linux.volumes import md

_COMPARING = ("check", "repair")


@dataclass
class _Run:
    action: str
    start: int
    position: int
    mismatches: int = 0
    delayed: bool = False  # md has not begun it, as another array on the same disks is syncing


class ArrayWatch:
    """Follows every check that is not ours. md forgets its count as soon as the next one begins."""

    def __init__(self) -> None:
        self._topology = Topology()
        self._runs: dict[str, _Run] = {}  # by array UUID
        self._comparing: list[Array] = []
        self._counts: dict[str, int] = {}  # mismatch_cnt as it was last reported
        self._read: dict[str, int] = {}  # sectors that md had read by then, while a count stands
        self._count_paths: list[tuple[Array, str]] = []
        self._error_paths: list[tuple[str, str, str]] = []
        self._corrected: list[int] | None = None

    def follow(self, topology: Topology) -> None:
        """Takes in a new topology."""
        self._topology, self._corrected = topology, None
        arrays = [array for array in topology.arrays if array.is_redundant]
        self._comparing = [array for array in arrays if array.sync_action in _COMPARING]
        self._count_paths = [(array, f"{md.folder(array.name)}/mismatch_cnt") for array in arrays]
        self._error_paths = [
            (member.disks[0], array.uuid, f"{md.folder(array.name)}/dev-{member.name}/errors")
            for array in arrays
            for member in array.active_members
            if len(member.disks) == 1
        ]
        self._runs = {a.uuid: self._runs[a.uuid] for a in arrays if a.uuid in self._runs}

    def checks(self, ours: Collection[str]) -> Iterator[ForeignCheck]:
        """Follows other tools' checks, and reports those that have ended.

        At every poll. `ours` are the UUIDs of the arrays on which we have a check.
        """
        if not (self._runs or self._comparing):
            return
        for array in self._topology.arrays:
            if array.uuid in self._runs or (array in self._comparing and array.uuid not in ours):
                yield from self._follow_run(array, array.uuid in ours)

    def left_counts(self, ours: Collection[str]) -> Iterator[ForeignCheck]:
        """Reports the count of a check that ended before we started, or came and went between two polls."""
        for array, path in self._count_paths:
            count, read_before = _number(path), self._read.pop(array.uuid, None)
            if not (count or self._counts.get(array.uuid)) or array.uuid in ours or array.uuid in self._runs:
                continue
            if md.attribute(array.name, "sync_action") != "idle":
                continue
            is_new, self._counts[array.uuid] = count != self._counts.get(array.uuid), count
            read = self._read[array.uuid] = _read_by_md(array)
            action, sectors = md.attribute(array.name, "last_sync_action"), array.sectors
            found = count if action == "check" else 0  # a resync or a repair counts what it has put right
            whole = sectors * md.read_layout(array.name).copies
            if read_before is not None and read - read_before >= whole and action in _COMPARING:
                yield ForeignCheck(array.uuid, 0, sectors, found, 0 if array.degraded else sectors)
            elif found and is_new:
                yield ForeignCheck(array.uuid, 0, sectors, found, 0, seen=False)

    def corrected_reads(self) -> Iterator[CorrectedReads]:
        """md's counts of corrected reads, if they have changed."""
        counts = [_number(path) for _, _, path in self._error_paths]
        if counts != self._corrected:
            self._corrected = counts
            by_disk: dict[str, dict[str, int]] = {}
            for (disk, uuid, _), count in zip(self._error_paths, counts, strict=True):
                its_own = by_disk.setdefault(disk, {})
                its_own[uuid] = its_own.get(uuid, 0) + count
            yield CorrectedReads(by_disk)

    def _follow_run(self, array: Array, ours: bool) -> Iterator[ForeignCheck]:
        name, run = array.name, self._runs.get(array.uuid)
        position, count = md.check_position(md.mdstat(), name), md.number(name, "mismatch_cnt")
        start, action = md.number(name, "sync_min"), md.attribute(name, "sync_action")
        if run and action == "idle" and not ours:
            del self._runs[array.uuid]
            yield self._ended(array, run)
        elif run and (ours or action != run.action or (position is not None and position < run.position)):
            del self._runs[array.uuid]  # another has taken its place, and its last count is lost
            yield _report(array, run, running=False)
        elif action in _COMPARING:
            run = self._runs.setdefault(array.uuid, _Run(action, start, start))
            run.delayed = md.attribute(name, "sync_completed") == "delayed"
            # Until it has begun, the count is still that of the one before.
            if position is not None and action == "check" and not array.degraded:
                run.position, run.mismatches = max(run.position, position), max(run.mismatches, count)
                yield _report(array, run, running=True)

    def _ended(self, array: Array, run: _Run) -> ForeignCheck:
        """One that is stopped leaves its position in sync_min, and one that finishes resets that."""
        name = array.name
        count, stopped_at = md.number(name, "mismatch_cnt"), md.number(name, "sync_min")
        if run.delayed or md.attribute(name, "last_sync_action") not in (run.action, ""):
            return _report(array, run, running=False)
        self._counts[array.uuid], self._read[array.uuid] = count, _read_by_md(array)
        compared = run.position
        run.position = max(run.position, stopped_at or array.sectors)
        if run.action == "check":
            run.mismatches = max(run.mismatches, count)
        report = _report(array, run, running=False)
        return report._replace(compared=compared) if md.number(name, "degraded") else report


def _read_by_md(array: Array) -> int:
    """What a check that nobody saw has covered shows only in the sectors read from the members."""
    return sum(md.sectors_read(member.name) for member in array.active_members) - md.sectors_read(array.name)


def _report(array: Array, run: _Run, running: bool) -> ForeignCheck:
    return ForeignCheck(array.uuid, run.start, run.position, run.mismatches, run.position, running)


def _number(path: str) -> int:
    try:
        return int(sysfs.read_often(path))
    except (OSError, ValueError):
        return 0
