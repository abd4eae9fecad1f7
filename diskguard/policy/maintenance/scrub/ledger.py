"""Enters md's check reports, and changes to the array, in the record."""

from collections.abc import Iterable

from diskguard.facts.activity import merged
from diskguard.policy.actions import CheckReport, CheckState, SimulatedCheckReport
from diskguard.policy.maintenance.scrub import coverage, detours, findings
from diskguard.policy.maintenance.scrub.conditions import Finding
from diskguard.policy.maintenance.scrub.record import Extent, ScrubRecord

# A slice stamps its progress with one time for this share of max_age, which keeps the record short.
STAMP_LIFE = 1 / 1000


def follow(record: ScrubRecord, sectors: int, disks: tuple[str, ...], now: float) -> None:
    """Fits the record to the array's size and disks. With a disk it has not seen, all is unchecked again."""
    if not record.extents or not set(disks) <= set(record.disks):
        # A rebuild writes the new copy, but nothing has read it back.
        record.began, record.extents = now, [Extent(sectors, now, False)]
        record.dead_ends, record.skipped = [], []
        record.defects = record.defects_rose = None
        if record.requested:
            record.requested = 0
    coverage.resize(record.extents, sectors, now)
    record.sectors, record.disks = sectors, disks
    record.sightings = [old for old in record.sightings if old.start < sectors]
    record.revisits = [old for old in record.revisits if old.cursor < sectors]
    for sighting in record.sightings:
        sighting.end = min(sighting.end, sectors)
    for revisit in record.revisits:
        revisit.end = min(revisit.end, sectors)
    if record.requested is not None and record.requested >= sectors:
        record.requested = None


def note_bad_blocks(record: ScrubRecord, runs: Iterable[tuple[int, int]]) -> None:
    """Marks md's bad blocks as unchecked.

    Whatever an earlier check found there, a copy of these sectors cannot be read now.
    """
    record.skipped = merged((start, min(end, record.sectors)) for start, end in (*record.skipped, *runs))


def note_defects(record: ScrubRecord, defects: int | None, hurry: float, now: float) -> None:
    """A rise waits for the last one's hurry to end, so a creeping count costs a bounded effort."""
    if defects is None:
        return
    if record.defects is not None and defects > record.defects:
        if record.defects_rose is not None and 0 <= now - record.defects_rose < hurry:
            return
        record.defects_rose = now
    record.defects = defects


class Slice:
    """One run of md's check."""

    def __init__(self, record: ScrubRecord, start: int, began: float) -> None:
        record.slices += 1
        self._record = record
        self.start = self.position = start
        self._counted = 0
        self._stamp = self._reported = began
        self._untold: Finding | None = None
        self._told = False

    def enter(self, report: CheckReport, max_age: float, now: float) -> list[Finding]:
        """Returns the findings that are news."""
        record, start = self._record, self.position
        end = self.position = max(start, min(report.position, record.sectors))
        if report.mismatches > self._counted:
            self._sight(start, end, report.mismatches - self._counted, now)
            self._counted = report.mismatches
        if not 0 <= now - self._stamp < STAMP_LIFE * max_age:
            self._stamp = min(self._reported, now)
        self._reported = now
        if start < end:
            coverage.mark(record.extents, start, end, self._stamp)
            compared = coverage.without(start, end, report.skipped)
            if record.skipped or report.skipped:
                before = (run for old in record.skipped for run in coverage.without(*old, compared))
                record.skipped = merged([*before, *coverage.without(start, end, compared)])
            for first, after in compared:
                if not isinstance(report, SimulatedCheckReport):
                    findings.supersede(record.sightings, first, after, record.slices)
                record.checked_sectors += after - first
            detours.advance_revisits(record, start, end, max_age, now)
            detours.clear_dead_ends(record, start, end)
            if record.requested is not None and start <= record.requested < end:
                record.requested = end if end < record.sectors else None
        return self._tell(last=report.state is not CheckState.RUNNING)

    def _sight(self, start: int, end: int, mismatches: int, now: float) -> None:
        record = self._record
        start, end = max(self.start, start - findings.MARGIN), min(record.sectors, end + findings.MARGIN)
        record.mismatches_found += mismatches
        if news := findings.sight(record.sightings, Finding(start, end, mismatches, now), record.slices):
            finding = Finding(start, end, news, now)
            detours.schedule_revisit(record, finding)
            self._untold = findings.joined(self._untold, finding) if self._untold else finding
        else:
            detours.widen_revisit(record, start, end)

    def _tell(self, last: bool) -> list[Finding]:
        """The first finding at once and the rest at the end, or wide damage would run a hook a second."""
        if self._untold is None or (self._told and not last):
            return []
        finding, self._untold, self._told = self._untold, None, True
        return [finding]
