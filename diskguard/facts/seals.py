"""How sealing stands, in figures. It holds no path, since anyone may see it."""

from msgspec import Struct


class SealStatus(Struct, frozen=True, kw_only=True):
    """The sum over all of `seal.paths`."""

    state: str  # working, waiting, up_to_date, dry_run; from a command with no daemon, stopped
    max_age: float
    oldest_age: float = 0.0  # since the file that has waited longest was read
    files: int = 0
    bytes: int = 0
    sealed: int = 0
    waiting: int = 0  # new or changed
    in_use: int = 0  # open for writing, or always changing
    damaged: int = 0
    unreadable: int = 0  # files and folders, for another reason than damage
    unmounted: int = 0  # places
    ledger_lost: int = 0  # entries that damage to the ledger has cost
    doubtful: int = 0  # files that changed although their size and mtime did not, and were sealed again
