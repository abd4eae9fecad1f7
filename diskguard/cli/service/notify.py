"""`diskguard notify`: sends warnings, and tests the channels that they go by."""

import sys
from pathlib import Path

import click
from click.core import ParameterSource

from diskguard.cli.options import config_option, json_option, print_json
from diskguard.cli.text.layout import paragraph
from diskguard.config.loader import load_config
from diskguard.errors import DiskguardError
from diskguard.outputs.notify.outbox import Answer

_NOWHERE = (
    "warnings have nowhere to go. Install a sendmail, or set notify.urls in the config; "
    "`sudo diskguard setup` does that for you."
)
_NOT_RUN = "a script written for smartd may even halt the machine. --run-script runs it."


@click.group()
def notify() -> None:
    """Try the ways by which warnings reach you."""


@notify.command()
@click.option("--run-script", is_flag=True, help="Also run a notify.exec that was written for smartd.")
@config_option
@json_option
def test(config_path: Path | None, as_json: bool, run_script: bool = False) -> None:
    """Send a test the way a real warning goes, and say what each channel answered.

    Warnings that are still in the outbox are tried again too. Exits with 1 if any channel fails.
    """
    from diskguard.daemon import client, trial
    from diskguard.doctor.smartd import is_smartds_script

    settings = load_config(config_path).notify
    run_script = run_script or not (settings.exec_only or is_smartds_script(settings))
    named = click.get_current_context().get_parameter_source("config_path") is ParameterSource.COMMANDLINE
    try:
        answers = send_test(config_path, run_script) if named else trial.through_daemon(run_script)
    except client.DaemonNotRunning:
        answers = send_test(config_path, run_script)
    if as_json:
        print_json({"channels": answers})
    else:
        show_answers(answers)
        if settings.exec and not run_script:
            click.echo(paragraph(f"{settings.exec[0]}: {_NOT_RUN}", "skipped "))
    if not answers:
        only_script = settings.exec and not settings.exec_only
        raise DiskguardError(f"nothing was tested: {_NOT_RUN}" if only_script else _NOWHERE)
    sys.exit(0 if all(answer.ok for answer in answers) else 1)


def send_test(config_path: Path | None, run_script: bool = True) -> list[Answer]:
    """Sends a test without the daemon, through the sender's own unit where that is installed."""
    from diskguard.daemon import trial

    load_config(config_path)  # the sender would carry on past a mistake
    return trial.directly(config_path, run_script)


def show_answers(answers: list[Answer]) -> None:
    """Prints whether each channel took the message, and what it replied."""
    for each in answers:
        click.echo(paragraph(f"{each.channel}: {each.answer}", "ok      " if each.ok else "FAILED  "))


@notify.command(hidden=True)
@config_option
def send(config_path: Path | None) -> None:
    """Send what is due. The daemon starts this."""
    from diskguard.daemon import sender

    sender.run(config_path)
