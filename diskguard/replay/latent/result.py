"""What an injection run reports. Times are in seconds."""

from collections.abc import Mapping
from statistics import fmean

from msgspec import Struct

# After the five mechanisms: read by a program unnoticed, written to every copy, and still there at the end.
FATES = ("crc", "ecc", "read", "overwrite", "scrub", "wrong_read", "both_copies", "never")


class Latency(Struct, frozen=True):
    """The times from an error to its end. One that outlasts the run counts with its age so far."""

    errors: int
    still_latent: int
    mean: float
    median: float
    p90: float
    longest: float

    @classmethod
    def of(cls, ended: list[float], still_latent: list[float]) -> "Latency":
        times = sorted(ended + still_latent) or [0.0]
        median, p90 = times[len(times) // 2], times[len(times) * 9 // 10]
        return cls(len(ended) + len(still_latent), len(still_latent), fmean(times), median, p90, times[-1])


def shares(fates: Mapping[str, Latency]) -> dict[str, float]:
    """The share of the errors that met each fate."""
    errors = sum(latency.errors for latency in fates.values())
    return {fate: latency.errors / max(1, errors) for fate, latency in fates.items()}


class LevelResult(Struct, frozen=True):
    """What became of the errors that arose in one place. Every level lists every one of FATES."""

    errors: int
    shares: dict[str, float]
    latency: dict[str, Latency]

    @classmethod
    def of(cls, fates: Mapping[str, Latency]) -> "LevelResult":
        every = {fate: fates.get(fate, Latency.of([], [])) for fate in FATES}
        return cls(sum(latency.errors for latency in every.values()), shares(every), every)


class ScheduleResult(Struct, frozen=True, kw_only=True):
    """The platter's errors under one scrub schedule, and what that schedule cost."""

    latency: dict[str, Latency]  # by the errors' origin
    caught: dict[str, float]  # shares of all errors: read, overwrite, scrub and never
    mean_latent_errors: float
    peak_latent_errors: int
    oldest_age: float  # the longest that any part went unchecked, the first pass included
    checked_bytes: int
    scrub_seconds: float
    overlap_seconds: float  # of samples with both a check and users' I/O
    slices: int
    scrub_spin_ups: int  # of single disks, asked for by diskguard
    latency_by_fate: dict[str, Latency] = {}  # with the keys of `caught`


class ArrayResult(Struct, frozen=True):
    """One mirror's part of a run."""

    device: str
    size_bytes: int
    max_age: float
    schedules: dict[str, ScheduleResult]  # none, mdcheck and diskguard
    levels: dict[str, LevelResult] = {}  # link, memory, memory_without_ecc and platter, under diskguard


class LatentResult(Struct, frozen=True):
    """A whole run."""

    seed: int
    seconds: float  # in which errors were injected and costs counted
    step: float
    arrays: list[ArrayResult]
