"""Talks to the running daemon."""

import socket
from pathlib import Path

import msgspec

from diskguard.errors import DiskguardError, InputError
from diskguard.linux import paths
from diskguard.outputs.status import DaemonStatus

TIME_LIMIT = 8.0


class DaemonNotRunning(DiskguardError):
    """Nobody listens on the socket."""


class Request(msgspec.Struct):
    """What a command sends over the control socket. The target names a disk or an array."""

    command: str
    target: str | None = None
    # For a hold:
    seconds: float = 0.0
    token: str = ""
    holder: str = ""


class Reply(msgspec.Struct):
    """The daemon's answer: JSON for the caller to decode, or an error with its exit code."""

    result: msgspec.Raw = msgspec.Raw(b"null")
    error: str | None = None
    exit_code: int = 0


def socket_path() -> Path:
    """Where the daemon listens for commands."""
    return paths.runtime() / "control.sock"


def ask(command: str, target: str | None = None) -> bytes:
    """The daemon's answer to a plain command, as JSON."""
    return send(Request(command, target))


def send(request: Request) -> bytes:
    """The daemon's answer, as JSON."""
    try:
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(TIME_LIMIT)
            connection.connect(str(socket_path()))
            connection.sendall(msgspec.json.encode(request) + b"\n")
            reply = msgspec.json.decode(connection.makefile("rb").read(), type=Reply)
    except (FileNotFoundError, ConnectionRefusedError):
        raise DaemonNotRunning(
            "the daemon is not running. Start it with `sudo systemctl start diskguard`."
        ) from None
    except (TimeoutError, BlockingIOError, ConnectionError, msgspec.DecodeError):
        raise DiskguardError("the daemon does not answer. See `systemctl status diskguard`.") from None
    if reply.error:
        raise (InputError if reply.exit_code == InputError.exit_code else DiskguardError)(reply.error)
    return bytes(reply.result)


def fetch_status() -> DaemonStatus:
    """What the daemon last published. Asking for it wakes no disk."""
    try:
        return msgspec.json.decode(ask("status"), type=DaemonStatus)
    except msgspec.ValidationError:
        raise DiskguardError(
            "the daemon is of another version. Run `sudo systemctl restart diskguard`."
        ) from None
