"""What a column's name says: whose reads or writes it holds, in what unit, and whether as a rate."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from diskguard.facts.activity import SECTOR
from diskguard.replay.readers.cells import amount, is_unknown
from diskguard.replay.readers.series import READ_BYTES, READS, WRITE_BYTES, WRITES, ColumnKind
from diskguard.text import quoted

DEVICE_NAME = re.compile(
    r"(?<![a-z0-9])(?:(?:[sv]d|xvd)[a-z]{1,2}\d*|hd[a-c]\d*|nvme\d+n\d+(?:p\d+)?|md\d+|dm-\d+|mmcblk\d+|loop\d+)"
    r"(?![a-z0-9])"
)
_BYTES = dict.fromkeys(("byte", "bytes", "b"), 1) | dict.fromkeys(("sectors", "blk"), SECTOR)
for _power, _prefix in enumerate(("kilo", "mega", "giga"), start=1):
    _BYTES |= dict.fromkeys((f"{_prefix[0]}b", f"{_prefix[0]}bytes", f"{_prefix}bytes"), 1000**_power)
    _BYTES[f"{_prefix[0]}ib"] = 1024**_power
_READ = {"read", "reads", "rd", "r"}
_WRITE = {"write", "writes", "written", "writ", "wrtn", "wr", "w"}
_COUNT = {"reads", "writes", "requests", "ops", "ios", "iops", "count", "operations", "completed"}
_SECOND = {"s", "sec", "second"}
_FILLER = {"disk", "diskio", "io", "node", "field", "total", "cumulative", "per", "rate", "mean", *_SECOND}
_OTHER_THINGS = {"network", "net", "memory", "mem", "swap", "areq", "sz", "merged", "cancelled"}
# Spellings of sysstat and others, as plain words.
_SHORTHAND = (
    (r"(?<=[a-z]{2})(?=[A-Z][a-z]|[KMG]i?B)", " "),
    (r"(?i)(?<![a-z])([rw])(?=[kmg]i?b|sec|bytes)", r"\1 "),
    (r"(?i)\b(rd|wr|r|w)[ _]sec(?=/s)", r"\1 sectors"),
    (r"(?i)\bb(read|wrtn)/s", r"\1 sectors/s"),
    (r"(?i)(?<![a-z])([kmg]?i?b)ps\b", r"\1/s"),
    (r"/", " per "),
)


class Measure(NamedTuple):
    """A column of figures."""

    column: int
    place: int  # in a reading's values
    size: float  # of its unit
    kind: ColumnKind
    device: str = ""  # where each device has columns of its own


def words_of(name: str) -> list[str]:
    """A column's name as lower-case words, with shorthand spelled out."""
    for pattern, plain in _SHORTHAND:
        name = re.sub(pattern, plain, name)
    return re.findall(r"[a-z0-9]+", name.lower())


def measure_of(column: int, name: str) -> Measure | None:
    """What a column measures, by its heading.

    For names such as `Disk write throughput [KB/s]`, `kB_wrtn/s` and `sda_reads`.
    """
    device = DEVICE_NAME.search(name)
    words = words_of(DEVICE_NAME.sub("", name))
    reads, writes = bool(_READ & set(words)), bool(_WRITE & set(words))
    if reads == writes or _OTHER_THINGS & set(words) or ("per" in words and words[-1] not in _SECOND):
        return None
    sizes = [_BYTES[word] for word in words if word in _BYTES]
    if not sizes and (set(words) - _READ - _WRITE - _COUNT - _FILLER or words in (["r"], ["w"])):
        return None
    kind: ColumnKind = "unstated"
    if {"per", "iops", "rate", "throughput"} & set(words) or words[-1] in _SECOND:
        kind = "rate"
    elif words[-1] == "total" or "cumulative" in words:
        kind = "total"
    counts = not sizes and (_COUNT | {"r", "w"}) & set(words)
    place = (READS if counts else READ_BYTES) if reads else (WRITES if counts else WRITE_BYTES)
    return Measure(column, place, max(sizes, default=1), kind, device[0] if device else "")


def choose_measures(found: Sequence[Measure], heading: Sequence[str]) -> list[Measure]:
    """One for each figure of each device. Raises ValueError where a verdict would rest on a guess."""
    chosen: dict[tuple[str, int], Measure] = {}
    for measure in sorted(found, key=lambda measure: measure.kind != "rate"):
        first = chosen.setdefault((measure.device, measure.place), measure)
        if first is not measure and (first.kind == "rate") == (measure.kind == "rate"):
            raise ValueError(same_meaning(heading[first.column], heading[measure.column]))
    if len({(measure.place, measure.kind) for measure in chosen.values()}) > len({p for _, p in chosen}):
        raise ValueError("some devices have rates, and others have amounts or totals; give all the same")
    unknown = [name for at, name in enumerate(heading) if at not in {measure.column for measure in found}]
    for (device, _), measure in chosen.items():
        if not {(device, WRITES), (device, WRITE_BYTES)} & chosen.keys():
            raise ValueError(
                f"{quoted(heading[measure.column])} holds reads, but no column was understood as writes, "
                "which decide whether a disk can sleep; name that column bytes_written"
            )
        if not {(device, READS), (device, READ_BYTES)} & chosen.keys() and (
            name := next((name for name in unknown if re.search(r"(?i)(?<!th)read|\brd", name)), None)
        ):
            raise ValueError(f"the column {quoted(name)} was not understood; name it bytes_read")
    return list(chosen.values())


def same_meaning(one: str, other: str) -> str:
    """The complaint about two columns that hold the same measure."""
    return f"the columns {quoted(one)} and {quoted(other)} mean the same; remove or rename one"


def by_device(measures: Sequence[Measure]) -> dict[str, list[Measure]]:
    """Groups the columns of a wide table, with the devices in the order they appear."""
    devices = dict.fromkeys(measure.device for measure in measures)
    return {device: [measure for measure in measures if measure.device == device] for device in devices}


def values_of(cells: Sequence[str], measures: Sequence[Measure], delimiter: str | None) -> list[float] | None:
    """One device's figures, or None if a cell does not say."""
    values: list[float] = [0] * 5
    for column, place, size, kind, _ in measures:
        if is_unknown(cells[column]):
            return None
        values[place] = amount(cells[column], whole=size == 1 and kind != "rate", delimiter=delimiter) * size
    return values
