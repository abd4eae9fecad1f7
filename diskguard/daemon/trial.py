"""Has a test warning sent, and collects what each channel answered."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import msgspec

from diskguard.daemon import client
from diskguard.daemon.notifications import SENDER_TIME_LIMIT, TrialProgress, run_sender
from diskguard.errors import DiskguardError
from diskguard.linux import paths
from diskguard.outputs.notify.outbox import Answer, read_summary

_ASK_EVERY = 0.25
_NOT_LOADED = Answer(
    "daemon", False, "it has not loaded these settings; run `sudo systemctl reload diskguard`"
)


def trial_request(run_script: bool = True) -> Path:
    """The file that asks the sender's next run to send a test."""
    return paths.runtime() / ("notify-test" if run_script else "notify-test-without-script")


def through_daemon(run_script: bool) -> list[Answer]:
    """Has the running daemon start its sender, as it does for a real warning."""
    client.fetch_status()
    with _requested(run_script) as request:
        progress = _await_daemon()
        if request.exists() and not progress.failure:  # it joined a run that had already begun
            progress = _await_daemon()
        answers = _answers(request, progress.failure)
    if not progress.reaches_someone and any(each.carries_all for each in answers):
        answers.append(_NOT_LOADED)
    return answers


def directly(config_path: Path | None, run_script: bool) -> list[Answer]:
    """Starts the sender without the daemon."""
    with _requested(run_script) as request:
        # A run that had already begun does not see the request.
        failure = run_sender(config_path) or (run_sender(config_path) if request.exists() else None)
        return _answers(request, failure)


def arrived(answers: list[Answer]) -> bool:
    """True if nothing failed, and a channel that carries every warning took the test."""
    return all(each.ok for each in answers) and any(each.carries_all for each in answers)


@contextmanager
def _requested(run_script: bool) -> Iterator[Path]:
    request = trial_request(run_script)
    request.parent.mkdir(parents=True, exist_ok=True)
    request.touch(0o600)
    try:
        yield request
    finally:
        request.unlink(missing_ok=True)


def _await_daemon() -> TrialProgress:
    deadline, step = time.monotonic() + 2 * SENDER_TIME_LIMIT, "begin"
    while (progress := msgspec.json.decode(client.ask("notify_test", step), type=TrialProgress)).busy:
        if time.monotonic() > deadline:
            return TrialProgress(failure="it did not end in time")
        step = "wait"
        time.sleep(_ASK_EVERY)
    return progress


def _answers(request: Path, failure: str | None) -> list[Answer]:
    summary = read_summary()
    if failure or summary is None or request.exists():
        cause = failure or "it left no answer"
        raise DiskguardError(f"the sender did not run: {cause}. See `journalctl -u diskguard-notify`.")
    return summary.answers
