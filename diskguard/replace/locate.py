"""Finds a disk in the case: by its enclosure's light, or by bursts of reads on its activity light."""

import mmap
import os
import random
import re
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from msgspec import Struct

from diskguard.facts.topology import Disk
from diskguard.linux import paths, sysfs
from diskguard.linux.volumes.devices import is_present
from diskguard.replace.system import System, by_id, node

BURST = 1.0  # seconds of reading, and then as many of rest
_READ = 65536
_SPIN_UP = 35.0


class Whereabouts(Struct, frozen=True, kw_only=True):
    """What identifies a disk. A field that is unknown is empty."""

    device: str
    present: bool
    model: str = ""
    serial: str = ""
    path: str = ""  # in /dev/disk/by-id
    port: str = ""
    bay: str = ""
    size_bytes: int = 0


def whereabouts(system: System, disk: Disk | None, name: str) -> Whereabouts:
    """Where to find a disk in the case.

    For a disk that is gone, as the daemon last saw the one of that name.
    """
    if disk:
        port = system.recorded(disk.name, "ID_PATH")
        if link := re.search(r"/(ata\d+)/", str(sysfs.block(disk.name).resolve())):
            port = f"{port} ({link[1]})" if port else link[1]
        return Whereabouts(
            device=disk.name,
            present=True,
            model=disk.model,
            serial=disk.serial,
            path=by_id(disk),
            port=port,
            bay=_bay(disk.place),
            size_bytes=disk.size_bytes,
        )
    gone = system.find_missing(name)
    if gone is None:
        return Whereabouts(device=name, present=False)
    bay = _bay(gone.place)
    port = "" if bay else gone.place
    return Whereabouts(
        device=gone.device, present=False, model=gone.model, serial=gone.serial, port=port, bay=bay
    )


def enclosure_light(where: Whereabouts) -> Path | None:
    """The sysfs switch of the bay's light. An empty bay has one too."""
    folder = sysfs.block(where.device) / "device"
    linked = [folder / name for name in sysfs.names_in(folder) if name.startswith("enclosure_device:")]
    named = []
    if bay := re.fullmatch("enclosure ([^,/]+), (?:slot (?=[0-9]+$))?([^/]+)", where.bay):
        enclosure = paths.sys() / "class" / "enclosure" / bay[1]
        named = [enclosure / name for name in sysfs.names_in(enclosure) if name.strip() == bay[2]]
    slots = linked if where.present else named
    # The disk's link to its bay goes when it is pulled, and the light must be put back after that.
    return next((slot.resolve() / "locate" for slot in slots if (slot / "locate").exists()), None)


@contextmanager
def lit(light: Path) -> Iterator[None]:
    """Switches the light on, and afterwards back to what it was. Raises OSError."""
    before = light.read_text().strip()
    try:
        light.write_text("1")
        yield
    finally:
        light.write_text(before)


def readable(disks: Sequence[Disk]) -> list[Disk]:
    """Those that answer a read. They have time to spin up. Raises PermissionError."""
    outcomes: dict[Disk, OSError | None] = {}

    def attempt(disk: Disk) -> None:
        try:
            with _reader(disk) as descriptor:
                _read_somewhere(disk, descriptor)
            outcomes[disk] = None
        except OSError as error:
            outcomes[disk] = error

    # A read of a dead disk can hang for minutes.
    present = (disk for disk in disks if disk.size_bytes and is_present(disk.name))
    threads = [threading.Thread(target=attempt, args=(disk,), daemon=True) for disk in present]
    for thread in threads:
        thread.start()
    deadline = time.monotonic() + _SPIN_UP
    for thread in threads:
        thread.join(max(0, deadline - time.monotonic()))
    for error in list(outcomes.values()):
        if isinstance(error, PermissionError):
            raise error
    return [disk for disk in disks if disk in outcomes and outcomes[disk] is None]


def blink(disks: Sequence[Disk], seconds: float) -> None:
    """Reads from them in bursts, all in step."""
    began, over = time.monotonic(), threading.Event()

    def bursts(disk: Disk) -> None:
        with suppress(OSError), _reader(disk) as descriptor:
            while not over.is_set():
                phase = (time.monotonic() - began) % (2 * BURST)
                if phase >= BURST:
                    over.wait(2 * BURST - phase)
                    continue
                try:
                    _read_somewhere(disk, descriptor)
                except OSError:
                    over.wait(BURST)

    for disk in disks:
        threading.Thread(target=bursts, args=(disk,), daemon=True).start()
    try:
        time.sleep(seconds)
    finally:
        over.set()


def _bay(place: str) -> str:
    return place if place.startswith("enclosure ") else ""


@contextmanager
def _reader(disk: Disk) -> Iterator[int]:
    """Opens a disk for reads past the page cache, or the disk would not be asked."""
    path = node(disk.name)
    descriptor = os.open(path, os.O_RDONLY | (os.O_DIRECT if path.is_block_device() else 0))
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def _read_somewhere(disk: Disk, descriptor: int) -> None:
    """Reads a random block within the first GiB, which spares a failing disk long seeks."""
    blocks = max(1, min(disk.size_bytes, 2**30) // _READ)
    with mmap.mmap(-1, _READ) as aligned:
        os.preadv(descriptor, [aligned], random.randrange(blocks) * _READ)
