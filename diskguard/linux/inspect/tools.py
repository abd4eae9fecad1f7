"""Runs the tools that look inside a volume. None is given an option that lets it write."""

from diskguard import programs
from diskguard.units import HOUR

_PACKAGES = {"debugfs": "e2fsprogs", "blkid": "util-linux", "dmsetup": "dmsetup"}
_TIME_LIMIT = 6 * HOUR  # a large filesystem takes long to search


class CannotTell(Exception):
    """Why a volume's contents stay unknown."""


def output_of(tool: str, *arguments: object, stdin: str = "") -> str:
    """What a tool prints. File names keep their bytes."""
    if programs.find(tool) is None:
        raise CannotTell(f"{tool} is not installed; install {_PACKAGES[tool]}")
    try:
        return programs.run([tool, *map(str, arguments)], _TIME_LIMIT, stdin, errors="surrogateescape").stdout
    except programs.ProgramFailed as error:
        raise CannotTell(str(error)) from None


def valid_text(name: str) -> str:
    """A file name that can be printed: bytes that are not UTF-8 become backslash escapes."""
    return name.encode(errors="surrogateescape").decode(errors="backslashreplace")
