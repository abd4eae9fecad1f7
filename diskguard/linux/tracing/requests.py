"""The block layer's trace events: their text, and filters for them."""

import re
from collections.abc import Iterable, Set
from typing import NamedTuple

from diskguard.facts.activity import SECTOR
from diskguard.facts.topology import SCSI_MAJORS

QUEUED = "block/block_bio_queue"  # on every layer, in the context of whoever submits
ISSUED = "block/block_rq_issue"  # on disks only, and the one event that shows passthrough commands

_QUEUED_TEXT = re.compile(r"(\d+),(\d+) (\w+) (\d+) \+ (\d+) ")


class Request(NamedTuple):
    """A block request as the kernel queued it. Its offset and size are in bytes."""

    device: str  # major:minor
    flags: str  # R for a read, W write, F flush, D discard, and more letters after those
    offset: int
    size: int


def parse_request(text: str) -> Request | None:
    """Parses a trace event, or returns None if its text is not that of a queued request."""
    if found := _QUEUED_TEXT.match(text):
        return Request(f"{found[1]}:{found[2]}", found[3], int(found[4]) * SECTOR, int(found[5]) * SECTOR)
    return None


def on_devices(devices: Iterable[str], condition: str = "") -> str:
    """A trace filter for the requests to these devices.

    Terse, because a filter must fit in a page. It is empty if there are no devices.
    """
    numbers = (device.split(":") for device in devices)
    runs = _runs(sorted(int(major) << 20 | int(minor) for major, minor in numbers))
    among = "||".join(
        f"(dev>={run[0]}&&dev<={run[-1]})" if len(run) > 2 else "||".join(f"dev=={number}" for number in run)
        for run in runs
    )
    return f"({condition}&&({among}))" if among and condition else among


def _runs(numbers: list[int]) -> list[list[int]]:
    """Devices with no other between them. A SCSI disk is followed by 15 numbers for its partitions."""
    runs: list[list[int]] = []
    for number in numbers:
        if runs and number - runs[-1][-1] == (16 if number >> 20 in SCSI_MAJORS else 1):
            runs[-1].append(number)
        else:
            runs.append([number])
    return runs


def by_direction(reads: Set[str], writes: Set[str]) -> str:
    """A trace filter for reads from some devices and writes to some, which may be the same ones."""
    parts = (
        on_devices(reads & writes),
        on_devices(reads - writes, 'rwbs~"R*"'),
        on_devices(writes - reads, '!(rwbs~"R*")'),
    )
    return "||".join(filter(None, parts))


def commands_to(disks: Set[str]) -> str:
    """A trace filter for passthrough commands to these disks, such as SMART."""
    return on_devices(disks, 'rwbs~"N*"')
