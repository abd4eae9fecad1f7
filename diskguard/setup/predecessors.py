"""The tools that diskguard may replace: their settings, their duties, and whether its config covers those."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from diskguard.config import hd_idle
from diskguard.config.hd_idle import Imported
from diskguard.config.loader import read_settings_file
from diskguard.config.schema import Overrides
from diskguard.doctor import rivals
from diskguard.doctor.machine import Machine, is_enabled
from diskguard.doctor.smartd import SMARTD_UNITS
from diskguard.errors import InputError
from diskguard.facts.topology import Disk, Topology
from diskguard.linux import paths
from diskguard.outputs.notify.outbox import reaches_someone
from diskguard.policy.scope import takes_every_disk, teams
from diskguard.setup import smartd
from diskguard.setup.changes import FileChange, unit_state
from diskguard.setup.proof import Duties

NO_CHANNEL = "diskguard's warnings would go nowhere"


class Tool(NamedTuple):
    """One that is at work here, and how to turn it off."""

    name: str
    units: tuple[str, ...] = ()
    files: tuple[FileChange, ...] = ()
    kept_because: str | None = None
    duties: Duties = Duties()


def _smartd_runs(machine: Machine) -> bool:
    return "smartd" in machine.processes or any(map(is_enabled, SMARTD_UNITS))


def imports(machine: Machine) -> Iterator[tuple[str, Imported]]:
    """The settings of each tool that is at work. A file that cannot be read gives only a note."""
    readers = (
        ("hd-idle", "hd-idle" in machine.processes, _import_hd_idle),
        ("smartd", _smartd_runs(machine), smartd.imported),
    )
    for name, runs, read in readers:
        if not runs:
            continue
        try:
            settings, notes = read(machine)
        except InputError as error:
            settings, notes = {}, [f"Nothing is imported: {error}."]
        _use_lasting_names(settings, machine.topology)
        yield name, Imported(settings, [note for note in notes if not note.startswith("Names like")])


def _import_hd_idle(machine: Machine) -> Imported:
    path = paths.etc() / "default/hd-idle"
    return hd_idle.import_hd_idle(read_settings_file(path), str(path))


def _use_lasting_names(settings: Overrides, topology: Topology) -> None:
    if "disks" in settings:
        settings["disks"] = {smartd.lasting_name(n, topology): each for n, each in settings["disks"].items()}


def at_work(machine: Machine) -> Iterator[Tool]:
    """Each old tool, and why it must stay if `machine`, with the config as it will be, shows that already."""
    silent = None if reaches_someone(machine.config.notify) else NO_CHANNEL
    for tool in _at_work(machine):
        yield tool._replace(kept_because=tool.kept_because or silent)


def _at_work(machine: Machine) -> Iterator[Tool]:
    if "hd-idle" in machine.processes:
        stopped = rivals.stopped_by_hd_idle(machine, (d for d in machine.topology.disks if d.has_motor))
        left = ", ".join(disk.name for disk in stopped if not _can_stop(machine, disk))
        cause = f"diskguard would not stop {left}. Give it `-a DISK -i 0` for the others" if left else None
        yield _service("hd-idle", ("hd-idle.service",), cause, Duties(stops=tuple(stopped)))
    if _smartd_runs(machine):
        yield _service("smartd", SMARTD_UNITS, *smartd.job(machine))
    jobs, timers = list(rivals.scrub_cron_jobs()), tuple(rivals.scrub_timers())
    arrays = tuple(array for array in machine.topology.arrays if array.is_redundant)
    if (jobs or timers) and arrays:
        left = ", ".join(rivals.left_to_others(machine))
        cause = f"diskguard would not scrub {left}" if left else None
        switches = dict.fromkeys(job.switch for job in jobs if job.switch)
        if timers or switches:
            files = tuple(_switched(*switch) for switch in switches)
            yield Tool("mdcheck", timers, files, cause, Duties(scrubs=arrays))
        for job in jobs:
            if not job.switch:
                yield Tool(
                    f"line {job.line} of {job.file}", kept_because="setup does not edit your own cron jobs"
                )


def _service(name: str, units: tuple[str, ...], cause: str | None, duties: Duties) -> Tool:
    """Its units' names are aliases of each other, so the first that is in use will do."""
    unit = next((each for each in units if (was := unit_state(each)).active or was.enabled), None)
    if unit is None:
        return Tool(name, kept_because=cause or "systemd did not start it, so stop it where you start it")
    return Tool(name, (unit,), kept_because=cause, duties=duties)


def _switched(path: Path, line: str) -> FileChange:
    text = read_settings_file(path)
    return FileChange(path, text, re.sub(rf"(?m)^[ \t]*{line.partition('=')[0]}=.*", line, text))


def _can_stop(machine: Machine, disk: Disk) -> bool:
    settings, scope = machine.settings(disk), machine.config.scope
    team = next(team for team in teams(machine.topology, scope) if disk.id in team.disks)
    if takes_every_disk(scope):
        understood = not any(volume.unsupported for volume in team.volumes)
    else:
        understood = all(array.is_mirror for array in team.arrays)
    understood = understood and not any(array.unsupported for array in team.arrays)
    reachable = disk.transport in ("sata", "usb") or (disk.transport == "sas" and settings.sas_spin_down)
    wanted = settings.spin_down and settings.cycles_per_day > 0
    return team.controlled and understood and reachable and wanted and disk.identified
