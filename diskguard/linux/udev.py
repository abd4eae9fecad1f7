"""udev's view of block devices, from its database and its events. Neither reaches a disk."""

import os
import select
from contextlib import suppress
from pathlib import Path
from typing import Any

import pyudev

from diskguard.linux import paths, sysfs

_WANTED = (
    *("DEVLINKS", "ID_BUS", "ID_PATH", "ID_MODEL", "ID_SERIAL", "ID_SERIAL_SHORT", "ID_WWN"),
    *("ID_WWN_WITH_EXTENSION", "ID_FS_TYPE", "ID_FS_UUID", "ID_FS_LABEL", "ID_PART_ENTRY_TYPE", "MD_UUID"),
    *("ID_PART_TABLE_TYPE", "ID_PART_TABLE_UUID", "ID_PART_ENTRY_UUID", "ID_PART_ENTRY_NAME"),
    *("ID_PART_ENTRY_FLAGS", "ID_PART_ENTRY_SIZE", "ID_FS_UUID_SUB"),
)


def _context() -> Any:
    """udev's context, or None where udev cannot speak for the sysfs that we look at."""
    if paths.sys() != Path("/sys"):
        return None
    try:
        return pyudev.Context()
    except (ImportError, OSError):
        return None


class Database:
    """What udev learned of each device when it last changed."""

    def __init__(self) -> None:
        self._context = _context()

    def block_devices(self) -> list[str]:
        return sysfs.names_in(paths.sys() / "class" / "block")

    def properties(self, name: str) -> dict[str, str]:
        if self._context is None:
            return {}
        try:
            found = pyudev.Devices.from_name(self._context, "block", name).properties
        except pyudev.DeviceNotFoundError:
            return {}
        # A label or serial can hold any bytes.
        values = ((key, found.get(key)) for key in _WANTED)
        return {key: os.fsencode(value).decode(errors="replace") for key, value in values if value}


class Hotplug:
    """udev's events for block devices."""

    def __init__(self) -> None:
        self._monitor: Any = None
        self._waiting = select.poll()
        if (context := _context()) is not None:
            self._monitor = pyudev.Monitor.from_netlink(context)
            self._monitor.filter_by("block")
            self._monitor.start()
            self._waiting.register(self._monitor, select.POLLIN)

    def happened(self) -> bool:
        """Whether a block device came, went or changed since the last call."""
        if not self._waiting.poll(0):
            return False
        with suppress(OSError):  # events were dropped
            while self._monitor.poll(0) is not None:
                pass
        return True
