"""What the real daemon costs on a stand-in machine: CPU per poll, memory, and the time `status` takes.

It exits with 1 if a poll or the memory costs clearly more than docs/figures.md says.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import psutil
import pytest

from tests.support.daemon import RunningDaemon
from tests.support.drives import Drives
from tests.support.machine import FIELDS, Machine
from tests.support.network import fetch, free_port

POLLS = 100
POLL_SECONDS = 0.2
PROGRAM = Path(sys.executable).with_name("diskguard")
# What lies on the disks, and how many of them it takes. All but mirrors need `scope: all`.
LAYOUTS = {"mirrors": ("raid1", 2), "raid5": ("raid5", 4), "lone": (None, 1)}
BUSY = {"reads": 9, "read_sectors": 900, "writes": 3, "write_sectors": 24, "busy_ms": 10}
ROWS = ("2", "24", "240", "24:raid5", "24:lone")
# A poll takes about 1 ms, and that moves by a third with the machine's other load.
USUAL_DISKS, MOST_MIB, MOST_MILLISECONDS = 24, 35, 1.5


class Cost(NamedTuple):
    asleep: float  # milliseconds a poll
    busy: float
    processes: int
    scraped: float  # MiB
    with_page: float
    status: float  # seconds


@contextmanager
def stand_in(disks: int, layout: str = "mirrors") -> Iterator[tuple[Any, Any]]:
    """Arrays or filesystems on one partition of each disk."""
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        root = Path(folder)
        for variable, name in {"PROC": "proc", "SYS": "sys", "DEV": "dev", "RUNTIME_DIR": "run"}.items():
            (root / name).mkdir()
            patch.setenv(f"DISKGUARD_{variable}", str(root / name))
        patch.setenv("DISKGUARD_CONFIG", str(root / "diskguard.yaml"))
        machine, drives = Machine(root), Drives(root / "drives", patch)
        names = [f"sd{chr(97 + number // 26)}{chr(97 + number % 26)}" for number in range(disks)]
        for name in names:
            machine.disk(name, partitions=1)
            drives.add(name)
        level, width = LAYOUTS[layout]
        for number in range(disks // width):
            members = [f"{name}1" for name in names[width * number : width * (number + 1)]]
            if level:
                machine.array(f"md{number}", *members, level=level)
            else:
                machine.mount(members[0], f"/srv/{number}")
        yield machine, drives


def cpu_seconds(pid: int) -> float:
    """Of the threads that live on, to the nanosecond. Workers end with their command, and none runs here."""
    return (
        sum(int(path.read_text().split()[0]) for path in Path(f"/proc/{pid}/task").glob("*/schedstat")) / 1e9
    )


def use_all(machine: Any) -> None:
    """In /proc/diskstats alone. A file for each device would take so long that the disks fell asleep."""
    for counters in machine.counters.values():
        for field, amount in BUSY.items():
            counters[FIELDS[field]] += amount
    machine.count()


def per_poll(daemon: Any, machine: Any, drives: Any, busy: bool, polls: int = POLLS) -> tuple[float, int]:
    """Milliseconds of CPU per poll, and the processes started in all those polls."""
    pid, calls, before = daemon.pid, len(drives.calls()), daemon.status().polls
    time.sleep(POLL_SECONDS)
    cpu, began = cpu_seconds(pid), time.monotonic()
    while time.monotonic() - began < polls * POLL_SECONDS:
        if busy:
            use_all(machine)
        time.sleep(POLL_SECONDS / 2)
    spent = cpu_seconds(pid) - cpu
    return 1000 * spent / (daemon.status().polls - before - 1), len(drives.calls()) - calls


def status_seconds() -> float:
    times = []
    for _ in range(5):
        began = time.monotonic()
        subprocess.run([PROGRAM, "status"], check=True, capture_output=True)
        times.append(time.monotonic() - began)
    return statistics.median(times)


def resident_after(daemon: Any, port: int, paths: list[str]) -> float:
    """In MiB. The rounds are far enough apart that no answer is reused."""
    for _ in range(5):
        for path in paths:
            fetch(port, path)
        time.sleep(1.1)
    return float(psutil.Process(daemon.pid).memory_info().rss / 2**20)


def measure(disks: int, layout: str = "mirrors") -> Cost:
    with stand_in(disks, layout) as (machine, drives):
        daemon, port = RunningDaemon(machine.root, [PROGRAM]), free_port()
        # The stand-in has no md driver: the scrub plans as usual but is held off by its temperature limit.
        daemon.start(
            scope="mirrors" if layout == "mirrors" else "all",
            policy="adaptive",
            cycle_energy="5J",
            min_idle="3s",  # longer than the pauses between measurements
            scrub={"max_temperature": 20},
            metrics={"port": port},
        )
        try:
            while not all(d.smart and d.power == "standby" for d in daemon.status().snapshot.disks):
                assert daemon.status().polls < 900 / POLL_SECONDS, "the disks did not fall asleep"
                time.sleep(disks / 50)
            asleep, started = per_poll(daemon, machine, drives, busy=False)
            per_poll(daemon, machine, drives, busy=True, polls=POLLS // 4)  # wake-ups are not a poll's cost
            busy, more = per_poll(daemon, machine, drives, busy=True)
            scraped = resident_after(daemon, port, ["/metrics"])
            disk = daemon.status().snapshot.disks[0].id
            page = ["status", "overview", f"history?disk={disk}", f"wakeups?disk={disk}"]
            with_page = resident_after(daemon, port, ["/metrics", "/", *(f"/api/v1/{p}" for p in page)])
            return Cost(asleep, busy, started + more, scraped, with_page, status_seconds())
        finally:
            daemon.stop()


def misses(disks: int, cost: Cost) -> bool:
    """A poll may grow with the number of disks, but no faster."""
    too_slow = max(cost.asleep, cost.busy) > MOST_MILLISECONDS * max(1, disks / USUAL_DISKS)
    return too_slow or (disks <= USUAL_DISKS and cost.with_page > MOST_MIB)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", default=ROWS, metavar=f"DISKS[:{'|'.join(LAYOUTS)}]")
    rows, missed = parser.parse_args().rows, []
    print(f"{os.cpu_count()} cores, Python {sys.version.split()[0]}, {POLLS} polls each")
    line = "{:>5}  {:<8}{:>11}{:>10}{:>11}{:>7}{:>16}{:>10}".format
    print(line("disks", "layout", "ms, asleep", "ms, busy", "processes", "MiB", "MiB, page open", "status s"))
    for row in rows:
        count, _, layout = row.partition(":")
        cost = measure(int(count), layout := layout or "mirrors")
        figures = map(format, cost, (".2f", ".2f", "d", ".1f", ".1f", ".3f"))
        print(line(count, layout, *figures), flush=True)
        if misses(int(count), cost):
            missed.append(row)
    if missed:
        sys.exit(f"Costlier than before: {', '.join(missed)}")


if __name__ == "__main__":
    main()
