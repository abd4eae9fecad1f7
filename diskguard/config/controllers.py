"""Reads the smartctl device types that name one disk behind a RAID controller or bridge."""

import re
from typing import Literal, NamedTuple

from diskguard.text import quoted

_NUMBER = r"[0-9]{1,5}"
_BRIDGE = rf"(?P<address>{_NUMBER})(?:,s{_NUMBER})?(?:,force)?(?:\+\S+)?"
# What follows each controller's name and a comma, and the form to show in an error.
_ADDRESSES = {
    "megaraid": (rf"(?P<address>{_NUMBER})", "N"),
    "cciss": (rf"(?P<address>{_NUMBER})", "N"),
    "3ware": (rf"(?P<address>{_NUMBER})", "N"),
    "areca": (rf"(?P<address>{_NUMBER}(?:/{_NUMBER})?)", "N[/E]"),
    "hpt": (rf"(?P<address>{_NUMBER}(?:/{_NUMBER}){{1,2}})", "L/M[/N]"),
    "aacraid": (rf"(?P<address>{_NUMBER}(?:,{_NUMBER}){{2}})", "H,L,ID"),
    "sssraid": (rf"(?P<address>{_NUMBER},{_NUMBER})", "E,S"),
    "intelliprop": (rf"(?P<address>{_NUMBER})(?:,force)?(?:\+\S+)?", "N"),
    "jmb39x": (_BRIDGE, "N"),
    "jms56x": (_BRIDGE, "N"),
}
_TYPE = re.compile(
    rf"(?:(?P<layer>[^+]*)\+)??(?P<controller>{'|'.join(_ADDRESSES)})(?:-q2?)?(?:,(?P<rest>.*))?", re.DOTALL
)

Protocol = Literal["auto", "sat", "scsi"]


class Slot(NamedTuple):
    """One disk behind a controller. With the controller's device, it is all that smartctl needs."""

    controller: str  # megaraid, cciss, areca and so on
    address: tuple[int, ...]  # the numbers that pick the disk, in the order written
    protocol: Protocol  # sat or scsi if the type says so
    smart_type: str  # the whole -d value

    @property
    def asking_writes(self) -> bool:
        """True for JMicron's bridges, which smartctl talks to by overwriting a sector of the volume."""
        return self.controller in ("jmb39x", "jms56x")


def names_a_controller(smart_type: str) -> bool:
    """True if this -d value names a controller, even with a malformed address."""
    return _TYPE.fullmatch(smart_type) is not None


def parse_slot(smart_type: str) -> Slot | None:
    """The slot that a -d value names, or None if it names no controller. Raises ValueError."""
    if not (parts := _TYPE.fullmatch(smart_type)):
        return None
    controller, layer = parts["controller"], (parts["layer"] or "auto").split(",")
    pattern, form = _ADDRESSES[controller]
    if not (found := re.fullmatch(pattern, parts["rest"] or "")):
        raise ValueError(f"-d {quoted(smart_type)} names no disk; write {controller},{form}")
    protocol: Protocol = "auto"
    if "auto" not in layer:
        protocol = "sat" if layer[0] == "sat" else "scsi" if layer[0] == "scsi" else "auto"
    return Slot(controller, tuple(map(int, re.split("[,/]", found["address"]))), protocol, smart_type)
