"""A step, as a person types it and as the script runs it."""

import shlex
from typing import NamedTuple

from diskguard.facts.topology import Disk
from diskguard.replace.fstab import Line
from diskguard.replace.layout import Layout, Part, read_layout, table_id
from diskguard.replace.system import System, by_id
from diskguard.replace.vacancy import Vacancy


class Action(NamedTuple):
    """One line of a step. Either side may be empty. Functions in the script's are from checks.sh."""

    typed: str
    scripted: str


class Task(NamedTuple):
    """A step of the work. One without actions is done with the hands."""

    title: str
    actions: list[Action]
    done: bool = False


def words(*arguments: object) -> str:
    """A command line. Every argument is quoted, since many come from a disk."""
    return shlex.join(map(str, arguments))


def run(command: str, unless: str = "") -> Action:
    """A command that the script skips if `unless` succeeds."""
    return Action(command, f"{unless} ||\n    {command}" if unless else command)


def check(*arguments: object) -> Action:
    """A call that only the script makes, and that stops it if a premise does not hold."""
    return Action("", words(*arguments))


def part_path(disk: Disk, number: int) -> str:
    """A partition's path in /dev/disk/by-id. Number 0 is the whole disk."""
    return f"{by_id(disk)}-part{number}" if number else by_id(disk)


class Handover:
    """The old disk's place and the new disk, side by side."""

    def __init__(self, system: System, vacancy: Vacancy, new: Disk) -> None:
        self.system, self.vacancy, self.new = system, vacancy, new
        self.layout: Layout = vacancy.layout
        self.present: Layout = read_layout(system, new)

    @property
    def has_our_table(self) -> bool:
        found = self.system.recorded(self.new.name, "ID_PART_TABLE_UUID")
        return bool(self.layout.table) and found == table_id(self.new, self.layout.table)

    @property
    def is_partitioned(self) -> bool:
        """True if the steps made its table, or if it serves these arrays already, as a hot spare does."""
        return self.has_our_table or any(self.has_joined(part) for part in self.layout.parts if part.number)

    def successor(self, part: Part) -> str:
        """The kernel name of the part's counterpart on the new disk, or "" if there is none yet."""
        found = self.present.part(part.number)
        return found.name if found else ""

    def has_joined(self, part: Part) -> bool:
        held = self.system.membership(self.successor(part))
        return held is not None and held[0] == part.array

    def new_path(self, part: Part) -> str:
        return part_path(self.new, part.number)

    def old_path(self, part: Part) -> str:
        """The path of this part on the old disk. Empty if that is gone, or shows no partitions."""
        return part_path(self.layout.disk, part.number) if self.vacancy.is_own_layout else ""

    def fstab_line(self, part: Part, kind: str) -> Line | None:
        """The line for the old disk's swap or EFI partition, also after it was pointed at the new one."""
        system = self.system
        own = system.fstab_line(part.name) if self.vacancy.is_own_layout else None
        if line := own or system.fstab_line(self.successor(part)):
            return line
        if self.vacancy.is_own_layout:
            return None
        orphans = [
            line
            for line in system.fstab
            if line.type == kind
            and not line.devices(system.devices)
            and not line.source.startswith(("/dev/mapper/", "/dev/zram", "/dev/md"))
            and (kind == "swap" or line.folder.startswith(("/boot", "/efi")))
        ]
        waiting = [p for p in self.layout.used_for(part.use) if not system.fstab_line(self.successor(p))]
        return dict(zip(waiting, orphans, strict=False)).get(part)
