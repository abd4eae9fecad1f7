"""What an array holds in given sectors: a file, metadata, free space, swap, or something unknown."""

import os
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

from msgspec.structs import replace

from diskguard.linux import paths, sysfs
from diskguard.linux.inspect import ext4, stack, xfs
from diskguard.linux.inspect.compare import Range
from diskguard.linux.inspect.report import Content
from diskguard.linux.inspect.tools import CannotTell, output_of, valid_text
from diskguard.linux.mounts import mount_table, unescaped
from diskguard.linux.volumes.mounted import holding

_SWAP_HEADER_SECTORS = 8
_CLOSED = {"LVM2_member": "LVM with no active volume", "crypto_LUKS": "LUKS that is not open"}
Lookup = Callable[[int], Content]


def survey(array: str, ranges: Sequence[Range]) -> Lookup:
    """Returns the content by sector of an array or any other block device, for sectors in these ranges."""
    label = sysfs.read(sysfs.block(array) / "dm" / "name") or array
    layer = stack.layer_on(array)
    if layer is None:
        own = _survey_volume(array, ranges)
        return lambda sector: replace(own(sector), volume=label)
    lookups: list[tuple[stack.Stretch, Lookup]] = []
    for stretch in layer.stretches:
        shift = stretch.first - stretch.start
        inside = [
            (max(start, stretch.start) + shift, min(end, stretch.end) + shift)
            for start, end in ranges
            if start < stretch.end and stretch.start < end
        ]
        if inside:
            lookups.append((stretch, survey(stretch.volume, inside)))

    def content(sector: int) -> Content:
        for stretch, lookup in lookups:
            if stretch.start <= sector < stretch.end:
                return lookup(sector - stretch.start + stretch.first)
        return Content("unknown", layer.elsewhere, label)

    return content


def _survey_volume(name: str, ranges: Sequence[Range]) -> Lookup:
    try:
        kind = output_of("blkid", "--probe", "-o", "value", "-s", "TYPE", paths.dev() / name).strip()
        if kind in _CLOSED:
            raise CannotTell(_CLOSED[kind])
        if kind == "swap":
            header = Content("metadata", "the swap header")
            return lambda sector: header if sector < _SWAP_HEADER_SECTORS else Content("swap")
        if kind not in ("ext2", "ext3", "ext4", "xfs"):
            raise CannotTell(f"diskguard does not look inside {kind}" if kind else "no filesystem was found")
        return _survey_filesystem(name, kind, ranges)
    except CannotTell as reason:
        unknown = Content("unknown", str(reason))
        return lambda sector: unknown


def _survey_filesystem(name: str, kind: str, ranges: Sequence[Range]) -> Lookup:
    number = sysfs.read(sysfs.block(name) / "dev")
    point = _mount_point(number)
    if kind == "xfs":
        lookup = xfs.survey(point, ranges)
    else:
        lookup = ext4.survey(paths.dev() / name, ranges, (paths.sys() / "fs" / "ext4" / name).exists())
    swap_files = _swap_inodes(number)

    @cache
    def as_mounted(content: Content) -> Content:
        if content.inode in swap_files:
            content = replace(content, kind="swap")
        if point is None or not content.paths:
            return content
        prefix = valid_text(point).rstrip("/")
        return replace(content, paths=tuple(prefix + path for path in content.paths), mounted=True)

    return lambda sector: as_mounted(lookup(sector))


def _mount_point(number: str) -> str | None:
    """Where the whole filesystem is mounted, and not hidden by a later mount."""
    table = mount_table()
    whole = (mount for mount in table if (mount.number, mount.root) == (number, "/"))
    return next((str(mount.point) for mount in whole if holding(mount.point, table) == mount), None)


def _swap_inodes(number: str) -> set[int]:
    """The inodes of the swap files in use on that device."""
    inodes = set()
    for escaped in re.findall(r"^(/\S+)\s+file\s", sysfs.read(paths.proc() / "swaps"), re.MULTILINE):
        with suppress(OSError):
            found = Path(unescaped(escaped)).stat()
            if f"{os.major(found.st_dev)}:{os.minor(found.st_dev)}" == number:
                inodes.add(found.st_ino)
    return inodes
