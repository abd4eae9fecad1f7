"""Disk activity over time, wherever it came from, and the format in which `record` writes it."""

import zlib
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from typing import IO

import msgspec
from msgspec.structs import replace

from diskguard.facts.activity import Interval
from diskguard.facts.smart import SmartReading
from diskguard.facts.topology import Topology
from diskguard.text import MAX_LINE


@dataclass
class Recording:
    """A history of disk activity.

    `devices` and `notes` grow while `intervals` is read, and are complete once it is exhausted.
    """

    format: str
    devices: Collection[str]
    intervals: Iterator[Interval]  # contiguous and in order; unknown time is `missing`, never idle
    topology: Topology | None = None
    smart: dict[str, SmartReading] = field(default_factory=dict)  # by disk id
    utc_offset: float = 0.0  # seconds to add to a time to get the server's wall clock
    notes: list[str] = field(default_factory=list)  # how far it can be trusted, in plain sentences


VERSION = 1
MARK = "diskguard="


class Facts(msgspec.Struct, frozen=True):
    """What `record` adds to a recording. It rides on a TS line, where pt-diskstats ignores it.

    People share recordings, so nothing from the config belongs here.
    """

    version: int = VERSION
    utc_offset: float = 0.0
    topology: Topology | None = None
    smart: dict[str, SmartReading] = {}  # by disk id


class _Versioned(msgspec.Struct):
    version: int


def encode(facts: Facts) -> str:
    """One word, since pt-diskstats tells lines apart by counting them. It must also fit in a line."""

    def word(facts: Facts) -> str:
        return MARK + msgspec.json.encode(facts).decode().replace(" ", "\\u0020")

    if len(whole := word(facts)) < MAX_LINE - 100:
        return whole
    brief = {disk: replace(smart, attributes=(), self_tests=()) for disk, smart in facts.smart.items()}
    return word(replace(facts, smart=brief))


def decode(word: str) -> Facts:
    """Raises ValueError with the cause."""
    text = word.removeprefix(MARK)
    try:
        version = msgspec.json.decode(text, type=_Versioned).version
        if version > VERSION:
            raise ValueError(f"the recording has format version {version}; upgrade diskguard to read it")
        facts = msgspec.json.decode(text, type=Facts)
    except (msgspec.DecodeError, RecursionError) as error:
        raise ValueError(f"the facts after {MARK} are damaged ({str(error)[:100]})") from None
    topology = facts.topology or Topology()
    known = {disk.id for disk in topology.disks}
    used = [*(array.disk_ids for array in topology.arrays), *(volume.disks for volume in topology.volumes)]
    if abs(facts.utc_offset) >= 86400 or not all(map(known.issuperset, used)):
        raise ValueError(f"the facts after {MARK} contradict each other")
    return facts


_GZIP = 16 + zlib.MAX_WBITS


class Recorder:
    """Writes a recording. Whatever has reached the file can be read, however the writer ends."""

    def __init__(self, stream: IO[bytes], compress: bool) -> None:
        self._stream = stream
        self._packer = zlib.compressobj(wbits=_GZIP) if compress else None

    def write(self, lines: Iterable[str]) -> None:
        data = "".join(f"{line}\n" for line in lines).encode()
        if self._packer and data:
            data = self._packer.compress(data) + self._packer.flush(zlib.Z_SYNC_FLUSH)
        self._stream.write(data)
        self._stream.flush()

    def sample(self, time: float, diskstats: Iterable[str], facts: Facts | None = None) -> None:
        stamp = f"TS {time:.3f}" + (f" {encode(facts)}" if facts else "")
        self.write([stamp, *diskstats])

    def finish(self) -> None:
        if self._packer:
            self._stream.write(self._packer.flush())
            self._stream.flush()
