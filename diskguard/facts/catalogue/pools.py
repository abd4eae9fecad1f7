"""What a btrfs filesystem or a ZFS pool can tell beyond its state."""

from diskguard.facts.catalogue.entry import Entry
from diskguard.units import DAY, HOUR

# Debian's timers scrub monthly, so this is two missed in a row.
LONG_UNSCRUBBED = 70 * DAY

ENTRIES = {
    "pool_errors": Entry(
        "warning",
        "ZFS has counted read, write or checksum errors on this disk.",
        "Check its cable and its SMART values. Once you know the cause, run `zpool clear`.",
    ),
    "pool_data_lost": Entry(
        "critical",
        "A ZFS pool holds blocks of which no good copy is left.",
        "`sudo zpool status -v NAME` lists the files. Restore or delete them, then scrub twice.",
    ),
    "pool_spare_failed": Entry(
        "warning",
        "A ZFS pool's hot spare or cache device has failed or is gone. No copy is lost.",
        "Replace it, or take it out with `zpool remove`.",
    ),
    "volume_unscrubbed": Entry(
        "warning",
        f"No complete scrub of a btrfs or ZFS volume is on record for {LONG_UNSCRUBBED / DAY:.0f} days.",
        "Scrub it with `btrfs scrub start` or `zpool scrub`, and set a timer for that.",
        patience=HOUR,
    ),
}
