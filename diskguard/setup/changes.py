"""Makes setup's changes to files and units, each on record before it is made, and undoes them."""

import os
import stat
import time
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import NamedTuple

from msgspec import Struct

from diskguard import programs
from diskguard.doctor.firmware import timeout_file
from diskguard.errors import DiskguardError
from diskguard.facts.topology import Disk
from diskguard.linux import paths, sysfs
from diskguard.linux.store import Store, replace_file
from diskguard.linux.topology import discover

VERSION = 1
SERVICE = "diskguard.service"
_STARTS = 4  # systemd allows five in ten seconds
_SETTLING = 0.5
SYSTEMCTL_TIME_LIMIT = 300.0  # outlasts systemd's own limits for a stop and a start


class FileChange(NamedTuple):
    """A change to one file. `before` is for showing; the record keeps the file's very bytes."""

    path: Path
    before: str
    after: str
    secret: bool = False


class UnitBefore(Struct, frozen=True):
    """How a unit stood."""

    enabled: bool
    active: bool


class FileBefore(Struct):
    """What a file held, or None if there was none, and what setup last wrote there."""

    content: bytes | None
    mode: int
    written: bytes


class Record(Struct):
    """How things stood before the first run of setup that changed them."""

    files: dict[str, FileBefore] = {}
    units: dict[str, UnitBefore] = {}
    timeouts: dict[str, int] = {}  # the kernel's command timeout in seconds, by disk id


def systemctl(*arguments: str) -> programs.Finished:
    """Runs systemctl. Where there is none, every call fails; one that hangs raises DiskguardError."""
    try:
        return programs.run(["systemctl", *arguments], SYSTEMCTL_TIME_LIMIT)
    except programs.TimedOut as error:  # no answer must not pass for "not running"
        raise DiskguardError(f"{error}, for `systemctl {' '.join(arguments)}`") from None
    except programs.ProgramFailed as error:
        return programs.Finished(arguments, 127, "", str(error))


def unit_state(unit: str) -> UnitBefore:
    """Whether a unit is enabled and whether it runs, which is all that undoing must put back."""
    enabled = systemctl("is-enabled", unit).stdout.split()[-1:] == ["enabled"]
    return UnitBefore(enabled, systemctl("is-active", "--quiet", unit).returncode == 0)


def off_switch(unit: str) -> tuple[str, ...]:
    """An upgrade of mdadm enables its timers again, so those are masked."""
    return "mask" if unit.endswith(".timer") else "disable", "--now", unit


def _must(*arguments: str) -> None:
    done = systemctl(*arguments)
    if done.returncode:
        raise DiskguardError(f"`systemctl {' '.join(arguments)}` failed: {' '.join(done.stderr.split())}")


def _write(path: Path, content: bytes, mode: int) -> None:
    target = path.resolve()  # a link stays a link
    owner = target.stat() if target.exists() else None
    replace_file(target, content, durable=True)
    if owner:
        os.chown(target, owner.st_uid, owner.st_gid)
    target.chmod(mode)


class Changes:
    """Makes setup's changes, records them, and undoes them.

    The record is in one place whatever state_dir says, so that the package's removal finds it.
    """

    def __init__(self) -> None:
        self._store = Store(
            paths.etc().parent / "var/lib/diskguard/setup.json", Record, VERSION, durable=True
        )
        content, damage = self._store.load(set_aside=False)
        if damage and content is None:
            raise DiskguardError(f"{damage}. Move it away to go on; what it recorded must be undone by hand.")
        self.record = content or Record()

    def write(self, change: FileChange) -> None:
        path, content = change.path, change.after.encode()
        old = path.read_bytes() if path.exists() else None
        mode = stat.S_IMODE(path.stat().st_mode) if old is not None else 0o644
        before = self.record.files.setdefault(str(path), FileBefore(old, mode, content))
        # An edit of the operator's between two runs must still count as one.
        if old in (before.written, before.content):
            before.written = content
        self._save()
        _write(path, content, 0o600 if change.secret else mode)

    def set_timeout(self, disk: Disk, seconds: int) -> None:
        self.record.timeouts.setdefault(disk.id, sysfs.read_number(timeout_file(disk)))
        self._save()
        timeout_file(disk).write_text(str(seconds))

    def switch_off(self, unit: str) -> None:
        self._remember(unit)
        _must(*off_switch(unit))

    def start_service(self) -> None:
        self._remember(SERVICE)
        _must("enable", SERVICE)
        _must("restart", SERVICE)

    def _remember(self, unit: str) -> None:
        self.record.units.setdefault(unit, unit_state(unit))
        self._save()

    def _save(self) -> None:
        self._store.write(self._store.encode(self.record))

    def undo(self) -> Iterator[str]:
        """Says what it does. One failure must not leave the other tools off, and it can be run again."""
        failures = []
        for name, before in self.record.files.items():
            try:
                yield from _restore(Path(name), before)
            except OSError as error:
                failures.append(f"{name} cannot be put back: {error.strerror}")
        for disk in discover().disks if self.record.timeouts else ():
            if seconds := self.record.timeouts.get(disk.id):
                try:
                    timeout_file(disk).write_text(str(seconds))
                    yield f"The kernel waits {seconds} s for {disk.name} again."
                except OSError as error:
                    failures.append(f"the timeout of {disk.name} cannot be put back: {error.strerror}")
        # The service first, so that two tools never stop the same disks.
        for unit, was in sorted(self.record.units.items(), key=lambda item: item[0] != SERVICE):
            try:
                if unit == SERVICE:
                    _put_service_back(was)
                else:
                    yield _switch_on(unit, was)
            except DiskguardError as error:
                failures.append(str(error).removesuffix("."))
        if failures:
            raise DiskguardError(f"{'; '.join(failures)}. Mend that, and run `diskguard setup --undo` again.")
        for path in self._store.path.parent.glob(f"{self._store.path.name}*"):
            path.unlink()


def _put_service_back(was: UnitBefore) -> None:
    _must("try-restart" if was.active else "stop", SERVICE)
    if not was.enabled:
        _must("disable", SERVICE)


def _switch_on(unit: str, was: UnitBefore) -> str:
    if systemctl("cat", unit).returncode and "masked" not in systemctl("is-enabled", unit).stdout:
        return f"{unit} is no longer installed, so it cannot take its job back."
    if off_switch(unit)[0] == "mask":
        _must("unmask", unit)
    elif was.enabled:
        _must("enable", unit)
    if was.active and not _start(unit):
        return f"{unit} does not start; see `systemctl status {unit}`."
    return f"Turned {unit} back on."


def _start(unit: str) -> bool:
    """Starts a unit, and tries again until it stays up.

    Debian's hd-idle forks twice, and systemd now and then takes the first child's exit for its end.
    """
    for _ in range(_STARTS):
        if systemctl("start", unit).returncode:
            return False
        time.sleep(_SETTLING)
        if unit_state(unit).active:
            return True
    return False


def _restore(path: Path, before: FileBefore) -> Iterator[str]:
    present = path.read_bytes() if path.exists() else None
    if present is not None and present not in (before.written, before.content):
        names = (path.with_name(f"{path.name}.before-undo{f'-{n}' * (n > 1)}") for n in count(1))
        kept = next(name for name in names if not name.exists() or name.read_bytes() == present)
        _write(kept, present, stat.S_IMODE(path.stat().st_mode))
        yield f"You have edited {path} since; that version is kept as {kept}."
    if before.content is None:
        path.unlink(missing_ok=True)
        yield f"Removed {path}."
    elif (present, present is not None and stat.S_IMODE(path.stat().st_mode)) != (
        before.content,
        before.mode,
    ):
        _write(path, before.content, before.mode)
        yield f"Restored {path}."
