"""What `restore` undoes, and what the journal forgets."""

import json

import pytest
from click.testing import CliRunner

from diskguard.cli.service.restore import restore as restore_command
from diskguard.linux import paths
from diskguard.linux.changes import flags
from diskguard.linux.changes.journal import Journal
from diskguard.linux.topology import discover
from tests.support.machine import Machine
from tests.support.tools import diskguard

FLAGGED = "in_sync,write_mostly"


@pytest.fixture
def machine(away_from_this_machine, monkeypatch):
    machine = Machine(away_from_this_machine)
    machine.driver.load(monkeypatch.setattr)
    machine.mirror()
    return machine


def journal(machine):
    return Journal(machine.root / "state")


def steer(machine, name="md0"):
    array = next(array for array in discover().arrays if array.name == name)
    assert flags.set_flag(array, array.members[1], journal(machine))


def restore(*options, expect=0):
    done = CliRunner().invoke(restore_command, ["--json", *options], catch_exceptions=False)
    assert done.exit_code == expect, done.output
    return {outcome: lines for outcome, lines in json.loads(done.stdout).items() if lines}


def reboot():
    (paths.runtime() / "undo.json").unlink()


def test_nothing_is_changed_that_could_not_be_journalled(machine):
    (machine.root / "state").write_text("a file in the way")
    with pytest.raises(OSError):
        steer(machine)
    assert machine.driver.writes() == []


@pytest.mark.parametrize("mishap", ["none", "reboot", "reboot and a damaged journal", "a broken config"])
def test_restore_clears_our_flag_and_leaves_the_operators(machine, mishap):
    steer(machine)
    machine.set_member("md0", "sda", FLAGGED)
    if "reboot" in mishap:
        reboot()
    if "damaged" in mishap:
        (machine.root / "state" / "undo.json").write_text("{")
    if "config" in mishap:
        (machine.root / "diskguard.yaml").write_text("state_dir: [")
    assert restore() == {"restored": ["md0: cleared write-mostly on sdb"]}
    assert machine.driver.flagged("md0") == ["sda"]
    assert (journal(machine).flags, journal(machine).damage) == (frozenset(), None)


def test_the_command_says_what_it_did(machine):
    steer(machine)
    assert diskguard("restore").stdout == "Restored md0: cleared write-mostly on sdb\n"


def test_a_flag_on_a_failed_member_stays_in_the_journal_until_it_returns(machine):
    steer(machine)
    machine.set("md0", degraded=1, **{"dev-sdb/state": "faulty,write_mostly"})
    assert list(restore()) == ["postponed"]
    machine.remove_member("md0", "sdb")
    assert list(restore()) == ["postponed"]
    machine.add_member("md0", "sdb", 1)
    machine.set_member("md0", "sdb", FLAGGED)
    assert list(restore()) == ["restored"]


def test_a_replaced_disk_leaves_the_journal_once_the_array_is_whole(machine):
    steer(machine)
    machine.remove_member("md0", "sdb")
    machine.remove("sdb")
    machine.disk("sdb", wwn="naa.5000c50011112222")
    machine.add_member("md0", "sdb", 1)
    machine.set("md0", degraded=1, **{"dev-sdb/state": "spare,write_mostly"})
    assert list(restore()) == ["postponed"]
    machine.set("md0", degraded=0, **{"dev-sdb/state": FLAGGED})
    assert restore() == {}
    reboot()
    assert (journal(machine).flags, machine.driver.flagged("md0")) == (frozenset(), ["sdb"])


def test_a_flag_on_an_array_that_is_gone_is_forgotten_only_at_the_operators_word(machine):
    steer(machine)
    machine.remove("md0")
    assert "is not running" in restore()["postponed"][0]
    assert "--forget-absent" in diskguard("restore").stdout
    assert list(restore("--forget-absent")) == ["forgotten"]
    reboot()
    assert restore() == {}


def test_a_flag_on_a_disk_that_has_left_its_array_can_be_forgotten(machine):
    steer(machine)
    machine.set("md0", degraded=1, **{"dev-sdb/state": "faulty,write_mostly"})
    assert list(restore("--forget-absent")) == ["postponed"]
    machine.remove_member("md0", "sdb")
    assert (list(restore("--forget-absent")), restore()) == (["forgotten"], {})


def test_a_flag_on_a_working_member_is_never_forgotten(machine):
    steer(machine)
    machine.set("md0", array_state="read-auto")
    assert [list(restore("--forget-absent")) for _ in range(2)] == [["restored"], ["postponed"]]


def test_a_flag_is_cleared_after_a_conversion_to_raid5(machine):
    steer(machine)
    machine.convert("md0", "raid5")
    assert [m.steered for m in flags.mark_ours(discover(), journal(machine)).arrays[0].members] == [
        False,
        True,
    ]
    assert list(restore()) == ["restored"]
    assert (journal(machine).flags, machine.driver.flagged("md0")) == (frozenset(), [])


def test_a_flag_cleared_on_a_read_only_array_is_remembered_since_it_can_come_back(machine):
    steer(machine)
    machine.set("md0", array_state="read-auto")
    assert list(restore()) == ["restored"]
    assert "read-only" in restore()["postponed"][0]


class TestDisksWithNoSerial:
    """diskguard flags none, but journals from before that rule name them as the kernel did."""

    @pytest.fixture(autouse=True)
    def renamed(self, machine):
        for name in ("sdc", "sdd"):
            machine.disk(name, wwn="")
        machine.array("md1", "sdc", "sdd")
        steer(machine, "md1")
        machine.set("md1", **{"dev-sdc/state": FLAGGED, "dev-sdd/state": "in_sync"})

    def test_the_flag_is_found_under_the_partners_name(self, machine):
        flags.forget_obsolete(discover().arrays[1], discover(), journal(machine))
        assert restore() == {"restored": ["md1: cleared write-mostly on sdc"]}
        assert not journal(machine).flags

    def test_the_flag_is_found_under_a_name_never_seen(self, machine):
        machine.remove_member("md1", "sdc")
        machine.remove_member("md1", "sdd")
        machine.remove("sdd")
        machine.disk("sdq", wwn="")
        machine.add_member("md1", "sdc", 0)
        assert list(restore()) == ["postponed"]
        machine.set_member("md1", "sdc", FLAGGED)
        assert list(restore("--forget-absent")) == ["postponed"]
        machine.set_member("md1", "sdc", "in_sync")
        machine.add_member("md1", "sdq", 1)
        machine.set_member("md1", "sdq", FLAGGED)
        assert restore() == {"restored": ["md1: cleared write-mostly on sdq"]}

    def test_it_does_not_guess_between_our_flag_and_the_operators(self, machine):
        machine.set_member("md1", "sdd", FLAGGED)
        assert not any(m.steered for m in flags.mark_ours(discover(), journal(machine)).arrays[1].members)
        assert "cannot tell that flag from yours" in restore(expect=1)["failed"][0]
        assert machine.driver.flagged("md1") == ["sdc", "sdd"]
        machine.set_member("md1", "sdc", "in_sync")
        assert (restore(), machine.driver.flagged("md1")) == ({}, ["sdd"])
