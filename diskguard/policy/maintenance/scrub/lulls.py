"""Learns when users are least likely to come back, so that slices fall into the calmest time.

The rate at which lulls end is counted three ways: by how long the lull has lasted, by the hour of the day,
and by the five minutes of the hour, which is where cron jobs show. A moment's risk is their product.
"""

import math

from msgspec import Struct, field

from diskguard.units import DAY

SLOT = 300
_SLOTS, _HOURS, _AGES = 12, 24, 17
_CELLS = _SLOTS + _HOURS + _AGES
# Risks are ranked in half octaves, so that noise does not count as a difference.
_GRADES, _USUAL_GRADE = 48, 36
_PRIOR_ENDS = 0.5
_LEARNING = DAY  # of lulls, before which all moments are alike
_KEPT_PER_DAY = 0.95


class LullMemory(Struct, array_like=True):
    """The saved counts: how long lulls of each kind have lasted, and how often users ended one."""

    seconds: list[float] = field(default_factory=lambda: [0.0] * _CELLS)
    ends: list[float] = field(default_factory=lambda: [0.0] * _CELLS)
    graded: list[float] = field(default_factory=lambda: [0.0] * _GRADES)  # seconds spent at each risk
    unfaded: float = 0.0  # seconds since the counts last faded

    def __post_init__(self) -> None:
        if (len(self.seconds), len(self.ends), len(self.graded)) != (_CELLS, _CELLS, _GRADES):
            raise ValueError("the lull tables have the wrong length")


def _cells(slot: int, age: int) -> tuple[int, int, int]:
    return slot % _SLOTS, _SLOTS + slot // _SLOTS % _HOURS, _SLOTS + _HOURS + min(age, _AGES - 1)


class Lulls:
    """Learns at which moments users are least likely to come back. Times are local."""

    def __init__(self, memory: LullMemory) -> None:
        self._memory = memory
        self._moment = (0, 0)
        self._seconds = 0.0  # spent in that moment, and not yet entered
        self._ranks: dict[tuple[int, int], float] = {}

    def watch(self, time: float, quiet_for: float, elapsed: float, ended: bool) -> None:
        """The poll around `time` began `quiet_for` seconds into a lull."""
        moment = int(time // SLOT), int(quiet_for).bit_length()
        if moment != self._moment:
            self._enter()
            self._moment = moment
        self._seconds += elapsed
        if ended:
            for cell in _cells(*moment):
                self._memory.ends[cell] += 1

    def rank(self, time: float, quiet_for: float) -> float:
        """The share of all lull time that was calmer than this moment is expected to be."""
        moment = int(time // SLOT), int(quiet_for).bit_length()
        if (rank := self._ranks.get(moment)) is None:
            graded = self._memory.graded
            total = sum(graded)
            rank = self._ranks[moment] = (
                sum(graded[: self._grade(moment)]) / total if total > _LEARNING else 0.0
            )
        return rank

    def _grade(self, moment: tuple[int, int]) -> int:
        seconds, ends = self._memory.seconds, self._memory.ends
        usual = (sum(ends[:_SLOTS]) + _PRIOR_ENDS) / (sum(seconds[:_SLOTS]) + SLOT)
        risk = 1.0
        for cell in _cells(*moment):
            risk *= (ends[cell] + _PRIOR_ENDS) / (seconds[cell] * usual + _PRIOR_ENDS)
        return min(_GRADES - 1, max(0, _USUAL_GRADE + round(2 * math.log2(risk))))

    def _enter(self) -> None:
        memory, seconds, self._seconds = self._memory, self._seconds, 0.0
        memory.graded[self._grade(self._moment)] += seconds
        for cell in _cells(*self._moment):
            memory.seconds[cell] += seconds
        memory.unfaded += seconds
        if memory.unfaded >= DAY:
            memory.unfaded = 0.0
            for counts in (memory.seconds, memory.ends, memory.graded):
                counts[:] = [round(count * _KEPT_PER_DAY, 3) for count in counts]
        self._ranks.clear()
