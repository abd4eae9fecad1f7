"""Probabilistic checking (Chen and Yen 1995): how often should a request be followed by a check?

This is the closed form that the daemon can afford. checking_chain solves the Markov chain itself.
"""

import math
from collections.abc import Iterable
from typing import Literal, NamedTuple

QUEUE_LIMIT = 100
Q_STEPS = 100

Goal = Literal["performability", "reliability"]


class Workload(NamedTuple):
    """Rates are per second."""

    arrival_rate: float
    service_rate: float
    check_rate: float
    error_rate: float
    mission: float  # seconds

    def share(self, q: float) -> float:
        """The share of disk time that checks take. A saturated disk serves fewer requests than arrive."""
        return q * min(self.arrival_rate, 1 / (1 / self.service_rate + q / self.check_rate)) / self.check_rate


class Point(NamedTuple):
    """What to expect if a share q of the requests is followed by a check."""

    q: float
    performability: float  # requests expected to be served correctly within the mission
    reliability: float  # the chance that no error slips through


def estimate(load: Workload, q: float) -> Point:
    """Holds where errors are rare and the mission is long beside the time the queue takes to settle.

    The queue is then in its steady state, from which it leaks into failure at a constant rate.
    """
    served = _throughput(load, q)
    unchecked = ((1 - q) * load.service_rate + load.error_rate) / (load.service_rate + load.error_rate)
    failures = load.error_rate * served / load.service_rate * unchecked * load.mission
    alive = -math.expm1(-failures) / failures if failures else 1.0
    return Point(q, served * load.mission * alive, math.exp(-failures))


def _throughput(load: Workload, q: float) -> float:
    """The throughput of an M/M/1/K queue, with K stretched by how regular the service time is."""
    serving, checking = 1 / load.service_rate, 1 / load.check_rate
    mean = serving + q * checking
    variance = serving**2 + q * (2 - q) * checking**2
    room = QUEUE_LIMIT * 2 / (1 + variance / mean**2)
    offered = load.arrival_rate * mean
    ratio = min(offered, 1 / offered) if offered else 0.0
    kept = room / (room + 1) if ratio > 1 - 1e-9 else (1 - ratio**room) / (1 - ratio ** (room + 1))
    return min(load.arrival_rate, 1 / mean) * kept


def choose(curve: Iterable[Point], goal: Goal, floor: float) -> Point:
    """The highest performability, or the largest q that keeps `floor` of it. A tie goes to more checking."""
    points = list(curve)
    least = max(point.performability for point in points) * (floor if goal == "reliability" else 1.0)
    return max(point for point in points if point.performability >= least)


def best_q(load: Workload, goal: Goal, floor: float) -> float:
    """The share of requests to follow with a check, found by trying q in steps from 0 to 1."""
    return choose((estimate(load, step / Q_STEPS) for step in range(Q_STEPS + 1)), goal, floor).q


def section_length(work: float, cost: float) -> float:
    """The length that leaves the most slack before any deadline.

    With n checkpoints, surviving the loss of one section takes work + n * cost + work / (n + 1).
    That is least where n + 1 is the root of work / cost.
    """
    return min(work, math.sqrt(work * cost))
