"""Keeps the modules and names of earlier releases importable."""

import sys
from collections.abc import Callable
from functools import partial, wraps
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Each old module, and where it went. "old=new" after that is a name that changed or went elsewhere.
ALIASES = {
    "cli.buffer": "cli.what_if.buffer",
    "cli.compare_table": "cli.text.replay",
    "cli.config": "cli.service.config",
    "cli.demo": "cli.what_if.demo",
    "cli.demo_server": "cli.what_if.demo_server",
    "cli.doctor": "cli.everyday.doctor",
    "cli.history_options": "cli.what_if.history_options",
    "cli.latent_table": "cli.text.latent",
    "cli.layout": "cli.text.layout",
    "cli.rearm": "cli.maintenance.rearm",
    "cli.record": "cli.what_if.record",
    "cli.record_blocks": "cli.what_if.record_blocks",
    "cli.record_facts": "cli.what_if.record_facts",
    "cli.replay": "cli.what_if.replay",
    "cli.replay_text": "cli.text.replay",
    "cli.replaying": "cli.what_if.replaying",
    "cli.restore": "cli.service.restore",
    "cli.risk": "cli.what_if.risk",
    "cli.risk_report": "cli.text.risk assess=models.assessment.assess "
    "Assumptions=models.assessment.Assumptions",
    "cli.run": "cli.service.run",
    "cli.scrub": "cli.maintenance.scrub",
    "cli.scrub_inspect": "cli.maintenance.scrub_inspect",
    "cli.scrub_inspect_text": "cli.text.inspection",
    "cli.scrub_plan": "cli.maintenance.scrub_plan",
    "cli.scrub_plan_sources": "cli.maintenance.scrub_plan_sources",
    "cli.scrub_status": "cli.maintenance.scrub_status",
    "cli.status": "cli.everyday.status",
    "cli.status_text": "cli.text.status",
    "cli.wakeups": "cli.everyday.wakeups",
    "cli.wakeups_text": "cli.text.wakeups",
    "config.writing": "config.sections",
    "daemon.exporter": "outputs.server",
    "daemon.hooks": "outputs.hooks",
    "daemon.loan": "cli.maintenance.loan",
    "daemon.logs": "daemon.held_log",
    "daemon.problems": "daemon.problems HeldLog=daemon.held_log.HeldLog "
    "LOG_FOLDER=daemon.held_log.LOG_FOLDER",
    "daemon.metric_table": "outputs.metric_table",
    "daemon.metrics": "outputs.metrics",
    "daemon.quiet": "daemon.own_files Quiet=OwnFiles",
    "daemon.risk": "outputs.risk",
    "daemon.status": "outputs.status",
    "daemon.usage": "daemon.wake_report",
    "facts.hours": "units",
    "facts.power": "facts.activity",
    "linux.check": "linux.changes.check",
    "linux.commands": "linux.drive.commands",
    "linux.disk_jobs": "linux.drive.jobs",
    "linux.doctor": "doctor",
    "linux.doctor.arrays": "doctor.arrays",
    "linux.doctor.disks": "doctor.disks",
    "linux.doctor.examination": "doctor",
    "linux.doctor.filesystems": "doctor.filesystems",
    "linux.doctor.findings": "doctor.findings",
    "linux.doctor.firmware": "doctor.firmware",
    "linux.doctor.installation": "doctor.installation",
    "linux.doctor.machine": "doctor.machine",
    "linux.doctor.rivals": "doctor.rivals",
    "linux.doctor.smartd": "doctor.smartd",
    "linux.flags": "linux.changes.flags",
    "linux.journal": "linux.changes.journal",
    "linux.kernel_log": "linux.sampler",
    "linux.md": "linux.volumes.md",
    "linux.md_jobs": "linux.changes.jobs",
    "linux.mount_table": "linux.mounts",
    "linux.notify": "linux.process",
    "linux.own_commands": "linux.sampler",
    "linux.power": "linux.drive.power",
    "linux.smart": "linux.drive.smart",
    "linux.smart_report": "linux.drive.smart_report",
    "linux.smartctl": "linux.drive.smartctl",
    "linux.tracing.open_files": "linux.tracing.stacks",
    "linux.tracing.sightings": "linux.tracing.blame",
    "linux.undo": "linux.changes.undo",
    "models.checkpoints": "models.checking",
    "policy.budget": "policy.disk.budget",
    "policy.capst": "policy.mirror.zone",
    "policy.controller": "policy.controller WAKE_ERROR_WINDOW=policy.disk.power.WAKE_ERROR_WINDOW "
    "STEERING_RETRY=policy.mirror.roles.STEERING_RETRY",
    "policy.disk": "policy.disk DiskState=policy.disk.state.DiskState Role=policy.disk.state.Role "
    "NEVER=policy.disk.power.NEVER FIRST_BACKOFF=policy.disk.power.FIRST_BACKOFF",
    "policy.events": "policy.actions",
    "policy.gaps": "policy.disk.forecast",
    "policy.group": "policy.group Mirror=policy.arrays.ArrayState Flag=policy.mirror.roles.Flag "
    "SETTLE=policy.arrays.SETTLE",
    "policy.host": "policy.actions",
    "policy.idle": "policy.disk.pricing",
    "policy.outcomes": "policy.outcomes WAKE_RETRY=policy.disk.power.WAKE_RETRY "
    "SMART_RETRY=policy.disk.health.SMART_RETRY",
    "policy.raree": "policy.mirror.zone",
    "policy.reasons": "facts.reasons",
    "policy.roles": "policy.mirror.roles",
    "policy.scrub": "policy.maintenance.scrub",
    "policy.scrub.agenda": "policy.maintenance.scrub.agenda",
    "policy.scrub.coverage": "policy.maintenance.scrub.coverage",
    "policy.scrub.dead_ends": "policy.maintenance.scrub.detours add=add_dead_end "
    "clear=clear_dead_ends around=around_dead_ends RETRY=DEAD_END_RETRY "
    "MOST=MAX_DEAD_ENDS ABORTS=DEAD_END_ABORTS",
    "policy.scrub.findings": "policy.maintenance.scrub.findings",
    "policy.scrub.gauges": "policy.maintenance.scrub.measurements Gauges=Measurements",
    "policy.scrub.ledger": "policy.maintenance.scrub.ledger",
    "policy.scrub.lulls": "policy.maintenance.scrub.lulls",
    "policy.scrub.pacing": "policy.maintenance.scrub.pacing",
    "policy.scrub.reasons": "facts.reasons REASONS=SCRUB_REASONS",
    "policy.scrub.record": "policy.maintenance.scrub.record",
    "policy.scrub.revisits": "policy.maintenance.scrub.detours schedule=schedule_revisit "
    "cover=widen_revisit is_due=is_revisit_due advance=advance_revisits "
    "WAITS=REVISIT_WAITS REACH=REVISIT_REACH MAX_SHARE=MAX_REVISITED_SHARE",
    "policy.scrub.scrubber": "policy.maintenance.scrub.scrubber",
    "policy.scrub.situation": "policy.maintenance.scrub.conditions Situation=Conditions",
    "policy.scrub.summary": "policy.maintenance.scrub.summary",
    "policy.scrubbing": "policy.maintenance.checks RETRY_AFTER_LOSS=policy.arrays.RETRY_AFTER_LOSS",
    "policy.steering": "policy.mirror.steering",
    "policy.tracking": "policy.tracking AWAKE_FOR_A_PURPOSE=policy.disk.power.AWAKE_FOR_A_PURPOSE",
    "policy.windows": "policy.disk.utilization",
    "replay.buffer.landlord": "replay.buffer.caches",
    "replay.buffer.maid": "replay.buffer.caches",
    "replay.buffer.pdc": "replay.buffer.popularity",
    "replay.buffer.ureed": "replay.buffer.popularity",
    "replay.latent.mdcheck": "replay.latent.trial",
    "replay.readers.banner": "replay.readers.clock",
    "replay.recorded_facts": "replay.recording",
    "replay.recorder": "replay.recording",
    "simulation.check": "simulation.machine",
    "simulation.host": "simulation.machine",
}


class AliasFinder:
    """An import hook. A module that only moved is the very same object under both names."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        moved = name.startswith("diskguard.") and name.removeprefix("diskguard.") in ALIASES
        return ModuleSpec(name, self) if moved and _entry(name)[0] != name else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, old: ModuleType) -> None:
        home, changed = _entry(old.__name__)
        new = import_module(home)
        if changed:
            vars(old).update({k: v for k, v in vars(new).items() if k[:2] != "__" and k not in changed})
            vars(old)["__getattr__"] = departed_names(old.__name__)
        elif hasattr(new, "__path__"):
            # A package keeps its old name, so that `from old import module` looks that module up here too.
            vars(old).update({k: v for k, v in vars(new).items() if k[:2] != "__"}, __path__=[])
        else:
            sys.modules[old.__name__] = new


def departed_names(module: str) -> Callable[[str], object]:
    """The `__getattr__` of a module that has lost names to others."""
    return partial(_find, module)


def formerly(**new_names: str) -> Callable[[_Function], _Function]:
    """Lets a function still take renamed arguments by their old keywords, as in formerly(old="new")."""

    def decorate(function: _Function) -> _Function:
        @wraps(function)
        def translating(*args: object, **keywords: object) -> object:
            return function(*args, **{new_names.get(name, name): value for name, value in keywords.items()})

        vars(translating)["old_names"] = {new: old for old, new in new_names.items()}
        return cast(_Function, translating)

    return decorate


def _entry(module: str) -> tuple[str, dict[str, str]]:
    home, *changes = ALIASES[module.removeprefix("diskguard.")].split()
    return f"diskguard.{home}", dict(change.split("=") for change in changes)


def _find(module: str, name: str) -> object:
    home, changed = _entry(module)
    if name not in changed:
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    place, _, new_name = changed[name].rpartition(".")
    return getattr(import_module(f"diskguard.{place}" if place else home), new_name)
