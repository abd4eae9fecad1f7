"""Asks the volumes' questions on threads, at moments when the disks that they concern are spinning."""

import time
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial
from queue import SimpleQueue

from diskguard.errors import DiskguardError
from diskguard.facts.topology import Disk
from diskguard.linux import mounts, sysfs
from diskguard.linux.volumes.questions import Answer, Question
from diskguard.linux.workers import Workers

# Errors and scrubs come with I/O, so a question is repeated during I/O and once more just after it.
# The second interval is shorter than the default min_idle.
_DURING_IO, _AFTER_IO = 60.0, 10.0
# One failure may only mean that ZFS was busy importing another pool.
_TRIES, _RETRY, _RETRY_WHEN_BROKEN = 3, 30.0, 600.0


@dataclass
class _Inquiry:
    question: Question
    disks: frozenset[str] = frozenset()  # kernel names; I/O on one of them shows that they spin
    asked_in: str | None = None  # the question's state at the time
    asked_at: float = 0.0
    running: bool = False
    used_since: bool = False
    failures: int = 0

    def is_due(self, now: float, in_use: bool) -> bool:
        if self.running:
            return False
        if self.asked_in != self.question.state:
            return True
        if self.failures:
            return now - self.asked_at >= (_RETRY if self.failures < _TRIES else _RETRY_WHEN_BROKEN)
        return self.used_since and now - self.asked_at >= (_DURING_IO if in_use else _AFTER_IO)


class Inquiries:
    """Owns the answers. Only the thread that polls changes them."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self.answers: dict[str, Answer] = {}
        self.workers = Workers()
        self._clock = clock
        self._inquiries: dict[str, _Inquiry] = {}
        self._replies: SimpleQueue[tuple[str, _Inquiry, Answer]] = SimpleQueue()

    def follow(self, questions: Mapping[str, Question], disks: Collection[Disk]) -> None:
        """Takes in the questions of a new look at the machine, and forgets the rest."""
        motors = {disk.name for disk in disks if disk.has_motor}
        self._inquiries = {key: self._inquiries.get(key) or _Inquiry(each) for key, each in questions.items()}
        self.answers = {key: answer for key, answer in self.answers.items() if key in questions}
        for key, inquiry in self._inquiries.items():
            inquiry.question = questions[key]
            concerned = _disks_concerned(inquiry.question)
            # A pool's SSD may be busy while its hard disks sleep.
            inquiry.disks = frozenset(concerned & motors or concerned)

    def poll(self, active: Collection[str]) -> bool:
        """Asks what is due, given the devices that have just had I/O. Returns whether an answer changed."""
        if not self._inquiries:
            return False
        changed, now = self.collect(), self._clock()
        for key, inquiry in self._inquiries.items():
            in_use = any(name in active for name in inquiry.disks)
            inquiry.used_since |= in_use
            if inquiry.is_due(now, in_use):
                inquiry.running, inquiry.used_since = True, False
                inquiry.asked_in, inquiry.asked_at = inquiry.question.state, now
                self.workers.submit(key, partial(self._ask, key, inquiry))
        return changed

    def collect(self) -> bool:
        """Takes in the replies that have come. Returns whether an answer changed."""
        changed = False
        while not self._replies.empty():
            key, inquiry, reply = self._replies.get()
            inquiry.running = False
            inquiry.failures = inquiry.failures + 1 if reply.problem else 0
            if self._inquiries.get(key) is inquiry and not 0 < inquiry.failures < _TRIES:
                known = self.answers.get(key, Answer())
                self.answers[key] = known._replace(problem=reply.problem) if reply.problem else reply
                changed |= self.answers[key] != known
        return changed

    def _ask(self, key: str, inquiry: _Inquiry) -> None:
        reply = Answer(problem="diskguard failed while asking; see its log")
        try:
            reply = Answer(inquiry.question.ask())
        except DiskguardError as error:
            reply = Answer(problem=str(error))
        finally:
            self._replies.put((key, inquiry, reply))


def _disks_concerned(question: Question) -> set[str]:
    holding_the_file = mounts.disks_under(question.path) if question.path else None
    return holding_the_file or {disk for name in question.devices for disk in sysfs.stack_under(name)[0]}
