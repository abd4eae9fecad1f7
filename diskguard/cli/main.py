"""The entry point. A command's module is imported only when it runs, so the daemon stays small."""

import os
import sys
from importlib import import_module

import click

from diskguard import __version__
from diskguard.cli.text.layout import message
from diskguard.errors import DiskguardError

_CHECKING = ("scrub", "seal", "selftest", "qualify")
# The folder, heading and commands of each task, in the order of `--help`.
TASKS = (
    ("everyday", "Every day", ("status", "health", "wakeups", "history", "doctor", "explain")),
    ("by_hand", "Start and stop disks by hand", ("sleep", "wake", "hold")),
    ("maintenance", "Look after a disk or array", (*_CHECKING, "ack", "heal", "replace", "locate", "rearm")),
    ("service", "Set up and run the service", ("setup", "config", "notify", "run", "restore")),
    ("what_if", "Find out what would happen", ("demo", "replay", "record", "risk", "buffer")),
)
_FOLDERS = {name: folder for folder, _, names in TASKS for name in names}
COMMANDS = tuple(sorted(_FOLDERS))


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _FOLDERS:
            return None
        module = import_module(f"diskguard.cli.{_FOLDERS[cmd_name]}.{cmd_name}")
        command: click.Command = getattr(module, cmd_name)
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, COMMANDS))
        for _, heading, names in TASKS:
            commands = {name: command for name in names if (command := self.get_command(ctx, name))}
            with formatter.section(heading):
                formatter.write_dl(
                    [
                        (name.ljust(width), command.get_short_help_str(formatter.width - width - 4))
                        for name, command in commands.items()
                    ]
                )


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="diskguard")
def diskguard() -> None:
    """Watch, test, scrub and spin down a server's disks."""


def main() -> None:
    """Runs the command line, and turns each expected error into one message and an exit code."""
    try:
        diskguard(prog_name="diskguard")
    except DiskguardError as error:
        click.echo(message(f"diskguard: {error}"), err=True)
        sys.exit(error.exit_code)
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        fix = " Run it as root." if isinstance(error, PermissionError) and os.geteuid() else ""
        click.echo(message(f"diskguard: {where}{error.strerror or error}.{fix}"), err=True)
        sys.exit(1)
