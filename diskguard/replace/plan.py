"""Puts the advice together. `replace --json` prints these records."""

from collections.abc import Iterator

from msgspec import Struct

from diskguard.config.schema import Config
from diskguard.errors import InputError
from diskguard.facts.health import Verdict
from diskguard.facts.topology import Disk
from diskguard.replace import array_steps, no_free_bay, safety, script, system_steps, vetting
from diskguard.replace.actions import Handover, Task, part_path, words
from diskguard.replace.layout import Use
from diskguard.replace.locate import Whereabouts, whereabouts
from diskguard.replace.safety import Note
from diskguard.replace.system import System, array_path, by_id, sector_size
from diskguard.replace.vacancy import ABSENT, Vacancy, find_vacancy, not_understood

_INTERFACES = {"sata": "SATA", "sas": "SAS", "usb": "USB", "nvme": "NVMe"}
_NEW = "/dev/disk/by-id/NEW"


class Purchase(Struct, frozen=True):
    """What the new disk must be."""

    least_bytes: int
    interface: str
    sector_size: int  # logical, in bytes
    rotational: bool


class Step(Struct, frozen=True):
    """One step. It has no commands if it is done with the hands."""

    title: str
    commands: tuple[str, ...]
    done: bool


class Plan(Struct, kw_only=True):
    """All that `replace` says."""

    old: Whereabouts
    new: Whereabouts | None = None
    safety: list[Note] = []
    refusals: list[str] = []  # with any of these there are no steps and no script
    buy: Purchase | None = None
    steps: list[Step] = []
    next_step: int | None = None  # counted from 1
    script: str | None = None


def make_plan(system: System, config: Config, old_name: str, new_name: str | None, no_bay: bool) -> Plan:
    """Raises InputError if a name fits no disk."""
    new = system.find(new_name) if new_name is not None else None
    if new_name is not None and new is None:
        raise InputError(f"no whole disk is called {new_name}. `diskguard health` lists the disks.")
    if new and new == system.find(old_name):
        raise InputError(f"{old_name} and {new_name} are the same disk.")
    vacancy = find_vacancy(system, old_name, new)
    plan = Plan(
        old=whereabouts(system, vacancy.old if vacancy else None, old_name),
        new=whereabouts(system, new, "") if new else None,
    )
    if vacancy is None:
        return _without_arrays(plan, system, config, old_name, new)
    if new and new == vacancy.old:
        raise InputError(f"{new.name} is the disk that has failed, so it cannot be the new one.")

    partners = [disk for disk in vacancy.partners(system) if disk != new]
    health = safety.examine(system, config, [*partners, *([new] if new else [])], new)
    plan.safety = [safety.of_survivor(disk, health[disk.id]) for disk in partners]
    for array in vacancy.arrays:
        plan.safety += safety.of_array(system, vacancy, array, no_bay)
    plan.safety += _of_layout(system, vacancy)
    plan.buy = None if new else _purchase(vacancy)
    unnamed = _unnamed(vacancy.old if vacancy.is_own_layout else None, new)
    plan.refusals = [*not_understood(system, vacancy), *unnamed, *_idle_pools(system, vacancy)]
    if plan.refusals:
        return plan
    if new is None:
        return _without_new(plan, system, vacancy, no_bay)

    job = Handover(system, vacancy, new)
    plan.safety += safety.of_new(new, health[new.id])
    plan.refusals = [*vetting.objections(job), *_failing(new, health[new.id])]
    if plan.refusals:
        return plan
    stages = (array_steps.partition, array_steps.arrays, array_steps.pools)
    tasks = [
        t for stage in (*stages, system_steps.efi, system_steps.grub, system_steps.swap) for t in stage(job)
    ]
    if vacancy.old:
        tasks.append(_take_out(vacancy.old, "before the next boot, which could start from its stale copy"))
    same_disk = words("expect_disk", by_id(new), new.size_bytes, sector_size(new))
    return _finished(plan, tasks, [same_disk, *_premises(vacancy)])


def _purchase(vacancy: Vacancy) -> Purchase:
    like, layout = vacancy.old or vacancy.layout.disk, vacancy.layout
    interface = _INTERFACES.get(like.transport, f"that of {like.name}")
    return Purchase(layout.least_bytes, interface, sector_size(layout.disk), like.rotational)


def _without_new(plan: Plan, system: System, vacancy: Vacancy, no_bay: bool) -> Plan:
    like, layout = vacancy.old or vacancy.layout.disk, vacancy.layout
    name = (by_id(vacancy.old) if vacancy.old else "") or vacancy.arrays[0].name
    if not no_bay:
        again = words("diskguard", "replace", name, "NEW")
        plan.steps = [Step("Attach the new disk, leave the others in, and ask again", (again,), False)]
        for part in layout.used_for(Use.BTRFS, Use.ZFS):
            command = array_steps.pool_command(system, part, part_path(like, part.number), _NEW)
            plan.steps.append(Step(f"That will have {part.use.name.lower()} do the copy", (command,), False))
        plan.next_step = 1
        return plan
    plan.refusals = list(no_free_bay.objections(system, vacancy, plan.safety))
    if plan.refusals:
        return plan
    tasks = list(no_free_bay.steps(system, vacancy))
    if vacancy.old:
        tasks.append(_take_out(vacancy.old, "and keep it until the rebuild is done"))
    tasks.append(Task(f"Put the new disk in, and run `{words('diskguard', 'replace', name, 'NEW')}`", []))
    premises = list(_premises(vacancy))
    for part in layout.parts if vacancy.is_own_layout else ():
        if part.array:
            premises.append(words("expect_dispensable", array_path(part.array), part_path(like, part.number)))
    return _finished(plan, tasks, premises)


def _without_arrays(plan: Plan, system: System, config: Config, old_name: str, new: Disk | None) -> Plan:
    """The plan for when the old disk is gone, and no md array lacks it."""
    tasks = list(array_steps.commands_for_lost_devices(system, by_id(new) if new else _NEW))
    if not tasks and old_name != ABSENT and not system.find_missing(old_name):
        raise InputError(
            f"no disk is called {old_name}, and no array lacks one. `diskguard health` lists the disks."
        )
    if not tasks:
        plan.refusals = ["No array or pool lacks a member, so there is nothing to rebuild."]
    elif new:
        health = safety.examine(system, config, [new], new)[new.id]
        plan.safety = list(safety.of_new(new, health))
        plan.refusals = [*_unnamed(new), *vetting.not_blank(system, new.name, *new.partitions)]
        plan.refusals += _failing(new, health)
    if not plan.refusals:
        text = "The lost disk's size and partitions are unknown, so there is only the pool's own command."
        plan.safety.insert(0, Note("redundancy", "danger", text, "Check your backup, and lose no time."))
        plan.steps, plan.next_step = [_step(task) for task in tasks], 1
    return plan


def _finished(plan: Plan, tasks: list[Task], premises: list[str]) -> Plan:
    plan.steps = [_step(task) for task in tasks]
    plan.next_step = next((number for number, task in enumerate(tasks, 1) if not task.done), None)
    warnings = (f"{note.text} {note.first}".strip() for note in plan.safety if note.level != "ok")
    plan.script = script.render(warnings, premises, tasks)
    return plan


def _step(task: Task) -> Step:
    return Step(task.title, tuple(action.typed for action in task.actions if action.typed), task.done)


def _take_out(old: Disk, when: str) -> Task:
    serial = f" (serial {old.serial})" if old.serial else ""
    locate = words("diskguard", "locate", old.serial or by_id(old) or old.name)  # names change at a boot
    return Task(f"Take {old.name}{serial} out {when}. `{locate}` finds it", [])


def _premises(vacancy: Vacancy) -> Iterator[str]:
    for part in vacancy.layout.parts:
        if array := part.array:
            old = part_path(vacancy.layout.disk, part.number) if vacancy.is_own_layout else ""
            yield words("expect_array", array_path(array), array.level, array.raid_disks, array.degraded, old)


def _of_layout(system: System, vacancy: Vacancy) -> Iterator[Note]:
    layout = vacancy.layout
    if not vacancy.is_own_layout:
        text = f"The old disk is gone or unreadable, so the new one is laid out like {layout.disk.name}."
        yield Note("layout", "warning", text)
    for part in layout.used_for(Use.EMPTY) if layout.table else ():
        why, first = "nothing known belongs there", "If a program used it raw, copy it yourself."
        if content := system.content(part.name):  # a partner's
            why, first = (
                f"{part.name} holds {content}",
                "If the old disk had a share in that, rebuild it yourself.",
            )
        yield Note(
            "layout", "warning", f"Partition {part.number} is left empty on the new disk: {why}.", first
        )


def _failing(new: Disk, health: safety.Health) -> Iterator[str]:
    if health.verdict is Verdict.FAILING:
        yield f"{new.name} is failing: {health.summary}."


def _unnamed(*disks: Disk | None) -> Iterator[str]:
    for disk in disks:
        if disk and not by_id(disk):
            yield (
                f"{disk.name} has no name of its own in /dev/disk/by-id, so a command could reach the wrong "
                "disk. Attach it in a way that shows its serial number."
            )


def _idle_pools(system: System, vacancy: Vacancy) -> Iterator[str]:
    for part in vacancy.layout.used_for(Use.BTRFS, Use.ZFS):
        if not array_steps.pool_name(system, part):
            yield f"{part.name} is part of a pool that is not in use. Mount or import it, and ask again."
