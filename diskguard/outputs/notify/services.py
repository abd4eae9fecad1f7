"""Sends to the services that Apprise knows: to each recipient apart, and in parts that the service takes."""

import hashlib
import logging
import re
import textwrap
from functools import partial
from typing import Any
from urllib.parse import unquote

from msgspec.structs import replace

from diskguard.outputs.notify.delivery import KEPT_OUTPUT, Channel, Undelivered
from diskguard.outputs.notify.letters import Letter
from diskguard.text import hide_urls

MOST_PARTS = 8
_CUT_SHORT = "More: `diskguard status`"
_APPRISE_TYPES = {"critical": "failure", "warning": "warning", "over": "success"}
# Where Apprise's services keep their recipients.
_RECIPIENT_LISTS = ("targets", "topics", "channels")
_ROOM_FOR_MARKUP = 0.9
# With Apprise's own 4 s, a slow service would get the same warning again at every retry.
_ANSWER_TIME_LIMIT = 30.0


def channels_of(url: str, number: int) -> list[Channel]:
    """One for each of the URL's recipients, so that a bad one makes the others get nothing twice."""
    key, name = hashlib.sha256(url.encode()).hexdigest()[:12], f"URL {number} ({url.partition(':')[0]})"
    service = _service(url)
    if service is None:
        return [Channel(key, name, _not_understood)]
    count = len(service)
    listed = next((each for each in _RECIPIENT_LISTS if _holds(service, each, count)), None)
    if count < 2 or listed is None:
        return [Channel(key, name, partial(_send, url, service), partial(_parts, service))]
    found = []
    for place in range(count):
        one = _service(url)
        setattr(one, listed, getattr(one, listed)[place : place + 1])
        send, parts = partial(_send, url, one), partial(_parts, one)
        found.append(Channel(f"{key}/{place}", f"{name}, recipient {place + 1}", send, parts))
    return found


def _service(url: str) -> Any:
    """Apprise's object for the URL, or None."""
    import apprise

    _listen()
    service: Any = apprise.Apprise.instantiate(url)
    if service is not None and "rto=" not in url:
        service.socket_read_timeout = max(service.socket_read_timeout, _ANSWER_TIME_LIMIT)
    return service


def _holds(service: object, attribute: str, count: int) -> bool:
    recipients = vars(service).get(attribute)
    return isinstance(recipients, list) and len(recipients) == count


def _not_understood(_: Letter) -> str:
    raise Undelivered("Apprise does not understand this URL; see its documentation for the service")


def _parts(service: Any, letter: Letter) -> list[Letter]:
    """The letter in parts that fit. Apprise could split it, but would not say which parts got through."""
    limit = int(service.body_maxlen * _ROOM_FOR_MARKUP)
    shared = service.title_maxlen <= 0 or getattr(service, "overflow_amalgamate_title", False)
    if len(letter.body) + shared * len(letter.subject) <= limit or service.overflow_mode == "truncate":
        return [letter]
    subject = letter.subject[: limit // 3] if shared else letter.subject
    bodies = split(letter.body, limit - shared * len(f"{subject} (8/8)\r\n"))
    return [
        replace(letter, subject=f"{subject} ({number}/{len(bodies)})", body=body)
        for number, body in enumerate(bodies, 1)
    ]


def split(text: str, room: int) -> list[str]:
    """Splits a long message into parts.

    At most MOST_PARTS texts of up to `room` characters, broken between paragraphs where possible.
    """
    room = max(room, len(_CUT_SHORT))
    parts: list[str] = []
    for paragraph in text.strip().split("\n\n"):
        lines = [piece for line in paragraph.splitlines() for piece in textwrap.wrap(line, room)]
        for place, piece in enumerate([paragraph] if len(paragraph) <= room else lines):
            gap = "\n" if place else "\n\n"
            if parts and len(parts[-1]) + len(gap) + len(piece) <= room:
                parts[-1] += gap + piece
            else:
                parts.append(piece)
    return parts if len(parts) <= MOST_PARTS else [*parts[: MOST_PARTS - 1], _CUT_SHORT]


class _Complaints(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.said: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.said.append(record.getMessage())


def _listen() -> _Complaints:
    """Keeps Apprise's log, which may repeat a secret, out of the journal."""
    logger, complaints = logging.getLogger("apprise"), _Complaints()
    logger.handlers, logger.propagate = [complaints], False
    return complaints


def _send(url: str, service: Any, letter: Letter) -> str:
    import apprise

    complaints = _listen()
    if service.overflow_mode == "upstream":  # in case markup makes a part too long after all
        service.overflow_mode = apprise.OverflowMode.SPLIT
    kind = apprise.NotifyType(_APPRISE_TYPES.get(letter.level, "info"))
    sender = apprise.Apprise()
    sender.add(service)
    if sender.notify(letter.body, letter.subject, kind, body_format=apprise.NotifyFormat.TEXT):
        return "it was accepted"
    cause = _without_parts_of(url, complaints.said[0]) if complaints.said else "it was refused"
    raise Undelivered(cause, in_doubt=len(service) > 1)


def _without_parts_of(url: str, text: str) -> str:
    parts = {part for part in re.split(r"[/:@?&=,#]", url.partition("://")[2]) if len(part) > 3}
    for part in sorted(parts | set(map(unquote, parts)), key=len, reverse=True):
        text = re.sub(re.escape(part), "(hidden)", text, flags=re.IGNORECASE)
    return " ".join(hide_urls(text).split())[:KEPT_OUTPUT].removesuffix(".")
