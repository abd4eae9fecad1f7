"""Reads the kernel log, and never blocks."""

import os
import re
from collections import Counter
from collections.abc import Iterator

from diskguard.linux import paths
from diskguard.linux.evidence.disk_lines import DiskLines, Failed

# Priorities above 7 are those of lines that a program wrote to the log.
_RECORD = re.compile(rb"[0-7],(\d{1,20}),[^;]*;(.*)")
_LONGEST_RECORD = 8192
_MOST_READS = 2000  # in one poll
_MOST_SINCE_BOOT = 1_000_000  # more than the largest buffer holds


class KernelLog:
    """Follows /dev/kmsg, from the moment it is opened or from the oldest line that it still holds.

    sysfs has an ioerr_cnt, but it also counts every harmless power check by any program.
    """

    def __init__(self, since_boot: bool = False) -> None:
        self._descriptor = os.open(paths.dev() / "kmsg", os.O_RDONLY | os.O_NONBLOCK)
        self._most_reads = _MOST_SINCE_BOOT if since_boot else _MOST_READS
        self._position, self._rest = -1, b""
        self._disk_lines = DiskLines()
        if not since_boot:
            os.lseek(self._descriptor, 0, os.SEEK_END)

    def new_lines(self) -> Iterator[tuple[int, str]]:
        """The kernel's own lines, each after its position in the log."""
        reads, self._most_reads = self._most_reads, _MOST_READS
        for _ in range(reads):
            try:
                data = os.read(self._descriptor, _LONGEST_RECORD)
            except BrokenPipeError:  # unread records were overwritten
                continue
            except BlockingIOError:
                return
            if not data:
                return
            *lines, self._rest = (self._rest[-_LONGEST_RECORD:] + data).split(b"\n")
            for record in filter(None, map(_RECORD.match, lines)):
                self._position = max(self._position + 1, int(record[1]))
                yield self._position, record[2].decode(errors="replace")

    def new_errors(self) -> Counter[str]:
        """The new failed requests, counted by kernel name."""
        events = (self._disk_lines.read(text) for _, text in self.new_lines())
        return Counter(each.subject for each in events if isinstance(each, Failed) and each.is_request)

    def close(self) -> None:
        os.close(self._descriptor)
