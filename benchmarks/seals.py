"""Sealing beside sha256sum, find and chkbit: speed, memory, and the ledger's size.

Each program runs as a process, with a warm cache. chkbit is compared if it is on PATH. The ledger with ten
times the files is synthetic: its files do not exist, so it is read, changed and rewritten, but never listed.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from diskguard.seals.keys import key_of
from diskguard.seals.seal import Seal
from diskguard.seals.trie.writer import write_trie

FILES_A_FOLDER = 100
LARGE_FILES, LARGE_BYTES = 4, 2**29
# Changes every third seal, which fills the journal and has the trie rewritten twice.
CHURN = """
import sys
from pathlib import Path
from diskguard.seals.ledger import Ledger
ledger = Ledger(Path(sys.argv[1]), writing=True)
for number, entry in enumerate(ledger.entries()):
    if number % 3 == 0:
        ledger.put(*entry)
ledger.tidy()
"""


class Cost(NamedTuple):
    """Of one process."""

    wall: float
    cpu: float
    mebibytes: float


def measure(title: str, *command: str | Path) -> Cost:
    began = time.monotonic()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{title} failed")
    cost = Cost(time.monotonic() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)
    print(f"{title:42} {cost.cpu:7.1f} s CPU {cost.wall:7.1f} s wall {cost.mebibytes:6.0f} MiB", flush=True)
    return cost


def seal_command(work: Path, name: str, *arguments: str) -> list[str]:
    config = work / f"{name}.yaml"
    config.write_text(f"state_dir: {work / name}-state\nseal: {{paths: [{work / name}]}}\n")
    return [sys.executable, "-m", "diskguard", "seal", *arguments, "--config", str(config)]


def name_of(number: int) -> str:
    folder = number // FILES_A_FOLDER
    return f"year-{folder // 100:04}/album-{folder % 100:02}/IMG_20240101_{number:08}.jpg"


def bytes_a_file(state: Path, files: int) -> float:
    return sum(path.stat().st_size for path in (state / "seals").iterdir()) / files


def large_files(work: Path) -> None:
    (work / "large").mkdir()
    paths, block = [work / "large" / f"{number}" for number in range(LARGE_FILES)], os.urandom(2**20)
    for path in paths:
        with path.open("wb") as file:
            file.writelines([block] * (LARGE_BYTES // len(block)))
    peer = measure("sha256sum, 2 GiB", "sha256sum", *paths)
    ours = measure("seal now, 2 GiB", *seal_command(work, "large", "now"))
    print(f"  {peer.cpu / ours.cpu:.0%} of its speed by CPU time, {peer.wall / ours.wall:.0%} by the clock")
    shutil.rmtree(work / "large")


def small_files(work: Path, count: int) -> None:
    for number in range(count):
        path = work / "small" / name_of(number)
        if number % FILES_A_FOLDER == 0:
            path.parent.mkdir(parents=True)
        path.write_bytes(b"%d" % number)
    measure(f"seal now, {count:,} new files", *seal_command(work, "small", "now"))
    print(f"  {bytes_a_file(work / 'small-state', count):.0f} bytes a file, with names of 25")
    peer = measure("find -printf", "find", work / "small", "-type", "f", "-printf", "%i %s %T@ %C@ %p\n")
    ours = measure("seal now, unchanged", *seal_command(work, "small", "now"))
    print(f"  {ours.cpu / peer.cpu:.1f} times find's CPU time")
    if shutil.which("chkbit"):
        measure("chkbit, new files", "chkbit", "-q", "-u", work / "small")
        peer = measure("chkbit, unchanged (it reads every file)", "chkbit", "-q", "-u", work / "small")
        print(f"  {peer.cpu / ours.cpu:.1f} times diskguard's CPU time")
    for folder in sorted((work / "small").glob("year-*"))[:10]:
        folder.rename(f"{folder}-renamed")
    measure("seal now, with 10 top folders renamed", *seal_command(work, "small", "now"))
    shutil.rmtree(work / "small")


def synthetic_ledger(work: Path, count: int) -> None:
    (folder := work / "huge-state/seals").mkdir(parents=True)
    value = Seal(bytes(32), bytes(32), 1, int(time.time()), current=True).encode()
    write_trie(
        folder / "ledger", ((key_of(f"{work}/huge/{name_of(n)}".encode()), value) for n in range(count))
    )
    measure(f"change a third of {count:,} seals", sys.executable, "-c", CHURN, folder)
    measure(f"seal export, {count:,} seals", *seal_command(work, "huge", "export"))
    print(f"  {bytes_a_file(folder.parent, count):.0f} bytes a file")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, default=1_000_000)
    parser.add_argument(
        "--folder", default="/dev/shm", help="where to work; it needs 8 GB for a million files"
    )
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=arguments.folder) as work:
        os.environ["DISKGUARD_RUNTIME_DIR"] = f"{work}/run"
        large_files(Path(work))
        small_files(Path(work), arguments.files)
        synthetic_ledger(Path(work), 10 * arguments.files)


if __name__ == "__main__":
    main()
