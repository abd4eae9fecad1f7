"""Turns smartd.conf into settings. The file is never run."""

import re
from collections.abc import Collection
from typing import NamedTuple

from msgspec.structs import asdict

from diskguard.config.controllers import Slot
from diskguard.config.hd_idle import Imported
from diskguard.config.review import KERNEL_NAME
from diskguard.config.schema import Overrides, SelfTestSettings
from diskguard.config.smartd_lines import SCAN, TAKE_A_VALUE, Entry, entries, in_use
from diskguard.config.smartd_schedule import Schedule, import_schedule
from diskguard.config.smartd_warnings import addresses, import_warnings
from diskguard.config.values import MAX_LENGTH
from diskguard.errors import InputError
from diskguard.text import quoted

MOST_ENTRIES = 1000
_MOST_SCHEDULES = 60
_WARNED_OF = ("5", "197", "198")  # attributes whose every rise is a warning here too
_ALWAYS_DONE = ("-a", "-H", "-f", "-l", "-C", "-U", "-m", "exec", "-d", "-s", "-W")
_ATTRIBUTES = "every attribute is exported and kept in the history, and only those that foretell failure warn"
_NO_COUNTERPART = {
    **dict.fromkeys(("-t", "-p", "-u", "-i", "-I", "-r", "-R"), _ATTRIBUTES),
    **dict.fromkeys(("-v", "-P", "-F", "-T"), "smartctl's own drive database is used"),
    **dict.fromkeys(
        ("-o", "-S", "-e"), "diskguard changes no setting of a drive; use a udev rule or hdparm.conf"
    ),
    "-n": "a sleeping disk is never polled, and is woken for a reading only after smart_max_age",
    "-M": "a warning comes once, again if it gets worse, and daily while critical",
    "-c": "see smart_interval",
}


class ControllerDisk(NamedTuple):
    """A disk that smartd reaches with `smartctl -d SLOT.smart_type DEVICE`."""

    device: str
    slot: Slot
    line: int
    settings: Overrides  # what its -s and -W would be in a section under disks


class Smartd(NamedTuple):
    """All that a smartd.conf says."""

    imported: Imported
    lines: list[Entry]  # those that smartd follows
    behind_controllers: list[ControllerDisk]
    undone: list[str]  # what smartd does that the settings do not, each worded to follow "it"


def import_smartd(text: str, name: str) -> Imported:
    """The settings that match a smartd.conf, and notes on the rest. Raises InputError."""
    return read_smartd(text, name).imported


def read_smartd(text: str, name: str, mailers: Collection[str] = ()) -> Smartd:
    """Raises InputError. `mailers` are -M exec scripts that only send the mail, and are left out."""
    importer, found, used = _Importer(), list(entries(text)), in_use(text)
    if not found:
        raise InputError(f"{name} names no device and has no DEVICESCAN; give smartd's config file")
    if len(found) > MOST_ENTRIES:
        raise InputError(f"{name} has more than the limit of {MOST_ENTRIES} devices")
    for entry in used:
        try:
            importer.take(entry)
        except ValueError as error:
            raise InputError(f"{name}, line {entry.line}: {error}") from None
    if len(used) < len(found):
        importer.notes.append(
            f"smartd ignores all after the DEVICESCAN on line {used[-1].line}, and so does this."
        )
    return importer.result(used, mailers)


class _Importer:
    def __init__(self) -> None:
        self.notes: list[str] = []
        self._undone: list[str] = []
        self._top: Overrides = {}
        self._disks: dict[str, Overrides] = {}
        self._behind_controllers: list[ControllerDisk] = []
        self._schedules: dict[str, Schedule] = {}

    def take(self, entry: Entry) -> None:
        device = entry.device
        if device != SCAN and not (device.startswith("/dev/") and device.isprintable() and len(device) < 256):
            raise ValueError(f"expected DEVICESCAN, DEFAULT or a device under /dev, not {quoted(device)}")
        settings = self._directives(entry)
        addresses(entry)  # a bad one is refused here, where its line is known
        if slot := entry.controller_slot:
            self._behind_controllers.append(ControllerDisk(device, slot, entry.line, settings))
            self.notes.append(
                f"Line {entry.line} ({quoted(slot.smart_type)}) is left out: diskguard cannot see the disks "
                "behind a RAID controller, so keep smartd for them."
            )
        elif device == SCAN and entry.types and all(kind.startswith("nvme") for kind in entry.types):
            if settings:
                self.notes.append(f"Line {entry.line} scans only NVMe, so its -s and -W are left out.")
                self._undone.append("has a -s or -W for NVMe drives alone")
        elif device == SCAN:
            self._top = settings
            if entry.types:
                self.notes.append("DEVICESCAN's -d is left out. Set smart_type for a disk that needs it.")
        elif "ignore" in entry.values("-d"):
            self.notes.append("-d ignore became has_smart: false, so such a disk is listed but never asked.")
            self._disks[entry.block_device] = {"has_smart": False}
        else:
            section = self._disks.setdefault(entry.block_device, {})
            kind = entry.types[-1] if entry.types else "ata"
            if kind not in ("ata", "nvme") and section.setdefault("smart_type", kind) != kind:
                self._leave(f"reads {device} in a second way, with -d {kind}")
            section.update(settings)

    def _leave(self, job: str) -> None:
        self._undone.append(job)
        self.notes.append(f"Keep smartd if you need this: it {job}.")

    def _directives(self, entry: Entry) -> Overrides:
        settings: Overrides = {}
        for flag, value in entry.directives:
            if not value and (flag == "exec" or (len(flag) == 2 and flag[1] in TAKE_A_VALUE)):
                raise ValueError(f"{'-M exec' if flag == 'exec' else flag} needs a value")
            if not value.isprintable() or len(value) > MAX_LENGTH:
                raise ValueError(f"the value of {quoted(flag)} is too long, or holds a control character")
            if flag == "-s":
                settings["self_tests"] = self._schedule(value)
            elif flag == "-W":
                settings |= self._temperature(value)
            elif note := _note(flag, value):
                self.notes.append(note)
            if (job := _undone(flag, value)) and "ignore" not in entry.values("-d"):
                self._undone.append(job)
        return settings

    def _temperature(self, value: str) -> Overrides:
        if not re.fullmatch(r"[0-9]{1,3}(,[0-9]{1,3}){0,2}", value):
            raise ValueError(f"-W takes DIFF,INFO,CRIT in degrees, like 4,45,55, not {quoted(value)}")
        difference, logged, critical = (*map(int, value.split(",")), 0, 0)[:3]
        if difference or (logged and critical):
            self.notes.append("Of -W, only the limit that warns carries over; the history has every change.")
        limit = critical or logged
        return {"warn_temperature": min(120, max(20, limit))} if limit else {}

    def _schedule(self, pattern: str) -> Overrides:
        if pattern not in self._schedules:
            if len(self._schedules) == _MOST_SCHEDULES:
                raise ValueError(f"there are more than the limit of {_MOST_SCHEDULES} different -s")
            self._schedules[pattern] = schedule = import_schedule(pattern)
            self.notes += schedule.notes
            if schedule.other_tests:
                self._undone.append("starts conveyance or offline tests (C or O in -s)")
        return dict(self._schedules[pattern].settings)

    def _without_the_scans(self, device: str, own: Overrides) -> Overrides:
        """A disk's section with DEVICESCAN's -s and -W undone: they go to the top, which it would inherit."""
        if own.get("has_smart") is False:
            return own
        section = dict(own)
        if "warn_temperature" in self._top:
            section.setdefault("warn_temperature", None)
        if scanned := self._top.get("self_tests"):
            usual = {key: value for key, value in asdict(SelfTestSettings()).items() if key in scanned}
            if "self_tests" not in own:
                self.notes.append(f"{device} has a line of its own without -s, so it gets no self-tests.")
            section["self_tests"] = usual | own.get("self_tests", {"short": 0.0, "long": 0.0})
        return section

    def result(self, used: list[Entry], mailers: Collection[str]) -> Smartd:
        notify, notes, undone = import_warnings(used, mailers)
        self.notes += notes
        for job in undone:
            self._leave(job)
        sections = ((device, self._without_the_scans(device, own)) for device, own in self._disks.items())
        disks = {device: section for device, section in sections if section}
        if self._schedules:
            self.notes.append(
                "Disks outside md mirrors are tested only with scope: all, which also lets them sleep."
            )
        if any(map(KERNEL_NAME.fullmatch, (*disks, *notify.get("exec_disks", ())))):
            self.notes.append(
                "Names like sda can change at boot; `diskguard config check` gives lasting ones."
            )
        settings = self._top | {name: each for name, each in (("notify", notify), ("disks", disks)) if each}
        imported = Imported(settings, list(dict.fromkeys(self.notes)))
        return Smartd(imported, used, self._behind_controllers, list(dict.fromkeys(self._undone)))


def _note(flag: str, value: str) -> str | None:
    """What to say of a directive that becomes no setting."""
    if flag == "-l" and value.startswith("scterc"):
        return "-l scterc has no counterpart; `diskguard doctor` gives a udev rule for it."
    if flag in ("-C", "-U") and value.removesuffix("+") not in ("197", "198"):
        return (
            "-C and -U have no counterpart: attributes 197 and 198 always count. "
            "`diskguard ack` accepts the ones that a disk has."
        )
    if flag in _NO_COUNTERPART:
        return f"{flag} has no counterpart: {_NO_COUNTERPART[flag]}."
    return None if flag in _ALWAYS_DONE else f"{quoted(flag)} is not a directive of smartd, and is left out."


def _undone(flag: str, value: str) -> str | None:
    """The work that would stop with smartd. A drive keeps -o and -S by itself."""
    attribute = re.split(r"\D", value)[0]
    if flag == "-e":
        return f"changes a setting of the drives at each start (-e {value})"
    if flag == "-l" and value.startswith("scterc"):
        return "sets the drives' error recovery time (-l scterc)"
    warns = (flag in ("-r", "-R") and value.endswith("!")) or (flag in ("-C", "-U") and attribute != "0")
    if warns and attribute not in _WARNED_OF:
        return f"warns of attribute {attribute} ({flag} {value})"
    return (
        None
        if flag in (*_ALWAYS_DONE, *_NO_COUNTERPART)
        else f"is given {quoted(flag)}, which is unknown here"
    )
