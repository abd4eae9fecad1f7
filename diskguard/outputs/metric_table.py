"""Every metric's name, help and source. A name that ends in _total is a counter."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from diskguard.facts.activity import Power
from diskguard.facts.health import Verdict
from diskguard.facts.smart import DEFECT_ATTRIBUTES, Attribute, SmartReading
from diskguard.outputs.status import DaemonStatus
from diskguard.policy.snapshot import VolumeStatus

Rows = Iterable[tuple[tuple[str, ...], float]]
ARRAY_STATES = ("shared", "primary", "asleep", "unmanaged", "unknown")
SELF_TEST_STATES = ("running", "waiting", "idle", "off")


class Spec(NamedTuple):
    """One metric."""

    name: str
    help: str
    # Gives a number, or None if it is unknown. With labels of its own, it gives Rows.
    read: Callable[[Any], float | Rows | None]
    labels: tuple[str, ...] = ()


def _info(*values: str) -> Rows:
    return [(values, 1)]


def _one_of(states: Iterable[str], current: str) -> Rows:
    return [((str(state),), state == current) for state in states]


def _by_key(counts: dict[str, int]) -> Rows:
    return [((key,), count) for key, count in sorted(counts.items())]


def _known(**values: float | None) -> Rows:
    return [((key,), value) for key, value in values.items() if value is not None]


def _share(percent: int | None) -> float | None:
    return None if percent is None else percent / 100


def _concerns(status: DaemonStatus) -> Rows:
    return {(c.kind, c.device, c.id, c.code, c.urgency): c.count for c in status.concerns()}.items()


def _volume_errors(volume: VolumeStatus) -> int | None:
    """A volume's count of errors, or None if that is not known.

    Only btrfs and ZFS count errors, and ZFS's are known once `zpool status` has answered.
    """
    return volume.errors or (
        0 if (volume.kind == "btrfs" or volume.groups) and volume.health == "ok" else None
    )


def _attributes(name: str, meaning: str, read: Callable[[Attribute], int | None]) -> Spec:
    def rows(reading: SmartReading) -> Rows:
        found = ((each, read(each)) for each in reading.attributes)
        return {(str(each.id), each.name): value for each, value in found if value is not None}.items()

    return Spec(f"smart_attribute_{name}", f"Each ATA attribute's {meaning}.", rows, ("number", "name"))


# fmt: off
DAEMON = (  # read from a DaemonStatus
    Spec("build_info", "The running version.", lambda s: _info(s.version), ("version",)),
    Spec("dry_run", "1 in a dry run: power, wear, energy and scrub figures are then what would have been.",
         lambda s: s.dry_run),
    Spec("start_time_seconds", "When the daemon started, in Unix time.", lambda s: s.started),
    Spec("last_poll_timestamp_seconds", "When the last poll finished, in Unix time.",
         lambda s: s.snapshot.time),
    Spec("poll_age_seconds", "Time since the last poll finished.", lambda s: s.poll_age),
    Spec("stale", "1 if polling has stalled, so that the other figures are old.", lambda s: s.stale),
    Spec("polls_total", "Polls of the disks' counters.", lambda s: s.polls),
    Spec("errors_total", "The daemon's own errors.", lambda s: _by_key(s.errors), ("source",)),
    Spec("problems", "Parts of the daemon that are failing at present.", lambda s: len(s.problems)),
    Spec("actions_total", "Actions taken.",
         lambda s: [((action, reason), count) for action, reasons in sorted(s.snapshot.actions.items())
                    for reason, count in sorted(reasons.items())], ("action", "reason")),
    Spec("refusals_total", "Polls in which the safety gate refused an action.",
         lambda s: _by_key(s.snapshot.refusals), ("reason",)),
    Spec("concern", "Each thing that `diskguard status` warns of, with its count. More is worse.",
         _concerns, ("kind", "device", "id", "code", "urgency")),
    Spec("outbox_configured", "0 if warnings have nowhere to go.", lambda s: s.outbox.configured),
    Spec("outbox_waiting_messages", "Warnings that some channel has yet to take.",
         lambda s: s.outbox.waiting),
    Spec("outbox_oldest_timestamp_seconds", "When the oldest of those was written, in Unix time.",
         lambda s: s.outbox.oldest),
    Spec("outbox_failing_channels", "Channels whose last attempt failed.", lambda s: len(s.outbox.failures)),
    Spec("outbox_sent_total", "Warnings delivered.", lambda s: s.outbox.sent),
    Spec("outbox_dropped_total", "Warnings dropped from a full outbox.", lambda s: s.outbox.dropped),
)

SEALS = (  # read from a SealStatus
    Spec("seal_files", "Files under seal.paths, by how they stand.",
         lambda s: _known(sealed=s.sealed, waiting=s.waiting, in_use=s.in_use, damaged=s.damaged,
                          unreadable=s.unreadable), ("state",)),
    Spec("seal_oldest_age_seconds", "Time since the file that has waited longest was read.",
         lambda s: s.oldest_age),
)

VOLUME = (  # read from a VolumeStatus
    Spec("volume_info", "The volume's kind and layout.",
         lambda v: _info(v.kind, v.layout), ("kind", "layout")),
    Spec("volume_size_bytes", "The volume's size.", lambda v: v.size_bytes or None),
    Spec("volume_healthy", "0 if it is degraded or rebuilding, has counted errors, or cannot be read.",
         lambda v: v.health == "ok"),
    Spec("volume_busy", "1 during a scrub, balance or resilver of its own.", lambda v: v.busy),
    Spec("volume_errors", "Errors that its own driver has counted, where that is known.", _volume_errors),
)

ARRAY = (  # read from an ArrayStatus
    Spec("array_info", "The array's UUID and power policy.",
         lambda a: _info(a.uuid, a.policy), ("uuid", "policy")),
    Spec("array_size_bytes", "The array's size.", lambda a: a.size_bytes),
    Spec("array_state", "1 for the state that the policy is in.",
         lambda a: _one_of(ARRAY_STATES, a.state), ("state",)),
    Spec("array_healthy", "0 if the array is degraded, rebuilding, resyncing or inactive.",
         lambda a: a.health == "ok"),
    Spec("array_required_members", "Copies that the array should have.", lambda a: a.raid_disks),
    Spec("array_missing_members", "Copies that are failed, absent or not yet rebuilt.", lambda a: a.degraded),
    Spec("array_sync_done_ratio", "How far a rebuild, resync or reshape has come.", lambda a: a.sync_done),
    Spec("array_sync_remaining_seconds", "md's estimate of the time left.", lambda a: a.sync_seconds_left),
    Spec("array_member_info", "Each member, the disk beneath it, and who made it write-mostly.",
         lambda a: [((m.device, disk, m.state, m.write_mostly or "no"), 1)
                    for m in a.members for disk in m.disks or ("",)],
         ("member", "disk", "state", "write_mostly")),
    Spec("array_member_bad_sectors", "Sectors on md's list of bad blocks, which no scrub checks.",
         lambda a: [((m.device,), m.bad_sectors) for m in a.members], ("member",)),
    Spec("array_utilization_ratio", "Load over the last window, as a share of one disk's time.",
         lambda a: a.utilization),
    Spec("array_policy_utilization_ratio", "The load that the policy acts on, after hysteresis.",
         lambda a: a.policy_utilization),
    Spec("array_zone_low_ratio", "The bottom of the array's modelled safe zone.", lambda a: a.zone_low),
    Spec("array_zone_high_ratio", "The top of the array's modelled safe zone.", lambda a: a.zone_high),
)

SCRUB = (  # read from a ScrubStatus
    Spec("scrub_enabled", "0 if diskguard does not scrub the array.", lambda s: s.state != "disabled"),
    Spec("scrub_paused", "1 if the operator paused scrubbing.", lambda s: s.state == "paused"),
    Spec("scrub_running", "1 while a slice is being checked.", lambda s: s.state == "checking"),
    Spec("scrub_coverage_ratio", "The share of the array checked within the age limit.",
         lambda s: s.coverage),
    Spec("scrub_never_checked_ratio", "The share of the array never checked by diskguard.",
         lambda s: s.never_checked),
    Spec("scrub_skipped_sectors", "Bad blocks that md passed over, which count as never checked.",
         lambda s: s.skipped_sectors),
    Spec("scrub_oldest_age_seconds", "Time since the oldest region was checked, or first seen.",
         lambda s: s.oldest_age),
    Spec("scrub_mean_age_seconds", "Time since a region was checked, on average.", lambda s: s.mean_age),
    Spec("scrub_age_limit_seconds", "The configured scrub.max_age.", lambda s: s.max_age),
    Spec("scrub_deadline_at_risk", "1 if some region cannot be checked within the age limit.",
         lambda s: s.deadline_at_risk),
    Spec("scrub_checked_bytes_total", "Data compared.", lambda s: s.checked_bytes),
    Spec("scrub_slices_total", "Slices checked.", lambda s: s.slices),
    Spec("scrub_mismatched_sectors_total", "Mismatches that md counted, summed over every slice.",
         lambda s: s.mismatches_found),
    Spec("scrub_outstanding_mismatched_sectors", "Mismatches that no later check has cleared.",
         lambda s: sum(finding.mismatches for finding in s.findings)),
)

RISK = (  # read from the yearly probability
    Spec("array_estimated_yearly_data_loss_ratio",
         "Modelled probability of losing any data within a year, latent errors included.", float),
)

DISK = (  # read from a DiskStatus
    Spec("disk_info", "The disk's model, and whether it is a hard disk.",
         lambda d: _info(d.model, str(int(d.rotational))), ("model", "rotational")),
    Spec("disk_status_info", "The disk's role, and the reason for its power state.",
         lambda d: _info(d.role, d.reason), ("role", "reason")),
    Spec("disk_hardware_info", "The disk's serial, its bus, where to find it, and whether it is virtual.",
         lambda d: _info(d.serial, d.transport, d.place, str(int(d.virtual))),
         ("serial", "transport", "place", "virtual")),
    Spec("disk_size_bytes", "The disk's size.", lambda d: d.size_bytes or None),
    Spec("disk_controlled", "1 for a hard disk that the scope lets diskguard stop.",
         lambda d: d.controlled and d.has_motor),
    Spec("disk_power_state", "1 for the disk's power state.", lambda d: _one_of(Power, d.power), ("state",)),
    Spec("disk_utilization_ratio", "The disk's busy share of the last window.", lambda d: d.utilization),
    Spec("disk_watched_seconds_total", "Time under observation.", lambda d: d.watched_seconds),
    Spec("smart_read_failed", "1 if the last attempt to read SMART failed.",
         lambda d: d.smart_error is not None),
)

DISK_USE = (  # read from the volumes on a disk
    Spec("disk_volume_info", "Each volume on the disk, with each place where it is mounted.",
         lambda volumes: {(v.name, mount): 1 for v in volumes for mount in v.mounts or ("",)}.items(),
         ("volume", "mountpoint")),
)

PHYSICAL_DISK = (  # read from the DiskStatus of one that is not virtual
    Spec("disk_zone_low_ratio", "The bottom of the disk's modelled safe zone.", lambda d: d.zone_low),
    Spec("disk_zone_high_ratio", "The top of the disk's modelled safe zone.", lambda d: d.zone_high),
    Spec("disk_estimated_yearly_failure_ratio", "Modelled annual failure rate.", lambda d: d.failure_rate),
    Spec("disk_asleep_seconds_total", "Time in standby.", lambda d: d.asleep_seconds),
    Spec("disk_spin_downs_total", "Spin-downs.", lambda d: d.spin_downs),
    Spec("disk_wakeups_total", "Spin-ups, whoever caused them.", lambda d: d.wakeups),
    Spec("disk_budget_remaining_cycles", "Spin-downs left in the wear budget.", lambda d: d.budget_left),
    Spec("disk_budget_daily_cycles", "Spin-downs added to the wear budget each day.",
         lambda d: d.cycles_per_day),
    Spec("disk_wake_errors", "1 if I/O errors followed a wake-up, so that spin-down is off.",
         lambda d: d.wake_errors),
    Spec("disk_estimated_energy_joules_total", "Modelled energy used.", lambda d: d.energy_joules),
    Spec("disk_estimated_always_on_energy_joules_total", "Modelled energy, had the disk never slept.",
         lambda d: d.always_on_joules),
    Spec("disk_estimated_delayed_requests_total", "Modelled requests that waited for a spin-up.",
         lambda d: d.delayed_requests),
    Spec("disk_estimated_delay_seconds_total", "Modelled time that they waited.", lambda d: d.delay_seconds),
    Spec("disk_rated_start_stops", "The starts that a hard disk is rated for.",
         lambda d: d.rated_start_stops if d.has_motor else None),
)

HEALTH = (  # read from the DiskStatus of one that should have SMART
    Spec("disk_health", "1 for the verdict on the disk's health.",
         lambda d: _one_of(Verdict, d.health), ("verdict",)),
    Spec("disk_symptom", "Each thing that SMART shows, with its count, and where the fault lies.",
         lambda d: [((s.code, s.severity, s.origin), s.count) for s in d.symptoms],
         ("code", "severity", "origin")),
    Spec("disk_unacknowledged_symptoms", "Symptoms that warn, less those that `diskguard ack` accepted.",
         lambda d: len(d.warnings)),
    Spec("disk_estimated_yearly_failure_probability",
         "The chance of failure within a year, from the disk's age and SMART values.",
         lambda d: d.yearly_failure_probability),
    Spec("self_test_state", "1 for the state of the disk's self-tests.",
         lambda d: _one_of(SELF_TEST_STATES, d.self_test.state), ("state",)),
    Spec("self_test_stuck", "1 if a self-test stopped making progress.", lambda d: d.self_test.stuck),
    Spec("self_test_last_timestamp_seconds", "When the last test of each kind ended, in Unix time.",
         lambda d: _known(short=d.self_test.last_short, long=d.self_test.last_long), ("kind",)),
    Spec("self_test_next_timestamp_seconds", "When the next is due, in Unix time.",
         lambda d: _known(short=d.self_test.next_short, long=d.self_test.next_long), ("kind",)),
)

SMART_AGE = (  # read from the age
    Spec("smart_age_seconds", "The age of the disk's SMART values. A sleeping disk is not asked.", float),
)

SMART = (  # read from a SmartReading
    Spec("smart_passed", "The drive's own verdict on its health.", lambda r: r.passed),
    Spec("smart_failing", "1 on a failed verdict or self-test, or unreadable sectors.", lambda r: r.failing),
    Spec("smart_temperature_celsius", "The drive's temperature.", lambda r: r.temperature),
    Spec("smart_power_on_seconds_total", "The drive's powered time.",
         lambda r: None if r.power_on_hours is None else r.power_on_hours * 3600),
    Spec("smart_start_stops_total", "Spindle starts in the drive's life.", lambda r: r.start_stops),
    Spec("smart_load_cycles_total", "Head loads in the drive's life.", lambda r: r.load_cycles),
    Spec("smart_defects", "Raw values of attributes 5, 187, 188, 197 and 198.",
         lambda r: [((name,), r.defects[number]) for number, name in DEFECT_ATTRIBUTES.items()
                    if number in r.defects], ("attribute",)),
    Spec("smart_self_test_running", "1 if a self-test was running.", lambda r: r.self_test_running),
    Spec("smart_self_test_failed", "1 if the newest finished self-test failed.",
         lambda r: r.self_test_failed),
    Spec("smart_logged_errors_total", "Entries ever made in the drive's error log.",
         lambda r: r.logged_errors),
    Spec("smart_crc_errors_total", "Transfers that were garbled on the cable.", lambda r: r.crc_errors),
    Spec("smart_end_to_end_errors_total", "Data that was garbled in the drive's own memory.",
         lambda r: r.end_to_end_errors),
    Spec("smart_helium_ratio", "A sealed drive's helium level, where 1 is full.", lambda r: _share(r.helium)),
    Spec("smart_endurance_used_ratio", "The share of an SSD's rated writes that is used.",
         lambda r: _share(r.percentage_used)),
    Spec("smart_spare_ratio", "The share of an NVMe drive's spare blocks that is left.",
         lambda r: _share(r.spare)),
    Spec("smart_spare_threshold_ratio", "The share at which the drive gives up.",
         lambda r: _share(r.spare_threshold)),
    Spec("smart_critical_warning", "An NVMe drive's critical warning bits.", lambda r: r.critical_warning),
    _attributes("raw", "raw value, with any vendor packing left in", lambda a: a.raw),
    _attributes("value", "normalized value, where lower is worse", lambda a: a.value),
    _attributes("worst", "lowest normalized value", lambda a: a.worst),
    _attributes("threshold", "normalized value at which it fails", lambda a: a.threshold),
)
# fmt: on
