"""doctor's own checks of a machine's set-up, by code. What is wrong with the disks is the judge's to say."""

from typing import Literal, NamedTuple

from diskguard.facts.catalogue import CATALOGUE

Severity = Literal["error", "warning"]


class Check(NamedTuple):
    """One kind of finding, in general. A finding itself names the device and the commands."""

    severity: Severity  # an error puts data at risk or stops diskguard; a warning costs sleep or wear
    when: str
    consequence: str
    fix: str


CHECKS = {
    "no_mirror": Check(
        "warning",
        "Control is on, but no disk is in scope.",
        "Every disk is watched, but none is stopped, tested or scrubbed.",
        "Set scope: all to look after the disks outside md mirrors.",
    ),
    "boot_not_redundant": Check(
        "error",
        "The root filesystem is mirrored, but the boot loader, /boot or a needed mount is on one disk only.",
        "With that disk gone, the machine would not boot.",
        "Put a boot loader on a second disk, and add nofail to the EFI partition's line in /etc/fstab.",
    ),
    "swap_not_mirrored": Check(
        "error",
        "The root filesystem is mirrored, but some swap is on a single disk.",
        "If that disk fails, the programs whose memory was there crash, and perhaps the machine.",
        "Put swap on an md mirror, in a file on the root filesystem, or in zram.",
    ),
    "array_not_in_conf": Check(
        "warning",
        "mdadm.conf has no ARRAY line for a running array.",
        "After a boot it may have another name, or not be assembled.",
        "Append what `mdadm --detail --brief` prints for it, and remake the initramfs.",
    ),
    "spare_too_small": Check(
        "error",
        "No spare of an array, or of its spare-group, is as large as its members.",
        "No rebuild would start when a member fails.",
        "Add a spare that is large enough.",
    ),
    "tool_missing": Check(
        "error",
        "smartctl, hdparm or sg_start is needed, and is not installed.",
        "No disk that needs it is put to sleep.",
        "Install its package.",
    ),
    "no_privileges": Check(
        "error",
        "No daemon runs, and the doctor lacks CAP_SYS_RAWIO or CAP_SYS_ADMIN.",
        "A daemon started like this could not read SMART, stop disks or scrub.",
        "Run it as root, outside any container.",
    ),
    "install_shadowed": Check(
        "error",
        "A command or unit under /usr/local hides the Debian package's.",
        "Another version may run in place of the package's, and miss its updates.",
        "Remove the file that the finding names.",
    ),
    "install_unfinished": Check(
        "error",
        "The package is unpacked, but not configured.",
        "Your settings are not in use, and the service may not be running.",
        "Run `apt --fix-broken install`.",
    ),
    "daemon_stale": Check(
        "error",
        "The daemon has stopped polling, does not answer, or is another version.",
        "Disks are not being managed, and its figures are out of date.",
        "Run `systemctl restart diskguard`.",
    ),
    "secrets_readable": Check(
        "error",
        "Other users can read a file that holds notification URLs.",
        "Whoever has such a URL can send in your name, or silence the heartbeat.",
        "Keep the URLs in a notify.urls_file with mode 600.",
    ),
    "volume_unmanaged": Check(
        "warning",
        "diskguard does not understand a volume well enough to stop its disks.",
        "Its disks are watched and left spinning, and are tested only on request.",
        "To accept that, set spin_down: false for those disks.",
    ),
    "long_test_never_fits": Check(
        "warning",
        "A disk's long self-test outlasts self_tests.hours, and the drive cannot test a part at a time.",
        "Its whole surface is never tested.",
        "Widen the hours in that disk's section.",
    ),
    "updatedb_wakes": Check(
        "warning",
        "updatedb reads every folder of a filesystem whose disks could sleep.",
        "That wakes the disks every day.",
        "Add the mount point to PRUNEPATHS in /etc/updatedb.conf.",
    ),
    "docker_wakes": Check(
        "warning",
        "Docker's data folder is on disks that could sleep.",
        "Containers' logs and health checks write there all the time.",
        "Move it to an SSD.",
    ),
    "config_warning": Check(
        "warning",
        "`diskguard config check` warns, for example of a section that matches no disk.",
        "The setting may not do what you meant.",
        "Edit the config, and reload.",
    ),
    "array_frozen": Check(
        "error",
        "An md array's sync_action is frozen.",
        "md starts no rebuild while the array is frozen.",
        "Unless you meant that, write idle to it.",
    ),
    "array_unmanaged": Check(
        "warning",
        "An md array is syncing or not running, or is of a kind that diskguard or its scope leaves out.",
        "Its disks are kept spinning, and their reads are not steered.",
        "Wait for the sync, start the array, or widen the scope, as the finding says.",
    ),
    "array_read_only": Check(
        "warning",
        "An md array is read-only or read-auto.",
        "It is never scrubbed, since a check would make it writable.",
        "Run `mdadm --readwrite` on it.",
    ),
    "check_unsafe": Check(
        "warning",
        "On this kernel, ending a check can hang an array of this level.",
        "diskguard does not scrub it, since it would end a check many times a day.",
        "Leave the array to mdcheck, or upgrade: RAID-10 needs Linux 6.1, and RAID-4, 5 and 6 need 6.6.",
    ),
    "failfast": Check(
        "error",
        "A member of an md array has the failfast flag.",
        "One read error, as from a disk that is slow to wake, can eject the member.",
        "Write -failfast to the member's state.",
    ),
    "sync_max_set": Check(
        "error",
        "An md array's sync_max was left at a sector.",
        "A rebuild would halt at that sector, and diskguard does not scrub.",
        "Write max to it.",
    ),
    "sync_min_set": Check(
        "warning",
        "An idle md array's sync_min is not 0.",
        "The next check by another program silently skips all before that sector.",
        "Write 0 to it.",
    ),
    "sync_speed_limited": Check(
        "warning",
        "An md array has a sync_speed_max of its own.",
        "A rebuild would be held to that speed too.",
        "Write system to it.",
    ),
    "recovery_outlasts_timeout": Check(
        "error",
        "The drive's error recovery (SCT ERC) can take longer than the kernel waits.",
        "The kernel may reset the disk while it retries a bad sector, and md then ejects it "
        "instead of repairing the sector.",
        "Limit it to 7 s, or else raise the kernel's timeout to 180 s. `diskguard setup` can do that.",
    ),
    "model_warning": Check(
        "warning",
        "smartctl's database warns about this model.",
        "Some drives of this model have a fault in their firmware.",
        "Compare its firmware with the maker's advice.",
    ),
    "cannot_control": Check(
        "warning",
        "A hard disk is SAS without sas_spin_down, is on another bus, or has no unique serial.",
        "The disk is never put to sleep.",
        "Set sas_spin_down: true to try a SAS disk, or accept it with spin_down: false.",
    ),
    "power_unreliable": Check(
        "warning",
        "A power check fails, or the disk does not confirm a stop or does not stay down.",
        "Its sleep cannot be confirmed, so it is stopped seldom or never.",
        "`diskguard qualify DISK` finds the probe that works, if any does.",
    ),
    "apm_spins_down": Check(
        "warning",
        "The drive's APM level is below 128.",
        "The drive stops by itself, outside the wear budget.",
        "Run `hdparm -B 254` on it.",
    ),
    "firmware_timer": Check(
        "warning",
        "hdparm.conf, udisks or smartd sets a standby timer in a drive. One set in another way goes unseen.",
        "The drive stops by itself, outside the wear budget.",
        "Remove that line, and run `hdparm -S 0` on the drive.",
    ),
    "load_cycles_fast": Check(
        "warning",
        "The drive parks its heads very often.",
        "At this pace the heads pass their rating within the service life.",
        "Lengthen its parking timer.",
    ),
    "hd_idle_running": Check(
        "warning",
        "hd-idle has a timer for a disk that diskguard may stop.",
        "It stops disks outside the wear budget, even during a self-test.",
        "`diskguard setup` takes over its settings, and turns it off.",
    ),
    "smartd_wakes": Check(
        "warning",
        "smartd covers a disk that could sleep, without -n standby or with a count of polls to skip.",
        "Its polls, every 30 minutes by default, wake sleeping disks.",
        "Give that line -n standby,q, or let `diskguard setup` turn smartd off.",
    ),
    "udisks_polls": Check(
        "warning",
        "udisksd is running. It does no harm to disks that report standby truthfully.",
        "It asks for SMART every 10 minutes, which wakes any disk that misreports standby, as in some docks.",
        "Mask it, or pass --ignore udisks_polls.",
    ),
    "other_scrubber": Check(
        "warning",
        "mdcheck, checkarray or raid-check is scheduled for an array that diskguard scrubs.",
        "The array is checked twice, once without regard to load or sleep.",
        "Turn it off once control is on, as `diskguard setup` does.",
    ),
    "swap_on_mirror": Check(
        "warning",
        "Swap is on disks that could sleep.",
        "Paging wakes the disks and waits for them. A scrub may also find harmless mismatches.",
        "Move it to an SSD.",
    ),
    "logs_on_mirror": Check(
        "warning",
        "/var/log is on disks that could sleep.",
        "Every log line is a write, and every write wakes all members.",
        "Move it, or keep the system journal in memory.",
    ),
    "atime_on_mirror": Check(
        "warning",
        "A writable filesystem on disks that could sleep records access times.",
        "Reading a file can cause a write, and every write wakes all members.",
        "Mount it with noatime.",
    ),
    "ext4_lazy_init": Check(
        "warning",
        "The kernel is still zeroing the inode tables of an ext4 filesystem.",
        "If it is this filesystem, it is written every few seconds for hours or days.",
        "Wait, or remount it with init_itable=0 to finish at full speed.",
    ),
}


def _judged() -> dict[str, Check]:
    """The codes under which doctor shows the judge's concerns, each in the words of its first."""
    failing = "A disk's own tests or verdict have failed, or it has unreadable sectors."
    checks = {
        "disk_failing": Check("error", failing, "Data is at risk.", "`diskguard status` says what to do.")
    }
    for code, entry in CATALOGUE.items():
        if entry.urgency:
            severity: Severity = "error" if entry.urgency == "critical" else "warning"
            checks.setdefault(entry.finding or code, Check(severity, entry.meaning, "", entry.advice))
    return checks


ALL_CHECKS = _judged() | CHECKS
EXPLANATIONS = {code: (check.when, check.fix) for code, check in ALL_CHECKS.items()}
