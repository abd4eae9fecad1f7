"""A made-up, lived-in server for `demo --serve`. Its last days run through the real controller."""

import math
from collections.abc import Iterator
from random import Random

from msgspec.structs import replace

from diskguard.facts.activity import SECTOR, Activity, Interval
from diskguard.facts.smart import Attribute, LoggedTest, SelfTestKind, SmartReading
from diskguard.facts.topology import Array, Disk, Member, Topology, Volume
from diskguard.policy.maintenance.scrub.record import Extent, ScrubRecord
from diskguard.policy.snapshot import SelfTestStatus
from diskguard.replay.demo import STEP, demo_intervals
from diskguard.units import DAY, HOUR

AILING = "demo-sdd"
_TB = 10**12


def _disk(name: str, model: str, terabytes: float, bay: int) -> Disk:
    serial, size = f"SYN{7 * bay + 31}K{bay}QX", int(terabytes * _TB)
    return Disk(f"demo-{name}", name, model=model, serial=serial, size_bytes=size, place=f"bay {bay}")


def _array(name: str, level: str, disks: tuple[Disk, ...], mount: str) -> tuple[Array, Volume]:
    members = tuple(Member(disk.name, (disk.id,), slot) for slot, disk in enumerate(disks))
    size, ids = disks[0].size_bytes, tuple(disk.id for disk in disks)
    capacity = size * (len(disks) - 1)
    return (
        Array(f"demo-{name}", name, members, size // SECTOR, level, len(disks), capacity=capacity),
        Volume(f"demo-{name}", name, "md", level, ids, (mount,), capacity, level != "raid1", survives=1),
    )


def _alone(disk: Disk, mount: str) -> Volume:
    return Volume(f"{disk.id}-fs", disk.name, "plain", "single", (disk.id,), (mount,), disk.size_bytes)


_PAIR = tuple(_disk(name, "Synthetic NAS", 8, bay) for bay, name in enumerate(("sda", "sdb"), 1))
_SHELF = tuple(_disk(name, "Synthetic Vault", 4, bay) for bay, name in enumerate(("sdc", "sdd", "sde"), 3))
_ARCHIVE = _disk("sdf", "Synthetic Archive", 14, 6)
_BOOT = replace(_disk("nvme0n1", "Synthetic Flash", 0.5, 0), rotational=False, transport="nvme", place="")
REMOVED = replace(_disk("sde", "Synthetic Desktop", 4, 9), id="demo-removed")
_MEDIA, _BACKUP = _array("md0", "raid1", _PAIR, "/srv/media"), _array("md1", "raid5", _SHELF, "/srv/backup")
TOPOLOGY = Topology(
    (_MEDIA[0], _BACKUP[0]),
    (*_PAIR, *_SHELF, _ARCHIVE, _BOOT),
    (_MEDIA[1], _BACKUP[1], _alone(_ARCHIVE, "/srv/archive"), _alone(_BOOT, "/")),
)
AGE_DAYS = {
    disk.id: age for disk, age in zip(TOPOLOGY.disks, (610, 610, 1490, 1490, 240, 420, 900), strict=True)
}
AGE_DAYS[REMOVED.id] = 1490


def intervals(start: float) -> Iterator[Interval]:
    """The demo's week on the mirror, with backups on the RAID-5 and a system disk that is seldom quiet."""
    rng = Random(2)
    for tick, (began, ended, media, _) in enumerate(demo_intervals(weeks=10**6, start=start)):
        hour, activity = tick * STEP % DAY / HOUR, dict(media)
        if 3 <= hour < 4.2 or 13 <= hour < 13.3:
            activity["md1"] = Activity(90, 45 * 10**6, 2400, 12 * 10**8, 9.0)
        if 10.5 <= hour < 11.1:
            activity["sdf"] = Activity(1800, 9 * 10**8, 0, 0, 6.0)
        if rng.random() < 0.12:
            reads = 30 * (rng.random() < 0.3)
            activity["nvme0n1"] = Activity(reads, reads * 4096, 40, 10**6, 0.02)
        yield Interval(began, ended, activity)


def scrubs(start: float) -> dict[str, ScrubRecord]:
    """Scrub records in which each array is part of the way through one of many passes."""
    found = {}
    for array, turn, days in zip(TOPOLOGY.arrays, (17, 39), (27, 22), strict=True):
        ages = (1 + days * ((turn - part) % 64) / 64 for part in range(64))
        extents = [
            Extent(array.sectors * end // 64, start - age * DAY, True) for end, age in enumerate(ages, 1)
        ]
        found[array.uuid] = ScrubRecord(
            sectors=array.sectors, disks=array.disk_ids, began=start - 200 * DAY, extents=extents
        )
    return found


def waker(device: str, write: bool) -> tuple[str, str]:
    """The program and unit that a wake-up is put down to."""
    if device in ("sda", "sdb"):
        return ("syncthing", "syncthing.service") if write else ("jellyfin", "jellyfin.service")
    return ("smbd", "smbd.service") if device == "sdf" else ("borg", "borgmatic.service")


def reading(disk: Disk, time: float, now: float) -> SmartReading:
    """What SMART said at some time before `now`, which is when the demo began."""
    days_ago, rng = (now - time) / DAY, Random(f"{disk.id}{time // HOUR}")
    hours = int(24 * (AGE_DAYS[disk.id] - days_ago))
    warmth = 2.5 * math.cos(2 * math.pi * (days_ago - 150) / 365) + math.sin(2 * math.pi * days_ago)
    degrees = round(33 + sum(disk.id.encode()) % 5 + warmth + rng.uniform(-0.7, 0.7))
    tests = tuple(
        LoggedTest(SelfTestKind.LONG if week == 3 else SelfTestKind.SHORT, "passed", hours - 9 - 168 * week)
        for week in range(5)
    )
    common = SmartReading(time, True, hours, degrees, self_tests=tests, logged_errors=0)
    if not disk.rotational:
        wear = hours // 2400
        return replace(
            common,
            temperature=degrees + 8,
            solid_state=True,
            percentage_used=wear,
            spare=100,
            defects={187: 0},
        )
    sick_for = {AILING: 70 - days_ago, REMOVED.id: 330 - days_ago}.get(disk.id, 0)
    remapped, starts = 8 * int(max(0, min(sick_for, 90) / 26) ** 2), 40 + hours // 5
    attributes = (
        Attribute(1, "Raw_Read_Error_Rate", 100, 100, 16, 0, True),
        Attribute(3, "Spin_Up_Time", 151, 149, 24, 432, True),
        Attribute(4, "Start_Stop_Count", 97, 97, 0, starts),
        Attribute(5, "Reallocated_Sector_Ct", 100 - remapped // 16, 100 - remapped // 16, 5, remapped, True),
        Attribute(9, "Power_On_Hours", 96, 96, 0, hours),
        Attribute(193, "Load_Cycle_Count", 99, 99, 0, 2 * starts),
        Attribute(194, "Temperature_Celsius", 166, 142, 0, degrees),
        Attribute(197, "Current_Pending_Sector", 100, 100, 0, 0),
        Attribute(198, "Offline_Uncorrectable", 100, 100, 0, 0),
        Attribute(199, "UDMA_CRC_Error_Count", 200, 200, 0, 0),
    )
    defects = {5: remapped, 187: remapped // 24, 188: 0, 197: 0, 198: 0}
    return replace(
        common,
        start_stops=starts,
        load_cycles=2 * starts,
        defects=defects,
        attributes=attributes,
        crc_errors=0,
    )


def self_tests(disk_id: str, time: float, now: float) -> SelfTestStatus:
    """The simulated host runs none, so they are made up. The system disk had one nine hours ago."""
    last = now - 9 * HOUR
    running = disk_id == _BOOT.id and last - 1500 <= time < last
    return SelfTestStatus(
        state="running" if running else "idle",
        reason="self_test" if running else "test_up_to_date",
        last_short=last,
        last_long=last - 21 * DAY,
        next_short=last + 7 * DAY,
        next_long=last + 69 * DAY,
    )
