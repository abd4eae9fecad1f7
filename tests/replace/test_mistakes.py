"""Wrong disks named, and layouts that the steps must leave alone."""

import re

import pytest

from diskguard.linux.topology import discover
from diskguard.replace.layout import table_id
from tests.replace.test_plan import FAILING, commands, notes, refusal
from tests.replace.test_script import CHECKS, sh
from tests.support.bays import command, plan


def partitioned_by_the_steps(bays, name):
    disk = next(disk for disk in discover().disks if disk.name == name)
    bays.udev[name]["ID_PART_TABLE_UUID"] = table_id(disk, "gpt")


def test_old_and_new_the_wrong_way_round_are_not_called_done(mirror):
    assert "OLD comes first" in refusal("sdc", "sda")


@pytest.mark.parametrize(("slot", "state"), [("none", "spare"), (0, "spare,replacement")])
def test_nor_once_the_new_disk_has_joined(mirror, slot, state):
    mirror.add_member("md0", "sdc", slot)
    mirror.set_member("md0", "sdc", state)
    assert "sda is a working member" in refusal("sdc", "sda")


def test_a_dead_disk_that_shows_nothing_is_still_replaced(mirror):
    mirror.remove_member("md0", "sda")
    mirror.set("md0", degraded=1)
    assert "--add" in commands(plan("sda", "sdc"))[0]


@pytest.mark.parametrize("kind", ["btrfs", "zfs"])
@pytest.mark.parametrize("kinds", [(), ("raid",)])
def test_a_pools_other_disk_is_in_use_and_nobody_is_told_to_erase_it(bays, kind, kinds):
    for name in ("sda", "sdb"):
        bays.drive(name, *kinds)
    members = [name + "1" * len(kinds) for name in ("sda", "sdb")]
    if kind == "btrfs":
        bays.btrfs("b-1", *members)
        bays.mount_pool("btrfs", f"/dev/{members[0]}", "/srv")
    else:
        bays.zpool("tank", "77", *members)
    partitioned_by_the_steps(bays, "sdb")  # as after an earlier replacement
    said = refusal("sda", "sdb")
    assert "in use" in said and "wipefs" not in said


def test_a_failing_disk_is_not_offered_to_a_pool_that_lost_one(bays):
    for name in ("sda", "sdb", "sdc"):
        bays.drive(name)
    (bays.btrfs("b-1", "sda", "sdb") / "devinfo/2/missing").write_text("1")
    bays.mount_pool("btrfs", "/dev/sda", "/srv")
    bays.readings["sdc"] = FAILING
    assert "sdc is failing" in refusal("missing", "sdc")
    bays.readings.clear()
    bays.udev["sdc"]["DEVLINKS"] = "/dev/disk/by-path/x"
    assert "no name of its own" in refusal("missing", "sdc")


def test_nobody_is_told_to_erase_what_lies_under_an_array(bays):
    for name in ("sda", "sdb", "sdc"):
        bays.drive(name)
    bays.label("sda", "crypto_LUKS")
    bays.label("sdb", "crypto_LUKS")
    members = [bays.dm(f"crypt-{name}", f"CRYPT-LUKS2-{name}", name) for name in ("sda", "sdb")]
    bays.array("md0", *members)
    said = refusal("sda", "sdc")
    assert "md0" in said and "wipefs" not in said
    bays.remove_member("md0", members[1])
    bays.set("md0", degraded=1)
    assert "wipefs" not in refusal("sda", "sdc")  # the only copy
    assert "lies on dm-0" in command("replace", "md0", "sdc", expect=1)


def test_nor_a_member_of_an_array_that_is_not_running(system):
    system.swap()
    system.label("sda3", "linux_raid_member", "1234")
    said = refusal("sda", "sdc")
    assert "Assemble" in said and "wipefs" not in said


def test_a_partners_pool_is_not_called_nothing(bays):
    bays.drive("sdb", "raid", "raid")
    bays.drive("sdc")
    bays.array("md0", "sdb1", member_sectors=2**19)
    bays.set("md0", raid_disks=2, degraded=1)
    bays.btrfs("b-1", "sdb2")
    bays.mount_pool("btrfs", "/dev/sdb2", "/")
    assert "sdb2 holds btrfs" in notes(plan("missing", "sdc"), "layout")


def test_a_leftover_efi_partition_on_a_data_disk_does_not_become_the_first_boot_entry(bays):
    for name in ("sda", "sdb"):
        bays.drive(name, "efi", "raid")
    bays.drive("sdc")
    bays.array("md0", "sda2", "sdb2", member_sectors=2**19)
    bays.mount("md0", "/srv")
    bays.loaders("sda1")
    bays.firmware("uefi")
    assert "efibootmgr -q" not in plan("sda", "sdc")["script"]
    bays.mount("sda1", "/boot/efi")
    assert "efibootmgr -q" in plan("sda", "sdc")["script"]


def test_a_mirror_that_runs_as_two_halves_gets_no_script(mirror):
    mirror.remove_member("md0", "sda")
    mirror.array("md127", "sda")
    for half in ("md0", "md127"):
        mirror.set(half, uuid=mirror.driver.get("md0", "uuid"), raid_disks=2, degraded=1)
    for half in ("md0", "md127"):
        assert "parts of one array" in refusal(half, "sdc")


def test_two_disks_that_each_left_one_array_do_not_point_at_each_other(bays):
    for name in ("sda", "sdb"):
        bays.drive(name, "raid", "raid")
    bays.drive("sdc")
    bays.array("md0", "sda1", "sdb1")
    bays.array("md1", "sda2", "sdb2")
    bays.fail("md0", "sda1")
    bays.fail("md1", "sdb2")
    assert "Keep both in" in refusal("sda", "sdc") and "Keep both in" in refusal("sdb", "sdc")


def test_a_disk_that_has_taken_the_old_ones_place_in_a_zfs_pool_is_done(bays):
    for name in ("sda", "sdb", "sdc"):
        bays.drive(name, "raid")
    bays.zpool("tank", "77", "sdb1", "sdc1")
    bays.label("sda1", "zfs_member", "77", "tank")
    partitioned_by_the_steps(bays, "sdc")
    assert commands(plan("sda", "sdc")) == []


@pytest.mark.parametrize(
    ("guard", "held_back"),
    [
        ("expect_disk", "sfdisk"),
        ("expect_array", "sfdisk"),
        ("expect_blank", "sfdisk"),
        ("expect_room", "--add"),
        ("await_copy", "--remove /dev"),
        ("expect_unfinished", "mkfs.vfat"),
    ],
)
def test_the_script_asks_each_guard_before_the_command_that_it_guards(system, tmp_path, guard, held_back):
    script = command("replace", "sda", "sdc", "--script")
    main = script[script.index("main() {") : script.index("\nPATH=")]
    checks = re.findall(r"(?m)^(\w+)\(\)", CHECKS)
    stand_ins = "".join(f"{name}() {{ return 1; }}\n" for name in checks)  # so every step is due
    for tool in ("sfdisk", "mdadm", "mkfs.vfat"):  # no other program can be found
        (tmp_path / tool).write_text(f'#!/bin/sh\necho "ran {tool} $*"')
        (tmp_path / tool).chmod(0o755)
    for stop in ("", f"{guard}() {{ exit 1; }}"):
        ran = sh(f"set +e; PATH={tmp_path}\n{stand_ins}{main}\n{stop}\nmain", tmp_path).stdout
        assert bool(re.search(f"(?m)^ran .*{held_back}", ran)) is not bool(stop)


def test_the_only_whole_copy_is_not_taken_out_to_free_a_bay(mirror):
    mirror.set("md0", resync_start=4096)
    assert "no other whole copy" in refusal("sda", "--no-free-bay")


def test_a_journal_is_not_replaced_by_a_spare(mirror):
    mirror.drive("sdd")
    mirror.add_member("md0", "sdd", "journal")
    mirror.set_member("md0", "sdd", "journal")
    assert "holds the journal" in refusal("sdd", "sdc")
