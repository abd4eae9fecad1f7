"""Where a file's bytes lie on its filesystem's device, by the FIEMAP ioctl."""

import fcntl
import struct
from collections.abc import Iterator
from typing import NamedTuple

_FIEMAP = 0xC020660B
_HEADER, _EXTENT = struct.Struct("=QQIIII"), struct.Struct("=QQQ16xI12x")
_AT_ONCE = 64
_LAST, _SHARED = 0x1, 0x2000
_NO_PLAIN_PLACE = 0x2 | 0x4 | 0x200  # unknown, delayed or inline
_TO_THE_END = 2**63 - 1


class Extent(NamedTuple):
    """A stretch of a file, in bytes."""

    offset: int
    physical: int
    length: int
    shared: bool  # with a reflink copy


def of(descriptor: int, start: int = 0, length: int = _TO_THE_END) -> Iterator[Extent]:
    """The extents that overlap this part of the file. None if the filesystem does not tell."""
    end = min(_TO_THE_END, start + length)
    while start < end:
        buffer = bytearray(
            _HEADER.pack(start, end - start, 0, 0, _AT_ONCE, 0) + bytes(_AT_ONCE * _EXTENT.size)
        )
        try:
            fcntl.ioctl(descriptor, _FIEMAP, buffer)
        except OSError:
            return
        count = _HEADER.unpack_from(buffer)[3]
        for offset, physical, size, flags in _EXTENT.iter_unpack(
            buffer[_HEADER.size :][: count * _EXTENT.size]
        ):
            if not flags & _NO_PLAIN_PLACE:
                yield Extent(offset, physical, size, bool(flags & _SHARED))
            start = end if flags & _LAST else offset + size
        if count < _AT_ONCE:
            return
