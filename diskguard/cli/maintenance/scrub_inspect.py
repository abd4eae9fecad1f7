"""`diskguard scrub inspect`: which sectors differ, on which disk, and what they hold."""

import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import click

from diskguard.cli.options import config_option, json_option, print_json
from diskguard.cli.text.inspection import describe, describe_unreadable
from diskguard.cli.text.layout import paragraph
from diskguard.config.loader import load_config
from diskguard.config.schema import Config, names_array
from diskguard.daemon.client import DaemonNotRunning, fetch_status
from diskguard.daemon.state import saved_findings
from diskguard.daemon.steering import steering
from diskguard.daemon.wrong_data import count_against, saved_disks
from diskguard.errors import DiskguardError, InputError
from diskguard.facts.activity import SECTOR, merged
from diskguard.facts.topology import Array, Disk, Topology
from diskguard.heal.verdicts import with_seals
from diskguard.linux.inspect.compare import Range
from diskguard.linux.inspect.inspection import confirm_comparable, inspect_array
from diskguard.linux.inspect.members import not_a_mirror
from diskguard.linux.inspect.report import Inspection, UnreadablePlace
from diskguard.linux.inspect.unreadable import unreadable_places
from diskguard.linux.topology import NO_MIRROR, discover
from diskguard.policy.evidence.record import KernelRecord
from diskguard.policy.maintenance.scrub.conditions import Finding
from diskguard.units import format_size


@click.command()
@click.argument("array", required=False)
@click.option(
    "--range",
    "given",
    metavar="START-END",
    multiple=True,
    help="In 512-byte sectors, END excluded. May be repeated.",
)
@click.option("--all", "whole", is_flag=True, help="Compare the whole array, which takes hours.")
@config_option
@json_option
def inspect(
    array: str | None, given: tuple[str, ...], whole: bool, config_path: Path | None, as_json: bool
) -> None:
    """Narrow the scrub's findings to sectors, disks and files.

    It says which copy is right where a majority or a seal can tell, and names the files under sectors that
    the kernel could not read. It wakes the disks, and never repairs. It exits 1 if anything needs attention.
    """
    if given and whole:
        raise InputError("give either --range or --all, not both.")
    ranges = merged(map(_parse_range, given))
    config, topology = load_config(config_path), discover()
    logged = {} if ranges else _logged_sectors(topology, array, config)
    # A machine with no mirror can still have unreadable sectors.
    arrays = [] if logged and not (array or whole or topology.mirrors) else _chosen(topology, array)
    if whole:
        work = {mirror: [(0, mirror.sectors)] for mirror in arrays}
    elif ranges:
        work = {_holding(arrays, ranges[-1][1]): ranges}
    else:
        # A finding on another level cannot be narrowed down, but must not pass for none.
        work = _outstanding(arrays if array else list(topology.arrays), config)

    inspections: list[Inspection] = []
    places: list[UnreadablePlace] = []
    failures: dict[str, str] = {}
    for mirror, wanted in work.items():
        with _noting_failure(mirror.name, failures):
            inspections.append(_inspect(mirror, wanted, topology, config))
            _count_wrong_copies(inspections[-1], mirror, topology, config)
    for disk, sectors in logged.items():
        with _noting_failure(disk.name, failures):
            places += unreadable_places(disk, sectors, topology)
    if as_json:
        print_json({"arrays": inspections, "errors": failures, "unreadable": places})
    elif inspections or places:
        click.echo(
            "\n\n".join([*map(describe, inspections), *([describe_unreadable(places)] if places else [])])
        )
    elif not (work or logged):
        click.echo(
            paragraph("The scrub has no outstanding findings, so nothing was read. Try --range or --all.")
        )
    still_unreadable = not all(place.readable_now for place in places)
    if failures or still_unreadable or any(inspection.needs_attention for inspection in inspections):
        sys.exit(1)


@contextmanager
def _noting_failure(device: str, failures: dict[str, str]) -> Iterator[None]:
    """The other arrays and disks still deserve an answer."""
    try:
        yield
    except DiskguardError as error:
        failures[device] = str(error)
        click.echo(f"diskguard: {str(error).removesuffix('.')}.", err=True)


def _parse_range(text: str) -> Range:
    match = re.fullmatch(r"\s*(\d{1,20})\s*-\s*(\d{1,20})\s*", text)
    if not match or int(match[1]) >= int(match[2]):
        raise InputError(f"{text!r} is not a range of sectors. Write it like 2048-4096, the end excluded.")
    return int(match[1]), int(match[2])


def _chosen(topology: Topology, name: str | None) -> list[Array]:
    others = [array for array in topology.arrays if array.level != "raid1"]
    named = [array for array in others if (names_array(name, array) if name else not topology.mirrors)]
    if named:
        raise InputError(f"{named[0].name} {not_a_mirror(named[0])}.")
    if not topology.mirrors:
        raise DiskguardError(NO_MIRROR)
    chosen = [mirror for mirror in topology.mirrors if name is None or names_array(name, mirror)]
    if not chosen:
        known = ", ".join(mirror.name for mirror in topology.mirrors)
        raise InputError(f"there is no mirror {name!r}. This machine has {known}.")
    return chosen


def _holding(arrays: list[Array], end: int) -> Array:
    if len(arrays) > 1:
        raise InputError(f"name the array that the range is in: {', '.join(a.name for a in arrays)}.")
    if end > arrays[0].sectors:
        raise InputError(f"the range goes past the end of {arrays[0].name}, at sector {arrays[0].sectors}.")
    return arrays[0]


def _findings(config: Config) -> dict[str, list[Finding]]:
    live: dict[str, list[Finding]] = {}
    with suppress(DaemonNotRunning):
        status = fetch_status()
        live = {array.uuid: list(array.scrub.findings) for array in status.snapshot.arrays}
        if not status.dry_run:
            return live
    # A dry run knows only what other tools' checks found, but an earlier real one may have found more.
    saved = saved_findings(config)
    return {uuid: live.get(uuid, []) + saved.get(uuid, []) for uuid in live | saved}


def _logged_sectors(topology: Topology, array: str | None, config: Config) -> dict[Disk, Sequence[int]]:
    """What the kernel could not read, on every disk or on those of the named array."""
    try:
        by_name = {disk.device: disk.unreadable_sectors for disk in fetch_status().snapshot.disks}
        logged = {disk: by_name.get(disk.name, ()) for disk in topology.disks}
    except DaemonNotRunning:
        saved = saved_disks(config)
        logged = {d: KernelRecord(saved[d.id].kernel).sectors for d in topology.disks if d.id in saved}
    named = {disk for each in topology.arrays if array and names_array(array, each) for disk in each.disk_ids}
    return {disk: sectors for disk, sectors in logged.items() if sectors and (not array or disk.id in named)}


def _outstanding(arrays: list[Array], config: Config) -> dict[Array, list[Range]]:
    findings = _findings(config)
    return {
        array: ranges
        for array in arrays
        if (ranges := merged((f.start, min(f.end, array.sectors)) for f in findings.get(array.uuid, ())))
    }


def _inspect(array: Array, ranges: list[Range], topology: Topology, config: Config) -> Inspection:
    confirm_comparable(array)
    sectors = sum(end - start for start, end in ranges)
    members = ", ".join(member.name for member in array.active_members)
    notice = f"{array.name}: reading {format_size(sectors * SECTOR)} from each of {members}."
    click.echo(paragraph(f"{notice} This wakes the disks."), err=True)
    with click.progressbar(length=sectors, file=sys.stderr, hidden=not sys.stderr.isatty()) as bar:
        inspection = inspect_array(array, ranges, topology, config, bar.update)
    with steering(config) as steer:
        return with_seals(inspection, array, topology, Path(config.state_dir), steer)


def _count_wrong_copies(inspection: Inspection, array: Array, topology: Topology, config: Config) -> None:
    """Counts each proven wrong copy against its disk.

    Free space and swap may differ through no disk's fault.
    """
    for member in array.active_members:
        wrong = [
            found for found in inspection.differences if member.name in found.outvoted and not found.harmless
        ]
        for disk in member.disks if wrong else ():
            count_against(topology.disk(disk), [f"{array.uuid[:8]}:{found.start}" for found in wrong], config)
