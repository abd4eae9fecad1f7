"""Shows the judge's concerns as findings, so that doctor and status agree."""

import re
import time
from collections.abc import Iterable, Iterator, Mapping
from random import Random

from msgspec.structs import replace

from diskguard.doctor.findings import Finding
from diskguard.doctor.machine import Machine
from diskguard.facts.catalogue import entry_for
from diskguard.facts.smart import SmartReading
from diskguard.models.failure import load_table
from diskguard.outputs.status import DaemonStatus
from diskguard.policy.actions import Observation
from diskguard.policy.controller import Controller
from diskguard.policy.describe import describe
from diskguard.policy.judge import judge
from diskguard.policy.judge.concern import Concern
from diskguard.policy.judge.service import Circumstances
from diskguard.policy.memory import Memory


def check(machine: Machine, status: DaemonStatus | None) -> Iterator[Finding]:
    """What the daemon warns of. Without its status, what the judge makes of the arrays and volumes."""
    if status:
        return _findings(status.concerns())
    snapshot = replace(describe(_fresh_controller(machine)), disks=tuple((machine.daemon or {}).values()))
    return _findings(judge(snapshot, Circumstances(dry_run=True)))


def of_readings(machine: Machine, readings: Mapping[str, SmartReading | str]) -> Iterator[Finding]:
    """What the judge makes of doctor's own SMART readings, or the errors that came instead, by disk id."""
    controller = _fresh_controller(machine)
    for disk_id, reading in readings.items():
        health = controller.disks[disk_id].health
        if isinstance(reading, str):
            health.refused(reading, 0.0)
        else:
            health.read(reading, 0.0)
    controller.reconfigure(controller.config, controller.table)
    return _findings(each for each in controller.concerns() if each.id in readings)


def finding_code(code: str, is_failing_disk: bool = False) -> str:
    """doctor's code for one of the catalogue's."""
    return entry_for(code).finding or ("disk_failing" if is_failing_disk else code)


def _fresh_controller(machine: Machine) -> Controller:
    """One that knows only the topology. Nothing carries out what it asks for."""
    controller = Controller(machine.config, load_table(None), Memory(), Random(0))
    controller.step(Observation(time.time(), 0.0, {}, machine.topology))
    return controller


def _findings(concerns: Iterable[Concern]) -> Iterator[Finding]:
    """What several disks have in common is one finding."""
    alike: dict[tuple[str, ...], list[Concern]] = {}
    for each in concerns:
        if not each.accepted:
            alike.setdefault((each.code, each.urgency, each.text, each.advice), []).append(each)
    for first, *others in alike.values():
        critical = first.urgency == "critical"
        names = (each.device or each.id.partition(" ")[0] or "daemon" for each in (first, *others))
        text = first.text.removesuffix(".")
        yield Finding(
            code=finding_code(first.code, critical and first.kind == "disk" and first.code != "missing"),
            severity="error" if critical else "warning",
            subject=", ".join(dict.fromkeys(names)),
            problem=f"{text if text.startswith(('md', 'diskguard')) else text[:1].upper() + text[1:]}.",
            consequence=entry_for(first.code).meaning,
            fix=first.advice,
            commands=tuple(re.findall(r"`sudo ([^`]+)`", first.advice)),
        )
