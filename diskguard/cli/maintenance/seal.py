"""`diskguard seal`: checksums of files. What does the work is imported only when it runs."""

import sys
from pathlib import Path

import click

from diskguard.cli.options import config_option, json_option


@click.group()
def seal() -> None:
    """Keep checksums of files, to find silent damage."""


@seal.command()
@click.option(
    "--afresh",
    metavar="PATH",
    multiple=True,
    type=click.Path(readable=False),
    help="Forget the seals under PATH, with any damage, and seal what is there now.",
)
@json_option
@config_option
def now(afresh: tuple[str, ...], as_json: bool, config_path: Path | None) -> None:
    """Seal new and changed files, and read those that are due.

    This wakes the disks, in a dry run too. Exits 1 if any file is damaged or out of reach.
    """
    from diskguard.cli.maintenance import seal_work

    sys.exit(seal_work.seal_now(config_path, afresh, as_json))


@seal.command()
@click.argument("path", required=False, type=click.Path(readable=False))
@json_option
@config_option
def verify(path: str | None, as_json: bool, config_path: Path | None) -> None:
    """Read every file, or those under PATH, and compare it with its seal.

    On a RAID-1, each member's copy is read. New and edited files are sealed. Exits 1 if any file is damaged
    or out of reach.
    """
    from diskguard.cli.maintenance import seal_work

    sys.exit(seal_work.verify(config_path, path, as_json))


@seal.command()
@json_option
@config_option
def status(as_json: bool, config_path: Path | None) -> None:
    """Show how much is sealed, and what is damaged.

    Only root sees the names. Exits 1 if there is a warning.
    """
    from diskguard.cli.maintenance import seal_report

    sys.exit(seal_report.show_status(config_path, as_json))


@seal.command()
@click.argument("path", required=False, type=click.Path(readable=False))
@config_option
def export(path: str | None, config_path: Path | None) -> None:
    """Print the checksums, or those under PATH, for `sha256sum -c`.

    Files that had changed when they were last looked at are left out.
    """
    from diskguard.cli.maintenance import seal_report

    sys.exit(seal_report.export(config_path, path))
