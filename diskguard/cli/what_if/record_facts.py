"""What `record` finds out about the machine before it starts."""

import os
import time
from collections.abc import Callable
from pathlib import Path

from msgspec.structs import replace

from diskguard.config.loader import load_config
from diskguard.daemon import client
from diskguard.errors import DiskguardError
from diskguard.facts.smart import SmartReading
from diskguard.facts.topology import Topology
from diskguard.linux.mounts import disks_under
from diskguard.replay.recording import Facts


def mirrors_beneath(path: Path, topology: Topology) -> list[str]:
    """The mirrors whose disks a write to `path` reaches."""
    disks = disks_under(path)
    return [a.name for a in topology.mirrors if disks & {topology.disk(disk).name for disk in a.disk_ids}]


def hard_disks_beneath(path: Path, topology: Topology) -> list[str]:
    """The hard disks that a write to `path` would keep awake."""
    names = disks_under(path)
    return [
        disk.name for disk in topology.disks if disk.name in names and disk.rotational and not disk.virtual
    ]


def gather_facts(topology: Topology, config_path: Path | None, say: Callable[[str], None]) -> Facts:
    """The layout, and what SMART can tell without waking a disk."""
    smart: dict[str, SmartReading] = {}
    if topology.mirrors or not all(disk.virtual for disk in topology.disks):
        try:
            snapshot = client.fetch_status().snapshot
        except (DiskguardError, OSError):
            smart = _read_smart(topology, config_path, say)
        else:
            smart = {disk.id: disk.smart for disk in snapshot.disks if disk.smart}
            ours = {m.device for a in snapshot.arrays for m in a.members if m.write_mostly == "diskguard"}
            topology = _with_steered(topology, ours)
    return Facts(utc_offset=time.localtime().tm_gmtoff, topology=topology, smart=smart)


def _with_steered(topology: Topology, members: set[str]) -> Topology:
    """A replay keeps the operator's write-mostly flags, and must know which ones are the daemon's."""
    arrays = tuple(
        replace(array, members=tuple(replace(m, steered=m.name in members) for m in array.members))
        for array in topology.arrays
    )
    return replace(topology, arrays=arrays)


def _read_smart(
    topology: Topology, config_path: Path | None, say: Callable[[str], None]
) -> dict[str, SmartReading]:
    if os.geteuid():
        say("SMART needs root or a running daemon, so the disks' age and health are not recorded.")
        return {}
    from diskguard.linux.drive.smart import read_smart, read_smart_if_awake

    config, smart = load_config(config_path), {}
    for disk in (disk for disk in topology.disks if not disk.virtual):
        settings = config.for_disk(disk, topology.arrays)
        if disk.rotational and settings.probe == "none":
            say(f"SMART is not recorded for {disk.name}: with probe: none, it might be asleep.")
            continue
        read = read_smart_if_awake if disk.transport == "usb" else read_smart  # a bridge may ignore -n
        try:
            smart[disk.id] = read(disk, settings, config.command_time_limit)
        except DiskguardError as error:
            say(f"SMART is not recorded for {disk.name}: {error}.")
    return smart
