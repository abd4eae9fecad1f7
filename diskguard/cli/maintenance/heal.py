"""`diskguard heal`: writes a file's proven bytes back, on every member."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from diskguard.cli.options import config_option, json_option, print_json
from diskguard.cli.text import healing as text
from diskguard.cli.text.layout import printable
from diskguard.config.loader import load_config
from diskguard.daemon.steering import steering
from diskguard.errors import DiskguardError, InputError
from diskguard.heal.healing import Healer, HealReport
from diskguard.linux import paths
from diskguard.linux.inspect.tools import valid_text

_SUCCESSES = ("intact", "healed", "would_heal", "exported")


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option("--yes", "-y", is_flag=True, help="Do not ask before writing.")
@click.option("--dry-run", is_flag=True, help="Say what would be written, and change no file.")
@click.option(
    "--from",
    "backup",
    metavar="COPY",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="A backup of FILE that matches its seal or a member's version.",
)
@click.option(
    "--export",
    "export_to",
    metavar="DIR",
    type=click.Path(file_okay=False, path_type=Path),
    help="Write each member's version into DIR, and change nothing.",
)
@config_option
@json_option
def heal(
    files: tuple[str, ...],
    yes: bool,
    dry_run: bool,
    backup: Path | None,
    export_to: Path | None,
    config_path: Path | None,
    as_json: bool,
) -> None:
    """Mend rotten files in place, given proof of the right bytes.

    Proof is a seal, a majority of three copies, or a backup. It saves what it replaces, and checks the result
    on each member. Even --dry-run wakes the disks and steers their reads. Exits 1 if a file cannot be healed.
    """
    if backup and len(files) > 1:
        raise InputError("--from is the backup of one file, so name only one.")
    if export_to and (backup or dry_run):
        raise InputError("--export changes no file, and goes with neither --from nor --dry-run.")
    if os.geteuid() and paths.sys() == Path("/sys"):
        raise DiskguardError("only root can read each copy of a file; use sudo.")
    for name in files:
        if not Path(name).is_file():
            raise InputError(f"{printable(valid_text(name))} is not an existing, regular file.")
    if not (yes or dry_run or export_to or sys.stdin.isatty()):
        raise InputError("there is no terminal to ask at; add --yes to go ahead, or --dry-run.")
    config, reports = load_config(config_path), []
    with steering(config) as steer:
        consent = (lambda report: True) if yes else _ask
        healer = Healer(Path(config.state_dir), steer, consent, _progress, dry_run, backup, export_to)
        for name in files:
            reports.append(healer.heal(name))
            if not as_json:
                click.echo(text.describe(reports[-1]))
    if as_json:
        print_json({"dry_run": dry_run, "files": reports})
    sys.exit(0 if all(report.result in _SUCCESSES for report in reports) else 1)


def _ask(report: HealReport) -> bool:
    click.echo(text.describe(report), err=True)
    return click.confirm("Write them?", err=True)


@contextmanager
def _progress(size: int) -> Iterator[Callable[[int], None]]:
    hidden = not sys.stderr.isatty()
    with click.progressbar(length=size, label="Reading each copy", file=sys.stderr, hidden=hidden) as bar:
        yield bar.update
