"""Runs the disk tools under a time limit, and never beside one that is stuck on the same disk."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from diskguard import programs
from diskguard.errors import DiskguardError
from diskguard.facts.topology import Disk

PACKAGES = {"hdparm": "hdparm", "smartctl": "smartmontools", "sg_start": "sg3-utils", "dd": "coreutils"}
SBIN = programs.SBIN

# By disk id. A process that waits on a dead disk ignores SIGKILL, and more of them would only pile up.
_stuck: dict[str, tuple[str, programs.Child]] = {}


class CommandFailed(DiskguardError):
    """A tool is missing, hung or failed."""


class Output(NamedTuple):
    """What a tool printed, and its exit status."""

    status: int
    stdout: str
    stderr: str

    @property
    def complaint(self) -> str:
        """The line most likely to say what went wrong."""
        lines = self.stderr.strip().splitlines() or self.stdout.strip().splitlines()
        return " ".join(lines[-1].split())[:200] if lines else f"exit status {self.status}"


def find_tool(name: str) -> str | None:
    """A program's path. The sbin folders are searched too, as a user's PATH often lacks them."""
    return programs.find(name)


def run(command: Sequence[str], disk: Disk, time_limit: float, stdin: str = "") -> Output:
    """Runs a tool on a disk, and blocks. Different disks may be served from different threads."""
    tool = Path(command[0]).name
    if stuck := _stuck.get(disk.id):
        if stuck[1].poll() is None:
            raise CommandFailed(f"an earlier {stuck[0]} is still stuck on {disk.name}; see the kernel log")
        _stuck.pop(disk.id, None)
    program = find_tool(command[0])
    if program is None:
        raise CommandFailed(f"{tool} is not installed; install {PACKAGES.get(tool, tool)}")
    try:
        done = programs.run([program, *command[1:]], time_limit, stdin)
    except programs.TimedOut as error:
        if error.survivor:
            _stuck[disk.id] = tool, error.survivor
        raise CommandFailed(f"{tool} gave no answer for {disk.name} within {time_limit:g}s") from None
    except programs.ProgramFailed as error:
        raise CommandFailed(str(error)) from None
    return Output(done.returncode, done.stdout, done.stderr)
