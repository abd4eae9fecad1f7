"""What is valid in a config, but probably not what the operator meant."""

import os
import re
import shutil
from collections.abc import Iterator
from pathlib import Path

from msgspec.structs import asdict, replace

from diskguard.config.schema import Config, DiskSettings, names_array, names_disk
from diskguard.config.urls import with_urls_file
from diskguard.errors import InputError
from diskguard.facts.topology import Topology

KERNEL_NAME = re.compile(r"(/dev/)?sd[a-z]+")


def review(config: Config, topology: Topology) -> list[str]:
    """A warning for each doubtful setting, judged against this machine's disks and files."""
    return [
        *_sections(config, topology),
        *_unused_timeout(config),
        *_missing_files(config),
        *_notify(config, topology),
    ]


def _sections(config: Config, topology: Topology) -> Iterator[str]:
    for name in config.arrays:
        if not any(names_array(name, array) for array in topology.arrays):
            present = ", ".join(array.name for array in topology.arrays) or "none"
            yield f"arrays.{name} matches no array; this machine has {present}"
    for name in config.disks:
        disk = next((disk for disk in topology.disks if names_disk(name, disk)), None)
        if disk is None:
            present = ", ".join(f"{disk.id} ({disk.name})" for disk in topology.disks) or "none"
            yield f"disks.{name} matches no disk; this machine has {present}"
        elif disk.identified and KERNEL_NAME.fullmatch(name):
            yield f"disks.{name} may be another disk after a reboot; name it {disk.id}"
    for parent, sections in (("arrays", config.arrays), ("disks", config.disks)):
        for name, overrides in sections.items():
            if not overrides:
                yield f"{parent}.{name} is empty; indent its settings below it"


def _unused_timeout(config: Config) -> Iterator[str]:
    sections = [*config.arrays.values(), *config.disks.values()]
    is_set = config.timeout != DiskSettings().timeout or any("timeout" in each for each in sections)
    if is_set and "timeout" not in (config.policy, *(each.get("policy") for each in sections)):
        yield "timeout has no effect without policy: timeout; min_idle is the least wait of any policy"


def _missing_files(config: Config) -> Iterator[str]:
    for event, command in asdict(config.hooks).items():
        if isinstance(command, tuple) and command and not shutil.which(command[0]):
            yield f"hooks.{event} runs {command[0]!r}, which is missing or not executable"
    if config.metrics.textfile and Path(config.metrics.textfile).suffix != ".prom":
        yield "metrics.textfile does not end in .prom, so node_exporter will not read it"


def _notify(config: Config, topology: Topology) -> Iterator[str]:
    notify = config.notify
    if notify.exec and not shutil.which(notify.exec[0]):
        yield f"notify.exec runs {notify.exec[0]!r}, which is missing or not executable"
    for name in notify.exec_disks:
        disk = next((disk for disk in topology.disks if names_disk(name, disk)), None)
        if disk is None:
            yield f"notify.exec_disks has {name}, which matches no disk"
        elif disk.identified and KERNEL_NAME.fullmatch(name):
            yield f"notify.exec_disks has {name}, which may be another disk after a reboot; name it {disk.id}"
    if notify.urls_file is None:
        return
    try:
        own = with_urls_file(replace(notify, urls=(), heartbeat=None))
    except InputError as error:
        # Only root should be able to read it, so another user learns nothing from failing to.
        if not (os.geteuid() and isinstance(error.__context__, PermissionError)):
            yield f"notify.urls_file is not used: {error}"
    else:
        if not (own.urls or own.heartbeat):
            yield f"notify.urls_file is not used: {notify.urls_file} holds no URL"
