"""What `sleep`, `wake` and `hold` share: finding a target's disks, and waiting for the daemon."""

import time
from collections.abc import Iterable
from pathlib import Path

import click
import msgspec

from diskguard.cli.options import print_json
from diskguard.cli.text.layout import paragraph, printable
from diskguard.config.schema import names_array, names_disk
from diskguard.daemon import client
from diskguard.daemon.client import Request
from diskguard.errors import DiskguardError, InputError
from diskguard.facts.reasons import explain
from diskguard.facts.topology import Topology
from diskguard.linux import sysfs
from diskguard.linux.mounts import disks_under
from diskguard.linux.topology import discover

_LOOK_EVERY = 0.2
_LONGEST_WAIT = 600.0
targets_argument = click.argument("targets", nargs=-1, required=True, metavar="TARGET...")


class Standing(msgspec.Struct):
    """How an order stands. Disks are kernel names."""

    disks: list[str]  # the hard disks that it concerns
    pending: list[str]
    refused: dict[str, str]  # reason codes
    dry_run: bool
    orders: dict[str, str | None] = {}  # the latest that each disk was given: sleep or wake


def disks_of(targets: Iterable[str]) -> str:
    """The kernel names of the disks beneath some disks, arrays, volumes or paths, as a request lists them."""
    topology = discover()
    return " ".join(sorted({name for target in targets for name in _disks_of(target, topology)}))


def _disks_of(target: str, topology: Topology) -> set[str]:
    ids = {disk.id for disk in topology.disks if names_disk(target, disk)}
    ids |= {disk for array in topology.arrays if names_array(target, array) for disk in array.disk_ids}
    ids |= {disk for each in topology.volumes if target in (each.name, *each.mounts) for disk in each.disks}
    if ids:
        return {disk.name for disk in topology.disks if disk.id in ids}
    path = Path(target)
    if not target or not path.exists():
        names = dict.fromkeys([d.name for d in topology.disks] + [v.name for v in topology.volumes])
        raise InputError(
            f"'{printable(target)}' is no disk, array, volume or path. There are: {', '.join(names)}."
        )
    found = set(sysfs.stack_under(path.resolve().name)[0]) if path.is_block_device() else disks_under(path)
    if not found:
        raise InputError(f"{printable(target)} does not lie on a disk of this machine.")
    return found


def order(request: Request) -> Standing:
    """Sends one request, and returns the daemon's answer."""
    return msgspec.json.decode(client.send(request), type=Standing)


def awaited(standing: Standing) -> Standing:
    """Waits until each disk has obeyed, or the daemon has given up."""
    deadline, given = time.monotonic() + _LONGEST_WAIT, standing.orders
    while standing.pending:
        if time.monotonic() > deadline:
            raise DiskguardError(f"{', '.join(standing.pending)} gave no answer; see the kernel log.")
        time.sleep(_LOOK_EVERY)
        standing = order(Request("order_state", " ".join(standing.disks)))
        if gone := [disk for disk in given if disk not in standing.disks]:
            raise DiskguardError(f"{', '.join(gone)} vanished meanwhile; see the kernel log.")
        if lost := [disk for disk in given if standing.orders.get(disk) != given[disk]]:
            raise DiskguardError(f"{', '.join(lost)}: a later order, or a restart, has cancelled this one.")
    return standing


def refusals(standing: Standing) -> list[str]:
    """One line for each reason."""
    by_reason: dict[str, list[str]] = {}
    for disk, reason in standing.refused.items():
        by_reason.setdefault(reason, []).append(disk)
    return [
        f"{', '.join(disks)}: {'; '.join(filter(None, explain(why)))}." for why, disks in by_reason.items()
    ]


def report(standing: Standing, outcome: str, failure: str, as_json: bool) -> None:
    """Prints which disks obeyed. Raises DiskguardError if any did not."""
    if as_json:
        print_json(standing)
    elif obeyed := [disk for disk in standing.disks if disk not in standing.refused]:
        click.echo(paragraph(f"{', '.join(obeyed)}: {outcome}."))
    elif not standing.disks:
        click.echo("There is no hard disk beneath it.")
    if standing.refused:
        raise DiskguardError(f"{failure} {' '.join(refusals(standing))}")
