"""What the `seal` commands print."""

import os
import signal
import sys
import time
from collections import Counter
from contextlib import suppress
from itertools import islice
from pathlib import Path

import click
from msgspec import Struct, to_builtins

from diskguard.cli.options import print_json
from diskguard.cli.text.layout import paragraph, printable
from diskguard.config.loader import load_config
from diskguard.config.schema import Config
from diskguard.daemon import client
from diskguard.errors import DiskguardError, InputError
from diskguard.facts.seals import SealStatus
from diskguard.policy.judge.seals import of_seals
from diskguard.seals import schedule
from diskguard.seals.book import SealBook, real_path
from diskguard.seals.keys import Span, key_of, path_of
from diskguard.seals.seal import DAMAGED, DOUBTFUL, FLAGS_AT, MISSING, UNREADABLE, Seal
from diskguard.seals.summary import Progress, Summary, published, roots_of
from diskguard.seals.verdicts import Found
from diskguard.units import format_duration, format_size

MOST_NAMED = 10_000
_MOST_DOUBTS_SHOWN = 20
_STATES = {
    "working": "The daemon is at work on them.",
    "waiting": "The daemon has work to do, and waits for a quiet time in which the disks spin.",
    "up_to_date": "The daemon has nothing to do.",
    "dry_run": "This is a dry run, so only `seal now` and `seal verify` read files.",
    "stopped": "No daemon is looking after them.",
}


class Trouble(Struct, frozen=True):
    """A file or folder that needs the operator."""

    path: str  # bytes that are no UTF-8 appear as \xNN
    problem: str  # damaged, unreadable or unmounted
    detail: str


def configured(config_path: Path | None) -> tuple[Config, list[bytes]]:
    """The config, and the paths that it seals."""
    config = load_config(config_path)
    if not config.seal.paths:
        raise InputError("sealing is off. Name folders in the config, as in `seal: {paths: [/srv/photos]}`.")
    return config, roots_of(config.seal)


def chosen(book: SealBook, roots: list[bytes], path: str | None) -> tuple[list[bytes], Span | None]:
    """The sealed paths that an argument takes in, or the one that it is a part of, with that part."""
    if path is None:
        return roots, None
    place = real_path(path)
    if within := [root for root in roots if Span.of_folder(place).holds(Span.of_folder(root).start)]:
        return within, None
    around = [root for root in roots if Span.of_folder(root).holds(key_of(place))]
    if not around:
        raise InputError(f"{_shown(place)} is not under seal.paths.")
    parts = Span.of_file(place), Span.of_folder(place)
    if os.path.lexists(place):
        return around, parts[Path(os.fsdecode(place)).is_dir()]
    for part in parts:
        if next(book.ledger.entries(part), None):
            return around, part
    raise InputError(f"{_shown(place)} does not exist, and has no seal.")


def show_round(
    book: SealBook,
    config: Config,
    roots: list[bytes],
    part: Span | None,
    found: Counter[Found],
    notes: list[str],
    as_json: bool,
) -> int:
    """Reports a command's round, and returns the exit status. The ledger's losses are told only once."""
    book.recount()
    book.save()
    troubles, lost = _troubles(book, roots, part), book.summary.ledger_lost
    former = _former_checksums(book, roots, part)
    if lost:
        notes = [*notes, f"Damage to the ledger cost {lost:,} of its entries. Those files are sealed afresh."]
    if as_json:
        status = _status(book.summary, config, roots, _daemon_state())
        counts = {each.value: found[each] for each in Found}
        details = {"found": counts, "troubles": troubles, "former_checksums": former, "notes": notes}
        print_json({**to_builtins(status), **details})
    else:
        counts_shown = [f"{found[each]:,} {each.replace('_', ' ')}" for each in Found if found[each]]
        click.echo(f"Files: {', '.join(counts_shown)}." if counts_shown else "No file needed reading.")
        for note in notes:
            click.echo(paragraph(note))
        _print_doubts(former)
        _print_troubles(troubles)
    book.summary.ledger_lost = 0
    return int(bool(troubles or lost))


def show_status(config_path: Path | None, as_json: bool) -> int:
    """Returns the exit status. Anyone but root gets the daemon's figures, without names."""
    config, roots = configured(config_path)
    status, troubles, corrected = _look(config, roots)
    concerns = list(of_seals(status))
    if as_json:
        print_json(
            {**to_builtins(status), "ledger_corrected": corrected, "troubles": troubles, "concerns": concerns}
        )
        return int(bool(concerns))
    click.echo(
        f"{status.sealed:,} of {status.files:,} files are sealed ({format_size(status.bytes)} in all)."
    )
    if status.waiting or status.in_use:
        click.echo(f"{status.waiting:,} are new or changed, and {status.in_use:,} were in use.")
    if status.doubtful:
        click.echo(
            f"{status.doubtful:,} changed although their size and mtime did not; `seal now` names them."
        )
    if status.files:
        ages = format_duration(status.oldest_age), format_duration(status.max_age)
        click.echo(f"The oldest check is {ages[0]} old; seal.max_age is {ages[1]}.")
    click.echo(_STATES.get(status.state, status.state))
    if corrected:
        click.echo(f"The ledger has corrected damage to itself in {corrected:,} of its nodes.")
    _print_troubles(troubles, advise=not concerns)
    for concern in concerns:
        click.echo(paragraph(f"{concern.text}. {concern.advice}", f"{concern.urgency.upper()}: ", "  "))
    return int(bool(concerns))


def export(config_path: Path | None, path: str | None) -> int:
    """Writes lines as sha256sum does, with its escapes for odd names. Returns the exit status."""
    config, roots = configured(config_path)
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    with SealBook(config.state_dir) as book:
        roots, part = chosen(book, roots, path)
        for span in [part] if part else map(Span.of_folder, roots):
            for name, seal in book.seals(span):
                if seal.current and not seal.missing:
                    escaped = name.replace(b"\\", b"\\\\").replace(b"\n", b"\\n").replace(b"\r", b"\\r")
                    mark = b"\\" * (escaped != name)
                    sys.stdout.buffer.write(b"%s%s  %s\n" % (mark, seal.sha256.hex().encode(), escaped))
        if book.ledger.losses():
            raise DiskguardError(
                "the ledger is damaged, so some files may be missing; run `diskguard seal now`."
            )
    return 0


def _look(config: Config, roots: list[bytes]) -> tuple[SealStatus, list[Trouble], int | None]:
    """The state of the seals, their troubles, and the progress of any work.

    Beside a daemon, the ledger is opened only if there are names to give, since that may wake a disk.
    """
    known = _daemon_status()
    try:
        if known:
            latest = published().load(set_aside=False).content
            ours = latest if latest and latest.state_dir == config.state_dir else None
            known = _status(ours, config, roots, known.state) if ours else known
            if not (known.damaged or known.unreadable or known.unmounted):
                return known, [], ours.ledger_corrected if ours else None
        with SealBook(config.state_dir) as book:
            book.recount()
            book.summary.ledger_lost += book.ledger.losses()
            status = _status(book.summary, config, roots, known.state if known else "stopped")
            return status, _troubles(book, roots, None), book.summary.ledger_corrected
    except PermissionError:
        if known is None:
            raise
        return known, [], None


def _status(summary: Summary, config: Config, roots: list[bytes], state: str) -> SealStatus:
    now = time.time()
    paths = [summary.paths.get(root) or Progress(since=now) for root in roots]
    return schedule.status_of(paths, summary.ledger_lost, config.seal.max_age, state, now)


def _daemon_status() -> SealStatus | None:
    with suppress(DiskguardError, OSError):
        return client.fetch_status().seals
    return None


def _daemon_state() -> str:
    return status.state if (status := _daemon_status()) else "stopped"


def _troubles(book: SealBook, roots: list[bytes], part: Span | None) -> list[Trouble]:
    found = []
    for root in filter(book.summary.paths.__contains__, roots):
        progress, span = book.summary.paths[root], part or Span.of_folder(root)
        places = [
            (place, "unmounted", "not mounted, or empty; its seals are kept") for place in progress.unmounted
        ]
        places += [(place, "unreadable", reason) for place, reason in progress.unlisted]
        for place, problem, detail in places:
            if span.holds(Span.of_folder(place).start) or Span.of_folder(place).holds(span.start):
                found.append(Trouble(_text(place), problem, detail))
        for key, value in (
            book.ledger.entries(span) if progress.coverage.damaged + progress.coverage.unreadable else ()
        ):
            if value[FLAGS_AT] & (DAMAGED | UNREADABLE) and len(found) < MOST_NAMED:
                found.append(_trouble(path_of(key), Seal.decode(value)))
    return found


def _trouble(path: bytes, seal: Seal) -> Trouble:
    if not seal.damaged:
        return Trouble(_text(path), "unreadable", "it cannot be opened")
    details = (
        (seal.missing, "it has gone; `seal now` finds where to, or forgets it"),
        (seal.healing, "a heal was cut short; run it again"),
        (seal.unreadable, "the disk cannot read it"),
        (not seal.current, "it has changed since; `seal verify` reads it again"),
        (True, "it does not match its seal"),
    )
    return Trouble(_text(path), "damaged", next(words for holds, words in details if holds))


def _former_checksums(book: SealBook, roots: list[bytes], part: Span | None) -> dict[str, str]:
    """By path, for the files whose last change may have been an edit or rot."""
    spans = [part or Span.of_folder(root) for root in roots if book.summary.paths[root].coverage.doubtful]
    entries = (entry for span in spans for entry in book.ledger.entries(span))
    doubtful = ((key, value) for key, value in entries if value[FLAGS_AT] & (DOUBTFUL | MISSING) == DOUBTFUL)
    return {
        _text(path_of(key)): Seal.decode(value).former.hex() for key, value in islice(doubtful, MOST_NAMED)
    }


def _print_doubts(former: dict[str, str]) -> None:
    if former:
        advice = (
            "These changed although their size and mtime did not: by an edit that hid its time, or by damage "
            "beside a chmod, rename or new link. If nobody edited one, restore it; otherwise "
            "`diskguard seal now --afresh PATH` takes it off this list. Their checksums were:"
        )
        click.echo(paragraph(advice))
    for path, checksum in islice(former.items(), _MOST_DOUBTS_SHOWN):
        click.echo(f"{checksum}  {printable(path)}")
    if len(former) > _MOST_DOUBTS_SHOWN:
        click.echo("--json names more.")


def _print_troubles(troubles: list[Trouble], advise: bool = True) -> None:
    for each in troubles:
        click.echo(f"{each.problem.upper()}: {printable(each.path)} ({each.detail})")
    if len(troubles) >= MOST_NAMED:
        click.echo(f"Only the first {MOST_NAMED:,} are named.")
    if advise and any(each.problem == "damaged" for each in troubles):
        advice = (
            "Mend each with `diskguard heal FILE`, or restore it and run `diskguard seal verify FILE`. "
            "`diskguard seal now --afresh FILE` accepts it as it is."
        )
        click.echo(paragraph(advice))


def _text(path: bytes) -> str:
    return path.decode(errors="backslashreplace")


def _shown(path: bytes) -> str:
    return printable(_text(path))
