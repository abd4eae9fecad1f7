"""Tells from the kernel log which requests failed and why, and which were merely refused."""

import re
from typing import NamedTuple

from diskguard.facts.evidence import Failure

_REQUEST = re.compile(
    r"(?:\w+: )?([\w/ ]{1,40}) error, dev ([^ ,]{1,32}), sector (\d{1,20})(?: op 0x([0-9a-f]{1,8}))?"
)
_READ_WRITE_OR_FLUSH = (None, "0", "1", "2")
# The block layer's other words, such as "operation not supported", are refusals.
_STATUS = {
    "critical medium": Failure.MEDIUM,
    "timeout": Failure.TIMEOUT,
    "recoverable transport": Failure.LINK,
    "I/O": Failure.OTHER,
    "critical target": Failure.OTHER,
    "protection": Failure.OTHER,
    "device offline": Failure.OTHER,
}
_SCSI = re.compile(r"sd (\d+:\d+:\d+:\d+): (?:\[(\w{1,32})\] )?(?:tag#\d+ )?(.*)")
# Behind libata a medium error ends as a plain "I/O error", so the sense data before it decides.
_CAUSES = (
    (re.compile(r"Sense Key : (Medium Error|0x3 )"), Failure.MEDIUM),
    (re.compile(r"Sense Key : (Illegal Request|Data Protect|0x[57] )"), None),
    (re.compile(r"Medium not present|medium may have changed|ASC=0x(3a|28) "), None),
    (re.compile(r"hostbyte=(DID_TIME_OUT|0x03)|DRIVER_TIMEOUT"), Failure.TIMEOUT),
    (re.compile(r"hostbyte=DID_(TRANSPORT|RESET|PARITY)|iuCRC|parity error"), Failure.LINK),
)
_ABORT = re.compile(r"attempting task abort|uas_eh_abort_handler")
_DATA_CDB = re.compile(r"CDB: (Read\(|Write\(|Synchronize Cache|opcode=0x(28|2a|35|88|8a|91) )")
_ATTACHED = re.compile(r"\[(\w{1,32})\] (?:[1-9]\d* \d+-byte logical blocks|Attached SCSI)")
_ATA = re.compile(r"(ata\d{1,6})(\.\d\d)?: (.*)")
_ATA_COMMAND = re.compile(r"cmd ([0-9a-f]{2})/.* Emask 0x[0-9a-f]+ \(([^)]*)\)")
# Reads, writes and flushes. The rest are questions, trims and power commands, ours among them.
_ATA_DATA = (
    "20",
    "24",
    "25",
    "29",
    "30",
    "34",
    "35",
    "39",
    "3d",
    "60",
    "61",
    "c4",
    "c5",
    "c8",
    "ca",
    "e7",
    "ea",
)
_NVME = re.compile(r"nvme (nvme\d{1,6}): (.*)")
_NVME_TIMEOUT = re.compile(r"I/O .* QID [1-9]\d* timeout, aborting")  # queue 0 carries SMART and the like
_NVME_PATH = re.compile(r"^(nvme\d+)c\d+")
_MD_LOSS = re.compile(
    r"md/raid\d*:\S+ (?:([^ :]{1,32}): unrecoverable I/O read error for block (\d{1,20})"
    r"|read error not correctable \(sector (\d{1,20}) on ([^ )]{1,32})\))"
)
_MD_FAILURE = re.compile(r"md/raid\d*:([^ :]{1,32}): Disk failure on ")
_MOST_SUBJECTS = 4096


class Failed(NamedTuple):
    """A failure, as the log names it."""

    subject: str  # a disk, an ATA port or device, an NVMe controller, or for LOST a member of an array
    kind: Failure
    sector: int | None = None

    @property
    def is_request(self) -> bool:
        """True if a request failed for good, and was not just tried again."""
        return self.sector is not None and self.kind is not Failure.LOST


class Changed(NamedTuple):
    """A name has passed to a newly attached disk, or an array has lost a member."""

    subject: str


class DiskLines:
    """The kernel spreads one failure over several lines, so each is read in the light of the last few."""

    def __init__(self) -> None:
        self._causes: dict[str, Failure | None] = {}  # of each disk's next failed request; None if refused
        self._aborted: set[str] = set()  # SCSI addresses
        self._unexplained: dict[str, str] = {}  # by ATA port in trouble, the device that it began with
        self._probed: set[str] = set()  # those of them on which a probe failed

    def read(self, line: str) -> Failed | Changed | None:
        """What this line adds, if anything."""
        if " error, dev " in line and (request := _REQUEST.match(line)):
            return self._request(*request.groups())
        if "] " in line and (attached := _ATTACHED.search(line)):
            self._causes.pop(attached[1], None)
            return Changed(attached[1])
        if scsi := _SCSI.match(line):
            return self._scsi(*scsi.groups())
        if ata := _ATA.match(line):
            return self._ata(ata[1], ata[1] + (ata[2] or ""), ata[3])
        if nvme := _NVME.match(line):
            return _nvme(nvme[1], nvme[2])
        if loss := _MD_LOSS.match(line):
            return Failed(loss[1] or loss[4], Failure.LOST, int(loss[2] or loss[3]))
        return Changed(failure[1]) if (failure := _MD_FAILURE.match(line)) else None

    def _request(self, status: str, name: str, sector: str, operation: str | None) -> Failed | None:
        kind = _STATUS.get(status)
        cause = self._causes.pop(name, kind)
        if kind is Failure.OTHER:
            kind = cause
        if kind is None or operation not in _READ_WRITE_OR_FLUSH:
            return None
        return Failed(_NVME_PATH.sub(r"\1", name), kind, int(sector))

    def _scsi(self, address: str, name: str | None, text: str) -> Failed | None:
        if len(self._causes) + len(self._aborted) > _MOST_SUBJECTS:
            self._causes, self._aborted = {}, set()
        if _ABORT.match(text):
            self._aborted.add(address)
        elif name and text.startswith("CDB: ") and address in self._aborted:
            self._aborted.remove(address)
            return Failed(name, Failure.TIMEOUT) if _DATA_CDB.match(text) else None
        elif name:
            if "Result: " in text:
                self._causes.pop(name, None)
            for pattern, cause in _CAUSES:
                if pattern.search(text):
                    self._causes[name] = cause
        return None

    def _ata(self, port: str, device: str, text: str) -> Failed | None:
        """Follows libata's lines about one port, and returns a failure once it is clear.

        libata retries what fails, and logs every queued command. Each such episode counts once.
        """
        if text.startswith("exception Emask") and len(self._unexplained) < _MOST_SUBJECTS:
            self._unexplained[port] = device
            self._probed.discard(port)
        elif port not in self._unexplained:
            return None
        elif command := _ATA_COMMAND.match(text):
            if command[1] not in _ATA_DATA:
                self._probed.add(port)
            elif command[2] in ("timeout", "media error", "ATA bus error"):
                del self._unexplained[port]
                kind = {"timeout": Failure.TIMEOUT, "ATA bus error": Failure.LINK}.get(command[2])
                return Failed(device, kind) if kind else None  # a medium error gets a line of its own
        elif text.endswith("resetting link"):
            first = self._unexplained.pop(port)
            return None if port in self._probed else Failed(first, Failure.LINK)
        elif text == "EH complete":
            del self._unexplained[port]
        return None


def _nvme(controller: str, text: str) -> Failed | Changed | None:
    if _NVME_TIMEOUT.match(text):
        return Failed(controller, Failure.TIMEOUT)
    if text.startswith("controller is down"):
        return Failed(controller, Failure.LINK)
    return Changed(controller) if text.startswith("pci function") else None
