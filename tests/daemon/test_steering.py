"""Steering a mirror's reads for a command, with a daemon in control, in a dry run and absent."""

import fcntl
import json
from pathlib import Path

import pytest

from diskguard.config.loader import load_config
from diskguard.daemon import client
from diskguard.daemon import steering as module
from diskguard.daemon.steering import steering
from diskguard.daemon.wrong_data import count_against
from diskguard.errors import DiskguardError
from diskguard.linux.changes.journal import Journal
from diskguard.linux.changes.reading import lock_path
from diskguard.linux.changes.undo import undo
from diskguard.linux.copies import CannotSteer, each_copy
from diskguard.linux.topology import discover


@pytest.fixture
def config(machine):
    return load_config(machine.root / "diskguard.yaml")


@pytest.fixture(params=["in control", "dry run", "absent"])
def any_daemon(request, stepped, monkeypatch):
    def ask(command, target):
        return json.dumps(stepped.poll(1).ask(command, target)).encode()

    def start():
        if request.param != "absent":
            stepped.start(control=request.param == "in control")
            monkeypatch.setattr(client, "ask", ask)

    monkeypatch.setattr(module, "_PAUSE", 0)
    return start


def journal(config):
    return Journal(Path(config.state_dir))


def borrow(stepped, member):
    """As a command would. Closing the result is its death."""
    lock = lock_path().open("w")
    fcntl.flock(lock, fcntl.LOCK_EX)
    stepped.run_until(lambda: stepped.ask("steer", f"{discover().arrays[0].uuid} {member}")["done"])
    return lock


@pytest.mark.parametrize("operators", [[], ["sda"], ["sdb"], ["sda", "sdb"]])
def test_each_member_is_read_alone_and_the_operators_flags_return(any_daemon, md, config, operators):
    md.set("md0", **{f"dev-{member}/state": "in_sync,write_mostly" for member in operators})
    any_daemon()
    with steering(config) as steer:
        seen = {reader.name: md.flagged("md0") for reader in each_copy(discover().arrays[0], steer)}
    assert seen == {"sda": ["sdb"], "sdb": ["sda"]}
    assert md.flagged("md0") == operators
    assert not journal(config).flags and not journal(config).lifted


def test_the_journal_on_disk_undoes_it_after_a_power_cut(stepped, md, config):
    md.set("md0", **{"dev-sdb/state": "in_sync,write_mostly"})
    module._order(discover().arrays[0], "sdb", config)
    assert md.flagged("md0") == ["sda"]
    stepped.reboot()
    assert len(undo(journal(config)).restored) == 2
    assert md.flagged("md0") == ["sdb"]


def test_the_daemon_keeps_out_until_the_command_dies(stepped, md):
    md.set("md0", **{"dev-sdb/state": "in_sync,write_mostly"})
    with borrow(stepped.start(), "sdb"):
        stepped.run(900)
        assert md.flagged("md0") == ["sda"]
        assert [stepped.disk(name).power for name in ("sda", "sdb")] == ["spinning"] * 2
    stepped.run(10)
    assert md.flagged("md0") == ["sdb"]
    stepped.run_until(lambda: stepped.disk("sdb").power == "standby")


def test_the_daemons_own_flag_is_not_taken_for_the_operators(stepped, md):
    stepped.start().run_until(lambda: md.flagged("md0"))
    borrow(stepped.run(20), md.flagged("md0")[0]).close()
    stepped.run(20).stop()
    assert md.flagged("md0") == []


def test_the_daemon_ends_its_check_first(stepped, md):
    stepped.start().begin_check()
    with borrow(stepped, "sda"):
        assert stepped.run(60) and md.get("md0", "sync_action") == "idle"


def test_a_rebuild_ends_the_loan(stepped, md):
    with borrow(stepped.start(), "sda"):
        md.start("md0", "recover")
        assert stepped.run(15) and md.flagged("md0") == []
        assert "left alone" in stepped.ask("steer", f"{discover().arrays[0].uuid} sda")["refused"]


def test_a_busy_daemon_is_asked_again(stepped, md, config, monkeypatch):
    failures = [DiskguardError("the daemon is busy")] * 2

    def ask(command, target):
        if failures:
            raise failures.pop()
        return json.dumps(stepped.poll(1).ask(command, target)).encode()

    stepped.start()
    monkeypatch.setattr(client, "ask", ask)
    with steering(config) as steer:
        steer(discover().arrays[0], "sda")
        assert md.flagged("md0") == ["sdb"]


@pytest.mark.parametrize(
    "trouble",
    [
        {"degraded": 1},
        {"sync_action": "recover"},
        {"array_state": "readonly"},
        {"dev-sdb/state": "in_sync,failfast"},
    ],
)
def test_an_array_in_trouble_is_never_steered(stepped, md, config, trouble):
    array = discover().arrays[0]
    md.set("md0", **trouble)
    with pytest.raises(CannotSteer), steering(config) as steer:
        next(each_copy(array, steer))
    module._order(array, "sda", config)
    assert md.writes() == []


def test_one_command_steers_at_a_time(stepped, config):
    array = discover().arrays[0]
    with steering(config) as first, steering(config) as second:
        first(array, "sda")
        with pytest.raises(CannotSteer, match="another diskguard command"):
            second(array, "sdb")


def test_a_dry_run_warns_of_what_a_killed_command_left(stepped, config):
    array = discover().arrays[0]
    stepped.start(control=False).ask("steer", f"{array.uuid} sda")
    module._do_it_here(array, "sda", config, first=True)
    assert "killed command" in str(stepped.poll().problems.current())
    stepped.ask("steer_end")
    module._do_it_here(array, None, config, first=False)
    assert not stepped.poll().problems.current()


@pytest.mark.parametrize("control", [True, False])
def test_a_wrong_copy_counts_once_against_its_disk_with_or_without_the_daemon(stepped, machine, control):
    stepped.start(control=control).stop()
    config = load_config(machine.root / "diskguard.yaml")
    count_against(discover().disks[0], ["a:1", "a:2"], config)
    stepped.start(control=control).ask("wrong_data", "sda a:2 a:3")
    concerns = stepped.poll().session.controller.concerns()
    assert [c.code for c in concerns if c.device == "sda" and "3 places" in c.text] == ["wrong_data"]
