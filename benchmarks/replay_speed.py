"""`diskguard replay` against a bare loop that parses the same recording, and on one ten times as long.

Times are CPU time of whole processes, the least of several runs. It exits with 1 if it has become
clearly slower than docs/figures.md says, or grows faster than its input.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from random import Random
from typing import NamedTuple

from diskguard.cli.text.layout import table
from diskguard.units import DAY

POLL, START = 30, 1_700_000_000
MOST_TIMES_BARE, MOST_TIMES_SHORT, MOST_BYTES_AN_ACTION = 6.5, 14, 1000
BARE_LOOP = """
import sys
def parse(path):
    for line in open(path):
        cells = line.split()
        numbers = list(map(int, cells[1:] if cells[0] == "TS" else cells[3:]))
parse(sys.argv[1])
"""


class Cost(NamedTuple):
    seconds: float
    peak_bytes: int


def write_recording(path: Path, days: int) -> None:
    """Five-minute spells, busy half of the time, which leaves more gaps than the budget can buy."""
    rng, busy = Random(1), False
    counters = {name: [0] * 17 for name in ("9 0 md0", "8 0 sda", "8 16 sdb")}
    array, *disks = counters.values()
    with path.open("w") as file:
        for poll in range(days * int(DAY) // POLL):
            if poll % 10 == 0 and rng.random() < 0.3:
                busy = not busy
            if busy:
                _count(rng, 4, [array, *disks])
                if rng.random() < 0.2:
                    _count(rng, 0, [array, rng.choice(disks)])
            file.write(f"TS {START + poll * POLL}\n")
            file.writelines(f"{name} {' '.join(map(str, fields))}\n" for name, fields in counters.items())


def _count(rng: Random, first_field: int, devices: list[list[int]]) -> None:
    requests = rng.randint(1, 20)
    for fields in devices:
        fields[first_field] += requests
        fields[first_field + 2] += requests * 64
        for milliseconds in (first_field + 3, 9, 10):
            fields[milliseconds] += requests * 4


def cost(arguments: list[str], output: Path) -> Cost:
    with output.open("w") as file:
        child = subprocess.Popen([sys.executable, *arguments], stdout=file)
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        sys.exit(f"{' '.join(arguments)} failed")
    return Cost(usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024)


def replay(recording: Path, output: Path, scrub: bool = False) -> Cost:
    flags = ["--mirror", "md0=sda,sdb", "--json", *([] if scrub else ["--no-scrub"])]
    return cost(["-m", "diskguard", "replay", str(recording), *flags], output)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=30, help="of the shorter recording")
    parser.add_argument("--runs", type=int, default=3)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        short, long, spare, *outputs = (Path(folder, name) for name in ("short", "long", "spare", "1", "10"))
        write_recording(short, options.days)
        write_recording(long, 10 * options.days)
        rounds = [
            (
                cost(["-c", BARE_LOOP, str(short)], spare),
                replay(short, outputs[0]),
                replay(short, spare, True),
            )
            for _ in range(options.runs)
        ]
        bare, once, scrubbed = map(min, zip(*rounds, strict=True))
        tenfold = replay(long, outputs[1])
        few, many = (len(json.loads(output.read_bytes())["actions"]) for output in outputs)

    runs = {
        "bare loop": bare,
        "replay": once,
        "replay, with scrubbing": scrubbed,
        "ten times as long": tenfold,
    }
    lines = [[name, f"{run.seconds:.2f}", f"{run.peak_bytes / 1e6:.0f}"] for name, run in runs.items()]
    print(table([[f"{options.days} days", "CPU s", "peak MB"], *lines]), end="\n\n")
    limits = [
        ("replay / bare loop", once.seconds / bare.seconds, MOST_TIMES_BARE),
        ("ten times as long / replay", tenfold.seconds / once.seconds, MOST_TIMES_SHORT),
        (
            "more bytes for each more action",
            (tenfold.peak_bytes - once.peak_bytes) / (many - few),
            MOST_BYTES_AN_ACTION,
        ),
    ]
    print(
        table([["", "measured", "at most"], *([name, f"{got:.1f}", str(most)] for name, got, most in limits)])
    )
    if missed := [name for name, got, most in limits if got > most]:
        sys.exit(f"Worse than before: {', '.join(missed)}")


if __name__ == "__main__":
    main()
