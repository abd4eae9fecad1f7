"""What the operator can do about an inspection's result."""

from collections.abc import Iterable, Iterator, Sequence

from diskguard.linux.inspect.report import Difference, Inspection
from diskguard.models.vote import VoteResult


def advise(inspection: Inspection) -> Iterator[str]:
    """A paragraph for each kind of trouble that was found."""
    serious = [found for found in inspection.differences if not found.harmless]
    verdicts = {found.verdict for found in serious}
    if inspection.stopped_at is not None:
        yield (
            "There was too much to report, so the search stopped early. Go on with "
            f"--range {inspection.stopped_at}-{inspection.ranges[-1][1]}."
        )
    if inspection.memory_errors and any(not found.unreadable for found in inspection.differences):
        yield (
            f"The machine's RAM has had errors since boot ({inspection.memory_errors:,} by EDAC's count), "
            "and bad RAM can send each disk different data. Test the RAM before you blame a disk."
        )
    if inspection.differences and not serious:
        yield "No data is affected. md will count these sectors again until something overwrites them."
    if VoteResult.LOST in verdicts:
        yield "Some sectors cannot be read from any copy. Back up the rest now, then restore what they held."
    if unreadable := _listed(found.unreadable for found in serious if found.verdict != VoteResult.LOST):
        yield (
            f"{unreadable} cannot give some sectors. A check rewrites such sectors from a good copy, unless "
            "they are on md's bad-block list: run `diskguard scrub now`. Do not remove another member first. "
            "Replace the disk if it happens again."
        )
    if outvoted := _listed(found.outvoted for found in serious):
        yield f"Wrong data is on {outvoted}, and md may serve it to readers. Check the disk, cable and RAM."
    if VoteResult.UNDECIDED in verdicts:
        yield (
            "With no majority and no seal that votes, diskguard cannot tell which copy is right. The disks' "
            "SMART values and read errors are hints, not proof."
        )
    conflicts = [found for found in serious if found.verdict in (VoteResult.OUTVOTED, VoteResult.UNDECIDED)]
    kinds = {found.content.kind for found in conflicts}
    decided = {bool(found.right) for found in conflicts if found.content.kind == "file"}
    if True in decided:
        yield "Where a copy is right, run `diskguard heal FILE`, and then `diskguard scrub now`."
    if False in decided:
        yield (
            "Where none is known to be right, give a backup to `diskguard heal FILE --from COPY`, or look at "
            "each version with `diskguard heal FILE --export DIR`."
        )
    if "metadata" in kinds:
        yield "Metadata is affected. Back up, and once the copies agree, check the volume while unmounted."
    if conflicts:
        yield _about_repair(conflicts, complete=inspection.stopped_at is None)
    if "changing" in verdicts:
        yield "Some sectors were being written throughout. Inspect them again when the array is quiet."


def _about_repair(conflicts: Sequence[Difference], complete: bool) -> str:
    rule = "it copies from the lowest readable slot without voting"
    if wrong := _listed(set(found.outvoted) & {found.repair_source or ""} for found in conflicts):
        return f"Do not run md's `repair`: {rule}, and would spread the wrong data from {wrong}."
    sources = _listed([found.repair_source or ""] for found in conflicts)
    if not complete or any(found.verdict == VoteResult.UNDECIDED for found in conflicts):
        return f"md's `repair` is a gamble: {rule} ({sources}), and destroys the other version."
    return (
        f"md's `repair` would put these sectors right: {rule}, and {sources} is right here. It acts on "
        "the whole array, so first make sure with --all that this holds everywhere."
    )


def _listed(groups: Iterable[Iterable[str]]) -> str:
    return " and ".join(sorted({name for group in groups for name in group}))
