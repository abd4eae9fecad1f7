"""What SMART said about a disk. None means that the drive did not say."""

import sys
from enum import StrEnum
from typing import Literal

from msgspec import Struct
from msgspec.structs import force_setattr

DEFECT_ATTRIBUTES = {
    5: "reallocated_sectors",
    187: "reported_uncorrectable",
    188: "command_timeouts",
    197: "pending_sectors",
    198: "offline_uncorrectable",
}
LOW_SPARE_MARGIN = 10  # points above the drive's own threshold
NVME_TEMPERATURE, NVME_RELIABILITY = 0x02, 0x04  # bits of the critical warning


class Attribute(Struct, frozen=True, array_like=True, gc=False):
    """A row of an ATA drive's attribute table. It is stored as a list, since a server has thousands."""

    id: int
    name: str
    value: int | None  # normalized: lower is worse
    worst: int | None
    threshold: int | None
    raw: int  # the leading number that smartctl prints, with any vendor packing left in
    pre_fail: bool = False  # reaching the threshold foretells failure, not just old age
    failed: Literal["", "past", "now"] = ""

    def __post_init__(self) -> None:
        force_setattr(self, "name", sys.intern(self.name))

    @property
    def is_temperature(self) -> bool:
        return "Temp" in self.name


class SelfTestKind(StrEnum):
    """Which test a drive runs or has logged, in the same words for ATA, SAS and NVMe."""

    SHORT = "short"
    LONG = "long"
    SELECTIVE = "selective"
    OTHER = "other"


class SelfTest(Struct, frozen=True, omit_defaults=True):
    """A self-test to start. A selective one reads the logical blocks [first, end)."""

    kind: SelfTestKind
    first: int = 0
    end: int = 0


class LoggedTest(Struct, frozen=True):
    """A row of the drive's own self-test log."""

    kind: SelfTestKind
    outcome: Literal["passed", "failed", "aborted", "running"]
    power_on_hours: int | None  # when it ended, on the scale of the reading's own, with any wrap undone


class SelfTestAbilities(Struct, frozen=True, omit_defaults=True):
    """The self-tests that a drive offers, and how long they take: its own figures, or else a slow read."""

    short_seconds: int
    long_seconds: int
    selective_blocks: int = 0  # its logical blocks, or 0 if it has no selective test


class SmartReading(Struct, frozen=True, omit_defaults=True):
    """One report, in the same terms for ATA, SAS and NVMe.

    In `defects`, a SAS disk's grown defects are 5, its uncorrected errors 187 and its pending defects 197.
    An NVMe drive's media errors are 187.
    """

    time: float  # when it was read, in epoch seconds
    passed: bool | None = None  # the drive's own verdict, and no pre-fail attribute at its threshold
    power_on_hours: int | None = None
    temperature: int | None = None
    start_stops: int | None = None
    load_cycles: int | None = None
    rated_start_stops: int | None = None  # only SAS drives state their ratings
    rated_load_cycles: int | None = None
    defects: dict[int, int] = {}  # raw values of DEFECT_ATTRIBUTES, with vendor packing undone
    self_test_running: bool = False
    self_test_failed: bool = False  # and no long one has passed since
    error_recovery_limit: float | None = None  # SCT ERC for reads, in seconds; 0 if switched off
    apm_level: int | None = None  # 255 if switched off
    self_tests: tuple[LoggedTest, ...] = ()  # newest first
    self_test_abilities: SelfTestAbilities | None = None  # None if it has no self-tests
    self_test_left: int | None = None  # percent of the running one
    model: str = ""
    serial: str = ""
    solid_state: bool = False
    attributes: tuple[Attribute, ...] = ()  # ATA only
    complaint: str = ""  # a SAS disk's own words for why it has not passed
    logged_errors: int | None = None  # entries ever made in its error log
    crc_errors: int | None = None  # transfers that were garbled on the cable
    end_to_end_errors: int | None = None  # data that was garbled in the drive's own memory
    helium: int | None = None  # normalized: 100 is full
    percentage_used: int | None = None  # of an SSD's rated endurance; it can pass 100
    spare: int | None = None  # percent of an NVMe drive's spare blocks that are left
    spare_threshold: int | None = None
    critical_warning: int | None = None  # NVMe's bits
    warnings: tuple[str, ...] = ()  # what smartctl knows against this model
    doubts: tuple[str, ...] = ()  # why some of these figures may mislead
    ever_unreadable: int | None = None  # on drives whose 197 or 198 never falls, and so is no defect
    harmless_errors: int = 0  # NVMe: those of logged_errors that came after the drive's own last fault
    scan_unreadable: int | None = None  # SAS: sectors that its background scan has left to be rewritten
    shingled: bool = False  # False may also mean that the drive does not say
    hidden_hours: int | None = None  # how many more hours Seagate's FARM log counts than SMART does
    unknown_because: str = ""  # a part of the report that was not understood, or that contradicts another

    @property
    def spare_is_low(self) -> bool:
        least = (self.spare_threshold or 0) + LOW_SPARE_MARGIN
        return self.spare is not None and self.spare < min(100, least)

    @property
    def is_overheated(self) -> bool:
        """True if the drive says that it has passed its own temperature limit."""
        by_attribute = any(each.failed == "now" and each.is_temperature for each in self.attributes)
        return by_attribute or bool((self.critical_warning or 0) & NVME_TEMPERATURE)

    @property
    def is_only_past_rating(self) -> bool:
        """True if an NVMe drive calls itself unreliable for its writes alone, with sound spare and media."""
        unreliable = bool((self.critical_warning or 0) & NVME_RELIABILITY)
        suffers = self.spare_is_low or self.defects.get(187)
        return unreliable and (self.percentage_used or 0) >= 100 and not suffers

    @property
    def grave_warning(self) -> int:
        """The bits of an NVMe drive's critical warning that mean more than heat or age."""
        excused = NVME_TEMPERATURE | (NVME_RELIABILITY if self.is_only_past_rating else 0)
        return (self.critical_warning or 0) & ~excused

    @property
    def condemned(self) -> bool:
        """True if the drive's own verdict or a self-test says that it is failing."""
        by_verdict = bool(self.grave_warning) if self.critical_warning else self.passed is False
        return by_verdict or self.self_test_failed

    @property
    def failing(self) -> bool:
        """True if it is so sick that no start should be asked of it, nor of the disk with the other copy."""
        # An SSD's 198 counts over its whole life.
        unreadable = self.defects.get(197) or (self.defects.get(198) and not self.solid_state)
        return self.condemned or bool(unreadable)
