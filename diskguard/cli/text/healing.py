"""What `heal` prints for a file."""

from collections.abc import Iterator

from diskguard.cli.text.layout import paragraph, printable
from diskguard.heal.healing import HealReport

_HEADLINES = {
    "intact": "nothing to heal",
    "healed": "healed",
    "would_heal": "can be healed",
    "exported": "exported, and not changed",
    "declined": "not changed",
    "no_proof": "not changed, for want of proof",
    "refused": "not changed",
    "failed": "NOT FINISHED",
}
_PROOFS = {
    "seal": "its seal",
    "majority": "a majority of the members",
    "backup": "the backup",
    "agreement": "the members, which differ only behind the end of the file",
    "earlier heal": "an earlier heal that did not finish",
}


def describe(report: HealReport) -> str:
    """A headline with the path, which is not wrapped, and the details below it."""
    lines = [f"{printable(report.path)}: {_HEADLINES[report.result]}"]
    lines += [paragraph(printable(detail), "  ") for detail in (*_details(report), *report.notes)]
    for member, path in report.exported.items():
        gaps = "" if report.copies[member] else " (with zeros where it is unreadable)"
        lines.append(f"  {member}: {printable(path)}{gaps}")
    if report.saved_in:
        lines.append(f"  The old blocks are in {printable(report.saved_in)}")
    return "\n".join(lines)


def _details(report: HealReport) -> Iterator[str]:
    if report.reason:
        yield f"Reason: {report.reason}."
    if report.result == "intact":
        alone = len(report.copies) == 1
        if report.proof == "agreement":
            yield "It has one copy, and no seal with a vote." if alone else "The copies agree."
        else:
            yield f"{'It matches' if alone else 'Every copy matches'} {_PROOFS[report.proof or 'seal']}."
    elif report.result in ("healed", "would_heal"):
        healed = report.result == "healed"
        if report.wrong and len(report.copies) > 1:
            yield f"It {'was' if healed else 'is'} wrong on {' and '.join(report.wrong)}."
        action = "Wrote" if healed else "Would write"
        yield f"{action} {report.bytes_replaced:,} bytes, proven by {_PROOFS[report.proof or 'seal']}."
        if healed and len(report.copies) > 1:
            yield "Each member now holds them. `diskguard scrub now` ends the scrub's warning."
    elif report.result == "no_proof":
        yield "Give a backup with --from COPY, or look at each version with --export DIR."
    elif report.result == "failed":
        yield "Only proven bytes were written. Run the same command again once the cause is gone."
    elif report.result == "exported" and len(set(report.copies.values())) > 1:
        yield "Once you know which is right, pass it to `diskguard heal FILE --from COPY`."
