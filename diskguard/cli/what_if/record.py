"""`diskguard record`: writes this machine's disk activity to a file, to be replayed."""

import math
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import click

from diskguard.cli.options import DURATION, config_option
from diskguard.cli.text.layout import paragraph
from diskguard.cli.what_if.history_options import ProgressLine
from diskguard.cli.what_if.record_blocks import record_blocks
from diskguard.cli.what_if.record_facts import gather_facts, hard_disks_beneath, mirrors_beneath
from diskguard.errors import DiskguardError, InputError
from diskguard.facts.topology import Topology
from diskguard.linux.sampler import read_lines
from diskguard.linux.topology import NO_MIRROR, discover
from diskguard.replay.recording import Facts, Recorder
from diskguard.units import format_duration

_DEFAULT_INTERVAL = 10.0
_STOP_SIGNALS = {signal.SIGINT, signal.SIGTERM, signal.SIGHUP}


@click.command()
@click.argument("file", required=False, metavar="[FILE]")
@click.option("--interval", type=DURATION, help="Time between samples.  [default: 10s]")
@click.option("--duration", type=DURATION, help="Stop after this long.  [default: at Ctrl-C]")
@click.option("--blocks", is_flag=True, help="Trace every request, for `diskguard buffer`. Needs root.")
@click.option("--gzip", "compress", is_flag=True, help="Compress.  [default: if FILE ends in .gz]")
@click.option("--force", is_flag=True, help="Overwrite FILE.")
@config_option
def record(
    file: str | None,
    interval: float | None,
    duration: float | None,
    blocks: bool,
    compress: bool,
    force: bool,
    config_path: Path | None,
) -> None:
    """Record disk activity for `replay` or `buffer`.

    It writes to FILE or standard output, and wakes no disk unless FILE lies on one.
    """
    if interval is not None and (blocks or not 0.1 <= interval <= 3600):
        raise InputError("--interval must be between 0.1s and 1h, and does not go with --blocks.")
    interval = interval or _DEFAULT_INTERVAL
    if duration is not None and duration < (0.1 if blocks else interval):
        raise InputError("--duration is too short for two samples; raise it, or lower --interval.")
    path = None if file in (None, "-") else Path(file or "")
    if path is None and sys.stdout.isatty() and (file is None or compress):
        raise InputError("Name a file to record to, as in `diskguard record /dev/shm/week.gz`.")
    topology = discover()
    if not topology.mirrors:
        if blocks:
            raise DiskguardError(NO_MIRROR)
        _say("This machine has no md RAID-1 mirror, so `diskguard replay` will replay all its disks.")
    _warn_of_waking(path or Path("/proc/self/fd/1"), topology)
    facts = None if blocks else gather_facts(topology, config_path, _say)
    if not blocks:
        read_lines()  # fail before a file is made
    compress = compress or (path is not None and path.suffix == ".gz")
    with _output(path, compress, force) as recorder, ProgressLine("Recording") as progress:
        if facts:
            done = _sample(recorder, facts, interval, duration or math.inf, progress)
        else:
            done = record_blocks(recorder, topology.mirrors, duration, progress)
    _say(
        f"Recorded {done}." + (f" Next: diskguard {'buffer' if blocks else 'replay'} {path}" if path else "")
    )


def _warn_of_waking(output: Path, topology: Topology) -> None:
    mirrors = mirrors_beneath(output, topology)
    if names := ", ".join(mirrors or hard_disks_beneath(output, topology)):
        _say(
            f"Warning: the output lies on {'the disks of ' if mirrors else ''}{names}. Writing it keeps "
            "disks awake, and hides the idle time that you want to measure. Use an SSD, or /dev/shm."
        )


def _say(text: str) -> None:
    with suppress(OSError):  # the terminal is gone after a hang-up
        click.echo(paragraph(text), err=True)


@contextmanager
def _output(path: Path | None, compress: bool, force: bool) -> Iterator[Recorder]:
    if path and path.is_block_device():
        raise InputError(f"{path} is a disk. FILE is where the recording goes; all devices are recorded.")
    with ExitStack() as stack:
        try:
            stream = stack.enter_context(path.open("wb" if force else "xb")) if path else sys.stdout.buffer
        except FileExistsError:
            raise InputError(f"{path} exists. Name another file, or add --force to overwrite it.") from None
        except (FileNotFoundError, IsADirectoryError, NotADirectoryError) as error:
            raise InputError(f"Cannot write {path}: {error.strerror}.") from None
        recorder = Recorder(stream, compress)
        try:
            yield recorder
        except DiskguardError:
            if path and not stream.tell() and path.is_file():
                path.unlink()
            raise
        recorder.finish()


def _stop_signals() -> set[signal.Signals]:
    """The signals that end a recording. A hang-up stays ignored under nohup."""
    return {number for number in _STOP_SIGNALS if signal.getsignal(number) is not signal.SIG_IGN}


def _sample(
    recorder: Recorder, facts: Facts, interval: float, duration: float, progress: ProgressLine
) -> str:
    # Signals are taken only between samples, so that none is left half written.
    stop = _stop_signals()
    signal.pthread_sigmask(signal.SIG_BLOCK, stop)
    start, count = time.monotonic(), 0
    while True:
        recorder.sample(time.time(), read_lines(), None if count else facts)
        count += 1
        elapsed = time.monotonic() - start
        progress.show(f"{format_duration(elapsed)}, {count:,} samples; Ctrl-C ends it")
        due = (elapsed // interval + 1) * interval
        if due > duration + 1e-6 or signal.sigtimedwait(stop, due - elapsed):
            return f"{count:,} samples over {format_duration(elapsed)}"
