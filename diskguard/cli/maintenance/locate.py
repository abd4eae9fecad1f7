"""`diskguard locate`: says where a disk is, and makes a light show it."""

import signal
import sys
from contextlib import ExitStack, suppress

import click
from msgspec import structs

from diskguard.cli.options import DURATION, json_option, print_json
from diskguard.cli.text.layout import paragraph, printable
from diskguard.daemon.client import fetch_status
from diskguard.errors import DiskguardError, InputError
from diskguard.facts.topology import Disk
from diskguard.linux.topology import discover_in_full
from diskguard.replace.locate import Whereabouts, blink, enclosure_light, lit, readable, whereabouts
from diskguard.replace.system import System
from diskguard.replace.vacancy import ABSENT
from diskguard.units import DAY, format_duration, format_size


@click.command()
@click.argument("disk")
@click.option(
    "--for",
    "seconds",
    type=DURATION,
    default="1m",
    show_default=True,
    help="How long to signal; 0 for not at all.",
)
@click.option("--blink", "by_reads", is_flag=True, help="Use the activity light, even in an enclosure.")
@json_option
def locate(disk: str, seconds: float, by_reads: bool, as_json: bool) -> None:
    """Find a disk in the case, by making a light blink.

    It lights the enclosure's bay, or else reads the disk in bursts, which wakes it. For a dead disk, or
    `missing`, it blinks all the others. It writes to no disk, and puts the light back.
    """
    if seconds > DAY:
        raise InputError("--for can be a day at most.")
    system = this_system()
    found = system.find(disk)
    short = any(array.degraded for array in system.topology.arrays)
    if not (found or system.find_missing(disk) or disk == ABSENT):
        hint = f"For one that is gone, give `{ABSENT}`." if short else "`diskguard health` lists the disks."
        raise InputError(f"no whole disk is called {disk}. {hint}")
    where = whereabouts(system, found, disk)
    for ending in (signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT):
        signal.signal(ending, lambda number, _: sys.exit(128 + number))
    with suppress(KeyboardInterrupt), ExitStack() as lights:
        light = None if by_reads or not seconds else enclosure_light(where)
        method = "none"
        blinked: list[Disk] = []
        dark: list[str] = []
        if light:
            with suppress(OSError):  # many enclosures refuse it
                lights.enter_context(lit(light))
                method = "enclosure"
        if seconds and method == "none":
            others = [each for each in system.topology.disks if each != found and not each.virtual]
            method, blinked = "activity", readable([found] if found else [])
            if not blinked:
                method, blinked = "others", readable(others)
                dark = [each.name for each in others if each not in blinked]
        names = [each.name for each in blinked]
        if as_json:
            shown = {"method": method, "blinking": names, "unreadable": dark, "seconds": seconds}
            print_json({**structs.asdict(where), **shown})
        else:
            click.echo(_report(where, method, names, dark, seconds))
        if method == "others" and not blinked:
            raise DiskguardError("no other disk can be read, so there is no light to blink.")
        blink(blinked, seconds)


def this_system() -> System:
    """This machine's disks and arrays, with what the daemon knows of them if it answers."""
    snapshot = None
    with suppress(DiskguardError, OSError):
        status = fetch_status()
        snapshot = None if status.stale else status.snapshot
    return System(discover_in_full(), snapshot)


def described(where: Whereabouts) -> str:
    """A disk in one line."""
    size = format_size(where.size_bytes) if where.size_bytes else ""
    facts = (where.model, size, where.serial and f"serial {where.serial}", where.bay or where.port)
    return ", ".join(filter(None, (where.device + " (not attached)" * (not where.present), *facts)))


def _report(where: Whereabouts, method: str, blinking: list[str], dark: list[str], seconds: float) -> str:
    rows = {"Model": where.model, "Serial": where.serial, "Port": where.port, "Bay": where.bay}
    lines = [printable(where.device + " is not attached" * (not where.present))]
    lines += [printable(f"  {name:8}{value or 'unknown'}") for name, value in rows.items()]
    pattern = "a second on and a second off"
    yours = (
        f"{', '.join(dark)} cannot be read either, so go by the serial."
        if dark
        else "Yours is the one that does not."
    )
    signals = {
        "enclosure": "The light of its bay is on. If you see none, try --blink.",
        "activity": f"Its activity light blinks, {pattern}.",
        "others": f"It cannot be read, so the others blink, {pattern}: {', '.join(blinking)}. {yours}",
    }
    if method in signals and (blinking or method == "enclosure"):
        advice = f"This ends in {format_duration(seconds)}, or on Ctrl-C. Check the serial on the label."
        lines += ["", paragraph(f"{signals[method]} {advice}")]
    return "\n".join(lines)
