"""The real smartctl and hdparm, on drives that really sleep."""

import json
from types import SimpleNamespace

import pytest

from tests.vm.harness.smart import PENDING

PRELUDE = """\
from diskguard.config.schema import DiskSettings
from diskguard.facts.smart import SelfTest, SelfTestKind as Kind
from diskguard.linux.drive import power, smart
from diskguard.linux.topology import discover
[disk] = [disk for disk in discover().disks if disk.name == {name!r}]
on = disk, DiskSettings(), 60
"""


def python(guest, disk, code):
    interpreter = '"$(dirname "$(readlink -f "$(command -v diskguard)")")/python"'
    return guest.run(f"{interpreter} -", stdin=PRELUDE.format(name=disk.name) + code).strip()


def test_health_wakes_nothing_and_every_form_of_a_report_agrees_with_it(guest):
    sick, sleeper = guest.add_drives(2, tested_hours_ago=5)
    nvme = guest.add_nvme()
    sick.smart[PENDING], sick.logged_errors = 8, 3
    sleeper.fall_asleep()
    done = guest.attempt("diskguard health --json")
    live = {disk["source"]: disk for disk in json.loads(done.out)["disks"]}
    verdicts = [live[f"/dev/{disk.name}"]["verdict"] for disk in (sick, sleeper, nvme)]
    assert verdicts == ["failing", "unknown", "ok"], done.out
    assert sleeper.asleep

    for disk in (sick, nvme):
        guest.run(
            "mkdir -p /run/reports; cd /run/reports; "
            "for form in -a -x -aj -xj '-a --json=o'; do "
            f'smartctl $form /dev/{disk.name} >"_$form" || true; done'
        )
        saved = json.loads(guest.attempt("diskguard health --json /run/reports").out)["disks"]
        unplaced = {"source": None, "read_at": None}
        assert len(saved) == 5
        for each in saved:
            assert each | unplaced == live[f"/dev/{disk.name}"] | unplaced, each


def test_self_tests_and_a_controller_that_answers_in_fixed_format(guest):
    [drive] = guest.add_drives(1, long_test=10_000)
    drive.fall_asleep()
    refused = """
smart.start_self_test(*on, SelfTest(Kind.SELECTIVE, 0, 4_000_000))
try:
    smart.start_self_test(*on, SelfTest(Kind.SHORT))
except smart.AlreadyTesting:
    print(smart.read_smart(*on).self_test_running)
"""
    assert python(guest, drive, refused) == "True"
    assert drive.running_test.span == range(4_000_000)

    drive.model.fixed_sense = True
    ended = """
smart.abort_self_test(*on)
test = smart.read_smart(*on).self_tests[0]
power.spin_down(disk, DiskSettings(probe="none"), 60)
print(test.kind, test.outcome, power.probe(disk, DiskSettings(probe="hdparm"), 60))
"""
    assert python(guest, drive, ended) == "selective aborted standby"
    assert drive.asleep


@pytest.mark.slow
def test_a_sas_disk_that_was_stopped_outright_is_asleep_and_stays_so(guest):
    guest.run("modprobe scsi_debug dev_size_mb=8; udevadm settle")
    name = guest.run("ls /sys/bus/pseudo/drivers/scsi_debug/adapter0/host*/target*/*/block").strip()
    guest.run(f"smartctl -d scsi -s on /dev/{name}")
    disk = SimpleNamespace(name=name)
    look = """
from msgspec.structs import replace
on = replace(disk, transport="sas", virtual=False, rotational=True), DiskSettings(), 60
try:
    print(power.probe(*on), smart.read_smart(*on).passed)
except smart.Asleep:
    print(power.probe(*on), "unread")
"""
    for restarts in (0, 1):
        guest.run(f"echo {restarts} | tee /sys/block/{name}/device/scsi_disk/*/allow_restart")
        guest.run(f"sg_start --readonly --start /dev/{name}")
        assert python(guest, disk, look) == "spinning True"
        guest.run(f"sg_start --readonly --stop /dev/{name}")
        assert python(guest, disk, look) == "standby unread", guest.attempt(
            f"smartctl -d scsi -n standby,3 -r ioctl,2 /dev/{name}"
        ).out
