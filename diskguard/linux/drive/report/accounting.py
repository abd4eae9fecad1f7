"""Checks that nothing in a saved report that could bear on its verdict has gone unread.

It knows no markup. It strikes out every line that is exactly as smartctl prints it, and looks at the rest.
"""

import re
from collections.abc import Iterator
from difflib import SequenceMatcher
from itertools import pairwise

from diskguard.facts.smart import SmartReading
from diskguard.linux.drive.report import grammar
from diskguard.linux.drive.report.library import ROW
from diskguard.linux.drive.report.text import Report

NOT_UNDERSTOOD = "Unknown JSON key:"
_HEADING, _VALUE, _FILLER = "\u00a7heading", "\u00a7value", "\u00a7filler"  # a Report has only ASCII
_NOT_LETTERS = bytes(code for code in range(256) if not chr(code).isalpha())
_SHOWN = 100  # characters of a line
# Words of the lines that carry a verdict, by their letters alone, so that no markup can hide them.
_HEALTH_WORDS = re.compile(
    "overallhealth|assessmenttestresult|smarthealthstatus|smartstatus(?:passed|nvme|scsi)|unknownjsonkey|selftestexecutionstatus"
    "|attributename|prefail(?!ure)|oldage|failingnow|reallocatedsectorct|currentpending|offlineuncorr"
    "|reporteduncorrect(?!able)|wearleveling|realloccandidate|percentageused|testdescription"
    "|(?:short|extended|selective|conveyance)(?:offline|captive)(?!selftest)|completedwithouterror"
    "|completed(?:read|unknown|electrical|servo|handling|segment|failed)|fatalorunknown"
    "|(?:back|fore)ground(?:short|long)(?!self)|failedin(?:first|second|segment)|errorincomplete"
    "|criticalwarning|availablespare|mediaanddata|integrityerrors"
    "|elementsingrown|defectlist(?!not)|pendingdefectcount|currentdrivetemp|errorcounterlog(?!ging)"
    "|reassignstatus|requirewrite|reassignblocks|reassignmentbydisk|unsuccessfullyreass"
)
_SCSI_COUNTERS = re.compile(r"\b(?:read|write|verify)\W{0,3}:\W{0,3}\d")
# smartctl's prose, which uses some of the same words.
_PROSE = re.compile(
    r"\n(?:==> WARNING: .*(?:\n(?!===|SMART ).+){0,9}|without error or no self-test"
    r"|(?:\d+ \d+ \d+ Read_scanning )?was completed without error)"
)
_FRAME = re.compile(r"[-`~=_*\s]{3,}|\[/\w+\]|(?:</\w+>)+|\S*\w@[\w.-]+[^#$%]{0,60}[#$%](?: .*)?|[#$]")
_DEFECT_NAMES = {
    5: "Reallocated_Sector_Ct",
    187: "Reported_Uncorrect",
    197: "Current_Pending_Sector",
    198: "Offline_Uncorrectable",
}
_NVME_ONLY = grammar.NVME_FIELDS.keys() - {"Temperature"}
_SINGLE = re.compile(rf"\n({'|'.join(grammar.NVME_FIELDS)}|read|write|verify|Pending defect count):(.*)")


def letters(text: str) -> str:
    """The text's ASCII letters, in lower case."""
    return text.encode("ascii", "ignore").translate(None, _NOT_LETTERS).decode().lower()


def speaks_of_health(text: str) -> bool:
    """Whether it has words of a line that carries a verdict."""
    return bool(_HEALTH_WORDS.search(letters(text)))


def first_gap(report: Report, reading: SmartReading) -> str:
    """Names a line that was not understood, or a part that is missing. Nothing if all is accounted for."""
    lines = _struck_out(report, reading).split("\n")
    for line in (*_strays_in_sections(lines), *_strays_elsewhere(lines, report), *_repeated(report)):
        shown = line.removeprefix(NOT_UNDERSTOOD).strip()
        shown = shown if len(shown) <= _SHOWN else f"{shown[: _SHOWN - 3]}..."
        joined = "; its lines seem to have run together" if len(line) > 3 * _SHOWN else ""
        return f"the line {shown!r} was not understood{joined}. Save smartctl's output again, unchanged"
    return next(_missing(report, reading, lines), "")


def without_strays(report: Report, reading: SmartReading) -> Report:
    """The report less the lines that were not understood, since a half-read line can look like a failure."""
    strays = set(filter(speaks_of_health, _struck_out(report, reading).split("\n")))
    return Report("\n".join(line for line in report.text.split("\n") if line not in strays))


def _struck_out(report: Report, reading: SmartReading) -> str:
    rules, text, seen = grammar.grammar_of(report), _PROSE.sub("\n", report.text), set[int]()

    def attribute(row: re.Match[str]) -> str:
        number = int(row[1], 16 if "x" in row[1] else 10)
        # Of two rows with one number, only the last is read.
        is_lost = number in seen and number in _DEFECT_NAMES
        seen.add(number)
        exact = grammar.RAW_VALUE.fullmatch(row[9]) and grammar.ATTRIBUTE_NAME.fullmatch(row[2])
        known = exact and number < 256 and not is_lost and not _is_misnamed(number, row[2], reading)
        return f"\n{_VALUE}" if known else row[0]

    if report.is_ata:
        text = ROW.sub(attribute, text)
    for pattern, mark in ((rules.values, _VALUE), (rules.headings, _HEADING), (rules.fillers, _FILLER)):
        text = pattern.sub(rf"\g<0>\n{mark}" if mark is _FILLER else f"\n{mark}", text)
    # A filler is struck out unless it is a damaged line of a kind that counts.
    return re.sub(rf"\n(.*)\n{_FILLER}", lambda m: m[0] if speaks_of_health(m[1]) else f"\n{_FILLER}", text)


def _is_misnamed(number: int, name: str, reading: SmartReading) -> bool:
    """Whether a row that counts bad sectors has a damaged name or number, and so was taken for another."""
    if name in _DEFECT_NAMES.values():
        return name != _DEFECT_NAMES.get(number)
    if number not in _DEFECT_NAMES or number in reading.defects:
        return False
    return SequenceMatcher(None, letters(name), letters(_DEFECT_NAMES[number])).ratio() > 0.9


def _strays_in_sections(lines: list[str]) -> Iterator[str]:
    """A section lasts until another part begins. Text after its last row and a blank line is a comment."""
    inside = adjoins = False
    comment = ""
    for line in lines:
        if line == _HEADING:
            inside, adjoins, comment = True, True, ""
        elif not inside:
            continue
        elif line in (_VALUE, _FILLER):
            if comment:
                yield comment
            adjoins, comment = True, ""
        elif grammar.OTHER_PART.match(line):
            inside = False
        elif not line or _FRAME.fullmatch(line):
            adjoins = False
        elif adjoins:
            yield line
        else:
            comment = comment or line


def _strays_elsewhere(lines: list[str], report: Report) -> Iterator[str]:
    rest = [line for line in lines if line and not line.startswith("\u00a7")]
    if not (report.is_ata or report.is_nvme):
        yield from filter(_SCSI_COUNTERS.search, rest)
    if speaks_of_health("".join(rest)):
        yield from filter(speaks_of_health, rest)
        # A word may have been broken at the end of a line.
        yield from (line for line, after in pairwise(rest) if speaks_of_health(line + after))


def _repeated(report: Report) -> Iterator[str]:
    """The lines that give a second, different value for one thing, of which only one is read."""
    values: dict[str, str] = {}
    for name, value in _SINGLE.findall(report.text):
        if values.setdefault(name, value) != value:
            yield f"{name}:{value}"


def _missing(report: Report, reading: SmartReading, lines: list[str]) -> Iterator[str]:
    marks = [line for line in lines if line in (_HEADING, _VALUE)]
    if marks and marks[-1] == _HEADING:
        yield "the report is cut short after the heading of a table"
    if "Health Information" in report or any(f"\n{name}: " in report for name in _NVME_ONLY):
        absent = (name for name in grammar.NVME_FIELDS if f"\n{name}: " not in report)
        yield from (f"the line {name!r} is missing" for name in absent)
    if reading.passed and (part := _lost_ending(report, reading)):
        yield f"the report is cut short before the end of {part}"
    previous = 0
    for number in map(int, re.findall(r"\n# ?(\d{1,4}) [A-Z]\w+ .*\d", report.text)):
        if number not in (1, previous + 1):
            yield f"the row before # {number} of the self-test log is missing"
        previous = number


def _lost_ending(report: Report, reading: SmartReading) -> str:
    """Names the part with which a report should have gone on, if it was cut short.

    -a and -x print their parts in a fixed order, and mention even those that a drive lacks.
    """
    if report.is_nvme:
        return _lost_of_nvme(report)
    if not report.is_ata:
        return _lost_of_scsi(report)
    begun = _has_both_sections(report) or report.find(r"(?s)(\nsmartctl \d).*\nGeneral S")
    if begun and not reading.attributes and "\nRead SMART Data failed" not in report:
        return "the attributes"
    if "\nOffline data collection status" not in report:
        return ""
    if not report.find(r"(SMART Selective [Ss]elf-test|\nSelective Self-tests/Logging)"):
        return "the self-test log"
    is_extended = "\nID# ATTRIBUTE_NAME FLAGS " in report and "Log Directory" in report
    # A real report can also end at the statistics' first heading. It then holds all that -a would.
    ending = r"(\n(?:Read )?SATA Phy Event Counters|\nPending Defects log|General Statistics .*==\s*$)"
    if is_extended and not report.find(ending):
        return "the statistics"
    return ""


def _has_both_sections(report: Report) -> bool:
    """True for -a and -x, but not for JSON, nor for -H, which is meant to end at its verdict."""
    return "START OF INFORMATION" in report and "SMART DATA SECTION" in report


def _lost_of_nvme(report: Report) -> str:
    if _has_both_sections(report) and "\nCritical Warning:" not in report:
        return "the health log"
    # Since 7.4, smartctl ends with the self-tests of a drive that has them.
    is_recent = report.find(r"\nsmartctl (7\.[4-9]|[89]\.)")
    has_tests = is_recent and report.find(r"\nOptional Admin Commands .*(Self_Test)")
    ending = r"\n(No Self-tests Logged|Num Test_Description|Self-tests not supported|Read .{0,60} failed)"
    return "the self-test log" if has_tests and not report.find(ending) else ""


def _lost_of_scsi(report: Report) -> str:
    if not _has_both_sections(report):
        return ""
    if "\nLocal Time is:" in report and not report.find(r"(?i)(self.?test)"):
        return "the self-test log"
    counters = r"(?i)(defect list|endurance indicator|error counter log|self.?test|scan results)"
    return "" if report.find(counters) else "the counters"
