"""The symptoms that a SMART reading can show."""

from diskguard.facts.catalogue.entry import Entry

HOT_HARD_DISK = 55
HOT_SOLID_STATE = 70
WORN_PERCENT = 90

_REPLACE = "Check your backup, and replace the disk."
_TEST = "Run a long self-test, and replace the disk if that fails or the count keeps rising."
_SCRUB = "Check your backup. A scrub rewrites such sectors from a good copy; replace the disk if any remain."

ENTRIES = {
    "smart_failed": Entry(
        "critical", "The drive itself expects to fail, by its maker's own limits.", _REPLACE, acceptable=False
    ),
    "critical_warning": Entry(
        "critical",
        "An NVMe drive has raised a critical warning, for more than heat or age.",
        _REPLACE,
        acceptable=False,
    ),
    "attribute_failing": Entry(
        "critical",
        "An attribute that foretells failure has reached its maker's threshold.",
        _REPLACE,
        acceptable=False,
    ),
    "self_test_failed": Entry(
        "critical",
        "A self-test failed. A short test reads little, so only a later long one that passes clears this.",
        "Check your backup, and replace the disk unless a long self-test passes.",
        origin="platter",
    ),
    "pending_sectors": Entry(
        "critical",
        "The drive cannot read some sectors, and waits for them to be rewritten.",
        _SCRUB,
        origin="platter",
    ),
    "offline_uncorrectable": Entry(
        "critical", "The drive's own scan found sectors that it cannot read.", _SCRUB, origin="platter"
    ),
    "reallocated_sectors": Entry(
        "warning",
        "The drive has replaced bad sectors with spares. A few that stay few mean little.",
        _TEST,
        origin="platter",
        hook="smart_defects",
    ),
    "reported_uncorrectable": Entry(
        "warning",
        "At some time in its life, the drive could not return data it was asked for.",
        _TEST,
        origin="platter",
        hook="smart_defects",
    ),
    "ever_unreadable": Entry(
        "warning",
        "The drive has had unreadable sectors. This model goes on counting those that were mended.",
        _TEST,
        origin="platter",
    ),
    "scan_unreadable": Entry(
        "warning",
        "A SAS drive's background scan has logged bad sectors that it could not mend by itself.",
        _SCRUB,
        origin="platter",
    ),
    "end_to_end_errors": Entry(
        "warning",
        "Data was garbled in the drive's own cache memory, between the cable and the platter.",
        "Scrub the volume, and replace the disk if the count rises.",
        origin="memory",
    ),
    "attribute_worn": Entry(
        "warning",
        "An attribute that measures age or use has reached its threshold: the drive is past its rating.",
        "Plan to replace the disk.",
    ),
    "helium_low": Entry(
        "warning",
        "A sealed drive is losing helium, and it cannot work without.",
        "Plan to replace the disk; a leak is usually covered by the warranty.",
    ),
    "worn_out": Entry(
        "warning",
        f"An SSD has used {WORN_PERCENT}% or more of the writes that it is rated for.",
        "Plan to replace the disk.",
    ),
    "spare_low": Entry(
        "warning",
        "An NVMe drive's spare blocks are near the level at which it gives up.",
        "Plan to replace the disk.",
        origin="platter",
    ),
    "hot": Entry(
        "warning",
        f"The disk has reached its maker's limit or warn_temperature: by default {HOT_HARD_DISK} °C for a "
        f"hard disk, and {HOT_SOLID_STATE} °C for a solid-state one.",
        "Check the fans and the airflow.",
    ),
    "crc_errors": Entry(
        "warning",
        "Transfers were garbled between the disk and the controller, and sent again. The count never resets.",
        "If the count rises, check the cable and its plugs. The disk is not at fault.",
        only_if_rising=True,
        origin="link",
    ),
    "logged_errors": Entry(
        "warning",
        "The drive has logged commands that failed. Old entries mean little.",
        "If the count rises, read the entries with smartctl -l error.",
        only_if_rising=True,
    ),
    "attribute_failed_before": Entry(
        "warning",
        "An attribute was at its threshold once, and has recovered. Often that was a hot day.",
        "If it was heat, check the fans. Otherwise run a long self-test.",
        only_if_rising=True,
    ),
    "command_timeouts": Entry(
        None,
        "Commands were given up, usually for a reset or a loss of power. Many sound disks have some.",
        origin="link",
    ),
    "smartctl_warning": Entry(
        None, "smartctl's database knows of a problem with this model or its firmware."
    ),
    "shingled": Entry(
        None,
        "The drive uses shingled recording (SMR), so long runs of writes can become very slow.",
        "A rebuild onto it may take days or time out, so prefer a CMR disk for an array.",
    ),
    "hours_reset": Entry(
        None,
        "Seagate's FARM log counts more hours than SMART does, so SMART's counters were probably reset.",
        "If it was sold as new, ask the seller.",
    ),
    "doubtful_report": Entry(None, "A part of the report is missing or cannot be right."),
}
