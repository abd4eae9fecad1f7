"""The one interface behind which each kind of volume keeps what it knows."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from diskguard.facts.topology import Volume
from diskguard.linux.volumes.devices import Devices, Health
from diskguard.linux.volumes.mounted import Mount


class Driver(NamedTuple):
    """What the module of a kind of volume offers. Only `confirmed_health` may block."""

    # Its volumes, without their health. It claims the devices that they account for.
    find: Callable[[Devices], Iterator[Volume]]
    # A volume's health this instant, as far as the kernel's files show it.
    health: Callable[[Volume], Health]
    # The same just before a disk is stopped, if its own tool knows more.
    confirmed_health: Callable[[Volume], Health] | None = None
    # Whether a volume's health can change unannounced, and so must be read again and again.
    is_fickle: Callable[[Volume], bool] = lambda _: False
    # Something cheap that changes when its volumes must be found anew, though udev says nothing.
    signs: Callable[[], object] = lambda: None
    # The block devices beneath its own among these mounts, where the mount table does not name them all.
    under_mounts: Callable[[Sequence[Mount]], Mapping[Mount, list[str]]] = lambda _: {}
    # The block devices beneath its own among these, which sysfs shows as whole disks.
    under_disks: Callable[[Iterable[str]], Mapping[str, list[str]]] = lambda _: {}
