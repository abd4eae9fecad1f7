"""Runs the disk tools under a time limit that holds even when one cannot be killed."""

import os
import shutil
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from diskguard.errors import DiskguardError
from diskguard.facts.topology import Disk

PACKAGES = {"hdparm": "hdparm", "smartctl": "smartmontools", "sg_start": "sg3-utils", "dd": "coreutils"}
SBIN = ("/usr/local/sbin", "/usr/sbin", "/sbin")
_SECONDS_TO_DIE = 1.0

# By disk id. A process that waits on a dead disk ignores SIGKILL, and more of them would only pile up.
_stuck: dict[str, tuple[str, "subprocess.Popen[bytes]"]] = {}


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
    return shutil.which(name, path=os.pathsep.join((*os.get_exec_path(), *SBIN)))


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
        child = subprocess.Popen(
            [program, *command[1:]],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            env={**os.environ, "LC_ALL": "C"},
        )
    except OSError as error:
        raise CommandFailed(f"cannot start {tool}: {error.strerror}") from None
    try:
        stdout, stderr = child.communicate(stdin.encode(), timeout=time_limit)
    except subprocess.TimeoutExpired:
        if not _killed(child):
            _stuck[disk.id] = tool, child
        raise CommandFailed(f"{tool} gave no answer for {disk.name} within {time_limit:g}s") from None
    return Output(child.returncode, stdout.decode(errors="replace"), stderr.decode(errors="replace"))


def _killed(child: "subprocess.Popen[bytes]") -> bool:
    child.kill()
    for pipe in (child.stdin, child.stdout, child.stderr):
        if pipe:
            with suppress(OSError):
                pipe.close()
    with suppress(subprocess.TimeoutExpired):
        child.wait(_SECONDS_TO_DIE)
    return child.returncode is not None
