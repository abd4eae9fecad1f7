"""`diskguard replace`: gives the steps that replace a disk, and runs none of them."""

import sys
from collections.abc import Iterator
from pathlib import Path

import click

from diskguard.cli.maintenance.locate import described, this_system
from diskguard.cli.options import config_option, json_option, print_json
from diskguard.cli.text.layout import paragraph, printable
from diskguard.config.loader import load_config
from diskguard.errors import InputError
from diskguard.replace.actions import words
from diskguard.replace.plan import Plan, Purchase, make_plan
from diskguard.units import format_size

_COLOURS = {"ok": "green", "warning": "yellow", "danger": "red"}


@click.command()
@click.argument("old")
@click.argument("new", required=False)
@click.option("--script", "as_script", is_flag=True, help="Print the steps as a shell script.")
@click.option("--no-free-bay", is_flag=True, help="Take OLD out first. That gives up a copy for a while.")
@config_option
@json_option
def replace(
    old: str, new: str | None, as_script: bool, no_free_bay: bool, config_path: Path | None, as_json: bool
) -> None:
    """Give the steps that replace a disk.

    It changes nothing. Run it again at any time to see which step is next. OLD and NEW are names, paths or
    serials. For a disk that is gone, OLD may also be `missing`, or the name of its array. With no NEW, it
    says what to buy.

    It exits 1, and gives no steps, if NEW is unfit or it does not understand the disk.
    """
    if no_free_bay and new is not None:
        raise InputError(f"{new} is attached already, so leave out --no-free-bay, and keep every copy.")
    plan = make_plan(this_system(), load_config(config_path), old, new, no_free_bay)
    if as_json:
        print_json(plan)
    elif as_script and plan.script:
        click.echo(plan.script, nl=False)
        click.echo("\n".join(_safety(plan)), err=True)
    else:
        again = words("diskguard", "replace", old, *([new] if new else ["--no-free-bay"]))
        click.echo("\n".join(_report(plan, again)), err=as_script)
    if plan.refusals:
        sys.exit(1)
    if as_script and not plan.script:
        if plan.buy:
            raise InputError("a script needs NEW, or else --no-free-bay.")
        sys.exit(1)


def _report(plan: Plan, again: str) -> Iterator[str]:
    yield paragraph(described(plan.old), "Old: ")
    if plan.new:
        yield paragraph(described(plan.new), "New: ")
    yield from _safety(plan)
    if plan.buy:
        yield from ("", "What to buy:", paragraph(_purchase(plan.buy), "  "))
    if plan.refusals:
        yield from ("", "There are no steps and no script:")
        yield from (paragraph(refusal, "  - ") for refusal in plan.refusals)
        return
    yield from ("", "Steps, as root:")
    for number, step in enumerate(plan.steps, 1):
        mark = "Done: " if step.done else "Next: " if number == plan.next_step else ""
        yield paragraph(f"{mark}{step.title}.", f"{number:3}. ")
        if not step.done:
            yield from (f"       {printable(line)}" for each in step.commands for line in each.split("\n"))
    yield ""
    if plan.next_step is None:
        yield "Every step is done."
    elif plan.script and any(step.commands and not step.done for step in plan.steps):
        yield "As a script that checks each step, and can be run again:"
        yield printable(f"  {again} --script >replace.sh")
    elif plan.buy and plan.old.present and not plan.script:
        yield paragraph("With no free bay, a USB dock will do for the copy. Failing that:")
        yield printable(f"  {again}")


def _safety(plan: Plan) -> Iterator[str]:
    if plan.safety:
        yield from ("", "How safe it is:")
    for note in plan.safety:
        text = paragraph(f"{note.text} {note.first}", f"  {note.level:9}")
        yield text.replace(note.level, click.style(note.level, fg=_COLOURS[note.level]), 1)


def _purchase(buy: Purchase) -> str:
    sectors = "512n or 512e" if buy.sector_size == 512 else "4Kn" if buy.sector_size == 4096 else "logical"
    text = (
        f"{'A hard disk' if buy.rotational else 'An SSD'} of at least {buy.least_bytes:,} bytes "
        f"({format_size(buy.least_bytes)}). Interface: {buy.interface}. "
        f"Sector size: {buy.sector_size} bytes ({sectors})."
    )
    return text + " Choose CMR, since a shingled (SMR) disk can fail a rebuild." * buy.rotational
