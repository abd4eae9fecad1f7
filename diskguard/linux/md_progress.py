"""How far md has come with a rebuild, a resync or a reshape."""

import re

_PROGRESS = re.compile(
    r"(?:recovery|resync|reshape|repair) *= *[0-9.]+% *\(([0-9]{1,20})/([0-9]{1,20})\)"
    r"(?: *finish=([0-9]{1,12}\.[0-9])min)?"
)


def sync_progress(mdstat: str, name: str) -> tuple[float | None, float | None]:
    """The share that is done and the seconds left, by md's estimate. None for what md does not say."""
    section = re.search(rf"^{re.escape(name)} ?:.*(?:\n[ \t]+\S.*)*", mdstat, re.MULTILINE)
    progress = section and _PROGRESS.search(section[0])
    if not progress or not int(progress[2]):
        return None, None
    return min(1.0, int(progress[1]) / int(progress[2])), 60 * float(progress[3]) if progress[3] else None
