"""Renews the parts of the reference and the man page that follow from the code."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import click
import yaml

from diskguard import text
from diskguard.cli.main import TASKS, diskguard
from diskguard.cli.what_if import risk
from diskguard.config import document, loader, sections, smartd, values
from diskguard.daemon import events, power_orders, sender, state
from diskguard.linux.changes import journal
from diskguard.linux.drive.report import saved
from diskguard.linux.inspect import compare
from diskguard.models import failure, layouts
from diskguard.outputs import metric_table, server
from diskguard.outputs.history import chains, pages
from diskguard.outputs.notify import outbox
from diskguard.policy import holds
from diskguard.replay import recording
from diskguard.replay.buffer import trace
from diskguard.replay.readers import (
    blocks,
    context,
    layout,
    prometheus_api,
    sa_file,
    sadf_json,
    series,
    timeline,
)
from diskguard.seals import checking, clean_checks, keys, summary
from diskguard.seals import journal as seal_journal
from diskguard.seals.trie import layout as trie
from diskguard.setup import changes

ROOT = Path(__file__).parents[1]
_COMMON_OPTIONS = ("--json", "--config")


def _table(*rows: Sequence[object]) -> Iterator[str]:
    for number, row in enumerate(rows):
        yield f"| {' | '.join(map(str, row))} |"
        if not number:
            yield "|---" * len(row) + "|"


def _size(count: int) -> str:
    unit, name = next(each for each in ((2**30, "GiB"), (2**20, "MiB"), (2**10, "KiB")) if count >= each[0])
    return f"{count / unit:.0f} {name}"


def _formats() -> Iterator[str]:
    return _table(
        ("Format", "Version", "Holds"),
        ("`state.json`", state.VERSION, "Budgets, what was learnt, SMART readings and scrub records"),
        ("`undo.json`", journal.VERSION, "Changes to md that are still to be undone"),
        ("`notify.json`", outbox.VERSION, "The outbox, and what has been said"),
        ("`setup.json`", changes.VERSION, "What `setup` changed; always in the default folder"),
        ("`events.jsonl`", events.VERSION, "The event log"),
        ("`history.db`", pages.VERSION, f"The disks' history, in {_size(chains.PAGES * pages.PAGE)}"),
        ("`seals/ledger`", trie.VERSION, "Each sealed file's path and checksum"),
        ("`seals/journal`", seal_journal.VERSION, "Changes since the ledger was written"),
        ("`seals/summary.json`", summary.VERSION, "Coverage, and where to resume"),
        ("`seals/clean-checks.json`", clean_checks.VERSION, "Each array's last clean check"),
        ("Recording", recording.VERSION, "The output of `record`"),
        ("Block trace", blocks.VERSION, "The output of `record --blocks`"),
    )


def _limits() -> Iterator[str]:
    return _table(
        ("What", "At most"),
        ("A config, URL file or imported file", _size(loader.MAX_BYTES)),
        (
            "In the config",
            f"{sections.MAX_SECTIONS:,} sections, {document.MAX_DEPTH} levels, "
            f"{document.MAX_VALUES:,} values, {values.MAX_LENGTH:,} characters in a value, "
            f"{values.MAX_ITEMS} items in a list",
        ),
        ("smartd.conf", f"{smartd.MOST_ENTRIES:,} devices"),
        ("`failure_table`", _size(failure.MAX_TABLE_BYTES)),
        ("A file of SMART reports", f"{saved.MAX_CHARACTERS:,} characters"),
        (
            "A history to replay",
            f"{timeline.MAX_YEARS} years, {context.MAX_DEVICES:,} devices, {layout.MAX_COLUMNS:,} columns, "
            f"{text.MAX_LINE:,} characters in a line, {series.MAX_SORTED:,} rows if they need sorting",
        ),
        (
            "sysstat",
            f"{_size(sa_file.MAX_SIZE)} in an sa file, {sadf_json.MAX_SAMPLE:,} characters in a JSON sample",
        ),
        ("One answer from Prometheus", f"{prometheus_api.MAX_ANSWER // 10**6} MB"),
        (
            "A trace for `buffer`",
            f"{trace.MAX_REQUESTS:,} requests of {_size(blocks.MAX_REQUEST)}, {trace.MAX_ARRAYS} arrays, "
            f"{trace.MAX_DAYS} days",
        ),
        ("`risk`", f"{risk.MAX_LAYOUTS} layouts of {layouts.MAX_DISKS:,} disks"),
        (
            "One `scrub inspect`",
            f"{compare.MAX_RUNS:,} places, {_size(compare.MAX_SECTORS * 512)} of differences, "
            f"{compare.MAX_UNREADABLE} unreadable sectors; it then says where to go on",
        ),
        (
            "Seals",
            f"a ledger of {_size(trie.LARGEST + 1)} (about 30,000,000 files), "
            f"{keys.LONGEST_PATH - 256:,} bytes in a folder's path. "
            f"Beyond {checking.MOST_REMEMBERED:,} files moved at once, the rest are sealed afresh",
        ),
        ("`hold`", f"{holds.MOST_HOLDS} at once, of {power_orders.LONGEST_HOLD / 86400:.0f} days"),
        ("The outbox", f"{sender.MOST_LETTERS} messages"),
        ("`history.db`", f"{chains.MOST_DISKS} disks. When it is full, the disk gone longest is dropped"),
        ("HTTP", f"{server.MAX_CONNECTIONS} connections, {_size(server.MAX_REQUEST_BYTES)} in a request"),
    )


def _lists(groups: dict[str, list[str]]) -> Iterator[str]:
    for heading, names in groups.items():
        yield f"- **{heading}:** {', '.join(f'`{name}`' for name in names)}"


def _metrics() -> Iterator[str]:
    headings = {"volume": "Volumes", "array": "Arrays", "scrub": "Scrubs", "disk": "Disks", "smart": "SMART"}
    headings |= {"self": "Self-tests", "seal": "Seals"}
    groups: dict[str, list[str]] = defaultdict(list)
    for table in (each for each in vars(metric_table).values() if type(each) is tuple):
        for spec in (each for each in table if isinstance(each, metric_table.Spec)):
            groups[headings.get(spec.name.partition("_")[0], "The daemon")].append(spec.name)
    return _lists(groups)


def _alerts() -> Iterator[str]:
    groups: dict[str, list[str]] = {"Critical": [], "Warning": [], "Info": []}
    for rule in yaml.safe_load((ROOT / "etc/prometheus/diskguard.rules.yml").read_text())["groups"][0][
        "rules"
    ]:
        groups[rule["labels"]["severity"].capitalize()].append(rule["alert"])
    return _lists(groups)


def commands(group: click.Group, names: Iterable[str], path: str = "") -> Iterator[tuple[str, click.Command]]:
    """Each command that `--help` lists, under the words that run it."""
    for name in names:
        command = group.get_command(click.Context(group), name)
        if isinstance(command, click.Group):
            yield from commands(command, command.list_commands(click.Context(command)), f"{path}{name} ")
        elif command and not command.hidden:
            yield path + name, command


def _roff(words: str) -> str:
    return re.sub(r"`(.*?)`", r"\\fB\1\\fR", words.replace("-", r"\-"))


def _option(option: click.Option) -> str:
    value = "" if option.is_flag else f" {option.metavar or option.type.name.split()[0].upper()}"
    return f"[`{max(option.opts, key=len)}`{value}]"


def _man_commands() -> Iterator[str]:
    for _, heading, names in TASKS:
        yield f".SS {heading}"
        for name, command in commands(diskguard, names):
            options = (each for each in command.params if isinstance(each, click.Option))
            own = [_option(each) for each in options if each.opts[0] not in _COMMON_OPTIONS]
            arguments = command.collect_usage_pieces(click.Context(command))[1:]
            yield ".TP"
            yield _roff(" ".join([f"`{name}`", *own, *arguments]))
            yield _roff(command.get_short_help_str(200))


def _filled(page: str, start: str, end: str, lines: Iterable[str]) -> str:
    before, _, rest = page.partition(f"{start}\n")
    return "\n".join([before + start, *lines, rest[rest.index(end) :]])


def renewed() -> dict[Path, str]:
    """What each page should hold."""
    reference, manual = ROOT / "docs/reference.md", ROOT / "docs/diskguard.8"
    page = reference.read_text()
    for name, part in {
        "formats": _formats,
        "limits": _limits,
        "metrics": _metrics,
        "alerts": _alerts,
    }.items():
        page = _filled(page, f"<!-- {name} -->", "<!-- end -->", ("", *part(), ""))
    return {
        reference: page,
        manual: _filled(manual.read_text(), ".SH COMMANDS", ".SH FILES", _man_commands()),
    }


if __name__ == "__main__":
    for path, content in renewed().items():
        path.write_text(content)
