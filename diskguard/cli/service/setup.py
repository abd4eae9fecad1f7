"""`diskguard setup`: takes a machine from a dry run to control, or back."""

import os
import sys
from pathlib import Path

import click

from diskguard.cli.options import config_option
from diskguard.cli.service import setup_dialogue as dialogue
from diskguard.cli.service.setup_dialogue import TIMER, Dialogue, say
from diskguard.cli.service.setup_draft import Draft
from diskguard.cli.service.setup_takeover import Plan, offer_longer_timeout, take_over
from diskguard.config.schema import PRESETS
from diskguard.config.values import parse_url
from diskguard.errors import DiskguardError, InputError
from diskguard.linux import paths
from diskguard.setup import recovery
from diskguard.setup.changes import SERVICE, Changes, unit_state


@click.command()
@click.option("--yes", "-y", is_flag=True, help="Ask nothing, and take the suggested answers.")
@click.option("--dry-run", is_flag=True, help="Show the changes, and make none.")
@click.option("--undo", is_flag=True, help="Put back all that setup has changed.")
@click.option("--scope", type=click.Choice(["mirrors", "all"]), help="Instead of being asked.")
@click.option(
    "--preset", type=click.Choice(list(PRESETS)), help="Learn when to stop each disk, within this budget."
)
@click.option("--keep-timer", is_flag=True, help="Keep hd-idle's idle times instead of a preset.")
@click.option("--mail", metavar="ADDRESS", help="Instead of being asked; off for no mail.")
@click.option(
    "--url",
    "urls",
    metavar="URL",
    multiple=True,
    envvar="DISKGUARD_SETUP_URL",
    show_envvar=True,
    help="Send warnings here too. The variable keeps it out of `ps`.",
)
@click.option("--test-exec", is_flag=True, help="Let the test warning run notify.exec. --yes does not.")
@config_option
def setup(
    yes: bool,
    dry_run: bool,
    undo: bool,
    scope: str | None,
    preset: str | None,
    mail: str | None,
    config_path: Path | None,
    urls: tuple[str, ...] = (),
    keep_timer: bool = False,
    test_exec: bool = False,
) -> None:
    """Take over from hd-idle, smartd and mdcheck, and turn control on.

    It shows every change before it makes it, keeps the config's comments, and can be run again. A setting
    that you wrote in the config wins over an imported one. An old tool is turned off only once the running
    daemon does its work and has delivered a test warning.
    """
    if not (yes or dry_run or sys.stdin.isatty()):
        raise InputError("there is no terminal to ask at; add --yes, or --dry-run to see what it would do.")
    if preset and keep_timer:
        raise InputError("a preset learns when to stop each disk, so --preset does not go with --keep-timer.")
    if not dry_run and os.geteuid() and paths.sys() == Path("/sys"):
        raise DiskguardError("only root can set diskguard up; use sudo.")
    asking = Dialogue(interactive=not yes and sys.stdin.isatty())
    if undo:
        _undo(asking, dry_run)
        return
    addresses = _checked_channels(mail, urls)
    draft = Draft(config_path, asking)
    draft.choose(scope, TIMER if keep_timer else preset, addresses, urls)
    if asking.interactive and not dry_run:
        draft.offer_trials()
    draft.set({"control": True})
    tools, files, machine = draft.tools_to_turn_off(), draft.files(), draft.machine
    service = unit_state(SERVICE)
    starts = bool(files) or not (service.active and service.enabled)
    if not (starts or tools or test_exec):
        if recovery.needed(machine):
            offer_longer_timeout(machine, asking, dry_run)
        else:
            click.echo("\nThere is nothing to change: diskguard is set up and in control.")
        return
    plan = Plan(
        machine, files, tools, starts, test_exec or draft.may_test_script(), draft.without_new_script()
    )
    plan.show()
    if dry_run:
        offer_longer_timeout(machine, asking, dry_run)
        click.echo("This was a dry run, so nothing was changed.")
    elif not asking.agrees("Make these changes?"):
        click.echo("Nothing was changed.")
    elif not take_over(plan, asking):
        sys.exit(1)


def _checked_channels(mail: str | None, urls: tuple[str, ...]) -> tuple[str, ...] | None:
    """The addresses that --mail gives. Raises InputError if one of them, or a URL, is malformed."""
    try:
        for url in urls:
            parse_url(url)
    except ValueError as error:
        raise InputError(f"--url: {error}") from None
    try:
        return None if mail is None else dialogue.addresses(mail)
    except ValueError as error:
        raise InputError(f"--mail: {error}") from None


def _undo(asking: Dialogue, dry_run: bool) -> None:
    changes = Changes()
    changed = [*changes.record.files, *changes.record.units]
    changed += ["the disks' timeouts"] if changes.record.timeouts else []
    if not changed:
        click.echo("Setup has changed nothing, so there is nothing to undo.")
        return
    say(f"These go back to how they were before setup: {', '.join(changed)}.")
    if dry_run or not asking.agrees("Go ahead?"):
        click.echo("Nothing was changed.")
        return
    for line in changes.undo():
        say(line)
