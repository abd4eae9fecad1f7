"""Parses `zpool status -P -p`: its JSON from OpenZFS 2.3, and its text before that."""

import calendar
import re
import time
from collections.abc import Iterator
from typing import NamedTuple

import msgspec
from msgspec import Struct

from diskguard.errors import DiskguardError

MOST_CHARACTERS = 4 << 20  # a pool of a thousand disks prints a tenth of that
_DEEPEST = 8
_SECTIONS = {"logs": "log", "cache": "cache", "spares": "spare", "special": "data", "dedup": "data"}
_ROW = re.compile(r"\t( *)(\S.*?) +([A-Z]{4,9})(?: +([0-9]{1,20}) +([0-9]{1,20}) +([0-9]{1,20}))?( .*)?")
_SCRUBBED = re.compile(r"^ +scan: scrub repaired .* errors on \w{3} (.+)$", re.MULTILINE)
_SCANNING = re.compile(r"^ +scan: (scrub|resilver)( \(.*\))? in progress", re.MULTILINE)
_DATA_ERRORS = re.compile(r"^errors: (?:No known data errors|([0-9]{1,20}) data errors)", re.MULTILINE)


class Vdev(NamedTuple):
    """A device, or a group of them such as mirror-0."""

    name: str  # a device's is its path
    state: str
    errors: tuple[int, int, int] = (0, 0, 0)  # read, write and checksum
    children: tuple["Vdev", ...] = ()
    resilvering: bool = False

    def leaves(self) -> Iterator["Vdev"]:
        """The devices in it."""
        if not self.children:
            yield self
        for child in self.children:
            yield from child.leaves()


class PoolStatus(NamedTuple):
    """What `zpool status` says of one pool.

    It holds nothing that changes by the second, such as a scrub's progress.
    """

    vdevs: tuple[tuple[str, Vdev], ...]  # the top-level ones, each after its role: data, log, cache or spare
    scanning: bool  # a scrub or resilver runs
    scrubbed_at: float | None  # if the last scan was a complete scrub
    data_errors: int


class _JsonVdev(Struct):
    name: str
    state: str = ""
    vdev_type: str = ""
    path: str = ""
    was: str = ""
    read_errors: int = 0
    write_errors: int = 0
    checksum_errors: int = 0
    scan_processed: int = 0
    resilver_deferred: bool | str = False
    vdevs: dict[str, "_JsonVdev"] = {}


class _JsonScan(Struct):
    function: str = ""
    state: str = ""
    end_time: int = 0
    scrub_pause: int = 0


class _JsonPool(Struct):
    vdevs: dict[str, _JsonVdev]
    error_count: int
    scan_stats: _JsonScan = msgspec.field(default_factory=_JsonScan)
    special: dict[str, _JsonVdev] = {}
    dedup: dict[str, _JsonVdev] = {}
    logs: dict[str, _JsonVdev] = {}
    l2cache: dict[str, _JsonVdev] = {}
    spares: dict[str, _JsonVdev] = {}


class _JsonStatus(Struct):
    pools: dict[str, _JsonPool]


def from_json(text: str, pool: str) -> PoolStatus:
    """What `-j --json-int` printed."""
    _check_size(text)
    try:
        found = msgspec.json.decode(text, type=_JsonStatus, strict=False).pools[pool]
        scan = found.scan_stats
        scanning = scan.state == "SCANNING" and not scan.scrub_pause
        sections = (
            *(("data", each) for each in (found.vdevs[pool].vdevs, found.dedup, found.special)),
            *(("log", found.logs), ("cache", found.l2cache), ("spare", found.spares)),
        )
        vdevs = [
            (role, _from_json(each, scanning and scan.function == "RESILVER"))
            for role, section in sections
            for each in section.values()
            if each.vdev_type not in ("hole", "indirect")  # what a removed vdev leaves behind
        ]
    except (msgspec.DecodeError, KeyError, RecursionError) as error:
        raise _not_understood(str(error)[:200]) from None
    if scanning and scan.function == "RESILVER":
        vdevs = _with_newcomers_behind(vdevs)
    complete = (scan.function, scan.state) == ("SCRUB", "FINISHED") and 0 < scan.end_time < 2**40
    return _checked(
        PoolStatus(tuple(vdevs), scanning, scan.end_time if complete else None, found.error_count)
    )


def _from_json(vdev: _JsonVdev, in_a_resilver: bool) -> Vdev:
    children = tuple(_from_json(child, in_a_resilver) for child in vdev.vdevs.values())
    errors = vdev.read_errors, vdev.write_errors, vdev.checksum_errors
    behind = not children and in_a_resilver and bool(vdev.scan_processed or vdev.resilver_deferred)
    return Vdev(vdev.path or vdev.was or vdev.name, vdev.state, errors, children, behind)


def from_text(text: str, pool: str) -> PoolStatus:
    """What it printed in the C locale and in UTC."""
    _check_size(text)
    table = re.search(r"^\tNAME +STATE +READ +WRITE +CKSUM.*\n((?:\t.*\n)+)", text, re.MULTILINE)
    data_errors = _DATA_ERRORS.search(text)
    if not table or not data_errors:
        raise _not_understood("its table or its line of errors is missing")
    vdevs, rows = [], [_row(line) for line in table[1].splitlines()]
    for section in _nested(rows, 0):
        if section.name != pool and section.name not in _SECTIONS:
            raise _not_understood(f"it has a section {section.name[:40]!r}")
        vdevs += [
            ("data" if section.state else _SECTIONS.get(section.name, "data"), v) for v in section.children
        ]
    scan = _SCANNING.search(text)
    scanning = scan is not None
    if scan and scan[1] == "resilver":
        vdevs = _with_newcomers_behind(vdevs)
    return _checked(PoolStatus(tuple(vdevs), scanning, _scrub_end(text), int(data_errors[1] or 0)))


def _row(line: str) -> tuple[int, Vdev]:
    """Its depth, and the vdev without its children. A section's heading has no state."""
    if line.strip() in _SECTIONS:
        return 0, Vdev(line.strip(), "")
    row = _ROW.fullmatch(line) if len(line) < 2000 else None
    if not row or len(row[1]) > 2 * _DEEPEST:
        raise _not_understood(f"it has a row {line.strip()[:80]!r}")
    note = row[7] or ""
    was = re.search(r" was (/.*?)(  \(.*)?$", note)  # a device that is gone goes by its GUID
    errors = int(row[4] or 0), int(row[5] or 0), int(row[6] or 0)
    return len(row[1]) // 2, Vdev(was[1] if was else row[2], row[3], errors, (), "resilver" in note)


def _nested(rows: list[tuple[int, Vdev]], depth: int) -> tuple[Vdev, ...]:
    starts = [number for number, (its_depth, _) in enumerate(rows) if its_depth == depth]
    if rows and starts[:1] != [0]:
        raise _not_understood("its rows are not indented in order")
    return tuple(
        rows[start][1]._replace(children=_nested(rows[start + 1 : end], depth + 1))
        for start, end in zip(starts, [*starts[1:], len(rows)], strict=False)
    )


def _with_newcomers_behind(vdevs: list[tuple[str, Vdev]]) -> list[tuple[str, Vdev]]:
    """zpool marks a device as resilvering only once data has reached it. Until then, any stand-in counts."""

    def marked(vdev: Vdev, is_newcomer: bool = False) -> Vdev:
        stands_in = vdev.name.startswith(("spare-", "replacing-"))
        children = (
            marked(each, is_newcomer or (stands_in and n > 0)) for n, each in enumerate(vdev.children)
        )
        return vdev._replace(children=tuple(children), resilvering=is_newcomer)

    if any(leaf.resilvering for _, vdev in vdevs for leaf in vdev.leaves()):
        return vdevs
    return [(role, marked(vdev)) for role, vdev in vdevs]


def _scrub_end(text: str) -> float | None:
    found = _SCRUBBED.search(text)
    try:
        return calendar.timegm(time.strptime(found[1], "%b %d %H:%M:%S %Y")) if found else None
    except ValueError:
        raise _not_understood("the date of its scrub") from None


def _check_size(text: str) -> None:
    if len(text) > MOST_CHARACTERS:
        raise _not_understood(f"it is over {MOST_CHARACTERS >> 20} MiB")


def _checked(status: PoolStatus) -> PoolStatus:
    if not any(role == "data" for role, _ in status.vdevs):
        raise _not_understood("it lists no device")
    return status


def _not_understood(why: str) -> DiskguardError:
    return DiskguardError(f"what `zpool status` printed is not understood: {why}")
