"""One run of the sender: find what is news, put it in the outbox, and deliver what waits there.

It is a process of its own, outside the daemon's sandbox, in which a setgid sendmail could not work.
"""

import fcntl
import math
import re
import socket
import time
from contextlib import ExitStack, suppress
from functools import cached_property, partial
from pathlib import Path

from diskguard import programs
from diskguard.config.loader import config_file, load_config, parse_config, read_settings_file
from diskguard.config.schema import Config, NotifySettings
from diskguard.config.urls import with_urls_file
from diskguard.daemon import client
from diskguard.daemon.notifications import MANY_CRASHES, UNIT
from diskguard.daemon.post import Post, PostStore, mark_of
from diskguard.daemon.trial import trial_request
from diskguard.errors import DiskguardError, InputError
from diskguard.linux import paths, process
from diskguard.outputs.concerns import Concern
from diskguard.outputs.notify import outbox
from diskguard.outputs.notify.channels import SCRIPT, channels
from diskguard.outputs.notify.delivery import Channel, Courier, Undelivered
from diskguard.outputs.notify.heartbeat import beat
from diskguard.outputs.notify.ledger import UNDECIDED_RECHECK
from diskguard.outputs.notify.letters import compose, trial_letter
from diskguard.outputs.notify.outbox import Answer, Summary
from diskguard.outputs.status import OutboxStatus

MOST_LETTERS = 100
FIRST_RETRY, LONGEST_RETRY = 15.0, 1800.0
_TIMER = "diskguard-notify-again"
_SYSTEMD_TIME_LIMIT = 30.0
_FAILED = Concern(
    code="daemon_failed",
    urgency="critical",
    kind="daemon",
    id="service",
    device="",
    text="the service has failed, so nothing watches the disks",
    advice="See `systemctl status diskguard` and `journalctl -u diskguard`.",
)


def run(config_path: Path | None) -> Summary:
    """Sends what is due, and leaves a summary for the daemon. Runs take turns."""
    with ExitStack() as held:
        with suppress(OSError):  # better two at once than none
            paths.runtime().mkdir(parents=True, exist_ok=True)
            lock = paths.runtime() / "notify.lock"
            lock.touch(0o600)
            fcntl.flock(held.enter_context(lock.open()), fcntl.LOCK_EX)
        summary = Sender(*_config(config_path)).run()
        store = outbox.summary_store()
        store.write(store.encode(summary))
    return summary


def _config(path: Path | None) -> tuple[Config, str | None]:
    """Loads the config, or as much of it as can be read. Returns the mistake too, if that matters.

    A mistake in the config may be the very thing to tell of, so its notify section alone will do.

    If even that cannot be read, the mistake comes with the defaults.
    """
    try:
        return load_config(path), None
    except InputError as error:
        mistake = str(error)
    for keys, unread in (("notify|state_dir", None), ("state_dir", mistake)):
        with suppress(InputError):
            text = read_settings_file(config_file(path) or Path())
            sections = re.findall(rf"(?m)^(?:{keys}):.*(?:\n[ \t#].*|\n$)*", text)
            return parse_config("\n".join(sections), ""), unread
    return Config(), mistake


class Sender:
    """Joins the daemon's status, the ledger, the outbox and the channels."""

    def __init__(self, config: Config, mistake: str | None = None) -> None:
        self._store = PostStore(Path(config.state_dir))
        self._post: Post = self._store.post
        self._failures = {"config": mistake} if mistake else {}
        self._service_failed = False
        self._settings = self._with_urls(config.notify)
        self._all_known = not self._failures

    @cached_property
    def _channels(self) -> list[Channel]:
        """The channels. They are found only when there is something to send, as Apprise is slow to load."""
        return channels(self._settings)

    def _with_urls(self, settings: NotifySettings) -> NotifySettings:
        try:
            return with_urls_file(settings)
        except InputError as error:
            self._failures["urls_file"] = str(error)
            return settings

    def run(self) -> Summary:
        post, last = self._post, outbox.read_summary() or Summary()
        asked = [run_script for run_script in (False, True) if trial_request(run_script).exists()]
        answers = self._test(asked[0]) if asked else last.answers
        seen, undecided = self._collect(time.time())
        mark = mark_of(seen or [], time.time())
        remembers = self._store.save(lasting=False)
        if post.letters and (remembers or not mark.exists()):
            self._deliver()
            if not remembers and any(letter.delivered for letter in post.letters):
                with suppress(OSError):
                    mark.touch()
            self._clear_delivered()
        post.failed_runs = post.failed_runs + 1 if post.letters else 0
        self._store.save(lasting=False)
        summary = Summary(outbox=self._status(), seen=last.seen if seen is None else seen, answers=answers)
        if math.isfinite(wait := self._seconds_to_next_run(undecided)):
            summary.due_at, summary.due_on_clock = time.time() + wait, time.monotonic() + wait
            if self._service_failed:
                _run_again_in(max(FIRST_RETRY, wait))
        return summary

    def _status(self) -> OutboxStatus:
        post = self._post
        return OutboxStatus(
            waiting=len(post.letters),
            oldest=post.letters[0].time if post.letters else None,
            sent=post.sent,
            dropped=post.dropped,
            failures=self._failures | ({"outbox": self._store.failure} if self._store.failure else {}),
        )

    def _seconds_to_next_run(self, undecided: bool) -> float:
        post = self._post
        wait = post.ledger.next_due() - time.time()
        if post.letters:
            wait = min(wait, LONGEST_RETRY, FIRST_RETRY * 2 ** min(post.failed_runs - 1, 10))
        return min(wait, UNDECIDED_RECHECK) if undecided else wait

    def _collect(self, now: float) -> tuple[list[str] | None, bool]:
        """Returns the concerns' fingerprint if the daemon answers, and whether any may yet prove over."""
        post, seen, undecided = self._post, None, False
        try:
            status = client.fetch_status()
        except DiskguardError:
            self._service_failed = _service_has_failed()
            if self._service_failed:
                post.ledger.note(_FAILED, now)
        else:
            post.ledger.observe(status, now)
            seen, undecided = outbox.fingerprint(status), post.ledger.has_undecided(status)
        if items := post.ledger.take_news(now):
            letter = compose(items, socket.gethostname(), now)
            post.letters = [each for each in post.letters if not (each.only_reminds and letter.only_reminds)]
            post.letters.append(letter)
            if len(post.letters) > MOST_LETTERS:
                older = post.letters[:-1]
                post.letters.remove(
                    min(older, key=lambda each: (not each.delivered, each.level == "critical"))
                )
                post.dropped += 1
            self._store.save(lasting=True)
        return seen, undecided

    def _deliver(self) -> None:
        post, refusals = self._post, {}
        for channel in self._channels:
            courier = Courier(channel, time.time(), partial(self._store.save, lasting=True))
            courier.deliver(post.letters)
            cause = courier.failure or post.refusals.get(channel.key)
            if cause and not all(map(channel.has_taken, post.letters)):
                self._failures[channel.name] = refusals[channel.key] = cause
        post.refusals = refusals

    def _clear_delivered(self) -> None:
        """Goes by today's channels, so that a corrected URL gets what the wrong one did not."""
        if not any(channel.carries_all for channel in self._channels):
            self._failures["mail"] = "there is no sendmail or address, and no URL is set"
        elif self._all_known:
            post = self._post
            waiting = [each for each in post.letters if not all(c.has_taken(each) for c in self._channels)]
            if len(waiting) < len(post.letters):
                post.sent, post.letters = post.sent + len(post.letters) - len(waiting), waiting
                self._store.save(lasting=True)

    def _test(self, run_script: bool) -> list[Answer]:
        trial_request(run_script).unlink()
        letter = trial_letter(socket.gethostname(), time.time())
        answers = [Answer(name, False, cause) for name, cause in self._failures.items()]
        for channel in self._channels:
            if channel.key == SCRIPT and not run_script:
                continue
            try:
                answers.append(Answer(channel.name, True, channel.send(letter), channel.carries_all))
            except Undelivered as error:
                answers.append(Answer(channel.name, False, str(error), channel.carries_all))
            else:
                for waiting in self._post.letters:
                    waiting.doubts.pop(channel.key, None)
        if self._settings.heartbeat:
            failure = beat(self._settings.heartbeat)
            answers.append(Answer("heartbeat", not failure, failure or "it was fetched", carries_all=False))
        return answers


def _service_has_failed() -> bool:
    """True if systemd marks the service as failed, or keeps restarting it without ever doing so."""
    return len(process.recent_starts()) > MANY_CRASHES or _systemd(
        "systemctl", "is-failed", "--quiet", "diskguard.service"
    )


def _run_again_in(seconds: float) -> None:
    """Sets a timer for the next run, as there is no daemon to start it."""
    _systemd("systemctl", "stop", f"{_TIMER}.timer")
    timer = f"--unit={_TIMER}", f"--on-active={math.ceil(seconds)}", "--collect"
    _systemd("systemd-run", *timer, "systemctl", "start", "--no-block", UNIT)


def _systemd(*command: str) -> bool:
    return programs.succeeds(command, _SYSTEMD_TIME_LIMIT)
