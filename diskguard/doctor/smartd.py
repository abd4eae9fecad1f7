"""Whether smartd's config lets it wake or stop the disks."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from diskguard.config.loader import read_settings_file
from diskguard.config.schema import NotifySettings, names_disk
from diskguard.config.smartd_lines import SCAN, Entry, entries
from diskguard.doctor.findings import Finding, Unchecked, found
from diskguard.doctor.machine import Machine, is_enabled
from diskguard.errors import InputError
from diskguard.facts.topology import Disk
from diskguard.linux.paths import dev, etc

SMARTD_UNITS = ("smartmontools.service", "smartd.service")
_DEBIAN_RUNNER = "/usr/share/smartmontools/smartd-runner"
# What DEVICESCAN finds with each -d. It scans for SATA and USB disks under scsi too.
_SCANNED = {"nvme": ("nvme",), "ata": ("sata",), "sat": ("sata", "usb")}


def check(machine: Machine) -> Iterator[Finding | Unchecked]:
    """Finds smartd settings that wake or stop disks.

    A standby timer counts even while smartd is stopped, unless it is known not to start again.
    """
    for warning in script_warnings(machine.config.notify):
        yield found(
            "config_warning",
            "config",
            f"{warning}.",
            "See what it would change:",
            "diskguard setup --dry-run",
        )
    runs = machine.runs("smartd")
    may_start = any(map(is_enabled, SMARTD_UNITS)) or not (etc() / "systemd/system").exists()
    if not machine.sleepers or not (runs or may_start):
        return
    for pid, arguments in (runs or {0: []}).items():
        path, reload = smartd_config_file(arguments), [f"kill -HUP {pid}"] * bool(pid)
        if not path.exists():
            if pid:
                problem = "smartd has no config, so it polls every disk in any state."
                create = f"echo 'DEVICESCAN -a -n standby,q' > {path}"
                yield found("smartd_wakes", "smartd", problem, "Give it one:", create, *reload)
            continue
        try:
            listed = list(covered(list(entries(read_settings_file(path))), machine.sleepers))
        except InputError as error:
            yield Unchecked("smartd", str(error))
            continue
        for entry, disks in listed:
            where = f"Line {entry.line} of {path} covers {', '.join(disk.name for disk in disks)}"
            yield from _judge(entry, where, reload)


def smartd_config_file(arguments: list[str]) -> Path:
    """The config file of a smartd with these arguments."""
    if given := re.search(r"(?:^| )(?:-c ?|--configfile[= ])(/[\w./-]+)", " ".join(arguments)):
        return Path(given[1])
    fedora = etc() / "smartmontools" / "smartd.conf"
    return fedora if fedora.exists() else etc() / "smartd.conf"


def plain_mailers() -> tuple[str, ...]:
    """The -M exec scripts that only send the mail: Debian's runner, unless it has been given more."""
    own_scripts = {script.name for script in etc().glob("smartmontools/run.d/*")} - {"10mail"}
    return () if own_scripts else (_DEBIAN_RUNNER,)


def is_smartds_script(notify: NotifySettings) -> bool:
    """True if notify.exec is also a -M exec of smartd.conf, whether or not smartd still runs."""
    if notify.exec and notify.exec[0] not in plain_mailers():
        with suppress(InputError):
            listed = entries(read_settings_file(smartd_config_file([])))
            return any(notify.exec[0] in entry.values("exec") for entry in listed)
    return False


def script_warnings(notify: NotifySettings) -> Iterator[str]:
    """A warning if a script that was written for smartd gets more than smartd would have sent it."""
    if not notify.exec_only and is_smartds_script(notify):
        yield (
            f"notify.exec runs smartd's {notify.exec[0]} for every warning, even a rebuild. If it does more "
            "than send a message, set notify.exec_only, as `sudo diskguard setup` offers to; "
            "if not, take it out of smartd.conf"
        )


def covered(listed: list[Entry], disks: list[Disk]) -> Iterator[tuple[Entry, list[Disk]]]:
    """Each line that has smartd poll some of the disks. DEVICESCAN takes the rest, and ends the file."""
    for entry in listed:
        if entry.device == SCAN:
            kinds = [_SCANNED.get(kind.partition(",")[0], ("sata", "usb", "sas")) for kind in entry.types]
            own = [disk for disk in disks if not kinds or any(disk.transport in kind for kind in kinds)]
        else:
            own = [
                disk
                for disk in disks
                if is_named(entry.block_device, disk) and not entry.is_behind_a_controller
            ]
        disks = [disk for disk in disks if disk not in own]
        if own and "ignore" not in entry.values("-d"):
            yield entry, own
        if entry.device == SCAN:
            return


def is_named(name: str, disk: Disk) -> bool:
    """True if a name in another tool's config leads to this disk, or to a partition of it."""
    device = (dev() / name.removeprefix("/dev/")).resolve().name
    return names_disk(name, disk) or device in (disk.name, *disk.partitions)


def _judge(entry: Entry, where: str, reload: list[str]) -> Iterator[Finding]:
    guard = ["", *entry.values("-n")][-1]
    if reload and not re.fullmatch(r"(standby|idle)(,q)?", guard):
        problem = f"{where} and has {f'-n {guard}' if guard else 'no -n standby'}."
        fix = (
            "`diskguard setup` can take over from smartd. Or give that line -n standby,q with no count, then:"
        )
        yield found("smartd_wakes", "smartd", problem, fix, *reload)
    if any(re.match(r"standby,0*[1-9]", value) for value in entry.values("-e")):
        fix = "Remove -e standby from that line, and clear the timer:"
        yield found(
            "firmware_timer", "smartd", f"{where} and sets a standby timer.", fix, "hdparm -S 0 /dev/DISK"
        )
