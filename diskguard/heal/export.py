"""Writes out each member's version of a file, for a person to judge."""

import os
from itertools import count
from pathlib import Path

from diskguard.heal.versions import Versions
from diskguard.linux.copies import BLOCK

_LONGEST_STEM = 180  # bytes, which leaves room for the rest of the name
_LONGEST_SUFFIX = 16


def export(path: str, descriptor: int, versions: Versions, folder: Path) -> dict[str, Path]:
    """Returns each member's new file, which only its owner can read. Unreadable blocks become zeros."""
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    written = {}
    for position, member in enumerate(versions.members):
        target = _free_name(folder, Path(path), member)
        with open(target, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            try:
                for offset, shared in versions.walk(descriptor):
                    data = versions.blocks[offset][position] if shared is None else shared
                    file.write(bytes(min(BLOCK, versions.size - offset)) if data is None else data)
                file.flush()
                os.fsync(file.fileno())
            except BaseException:
                target.unlink()  # a part must not pass for the version
                raise
        written[member] = target
    return written


def _free_name(folder: Path, path: Path, member: str) -> Path:
    """An unused name for a member's version, such as photo.sda1.jpg, which the usual program still opens."""
    stem = os.fsdecode(os.fsencode(path.stem)[:_LONGEST_STEM])
    suffix = os.fsdecode(os.fsencode(path.suffix)[:_LONGEST_SUFFIX])
    names = (folder / f"{stem}.{member}{f'.{n}' * (n > 1)}{suffix}" for n in count(1))
    return next(name for name in names if not os.path.lexists(name))
