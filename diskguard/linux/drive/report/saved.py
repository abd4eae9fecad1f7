"""Reads the reports that someone has saved to a file."""

import io
import re
import stat
import sys
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import NamedTuple

from diskguard.errors import InputError
from diskguard.facts.smart import SmartReading
from diskguard.linux.drive.report import accounting, from_json
from diskguard.linux.drive.report.text import Report
from diskguard.linux.drive.smart_report import in_doubt, read_report
from diskguard.text import TextFile, open_text

MAX_CHARACTERS = 32_000_000  # a report has 20,000 or so, and a file may hold a rack's
_PACKED = re.compile(rb"\x1f\x8b\x08|\xfd7zXZ|\x28\xb5\x2f\xfd|BZh\d1AY&SY|PK\x03\x04")
_MISDECODED = re.compile("[\u0900-\u7f7f]{40}")  # what ASCII looks like when it is read as UTF-16


class Saved(NamedTuple):
    """One disk's report."""

    reading: SmartReading
    why_blank: str  # smartctl's own words, if it gave no verdict


def read_file(name: str) -> list[Saved]:
    """The reports in a file, where `-` is standard input. Raises InputError or OSError."""
    if name != "-":
        mode = Path(name).stat().st_mode
        if stat.S_ISBLK(mode) or stat.S_ISCHR(mode):  # reading it would wake it
            raise InputError("it is a device, not a saved report; give no file to see this machine's disks")
    data = bytearray()
    with (
        nullcontext(sys.stdin.buffer) if name == "-" else Path(name).open("rb") as stream,
        open_text(stream, "it") as file,
    ):
        if file.start[257:262] == b"ustar":
            raise InputError("it is a tar archive; unpack it, and give the folder")
        width = 2 if b"\0" in file.start[:4] else 1  # of a character
        for block in file.blocks():
            data += block
            if len(data) > width * MAX_CHARACTERS:
                raise InputError(f"it is longer than the limit of {MAX_CHARACTERS:,} characters")
        if file.truncated:
            raise InputError("it is cut short; copy it again")
    if _PACKED.search(data):
        raise InputError("a compressed file has been joined to it; unpack that first")
    return read_text(_decoded(bytes(data)))


def _decoded(data: bytes) -> str:
    """Files that were joined may differ in their encodings. Without its zeros, each is ASCII."""
    text = "".join(TextFile(io.BytesIO(data).read, "it").chunks())
    if b"\0" in data and ("\0" in text or _MISDECODED.search(text)):
        return data.replace(b"\0", b"").decode(errors="replace")
    return text


def read_text(text: str) -> list[Saved]:
    """One for each disk in the text."""
    found = [_judged(report, status) for report, status in _reports(text)]
    if not found:
        raise InputError(
            "it is not what smartctl prints with -a, -x or --json" if text.strip() else "it is empty"
        )
    return found


def _reports(text: str) -> Iterator[tuple[Report, int]]:
    """Each with smartctl's exit status, which only JSON records."""
    whole = Report(text)
    if not from_json.is_json(whole.text):
        yield from ((report, 0) for report in whole.split() if whole.is_from_smartctl)
        return
    for piece, status in from_json.pieces(whole.text):
        report = Report(piece)
        if status is not None:
            yield report, status
        elif report.is_from_smartctl or accounting.speaks_of_health(report.text):
            yield from ((each, 0) for each in report.split())


def _judged(report: Report, status: int) -> Saved:
    reading = read_report(report, 0.0, status)
    why_blank = report.why_blank if reading.passed is None and not reading.unknown_because else ""
    gap = accounting.first_gap(report, reading)
    if gap and reading.failing:
        reading = read_report(accounting.without_strays(report, reading), 0.0, status)
    return Saved(in_doubt(reading, gap), "" if gap else why_blank)
