"""The one place that decides what is wrong. Every output only shows its result."""

from collections.abc import Iterator

from msgspec.structs import replace

from diskguard.policy.judge import disks, filesystems, pools, seals, service, volumes
from diskguard.policy.judge.concern import Concern
from diskguard.policy.judge.service import Circumstances
from diskguard.policy.snapshot import Snapshot


def judge(snapshot: Snapshot, circumstances: Circumstances) -> list[Concern]:
    """All that is wrong, the most urgent first. What the operator has accepted is marked so."""
    found = [
        replace(each, accepted=True) if _is_accepted(each, snapshot) else each
        for each in _concerns(snapshot, circumstances)
    ]
    return sorted(found, key=lambda each: (each.code != "stale", each.urgency != "critical"))


def _concerns(snapshot: Snapshot, circumstances: Circumstances) -> Iterator[Concern]:
    yield from disks.of_missing(snapshot)
    for array in snapshot.arrays:
        yield from volumes.of_array(array, snapshot)
        yield from volumes.of_scrub(array, snapshot, circumstances)
    for volume in snapshot.volumes:
        yield from volumes.of_volume(volume)
    yield from map(filesystems.of_filesystem, snapshot.filesystem_faults)
    yield from pools.of_pools(snapshot)
    for disk in snapshot.disks:
        yield from disks.of_disk(disk, snapshot.time)
    if circumstances.seals:
        yield from seals.of_seals(circumstances.seals)
    yield from service.of_service(circumstances, snapshot)


def _is_accepted(concern: Concern, snapshot: Snapshot) -> bool:
    return concern.acceptable and concern.count <= snapshot.acknowledged.get(concern.key, 0)
