"""The daemon's child: one turn of sealing at idle priority. It reads a Job, and prints only why it failed."""

import os
import signal
import sys
import time
from contextlib import suppress
from threading import Event

import msgspec
import psutil

from diskguard.errors import DiskguardError
from diskguard.seals import schedule
from diskguard.seals.book import SealBook
from diskguard.seals.checking import LEAST_SETTLE, Terms
from diskguard.seals.courtesy import Courtesy
from diskguard.seals.job import Job
from diskguard.seals.lock import LedgerBusy
from diskguard.seals.pace import Interrupted
from diskguard.seals.rounds import Round


def work(job: Job, told_to_stop: Event) -> None:
    """Goes on from where the last turn ended."""
    settings, parent = job.settings, os.getppid()
    with suppress(LedgerBusy, Interrupted), SealBook(job.state_dir, writing=True, background=True) as book:

        def must_leave() -> bool:
            return (
                told_to_stop.is_set() or os.getppid() != parent or bool(book.lock and book.lock.is_wanted())
            )

        turn = Round(book, settings, job.roots, Courtesy(job.devices, job.turn, job.beside_users, must_leave))
        for root in job.roots:
            if schedule.listing_is_due(book.summary.paths[root], settings, time.time()):
                turn.list_files(root, resume=True)
        due_before = time.time() - schedule.TAKEN_AT * settings.max_age
        turn.read_files(Terms(due_before, max(LEAST_SETTLE, settings.settle)), resume=True)


def _stand_back() -> None:
    with suppress(OSError, psutil.Error):
        psutil.Process().ionice(psutil.IOPRIO_CLASS_IDLE)
    with suppress(OSError):
        os.nice(19)
        os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))


def main() -> int:
    """What it prints reaches messages and the page, so it never holds a user's file name."""
    told_to_stop = Event()
    signal.signal(signal.SIGTERM, lambda *_: told_to_stop.set())
    try:
        job = msgspec.json.decode(sys.stdin.buffer.read(), type=Job)
        _stand_back()
        work(job, told_to_stop)
    except DiskguardError as error:
        print(error)
    except Exception as error:
        print(getattr(error, "strerror", None) or type(error).__name__)
    else:
        return 0
    return 1


if __name__ == "__main__":
    sys.exit(main())
