"""Opens files, puts them in order of time, and reads them as one recording."""

import sys
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

from diskguard.errors import InputError
from diskguard.facts.activity import Interval
from diskguard.replay.readers.context import Context, NoSamples, Options, Span
from diskguard.replay.readers.formats import reader_for
from diskguard.replay.readers.timeline import IntervalJoiner
from diskguard.replay.recording import Recording
from diskguard.text import TextFile, open_text

_READ_AHEAD = 1000  # intervals; traces and `iostat -z` name a device only once it is used
# With samples this far apart, reading costs little beside replaying.
_COARSE_STEP = 240.0

# Hears how much is done and how much there is in all, if that is known.
Progress = Callable[[float, float | None], None]


def name_of(path: str) -> str:
    """What messages call a file, safe to print."""
    if path == "-":
        return "standard input"
    return path if path.isprintable() else repr(path)


@contextmanager
def open_file(path: str, on_read: Callable[[int], None] | None = None) -> Iterator[TextFile]:
    """Opens a file of any encoding or compression as text. A dash stands for standard input."""
    with ExitStack() as stack:
        try:
            stream = sys.stdin.buffer if path == "-" else stack.enter_context(Path(path).open("rb"))
        except IsADirectoryError:
            raise InputError(f"{name_of(path)} is a folder. Name the files in it.") from None
        except OSError as error:
            raise InputError(f"{name_of(path)}: {error.strerror}.") from None
        yield stack.enter_context(open_text(stream, name_of(path), on_read))


def _can_reread(paths: Sequence[str]) -> bool:
    return all(path != "-" and Path(path).is_file() for path in paths)


def byte_counter(paths: Sequence[str], progress: Progress | None) -> Callable[[int], None] | None:
    """Turns the sizes of the pieces read into progress through all the files."""
    if progress is None:
        return None
    total = sum(Path(path).stat().st_size for path in paths) if _can_reread(paths) else None
    done = 0

    def count(size: int) -> None:
        nonlocal done
        done += size
        progress(done, total)

    return count


def _spans(
    path: str, context: Context, on_read: Callable[[int], None] | None = None, alone: bool = False
) -> Generator[Span, None, None]:
    with open_file(path, on_read) as file:
        empty = True
        try:
            for span in reader_for(file)(file, context):
                empty = False
                yield span
        except NoSamples as error:
            if alone:
                raise
            context.found_nothing(f"{error} It was left out.")
            return
        if file.truncated:
            context.note(f"{file.name} stops short, as if it was still being written; the rest was read.")
        if empty:
            context.found_nothing(f"{file.name} holds fewer than two samples.")


def _oldest_first(paths: Sequence[str], options: Options) -> tuple[list[str], Options]:
    """A shell sorts sa01 before sa31 of the month before. A date that is clear in one file settles all."""

    def survey(path: str) -> tuple[float, Context]:
        context = Context(options)
        with closing(_spans(path, context)) as spans:
            return next(spans, (0, 0.0))[1], context

    found = {path: survey(path) for path in paths}
    clocks = [context.clock for _, context in found.values()]
    sure = next((clock.order for clock in clocks if clock.order and not clock.guessed_from), None)
    if sure and not options.date_order:
        return _oldest_first(paths, replace(options, date_order=sure))
    return sorted(paths, key=lambda path: found[path][0]), options


def as_recording(sources: Iterable[tuple[str, Iterable[Span]]], context: Context) -> Recording:
    """Reads a little way ahead, so that the format and topology are known, and most of the devices."""

    def parts() -> Iterator[Iterator[Interval]]:
        timeline = IntervalJoiner(context)
        for name, spans in sources:
            yield timeline.extend(name, spans)
        timeline.finish()

    intervals = chain.from_iterable(parts())
    first = list(islice(intervals, _READ_AHEAD))
    return Recording(
        format=context.format,
        devices=context.devices.keys(),
        intervals=chain(first, intervals),
        topology=context.topology,
        smart=context.smart,
        utc_offset=context.clock.utc_offset(first[0].start),
        notes=context.notes,
    )


def open_history(
    paths: Sequence[str], options: Options | None = None, progress: Progress | None = None
) -> Recording:
    """Opens these files as one recording. `-` is standard input."""
    options = options or Options()
    if len(paths) > 1 and _can_reread(paths):
        paths, options = _oldest_first(paths, options)
    recording = _open(paths, options, byte_counter(paths, progress))
    intervals = iter(recording.intervals)
    first = list(islice(intervals, _READ_AHEAD))
    if first[-1].end - first[0].start >= _READ_AHEAD * _COARSE_STEP and _can_reread(paths):
        # A history that is too long, or has a mistake near its end, is refused before a long replay.
        deque(_open(paths, options).intervals, maxlen=0)
    return replace(recording, intervals=chain(first, intervals))


def _open(paths: Sequence[str], options: Options, on_read: Callable[[int], None] | None = None) -> Recording:
    context, alone = Context(options), len(paths) == 1
    return as_recording(((name_of(path), _spans(path, context, on_read, alone)) for path in paths), context)
