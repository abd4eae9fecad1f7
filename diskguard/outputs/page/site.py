"""What each address answers. All of it comes from memory or /run, so no request wakes a disk."""

import ipaddress
import time
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from typing import NamedTuple
from urllib.parse import parse_qs

import msgspec

from diskguard.config.schema import MetricsSettings
from diskguard.facts.reasons import REASONS
from diskguard.outputs.page import api
from diskguard.outputs.page.api import Past
from diskguard.outputs.status import DaemonStatus

REUSE_SECONDS = 1.0  # however many browsers there are, they share one answer for this long
_KINDS = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_JSON = "application/json"
HEADERS = (
    (
        "Content-Security-Policy",
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
    ),
    ("X-Content-Type-Options", "nosniff"),
    ("Cross-Origin-Resource-Policy", "same-origin"),
    ("Referrer-Policy", "no-referrer"),
    ("Cache-Control", "no-store"),
)


class Answer(NamedTuple):
    """The answer to one HTTP request. A long body is made piece by piece, as the client takes it."""

    status: str
    body: bytes | Iterable[bytes]
    kind: str = "text/plain"


_NOT_FOUND = Answer("404 Not Found", b"diskguard's page is at /, and its metrics at /metrics.\n")
FOREIGN_HOST = Answer(
    "403 Forbidden",
    b"diskguard listens on loopback, and does not know this Host. "
    b"If it is your reverse proxy's, add it to metrics.allowed_hosts.\n",
)


@cache
def _files() -> dict[str, Answer]:
    folder = Path(__file__).with_name("static")
    files = {
        f"/{path.name}": Answer("200 OK", path.read_bytes(), _KINDS[path.suffix])
        for path in folder.iterdir()
        if path.suffix in _KINDS
    }
    return {**files, "/": files["/index.html"], "/reasons.json": _json(REASONS)}


def _json(value: object, status: str = "200 OK") -> Answer:
    return Answer(status, msgspec.json.encode(value), _JSON)


def is_loopback(host: str) -> bool:
    """Whether a name or an address can only mean this machine. Nothing is looked up."""
    try:
        address = ipaddress.ip_address(host.strip("[]"))
    except ValueError:
        return host == "localhost" or host.endswith(".localhost")
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def _host_name(header: str) -> str:
    name, colon, port = header.strip().lower().rpartition(":")
    return (name if colon and port.isdigit() else header.strip().lower()).removesuffix(".")


class Site:
    """The page and its API. It only reads."""

    def __init__(
        self, settings: MetricsSettings, status: Callable[[], DaemonStatus], past: Callable[[], Past]
    ) -> None:
        self._status, self._past = status, past
        self._allowed = {_host_name(name) for name in (settings.address, *settings.allowed_hosts)}
        self._files = _files()  # at once, while the disk that holds them spins
        self._recent: dict[str, tuple[float, Answer]] = {}

    def accepts(self, host: str) -> bool:
        """True if the request's Host is one that the page may be served under.

        For a server on loopback: another site's name for 127.0.0.1 must not open it to that site.
        """
        name = _host_name(host)
        return is_loopback(name) or name in self._allowed

    def answer(self, path: str, query: str) -> Answer:
        if path == "/api/v1/status":
            return self._shared(path, lambda: api.status(self._status()))
        if path == "/api/v1/overview":
            return self._shared(path, lambda: api.overview(self._status(), self._past()))
        if path in ("/api/v1/history", "/api/v1/wakeups"):
            return self._of_disk(path, parse_qs(query).get("disk", [""])[0])
        return self._files.get(path, _NOT_FOUND)

    def _shared(self, path: str, make: Callable[[], object]) -> Answer:
        if path not in self._recent or time.monotonic() >= self._recent[path][0]:
            self._recent.pop(path, None)
            answer = _json(make())
            self._recent[path] = time.monotonic() + REUSE_SECONDS, answer
        return self._recent[path][1]

    def _of_disk(self, path: str, name: str) -> Answer:
        if not name:
            return _json({"error": "name a disk by its id: ?disk=ID"}, "400 Bad Request")
        status, past = self._status(), self._past()
        label = api.find_disk(name, status, past)
        if label is None:
            return _json({"error": "no disk has this id, or ever had"}, "404 Not Found")
        if path.endswith("wakeups"):
            return _json({"wakeups": api.wakeups(label.id, past)})
        return Answer("200 OK", api.history(label, status.dry_run, past.history), _JSON)
