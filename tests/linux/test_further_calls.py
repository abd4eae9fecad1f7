"""What takes a second call of smartctl: a SAS disk that was stopped outright, and Seagate's FARM log."""

import pytest

from diskguard.config.schema import DiskSettings
from diskguard.facts.activity import Power
from diskguard.facts.topology import Disk
from diskguard.linux import sysfs
from diskguard.linux.drive import commands, farm, power
from diskguard.linux.drive.smart import Asleep, read_smart
from tests.support.drives import Drives
from tests.support.reports import ata, hours, reading

SAS = Disk("wwn-a", "sda", transport="sas"), DiskSettings(), 60
STOPPED = "Vendor:   STANDIN\ndevice is NOT READY (e.g. spun down, busy)\nA mandatory SMART command failed"
SENSE = " 00     70 00 02 00 00 00 00 0a  00 00 00 00 04 02 00 00\n"


@pytest.fixture
def drives(tmp_path, monkeypatch):
    return Drives(tmp_path / "drives", monkeypatch)


def test_a_stopped_sas_disk_is_asleep_though_smartctl_calls_it_active(drives):
    drives.add("sda", "sas")
    assert power.probe(*SAS) is Power.SPINNING
    drives.add("sda", "sas", report=STOPPED)
    assert power.probe(*SAS) is Power.STANDBY
    with pytest.raises(Asleep):
        read_smart(*SAS)


def test_a_disk_that_the_kernel_would_restart_is_asked_only_for_its_sense_data(drives):
    flag = sysfs.block("sda") / "device/scsi_disk/0:0:0:0/allow_restart"
    flag.parent.mkdir(parents=True)
    flag.write_text("1\n")
    drives.add("sda", "sas", report=SENSE)
    assert power.probe(*SAS) is Power.STANDBY
    with pytest.raises(Asleep):
        read_smart(*SAS)
    assert not any(" -i " in call or "--all" in call for call in drives.calls())


@pytest.mark.parametrize(
    ("version", "model", "hidden"),
    [("7.4", "ST8000NM000A", 21_000), ("7.3", "ST8000NM000A", None), ("7.4", "WDC WD80EFPX", None)],
)
def test_the_farm_log_is_read_once_and_guarded_where_there_can_be_one(monkeypatch, version, model, hidden):
    calls = []

    def run(command, *_):
        calls.append(" ".join(command))
        return commands.Output(0, "Reliability Metrics log (FARM)\n\t\tPower on Hours: 21012\n", "")

    monkeypatch.setattr(commands, "run", run)
    monkeypatch.setattr(farm, "_known", {})
    for age in (12, 500):
        found = reading(ata(hours(age), model=model))
        found = farm.with_farm_log(found, f"smartctl {version}", Disk("id", "sda"), DiskSettings(), 60)
        assert found.hidden_hours == hidden
    assert ["-n standby,3 -l farm" in call for call in calls] == [True] * bool(hidden)
