import subprocess

import psutil
import pytest
from msgspec.structs import replace

from diskguard.facts.topology import Disk
from diskguard.policy.snapshot import SelfTestStatus
from tests.doctor.test_examination import SOUND, ExaminedMachine
from tests.support.drives import Drives
from tests.support.statuses import disk_status, with_verdict


@pytest.fixture
def server(away_from_this_machine, tmp_path, monkeypatch):
    monkeypatch.setattr(psutil, "PROCFS_PATH", psutil.PROCFS_PATH)
    server = ExaminedMachine(away_from_this_machine)
    server.drives = Drives(tmp_path / "drives", monkeypatch)
    return server


def both_say(server, **changes):
    server.daemon = {id: with_verdict(replace(status, **changes)) for id, status in server.daemon.items()}


def test_one_finding_lists_all_its_disks_and_its_command_reaches_each(server):
    both_say(server, smart=replace(SOUND, apm_level=1))
    [finding] = server.findings()
    assert (finding.subject, finding.problem.count("APM is at")) == ("sda, sdb", 1)
    script = "\n".join(['hdparm() { echo "$@"; }', *finding.commands])
    assert subprocess.check_output(["sh", "-c", script], text=True) == "-B 254 /dev/sda\n-B 254 /dev/sdb\n"


def test_what_differs_between_the_disks_of_a_finding_is_kept(server):
    both_say(server, smart=replace(SOUND, passed=False))
    server.daemon_says(smart=replace(SOUND, defects={197: 8}))
    problems = {finding.subject: finding.problem for finding in server.findings()}
    assert problems == {"sda": "8 pending sectors.", "sdb": "SMART says that it is failing."}


def test_smartctls_warning_is_shown(server):
    server.daemon_says(smart=replace(SOUND, warnings=("Newer firmware is offered.",)))
    [finding] = server.findings()
    assert finding.code == "model_warning" and "Newer firmware is offered." in finding.problem


@pytest.mark.parametrize(
    "status", [{"smart": None, "smart_error": "smart_unsupported"}, {"smart": replace(SOUND, passed=None)}]
)
def test_unknown_health_is_a_finding_until_the_operator_says_that_there_is_no_smart(server, status):
    server.daemon_says(**status)
    assert server.codes() == ["smart_unreadable"]
    server.config = "disks: {id-sda: {has_smart: false}}"
    server.daemon_says(has_smart=False, smart=None, smart_error=None)
    assert server.results() == []


@pytest.mark.parametrize(
    ("state", "command"), [("running", "smartctl -X"), ("idle", "diskguard selftest start")]
)
def test_a_stuck_self_test(server, state, command):
    server.daemon_says(self_test=SelfTestStatus(state=state, percent_left=90, stuck=True))
    [finding] = server.findings()
    assert finding.code == "self_test_stuck" and finding.commands[0].startswith(command)


def test_virtual_disks_make_no_noise(server):
    server.disks = [replace(disk, virtual=True, transport="other") for disk in server.disks]
    both_say(server, smart=None)
    assert server.results() == []
    server.daemon = None
    assert server.results() == [] and server.drives.calls() == []


def test_a_disk_outside_the_arrays_is_judged_by_its_health_alone(server):
    server.disks.append(Disk("id-sdc", "sdc"))
    server.daemon["id-sdc"] = with_verdict(
        disk_status("sdc", smart=replace(SOUND, passed=False, apm_level=1))
    )
    assert [(each.code, each.subject) for each in server.findings()] == [("disk_failing", "sdc")]
