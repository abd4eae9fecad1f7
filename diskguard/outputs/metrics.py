"""Turns the daemon's status into Prometheus metrics. It reads memory only, so a scrape wakes no disk."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from diskguard.facts.smart import SmartReading
from diskguard.models.data_loss import loss_rates, yearly_probability
from diskguard.outputs import metric_table as table
from diskguard.outputs.risk import failure_rate, live_mirror
from diskguard.outputs.status import DaemonStatus
from diskguard.policy.snapshot import DiskStatus, VolumeStatus

Labels = tuple[str, ...]
Subjects = Sequence[tuple[Labels, Any]]
Samples = list[tuple[Labels, float]]

# `device` joins with node_exporter's; `id` keeps a disk's history its own when names change.
_DISK_LABELS = ("device", "id")

# Formatting is most of a scrape's cost, and most metrics are as they were the last time.
_last_formatted: dict[str, tuple[Samples, bytes]] = {}
_last_readings: dict[Labels, tuple[SmartReading, list[bytes]]] = {}


def render(status: DaemonStatus) -> bytes:
    """All metrics, in Prometheus's text format."""
    parts = []
    for specs, label_names, subjects in _sections(status):
        for spec in specs:
            samples = _samples(spec, subjects)
            formatted, text = _last_formatted.get(spec.name, ([], b""))
            if samples != formatted:
                text = generate_latest(_Family(spec, label_names, samples))
                _last_formatted[spec.name] = (samples, text)
            parts.append(text)
    return b"".join([*parts, *_readings(status.snapshot.disks)])


def _sections(status: DaemonStatus) -> Iterator[tuple[Sequence[table.Spec], Labels, Subjects]]:
    snapshot = status.snapshot
    yield table.DAEMON, (), [((), status)]
    yield table.SEALS, (), [((), status.seals)] if status.seals else []
    yield table.VOLUME, ("volume", "id"), [((each.name, each.id), each) for each in snapshot.volumes]

    arrays = [((array.device,), array) for array in snapshot.arrays]
    rate_of = {disk.device: failure_rate(disk) for disk in snapshot.disks}
    risks = [
        (labels, yearly_probability(loss_rates(mirror).total))
        for labels, array in arrays
        if (mirror := live_mirror(array, rate_of, status.dry_run))
    ]
    yield table.ARRAY, ("device",), arrays
    yield table.SCRUB, ("device",), [(labels, a.scrub) for labels, a in arrays if a.health != "not_a_mirror"]
    yield table.RISK, ("device",), risks

    disks = [((disk.device, disk.id), disk) for disk in snapshot.disks]
    volumes: dict[str, list[VolumeStatus]] = {}
    for volume in snapshot.volumes:
        for disk_id in volume.disks:
            volumes.setdefault(disk_id, []).append(volume)
    now = snapshot.time + status.poll_age
    ages = [(labels, max(0.0, now - disk.smart.time)) for labels, disk in disks if disk.smart]
    yield table.DISK, _DISK_LABELS, disks
    yield table.DISK_USE, _DISK_LABELS, [(labels, volumes.get(disk.id, ())) for labels, disk in disks]
    yield table.PHYSICAL_DISK, _DISK_LABELS, [(labels, disk) for labels, disk in disks if not disk.virtual]
    yield table.HEALTH, _DISK_LABELS, [(labels, disk) for labels, disk in disks if disk.has_smart]
    yield table.SMART_AGE, _DISK_LABELS, ages


def _readings(disks: Sequence[DiskStatus]) -> Iterator[bytes]:
    """The lines of the SMART metrics.

    A reading has some hundred values and seldom changes, so its lines are kept, and not its samples.
    """
    global _last_readings
    before, known = _last_readings, {}
    for disk in disks:
        if reading := disk.smart:
            labels: Labels = (disk.device, disk.id)
            kept = before.get(labels)
            known[labels] = kept if kept and kept[0] == reading else (reading, _lines(labels, reading))
    _last_readings = known
    for index, spec in enumerate(table.SMART):
        if found := [lines[index] for _, lines in known.values() if lines[index]]:
            yield _heading(spec)
            yield from found


def _lines(labels: Labels, reading: SmartReading) -> list[bytes]:
    families = (
        (spec, _Family(spec, _DISK_LABELS, _samples(spec, [(labels, reading)]))) for spec in table.SMART
    )
    return [generate_latest(family).removeprefix(_heading(spec)) for spec, family in families]


@cache
def _heading(spec: table.Spec) -> bytes:
    text = generate_latest(_Family(spec, (), [(("",) * len(spec.labels), 0)]))
    return b"".join(line for line in text.splitlines(keepends=True) if line.startswith(b"#"))


def _samples(spec: table.Spec, subjects: Subjects) -> Samples:
    read: Callable[[Any], Any] = spec.read
    if spec.labels:
        return [(labels + own, value) for labels, subject in subjects for own, value in read(subject)]
    return [(labels, value) for labels, subject in subjects if (value := read(subject)) is not None]


class _Family(Collector):
    def __init__(self, spec: table.Spec, label_names: Labels, samples: Samples) -> None:
        kind = CounterMetricFamily if spec.name.endswith("_total") else GaugeMetricFamily
        self._metric = kind(f"diskguard_{spec.name}", spec.help, labels=label_names + spec.labels)
        for labels, value in samples:
            self._metric.add_metric([text if text.isascii() else _valid_utf8(text) for text in labels], value)

    def collect(self) -> list[Metric]:
        return [self._metric] if self._metric.samples else []


def _valid_utf8(text: str) -> str:
    """Escapes the bytes in a label that are not UTF-8.

    A drive may give any bytes as its model or serial, and one bad label would fail the whole scrape.
    """
    return text.encode(errors="backslashreplace").decode()
