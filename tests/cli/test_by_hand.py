"""`sleep`, `wake` and `hold`, on a stand-in mirror."""

import signal
import subprocess
import sys

import msgspec
import pytest
from click.testing import CliRunner

from diskguard.cli.main import diskguard as cli
from diskguard.daemon import client, commands
from diskguard.daemon.client import Request
from diskguard.errors import DiskguardError
from tests.support.daemon import RunningDaemon, until
from tests.support.drives import Drives
from tests.support.machine import Machine
from tests.support.stepped import SteppedDaemon
from tests.support.tools import diskguard, diskguard_json

BOTH = "sda sdb"
PATIENT = {"timeout": "10h", "min_idle": "1h", "steer_reads": False}


@pytest.fixture
def drives(tmp_path, monkeypatch):
    drives = Drives(tmp_path / "drives", monkeypatch)
    for name in ("sda", "sdb", "sdc"):
        drives.add(name)
    return drives


@pytest.fixture
def machine(away_from_this_machine):
    machine = Machine(away_from_this_machine)
    machine.mirror()
    machine.disk("sdc")
    machine.mount("md0", "/srv/data")
    return machine


@pytest.fixture
def stepped(machine, drives, monkeypatch):
    stepped = SteppedDaemon(machine, monkeypatch)
    yield stepped
    stepped.stop()


def obeyed(stepped, command, disks=BOTH, **fields):
    commands.carry_out(Request(command, disks, **fields), stepped.session)
    stepped.run_until(lambda: not stepped.ask("order_state", disks)["pending"])
    return stepped.ask("order_state", disks)["refused"]


def powers(drives):
    return {drives.power("sda"), drives.power("sdb")}


def test_the_commands(machine, drives):
    daemon = RunningDaemon(machine.root).start(**PATIENT)
    try:
        assert diskguard("sleep", "md0").stdout == "sda, sdb: asleep.\n" and powers(drives) == {"standby"}
        assert diskguard_json("wake", "/srv/data")["disks"] == ["sda", "sdb"] and powers(drives) == {
            "spinning"
        }
        diskguard("sleep", "sda", "sdb")
        script = f"cat {drives.folder}/disks/sd[ab]/power; {sys.executable} -m diskguard status; exit 7"
        said = diskguard("hold", "md0", "--", "sh", "-c", script, expect=7).stdout
        assert said.startswith("spinning\nspinning\n") and "sda, sdb: held by sh (PID" in said
        assert daemon.status().snapshot.holds == ()
        diskguard("hold", "sda", "--for", "2h")
        assert "`diskguard hold` keeps it spinning" in diskguard("sleep", "md0", expect=1).stderr
        assert powers(drives) == {"spinning"}
        assert "only watched" in diskguard("sleep", "sdc", expect=1).stderr
        assert "There are: sda, sdb, sdc" in diskguard("wake", "sdx", expect=2).stderr
        diskguard("hold", "md0", "--", "no-such-command", expect=127)
        holder = subprocess.Popen([sys.executable, "-m", "diskguard", "hold", "md0", "--", "sleep", "60"])
        until(lambda: subprocess.run(["pgrep", "-P", str(holder.pid)], capture_output=True).stdout)
        holder.terminate()
        assert holder.wait(60) == 128 + signal.SIGTERM
    finally:
        daemon.stop()


def test_sleep_waits_for_a_write_to_settle_and_costs_a_cycle(stepped, drives):
    stepped.start(**PATIENT).run(60)
    stepped.machine.write("md0", "sda", "sdb")
    before = stepped.poll().disk("sda").budget_left
    stepped.ask("sleep", BOTH)
    stepped.run(10)
    assert powers(drives) == {"spinning"}
    stepped.run(20)
    assert powers(drives) == {"standby"}
    assert stepped.disk("sda").budget_left == pytest.approx(before - 1, abs=0.1)


def test_sleep_gives_up_on_disks_in_use(stepped, drives):
    stepped.start(**PATIENT).run(30).ask("sleep", BOTH)
    stepped.run(70, lambda: stepped.machine.read("md0", "sda"))
    assert stepped.ask("order_state", BOTH)["refused"] == {"sda": "in_use", "sdb": "in_use"}
    stepped.run(60)
    assert powers(drives) == {"spinning"}


def test_sleep_keeps_the_gate_and_the_budget(stepped, drives):
    stepped.start(**PATIENT, cycles_per_day=1).run(30)
    assert obeyed(stepped, "sleep") == obeyed(stepped, "wake") == {}
    assert set(obeyed(stepped, "sleep").values()) == {"budget_spent"}
    stepped.machine.set("md0", degraded=1)
    assert set(obeyed(stepped.run(10), "sleep").values()) == {"array_degraded"}
    assert powers(drives) == {"spinning"}


def test_a_drive_that_does_not_stop_is_not_called_asleep(stepped, drives):
    drives.add("sda", "ignores_standby")
    assert obeyed(stepped.start(**PATIENT).run(30), "sleep") == {"sda": "standby_unconfirmed"}


def test_a_dry_run_starts_and_stops_nothing(stepped):
    with pytest.raises(DiskguardError, match="dry run"):
        stepped.start(control=False).ask("sleep", BOTH)


def test_woken_disks_stay_up_for_two_minutes_and_that_is_no_use(stepped, drives):
    idle = stepped.start(steer_reads=False).run(300).disk("sda").idle_seconds
    assert powers(drives) == {"standby"} and obeyed(stepped, "wake") == {}
    stepped.run(115)
    assert powers(drives) == {"spinning"}
    assert stepped.disk("sda").idle_seconds > idle
    stepped.run(20)
    assert powers(drives) == {"standby"}


def test_a_hold_outlives_a_restart_and_ends_when_it_is_not_renewed(stepped, drives):
    stepped.start(steer_reads=False).run(300)
    obeyed(stepped, "hold", seconds=900, token="a")
    stepped.run(300).stop()
    stepped.start(steer_reads=False).run(500)
    assert powers(drives) == {"spinning"}
    stepped.run(150)
    assert powers(drives) == {"standby"}
    assert stepped.snapshot.holds == ()


@pytest.fixture
def ask(stepped, monkeypatch):
    """Runs a command against the stepped daemon, which does `meanwhile` and a poll while it waits."""

    def run(*words, meanwhile=lambda: None):
        def send(request):
            if request.command == "order_state":
                meanwhile()
                stepped.poll()
            return msgspec.json.encode(commands.carry_out(request, stepped.session))

        monkeypatch.setattr(client, "send", send)
        return CliRunner().invoke(cli, words)

    return run


def test_a_sleep_that_a_wake_overtakes_fails(stepped, ask):
    stepped.start(**PATIENT).run(30)
    result = ask("sleep", "md0", meanwhile=lambda: stepped.ask("wake", BOTH))
    assert result.exit_code == 1 and "cancelled" in str(result.exception)


def test_a_disk_that_vanishes_is_not_called_ready(stepped, ask):
    def unplug():
        stepped.machine.remove("sdc")
        stepped.session.real.look_again()

    stepped.start(**PATIENT, scope="all").run(30)
    result = ask("wake", "sdc", meanwhile=unplug)
    assert result.exit_code == 1 and "sdc vanished" in str(result.exception)


def test_an_array_that_degrades_ends_a_waiting_sleep(stepped, drives):
    stepped.start(**PATIENT).run(30).machine.write("md0", "sda", "sdb")
    stepped.ask("sleep", BOTH)
    stepped.poll().machine.set("md0", degraded=1, **{"dev-sdb/state": "faulty"})
    assert set(stepped.run(60).ask("order_state", BOTH)["refused"].values()) == {"array_degraded"}
    assert powers(drives) == {"spinning"}


def test_a_hold_answers_only_for_itself(stepped, ask):
    stepped.start(**PATIENT).run(30)
    codes = [
        ask(*words.split()).exit_code for words in ("hold md0 --for 2h", "sleep md0", "hold md0 --for 0")
    ]
    assert codes == [0, 1, 0]
    assert stepped.run(10).disk("sda").reason == "woken_by_hand"
    assert "only watched" in ask("hold", "sdc", "--for", "1h").exception.args[0]


def test_a_renewal_outlasts_a_long_poll_and_saves_nothing(stepped):
    renewal = Request("hold", BOTH, seconds=10, token="a", holder="rsync")
    commands.carry_out(renewal, stepped.start(**PATIENT, poll_interval="30s").session)
    assert stepped.poll(30).snapshot.holds
    (saved := stepped.machine.root / "run/state.json").unlink()
    commands.carry_out(renewal, stepped.session)
    assert stepped.poll(30).snapshot.holds and not saved.exists()


def test_sleep_leaves_disks_alone_that_a_command_has_borrowed(stepped, drives):
    stepped.start(**PATIENT).run(30).ask("borrow", "sda")
    assert set(obeyed(stepped, "sleep").values()) == {"qualifying"} and powers(drives) == {"spinning"}
