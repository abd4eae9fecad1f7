"""Follows a device's sectors up through partitions, mirrors, LVM and LUKS, to the volume that uses them."""

from collections.abc import Iterator
from typing import NamedTuple

from diskguard.linux import sysfs
from diskguard.linux.inspect.tools import CannotTell, output_of
from diskguard.linux.volumes import md

# For the targets that keep sectors in order, which argument names the lower device. Its offset follows.
_DEVICE_ARGUMENT = {"linear": 0, "crypt": 3, "snapshot-origin": 0}
_DEEPEST = 16


class Segment(NamedTuple):
    """A line of a device-mapper table, in sectors."""

    start: int
    length: int
    target: str
    devices: tuple[str, ...]  # major:minor of each that it names
    offset: int | None  # where it lies on the first of those; None if it is not laid out in order


class Stretch(NamedTuple):
    """Sectors [start, end) of a lower device, which `volume` has from its sector `first` on."""

    start: int
    end: int
    volume: str
    first: int


class Layer(NamedTuple):
    """What lies directly on a device, and what is to be said of the sectors in none of its stretches."""

    stretches: list[Stretch]
    elsewhere: str


def table_of(name: str) -> list[Segment]:
    """A device-mapper device's table.

    Empty for a device that is no mapping. dmsetup leaves keys out unless it is asked for them.
    """
    if not (mapping := sysfs.read(sysfs.block(name) / "dm" / "name")):
        return []
    if not (segments := parse_table(output_of("dmsetup", "table", "--", mapping))):
        raise CannotTell(f"dmsetup does not show the table of {mapping}")
    return segments


def parse_table(text: str) -> list[Segment]:
    """Lines that are no segments are left out."""
    segments = []
    for words in map(str.split, text.splitlines()):
        if len(words) < 3 or not all(map(_is_number, words[:2])):
            continue
        target, arguments = words[2], words[3:]
        devices = tuple(w for w in arguments if w.count(":") == 1 and all(map(_is_number, w.split(":"))))
        place = arguments[_DEVICE_ARGUMENT[target] :] if target in _DEVICE_ARGUMENT else []
        offset = None
        if devices and place[:1] == [devices[0]] and (given := [*place, "0"][1]) and _is_number(given):
            offset = int(given)
        segments.append(Segment(int(words[0]), int(words[1]), target, devices, offset))
    return segments


def layer_on(name: str) -> Layer | None:
    """The layer that is stacked on a device, or None if it is a volume itself."""
    folder = sysfs.block(name)
    if holders := sysfs.names_in(folder / "holders"):
        stretches, opaque = [], None
        for holder in holders:
            try:
                stretches += _stretches(name, holder)
            except CannotTell as reason:
                opaque = str(reason)
        return Layer(stretches, opaque or "in no active volume: a header, unused space or an inactive volume")
    partitions = []
    for entry in sysfs.names_in(folder):
        if (folder / entry / "partition").exists():
            start = sysfs.read_number(folder / entry / "start")
            partitions.append(Stretch(start, start + sysfs.read_number(folder / entry / "size"), entry, 0))
    nowhere = "in no partition: a partition table, a boot loader or unused space"
    return Layer(partitions, nowhere) if partitions else None


def locate(name: str, sector: int) -> tuple[str, int]:
    """The topmost device that has this sector, and the sector's number there."""
    for _ in range(_DEEPEST):
        layer = layer_on(name)
        above = next((s for s in layer.stretches if s.start <= sector < s.end), None) if layer else None
        if above is None:
            break
        name, sector = above.volume, sector - above.start + above.first
    return name, sector


def _stretches(name: str, holder: str) -> list[Stretch]:
    if level := md.attribute(holder, "level"):
        if level != "raid1":
            raise CannotTell(f"diskguard does not look through {level}")
        offset = sysfs.read_number(md.folder(holder) / f"dev-{name}" / "offset")
        return [Stretch(offset, offset + sysfs.read_number(sysfs.block(holder) / "size"), holder, 0)]
    if not (table := table_of(holder)):
        raise CannotTell(f"diskguard does not look through {holder}")
    return list(_mapped(sysfs.read(sysfs.block(name) / "dev"), holder, table))


def _mapped(number: str, holder: str, table: list[Segment]) -> Iterator[Stretch]:
    for segment in (segment for segment in table if number in segment.devices):
        if segment.offset is None:
            raise CannotTell(f"diskguard does not look through a {segment.target} mapping")
        yield Stretch(segment.offset, segment.offset + segment.length, holder, segment.start)


def _is_number(word: str) -> bool:
    return word.isascii() and word.isdigit() and len(word) <= 20
