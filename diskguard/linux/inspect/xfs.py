"""What a mounted XFS keeps in given sectors. The kernel tells what is free; files are found by a walk."""

import fcntl
import os
import stat
import struct
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from diskguard.facts.activity import SECTOR, merged
from diskguard.linux.inspect import extents
from diskguard.linux.inspect.compare import Range
from diskguard.linux.inspect.report import Content
from diskguard.linux.inspect.tools import CannotTell, valid_text

MOST_NAMES = 64  # for one sector, which hard links and reflinks can give any number
_GETFSMAP = 0xC0C0583B
_HEAD, _RECORD = struct.Struct("=IIII48x"), struct.Struct("=IIQQQQ24x")
_AT_ONCE = 128
_SPECIAL_OWNER, _LAST = 0x10, 0x20
_FREE, _UNKNOWN = 1, 2
_MOST_32, _MOST_64 = 2**32 - 1, 2**64 - 1
_OPEN_FLAGS = os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK


class _Held(NamedTuple):
    start: int
    end: int
    inode: int
    path: str


def survey(mount_point: str | None, ranges: Sequence[Range]) -> Callable[[int], Content]:
    """Returns the content by sector of the device, for sectors in these ranges. Paths start at its root."""
    if mount_point is None:
        raise CannotTell("files on XFS are named only while it is mounted")
    known = [found for span in merged(ranges) for found in _not_files(mount_point, *span)]
    wanted = [span for span in merged(ranges) if not any(a <= span[0] and span[1] <= b for a, b, _ in known)]
    files = list(_files_in(mount_point, wanted)) if wanted else []

    def content(sector: int) -> Content:
        if holders := [held for held in files if held.start <= sector < held.end][:MOST_NAMES]:
            return Content("file", inode=holders[0].inode, paths=tuple(held.path for held in holders))
        other = Content("unknown", "in no file that has a name, so probably XFS's metadata")
        return next((found for start, end, found in known if start <= sector < end), other)

    return content


def _not_files(mount_point: str, start: int, end: int) -> list[tuple[int, int, Content]]:
    """What XFS reports of the stretches that hold no file.

    Free space, and on a filesystem made with rmapbt, metadata. What is not reported stays unknown.
    """
    found = []
    descriptor = os.open(mount_point, os.O_RDONLY | os.O_DIRECTORY)
    try:
        device = os.fstat(descriptor).st_dev
        low = _RECORD.pack(device, 0, start * SECTOR, 0, 0, 0)
        high = _RECORD.pack(device, _MOST_32, end * SECTOR, _MOST_64, _MOST_64, 0)
        while True:
            buffer = bytearray(_HEAD.pack(0, 0, _AT_ONCE, 0) + low + high + bytes(_AT_ONCE * _RECORD.size))
            fcntl.ioctl(descriptor, _GETFSMAP, buffer)
            listed = buffer[_HEAD.size + 2 * _RECORD.size :][: _HEAD.unpack_from(buffer)[3] * _RECORD.size]
            flags = _LAST
            for _, flags, physical, owner, _, length in _RECORD.iter_unpack(listed):
                if flags & _SPECIAL_OWNER and owner != _UNKNOWN:
                    what = Content("free") if owner == _FREE else Content("metadata", "XFS's own")
                    found.append((physical // SECTOR, (physical + length) // SECTOR, what))
            if flags & _LAST:
                return found
            low = bytes(listed[-_RECORD.size :])
    except OSError:
        return found
    finally:
        os.close(descriptor)


def _files_in(mount_point: str, ranges: Sequence[Range]) -> Iterator[_Held]:
    ends = [end for _, end in ranges]
    for path, descriptor, status in _walk(mount_point):
        for extent in extents.of(descriptor):
            start, end = extent.physical // SECTOR, (extent.physical + extent.length) // SECTOR
            if (position := bisect_right(ends, start)) < len(ranges) and ranges[position][0] < end:
                name = "/" + valid_text(path.removeprefix(mount_point).lstrip("/"))
                yield _Held(start, end, status.st_ino, name)


def _walk(mount_point: str) -> Iterator[tuple[str, int, os.stat_result]]:
    """Each file and folder of this one filesystem, open until the next is asked for."""
    device, waiting = os.lstat(mount_point).st_dev, [mount_point]
    while waiting:
        path = waiting.pop()
        with suppress(OSError):
            status = os.lstat(path)
            is_folder = stat.S_ISDIR(status.st_mode)
            if status.st_dev != device or not (
                is_folder or (stat.S_ISREG(status.st_mode) and status.st_blocks)
            ):
                continue
            descriptor = os.open(path, _OPEN_FLAGS | os.O_NOATIME)
            try:
                if is_folder:
                    waiting += [f"{path.rstrip('/')}/{entry.name}" for entry in os.scandir(descriptor)]
                yield path, descriptor, status
            finally:
                os.close(descriptor)
