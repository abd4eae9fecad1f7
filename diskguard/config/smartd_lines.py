"""Splits smartd.conf into its device lines, and says what each asks for."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from diskguard.config.controllers import Slot, names_a_controller, parse_slot

SCAN = "DEVICESCAN"
TAKE_A_VALUE = "CUdnTlmMsvPFiIrRWeoSc"


class Entry(NamedTuple):
    """One device line, with the directives of the DEFAULT before it first."""

    line: int
    device: str
    directives: list[tuple[str, str]]

    def values(self, flag: str) -> list[str]:
        return [value for name, value in self.directives if name == flag]

    @property
    def block_device(self) -> str:
        """Its device, with an NVMe controller's first namespace in place of the controller."""
        return re.sub(r"^(/dev/nvme\d+)$", r"\1n1", self.device)

    @property
    def types(self) -> list[str]:
        """Its -d values that name a kind of device."""
        return [each for each in self.values("-d") if each not in ("removable", "auto", "test", "ignore")]

    @property
    def is_behind_a_controller(self) -> bool:
        return any(map(names_a_controller, self.types))

    @property
    def controller_slot(self) -> Slot | None:
        """Where the disk sits, if it is behind a controller. Raises ValueError."""
        return next(filter(None, map(parse_slot, reversed(self.types))), None)

    @property
    def recipients(self) -> list[str]:
        """Its last -m: addresses, @plugins or <nomailer>."""
        return [name for value in self.values("-m")[-1:] for name in value.split(",") if name]

    @property
    def critical_temperature(self) -> int:
        """The limit of its -W that warns, or 0."""
        limit = [*",".join(self.values("-W")[-1:]).split(","), "", ""][2]
        return int(limit) if re.fullmatch("[0-9]{1,3}", limit) else 0

    @property
    def narrowed_types(self) -> set[str]:
        """The fail types that it gives another meaning than diskguard does, by -i, -C or -U."""
        other = {
            "Usage": bool(self.values("-i")),
            "CurrentPendingSector": self.values("-C")[-1:] not in ([], ["197"], ["197+"]),
            "OfflineUncorrectableSector": self.values("-U")[-1:] not in ([], ["198"], ["198+"]),
        }
        return {name for name, differs in other.items() if differs}

    @property
    def fail_types(self) -> set[str]:
        """The faults of a disk that smartd warns of under this line, by their SMARTD_FAILTYPE."""
        flags = {flag for flag, _ in self.directives}
        logs = {value.partition(",")[0] for value in self.values("-l")}
        limits = [value.split(",") for value in self.values("-W")[-1:]]
        # smartd assumes -a for a line that asks for no check.
        everything = "-a" in flags or not (
            flags & {"-H", "-f", "-p", "-u", "-t"}
            or logs - {"scterc"}
            or any(number.strip("0") for limit in limits for number in limit)
        )

        def counts(flag: str) -> bool:
            given = self.values(flag)
            return given[-1].removesuffix("+") != "0" if given else everything

        checks = {
            "Health": everything or "-H" in flags,
            "Usage": everything or "-f" in flags,
            "SelfTest": everything or "selftest" in logs,
            "ErrorCount": everything or bool(logs & {"error", "xerror"}),
            "CurrentPendingSector": counts("-C"),
            "OfflineUncorrectableSector": counts("-U"),
            "Temperature": self.critical_temperature > 0,
        }
        return {name for name, checked in checks.items() if checked}


def entries(text: str) -> Iterator[Entry]:
    """All of them, though smartd stops at the first DEVICESCAN."""
    defaults: list[tuple[str, str]] = []
    words: list[str] = []
    first = 0
    for number, line in enumerate([*text.splitlines(), ""], 1):
        content = line.partition("#")[0].strip()
        first = first if words else number
        words += content.removesuffix("\\").split()
        # A comment on a line of its own does not end a continued line.
        if not words or content.endswith("\\") or line.startswith("#"):
            continue
        directives = list(_directives(iter(words[1:])))
        if words[0] == "DEFAULT":
            defaults = directives
        else:
            yield Entry(first, words[0], defaults + directives)
        words = []


def in_use(text: str) -> list[Entry]:
    """The lines that smartd follows: those up to the first DEVICESCAN."""
    found = []
    for entry in entries(text):
        found.append(entry)
        if entry.device == SCAN:
            break
    return found


def _directives(words: Iterator[str]) -> Iterator[tuple[str, str]]:
    for word in words:
        value = next(words, "") if len(word) == 2 and word[0] == "-" and word[1] in TAKE_A_VALUE else ""
        yield ("exec", next(words, "")) if (word, value) == ("-M", "exec") else (word, value)
