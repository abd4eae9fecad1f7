"""`diskguard config`: checks and shows the settings, and imports those of other tools."""

from pathlib import Path

import click

from diskguard.cli.options import config_option, json_option, print_json
from diskguard.cli.text.layout import paragraph
from diskguard.config import hd_idle, smartd
from diskguard.config.loader import DEFAULT_PATH, config_file, load_config, read_settings_file
from diskguard.config.review import review
from diskguard.config.schema import Config
from diskguard.config.sections import to_yaml
from diskguard.config.urls import without_secrets
from diskguard.doctor.smartd import script_warnings, smartd_config_file
from diskguard.linux import paths
from diskguard.linux.topology import discover
from diskguard.models.failure import load_table

_FILE = click.Path(dir_okay=False, path_type=Path)


@click.group()
def config() -> None:
    """Check, show or import settings."""


@config.command()
@click.argument("file", type=_FILE, required=False)
@config_option
@json_option
def check(file: Path | None, config_path: Path | None, as_json: bool) -> None:
    """Check the config, or FILE, and compare it with this machine.

    Exits 2 if the daemon would refuse it. Warnings leave the exit status 0.
    """
    path = config_file(file or config_path)
    settings = load_config(path)
    load_table(settings.failure_table)
    warnings = [*review(settings, discover()), *script_warnings(settings.notify)]
    if as_json:
        print_json({"file": path and str(path), "control": settings.control, "warnings": warnings})
        return
    click.echo(f"{path} is valid." if path else f"There is no {DEFAULT_PATH}, so the defaults apply.")
    click.echo("Control is on." if settings.control else "Control is off: the daemon makes a dry run.")
    for warning in warnings:
        click.echo(paragraph(warning, "warning: ", "  "))


@config.command()
@click.argument("file", type=_FILE, required=False)
@click.option("--defaults", is_flag=True, help="Show the defaults instead.")
@config_option
@json_option
def show(file: Path | None, defaults: bool, config_path: Path | None, as_json: bool) -> None:
    """Print every setting of the config, or FILE, with defaults filled in.

    URLs are hidden. JSON gives seconds, bytes, watts, joules and fractions of one.
    """
    settings = Config() if defaults else without_secrets(load_config(file or config_path))
    if as_json:
        print_json(settings)
    else:
        click.echo(to_yaml(settings), nl=False)


@config.command("import-hd-idle")
@click.argument("file", type=_FILE, required=False)
@json_option
def import_hd_idle(file: Path | None, as_json: bool) -> None:
    """Print the config that matches hd-idle's, and what has no counterpart.

    FILE is /etc/default/hd-idle unless given. It is read, never run or changed.
    """
    file = file or paths.etc() / "default/hd-idle"
    imported = hd_idle.import_hd_idle(read_settings_file(file), str(file))
    if hd_idle.needs_every_disk(imported.settings, discover()):
        note = "scope: all lets diskguard stop, test and scrub the disks outside md mirrors too."
        imported = hd_idle.Imported({"scope": "all", **imported.settings}, [*imported.notes, note])
    _print(imported, as_json)


@config.command("import-smartd")
@click.argument("file", type=_FILE, required=False)
@json_option
def import_smartd(file: Path | None, as_json: bool) -> None:
    """Print the config that matches smartd's, and what has no counterpart.

    FILE is /etc/smartd.conf unless given. It is read, never run or changed.
    """
    file = file or smartd_config_file([])
    _print(smartd.import_smartd(read_settings_file(file), str(file)), as_json)


def _print(imported: hd_idle.Imported, as_json: bool) -> None:
    if as_json:
        print_json(imported._asdict())
        return
    for note in imported.notes:
        click.echo(paragraph(note, "# ", "#   "))
    click.echo(to_yaml(imported.settings), nl=False)
