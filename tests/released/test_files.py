"""Files that release 46340e9 wrote open whole.

Its daemon steered, scrubbed and stopped a stand-in mirror, found a mismatch, and was killed in mid-check.
"""

import json
import shutil
from pathlib import Path

import msgspec
import pytest

from diskguard.config.loader import load_config
from diskguard.config.schema import Config
from diskguard.daemon import state
from diskguard.daemon.events import EventLog
from diskguard.replay.readers import open_history
from tests.support.drives import Drives
from tests.support.machine import Machine
from tests.support.stepped import SteppedDaemon

HERE = Path(__file__).parent


def assert_holds(opened, stored, path=""):
    """Every stored value is in what was opened, which may have more."""
    if isinstance(opened, msgspec.Struct):
        fields = msgspec.structs.asdict(opened)
        opened = fields if isinstance(stored, dict) else list(fields.values())[: len(stored)]
    if isinstance(opened, bytearray):
        opened = msgspec.to_builtins(opened)
    if isinstance(stored, dict):
        opened = {str(key): value for key, value in opened.items()}
        for key, value in stored.items():
            assert key in opened, f"{path}.{key}"
            assert_holds(opened[key], value, f"{path}.{key}")
    elif isinstance(stored, list):
        assert len(opened) == len(stored), path
        for item, value in zip(opened, stored, strict=True):
            assert_holds(item, value, f"{path}[]")
    else:
        assert opened == stored, path


@pytest.fixture
def machine(away_from_this_machine):
    machine = Machine(away_from_this_machine)
    machine.mirror()
    shutil.copytree(HERE / "state_dir", machine.root / "state")
    return machine


@pytest.mark.parametrize("copy", ["state_dir", "run"])
def test_state(machine, copy):
    if copy == "run":
        shutil.copy(HERE / "run" / "state.json", machine.root / "run")
    recovered = state.recover(Config(control=True, state_dir=str(machine.root / "state")))
    assert recovered.damage is None
    assert_holds(recovered.state, json.loads((HERE / copy / "state.json").read_text())["content"])


def test_events(machine):
    stored = [json.loads(line) for line in (HERE / "state_dir" / "events.jsonl").read_text().splitlines()]
    log = EventLog(machine.root / "state")
    for kind in ("action", "spin_down", "wake", "check_ended", "mismatch"):
        assert log.recent(kind) == [event for event in stored if event["event"] == kind] != []


@pytest.mark.parametrize("rebooted", [True, False])
def test_a_start_undoes_its_changes_and_goes_on_from_its_record(machine, tmp_path, monkeypatch, rebooted):
    drives, md = Drives(tmp_path / "drives", monkeypatch), machine.driver
    drives.add("sda")
    drives.add("sdb")
    machine.set_member("md0", "sdb", "in_sync,write_mostly")
    if not rebooted:
        shutil.copytree(HERE / "run", machine.root / "run", dirs_exist_ok=True)
        [check] = json.loads((HERE / "run" / "undo.json").read_text())["content"]["checks"]
        (machine.root / "last-pid").write_text(str(check["thread"] - 1))
        machine.set("md0", sync_min=check["start"])
        md.start("md0")
    daemon = SteppedDaemon(machine, monkeypatch).start()
    try:
        assert (md.flagged("md0"), md.get("md0", "sync_action"), md.get("md0", "sync_min")) == (
            [],
            "idle",
            "0",
        )
        assert [finding.mismatches for finding in daemon.scrub().findings] == [128]
        assert daemon.disk("sdb").spin_downs >= 3
    finally:
        daemon.stop()


def test_recording():
    recording = open_history([str(HERE / "recording.txt")])
    reads = sum(
        interval.activity["md0"].reads for interval in recording.intervals if "md0" in interval.activity
    )
    facts = json.loads((HERE / "recording.txt").read_text().split("diskguard=")[1].split()[0])
    assert_holds(recording.topology, facts["topology"])
    assert_holds(recording.smart, facts["smart"])
    assert (reads, len(recording.smart)) == (3, 2)


def test_a_config_with_every_key_at_its_default():
    config = load_config(HERE / "defaults.yaml")
    assert (config.control, config.scope, config.cycles_per_day) == (False, "mirrors", 24)


def test_block_trace():
    trace = open_history([str(HERE / "blocks.csv")])
    moved = [interval.activity["md0"] for interval in trace.intervals if "md0" in interval.activity]
    assert (sum(each.reads for each in moved), sum(each.writes for each in moved)) == (2, 1)
