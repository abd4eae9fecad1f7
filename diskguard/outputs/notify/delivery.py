"""Hands waiting letters to a channel, and decides which of them are tried again."""

from collections.abc import Callable
from typing import NamedTuple

from diskguard.outputs.notify.letters import Letter
from diskguard.units import HOUR

KEPT_OUTPUT = 200
# A failure in doubt may have reached someone, so it is tried again only after each of these waits.
DOUBT_WAITS = (0.0, 0.0, HOUR / 4, 2 * HOUR, 12 * HOUR, 48 * HOUR)
MOST_DOUBTS = len(DOUBT_WAITS) + 3


class Undelivered(Exception):
    """A channel did not take a letter. The text says why, and holds no secret."""

    def __init__(self, cause: str, in_doubt: bool = False) -> None:
        super().__init__(cause)
        self.in_doubt = in_doubt  # it may have reached someone all the same


class Channel(NamedTuple):
    """One way to reach someone. `send` returns what the other side answered, or raises Undelivered."""

    key: str  # stays the same if others are added; URL/NUMBER for one of a URL's recipients
    name: str  # for people
    send: Callable[[Letter], str]
    parts: Callable[[Letter], list[Letter]] = lambda letter: [letter]  # what it is sent in a letter's place
    carries_all: bool = True

    def has_taken(self, letter: Letter) -> bool:
        return self.key in letter.delivered or self.key.partition("/")[0] in letter.delivered


class Courier:
    """One channel's turn. `save` is called whenever a letter's record has changed."""

    def __init__(self, channel: Channel, now: float, save: Callable[[], object]) -> None:
        self._channel, self._now, self._save = channel, now, save
        self._works = False
        self.failure: str | None = None

    def deliver(self, letters: list[Letter]) -> None:
        """Sends in order. After a refusal the newest is tried, which shows whether the channel is down."""
        waiting = [letter for letter in letters if not self._channel.has_taken(letter)]
        due = [letter for letter in waiting if self._is_due(letter, oldest=letter is waiting[0])]
        waiting = [letter for letter in waiting if not any(letter is each for each in due)]
        while due and self._hand_over(due.pop(0)):
            pass
        if due and (self._hand_over(due.pop()) or self._tries(letters[-1])):
            for letter in due:
                self._hand_over(letter)
        for letter in waiting:
            if self._works and len(self._tries(letter)) < MOST_DOUBTS:
                self._hand_over(letter)

    def _tries(self, letter: Letter) -> list[float]:
        return letter.doubts.get(self._channel.key, [])

    def _is_due(self, letter: Letter, oldest: bool) -> bool:
        """True if a letter should be tried on this channel now.

        Of the letters in doubt, only the oldest is repeated until the channel shows that it works.
        """
        if not (tries := self._tries(letter)):
            return True
        if not oldest or len(tries) > len(DOUBT_WAITS):
            return False
        return not 0 <= self._now - tries[-1] < DOUBT_WAITS[len(tries) - 1]

    def _hand_over(self, letter: Letter) -> bool:
        key, parts = self._channel.key, self._channel.parts(letter)
        marks = [f"{key} part {number} of {len(parts)}" for number in range(1, len(parts) + 1)]
        for mark, part in zip(marks, parts, strict=True):
            if mark in letter.delivered:
                continue
            try:
                self._channel.send(part)
            except Undelivered as error:
                self.failure = str(error)
                if error.in_doubt:
                    letter.doubts[key] = [*self._tries(letter), self._now]
                    self._save()
                return False
            # A script is not run for a recovery, so that shows nothing.
            self._works = self._works or letter.level != "over"
            if mark != marks[-1]:
                letter.delivered.append(mark)
                self._save()
        letter.delivered.append(key)
        self._save()
        return True
