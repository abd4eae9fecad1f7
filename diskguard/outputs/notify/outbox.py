"""Where warnings wait, and what the daemon may know of that. Only the sender writes these files."""

import os
import shutil
from contextlib import suppress

from msgspec import Struct

from diskguard.config.schema import NotifySettings
from diskguard.config.urls import with_urls_file
from diskguard.errors import InputError
from diskguard.linux import paths
from diskguard.linux.store import Store
from diskguard.outputs.notify.ledger import key, worth_sending
from diskguard.outputs.status import DaemonStatus, OutboxStatus

VERSION = 1
NAME = "notify.json"


class Answer(Struct, frozen=True):
    """What one channel said to a test."""

    channel: str
    ok: bool
    answer: str
    carries_all: bool = True  # False for the heartbeat, and for a script that gets only smartd's warnings


class Summary(Struct, kw_only=True):
    """What the sender's last run left for the daemon and for `notify test`."""

    outbox: OutboxStatus = OutboxStatus()
    seen: list[str] = []  # the concerns that it knew of
    due_at: float | None = None  # when it wants to run again
    answers: list[Answer] = []
    due_on_clock: float | None = None  # the same moment by time.monotonic(), which nobody can set back


def summary_store() -> Store[Summary]:
    """The file in /run through which the sender tells the daemon how delivery stands."""
    return Store(paths.runtime() / "notify-summary.json", Summary, VERSION, durable=False)


def read_summary() -> Summary | None:
    """The sender's last summary, or None if it has left none that can be read."""
    with suppress(OSError):
        return summary_store().load(set_aside=False).content
    return None


def fingerprint(status: DaemonStatus) -> list[str]:
    """A summary of the concerns that changes whenever the sender might have something to say."""
    return sorted(
        f"{key(each)} {each.code} {each.urgency} {each.count} {each.copies_left} {sorted(each.losses)}"
        for each in worth_sending(status)
    )


def find_sendmail() -> str | None:
    """The local mailer's path. /usr/sbin and /usr/lib are searched after PATH."""
    root = paths.etc().parent
    folders = [os.environ.get("PATH", ""), str(root / "usr/sbin"), str(root / "usr/lib")]
    return shutil.which("sendmail", path=os.pathsep.join(filter(None, folders)))


def uses_mail(settings: NotifySettings) -> bool:
    """True if warnings go by mail. The default address counts only where there is a sendmail."""
    return bool(settings.mail) and (settings.mail != NotifySettings().mail or find_sendmail() is not None)


def reaches_someone(settings: NotifySettings) -> bool:
    """Whether every warning has a channel to go by: a command, a URL or mail.

    A urls_file that cannot be read counts, so that warnings wait for it.
    """
    with suppress(InputError):
        settings = with_urls_file(settings)
    script = settings.exec and not settings.exec_only
    return bool(script or settings.urls or settings.urls_file or uses_mail(settings))
