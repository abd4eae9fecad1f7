"""Chen and Yen's Markov reward model, solved numerically."""

import math
from collections.abc import Iterator
from operator import mul

from diskguard.models.checking import Q_STEPS, QUEUE_LIMIT, Goal, Point, Workload, choose

_CLEAN, _CHECKING, _ERROR = range(3)
_STATES = 3 * QUEUE_LIMIT + 1
# exp(z) is about (1 + z/3) / (1 - 2z/3 + z²/6), which damps the chain's fast modes at any step length.
# In partial fractions that is one complex solve a step, where a dense exponential takes dozens of products.
_POLE = complex(2, math.sqrt(2))
_RESIDUE = (6 + 2 * _POLE) / (_POLE - _POLE.conjugate())
_STEPS = 64


def _state(queued: int, kind: int) -> int:
    """The number of a state in the chain.

    With nothing queued the disk is checking, so no error lasts there.
    """
    return 3 * queued - 2 + kind if queued else 0


def _transitions(load: Workload, q: float) -> Iterator[tuple[int, int | None, float, bool]]:
    """Each transition: from, to (None is failure), its rate, and whether it completes a request."""
    arrival, service, check, error, _ = load
    yield 0, _state(1, _CLEAN), arrival, False
    for queued in range(1, QUEUE_LIMIT + 1):
        clean, checking, wrong = (_state(queued, kind) for kind in (_CLEAN, _CHECKING, _ERROR))
        if queued < QUEUE_LIMIT:
            for state in (clean, checking, wrong):
                yield state, state + 3, arrival, False
        yield clean, _state(queued - 1, _CLEAN), (1 - q) * service, True
        yield clean, checking, q * service, False
        yield clean, wrong, error, False
        yield checking, _state(queued - 1, _CLEAN), check, True
        yield wrong, checking, q * service, False
        yield wrong, None, (1 - q) * service + error, False


class _Factored:
    """A sparse matrix, eliminated once so that it can be solved for many right-hand sides.

    No pivoting is needed: in the chain's columns the diagonal outweighs the flows to other states.
    """

    def __init__(self, rows: list[dict[int, complex]]) -> None:
        self._scales: list[complex] = []
        self._forward: list[tuple[int, int, complex]] = []
        backward = []
        for index, row in enumerate(rows):
            for column in range(min(row), index):
                if factor := row.pop(column, 0):
                    self._forward.append((index, column, factor * self._scales[column]))
                    for later, value in rows[column].items():
                        row[later] = row.get(later, 0) - factor * value
            self._scales.append(scale := 1 / row.pop(index))
            for column in row:
                row[column] *= scale
                backward.append((index, column, row[column]))
        self._backward = backward[::-1]

    def solve(self, right: list[float]) -> list[complex]:
        found: list[complex] = list(right)
        for row, column, factor in self._forward:
            found[row] -= factor * found[column]
        found = list(map(mul, found, self._scales))
        for row, column, factor in self._backward:
            found[row] -= factor * found[column]
        return found


def solve(load: Workload, q: float) -> Point:
    """Performability and reliability at the end of the mission, for one q."""
    # Two more rows add up the chance of failure, and the requests served as a share of those that arrive.
    failed, served = _STATES, _STATES + 1
    offered, step = load.arrival_rate * load.mission or 1.0, load.mission / _STEPS
    rows = [{index: -_POLE} for index in range(served + 1)]
    for source, target, rate, completes in _transitions(load, q):
        cells = [(source, -rate), (failed if target is None else target, rate)]
        for row, value in [*cells, (served, rate / offered)] if completes else cells:
            rows[row][source] = rows[row].get(source, 0) + value * step
    shifted, chances, weight = _Factored(rows), [1.0] + [0.0] * served, 2 * _RESIDUE
    for _ in range(_STEPS):
        chances = [(weight * value).real for value in shifted.solve(chances)]
    return Point(q, chances[served] * offered, min(1.0, max(0.0, 1 - chances[failed])))


def plan(load: Workload, goal: Goal, floor: float) -> tuple[list[Point], Point]:
    """The curve at every tenth of q and at the choice, and the choice, which is made to a hundredth."""
    tenth = Q_STEPS // 10
    points = {step: solve(load, step / Q_STEPS) for step in range(0, Q_STEPS + 1, tenth)}
    curve = list(points.values())
    # The floor is a share of the peak, so the peak is refined first.
    for sought in ("performability", goal):
        near = round(choose(points.values(), sought, floor).q * Q_STEPS)
        for step in range(max(0, near - tenth), min(Q_STEPS, near + tenth)):
            if step not in points:
                points[step] = solve(load, step / Q_STEPS)
    chosen = choose(points.values(), goal, floor)
    return sorted({*curve, chosen}), chosen
