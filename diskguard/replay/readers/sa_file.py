"""sysstat's binary files. Their layout changes between releases, so sadf does the reading."""

import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from diskguard import programs
from diskguard.errors import DiskguardError
from diskguard.replay.readers import sadf_csv
from diskguard.replay.readers.context import Context, NoSamples, Span
from diskguard.replay.readers.rates import no_disks
from diskguard.text import TextFile, open_text

MAX_SIZE = 2**30  # unpacked; a day of ten-minute samples has about a megabyte
_TIME_LIMIT = 120
_ELSEWHERE = "run `sadf -d FILE -- -d` on the machine that wrote it, and replay the output"
_NUMBERS = re.compile(rb"major; (\d+); minor; (\d+); DEV[^;]*; ([^;]+);")


def _sadf(*arguments: str | Path, output: Path) -> str | None:
    """What went wrong, if anything."""
    with output.open("wb") as out:
        try:
            done = programs.run(["sadf", *arguments], _TIME_LIMIT, stdout=out)
        except programs.TimedOut:
            return f"no answer in {_TIME_LIMIT} s"
    if not done.returncode:
        return None
    said = done.stderr.partition("Try to convert")[0]
    return "; ".join(filter(str.isprintable, said.strip().splitlines()[:3])) or f"status {done.returncode}"


def _unpack(file: TextFile, copy: Path) -> None:
    """Copies the file out unpacked, since sadf seeks and reads nothing compressed."""
    with copy.open("wb") as out:
        for block in file.blocks():
            if out.tell() + len(block) > MAX_SIZE:
                raise file.error(0, f"unpacked, it is larger than the limit of 1 GiB; {_ELSEWHERE}")
            out.write(block)


def _numbered(sa: Path, table: Path, scratch: Path) -> dict[str, str]:
    """Maps the names that sadf gave back to the file's device numbers.

    sadf names devices after those of this machine. For another machine's, gives the file's own numbers.
    """
    with table.open("rb") as rows:
        host = next((row.partition(b";")[0] for row in rows if not row.startswith(b"#")), b"")
    if host == os.fsencode(os.uname().nodename):
        return {}
    _sadf("-r", "-O", "debug", sa, "--", "-d", output=scratch)
    with scratch.open("rb") as rows:
        found = {match.groups() for row in rows if (match := _NUMBERS.search(row))}
    return {name.decode(errors="replace"): f"dev{int(major)}-{int(minor)}" for major, minor, name in found}


def read(file: TextFile, context: Context) -> Iterator[Span]:
    """Runs sadf on a temporary copy, which is converted first if it comes from another sysstat."""
    if not shutil.which("sadf"):
        raise DiskguardError(f"{file.name} is a binary sa file. Install sysstat, or {_ELSEWHERE}.")
    context.format = context.format or "sa file"
    with tempfile.TemporaryDirectory(prefix="diskguard-") as folder:
        sa, converted, table, raw = (Path(folder, name) for name in ("sa", "converted", "table", "raw"))
        _unpack(file, sa)
        trouble = _sadf("-d", sa, "--", "-d", output=table)
        refused = trouble and not table.stat().st_size
        if refused and not _sadf("-c", sa, output=converted) and converted.stat().st_size:
            converted.replace(sa)
            trouble = _sadf("-d", sa, "--", "-d", output=table)
        if trouble:
            trouble = trouble.replace(str(sa), file.name)
            if "activities not available" in trouble:
                no_disks(file, context, "sadf -d FILE -- -d")
                return
            if not table.stat().st_size:
                raise NoSamples(
                    f"{file.name}: sadf cannot read its disk figures ({trouble}), nor convert it. Try "
                    f"`sadf -c FILE > NEW` with another version of sysstat, or {_ELSEWHERE}."
                )
            context.note(f"sadf read only part of {file.name} ({trouble}).")
        names = _numbered(sa, table, raw)
        with table.open("rb") as stream, open_text(stream, f"{file.name} (through sadf)") as text:
            yield from sadf_csv.read(text, context, names)
    context.note(
        "An sa file holds device numbers. Those of another machine are shown as in dev253-0, but for sd and "
        "md devices, whose numbers are fixed."
        if names
        else "An sa file holds device numbers; sadf names them after the devices of the machine it runs on."
    )
