"""Lets a command steer a mirror's reads: through the daemon if that is in control, or else by itself."""

import fcntl
import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import msgspec

from diskguard.config.schema import Config
from diskguard.daemon import client
from diskguard.errors import DiskguardError, InputError
from diskguard.facts.topology import Array
from diskguard.linux import process
from diskguard.linux.changes import reading
from diskguard.linux.changes.journal import Journal, last_state_dir
from diskguard.linux.changes.undo import undo
from diskguard.linux.copies import CannotSteer, Steer
from diskguard.linux.topology import discover

PATIENCE = 150.0  # for a scrub of ours to end, and for disks to spin up
_PAUSE = 0.05
_LOCK_TRIES = 5  # the daemon holds the lock for an instant to see whether it is free


@contextmanager
def steering(config: Config) -> Iterator[Steer]:
    """Gives the function that steers. Nothing is locked or changed before its first call.

    The flags are put back when the block is left, also at SIGTERM or SIGHUP.
    """
    with ExitStack() as cleanup:
        began = False
        steered: Array | None = None

        def let_go() -> None:
            nonlocal steered
            if steered:
                _order(steered, None, config)
                steered = None

        def steer(array: Array, member: str | None) -> None:
            nonlocal began, steered
            if member is None or (steered and steered.uuid != array.uuid):
                let_go()
            if member is None:
                return
            if not began:
                cleanup.enter_context(_only_borrower())
                cleanup.enter_context(_signals_as_interrupts())
                cleanup.callback(let_go)
                began = True
            first, steered = steered is None, array
            _order(array, member, config, first)

        yield steer


def _order(array: Array, member: str | None, config: Config, first: bool = False) -> None:
    """Asks afresh each time who owns the journal, since the daemon may start or stop meanwhile."""
    request = ("steer", f"{array.uuid} {member}") if member else ("steer_end", None)
    deadline, pause = time.monotonic() + PATIENCE, _PAUSE
    trouble = f"the daemon did not change {array.name}'s flags in time; see `journalctl -u diskguard`"
    while time.monotonic() < deadline:
        try:
            answer = msgspec.json.decode(client.ask(*request))
        except client.DaemonNotRunning:
            with process.exclusively():
                return _do_it_here(array, member, config, first)
        except InputError:
            raise
        except DiskguardError as error:  # it is busy, as it may be while disks spin up
            trouble = str(error)
        else:
            if answer["dry_run"]:  # it holds the lock, but never writes the journal
                return _do_it_here(array, member, config, first)
            if answer["done"]:
                return None
            if "refused" in answer:
                raise CannotSteer(answer["refused"])
        time.sleep(pause)
        pause = min(2.0, 2 * pause)
    raise CannotSteer(trouble)


def _do_it_here(array: Array, member: str | None, config: Config, first: bool) -> None:
    journal = Journal(last_state_dir() or Path(config.state_dir))
    if first and (journal.flags or journal.lifted):
        undo(journal)  # what a killed command left
    if member:
        reading.steer_to(array, member, discover(), journal)
    else:
        reading.release(array, journal)


@contextmanager
def _only_borrower() -> Iterator[None]:
    reading.lock_path().parent.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(reading.lock_path(), os.O_RDWR | os.O_CREAT, 0o600)
    try:
        for _ in range(_LOCK_TRIES):
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                time.sleep(_PAUSE)
        else:
            raise CannotSteer("another diskguard command is reading a mirror's copies; wait for it to end")
        yield
    finally:
        os.close(descriptor)


@contextmanager
def _signals_as_interrupts() -> Iterator[None]:
    with ExitStack() as restore:
        for number in (signal.SIGTERM, signal.SIGHUP):
            # One that is ignored, as under nohup, or already handled, stays so.
            if (
                threading.current_thread() is threading.main_thread()
                and signal.getsignal(number) == signal.SIG_DFL
            ):
                restore.callback(signal.signal, number, signal.signal(number, signal.default_int_handler))
        yield
