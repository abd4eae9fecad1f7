"""Other programs that stop, wake or scrub the same disks."""

import re
import shlex
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from diskguard.config.hd_idle import stops_disk
from diskguard.doctor.arrays import is_scrubbed
from diskguard.doctor.findings import Finding, found
from diskguard.doctor.machine import Machine, files_in_etc, is_enabled, lines_if_readable
from diskguard.facts.topology import Disk
from diskguard.linux.paths import etc

_SCRUB_TIMERS = ("mdcheck_start.timer", "mdcheck_continue.timer", "raid-check.timer")
# Each program that a cron job may run, and the file and line that switch its scheduled runs off.
_SWITCHES = {
    "checkarray": ("default/mdadm", "AUTOCHECK=false"),
    "raid-check": ("sysconfig/raid-check", "ENABLED=no"),
}
_SCRUB_COMMAND = re.compile(
    r"\b(checkarray|raid-check|mdcheck)\b(?!.*--(status|cancel))|\bcheck\b.*sync_action|--action[= ]check"
)
_CRON_FILES = (
    "crontab",
    "cron.d/*",
    "cron.daily/*",
    "cron.weekly/*",
    "cron.monthly/*",
    "../var/spool/cron/crontabs/root",
)
_TIMER_FILES = (
    "hdparm.conf",
    "default/hdparm",
    "udisks2/*.conf",
    "udev/rules.d/*.rules",
    "smartmontools/hdparm.d/*",
    "hdparm.d/*",
    "rc.local",
    "systemd/system/*.service",
    "tlp.conf",
    "tlp.d/*.conf",
    *_CRON_FILES,
)
_SETS_A_TIMER = re.compile(
    r"(spindown_time|StandbyTimeout|SPINDOWN_TIMEOUT_ON_AC)\s*=\W*0*[1-9]"
    r"|hdparm.*[\s\"']-q?S\s*0*[1-9]"
    r"|smartctl.*(-s|--set)[= ]?standby,0*[1-9]"
    r"|sdparm.*\b(SCT|SZCT)=0*[1-9]"
)


class CronJob(NamedTuple):
    """A line that checks arrays."""

    program: str
    file: Path
    line: int
    switch: tuple[Path, str] | None  # the file, and the line in it, that would switch it off


def check(machine: Machine) -> Iterator[Finding]:
    """Finds other spin-down timers and scrub schedules, where diskguard does that job too."""
    if machine.sleepers:
        yield from _hd_idle(machine)
        yield from _udisks(machine)
        yield from _standby_timers()
    if any(is_scrubbed(machine.config, array) for array in machine.topology.arrays):
        yield from _scrubbers(machine)


def stopped_by_hd_idle(machine: Machine, disks: Iterable[Disk]) -> list[Disk]:
    """The disks that any running hd-idle would stop."""
    runs = machine.runs("hd-idle").values()
    return [disk for disk in disks if any(stops_disk(arguments, disk) for arguments in runs)]


def _hd_idle(machine: Machine) -> Iterator[Finding]:
    if disks := stopped_by_hd_idle(machine, machine.sleepers):
        yield found(
            "hd_idle_running",
            "hd-idle",
            f"hd-idle is running, with a timer for {', '.join(disk.name for disk in disks)}.",
            machine.once_in_control("give it -a DISK -i 0 for each, or take over its settings and stop it:"),
            "diskguard config import-hd-idle",
            "systemctl disable --now hd-idle",
        )


def _udisks(machine: Machine) -> Iterator[Finding]:
    if "udisksd" in machine.processes:
        fix = "Unless a desktop or Cockpit needs it, stop it:"
        yield found("udisks_polls", "udisks", "udisksd is running.", fix, "systemctl mask --now udisks2")


def _standby_timers() -> Iterator[Finding]:
    """Finds the config lines that set a drive's own standby timer.

    A drive cannot be asked for its timer, so this looks at what sets it.
    """
    for path in files_in_etc(*_TIMER_FILES):
        for number, line in lines_if_readable(path):
            # hdparm's own files hold its options without its name.
            if _SETS_A_TIMER.search(f"hdparm {line}" if "hdparm" in path.name else line):
                yield found(
                    "firmware_timer",
                    str(path),
                    f"Line {number} sets a standby timer in a drive.",
                    "If that reaches a disk that diskguard stops, remove the line and clear the timer:",
                    "hdparm -S 0 /dev/DISK",
                )


def scrub_timers() -> list[str]:
    """The enabled timers of other scrubbers."""
    return list(filter(is_enabled, _SCRUB_TIMERS))


def scrub_cron_jobs() -> Iterator[CronJob]:
    """The cron jobs of other scrubbers that are not switched off."""
    for path in files_in_etc(*_CRON_FILES):
        for number, line in lines_if_readable(path):
            if not (match := _SCRUB_COMMAND.search(line)):
                continue
            program, switch = match[1] or "cron", None
            if program == "raid-check" or (program == "checkarray" and "--cron" in line):
                file, off = _SWITCHES[program]
                variable, switch = off.partition("=")[0], (etc() / file, off)
                values = [
                    text for _, text in lines_if_readable(etc() / file) if text.startswith(f"{variable}=")
                ]
                if values and not re.search(r"=\W*(true|yes|y|1)\b", values[-1], re.IGNORECASE):
                    continue
                switch = switch if values else None
            yield CronJob(program, path, number, switch)


def _scrubbers(machine: Machine) -> Iterator[Finding]:
    if timers := scrub_timers():
        yield found(
            "other_scrubber",
            "raid-check" if timers == ["raid-check.timer"] else "mdcheck",
            f"Enabled: {', '.join(timers)}.",
            _stop_scrubber(machine),
            f"systemctl mask --now {' '.join(timers)}",
        )
    for job in scrub_cron_jobs() if machine.processes.keys() & {"cron", "crond"} else ():
        edit = f"sed -i '{job.line}s/^/#/' {shlex.quote(str(job.file))}"
        if job.switch:
            edit = f"sed -i 's/^{job.switch[1].partition('=')[0]}=.*/{job.switch[1]}/' {job.switch[0]}"
        problem = f"Line {job.line} of {job.file} starts a check."
        yield found("other_scrubber", job.program, problem, _stop_scrubber(machine), edit)


def left_to_others(machine: Machine) -> list[str]:
    """The arrays that could be scrubbed, but not by diskguard."""
    checkable = (array for array in machine.topology.arrays if array.is_redundant)
    return [array.name for array in checkable if not is_scrubbed(machine.config, array)]


def _stop_scrubber(machine: Machine) -> str:
    if others := left_to_others(machine):
        return f"Keep it while diskguard does not scrub {', '.join(others)}. To stop it for all arrays:"
    return machine.once_in_control("stop it:")
