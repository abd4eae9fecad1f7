"""The machine as it really is. Events change it, the host shows it to diskguard, and the oracle knows it."""

from dataclasses import dataclass, field
from string import ascii_lowercase

from diskguard.facts.reasons import Why
from diskguard.facts.topology import Array, Disk, Member, RedundancyGroup, Topology, Volume
from tests.support.rig import MIDNIGHT

SECTORS = 10**9
# Kind, level, members, and how many of them may fail.
LAYOUTS = [
    *[("md", "raid1", 2, 1)] * 3,
    ("md", "raid1", 3, 2),
    ("md", "raid5", 3, 1),
    *[("md", "raid6", 5, 2)] * 2,
    ("zfs", "raidz2", 4, 2),
    ("btrfs", "raid1", 2, 1),
    ("plain", "single", 1, 0),
]


@dataclass(eq=False)
class Drive:
    id: str  # also its serial
    name: str
    place: str
    rotational: bool
    present: bool = True
    asleep: bool = False
    readable: bool = True
    passed: bool = True
    temperature: int = 35
    defects: dict = field(default_factory=dict)
    kernel_errors: int = 0
    slowness: int = 1
    aborts_long_tests: bool = False
    test: tuple | None = None  # the running one, when it began, and when it ends
    test_log: list = field(default_factory=list)

    @property
    def failing(self):
        return not self.passed or bool(self.defects.get(197))

    @property
    def sick(self):
        odd = self.kernel_errors or self.slowness > 1 or self.aborts_long_tests or self.temperature >= 50
        return bool(self.failing or any(self.defects.values()) or odd or not (self.present and self.readable))


@dataclass(eq=False)
class Storage:
    """An md array, a pool, or a filesystem on one disk."""

    id: str  # also its name
    kind: str
    level: str
    slots: list  # of drives, with None for a lost one
    may_lose: int
    spares: list = field(default_factory=list)
    failed: list = field(default_factory=list)
    rebuilding: dict = field(default_factory=dict)  # when each drive will be whole
    mismatches: dict = field(default_factory=dict)  # by sector
    checking: bool = False  # for another tool
    filesystem_errors: int = 0
    load: str = "idle"

    @property
    def working(self):
        return [drive for drive in self.slots if drive and drive not in self.rebuilding]

    @property
    def drives(self):
        return [*filter(None, self.slots), *self.spares, *self.failed]

    @property
    def short(self):
        return len(self.slots) - len(self.working)

    @property
    def copies(self):
        return max(0, self.may_lose + 1 - self.short)

    @property
    def sick(self):
        return bool(self.short or self.failed or self.mismatches or self.filesystem_errors)

    def array(self):
        members = [
            Member(drive.name, (drive.id,), slot, drive not in self.rebuilding)
            for slot, drive in enumerate(self.slots)
            if drive
        ]
        members += [Member(d.name, (d.id,), None, False, d in self.failed) for d in self.spares + self.failed]
        action = "recover" if self.rebuilding else "check" if self.checking else "idle"
        return Array(
            self.id, self.id, tuple(members), SECTORS, self.level, len(self.slots), self.short, action
        )

    def volume(self):
        lost = () if self.kind == "md" else [n for n, drive in enumerate(self.slots) if not drive]
        working = tuple((drive.id,) for drive in self.working)
        return Volume(
            self.id,
            self.id,
            self.kind,
            self.level,
            tuple(drive.id for drive in self.drives if self.kind == "md" or drive in self.slots),
            mounts=(f"/srv/{self.id}",),
            together=self.kind in ("zfs", "btrfs") or self.level in ("raid5", "raid6"),
            survives=max(0, self.copies - 1),
            ill_health=Why.VOLUME_DEGRADED if lost else None,
            groups=(RedundancyGroup("", self.level, working, len(self.slots), self.copies - 1),)
            if self.kind == "zfs"
            else (),
            losses=tuple(f"device {number}" for number in lost),
        )


class World:
    def __init__(self, rng):
        self.rng, self.drives, self.storages = rng, [], []
        self.now = 0.0  # true seconds since the story began
        self.clock_error = 0.0
        self.boot, self.booted_at, self.kernel_log = 0, 0.0, []
        for number in range(rng.choice((1, 1, 2))):
            kind, level, width, may_lose = rng.choice(LAYOUTS)
            rotational = rng.random() < 0.85
            slots = [self.new_drive(rotational) for _ in range(width)]
            spares = [self.new_drive(rotational)] if kind == "md" and rng.random() < 0.4 else []
            self.storages.append(Storage(f"{kind}{number}", kind, level, slots, may_lose, spares))
        self.changed()

    def date(self):
        return MIDNIGHT + self.now + self.clock_error

    def uptime(self):
        return self.now - self.booted_at + 20

    @property
    def present(self):
        return [drive for drive in self.drives if drive.present]

    def drive(self, disk_id):
        return next(drive for drive in self.drives if drive.id == disk_id)

    def storage_of(self, drive):
        return next((each for each in self.storages if drive in each.drives), None)

    def free_name(self):
        return next(f"sd{x}" for x in ascii_lowercase if all(d.name != f"sd{x}" for d in self.present))

    def new_drive(self, rotational, place=None):
        number = len(self.drives)
        self.drives.append(Drive(f"S{number:03}", self.free_name(), place or f"bay {number}", rotational))
        return self.drives[-1]

    def changed(self):
        """Lets md take spares, and makes the topology anew."""
        for storage in self.storages:
            while storage.spares and None in storage.slots and storage.copies:
                storage.slots[storage.slots.index(None)] = spare = storage.spares.pop()
                storage.rebuilding[spare] = self.now + self.rng.choice((600, 4 * 3600, 20 * 3600))
            for drive in storage.drives if storage.rebuilding or storage.checking else ():
                drive.asleep = False
        disks = (
            Disk(d.id, d.name, d.rotational, model="Sim", serial=d.id, place=d.place) for d in self.present
        )
        self.topology = Topology(
            tuple(each.array() for each in self.storages if each.kind == "md"),
            tuple(sorted(disks, key=lambda disk: disk.name)),
            tuple(each.volume() for each in self.storages if each.kind == "md" or each.working),
        )

    def drop(self, drive):
        """Takes a drive out of its storage, and returns that."""
        if storage := self.storage_of(drive):
            storage.slots = [None if each is drive else each for each in storage.slots]
            storage.spares = [each for each in storage.spares if each is not drive]
            storage.failed = [each for each in storage.failed if each is not drive]
            storage.rebuilding.pop(drive, None)
            if not storage.copies:
                storage.rebuilding = dict.fromkeys(storage.rebuilding, float("inf"))
        return storage

    def reboot(self, rename):
        """md leaves failed members out when it assembles an array."""
        self.boot, self.booted_at, self.kernel_log = self.boot + 1, self.now, []
        names = [drive.name for drive in self.present]
        for drive, name in zip(self.present, self.rng.sample(names, len(names)), strict=True):
            drive.asleep, drive.test, drive.name = False, None, name if rename else drive.name
        for storage in self.storages:
            storage.failed, storage.checking = [], False
        self.changed()
