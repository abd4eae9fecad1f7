"""A disk's power draw by state. Every figure derived from it is an estimate."""

from typing import NamedTuple

JOULES_PER_KWH = 3.6e6
QUEUE_DEPTH = 32


class Profile(NamedTuple):
    """What one model of disk draws in each state, and what stopping and starting it costs."""

    active_watts: float
    idle_watts: float
    standby_watts: float
    cycle_joules: float  # one spin-down and the spin-up after it
    spin_up_seconds: float

    def break_even(self, extra_joules: float = 0.0) -> float:
        """The seconds of sleep that pay for one cycle, and for any other cost put on it."""
        return (self.cycle_joules + extra_joules) / (self.idle_watts - self.standby_watts)

    def joules(self, seconds: float, busy: float, asleep: float, cycles: int) -> float:
        idle = max(0.0, seconds - busy - asleep)
        running = busy * self.active_watts + idle * self.idle_watts
        return running + asleep * self.standby_watts + cycles * self.cycle_joules


def delayed_requests(requests: int, seconds: float, spin_up_seconds: float) -> int:
    """How many requests waited for a spin-up.

    Of the requests in the sample that woke a disk: the first, and those that came during the spin-up.

    Programs stall once the disk's queue is full, so no more than that wait.
    """
    during = round(requests * min(1.0, spin_up_seconds / (seconds or 1.0)))
    return max(1, min(QUEUE_DEPTH, during))


# The default is an assumption for a current 3.5-inch drive. The others are from Bellam (2009), Table 3.2.
PROFILES = {
    "default": Profile(7.0, 5.5, 0.8, 300.0, 12.0),
    "ibm-36z15": Profile(13.5, 10.2, 2.5, 148.0, 10.9),
    "ibm-73lzx": Profile(9.5, 6.0, 1.4, 107.9, 10.1),
    "ibm-40gnx": Profile(3.0, 0.82, 0.25, 9.1, 3.5),
}
