"""`diskguard wake`: starts disks now."""

import click

from diskguard.cli.by_hand.orders import awaited, disks_of, order, report, targets_argument
from diskguard.cli.options import json_option
from diskguard.daemon.client import Request


@click.command()
@targets_argument
@click.option("--no-wait", is_flag=True, help="Return at once, while they spin up.")
@json_option
def wake(targets: tuple[str, ...], no_wait: bool, as_json: bool) -> None:
    """Start disks all at once, and return when they are ready.

    TARGET is a disk, an array, a volume or a path on one. The disks stay up for at least two minutes, and
    diskguard does not take this for use.
    """
    standing = order(Request("wake", disks_of(targets)))
    report(
        standing if no_wait else awaited(standing), "waking" if no_wait else "ready", "cannot start", as_json
    )
