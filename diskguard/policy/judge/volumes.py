"""What is wrong with an md array, its scrub, or a volume of another kind."""

from collections.abc import Iterator

from diskguard.facts.catalogue import entry_for
from diskguard.facts.reasons import Why, explain
from diskguard.facts.topology import may_lose
from diskguard.policy.judge.concern import Concern, Subject
from diskguard.policy.judge.service import Circumstances
from diskguard.policy.snapshot import ArrayStatus, MemberStatus, Snapshot, VolumeStatus

_MIRRORS = ("raid1", "raid10")
_STATES: dict[str, str] = {
    Why.ARRAY_DEGRADED: "it is degraded",
    Why.ARRAY_REBUILDING: "it is rebuilding",
    Why.ARRAY_SYNCING: "it is resyncing, reshaping or frozen",
    Why.ARRAY_INACTIVE: "it is not running",
    Why.VOLUME_DEGRADED: "it is degraded or has lost a device",
    Why.VOLUME_UNKNOWN: "its health cannot be read",
}
_MAY_LOSE = {"mirror": 1, "raid1": 1, "raid10": 1, "raid5": 1, "raid6": 2, "raid1c3": 2, "raid1c4": 3}
_TOOLS = {"btrfs": "btrfs device stats", "zfs": "zpool status", "lvm": "lvs -a -o +lv_health_status"}


def array_subject(array: ArrayStatus) -> Subject:
    """An array, as its concerns name it."""
    members = ", ".join(member.device for member in array.members)
    return Subject("array", array.uuid, array.device, f"{array.level} of {members}")


def volume_subject(volume: VolumeStatus) -> Subject:
    """A volume, as its concerns name it."""
    label = f"{volume.kind} {volume.layout} on {', '.join(volume.devices)}"
    return Subject("volume", volume.id, volume.name, label)


def of_array(array: ArrayStatus, snapshot: Snapshot) -> Iterator[Concern]:
    """Lost members, a sync, and bad blocks."""
    if retired := _retired(array):
        commands = ", ".join(f"`sudo mdadm /dev/{array.device} --remove /dev/{name}`" for name in retired)
        text = f"md still lists {', '.join(retired)}, which it has replaced"
        advice = f"Run {commands}. Until then the array neither sleeps nor is scrubbed."
        yield array_subject(array).has("member_replaced", text, len(retired), advice=advice)
    failed = [each for each in array.members if each.state == "faulty" and each.device not in retired]
    if array.health != "ok" and (array.health != Why.ARRAY_DEGRADED or failed or not retired):
        yield _health(array, failed, _copies_left(array, snapshot))
    if count := array.bad_sectors:
        members = ", ".join(member.device for member in array.members if member.bad_sectors)
        text = f"md lists {count:,} sectors of {members} as bad, and no scrub checks them"
        yield array_subject(array).has("bad_blocks", text, count)


def _retired(array: ArrayStatus) -> list[str]:
    """The members that md calls faulty only because their successors are complete."""
    outgoing = () if array.degraded else array.outgoing
    return [each.device for each in array.members if each.state == "faulty" and each.device in outgoing]


def _health(array: ArrayStatus, failed: list[MemberStatus], copies_left: int | None) -> Concern:
    code, advice = array.health, None
    rebuilding = sum(member.state == "rebuilding" for member in array.members)
    successors = sum(each.state == "in_sync" and each.device in array.outgoing for each in array.members)
    # A rebuild makes up for one lost member, and the copying of a working one for none.
    if code == Why.ARRAY_REBUILDING and array.degraded > max(1, rebuilding) - successors:
        code = Why.ARRAY_DEGRADED
    # Since Linux 5.19, a failure that an array cannot spare makes its state "broken".
    is_broken = code == Why.ARRAY_INACTIVE and array.degraded > 0
    if is_broken:
        code = Why.ARRAY_DEGRADED
    text, names = _STATES.get(code) or explain(code).meaning, tuple(member.device for member in failed)
    if code == Why.ARRAY_DEGRADED:
        old = next((disk for member in failed for disk in member.disks), array.device)
        advice = f"{entry_for(code).advice} `sudo diskguard replace {old}` gives the steps."
        if copies_left == 0:
            text = "it has lost more members than it can spare, and its data cannot be read"
            advice = "Write nothing to its disks. Check their cables and power before you restore a backup."
        elif is_broken:
            text = "it is degraded, and md calls it broken, since a last copy has failed too"
        elif failed and not array.degraded:
            text = "a spare has taken over"
    if failed:
        text += f"; md has failed {', '.join(names)}"
    return array_subject(array).has(
        code,
        text,
        max(1, array.degraded, len(failed)) + is_broken,
        advice=advice,
        copies_left=copies_left if code in (Why.ARRAY_DEGRADED, Why.ARRAY_REBUILDING) else None,
        losses=names,
    )


def _copies_left(array: ArrayStatus, snapshot: Snapshot) -> int | None:
    survives = may_lose(array.level, array.raid_disks)
    if array.level == "raid10":
        survives = next((each.survives for each in snapshot.volumes if each.id == array.uuid), survives)
    if survives is None:
        return None
    # md never fails a mirror's last copy of anything.
    return max(int(array.level in _MIRRORS), survives + 1 - array.degraded)


def of_scrub(array: ArrayStatus, snapshot: Snapshot, circumstances: Circumstances) -> Iterator[Concern]:
    """Mismatches, and a scrub that is late. In a dry run the scrub is simulated, so it is never late."""
    scrub, subject = array.scrub, array_subject(array)
    if scrub.findings:
        count = sum(finding.mismatches for finding in scrub.findings)
        mirrored = array.level in _MIRRORS
        text = "the copies differ" if mirrored else "the parity does not match the data"
        advice = entry_for("mismatch").advice.replace("NAME", array.device)
        if not array.is_mirror:
            advice = "Compare your files with a backup before you repair it."
        advice += f" A check that finds none ends this, as does `sudo diskguard ack {array.device}`."
        disks = {name for member in array.members for name in member.disks}
        if array.is_mirror and any(d.unreadable_sectors for d in snapshot.disks if d.device in disks):
            advice = f"md also counts the unreadable sectors that it rewrote, so check again. {advice}"
        if circumstances.memory_errors:
            advice = f"The kernel has counted memory errors (EDAC), so test the RAM first. {advice}"
        yield subject.has(
            "mismatch", f"{text} in {count:,} sectors", count, advice=advice, critical=not mirrored
        )
    if scrub.deadline_at_risk and not circumstances.dry_run:
        if scrub.oldest_age > scrub.max_age:
            yield subject.has("scrub_overdue", "the scrub has not met max_age")
        else:
            yield subject.has("scrub_late", "the scrub will not meet max_age")


def of_volume(volume: VolumeStatus) -> Iterator[Concern]:
    """The health of a volume that is no md array."""
    if volume.kind == "md" or volume.health == "ok":
        return
    text = _STATES.get(volume.health) or explain(volume.health).meaning
    count, copies_left = max(1, volume.errors), None
    if volume.health == Why.VOLUME_ERRORS:
        text = f"it has counted {f'{volume.errors:,} ' if volume.errors else ''}errors"
        names = dict(zip(volume.disks, volume.devices, strict=False))
        if sick := [names.get(disk, m.name) for m in volume.members if m.errors for disk in m.disks or ("",)]:
            text += f" on {', '.join(sick)}"
        if volume.mounts:
            text += f", and is mounted at {volume.mounts[0]}"
    elif volume.health == Why.VOLUME_DEGRADED:
        text += f"; it lacks {', '.join(volume.losses)}" if volume.losses else ""
        count, margins = max(1, len(volume.losses)), [group.survives for group in volume.groups]
        # Only ZFS tells a volume that is lost from one that is on its last copy.
        if margins or volume.survives:
            copies_left = max(0, min(margins or [volume.survives or 0]) + 1)
        elif 0 < len(volume.losses) <= _MAY_LOSE.get(volume.layout, 0):
            copies_left = 1
    elif volume.problem:
        text += f": {volume.problem}"
    tool = _TOOLS.get(volume.kind, "lsblk")
    advice = entry_for(volume.health).advice.replace("its own tool", f"`{tool}`")
    yield volume_subject(volume).has(
        volume.health, text, count, advice=advice, copies_left=copies_left, losses=volume.losses
    )
