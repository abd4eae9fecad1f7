"""`diskguard history`: shows how each disk has fared over time."""

import csv
import sys
import time
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

import click
from msgspec.structs import asdict, astuple

from diskguard.cli.options import config_option, json_option, kernel_name, print_json
from diskguard.cli.text.layout import counted, message, paragraph, printable, table
from diskguard.config.loader import load_config
from diskguard.daemon import client
from diskguard.daemon.history import in_memory, newest_copy
from diskguard.errors import DiskguardError, InputError
from diskguard.models.energy import JOULES_PER_KWH
from diskguard.outputs.history.records import SECONDS, History, Label, Record, Series
from diskguard.policy.snapshot import DiskStatus

_NEWEST_SHOWN = 31
_DRY_RUN = "This is a dry run's history: sleep and energy are what would have been, and a reboot ends it."


class _Past(NamedTuple):
    label: Label
    series: dict[Series, list[Record]]
    lost_pages: int
    broken: bool


@click.command()
@click.argument("disk", required=False)
@json_option
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV, a row for each hour and each day.")
@click.option("--hourly", is_flag=True, help="Only the hours.")
@click.option("--daily", is_flag=True, help="Only the days, and all of them.")
@click.option("--file", type=click.Path(exists=True, dir_okay=False, path_type=Path), help="Read this copy.")
@config_option
def history(
    disk: str | None,
    as_json: bool,
    as_csv: bool,
    hourly: bool,
    daily: bool,
    file: Path | None,
    config_path: Path | None,
) -> None:
    """Show a disk's past: SMART, temperature, sleep and energy.

    It is kept by the hour for a month, and by the day for ten years, for removed disks too.
    DISK is a device, a serial or an id. While the daemon runs, this wakes nothing.
    """
    if as_json and as_csv:
        raise InputError("choose one of --json and --csv.")
    path, present = (file, ()) if file else _source(config_path)
    wanted: list[Series] = [
        name for name, on in zip(SECONDS, (hourly, daily), strict=True) if on or hourly == daily
    ]
    found = _read(path, disk, present, wanted) if path else []
    if path and any(past.lost_pages or past.broken for past in found):
        found = _read(path, disk, present, wanted)  # the daemon may have been in the middle of a write
    if not found and (disk or file):
        raise InputError(f"{file} holds no history." if file else f"there is no history of {disk} yet.")
    dry_run = path == in_memory(dry_run=True)
    if as_json:
        disks = [{**asdict(p.label), "lost_pages": p.lost_pages, **p.series} for p in found]
        print_json({"dry_run": dry_run, "disks": disks})
    elif as_csv:
        _print_csv(found)
    else:
        click.echo(_one_disk(found[0], wanted) if disk else _all_disks(found))
        if dry_run:
            click.echo(f"\n{paragraph(_DRY_RUN)}")
    for past in found:
        if past.lost_pages or past.broken:
            loss = f"{counted(past.lost_pages, 'page')} lost" if past.lost_pages else "a broken chain"
            text = f"the history of {printable(past.label.id)} is damaged ({loss}); all the rest is shown."
            click.echo(message(f"diskguard: {text}"), err=True)


def _source(config_path: Path | None) -> tuple[Path | None, tuple[DiskStatus, ...]]:
    with suppress(DiskguardError):
        status = client.fetch_status()
        copy = in_memory(status.dry_run)
        return copy if copy.exists() else None, status.snapshot.disks
    candidates = newest_copy(Path(load_config(config_path).state_dir)), in_memory(dry_run=True)
    return next((path for path in candidates if path.exists()), None), ()


def _read(path: Path, name: str | None, present: tuple[DiskStatus, ...], wanted: list[Series]) -> list[_Past]:
    with closing(History(path)) as stored:
        labels = stored.labels()
        if stored.chains.lacked_headers and not labels and path.stat().st_size:
            raise InputError(f"{path} is no history of diskguard's, or is damaged throughout.")
        if name and labels:
            labels = [_choose(name, labels, present)]
        return [
            _Past(
                label,
                {series: stored.records(label.id, series) for series in wanted},
                stored.chains.lost[label.id],
                label.id in stored.chains.broken or stored.chains.lacked_headers,
            )
            for label in sorted(labels, key=lambda label: (len(label.device), label.device))
        ]


def _choose(name: str, labels: list[Label], present: tuple[DiskStatus, ...]) -> Label:
    """A kernel name means the disk that has it at present, if that is known."""
    device = kernel_name(name)
    holders = [disk.id for disk in present if device == disk.device or name == disk.wwn]
    named = [label for label in labels if name.lower() in (label.id.lower(), label.serial.lower())]
    found = named or [each for each in labels if (each.id in holders if holders else each.device == device)]
    if len(found) > 1:
        ids = ", ".join(printable(label.id) for label in found)
        raise InputError(f"several disks have been called {name}. Choose one of {ids}.")
    if not found:
        raise InputError(f"there is no history of {name}. `diskguard history` lists the disks that have one.")
    return found[0]


def _when(moment: int, form: str = "%Y-%m-%d") -> str:
    return time.strftime(form, time.gmtime(moment))


def _all_disks(found: list[_Past]) -> str:
    rows: list[tuple[str, ...]] = [("DISK", "MODEL", "SERIAL OR ID", "FROM", "TO", "HEALTH")]
    for label, series, *_ in found:
        records = series.get("daily") or series.get("hourly")
        span = (_when(records[0].time), _when(records[-1].time), records[-1].health) if records else ("",) * 3
        cells = (label.device, label.model[:18], label.serial or label.id, *span)
        rows.append(tuple(cell or "-" for cell in cells))
    if not found:
        return "There is no history yet. The daemon begins one for each disk that has a WWN or a serial."
    return f"{table(rows, left=6)}\n\n`diskguard history DISK` shows one of them."


def _one_disk(past: _Past, wanted: list[Series]) -> str:
    label, series = past.label, wanted[-1]
    records = past.series[series][-_NEWEST_SHOWN if len(wanted) > 1 else 0 :]
    rows: list[tuple[str, ...]] = [
        ("UTC", "HEALTH", "TEMP", "ASLEEP", "CYCLES", "KWH", "REALLOC", "PENDING", "CRC", "MEDIUM")
    ]
    for each in records:
        counts = (each.reallocated_sectors, each.pending_sectors, each.crc_errors, each.medium_errors)
        rows.append(
            (
                _when(each.time, "%Y-%m-%d %H:00" if series == "hourly" else "%Y-%m-%d"),
                each.health or "-",
                "-" if each.temperature_max is None else f"{each.temperature_max} C",
                f"{each.asleep_seconds / (each.watched_seconds or 1):.0%}",
                str(each.spin_downs),
                f"{each.estimated_joules / JOULES_PER_KWH:.3f}",
                *("-" if count is None else str(count) for count in counts),
            )
        )
    title = ", ".join(filter(None, (label.device, label.model, label.serial, label.id)))
    note = "Temperatures are the highest read, and energy is an estimate. --json and --csv have every value."
    if len(records) < len(past.series[series]):
        note += f" --daily shows all {len(past.series[series])} days."
    return "\n\n".join((paragraph(title), table(rows, left=2), paragraph(note)))


def _print_csv(found: list[_Past]) -> None:
    writer = csv.writer(sys.stdout)
    writer.writerow(("id", "device", "model", "serial", "series", *Record.__struct_fields__))
    for label, series, *_ in found:
        names = [_as_text(name) for name in (label.id, label.device, label.model, label.serial)]
        for name, records in series.items():
            for record in records:
                writer.writerow(
                    (*names, name, _when(record.time, "%Y-%m-%dT%H:%M:%SZ"), *astuple(record)[1:])
                )


def _as_text(name: str) -> str:
    """Quotes a name that a spreadsheet would run as a formula."""
    name = printable(name)
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name
