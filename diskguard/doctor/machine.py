"""What the checks look at."""

import re
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import psutil

from diskguard.config.schema import Config, DiskSettings
from diskguard.facts.topology import Disk, Topology
from diskguard.linux import paths, sysfs
from diskguard.policy.scope import takes_disk
from diskguard.policy.snapshot import DiskStatus

_CAP_SYS_RAWIO, _CAP_SYS_ADMIN = 17, 21
_MOST_READ = 2**20  # characters of another program's file


def setting_lines(path: Path) -> list[tuple[int, str]]:
    """Another program's config without comments, with continued lines joined. Raises OSError."""
    lines: list[tuple[int, str]] = []
    continued = False
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        content = file.read(_MOST_READ)
    for number, line in enumerate(content.splitlines(), start=1):
        text = line.partition("#")[0].strip()
        words = text.removesuffix("\\")
        if continued:
            lines[-1] = lines[-1][0], f"{lines[-1][1]} {words}"
        elif text:
            lines.append((number, words))
        continued = text.endswith("\\")
    return lines


def lines_if_readable(path: Path) -> list[tuple[int, str]]:
    """A file's settings with their line numbers, or nothing if it is missing or forbidden."""
    with suppress(OSError):
        return setting_lines(path) if path.is_file() else []
    return []


def files_in_etc(*patterns: str) -> list[Path]:
    """The files in /etc that match, without what package managers and editors leave behind."""
    found = (path for pattern in patterns for path in sorted(paths.etc().glob(pattern)))
    return [path for path in found if not re.search(r"(\.(dpkg-\w+|bak|orig|disabled|rpm\w+)|~)$", path.name)]


def is_enabled(unit: str) -> bool:
    """True if a unit is enabled. It goes by systemd's links, and so needs no running systemd."""
    units = paths.etc() / "systemd" / "system"
    wanted = any(unit == link.name for link in units.glob("*.wants/*"))
    return wanted and (units / unit).resolve() != Path("/dev/null")


class Machine:
    """This machine, as far as it can be seen without waking a disk."""

    def __init__(self, config: Config, topology: Topology, daemon: Mapping[str, DiskStatus] | None) -> None:
        """`daemon` is its view of each disk by id, or None if it is certainly not running."""
        self.config, self.topology, self.daemon = config, topology, daemon
        psutil.PROCFS_PATH = str(paths.proc())

    def settings(self, disk: Disk) -> DiskSettings:
        return self.config.for_disk(disk, self.topology.arrays)

    @cached_property
    def disks(self) -> list[Disk]:
        """The disks in scope."""
        return [d for d in self.topology.disks if takes_disk(self.config.scope, d.id, self.topology.arrays)]

    @cached_property
    def sleepers(self) -> list[Disk]:
        """The disks that the operator wants to sleep."""
        return [disk for disk in self.disks if disk.has_motor and self.settings(disk).spin_down]

    @cached_property
    def privileged(self) -> bool:
        status = sysfs.read(paths.proc() / "self" / "status")
        held = int(status.partition("CapEff:")[2].partition("\n")[0].strip() or "0", 16)
        return all(held >> capability & 1 for capability in (_CAP_SYS_RAWIO, _CAP_SYS_ADMIN))

    @cached_property
    def processes(self) -> dict[str, int]:
        """One PID for each name."""
        return {name: pid for pid, name in self._names.items()}

    @cached_property
    def _names(self) -> dict[int, str]:
        # Not Process.name(), which reads the memory of long-named processes and so could wake a swap disk.
        return {pid: sysfs.read(paths.proc() / str(pid) / "comm") for pid in self._pids()}

    def runs(self, program: str) -> dict[int, list[str]]:
        """The arguments of every process of this name, by PID."""
        found: dict[int, list[str]] = {pid: [] for pid, name in self._names.items() if name == program}
        for pid in found:
            with suppress(psutil.Error, OSError):
                found[pid] = psutil.Process(pid).cmdline()[1:]
        return found

    def arguments(self, program: str) -> list[str]:
        return self.runs(program).get(self.processes.get(program, 0), [])

    def once_in_control(self, step: str) -> str:
        """A dry run neither scrubs nor stops disks, so what does that today must stay until then."""
        return (
            f"{step[0].upper()}{step[1:]}" if self.config.control else f"Once you set control: true, {step}"
        )

    def _pids(self) -> list[int]:
        with suppress(OSError, IndexError):
            return psutil.pids()
        return []
