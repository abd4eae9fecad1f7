"""Reads SMART from a disk that spins, and starts and ends its self-tests. Every call blocks."""

import re
import sys
import threading
import time

import msgspec
from msgspec.structs import replace

from diskguard.config.schema import DiskSettings
from diskguard.errors import DiskguardError
from diskguard.facts.activity import Power
from diskguard.facts.smart import SelfTest, SelfTestKind, SmartReading
from diskguard.facts.topology import Disk
from diskguard.linux.drive import commands, farm, power, smartctl
from diskguard.linux.drive.commands import CommandFailed, Output
from diskguard.linux.drive.report.self_tests import is_running
from diskguard.linux.drive.report.text import Report
from diskguard.linux.drive.smartctl import NoSmart, Unsupported

__all__ = [
    "AlreadyTesting",
    "Asleep",
    "MaybeAsleep",
    "NoPowerState",
    "NoSmart",
    "Unsupported",
    "abort_self_test",
    "read_smart",
    "read_smart_if_awake",
    "self_test_running",
    "start_self_test",
]

_NO_SMART = re.compile(r"SMART support is:\s+(Unavailable|Disabled)|SMART Disabled|does not support SMART")
_NO_PASSTHROUGH = re.compile(r"Read Device Identity failed: .*(unsupported|Invalid argument).*")
_NO_ATTRIBUTES = re.compile(r"Read SMART Data failed.{0,200}")
_FAILED = re.compile(r"SMART Health Status: +(?!OK)\w|test result: FAILED")
# The last is how smartctl before 7.4 answers any request for an NVMe self-test.
_NO_TESTS = re.compile(
    r"No Self-test supported|Self-tests? (functions )?not supported|NVMe device successfully opened"
)
_TEST_BEGUN = re.compile(r"[Tt]est(ing)? has begun")
_TEST_ENDED = re.compile(r"Self-test(ing)? aborted!|Self Test returned without error")
# A whole shelf falls due at once. Each parser is a Python process, with its own memory and time limit.
_PARSERS = threading.BoundedSemaphore(2)


class Asleep(DiskguardError):
    """The disk is in standby, and was left there."""


class MaybeAsleep(Asleep):
    """The disk may be in standby, and was left alone."""


class NoPowerState(MaybeAsleep):
    """The disk was asked whether it spins, and gave no usable answer."""


class AlreadyTesting(CommandFailed):
    """A self-test is running, and was left to run."""


def read_smart(disk: Disk, settings: DiskSettings, time_limit: float, may_wake: bool = False) -> SmartReading:
    """Raises Asleep rather than wake the disk, unless it may."""
    options = ["--all", "-l", "scterc", "-g", "apm", *([] if disk.rotational else ["-l", "ssd"])]
    if disk.rotational and smartctl.is_scsi(disk, settings):
        options += ["-l", "background"]
    report = _ask(disk, settings, options, time_limit, may_wake)
    if report.status < 0:  # what it had printed by then may look sound
        raise CommandFailed(f"smartctl was ended by signal {-report.status} while it read {disk.name}")
    # pySMART is large, so it lives in a child. -B keeps that from writing to disk.
    parser = [sys.executable, "-B", "-P", "-m", "diskguard.linux.drive.smart_report"]
    parser += [str(time.time()), str(report.status)]
    with _PARSERS:
        parsed = commands.run(parser, disk, time_limit, stdin=report.stdout)
    if parsed.status:
        raise CommandFailed(f"cannot make sense of {disk.name}'s SMART report: {parsed.complaint}")
    reading = msgspec.json.decode(parsed.stdout, type=SmartReading)
    if reading.passed is None and not (reading.failing or reading.attributes or reading.temperature):
        failure = NoSmart if disk.virtual else CommandFailed
        raise failure(f"smartctl gave no SMART data for {disk.name}: {report.complaint}")
    # A verdict alone would make the bad sectors of the last reading look mended.
    if (lost := _NO_ATTRIBUTES.search(report.stdout)) and not reading.failing:
        raise CommandFailed(f"{disk.name} gave no SMART attributes: {lost[0]}")
    if not disk.rotational:
        return replace(reading, solid_state=True, shingled=False)
    return farm.with_farm_log(reading, report.stdout, disk, settings, time_limit)


def read_smart_if_awake(disk: Disk, settings: DiskSettings, time_limit: float) -> SmartReading:
    """Reads SMART only if the disk is known to spin.

    For a command that runs without the daemon, and so cannot know when the disk was last used.
    """
    if disk.rotational and not disk.virtual:
        smartctl.device_type(disk, settings)
        if disk.transport == "usb" or settings.probe == "none":
            raise MaybeAsleep(
                "even a power check might wake it; start the daemon, "
                "which reads SMART while the disk is in use"
            )
        state = power.probe(disk, settings, time_limit)
        if state is Power.STANDBY:
            raise Asleep("it is asleep")
        if state is not Power.SPINNING:
            raise NoPowerState("it may be asleep")
    return read_smart(disk, settings, time_limit)


def self_test_running(disk: Disk, settings: DiskSettings, time_limit: float, may_wake: bool = False) -> bool:
    """A self-test causes no I/O that the kernel counts, and a spin-down would abort it."""
    try:
        ata = smartctl.device_type(disk, settings).startswith(("sat", "ata", "usb"))
        options = ["-i", "-c", *([] if ata else ["-l", "selftest"])]
        report = _ask(disk, settings, options, time_limit, may_wake)
    except Unsupported:
        return False
    if (running := is_running(Report(report.stdout))) is not None:
        return running
    if disk.transport == "nvme" and not report.status:  # smartctl before 7.4 knows no NVMe self-tests
        return False
    raise CommandFailed(f"cannot tell whether {disk.name} runs a self-test: {report.complaint}")


def start_self_test(disk: Disk, settings: DiskSettings, time_limit: float, test: SelfTest) -> None:
    """Wakes the disk. Raises AlreadyTesting if one runs, and Unsupported if it has no such test."""
    options = _test_options(test)
    running = AlreadyTesting(f"{disk.name} is already running a self-test")
    if self_test_running(disk, settings, time_limit, may_wake=True):
        raise running
    output = _ask(disk, settings, options, time_limit, may_wake=True)
    if "without aborting current test" in output.stdout:
        raise running
    if _TEST_BEGUN.search(output.stdout):
        return
    if _NO_TESTS.search(output.stdout) or "unsupported" in output.complaint:
        remedy = "; NVMe self-tests need smartctl 7.4" if "NVMe device" in output.stdout else ""
        raise Unsupported(f"{disk.name} cannot run a {test.kind} self-test{remedy}")
    raise CommandFailed(f"{disk.name} did not start a {test.kind} self-test: {output.complaint}")


def abort_self_test(disk: Disk, settings: DiskSettings, time_limit: float) -> None:
    """Ends the running self-test, if there is one. A sleeping disk has none, and stays asleep."""
    try:
        if not self_test_running(disk, settings, time_limit):
            return
        output = _ask(disk, settings, ["-X"], time_limit)
    except Asleep:
        return
    if not _TEST_ENDED.search(output.stdout):
        raise CommandFailed(f"{disk.name} did not end its self-test: {output.complaint}")


def _test_options(test: SelfTest) -> list[str]:
    if test.kind in (SelfTestKind.SHORT, SelfTestKind.LONG):
        return ["-t", test.kind.value]
    if test.kind is SelfTestKind.SELECTIVE and 0 <= test.first < test.end:
        # A drive remembers another tool's wish to scan the rest of the disk afterwards.
        return ["-t", f"select,{test.first}-{test.end - 1}", "-t", "afterselect,off"]
    raise CommandFailed(f"{test} is not a self-test that can be started")


def _ask(
    disk: Disk, settings: DiskSettings, options: list[str], time_limit: float, may_wake: bool = False
) -> Output:
    # A solid-state disk has nothing to spin up, and some always answer "standby".
    may_wake = may_wake or not disk.rotational
    if not may_wake and smartctl.runtime_suspended(disk):
        raise Asleep(f"{disk.name} is suspended")
    could_start_it = not may_wake and smartctl.is_scsi(disk, settings) and smartctl.restarts_when_asked(disk)
    if could_start_it and settings.probe != "none" and smartctl.is_stopped(disk, settings, time_limit):
        raise Asleep(f"{disk.name} is stopped")
    output = smartctl.call(disk, settings, options, time_limit, may_wake)
    if smartctl.NOT_READY in output.stdout:
        if may_wake:
            raise CommandFailed(f"{disk.name} is stopped or not ready; `sg_start /dev/{disk.name}` starts it")
        raise Asleep(f"{disk.name} is stopped")
    mode = smartctl.power_mode(output)
    if mode.startswith("STANDBY"):
        raise Asleep(f"{disk.name} is in standby")
    if disk.virtual and (mode or _NO_SMART.search(output.stdout) or _NO_PASSTHROUGH.search(output.stdout)):
        raise NoSmart(f"{disk.name} is a virtual disk, so it has no SMART")
    if mode:
        raise CommandFailed(
            f"{disk.name} fails the power check; if its enclosure is the cause, set probe: none or smart_type"
        )
    # With SMART off, a SAS disk can still run a self-test or own up to a failure.
    absent = _NO_SMART.search(output.stdout)
    if absent and not _FAILED.search(output.stdout) and not is_running(Report(output.stdout)):
        if "Disabled" in absent[0]:
            raise Unsupported(f"SMART is off on {disk.name}; turn it on with smartctl -s on /dev/{disk.name}")
        raise Unsupported(f"{disk.name} does not support SMART")
    if _NO_PASSTHROUGH.search(output.stdout):
        raise Unsupported(f"{disk.name}'s enclosure or controller does not pass SMART on; try smart_type")
    return output
