"""The saved state: an exact copy in memory for restarts, and one on disk for reboots."""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from msgspec import Struct, field

from diskguard.config.schema import Config
from diskguard.facts.activity import Power
from diskguard.linux import paths
from diskguard.linux.store import Store
from diskguard.policy.maintenance.scrub.conditions import Finding
from diskguard.policy.memory import Memory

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
    """If the newest copy is lost, nobody knows what was spent, so every budget starts empty."""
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
    return Recovered(recent or stored or State(), saved, damage or recent_damage)


def _of_a_dry_run(config: Config) -> tuple[State | None, None]:
    """A dry run's state. That is out of date if a run in control has saved its own since."""
    ours, in_control = dry_run_on_disk(config), on_disk(config)
    with suppress(OSError):
        if not in_control.path.exists() or in_control.path.stat().st_mtime < ours.path.stat().st_mtime:
            return ours.load(set_aside=False).content, None
    return None, None


def saved_findings(config: Config) -> dict[str, list[Finding]]:
    """By array UUID, for when no daemon runs."""
    state = in_memory().load(set_aside=False).content or on_disk(config).load(set_aside=False).content
    return {uuid: list(record.findings) for uuid, record in state.memory.scrubs.items()} if state else {}
