"""Collects the kernel's evidence for each poll, and spreads the dearer looks over many."""

from collections import Counter
from collections.abc import Collection, Mapping

from diskguard.facts.diskstats import Counters
from diskguard.facts.evidence import FilesystemFault, FilesystemFaults, LoggedErrors, Timings
from diskguard.facts.topology import Topology
from diskguard.linux import paths, sysfs
from diskguard.linux.evidence.arrays import ArrayWatch
from diskguard.linux.evidence.blame import Blame
from diskguard.linux.evidence.disk_lines import DiskLines, Failed
from diskguard.linux.evidence.filesystems import FilesystemWatch
from diskguard.linux.evidence.log import KernelLog
from diskguard.policy.actions import DiskErrors, Report

# Seconds, a little short of a whole number of polls.
_TIMINGS_EVERY, _COUNTS_EVERY = 14.5, 59.5


class Gatherer:
    """A poll in which the kernel has said nothing costs one read of its log."""

    def __init__(self, counters: Mapping[str, Counters]) -> None:
        self.log_error: str | None = None
        self._counters = counters
        self._boot = sysfs.read(paths.proc() / "sys/kernel/random/boot_id")
        self._disk_lines, self._blame, self._arrays = DiskLines(), Blame(), ArrayWatch()
        self._filesystems = FilesystemWatch(self._boot)
        self._faults: tuple[FilesystemFault, ...] | None = None
        self._topology: Topology | None = None
        self._clock = self._timed_at = self._counted_at = 0.0
        self._used_at = 0.0
        self._log = None
        try:
            self._log = KernelLog(since_boot=True)
        except OSError as error:
            self.log_error = f"cannot read the kernel log ({error.strerror}), so failed requests go unseen"
        self._read_log()

    def gather(self, topology: Topology, elapsed: float, used: bool, ours: Collection[str]) -> list[Report]:
        """This poll's evidence from the kernel.

        `used` is whether any disk did I/O, and `ours` are the UUIDs of the arrays that we are checking.
        """
        self._clock += elapsed
        reports: list[Report] = []
        before, self._topology = self._topology or topology, topology
        is_new = before is not topology or self._faults is None
        if failed := self._read_log():
            # One that fails as it wakes may be gone from the new topology.
            reports += [
                DiskErrors(disk.id, failed[disk.name]) for disk in before.disks if disk.name in failed
            ]
        if is_new:
            self._arrays.follow(topology)
        if self._blame.waiting and (errors := self._blame.settle(topology, self._clock)):
            reports.append(LoggedErrors(self._boot, tuple(errors)))
        reports += self._arrays.checks(ours)
        if is_new or self._filesystems.has_news or self._clock - self._counted_at >= _COUNTS_EVERY:
            self._counted_at = self._clock
            reports += self._counts(topology, ours)
        if used:
            self._used_at = self._clock
        if (seconds := self._clock - self._timed_at) >= _TIMINGS_EVERY:
            if self._clock - self._used_at < 3 * seconds:  # the first idle one shows that a pause began
                reports.append(Timings(seconds, dict(self._counters)))
            self._timed_at = self._clock
        return reports

    def close(self) -> None:
        if self._log:
            self._log.close()

    def _read_log(self) -> Counter[str] | None:
        """Returns the failed requests by kernel name."""
        failed = None
        for position, line in self._log.new_lines() if self._log else ():
            if event := self._disk_lines.read(line):
                self._blame.note(position, event, self._clock)
                if isinstance(event, Failed) and event.is_request:
                    failed = failed or Counter[str]()
                    failed[event.subject] += 1
            else:
                self._filesystems.read(line)
        return failed

    def _counts(self, topology: Topology, ours: Collection[str]) -> list[Report]:
        reports: list[Report] = [*self._arrays.left_counts(ours)]
        if not self._blame.waiting:  # or md's count would come before the lines that explain it
            reports += self._arrays.corrected_reads()
        if (faults := self._filesystems.faults(topology)) != self._faults:
            self._faults = faults
            reports.append(FilesystemFaults(faults))
        return reports
