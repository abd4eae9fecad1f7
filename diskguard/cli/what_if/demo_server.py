"""Serves the page and the metrics of a synthetic server, to try them, a dashboard or alerts with."""

import signal
import tempfile
import time
from collections import defaultdict, deque
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from random import Random

import click
from msgspec.structs import replace

from diskguard import __version__
from diskguard.config.schema import Config, MetricsSettings
from diskguard.daemon.problems import SOURCES
from diskguard.errors import DiskguardError
from diskguard.facts.activity import Activity, Interval
from diskguard.facts.health import verdict
from diskguard.facts.smart import SmartReading
from diskguard.facts.topology import Disk
from diskguard.outputs.history.chronicle import CELL_SECONDS, RecentDay, RecordMaker
from diskguard.outputs.history.records import History, Label, Record, smart_values
from diskguard.outputs.page.api import Past
from diskguard.outputs.server import MetricsServer
from diskguard.outputs.status import DaemonStatus
from diskguard.policy.snapshot import Snapshot
from diskguard.replay import demo_machine as machine
from diskguard.replay.demo import STEP
from diskguard.replay.run import Replay
from diskguard.units import DAY, HOUR

_HEAD_START = 2 * DAY + 20 * HOUR + 1800  # so that there is an evening's use to watch
_POLL = 2


class DemoServer:
    """Stands in for the daemon. It has lived until `now`, and goes on as it is fed."""

    def __init__(self, config: Config, history: History, now: float) -> None:
        self._began = now = now // STEP * STEP
        self._smart: dict[str, SmartReading] = {}
        start = now - _HEAD_START
        self._read_smart(start)
        self._replay = Replay(machine.TOPOLOGY, replace(config, scope="all"), self._smart, keep_actions=False)
        self._replay.controller.memory.scrubs.update(machine.scrubs(start))
        self._intervals, self._tally, self._polls = machine.intervals(start), RecordMaker(), 0
        self._wakeups: defaultdict[str, deque[dict[str, object]]] = defaultdict(lambda: deque(maxlen=50))
        self._history = history
        self.past = Past(RecentDay(), history, lambda disk_id: list(self._wakeups[disk_id]), synthetic=True)
        for disk in (*machine.TOPOLOGY.disks, machine.REMOVED):
            label = Label(disk.id, disk.name, disk.model, disk.serial, disk.size_bytes)
            history.add(label, list(_years_before(disk, start, now, config)))
        for _ in range(_HEAD_START // STEP):
            self.feed(next(self._intervals))
        self.status = self._status()

    def live(self) -> None:
        """Goes on with the synthetic load for ever, at the speed of the clock."""
        for began, ended, activity, _ in self._intervals:
            share = {name: _part(moved, STEP // _POLL) for name, moved in activity.items()}
            for moment in range(int(began), int(ended), _POLL):
                time.sleep(max(0.0, moment + _POLL - time.time()))
                self.feed(Interval(moment, moment + _POLL, share))
                self.status = self._status()

    def feed(self, interval: Interval) -> None:
        observation, self._polls = self._replay.feed(interval), self._polls + 1
        for notice in self._replay.controller.notices:
            if notice.kind == "wake" and (moved := observation.activity.get(str(notice.facts["device"]))):
                process, unit = machine.waker(str(notice.facts["device"]), bool(moved.writes))
                wake = {"time": interval.end, "direction": "write" if moved.writes else "read"}
                self._wakeups[str(notice.facts["disk"])].append({**wake, "process": process, "unit": unit})
        if interval.end % CELL_SECONDS == 0 and interval.end > self._began - DAY - HOUR:
            self.past.timeline.note(self._snapshot())
        if interval.end % HOUR == 0:
            for label, record in self._tally.take(self._snapshot(), self._smart):
                self._history.add(label, [record])
            self._read_smart(min(interval.end, self._began))

    def _read_smart(self, moment: float) -> None:
        self._smart |= {
            disk.id: machine.reading(disk, moment, self._began) for disk in machine.TOPOLOGY.disks
        }

    def _snapshot(self) -> Snapshot:
        snapshot = self._replay.snapshot()
        disks = (
            replace(d, self_test=machine.self_tests(d.id, snapshot.time, self._began)) for d in snapshot.disks
        )
        return replace(snapshot, disks=tuple(disks))

    def _status(self) -> DaemonStatus:
        config = self._replay.controller.config
        return DaemonStatus(
            version=__version__,
            dry_run=False,
            started=self._began - _HEAD_START,
            poll_interval=_POLL,
            poll_age=0.0,
            polls=self._polls,
            price_per_kwh=config.price_per_kwh,
            currency=config.currency,
            errors=dict.fromkeys(SOURCES, 0),
            problems={},
            snapshot=self._snapshot(),
        )


def _part(moved: Activity, parts: int) -> Activity:
    reads, read_bytes, writes, write_bytes = (-(-count // parts) for count in moved[:4])
    return Activity(reads, read_bytes, writes, write_bytes, moved.busy / parts)


def _years_before(disk: Disk, end: float, now: float, config: Config) -> Iterator[Record]:
    """Makes up a disk's history, by the day and for the last month by the hour."""
    rng, profile = Random(disk.id), config.power_profile
    moment = int(now - min(800, machine.AGE_DAYS[disk.id] - 1) * DAY) // DAY * DAY
    end = now - 241 * DAY if disk is machine.REMOVED else end
    while moment < end:
        step = HOUR if moment > end - 28 * DAY else DAY
        sleepy = 0.8 + 0.1 * Random(moment // DAY).uniform(-1, 1) + rng.uniform(-0.03, 0.03)
        asleep, cycles = int(step * sleepy), int(step / DAY * rng.uniform(3, 7) + rng.random())
        energy = profile.joules(step, 0.0, asleep, cycles), profile.joules(step, 0.0, 0.0, 0)
        sums = (asleep, cycles, cycles, *map(int, energy)) if disk.rotational else ()
        reading = machine.reading(disk, moment, now)
        yield replace(Record(moment, step, *sums), health=verdict(reading), **smart_values(reading))  # type: ignore[arg-type]
        moment += step


def serve_demo(config: Config, port: int) -> None:
    """Serves the page of a synthetic server until Ctrl-C."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with tempfile.TemporaryDirectory() as folder:
        history = History(Path(folder) / "history.db", writable=True)  # open, it needs no name
    with closing(history), suppress(KeyboardInterrupt):
        demo = DemoServer(config, history, time.time())
        server = MetricsServer(MetricsSettings(port=port), lambda: demo.status, lambda: demo.past)
        try:
            server.start()
        except OSError as error:
            raise DiskguardError(
                f"cannot use port {port}: {error.strerror}. Choose another with --port."
            ) from None
        with closing(server):
            click.echo(f"A synthetic server is at http://127.0.0.1:{port}/, with its metrics at /metrics.")
            demo.live()
