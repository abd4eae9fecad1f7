"""Enters what another tool's check finds in the record. It never counts towards the scrub's coverage."""

from diskguard.facts.evidence import ForeignCheck
from diskguard.policy.maintenance.scrub import findings
from diskguard.policy.maintenance.scrub.conditions import Finding
from diskguard.policy.maintenance.scrub.record import ScrubRecord


class ForeignSlice:
    """One run of a check that someone else started. Its number is negative, to differ from our own."""

    def __init__(self, record: ScrubRecord, start: int) -> None:
        record.foreign_checks += 1
        self._record, self._number = record, -record.foreign_checks
        self._start = self._position = self._compared = start
        self._counted = 0
        self._untold: Finding | None = None
        self._told = False

    def enter(self, report: ForeignCheck, sectors: int, now: float) -> list[Finding]:
        """Returns the findings that are news: the first at once, and the rest at the end."""
        sightings, more = self._record.sightings, report.mismatches - self._counted
        if more > 0:
            start = max(self._start, self._position - findings.MARGIN)
            end = min(sectors, max(self._position, report.position) + findings.MARGIN)
            self._counted = report.mismatches
            if news := findings.sight(sightings, Finding(start, end, more, now), self._number):
                self._record.mismatches_found += news
                finding = Finding(start, end, news, now)
                self._untold = findings.joined(self._untold, finding) if self._untold else finding
        self._position = max(self._position, report.position)
        if report.compared > self._compared:
            findings.supersede(sightings, self._compared, report.compared, self._number)
            self._compared = report.compared
        if self._untold is None or (self._told and report.running):
            return []
        finding, self._untold, self._told = self._untold, None, True
        return [finding]


def is_known(record: ScrubRecord, report: ForeignCheck) -> bool:
    """True for a count that was merely left in md by a check whose findings are on record."""
    return not report.seen and report.mismatches <= sum(each.mismatches for each in record.sightings)
