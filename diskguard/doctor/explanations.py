"""When each finding is made and what mends it, in general. A finding itself names the device and commands."""

# For each key of findings.CODES: when it is found, and the fix.
EXPLANATIONS: dict[str, tuple[str, str]] = {
    "no_mirror": (
        "Control is on, but no disk is in scope.",
        "Set scope: all to look after the disks outside md mirrors.",
    ),
    "tool_missing": ("smartctl, hdparm or sg_start is needed, and is not installed.", "Install its package."),
    "no_privileges": (
        "No daemon runs, and the doctor lacks CAP_SYS_RAWIO or CAP_SYS_ADMIN.",
        "Run it as root, outside any container.",
    ),
    "install_shadowed": (
        "A command or unit under /usr/local hides the Debian package's.",
        "Remove the file that the finding names.",
    ),
    "install_unfinished": ("The package is unpacked, but not configured.", "Run `apt --fix-broken install`."),
    "daemon_stale": (
        "The daemon has stopped polling, does not answer, or is another version.",
        "Run `systemctl restart diskguard`.",
    ),
    "daemon_problem": (
        "The daemon reports a fault of its own, such as a full state_dir.",
        "`journalctl -u diskguard` has the cause.",
    ),
    "warnings_undelivered": (
        "Warnings wait in the outbox, because a channel has not taken them.",
        "`diskguard notify test` shows what each channel answers.",
    ),
    "secrets_readable": (
        "Other users can read a file that holds notification URLs.",
        "Keep the URLs in a notify.urls_file with mode 600.",
    ),
    "missing": (
        "A disk or array has vanished.",
        "Check the cables and the kernel log. If you removed it, run `diskguard ack` with its name.",
    ),
    "volume_unhealthy": (
        "An LVM, btrfs or ZFS volume is degraded or has counted errors, or its health cannot be read.",
        "Look at it with lvs, `btrfs device stats` or `zpool status`.",
    ),
    "volume_unmanaged": (
        "diskguard does not understand a volume well enough to stop its disks.",
        "To accept that, set spin_down: false for those disks.",
    ),
    "long_test_never_fits": (
        "A disk's long self-test outlasts self_tests.hours, and the drive cannot test a part at a time.",
        "Widen the hours in that disk's section.",
    ),
    "updatedb_wakes": (
        "updatedb reads every folder of a filesystem whose disks could sleep.",
        "Add the mount point to PRUNEPATHS in /etc/updatedb.conf.",
    ),
    "docker_wakes": ("Docker's data folder is on disks that could sleep.", "Move it to an SSD."),
    "config_warning": (
        "`diskguard config check` warns, for example of a section that matches no disk.",
        "Edit the config, and reload.",
    ),
    "array_degraded": ("A member of an md array is missing or has failed.", "Replace it."),
    "array_frozen": ("An md array's sync_action is frozen.", "Unless you meant that, write idle to it."),
    "array_unmanaged": (
        "An md array is syncing or not running, or is of a kind that diskguard or its scope leaves out.",
        "Wait for the sync, start the array, or widen the scope, as the finding says.",
    ),
    "array_read_only": ("An md array is read-only or read-auto.", "Run `mdadm --readwrite` on it."),
    "bad_blocks": (
        "md lists bad blocks on a member.",
        "Back up, and replace the disk if no other member lists the same blocks.",
    ),
    "check_unsafe": (
        "On this kernel, ending a check can hang an array of this level.",
        "Leave the array to mdcheck, or upgrade: RAID-10 needs Linux 6.1, and RAID-4, 5 and 6 need 6.6.",
    ),
    "failfast": ("A member of an md array has the failfast flag.", "Write -failfast to the member's state."),
    "sync_max_set": ("An md array's sync_max was left at a sector.", "Write max to it."),
    "sync_min_set": ("An idle md array's sync_min is not 0.", "Write 0 to it."),
    "sync_speed_limited": ("An md array has a sync_speed_max of its own.", "Write system to it."),
    "disk_failing": (
        "SMART shows a failed verdict or self-test, or unreadable sectors.",
        "Check your backup, and replace the disk. `diskguard health` has the details.",
    ),
    "wake_errors": (
        "The kernel logged I/O errors within two minutes of a wake-up.",
        "Check cable, power and controller, then run `diskguard rearm DISK`.",
    ),
    "recovery_outlasts_timeout": (
        "The drive's error recovery (SCT ERC) can take longer than the kernel waits.",
        "Limit it to 7 s, or else raise the kernel's timeout to 180 s. `diskguard setup` can do that.",
    ),
    "smart_unreadable": (
        "A disk's SMART is switched off, is not passed on by its enclosure, or fails to read.",
        "Set smart_type for it, or has_smart: false if it has none.",
    ),
    "model_warning": (
        "smartctl's database warns about this model.",
        "Compare its firmware with the maker's advice.",
    ),
    "self_test_stuck": ("A self-test has stopped making progress.", "End it, and start another."),
    "cannot_control": (
        "A hard disk is SAS without sas_spin_down, is on another bus, or has no unique serial.",
        "Set sas_spin_down: true to try a SAS disk, or accept it with spin_down: false.",
    ),
    "power_unreliable": (
        "A power check fails, or the disk does not confirm a stop or does not stay down.",
        "`diskguard qualify DISK` finds the probe that works, if any does.",
    ),
    "apm_spins_down": ("The drive's APM level is below 128.", "Run `hdparm -B 254` on it."),
    "firmware_timer": (
        "hdparm.conf, udisks or smartd sets a standby timer in a drive. One set in another way goes unseen.",
        "Remove that line, and run `hdparm -S 0` on the drive.",
    ),
    "load_cycles_fast": ("The drive parks its heads very often.", "Lengthen its parking timer."),
    "hd_idle_running": (
        "hd-idle has a timer for a disk that diskguard may stop.",
        "`diskguard setup` takes over its settings, and turns it off.",
    ),
    "smartd_wakes": (
        "smartd covers a disk that could sleep, without -n standby or with a count of polls to skip.",
        "Give that line -n standby,q, or let `diskguard setup` turn smartd off.",
    ),
    "udisks_polls": (
        "udisksd is running. It does no harm to disks that report standby truthfully.",
        "Mask it, or pass --ignore udisks_polls.",
    ),
    "other_scrubber": (
        "mdcheck, checkarray or raid-check is scheduled for an array that diskguard scrubs.",
        "Turn it off once control is on, as `diskguard setup` does.",
    ),
    "swap_on_mirror": ("Swap is on disks that could sleep.", "Move it to an SSD."),
    "logs_on_mirror": (
        "/var/log is on disks that could sleep.",
        "Move it, or keep the system journal in memory.",
    ),
    "atime_on_mirror": (
        "A writable filesystem on disks that could sleep records access times.",
        "Mount it with noatime.",
    ),
    "ext4_lazy_init": (
        "The kernel is still zeroing the inode tables of an ext4 filesystem.",
        "Wait, or remount it with init_itable=0 to finish at full speed.",
    ),
}
