"""`diskguard replay`: shows what diskguard would have done with recorded history."""

from pathlib import Path

import click
from msgspec.structs import replace

from diskguard.cli.options import config_option
from diskguard.cli.what_if.history_options import History, history_options
from diskguard.cli.what_if.replaying import Replaying, replaying_options
from diskguard.config.loader import load_config
from diskguard.errors import InputError
from diskguard.policy.scope import takes_every_disk
from diskguard.replay.mirrors import Scope, choose_topology, default_scope


@click.command()
@click.option("--mirror", "mirrors", multiple=True, metavar="md0=sda,sdb", help="A mirror and its members.")
@click.option(
    "--as-mirror", "as_mirrors", multiple=True, metavar="DEVICE", help="Put this device's load on a mirror."
)
@click.option("--disk", "disks", multiple=True, metavar="DEVICE", help="A lone disk. Implies --scope all.")
@click.option(
    "--scope",
    type=click.Choice(["mirrors", "all"]),
    help="Which disks of a recording, instead of the config's.",
)
@history_options
@replaying_options
@config_option
def replay(
    history: History,
    replaying: Replaying,
    mirrors: tuple[str, ...],
    as_mirrors: tuple[str, ...],
    config_path: Path | None,
    disks: tuple[str, ...] = (),
    scope: Scope | None = None,
) -> None:
    """Show what diskguard would have done and saved.

    FILE is a recording, or the output of sar, sadf, iostat, dstat, dool, netdata, Telegraf or blkparse, a
    block trace or a CSV; the format is detected. It runs through the code that runs the disks, and changes
    nothing.
    """
    if disks and scope and not takes_every_disk(scope):
        raise InputError("--disk replays a disk outside a mirror, so it does not go with --scope mirrors.")
    config = load_config(config_path)
    recording = history.open()
    if scope is None:
        scope = (
            "all"
            if disks
            else config.scope
            if mirrors or as_mirrors
            else default_scope(recording, config.scope)
        )
    topology = choose_topology(recording, mirrors, as_mirrors, replaying.size, disks, scope)
    replaying.run(recording, topology, replace(config, scope=scope))
