"""`diskguard qualify`: tries out whether a disk sleeps and wakes safely."""

import os
import signal
import sys
from pathlib import Path

import click
import msgspec

from diskguard.cli.maintenance.loan import borrowed
from diskguard.cli.options import config_option, json_option, print_json
from diskguard.cli.text import qualify as text
from diskguard.cli.text.layout import paragraph, printable
from diskguard.config.loader import load_config
from diskguard.config.schema import Config, names_disk
from diskguard.errors import DiskguardError, InputError
from diskguard.facts.topology import Disk, Topology
from diskguard.linux import paths
from diskguard.linux.drive.trial import Findings, Trial
from diskguard.linux.topology import discover


@click.command()
@click.argument("disk")
@click.option("--yes", "-y", is_flag=True, help="Do not ask first.")
@config_option
@json_option
def qualify(disk: str, yes: bool, config_path: Path | None, as_json: bool) -> None:
    """Find out whether DISK really sleeps, and which probe to use.

    It stops and wakes a healthy, idle disk two or three times, which its wear budget pays for. It takes a
    few minutes, only reads, and leaves the disk spinning. Exits with 1 if the disk should not be stopped.
    """
    config, topology = load_config(config_path), discover()
    chosen = _chosen(disk, topology)
    if os.geteuid() and paths.sys() == Path("/sys"):
        raise DiskguardError("only root can stop a disk; use sudo.")
    if not yes:
        _ask_first(chosen)
    found = try_disk(chosen, topology, config)
    if as_json:
        print_json(
            {
                "device": chosen.name,
                "may_sleep": text.may_sleep(found),
                "verdict": text.verdict(chosen, found),
                **msgspec.structs.asdict(found),
                "settings": text.settings_for(chosen, found),
                "report": text.report(chosen, found),
            }
        )
    else:
        click.echo(text.qualify_text(chosen, found))
    sys.exit(0 if text.may_sleep(found) else 1)


def try_disk(disk: Disk, topology: Topology, config: Config) -> Findings:
    """The whole trial, with its progress on stderr."""
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)  # so that the disk is still left spinning
    _say(f"Waiting for {disk.name} to be idle.")
    with borrowed(disk, topology, config) as before_stop:
        return Trial(disk, topology, config.for_disk(disk, topology.arrays), before_stop, _say).run()


def _say(line: str) -> None:
    if sys.stderr.isatty():
        click.echo(line, err=True)


def _chosen(name: str, topology: Topology) -> Disk:
    disk = next((each for each in topology.disks if names_disk(name, each)), None)
    if disk is None:
        present = ", ".join(each.name for each in topology.disks if each.has_motor) or "none"
        raise InputError(f"{name!r} is no whole disk here. The hard disks are: {present}.")
    if not disk.has_motor or disk.transport not in ("sata", "usb", "sas"):
        raise InputError(f"{disk.name} is not a SATA, USB or SAS hard disk, so it cannot be stopped.")
    return disk


def _ask_first(disk: Disk) -> None:
    if not sys.stdin.isatty():
        raise InputError("there is no terminal to ask at; add --yes to go ahead.")
    what = f"This stops {disk.name} ({printable(disk.model)}) up to three times. It only reads."
    risk = " Some SAS disks fail I/O as they wake, so have a backup." * (disk.transport == "sas")
    click.echo(paragraph(what + risk), err=True)
    click.confirm("Go ahead?", abort=True, err=True)
