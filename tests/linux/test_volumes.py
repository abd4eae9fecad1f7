"""What lies on the disks, on a stand-in machine. tests/vm has the real tools."""

import shutil

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from diskguard.linux.changes.journal import Journal
from diskguard.linux.mounts import disks_under
from diskguard.linux.topology import discover
from diskguard.linux.volumes import is_fickle, lvm_raid, objection
from diskguard.linux.watcher import TopologyWatcher
from tests.support.machine import put


def volumes():
    """By name, with their disks' kernel names in place of ids."""
    topology = discover()
    return {
        volume.name: msgspec.structs.replace(volume, disks=tuple(topology.disk(d).name for d in volume.disks))
        for volume in topology.volumes
    }


def outline():
    return {name: (v.kind, v.layout, v.disks, v.mounts, v.together) for name, v in volumes().items()}


def test_filesystems_swap_and_luks_on_lone_disks(storage):
    storage.disk("sda", partitions=3)
    storage.disks("sdb", "sdc", "sdd")
    storage.mount("sda1", "/")
    storage.swap("/dev/sda2", "/swap\\040file")
    storage.mount(storage.dm("vault", "CRYPT-LUKS2-1-vault", "sdb"), "/my vault")
    storage.label("sdc", "crypto_LUKS")
    assert outline() == {
        "sda1": ("plain", "single", ("sda",), ("/", "[SWAP]"), False),
        "sda2": ("plain", "single", ("sda",), ("[SWAP]",), False),
        "vault": ("plain", "single", ("sdb",), ("/my vault",), False),
        "sdc": ("plain", "single", ("sdc",), (), False),
    }
    assert not any(map(objection, volumes().values()))


def test_an_array_is_a_volume_with_all_that_is_mounted_above_it(storage):
    storage.disks("sda", "sdb", "sdc")
    storage.array("md0", "sda", "sdb", "sdc", level="raid5")
    storage.mount(storage.lv("my--vg-home", storage.dm("open", "CRYPT-LUKS2-1", "md0")), "/home")
    disks = ("sda", "sdb", "sdc")
    assert outline() == {
        "md0": ("md", "raid5", disks, ("/home",), True),
        "my-vg/home": ("lvm", "linear", disks, ("/home",), False),
    }
    array = volumes()["md0"]
    assert (array.survives, objection(array)) == (1, None)
    storage.set("md0", degraded=1)
    assert objection(array) == "array_degraded"


@pytest.mark.parametrize(
    ("of_disks", "of_volume", "layout"),
    [
        ((4096, 0), (4096, 0), "linear"),
        ((4096, 0), (65536, 131072), "striped"),
        ((524288, 1048576), (524288, 1048576), "linear"),
        ((4096, 33553920), (65536, 131072), "striped"),
    ],
)
def test_striping_shows_in_a_logical_volumes_hints(storage, of_disks, of_volume, layout):
    storage.disks("sda", "sdb")
    hints = {"sda": of_disks, "sdb": of_disks, storage.lv("vg-data", "sda", "sdb"): of_volume}
    for name, (least, best) in hints.items():
        storage.attributes(name, queue__minimum_io_size=least, queue__optimal_io_size=best)
    assert outline() == {"vg/data": ("lvm", layout, ("sda", "sdb"), (), layout == "striped")}


@pytest.mark.parametrize(
    ("legs", "data_legs", "layout", "survives"),
    [(3, 1, "raid1", 2), (3, 2, "raid5", 1), (4, 2, "raid10", 1), (5, 3, "raid6", 2), (2, 2, "raid0", 0)],
)
def test_lvms_raid_levels(storage, legs, data_legs, layout, survives):
    disks = [f"sd{letter}" for letter in "abcde"[:legs]]
    storage.disks(*disks)
    storage.raid_lv("vg-data", disks, data_legs)
    (volume,) = volumes().values()
    assert (volume.layout, volume.survives, volume.together, objection(volume)) == (
        layout,
        survives,
        True,
        None,
    )


def test_a_mirrored_logical_volume_objects_unless_it_is_whole(storage):
    storage.disks("sda", "sdb")
    _, metadata = storage.raid_lv("vg-data", ["sda", "sdb"])
    volume = volumes()["vg/data"]
    storage.attributes(metadata[0], stat="0 0 0 0 7 0 0 0 0 0 0")
    assert objection(volume) == "volume_degraded"
    storage.attributes(metadata[1], stat="0 0 0 0 7 0 0 0 0 0 0")
    assert objection(volume) is None
    storage.attributes("sdb", device__state="offline")
    assert objection(volume) == "volume_degraded"
    storage.remove("sdb")
    assert (volumes()["vg/data"].disks, volumes()["vg/data"].ill_health) == (("sda",), "volume_degraded")


@pytest.mark.parametrize(
    ("raid", "suffix", "layout"),
    [("pool_tdata", "-tdata", "thin"), ("data_corig", "-real", "cache"), ("data", "-real", "snapshot")],
)
def test_a_leg_that_fails_under_a_pool_cache_or_snapshot_degrades_the_volume(storage, raid, suffix, layout):
    storage.disks("sda", "sdb")
    hidden, metadata = storage.raid_lv(f"vg-{raid}", ["sda", "sdb"])
    alias = f"vg-{raid}-real" if layout == "snapshot" else f"vg-{raid}"
    storage.attributes(hidden, dm__name=alias, dm__uuid=f"LVM-{'7' * 64}{suffix}")
    storage.lv("vg-home", hidden)
    (whole,) = volumes().values()
    assert (whole.layout, whole.ill_health, whole.survives, is_fickle(whole)) == (layout, None, 1, True)
    storage.attributes(metadata[0], stat="0 0 0 0 7 0 0 0 0 0 0")
    (left,) = volumes().values()
    assert (left.ill_health, left.survives, left.losses) == ("volume_degraded", 0, (f"{raid}_rimage_1",))


def test_a_thin_pool_with_no_active_volume_still_shows_its_raid(storage):
    storage.disks("sda", "sdb")
    hidden, metadata = storage.raid_lv("vg-pool_tdata", ["sda", "sdb"])
    storage.lv("vg-pool", hidden, suffix="-tpool")
    storage.attributes(metadata[0], stat="0 0 0 0 7 0 0 0 0 0 0")
    assert {name: volume.ill_health for name, volume in volumes().items()} == {"vg/pool": "volume_degraded"}


def test_a_leg_that_replaced_another_has_missed_writes_and_is_no_fault(storage):
    storage.disks("sda", "sdb")
    volume, (old, new) = storage.raid_lv("vg-data", ["sda", "sdb"])
    for sequence, name in enumerate((old, volume, new), 1):
        storage.attributes(name, diskseq=sequence)
    storage.attributes(old, stat="0 0 0 0 700 0 0 0 0 0 0")
    assert volumes()["vg/data"].ill_health is None


@pytest.mark.parametrize(
    ("status", "why", "survives"),
    [
        ("raid raid1 2 AA 8192/8192 idle 0 0 -", None, 1),
        ("raid raid1 2 AD 8192/8192 idle 0 0 -", "volume_degraded", 0),
        ("raid raid1 2 A- 8192/8192 idle 0 0 -", "volume_degraded", 0),
        ("raid raid1 2 Aa 128/8192 recover 0 0 -", "volume_busy", 0),
        ("raid raid1 2 AA 128/8192 check 0 0 -", "volume_busy", 1),
        ("mirror 2 253:1 253:2 8/8 1 AA 3 disk 253:0 A", None, 1),
        ("mirror 2 253:1 253:2 7/8 1 DA 3 disk 253:0 A", "volume_degraded", 0),
    ],
)
def test_device_mappers_word_on_the_legs_outranks_the_guess(storage, monkeypatch, status, why, survives):
    storage.disks("sda", "sdb")
    _, metadata = storage.raid_lv("vg-data", ["sda", "sdb"])
    storage.attributes(metadata[0], stat="0 0 0 0 700 0 0 0 0 0 0")
    monkeypatch.setattr(lvm_raid, "table_status", lambda alias: status)
    assert (objection(volumes()["vg/data"]), volumes()["vg/data"].survives) == (why, survives)


@pytest.mark.parametrize("group", ["vg_cdata", "my_tmeta", "a_rimage_0", "vg--pvmove0"])
def test_a_groups_name_hides_nothing(storage, group):
    storage.disks("sda", "sdb")
    storage.lv("vg-upper", storage.lv(f"{group}-home", "sda"))
    storage.lv(f"{group}-real", "sdb")
    assert [(v.kind, v.layout, objection(v)) for v in volumes().values()] == [("lvm", "linear", None)] * 3


def test_multipath_loses_nothing_until_its_last_path_is_offline(storage):
    storage.disks("sda", "sdb")
    storage.lv("vg-data", storage.dm("mpatha", "mpath-3500", "sda", "sdb"))
    storage.attributes("sda", device__state="transport-offline")
    assert not any(volume.ill_health for volume in volumes().values())
    storage.attributes("sdb", device__state="offline")
    assert volumes()["vg/data"].ill_health == "volume_degraded"


@pytest.mark.parametrize(
    ("metadata", "why"),
    [("external:imsm", None), ("external:ddf", None), ("external:/md127/0", "array_inactive")],
)
def test_a_container_is_always_inactive_but_an_array_in_it_must_run(storage, metadata, why):
    storage.mirror("md0", "sda", "sdb")
    storage.set("md0", metadata_version=metadata, array_state="inactive", level="")
    (array,) = discover().arrays
    assert (array.ill_health, objection(volumes()["md0"])) == (why, "external_metadata")


def test_how_many_more_disks_may_fail(storage):
    storage.mirror("md0", "sda", "sdb")
    storage.mirror("md1", "sdc", "sdd")
    storage.array("md2", "md0", "md1", level="raid0")
    storage.lv("vg-home", "md2")
    storage.disk("sde", partitions=2)
    storage.btrfs("f00d", "sde1", "sde2", label="same-disk")
    storage.disks("sdf", "sdg", "sdh")
    storage.btrfs("beef", "sdf", "sdg", "sdh", data="raid1c3", metadata="raid1c3", label="thrice")

    def margins():
        return [volumes()[name].survives for name in ("md0", "md2", "vg/home", "same-disk", "thrice")]

    assert margins() == [1, 1, 1, 0, 2]
    storage.set("md0", degraded=1)
    storage.remove("sdh")
    assert margins() == [0, 0, 0, 0, 1]
    assert volumes()["thrice"].size_bytes == 2**40


def test_what_is_not_understood_is_unsupported(storage):
    storage.disks(*(f"sd{letter}" for letter in "abcdefghij"))
    storage.layer("bcache0", "sda")
    storage.mount(storage.lv("vg-on--bcache", "bcache0"), "/fast")
    pool = storage.lv("vg-pool-tpool", storage.lv("vg-pool_tdata", "sdb", suffix="-tdata"), suffix="-tpool")
    storage.lv("vg-thin", pool)
    storage.lv("vg-cached", storage.lv("vg-cached_corig", "sdc", suffix="-real"))
    storage.dm("mpatha", "mpath-3500", "sdd", "sde")
    storage.lv("ceph--1f-osd--block--2e", "sdf")
    storage.label("sdg", "bcachefs")
    storage.label("sdh", "linux_raid_member")
    storage.dm("by-hand", "", "sdi")
    storage.lv("vg-origin", storage.lv("vg-origin-real", "sdj", suffix="-real"))
    found = {v.layout: v.disks for v in volumes().values() if objection(v) == "not_understood"}
    assert found == {
        **{"bcache": ("sda",), "thin": ("sdb",), "cache": ("sdc",), "multipath": ("sdd", "sde")},
        **{"ceph": ("sdf",), "bcachefs": ("sdg",), "linux_raid_member": ("sdh",)},
        **{"device-mapper": ("sdi",), "snapshot": ("sdj",)},
    }


@pytest.mark.parametrize(
    ("file", "text", "why"),
    [
        ("exclusive_operation", "balance paused", None),
        ("exclusive_operation", "balance", "volume_busy"),
        ("exclusive_operation", "device replace", "volume_busy"),
        ("devinfo/2/missing", "1", "volume_degraded"),
        ("devinfo/3/missing", "0", "volume_degraded"),
        ("devinfo/2/error_stats", "write_errs 0\ncorruption_errs 3", "volume_errors"),
        ("devinfo/2/error_stats", "invalid", "volume_unknown"),
        (
            "../../../../proc/net/unix",
            "0: 2 0 10000 1 01 9 /var/lib/btrfs/scrub.progress.f00d",
            "volume_busy",
        ),
    ],
)
def test_a_btrfs_pairs_health(storage, file, text, why):
    storage.disks("sda", "sdb")
    folder = storage.btrfs("f00d", "sda", "sdb", label="media")
    storage.mount_pool("btrfs", "/dev/sdb", "/srv", root="/@srv")
    assert outline() == {"media": ("btrfs", "raid1", ("sda", "sdb"), ("/srv",), True)}
    volume = volumes()["media"]
    put(folder / file, text)
    assert objection(volume) == why


def test_an_unmounted_btrfs_pair_is_no_fault_and_spins_but_a_lone_disk_may_sleep(storage):
    storage.disks("sda", "sdb", "sdc")
    for disk, uuid in ("sda", "1"), ("sdb", "1"), ("sdc", "2"):
        storage.label(disk, "btrfs", uuid, "backup")
    assert {name: (v.disks, objection(v)) for name, v in volumes().items()} == {
        "backup": (("sda", "sdb"), "not_understood"),
        "backup#2": (("sdc",), None),
    }
    assert not any(volume.ill_health for volume in volumes().values())


@pytest.mark.parametrize(
    ("state", "why"),
    [
        ("ONLINE", None),
        ("DEGRADED", "volume_degraded"),
        ("SUSPENDED", "volume_degraded"),
        ("TRANSITIONING", "volume_unknown"),
        (None, "volume_unknown"),
    ],
)
def test_a_zfs_pools_health(storage, state, why):
    storage.disks("sda", "sdb", partitions=1)
    storage.zpool("tank", "42", "sda1", "sdb1", state=state)
    storage.mount_pool("zfs", "tank/my\\040films", "/films")
    storage.mount_pool("zfs", "tank@monday", "/tank/.zfs/snapshot/monday")
    assert outline() == {"tank": ("zfs", "pool", ("sda", "sdb"), ("/films",), True)}
    assert objection(volumes()["tank"]) == why


def test_a_pool_is_known_by_its_guid_not_by_a_label_that_may_be_stale(storage):
    storage.disks("sda", "sdb", "sdc", "sdd")
    storage.zpool("tank", "42", "sda", "sdb")
    storage.zpool("old", "42", "sda", "sdb", state=None)
    storage.zpool("tank", "43", "sdc", "sdd", state=None)
    assert {v.disks: objection(v) for v in volumes().values()} == {
        ("sda", "sdb"): None,
        ("sdc", "sdd"): "not_understood",
    }


@pytest.mark.parametrize("state", ["ONLINE", None])
def test_any_unused_disk_may_belong_to_a_pool_whose_labels_udev_has_not_read(storage, state):
    storage.disks("sda", "sdb")
    storage.mount("sdb", "/boot")
    storage.zpool("rpool", "42", state=state)
    storage.mount_pool("zfs", "rpool/ROOT", "/")
    assert {v.disks: objection(v) for v in volumes().values()} == {("sda",): "not_understood", ("sdb",): None}
    assert disks_under("/var/lib") == {"sda"}


def test_a_path_lies_on_every_disk_of_its_pool(storage):
    storage.disks("sda", "sdb", "sdc", "sdd", "sde", "sdf", "zd0", partitions=1)
    storage.zpool("rpool", "42", "sda1", "sdb1")
    storage.zpool("other", "43", "sde1")
    storage.btrfs("f00d", "sdc1", storage.dm("open", "CRYPT-LUKS2-1", "sdd1"))
    storage.btrfs("beef", "sdf1")
    storage.udev["zd0"]["DEVLINKS"] = "/dev/other/vm /dev/zvol/other/vm"
    storage.mount_pool("zfs", "rpool/ROOT/debian", "/")
    storage.mount_pool("btrfs", "/dev/sdc1", "/var")
    storage.mount("zd01", "/vm")
    assert disks_under("/etc/diskguard") == {"sda", "sdb"}
    assert disks_under("/var/lib/diskguard") == {"sdc", "sdd"}
    assert disks_under("/vm") == {"sde"}


@pytest.mark.parametrize("branches", ["/mnt/disk*", "/mnt/disk1/media=RW:/mnt/disk2/media=NC,4G"])
def test_mergerfs_branches_sleep_alone_and_show_the_pool(storage, branches):
    for disk, point in ("sda", "/"), ("sdb", "/mnt/disk1"), ("sdc", "/mnt/disk2"), ("sdd", "/mnt/parity"):
        storage.disk(disk)
        storage.mount(disk, point)
    storage.mergerfs(branches, "/pool")
    assert [name for name, volume in volumes().items() if "/pool" in volume.mounts] == ["sdb", "sdc"]
    assert not any(volume.together for volume in volumes().values())
    assert disks_under("/pool/state") == {"sdb", "sdc"}


def test_the_watcher_follows_changes_and_otherwise_keeps_its_topology(storage, tmp_path):
    storage.disks("sda", "sdb", "sdc")
    folder = storage.btrfs("f00d", "sda", "sdb")
    pool = storage.zpool("tank", "42", "sdc")
    watcher = TopologyWatcher(Journal(tmp_path, read_only=True))
    watcher.poll()
    watcher.poll()
    watcher.inquiries.workers.wait(30)
    watcher.poll()

    def looks():
        return sum(watcher.poll() for _ in range(10))

    first = watcher.topology
    storage.mount_pool("overlay", "overlay", "/var/lib/docker/1")
    assert looks() == 0
    watcher.outdated = True
    assert looks() == 1
    assert watcher.topology is first
    for change in (
        lambda: storage.disk("sdd"),
        lambda: storage.mount("sdd", "/backup"),
        lambda: put(folder / "devinfo/1/error_stats", "read_errs 2"),
        lambda: put(pool / "state", "DEGRADED"),
        lambda: shutil.rmtree(folder),
    ):
        before = watcher.topology
        change()
        assert looks() == 1
        assert watcher.topology != before


WORDS = [
    b" ",
    b" - ",
    b"\n",
    b"\0",
    b"\\",
    b"\\777",
    b"\\000",
    b"\xff",
    b"/",
    b"8:0",
    b"0:9",
    b"/dev/sda",
    b"[",
    b":",
]
WORDS += [
    b"1 1 0:9 / /x rw - zfs ",
    b"1 1 0:9 / /x rw - btrfs /dev/",
    b"1 1 0:9 / /pool rw - fuse.mergerfs a",
    b"7",
]
FILES = ["proc/self/mountinfo", "proc/swaps", "proc/77/cmdline", "sys/fs/btrfs/f/devinfo/1/error_stats"]
FILES += ["sys/fs/btrfs/f/label", "sys/block/dm-0/dm/name", "sys/block/dm-2/stat", "sys/block/dm-0/size"]


def test_no_text_in_the_kernels_files_breaks_discovery(storage):
    storage.disks("sda", "sdb")
    storage.btrfs("f", "sda")
    storage.raid_lv("vg-data", ["sda", "sdb"])
    storage.mergerfs("/x", "/pool")

    @settings(max_examples=50)
    @given(st.sampled_from(FILES), st.lists(st.sampled_from(WORDS), max_size=24).map(b"".join))
    def check(file, text):
        (storage.root / file).write_bytes(text)
        assert b'"sdb"' in msgspec.json.encode(discover())
        assert disks_under("/x") <= {"sda", "sdb"}

    check()
