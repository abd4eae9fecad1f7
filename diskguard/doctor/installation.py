"""Whether diskguard is installed properly, and has what it needs."""

import shlex
import stat
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from diskguard.config.review import review
from diskguard.config.schema import Config
from diskguard.doctor.findings import Finding, found
from diskguard.doctor.machine import Machine
from diskguard.linux import paths
from diskguard.linux.drive.commands import PACKAGES, find_tool


def check(machine: Machine) -> Iterator[Finding]:
    """Finds missing tools and privileges, a faulty install, and a scope that covers no disk."""
    if machine.config.control and not machine.disks and any(d.has_motor for d in machine.topology.disks):
        problem = "Control is on, but the scope is mirrors, and there is no md RAID-1 mirror."
        yield found(
            "no_mirror",
            "machine",
            problem,
            "To look after the other disks, set scope: all, or run:",
            "diskguard setup",
        )
    yield from _package(paths.etc().parent)
    for tool in _needed_tools(machine):
        if not find_tool(tool):
            yield found(
                "tool_missing",
                tool,
                f"{tool} is not installed.",
                "Install it:",
                f"apt install {PACKAGES[tool]}",
            )
    if machine.daemon is None and not machine.privileged:
        yield found(
            "no_privileges",
            "machine",
            "This process lacks CAP_SYS_RAWIO or CAP_SYS_ADMIN.",
            "Run it as root, and outside any container:",
            "sudo diskguard doctor",
        )
    for warning in review(machine.config, machine.topology):
        yield found(
            "config_warning", "config", f"{warning}.", "Edit the config, then:", "systemctl reload diskguard"
        )


def secrets(config: Config, config_path: Path | None) -> Iterator[Finding]:
    """Finds notification URLs in a file that others can read."""
    notify = config.notify
    files = [config_path] if notify.urls or notify.heartbeat else []
    for path in filter(None, (*files, Path(notify.urls_file) if notify.urls_file else None)):
        with suppress(OSError):
            if path.stat().st_mode & (stat.S_IRGRP | stat.S_IROTH):
                move = "Move them to a notify.urls_file, or let" if path == config_path else "Let"
                problem = "It holds notification URLs, and other users can read it."
                fix = f"{move} only root read it:"
                yield found(
                    "secrets_readable", str(path), problem, fix, f"chmod 600 {shlex.quote(str(path))}"
                )


def _package(root: Path) -> Iterator[Finding]:
    """What stands in the way of the Debian package, if that is installed."""
    if not (root / "usr/lib/diskguard/pyvenv.cfg").exists():
        return
    command = root / "usr/local/bin/diskguard"
    if (kept := root / "etc/diskguard.yaml.dpkg-kept").exists():
        problem = f"The package is not set up yet, and your config waits in {kept}."
        yield found(
            "install_unfinished", "package", problem, "Finish installing:", "apt --fix-broken install"
        )
    elif (unit := root / "usr/local/lib/systemd/system/diskguard.service").exists():
        problem = f"{unit}, from `make install`, hides the package's service."
        fix = "Let the package replace that installation; your config and records stay:"
        yield found("install_shadowed", "package", problem, fix, "dpkg-reconfigure diskguard")
    elif command.exists() and command.resolve() != (root / "usr/bin/diskguard").resolve():
        problem = f"{command} hides the package's command."
        yield found("install_shadowed", "package", problem, "Remove it:", f"rm {command}")


def _needed_tools(machine: Machine) -> Iterator[str]:
    if not machine.topology.disks or not all(disk.virtual for disk in machine.topology.disks):
        yield "smartctl"
    if any(disk.transport in ("sata", "usb") for disk in machine.sleepers):
        yield "hdparm"
    if any(disk.transport == "sas" and machine.settings(disk).sas_spin_down for disk in machine.sleepers):
        yield "sg_start"
