"""Turns hd-idle's defaults file into settings, for its Go and its C version. The file is never run."""

import re
import shlex
from collections.abc import Iterator
from typing import NamedTuple

from diskguard.config.review import KERNEL_NAME
from diskguard.config.schema import Config, DiskSettings, Overrides, names_disk
from diskguard.errors import InputError
from diskguard.facts.topology import Disk, Topology
from diskguard.text import quoted

DEFAULT_IDLE = 600

_ASSIGNMENT = re.compile(
    r"""^[ \t]*(?:export[ \t]+)?(?P<name>HD_IDLE_OPTS|START_HD_IDLE)[ \t]*=[ \t]*
    (?:"(?P<double>(?:[^"\\]|\\.)*)"|'(?P<single>[^']*)'|(?P<bare>(?:[^\n\\]|\\.)*))(?P<rest>[^\n]*)""",
    re.MULTILINE | re.DOTALL | re.VERBOSE,
)
_LEFT_OUT = "-"
_TAKE_A_VALUE = ("-a", "-i", "-c", "-p", "-s", "-l", "-t")
_NO_COUNTERPART = {
    "-c": "the command follows from how the disk is attached",
    "-p": "a SAS disk is put in standby (3), and only if you set sas_spin_down: true",
    "-s": "disks are found again whenever they appear",
    "-l": "events go to the journal, and `diskguard wakeups` lists wake-ups",
    "-I": "the real power state is checked every probe_interval",
    "-t": "to stop a disk once, use hdparm -y",
    "-d": "`diskguard status` gives the reason for each disk's state",
}


class Imported(NamedTuple):
    """Another tool's settings in our terms, and what has no counterpart."""

    settings: Overrides
    notes: list[str]


class _Assignment(NamedTuple):
    line: int
    value: str


_UNSET = _Assignment(1, "")


def import_hd_idle(text: str, name: str) -> Imported:
    """Raises InputError. The scope is left to `needs_every_disk`."""
    notes: list[str] = []
    assigned = _assignments(text, name, notes)
    if not assigned:
        raise InputError(f"{name} sets neither HD_IDLE_OPTS nor START_HD_IDLE; give hd-idle's defaults file")
    line, options = assigned.get("HD_IDLE_OPTS", _UNSET)
    try:
        flags = list(_flags(options))
        idle_times = _idle_times(flags, notes)
    except ValueError as error:
        raise InputError(f"{name}, line {line}: {error}") from None
    if ("-h", "") in flags or assigned.get("START_HD_IDLE", _UNSET).value == "false":
        notes.insert(0, "This file keeps hd-idle from starting, so its settings were not in use.")
        if not idle_times:
            return Imported({}, notes)
    return Imported(_settings(idle_times, notes), list(dict.fromkeys(notes)))


def _assignments(text: str, name: str, notes: list[str]) -> dict[str, _Assignment]:
    assigned: dict[str, _Assignment] = {}
    line, position = 1, 0
    for match in _ASSIGNMENT.finditer(text):
        line, position = line + text.count("\n", position, match.start()), match.start()
        bare = re.sub(r"(^|\s)#.*", "", match["bare"] or "")
        if bare.startswith(('"', "'")) or match["rest"].strip(" \t;")[:1] not in ("", "#"):
            raise InputError(
                f"{name}, line {line}: put one pair of quotes around all of {match['name']}'s value"
            )
        if earlier := assigned.get(match["name"]):
            notes.append(
                f"{match['name']} on line {earlier.line} is left out, since line {line} replaces it."
            )
        value = match["double"] or match["single"] or bare
        assigned[match["name"]] = _Assignment(line, value.replace("\\\n", "").replace('\\"', '"').strip())
    return assigned


def _flags(options: str) -> Iterator[tuple[str, str]]:
    if odd := re.search(r"\$\S*|`|[\u2010-\u2015\u2018-\u201f\u2212]", options):
        raise ValueError(f"cannot read {quoted(odd[0])}; write the options out, with plain dashes and quotes")
    try:
        words = iter(shlex.split(options))
    except ValueError:
        raise ValueError("a quote inside HD_IDLE_OPTS is not closed") from None
    for word in words:
        if word[:2] not in _TAKE_A_VALUE:
            yield word, ""
        elif (value := word[2:] or next(words, "")) and not value.startswith("-"):
            yield word[:2], value
        else:
            raise ValueError(f"{word[:2]} needs a value")


def _idle_times(flags: list[tuple[str, str]], notes: list[str]) -> dict[str, int | None]:
    """hd-idle's idle times by disk, with "" for the default."""
    idle_times: dict[str, int | None] = {}
    disk = ""
    for flag, value in flags:
        if flag == "-a":
            disk = _disk_name(value, notes)
            if disk in idle_times and disk != _LEFT_OUT:
                notes.append(f"{disk} is named more than once; its last idle time is used.")
            idle_times.setdefault(disk, None)
        elif flag == "-i":
            if not re.fullmatch(r"[0-9]{1,10}", value):
                raise ValueError(f"-i takes whole seconds, like -i 600, not {quoted(value)}")
            idle_times[disk] = int(value)
        elif flag in _NO_COUNTERPART:
            notes.append(f"{flag} has no counterpart: {_NO_COUNTERPART[flag]}.")
        elif flag != "-h":
            notes.append(f"{quoted(flag)} is not an option of hd-idle, and is left out.")
    idle_times.pop(_LEFT_OUT, None)
    return idle_times


def _disk_name(name: str, notes: list[str]) -> str:
    if not name.isprintable() or (name.isalpha() and not re.fullmatch(r"(s|h|x?v)d[a-z]+", name)):
        raise ValueError(f"-a takes a disk, like sda or /dev/disk/by-id/..., not {quoted(name)}")
    name = f"/dev/{name}" if name.startswith("disk/by-") else name
    if not re.fullmatch(r"/dev/.+|sd[a-z]+\d*", name) or re.match(r"/dev/(mmcblk|nvme|md|sr\d|x?vd)", name):
        notes.append(f"{quoted(name)} is no disk that diskguard could stop, and is left out.")
        return _LEFT_OUT
    name = re.sub(r"-part\d+$", "", name)
    if KERNEL_NAME.fullmatch(name):
        notes.append(
            "Names like sda can change at boot; `diskguard config check` gives each disk's lasting one."
        )
    elif re.search(r"/by-(part)?(uuid|label)/|sd[a-z]+\d+$", name):
        notes.append(f"{name} is a partition or filesystem; replace it with the disk's serial or by-id path.")
    return name


def _settings(idle_times: dict[str, int | None], notes: list[str]) -> Overrides:
    default = idle_times.pop("", None)
    default = DEFAULT_IDLE if default is None else default
    disks = {}
    for disk, seconds in idle_times.items():
        if seconds is None and default != DEFAULT_IDLE:
            notes.append(f"{disk} has no -i, so it gets the default; hd-idle's C version gives it 10m.")
        if seconds is not None:
            disks[disk] = ({"spin_down": True} if seconds and not default else {}) | _timer(seconds)
    if any(0 < (seconds or 0) < DiskSettings().min_idle for seconds in (default, *idle_times.values())):
        notes.append(f"No disk is stopped before min_idle, which is {DiskSettings().min_idle:g}s.")
    notes.append("Without policy: timeout, diskguard learns the wait from each disk's idle gaps.")
    return {"policy": "timeout", **_timer(default), **({"disks": disks} if disks else {})}


def _timer(seconds: int) -> Overrides:
    return {"timeout": float(seconds)} if seconds else {"spin_down": False}


def needs_every_disk(settings: Overrides, topology: Topology) -> bool:
    """Whether imported settings may stop a disk outside a mirror. With no mirror here, they do."""
    if not settings:
        return False
    config = Config(spin_down=settings.get("spin_down", True), disks=settings.get("disks", {}))
    mirrored = {disk for array in topology.mirrors for disk in array.disk_ids}
    others = (disk for disk in topology.disks if disk.has_motor and disk.id not in mirrored)
    return not mirrored or any(config.for_disk(disk, ()).spin_down for disk in others)


def stops_disk(arguments: list[str], disk: Disk) -> bool:
    """Whether an hd-idle that runs with these arguments has a timer for the disk. In doubt, it has."""
    try:
        idle_times = _idle_times(list(_flags(shlex.join(arguments))), [])
    except ValueError:
        return True
    own = [seconds for name, seconds in idle_times.items() if names_disk(name, disk)]
    return any(seconds != 0 for seconds in own or [idle_times.get("")])
