import time

import psutil
import pytest

from diskguard.config.schema import HookSettings
from diskguard.outputs.hooks import BACKLOG, Hooks


@pytest.fixture
def hooks():
    hooks = Hooks(HookSettings())
    yield hooks
    hooks.close()


def script(text, *arguments):
    return ("/bin/sh", "-c", text, "hook", *map(str, arguments))


def eventually(probe):
    deadline = time.monotonic() + 20
    while not (result := probe()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return result


def text_of(path):
    return eventually(lambda: path.exists() and path.read_text())


def is_dead(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_facts_arrive_as_text_in_a_clean_environment(hooks, tmp_path, monkeypatch):
    monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "notify"))
    hooks.settings = HookSettings(wake=("cp", "/proc/self/environ", str(tmp_path / "$DISKGUARD_DISK; x")))
    hooks.fire("wake", {"disk": "$(echo a); b\0", "dry-run": False, "arrays": ["md0", "md1"], "unit": None})
    variables = text_of(tmp_path / "$DISKGUARD_DISK; x").strip("\0").split("\0")
    seen = dict(variable.split("=", 1) for variable in variables)
    assert seen.pop("PATH")
    assert seen == {
        "DISKGUARD_EVENT": "wake",
        "DISKGUARD_DISK": "$(echo a); b",
        "DISKGUARD_DRY_RUN": "0",
        "DISKGUARD_ARRAYS": "md0 md1",
        "DISKGUARD_UNIT": "",
        "LANG": "C.UTF-8",
    }


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (script("printf 'no \\033[2Jmail' >&2; exit 3"), "exited with status 3: 'no \\x1b[2Jmail'"),
        (("/no/such/program",), "could not be run: No such file"),
        (("true", "a\0b"), "could not be run"),
    ],
)
def test_a_failure_is_reported_once(hooks, command, message):
    hooks.settings = HookSettings(mismatch=command)
    for event in ("wake", "time_limit", "mismatch"):
        hooks.fire(event, {})
    [failure] = eventually(hooks.failures)
    assert message in failure
    assert hooks.failures() == []


@pytest.mark.parametrize("rest", ["wait", "exit 0", "yes >&2"])
def test_the_time_limit_kills_its_children_too(hooks, tmp_path, rest):
    command = script(f'sleep 60 & echo $! > "$1"; {rest}', tmp_path / "pid")
    hooks.settings = HookSettings(wake=command, time_limit=1)
    hooks.fire("wake", {})
    assert "killed after 1s" in eventually(hooks.failures)[0]
    eventually(lambda: is_dead(int(text_of(tmp_path / "pid"))))


def test_a_flood_keeps_the_newest_events_in_order_and_spares_other_kinds(hooks, tmp_path):
    log, gate = tmp_path / "log", tmp_path / "gate"
    command = script('echo $DISKGUARD_N >> "$1"; until [ -e "$2" ]; do sleep 0.05; done', log, gate)
    hooks.settings = HookSettings(wake=command, mismatch=command)
    hooks.fire("wake", {"n": "first"})
    text_of(log)
    hooks.fire("mismatch", {"n": "mismatch"})
    for number in range(500):
        hooks.fire("wake", {"n": number})
    assert "dropped" in hooks.failures()[0]
    gate.touch()
    eventually(lambda: "499" in log.read_text())
    assert log.read_text().split() == ["first", "mismatch", *map(str, range(500 - BACKLOG, 500))]


def test_closing_ends_the_running_hook_and_starts_no_other(hooks, tmp_path):
    hooks.settings = HookSettings(wake=script('echo $$ >> "$1"; sleep 60', tmp_path / "pid"))
    hooks.fire("wake", {})
    hooks.fire("wake", {})
    pid = int(text_of(tmp_path / "pid"))
    hooks.close()
    assert is_dead(pid)
    assert int(text_of(tmp_path / "pid")) == pid
