"""`diskguard sleep`: stops disks now."""

import click

from diskguard.cli.by_hand.orders import awaited, disks_of, order, report, targets_argument
from diskguard.cli.options import json_option
from diskguard.daemon.client import Request
from diskguard.errors import DiskguardError


@click.command()
@targets_argument
@json_option
def sleep(targets: tuple[str, ...], as_json: bool) -> None:
    """Stop disks now, and return when they have stopped.

    TARGET is a disk, an array, a volume or a path on one. This skips the wait for idleness, but neither the
    safety checks nor the wear budget. It waits up to a minute for I/O to settle. A refusal exits 1.
    """
    standing = awaited(order(Request("sleep", disks_of(targets))))
    if not standing.disks:
        raise DiskguardError("there is no hard disk beneath it, so there is nothing to stop.")
    report(standing, "asleep", "cannot stop", as_json)
