"""What ext2, ext3 or ext4 keeps in given sectors, according to debugfs.

debugfs reads through the page cache, where a mounted filesystem keeps its newest metadata.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from itertools import zip_longest
from pathlib import Path

from diskguard.facts.activity import SECTOR
from diskguard.linux.inspect.compare import Range
from diskguard.linux.inspect.report import Content
from diskguard.linux.inspect.tools import CannotTell, output_of, valid_text

MAX_LOOKUPS = 256  # debugfs compares every block of every file with each one asked for
_ROOT_INODE, _JOURNAL_INODE = 2, 8


def survey(device: Path, ranges: Sequence[Range], mounted: bool) -> Callable[[int], Content]:
    """Returns the content by sector of the device, for sectors in these ranges."""
    header = dict(re.findall(r"^([\w ]+):\s+(.*)$", _ask(device, "stats -h", "-c"), re.MULTILINE))
    if "Block size" not in header:
        raise CannotTell("debugfs cannot open the filesystem")
    if "needs_recovery" in header.get("Filesystem features", "") and not mounted:
        raise CannotTell("the filesystem's journal has not been replayed, or it is mounted out of sight")
    per_block, count = int(header["Block size"]) // SECTOR, int(header["Block count"])
    # Block 0 holds the boot sector or the superblock, and debugfs will not test it.
    spans = [range(max(1, start // per_block), min(count, -(-end // per_block))) for start, end in ranges]
    used = _in_use(device, [span for span in spans if span])
    # The first block of every run comes before the second of any.
    wanted = dict.fromkeys(block for row in zip_longest(*spans) for block in row if used.get(block))
    owners = _owners(device, list(wanted)[:MAX_LOOKUPS])
    first_file = int(header.get("First inode", 11))
    names = _names(device, {inode for inode in owners.values() if inode and inode >= first_file})
    names[_ROOT_INODE] = ("/",)

    def content(sector: int) -> Content:
        block = sector // per_block
        if block >= count:
            return Content("free", "past the end of the filesystem")
        if block == 0:
            return Content("metadata", "the superblock or boot sector")
        if block not in used:
            return Content("unknown", "debugfs cannot read the filesystem's bitmaps")
        if not used[block]:
            return Content("free")
        if block not in owners:
            return Content("unknown", "in use, but its file was not looked up; try a smaller --range")
        inode = owners[block]
        if inode == _JOURNAL_INODE:
            return Content("metadata", "the journal")
        if inode is None or (inode < first_file and inode != _ROOT_INODE):
            return Content("metadata", "in use by no file: an inode table, a bitmap or the like")
        return Content("file", inode=inode, paths=names.get(inode, ()))

    return content


def _ask(device: Path, request: str, *options: str) -> str:
    """Runs one debugfs request.

    -c leaves out the bitmaps, which are slow to load and may be what is damaged.
    """
    return output_of("debugfs", *options, "-R", request, device)


def _in_use(device: Path, spans: Iterable[range]) -> dict[int | None, bool]:
    script = "".join(f"testb {span.start} {len(span)}\n" for span in spans)
    answer = output_of("debugfs", "-f", "-", device, stdin=script)
    return {
        int(block): state == "marked" for block, state in re.findall(r"Block (\d+) (marked|not) in", answer)
    }


def _owners(device: Path, blocks: Sequence[int]) -> dict[int, int | None]:
    if not blocks:
        return {}
    answer = _ask(device, f"icheck {' '.join(map(str, blocks))}", "-c")
    rows = re.findall(r"^(\d+)\t(\d*)", answer, re.MULTILINE)
    return {int(block): int(inode) if inode else None for block, inode in rows}


def _names(device: Path, inodes: set[int]) -> dict[int, tuple[str, ...]]:
    if not inodes:
        return {}
    answer = _ask(device, f"ncheck {' '.join(map(str, inodes))}", "-c").removesuffix("\n")
    # A name may hold a newline, but never a slash, and every path starts with one.
    _, *cells = re.split(rf"\n({'|'.join(map(str, inodes))})\t(?=/)", answer)
    names: dict[int, tuple[str, ...]] = {}
    for inode, path in zip(map(int, cells[::2]), cells[1::2], strict=True):
        names[inode] = (*names.get(inode, ()), "/" + valid_text(path).lstrip("/"))
    return names
