"""Serves the metrics and the page over HTTP, and writes the metrics as a file for node_exporter.

The server has a single thread that waits for nobody, and fixed limits on connections, memory and CPU.
Stalled clients lock a scrape out of waitress and cheroot, and a flood takes a whole core from them:
benchmarks/http_servers.py measures that.
"""

import io
import os
import selectors
import socket
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from http.client import HTTPException, parse_headers
from pathlib import Path

from diskguard.config.schema import MetricsSettings
from diskguard.outputs.history.chronicle import RecentDay
from diskguard.outputs.metrics import render
from diskguard.outputs.page.api import Past
from diskguard.outputs.page.site import FOREIGN_HOST, HEADERS, Answer, Site, is_loopback
from diskguard.outputs.status import DaemonStatus

MAX_CONNECTIONS = 64
MAX_REQUEST_BYTES = 8192
CONNECTION_SECONDS = 10.0  # for the request, and for each piece of the answer
REUSE_SECONDS = 1.0  # however many scrapers there are, they share one rendering for this long
CPU_SHARE = 0.2
_ACCEPTS_PER_ROUND = 8  # few, so that a newcomer gets several turns before a flood can push it out
_PIECES_PER_ROUND = 3
_BAD_REQUEST = Answer("400 Bad Request", b"Only GET and HEAD are served.\n")
_TOO_LONG = Answer("431 Request Header Fields Too Large", b"The request is too long.\n")


def _pieces(answer: Answer, with_body: bool = True) -> Iterator[bytes]:
    """A body that is made as it goes has no length, and ends with the connection."""
    status, body, kind = answer
    length = [("Content-Length", len(body))] if isinstance(body, bytes) else []
    headers = (("Content-Type", f"{kind}; charset=utf-8"), *length, *HEADERS, ("Connection", "close"))
    yield "".join(
        (f"HTTP/1.1 {status}\r\n", *(f"{name}: {value}\r\n" for name, value in headers), "\r\n")
    ).encode()
    if with_body:
        yield from [body] if isinstance(body, bytes) else body


class _Client:
    def __init__(self) -> None:
        self.deadline = time.monotonic() + CONNECTION_SECONDS
        self.request = b""
        self.pieces: Iterator[bytes] | None = None
        self.unsent = memoryview(b"")


class MetricsServer:
    """Answers for /metrics, the page and its API."""

    def __init__(
        self,
        settings: MetricsSettings,
        status: Callable[[], DaemonStatus],
        past: Callable[[], Past] = lambda: Past(RecentDay()),
    ) -> None:
        self.settings = settings
        self._status, self._site = status, Site(settings, status, past)
        self._clients: dict[socket.socket, _Client] = {}  # oldest first
        self._closing = threading.Event()
        self._thread: threading.Thread | None = None
        self._metrics = b""
        self._metrics_expire = 0.0

    def start(self) -> None:
        """Raises OSError if the address cannot be used, and may then be called again."""
        # As bytes, the name bypasses the IDNA codec and its Unicode tables.
        host = self.settings.address.strip("[]").encode()
        family, _, _, _, address = socket.getaddrinfo(host, self.settings.port, type=socket.SOCK_STREAM)[0]
        self._listener = socket.create_server(address, family=family, dualstack_ipv6=address[0] == "::")
        self._listener.setblocking(False)
        self._on_loopback = is_loopback(str(address[0]))
        self._selector = selectors.DefaultSelector()
        self._selector.register(self._listener, selectors.EVENT_READ)
        self._closing.clear()
        self._thread = threading.Thread(target=self._serve, name="metrics", daemon=True)
        self._thread.start()

    def close(self) -> None:
        if self._thread is None:
            return
        self._closing.set()
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)  # frees the port, and wakes the thread
        self._thread.join(timeout=2)
        self._thread = None

    def _serve(self) -> None:
        with self._listener, self._selector:
            while not self._closing.is_set():
                began = time.thread_time()
                self._round()
                self._closing.wait((time.thread_time() - began) * (1 / CPU_SHARE - 1))
            for connection in list(self._clients):
                self._drop(connection)

    def _round(self) -> None:
        ready = {key.fileobj for key, _ in self._selector.select(1.0 if self._clients else None)}
        now = time.monotonic()
        for connection, client in list(self._clients.items()):
            if now > client.deadline:
                self._drop(connection)
            elif connection in ready:
                self._advance(connection, client)
        if self._listener in ready:
            self._accept()

    def _accept(self) -> None:
        for _ in range(_ACCEPTS_PER_ROUND):
            try:
                connection, _ = self._listener.accept()
            except BlockingIOError:
                return
            except OSError:  # out of descriptors, or closing
                self._closing.wait(0.1)
                return
            if len(self._clients) >= MAX_CONNECTIONS:
                self._drop(next(iter(self._clients)))  # an honest scraper is never the oldest for long
            connection.setblocking(False)
            self._clients[connection] = _Client()
            self._selector.register(connection, selectors.EVENT_READ)

    def _advance(self, connection: socket.socket, client: _Client) -> None:
        try:
            if client.pieces is None:
                received = connection.recv(MAX_REQUEST_BYTES)
                if not received:
                    raise ConnectionResetError
                client.request += received
                if (pieces := self._answer(client.request)) is None:
                    return
                client.pieces, client.request = pieces, b""
                self._selector.modify(connection, selectors.EVENT_WRITE)
            for _ in range(_PIECES_PER_ROUND):
                if not client.unsent:
                    client.unsent = memoryview(next(client.pieces))
                    client.deadline = time.monotonic() + CONNECTION_SECONDS
                client.unsent = client.unsent[connection.send(client.unsent, socket.MSG_NOSIGNAL) :]
        except BlockingIOError:
            pass
        except Exception:  # the answer has ended, the client has gone, or the rest cannot be made
            self._drop(connection)

    def _drop(self, connection: socket.socket) -> None:
        del self._clients[connection]
        self._selector.unregister(connection)
        connection.close()

    def _answer(self, request: bytes) -> Iterator[bytes] | None:
        """The answer to a request, or None until the request is complete."""
        if len(request) > MAX_REQUEST_BYTES:
            return _pieces(_TOO_LONG)
        if b"\n\r\n" not in request and b"\n\n" not in request:
            return None
        stream = io.BytesIO(request)
        words = stream.readline().decode("latin-1").split()
        if len(words) != 3 or words[0] not in ("GET", "HEAD"):
            return _pieces(_BAD_REQUEST)
        path, _, query = words[1].partition("?")
        try:
            if path == "/metrics":
                answer = self._current_metrics()
            elif self._on_loopback and not all(
                map(self._site.accepts, parse_headers(stream).get_all("Host", ()))
            ):
                answer = FOREIGN_HOST
            else:
                answer = self._site.answer(path, query)
        except HTTPException:
            answer = _TOO_LONG
        except Exception as error:  # the request fails, and a scrape's `up` shows it, but the server lives on
            answer = Answer("500 Internal Server Error", f"{type(error).__name__}\n".encode())
        return _pieces(answer, with_body=words[0] == "GET")

    def _current_metrics(self) -> Answer:
        if time.monotonic() >= self._metrics_expire:
            self._metrics = b""  # so that two are never held at once
            self._metrics = render(self._status())
            self._metrics_expire = time.monotonic() + REUSE_SECONDS
        return Answer("200 OK", self._metrics, "text/plain; version=0.0.4")


def write_textfile(path: Path, status: DaemonStatus) -> None:
    """Writes the metrics to a file, atomically.

    node_exporter reads only *.prom, so it never sees the half-written file.
    """
    descriptor, name = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.", suffix=".tmp")
    temporary = Path(name)
    try:
        with os.fdopen(descriptor, "wb") as file:
            os.fchmod(descriptor, 0o644)
            file.write(render(status))
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
