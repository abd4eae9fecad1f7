"""How a sleeping drive behaves: a SATA disk as it answers from behind a SAS controller."""

import asyncio
import math
import struct
import time
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

from tests.vm.harness import ata, smart
from tests.vm.harness.smart import LoggedTest

NAME = "SLEEPER 8000"
LARGEST_TRANSFER = 262144

NO_SUCH_DRIVE = bytes([0x72, 5, 0x25, 0, 0, 0, 0, 0])
# Sense key, code and qualifier.
_UNKNOWN_COMMAND, _BAD_FIELD, _UNREADABLE = (5, 0x20, 0), (5, 0x24, 0), (3, 0x11, 0)
_ATA_REGISTERS, _ATA_ERROR = (1, 0, 0x1D), (0x0B, 0, 0)
_SMART_PASSED, _SMART_FAILING = 0xC24F00, 0x2CF400


@dataclass
class Model:
    """What kind of drive it is. Times are in seconds."""

    size: int = 2 << 30  # bytes; the image is sparse
    spin_up: float = 2
    bytes_per_second: float = math.inf
    short_test: float = 5
    long_test: float = 15  # a selective test takes its share of this
    tested_hours_ago: int | None = 1  # when both tests last passed; None leaves the log empty
    selective_test: bool = True
    error_recovery: float | None = 7  # SCT ERC; None if it has none
    # Quirks.
    woken_by_power_check: bool = False
    ignores_standby: bool = False
    fixed_sense: bool = False  # the controller answers in the fixed format
    standby_timer: float = 0  # it stops by itself when idle for this long; `hdparm -S` sets it too
    always_claims: Literal["active", "standby"] | None = None  # a bridge that lies to a power check
    has_smart: bool = True
    self_test_hangs: bool = False
    read_seconds: float = 0  # added to every read, which SMART does not show


class Event(NamedTuple):
    """A line of the drive's log: a command, or something that the drive did."""

    time: float  # epoch seconds on the host
    kind: str
    detail: str = ""


class RunningTest(NamedTuple):
    """The self-test in progress."""

    kind: str
    span: range
    began: float
    seconds: float


class CheckCondition(Exception):
    """Ends a command with sense data, after sending `data`."""

    def __init__(self, sense: bytes, data: bytes = b"") -> None:
        self.sense, self.data = sense, data


class Firmware:
    """The drive's state, and its answers to commands. Its methods run in the thread of `loop`."""

    def __init__(self, serial: str, image: Path, model: Model, loop: asyncio.AbstractEventLoop) -> None:
        self.serial, self.model = serial, model
        self.wwn = 0x5000C500 << 32 | zlib.crc32(serial.encode())
        self.present, self.asleep, self.failing = True, False, False
        self.smart = {4: 100, 5: 0, 9: 9000, 12: 40, 187: 0, 193: 600, 194: 35, 197: 0, 198: 0, 199: 0}
        self.logged_errors = 0
        self.unreadable: set[int] = set()
        self.self_tests: list[LoggedTest] = []  # oldest first
        self.running_test: RunningTest | None = None
        self.log: list[Event] = []
        self._image, self._loop, self._sectors = image, loop, model.size // 512
        self._free_at = 0.0
        self._selected, self._sct_command = range(0), b""
        self._timers: dict[str, asyncio.TimerHandle] = {}
        with image.open("wb") as file:
            file.truncate(model.size)
        if model.tested_hours_ago is not None:
            then = self.smart[smart.POWER_ON_HOURS] - model.tested_hours_ago
            self.self_tests += [LoggedTest(kind, "passed", then) for kind in ("long", "short")]

    async def execute(self, cdb: bytes, data: bytes) -> bytes:
        """Answer a SCSI command."""
        if not self.present:
            raise CheckCondition(NO_SUCH_DRIVE)
        match cdb[0]:
            case 0x28 | 0x2A:
                return await self._transfer(*struct.unpack(">IxH", cdb[2:9]), data)
            case 0x88 | 0x8A:
                return await self._transfer(*struct.unpack(">QI", cdb[2:14]), data)
            case 0x85:
                return await self._pass_through(cdb[14], cdb[4], cdb[6], cdb[8], bool(cdb[2] & 0x20), data)
            case 0xA1:
                return await self._pass_through(cdb[9], cdb[3], cdb[4], cdb[5], bool(cdb[2] & 0x20), data)
            case 0x1B if cdb[4] & 1:
                await self._spin("start unit")
            case 0x1B:
                self._note("standby")
                self._obey_standby()
            case 0x35 | 0x91:  # the cache is always clean, so a flush needs no platter
                self._note("flush")
            case 0x00:
                pass
            case _:
                return self._describe(cdb)
        return b""

    def _note(self, kind: str, detail: str = "") -> None:
        self.log.append(Event(time.time(), kind, detail))

    def _set_timer(self, name: str, seconds: float, action: Callable[[], None]) -> None:
        """0 seconds only cancels it."""
        if old := self._timers.pop(name, None):
            old.cancel()
        if seconds:
            self._timers[name] = self._loop.call_later(seconds, action)

    async def _spin(self, cause: str, size: int = 0) -> None:
        """Wait until the platters have turned for a command."""
        now = time.monotonic()
        if self.asleep:
            self._note("wake", cause)
            self.asleep, self._free_at = False, now + self.model.spin_up
            self.smart[smart.START_STOPS] += 1
            self.smart[smart.LOAD_CYCLES] += 1
        self._free_at = max(self._free_at, now) + size / self.model.bytes_per_second
        self._restart_standby_timer()
        await asyncio.sleep(self._free_at - now)

    def _restart_standby_timer(self) -> None:
        def expire() -> None:
            if not self.running_test:
                self._stop("timer")

        busy = max(0.0, self._free_at - time.monotonic())
        self._set_timer("standby", self.model.standby_timer and self.model.standby_timer + busy, expire)

    def _obey_standby(self) -> None:
        if not self.model.ignores_standby:
            self._stop("command")

    def _stop(self, cause: str) -> None:
        self._end_test(aborted=True)
        if not self.asleep:
            self._note("stop", cause)
            self.asleep = True

    async def _transfer(self, first: int, count: int, data: bytes) -> bytes:
        kind = "write" if data else "read"
        self._note(kind, f"{first}+{count}")
        await self._spin(kind, count * 512)
        if self.model.read_seconds and not data:
            await asyncio.sleep(self.model.read_seconds)
        damaged = self._damaged(range(first, first + count))
        with self._image.open("r+b", buffering=0) as file:
            file.seek(first * 512)
            if data:
                file.write(data)
                self.unreadable.difference_update(damaged)
                return b""
            if damaged:
                raise self._medium_error(damaged[0])
            return file.read(count * 512)

    def _medium_error(self, sector: int) -> Exception:
        """Its information field names the first sector that cannot be read."""
        key, code, qualifier = _UNREADABLE
        if self.model.fixed_sense:
            return CheckCondition(struct.pack(">BxBIB4xBB4x", 0xF0, key, sector, 10, code, qualifier))
        return CheckCondition(struct.pack(">4B3xB3BxQ", 0x72, key, code, qualifier, 12, 0, 10, 0x80, sector))

    def _damaged(self, span: range) -> list[int]:
        return [sector for sector in sorted(self.unreadable) if sector in span]

    def _describe(self, cdb: bytes) -> bytes:
        """The commands that the controller answers by itself."""
        vital_pages = {
            0x00: bytes([0, 0x80, 0x83, 0xB0, 0xB1]),
            0x80: self.serial.encode().rjust(20),
            0x83: bytes([1, 3, 0, 8]) + self.wwn.to_bytes(8),
            0xB0: struct.pack(">4xI52x", LARGEST_TRANSFER // 512),
            0xB1: struct.pack(">H58x", 7200),
        }
        match cdb[0]:
            case 0x12 if not cdb[1] & 1:
                return bytes([0, 0, 6, 2, 31, 0, 0, 2]) + f"{'ATA':8}{NAME:16}0001".encode()
            case 0x12 if page := vital_pages.get(cdb[2]):
                return struct.pack(">xBH", cdb[2], len(page)) + page
            case 0x12:
                raise self._check(_BAD_FIELD)
            case 0x25:
                return struct.pack(">II", min(self._sectors - 1, 0xFFFFFFFF), 512)
            case 0x9E if cdb[1] & 31 == 0x10:
                return struct.pack(">QI20x", self._sectors - 1, 512)
            case 0x1A:  # the write cache is on
                return bytes([23, 0, 0, 0, 8, 18, 4]) + bytes(17)
        raise self._check(_UNKNOWN_COMMAND)

    def _check(
        self, sense: tuple[int, int, int], count: int = 0, lba: int = 0, data: bytes = b""
    ) -> Exception:
        key, code, qualifier = sense
        error, status = (4, 0x51) if sense == _ATA_ERROR else (0, 0x50)
        low, mid, high = lba.to_bytes(3, "little")
        if self.model.fixed_sense:
            fixed = [0x70, 0, key, error, status, 0, count, 10, 0, low, mid, high, code, qualifier]
            return CheckCondition(bytes(fixed) + bytes(4), data)
        registers = bytes([9, 12, 0, error, 0, count, 0, low, 0, mid, 0, high, 0, status])
        registers *= sense in (_ATA_REGISTERS, _ATA_ERROR)
        return CheckCondition(bytes([0x72, key, code, qualifier, 0, 0, 0, len(registers)]) + registers, data)

    async def _pass_through(
        self, command: int, feature: int, count: int, lba: int, wants_registers: bool, data: bytes
    ) -> bytes:
        self._note(ata.kind_of(command), f"{feature:02x}" if feature else "")
        reply = b""
        match command:
            case 0xEC:
                reply = self._identity()
            case 0xE5:
                if self.model.woken_by_power_check:
                    await self._spin("power_check")
                state = self.model.always_claims or ("standby" if self.asleep else "active")
                count = 0 if state == "standby" else 0xFF
            case 0xE0:
                self._obey_standby()
            case 0xE1:
                await self._spin("idle")
            case 0xE3:
                self.model.standby_timer = 5 * count if count <= 240 else 1800 * (count - 240)
                await self._spin("idle")
            case 0xB0 if self.model.has_smart:
                await self._spin("smart")
                reply, count, lba = self._smart_command(feature, lba, data)
            case 0xE7 | 0xEA | 0xEF:
                pass
            case _:
                raise self._check(_ATA_ERROR)
        if wants_registers:
            raise self._check(_ATA_REGISTERS, count, lba, reply)
        return reply

    def _identity(self) -> bytes:
        page = bytearray(512)
        for word, length, text in ((10, 20, self.serial), (23, 8, "0001"), (27, 40, NAME)):
            raw = text.ljust(length).encode()
            page[2 * word : 2 * word + length] = bytes(raw[index ^ 1] for index in range(length))
        features, sectors_28 = 0x28 | self.model.has_smart, min(self._sectors, 0x0FFFFFFF)
        words = {0: 0x40, 49: 0x2F00, 60: sectors_28 & 0xFFFF, 61: sectors_28 >> 16, 76: 0x000E, 80: 0x07F0}
        words |= {82: features, 83: 0x7400, 84: 0x4103, 85: features, 86: 0x3400, 87: 0x4103}
        words |= {206: 9 * (self.model.error_recovery is not None), 217: 7200, 222: 0x107F, 255: 0xA5}
        words |= {108 + index: self.wwn >> 48 - 16 * index & 0xFFFF for index in range(4)}
        for word, value in words.items():
            struct.pack_into("<H", page, 2 * word, value)
        struct.pack_into("<Q", page, 200, self._sectors)
        return smart.summed(page)

    def _smart_command(self, feature: int, address: int, data: bytes) -> tuple[bytes, int, int]:
        """The data, and the count and LBA registers."""
        model, reply = self.model, b""
        match feature, address:
            case 0xD0, _:
                tests = (self._test_status(), model.short_test, model.long_test, model.selective_test)
                reply = smart.values_page(dict(self.smart), self.failing, *tests)
            case 0xD1, _:
                reply = smart.thresholds_page(dict(self.smart))
            case 0xD4, _:
                self._begin_test(address)
            case 0xD5, 0:
                reply = smart.directory_page()
            case 0xD5, 1:
                reply = smart.error_log_page(self.logged_errors)
            case 0xD5, 6:
                reply = smart.self_test_log_page(self.self_tests)
            case 0xD5, 9:
                reply = smart.selective_log_page(self._selected)
            case 0xD5, 0xE0:
                reply = smart.sct_status_page(self._sct_command)
            case 0xD6, 9:
                self._selected = smart.span_in(data)
            case 0xD6, 0xE0 if model.error_recovery is not None:
                self._sct_command, (function, _, limit) = data[:4], struct.unpack_from("<3H", data, 2)
                if function == 1:
                    model.error_recovery = limit / 10
                high, low = divmod(round(model.error_recovery * 10), 256)
                return b"", low, _SMART_PASSED | high
            case 0xDA, _ if self.failing:
                return b"", 0, _SMART_FAILING
            case 0xD2 | 0xD8 | 0xDA, _:
                pass
            case _:
                raise self._check(_ATA_ERROR)
        return reply, 0, _SMART_PASSED

    def _begin_test(self, code: int) -> None:
        """Any code, such as that for abort, ends the running test."""
        self._end_test(aborted=True)
        kind = next((kind for kind, known in smart.TEST_CODES.items() if known == code), None)
        if kind is None:
            return
        if kind == "selective" and not self.model.selective_test:
            raise self._check(_ATA_ERROR)
        span = {"short": range(0), "long": range(self._sectors), "selective": self._selected}[kind]
        seconds = self.model.long_test * len(span) / self._sectors or self.model.short_test
        self.running_test = RunningTest(kind, span, time.monotonic(), seconds)
        self._note("self_test_began", kind)
        self._set_timer("test", 0 if self.model.self_test_hangs else seconds, self._end_test)

    def _test_status(self) -> int:
        if not (test := self.running_test):
            return smart.last_test_status(self.self_tests)
        tenths_done = int(10 * (time.monotonic() - test.began) / test.seconds)
        return 0xF0 | max(1, 9 - tenths_done)

    def _end_test(self, aborted: bool = False) -> None:
        if not (test := self.running_test):
            return
        damaged = [] if aborted else self._damaged(test.span)
        outcome = "aborted" if aborted else "failed" if damaged or self.failing else "passed"
        self.self_tests.append(LoggedTest(test.kind, outcome, self.smart[smart.POWER_ON_HOURS], *damaged[:1]))
        self._note(f"self_test_{outcome}", test.kind)
        self.running_test = None
        self._set_timer("test", 0, self._end_test)
        self._restart_standby_timer()
