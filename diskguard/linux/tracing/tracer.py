"""The thread that traces, so that the poll loop never waits for the kernel or for /proc."""

import os
import select
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack

from diskguard.linux import paths
from diskguard.linux.tracing.blame import Access, Disks, Sighting
from diskguard.linux.tracing.instance import why_unavailable
from diskguard.linux.tracing.sources import ALLOWANCE, Sources

_BATCH_SECONDS = 0.25
_STOP_PATIENCE = 10.0


class Tracer:
    """Follows the trace events on a thread, and names who caused each request.

    It sleeps until there is I/O, and then looks at once, while the process is likely to be there.
    """

    def __init__(self) -> None:
        self.problem: str | None = None
        self._groups: Sequence[Disks] = ()
        self._resting: frozenset[str] = frozenset()
        self._spent: dict[tuple[Disks, Access], int] = {}
        self._seen: deque[Sighting] = deque(maxlen=4096)
        self._stopping = threading.Event()
        self._bell = os.eventfd(0, os.EFD_CLOEXEC | os.EFD_NONBLOCK)
        self._thread = threading.Thread(target=self._run, name="tracer", daemon=True)
        self._thread.start()

    def watch(self, groups: Sequence[Disks]) -> None:
        self._groups = list(groups)  # a new object, which the thread takes as a call to look again
        self._ring()

    def note_resting(self, disks: frozenset[str]) -> None:
        self._resting = disks
        self._ring()

    def renew(self, deserves: Callable[[Disks, Access], bool]) -> None:
        """Give a full allowance to those that deserve it."""
        for channel in list(self._spent):
            if deserves(*channel) and self._spent.pop(channel) >= ALLOWANCE:
                self._ring()

    def take(self) -> Iterator[Sighting]:
        while self._seen:
            yield self._seen.popleft()

    def close(self) -> None:
        self._stopping.set()
        self._ring()
        self._thread.join(_STOP_PATIENCE)
        if not self._thread.is_alive():
            os.close(self._bell)

    def _ring(self) -> None:
        os.eventfd_write(self._bell, 1)

    def _run(self) -> None:
        try:
            with ExitStack() as cleanup:
                sources = Sources(self._spent, cleanup)
                table = cleanup.enter_context((paths.proc() / "self" / "mountinfo").open("rb"))
                self._follow(sources, table.fileno())
        except OSError as error:
            self.problem = why_unavailable(error)
        except Exception as error:  # the disks are looked after all the same
            self.problem = f"tracing stopped on an internal error: {error!r}"

    def _follow(self, sources: Sources, mount_table: int) -> None:
        surveyed: Sequence[Disks] | None = None
        while True:
            waiting = select.poll()
            waiting.register(mount_table, select.POLLPRI)
            for descriptor in (self._bell, *sources.descriptors()):
                waiting.register(descriptor, select.POLLIN)
            ready = dict(waiting.poll())
            if self._bell in ready:
                os.eventfd_read(self._bell)
            if self._stopping.is_set():
                return
            self._seen.extend(sources.collect())
            if surveyed is not self._groups or mount_table in ready:
                sources.survey(surveyed := self._groups)
            sources.aim(self._resting)
            if ready.keys() != {self._bell}:
                self._stopping.wait(_BATCH_SECONDS)
