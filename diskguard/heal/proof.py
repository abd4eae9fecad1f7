"""The vote: which bytes are right, by a checksum, a majority or a backup."""

import hashlib
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import combinations, groupby, islice, product
from typing import Literal, NamedTuple

from diskguard.facts.activity import SECTOR
from diskguard.heal.versions import MOST_BYTES, Refused, Versions
from diskguard.linux.copies import BLOCK, CHUNK

# Limits on the search for the mix of the members' versions that has a given checksum.
MOST_MIXES = 20_000
MOST_HASHED = 64 * 2**30
_MOST_SECTORS_TRIED = 20_000_000
_LEAST_MIXES = 16
_MIXES_A_PASS = 256

Basis = Literal["seal", "majority", "backup", "agreement", "earlier heal"]
Blocks = dict[int, bytes]  # by offset
# Gives its bytes for what `Versions.walk` yields: a stretch that the members share, or with None, one block.
Source = Callable[[int, bytes | None], bytes]
_Sectors = dict[int, Sequence[bytes | None]]  # by offset, each member's


class Proof(NamedTuple):
    """The right bytes for each block that differs, and the checksum of the file with them."""

    basis: Basis
    sha256: bytes
    blocks: Blocks


def by_majority(versions: Versions, descriptor: int) -> Proof | None:
    """The proof by majority, if each sector is the same on more than half of all members."""
    chosen = {}
    for offset, row in _sectors(versions).items():
        votes = Counter(
            data
            for member, data in zip(versions.members, row, strict=True)
            if data is not None and (member, offset // CHUNK) not in versions.borrowed
        )
        if not (winners := [data for data, count in votes.items() if 2 * count > len(row)]):
            return None
        chosen[offset] = winners[0]
    blocks = _joined(chosen)
    unanimous = all(len(set(row)) == 1 for row in versions.blocks.values())
    return Proof("agreement" if unanimous else "majority", versions.digest_with(descriptor, blocks), blocks)


def by_checksum(versions: Versions, descriptor: int, sha256: bytes, basis: Basis) -> Proof | None:
    """Looks for the member, or the mix of members, whose bytes have this checksum."""
    sectors = _sectors(versions)
    if any(set(row) == {None} for row in sectors.values()):
        return None
    if not versions.blocks:
        return Proof(basis, sha256, {}) if versions.all_are(sha256) else None
    limit = max(
        _LEAST_MIXES, min(MOST_MIXES, MOST_HASHED // versions.size, _MOST_SECTORS_TRIED // len(sectors))
    )
    mixes = islice(_mixes(sectors, len(versions.members)), limit)
    # Few at first, since one member is usually right throughout.
    batch_size = len(versions.members)
    while batch := list(islice(mixes, batch_size)):
        digests = [hashlib.sha256() for _ in batch]
        for offset, shared in versions.walk(descriptor):
            for digest, mix in zip(digests, batch, strict=True):
                digest.update(mix.block(offset) if shared is None else shared)
        for digest, mix in zip(digests, batch, strict=True):
            if digest.digest() == sha256:
                return Proof(basis, sha256, {offset: mix.block(offset) for offset in versions.blocks})
        batch_size = min(_MIXES_A_PASS, 4 * batch_size)
    return None


def from_elsewhere(
    versions: Versions, descriptor: int, source: Source, basis: Basis
) -> tuple[Proof, Versions]:
    """What a backup or the like would make of the file, which proves nothing yet.

    The versions that come with it also list the blocks in which all members differ from the source alike.
    """
    digest, blocks, rows = hashlib.sha256(), {}, dict(versions.blocks)
    for offset, shared in versions.walk(descriptor):
        data = source(offset, shared)
        digest.update(data)
        if shared is None:
            blocks[offset] = data
        elif data != shared:
            for start in range(0, len(shared), BLOCK):
                if (right := data[start : start + BLOCK]) != (held := shared[start : start + BLOCK]):
                    blocks[offset + start], rows[offset + start] = right, [held] * len(versions.members)
        if len(blocks) * BLOCK > MOST_BYTES:
            raise Refused(f"the backup differs from it in over {MOST_BYTES >> 20} MiB; is it the right one?")
    widened = Versions(versions.size, versions.members, versions.digests, rows, versions.borrowed)
    return Proof(basis, digest.digest(), blocks), widened


def is_held(proof: Proof, versions: Versions) -> bool:
    """True if each sector of the proof is on some member."""
    return all(_sector_of(proof.blocks, offset) in row for offset, row in _sectors(versions).items())


def wrong_members(proof: Proof, versions: Versions, start: int, end: int) -> list[str]:
    """The members whose bytes between these offsets are readable, and not the proof's."""
    wrong = set()
    for offset in versions.blocks.keys() & range(start - start % BLOCK, end, BLOCK):
        part = slice(max(0, start - offset), end - offset)
        for member, data in zip(versions.members, versions.blocks[offset], strict=True):
            if data is not None and data[part] != proof.blocks[offset][part]:
                wrong.add(member)
    return [member for member in versions.members if member in wrong]


class _Mix(NamedTuple):
    """One member's version, with some sectors taken from others."""

    sectors: _Sectors
    base: int
    departures: Sequence[tuple[range, int]] = ()  # offsets, and the member that they are taken from

    def block(self, offset: int) -> bytes:
        parts = []
        for at in range(offset, offset + BLOCK, SECTOR):
            if row := self.sectors.get(at):
                source = next((member for run, member in self.departures if at in run), self.base)
                parts.append(row[source] or next(filter(None, row)))
        return b"".join(parts)


def _mixes(sectors: _Sectors, members: int) -> Iterator[_Mix]:
    """The likeliest first: whole versions, then ever more places from other members.

    A place is a run of differing sectors. Damage on two members may touch, so runs are then split.
    """
    runs = _runs(sectors)
    yield from (_Mix(sectors, base) for base in range(members))
    yield from _mixes_of(runs, sectors, members)
    for position, run in enumerate(runs):
        for cut in range(1, len(run)):
            split = [run[:cut], run[cut:], *runs[:position], *runs[position + 1 :]]
            yield from _mixes_of(split, sectors, members)
    yield from _mixes_of([run[n : n + 1] for run in runs for n in range(len(run))], sectors, members)


def _mixes_of(places: Sequence[range], sectors: _Sectors, members: int) -> Iterator[_Mix]:
    # Some member is right in its share of the places, and serves as the base.
    for count in range(1, len(places) * (members - 1) // members + 1):
        for base in range(members):
            others = [member for member in range(members) if member != base]
            for chosen in combinations(places, count):
                for sources in product(others, repeat=count):
                    yield _Mix(sectors, base, list(zip(chosen, sources, strict=True)))


def _runs(sectors: _Sectors) -> list[range]:
    differing = [offset for offset, row in sectors.items() if len(set(row) - {None}) > 1]
    neighbours = groupby(enumerate(differing), lambda pair: pair[1] - pair[0] * SECTOR)
    runs = ([offset for _, offset in run] for _, run in neighbours)
    return [range(run[0], run[-1] + SECTOR, SECTOR) for run in runs]


def _sectors(versions: Versions) -> _Sectors:
    return {
        offset + start: [data and data[start : start + SECTOR] for data in row]
        for offset, row in sorted(versions.blocks.items())
        for start in range(0, min(BLOCK, versions.size - offset), SECTOR)
    }


def _sector_of(blocks: Blocks, offset: int) -> bytes:
    start = offset % BLOCK
    return blocks[offset - start][start : start + SECTOR]


def _joined(sectors: Mapping[int, bytes]) -> Blocks:
    by_block = groupby(sectors, lambda offset: offset - offset % BLOCK)
    return {block: b"".join(sectors[offset] for offset in offsets) for block, offsets in by_block}
