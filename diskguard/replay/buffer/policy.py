"""What the policies share."""

import heapq
from collections import defaultdict

from diskguard.replay.buffer.disks import LARGEST_PLACED, LINE, WHOLE, Disks, array_of, pieces


class Policy:
    """No buffer: every request reaches its array."""

    def __init__(self, disks: Disks, size: int = 0) -> None:
        self.disks = disks
        self.capacity = size // LINE

    def serve(self, array: int, write: bool, offset: int, size: int) -> bool:
        """True if the array's disks were spared."""
        self.disks.request(array, write, size)
        return False

    def end_step(self, seconds: float) -> None:
        pass

    def end_period(self) -> None:
        pass


class WriteBack(Policy):
    """An SSD that takes writes. Once an array must be woken for one line, it gets all of its dirty lines."""

    def __init__(self, disks: Disks, size: int) -> None:
        super().__init__(disks, size)
        self.valid: dict[int, int] = {}  # the sectors held of each line
        self.dirty: list[set[int]] = [set() for _ in disks.names]
        self._write_backs = 0

    def serve(self, array: int, write: bool, offset: int, size: int) -> bool:
        if size > LARGEST_PLACED:
            return super().serve(array, write, offset, size)
        valid, write_backs, fetched = self.valid, self._write_backs, 0
        for key, mask in pieces(array, offset, size):
            held = valid.get(key, 0)
            if not write and held & mask != mask:
                fetched += 1
                mask = WHOLE
            if self.use(key, write, present=bool(held)):
                valid[key] = held | mask
                if write:
                    self.dirty[array].add(key)
        if fetched:
            self.disks.request(array, False, fetched * LINE)
        return not fetched and write_backs == self._write_backs

    def use(self, key: int, write: bool, present: bool) -> bool:
        """Notes an access, and says whether the line is to be held, for which it has made room."""
        raise NotImplementedError

    def is_dirty(self, key: int) -> bool:
        return key in self.dirty[array_of(key)]

    def write_back(self, array: int) -> set[int]:
        """Returns the lines that are now clean."""
        cleaned, self.dirty[array] = self.dirty[array], set()
        self.disks.bulk(array, True, len(cleaned))
        self._write_backs += 1
        return cleaned

    def end_period(self) -> None:
        for array in range(len(self.dirty)):
            self.write_back(array)


class Popularity:
    """Access counts that halve every period, so that a line last used long ago is forgotten."""

    _FORGOTTEN = 1 / 64

    def __init__(self) -> None:
        self.counts: dict[int, float] = defaultdict(float)

    def most_popular(self, count: int) -> set[int]:
        """The most popular lines. It also starts the next period."""
        top = heapq.nlargest(count, self.counts, key=self.counts.__getitem__)
        kept = {key: value / 2 for key, value in self.counts.items() if value > self._FORGOTTEN}
        self.counts = defaultdict(float, kept)
        return set(top)
