"""What `diskguard setup` shows and asks."""

import difflib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import click

from diskguard.cli.text.layout import paragraph, printable, table
from diskguard.config.schema import PRESETS
from diskguard.config.values import parse_address, parse_url
from diskguard.facts.topology import Topology
from diskguard.outputs.notify.outbox import find_sendmail
from diskguard.policy.snapshot import DiskStatus
from diskguard.setup.changes import FileChange, off_switch
from diskguard.setup.predecessors import Tool
from diskguard.text import hide_urls
from diskguard.units import format_size

_SCOPES = {
    "mirrors": "the disks of md RAID-1 mirrors; the others are only watched",
    "all": "every disk: lone ones, other RAID levels, LVM, btrfs and ZFS too",
}
TIMER = "timer"  # the answer that keeps hd-idle's timers in place of a preset


def say(text: str, first: str = "") -> None:
    """Prints a wrapped paragraph, with `first` in front of its first line."""
    click.echo(paragraph(text, first))


def show_disks(topology: Topology, statuses: dict[str, DiskStatus]) -> None:
    """Prints the machine's disks with their volumes, and the health of those that have a status."""
    rows = [("DISK", "SIZE", "KIND", "HEALTH", "MODEL", "HOLDS")]
    for disk in topology.disks:
        status = statuses.get(disk.id)
        kind = "virtual" if disk.virtual else "hard disk" if disk.rotational else "solid state"
        health = str(status.health) if status and status.has_smart else "-"
        holds = " ".join(volume.name for volume in topology.volumes_on(disk.id))
        rows.append((disk.name, format_size(disk.size_bytes), kind, health, disk.model[:22], holds[:20]))
    click.echo(f"{table(rows, left=6)}\n")


def show_changes(files: Sequence[FileChange], tools: Sequence[Tool], starts_service: bool) -> None:
    """Prints each file's diff and each systemctl command, with the secrets in URLs hidden."""
    click.echo("\nThese are the changes:\n")
    for change in (*files, *(change for tool in tools for change in tool.files)):
        show_diff(change)
    if starts_service:
        click.echo("  systemctl enable diskguard; systemctl restart diskguard")
    for unit in (unit for tool in tools for unit in tool.units):
        click.echo(f"  systemctl {' '.join(off_switch(unit))}")
    click.echo()


def show_diff(change: FileChange) -> None:
    """Prints the lines of a file that change."""
    click.echo(f"  {change.path}{' (only root can read it)' * change.secret}")
    lines = list(difflib.unified_diff(change.before.splitlines(), change.after.splitlines(), n=0))[2:]
    for line in lines:
        if not line.startswith("@@"):
            click.echo(f"    {line[0]} {printable(hide_urls(line[1:]))}")


class Dialogue:
    """Asks setup's questions. Without a person to ask, each takes its default."""

    def __init__(self, interactive: bool) -> None:
        self.interactive = interactive

    def agrees(self, question: str, default: bool = True) -> bool:
        return click.confirm(question, default) if self.interactive else default

    def scope(self, default: str) -> str:
        return self._choose("Which disks may diskguard stop, test and scrub?", _SCOPES, default)

    def preset(self, default: str, with_timer: bool = False, figures: Mapping[str, str] | None = None) -> str:
        """A preset's name, or TIMER. `figures` says what each would have done here."""
        question = "How do you trade saving against waits for a disk to spin up?"
        choices: dict[str, str] = {name: preset.summary for name, preset in PRESETS.items()}
        if with_timer:
            question = "With a preset, diskguard learns when to stop each disk. Or keep hd-idle's timer?"
            choices[TIMER] = "hd-idle's fixed idle times, with nothing learned"
        for name, outcome in (figures or {}).items():
            choices[name] += f" ({outcome})"
        if with_timer and not self.interactive:
            _show_choices(question, choices)
            say(f"Taking {default}; --preset or --keep-timer chooses.")
        return self._choose(question, choices, default)

    def _choose(self, question: str, choices: dict[str, str], default: str) -> str:
        if not self.interactive:
            return default
        _show_choices(question, choices)
        chosen: str = click.prompt(
            "Your choice", default, type=click.Choice(list(choices)), show_choices=False
        )
        return chosen

    def mail(self, default: tuple[str, ...]) -> tuple[str, ...]:
        if not self.interactive:
            return default
        click.echo("\nWhere should warnings go?")
        if find_sendmail() is None:
            say("There is no sendmail here, so they cannot go by mail.")
            return default
        chosen: tuple[str, ...] = click.prompt(
            "Mail to (or off)", ", ".join(default) or "off", value_proc=_checked(addresses)
        )
        return chosen

    def url(self) -> str:
        if not self.interactive:
            return ""
        question = "A URL to send to, like ntfys://ntfy.sh/TOPIC (or Enter for none)"
        chosen: str = click.prompt(
            question, "", show_default=False, value_proc=_checked(lambda t: t and parse_url(t))
        )
        return chosen


def _show_choices(question: str, choices: dict[str, str]) -> None:
    click.echo(f"\n{question}")
    for name, meaning in choices.items():
        say(meaning, f"  {name:<12}")


def addresses(text: str) -> tuple[str, ...]:
    """Raises ValueError."""
    names = text.replace(",", " ").split()
    return () if names in (["off"], ["none"]) else tuple(map(parse_address, names))


def _checked(parse: Callable[[str], Any]) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        try:
            return parse(text.strip())
        except ValueError as error:
            raise click.UsageError(str(error)) from None

    return convert
