"""Runs the operator's commands on events: one at a time, in order, and away from the poll loop."""

import os
import re
import selectors
import threading
import time
from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

from diskguard import programs
from diskguard.config.schema import HookSettings
from diskguard.units import format_duration

EVENTS = ("spin_down", "wake", "mismatch", "health_change")
BACKLOG = 16  # for each event, so that a run of wake-ups cannot crowd out a mismatch
# What every command of the operator's starts from.
BASE_ENVIRONMENT = {"PATH": "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin", "LANG": "C.UTF-8"}
_MAX_VALUE = 4096
_KEPT_OUTPUT = 200


class _Job(NamedTuple):
    event: str
    command: tuple[str, ...]
    environment: dict[str, str]
    time_limit: float


def _environment(event: str, facts: Mapping[str, object]) -> dict[str, str]:
    """A hook's environment.

    Nothing is inherited: with NOTIFY_SOCKET, a hook could speak to systemd in the daemon's name.
    """
    variables = {f"DISKGUARD_{re.sub('[^A-Z0-9]', '_', key.upper())}": _text(v) for key, v in facts.items()}
    return variables | {"DISKGUARD_EVENT": event, **BASE_ENVIRONMENT}


def _text(value: object) -> str:
    if isinstance(value, bool):
        return str(int(value))
    if isinstance(value, list | tuple):
        value = " ".join(map(_text, value))
    return "" if value is None else str(value).replace("\0", "")[:_MAX_VALUE]


class Hooks:
    """A bounded queue of events, and the thread that runs their commands under a time limit."""

    def __init__(self, settings: HookSettings) -> None:
        self.settings = settings
        self._lock = threading.Lock()
        self._waiting: list[_Job] = []
        self._failures: deque[str] = deque(maxlen=64)
        self._worker: threading.Thread | None = None
        self._unkillable: dict[str, programs.Child] = {}
        self._closed = False

    def fire(self, event: str, facts: Mapping[str, object]) -> None:
        """Queues the event's hook, if it has one. Never blocks."""
        command = getattr(self.settings, event) if event in EVENTS else ()
        if not command or self._closed:
            return
        with self._lock:
            alike = [job for job in self._waiting if job.event == event]
            if len(alike) >= BACKLOG:
                self._waiting.remove(alike[0])
                self._failures.append(f"the {event} hook is too slow; its oldest waiting event was dropped")
            self._waiting.append(_Job(event, command, _environment(event, facts), self.settings.time_limit))
            if self._worker is None:
                worker = threading.Thread(target=self._work, name="hooks", daemon=True)
                worker.start()
                self._worker = worker

    def failures(self) -> list[str]:
        """What went wrong since the last call."""
        with self._lock:
            messages = list(self._failures)
            self._failures.clear()
        return messages

    def close(self) -> None:
        """Kills the running hook and forgets the waiting ones."""
        with self._lock:
            self._closed = True
            self._waiting.clear()
            worker = self._worker
        if worker:
            worker.join(timeout=2)

    def _work(self) -> None:
        while True:
            with self._lock:
                if not self._waiting:
                    self._worker = None
                    return
                job = self._waiting.pop(0)
            try:
                failure = self._run(job)
            except (programs.ProgramFailed, OSError, ValueError) as error:
                failure = f"could not be run: {getattr(error.__cause__, 'strerror', None) or error}"
            if failure:
                with self._lock:
                    self._failures.append(f"the {job.event} hook {job.command[0]!r} {failure}")

    def _run(self, job: _Job) -> str | None:
        if (earlier := self._unkillable.get(job.event)) and earlier.poll() is None:
            return "was skipped, as its last run is stuck in the kernel"
        # Its output stays out of the journal, which may be on the disks that have just gone to sleep.
        with programs.running(
            job.command,
            job.time_limit + 1,
            stdout=programs.DISCARD,
            stderr=programs.CAPTURE,
            env=job.environment,
            cwd="/",
            own_session=True,
        ) as process:
            said = self._wait(process, time.monotonic() + job.time_limit)
            status = process.returncode
        if status is None:
            if process.returncode is None:
                self._unkillable[job.event] = process
            return None if self._closed else f"was killed after {format_duration(job.time_limit)}"
        if status == 0:
            return None
        ending = f"exited with status {status}" if status > 0 else f"died of signal {-status}"
        return f"{ending}: {said!r}" if said else ending

    def _wait(self, process: programs.Child, deadline: float) -> str:
        """Waits until the hook has exited and its stderr is closed. Returns the end of that output."""
        assert process.stderr
        said, talking = b"", True
        with process.stderr as pipe, selectors.PollSelector() as selector:
            selector.register(pipe, selectors.EVENT_READ)
            while time.monotonic() < deadline and not self._closed:
                if talking and selector.select(0.1):
                    chunk = os.read(pipe.fileno(), 65536)
                    said, talking = (said + chunk)[-_KEPT_OUTPUT:], bool(chunk)
                elif not talking and process.poll() is not None:
                    break
                time.sleep(0.01)  # also keeps a hook that floods stderr from using our CPU
        return said.decode(errors="replace").strip()
