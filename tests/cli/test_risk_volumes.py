import json
import math

import pytest
from click.testing import CliRunner
from msgspec.structs import replace

from diskguard.cli.what_if import risk as command
from diskguard.facts.smart import SmartReading
from diskguard.facts.topology import RedundancyGroup, VolumeMember
from diskguard.outputs.metrics import render
from diskguard.policy.snapshot import VolumeStatus
from tests.support.statuses import NOW, array_status, daemon_status, disk_status, member_status
from tests.support.storage import Storage

TB = 10**12


def volume(name, kind, layout, devices, survives=0, size=8 * TB, **more):
    devices = tuple(devices.split())
    return VolumeStatus(
        id=name,
        name=name,
        kind=kind,
        layout=layout,
        disks=devices,
        devices=devices,
        size_bytes=size,
        survives=survives,
        **more,
    )


@pytest.fixture
def run(monkeypatch):
    def run(arrays, volumes=(), disks=(), options=()):
        """The volumes by name and in order, and the text."""
        names = {d for array in arrays for m in array.members for d in m.disks}
        names.update(d for each in volumes for d in each.devices)
        usual = {
            name: disk_status(name, yearly_failure_probability=0.01, size_bytes=8 * TB) for name in names
        }
        status = daemon_status(arrays, (usual | {disk.device: disk for disk in disks}).values())
        status = run.status = replace(status, snapshot=replace(status.snapshot, volumes=tuple(volumes)))
        monkeypatch.setattr(command, "fetch_status", lambda: status)
        text, brief, data = (
            CliRunner().invoke(command.risk, [*options, *more], catch_exceptions=False).stdout
            for more in (["--all"], [], ["--json"])
        )
        assert max(map(len, (text + brief).splitlines())) <= 80
        run.brief = brief
        run.arrays = json.loads(data)["arrays"]
        return {each["device"]: each for each in json.loads(data)["volumes"]}, " ".join(text.split())

    return run


def raid(level, disks, data, **changes):
    return array_status("md1", disks.split(), level=level, size_bytes=data * 8 * TB, **changes)


def test_every_volume_is_ranked_with_what_helps_most(run):
    arrays = [array_status("md0", ["sda", "sdb"]), raid("raid6", "sdc sdd sde sdf", 2)]
    volumes = [
        volume("vg/home", "lvm", "linear", "sda sdb", survives=1, size=TB, mounts=("/home",)),
        volume("sdg1", "plain", "single", "sdg"),
        volume("media", "btrfs", "raid0", "sdh sdi"),
    ]
    found, text = run(arrays, volumes, [disk_status("sdz", yearly_failure_probability=0.005)])
    assert [(name, each["best_change"]) for name, each in found.items()] == [
        ("media", "extra_parity"),
        ("sdg1", "extra_copy"),
        ("sdz", "extra_copy"),
        ("md0", "extra_copy"),
        ("vg/home", "extra_copy"),
        ("md1", "extra_parity"),
    ]
    assert found["sdg1"]["yearly_disk_failures_probability"] == pytest.approx(0.01)
    assert found["vg/home"]["mttdl_years"] == found["md0"]["mttdl_years"]
    assert found["md1"]["assumptions"]["capacity_bytes"] == 8 * TB
    assert run.arrays == [found["md0"]]
    assert "Helps most: Mirror it" in text and "The same holds for vg/home." in text


def test_many_volumes_get_one_table_and_one_change_and_the_rest_on_request(run):
    arrays = [array_status("md0", ["sda", "sdb"]), raid("raid6", "sdc sdd sde sdf", 2)]
    volumes = [
        volume("boot", "plain", "single", "sdg", size=10**9),
        volume("films", "plain", "single", "sdh", mounts=("/films",)),
        volume("vda1", "plain", "single", "vda"),
    ]
    found, _ = run(arrays, volumes, [disk_status("sdz"), disk_status("vda", virtual=True)])
    assert {"sdz", "vda1"} < found.keys()
    assert len(run.brief.splitlines()) < 16 and "sdz" not in run.brief and "vda1" not in run.brief
    assert run.brief.count("Helps most") == 1 and "Helps most: films. Mirror it" in run.brief
    found, _ = run(arrays, volumes, options=["/films"])
    assert list(found) == ["films"] and "Assumed:" in run.brief
    assert CliRunner().invoke(command.risk, ["nonesuch"]).exit_code != 0

    members = (*map(member_status, ("sdc", "sdd", "sde")), member_status("sdf", "faulty"))
    run([raid("raid6", "sdc sdd sde sdf", 2, members=members, degraded=1)], volumes)
    assert "Helps most: md1. Replace what has failed" in run.brief


def zfs_pool(run, *groups, **more):
    """Each group is its layout, its working disks, its width, and how many more may fail."""
    vdevs = tuple(
        RedundancyGroup(
            layout, layout, tuple((disk_status(d).id,) for d in disks.split()), width, left, 8 * TB
        )
        for layout, disks, width, left in groups
    )
    devices = " ".join(disks for _, disks, *_ in groups)
    survives = min(vdev.survives for vdev in vdevs)
    return run([], [volume("tank", "zfs", groups[0][0], devices, survives, groups=vdevs, **more)])[0]["tank"]


def test_a_pools_risk_is_the_sum_of_its_vdevs(run):
    wide, pair = ("raidz2", "sda sdb sdc sdd sde sdf", 6, 2), ("mirror", "sdg sdh", 2, 1)
    alone = [zfs_pool(run, group) for group in (wide, pair)]
    both = zfs_pool(run, wide, pair)
    assert 1 / both["mttdl_years"] == pytest.approx(sum(1 / each["mttdl_years"] for each in alone))
    assert (both["disks"], both["survives"], both["upper_bound"]) == (8, 1, False)
    options = ["--layout=raidz2:6", "--capacity=8TB", f"--afr={-100 * math.log(0.99)}%", "--replacement=3d"]
    said = CliRunner().invoke(command.risk, [*options, "--scrub-age=30d", "--json"]).stdout
    assert alone[0]["mttdl_years"] == pytest.approx(json.loads(said)["layouts"][0]["mttdl_years"])

    left = zfs_pool(run, wide, ("mirror", "sdg", 2, 0), health="volume_degraded")
    assert (left["survives"], left["best_change"]) == (0, "rebuild")
    assert left["what_if"]["rebuild"]["mttdl_years"] == pytest.approx(both["mttdl_years"])


def test_a_pools_spare_and_last_scrub_count(run):
    spare = VolumeMember("sdz", role="spare")
    given = zfs_pool(run, ("mirror", "sda sdb", 2, 1), members=(spare,), scrubbed_at=NOW - 86400)[
        "assumptions"
    ]
    assert (given["replacement_seconds"], given["scrub_age_seconds"]) == (0, 86400)


def test_a_dying_disk_counts_with_its_own_rate_here_and_in_the_metric(run):
    dying = disk_status("sdb", yearly_failure_probability=0.6, smart=SmartReading(NOW, passed=False))
    found, text = run([array_status("md0", ["sda", "sdb"])], disks=[dying])
    assert found["md0"]["assumptions"]["annual_failure_rates"][1] == pytest.approx(-math.log(0.4))
    assert "Replace sdb: its chance of failing within a year is 60%" in text
    [line] = (each for each in render(run.status).decode().splitlines() if "data_loss_ratio{" in each)
    assert float(line.split()[-1]) == pytest.approx(found["md0"]["yearly_loss_probability"])
    found, text = run([array_status("md0", ["sda", "sdb"])], disks=[dying], options=["--afr", "2%"])
    assert "replace_disk" not in found["md0"]["what_if"] and "far higher" in text


@pytest.mark.parametrize(("level", "data", "survives"), [("raid5", 3, 0), ("raid6", 2, 1), ("raid10", 2, 0)])
def test_a_degraded_array_counts_what_is_left(run, level, data, survives):
    whole = run([raid(level, "sda sdb sdc sdd", data)])[0]["md1"]
    assert b"data_loss_ratio{" not in render(run.status)
    members = (*map(member_status, ("sda", "sdb", "sdc")), member_status("sdd", "faulty"))
    [left] = run([raid(level, "sda sdb sdc sdd", data, members=members, degraded=1)])[0].values()
    assert (left["survives"], left["best_change"]) == (survives, "rebuild")
    assert left["yearly_loss_probability"] > 100 * whole["yearly_loss_probability"]


def test_two_members_on_one_disk_are_no_redundancy(run):
    assert run([raid("raid5", "sda sda sdb", 2)])[0]["md1"]["survives"] == 0


def test_what_is_not_known_is_said(run):
    volumes = [volume("tank\x1b[2J" + "k" * 99, "zfs", "pool", "sda sdb sdc", survives=None)]
    found, text = run([], volumes, [disk_status("sda", smart=None), disk_status("vda", virtual=True)])
    pool = next(iter(found.values()))
    assert (pool["upper_bound"], pool["best_change"]) == (True, None)
    assert "up to" in text and "health of sda is not known" in text and "vda is virtual" in text
    assert "\x1b" not in text


def test_with_no_daemon_it_reads_the_volumes_from_sysfs(away_from_this_machine, monkeypatch):
    storage = Storage(away_from_this_machine, monkeypatch)
    storage.disks("sda", "sdb", "sdc", "sdd", "sde", "sdf")
    storage.mount("sda", "/")
    storage.array("md0", "sdb", "sdc", "sdd", level="raid5")
    storage.btrfs("uuid", "sde", "sdf", label="media")
    result = json.loads(CliRunner().invoke(command.risk, ["--json"], catch_exceptions=False).stdout)
    assert [(each["device"], each["survives"]) for each in result["volumes"]] == [
        ("sda", 0),
        ("md0", 1),
        ("media", 1),
    ]
    assert result["arrays"] == []
