"""Lets seals decide the differences that an inspection has found in files."""

import re
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path

from msgspec.structs import replace

from diskguard.errors import DiskguardError
from diskguard.facts.activity import SECTOR
from diskguard.facts.topology import Array, Topology
from diskguard.heal.examination import opened, rule, sealed_as
from diskguard.heal.proof import Proof, wrong_members
from diskguard.heal.versions import Refused, Versions
from diskguard.linux.copies import Steer, mirror_under
from diskguard.linux.inspect import extents, stack
from diskguard.linux.inspect.advice import advise
from diskguard.linux.inspect.report import Content, Difference, Inspection
from diskguard.models.vote import VoteResult
from diskguard.seals.book import SealBook

_CONFLICTS = (VoteResult.UNDECIDED, VoteResult.OUTVOTED)


def with_seals(
    inspection: Inspection, array: Array, topology: Topology, state_dir: Path, steer: Steer
) -> Inspection:
    """The inspection with the seals' votes counted. Reads are steered only for a file whose seal votes."""
    by_file: dict[Content, list[Difference]] = {}
    differences = []
    for found in inspection.differences:
        if found.verdict in _CONFLICTS and found.content.kind == "file" and found.content.mounted:
            by_file.setdefault(found.content, []).append(found)
        else:
            differences.append(found)
    for content, conflicts in by_file.items():
        try:
            names = (path for name in content.paths for path in (name, _as_on_disk(name)))
            with SealBook(state_dir) as book:
                if path := next((path for path in names if book.find(path)), None):
                    conflicts = list(_decide(path, conflicts, array, topology, book, steer))
        except (DiskguardError, OSError) as error:
            doubt = error.strerror if isinstance(error, OSError) else str(error)
            conflicts = [replace(found, doubt=doubt or "") for found in conflicts]
        differences += conflicts
    judged = replace(inspection, differences=tuple(sorted(differences, key=lambda found: found.start)))
    return replace(judged, advice=tuple(advise(judged)))


def _as_on_disk(name: str) -> str:
    """Undoes the escapes by which an inspection shows bytes that are not UTF-8."""
    return re.sub(r"\\x([89a-f][0-9a-f])", lambda escape: chr(0xDC00 + int(escape[1], 16)), name)


def _decide(
    path: str, conflicts: Sequence[Difference], array: Array, topology: Topology, book: SealBook, steer: Steer
) -> Iterator[Difference]:
    with opened(path) as file:
        sealed = sealed_as(book, path, file.status, array)
        if not (sealed and sealed.current):
            raise Refused("the file has changed since it was sealed")
        if not sealed.votes:
            raise Refused("its seal has no vote, as the copies were never seen equal since it was taken")
        if (mirror := mirror_under(file.status.st_dev, topology)) is None or mirror.uuid != array.uuid:
            raise Refused("the file is no longer on this array")
        versions = file.read_versions(array, steer, lambda size: None)
        ruling = rule(file, versions, sealed, None, None)
        if ruling.proof is None:
            raise Refused(ruling.doubt)
        layout = list(extents.of(file.descriptor))
        file.require_unchanged()
    for found in conflicts:
        first = stack.locate(array.name, found.start)[1] * SECTOR
        offsets = [_offset_of(first + n * SECTOR, layout) for n in range(found.end - found.start)]
        yield from _split(found, offsets, ruling.proof, versions)


def _offset_of(physical: int, layout: Sequence[extents.Extent]) -> int | None:
    holders = (each for each in layout if each.physical <= physical < each.physical + each.length)
    return next((each.offset + physical - each.physical for each in holders), None)


def _split(
    found: Difference, offsets: Sequence[int | None], proof: Proof, versions: Versions
) -> Iterator[Difference]:
    """One run of differing sectors may be wrong partly on one member, and partly on another."""
    start = found.start
    blame = (() if at is None else tuple(wrong_members(proof, versions, at, at + SECTOR)) for at in offsets)
    for wrong, group in groupby(blame):
        part = replace(found, start=start, end=(start := start + len(list(group))))
        if wrong:
            right = tuple(name for name in versions.members if name not in wrong + found.unreadable)
            yield replace(part, verdict=VoteResult.OUTVOTED.value, outvoted=wrong, right=right, proof="seal")
        else:
            yield replace(
                part, doubt="the file's data is right on all, and `diskguard heal` evens out the rest"
            )
