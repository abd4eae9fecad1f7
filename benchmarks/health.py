"""`diskguard health` on real smartctl reports, against a second opinion.

    python -m benchmarks.health [CORPUS]...

CORPUS is a folder or a tar archive of reports in smartctl's text, such as a part of bsdhw/SMART. The second
opinion shares no code with diskguard. It goes by the drive's verdict, its statistics log, its self-test
log and NVMe's health log, and by what is plausible. It exits 1 if the two disagree.
"""

import json
import re
import subprocess
import sys
import tarfile
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from benchmarks.traces import DATA

MOST_HOURS, MOST_DEGREES, MOST_DEFECTS = 150_000, 99, 1_000_000
WORN = 90


class Opinion:
    """Some disks are neither plainly sick nor plainly sound, and either verdict is allowed for them."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.has_verdict = bool(re.search(r"test result: (PASSED|FAILED)|SMART Health Status", text))
        self.hard_disk = not re.search(r"Rotation Rate: +Solid State|NVMe Log|SSD", text)
        tests = re.findall(r"^(?:# ?\d+| ?\d+ +(?:Short|Extended)) +(.*)", text, re.MULTILINE)
        tests = [test for test in tests if not re.search(r"1[1-5]0%", test)]  # more than all is left
        failed = sum(bool(re.search("failure|failed|Fatal|damage|Unknown error", test)) for test in tests)
        # smartctl's own count, and not the order of the rows.
        outdated = re.search(r"(\d+) of \d+ failed self-tests are outdated", text)
        self.standing_failures = failed - (int(outdated[1]) if outdated else 0)
        self.unreadable = [self.raw("197 Current_Pending_Sector"), self.raw("198 Offline_Uncorrectable")]

    def raw(self, attribute: str) -> int:
        row = re.search(rf"^ *{attribute} .* (?:-|\w*NOW|\w*[Pp]ast) +(\d+)", self.text, re.MULTILINE)
        return int(row[1]) if row else 0

    def statistic(self, name: str, flag: str = "-") -> int | None:
        row = re.search(rf"^0x0\d +0x\w+ +\d +(\d+) +{flag}\S\S +{name}", self.text, re.MULTILINE)
        return int(row[1]) if row else None

    def nvme(self, name: str) -> int:
        row = re.search(rf"^{name}: +(0x\w+|[\d,]+)", self.text, re.MULTILINE)
        return int(row[1].replace(",", ""), 0) if row else 0

    @property
    def stated_wear(self) -> int | None:
        """From the standard field alone. In ATA's, 255 is what some controllers always say."""
        if "NVMe Log" in self.text:
            return self.nvme("Percentage Used")
        stated = self.statistic("Percentage Used", flag="[-N]")
        return None if stated == 255 else stated

    @property
    def wear_in_dispute(self) -> bool:
        """It states little wear, but a life attribute is at its floor or has wrapped. WD's 230 counts up."""
        rows = re.findall(r"^(?!230)\d+ \S*(?:Life|Wear)\S* +\S+ +(\d+) .* (\d+)$", self.text, re.MULTILINE)
        spent = any(0 < int(value) <= 10 or int(value) + int(raw) == 356 for value, raw in rows)
        return spent and self.stated_wear is not None and self.stated_wear < WORN

    @property
    def only_hot_or_old(self) -> bool:
        """An NVMe drive that fails its verdict for nothing worse."""
        bits, spare = self.nvme("Critical Warning"), self.nvme("Available Spare")
        intact = spare >= min(100, self.nvme("Available Spare Threshold") + 10)
        old = (
            self.nvme("Percentage Used") >= 100
            and intact
            and not self.nvme("Media and Data Integrity Errors")
        )
        return bits == 2 or (bits in (4, 6) and old)

    @property
    def condemned(self) -> bool:
        own = r"result: FAILED|Health Status: (?!OK)|^ *\d+ (?!\S*Temp)\S+ +(P\S+|0x\w+ .*Pre-fail) .*NOW "
        by_itself = bool(re.search(own, self.text, re.MULTILINE)) and not self.only_hot_or_old
        return by_itself or self.standing_failures > 0

    @property
    def sick(self) -> bool:
        waiting = self.statistic("Number of Realloc. Candidate") or 0
        return self.condemned or (self.hard_disk and any(0 < n < 65_000 for n in (*self.unreadable, waiting)))

    @property
    def sound(self) -> bool:
        counts = self.unreadable if self.hard_disk else self.unreadable[:1]  # an SSD's 198 is for its life
        return not self.sick and not any(0 < count < 1 << 24 or count >> 32 for count in counts)

    def _of_solid_state(self, disk: dict[str, Any]) -> Iterator[str]:
        codes, wear = {symptom["code"] for symptom in disk["symptoms"]}, self.stated_wear
        if wear is not None and (wear >= WORN) != ("worn_out" in codes):
            yield "wear differs from what the drive states"
        marked = self.only_hot_or_old or self.nvme("Media and Data Integrity Errors") or self.wear_in_dispute
        if disk["verdict"] == "ok" and marked and not self.counts_up:
            yield "worn, hot or damaged drive passed"
        if "hot" in codes and (disk["temperature"] or 0) < 40 and not self.only_hot_or_old:
            yield "cool drive called hot"
        if disk["yearly_failure_probability"] is not None:
            yield "a hard disk's failure rate"

    @property
    def counts_up(self) -> bool:
        """A low life attribute is no sign of wear where it equals the stated wear."""
        values = re.findall(r"^\d+ \S*(?:Life|Wear)\S* +\S+ +(\d+) ", self.text, re.MULTILINE)
        return any(abs(int(value) - (self.stated_wear or 0)) <= 2 for value in values)

    def disagreements(self, disk: dict[str, Any]) -> Iterator[str]:
        verdict, hours, degrees = disk["verdict"], disk["power_on_hours"], disk["temperature"]
        if not self.hard_disk:
            yield from self._of_solid_state(disk)
        if self.has_verdict and verdict == "unknown" and not self.wear_in_dispute:
            yield "refused"
        if self.sick and verdict != "failing":
            yield "sick disk passed"
        if self.sound and verdict == "failing":
            yield "sound disk failed"
        if (hours or 0) > MOST_HOURS or not 0 < (1 if degrees is None else degrees) <= MOST_DEGREES:
            yield "absurd figure"
        if any(not 0 <= count <= MOST_DEFECTS for count in disk["defects"].values()):
            yield "absurd figure"
        # Some SSDs' statistics stand still, and some drives update theirs only now and then.
        stated = self.statistic("Power-on Hours")
        if (
            stated
            and stated <= MOST_HOURS
            and (hours is None or hours < stated - 24 or (self.hard_disk and hours > stated * 1.02 + 24))
        ):
            yield "hours differ from the statistics"
        reported = self.statistic("Number of Reported Uncorrectable")
        if reported is not None and disk["defects"].get("187", 0) > reported + 100:
            yield "more uncorrectable errors than in the statistics"


def judge(folder: Path) -> int:
    started = time.perf_counter()
    command = [sys.executable, "-m", "diskguard", "health", "--json", str(folder)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    seconds = time.perf_counter() - started
    if "Traceback" in done.stderr or not done.stdout:
        raise click.ClickException(f"diskguard health crashed:\n{done.stderr}")
    disks = json.loads(done.stdout)["disks"]
    opinions = [Opinion(Path(disk["source"]).read_text(errors="replace")) for disk in disks]
    wrong = [
        f"{what}: {Path(disk['source']).relative_to(folder)}"
        for disk, opinion in zip(disks, opinions, strict=True)
        for what in opinion.disagreements(disk)
    ]
    verdicts = Counter(disk["verdict"] for disk in disks)
    sick, sound = sum(each.sick for each in opinions), sum(each.sound for each in opinions)
    tally = ", ".join(f"{count:,} {verdict}" for verdict, count in verdicts.most_common())
    print(f"{len(disks):,} reports in {seconds:.1f} s: {tally}")
    print(f"second opinion: {sick:,} sick, {sound:,} sound, {len(disks) - sick - sound:,} undecided")
    for key in ("power_on_hours", "temperature"):
        print(f"no {key}: {sum(disk[key] is None for disk in disks):,}")
    print("\n".join([*wrong, f"{len(wrong)} disagreements"]))
    return len(wrong)


def judge_archive(path: Path) -> int:
    with tempfile.TemporaryDirectory() as scratch, tarfile.open(path) as archive:
        for number, member in enumerate(archive):
            if member.isfile() and (content := archive.extractfile(member)):
                name = re.sub(r"[^\w-]", "_", member.name)[-100:]
                (Path(scratch) / f"{number}-{name}").write_bytes(content.read())
        return judge(Path(scratch))


@click.command(help=__doc__)
@click.argument("corpora", metavar="[CORPUS]...", type=click.Path(exists=True, path_type=Path), nargs=-1)
def main(corpora: tuple[Path, ...]) -> None:
    usual = (DATA / "smartctl" / name for name in ("corpus.tar.xz", "solid-state.tar.xz"))
    corpora = corpora or tuple(path for path in usual if path.exists())
    if not corpora:
        print("Skipped: name a folder or archive of smartctl reports. See docs/figures.md.")
    wrong = 0
    for corpus in corpora:
        print(f"{corpus.name}:")
        wrong += judge_archive(corpus) if corpus.is_file() else judge(corpus)
    sys.exit(bool(wrong))


if __name__ == "__main__":
    main()
