"""The event log: one JSON object a line, in /run at once and on disk when that wakes nothing."""

import os
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import msgspec

from diskguard.linux import paths
from diskguard.linux.store import replace_file

VERSION = 1
KEPT = 2000
NAME = "events.jsonl"


class LogFile:
    """A file of lines that is appended to, and cut to its newest lines when it has doubled."""

    def __init__(self, path: Path, durable: bool) -> None:
        self.path = path
        self._durable = durable
        self._length: int | None = None  # unknown until it is rewritten, which drops a torn last line

    def lines(self) -> Iterator[bytes]:
        with suppress(FileNotFoundError), self.path.open("rb") as file:
            yield from (line for line in file if line.endswith(b"}\n"))

    def extend(self, new: list[bytes]) -> None:
        if self._length is None or self._length + len(new) > 2 * KEPT:
            self.rewrite(islice(self.lines(), max(0, sum(1 for _ in self.lines()) - KEPT), None))
        length, self._length = self._length or 0, None
        with open(self.path, "ab", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.writelines(new)
            if self._durable:
                file.flush()
                os.fsync(file.fileno())
        self._length = length + len(new)

    def rewrite(self, lines: Iterable[bytes]) -> None:
        # One buffer, which goes back to the system whole; thousands of small objects would not.
        data = bytearray()
        for line in lines:
            data += line
        replace_file(self.path, data, self._durable)
        self._length = data.count(b"\n")


class EventLog:
    """Adds events and looks up recent ones. Without a state folder they stay in memory."""

    def __init__(self, state_dir: Path | None = None, name: str = NAME) -> None:
        self._in_memory = LogFile(paths.runtime() / name, durable=False)
        self.on_disk = LogFile(state_dir / name, durable=True) if state_dir else None
        self._unsaved: deque[bytes] = deque(maxlen=KEPT if state_dir else 0)
        if self.on_disk and not self._in_memory.path.exists():
            with suppress(OSError):
                self._in_memory.rewrite(self.on_disk.lines())

    def add(self, kind: str, time: float, /, **facts: object) -> None:
        event = {"version": VERSION, "event": kind, "time": round(time, 3), **facts}
        line = msgspec.json.encode(event) + b"\n"
        self._unsaved.append(line)
        with suppress(OSError):
            self._in_memory.extend([line])

    def recent(self, kind: str) -> list[dict[str, Any]]:
        """The recent events of one kind, oldest first."""
        start = msgspec.json.encode({"version": VERSION, "event": kind})[:-1] + b","
        events = []
        for line in self._in_memory.lines():
            if line.startswith(start):
                with suppress(ValueError):
                    events.append(msgspec.json.decode(line))
        return events

    def last_of_disk(self, kinds: tuple[str, ...], count: int, disk_id: str) -> list[dict[str, Any]]:
        """A disk's last events of these kinds, oldest first. Safe from any thread."""
        starts = tuple(msgspec.json.encode({"version": VERSION, "event": kind})[:-1] + b"," for kind in kinds)
        mark = msgspec.json.encode({"disk": disk_id})[1:-1]
        events = []
        for line in deque((x for x in self._in_memory.lines() if x.startswith(starts) and mark in x), count):
            with suppress(ValueError):
                events.append(msgspec.json.decode(line))
        return events

    def take_unsaved(self) -> list[bytes]:
        """Hands over the lines that are not yet on disk, for another thread to write."""
        new = list(self._unsaved)
        self._unsaved.clear()
        return new
