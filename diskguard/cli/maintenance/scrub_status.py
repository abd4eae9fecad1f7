"""`diskguard scrub status`: shows how much of each array has been checked, and what was found."""

import sys
from collections.abc import Iterator

import click

from diskguard.cli.options import json_option, kernel_name, print_json
from diskguard.cli.text.layout import counted, paragraph
from diskguard.daemon import client
from diskguard.errors import DiskguardError, InputError
from diskguard.facts.activity import SECTOR
from diskguard.facts.reasons import Why, explain
from diskguard.outputs.status import DaemonStatus
from diskguard.policy.snapshot import ArrayStatus
from diskguard.units import format_duration, format_size

MOST_FINDINGS = 5
_LEGEND = "Map: 0-9 age in tenths of max_age, X older, . never checked, ! mismatch, > now"


def chosen_arrays(daemon: DaemonStatus, name: str | None) -> list[ArrayStatus]:
    """The array with this device name, path or UUID, or all of them if no name is given."""
    arrays = daemon.snapshot.arrays
    if not arrays:
        from diskguard.linux.topology import NO_MIRROR

        raise DiskguardError(NO_MIRROR)
    if name is None:
        return list(arrays)
    device = kernel_name(name)
    chosen = [array for array in arrays if array.device == device or _bare(array.uuid) == _bare(name)]
    if not chosen:
        raise InputError(f"{name!r} is no array here. There are: {', '.join(a.device for a in arrays)}.")
    return chosen


def _bare(uuid: str) -> str:
    return uuid.lower().replace("-", "").replace(":", "")


@click.command()
@click.argument("array", required=False)
@json_option
def status(array: str | None, as_json: bool) -> None:
    """Show what was checked when, and what was found.

    Exits with 1 if mismatches are outstanding or the deadline is at risk.
    """
    daemon = client.fetch_status()
    arrays = chosen_arrays(daemon, array)
    if as_json:
        listed = [
            {"device": a.device, "uuid": a.uuid, "size_bytes": a.size_bytes, "scrub": a.scrub} for a in arrays
        ]
        print_json({"dry_run": daemon.dry_run, "stale": daemon.stale, "arrays": listed})
    else:
        if daemon.dry_run:
            click.echo("Dry run: nothing was checked. This is what would have been.\n")
        if daemon.stale:
            click.echo(f"The daemon last polled {format_duration(daemon.poll_age)} ago, so this is stale.\n")
        for one in arrays:
            for line in _describe(one, daemon.snapshot.time):
                click.echo(paragraph(line, rest=" " * 12))
            click.echo()
        click.echo(_LEGEND)
    if any(one.scrub.findings or one.scrub.deadline_at_risk for one in arrays):
        sys.exit(1)


def _describe(array: ArrayStatus, now: float) -> Iterator[str]:
    scrub = array.scrub
    yield f"{array.device} ({format_size(array.size_bytes)}), {scrub.state}: {explain(scrub.reason).meaning}"
    if scrub.state == "disabled" and scrub.reason != Why.SCRUB_DISABLED and not scrub.findings:
        return
    yield f"  map       [{_map(array)}]"
    never = f", {_percent(scrub.never_checked)} never" if scrub.never_checked else ""
    yield f"  checked   {_percent(scrub.coverage)} within {format_duration(scrub.max_age)}{never}"
    oldest, mean = format_duration(scrub.oldest_age), format_duration(scrub.mean_age)
    if scrub.skipped_sectors:
        yield f"  skipped   {scrub.skipped_sectors:,} sectors that md lists as bad; see `diskguard doctor`"
    if scrub.hold_seconds is not None:
        yield f"  disks     kept spinning for about {format_duration(max(60.0, scrub.hold_seconds))} more"
    if None in scrub.ages:
        yield f"  age       unknown until the first pass ends; the longest wait so far is {oldest}"
    else:
        yield f"  age       {oldest} at most, {mean} on average"
    if scrub.requested is not None:
        yield f"  request   {_percent(scrub.requested)} of the pass that `scrub now` asked for is done"
    for start, end in scrub.dead_ends:
        yield (
            f"  skipped   md aborts every check in sectors {start}-{end}, so perhaps no copy can be read. "
            f"Run `sudo diskguard scrub inspect {array.device} --range {start}-{end}`."
        )
    if scrub.deadline_at_risk and not scrub.dead_ends:
        yield (
            f"  deadline  {'MISSED' if scrub.oldest_age > scrub.max_age else 'AT RISK'}. If the reason above "
            "does not explain it, raise scrub.max_share or scrub.max_age, or widen scrub.hours."
        )
    beside_users = "only in lulls" if scrub.share < 0.0005 else f"at most {scrub.share:.1%} of busy time"
    yield f"  pace      {format_size(scrub.check_rate)}/s; {beside_users}"
    yield f"  so far    {format_size(scrub.checked_bytes)} in {counted(scrub.slices, 'slice')}"
    if not scrub.findings:
        yield "  found     no mismatch is outstanding"
        return
    for finding in scrub.findings[:MOST_FINDINGS]:
        ago = format_duration(max(0.0, now - finding.time))
        yield f"  MISMATCH  {finding.mismatches} sectors in {finding.start}-{finding.end - 1}, {ago} ago"
    if len(scrub.findings) > MOST_FINDINGS:
        yield f"            and in {len(scrub.findings) - MOST_FINDINGS} more; --json lists them all"
    if array.is_mirror:
        yield f"            `diskguard scrub inspect {array.device}` finds the exact sectors."
    else:
        yield "            md cannot tell which disk is wrong. Compare your files with a backup."


def _percent(share: float) -> str:
    """A share as a percentage, which is never rounded to 0% or 100%."""
    return f"{min(0.999, max(0.001, share)):.1%}" if 0 < share < 1 else f"{share:.0%}"


def _map(array: ArrayStatus) -> str:
    scrub = array.scrub
    cells = [_cell(age, scrub.max_age) for age in scrub.ages]
    sectors = max(1, array.check_sectors or array.size_bytes // SECTOR)

    def index(sector: int) -> int:
        return min(len(cells) - 1, sector * len(cells) // sectors)

    for finding in scrub.findings:
        for marked in range(index(finding.start), index(finding.end - 1) + 1):
            cells[marked] = "!"
    if scrub.position is not None:
        cells[index(scrub.position)] = ">"
    return "".join(cells)


def _cell(age: float | None, max_age: float) -> str:
    if age is None:
        return "."
    return "X" if age > max_age else str(min(9, int(10 * age / max_age)))
