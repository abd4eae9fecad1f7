"""What one disk's idle gaps have taught: the chance that a gap ends in each coming step.

A gap is cut into steps, short at first and then five minutes each. The odds that it ends in a step
are those seen at that age, raised or lowered by cues such as the time of day.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from math import exp, log
from typing import Annotated

from msgspec import Meta, Struct, field

from diskguard.units import DAY

SLOT = 300
_EARLY_AGES = (10, 20, 30, 45, 60, 90, 120, 180, 240)
# Where each class of ages begins.
AGES = (*_EARLY_AGES, *(SLOT * n for n in (1, 2, 3, 4, 6, 8, 12, 18, 24, 36, 48, 72, 96, 144, 288)))
WORTH_CLASSES = 52

_EVIDENCE = 8 * DAY  # the counts never stand for more time than this
_LONGEST_LESSON = 2 * DAY
_BURST_PAUSE = 120  # I/O after this much quiet begins a new burst
_BURSTS_KEPT = 20
# A job is known by how much it moves in five minutes. Sizes go up in threes, and the classes wrap round.
_JOBS, _JOB_RATIO = 8, 3
_NEIGHBOURS_SAY = 0.3

# A slot's record is a byte: a leading 1, then a bit for each of the last seven days, set if it saw use.
# Its habit is the share of those days, in quarters.
_HABITS, _NO_DAYS, _SEVEN_DAYS = 5, 1, 128
_HABIT_OF = [
    int((_HABITS - 1) * (record.bit_count() - 1) / (record.bit_length() - 1) + 0.5) if record > 1 else None
    for record in range(256)
]

# The cues share one list of weights. Each kind has its size, how far a surprise moves
# a weight, and how much of the weight is left after each use.
_DAY_SLOTS, _CRON_SLOTS, _ECHO_SLOTS, _JOB_SLOTS = DAY // SLOT, 7200 // SLOT, 43200 // SLOT, 14400 // SLOT
_WATCH_SLOTS, _WATCHES = 10800 // SLOT, 8
_SEQUEL_AGES = AGES.index(2 * SLOT)
_KINDS = (
    (_DAY_SLOTS, 0.12, 0.98),  # the time of day
    (_CRON_SLOTS, 0.1, 0.999),  # the time within two hours, where frequent jobs show sooner
    (_ECHO_SLOTS, 0.015, 0.999),  # the time since each recent burst, for timers of any period
    (len(AGES) // 2, 0.2, 0.998),  # the previous gap's length, for the short steps as a whole
    (len(AGES) // 2 * _SEQUEL_AGES, 0.04, 0.998),  # the same, for each step of the first ten minutes
    (_JOBS * _JOB_SLOTS, 0.06, 0.999),  # the time since each job last ran, which tells timers apart
    (2 * _WATCHES, 0.03, 0.998),  # the three hours of a weekday, or of a weekend
    (1, 0.03, 0.96),  # whether the last few hours were busier than forecast
    (_HABITS, 0.03, 0.999),  # the slot's habit: every slot teaches these few weights, so they learn fast
)
_CRON, _ECHO, _PREVIOUS, _SEQUEL, _JOB, _WEEK, _LATELY, _HABIT, _CUES = (
    sum(kind[0] for kind in _KINDS[: n + 1]) for n in range(len(_KINDS))
)
_UNIT = 1000  # weights are whole thousandths of a log-odds, which keeps saved state small
_SUREST = 30 * _UNIT
_LEARNING = [learning for size, rate, kept in _KINDS for learning in [(rate * _UNIT, kept)] * size]
# Few cues mark a job, and those do so strongly, so a weight moves faster as it grows, up to one log-odds.
_CONFIDENCE = 3 / _UNIT
# With nothing learnt there is nothing to lose, so rates are threefold at first and twofold after a day.
_EAGERNESS = 2
# Until a disk shows otherwise, use is likelier at the times when it came on earlier days.
_FIRST_HABIT_WEIGHTS = [-225, 150, 525, 900, 1275]

_Count = Annotated[float, Meta(ge=0)]
_ByAge = Annotated[list[_Count], Meta(min_length=len(AGES), max_length=len(AGES))]


def _zeros() -> list[float]:
    return [0.0] * len(AGES)


class GapMemory(Struct):
    """All that is learnt and saved. Times are local."""

    # By class of age, fading with time:
    survived: _ByAge = field(default_factory=_zeros)  # steps that passed with no I/O
    ended: _ByAge = field(default_factory=_zeros)  # gaps
    seconds: _ByAge = field(default_factory=_zeros)  # the total length of those gaps
    lateness: _ByAge = field(default_factory=_zeros)  # the sum of how far into its last step each got, 0 to 1
    watched: _Count = 0.0  # the time that these counts stand for
    weights: Annotated[list[int], Meta(min_length=_JOB, max_length=_JOB)] = field(
        default_factory=lambda: [0] * _JOB
    )
    bursts: list[float] = []  # when the latest ones began
    last_age: Annotated[int, Meta(ge=0, lt=len(AGES))] = 0
    last_end: float | None = None
    # The list of weights goes on here, since readers of state version 1 may insist on the length above.
    more_weights: Annotated[list[int], Meta(min_length=_CUES - _JOB, max_length=_CUES - _JOB)] = field(
        default_factory=lambda: [0] * (_HABIT - _JOB) + _FIRST_HABIT_WEIGHTS
    )
    jobs: dict[Annotated[int, Meta(ge=0, lt=_JOBS)], float] = {}  # when each last began
    job_began: float = 0.0  # the latest, which may yet grow
    job_bytes: Annotated[int, Meta(ge=0)] = 0
    worths: Annotated[list[_Count], Meta(max_length=WORTH_CLASSES)] = []  # gaps, as pricing ranks them
    records: Annotated[bytearray, Meta(min_length=_DAY_SLOTS, max_length=_DAY_SLOTS)] = field(
        default_factory=lambda: bytearray([_NO_DAYS] * _DAY_SLOTS)
    )
    used_slot: int | None = None  # the last that saw use, counted from the epoch


def note_use(memory: GapMemory, began: float, size: int) -> None:
    """A poll that began then moved this many bytes."""
    if (slot := int(began // SLOT)) != memory.used_slot:
        _record_use(memory, slot)
    if 0 <= began - memory.job_began < SLOT:
        memory.job_bytes += size
        return
    if memory.job_bytes:
        memory.jobs[_job(memory.job_bytes)] = memory.job_began
    memory.job_began, memory.job_bytes = began, size


def _record_use(memory: GapMemory, slot: int) -> None:
    records = memory.records
    last = slot - 1 if memory.used_slot is None else max(memory.used_slot, slot - 7 * _DAY_SLOTS)
    for passed in range(last + 1, slot + 1):
        record = records[passed % _DAY_SLOTS]
        records[passed % _DAY_SLOTS] = (record << 1 & 255) | (record & _SEVEN_DAYS)
    records[slot % _DAY_SLOTS] |= 1
    memory.used_slot = slot


def _job(size: int) -> int:
    return int(log(size, _JOB_RATIO)) % _JOBS


# From and to which idle time, the class of age, the chance of ending here, and the cues that had a say.
Step = tuple[int, int, int, float, list[int]]


def step_start(idle: float) -> int:
    """Where the step that holds this idle time begins."""
    return AGES[max(0, bisect_left(AGES, idle) - 1)] if idle <= SLOT else -int(-idle // SLOT + 1) * SLOT


class Outlook(dict[int, Step]):
    """The steps of the gap that began at this local time, by their starts, worked out as they are needed."""

    def __init__(self, memory: GapMemory, began: float) -> None:
        self.memory, self.began = memory, began
        self._weights: list[float] = [*memory.weights, *memory.more_weights]
        jobs = memory.jobs | {_job(memory.job_bytes): memory.job_began} if memory.job_bytes else memory.jobs
        self.ranked: list[float] = []  # pricing's running total of the worths, which hold still during a gap
        # Cues that count the slots since some event: where each stands at the start, and where it runs out.
        self._clocks = [
            (_ECHO + int((began - burst) / SLOT + 0.5), _ECHO + _ECHO_SLOTS)
            for burst in memory.bursts
            if 0 <= began - burst < _ECHO_SLOTS * SLOT
        ]
        for job, ran in jobs.items():
            if 0 <= began - ran < _JOB_SLOTS * SLOT:
                first = _JOB + job * _JOB_SLOTS
                self._clocks.append((first + int((began - ran) // (SLOT / 2) - 1) // 2, first + _JOB_SLOTS))

    def __missing__(self, start: int) -> Step:
        memory, age = self.memory, bisect_right(AGES, start) - 1
        end = AGES[age + 1] if start < SLOT else start + SLOT
        if end < SLOT:
            cues = [_PREVIOUS + memory.last_age // 2]
        else:
            slots, slot = end // SLOT, int((self.began + end - 1) // SLOT)
            cues = [cue + slots for cue, limit in self._clocks if cue + slots < limit]
            day, of_day = divmod(slot, _DAY_SLOTS)
            weekend = day % 7 in (2, 3)  # day 0 was a Thursday
            watch = weekend * _WATCHES + of_day // _WATCH_SLOTS
            cues += (of_day, _CRON + slot % _CRON_SLOTS, _WEEK + watch, _LATELY)
            habit = _HABIT_OF[memory.records[int((self.began + end) // SLOT) % _DAY_SLOTS]]
            if habit is not None:
                cues.append(_HABIT + habit)
        ends, survivals = memory.ended, memory.survived
        ended, survived = ends[age], survivals[age]
        if age < _SEQUEL_AGES:
            cues.append(_SEQUEL + memory.last_age // 2 * _SEQUEL_AGES + age)
        else:
            # Long gaps are few, so the ages on either side lend their evidence.
            ended += _NEIGHBOURS_SAY * (sum(ends[age - 1 : age + 2]) - ended)
            survived += _NEIGHBOURS_SAY * (sum(survivals[age - 1 : age + 2]) - survived)
        # One imagined gap stands in for missing evidence: the longer it has lasted, the longer it will.
        guess = (end - start) / end / 2
        odds = (ended + guess) / (survived + 1 - guess)
        weights, say = self._weights, 0.0
        for cue in cues:
            say += weights[cue]
        odds *= exp(say / _UNIT if say < _SUREST else _SUREST / _UNIT)
        step = self[start] = start, end, age, odds / (1 + odds), cues
        return step

    def steps(self, idle: float) -> Iterator[Step]:
        """The steps of a gap without end, from the one that holds `idle`."""
        start = step_start(idle)
        while True:
            yield (step := self[start])
            start = step[1]

    def learn(self, seconds: float) -> None:
        """Learns from the gap, which has ended after so many seconds.

        The gap has ended, and this outlook with it. Each cue's weight moves by the forecast's error.
        """
        if seconds <= AGES[0]:
            return
        memory, weights, lesson = self.memory, self._weights.copy(), min(seconds, _LONGEST_LESSON)
        eagerness = 1 + _EAGERNESS * DAY / (DAY + memory.watched)
        passed, taught, end = [], set(), AGES[0]
        while True:
            start, end, age, chance, cues = self[end]
            surprise = eagerness * ((lesson <= end) - chance)
            for cue in cues:
                weight, (rate, kept) = weights[cue], _LEARNING[cue]
                if weight > 0.0:
                    rate *= 1.0 + _CONFIDENCE * (weight if weight < _UNIT else _UNIT)
                weights[cue] = weight * kept + rate * surprise
            taught.update(cues)
            if lesson <= end:
                break
            passed.append(age)
        memory.ended[age] += 1
        memory.seconds[age] = round(memory.seconds[age] + seconds)
        memory.lateness[age] = round(memory.lateness[age] + (lesson - start) / (end - start), 3)
        memory.last_age = age
        for age in passed:
            memory.survived[age] += 1
        # Rounding at each step would lose the small lessons of a quiet disk.
        for cue in taught:
            if cue < _JOB:
                memory.weights[cue] = round(weights[cue])
            else:
                memory.more_weights[cue - _JOB] = round(weights[cue])
        if seconds >= _BURST_PAUSE:
            memory.bursts = [*memory.bursts[1 - _BURSTS_KEPT :], int(self.began + seconds)]
        _pass_time(memory, self.began, seconds)


def steps(memory: GapMemory, began: float, idle: float) -> Iterator[Step]:
    """`Outlook.steps`, for one use."""
    return Outlook(memory, began).steps(idle)


def learn(memory: GapMemory, began: float, seconds: float) -> None:
    """`Outlook.learn`, for one use."""
    Outlook(memory, began).learn(seconds)


def _pass_time(memory: GapMemory, began: float, seconds: float) -> None:
    # The clock may have jumped, or the daemon been stopped, since the last gap.
    busy = 0.0 if memory.last_end is None else min(max(0.0, began - memory.last_end), DAY)
    memory.last_end = began + seconds
    memory.watched += busy + seconds
    if memory.watched > _EVIDENCE:
        # A little more than needed, so that most gaps need no fading.
        kept = 0.98 * _EVIDENCE / memory.watched
        memory.watched *= kept
        for counts in (memory.survived, memory.ended, memory.lateness, memory.worths):
            counts[:] = [round(count * kept, 3) for count in counts]
        memory.seconds[:] = [round(total * kept) for total in memory.seconds]
