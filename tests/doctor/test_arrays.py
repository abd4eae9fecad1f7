import pytest

from diskguard.config.schema import Config, ScrubSettings
from diskguard.doctor import arrays, judged
from diskguard.doctor.machine import Machine as Patient
from diskguard.linux.topology import discover
from tests.support.machine import Machine


@pytest.fixture
def machine(away_from_this_machine):
    machine = Machine(away_from_this_machine)
    machine.mirror()
    machine.raid("md1", "raid5", "sdc", "sdd", "sde")
    machine.raid("md2", "raid0", "sdf", "sdg")
    return machine


def findings(**settings):
    patient = Patient(Config(**settings), discover(), None)
    found = (*judged.check(patient, None), *arrays.check(patient))
    return {(finding.code, finding.subject): finding for finding in found}


@pytest.mark.parametrize("scope", ["mirrors", "all"])
def test_sound_arrays_of_any_level_give_none(machine, scope):
    assert findings(scope=scope) == {}


def test_parity_is_left_to_mdcheck_on_a_kernel_that_can_hang(machine):
    machine.kernel("6.1.0-40-amd64")
    [(key, finding)] = findings(scope="all").items()
    assert key == ("check_unsafe", "md1")
    assert "6.1.0-40-amd64" in finding.problem and "Linux 6.6" in finding.fix
    assert "enable --now mdcheck_start.timer" in finding.commands[-1]
    assert [arrays.is_scrubbed(Config(scope="all"), array) for array in discover().arrays] == [
        True,
        False,
        False,
    ]
    assert findings() == findings(scope="all", scrub=ScrubSettings(enabled=False)) == {}


def test_danger_to_data_is_reported_outside_the_scope_too(machine):
    machine.set("md1", degraded=1, **{"dev-sdc/state": "faulty", "dev-sdd/bad_blocks": "4096 8\n8192 16"})
    found = findings()
    assert set(found) == {("array_degraded", "md1"), ("bad_blocks", "md1")}
    assert "24 sectors of sdd" in found["bad_blocks", "md1"].problem


def test_a_pending_resync_is_started_not_waited_for(machine):
    machine.set("md0", array_state="read-auto", resync_start=0)
    assert [finding.commands for finding in findings().values()] == [("mdadm --readwrite /dev/md0",)]


def test_a_read_auto_array_is_never_scrubbed(machine):
    machine.set("md0", array_state="read-auto")
    assert findings()["array_read_only", "md0"].commands == ("mdadm --readwrite /dev/md0",)
    assert findings(scrub=ScrubSettings(enabled=False)) == {}
