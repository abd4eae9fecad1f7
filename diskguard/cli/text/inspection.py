"""An inspection, for the terminal."""

from collections.abc import Iterator, Sequence

from diskguard.cli.text.layout import paragraph, printable
from diskguard.facts.smart import DEFECT_ATTRIBUTES
from diskguard.linux.inspect.report import (
    Content,
    Difference,
    Evidence,
    Inspection,
    MemberReport,
    UnreadablePlace,
)
from diskguard.models.vote import VoteResult

_SHOWN = 40


def describe(inspection: Inspection) -> str:
    """All that `scrub inspect` prints for one array."""
    return "\n".join(_lines(inspection))


def describe_unreadable(places: Sequence[UnreadablePlace]) -> str:
    """What lies under the sectors that the kernel could not read."""
    lines = ["Sectors that the kernel could not read:"]
    for place in sorted(places, key=lambda place: place.readable_now)[:_SHOWN]:
        state = "readable now, so probably rewritten" if place.readable_now else "still unreadable"
        lines += ["", f"{place.device}: {_sectors(place.end - place.start)} from {place.start}, {state}"]
        lines.append(paragraph(_content(place.content), "  holds:   "))
        lines += [f"           {printable(path)}" for path in place.content.paths]
    if len(places) > _SHOWN:
        lines.append(f"\n... and {len(places) - _SHOWN} more places, which --json lists.")
    if not all(place.readable_now for place in places):
        advice = (
            "On a mirror, `diskguard scrub now` rewrites such sectors from a good copy. Elsewhere, restore "
            "the files from a backup, or mend a sealed one with `diskguard heal FILE --from COPY`."
        )
        lines += ["", paragraph(advice)]
    return "\n".join(lines)


def _lines(inspection: Inspection) -> Iterator[str]:
    sectors = sum(found.end - found.start for found in inspection.differences)
    if sectors:
        yield f"{inspection.device}: the copies disagree in {_sectors(sectors)}."
    elif inspection.stopped_at is None:
        yield paragraph(
            f"{inspection.device}: the copies agree. If md counted a mismatch here, it has since been "
            "overwritten, or was an unreadable sector that md mended."
        )
    if inspection.passing_sectors and inspection.stopped_at is None:
        yield paragraph(f"{_sectors(inspection.passing_sectors)} differed at first, but not when read again.")
    for found in sorted(inspection.differences, key=lambda found: found.harmless)[:_SHOWN]:
        yield ""
        yield from _difference(found, [member.device for member in inspection.members])
    if (hidden := len(inspection.differences) - _SHOWN) > 0:
        yield f"\n... and {hidden} more places, which --json lists."
    if sectors or any(member.failed_reads for member in inspection.members):
        yield "\nEvidence"
        for member in inspection.members:
            yield from _member(member)
    if inspection.advice:
        yield "\nAdvice"
        yield from (paragraph(advice, "  - ") for advice in inspection.advice)


def _sectors(count: int) -> str:
    return "1 sector" if count == 1 else f"{count:,} sectors"


def _difference(found: Difference, members: Sequence[str]) -> Iterator[str]:
    count = found.end - found.start
    yield f"Sector {found.start}" if count == 1 else f"{_sectors(count)} from {found.start}"
    yield paragraph(_verdict(found, members), "  copies:  ")
    yield paragraph(
        _content(found.content) + (", so it is harmless" if found.harmless else ""), "  holds:   "
    )
    # Not wrapped, so that a path can be copied.
    yield from (f"           {printable(path)}" for path in found.content.paths)


def _verdict(found: Difference, members: Sequence[str]) -> str:
    if found.verdict == VoteResult.LOST:
        return "none can be read"
    parts = [f"unreadable on {', '.join(found.unreadable)}"] if found.unreadable else []
    others = ", ".join(name for name in members if name not in found.unreadable + found.outvoted)
    if found.proof == "seal":
        right = f"right on {', '.join(found.right)}" if found.right else "right on none"
        parts.append(f"wrong on {', '.join(found.outvoted)} and {right}, by the file's seal")
    elif found.verdict == VoteResult.OUTVOTED:
        parts.append(f"{', '.join(found.outvoted)} outvoted by {others}")
    elif found.verdict == VoteResult.UNDECIDED:
        parts.append(
            f"cannot tell which of {others} is right"
            + (f" ({printable(found.doubt)})" if found.doubt else "")
        )
    elif found.verdict == VoteResult.UNREADABLE:
        parts.append(f"readable on {others}")
    else:
        parts.append("different each time they were read, so probably being written")
    return "; ".join(parts)


def _content(content: Content) -> str:
    if content.kind == "file":
        if not content.paths:
            return f"inode {content.inode} on {content.volume}, for which no name was found"
        origin = "" if content.mounted else ", named from that filesystem's root"
        return f"a file or folder (inode {content.inode}) on {content.volume}{origin}"
    what = {"free": "free space", "metadata": "metadata", "swap": "swap", "unknown": "unknown data"}
    return f"{what[content.kind]} on {content.volume}" + (f" ({content.detail})" if content.detail else "")


def _member(member: MemberReport) -> Iterator[str]:
    yield paragraph(
        f"slot {member.slot}; failed reads: {member.failed_reads} now, {member.corrected_errors} mended "
        f"by md; {_sectors(member.bad_block_sectors)} listed as bad",
        f"  {member.device}: ",
        "      ",
    )
    for disk in member.disks:
        name = f"{disk.device} (serial {disk.serial})" if disk.serial else disk.device
        yield paragraph(f"SMART of {name}: {_smart(disk)}", "    ", "      ")


def _smart(disk: Evidence) -> str:
    if disk.smart is None:
        return disk.smart_error or "unknown"
    verdict = "FAILING" if disk.smart.failing else "passed" if disk.smart.passed else "no verdict"
    counts = disk.smart.defects
    defects = [
        f"{name.replace('_', ' ')} {counts[n]}" for n, name in DEFECT_ATTRIBUTES.items() if counts.get(n)
    ]
    return ", ".join([verdict, *(defects or ["no defects counted"])])
