"""When a btrfs filesystem was last scrubbed, from the record that `btrfs scrub` keeps."""

import re
from pathlib import Path

from diskguard.linux import paths

_MOST_BYTES = 1 << 20  # each device takes some 450
_FIELD = re.compile(r"\|(t_start|t_resumed|duration|canceled|finished):([0-9]{1,11})(?=\||$)")


def record(uuid: str) -> Path:
    """The file in which btrfs records its last scrub. It lies on the system's disks, not the filesystem's."""
    return paths.etc().parent / "var" / "lib" / "btrfs" / f"scrub.status.{uuid}"


def last_complete(uuid: str) -> float | None:
    """When the last scrub ended. None if there is no record, or that scrub was cut short or still runs."""
    try:
        with record(uuid).open("rb") as file:
            lines = file.read(_MOST_BYTES).decode(errors="replace").splitlines()
    except OSError:
        return None
    ends = []
    for line in (line for line in lines if line.startswith(f"{uuid}:")):
        device = {key: int(value) for key, value in _FIELD.findall(line)}
        if not (device.get("finished") and device.get("t_start")) or device.get("canceled"):
            return None
        ends.append(max(device["t_start"] + device.get("duration", 0), device.get("t_resumed", 0)))
    return min(ends, default=None)
