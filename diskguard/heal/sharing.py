"""Tells whether something else still holds a file's old blocks after it has been written."""

import os
from collections.abc import Iterable, Iterator

from diskguard.linux import paths, sysfs
from diskguard.linux.copies import BLOCK
from diskguard.linux.inspect import extents, stack
from diskguard.linux.inspect.tools import CannotTell

_LASTS = "Scrubs will go on counting it until that is healed too, or deleted."


def other_holders(descriptor: int, offsets: Iterable[int]) -> Iterator[str]:
    """A sentence for each. Ask before writing, which ends the sharing."""
    if any(extent.shared for offset in offsets for extent in extents.of(descriptor, offset, BLOCK)):
        yield f"A reflink copy shares a bad block, and keeps it. `diskguard scrub inspect` names it. {_LASTS}"
    device = os.fstat(descriptor).st_dev
    name = (paths.sys() / "dev" / "block" / f"{os.major(device)}:{os.minor(device)}").resolve().name
    try:
        targets = {segment.target for each in sysfs.stack_under(name)[1] for segment in stack.table_of(each)}
    except CannotTell as reason:
        yield f"An LVM snapshot may still hold the bad block: {reason}."
        return
    if targets & {"snapshot-origin", "snapshot"}:
        yield "Its volume shares blocks with an LVM snapshot or origin, which may still hold the bad block."
    if "thin" in targets:
        yield "Its volume is thin. Any snapshot of it still holds the bad block, and scrubs will count that."
