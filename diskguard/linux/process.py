"""The daemon as a process: only one of it, and all of it in memory."""

import ctypes
import fcntl
import os
import resource
import socket
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from importlib import import_module
from types import ModuleType

from diskguard.errors import DiskguardError
from diskguard.linux import paths

_MCL_CURRENT, _MCL_FUTURE, _MCL_ONFAULT = 1, 2, 4
_M_ARENA_MAX = -8
# The modules that load OpenSSL, and what prometheus_client's annotations and defaults ask of them.
_NEED_OPENSSL: dict[str, dict[str, object]] = {
    "hashlib": {},
    "ssl": {"SSLContext": object, "TLSVersion": object, "PROTOCOL_TLS_CLIENT": 16, "PROTOCOL_TLS_SERVER": 17},
}


@contextmanager
def exclusively() -> Iterator[None]:
    """Holds the lock that only one diskguard can have, or fails with the holder's PID."""
    paths.runtime().mkdir(parents=True, exist_ok=True)
    descriptor = os.open(paths.runtime() / "lock", os.O_RDWR | os.O_CREAT, 0o600)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            holder = os.read(descriptor, 20).decode(errors="replace").strip()
            raise DiskguardError(
                f"diskguard is already running (PID {holder}). `diskguard status` shows what it does, "
                "and `systemctl stop diskguard` stops it and undoes its changes."
            ) from None
        os.ftruncate(descriptor, 0)
        with suppress(OSError):  # a full /run is no reason to leave the disks unwatched
            os.write(descriptor, f"{os.getpid()}\n".encode())
        yield
    finally:
        os.close(descriptor)


def note_start() -> int:
    """Returns how many runs have begun within the last hour, and since the last clean stop."""
    earlier = recent_starts()
    with suppress(OSError):
        (paths.runtime() / "starts").write_text(" ".join(map(str, [*earlier, int(time.monotonic())])))
    return len(earlier)


def recent_starts() -> list[int]:
    """When the daemon began within the last hour, and since its last clean stop, by the monotonic clock."""
    now = int(time.monotonic())
    with suppress(OSError, ValueError):
        starts = map(int, (paths.runtime() / "starts").read_text().split())
        return [start for start in starts if 0 <= now - start < 3600]
    return []


def note_clean_stop() -> None:
    """Forgets the recent starts, so that an orderly restart is not taken for a crash loop."""
    with suppress(OSError):
        (paths.runtime() / "starts").unlink()


@contextmanager
def without_openssl() -> Iterator[None]:
    """Keeps OpenSSL from being loaded while the block runs.

    For importing the HTTP libraries. The daemon speaks no TLS, and OpenSSL would be a seventh of its size.

    They get stand-ins, which load the real module if anything else is ever asked of them.
    """
    stand_ins = {name: ModuleType(name) for name in _NEED_OPENSSL if name not in sys.modules}

    def withdraw(name: str) -> None:
        if sys.modules.get(name) is stand_ins[name]:
            del sys.modules[name]

    def real(name: str, attribute: str) -> object:
        withdraw(name)
        return getattr(import_module(name), attribute)

    for name, stand_in in stand_ins.items():
        vars(stand_in).update(_NEED_OPENSSL[name], __getattr__=partial(real, name))
    sys.modules.update(stand_ins)
    try:
        yield
    finally:
        for name in stand_ins:
            withdraw(name)


def stay_in_memory() -> None:
    """Locks the daemon's memory.

    Paging the daemon back in from a sleeping disk would wake it. Only pages in use are locked.
    """
    libc = ctypes.CDLL(None)
    if hasattr(libc, "malloc_trim"):
        libc.malloc_trim(0)  # what the imports freed
        libc.mallopt(_M_ARENA_MAX, 1)  # or every short-lived worker thread keeps a heap of its own
    # Under a limit, locking future pages would turn into failed allocations.
    if resource.getrlimit(resource.RLIMIT_MEMLOCK)[0] == resource.RLIM_INFINITY:
        libc.mlockall(_MCL_CURRENT | _MCL_FUTURE | _MCL_ONFAULT)


class Notifier:
    """Speaks to systemd: ready, reloading, stopping, and the watchdog."""

    def __init__(self) -> None:
        # Taken out of the environment, so that no child speaks in our name.
        address = os.environ.pop("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        microseconds = os.environ.get("WATCHDOG_USEC", "")
        self.ping_interval = int(microseconds) / 4e6 if microseconds.isdigit() else 3600.0
        self._ping_at = 0.0

    def send(self, message: str) -> None:
        if self._address:
            with suppress(OSError):
                self._socket.sendto(message.encode(), self._address)

    def alive(self) -> None:
        if time.monotonic() >= self._ping_at:
            self._ping_at = time.monotonic() + self.ping_interval / 2
            self.send("WATCHDOG=1")

    def reloading(self) -> None:
        self.send(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")
