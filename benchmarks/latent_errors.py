"""No scrub, mdcheck and diskguard against injected errors, on an 8 TB mirror.

Name recordings or traces, or `demo` for the demo week, the default. It exits with 1 if the scrub does worse
than it should on any.
"""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from diskguard.cli.text.latent import latent_table
from diskguard.cli.text.layout import table
from diskguard.config.schema import Config, ScrubSettings
from diskguard.replay.demo import demo_recording
from diskguard.replay.latent import Injection
from diskguard.replay.latent.faults import Recurrence
from diskguard.replay.latent.injection import DAYS
from diskguard.replay.latent.result import ScheduleResult
from diskguard.replay.mirrors import choose_topology
from diskguard.replay.readers import open_history
from diskguard.replay.recording import Recording
from diskguard.replay.run import Replay
from diskguard.units import DAY

MONTH = 30 * DAY
ABOUT_THE_SAME_BYTES = 1.25
FAR_LESS_OVERLAP = 0.1


class Case(NamedTuple):
    name: str
    mdcheck: ScheduleResult
    diskguard: ScheduleResult
    max_age: float
    # One pass a month. What mdcheck really read can be a pass off, as first Sundays fall in the window.
    monthly_bytes: int
    quiet_share: float  # of the samples
    # A month and disk: the spin-ups asked for, and the change from the same controller with scrubbing off.
    asked_wakeups: float
    extra_wakeups: float
    extra_hours: float  # of spinning

    @property
    def bytes_ratio(self) -> float:
        return self.diskguard.checked_bytes / self.monthly_bytes

    @property
    def overlap_ratio(self) -> float:
        return self.diskguard.overlap_seconds / (self.mdcheck.overlap_seconds or 1)

    def latencies(self, origin: str) -> tuple[float, float]:
        return self.mdcheck.latency[origin].mean / DAY, self.diskguard.latency[origin].mean / DAY

    def misses(self) -> Iterator[str]:
        if self.diskguard.oldest_age > self.max_age:
            yield "a region outlived max_age"
        if self.bytes_ratio > ABOUT_THE_SAME_BYTES:
            yield "more bytes were read"
        theirs, ours = self.latencies("by_time")
        if ours > theirs:
            yield "isolated errors were found later"
        if self.quiet_share > 0.5 and self.overlap_ratio > FAR_LESS_OVERLAP:
            yield "the overlap with users is over a tenth of mdcheck's"

    def row(self) -> list[str]:
        return [
            self.name,
            f"{self.quiet_share:.0%}",
            f"{self.diskguard.oldest_age / DAY:.1f}",
            f"{self.bytes_ratio:.2f}",
            *("{:.1f} / {:.1f}".format(*self.latencies(origin)) for origin in ("by_time", "recurring")),
            f"{self.overlap_ratio:.2f}",
            f"{self.asked_wakeups:.0f} / {self.extra_wakeups:+.0f}",
            f"{self.extra_hours:+.0f}",
        ]


def measure(
    name: str,
    recording: Recording,
    days: int,
    seed: int,
    verbose: bool,
    recurrence: Recurrence = Recurrence.NEARBY,
) -> Case:
    intervals = list(recording.intervals)
    topology = choose_topology(recording, (), (), None)
    injection = Injection(topology, Config(), recording.smart, seed, recording.utc_offset, days, recurrence)
    for interval in intervals:
        injection.feed(interval)
    result = injection.result()
    if verbose:
        print(f"{name}\n{latent_table(result)}\n", flush=True)
    unscrubbed = Replay(
        topology, Config(scrub=ScrubSettings(enabled=False)), recording.smart, recording.utc_offset, seed
    )
    quiet = samples = 0
    for interval in injection.intervals():
        unscrubbed.feed(interval)
        quiet, samples = quiet + (not interval.activity), samples + 1
    pairs = list(zip(injection.replay.snapshot().disks, unscrubbed.snapshot().disks, strict=True))
    disk_months = sum(disk.watched_seconds for disk, _ in pairs) / MONTH
    array = result.arrays[0]
    ours = array.schedules["diskguard"]
    return Case(
        name,
        array.schedules["mdcheck"],
        ours,
        array.max_age,
        array.size_bytes * max(1, round(days * 12 / 365)),
        quiet / samples,
        asked_wakeups=ours.scrub_spin_ups / len(pairs) / (result.seconds / MONTH),
        extra_wakeups=sum(disk.wakeups - other.wakeups for disk, other in pairs) / disk_months,
        extra_hours=sum(other.asleep_seconds - disk.asleep_seconds for disk, other in pairs)
        / 3600
        / disk_months,
    )


def pooled(schedules: list[ScheduleResult]) -> str:
    """One load has too few bursts for a steady mean."""
    latencies = [schedule.latency["recurring"] for schedule in schedules]
    count = sum(latency.errors for latency in latencies)
    return f"{sum(latency.mean * latency.errors for latency in latencies) / max(1, count) / DAY:.1f} days"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", default=["demo"])
    parser.add_argument("--days", type=int, default=DAYS)
    parser.add_argument("--seed", type=int, default=1, help="of the first load; each next one adds 1")
    parser.add_argument("--verbose", action="store_true", help="print each load's whole table")
    parser.add_argument("--recurrence", type=Recurrence, choices=list(Recurrence), default=Recurrence.NEARBY)
    arguments = parser.parse_args()

    loads = [
        (Path(name).name[:14], demo_recording() if name == "demo" else open_history([name]))
        for name in arguments.files
    ]
    cases = [
        measure(
            name, recording, arguments.days, arguments.seed + number, arguments.verbose, arguments.recurrence
        )
        for number, (name, recording) in enumerate(loads)
    ]
    heading = ["load", "quiet", "oldest", "bytes", "isolated", "recurring", "overlap", "wakes", "hours"]
    print(table([heading, *(case.row() for case in cases)]))
    print("Days latent are mdcheck / diskguard. Bytes and overlap are diskguard's over mdcheck's.")
    print("Wakes (asked for / net) and hours of spinning are per disk and month, against no scrub.")
    count = sum(case.diskguard.latency["recurring"].errors for case in cases)
    theirs, ours = pooled([case.mdcheck for case in cases]), pooled([case.diskguard for case in cases])
    print(f"{count} errors recurred {arguments.recurrence}: {theirs} under mdcheck, {ours} under diskguard.")
    if misses := [f"On {case.name}, {miss}." for case in cases for miss in case.misses()]:
        sys.exit("\n".join(misses))


if __name__ == "__main__":
    main()
