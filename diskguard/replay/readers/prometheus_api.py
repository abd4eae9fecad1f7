"""The two calls of Prometheus's HTTP API that a replay needs."""

import base64
import json
from http.client import HTTPException
from typing import Generic, TypeVar
from urllib.error import HTTPError
from urllib.parse import unquote, urlencode, urlsplit
from urllib.request import Request, urlopen

import msgspec

from diskguard.errors import DiskguardError, InputError

MAX_ANSWER = 256_000_000
_TIME_LIMIT = 120
_Data = TypeVar("_Data")


class TooManySamples(DiskguardError):
    """The server would answer for a shorter time."""


class Series(msgspec.Struct):
    """One time series of an answer: its labels, and its samples as time and value."""

    metric: dict[str, str]
    values: list[tuple[float, float]]


class _Matrix(msgspec.Struct):
    result: list[Series]


class _Answer(msgspec.Struct, Generic[_Data]):
    data: _Data
    warnings: list[str] = []


def literal(text: str) -> str:
    """Quotes a text for PromQL, whose string escapes include JSON's."""
    return json.dumps(text, ensure_ascii=False)


class Server:
    """A Prometheus server. A login in its URL is sent as basic authentication, and kept out of `url`."""

    def __init__(self, url: str) -> None:
        try:
            parts = urlsplit(url if "://" in url else f"http://{url}")
            usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            usable = False
        if not usable:
            raise InputError("--prometheus takes the server's address, such as http://localhost:9090.")
        credentials, _, host = parts.netloc.rpartition("@")
        self.url = f"{parts.scheme}://{host}{parts.path.rstrip('/').removesuffix('/graph')}"
        self.warnings: list[str] = []
        self._basic = base64.b64encode(unquote(credentials).encode()).decode()

    def instances(self, metric: str, start: float, end: float) -> list[str]:
        parameters = {"match[]": metric, "start": start, "end": end}
        return self._get("label/instance/values", parameters, _Answer[list[str] | None]) or []

    def samples(self, selector: str, start: int, end: int) -> list[Series]:
        """The raw samples in a stretch of time.

        As scraped. A range query would repeat the last value over missed scrapes, which looks idle.
        """
        parameters = {"query": f"{selector}[{end - start}s]", "time": end}
        return self._get("query", parameters, _Answer[_Matrix]).result

    def _get(self, path: str, parameters: dict[str, object], form: type[_Answer[_Data]]) -> _Data:
        request = Request(f"{self.url}/api/v1/{path}?{urlencode(parameters)}")
        if self._basic:
            request.add_unredirected_header("Authorization", f"Basic {self._basic}")
        try:
            with urlopen(request, timeout=_TIME_LIMIT) as response:
                body = response.read(MAX_ANSWER + 1)
        except HTTPError as error:
            raise self._refusal(error) from None
        except (OSError, HTTPException, ValueError) as error:
            cause = getattr(error, "reason", error)
            raise DiskguardError(f"Cannot reach Prometheus at {self.url}: {cause}.") from None
        if len(body) > MAX_ANSWER:
            raise TooManySamples(f"An answer from {self.url} is over the limit of 256 MB.")
        try:
            answer = msgspec.json.decode(body, type=form, strict=False)
        except (msgspec.DecodeError, RecursionError):
            raise InputError(f"{self.url} does not answer like Prometheus. Check the address.") from None
        self.warnings += [warning for warning in answer.warnings if warning not in self.warnings]
        return answer.data

    def _refusal(self, error: HTTPError) -> DiskguardError:
        with error:
            text = error.read(300).decode(errors="replace").strip()
        if error.code in (401, 403):
            return InputError(f"{self.url} wants a login. Give it as https://USER:PASSWORD@HOST.")
        if error.code == 404:
            return InputError(f"{self.url} has no Prometheus API. Give the server, not node_exporter.")
        kind = TooManySamples if error.code == 422 else DiskguardError
        return kind(f"Prometheus at {self.url} answered {error.code}: {text!r}.")
