"""The daemon's socket. Anyone may ask how things stand; only root may give commands."""

import selectors
import socket
import struct
import threading
import time
from collections.abc import Callable
from contextlib import suppress

import msgspec

from diskguard.daemon.client import Reply, Request, socket_path
from diskguard.errors import DiskguardError

OPEN_TO_ALL = ("status", "wakeups")
_MOST_WAITING = 32
_LONGEST_REQUEST = 16384
_PATIENCE = 1.0
_CPU_SHARE = 0.2


class ControlServer:
    """Answers requests on a thread of its own, from its creation until `close`."""

    def __init__(self, answer: Callable[[Request, bool], object]) -> None:
        """`answer` gets each request, and whether root sent it."""
        self._answer = answer
        self._path = socket_path()
        self._path.unlink(missing_ok=True)
        self._listener = socket.socket(socket.AF_UNIX)
        self._listener.bind(str(self._path))
        self._path.chmod(0o666)
        self._listener.listen(_MOST_WAITING)
        self._closing = False
        threading.Thread(target=self._serve, name="control", daemon=True).start()

    def close(self) -> None:
        self._closing = True
        self._path.unlink(missing_ok=True)
        with suppress(OSError):  # the thread may have closed it already
            self._listener.shutdown(socket.SHUT_RDWR)

    def _serve(self) -> None:
        waiting: list[socket.socket] = []
        with self._listener, selectors.DefaultSelector() as selector:
            selector.register(self._listener, selectors.EVENT_READ)
            while not self._closing:
                for key, _ in selector.select():
                    if key.fileobj is self._listener:
                        with suppress(OSError):
                            waiting.append(self._listener.accept()[0])
                            selector.register(waiting[-1], selectors.EVENT_READ)
                    elif key.fileobj in waiting:
                        connection = waiting.pop(waiting.index(key.fileobj))
                        selector.unregister(connection)
                        self._handle(connection)
                # A client that says nothing holds no one up, and is the first to go.
                if len(waiting) > _MOST_WAITING:
                    selector.unregister(waiting[0])
                    waiting.pop(0).close()

    def _handle(self, connection: socket.socket) -> None:
        began, user = time.thread_time(), None
        with connection, suppress(OSError):
            connection.settimeout(_PATIENCE)
            _, user, _ = struct.unpack("3i", connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))
            connection.sendall(msgspec.json.encode(self._reply(connection.recv(_LONGEST_REQUEST), user == 0)))
        if user != 0:  # anyone may ask, so others get only a share of the processor
            time.sleep((time.thread_time() - began) * (1 / _CPU_SHARE - 1))

    def _reply(self, data: bytes, root: bool) -> Reply:
        try:
            request = msgspec.json.decode(data, type=Request)
            if not root and request.command not in OPEN_TO_ALL:
                raise DiskguardError("only root can give the daemon commands; use sudo.")
            return Reply(msgspec.Raw(msgspec.json.encode(self._answer(request, root))))
        except DiskguardError as error:
            return Reply(error=str(error), exit_code=error.exit_code)
        except Exception as error:  # a bad request must not end the server
            return Reply(error=f"the daemon cannot answer that: {error}", exit_code=1)
