"""One disk's failed requests and other faults that SMART does not show, as symptoms."""

from collections.abc import Iterable, Iterator, Mapping

from msgspec import Struct

from diskguard.facts.catalogue.kernel import SYMPTOM_ENTRIES
from diskguard.facts.evidence import Failure, LoggedError
from diskguard.facts.health import Severity, Symptom
from diskguard.units import HOUR

MOST_PLACES = 256
SLOW, CORRECTED, WRONG_DATA = "slow_disk", "corrected_reads", "wrong_data"
# md logs the failed read, and then its own count rises or it gives up, within this many seconds.
_SAME_INCIDENT = 300.0
_COUNTED: dict[str, tuple[str, str]] = {
    Failure.OTHER: ("the kernel logged", "failed request"),
    Failure.TIMEOUT: ("the kernel logged", "timeout"),
    Failure.LINK: ("the kernel logged", "link reset"),
    CORRECTED: ("md could not read, and rewrote from another copy,", "sector"),
    WRONG_DATA: ("it returned wrong data, with no error, in", "place"),
}


class Unreadable(Struct, array_like=True):
    """A sector of the whole disk at which a request failed with a medium error."""

    sector: int
    time: float


class KernelMemory(Struct, kw_only=True, omit_defaults=True):
    """What is saved of one disk's record."""

    boot: str = ""
    position: int = -1  # the log of that boot has been counted up to here
    counts: dict[str, int] = {}  # by symptom
    accepted: dict[str, int] = {}
    sectors: list[Unreadable] = []  # oldest first
    lost: list[int] = []
    volume: str = ""  # where the newest of those sectors lies
    other_copy: bool | None = None
    lost_in: str = ""
    logged_at: float = 0.0  # the newest failure
    corrected: dict[str, int] = {}  # md's last count, by array UUID
    wrong_places: list[str] = []
    slow: tuple[float, float] | None = None  # milliseconds a request, and its partners'


class KernelRecord:
    """The only one that changes its memory."""

    def __init__(self, memory: KernelMemory) -> None:
        self._memory = memory

    @property
    def counts(self) -> Mapping[str, int]:
        """The counts by symptom, over the disk's life."""
        return self._memory.counts

    @property
    def accepted(self) -> Mapping[str, int]:
        return self._memory.accepted

    @property
    def sectors(self) -> tuple[int, ...]:
        return tuple(each.sector for each in self._memory.sectors)

    @property
    def failing(self) -> bool:
        """True from a medium error until the operator accepts it. The drive cannot say when it is over."""
        return self._is_news(Failure.MEDIUM) or self._is_news(Failure.LOST)

    @property
    def is_slow(self) -> bool:
        return self._memory.slow is not None

    def note_error(self, boot: str, error: LoggedError, time: float) -> None:
        """Counts it, unless an earlier run has."""
        memory = self._memory
        if boot == memory.boot and error.position <= memory.position:
            return
        memory.boot, memory.position = boot, error.position
        if error.kind is Failure.LOST:
            failed_too = memory.sectors and abs(time - memory.sectors[-1].time) < _SAME_INCIDENT
            if error.named or failed_too:
                self._note_loss(error)
            return
        memory.logged_at = time
        if error.kind is Failure.MEDIUM and error.sector is not None:
            self._note_unreadable(error, error.sector, time)
        else:
            self._count(error.kind)

    def _note_unreadable(self, error: LoggedError, sector: int, time: float) -> None:
        """Retries fail at the same sector. One that had another copy was rewritten, so it can fail anew."""
        memory = self._memory
        known = next((each for each in memory.sectors if each.sector == sector), None)
        if known is None or (error.other_copy and abs(time - known.time) > HOUR):
            self._count(Failure.MEDIUM)
        others = [each for each in memory.sectors if each is not known]
        memory.sectors = [*others, Unreadable(sector, time)][-MOST_PLACES:]
        memory.volume, memory.other_copy = error.volume, error.other_copy
        if error.other_copy is False:
            self._note_loss(error)

    def _note_loss(self, error: LoggedError) -> None:
        memory, place = self._memory, error.sector or 0
        memory.lost_in, memory.other_copy = error.volume, False
        if place not in memory.lost:
            memory.lost = [*memory.lost, place][-MOST_PLACES:]
            self._count(Failure.LOST)

    def note_corrected(self, sectors: Mapping[str, int], time: float) -> None:
        """Counts a rise that the log does not explain. A first count may come from a copied superblock."""
        memory = self._memory
        rise = sum(max(0, count - memory.corrected.get(uuid, count)) for uuid, count in sectors.items())
        memory.corrected = dict(sectors)
        if rise and abs(time - memory.logged_at) > _SAME_INCIDENT:
            self._count(CORRECTED, rise)

    def note_wrong_data(self, places: Iterable[str]) -> None:
        """Counts each place, however often it is found, at which this disk's copy was proven wrong."""
        memory = self._memory
        if new := [place for place in dict.fromkeys(places) if place not in memory.wrong_places]:
            memory.wrong_places = [*memory.wrong_places, *new][-MOST_PLACES:]
            self._count(WRONG_DATA, len(new))

    def note_speed(self, slow: tuple[float, float] | None) -> None:
        """Its milliseconds a request and its partners', or None once it keeps up. A relapse is news."""
        self._memory.slow = slow
        if slow is None:
            self._memory.accepted.pop(SLOW, None)

    def accept(self, symptoms: Iterable[Symptom]) -> None:
        """Accepts these symptoms, so that only a rise in them is news."""
        self._memory.accepted |= {s.code: s.count for s in symptoms if s.code in SYMPTOM_ENTRIES}

    def forget(self) -> None:
        blank = KernelMemory()
        for name in blank.__struct_fields__:
            setattr(self._memory, name, getattr(blank, name))

    def symptoms(self, disk: str) -> Iterator[Symptom]:
        """The gravest first. `disk` is its kernel name, for the advice."""
        for code, text, count in self._findings():
            entry = SYMPTOM_ENTRIES[code]
            advice = entry.advice.replace("NAME", disk)
            yield Symptom(str(code), self._severity(code), text, advice, entry.origin, count)

    def _findings(self) -> Iterator[tuple[str, str, int]]:
        memory = self._memory
        if count := memory.counts.get(Failure.LOST):
            text = f"data on {memory.lost_in or 'it'} was lost in {_counted(count, 'place')}"
            yield Failure.LOST, f"{text}, as no other disk had a readable copy", count
        if count := memory.counts.get(Failure.MEDIUM):
            yield Failure.MEDIUM, self._unreadable_text(count), count
        for code, (opening, thing) in _COUNTED.items():
            if count := memory.counts.get(code):
                yield code, f"{opening} {_counted(count, thing)}", count
        if memory.slow:
            own, others = memory.slow
            text = f"it is slow: a request takes {own:,.0f} ms, and {others:,.1f} ms on its partners"
            yield SLOW, text, 1

    def _unreadable_text(self, count: int) -> str:
        memory = self._memory
        text = f"the kernel logged {_counted(count, 'medium error')}"
        if memory.sectors:
            text += f", {'the last ' if count > 1 else ''}at sector {memory.sectors[-1].sector}"
        if memory.other_copy is None:
            return f"{text}; it is not known whether another disk has a copy"
        return f"{text}; {memory.volume} had {'another' if memory.other_copy else 'no other'} copy"

    def _severity(self, code: str) -> Severity:
        """How grave one of the kernel's symptoms is.

        Once accepted, damage to the disk still counts against it, but a mended cable does not.
        """
        if code in (Failure.MEDIUM, Failure.LOST):
            return "failing" if self._is_news(code) else "watch"
        passing = code in (Failure.TIMEOUT, Failure.LINK, Failure.OTHER)
        return "note" if passing and not self._is_news(code) else "watch"

    def _is_news(self, code: str) -> bool:
        return self._memory.counts.get(code, 0) > self._memory.accepted.get(code, 0)

    def _count(self, code: str, more: int = 1) -> None:
        self._memory.counts[str(code)] = self._memory.counts.get(code, 0) + more


def _counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' if count > 1 else ''}"
