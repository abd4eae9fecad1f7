"""The physical disks, and the arrays and volumes that lie on them."""

from typing import Literal

from msgspec import Struct

from diskguard.facts.activity import SECTOR
from diskguard.facts.reasons import Why

Transport = Literal["sata", "sas", "usb", "nvme", "other"]
VolumeKind = Literal["md", "lvm", "btrfs", "zfs", "plain", "unknown"]
MemberRole = Literal["data", "log", "cache", "spare"]
SCSI_MAJORS = (8, *range(65, 72), *range(128, 136))  # in the order in which sd hands them out
_PARITY = {"raid4": 1, "raid5": 1, "raid6": 2}
_LEVELS = ("linear", "raid0", "raid1", "raid10", *_PARITY)
_MAY_LOSE = {"linear": 0, "raid0": 0, "raid10": 1, **_PARITY}


def may_lose(level: str, raid_disks: int) -> int | None:
    """How many members, whichever they are, a whole md array can lose. None for an unknown level."""
    return max(0, raid_disks - 1) if level == "raid1" else _MAY_LOSE.get(level)


class Disk(Struct, frozen=True):
    """A whole drive: the unit of power, wear and health."""

    id: str  # WWN or serial: survives renames
    name: str  # kernel name, such as sda
    rotational: bool = True
    transport: Transport = "sata"
    model: str = ""
    serial: str = ""
    wwn: str = ""
    identified: bool = True  # False if there is no unique WWN or serial, and `id` is only the name
    partitions: tuple[str, ...] = ()
    links: tuple[str, ...] = ()  # /dev/disk/by-id/... and the like
    virtual: bool = False  # a hypervisor's or RAID card's volume, which has neither a motor nor SMART
    size_bytes: int = 0
    place: str = ""  # where to find it: an enclosure's slot, or else the port

    @property
    def has_motor(self) -> bool:
        """True for a real hard disk. Many virtual disks call themselves rotational."""
        return self.rotational and not self.virtual


class Member(Struct, frozen=True):
    """One device of an md array."""

    name: str  # the block device that md holds, such as sda1 or dm-0
    disks: tuple[str, ...]  # ids of the disks beneath it
    slot: int | None = None  # None for a spare or a failed member
    in_sync: bool = True
    faulty: bool = False
    write_mostly: bool = False
    failfast: bool = False
    steered: bool = False  # the write-mostly flag is diskguard's, not the operator's
    beneath: tuple[str, ...] = ()  # partitions and mappings between it and the disks
    bad_blocks: tuple[tuple[int, int], ...] = ()  # [start, end) in a check's sectors; md skips them


class Array(Struct, frozen=True):
    """An md array of any level."""

    uuid: str
    name: str  # kernel name, such as md0
    members: tuple[Member, ...]
    sectors: int  # how far a check runs: on RAID-4, 5 and 6, the size of one member
    level: str = "raid1"
    raid_disks: int = 2
    degraded: int = 0
    sync_action: str = "idle"
    resync_pending: bool = False
    sync_max_set: bool = False  # by someone else; a check would hang there
    state: str = "clean"  # md's array_state, with its fleeting write states read as "clean"
    external_metadata: bool = False  # IMSM or DDF, which mdmon manages
    links: tuple[str, ...] = ()  # /dev/md/NAME and the like
    capacity: int = 0  # bytes, where that is not `sectors`
    check_is_safe: bool = True  # False where this kernel can deadlock when a check of this level is ended

    @property
    def is_mirror(self) -> bool:
        return self.level == "raid1" and self.raid_disks >= 2

    @property
    def is_container(self) -> bool:
        """True for IMSM's or DDF's set of disks. It holds no data itself, and is always inactive."""
        return self.level == "container"

    @property
    def active_members(self) -> tuple[Member, ...]:
        return tuple(member for member in self.members if member.in_sync and not member.faulty)

    @property
    def disk_ids(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(disk for member in self.members for disk in member.disks))

    @property
    def size_bytes(self) -> int:
        return self.capacity or self.sectors * SECTOR

    @property
    def has_parity(self) -> bool:
        return self.level in _PARITY

    @property
    def is_redundant(self) -> bool:
        """Whether a check has anything to compare."""
        return self.is_mirror or self.has_parity or self.level == "raid10"

    @property
    def unsupported(self) -> Why | None:
        """Why diskguard can only watch it, however sound it is."""
        if self.external_metadata:
            return Why.EXTERNAL_METADATA
        return None if self.level in _LEVELS else Why.NOT_UNDERSTOOD

    @property
    def ill_health(self) -> Why | None:
        """Why it must be left alone for now. A `check` is no ill health."""
        if self.is_container:
            return None
        if self.state not in ("clean", "read-auto", "readonly"):
            return Why.ARRAY_INACTIVE
        if self.sync_action in ("recover", "recovery"):
            return Why.ARRAY_REBUILDING
        if self.degraded or len(self.active_members) < self.raid_disks:
            return Why.ARRAY_DEGRADED
        if any(member.faulty for member in self.members):
            return Why.ARRAY_DEGRADED
        if self.resync_pending or self.sync_action not in ("idle", "check"):
            return Why.ARRAY_SYNCING
        return None

    @property
    def trouble(self) -> Why | None:
        """Why it cannot be treated as a sound mirror."""
        return Why.NOT_A_MIRROR if not self.is_mirror or self.external_metadata else self.ill_health


class VolumeMember(Struct, frozen=True):
    """One device of a ZFS pool or a btrfs filesystem, or one leg of an LVM RAID."""

    name: str  # as the volume's own tool shows it
    disks: tuple[str, ...] = ()  # ids; none if it is gone
    role: MemberRole = "data"
    failed: bool = False
    errors: int = 0  # as the volume's driver counts them
    error_kinds: str = ""  # such as "2 read, 196 checksum"


class RedundancyGroup(Struct, frozen=True):
    """Members that protect each other, as in a ZFS vdev. The volume is lost with any one group."""

    name: str
    layout: str
    working: tuple[tuple[str, ...], ...]  # the ids of the disks beneath each working member
    width: int  # how many members it has when whole
    survives: int  # further failures; below 0 if it is lost
    member_bytes: int = 0


class Volume(Struct, frozen=True):
    """Whatever holds data on some disks: an array, a logical volume, a pool or a plain filesystem."""

    id: str  # survives renames; an array's is its UUID
    name: str  # md0, vg/home, tank, sdc1
    kind: VolumeKind
    layout: str  # single, linear, striped, mirror, raid1, raid5, raidz2 and so on
    disks: tuple[str, ...]  # ids
    mounts: tuple[str, ...] = ()  # "[SWAP]" for swap
    size_bytes: int = 0
    together: bool = False  # it spreads I/O over several devices itself, so their disks sleep and wake as one
    survives: int | None = 0  # how many of those devices may fail; None if that is not known
    ill_health: Why | None = None  # degraded, counting errors, or of unknown health
    busy: bool = False  # its own scrub, balance or resilver is running
    unsupported: Why | None = None  # why its disks can only be watched
    errors: int = 0  # as its own driver counts them
    losses: tuple[str, ...] = ()  # the names of the failed or missing members that held data
    members: tuple[VolumeMember, ...] = ()  # with spares and caches, whose disks are not among `disks`
    groups: tuple[RedundancyGroup, ...] = ()  # where the layout is known in that detail
    data_errors: int = 0  # blocks of which no good copy is left
    needs_scrubs: bool = False  # it is in use, and has a scrub of its own for a timer to start
    scrubbed_at: float | None = None  # when its last scrub ended, if that was complete and is on record
    problem: str = ""  # why its health cannot be read


class Topology(Struct, frozen=True):
    """Every disk, and what lies on it. An array is listed as a volume too."""

    arrays: tuple[Array, ...] = ()
    disks: tuple[Disk, ...] = ()
    volumes: tuple[Volume, ...] = ()

    @property
    def mirrors(self) -> tuple[Array, ...]:
        return tuple(array for array in self.arrays if array.is_mirror)

    def disk(self, disk_id: str) -> Disk:
        return next(disk for disk in self.disks if disk.id == disk_id)

    def volumes_on(self, disk_id: str) -> tuple[Volume, ...]:
        return tuple(volume for volume in self.volumes if disk_id in volume.disks)

    @property
    def layers_between(self) -> set[str]:
        """The partitions and mappings that lie between the arrays and the disks."""
        used = {name for array in self.arrays for m in array.members for name in (m.name, *m.beneath)}
        return used - {array.name for array in self.arrays} - {disk.name for disk in self.disks}

    def other_partitions(self, disk: Disk) -> tuple[str, ...]:
        """The disk's partitions that no array uses."""
        used = self.layers_between
        return tuple(name for name in disk.partitions if name not in used)

    def groups(self) -> list[tuple[Array, ...]]:
        """Arrays that share disks, and so must be decided together."""
        groups: list[tuple[set[str], list[Array]]] = []
        for array in self.arrays:
            disks, arrays = set(array.disk_ids), [array]
            for group in [group for group in groups if group[0] & disks]:
                groups.remove(group)
                disks |= group[0]
                arrays += group[1]
            groups.append((disks, arrays))
        return [tuple(sorted(arrays, key=lambda array: array.name)) for _, arrays in groups]
