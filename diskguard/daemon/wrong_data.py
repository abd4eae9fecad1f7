"""Counts proven wrong copies against their disks: in the daemon if one runs, or else in the saved state."""

from collections.abc import Sequence

from diskguard.config.schema import Config
from diskguard.daemon import client, state
from diskguard.errors import DiskguardError
from diskguard.facts.topology import Disk
from diskguard.linux import process
from diskguard.linux.store import Store
from diskguard.policy.evidence.record import KernelRecord
from diskguard.policy.memory import DiskMemory

MOST_PLACES = 100  # for one disk at a time; well within those that it remembers, so none is counted twice
_IN_ONE_REQUEST = 20


def count_against(disk: Disk, places: Sequence[str], config: Config) -> None:
    """Counts wrong copies against a disk.

    A place is a short word. However often it is given, it counts once.
    """
    places = places[:MOST_PLACES]
    try:
        for first in range(0, len(places), _IN_ONE_REQUEST):
            client.ask("wrong_data", " ".join([disk.name, *places[first : first + _IN_ONE_REQUEST]]))
    except client.DaemonNotRunning:
        with process.exclusively():
            _count_in_saved_state(disk, places, config)


def saved_disks(config: Config) -> dict[str, DiskMemory]:
    """What is remembered of each disk, by id, for when no daemon runs."""
    saved = next(filter(None, (store.load(set_aside=False).content for store in _stores(config))), None)
    return saved.memory.disks if saved else {}


def _stores(config: Config) -> tuple[Store[state.State], Store[state.State]]:
    durable = state.on_disk(config) if config.control else state.dry_run_on_disk(config)
    return state.in_memory(dry_run=not config.control), durable


def _count_in_saved_state(disk: Disk, places: Sequence[str], config: Config) -> None:
    stores = _stores(config)
    for store in stores:
        saved, damage = store.load(set_aside=False)
        if damage:
            raise DiskguardError(f"{damage}. Start the service, which deals with that, and try again.")
        if saved is None and store is not stores[-1]:
            continue  # an empty copy in memory would hide the one on disk
        saved = saved or state.recover(config).state
        tokens = config.for_disk(disk, ()).cycles_per_day * saved.memory.starting_allowance
        memory = saved.memory.disks.setdefault(disk.id, DiskMemory(tokens=tokens))
        KernelRecord(memory.kernel).note_wrong_data(places)
        store.write(store.encode(saved))
