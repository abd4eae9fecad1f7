"""Decides what is news: once, again if worse, daily while critical, and once on recovery."""

import math
from collections.abc import Iterator
from typing import Literal, NamedTuple

from msgspec import Struct

from diskguard.facts.catalogue import CATALOGUE
from diskguard.facts.health import Verdict
from diskguard.facts.reasons import Why
from diskguard.outputs.concerns import Concern
from diskguard.outputs.status import DaemonStatus
from diskguard.policy.snapshot import VolumeStatus
from diskguard.units import DAY, HOUR

# These often pass by themselves, so they must last this long first.
PATIENCE = {code: entry.patience for code, entry in CATALOGUE.items() if entry.patience}
# How long a concern must stay away to be over: the first time, and once it has come back.
OVER_AFTER, OVER_AFTER_RELAPSE = 60.0, 6 * HOUR
# No more messages than this in such a stretch, unless a copy is lost. What comes meanwhile goes into one.
BURST, BURST_SECONDS = 3, 900.0
UNDECIDED_RECHECK = 900.0
# Degraded, rebuilding and back again is told step by step. More changes than that are flapping.
CHANGES_AT_ONCE = 3
# A count that fell and rises again, but no higher than was told, waits this long, then twice as long.
FIRST_REBOUND, LONGEST_REBOUND = 6 * HOUR, 7 * DAY
# After so long without a change, the next one is no flapping.
CALM = 14 * DAY
REMEMBER_ABSENT_DISKS = 90 * DAY

# By the first word of their codes, the concerns of which each takes the place of another.
_STORIES = {"array": "health", "volume": "health", "scrub": "scrub", "filesystem": "filesystem"}

Change = Literal["new", "worse", "changed", "still", "over"]


class Entry(Struct, kw_only=True):
    """One concern, from when it was first seen until a day after it was over."""

    concern: Concern
    since: float
    told: Concern | None = None  # as it was last sent, unless it was last said to be over
    told_at: float = 0.0
    times_told: int = 0
    rises: int = 0
    absent_since: float | None = None
    relapsed: bool = False
    changes: int = 0
    away_since: float | None = None  # its disk was unplugged or its volume unmounted, and may come back
    lowest: Concern | None = None  # since it was told, if its count has been lower
    lost_copy: bool = False  # since it was told
    rebounds: int = 0
    repeated_losses: int = 0  # of a copy that had come back unannounced
    moved_at: float = 0.0  # when a change was last told
    in_dry_run: bool = False  # when it was last seen

    def mark_told(self, change: Change, now: float) -> None:
        concern, told = self.concern, self.told
        if told and change == "worse":
            if self.lost_copy:
                self.repeated_losses += not loses_copy(concern, told)
            elif concern.count > told.count:
                self.rises += 1
            else:
                self.rebounds += 1
        self.changes += change == "changed"
        self.times_told += 1
        self.told, self.told_at = None if change == "over" else concern, now
        self.lowest, self.lost_copy = None, False
        if change != "still":
            self.moved_at = now


class Item(NamedTuple):
    """One piece of news."""

    change: Change
    concern: Concern
    before: Concern | None
    since: float
    times_told: int


class Ledger(Struct, kw_only=True):
    """What has been said. Times are in epoch seconds."""

    entries: dict[str, Entry] = {}
    sent_at: list[float] = []  # of the latest messages

    def observe(self, status: DaemonStatus, now: float) -> None:
        """Take in all that is wrong at present."""
        present = {key(concern): concern for concern in worth_sending(status)}
        accepted = set(map(key, status.accepted()))
        for name, concern in present.items():
            self.note(concern, now)
            self.entries[name].in_dry_run = status.dry_run
        for name, entry in list(self.entries.items()):
            if name in present:
                continue
            standing = "moot" if name in accepted else _standing(entry, status)
            if standing == "moot" or not (entry.told or entry.times_told):
                del self.entries[name]
            elif standing == "away" and entry.absent_since is None:
                entry.away_since = entry.away_since or now
                if now - entry.away_since > REMEMBER_ABSENT_DISKS:
                    del self.entries[name]
            elif standing == "over" and entry.absent_since is None:
                entry.absent_since, entry.away_since = now, None
            elif entry.told is None and now - entry.told_at > DAY:
                del self.entries[name]

    def note(self, concern: Concern, now: float) -> None:
        """Take in one thing that is wrong."""
        entry = self.entries.setdefault(key(concern), Entry(concern=concern, since=now))
        last = entry.concern if entry.absent_since is None else None
        if last is None:
            entry.relapsed = True
            entry.since = entry.since if entry.told else now
        if entry.moved_at and now - entry.moved_at > CALM:
            entry.rises = entry.changes = entry.rebounds = entry.repeated_losses = 0
        if told := entry.told:
            entry.lost_copy = loses_copy(concern, None) and (entry.lost_copy or loses_copy(concern, last))
            if concern.code == told.code and concern.count < (entry.lowest or told).count:
                entry.lowest = concern
        entry.concern, entry.absent_since, entry.away_since = concern, None, None

    def take_news(self, now: float) -> list[Item]:
        """All that is due, the most urgent first. It counts as told."""
        self._mend_clock(now)
        if now < self.next_due():
            return []
        items, nexts = [], [(entry, *_next(entry)) for entry in self.entries.values()]
        # All reminders go with the first, so that there is one a day however much is wrong.
        reminding = any(due_at <= now and change == "still" for _, due_at, change in nexts)
        for entry, due_at, change in nexts:
            if due_at <= now or (reminding and change == "still" and due_at <= now + DAY - HOUR):
                before = entry.lowest if _has_rebounded(entry) else entry.told
                items.append(Item(change, entry.concern, before, entry.since, entry.times_told))
                entry.mark_told(change, now)
        self.sent_at = [*self.sent_at, now][-BURST:]
        return sorted(items, key=_rank)

    def next_due(self) -> float:
        """When there will be news if nothing changes."""
        due_at = min((_next(each)[0] for each in self.entries.values()), default=math.inf)
        return due_at if any(map(_cannot_wait, self.entries.values())) else max(due_at, self._quiet_until())

    def has_undecided(self, status: DaemonStatus) -> bool:
        """Whether a concern that is no longer listed may yet prove to be over."""
        present = set(map(key, worth_sending(status)))
        return any(
            name not in present and entry.absent_since is None and _is_awaited(entry, status)
            for name, entry in self.entries.items()
        )

    def _quiet_until(self) -> float:
        return self.sent_at[0] + BURST_SECONDS if len(self.sent_at) == BURST else 0.0

    def _mend_clock(self, now: float) -> None:
        """A clock that was set back must not silence anything."""
        self.sent_at = [time for time in self.sent_at if time <= now]
        for entry in self.entries.values():
            entry.since, entry.told_at = min(entry.since, now), min(entry.told_at, now)
            entry.moved_at = min(entry.moved_at, now)
            entry.absent_since = entry.absent_since and min(entry.absent_since, now)


def key(concern: Concern) -> str:
    """A degraded array that starts to rebuild is one story, not a recovery and a new fault."""
    return f"{concern.id} {_STORIES.get(concern.code.partition('_')[0], concern.code)}"


def worth_sending(status: DaemonStatus) -> Iterator[Concern]:
    """The concerns to send: all but that about undelivered warnings, which would only join them."""
    return (concern for concern in status.concerns() if concern.code != "undelivered")


def loses_copy(concern: Concern, before: Concern | None) -> bool:
    """True if it tells of a lost copy that `before` did not."""
    left = concern.copies_left
    if before is None:
        return bool(concern.losses) or (left is not None and concern.urgency == "critical")
    fewer = left is not None and before.copies_left is not None and left < before.copies_left
    return fewer or not set(concern.losses) <= set(before.losses)


def _cannot_wait(entry: Entry) -> bool:
    """A lost copy passes every limit, unless it is the same one that keeps coming back."""
    if entry.absent_since is not None or entry.away_since is not None:
        return False
    return loses_copy(entry.concern, entry.told) or (
        entry.lost_copy and entry.repeated_losses < CHANGES_AT_ONCE
    )


def _has_rebounded(entry: Entry) -> bool:
    """True if its count has fallen and risen again, but no higher than was told."""
    concern, told, lowest = entry.concern, entry.told, entry.lowest
    return bool(told and lowest and concern.code == told.code and lowest.count < concern.count <= told.count)


def _next(entry: Entry) -> tuple[float, Change]:
    """When it is next news, and of what kind."""
    concern, told = entry.concern, entry.told
    if entry.absent_since is not None:
        # The copying of a working member is the operator's doing, so another is no relapse.
        planned = (
            concern.code == Why.ARRAY_REBUILDING and (concern.copies_left or 0) > 1 and not entry.changes
        )
        wait = OVER_AFTER_RELAPSE if entry.relapsed and not planned else OVER_AFTER
        return entry.absent_since + wait if told else math.inf, "over"
    if entry.away_since is not None:
        return math.inf, "still"
    if told is None:
        return entry.since + PATIENCE.get(concern.code, 0.0), "new"
    if _cannot_wait(entry):
        return entry.told_at, "worse"
    if entry.lost_copy:
        return entry.told_at + _pause(entry.repeated_losses - CHANGES_AT_ONCE), "worse"
    if concern.code != told.code:
        at_once = entry.changes < CHANGES_AT_ONCE or concern.count > told.count
        return entry.told_at + (0.0 if at_once else _pause(entry.changes - CHANGES_AT_ONCE)), "changed"
    if (told.urgency, concern.urgency) == ("warning", "critical"):
        return entry.told_at, "worse"
    if concern.count > told.count:
        # A creeping count is told ever less often, but a doubling at once.
        at_once = not entry.rises or concern.count >= 2 * told.count
        return entry.told_at + (0.0 if at_once else _pause(entry.rises - 1)), "worse"
    remind_in = DAY if concern.urgency == "critical" else math.inf
    if _has_rebounded(entry):
        wait = min(remind_in, LONGEST_REBOUND, FIRST_REBOUND * 2.0 ** min(entry.rebounds, 5))
        return entry.told_at + wait, "worse"
    return entry.told_at + remind_in, "still"


def _rank(item: Item) -> tuple[bool, bool, bool, float]:
    left = math.inf if item.concern.copies_left is None else item.concern.copies_left
    return item.change == "over", item.concern.urgency != "critical", item.change == "still", left


def _pause(times: int) -> float:
    return min(DAY, HOUR * 2.0 ** min(times, 5))


def _is_awaited(entry: Entry, status: DaemonStatus) -> bool:
    """True if it is worth another look soon. A volume is often unmounted only for its repair."""
    if _standing(entry, status) != "away":
        return True
    return entry.concern.kind == "volume" and status.snapshot.time - (entry.away_since or 0.0) < DAY


def _is_hidden(concern: Concern, volume: VolumeStatus) -> bool:
    """True if this volume would not show the fault at present, as it is not mounted or gives no answer."""
    if concern.code.startswith("filesystem_"):
        return concern.id == volume.id and not volume.mounts
    its_own = concern.id == volume.id or (concern.code == "pool_errors" and concern.id in volume.disks)
    in_use = volume.mounts or volume.unscrubbed_since is not None
    return its_own and volume.kind in ("btrfs", "zfs") and bool(volume.problem or not in_use)


def _standing(entry: Entry, status: DaemonStatus) -> Literal["over", "undecided", "moot", "away"]:
    """Why a concern is no longer listed. It is moot if it was acknowledged, and away if it cannot be seen."""
    concern, snapshot = entry.concern, status.snapshot
    if concern.kind == "daemon":
        return "over"
    if any(gone.id == concern.id for gone in snapshot.missing):
        return "undecided"
    if any(_is_hidden(concern, volume) for volume in snapshot.volumes):
        return "away"
    disk = next((disk for disk in snapshot.disks if disk.id == concern.id), None)
    if disk is None:
        if any(concern.id == array.uuid for array in snapshot.arrays):
            of_a_scrub = concern.code in ("mismatch", "scrub_overdue", "scrub_late")
            return "undecided" if of_a_scrub and status.dry_run and not entry.in_dry_run else "over"
        if any(concern.id in (volume.id, *volume.mounts) for volume in snapshot.volumes):
            return "over"
        if snapshot.time - status.started <= UNDECIDED_RECHECK:
            return "undecided"  # just after a boot it may yet appear
        return "away" if concern.kind == "disk" and concern.code != "missing" else "moot"
    if any(symptom.code == concern.code for symptom in disk.symptoms):
        return "moot"  # a count that was accepted, and is now only a note
    unread = disk.health is Verdict.UNKNOWN and concern.code != "missing"
    # After a restart, the reading from before the trouble stands until the first attempt has ended.
    if concern.code == Why.HEALTH_UNKNOWN and disk.smart and disk.smart.time < entry.since:
        unread = True
    return "undecided" if unread and disk.has_smart else "over"
