"""The far ends of the channels, and what a person reads there."""

import email
import re
from dataclasses import dataclass, field
from subprocess import CompletedProcess
from typing import NamedTuple

from apprise.plugins.base import NotifyBase

CHAT_LIMIT = 700
SCRIPT = "/usr/local/bin/from-smartd"


class Line(NamedTuple):
    """One piece of news."""

    time: float
    subject: str  # a drive's serial, a storage's name, or "diskguard"
    text: str

    @property
    def over(self):
        return self.text.startswith("This is over")


@dataclass(eq=False)
class Inbox:
    name: str
    up_since: float | None = 0.0  # None while it is down
    messages: list = field(default_factory=list)  # when each came, and its text
    lines: list = field(default_factory=list)
    _subject: str = ""

    def take(self, now, title, body):
        if self.up_since is None:
            return False
        self.messages.append((now, f"{title}\n{body}"))
        for line in body.splitlines():
            if line.lstrip().startswith("- "):
                text = line.lstrip()[2:].partition(" Before: ")[0] + _copies(line)
                self.lines.append(Line(now, self._subject, text))
            elif heading := re.fullmatch(r"(\S+)(?: \((?:.*serial (\w+))?.*\))?", line):
                self._subject = heading[2] or heading[1]
        return True


def _copies(line):
    """What a line says of the copies, after it has said how things were before."""
    return "".join(re.findall(r"(?<= Before: ).*?( \w+ cop\w+ \w+ left.*)", line))


class Channels:
    """A mailbox, a chat service with several recipients and short messages, and a script from smartd."""

    def __init__(self, world, rng):
        self._world = world
        self.has_sendmail = rng.random() < 0.7
        self.mail = Inbox("mail", 0.0 if self.has_sendmail else None)
        self.chat = [
            Inbox(f"chat {n}") for n in range(rng.choice((0, 1, 2) if self.has_sendmail else (0, 2)))
        ]
        self.script_status = rng.choice((None, None, 0, 1))  # None if there is no script
        self.script_calls = []
        self.beats = []

    @property
    def inboxes(self):
        return [self.mail, *self.chat]

    @property
    def settings(self):
        settings = {
            "heartbeat": "http://127.0.0.1/beat",
            "heartbeat_interval": "1d",
            "urls": ["chat://"] if self.chat else [],
        }
        return settings | ({} if self.script_status is None else {"exec": SCRIPT, "exec_only": ["Health"]})

    def find_sendmail(self):
        return "sendmail" if self.has_sendmail else None

    def run(self, command, _time_limit, given, env, **_):
        if command[0] == SCRIPT:
            self.script_calls.append(env)
            return CompletedProcess(command, self.script_status)
        mail = email.message_from_bytes(given)
        taken = self.mail.take(self._world.now, mail["Subject"], mail.get_payload(decode=True).decode())
        return CompletedProcess(command, 0 if taken else 75)

    def service(self, _url):
        return _Chat(self._world, list(self.chat))


class _Chat(NotifyBase):
    body_maxlen, overflow_amalgamate_title, request_rate_per_sec = CHAT_LIMIT, True, 0

    def __init__(self, world, targets):
        super().__init__()
        self.world, self.targets = world, targets

    def __len__(self):
        return len(self.targets)

    def url(self, *_, **__):
        return "chat://"

    def send(self, body, title="", **_):
        fits = len(title) + len(body) <= CHAT_LIMIT
        return fits and all([inbox.take(self.world.now, title, body) for inbox in self.targets])  # noqa: C419
