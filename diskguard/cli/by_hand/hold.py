"""`diskguard hold`: keeps disks spinning while a command runs, or for a time."""

import os
import sys
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import click

from diskguard import programs
from diskguard.cli.by_hand.orders import Standing, awaited, disks_of, order, refusals, report
from diskguard.cli.options import DURATION, json_option
from diskguard.cli.text.layout import message, printable
from diskguard.daemon.client import Request
from diskguard.errors import DiskguardError, InputError
from diskguard.units import format_duration

_LEASE, _RENEW_EVERY = 10.0, 2.0


class _WithCommand(click.Command):
    """Keeps the words after `--` apart from the targets, which click would join."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        split = args.index("--") if "--" in args else len(args)
        ctx.meta["command"] = args[split + 1 :]
        return super().parse_args(ctx, args[:split])


@click.command(cls=_WithCommand)
@click.argument("targets", nargs=-1, required=True, metavar="TARGET... [-- COMMAND]")
@click.option(
    "--for", "seconds", type=DURATION, help="Hold for this long, with no command. 0 ends such a hold."
)
@json_option
def hold(targets: tuple[str, ...], seconds: float | None, as_json: bool) -> None:
    """Keep disks spinning while COMMAND runs, or for a time.

    TARGET is a disk, an array, a volume or a path on one. The disks are started first, and COMMAND's exit
    status is passed on. If this process is killed, its hold ends within seconds.
    """
    command: list[str] = click.get_current_context().meta["command"]
    if bool(command) == (seconds is not None):
        raise InputError("give either a command after --, or --for with a time such as 2h.")
    disks, token = disks_of(targets), uuid.uuid4().hex
    if seconds is not None:
        standing = awaited(order(Request("hold", disks, seconds=seconds, token=token)))
        outcome = f"held for {format_duration(seconds)}" if seconds else "no longer held for a time"
        report(standing, outcome + " in this dry run" * standing.dry_run, "cannot start", as_json)
        return
    # Anyone can read the status, so it gets no arguments of the command.
    holder = f"{printable(Path(command[0]).name)[:60]} (PID {os.getpid()})"
    with _held(Request("hold", disks, seconds=_LEASE, token=token, holder=holder)):
        status = programs.run_for_user(command)
    sys.exit(status)


@contextmanager
def _held(request: Request) -> Iterator[None]:
    """Takes the hold, waits for the disks, and keeps renewing the hold until the block is left."""
    ended = threading.Event()

    def renew() -> None:
        while not ended.wait(_RENEW_EVERY):
            with suppress(DiskguardError, OSError):
                order(request)

    standing, renewing = order(request), threading.Thread(target=renew, daemon=True)
    renewing.start()
    try:
        for line in _failures(standing):  # the command's own I/O will start them
            click.echo(message(f"diskguard: {line}"), err=True)
        yield
    finally:
        ended.set()
        renewing.join()
        with suppress(DiskguardError, OSError):
            order(Request("release", token=request.token))


def _failures(standing: Standing) -> list[str]:
    """Waits for the disks, and says what went wrong. That is no reason not to run the command."""
    try:
        return [f"cannot start {line}" for line in refusals(awaited(standing))]
    except DiskguardError as error:
        return [str(error)]
