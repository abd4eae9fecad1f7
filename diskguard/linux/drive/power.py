"""Asks for and changes a disk's power state. Every call blocks, and opens the disk read-only."""

import random
import re
from contextlib import suppress

from diskguard.config.schema import DiskSettings
from diskguard.facts.activity import SECTOR, Power
from diskguard.facts.topology import Disk
from diskguard.linux import paths, sysfs
from diskguard.linux.drive import commands, smartctl
from diskguard.linux.drive.commands import CommandFailed, Output

WAKING_READ = 4096  # bytes
# hdparm prints "unknown" for the extended states, both the idle ones and STANDBY_Y.
_HDPARM_STATES = {"standby": Power.STANDBY, "active/idle": Power.SPINNING, "idle": Power.SPINNING}
# "Recovered error, ATA registers follow" is success, but hdparm dumps it as bad unless in descriptor format.
_DONE_IN_FIXED_FORMAT = re.compile(r"sb\[\]: +[7f]0 \w\w 01(?: \w\w){9} 00 1d")


def probe(disk: Disk, settings: DiskSettings, time_limit: float) -> Power:
    """Asks whether a disk spins, without waking it. Unknown if it cannot or may not be asked."""
    if smartctl.runtime_suspended(disk):
        return Power.STANDBY
    if settings.probe == "none" or disk.transport == "nvme":
        return Power.UNKNOWN
    if settings.probe == "hdparm" and disk.transport != "sas":
        state = _ask_hdparm(disk, time_limit)
        if state is not None:
            return state
    try:
        mode = smartctl.power_mode(smartctl.call(disk, settings, [], time_limit))
        may_be_stopped = mode.startswith("ACTIVE") and smartctl.is_scsi(disk, settings)
        if may_be_stopped and smartctl.is_stopped(disk, settings, time_limit):
            return Power.STANDBY
    except smartctl.Unsupported:
        return Power.UNKNOWN
    if mode.startswith("STANDBY"):
        return Power.STANDBY
    # "SLEEP" is what smartctl calls a power check that failed.
    spinning = mode.startswith(("ACTIVE", "IDLE")) and mode != "ACTIVE_NV_DOWN"
    return Power.SPINNING if spinning else Power.UNKNOWN


def spin_down(disk: Disk, settings: DiskSettings, time_limit: float) -> None:
    """Puts a disk in standby, which it leaves by itself for the next request. Raises CommandFailed."""
    if smartctl.runtime_suspended(disk):
        return
    # Power condition 3 is standby, which a SAS disk leaves by itself. A stopped one would fail I/O.
    command = ["sg_start", "--readonly", "--pc=3"] if disk.transport == "sas" else ["hdparm", "-y"]
    output = commands.run([*command, str(paths.dev() / disk.name)], disk, time_limit)
    if not output.status and (not _rejected(output) or _DONE_IN_FIXED_FORMAT.search(output.stderr)):
        return
    with suppress(CommandFailed):  # some bridges complain, yet obey
        if probe(disk, settings, time_limit) is Power.STANDBY:
            return
    complaint = re.sub(r",? sb\[\]:.*", "", output.complaint)  # without the hex dump
    raise CommandFailed(f"{command[0]} could not stop {disk.name}: {complaint}")


def spin_up(disk: Disk, time_limit: float) -> None:
    """Reads one block past the page cache, from a random place so that the drive's cache lacks it too."""
    sectors = sysfs.read_number(sysfs.block(disk.name) / "size")
    block = random.randrange(max(1, sectors * SECTOR // WAKING_READ))
    read = [f"if={paths.dev() / disk.name}", "iflag=direct", f"bs={WAKING_READ}", f"skip={block}", "count=1"]
    output = commands.run(["dd", *read, "status=none"], disk, time_limit)
    if output.status:
        raise CommandFailed(f"cannot wake {disk.name}: {output.complaint}")


def _ask_hdparm(disk: Disk, time_limit: float) -> Power | None:
    """The power state by hdparm.

    None if it could not read the answer. smartctl can, where that came in fixed-format sense.
    """
    output = commands.run(["hdparm", "-C", str(paths.dev() / disk.name)], disk, time_limit)
    state = re.search(r"drive state is:\s+(\S+)", output.stdout)
    if state is None:
        raise CommandFailed(f"hdparm cannot ask {disk.name}: {output.complaint}")
    return None if _rejected(output) else _HDPARM_STATES.get(state[1], Power.UNKNOWN)


def _rejected(output: Output) -> bool:
    """When the command never reached the drive, hdparm still exits 0, and -C prints "standby"."""
    return "sense data" in output.stderr or "failed" in output.stderr
