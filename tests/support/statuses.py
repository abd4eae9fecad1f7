"""A made-up daemon status, for what only presents one."""

from collections.abc import Sequence
from typing import Any

from msgspec.structs import replace

from diskguard.facts.activity import Power
from diskguard.facts.health import symptoms
from diskguard.facts.smart import SmartReading
from diskguard.outputs.status import DaemonStatus
from diskguard.policy.maintenance.scrub.conditions import Finding, ScrubStatus
from diskguard.policy.snapshot import ArrayStatus, DiskStatus, MemberStatus, Snapshot

NOW = 1_800_000_000.0
DAY = 86400.0


def disk_status(device: str, **changes: Any) -> DiskStatus:
    smart = SmartReading(
        NOW - 2 * DAY,
        passed=True,
        power_on_hours=9000,
        temperature=34,
        start_stops=410,
        load_cycles=2200,
        defects={5: 8, 187: 0, 188: 0, 197: 0, 198: 0},
    )
    disk = DiskStatus(
        id=f"serial-{device}",
        device=device,
        model="Example 8TB",
        rotational=True,
        role="primary",
        power=Power.SPINNING,
        power_seconds=600.0,
        reason="busy",
        sleep_in=None,
        idle_seconds=3.0,
        utilization=0.125,
        zone_low=0.2,
        zone_high=0.6,
        failure_rate=0.02,
        budget_left=17.5,
        cycles_per_day=24.0,
        spin_downs=12,
        wakeups=11,
        delayed_requests=30,
        delay_seconds=132.0,
        watched_seconds=3 * DAY,
        asleep_seconds=2 * DAY,
        energy_joules=620_000.0,
        always_on_joules=1_430_000.0,
        wake_errors=False,
        smart=smart,
        smart_error=None,
    )
    return replace(disk, **changes)


def with_verdict(disk: DiskStatus) -> DiskStatus:
    """With what the daemon would make of its reading."""
    found = symptoms(disk.smart) if disk.smart else ()
    unreadable = bool(disk.smart_error or (disk.smart and disk.smart.passed is None))
    return replace(disk, symptoms=found, warnings=tuple(s.code for s in found), unreadable=unreadable)


def member_status(disk: str, state: str = "in_sync") -> MemberStatus:
    return MemberStatus(device=f"{disk}1", disks=(disk,), state=state, write_mostly=None)


def scrub_status(**changes: Any) -> ScrubStatus:
    scrub = ScrubStatus(
        state="waiting",
        reason="up_to_date",
        max_age=30 * DAY,
        coverage=1.0,
        oldest_age=20 * DAY,
        mean_age=10 * DAY,
        never_checked=0.0,
        deadline_at_risk=False,
        position=None,
        checked_bytes=9 * 10**12,
        slices=140,
        check_rate=150e6,
        q=0.5,
        share=0.04,
        arrival_rate=3.0,
        service_rate=150.0,
        mismatches_found=384,
        findings=(Finding(2048, 4096, 128, NOW - DAY),),
        ages=(10 * DAY,) * 64,
    )
    return replace(scrub, **changes)


def array_status(device: str, disks: Sequence[str], **changes: Any) -> ArrayStatus:
    array = ArrayStatus(
        uuid=f"uuid-{device}",
        device=device,
        size_bytes=8 * 10**12,
        policy="adaptive",
        state="primary",
        state_seconds=600.0,
        reason="in_zone",
        health="ok",
        sync_action="idle",
        raid_disks=len(disks),
        degraded=0,
        utilization=0.125,
        policy_utilization=0.1,
        zone_low=0.2,
        zone_high=0.6,
        members=tuple(map(member_status, disks)),
        scrub=scrub_status(),
    )
    return replace(array, **changes)


def daemon_status(
    arrays: Sequence[ArrayStatus] | None = None, disks: Sequence[DiskStatus] | None = None, **changes: Any
) -> DaemonStatus:
    if arrays is None:
        arrays = [array_status("md0", ["sda", "sdb"])]
    if disks is None:
        disks = [disk_status(name) for array in arrays for member in array.members for name in member.disks]
    snapshot = Snapshot(
        time=NOW,
        arrays=tuple(arrays),
        disks=tuple(disks),
        actions={"spin_down": {"idle": 24}},
        refusals={"budget_exhausted": 3},
    )
    status = DaemonStatus(
        version="1.2.3",
        dry_run=False,
        started=NOW - 3 * DAY,
        poll_interval=5.0,
        poll_age=2.0,
        polls=51840,
        price_per_kwh=0.3,
        currency="EUR",
        errors={"smart": 1},
        problems={},
        snapshot=snapshot,
    )
    return replace(status, **changes)
