"""A tracefs instance: a private trace buffer with its own events and filters."""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, Self

from diskguard.linux import paths, sysfs

_PREFIX = "diskguard-"
# Too long for a process to imitate with its 15-character name, which is printed before it.
_LINE = re.compile(r"-(\d+) +\[\d{3,}\] +(\d+\.\d{6}): (\w+): (.*)")


class Event(NamedTuple):
    """One line of a trace buffer, with the event's own fields left as text."""

    thread: int
    time: float  # on the clock of time.monotonic()
    name: str
    text: str


def parse_events(text: str) -> list[Event]:
    """The events in a trace buffer's text. Other lines are passed over."""
    return [Event(int(thread), float(time), name, rest) for thread, time, name, rest in _LINE.findall(text)]


def _instances() -> Path:
    return paths.sys() / "kernel" / "tracing" / "instances"


def remove_leftovers() -> None:
    """Removes the trace instances of processes that were killed.

    Of processes that were killed. The kernel refuses to remove an instance that is still open.
    """
    for name in sysfs.names_in(_instances()):
        if name.startswith(_PREFIX):
            with suppress(OSError):
                (_instances() / name).rmdir()


def why_unavailable(error: OSError) -> str:
    """Why tracing could not start, in words for the operator."""
    if isinstance(error, FileNotFoundError) and not _instances().exists():
        return f"tracefs is not mounted. Try `mount -t tracefs tracefs {_instances().parent}`"
    if isinstance(error, PermissionError):
        return "tracing needs root, and a kernel that is not locked down for confidentiality"
    return f"the kernel refused to trace: {error}"


class Instance:
    """A tracefs instance of our own.

    When its buffer is full it drops new events, or with `overwrite` the oldest.
    """

    def __init__(self, purpose: str, kib_per_cpu: int, overwrite: bool = False) -> None:
        self._folder = _instances() / f"{_PREFIX}{purpose}-{os.getpid()}"
        self._filters: dict[str, str] = {}
        self._pipe = -1
        self._folder.mkdir()
        try:
            self._pipe = os.open(self._folder / "trace_pipe", os.O_RDONLY | os.O_NONBLOCK)
            self._set("buffer_size_kb", kib_per_cpu)
            self._set("trace_clock", "mono")
            self._set("options/overwrite", int(overwrite))
            self._set("options/irq-info", 0)
            with suppress(FileNotFoundError, PermissionError):  # Linux 5.0 added it
                self._set("buffer_percent", 0)  # or poll() waits for a half-full buffer
        except OSError:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def fileno(self) -> int:
        return self._pipe

    def enable(self, event: str) -> None:
        self._set(f"events/{event}/enable", 1)

    def follow(self, event: str, condition: str) -> None:
        """Trace the event where the kernel's filter expression holds, or not at all if that is empty."""
        before = self._filters.get(event, "")
        if condition == before:
            return
        if condition:
            self._set(f"events/{event}/filter", condition)
        if not (condition and before):
            self._set(f"events/{event}/enable", int(bool(condition)))
        self._filters[event] = condition

    def read(self, limit: int) -> list[Event]:
        """The events that wait, oldest first, up to about `limit` bytes of them. Never blocks."""
        chunks: list[bytes] = []
        with suppress(BlockingIOError):
            # The kernel hands over whole lines, a page or two at a time.
            while limit > 0 and (chunk := os.read(self._pipe, 16384)):
                chunks.append(chunk)
                limit -= len(chunk)
        return parse_events(b"".join(chunks).decode(errors="backslashreplace"))

    def dropped(self) -> int:
        counts = "\n".join(sysfs.read(stats) for stats in self._folder.glob("per_cpu/*/stats"))
        return sum(map(int, re.findall(r"^dropped events: (\d+)", counts, re.MULTILINE)))

    def close(self) -> None:
        if self._pipe >= 0:
            os.close(self._pipe)
            self._pipe = -1
        with suppress(OSError):
            self._folder.rmdir()

    def _set(self, name: str, value: object) -> None:
        descriptor = os.open(self._folder / name, os.O_WRONLY)
        try:
            os.write(descriptor, str(value).encode())
        finally:
            os.close(descriptor)
