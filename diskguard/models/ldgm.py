"""An XOR code that repairs from few blocks, and its peeling decoder (Tavory, Dreizin, Gal and Feder, IV).

This is one level of their truncated right-regular code, with the parameters of their experiment.
"""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from functools import reduce
from operator import xor
from random import Random

CHECK_DEGREE = 4  # data blocks in each parity block
# By their equation 81, this share of the data blocks is in four parity blocks, and the rest are in three.
_IN_FOUR = 5 / 17
DATA_SHARE = 1 / (1 + (3 + _IN_FOUR) / CHECK_DEGREE)
# A data block and its three parity blocks are always fatal, so larger sets add little to the risk.
LARGEST_FATAL_SET = 4


def _degrees(data: int) -> list[int]:
    in_four = round(data * _IN_FOUR)
    return [4] * in_four + [3] * (data - in_four)


class Code:
    """A low-density XOR code.

    Blocks are numbered, data first. A check is a parity block with its data blocks, and XORs to zero.
    """

    def __init__(self, data: int, rng: Random, parity: int | None = None) -> None:
        """A random code. `parity` defaults to the paper's number."""
        degrees = _degrees(data)
        parity = parity or math.ceil(sum(degrees) / CHECK_DEGREE)
        if min(data, parity) < 4 or sum(degrees) > CHECK_DEGREE * parity:
            raise ValueError(f"there is no such code with {data} data and {parity} parity blocks")
        self.data, self.blocks = data, data + parity
        self._checks_of = _deal(degrees, parity, rng) + [[check] for check in range(parity)]
        self._checks: list[list[int]] = [[] for _ in range(parity)]
        for block, checks in enumerate(self._checks_of):
            for check in checks:
                self._checks[check].append(block)

    def encode(self, data: Sequence[int]) -> list[int]:
        """The data, and then its parity. A block is an integer of any width."""
        return [*data, *(reduce(xor, (data[block] for block in check[:-1]), 0) for check in self._checks)]

    def decode(self, blocks: Sequence[int | None]) -> list[int | None]:
        """Fills in the erased blocks. Those that peeling cannot reach stay None."""
        found = list(blocks)
        for block, check in self.peel([block for block, value in enumerate(blocks) if value is None]):
            found[block] = reduce(xor, (found[other] or 0 for other in self._checks[check]), 0)
        return found

    def peel(self, erased: Collection[int]) -> Iterator[tuple[int, int]]:
        """Each block that can be repaired, in order, with the check in which it is the only one missing."""
        missing, mixed = [0] * len(self._checks), [0] * len(self._checks)
        for block in erased:
            for check in self._checks_of[block]:
                missing[check] += 1
                mixed[check] ^= block
        ready = [check for check, count in enumerate(missing) if count == 1]
        while ready:
            if missing[used := ready.pop()] != 1:
                continue
            block = mixed[used]  # the XOR of the missing blocks' numbers, of which one is left
            yield block, used
            for check in self._checks_of[block]:
                missing[check] -= 1
                mixed[check] ^= block
                if missing[check] == 1:
                    ready.append(check)

    @property
    def repair_reads(self) -> float:
        """The blocks read to repair one, on average."""
        cheapest = (min(len(self._checks[check]) for check in checks) - 1 for checks in self._checks_of)
        return sum(cheapest) / self.blocks

    @property
    def update_writes(self) -> float:
        """The blocks written to change one data block, on average."""
        return 1 + sum(map(len, self._checks_of[: self.data])) / self.data

    def fatal_sets(self) -> set[frozenset[int]]:
        """The sets of up to LARGEST_FATAL_SET blocks that stop the decoder, and hold no smaller such set."""
        found = {fatal for block in range(self.data) for fatal in self._grow((block,))}
        smaller = [fatal for fatal in found if len(fatal) < LARGEST_FATAL_SET]
        return {fatal for fatal in found if not any(other < fatal for other in smaller)}

    def _grow(self, erased: tuple[int, ...]) -> Iterator[frozenset[int]]:
        """A check with one block missing repairs it, so a fatal set must hold another of its blocks."""
        hits = Counter(check for block in erased for check in self._checks_of[block])
        helpful = [check for check, count in hits.items() if count == 1]
        if not helpful:
            yield frozenset(erased)
        elif len(helpful) <= 4 * (LARGEST_FATAL_SET - len(erased)):
            for block in self._checks[helpful[0]]:
                if block > erased[0] and block not in erased:
                    yield from self._grow((*erased, block))


def _deal(degrees: Sequence[int], parity: int, rng: Random) -> list[list[int]]:
    """Gives each data block its checks, evenly. A check held twice would cancel, and twins would be fatal."""
    deck = [place % parity for place in range(sum(degrees))]
    rng.shuffle(deck)
    hands = [[deck.pop() for _ in range(degree)] for degree in degrees]
    while True:
        held = Counter(map(frozenset, hands))
        bad = [hand for hand in hands if len(set(hand)) < len(hand) or held[frozenset(hand)] > 1]
        if not bad:
            return hands
        for hand in bad:
            other = rng.choice(hands)
            mine, theirs = rng.randrange(len(hand)), rng.randrange(len(other))
            hand[mine], other[theirs] = other[theirs], hand[mine]


def code_over(disks: int) -> Code:
    """A code with a block on each disk. Small random codes vary much, so it is the best of several."""
    data = int(disks * DATA_SHARE)
    while sum(_degrees(data)) > CHECK_DEGREE * (disks - data):
        data -= 1
    codes = [Code(data, Random(seed), disks - data) for seed in range(max(1, min(40, 1000 // disks)))]
    return codes[0] if len(codes) == 1 else min(codes, key=_weakness)


def _weakness(code: Code) -> list[int]:
    sizes = Counter(map(len, code.fatal_sets()))
    return [sizes[size] for size in range(LARGEST_FATAL_SET + 1)]
