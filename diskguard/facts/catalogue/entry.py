"""What the catalogue says of each code."""

from typing import Literal, NamedTuple

Urgency = Literal["critical", "warning"]
Origin = Literal["platter", "link", "memory", "drive"]


class Entry(NamedTuple):
    """One kind of warning."""

    urgency: Urgency | None  # None for a note, which is shown but warns of nothing
    meaning: str
    advice: str = ""  # how to end it; NAME stands for the disk, array or volume
    acceptable: bool = True  # `ack` silences it until it gets worse
    only_if_rising: bool = False  # for a lifetime count: what was there before diskguard is a note
    may_be_critical: bool = False  # the judge raises its urgency in the cases that `meaning` names
    patience: float = 0.0  # it often passes by itself, so it is sent only after lasting this many seconds
    origin: Origin = "drive"  # for a disk: where the fault lies
    hook: str = ""  # the HEALTH that hooks get, if not the usual one for its urgency
    finding: str = ""  # doctor's code for it, if that differs
