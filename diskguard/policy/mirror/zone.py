"""A group's load against its safe zone, by RAREE and CAPST (Bellam 2009)."""

from collections import deque
from enum import StrEnum

from diskguard.config.schema import ArraySettings
from diskguard.facts.activity import Activity
from diskguard.models.failure import Zone
from diskguard.policy.disk.utilization import Window, busy_seconds


class State(StrEnum):
    """How many of a group's disks are at work."""

    SHARED = "shared"
    PRIMARY = "primary"
    ASLEEP = "asleep"
    UNMANAGED = "unmanaged"
    UNKNOWN = "unknown"  # all were told to stop, but not all confirmed it


def deepest_state(utilization: float, zone: Zone) -> State:
    """RAREE (3.3): the deepest state that the utilization allows."""
    if utilization > zone.high:
        return State.SHARED
    return State.ASLEEP if utilization <= zone.low else State.PRIMARY


# Near zero every change is a large share of the old value.
FLOOR = 0.02


class Hysteresis:
    """Smooths the utilization that the policy acts on.

    CAPST (4.3): utilization must move clearly before the policy follows it.
    """

    def __init__(self, history: int, threshold: float) -> None:
        self._history: deque[float] = deque(maxlen=history)
        self._threshold = threshold
        self.value = 0.0

    def update(self, utilization: float) -> float:
        history = self._history
        usual = sum(history) / len(history) if history else None
        # The last test is ours: by the paper's alone, a slow drift would never be followed.
        if usual is None or self._far(utilization, usual) or self._drifted(utilization, usual):
            self.value = utilization
        history.append(utilization)
        return self.value

    def _drifted(self, utilization: float, usual: float) -> bool:
        return self._far(usual, self.value) and self._far(utilization, self.value)

    def _far(self, new: float, old: float) -> bool:
        change = abs(new - old)
        return change >= FLOOR and change >= self._threshold * old


class Load:
    """Users' I/O on a group's disks, and the deepest state that it allows."""

    def __init__(self, settings: ArraySettings, clock: float) -> None:
        self._settings = settings
        self._hysteresis = Hysteresis(settings.history, settings.hysteresis)
        self.latest: Activity | None = None  # in this poll
        self.used_at = clock
        self.window = Window()
        self.utilization = 0.0  # what the policy acts on
        self.zone = Zone(0.0, 1.0)
        self.deepest = State.ASLEEP
        self.above_zone = False

    def configure(self, settings: ArraySettings, zones: list[Zone]) -> None:
        """Takes in the settings and the disks' safe zones.

        The group's zone is what its disks' zones have in common.
        """
        if (settings.history, settings.hysteresis) != (self._settings.history, self._settings.hysteresis):
            self._hysteresis = Hysteresis(settings.history, settings.hysteresis)
        self._settings = settings
        high = min((zone.high for zone in zones), default=1.0)
        self.zone = Zone(min(high, max((zone.low for zone in zones), default=0.0)), high)
        self._judge()

    def count(self, load: Activity | None, elapsed: float, clock: float) -> float:
        """Returns the length of the window, if this poll closed one."""
        self.latest, window = load, self.window
        if load:
            self.used_at = clock
            window.busy += busy_seconds(load, self._settings, elapsed)
        seconds = window.seconds = window.seconds + elapsed
        if seconds < self._settings.window * 0.99:  # polls are never quite on time
            return 0.0
        measured = window.close()
        followed = measured if self._settings.policy == "raree" else self._hysteresis.update(measured)
        if followed != self.utilization:
            self.utilization = followed
            self._judge()
        return seconds

    def _judge(self) -> None:
        self.deepest = deepest_state(self.utilization, self.zone)
        self.above_zone = self.deepest is State.SHARED

    def lose_track(self, clock: float) -> None:
        self.latest, self.used_at = None, clock
