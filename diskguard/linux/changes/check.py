"""One `check` of our own: bounded only by sync_min, and ended with `idle`.

sync_max would end it more exactly, but would also halt a rebuild if we died with it set.
"""

import errno
import time
from collections.abc import Callable
from contextlib import suppress

from msgspec.structs import replace

from diskguard.errors import DiskguardError
from diskguard.facts.reasons import Why
from diskguard.facts.topology import Array
from diskguard.linux.changes.journal import CheckEntry, Journal
from diskguard.linux.volumes import md
from diskguard.linux.volumes.md_layout import Span, merged_within
from diskguard.policy.actions import CheckReport, CheckState

# md may finish what it has in flight out of order: up to 2 MiB on RAID-1, and 32 MiB on RAID-10.
IN_FLIGHT_SECTORS = 8192
_IN_FLIGHT_ON_RAID10 = 65536
# RAID-4, 5 and 6 work in their stripe cache, which can be set to 32768 stripes of 8 sectors.
_LARGEST_CACHE = 32768 * 8
_PATIENCE = 5.0
# If we were held up for longer than this, our check may have made way for another unseen.
_LONGEST_BLIND_SECONDS = 1.0
_GONE = 0  # in place of a thread that ended before we saw it


class Declined(DiskguardError):
    """Nothing was changed. The message is a reason code."""


def is_ours(name: str, entry: CheckEntry) -> bool:
    """Whether the check that runs on this array is the one in the journal, and so ours to end."""
    if md.attribute(name, "sync_action") != "check":
        return False
    if entry.thread is not None:
        return md.is_sync_thread(name, entry.thread)
    # We were killed before we saw the thread. The kernel leaves sync_min alone until a check ends.
    return md.attribute(name, "sync_min") == str(entry.start)


def end(name: str, entry: CheckEntry) -> bool:
    """End the check if it is still ours, and say whether it was."""
    if not is_ours(name, entry):
        return False
    md.end_check(name)
    _wait_until(lambda: not is_ours(name, entry))
    return True


def put_back(name: str, entry: CheckEntry, journal: Journal) -> bool:
    """Restore sync_min, or the next check by anyone would silently skip all before it.

    Returns False while the kernel refuses, as it does during a rebuild.
    """

    def attempt() -> bool:
        if md.attribute(name, "sync_min") in ("", str(entry.found_sync_min)):
            return True
        try:
            md.set_sync_min(name, entry.found_sync_min)
        except OSError as error:
            if error.errno != errno.EBUSY:
                raise
            return False
        return True

    # A check writes sync_min as it ends, and sync_action may say `recover` or `frozen` before it has.
    if not _wait_until(lambda: not (entry.thread and md.is_sync_thread(name, entry.thread))):
        return False
    action = md.attribute(name, "sync_action")
    # Once someone else's check runs, sync_min is theirs.
    theirs = action in ("check", "repair") and md.sync_thread(name) not in (None, entry.thread)
    if not theirs and not (_wait_until(attempt) if action in ("idle", "check") else attempt()):
        return False
    journal.drop_check(entry.array)
    return True


def _wait_until(done: Callable[[], bool]) -> bool:
    """The last look begins after the deadline, however long we were held up in the one before."""
    deadline = time.monotonic() + _PATIENCE
    while time.monotonic() <= deadline:
        if done():
            return True
        time.sleep(0.02)
    return done()


def _since_boot() -> float:
    return time.clock_gettime(time.CLOCK_BOOTTIME)


class OwnCheck:
    """One check of our own, from its start to its report.

    `begin`, `stop` and `conclude` may block, and belong on a worker thread.
    """

    def __init__(self, array: Array, start: int, journal: Journal) -> None:
        self.array = array
        self._journal = journal
        self._start = self._position = start
        self._mismatches = 0
        self._entry = CheckEntry(array.uuid, 0, start - start % 8)
        self._layout = md.read_layout(array.name)
        self._bad_blocks: tuple[Span, ...] = ()  # all that were listed at any time during the check
        self._in_flight = _IN_FLIGHT_ON_RAID10 if array.level == "raid10" else IN_FLIGHT_SECTORS
        self._seen_running = False
        self._read_before = 0
        self._other_threads: list[int] = []
        self._looked_at = 0.0  # for its thread, in seconds since boot

    def begin(self) -> None:
        name, now = self.array.name, md.read_array(self.array.name)
        if (
            now.ill_health
            or now.unsupported
            or not now.is_redundant
            or (now.level, now.sectors) != (self.array.level, self.array.sectors)
            or now.state != "clean"
            or now.sync_action != "idle"
            or not self.array.uuid.startswith(now.uuid)
        ):
            raise Declined(Why.CHANGED)
        if not now.check_is_safe:
            raise Declined(Why.CHECK_UNSAFE)
        if now.sync_max_set:
            raise Declined(Why.SYNC_MAX_SET)
        earlier = self._journal.checks.get(self.array.uuid)
        found = earlier.found_sync_min if earlier else md.number(name, "sync_min")
        # md rounds sync_min to 4 KiB, whatever the chunk size, but a stripe may be set larger than that.
        self._entry = CheckEntry(self.array.uuid, found, self._start - self._start % self._layout.stripe)
        self._journal.put_check(self._entry)
        self._note_bad_blocks(now)
        self._read_before, self._other_threads = self._read_by_md(), md.sync_threads(name)
        try:
            md.set_sync_min(name, self._entry.start)
            md.start_check(name)
        except OSError:
            put_back(name, self._entry, self._journal)
            raise
        self._looked_at = _since_boot()
        _wait_until(self._found_thread)

    def _found_thread(self) -> bool:
        last_look, self._looked_at = self._looked_at, _since_boot()
        threads = self._new_threads()
        if len(threads) == 1:
            is_late = md.thread_start(threads[0]) > last_look + _LONGEST_BLIND_SECONDS
            self._note_thread(_GONE if is_late else threads[0])
        elif not threads and md.attribute(self.array.name, "sync_action") != "check":
            self._note_thread(_GONE)
        return bool(threads) or self._entry.thread is not None

    def _note_thread(self, thread: int) -> None:
        self._entry = replace(self._entry, thread=thread)
        with suppress(OSError):  # the entry without the thread still lets the check be undone
            self._journal.put_check(self._entry)

    def progress(self, mdstat: str) -> CheckReport | None:
        """Reports how far the check has come, or None once it is no longer running as ours."""
        position = self._position_in(mdstat)
        mismatches = self._count()
        # Asked last, so that it vouches for the figures above.
        if not is_ours(self.array.name, self._entry):
            return None
        self._seen_running = True
        if position is not None and self._intact():
            self._position = max(self._position, position - self._in_flight)
            self._mismatches = max(self._mismatches, mismatches)
        return self.report(CheckState.RUNNING)

    def stop(self) -> CheckReport:
        # md finishes all that it has issued, so everything before this position will have been compared.
        position = self._position_in(md.mdstat())
        if not end(self.array.name, self._entry):
            return self.conclude()
        self._seen_running = True
        finished = self._reached_the_end()
        if (finished or position is not None) and self._counted():
            self._position = max(self._position, position or 0)
            return self._close(CheckState.FINISHED if finished else CheckState.STOPPED)
        return self._close(CheckState.STOPPED)

    def conclude(self) -> CheckReport:
        """The check ended without us. That it is gone does not prove that it finished."""
        _wait_until(
            lambda: md.attribute(self.array.name, "sync_action") != "check" or bool(self._new_threads())
        )
        return self._close(
            CheckState.FINISHED if self._reached_the_end() and self._counted() else CheckState.LOST
        )

    def report(self, state: CheckState) -> CheckReport:
        position = self.array.sectors if state is CheckState.FINISHED else self._position
        skipped = merged_within(self._bad_blocks, self._start, position)
        return CheckReport(self.array.uuid, state, self._start, position, self._mismatches, skipped)

    def _close(self, state: CheckState) -> CheckReport:
        put_back(self.array.name, self._entry, self._journal)
        return self.report(state)

    def _new_threads(self) -> list[int]:
        known = (*self._other_threads, self._entry.thread)
        return [thread for thread in md.sync_threads(self.array.name) if thread not in known]

    def _position_in(self, mdstat: str) -> int | None:
        """The check's position by /proc/mdstat, as far as that can be trusted.

        md jumps to the end where it gives up, as RAID-10 does at a run of bad blocks.

        What is still in flight then keeps the figure just short of the total, so there it needs proof.
        """
        name = self.array.name
        position = md.check_position(mdstat, name)
        self._note_bad_blocks(md.read_array(name))
        if self.array.has_parity:
            stripes = max(md.number(name, "stripe_cache_size"), md.number(name, "stripe_cache_active"))
            self._in_flight = max(self._in_flight, min(stripes * self._layout.stripe, _LARGEST_CACHE))
        if position is None or position < self.array.sectors - self._in_flight:
            return position
        return position if self._was_read(position) else None

    def _note_bad_blocks(self, now: Array) -> None:
        listed = (span for member in now.members for span in member.bad_blocks)
        self._bad_blocks = merged_within([*self._bad_blocks, *listed], self._entry.start, self.array.sectors)

    def _reached_the_end(self) -> bool:
        """True if the check really came to the end of the array.

        Only the end of the array resets sync_min, but an early abort can leave it 0 too.

        The sectors read from the members tell the two apart.
        """
        if md.attribute(self.array.name, "sync_min") != "0":
            return False
        self._note_bad_blocks(md.read_array(self.array.name))
        # A short last slice may lie wholly in the stripe cache. It then reads nothing, and ends at once.
        short = self._entry.start > max(0, self.array.sectors - _LARGEST_CACHE)
        return (self.array.has_parity and short and not self._seen_running) or self._was_read(
            self.array.sectors
        )

    def _was_read(self, position: int) -> bool:
        start = self._entry.start
        unread = merged_within(self._bad_blocks, start, position)
        length = position - start - sum(high - low for low, high in unread)
        if length <= 0:
            return True
        slack = self._in_flight if self.array.has_parity else min(length // 100, IN_FLIGHT_SECTORS)
        return self._read_by_md() - self._read_before >= max(1, (length - slack) * self._layout.copies)

    def _counted(self) -> bool:
        """Take the final count, unless a later check, repair or failure may have changed it."""
        mismatches = self._count()
        name = self.array.name
        undisturbed = (
            md.attribute(name, "sync_action") == "idle" and md.attribute(name, "last_sync_action") == "check"
        )
        if not (undisturbed and self._intact() and mismatches >= self._mismatches):
            return False
        self._mismatches = mismatches
        return True

    def _count(self) -> int:
        return md.number(self.array.name, "mismatch_cnt")

    def _intact(self) -> bool:
        return md.attribute(self.array.name, "degraded") == "0"

    def _read_by_md(self) -> int:
        members = sum(md.sectors_read(member.name) for member in self.array.active_members)
        return members - md.sectors_read(self.array.name)
