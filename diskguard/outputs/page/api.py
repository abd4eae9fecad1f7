"""The documents that the page reads. Anyone who can reach the port gets them, so none names a file."""

import socket
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import msgspec
from msgspec.structs import asdict, replace

from diskguard.models.energy import JOULES_PER_KWH
from diskguard.outputs.history.chronicle import CELL_SECONDS, RecentDay
from diskguard.outputs.history.records import SECONDS, History, Label
from diskguard.outputs.status import DaemonStatus
from diskguard.policy.snapshot import DiskStatus
from diskguard.units import DAY

MONTH_DAYS = 30
# These problems quote the operator's own commands, paths and settings.
_PRIVATE = {"hook": "a hook has failed", "config": "the config could not be reloaded"}
_OF_A_WAKE = ("time", "direction", "process", "unit")


class Past(NamedTuple):
    """What the page shows beside the present status."""

    timeline: RecentDay
    history: History | None = None
    wakeups: Callable[[str], Sequence[Mapping[str, Any]]] = lambda disk_id: ()  # the latest, oldest first
    synthetic: bool = False


def status(daemon: DaemonStatus) -> dict[str, Any]:
    """What `status --json` prints."""
    problems = {
        key: f"{_PRIVATE[source]}; `diskguard status` says why" if source in _PRIVATE else text
        for key, text in daemon.problems.items()
        for source in key.split()[:1]
    }
    return replace(daemon, problems=problems).document()


def overview(daemon: DaemonStatus, past: Past) -> dict[str, Any]:
    """The last day of each disk, the month's energy, and the disks that are gone."""
    snapshot, history = daemon.snapshot, past.history
    day, present = past.timeline.until(snapshot), {disk.id for disk in snapshot.disks}
    removed = [
        {**asdict(label), "last_seen": history.last_seen(label.id)}
        for label in (history.labels() if history else ())
        if history and label.id not in present
    ]
    return {
        "host": "demo" if past.synthetic else socket.gethostname(),
        "synthetic": past.synthetic,
        "timeline": {"end": (day.last + 1) * CELL_SECONDS, "cell_seconds": CELL_SECONDS, "cells": day.cells},
        "days": _month(history, snapshot.time) if history else [],
        "removed": removed,
    }


def _month(history: History, now: float) -> list[dict[str, float]]:
    sums: dict[int, list[int]] = {}
    for label in history.labels():
        for each in history.records(label.id, "daily", last_pages=2):
            if now - MONTH_DAYS * DAY < each.time <= now:
                values = (each.estimated_joules, each.estimated_always_on_joules, each.spin_downs)
                sums[each.time] = [a + b for a, b in zip(sums.get(each.time, (0, 0, 0)), values, strict=True)]
    return [
        {
            "time": time,
            "estimated_kwh": used / JOULES_PER_KWH,
            "estimated_kwh_saved": (always_on - used) / JOULES_PER_KWH,
            "spin_downs": spin_downs,
        }
        for time, (used, always_on, spin_downs) in sorted(sums.items())
    ]


def find_disk(name: str, daemon: DaemonStatus, past: Past) -> Label | None:
    """Finds a disk by its id, or while it is present, by its kernel name or serial."""
    disks: Sequence[DiskStatus] = daemon.snapshot.disks
    known = [*map(Label.of, disks), *(past.history.labels() if past.history else ())]
    named = (Label.of(disk) for disk in disks if name in (disk.device, disk.serial))
    return next((label for label in known if label.id == name), None) or next(named, None)


def history(label: Label, dry_run: bool, stored: History | None) -> Iterator[bytes]:
    """One JSON object, in pieces: ten years of it are larger than the daemon may grow."""
    yield msgspec.json.encode({**asdict(label), "dry_run": dry_run})[:-1]
    for series in SECONDS:
        yield f',"{series}":['.encode()
        for index, batch in enumerate(stored.batches(label.id, series) if stored else ()):
            yield b"," * bool(index) + msgspec.json.encode(batch)[1:-1]
        yield b"]"
    yield b"}"


def wakeups(disk_id: str, past: Past) -> list[dict[str, Any]]:
    """A disk's recent wake-ups, newest first."""
    return [{key: event.get(key) for key in _OF_A_WAKE} for event in reversed(past.wakeups(disk_id))]
