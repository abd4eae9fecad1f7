"""What can be wrong with an array, a volume, or the watch over a disk."""

from diskguard.facts.catalogue.entry import Entry
from diskguard.units import HOUR

_ITS_OWN_TOOL = "Look at it with its own tool."

ENTRIES = {
    "missing": Entry(
        "critical",
        "A disk or array that diskguard has seen here is gone.",
        "Check the cables and the kernel log. If you removed it, run `sudo diskguard ack NAME`.",
        hook="missing",
    ),
    "array_degraded": Entry(
        "critical",
        "A member of an md array is missing or has failed.",
        "Check your backup, and replace the failed member.",
        acceptable=False,
        hook="array_degraded",
    ),
    "array_inactive": Entry(
        "critical",
        "An md array is not running, so its data cannot be reached.",
        "See `sudo mdadm --detail /dev/NAME`. If you do not need it, stop it.",
        hook="array_inactive",
        finding="array_unmanaged",
    ),
    "array_rebuilding": Entry(
        "warning",
        "md is filling a new member of an array.",
        "Leave it running; `diskguard status` shows the progress.",
        acceptable=False,
        hook="array_rebuilding",
        finding="array_unmanaged",
    ),
    "member_replaced": Entry(
        "warning",
        "md has copied a member to its successor, and calls the old one faulty. No copy is lost.",
        "Remove the old member with `mdadm --remove`. Until then the array neither sleeps nor is scrubbed.",
        patience=600.0,
    ),
    "array_syncing": Entry(
        "warning",
        "An md array is resyncing, reshaping or frozen.",
        "Wait for that to end; `diskguard status` shows the progress.",
        hook="array_syncing",
        finding="array_unmanaged",
    ),
    "bad_blocks": Entry(
        "warning",
        "md has listed sectors of a member as bad. It neither reads nor checks them.",
        "Back up, and replace the disk if no other member lists the same sectors.",
    ),
    "mismatch": Entry(
        "warning",
        "A check found that the copies differ. It is critical where parity does not match the data.",
        "Run `sudo diskguard scrub inspect NAME`.",
        may_be_critical=True,
    ),
    "scrub_overdue": Entry(
        "warning",
        "A part of the array has gone unchecked for longer than scrub.max_age.",
        "`diskguard scrub status` says what holds it up, and `sudo diskguard scrub now NAME` catches up.",
    ),
    "scrub_late": Entry(
        "warning",
        "At its present pace the scrub will not check the whole array within scrub.max_age.",
        "`diskguard scrub status` says what holds it up, and `sudo diskguard scrub now NAME` catches up.",
        patience=6 * HOUR,
    ),
    "volume_degraded": Entry(
        "critical",
        "An LVM, btrfs or ZFS volume is degraded or has lost a device.",
        f"Check your backup, and replace the device. {_ITS_OWN_TOOL}",
        acceptable=False,
        hook="volume_degraded",
        finding="volume_unhealthy",
    ),
    "volume_errors": Entry(
        "warning",
        "An LVM, btrfs or ZFS volume has counted errors.",
        f"{_ITS_OWN_TOOL} Clear the counts there once you know the cause.",
        hook="volume_errors",
        finding="volume_unhealthy",
    ),
    "volume_unknown": Entry(
        "warning",
        "The health of an LVM, btrfs or ZFS volume cannot be read.",
        _ITS_OWN_TOOL,
        hook="volume_unknown",
        finding="volume_unhealthy",
    ),
    "health_unknown": Entry(
        "warning",
        "A disk's SMART is switched off, is not passed on by its enclosure, or fails to read.",
        "If it has no SMART, set has_smart: false for it. Otherwise set smart_type to what "
        "`smartctl -d test /dev/DISK` finds.",
        hook="health_unknown",
        finding="smart_unreadable",
    ),
    "smart_old": Entry(
        "warning",
        "A disk's SMART has not been read for well over smart_max_age, as it was not woken for that.",
        "Read a file on it, or let diskguard wake it: with scope: all and enough cycles_per_day.",
        hook="health_unknown",
    ),
    "wake_errors": Entry(
        "warning",
        "The kernel logged I/O errors within two minutes of a wake-up, so the disk is kept spinning.",
        "Check cable, power and controller, then run `sudo diskguard rearm NAME`.",
        hook="wake_errors",
    ),
    "test_overdue": Entry(
        "warning",
        "A short self-test has waited two weeks or a long one a month, or a long one cannot fit its hours.",
        "Remove what holds it, or run `sudo diskguard selftest start NAME --long`.",
    ),
    "test_stuck": Entry(
        "warning",
        "A self-test has stopped making progress.",
        "Try another with `sudo diskguard selftest start NAME`. If that sticks too, suspect the disk.",
        finding="self_test_stuck",
    ),
}
