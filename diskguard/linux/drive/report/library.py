"""pySMART's parsers, given only the lines that each can read.

pySMART is never given a disk: left to itself it makes further calls, with no guard and no time limit.
Nor is it given a whole report, since one odd line would cost all the others.
"""

import logging
import os
import re
from contextlib import suppress
from typing import Any, Literal, NamedTuple

from diskguard.facts.smart import Attribute
from diskguard.linux.drive.report.text import Report

_environment, _logger_class = dict(os.environ), logging.getLoggerClass()
from pySMART.interface import AtaAttributes, NvmeAttributes, SCSIAttributes  # noqa: E402

# Importing it changes both.
logging.setLoggerClass(_logger_class)
os.environ.pop("LANG", None)
os.environ.update(_environment)

_LEVEL = r"\s+(\d{1,3}|0x[\da-f]{2}|-{3,4})"
# A row as -a, -x or -f hex prints it, even if a mail program has wrapped it.
ROW = re.compile(
    r"\n(\d{1,3}|0x[\da-f]{2}) (\S{1,40}) (?:0x[\da-f]{4}|([P-])[O-][S-][R-][C-][K-]\+?)"
    + _LEVEL * 3
    + r"\s+(?:(Pre-fail|Old_age)\s+\w+\s+)?(-|\w*NOW|\w*[Pp]ast)(?: |\n(?=\d+(?:\n| \()))((?:-?\d|0x).{0,60})"
)
_NO_LEVEL = 256  # pySMART skips a row that has dashes for a level
_SCSI_LINE = re.compile(r"\n((?:Specified|Accumulated|Elements in|Percentage used|read:|write:|verify:) .*)")
_NVME_LINE = re.compile(
    r"\n((?:Critical Warning|Temperature|Available Spare(?: Threshold)?|Percentage Used|Power On Hours"
    r"|Media and Data Integrity Errors|Error Information Log Entries): .{1,60})"
)


class Row(NamedTuple):
    """An attribute, and its raw value as it was printed."""

    attribute: Attribute
    printed: str


def attribute_table(report: Report) -> dict[int, Row]:
    """The ATA attributes by number, from smartctl's usual table or its brief one."""
    lines = [
        f"{_number(number)} {name} 0x0 {' '.join(str(_number(level)) for level in levels)} "
        f"{kind or ('Pre-fail' if flag == 'P' else 'Old_age')} Always {failed} {raw}"
        for number, name, flag, *levels, kind, failed, raw in ROW.findall(report.text)
        if _number(number) < 256
    ]
    parsed = AtaAttributes(iter(["Specific SMART Attributes", *lines, ""]))
    return {row.num: Row(_attribute(row), row.raw) for row in parsed.legacyAttributes if row}


def scsi_counters(report: Report) -> Any:
    """A SAS report's counters, as pySMART's Diagnostics."""
    parser = SCSIAttributes()
    for line in _SCSI_LINE.findall(report.text):
        with suppress(ValueError, IndexError, OverflowError):
            parser.parse(iter([line[:200]]))
    return parser.diagnostics


def nvme_log(report: Report) -> Any:
    """An NVMe report's health log, as pySMART's NvmeAttributes."""
    parser = NvmeAttributes()
    for line in _NVME_LINE.findall(report.text):
        with suppress(ValueError):
            ungrouped = re.sub(r"(?<=\d)[,.' ?]+(?=\d)", "", line)
            parser.parse(iter(["SMART/Health Information (NVMe Log 0x02)", ungrouped]))
    return parser


def _number(text: str) -> int:
    return _NO_LEVEL if text[0] == "-" else int(text, 16 if "x" in text else 10)


def _attribute(row: Any) -> Attribute:
    value, worst, threshold = (n if n < _NO_LEVEL else None for n in (row.value_int, row.worst, row.thresh))
    hexadecimal = re.match(r"0x[\da-f]{1,16}", row.raw)
    raw = int(hexadecimal[0], 16) if hexadecimal else row.raw_int * (-1 if row.raw[0] == "-" else 1)
    failed: Literal["", "past", "now"] = (
        "now" if "NOW" in row.when_failed else "" if row.when_failed == "-" else "past"
    )
    return Attribute(row.num, row.name, value, worst, threshold, raw, row.type == "Pre-fail", failed)
