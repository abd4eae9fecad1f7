"""What smartd does on this machine, and whether diskguard's config would do it all."""

import re

from diskguard.config.hd_idle import Imported
from diskguard.config.loader import read_settings_file
from diskguard.config.smartd import Smartd, read_smartd
from diskguard.config.smartd_lines import SCAN, Entry
from diskguard.config.smartd_schedule import import_schedule
from diskguard.doctor.machine import Machine
from diskguard.doctor.smartd import covered, is_named, plain_mailers, smartd_config_file
from diskguard.errors import InputError
from diskguard.facts.topology import Disk, Topology
from diskguard.linux import paths, sysfs
from diskguard.setup.proof import Duties

_SCANNED_DRIVERS = {"megaraid_sas", "sssraid"}


def read(machine: Machine) -> Smartd:
    """The config of the smartd that runs here. Raises InputError."""
    path = smartd_config_file(machine.arguments("smartd"))
    return read_smartd(read_settings_file(path), str(path), plain_mailers())


def lasting_name(name: str, topology: Topology) -> str:
    """The id of the disk that another tool's config names, or else that name."""
    return next((disk.id for disk in topology.disks if disk.identified and is_named(name, disk)), name)


def imported(machine: Machine) -> Imported:
    """Its settings, with DEVICESCAN's -W kept from the disks that its -d passes over. Raises InputError."""
    config = read(machine)
    settings, lines = config.imported.settings, config.lines
    if "warn_temperature" in settings:
        reached = [disk for _, disks in covered(lines, list(machine.topology.disks)) for disk in disks]
        for disk in machine.topology.disks:
            if disk not in reached and not any(is_named(entry.block_device, disk) for entry in lines):
                settings.setdefault("disks", {})[disk.name] = {"warn_temperature": None}
    return config.imported


def job(machine: Machine) -> tuple[str | None, Duties]:
    """Why smartd must stay under `machine`'s config, if it must, and what the daemon has to show."""
    try:
        config = read(machine)
    except InputError:
        return "its config cannot be read, so what it does is not known", Duties()
    reads, short, long = list[Disk](), list[Disk](), list[Disk]()
    for entry, disks in covered(config.lines, list(machine.topology.disks)):
        if entry.device == SCAN:
            disks = [disk for disk in disks if _scan_may_read(machine, disk)]
        reads += disks
        for pattern in entry.values("-s")[-1:]:
            schedule = import_schedule(pattern).settings
            short += disks if schedule["short"] else []
            long += disks if schedule.get("long") != 0 else []
    duties = Duties(reads=tuple(reads), short_tests=tuple(short), long_tests=tuple(long))
    return _unseen_disks(machine, config) or _other_work(machine, config, duties), duties


def _scan_may_read(machine: Machine, disk: Disk) -> bool:
    """True if smartd's scan could be reading this disk.

    `has_smart: false` is the operator's word that there is nothing to read.
    """
    return not disk.virtual and disk.transport != "other" and machine.settings(disk).has_smart


def _unseen_disks(machine: Machine, config: Smartd) -> str | None:
    behind = [f"{disk.device} -d {disk.slot.smart_type}" for disk in config.behind_controllers]
    if behind or any(map(_scans_a_controller, config.lines)):
        which = f" ({', '.join(behind)})" if behind else ""
        return f"it watches disks behind a RAID controller{which}, which diskguard cannot see"
    if left := [entry.device for entry in config.lines if _names_an_unseen_disk(entry, machine)]:
        return f"it watches {', '.join(left)}, which diskguard does not see under that name"
    return None


def _scans_a_controller(entry: Entry) -> bool:
    """True if this entry also covers disks behind a RAID controller.

    Unless it is kept to ATA or NVMe, DEVICESCAN also finds the disks behind these.
    """
    drivers = map(sysfs.read, paths.sys().glob("class/scsi_host/*/proc_name"))
    scans_scsi = not entry.types or any(kind.startswith(("scsi", "sat")) for kind in entry.types)
    return entry.device == SCAN and scans_scsi and not _SCANNED_DRIVERS.isdisjoint(drivers)


def _names_an_unseen_disk(entry: Entry, machine: Machine) -> bool:
    """True if the entry names a device that is none of diskguard's disks.

    Such as /dev/sg3, by which some RAID controllers show their disks.
    """
    device = paths.dev() / entry.device.removeprefix("/dev/")
    if entry.device == SCAN or "ignore" in entry.values("-d") or not device.exists():
        return False
    return not any(is_named(entry.block_device, disk) for disk in machine.topology.disks)


def _other_work(machine: Machine, config: Smartd, duties: Duties) -> str | None:
    undone = list(config.undone)
    old, new = config.imported.settings.get("notify", {}), machine.config.notify
    if (script := old.get("exec")) and new.exec[:1] != script:
        undone.append(f"runs {script[0]}, which is not notify.exec")
    elif script and new.exec_only and (left := sorted(set(old["exec_only"]) - set(new.exec_only))):
        undone.append(f"runs {script[0]} for {', '.join(left)}, which notify.exec_only leaves out")
    if any(re.match(r"-w|--warnexec", word) for word in machine.arguments("smartd")):
        undone.append("sends its warnings through a script of your own (--warnexec)")
    tested = dict.fromkeys((*duties.short_tests, *duties.long_tests))
    if left := [disk.name for disk in tested if disk not in machine.disks]:
        undone.append(f"tests {', '.join(left)}, which diskguard would do only with scope: all")
    return f"it {'; it '.join(undone)}" if undone else None
