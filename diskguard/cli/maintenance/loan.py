"""Borrows a disk for `diskguard qualify`: from the daemon if one runs, and within its budget either way."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial

import msgspec

from diskguard.config.schema import Config
from diskguard.daemon import client, state
from diskguard.daemon.commands import MOST_CYCLES
from diskguard.errors import DiskguardError
from diskguard.facts.diskstats import DiskstatsDiffer
from diskguard.facts.reasons import explain
from diskguard.facts.topology import Disk, Topology
from diskguard.linux import process, sampler, volumes
from diskguard.linux.drive import smart
from diskguard.linux.drive.commands import CommandFailed
from diskguard.linux.volumes import md
from diskguard.policy.memory import DiskMemory
from diskguard.policy.scope import Team, teams

IDLE_FOR = 10.0
PATIENCE = 90.0  # for a scrub of ours to end, and md to settle


@contextmanager
def borrowed(disk: Disk, topology: Topology, config: Config) -> Iterator[Callable[[], None]]:
    """Gives what to call before each stop. Both raise DiskguardError if the disk must not be stopped."""
    team = next(team for team in teams(topology, "all") if disk.id in team.disks)
    _require_health(disk, team, may_check=True)
    with _agreement(disk, topology, team, config) as pay:
        _await_idleness(disk)

        def before_stop() -> None:
            _require_health(disk, team, may_check=False)
            pay()

        yield before_stop


@contextmanager
def _agreement(disk: Disk, topology: Topology, team: Team, config: Config) -> Iterator[Callable[[], object]]:
    try:
        dry_run = msgspec.json.decode(client.ask("borrow", disk.id))["dry_run"]
    except client.DaemonNotRunning:
        pass
    else:
        try:
            spend = _saved_budget(disk, topology, config) if dry_run else lambda: None
            yield lambda: (client.ask("borrow_cycle", disk.id), spend())
        finally:
            with suppress(DiskguardError):
                client.ask("give_back", disk.id)
        return
    with process.exclusively():
        for partner in map(topology.disk, set(team.disks) - {disk.id}):
            _require_sound(partner, topology, config)
        yield _saved_budget(disk, topology, config)


def _saved_budget(disk: Disk, topology: Topology, config: Config) -> Callable[[], object]:
    """Returns what pays for one cycle."""
    allowance = config.for_disk(disk, topology.arrays).cycles_per_day
    if (left := _spend(0, disk, allowance, config)) < MOST_CYCLES:
        raise DiskguardError(f"{disk.name} has {int(left)} cycles left in its wear budget, which is too few.")
    return partial(_spend, 1, disk, allowance, config)


def _require_sound(partner: Disk, topology: Topology, config: Config) -> None:
    with suppress(CommandFailed):
        settings = config.for_disk(partner, topology.arrays)
        if smart.read_smart(partner, settings, config.command_time_limit, may_wake=True).failing:
            raise DiskguardError(f"{partner.name} is failing, so the disks that share its volume must spin.")


def _spend(cycles: int, disk: Disk, allowance: float, config: Config) -> float:
    """Takes cycles from the saved budget, while no daemon is in control. Returns what is left."""
    left = allowance
    for store in (state.on_disk(config), state.in_memory()):
        saved, damage = store.load()
        if damage:
            raise DiskguardError(f"{damage}. Start the service, which deals with that, and try again.")
        if saved is None and store.path != state.on_disk(config).path:
            continue
        saved = saved or state.State()
        fresh = DiskMemory(tokens=allowance * saved.memory.starting_allowance)
        memory = saved.memory.disks.setdefault(disk.id, fresh)
        left = memory.tokens = max(0.0, memory.tokens - cycles)
        if cycles:
            store.write(store.encode(saved))
    return left


def _require_health(disk: Disk, team: Team, may_check: bool) -> None:
    for array in (md.read_array(each.name) for each in team.arrays):
        if array.ill_health:
            raise DiskguardError(f"{disk.name} must not be stopped now: {explain(array.ill_health).meaning}.")
        if array.sync_action != "idle" and not may_check:
            raise DiskguardError(f"{array.name} is being checked. Try again when that has ended.")
    for volume in team.volumes:
        if (reason := volumes.objection(volume)) and reason is not volume.unsupported:
            raise DiskguardError(f"{disk.name} must not be stopped now: {explain(reason).meaning}.")


def _await_idleness(disk: Disk) -> None:
    differ = DiskstatsDiffer()
    began = idle_since = time.monotonic()
    while time.monotonic() - idle_since < IDLE_FOR:
        if disk.name in differ.feed(sampler.read_lines()):
            idle_since = time.monotonic()
        if idle_since - began > PATIENCE:
            raise DiskguardError(f"{disk.name} is in use. `sudo diskguard wakeups` shows by whom.")
        time.sleep(0.5)
