"""The list of what can happen. An event is a function that changes the world and tells the oracle."""

from collections.abc import Callable
from typing import NamedTuple


class Event(NamedTuple):
    happen: (
        Callable  # takes the Story, and returns a few words for its diary, or None if it cannot happen now
    )
    weight: float
    harmless: bool  # a machine to which only such things happen must stay silent


EVENTS = []


def event(weight=1.0, harmless=False):
    def register(happen):
        EVENTS.append(Event(happen, weight, harmless))
        return happen

    return register


def pick(story, things):
    things = list(things)
    return story.rng.choice(things) if things else None
