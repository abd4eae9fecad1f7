"""The lines of /etc/fstab that name a local block device."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from diskguard.linux import paths
from diskguard.linux.volumes.devices import Device
from diskguard.linux.volumes.mounted import device_at, unescaped

MOST_READ = 2**20  # bytes
_TAGS = {
    "UUID": "ID_FS_UUID",
    "LABEL": "ID_FS_LABEL",
    "PARTUUID": "ID_PART_ENTRY_UUID",
    "PARTLABEL": "ID_PART_ENTRY_NAME",
}


class Line(NamedTuple):
    """One filesystem or swap area, with its fields as they are written."""

    source: str
    point: str
    type: str
    options: str = "defaults"
    dump: str = "0"
    order: str = "0"

    @property
    def folder(self) -> str:
        return unescaped(self.point).rstrip("/") or "/"

    @property
    def is_optional(self) -> bool:
        """Whether the machine boots without waiting for it."""
        return bool({"nofail", "noauto", "x-systemd.automount"} & set(self.options.split(",")))

    @property
    def tag(self) -> tuple[str, str]:
        """The tag that names its device, such as ("UUID", "1234-ABCD").

        The first is empty for a plain path.
        """
        source = unescaped(self.source)
        found = re.fullmatch(r"(\w+)=(.*)", source) or re.fullmatch(r"/dev/disk/by-(\w+)/(.*)", source)
        return (found[1].upper(), found[2].strip("\"'")) if found and found[1].upper() in _TAGS else ("", "")

    def devices(self, devices: Mapping[str, Device]) -> list[str]:
        """The kernel names that it may mean. Clones share a UUID, and a device that is gone has none."""
        tag, value = self.tag
        if not tag:
            return [name for name in [device_at(unescaped(self.source))] if name and name in devices]
        spellings = {value.lower(), value.lower().replace(" ", "_"), value.lower().replace(" ", "\\x20")}
        return [n for n, d in devices.items() if d.properties.get(_TAGS[tag], "\0").lower() in spellings]

    def by_uuid(self, uuid: str) -> "Line":
        """The line that names its device by UUID, and lets the machine boot without it."""
        options = self.options if self.is_optional else f"{self.options},nofail"
        return self._replace(source=f"UUID={uuid}", options=options)


def parse(text: str) -> list[Line]:
    """Parses an fstab, leaving out comments, broken lines, and memory and network filesystems."""
    rows = (row.partition(" #")[0].partition("\t#")[0].split() for row in text.split("\n"))
    lines = (Line(*cells[:6]) for cells in rows if len(cells) >= 3 and "".join(cells).isprintable())
    return [line for line in lines if line.tag[0] or line.source.startswith("/dev/")]


def read_fstab() -> list[Line]:
    """The lines of /etc/fstab, or none if there is no such file."""
    try:
        with (paths.etc() / "fstab").open("rb") as file:
            return parse(file.read(MOST_READ).decode("utf-8-sig", errors="surrogateescape"))
    except OSError:
        return []
