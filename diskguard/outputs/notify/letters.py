"""Puts news into words."""

import time
from collections.abc import Iterator

from msgspec import Struct
from msgspec.structs import replace

from diskguard.outputs.concerns import Concern
from diskguard.outputs.notify.ledger import Change, Item

MOST_ITEMS = 60
_LONGEST_SUBJECT = 150
_LONGEST_LINE = 600
_REBUILT = "the rebuild has ended, and the array is whole"
_LEADS: dict[Change, str] = {
    "new": "",
    "worse": "worse: ",
    "changed": "now: ",
    "still": "still: ",
    "over": "over: ",
}
# What smartd would have sent too, with its SMARTD_FAILTYPE.
_FAIL_TYPES = {
    "smart_failed": "Health",
    "critical_warning": "Health",
    "attribute_failing": "Usage",
    "attribute_worn": "Usage",
    "self_test_failed": "SelfTest",
    "logged_errors": "ErrorCount",
    "pending_sectors": "CurrentPendingSector",
    "offline_uncorrectable": "OfflineUncorrectableSector",
    "hot": "Temperature",
}
# The nearest type for what smartd would not have sent, or not for certain.
_NEAREST_TYPES = {
    "attribute_failing": "Health",
    "test_stuck": "SelfTest",
    "health_unknown": "FailedReadSmartData",
    "missing": "FailedOpenDevice",
    "test": "EmailTest",
}


class Letter(Struct, kw_only=True):
    """One message, until every channel has taken it."""

    time: float
    subject: str
    body: str
    level: str  # critical, warning, over or test
    variables: dict[str, str] = {}  # SMARTD_*, for scripts
    delivered: list[str] = []  # channels, and parts that a channel took, by key
    doubts: dict[str, list[float]] = {}  # by channel: when it was tried, and may or may not have arrived
    as_smartd: list["Letter"] = []  # one for each piece of news that smartd would have sent
    disk: str = ""  # in those, its id
    only_reminds: bool = False  # so the next such letter takes its place


def compose(items: list[Item], host: str, now: float) -> Letter:
    """One letter for all of them. The first is the most urgent."""
    letter = _letter(items, host, now, _FAIL_TYPES | _NEAREST_TYPES)
    letter.only_reminds = all(item.change == "still" for item in items)
    for item in items[:MOST_ITEMS]:
        fail_type = _FAIL_TYPES.get(item.concern.code) if item.concern.kind == "disk" else None
        # smartd tells of a log's entries only when they are new.
        repeats_a_log = item.change == "still" and fail_type in ("SelfTest", "ErrorCount")
        if fail_type and item.change != "over" and not repeats_a_log:
            letter.as_smartd.append(replace(_letter([item], host, now, _FAIL_TYPES), disk=item.concern.id))
    return letter


def _letter(items: list[Item], host: str, now: float, fail_types: dict[str, str]) -> Letter:
    first = items[0]
    level = "over" if first.change == "over" else first.concern.urgency
    more = f" (and {len(items) - 1} more)" if len(items) > 1 else ""
    flag = "CRITICAL: " if level == "critical" else ""
    subject = _plain(f"diskguard on {host}: {flag}{_headline(first)}", _LONGEST_SUBJECT) + more
    body = "\n".join([_plain(f"On {host}, at {_when(now)}:"), *_paragraphs(items)])
    message = "; ".join(map(_headline, items[:MOST_ITEMS]))
    variables = _variables(first, fail_types.get(first.concern.code, "Usage"), message)
    return Letter(time=now, subject=subject, body=f"{body}\n", level=level, variables=variables)


def trial_letter(host: str, now: float) -> Letter:
    """What `diskguard notify test` sends: a made-up warning, worded like a real one."""
    text = "this is a test, and warnings will reach you the same way"
    concern = Concern(code="test", urgency="warning", kind="daemon", id="", device="", text=text)
    letter = compose([Item("new", concern, None, now, 0)], host, now)
    letter.level = "test"
    return letter


def _headline(item: Item) -> str:
    concern = item.concern
    text = _REBUILT if _is_rebuilt(item) else f"{_LEADS[item.change]}{concern.text}"
    return f"{concern.device}{': ' * bool(concern.device)}{text}"


def _is_rebuilt(item: Item) -> bool:
    return item.change == "over" and item.concern.code == "array_rebuilding"


def _paragraphs(items: list[Item]) -> Iterator[str]:
    """One for each disk or array, with each piece of advice once."""
    by_subject: dict[str, list[Item]] = {}
    for item in items[:MOST_ITEMS]:
        by_subject.setdefault("" if item.concern.kind == "daemon" else item.concern.id, []).append(item)
    for its_items in by_subject.values():
        about = its_items[0].concern
        yield ""
        yield _plain((about.device or "diskguard") + (f" ({about.label})" if about.label else ""))
        yield from (_plain(f"  - {_what_changed(item)}") + _copies(item) for item in its_items)
        advice = dict.fromkeys(item.concern.advice for item in its_items if item.change != "over")
        yield from (_plain(f"  What to do: {each}") for each in advice if each)
    if len(items) > MOST_ITEMS:
        yield f"\nThere are {len(items) - MOST_ITEMS} more."
    yield "\n`diskguard status` shows how things stand."
    if any(item.concern.acceptable and item.change != "over" for item in items):
        yield "`sudo diskguard ack NAME` accepts what you know of, so that only worse news warns."


def _what_changed(item: Item) -> str:
    text = item.concern.text.removesuffix(".")
    if item.change == "over":
        return f"This is over: {_REBUILT if _is_rebuilt(item) else text}."
    if item.change == "still":
        return f"Since {_when(item.since)}, and still: {text}."
    if item.before:
        return f"{'Worse' if item.change == 'worse' else 'Now'}: {text}. Before: {item.before.text}."
    return f"New: {text}."


def _copies(item: Item) -> str:
    left = item.concern.copies_left
    if left is None or item.change == "over":
        return ""
    few = {0: " No copy is left.", 1: " 1 copy is left, so another failure can lose data."}
    return few.get(left, f" {left} copies are left.")


def _variables(item: Item, fail_type: str, message: str) -> dict[str, str]:
    concern = item.concern
    device = f"/dev/{concern.device}" if concern.kind in ("disk", "array") else concern.device
    named = {
        "DEVICE": device,
        "DEVICESTRING": device,
        "DEVICETYPE": "auto",
        "DEVICEINFO": concern.label,
        "FAILTYPE": fail_type,
        "MESSAGE": message,
        "TFIRST": time.strftime("%a %b %e %H:%M:%S %Y %Z", time.localtime(item.since)),
        "TFIRSTEPOCH": str(int(item.since)),
        "PREVCNT": str(item.times_told),
        "NEXTDAYS": "1" if concern.urgency == "critical" else "",
    }
    return {f"SMARTD_{name}": _plain(value, 4000) for name, value in named.items()}


def _when(moment: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M %Z", time.localtime(moment))


def _plain(text: str, longest: int = _LONGEST_LINE) -> str:
    """Makes a line of a message safe, and shortens it.

    Names come from drives. They must neither break a line nor pass for an encoded word of a header.
    """
    text = "".join(mark if mark.isprintable() else " " for mark in text).replace("=?", "= ?")
    return text if len(text) <= longest else f"{text[: longest - 3]}..."
