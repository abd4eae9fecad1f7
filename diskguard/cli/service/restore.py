"""`diskguard restore`: undoes what diskguard has changed in md."""

import sys
from pathlib import Path

import click

from diskguard.cli.options import config_option, json_option, print_json
from diskguard.cli.text.layout import message
from diskguard.config.loader import load_config
from diskguard.config.schema import Config
from diskguard.errors import InputError


@click.command()
@click.option(
    "--forget-absent", is_flag=True, help="Give up our flags on all stopped arrays and removed members."
)
@config_option
@json_option
def restore(config_path: Path | None, as_json: bool, forget_absent: bool = False) -> None:
    """Undo every change that diskguard made to md.

    The service runs this after every stop or crash. Your own write-mostly flags stay. A flag on
    an absent array or disk is cleared when that returns.
    """
    from diskguard.linux import process, tracing
    from diskguard.linux.changes.journal import Journal, last_state_dir
    from diskguard.linux.changes.undo import undo

    with process.exclusively():
        journal = Journal(last_state_dir() or _state_dir(config_path))
        undone = undo(journal, forget_absent)
        tracing.remove_leftovers()
    if journal.damage:
        click.echo(f"diskguard: {journal.damage}", err=True)
    if as_json:
        print_json(undone)
    else:
        lines = [f"Restored {line}" for line in undone.restored]
        lines += [f"Left for the next start or restore: {line}" for line in undone.postponed]
        lines += [f"Forgot {line}" for line in undone.forgotten]
        lines += [f"FAILED {line}" for line in undone.failed]
        if undone.forgotten:
            lines.append("If such a disk returns, its flag will be taken for yours.")
        elif undone.postponed and not forget_absent:
            lines.append("If an array or disk is gone for good, run: diskguard restore --forget-absent")
        click.echo(message("\n".join(lines) or "Nothing to undo."))
    sys.exit(1 if undone.failed else 0)


def _state_dir(config_path: Path | None) -> Path:
    """The config's state_dir, or the default if the config is broken, which must not prevent undoing."""
    try:
        return Path(load_config(config_path).state_dir)
    except InputError as error:
        click.echo(f"diskguard: {error}\nLooking in {Config().state_dir} instead.", err=True)
        return Path(Config().state_dir)
