"""What a kind of volume cannot read from the kernel's files, and so has asked off the poll loop."""

from collections.abc import Callable
from typing import NamedTuple


class Question(NamedTuple):
    """Something that only a volume's own tool can answer.

    It is asked at first, whenever `state` changes, and after I/O on the disks that it concerns.
    """

    ask: Callable[[], object]  # may block, and raises DiskguardError
    state: str = ""
    devices: tuple[str, ...] = ()  # the block devices that it is about
    path: str = ""  # or the file that holds the answer


class Answer(NamedTuple):
    """The latest that is known."""

    value: object = None  # None until it has been answered
    problem: str = ""  # why asking keeps failing
