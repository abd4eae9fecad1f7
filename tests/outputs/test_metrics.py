import os
import subprocess
from pathlib import Path

import pytest
from msgspec.structs import replace
from prometheus_client.parser import text_string_to_metric_families

from diskguard.facts.activity import Power
from diskguard.facts.health import Verdict, symptoms
from diskguard.facts.seals import SealStatus
from diskguard.facts.smart import Attribute, SmartReading
from diskguard.outputs import metric_table
from diskguard.outputs.metrics import render
from diskguard.outputs.status import OutboxStatus
from diskguard.policy.snapshot import SelfTestStatus, VolumeStatus
from tests.support.server import Server, machine
from tests.support.statuses import DAY, NOW, array_status, daemon_status, disk_status, member_status
from tests.support.tools import ROOT, need_tool

GOLDEN = Path(__file__).with_name("metrics.prom")
RISK = "array_estimated_yearly_data_loss_ratio"


def values(status, name, label="device"):
    families = text_string_to_metric_families(render(status).decode())
    samples = [sample for family in families for sample in family.samples]
    return {s.labels.get(label): s.value for s in samples if s.name == f"diskguard_{name}"}


def with_volumes(status, *volumes):
    return replace(status, snapshot=replace(status.snapshot, volumes=volumes))


def volume(name, kind, *disks, **fields):
    ids = tuple(f"serial-{disk}" for disk in disks)
    return VolumeStatus(
        id=f"id-{name}", name=name, kind=kind, layout="raid1", disks=ids, devices=disks, **fields
    )


def status_with_everything():
    rows = (
        Attribute(5, "Reallocated_Sector_Ct", 99, 99, 10, 8),
        Attribute(22, "Helium_Level", 100, 100, 25, 100),
    )
    ata = replace(
        disk_status("sda").smart,
        attributes=rows,
        logged_errors=0,
        crc_errors=2,
        end_to_end_errors=0,
        helium=100,
    )
    nvme = SmartReading(
        NOW, passed=True, percentage_used=3, spare=100, spare_threshold=10, critical_warning=0
    )
    tests = SelfTestStatus(state="idle", last_short=NOW - DAY, next_short=NOW + 6 * DAY)
    disks = [
        disk_status(
            "sda",
            smart=ata,
            health=Verdict.WATCH,
            symptoms=symptoms(ata),
            yearly_failure_probability=0.08,
            self_test=tests,
            size_bytes=8 * 10**12,
        ),
        disk_status("sdb", role="backup", power=Power.STANDBY, reason="idle", utilization=0.0),
        disk_status("nvme0n1", rotational=False, smart=nvme, health=Verdict.OK, controlled=False),
    ]
    outbox = OutboxStatus(waiting=1, oldest=NOW - 60, sent=4)
    seals = SealStatus(state="waiting", max_age=90 * DAY, oldest_age=9 * DAY, files=12, sealed=10, waiting=2)
    arrays = [array_status("md0", ["sda", "sdb"], sync_done=0.25, sync_seconds_left=600.0)]
    status = daemon_status(arrays, disks, outbox=outbox, seals=seals)
    mirror = volume("md0", "md", "sda", "sdb", mounts=("/srv",), size_bytes=8 * 10**12)
    return with_volumes(status, mirror, volume("root", "btrfs", "nvme0n1", mounts=("/", "/home")))


def test_matches_the_golden_file():
    """Names and labels are a promise. After adding one, run this with DISKGUARD_UPDATE_GOLDEN=1."""
    text = render(status_with_everything()).decode()
    specs = (spec for group in vars(metric_table).values() if type(group) is tuple for spec in group)
    assert all(f"\ndiskguard_{spec.name}" in text for spec in specs if isinstance(spec, metric_table.Spec))
    if os.environ.get("DISKGUARD_UPDATE_GOLDEN"):
        GOLDEN.write_text(text)
    assert text == GOLDEN.read_text()


def test_every_metric_is_documented():
    manual = (ROOT / "docs" / "reference.md").read_text()
    names = [line.split()[2] for line in GOLDEN.read_text().splitlines() if line.startswith("# TYPE")]
    assert [name for name in names if f"`{name.removeprefix('diskguard_')}`" not in manual] == []


@pytest.mark.parametrize("model", ["Example", 'a"} 1\nfake_metric 2 \\', "Disque é \udcff"])
def test_promtool_accepts_it_whatever_a_drive_calls_itself(model):
    status = status_with_everything()
    disks = (*status.snapshot.disks, disk_status("sdc", model=model, id=model, serial=model))
    status = replace(status, snapshot=replace(status.snapshot, disks=disks))
    text = render(with_volumes(status, volume(model, "btrfs", "sda", mounts=(model,))))
    done = subprocess.run([need_tool("promtool"), "check", "metrics"], input=text, capture_output=True)
    assert (done.returncode, done.stdout + done.stderr) == (0, b"")
    assert b"\nfake_metric" not in text


def test_smart_values_come_with_their_age_or_not_at_all():
    old = disk_status("sda", smart=SmartReading(NOW - 21 * DAY, temperature=30))
    status = daemon_status(disks=[old, disk_status("sdb", smart=None, smart_error="timed out")], poll_age=100)
    assert values(status, "smart_age_seconds") == {"sda": 21 * DAY + 100}
    assert values(status, "smart_temperature_celsius") == {"sda": 30}
    assert values(status, "smart_passed") == {}
    assert values(status, "smart_read_failed") == {"sda": 0, "sdb": 1}


def test_follows_changes_and_forgets_a_disk_that_is_gone():
    assert values(daemon_status(), "disk_wakeups_total") == {"sda": 11, "sdb": 11}
    assert values(daemon_status(disks=[disk_status("sda", wakeups=12)]), "disk_wakeups_total") == {"sda": 12}
    assert b"diskguard_disk" not in render(daemon_status(arrays=[]))


def test_a_stalled_poll_loop_shows():
    assert values(daemon_status(), "stale") == {None: 0}
    assert values(daemon_status(poll_age=120), "stale") == {None: 1}


def test_risk_rises_when_degraded_and_falls_with_a_spare():
    healthy = array_status("md0", ["sda", "sdb"])
    spared = replace(healthy, device="md1", members=(*healthy.members, member_status("sdc", "spare")))
    degraded = replace(healthy, device="md2", members=(member_status("sda"), member_status("sdb", "faulty")))
    disks = [disk_status(name) for name in ("sda", "sdb", "sdc")]
    risk = values(daemon_status([healthy, spared, degraded], disks), RISK)
    assert risk["md1"] < risk["md0"] < 0.01 < risk["md2"]


def test_a_dry_runs_pretended_scrubs_do_not_lower_the_risk():
    assert values(daemon_status(dry_run=True), RISK)["md0"] > values(daemon_status(), RISK)["md0"]


def test_a_new_reading_replaces_every_attribute_and_a_repeated_row_counts_once():
    for raw in (1, 2):
        row = Attribute(199, "UDMA_CRC_Error_Count", 200, 200, None, raw)
        status = daemon_status(disks=[disk_status("sda", smart=SmartReading(NOW, attributes=(row, row)))])
        assert values(status, "smart_attribute_raw", "number") == {"199": raw}
        assert render(status).count(b"\ndiskguard_smart_attribute_raw{") == 1
        assert values(status, "smart_attribute_threshold") == {}


def test_error_counts_that_are_not_known_are_not_zero():
    volumes = volume("tank", "zfs", "sda"), volume("pool", "btrfs", "sdb")
    assert values(with_volumes(daemon_status(), *volumes), "volume_errors", "volume") == {"pool": 0}


def test_a_virtual_disk_is_listed_and_makes_no_noise():
    status = Server(machine("sda", "vda", vda={"virtual": True})).run(600).status()
    assert set(values(status, "disk_info")) == {"sda", "vda"}
    for name in ("disk_health", "disk_budget_remaining_cycles", "disk_estimated_yearly_failure_ratio"):
        assert set(values(status, name)) == {"sda"}
    assert values(status, "concern") == {}


def test_an_array_that_is_no_mirror_has_no_mirrors_risk():
    assert values(daemon_status([array_status("md0", ["sda", "sdb", "sdc"], level="raid5")]), RISK) == {}
