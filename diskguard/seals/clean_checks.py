"""When each array's copies were last shown to be equal throughout.

The scrub's own record cannot say, since the check that finds a mismatch overwrites the clean one before it.
"""

from pathlib import Path

from diskguard.linux.store import Store
from diskguard.policy.maintenance.scrub.record import ScrubRecord
from diskguard.seals.summary import folder_in

VERSION = 1
CleanChecks = dict[str, float]  # by UUID: every sector was compared after this time, and none differed


def store(state_dir: str | Path) -> Store[CleanChecks]:
    """The file that records the clean checks. Only the daemon writes it."""
    return Store(folder_in(state_dir) / "clean-checks.json", CleanChecks, VERSION, durable=True)


def load(state_dir: str | Path) -> CleanChecks:
    """The recorded clean checks. Empty if the file is lost, so that fewer seals vote."""
    return store(state_dir).load(set_aside=False).content or {}


def clean_since(record: ScrubRecord, now: float) -> float | None:
    """The time of the array's oldest check, if all of it has been compared and nothing differs."""
    if record.sightings or record.skipped or record.dead_ends or not record.extents:
        return None
    if all(extent.checked and extent.time <= now for extent in record.extents):
        return min(extent.time for extent in record.extents)
    return None
