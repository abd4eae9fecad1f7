"""Says once what the judge finds changed in a disk, an array or a volume, for the log and the hooks."""

from collections.abc import Iterable, Iterator, Mapping

from diskguard.facts.catalogue import entry_for
from diskguard.facts.topology import Topology
from diskguard.policy.actions import Notice
from diskguard.policy.describe import describe_group
from diskguard.policy.disk.state import DiskState
from diskguard.policy.group import Group
from diskguard.policy.inventory import FORGET_AFTER, Inventory
from diskguard.policy.judge import judge
from diskguard.policy.judge.concern import Concern
from diskguard.policy.judge.service import Circumstances
from diskguard.policy.memory import Announced
from diskguard.units import DAY

__all__ = ["FORGET_AFTER", "START_UP_GRACE", "Alarms", "hook_health"]

# Disks and arrays may still be appearing this long after a start.
START_UP_GRACE = 120.0
_COPIES_LEFT = "copies_left"  # kept among the counts
_KEYS = {"disk": ("disk", "device"), "array": ("uuid", "array"), "volume": ("uuid", "volume")}
# A hook gets one word for all that is wrong. Of these, the first; any other comes before them.
_MILDER = (
    "wake_errors",
    "health_unknown",
    "smart_defects",
    "smart_warning",
    "array_warning",
    "volume_warning",
)


class Alarms:
    """Announces changes. What was announced is remembered, so that a restart repeats nothing."""

    def __init__(self, announced: dict[str, Announced]) -> None:
        self.inventory = Inventory(announced)
        self.look_at = START_UP_GRACE  # when `look_for_missing` is next due

    @property
    def missing(self) -> dict[str, Announced]:
        return self.inventory.missing

    def follow(self, topology: Topology, time: float) -> Iterator[Notice]:
        """Takes in a new topology, and announces what has vanished."""
        self.inventory.follow(topology, time)
        return self._announce_missing()

    def look_for_missing(self, time: float, clock: float) -> Iterator[Notice]:
        """Announces what an earlier run knew, and this one has not seen."""
        self.look_at = clock + DAY
        self.inventory.look_for_missing(time)
        return self._announce_missing()

    def forget(self, key: str) -> None:
        """Stops missing a disk or array, since the operator knows that it is gone."""
        self.inventory.forget(key)

    def announce(self, concerns: Iterable[Concern], disks: Mapping[str, DiskState]) -> Iterator[Notice]:
        """Announces what has changed for everything that is present."""
        return self._announce(self.inventory.present, concerns, disks)

    def review(self, group: Group) -> Iterator[Notice]:
        """As `announce`, for one group alone."""
        keys = (*(a.uuid for a in group.arrays), *(v.id for v in group.volumes), *group.disks)
        return self._announce(dict.fromkeys(keys), judge(describe_group(group), Circumstances()), group.disks)

    def _announce(
        self, keys: Iterable[str], concerns: Iterable[Concern], disks: Mapping[str, DiskState]
    ) -> Iterator[Notice]:
        lasting: dict[str, list[Concern]] = {}
        for each in concerns:
            if not entry_for(each.code).patience:
                lasting.setdefault(each.id, []).append(each)
        for key in keys:
            if key not in disks or self._can_be_judged(key, disks[key]):
                its_own = lasting.get(key, [])
                yield from self._say(key, hook_health(its_own), [e for e in its_own if not e.accepted])

    def _can_be_judged(self, disk_id: str, state: DiskState) -> bool:
        """False while what was last said of a disk rests on reads that this run has yet to finish."""
        health, said = state.health, self.inventory.known[disk_id].health
        rests_on_a_read = not health.reading or said == "health_unknown"
        has_answer = health.unknown or (health.tried and not health.error)  # one failure is retried
        return has_answer or said == "missing" or not (health.expected and rests_on_a_read)

    def _announce_missing(self) -> Iterator[Notice]:
        return iter([notice for key in self.missing for notice in self._say(key, "missing", [])])

    def _say(self, key: str, health: str, concerns: list[Concern]) -> Iterator[Notice]:
        last = self.inventory.known[key]
        worse = [each for each in concerns if _is_worse(each, last.counts)]
        previous, last.health = last.health, health
        last.counts = dict(mark for each in concerns for mark in _marks(each, last.counts))
        if health == previous and not worse:
            return
        id_key, name_key = _KEYS[last.kind]
        facts: dict[str, object] = {name_key: last.name, id_key: key, "health": health, "previous": previous}
        # A concern that the new health names needs no more words.
        if grown := [each.text for each in worse if health == previous or each.code != health]:
            facts["symptoms"] = "; ".join(grown)
        yield Notice("health_change", facts)


def hook_health(concerns: Iterable[Concern]) -> str:
    """The one word that hooks get for the concerns of a disk, an array or a volume."""
    words = map(_hook_word, concerns)
    return min(words, key=lambda word: _MILDER.index(word) if word in _MILDER else -1, default="ok")


def _hook_word(concern: Concern) -> str:
    if concern.kind == "disk":
        usual = "disk_failing" if concern.urgency == "critical" else "smart_warning"
    else:
        usual = f"{concern.kind}_warning"
    return entry_for(concern.code).hook or usual


def _is_worse(concern: Concern, marks: Mapping[str, int]) -> bool:
    fewer = concern.copies_left is not None and concern.copies_left < marks.get(_COPIES_LEFT, 0)
    return fewer or concern.count > marks.get(concern.code, 0)


def _marks(concern: Concern, before: Mapping[str, int]) -> Iterator[tuple[str, int]]:
    """The figures beyond which it is news again. A count follows a real fall, but not a wobble."""
    count, highest = concern.count, before.get(concern.code, 0)
    yield concern.code, count if 2 * count < highest or concern.losses else max(count, highest)
    if concern.copies_left is not None:
        yield _COPIES_LEFT, concern.copies_left
