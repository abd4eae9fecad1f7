"""Calls smartctl in the one way that does not wake a disk."""

import re

from diskguard.config.schema import DiskSettings
from diskguard.facts.topology import Disk
from diskguard.linux import paths, sysfs
from diskguard.linux.drive import commands
from diskguard.linux.drive.commands import CommandFailed, Output

# All namespaces: many NVMe drives refuse to give their self-test log for a single one.
_DEVICE_TYPES = {"sata": "sat", "usb": "sat", "sas": "scsi", "nvme": "nvme,0xffffffff"}
NOT_READY = "device is NOT READY"
# Fixed-format sense data with 04/02, "initializing command required", in smartctl's hex dump.
_STOPPED_SENSE = re.compile(r"^ *0+ +[7f]0(?: +\w\w){11} +04 +02\b", re.MULTILINE)
_POWER_MODE = re.compile(r"^Device is in (.+) mode", re.MULTILINE)
# A usage error has a long arrow. A short one is a warning about the model, within a normal report.
_CANNOT_ASK = re.compile(r"^(?:.*open device.* failed: .*|.*Unknown device type.*|={4,}> .*)$", re.MULTILINE)


class Unsupported(CommandFailed):
    """SMART cannot be had: it is switched off, or what the disk is attached to does not pass it on."""


class NoSmart(Unsupported):
    """The device has no SMART by nature, as with a virtual disk. That is no fault."""


def runtime_suspended(disk: Disk) -> bool:
    """True if the kernel has powered the disk down, so that even a power check would bring it back."""
    return sysfs.read(sysfs.block(disk.name) / "device/power/runtime_status") in ("suspended", "suspending")


def device_type(disk: Disk, settings: DiskSettings) -> str:
    """The -d type for smartctl.

    Never left to smartctl, whose detection sends commands before the power check.
    """
    if known := settings.smart_type or _DEVICE_TYPES.get(disk.transport):
        return known
    if disk.name.startswith("sd"):
        return "scsi"
    raise NoSmart(f"{disk.name} is not a SATA, SAS, USB or NVMe disk, so it has no SMART")


def call(
    disk: Disk, settings: DiskSettings, options: list[str], time_limit: float, may_wake: bool = False
) -> Output:
    """Runs smartctl with its standby guard, unless the disk may be woken or has `probe: none`."""
    # Without the third value of -n, which needs smartctl 7.3, a dock that has no power check is still read.
    guard = [] if may_wake or settings.probe == "none" else ["-n", "standby,3"]
    command = ["smartctl", "-d", device_type(disk, settings), *guard, *options, str(paths.dev() / disk.name)]
    output = commands.run(command, disk, time_limit)
    if refusal := _CANNOT_ASK.search(output.stdout):
        raise CommandFailed(f"smartctl cannot ask {disk.name}: {refusal[0].strip('=> ')}")
    return output


def is_scsi(disk: Disk, settings: DiskSettings) -> bool:
    """Whether smartctl speaks SCSI to it, as to a SAS disk."""
    return device_type(disk, settings).startswith("scsi")


def restarts_when_asked(disk: Disk) -> bool:
    """Whether the kernel starts a stopped SCSI disk as soon as any command finds it not ready."""
    flags = (sysfs.block(disk.name) / "device/scsi_disk").glob("*/allow_restart")
    return any(sysfs.read(flag) == "1" for flag in flags)


def is_stopped(disk: Disk, settings: DiskSettings, time_limit: float) -> bool:
    """Whether a SCSI disk was stopped outright, as by hd-idle. smartctl's power check calls that ACTIVE."""
    if restarts_when_asked(disk):
        # The power check's own answer has the state, and no command fails for it.
        return bool(_STOPPED_SENSE.search(call(disk, settings, ["-r", "ioctl,2"], time_limit).stdout))
    return NOT_READY in call(disk, settings, ["-i"], time_limit).stdout


def power_mode(output: Output) -> str:
    """smartctl's name for the state, if it stopped at the power check, or else nothing."""
    match = _POWER_MODE.search(output.stdout)
    return match[1] if match else ""
