"""What sar, sadf and iostat share: rounded rates under column names that differ by version and flag."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from diskguard.facts.activity import SECTOR, Activity
from diskguard.facts.topology import SCSI_MAJORS
from diskguard.replay.readers.context import MAX_DEVICES, TOO_MANY_DEVICES, Context, Span
from diskguard.text import TextFile, quoted

_KIB, _MIB = 1024, 1024**2
# Sizes and waits are per request, not per second, so they betray I/O whose rate rounds to 0.00.
_COLUMNS: dict[str, Mapping[str, float]] = {
    "read_bytes": {"rkB/s": _KIB, "kB_read/s": _KIB, "rMB/s": _MIB, "MB_read/s": _MIB}
    | dict.fromkeys(("rsec/s", "rd_sec/s", "Blk_read/s", "rd_sec"), SECTOR),
    "write_bytes": {"wkB/s": _KIB, "kB_wrtn/s": _KIB, "wMB/s": _MIB, "MB_wrtn/s": _MIB}
    | dict.fromkeys(("wsec/s", "wr_sec/s", "Blk_wrtn/s", "wr_sec"), SECTOR),
    "reads": {"r/s": 1},
    "writes": {"w/s": 1},
    "discards": {"d/s": 1},
    "flushes": {"f/s": 1},
    "requests": {"tps": 1},
    "busy": {"%util": 0.01, "util-percent": 0.01, "util": 0.01},
    "some_read": dict.fromkeys(("rareq-sz", "r_await", "kB_read", "MB_read", "Blk_read"), 1),
    "some_write": dict.fromkeys(("wareq-sz", "w_await", "kB_wrtn", "MB_wrtn", "Blk_wrtn"), 1)
    | dict.fromkeys(("dkB/s", "dMB/s", "dsec/s", "dc_sec", "kB_dscd/s", "dareq-sz", "f_await"), 1),
    "total_read": {"kB_read": _KIB, "Blk_read": SECTOR},
    "total_written": {"kB_wrtn": _KIB, "Blk_wrtn": SECTOR},
    "some": dict.fromkeys(("areq-sz", "avgrq-sz", "await"), 1),
}
_NUMBER = re.compile(r"(\d{1,20}(?:[.,]\d*)?(?:[Ee][+-]?[01]?\d)?)([%sBkMGTP]?)")
_HUMAN = {"s": SECTOR, "B": 1} | {letter: 1024**power for power, letter in enumerate("kMGTP", start=1)}
_MD_MAJOR = 9

Rates = dict[str, float]


class Row(NamedTuple):
    """One device in one sample."""

    line: int
    start: float
    end: float
    device: str | None  # None says only that a sample was taken
    rates: Rates


def no_disks(file: TextFile, context: Context, command: str) -> None:
    """Notes that a sysstat file holds no disk figures, and how to collect them."""
    context.found_nothing(
        f"{file.name} has no block device section. Use `{command}`, and have sysstat collect disks with "
        'SADC_OPTIONS="-S DISK".'
    )


def is_number(cell: str) -> bool:
    """Whether a cell looks like a figure, with a decimal point or comma, rather than a name."""
    return _NUMBER.fullmatch(cell.removeprefix("-")) is not None


class Columns:
    """Reads the rows under one heading."""

    def __init__(self, names: Sequence[str]) -> None:
        self.width = len(names)
        self._wanted = [
            (at, key, scales[name])
            for at, name in enumerate(names)
            for key, scales in _COLUMNS.items()
            if name in scales
        ]

    def rates(self, cells: Sequence[str]) -> Rates:
        if len(cells) != self.width:
            raise ValueError(f"expected {self.width} columns as in the heading, found {len(cells)}")
        rates: Rates = {}
        for at, key, scale in self._wanted:
            if cells[at] == "0.00":
                rates.setdefault(key, 0.0)
                continue
            if not (match := _NUMBER.fullmatch(cells[at])):
                raise ValueError(f"{quoted(cells[at])} is not a rate")
            if match[2] and key.startswith("total"):
                continue  # 1.2G is too coarse to subtract
            value = float(match[1].replace(",", ".")) * _HUMAN.get(match[2], scale)
            rates[key] = max(value, rates.get(key, 0.0))
        return rates


def kernel_name(name: str) -> str:
    """The kernel name for one of sysstat's device numbers.

    dev8-16 is sdb on every machine. Numbers that are handed out freely, as to dm, stay as they are.
    """
    if not (match := re.fullmatch(r"dev(\d{1,4})-(\d{1,7})", name)):
        return name
    major, minor = int(match[1]), int(match[2])
    if major == _MD_MAJOR:
        return f"md{minor}"
    if major not in SCSI_MAJORS or minor > 255:
        return name
    high, low = divmod(SCSI_MAJORS.index(major) * 16 + minor // 16, 26)
    letters = (chr(ord("a") + high - 1) if high else "") + chr(ord("a") + low)
    return f"sd{letters}{minor % 16 or ''}"


def _activity(rates: Rates, seconds: float) -> Activity | None:
    if "read_bytes" not in rates or "write_bytes" not in rates:
        raise ValueError("no columns tell reads from writes; use `sar -d` or `iostat -x -t`, without -s")
    if not any(rates.values()):
        return None

    def total(key: str) -> int:
        return round(rates.get(key, 0) * seconds)

    read_bytes, write_bytes = total("read_bytes"), total("write_bytes")
    reads, writes = total("reads"), total("writes") + total("discards") + total("flushes")
    if requests := total("requests"):  # sar counts both directions together
        reads = round(requests * read_bytes / (read_bytes + write_bytes)) if read_bytes else 0
        writes = requests - reads
    if any(rates.get(key) for key in ("reads", "read_bytes", "some_read")):
        reads = max(1, reads)
    # I/O of unknown direction counts as a write, which wakes both disks.
    if not reads or any(rates.get(key) for key in ("writes", "write_bytes", "some_write")):
        writes = max(1, writes)
    return Activity(reads, read_bytes, writes, write_bytes, min(1, rates.get("busy", 0)) * seconds)


def spans(rows: Iterable[Row], file: TextFile, context: Context) -> Iterator[Span]:
    """Joins the rows of each sample."""

    def close(first: Row, devices: dict[str, Rates]) -> Span:
        seconds = max(0.0, first.end - first.start)
        try:
            for name in devices:
                context.add_device(name)
            found = {name: _activity(rates, seconds) for name, rates in devices.items()}
        except ValueError as error:
            raise file.error(first.line, error) from None
        if 100 < seconds <= 7200 and not any("unrounded" in rates for rates in devices.values()):
            context.note(
                "sysstat rounds its rates to two decimals, which over samples this long can hide a lone "
                "flush or write. Any other sign of I/O counts, but a sample taken as idle may not have been."
            )
        return first.line, first.start, first.end, {name: moved for name, moved in found.items() if moved}

    first: Row | None = None
    devices: dict[str, Rates] = {}
    before: set[str] = set()
    same_devices = True  # not so with -z, which leaves out the idle ones
    for row in rows:
        if first is None or row.end != first.end or row.start != first.start:
            if first:
                yield close(first, devices)
                same_devices &= before <= devices.keys()
            first, before, devices = row, set(devices), {}
        if row.device is not None:
            rates = devices.setdefault(kernel_name(row.device), {})
            rates |= {key: value for key, value in row.rates.items() if value >= rates.get(key, 0)}
            if len(devices) > MAX_DEVICES:
                raise file.error(row.line, TOO_MANY_DEVICES)
    if first and before - devices.keys() and (same_devices or file.unended_line):
        context.note(f"The last sample of {file.name} is not complete, and was left out.")
    elif first:
        yield close(first, devices)
