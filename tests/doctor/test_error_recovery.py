"""The finding about a drive's error recovery depends on whether md has another copy."""

import pytest

from diskguard.config.schema import Config
from diskguard.doctor import disks
from diskguard.doctor.machine import Machine
from diskguard.facts.smart import SmartReading
from diskguard.linux.topology import discover
from tests.support import machine as stand_in
from tests.support.statuses import disk_status


@pytest.mark.parametrize("level", ["raid1", "raid0", None])
def test_only_a_disk_that_md_can_repair_hears_of_md_and_is_told_to_give_up_sooner(
    away_from_this_machine, level
):
    fake = stand_in.Machine(away_from_this_machine)
    fake.raid("md0", level, "sda", "sdb") if level else fake.disk("sda")
    (fake.sys / "class/block/sda/device/timeout").write_text("30")
    topology, reading = discover(), SmartReading(0.0, passed=True, error_recovery_limit=0.0)
    seen = {disk.id: disk_status(disk.name, smart=reading) for disk in topology.disks}
    (finding,) = disks.check(Machine(Config(scope="all"), topology, seen))
    words = f"{finding.problem} {finding.consequence} {finding.fix}".split()
    assert finding.code == "recovery_outlasts_timeout"
    assert ("md" in words, "scterc" in finding.commands[0]) == (level == "raid1",) * 2
