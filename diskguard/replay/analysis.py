"""One pass over a recording that feeds the replay and whatever else was asked for."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING, NamedTuple

from diskguard.config.schema import Config
from diskguard.errors import InputError
from diskguard.facts.activity import Interval
from diskguard.facts.topology import Topology
from diskguard.replay.mirrors import loads
from diskguard.replay.profile import LoadProfile, as_polled
from diskguard.replay.recording import Recording
from diskguard.replay.result import Result, summarize
from diskguard.replay.run import Replay
from diskguard.replay.tradeoff import TradeoffSurvey

if TYPE_CHECKING:
    from diskguard.replay.report.budgets import BudgetSweep
    from diskguard.replay.report.timeline import ChartColumns

_LONGEST_IDLE_STEP = 120.0
# Reading and deciding by turns, one sample at a time, would keep neither in the processor's caches.
_BATCH = 256


class Extras(NamedTuple):
    """The work to do beside the plain replay."""

    compare: bool = False
    inject_errors: bool = False
    report: bool = False
    progress: Callable[[float, float | None], None] | None = None  # of the injection, which runs last


@dataclass
class Analysis:
    """A finished replay, and what was gathered beside it for the HTML report."""

    result: Result
    replay: Replay
    profile: LoadProfile
    timeline: "ChartColumns | None"
    sweep: "BudgetSweep | None"


def analyse(
    recording: Recording, topology: Topology, config: Config, extras: Extras, seed: int = 0
) -> Analysis:
    """Consumes the recording, which can be read only once. Each extra is imported only if asked for."""
    smart, offset = recording.smart, recording.utc_offset
    replay = Replay(topology, config, smart, offset, seed)
    profile = LoadProfile(topology, config.power_profile.break_even(config.delay_cost))
    others: list[Callable[[Interval], object]] = []
    comparison = injection = timeline = sweep = survey = None
    if extras.compare or extras.report:
        from diskguard.replay.compare import Comparison

        comparison = Comparison(topology, config, smart, offset)
        others.append(comparison.feed)
    if extras.inject_errors:
        from diskguard.replay.latent import Injection

        injection = Injection(topology, config, smart, seed, offset)
        others.append(injection.feed)
    if extras.report:
        from diskguard.replay.report.budgets import BudgetSweep
        from diskguard.replay.report.timeline import ChartColumns

        timeline, sweep = ChartColumns(replay), BudgetSweep(topology, config, smart, offset, seed)
        others += [timeline.feed, sweep.feed]

    ours = {array.name for array in topology.arrays}
    ours.update(name for disk in topology.disks for name in (disk.name, *disk.partitions))
    intervals = loads(recording, topology)
    while batch := list(islice(intervals, _BATCH)):
        if survey is None:
            replay.start(batch[0].start)
            survey = TradeoffSurvey(replay.controller, batch[0].start)
            others.append(survey.budgets.feed)
        for interval in batch:
            profile.feed(interval)
            survey.timer.feed(interval)
        for interval in _as_seen(batch, ours, replay):
            replay.feed(interval)
            for feed in others:
                feed(interval)
    if survey is None or not profile.seconds:
        raise InputError("this history has fewer than two samples in a row, so there is nothing to replay.")
    profile.finish()
    result = summarize(replay, profile, recording.format, recording.notes)
    result.tradeoff = survey.result(profile.end, profile.seconds, result.estimated_always_on_kwh)
    result.comparison = comparison.rows() if comparison else None
    result.latent_errors = injection.result(extras.progress) if injection else None
    return Analysis(result, replay, profile, timeline, sweep)


def _as_seen(intervals: list[Interval], ours: set[str], replay: Replay) -> Iterator[Interval]:
    """The intervals, with each long lull on our devices cut into the polls that the daemon would make."""
    for interval in intervals:
        start, end, activity, missing = interval
        if end - start > _LONGEST_IDLE_STEP and not missing and ours.isdisjoint(activity):
            yield from as_polled(interval, lambda: replay.host.checks)
        else:
            yield interval
