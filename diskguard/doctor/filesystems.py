"""What is mounted or swapped on the disks that should sleep. No mount point is entered."""

import re
import shlex
from collections.abc import Iterator
from pathlib import Path

import psutil

from diskguard.doctor.findings import Finding, Unchecked, found
from diskguard.doctor.machine import Machine, files_in_etc, is_enabled, lines_if_readable
from diskguard.linux import mounts, paths, sysfs
from diskguard.linux.mounts import unescaped


def check(machine: Machine) -> Iterator[Finding | Unchecked]:
    """Finds swap, logs, mount options and indexers that would keep these disks awake."""
    sleepers = {disk.name for disk in machine.sleepers}
    if not sleepers:
        return
    yield from _swap(sleepers)
    if disks := sleepers & mounts.disks_under("/var/log"):
        yield found(
            "logs_on_mirror",
            "/var/log",
            f"/var/log is on {_listed(disks)}.",
            "Mount another disk on /var/log. Or stop any syslog daemon and keep the journal in memory, "
            "where a reboot loses it:",
            "mkdir -p /etc/systemd/journald.conf.d",
            "printf '[Journal]\\nStorage=volatile\\n' \\\n  > /etc/systemd/journald.conf.d/volatile.conf",
            "systemctl restart systemd-journald",
        )
    try:
        table = psutil.disk_partitions(all=True)
    except OSError as error:
        yield Unchecked("mounts", f"the mount table cannot be read: {error.strerror}")
        return
    on_sleepers = [m for m in table if sleepers & _disks_of(m.device, m.mountpoint, m.fstype)]
    for mount in on_sleepers:
        if "ro" not in (options := mount.opts.split(",")):
            yield from _mount(machine, mount.mountpoint, mount.fstype, options)
    yield from _updatedb({mount.mountpoint: mount.fstype for mount in on_sleepers})
    yield from _docker(machine, sleepers)


def _updatedb(filesystems: dict[str, str]) -> Iterator[Finding]:
    timers = ("plocate-updatedb.timer", "mlocate.timer", "mlocate-updatedb.timer", "updatedb.timer")
    # plocate's cron job leaves the work to its timer wherever systemd runs.
    by_cron = files_in_etc("cron.daily/mlocate", "cron.daily/locate", "cron.daily/updatedb*")
    if not (any(map(is_enabled, timers)) or by_cron):
        return
    pruned: dict[str, list[str]] = {}
    for _, line in lines_if_readable(paths.etc() / "updatedb.conf"):
        name, _, value = line.partition("=")
        pruned[name.strip()] = value.strip(" \"'").split()
    walked = [
        point
        for point, kind in filesystems.items()
        if kind not in map(str.lower, pruned.get("PRUNEFS", ()))
        and not any(Path(point).is_relative_to(path) for path in pruned.get("PRUNEPATHS", ()))
    ]
    if walked:
        fix = "Add them to PRUNEPATHS in /etc/updatedb.conf."
        yield found(
            "updatedb_wakes", "updatedb", f"It reads every folder of {', '.join(walked)} once a day.", fix
        )


def _docker(machine: Machine, sleepers: set[str]) -> Iterator[Finding]:
    settings = " ".join(line for _, line in lines_if_readable(paths.etc() / "docker/daemon.json"))
    named = re.search(r'"(?:data-root|graph)"\s*:\s*"([^"\0]+)"', settings) or re.search(
        r"--data-root[= ](\S+)", " ".join(machine.arguments("dockerd"))
    )
    folder = named[1] if named else "/var/lib/docker"
    in_use = named or "dockerd" in machine.processes or is_enabled("docker.service")
    if in_use and (disks := sleepers & mounts.disks_under(folder)):
        fix = "Move it to an SSD, and set data-root in /etc/docker/daemon.json."
        yield found("docker_wakes", "docker", f"Docker's data folder {folder} is on {_listed(disks)}.", fix)


def _swap(sleepers: set[str]) -> Iterator[Finding]:
    """Finds swap on disks that could sleep, from /proc/swaps.

    psutil gives only swap's totals.
    """
    for line in sysfs.read(paths.proc() / "swaps").split("\n")[1:]:
        name, kind = line.split()[:2]
        name = unescaped(name)
        if disks := sleepers & (mounts.disks_under(name) if kind == "file" else _disks_of(name)):
            fix = "Move swap to an SSD or zram, remove it from /etc/fstab, and:"
            yield found(
                "swap_on_mirror",
                name,
                f"This swap is on {_listed(disks)}.",
                fix,
                f"swapoff {shlex.quote(name)}",
            )


def _mount(machine: Machine, point: str, filesystem: str, options: list[str]) -> Iterator[Finding]:
    if "noatime" not in options:
        how_often = "up to once a day for each file" if "relatime" in options else "at every read"
        yield found(
            "atime_on_mirror",
            point,
            f"Access times are written {how_often}.",
            "Switch them off:" if filesystem == "zfs" else "Add noatime to its options in /etc/fstab, and:",
            f"zfs set atime=off $(findmnt -no SOURCE {shlex.quote(point)})"
            if filesystem == "zfs"
            else f"mount -o remount,noatime {shlex.quote(point)}",
        )
    # One thread serves every ext4 filesystem, and only reading the disk would tell which.
    if filesystem == "ext4" and "ext4lazyinit" in machine.processes and "noinit_itable" not in options:
        yield found(
            "ext4_lazy_init",
            point,
            "The kernel is still zeroing the inode tables of an ext4 filesystem.",
            "Wait, or let it finish at full speed:",
            f"mount -o remount,init_itable=0 {shlex.quote(point)}",
        )


def _disks_of(device: str, point: str = "", filesystem: str = "") -> set[str]:
    if filesystem in ("zfs", "btrfs") and (pool := mounts.disks_under(point)):
        return pool
    if not device.startswith("/dev/"):
        return set()
    return set(sysfs.stack_under((paths.dev() / device.removeprefix("/dev/")).resolve().name)[0])


def _listed(disks: set[str]) -> str:
    return ", ".join(sorted(disks))
