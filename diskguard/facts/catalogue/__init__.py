"""Every warning that diskguard can give, by its code. The codes are stable."""

from diskguard.facts.catalogue import drives, kernel, pools, seals, service, storage
from diskguard.facts.catalogue.entry import Entry

CATALOGUE: dict[str, Entry] = {
    **drives.ENTRIES,
    **kernel.ENTRIES,
    **storage.ENTRIES,
    **pools.ENTRIES,
    **seals.ENTRIES,
    **service.ENTRIES,
}


def entry_for(code: str) -> Entry:
    """A code's entry. One from a newer daemon is taken for a warning."""
    return CATALOGUE.get(code) or Entry("warning", code)
