"""What the daemon asks of its child."""

from msgspec import Struct

from diskguard.config.schema import SealSettings


class Job(Struct, frozen=True, kw_only=True):
    """One turn at the paths whose disks spin."""

    state_dir: str
    settings: SealSettings
    roots: list[bytes]
    devices: list[str]  # those on which users' I/O shows
    turn: float  # seconds, after which no further file is begun
    beside_users: bool
