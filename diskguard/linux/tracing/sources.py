"""Points the kernel's trace events and fanotify at the disks, and turns what they say into sightings."""

import os
import re
import time
from collections.abc import Iterator, Sequence, Set
from contextlib import ExitStack, suppress

from diskguard.linux.mounts import devices_of, mount_table
from diskguard.linux.tracing import processes, requests, stacks
from diskguard.linux.tracing.blame import Access, Disks, Sighting
from diskguard.linux.tracing.file_changes import FileChanges
from diskguard.linux.tracing.instance import Event, Instance
from diskguard.linux.tracing.processes import Process
from diskguard.linux.tracing.stacks import Stack, stack_on

# Sightings of one kind on one set of disks. Once it is spent, they are not traced until it is renewed.
ALLOWANCE = 64

_DIRTIED = "writeback/writeback_mark_inode_dirty"
_DIRTIED_TEXT = re.compile(r"bdi (\S+): ino=(\d+) .*flags=(?!I_DIRTY_TIME$)")  # lazytime writes nothing soon
_READ_LIMIT = 1 << 17


class Sources:
    """Owns the trace instances and the fanotify watch. `cleanup` closes them."""

    def __init__(self, spent: dict[tuple[Disks, Access], int], cleanup: ExitStack) -> None:
        self._spent = spent
        self._stacks: dict[Disks, Stack] = {}
        self._lying_on: dict[str, list[Disks]] = {}  # by the number of a device or filesystem, or bdi name
        self._known: dict[int, Process] = {}
        self._looked_up: set[tuple[int, Access]] = set()
        kib_per_cpu = max(16, 128 // (os.cpu_count() or 1))
        self._io = cleanup.enter_context(Instance("io", kib_per_cpu))
        # A flight recorder: it is read only when a process has gone before it could be asked.
        self._lives = cleanup.enter_context(Instance("processes", kib_per_cpu, overwrite=True))
        for event in processes.HISTORY_EVENTS:
            with suppress(FileNotFoundError):
                self._lives.enable(event)
        self._history = processes.History()
        self._files = FileChanges({})
        cleanup.callback(lambda: self._files.close())

    def descriptors(self) -> list[int]:
        return [number for number in (self._io.fileno(), self._files.descriptor) if number >= 0]

    def survey(self, groups: Sequence[Disks]) -> None:
        table = devices_of([mount for mount in mount_table() if mount.is_stored])
        self._stacks = {disks: stack_on(disks, table) for disks in groups}
        self._lying_on = {}
        for disks, stack in self._stacks.items():
            for key in {*stack.writeback, *stack.mounts}:
                self._lying_on.setdefault(key, []).append(disks)
        self._files.close()  # its marks went with any filesystem that was unmounted
        self._files = FileChanges({})

    def aim(self, resting: Set[str]) -> None:
        """Trace whatever has some allowance left. Changing a filter can take tens of milliseconds."""
        reads, writes, commands = (
            {number: name for stack in self._allowed(kind) for number, name in stack.devices.items()}
            for kind in (Access.READ, Access.WRITE, Access.COMMAND)
        )
        # A read of a volume that spans disks which sleep alone concerns only the disk that it reaches.
        own_reads = {number for number in reads if len(self._lying_on[number]) == 1}
        self._io.follow(requests.QUEUED, requests.by_direction(own_reads, writes.keys()))
        asleep = {number for number, name in commands.items() if name in resting}
        self._io.follow(requests.ISSUED, requests.commands_to(asleep))
        changing = self._allowed(Access.CHANGE)
        names = sorted({name for stack in changing for name in stack.writeback})
        self._io.follow(_DIRTIED, "||".join(f'name=="{name}"' for name in names))
        points = {number: point for stack in changing for number, point in stack.markable.items()}
        if points != self._files.mounts:
            self._files.close()  # which also drops a backlog
            self._files = FileChanges(points)

    def collect(self) -> Iterator[Sighting]:
        self._known.clear()
        self._looked_up.clear()
        for event in self._io.read(_READ_LIMIT):
            if event.name == "block_bio_queue":
                yield from self._requested(event)
            elif event.name == "block_rq_issue":
                number = event.text.partition(" ")[0].replace(",", ":")
                for disks in self._admit(number, Access.COMMAND):
                    device = self._stacks[disks].devices[number]
                    yield Sighting(event.time, disks, Access.COMMAND, self._process(event.thread), device)
            elif found := _DIRTIED_TEXT.match(event.text):
                yield from self._dirtied(event, found[1], int(found[2]))
        for change in self._files.read():
            for disks in self._admit(change.filesystem, Access.CHANGE):
                yield Sighting(
                    time.monotonic(), disks, Access.CHANGE, self._process(change.pid), file=change.file
                )

    def _requested(self, event: Event) -> Iterator[Sighting]:
        if request := requests.parse_request(event.text):
            kind = Access.READ if request.flags.startswith("R") else Access.WRITE
            for disks in self._admit(request.device, kind):
                stack, process = self._stacks[disks], self._process(event.thread)
                file = stacks.file_waited_for(event.thread, stack) if self._first(event, kind) else None
                yield Sighting(
                    event.time, disks, kind, process, stack.devices[request.device], request.size, file
                )

    def _dirtied(self, event: Event, bdi: str, inode: int) -> Iterator[Sighting]:
        for disks in self._admit(bdi, Access.CHANGE):
            process, file = self._process(event.thread), None
            if self._first(event, Access.CHANGE):
                file = stacks.file_with_inode(event.thread, inode, self._stacks[disks])
            yield Sighting(event.time, disks, Access.CHANGE, process, file=file)

    def _allowed(self, kind: Access) -> list[Stack]:
        return [
            stack for disks, stack in self._stacks.items() if self._spent.get((disks, kind), 0) < ALLOWANCE
        ]

    def _admit(self, key: str, kind: Access) -> Iterator[Disks]:
        for disks in self._lying_on.get(key, ()):
            if (spent := self._spent.get((disks, kind), 0)) < ALLOWANCE:
                self._spent[disks, kind] = spent + 1
                yield disks

    def _first(self, event: Event, kind: Access) -> bool:
        """Whether to look for a file: once for each program in a batch."""
        if (event.thread, kind) in self._looked_up or self._process(event.thread).unit == processes.KERNEL:
            return False
        self._looked_up.add((event.thread, kind))
        return True

    def _process(self, thread: int) -> Process:
        if thread not in self._known:
            if not (process := processes.running(thread)):
                while events := self._lives.read(_READ_LIMIT // 4):
                    self._history.extend(events)
                    if time.monotonic() - events[-1].time < 0.01:  # caught up with a storm of forks
                        break
                process = self._history.exited(thread)
            self._known[thread] = process
        return self._known[thread]
