"""Each policy's savings on the public traces, as a share of the optimum's, with a busy trace beside them.

It exits with 1 if the adaptive policy falls more than a point below the figure in docs/figures.md.
"""

import argparse
import csv
import os
import sys
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from itertools import groupby, product
from pathlib import Path
from statistics import mean
from typing import NamedTuple

from diskguard.cli.text.layout import paragraph, table
from diskguard.config.schema import Config
from diskguard.facts.activity import Activity, Interval
from diskguard.models.energy import JOULES_PER_KWH
from diskguard.policy.disk.budget import bank
from diskguard.replay.compare import Comparison
from diskguard.replay.mirrors import lone_mirror
from diskguard.replay.readers import open_history
from diskguard.units import DAY

DATA = Path(os.environ.get("DISKGUARD_PUBLIC_DATA", Path(__file__).parents[2] / "shared" / "data"))
POLL, SAMPLE, REQUEST = 30, 300, 256 * 1024
TIMEOUTS = (30, 60, 120, 300, 600, 900, 1200, 1800, 3600)
REQUIRED_MEAN, MOST_UNDER_TIMER = 0.932, 0.03

Load = list[Activity | None]  # one entry a poll


class Score(NamedTuple):
    """Shares of the optimum's savings."""

    adaptive: float
    best_timer: float
    hd_idle: float
    capst: float


def five_minute_rows(path: Path) -> Iterator[tuple[float, float, float]]:
    """The end of each sample with its bytes read and written, from a Bitbrains or NAB file."""
    with path.open() as file:
        is_nab = file.readline().startswith("timestamp,value")
        for row in csv.reader(file, delimiter="," if is_nab else ";"):
            if is_nab:
                yield datetime.fromisoformat(row[0]).replace(tzinfo=UTC).timestamp(), 0.0, float(row[1])
            else:
                yield float(row[0]), float(row[7]) * 1000 * SAMPLE, float(row[8]) * 1000 * SAMPLE


def read_load(path: Path) -> tuple[float, Load]:
    """The start, and the load. A five-minute sample with any I/O is taken to be busy throughout."""
    with path.open() as file:
        is_sampled = file.readline().lower().startswith("timestamp")
    if not is_sampled:
        intervals = list(open_history([str(path)]).intervals)
        return intervals[0].start, [next(iter(interval.activity.values()), None) for interval in intervals]
    polls: dict[int, Activity] = defaultdict(Activity)
    for end, *amounts in five_minute_rows(path):
        read, written = (-int(-amount * POLL // SAMPLE) for amount in amounts)
        moved = Activity(-(-read // REQUEST), read, -(-written // REQUEST), written)
        for back in range(SAMPLE // POLL):
            polls[int(end // POLL) - back] = moved.plus(polls[int(end // POLL) - back])
    span = range(min(polls), max(polls) + 1)
    return span.start * POLL, [polls[index] if any(polls[index]) else None for index in span]


def timer_savings(busy: Sequence[bool], timeout: int, sleeps_late: bool, config: Config) -> float:
    """Net seconds of sleep within the budget. Out of cycles, it skips the gap or waits for the next one."""
    per_day, break_even = config.cycles_per_day, config.power_profile.break_even()
    tokens, most, saved = per_day, bank(per_day), 0.0
    for in_use, run in groupby(busy):
        seconds = POLL * len(list(run))
        due = max(timeout, (1 - tokens) * DAY / per_day)
        if not in_use and due < seconds and (sleeps_late or due == timeout):
            saved += seconds - due - break_even
            tokens = min(most, tokens + due * per_day / DAY) - 1
            seconds -= int(due)
        tokens = min(most, tokens + seconds * per_day / DAY)
    return saved


def best_timer_kwh(load: Load, config: Config) -> float:
    """Saved by the timer that hindsight picks for each disk, with reads steered to the primary."""
    primary = [moved is not None for moved in load]
    backup = [moved is not None and moved.writes > 0 for moved in load]
    seconds = sum(
        max(timer_savings(busy, timeout, late, config) for timeout, late in product(TIMEOUTS, (False, True)))
        for busy in (primary, backup)
    )
    profile = config.power_profile
    return seconds * (profile.idle_watts - profile.standby_watts) / JOULES_PER_KWH


def measure(path: Path, config: Config) -> tuple[list[str], Score | None]:
    start, load = read_load(path)
    comparison = Comparison(lone_mirror("md0"), config)
    for index, moved in enumerate(load):
        began = start + index * POLL
        comparison.feed(Interval(began, began + POLL, {"md0": moved} if moved else {}))
    rows = {row.policy: row for row in comparison.rows()}
    always_on = rows["always-on"].energy_kwh
    saved = {policy: always_on - row.energy_kwh for policy, row in rows.items()}
    score = None
    if rows["optimum"].spin_downs:
        amounts = saved["adaptive"], best_timer_kwh(load, config), saved["hd-idle"], saved["capst"]
        score = Score(*(amount / saved["optimum"] for amount in amounts))
    facts = [
        path.stem[:14],
        f"{len(load) * POLL / DAY:.1f}",
        f"{saved['adaptive'] / always_on:z.1%}",
        f"{rows['adaptive'].spin_downs_per_day:.1f}",
    ]
    return facts + ([f"{share:.1%}" for share in score] if score else ["-"] * len(Score._fields)), score


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cycles-per-day", type=float, default=Config().cycles_per_day)
    config = Config(cycles_per_day=parser.parse_args().cycles_per_day)
    idle, busy = (sorted((DATA / folder).glob("*")) for folder in ("traces", "busy"))
    if not idle:
        print("Skipped: DISKGUARD_PUBLIC_DATA names no folder with traces/ in it. See docs/figures.md.")
        return
    results = [measure(path, config) for path in idle]
    scores = [score for _, score in results if score]
    means = Score(*map(mean, zip(*scores, strict=True)))
    lines = [
        ["trace", "days", "saved", "cycles/day", "adaptive", "best timer", "hd-idle", "capst"],
        *(line for line, _ in results),
        ["mean", "", "", "", *(f"{share:.1%}" for share in means)],
        *(measure(path, config)[0] for path in busy),
    ]
    print(table(lines))
    print(
        paragraph(
            "'saved' is the adaptive policy's estimated energy against always-on. The traces above the mean "
            "were picked because they have idle time; most servers have far less, like the one below it."
        )
    )
    behind = max(score.best_timer - score.adaptive for score in scores)
    if config == Config() and (means.adaptive < REQUIRED_MEAN or behind > MOST_UNDER_TIMER):
        sys.exit(f"The mean is under {REQUIRED_MEAN:.1%}, or a trace is 3 points under its best timer.")


if __name__ == "__main__":
    main()
