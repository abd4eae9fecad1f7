"""What the kernel shows to be wrong with a disk or a filesystem, whatever SMART says."""

from diskguard.facts.catalogue.entry import Entry

_ACK = "`sudo diskguard ack NAME` ends this warning until there are more."
_REPAIR = "Copy what you need, unmount it, and check it with its own tool"

SYMPTOM_ENTRIES = {
    "data_lost": Entry(
        "critical",
        "A sector of the disk could not be read or written, and no other disk had a readable copy.",
        f"Find the files that cannot be read, and restore them from a backup. {_ACK}",
        origin="platter",
    ),
    "medium_errors": Entry(
        "critical",
        "The kernel has logged sectors that the disk could not read or write. Retries count once.",
        f"Check your backup, run a long self-test, and replace the disk if more follow. {_ACK}",
        origin="platter",
    ),
    "corrected_reads": Entry(
        "warning",
        "md's count of a member's read errors has risen, and the kernel log does not say why.",
        f"Check your backup, scrub the array, and replace the disk if more follow. {_ACK}",
        origin="platter",
    ),
    "io_errors": Entry(
        "warning",
        "The kernel has logged reads or writes that failed for a cause that it does not name.",
        f"Read the kernel log, and check the disk, its cable and its power. {_ACK}",
    ),
    "io_timeouts": Entry(
        "warning",
        "The kernel has logged reads or writes that the disk did not answer in time.",
        f"Check its power and cable, and run a long self-test. {_ACK}",
    ),
    "link_resets": Entry(
        "warning",
        "The kernel has had to reset the link to the disk, which points to the cable and not the disk.",
        f"Check the cable, its plugs and the backplane. {_ACK}",
        origin="link",
    ),
    "wrong_data": Entry(
        "warning",
        "The disk's copy of some data was proven wrong, though it reported no error.",
        f"Test the RAM, and replace the disk if it happens again. {_ACK}",
    ),
    "slow_disk": Entry(
        "warning",
        "For three minutes of load, the disk took at least eight times as long as its like in the volume.",
        "Run a long self-test, and plan to replace it. This ends once it keeps up under load again, "
        "or with `sudo diskguard ack NAME`.",
    ),
}
ENTRIES = {
    **SYMPTOM_ENTRIES,
    "filesystem_errors": Entry(
        "warning",
        "An ext4, XFS or btrfs filesystem has found errors in itself.",
        f"{_REPAIR}, which ends this warning. `sudo diskguard ack NAME` accepts it.",
    ),
    "filesystem_read_only": Entry(
        "critical",
        "The kernel has made a filesystem read-only after an error, so nothing can be saved on it.",
        f"{_REPAIR}. Unmounting ends this warning, and `sudo diskguard ack NAME` accepts it.",
    ),
    "filesystem_shut_down": Entry(
        "critical",
        "The kernel has shut a filesystem down, so its files cannot be reached.",
        "Unmount it, which ends this warning. Mount it once to replay its log, then unmount it and check it "
        "with its own tool. `sudo diskguard ack NAME` accepts it.",
    ),
}
