"""`diskguard health`: judges this machine's disks, or saved smartctl reports."""

import os
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import click
from msgspec.structs import replace

from diskguard.cli.options import config_option, json_option, print_json
from diskguard.cli.text.health import DiskHealth, health_text, judged
from diskguard.cli.text.layout import printable
from diskguard.config.loader import load_config
from diskguard.config.schema import Config
from diskguard.daemon.client import DaemonNotRunning, fetch_status
from diskguard.errors import DiskguardError, InputError
from diskguard.facts.health import Verdict
from diskguard.facts.topology import Disk, Topology
from diskguard.linux.drive import smart
from diskguard.linux.topology import discover
from diskguard.policy.snapshot import DiskStatus

_AT_ONCE = 8
_MANY_FILES = 200
_SMART_ERRORS = {"smart_unsupported": "SMART is off, or its enclosure or controller does not pass it on"}


@click.command()
@click.argument("files", nargs=-1, metavar="[FILE]...")
@config_option
@json_option
def health(files: tuple[str, ...], config_path: Path | None, as_json: bool) -> None:
    """Judge this machine's disks, or saved smartctl reports.

    With no FILE it shows every disk, and wakes none. A FILE holds what smartctl printed with -a, -x or
    --json. It may also be a folder of such files, or - for standard input.

    It exits 1 if any disk is failing, and otherwise 2 if a file is not a report.
    """
    refused: list[str] = []
    if files:
        # The reports may be another machine's, so this one's settings apply only if they are asked for.
        config = load_config(config_path) if config_path else None
        disks = list(
            _saved(files, config.for_disk(Disk("", ""), ()).warn_temperature if config else None, refused)
        )
    else:
        disks = _this_machine(load_config(config_path))
    if as_json:
        print_json({"disks": disks})
    else:
        click.echo(health_text(disks))
    for complaint in refused:
        click.echo(printable(f"diskguard: {complaint}."), err=True)
    if any(disk.verdict is Verdict.FAILING for disk in disks):
        sys.exit(1)
    sys.exit(InputError.exit_code if refused else 0)


def _saved(given: Sequence[str], warn_temperature: float | None, refused: list[str]) -> Iterator[DiskHealth]:
    from diskguard.linux.drive.report.saved import read_file

    names = [name for each in given for name in _files_in(each)]
    hidden = len(names) < _MANY_FILES or not sys.stderr.isatty()
    with click.progressbar(names, file=sys.stderr, hidden=hidden) as progress:
        for name in progress:
            source = os.fsencode(name).decode(errors="backslashreplace")
            try:
                reports = read_file(name)
            except (InputError, OSError) as error:
                cause = error.strerror if isinstance(error, OSError) else str(error).rstrip(".")
                refused.append(f"{source}: {cause}")
                yield judged(source, None, f"the file cannot be read: {cause}")
                continue
            for reading, why_blank in reports:
                yield judged(source, reading, why_blank, warn_temperature)


def _files_in(name: str) -> list[str]:
    """The files in a folder, or the name itself if it is no folder.

    Whatever yields no file stands for itself, and is refused in its turn.
    """
    found: list[str] = []
    unreadable: list[OSError] = []
    if name != "-" and os.path.isdir(name):  # noqa: PTH112 (Path would take "" for ".", and tidy the name)
        for folder, _, files in os.walk(name, onerror=unreadable.append):
            paths = (f"{folder.rstrip('/')}/{file}" for file in files)
            found += [path for path in paths if not Path(path).is_fifo()]
    return sorted([*found, *(error.filename for error in unreadable)]) or [name]


def _this_machine(config: Config) -> list[DiskHealth]:
    topology = discover()
    with suppress(DaemonNotRunning):
        # Only the daemon knows that a disk which always answers "active" was stopped, so nothing is sent.
        status = fetch_status()
        known = {disk.id: disk for disk in status.snapshot.disks}
        return [
            _remembered(disk, known.get(disk.id), status.stale, config, topology) for disk in topology.disks
        ]
    with ThreadPoolExecutor(_AT_ONCE) as pool:
        return list(pool.map(lambda disk: _asked(disk, config, topology), topology.disks))


def _remembered(
    disk: Disk, status: DiskStatus | None, stale: bool, config: Config, topology: Topology
) -> DiskHealth:
    settings = config.for_disk(disk, topology.arrays)
    reading = status.smart if status else None
    if reading is None and disk.virtual:
        trouble = "it is a virtual disk, so it has no SMART"
    elif reading is None and not settings.has_smart:
        trouble = "the config says that it has no SMART"
    elif status and status.smart_error:
        trouble = _SMART_ERRORS.get(status.smart_error, status.smart_error)
    elif status and status.smart_overdue:
        trouble = "its last reading is well past smart_max_age"
    elif stale:
        trouble = "the daemon has stopped polling; see systemctl status diskguard"
    else:
        trouble = "" if reading else "the daemon has no reading yet"
    over_time = status.symptoms if status else ()
    health = judged(f"/dev/{disk.name}", reading, trouble, settings.warn_temperature, disk, over_time)
    if status and status.unreadable_sectors and status.yearly_failure_probability:
        return replace(health, yearly_failure_probability=round(status.yearly_failure_probability, 5))
    return health


def _asked(disk: Disk, config: Config, topology: Topology) -> DiskHealth:
    settings = config.for_disk(disk, topology.arrays)
    reading, trouble = None, "the config says that it has no SMART"
    if settings.has_smart:
        try:
            reading, trouble = smart.read_smart_if_awake(disk, settings, config.command_time_limit), ""
        except DiskguardError as error:
            trouble = str(error) + ("; run it as root" if "Permission denied" in str(error) else "")
    return judged(f"/dev/{disk.name}", reading, trouble, settings.warn_temperature, disk)
