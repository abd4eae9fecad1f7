"""The manual against the product."""

import gzip
import re
import shlex
import subprocess

import click
import pytest
from click.testing import CliRunner

from diskguard.cli.main import COMMANDS, diskguard
from diskguard.cli.text.status import status_text
from diskguard.config.loader import parse_config
from diskguard.config.schema import Config
from diskguard.config.urls import parse_urls
from scripts import reference
from tests.support import histories, reports
from tests.support.daemon import RunningDaemon
from tests.support.drives import Drives
from tests.support.machine import Machine
from tests.support.recordings import write_recording, written_every
from tests.support.statuses import daemon_status
from tests.support.tools import ROOT, need_tool

README, MAN_PAGE = ROOT / "README.md", ROOT / "docs/diskguard.8"
PAGES = [README, *sorted((ROOT / "docs").glob("*.md"))]
HOW_TOS = ("getting-started", "migrating", "spin-down", "health", "monitoring", "what-if", "troubleshooting")
MOST_WORDS = 20_300
# These need systemd, real drives, files, tracefs or a server, or simulate months. Their own tests run them.
ONLY_PARSED = re.compile(
    r"setup(?! --dry-run)|qualify|scrub inspect|--prometheus|--blocks|--inject-errors"
    r"|^(sleep|wake|hold|seal|heal|replace|locate) "
)

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def prose(page):
    return re.sub(r"(?ms)^```.*?^```", "", page.read_text())


def diskguard_lines(page):
    lines = (line.removeprefix("sudo ") for block in blocks(page, "sh") for line in block.splitlines())
    return [line.removeprefix("diskguard ") for line in lines if line.startswith("diskguard ")]


def resolved(words):
    """The command that the words name, and the words that are left for it."""
    command = diskguard
    while isinstance(command, click.Group) and words:
        command, words = command.get_command(click.Context(command), words[0]), words[1:]
        assert command, "no such command"
    return command, words


@each_page
def test_every_command_line_is_one_that_the_cli_accepts(page):
    for line in diskguard_lines(page):
        command, words = resolved(shlex.split(re.split(" [#>|]", line)[0]))
        command.make_context(line, words)
    for mention in re.findall(r"`(?:sudo )?diskguard ([^`]+)`", prose(page)):
        command, words = resolved(shlex.split(mention))
        flags = {flag for option in command.params for flag in option.opts}
        assert {word for word in words if word.startswith("--")} <= flags, mention


@pytest.fixture
def server(away_from_this_machine, tmp_path, monkeypatch):
    """A mirror under a running daemon, and the files that the manual's reader has."""
    root = away_from_this_machine
    Machine(root).mirror()
    drives = Drives(tmp_path / "drives", monkeypatch)
    drives.add("sda", "runs_tests")
    drives.add("sdb")
    (drives.bin / "systemctl").symlink_to(ROOT / "tests/support/systemctl.sh")
    monkeypatch.setenv("UNITS", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "report.txt").write_text(reports.ata(reports.hours(9000)))
    load = histories.bursty_load(90)
    write_recording(tmp_path / "sa01", 2 * 3600, written_every(1800))
    (tmp_path / "week.gz").write_bytes(gzip.compress(histories.diskstats(load).encode()))
    (tmp_path / "trace.csv.gz").write_bytes(gzip.compress(histories.msr(load).encode()))
    (root / "etc/default").mkdir()
    (root / "etc/default/hd-idle").write_text('HD_IDLE_OPTS="-i 900"\n')
    (root / "etc/smartd.conf").write_text("DEVICESCAN -m root\n")
    (tmp_path / "mailer").write_text("#!/bin/sh\ncat >/dev/null\n")
    (tmp_path / "mailer").chmod(0o755)
    daemon = RunningDaemon(root)
    daemon.start(
        spin_down=False, self_tests={"short": 0, "long": 0}, notify={"exec": [str(tmp_path / "mailer")]}
    )
    daemon.wait_for("sda", health="ok")
    yield daemon
    daemon.stop()


def test_the_commands_run(server):
    here = {
        "/dev/shm/week.gz --duration 7d": "recorded.gz --interval 0.2s --duration 0.2s",
        "/dev/shm/": "",
        "/var/log/sysstat/sa??": "sa01",
    }
    lines = dict.fromkeys(line for page in PAGES for line in diskguard_lines(page))
    assert len(lines) > 25
    for line in (each for each in lines if not ONLY_PARSED.search(each)):
        for path, stand_in in here.items():
            line = line.replace(path, stand_in)
        result = CliRunner().invoke(diskguard, line.partition(" #")[0])
        has_findings = line == "doctor" and "Fix:" in result.stdout
        assert result.exit_code == has_findings, (line, result.output, result.exception)


@each_page
def test_shell_examples_are_well_formed_and_name_targets_that_exist(page):
    script = "".join(blocks(page, "(?:ba)?sh"))
    subprocess.run(["sh", "-n"], input=script, text=True, check=True)
    for target in re.findall(r"(?m)(?:^|`|sudo )make ([a-z0-9-]+)", page.read_text()):
        assert f"\n{target}:" in (ROOT / "Makefile").read_text()


def test_the_config_examples_are_valid():
    examples = [text for page in PAGES for text in blocks(page, "yaml")]
    assert examples and all(parse_config(text, "manual") != Config() for text in examples)
    settings = {each for page in PAGES for each in re.findall(r"`([a-z_.]+): ([^`]+)`", prose(page))}
    for key, value in settings:
        parse_config(f"{key.replace('.', ': {')}: {value}{'}' * key.count('.')}", "manual")
    assert ("scope", "all") in settings


def test_the_examples_of_files_can_be_read(tmp_path):
    (urls,) = blocks(ROOT / "docs/monitoring.md", "text")
    assert all(parse_urls(urls, "manual"))
    (table,) = blocks(ROOT / "docs/what-if.md", "csv")
    assert "Too short to tell" in CliRunner().invoke(diskguard, "replay -", input=table).stdout


def test_the_names_that_it_gives_exist():
    """Keys, codes and metrics."""
    files = [*(ROOT / "diskguard").rglob("*.py"), ROOT / "tests/outputs/metrics.prom"]
    known = {word for path in files for word in re.findall(r"\w+", path.read_text())}
    known |= {path.stem for path in (ROOT / "benchmarks").glob("*.py")}
    named = {name for page in PAGES for name in re.findall(r"`(?:\w+\.)?([a-z]+_[a-z_]+)`", prose(page))}
    assert {name for name in named if not {name, f"diskguard_{name}"} & known} == set()


@each_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r'(?:\]\(|src=")(?!https?:)([^)#"]*)#?([^)"]*)', page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        headings = re.findall(r"^#+ (.*)", prose(path), re.MULTILINE) if anchor else []
        assert not anchor or anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page_and_shows_the_columns_of_status():
    assert not [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in README.read_text()]
    (shown,) = blocks(README, "text")
    assert shown.splitlines()[2].split() == status_text(daemon_status()).splitlines()[2].split()


@pytest.mark.parametrize("name", HOW_TOS)
def test_each_how_to_ends_with_a_check(name):
    assert "Check that it worked" in (ROOT / f"docs/{name}.md").read_text().rpartition("\n## ")[2]


def test_the_manual_stays_short():
    assert sum(len(page.read_text().split()) for page in (*PAGES, MAN_PAGE)) < MOST_WORDS


def test_each_benchmark_has_its_place_among_the_figures():
    modules = {path.stem for path in (ROOT / "benchmarks").glob("*.py") if '"__main__"' in path.read_text()}
    assert set(re.findall(r"`benchmarks\.(\w+)", (ROOT / "docs/figures.md").read_text())) == modules


def test_the_generated_parts_are_current():
    assert [path.name for path, text in reference.renewed().items() if path.read_text() != text] == [], (
        "run `make reference`"
    )


def test_the_man_page_has_every_command_and_option():
    shown = subprocess.run(
        [need_tool("man"), "--warnings", "-l", MAN_PAGE], capture_output=True, text=True, check=True
    )
    assert shown.stderr == "" and "scrub inspect" in shown.stdout
    for name, command in reference.commands(diskguard, COMMANDS):
        assert re.search(rf"^ +{name}\b", shown.stdout, re.MULTILINE), name
        options = (option for option in command.params if isinstance(option, click.Option))
        assert all(max(option.opts, key=len) in shown.stdout for option in options), name
