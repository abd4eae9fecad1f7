"""One seed's story: a random machine, and months of random events under the oracle's eye."""

import tempfile
from datetime import timedelta
from pathlib import Path
from random import Random

import pytest

from diskguard.units import DAY, HOUR
from tests.simulation import faults, operations, outputs  # noqa: F401  (their events register themselves)
from tests.simulation.events import EVENTS
from tests.simulation.inboxes import Channels
from tests.simulation.oracle import Broken, Oracle
from tests.simulation.service import Service
from tests.simulation.world import World

EVENTS_A_STORY = 36
POLL, LONGEST_STEP = 5.0, 12 * HOUR
MOST_POLLS = 8000
GAPS = (15, 120, 300, 300, HOUR, 7 * HOUR, DAY, 3 * DAY, 3 * DAY, 9 * DAY, 16 * DAY)


class Story:
    def __init__(self, seed, root, patch, only=()):
        self.rng = rng = Random(seed)
        self.world = World(rng)
        self.channels = Channels(self.world, rng)
        self.oracle = Oracle(self.world, self.channels)
        settings = {
            "control": rng.random() < 0.75,
            "scope": rng.choice(("mirrors", "all")),
            "cycles_per_day": rng.choice((2, 24, 24)),
            "notify": self.channels.settings,
        }
        self.service = Service(root, patch, self.world, self.channels, self.oracle, settings)
        self.healthy = healthy = not only and seed % 5 == 0
        # Each story has only some kinds of event, so that those meet each other often.
        kinds = [each for each in EVENTS if each.harmless or not healthy]
        self.kinds = [each for each in kinds if rng.random() < 0.5] or kinds
        self.kinds = [each for each in EVENTS if each.happen.__name__ in only] or self.kinds
        self.diary, self.polls = [], 0
        layout = [f"{s.id} {s.level} {[d.id for d in s.drives]}" for s in self.world.storages]
        self.note(f"{layout}, {settings}, sendmail: {self.channels.has_sendmail}")

    def note(self, text):
        self.diary.append((self.world.now, text))

    def tell(self, events):
        self.start()
        self.wait(HOUR)
        for _ in range(events):
            kind = self.rng.choices(self.kinds, [each.weight for each in self.kinds])[0]
            place = len(self.diary)
            self.oracle.events.append(self.world.now)
            self.note(kind.happen.__name__)
            if details := kind.happen(self):
                self.diary[place] = self.diary[place][0], f"{kind.happen.__name__}: {details}"
                self.wait(self.rng.choice(GAPS))
                self.oracle.check_messages()
                outputs.check_agreement(self.service.status())
            else:
                del self.diary[place], self.oracle.events[-1]
        self.wait(2 * DAY)
        self.oracle.check_messages()

    def start(self):
        self.service.start()
        self.oracle.running_since = self.world.now if self.service.daemon else None

    def stop(self, clean):
        self.service.stop() if clean else self.service.kill()
        self.oracle.running_since = None

    def wait(self, seconds, longest_step=LONGEST_STEP):
        """Lets time pass, in steps that grow while nothing happens."""
        world, service, oracle = self.world, self.service, self.oracle
        end, began, checked = world.now + seconds, world.now, world.now
        while world.now < end:
            rebuilds = [time - world.now for each in world.storages for time in each.rebuilding.values()]
            # Some polls just before a deadline, as the real daemon would have had many.
            deadline = oracle.seconds_to_deadline()
            step = min(longest_step, 3 * (world.now - began))
            wanted = min(step, service.seconds_to_next_work(), deadline - 6 * POLL, *rebuilds)
            passing = min(max(POLL, wanted), end - world.now)
            world.now += passing
            oracle.folder_is_full = bool(service.full)
            oracle.time_passed(passing, service.config)
            if faults.end_rebuilds(self):
                began = world.now
            service.poll()
            oracle.check_faults()
            beat = self.channels.beats[-1:] == [world.now]
            if service.daemon and passing > POLL and (world.now - checked >= DAY or world.now >= end or beat):
                status, checked = service.status(), world.now
                oracle.check_status(status.concerns(), status.accepted())
            self.polls += 1
            if self.polls > MOST_POLLS:
                raise Broken(f"the daemon never comes to rest: {service.last_actions}")

    def transcript(self):
        """The events, and what one inbox heard, less its daily reminders."""
        inbox = max(self.channels.inboxes, key=lambda each: len(each.lines))
        news = [line for line in inbox.lines if not line.text.startswith("Since ")]
        heard = [(line.time, f"    {inbox.name}: {line.subject}: {line.text}") for line in news]
        rows = sorted([*self.diary, *heard], key=lambda row: row[0])
        return "\n".join(f"{_day(time)} {text}" for time, text in rows).replace(str(self.service.root), "")


def _day(seconds):
    return f"day {seconds // DAY:3.0f} {timedelta(seconds=int(seconds % DAY))!s:>8}"


def run(seed, events=EVENTS_A_STORY, only=(), sabotage=None):
    """Returns the story, or raises Broken with all of it. `sabotage` may put a fault into diskguard."""
    in_memory = "/dev/shm" if Path("/dev/shm").is_dir() else None
    with tempfile.TemporaryDirectory(dir=in_memory) as root, pytest.MonkeyPatch.context() as patch:
        story = Story(seed, Path(root), patch, only)
        if sabotage:
            sabotage(patch)
        try:
            story.tell(events)
        except Broken as error:
            story.note(f"BROKEN: {error}")
            raise Broken(error.complaint, f"Seed {seed}:\n{story.transcript()}") from None
    return story
