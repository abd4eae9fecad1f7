"""What must hold, judged from the world and from what people receive. It uses none of diskguard's rules."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass

from diskguard.policy.actions import WATCHING, Kind
from diskguard.units import DAY, HOUR

AT_ONCE = 60  # a lost copy
SOON = 25 * 60  # any other new fault, once diskguard has been shown it
WORSE = DAY + SOON  # a count that has risen
AGAIN = 7 * DAY + SOON  # one that has fallen and risen
RETRY = 35 * 60  # after a channel has come back
SETTLED = 8 * HOUR  # by then, messages and status agree
UNREAD, UNTESTED, NO_LONG_TEST = 16 * DAY, (7 + 14 + 2) * DAY, (90 + 30 + 2) * DAY
# Work that a fault, a busy array or a wrong clock can hold up.
OVERDUE = ("scrub_late", "scrub_overdue", "test_overdue", "smart_old")


class Broken(AssertionError):
    def __init__(self, complaint, story=None):
        super().__init__(story or complaint)
        self.complaint = complaint


def require(holds, text):
    if not holds:
        raise Broken(text)


@dataclass
class Fault:
    topic: str  # a pattern that all news of it matches
    words: str  # a pattern for this very news
    seconds_left: float
    since: float
    fresh: bool  # it must be told even if the last message said the same
    hidden: bool  # its time runs only once diskguard has been shown it
    lasting: bool  # or else it may lapse once it has been told


class Oracle:
    def __init__(self, world, channels):
        self.world, self.channels = world, channels
        self.faults = {}  # by subject and topic
        self.sick_at = {}  # when each subject last was
        self.events = []  # their times
        self.accepted = set()  # subjects
        self.running_since, self.folder_is_full = None, False
        self.upset = False  # anything has happened that could hold up work
        self._waits = defaultdict(Counter)  # by drive: the seconds without a reading, or a test of each kind
        self._known_failing, self._cycles = set(), {}
        self._concern_since, self._sound_since, self._most_concerns = {}, {}, 0

    # What events and the host tell it

    def expect(self, subject, topic, words="", within=SOON, fresh=False, hidden=False, lasting=True):
        """Every working channel must get this news in time, and nothing may call it over while it stands."""
        self.faults[subject, topic] = Fault(topic, words, within, self.world.now, fresh, hidden, lasting)
        self.blame(subject)

    def mended(self, subject, topic=None):
        self.faults = {k: f for k, f in self.faults.items() if k[0] != subject or topic not in (None, k[1])}

    def blame(self, subject):
        self.sick_at[subject], self.upset = self.world.now, True

    def shown(self, thing):
        for (subject, _), fault in self.faults.items():
            fault.hidden = fault.hidden and subject != thing.id
        self._waits[thing]["read"] = 0
        if getattr(thing, "readable", False):
            (self._known_failing.add if thing.failing else self._known_failing.discard)(thing)

    def tested(self, drive, kind):
        self._waits[drive]["short"] = self._waits[drive][kind] = 0

    def witness(self, action, config):
        """Checks the promises on each action that reaches the machine."""
        world, kind = self.world, action.kind
        require(config.control or kind in WATCHING, f"a dry run did {kind}")
        if kind in (Kind.START_CHECK, Kind.SET_WRITE_MOSTLY):
            storage = next(each for each in world.storages if each.id == action.array)
            require(not storage.short, f"{kind} on {storage.id}, which is degraded")
        if kind is Kind.SPIN_DOWN:
            drive = world.drive(action.disk)
            storage = world.storage_of(drive)
            require(drive.rotational and _in_scope(storage, config), f"{drive.id} is not ours to stop")
            if storage and drive in storage.slots:
                require(not storage.short, f"{drive.id} was stopped in degraded {storage.id}")
                sick = [d.id for d in storage.working if d in self._known_failing and d.failing]
                require(not sick, f"{drive.id} was stopped although {sick} is failing")
            rate, (cycles, then) = config.cycles_per_day, self._cycles.get(drive, (1e9, 0))
            cycles = min(3 * rate, cycles + rate * (world.now - then) / DAY) - 1
            require(cycles > -1e-3, f"{drive.id}'s wear budget was broken")
            self._cycles[drive] = cycles, world.now

    def time_passed(self, seconds, config):
        world = self.world
        for thing in (*world.drives, *world.storages):
            if thing.sick:
                self.blame(thing.id)
        # Until a second try has failed too, a drive that cannot be read is only a command that failed.
        if self.folder_is_full or not all(drive.readable for drive in world.present):
            self.blame("diskguard")
        if self.running_since is None:
            return
        for drive in world.present:
            if not world.storage_of(drive):  # it holds nothing now, so its faults may go untold
                self.mended(drive.id)
                self.accepted.add(drive.id)
        for fault in self.faults.values():
            fault.seconds_left -= 0 if fault.hidden else seconds
        for drive in world.present:
            waits, storage = self._waits[drive], world.storage_of(drive)
            ours = config.control and storage and drive not in storage.failed and _in_scope(storage, config)
            waits["read"] += seconds
            for kind in ("short", "long"):
                waits[kind] = waits[kind] + seconds if ours else 0

    def seconds_to_deadline(self):
        waits = [f.seconds_left for f in self.faults.values() if f.seconds_left > 0 and not f.hidden]
        return min(waits, default=float("inf"))

    # The checks

    def _working(self, since):
        """The inboxes that have had the chance to get what was sent at that time."""
        for inbox in self.channels.inboxes:
            if inbox.up_since is not None and self.running_since is not None:
                steady = max(inbox.up_since, self.running_since)
                if steady <= since or self.world.now - steady >= RETRY:
                    yield inbox

    def check_faults(self):
        """Each fault reaches each channel in time, and is not called over."""
        for (subject, _), fault in self.faults.items():
            for inbox in self._working(fault.since) if fault.seconds_left <= 0 else ():
                lines = [x for x in inbox.lines if x.subject == subject and re.search(fault.topic, x.text)]
                old = [] if fault.fresh else [x for x in lines if x.time < fault.since][-1:]
                news = [x for x in (*old, *(x for x in lines if x.time >= fault.since)) if not x.over]
                told = any(re.search(fault.words, x.text) for x in news)
                require(told, f"{inbox.name} was not told of {subject}: {fault.words or fault.topic}")
                require(not lines[-1].over, f"{inbox.name} was wrongly told of {subject}: {lines[-1].text}")
        self.faults = {k: f for k, f in self.faults.items() if f.lasting or f.seconds_left > 0}

    def check_messages(self):
        """Nothing sound is blamed, and messages are bounded."""
        now = self.world.now
        for inbox in self.channels.inboxes:
            for line in inbox.lines:
                excused = self.upset and re.search("scrub|self-test|SMART was", line.text)
                require(line.subject in self.sick_at or excused, f"a false alarm: {line}")
            repeats = Counter(text for _, text in inbox.messages if "at 20" in text).most_common(1)
            require(not repeats or repeats[0][1] <= 2, f"{inbox.name} got this again and again: {repeats}")
            if inbox.up_since is not None and now - inbox.up_since > DAY + RETRY:
                count = sum(now - time < DAY and "at 20" in text for time, text in inbox.messages)
                most = 1 + 2 * self._most_concerns + 3 * sum(now - time < 2 * DAY for time in self.events)
                require(count <= most, f"{inbox.name} got {count} messages in a day")
        calls = Counter(
            (call["SMARTD_FAILTYPE"], call["SMARTD_FULLMESSAGE"]) for call in self.channels.script_calls
        )
        for (fail_type, text), count in calls.items():
            require(fail_type == "Health" and "that it is failing" in text, f"smartd's script got {text}")
            require(count <= 10, f"smartd's script was run {count} times for {text}")

    def check_status(self, concerns, accepted):
        """Status blames nothing sound, shows overdue work, and agrees with the messages and the heartbeat."""
        now = self.world.now
        shown = {_subject(each) for each in concerns if each.code != "undelivered"}
        self._most_concerns = max(self._most_concerns, len(concerns))
        for each in concerns:
            excused = each.code == "undelivered" or (self.upset and each.code in OVERDUE)
            sick_lately = now - self.sick_at.get(_subject(each), -1e9) < 40 * DAY
            require(excused or sick_lately, f"status blames {_subject(each)}: {each.text}")
        for (subject, _), fault in self.faults.items():
            if fault.seconds_left <= 0 and now - self.running_since > SOON:
                require(subject in shown, f"status does not show {subject}: {fault.topic}")
        known = shown | set(map(_subject, accepted))
        for drive in self.world.present:
            for what, limit in (("read", UNREAD), ("short", UNTESTED), ("long", NO_LONG_TEST)):
                late = self._waits[drive][what] > limit and now - self.running_since > SOON
                require(not late or drive.id in known, f"{drive.id} has had no {what} for long, unwarned")
        self._concern_since = {each: self._concern_since.get(each, now) for each in shown}
        sound = {thing.id for thing in (*self.world.present, *self.world.storages)} - shown - self.accepted
        self._sound_since = {each: self._sound_since.get(each, now) for each in sound}
        for inbox in self._working(-1):
            last = {line.subject: line for line in inbox.lines}
            for subject, since in self._concern_since.items():
                require(now - since < SETTLED or subject in last, f"only status shows {subject}")
            for subject, since in self._sound_since.items():
                lines = [x for x in inbox.lines if x.subject == subject and x.time == last[subject].time]
                ended = not lines or any(x.over for x in lines) or now - lines[0].time < UNREAD
                require(now - since < UNREAD or ended, f"{inbox.name} never heard the end of {lines[-1:]}")
        if self.channels.beats[-1:] == [now]:
            require(
                all(each.kind == "daemon" or each.code in OVERDUE for each in concerns), "a false heartbeat"
            )
        elif not concerns and not self.upset and now - self.running_since > SOON:
            require(now - max(self.channels.beats, default=0) <= DAY, "a sound machine's heartbeat stopped")


def _subject(concern):
    return "diskguard" if concern.kind == "daemon" else concern.id.removeprefix("/srv/").split()[0]


def _in_scope(storage, config):
    return config.scope == "all" or bool(storage and (storage.kind, storage.level) == ("md", "raid1"))
