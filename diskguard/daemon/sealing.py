"""Sealing as planned work: decides when the child gets a turn, and follows what it and the commands find."""

from contextlib import suppress

from diskguard.daemon.own_files import OwnFiles
from diskguard.daemon.problems import Problems
from diskguard.daemon.seal_checks import CleanCheckKeeper
from diskguard.daemon.seal_child import SealChild
from diskguard.daemon.seal_disks import SealDisks, disk_names
from diskguard.errors import DiskguardError
from diskguard.facts.seals import SealStatus
from diskguard.facts.topology import Topology
from diskguard.policy.controller import Controller
from diskguard.seals import schedule, summary
from diskguard.seals.job import Job
from diskguard.seals.schedule import Need
from diskguard.seals.summary import Progress, Summary
from diskguard.units import DAY, HOUR

# With time in hand, a turn keeps the disks for this long, and then leaves them as long to fall asleep.
TURN = 600.0
_LEAST_REST = 30.0
_MOUNTS_VALID = 300.0


class Sealing:
    """Plans the daemon's sealing, after each step of the controller. In a dry run it only reports."""

    def __init__(self, controller: Controller, own_files: OwnFiles, problems: Problems) -> None:
        self._controller, self._own_files, self._problems = controller, own_files, problems
        self._child = SealChild()
        self._checks: CleanCheckKeeper | None = None
        self._working_on: list[bytes] = []
        self._began = self._rest_until = 0.0
        self._failures = 0
        self._due_since: dict[bytes, float] = {}  # with the disks spinning, and no turn
        self._first_seen: dict[bytes, Progress] = {}  # paths that the summary does not know yet
        self._published: tuple[int, int] | None = None
        self._news = False
        self.status: SealStatus | None = None  # None while sealing is off
        self.reconfigure()

    def reconfigure(self) -> None:
        """Takes in the config's sealed paths, and their stored summary.

        At the start and on a reload, since looking at these files could wake a disk.
        """
        config = self._controller.config
        self._child.stop()
        self._roots, self._summary = summary.roots_of(config.seal), Summary()
        self._names: dict[bytes, frozenset[str]] = {}
        self._names_valid = Topology(), 0.0
        self._rest_until = 0.0
        self._problems.clear("state", "seals")
        if not self._roots:
            self.status = None
            return
        try:
            self._summary = summary.stored(config.state_dir).load(set_aside=False).content or Summary()
            if config.control and not self._checks:
                self._checks = CleanCheckKeeper(self._controller, self._own_files, self._problems)
        except (DiskguardError, OSError) as error:
            self._problems.report("state", f"the seals cannot be read: {error}", "seals")

    def poll(self) -> None:
        if self._working_on and not self._child.runs:
            self._turn_ended()
        if not self._roots:
            return
        config, now = self._controller.config, self._controller.time
        self._follow_summary()
        paths = {root: self._progress(root, now) for root in self._roots}
        if self._checks:
            self._checks.poll(self._summary.newest_seal)
        state = self._plan(paths, now) if config.control else "dry_run"
        old, lost = self.status, self._summary.ledger_lost
        self.status = schedule.status_of(list(paths.values()), lost, config.seal.max_age, state, now)
        self._news = self._news or _faults(old) != _faults(self.status)

    def take_news(self) -> bool:
        """Whether a warning may have come or gone since the last call."""
        news, self._news = self._news, False
        return news

    def close(self, time_limit: float) -> None:
        self._child.close()
        if self._checks:
            self._checks.close(time_limit)

    def _progress(self, root: bytes, now: float) -> Progress:
        return self._summary.paths.get(root) or self._first_seen.setdefault(root, Progress(since=now))

    def _follow_summary(self) -> None:
        store = summary.published()
        with suppress(OSError, DiskguardError):
            stat = store.path.stat()
            if self._published != (stat.st_ino, stat.st_mtime_ns):
                self._published, latest = (stat.st_ino, stat.st_mtime_ns), store.load(set_aside=False).content
                if latest and latest.state_dir == self._controller.config.state_dir:
                    self._summary = latest

    def _plan(self, paths: dict[bytes, Progress], now: float) -> str:
        """Returns the state."""
        controller = self._controller
        if self._working_on:
            for disks in map(self._disks, self._working_on):
                disks.hold()
                if disks.barred or not disks.spin:
                    self._child.stop()
            return "working"
        needs = {
            root: schedule.need(progress, controller.config.seal, now) for root, progress in paths.items()
        }
        self._due_since = {r: self._due_since.get(r, controller.clock) for r, need in needs.items() if need}
        if not self._due_since:
            return "up_to_date"
        if controller.clock >= self._rest_until and (ready := self._ready(needs)):
            self._start(ready, max(needs[root] for root in ready))
            return "working"
        return "waiting"

    def _ready(self, needs: dict[bytes, Need]) -> dict[bytes, SealDisks]:
        """The paths that can have a turn now. Disks are woken for those that cannot wait."""
        ready = {}
        for root, since in self._due_since.items():
            disks = self._disks(root)
            # Disks that are never quiet would otherwise leave new files unsealed until the deadline.
            beside_users = needs[root] is Need.BESIDE_USERS or self._controller.clock - since > DAY
            if not disks.spin:
                self._due_since[root] = self._controller.clock
            if disks.barred:
                continue
            if disks.spin and (disks.quiet or beside_users):
                ready[root] = disks
            elif needs[root] >= Need.WAKE:
                disks.wake()
        return ready

    def _start(self, ready: dict[bytes, SealDisks], need: Need) -> None:
        config = self._controller.config
        self._working_on, self._began = list(ready), self._controller.clock
        for root, disks in ready.items():
            disks.hold()
            del self._due_since[root]
        job = Job(
            state_dir=config.state_dir,
            settings=config.seal,
            roots=self._working_on,
            devices=sorted({name for disks in ready.values() for name in disks.devices}),
            turn=TURN if need is Need.IDLE_TIME else 6 * HOUR,
            beside_users=need is Need.BESIDE_USERS or not all(disks.quiet for disks in ready.values()),
        )
        self._child.start(job)

    def _turn_ended(self) -> None:
        clock, failure = self._controller.clock, self._child.failure
        self._working_on, self._failures = [], self._failures + 1 if failure else 0
        self._problems.follow("state", failure and f"sealing failed: {failure}", "seals")
        # Each try may cost a wake-up, so one that keeps failing is made ever less often.
        retry = min(DAY, TURN * 2.0 ** min(self._failures, 10))
        self._rest_until = clock + (retry if failure else max(_LEAST_REST, min(TURN, clock - self._began)))

    def _disks(self, root: bytes) -> SealDisks:
        controller, (topology, until) = self._controller, self._names_valid
        if topology is not controller.topology or controller.clock >= until:
            self._names, self._names_valid = {}, (controller.topology, controller.clock + _MOUNTS_VALID)
        if root not in self._names:
            self._names[root] = disk_names(root)
        return SealDisks(controller, self._own_files, self._names[root])


def _faults(status: SealStatus | None) -> tuple[int, ...]:
    if status is None:
        return 0, 0, 0, False
    return status.damaged, status.unreadable, status.ledger_lost, status.oldest_age > status.max_age
