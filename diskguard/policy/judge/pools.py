"""What is wrong within a btrfs filesystem or a ZFS pool: its disks' errors, lost data, and missed scrubs."""

from collections.abc import Iterator

from diskguard.facts.catalogue.pools import LONG_UNSCRUBBED
from diskguard.policy.judge.concern import Concern, disk_subject
from diskguard.policy.judge.volumes import volume_subject
from diskguard.policy.snapshot import Snapshot, VolumeStatus
from diskguard.units import DAY


def of_pools(snapshot: Snapshot) -> Iterator[Concern]:
    """All but their state, which `volumes` judges."""
    for volume in snapshot.volumes:
        if volume.members or volume.unscrubbed_since is not None:
            yield from _of_pool(volume, snapshot.time)
    yield from _of_disks(snapshot)


def _of_pool(volume: VolumeStatus, now: float) -> Iterator[Concern]:
    subject = volume_subject(volume)
    if count := volume.data_errors:
        text = f"{count:,} of its blocks cannot be read from any copy"
        yield subject.has("pool_data_lost", text, count)
    if failed := [each for each in volume.members if each.failed and each.role in ("spare", "cache")]:
        names = " and ".join(f"its {each.role} {each.name}" for each in failed)
        yield subject.has("pool_spare_failed", f"it has lost {names}", len(failed))
    age = 0.0 if volume.unscrubbed_since is None else now - volume.unscrubbed_since
    if age > LONG_UNSCRUBBED and not volume.busy:
        command = f"zpool scrub {volume.name}"
        if volume.kind == "btrfs":
            command = f"btrfs scrub start {next(iter(volume.mounts), 'MOUNT_POINT')}"
        text = f"no complete scrub is on record for {age / DAY:.0f} days"
        yield subject.has(
            "volume_unscrubbed", text, advice=f"Run `sudo {command}`, and set a timer for that."
        )


def _of_disks(snapshot: Snapshot) -> Iterator[Concern]:
    """One concern for each disk, which may serve several pools."""
    counted = [(volume, each) for volume in snapshot.volumes for each in volume.members if each.errors]
    for disk in snapshot.disks if counted else ():
        if its_own := [(volume, each) for volume, each in counted if disk.id in each.disks]:
            text = "; ".join(f"{v.name} has counted {each.error_kinds} errors on it" for v, each in its_own)
            yield disk_subject(disk).has("pool_errors", text, sum(each.errors for _, each in its_own))
