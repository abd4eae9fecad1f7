import os
import subprocess

import pytest

from diskguard.config.schema import DiskSettings
from diskguard.facts.activity import Power
from diskguard.facts.topology import Disk
from diskguard.linux import paths
from diskguard.linux.drive import power
from diskguard.linux.drive.commands import CommandFailed
from tests.support.drives import Drives

SDA = Disk("wwn-a", "sda")
SMARTCTL, HDPARM, NONE = (DiskSettings(probe=probe) for probe in ("smartctl", "hdparm", "none"))


@pytest.fixture
def drives(tmp_path, monkeypatch):
    return Drives(tmp_path / "drives", monkeypatch)


def write_sysfs(relative, text):
    path = paths.sys() / "class/block/sda" / relative
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"{text}\n")


@pytest.mark.parametrize(
    ("quirks", "actual", "by_smartctl", "by_hdparm"),
    [
        ((), "spinning", "spinning", "spinning"),
        ((), "standby", "standby", "standby"),
        (("idle_b",), "spinning", "spinning", "unknown"),
        (("false_standby",), "spinning", "unknown", "unknown"),
        (("always_active",), "standby", "spinning", "spinning"),
    ],
)
def test_probes_report_the_state_and_leave_it(drives, quirks, actual, by_smartctl, by_hdparm):
    drives.add("sda", *quirks)
    drives.set_power("sda", actual)
    assert power.probe(SDA, SMARTCTL, 10) == by_smartctl
    assert power.probe(SDA, HDPARM, 10) == by_hdparm
    assert drives.power("sda") == actual


def test_a_dock_without_a_power_check_is_unknown(drives):
    drives.add("sda", "no_power_check")
    assert power.probe(SDA, SMARTCTL, 10) is Power.UNKNOWN


def test_probe_none_sends_nothing(drives):
    drives.add("sda", "probe_wakes")
    assert power.probe(SDA, NONE, 10) is Power.UNKNOWN
    assert drives.calls() == []


def test_a_suspended_disk_is_sent_nothing(drives):
    drives.add("sda")
    write_sysfs("device/power/runtime_status", "suspended")
    assert power.probe(SDA, SMARTCTL, 10) is Power.STANDBY
    power.spin_down(SDA, SMARTCTL, 10)
    assert drives.calls() == []


def test_a_disk_that_cannot_be_opened_is_an_error_not_standby(drives):
    for settings in (SMARTCTL, HDPARM):
        with pytest.raises(CommandFailed, match="No such"):
            power.probe(SDA, settings, 10)


@pytest.mark.parametrize(
    ("transport", "command"), [("sata", "hdparm -y"), ("sas", "sg_start --readonly --pc=3")]
)
def test_spin_down(drives, transport, command):
    drives.add("sda")
    power.spin_down(Disk("a", "sda", transport=transport), SMARTCTL, 10)
    assert drives.calls() == [f"{command} {paths.dev()}/sda"]
    assert drives.power("sda") == "standby"


@pytest.mark.parametrize("quirk", ["exit_0_on_failure", "false_standby"])
def test_a_rejected_spin_down_fails_although_hdparm_exits_0(drives, quirk):
    drives.add("sda", quirk)
    with pytest.raises(CommandFailed, match=r"could not stop sda.*sense data$"):
        power.spin_down(SDA, SMARTCTL, 10)


@pytest.mark.parametrize(
    ("quirk", "settings"),
    [
        ("fixed_sense", SMARTCTL),
        ("fixed_sense", HDPARM),
        ("fixed_sense", NONE),
        ("errors_yet_obeys", SMARTCTL),
    ],
)
def test_a_disk_that_stops_is_no_error_however_hdparm_grumbles(drives, quirk, settings):
    drives.add("sda", quirk)
    power.spin_down(SDA, settings, 10)
    assert drives.power("sda") == "standby"


def test_smartctl_is_asked_where_hdparm_cannot_read_the_answer(drives):
    drives.add("sda", "fixed_sense")
    assert power.probe(SDA, HDPARM, 10) is Power.SPINNING
    drives.set_power("sda", "standby")
    assert power.probe(SDA, HDPARM, 10) is Power.STANDBY


def test_spin_up_reads_directly_from_varying_places_inside_the_disk(drives):
    drives.add("sda")
    drives.set_power("sda", "standby")
    write_sysfs("size", 8 * 1000)
    for _ in range(6):
        power.spin_up(SDA, 10)
    operands = [dict(word.split("=") for word in call.split()[1:]) for call in drives.calls()]
    assert drives.woken_by("sda") == ["dd"]
    assert all(
        each["iflag"] == "direct" and "of" not in each and int(each["skip"]) < 1000 for each in operands
    )
    assert len({each["skip"] for each in operands}) > 1


def test_a_missing_tool_names_its_package(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr("diskguard.programs.SBIN", ())
    with pytest.raises(CommandFailed, match="install smartmontools"):
        power.probe(SDA, SMARTCTL, 10)


def test_a_hung_tool_is_killed_and_the_disk_can_be_asked_again(drives):
    drives.add("sda", "hang")
    with pytest.raises(CommandFailed, match="no answer for sda"):
        power.spin_down(SDA, SMARTCTL, 0.3)
    drives.add("sda")
    assert power.probe(SDA, SMARTCTL, 10) is Power.SPINNING


def test_an_unkillable_tool_blocks_only_its_own_disk_and_only_while_it_lives(drives, monkeypatch):
    survivors = []
    monkeypatch.setattr(subprocess.Popen, "kill", lambda child: survivors.append(child))
    drives.add("sda", "hang")
    drives.add("sdb")
    with pytest.raises(CommandFailed, match="no answer"):
        power.probe(SDA, SMARTCTL, 0.3)
    try:
        with pytest.raises(CommandFailed, match="still stuck"):
            power.spin_down(SDA, SMARTCTL, 10)
        assert power.probe(Disk("wwn-b", "sdb"), SMARTCTL, 10) is Power.SPINNING
    finally:
        os.kill(survivors[0].pid, 9)
        survivors[0].wait()
    drives.add("sda")
    assert power.probe(SDA, SMARTCTL, 10) is Power.SPINNING
