"""Ways to lay data over disks, what each costs, and how `risk --layout` names them."""

import re
from collections import Counter
from typing import NamedTuple

from diskguard.models.ldgm import code_over

MAX_DISKS = 10_000
MAX_COPIES = 16
MAX_STRIPE = 256  # the most that a Reed-Solomon code over bytes can span
FORMS = "single, mirror:2, raid10:8, raid5:5, raid6:8, raidz3:11, ec:8+3, ec:8+3/60 or ldgm:60"
_PARITY = {"raid0": 0, "raid5": 1, "raid6": 2, "raidz": 1, "raidz1": 1, "raidz2": 2, "raidz3": 3}
_FEWEST_LDGM = 8
_LONGEST_NAME = 40


class XorCode(NamedTuple):
    """What the risk needs to know of an LDGM code that was built."""

    fatal_sets: tuple[tuple[int, int], ...]  # how many there are of each size, as (size, count)
    repair_reads: float
    update_writes: float


class Layout(NamedTuple):
    """How a volume spreads its data and redundancy over disks.

    A stripe has `data` and `parity` blocks, each on another disk. A mirror's copies count as parity.
    """

    data: int
    parity: int
    groups: int = 1  # of disks, each with stripes of its own
    pool: int = 0  # if the stripes are spread at random, over how many disks
    code: XorCode | None = None  # without one, any `data` blocks of a stripe give the rest

    @property
    def width(self) -> int:
        return self.data + self.parity

    @property
    def disks(self) -> int:
        return self.pool or self.groups * self.width

    @property
    def survives(self) -> int:
        """How many disks may fail at once, whichever they are."""
        return self.code.fatal_sets[0][0] - 1 if self.code else self.parity

    @property
    def usable_disks(self) -> float:
        """A pool keeps one disk's worth free, to rebuild into."""
        return (self.disks - bool(self.pool)) * self.data / self.width

    @property
    def repair_reads(self) -> float:
        """The disks read to repair one block."""
        return self.code.repair_reads if self.code else self.data if self.parity else 0

    @property
    def update_writes(self) -> float:
        """The disks written to change one block."""
        return self.code.update_writes if self.code else 1 + self.parity

    @property
    def rebuild_share(self) -> float:
        """How long a rebuild takes.

        Of the time to fill one disk. In a pool, all survivors share each block's reads and its write.
        """
        return (self.data + 1) / (self.pool - 1) if self.pool else 1.0


def parse_layout(text: str) -> Layout:
    """Raises ValueError with an example of the right form."""
    name = re.sub(r" *([:+/]) *", r"\1", text.strip().lower()) if len(text) <= _LONGEST_NAME else ""
    kind, _, size = name.partition(":")
    kind = kind.replace("-", "")
    if name == "single":
        return Layout(1, 0)
    if kind == "ec" and (match := re.fullmatch(r"([0-9]+)\+([0-9]+)(?:/([0-9]+))?", size)):
        return _erasure_code(int(match[1]), int(match[2]), int(match[3]) if match[3] else None)
    if kind not in ("mirror", "raid1", "raid10", "ldgm", *_PARITY) or not re.fullmatch("[0-9]+", size):
        raise ValueError(f"{text[:_LONGEST_NAME]!r} is not a layout; write it like {FORMS}")
    disks = int(size)
    if kind in ("mirror", "raid1"):
        return Layout(1, _within(kind, disks, 1, MAX_COPIES) - 1)
    if kind == "raid10":
        if _within(kind, disks, 2, MAX_DISKS) % 2:
            raise ValueError("raid10 is made of pairs, so it takes an even number of disks, like raid10:8")
        return Layout(1, 1, groups=disks // 2)
    if kind == "ldgm":
        return _xor_code(_within(kind, disks, _FEWEST_LDGM, MAX_DISKS))
    parity = _PARITY[kind]
    return Layout(_within(kind, disks, parity + 1 + (kind == "raid6"), MAX_DISKS) - parity, parity)


def _within(what: str, disks: int, fewest: int, most: int) -> int:
    if not fewest <= disks <= most:
        raise ValueError(f"{what} takes from {fewest} to {most:,} disks")
    return disks


def _erasure_code(data: int, parity: int, pool: int | None) -> Layout:
    if not data or not parity:
        raise ValueError("ec needs at least one data and one parity block, like ec:8+3")
    width = _within("a stripe of ec", data + parity, 2, MAX_STRIPE)
    # With a block of every stripe on every disk, there is nowhere to rebuild but on a new one.
    if pool in (None, width):
        return Layout(data, parity)
    return Layout(data, parity, pool=_within(f"ec:{data}+{parity}", pool or 0, width, MAX_DISKS))


def _xor_code(disks: int) -> Layout:
    code = code_over(disks)
    sizes = tuple(sorted(Counter(map(len, code.fatal_sets())).items()))
    return Layout(code.data, disks - code.data, code=XorCode(sizes, code.repair_reads, code.update_writes))
