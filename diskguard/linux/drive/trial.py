"""Finds out how a disk really sleeps. It only reads, and goes by evidence that a bridge cannot fake.

A direct read that waits for a spin-up shows that the disk had stopped, and the drive's own count of starts
shows whether it stopped at all.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from diskguard.config.schema import DiskSettings, ProbeName
from diskguard.errors import DiskguardError
from diskguard.facts.activity import Power
from diskguard.facts.diskstats import DiskstatsDiffer
from diskguard.facts.smart import SmartReading
from diskguard.facts.topology import Disk, Topology
from diskguard.linux import sampler, sysfs
from diskguard.linux.drive import power, smart
from diskguard.linux.drive.commands import CommandFailed
from diskguard.linux.evidence.log import KernelLog

Question = Literal["smartctl", "hdparm", "smart_read"]
PROBES: tuple[Literal["smartctl", "hdparm"], ...] = ("smartctl", "hdparm")
TIME_LIMIT = 120.0
COASTING = 5.0  # seconds for the platters to stop
# A disk that a question woke must be at speed before the timed read. Until that time is known:
LONGEST_SPIN_UP = 30.0
SLOW_READ = 1.0  # seconds more than a read of the spinning disk takes


class Cycle(Struct, frozen=True):
    """One stop, what was asked after it, and the read that followed."""

    asked: dict[Question, str]  # and what each answered
    read_seconds: float
    was_asleep: bool  # by that time
    starts: int | None  # the rise in the drive's own count
    errors: int  # in the kernel's log
    complaint: str = ""


class Findings(Struct, kw_only=True):
    """What a trial has found out about a disk. None means that it was not found out."""

    standby_works: bool = False
    probe: ProbeName = "none"  # the one to use
    spin_up_seconds: float | None = None
    kernel_timeout_seconds: int | None = None
    wakes: dict[Question, bool | None] = {}  # whether each question wakes the disk
    truthful: dict[Question, bool] = {}  # whether each probe tells spinning from standby
    wake_errors: int | None = None
    has_smart: bool = True
    cycles: list[Cycle] = []


class Trial:
    """Stops and wakes one disk a few times, to learn how it behaves.

    `before_stop` may refuse a cycle, and `say` hears of the progress.
    """

    def __init__(
        self,
        disk: Disk,
        topology: Topology,
        settings: DiskSettings,
        before_stop: Callable[[], None],
        say: Callable[[str], None],
    ) -> None:
        self._disk, self._topology, self._before_stop, self._say = disk, topology, before_stop, say
        self._settings = replace(settings, probe="smartctl")
        self._differ = DiskstatsDiffer()
        self._found = Findings(wakes=dict.fromkeys(("smartctl", "hdparm", "smart_read")))
        self._quick_read = 0.0
        self._starts: int | None = None
        self._kernel_log: KernelLog | None = None

    def run(self) -> Findings:
        """Takes two or three cycles. Whatever happens, the disk is left spinning."""
        with suppress(OSError):
            self._kernel_log = KernelLog()
        try:
            self._begin()
            awake: dict[Question, str] = {probe: self._ask(probe) for probe in PROBES}
            self._try_questions()
        except BaseException:
            with suppress(CommandFailed):
                power.spin_up(self._disk, TIME_LIMIT)
            raise
        finally:
            if self._kernel_log:
                self._kernel_log.close()
        return self._conclude(awake)

    def _begin(self) -> None:
        self._quick_read = min(self._timed_read() for _ in range(3))
        reading, name = self._reading(), self._disk.name
        if reading and reading.failing:
            raise DiskguardError(f"SMART says that {name} is failing, so it must not be stopped.")
        if reading and reading.self_test_running:
            raise DiskguardError(
                f"{name} is running a self-test, which a stop would cut off. Try again later."
            )
        self._found.has_smart, self._starts = reading is not None, reading.start_stops if reading else None

    def _try_questions(self) -> None:
        """Finds out which questions wake the disk.

        Each cycle settles as much as it can, so that three are enough.
        """
        wakes, first = self._found.wakes, self._cycle("smartctl")
        if not first.was_asleep:
            if not first.errors and self._cycle().was_asleep:
                wakes["smartctl"] = wakes["smart_read"] = True  # which begins with the same check
                wakes["hdparm"] = not self._cycle("hdparm").was_asleep
            return
        wakes["smartctl"] = False
        if first.errors:
            return  # it is not made to fail again
        if first.asked["smartctl"] != Power.STANDBY:
            wakes["hdparm"] = not self._cycle("hdparm").was_asleep
            wakes["smart_read"] = not self._cycle("smart_read").was_asleep
        elif self._cycle("smart_read", "hdparm").was_asleep:
            wakes["smart_read"] = wakes["hdparm"] = False
        else:
            wakes["smart_read"] = not self._cycle("smart_read").was_asleep
            wakes["hdparm"] = None if wakes["smart_read"] else True

    def _cycle(self, *questions: Question) -> Cycle:
        found, complaint = self._found, ""
        self._before_stop()
        self._say(
            f"Cycle {len(found.cycles) + 1}: stop, {''.join(f'ask by {q}, ' for q in questions)}time a read."
        )
        self._differ.feed(sampler.read_lines())
        try:
            power.spin_down(self._disk, replace(self._settings, probe="none"), TIME_LIMIT)
        except CommandFailed as error:
            complaint = str(error)
        time.sleep(COASTING)
        asked = {question: self._ask(question) for question in questions}
        if questions:
            time.sleep(found.spin_up_seconds + 2 if found.spin_up_seconds else LONGEST_SPIN_UP)
        self._require_no_other_io()
        errors = 0
        began = time.monotonic()
        try:
            power.spin_up(self._disk, TIME_LIMIT)
        except CommandFailed as error:
            errors, complaint = 1, str(error)
        seconds = time.monotonic() - began
        reading, before = self._reading(), self._starts
        self._starts = reading.start_stops if reading else None
        starts = None if before is None or self._starts is None else self._starts - before
        errors += self._kernel_log.new_errors()[self._disk.name] if self._kernel_log else 0
        cycle = Cycle(
            asked, round(seconds, 2), seconds > self._quick_read + SLOW_READ, starts, errors, complaint
        )
        found.cycles.append(cycle)
        if cycle.was_asleep:
            found.spin_up_seconds = max(found.spin_up_seconds or 0.0, round(seconds - self._quick_read, 1))
        return cycle

    def _require_no_other_io(self) -> None:
        activity = self._differ.feed(sampler.read_lines())
        if self._disk.name in activity and not sampler.could_be_ours(self._disk, self._topology, activity):
            raise DiskguardError(
                f"something used {self._disk.name} during the trial, so it proves nothing. "
                "Stop what uses the disk, or unmount it, and try again."
            )

    def _ask(self, question: Question) -> str:
        try:
            if question != "smart_read":
                return power.probe(self._disk, replace(self._settings, probe=question), TIME_LIMIT)
            smart.read_smart(self._disk, self._settings, TIME_LIMIT)
        except smart.Asleep:
            return Power.STANDBY
        except CommandFailed:
            return Power.UNKNOWN
        return Power.SPINNING

    def _reading(self) -> SmartReading | None:
        with suppress(CommandFailed):
            return smart.read_smart(self._disk, self._settings, TIME_LIMIT, may_wake=True)
        return None

    def _timed_read(self) -> float:
        began = time.monotonic()
        power.spin_up(self._disk, TIME_LIMIT)
        return time.monotonic() - began

    def _conclude(self, awake: dict[Question, str]) -> Findings:
        found = self._found
        found.standby_works = any(cycle.was_asleep for cycle in found.cycles)
        errors = sum(cycle.errors for cycle in found.cycles)
        found.wake_errors = errors if errors or self._kernel_log else None
        found.kernel_timeout_seconds = (
            sysfs.read_number(sysfs.block(self._disk.name) / "device/timeout") or None
        )
        for probe in PROBES:
            answers = {cycle.asked[probe] for cycle in found.cycles if probe in cycle.asked}
            asleep = answers == {Power.STANDBY} or not found.standby_works
            found.truthful[probe] = awake[probe] == Power.SPINNING and asleep
        usable = [p for p in PROBES if found.truthful[p] and not found.wakes[p]]
        if found.wakes["smart_read"] and "smartctl" in usable:
            usable.remove("smartctl")
        # Unless the probe is none, smartctl's check guards every SMART read, and must let it pass.
        if usable and (awake["smartctl"] == Power.SPINNING or not found.has_smart):
            found.probe = usable[0]
        return found
