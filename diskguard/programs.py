"""Runs other programs, always under a time limit that holds even when one cannot be killed."""

import os
import shutil
import signal
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Timer
from typing import IO, Any

from diskguard.errors import DiskguardError

SBIN = ("/usr/local/sbin", "/usr/sbin", "/sbin")
CAPTURE, DISCARD = subprocess.PIPE, subprocess.DEVNULL
_SECONDS_TO_DIE = 1.0

Child = subprocess.Popen[bytes]
Finished = subprocess.CompletedProcess[str]
Stream = int | IO[Any] | None


class ProgramFailed(DiskguardError):
    """A program is missing, cannot be started, or ran out of time."""


class TimedOut(ProgramFailed):
    """A program ran out of time. `survivor` is its process if that ignored SIGKILL, as on a dead disk."""

    def __init__(self, message: str, survivor: Child | None = None) -> None:
        super().__init__(message)
        self.survivor = survivor


def find(name: str, env: Mapping[str, str] | None = None) -> str | None:
    """A program's path. The sbin folders are searched too, as a user's PATH often lacks them."""
    return shutil.which(name, path=os.pathsep.join((*os.get_exec_path(env), *SBIN)))


def run(
    command: Sequence[str | Path],
    time_limit: float,
    stdin: str | bytes = b"",
    *,
    stdout: Stream = CAPTURE,
    stderr: Stream = CAPTURE,
    env: Mapping[str, str] | None = None,
    cwd: str | None = None,
    errors: str = "replace",
) -> Finished:
    """Runs a program to its end, and returns its exit status and what it printed, in the C locale.

    `env` replaces the whole environment. `errors` says how output that is not UTF-8 is decoded.
    """
    child = _start(command, CAPTURE, stdout, stderr, env, cwd, own_session=False)
    try:
        said = child.communicate(stdin.encode() if isinstance(stdin, str) else stdin, timeout=time_limit)
    except subprocess.TimeoutExpired:
        message = f"{Path(command[0]).name} gave no answer within {time_limit:g}s"
        raise TimedOut(message, None if _end(child) else child) from None
    except BaseException:
        _end(child)
        raise
    out, err = ((each or b"").decode(errors=errors) for each in said)
    return subprocess.CompletedProcess(child.args, child.returncode, out, err)


def succeeds(command: Sequence[str | Path], time_limit: float) -> bool:
    """True if the program exists, ends in time and exits 0."""
    with suppress(ProgramFailed):
        return run(command, time_limit).returncode == 0
    return False


def run_for_user(command: Sequence[str]) -> int:
    """Runs the user's own command on the user's terminal, and returns its exit status as a shell would.

    This alone has no time limit, since the user can end it. Signals that ask for that are passed on.
    """
    try:
        child = subprocess.Popen(command, close_fds=False)
    except OSError as error:
        print(f"diskguard: cannot run {command[0]}: {error.strerror}", file=sys.stderr)
        return 127 if isinstance(error, FileNotFoundError) else 126

    def pass_on(number: int, _: object) -> None:
        if number != signal.SIGINT or not os.isatty(0):  # a terminal sends it to both
            child.send_signal(number)

    before = {each: signal.signal(each, pass_on) for each in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)}
    try:
        status = child.wait()
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
    return status if status >= 0 else 128 - status


@contextmanager
def running(
    command: Sequence[str | Path],
    time_limit: float,
    *,
    stdin: Stream = DISCARD,
    stdout: Stream = CAPTURE,
    stderr: Stream = DISCARD,
    env: Mapping[str, str] | None = None,
    cwd: str | None = None,
    own_session: bool = False,
) -> Iterator[Child]:
    """Starts a program for a caller that talks to it. It is killed at the limit, or when the block is left.

    With `own_session`, so are its children.
    """
    child = _start(command, stdin, stdout, stderr, env, cwd, own_session)
    timer = Timer(time_limit, kill, (child, own_session))
    timer.daemon = True
    timer.start()
    try:
        yield child
    finally:
        timer.cancel()
        _end(child, own_session)


def kill(child: Child, with_session: bool = False) -> None:
    """Sends SIGKILL to a process, unless it has been reaped. With `with_session`, to its children too."""
    if with_session and child.returncode is None:
        with suppress(OSError):
            os.killpg(child.pid, signal.SIGKILL)
    child.kill()


def _start(
    command: Sequence[str | Path],
    stdin: Stream,
    stdout: Stream,
    stderr: Stream,
    env: Mapping[str, str] | None,
    cwd: str | None,
    own_session: bool,
) -> Child:
    name = str(command[0])
    program = name if "/" in name else find(name, env)
    if program is None:
        raise ProgramFailed(f"{name} is not installed")
    try:
        return subprocess.Popen(
            [program, *command[1:]],
            stdin=stdin,
            stdout=stdout,
            stderr=stderr,
            env={**os.environ, "LC_ALL": "C"} if env is None else env,
            cwd=cwd,
            start_new_session=own_session,
        )
    except OSError as error:
        raise ProgramFailed(f"cannot start {Path(name).name}: {error.strerror}") from error


def _end(child: Child, with_session: bool = False) -> bool:
    """Kills a process and closes its pipes. False if it lives on."""
    kill(child, with_session)
    for pipe in filter(None, (child.stdin, child.stdout, child.stderr)):
        with suppress(OSError):
            pipe.close()
    with suppress(subprocess.TimeoutExpired):
        child.wait(_SECONDS_TO_DIE)
    return child.returncode is not None
