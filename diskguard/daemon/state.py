"""The saved state: an exact copy in memory for restarts, and one on disk for reboots."""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from msgspec import Struct, field

from diskguard.config.schema import Config
from diskguard.errors import InputError
from diskguard.facts.activity import Power
from diskguard.linux import paths
from diskguard.linux.store import Store
from diskguard.policy.maintenance.scrub.conditions import Finding
from diskguard.policy.maintenance.scrub.record import ScrubRecord
from diskguard.policy.memory import DiskMemory, Memory

VERSION = 1


class Stopped(Struct):
    """A disk that was left stopped, so that a restarted daemon need not wake it to know."""

    requests: int  # the disk's count; if it is still the same, nothing has used the disk since
    power: Power


class State(Struct):
    """What state.json holds."""

    memory: Memory = field(default_factory=Memory)
    stopped: dict[str, Stopped] = {}  # the disks that we left stopped; only in the copy in memory


class Recovered(NamedTuple):
    """The state found at start-up, and what was wrong with its files, if anything."""

    state: State
    saved_tokens: dict[str, float]  # what the copy on disk holds
    damage: str | None


def in_memory(dry_run: bool = False) -> Store[State]:
    """The copy in /run, which outlives a restart but not a reboot. A dry run has its own."""
    return Store(
        paths.runtime() / ("dry-run-state.json" if dry_run else "state.json"), State, VERSION, durable=False
    )


def on_disk(config: Config) -> Store[State]:
    """The copy in the state folder. Writing it may wake a disk."""
    return Store(Path(config.state_dir) / "state.json", State, VERSION, durable=True)


def dry_run_on_disk(config: Config) -> Store[State]:
    """What a dry run keeps in the state folder, so that it still knows its disks after a reboot."""
    return Store(Path(config.state_dir) / "dry-run-state.json", State, VERSION, durable=True)


def recover(config: Config) -> Recovered:
    """Loads the newest saved state.

    If the newest copy is lost, nobody knows what was spent, so every budget starts empty.
    """
    recent, recent_damage = in_memory(not config.control).load()
    stored, damage = on_disk(config).load() if config.control else _of_a_dry_run(config)
    if damage:
        stored = stored or State()
        stored.memory.starting_allowance = False
        for memory in stored.memory.disks.values():
            memory.tokens = 0.0
    saved = {disk: memory.tokens for disk, memory in stored.memory.disks.items()} if stored else {}
    if damage and recent is None:
        damage += "; the wear budgets start empty"
    found, other = recent or stored or State(), _of_the_other_mode(config)
    if other.runs > found.memory.runs:
        _carry_over(other, found.memory, config)
    found.memory.runs = max(other.runs, found.memory.runs) + 1
    return Recovered(found, saved, damage or recent_damage)


def _of_a_dry_run(config: Config) -> tuple[State | None, None]:
    """A dry run's state on disk. It need not have any, so damage is no fault."""
    with suppress(OSError):
        return dry_run_on_disk(config).load(set_aside=False).content, None
    return None, None


def _of_the_other_mode(config: Config) -> Memory:
    """What a run in control left, for a dry run, and the other way round."""
    for store in in_memory(config.control), dry_run_on_disk(config) if config.control else on_disk(config):
        with suppress(OSError, InputError):
            if found := store.load(set_aside=False).content:
                return found.memory
    return Memory()


def _carry_over(other: Memory, memory: Memory, config: Config) -> None:
    """Takes what is true in either mode: the faults seen, and what was accepted. Budgets stay apart."""
    memory.announced, memory.acknowledged = other.announced, other.acknowledged
    sections = (*config.arrays.values(), *config.disks.values())
    allowance = min(each.get("cycles_per_day", config.cycles_per_day) for each in ({}, *sections))
    for disk_id, known in other.disks.items():
        disk = memory.disks.setdefault(disk_id, DiskMemory(tokens=allowance * memory.starting_allowance))
        disk.smart, disk.accepted, disk.kernel = known.smart, known.accepted, known.kernel
    for uuid, seen in other.scrubs.items():
        record = memory.scrubs.setdefault(uuid, ScrubRecord())
        record.sightings, record.foreign_checks = seen.sightings, seen.foreign_checks


def saved_findings(config: Config) -> dict[str, list[Finding]]:
    """The scrub's saved findings by array UUID, for when no daemon runs."""
    state = in_memory().load(set_aside=False).content or on_disk(config).load(set_aside=False).content
    return {uuid: list(record.findings) for uuid, record in state.memory.scrubs.items()} if state else {}
