"""md's files in /sys and /proc. The four writers at the end are all that diskguard ever writes to md."""

import os
import re
from pathlib import Path

from diskguard.facts.activity import SECTOR
from diskguard.facts.topology import Array, Member
from diskguard.linux import paths, sysfs
from diskguard.linux.volumes.md_layout import PARITY_LEVELS, Layout, Span, merged_within

_RUNNING = ("clean", "active", "active-idle", "write-pending")
_FLEETING = re.compile(r"^ +bitmap:.*|\[[=>.]+\]|= *[\d.]+%.*", re.MULTILINE)
_BAD_BLOCKS = re.compile(r"^([0-9]{1,20}) ([0-9]{1,10})$", re.MULTILINE)
_CONTAINER = re.compile(r"external:\w+")  # an array in one has external:/md127/0
_PAGE = os.sysconf("SC_PAGE_SIZE")
_TICKS_A_SECOND = os.sysconf("SC_CLK_TCK")
_SHORT_NAME = 15  # all that /proc shows of a kernel thread's name before Linux 5.17

# The first kernels in which `idle` cannot deadlock with a write that waits for the superblocks.
# 6.6 has 130443d60b1b ("md: refactor idle/frozen_sync_thread() to fix deadlock"), which 6.1.195 still lacks.
# RAID-10's form of it needs the lock that 6.1 drops ("md: unlock mddev before reap sync_thread in
# action_store"), whereas RAID-6 has hung on 6.1 too. A vendor's backport does not show, so it is not assumed.
SAFE_TO_END_SINCE = {**dict.fromkeys(PARITY_LEVELS, (6, 6)), "raid10": (6, 1)}


def folder(name: str) -> Path:
    """Where sysfs keeps an array's md attributes."""
    return sysfs.block(name) / "md"


def attribute(name: str, key: str) -> str:
    """One of an array's md attributes, or an empty string if the array or the attribute is gone."""
    return sysfs.read(folder(name) / key)


def read_array(name: str) -> Array:
    """The array as it is this instant. Its members' disks are not filled in."""
    base = folder(name)
    layout, state = read_layout(name), attribute(name, "array_state")
    metadata, size = attribute(name, "metadata_version"), sysfs.read_number(base.parent / "size")
    level = "container" if _CONTAINER.fullmatch(metadata) and state == "inactive" else layout.level
    sectors = layout.check_sectors or size
    uuid = attribute(name, "uuid")
    entries = [entry for entry in sysfs.names_in(base) if entry.startswith("dev-")]
    return Array(
        uuid=uuid if uuid.strip("0-") else "",
        name=name,
        members=tuple(_member(base / entry, layout) for entry in entries),
        sectors=sectors,
        level=level,
        raid_disks=layout.disks,
        degraded=sysfs.read_number(base / "degraded"),
        sync_action=attribute(name, "sync_action") or "idle",
        resync_pending=level not in ("raid0", "linear")
        and attribute(name, "resync_start") not in ("none", ""),
        sync_max_set=attribute(name, "sync_max") not in ("max", ""),
        state="clean" if state in _RUNNING else state,
        external_metadata=metadata.startswith("external"),
        capacity=0 if level == "raid1" or size == sectors else size * SECTOR,
        check_is_safe=level not in SAFE_TO_END_SINCE or _kernel_version() >= SAFE_TO_END_SINCE[level],
    )


def read_layout(name: str) -> Layout:
    """How an array spreads its sectors over its members."""
    level = attribute(name, "level")
    striped, parity = level == "raid10", level in PARITY_LEVELS
    return Layout(
        level=level,
        disks=number(name, "raid_disks"),
        member_sectors=2 * number(name, "component_size"),
        chunk=number(name, "chunk_size") // SECTOR if striped else 0,
        code=number(name, "layout") if striped else 0,
        stripe=max(8, number(name, "stripe_size") // SECTOR if parity else 0),
    )


def number(name: str, key: str) -> int:
    """One of an array's md attributes, as a number.

    0 if there is none. During a reshape some read like "3 (2)", with the new value first.
    """
    text = attribute(name, key).partition(" ")[0]
    return int(text) if text.isdecimal() else 0


def kernel_release() -> str:
    """What `uname -r` prints, taken from the /proc in use."""
    return sysfs.read(paths.proc() / "sys" / "kernel" / "osrelease") or os.uname().release


def _kernel_version() -> tuple[int, int]:
    version = re.match(r"(\d+)\.(\d+)", kernel_release())
    return (int(version[1]), int(version[2])) if version else (0, 0)


def _member(base: Path, layout: Layout) -> Member:
    flags, slot = sysfs.read(base / "state").split(","), sysfs.read(base / "slot")
    return Member(
        name=base.name.removeprefix("dev-"),
        disks=(),
        slot=int(slot) if slot.isdigit() else None,
        in_sync="in_sync" in flags,
        faulty="faulty" in flags,
        write_mostly="write_mostly" in flags,
        failfast="failfast" in flags,
        bad_blocks=_bad_blocks(base, int(slot), layout) if slot.isdigit() else (),
    )


def _bad_blocks(base: Path, slot: int, layout: Layout) -> tuple[Span, ...]:
    """A member's bad blocks, in a check's sectors.

    md lists them from the start of the member's device, and in order.
    """
    text = sysfs.read(base / "bad_blocks")
    if not text:
        return ()
    # sysfs shows one page, so a long list breaks off, and any later sector may be on it.
    broken_off = _PAGE - 2 <= len(text) <= _PAGE
    listed = _BAD_BLOCKS.findall(text.rpartition("\n")[0] if broken_off else text)
    offset = sysfs.read_number(base / "offset")
    spans = [(int(start) - offset, int(start) - offset + int(length)) for start, length in listed]
    if broken_off and spans:
        spans.append((spans[-1][1], layout.member_sectors))
    in_check = (piece for span in spans for piece in layout.spans_in_check(slot, *span))
    return merged_within(in_check, 0, layout.check_sectors)


def mdstat(path: str | None = None) -> str:
    """The text of /proc/mdstat, which is empty here if md is not loaded."""
    try:
        return sysfs.read_often(path or str(paths.proc() / "mdstat"))
    except FileNotFoundError:  # md is not loaded
        return ""


def outline(text: str) -> str:
    """/proc/mdstat without what changes by the second. If this is the same, so are the arrays."""
    return _FLEETING.sub("", text)


def check_position(text: str, name: str) -> int | None:
    """How far a running check has come, by /proc/mdstat.

    In a check's sectors, on every level. sync_completed would lag by up to five minutes.

    The total is no position: md shows it from the moment a check ends, even by an abort, until it is reaped.
    """
    section = re.search(rf"^{re.escape(name)} ?:.*(?:\n[ \t]+\S.*)*", text, re.MULTILINE)
    progress = section and re.search(r"check *= *[\d.]+% *\((\d+)/(\d+)\)", section[0])
    return 2 * int(progress[1]) if progress and int(progress[1]) < int(progress[2]) else None


def sync_thread(name: str) -> int | None:
    """The kernel starts a new thread for every check, so its PID tells one check from the next."""
    return next(reversed(sync_threads(name)), None)


def sync_threads(name: str) -> list[int]:
    """The PIDs of an array's sync threads.

    Oldest first. There are several only where two arrays' threads show under one shortened name.
    """
    pids = (int(entry) for entry in sysfs.names_in(paths.proc()) if entry.isdigit())
    whole = f"{name}_resync"
    threads = sorted((thread[1], pid, thread[0]) for pid in pids if (thread := _kernel_thread(pid)))
    if named := [pid for _, pid, shown in threads if shown == whole]:
        return named
    short = whole[:_SHORT_NAME]
    # An array's permanent thread, such as md_archive_2026_raid1, is older than any of its sync threads.
    arrays = (path.parent.name for path in sysfs.block("").glob("md*/md"))
    permanent = sum(f"{array}_raid"[:_SHORT_NAME] == short for array in arrays)
    return [pid for _, pid, shown in threads if shown == short][permanent:]


def is_sync_thread(name: str, pid: int) -> bool:
    """Whether this PID is still the array's resync thread, whose name the kernel may cut short."""
    thread, whole = _kernel_thread(pid), f"{name}_resync"
    if thread is None or thread[0] not in (whole, whole[:_SHORT_NAME]):
        return False
    return thread[0].startswith(f"{name}_re") or pid in sync_threads(name)


def thread_start(pid: int) -> float:
    """When a thread began, in seconds since boot, or 0 if it is gone."""
    thread = _kernel_thread(pid)
    return thread[1] / _TICKS_A_SECOND if thread else 0.0


def _kernel_thread(pid: int) -> tuple[str, int] | None:
    """Its name and when it started. PIDs wrap, so they do not tell which is older."""
    before, _, after = sysfs.read(paths.proc() / str(pid) / "stat").rpartition(") ")
    cells = after.split(" ")
    if cells[1:2] != ["2"]:
        return None
    return before.partition(" (")[2], int(cells[19]) if len(cells) > 19 else 0


def sectors_read(device: str) -> int:
    """The sectors read from a device since boot, or 0 if it is gone."""
    cells = sysfs.read(sysfs.block(device) / "stat").split()
    return int(cells[2]) if len(cells) > 2 else 0


def _write(path: Path, word: str) -> None:
    descriptor = os.open(path, os.O_WRONLY | os.O_TRUNC)
    try:
        os.write(descriptor, f"{word}\n".encode())
    finally:
        os.close(descriptor)


def set_write_mostly(name: str, member: str, wanted: bool) -> None:
    """Sets or clears a member's flag. md then writes its superblocks, which wakes every member."""
    _write(folder(name) / f"dev-{member}" / "state", "writemostly" if wanted else "-writemostly")


def set_sync_min(name: str, sector: int) -> None:
    """Sets the sector at which the next check begins."""
    _write(folder(name) / "sync_min", str(sector))


def start_check(name: str) -> None:
    """Has md compare the array's copies or parity, from sync_min on."""
    _write(folder(name) / "sync_action", "check")


def end_check(name: str) -> None:
    """Ends the array's check, and blocks until md's thread has ended."""
    _write(folder(name) / "sync_action", "idle")
