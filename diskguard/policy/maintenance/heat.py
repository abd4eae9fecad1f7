"""How warm a disk may be for a self-test, which warms it further."""

from diskguard.facts.health import HOT_HARD_DISK, HOT_SOLID_STATE
from diskguard.policy.disk.state import DiskState

TEST_HEAT_MARGIN = 5  # degrees under warn_temperature
PRESSING_MARGIN = 1  # degrees under real danger


def degrees_to_spare(state: DiskState) -> float:
    """The degrees by which the last reading was under warn_temperature."""
    return (state.settings.warn_temperature or _usual_limit(state)) - _degrees(state)


def may_start_test(state: DiskState, time: float) -> bool:
    """A test that has waited long enough is held only by real danger."""
    margin = PRESSING_MARGIN if state.tests.schedule.is_pressing(time) else TEST_HEAT_MARGIN
    return _room(state, time) > margin


def must_end_test(state: DiskState, time: float) -> bool:
    """Whether a running test of ours has made the disk too hot."""
    return _room(state, time) <= 0


def _room(state: DiskState, time: float) -> float:
    """The degrees by which the disk may still warm up under a test.

    An operator's limit may be a low one, meant as an early warning. The drive's own always counts.
    """
    if state.health.reading and state.health.reading.is_overheated:
        return 0.0
    if state.tests.schedule.is_pressing(time):
        return max(degrees_to_spare(state), _usual_limit(state) - _degrees(state))
    return degrees_to_spare(state)


def _usual_limit(state: DiskState) -> int:
    return HOT_HARD_DISK if state.disk.rotational else HOT_SOLID_STATE


def _degrees(state: DiskState) -> int:
    return (state.health.reading and state.health.reading.temperature) or 0
