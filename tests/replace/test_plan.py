import re

import pytest
from msgspec.structs import replace

from diskguard.cli.maintenance import locate
from diskguard.facts.smart import SmartReading
from diskguard.policy.maintenance.scrub.conditions import Finding
from tests.support import statuses
from tests.support.bays import command, plan

SDA, SDB, SDC = (f"/dev/disk/by-id/ata-X_S-sd{letter}" for letter in "abc")
MD0 = "/dev/disk/by-id/md-uuid-00000000:00000000:00000000:006d6430"
FAILING = SmartReading(0.0, passed=False)


def commands(advice):
    return [each for step in advice["steps"] if not step["done"] for each in step["commands"]]


def next_title(*arguments):
    advice = plan(*arguments)
    return advice["steps"][advice["next_step"] - 1]["title"]


def notes(advice, code):
    return " ".join(f"{n['level']}: {n['text']} {n['first']}" for n in advice["safety"] if n["code"] == code)


def refusal(*arguments):
    advice = plan(*arguments, expect=1)
    assert advice["script"] is None and advice["steps"] == []
    assert command("replace", *arguments, "--script", expect=1) == ""
    return " ".join(advice["refusals"])


def test_a_working_disk_stays_in_service_and_nothing_is_run(mirror, monkeypatch):
    monkeypatch.setattr("diskguard.programs.run", None)
    before = {path: path.read_bytes() for path in mirror.root.rglob("*") if path.is_file()}
    assert commands(plan("sda", "S-sdc")) == [
        f"mdadm {MD0} --add {SDC}",
        f"mdadm {MD0} --replace {SDA} --with {SDC}",
        f"mdadm --wait {MD0}",
        f"mdadm {MD0} --remove {SDA}",
    ]
    assert before == {path: path.read_bytes() for path in mirror.root.rglob("*") if path.is_file()}
    text = command("replace", "/dev/sda", SDC)
    assert text.index("How safe") < text.index("1. Next: Copy md0 to sdc")


def test_it_says_which_step_is_next(mirror):
    mirror.add_member("md0", "sdc", 0)
    mirror.set_member("md0", "sdc", "spare,replacement")
    mirror.set("md0", sync_action="recover", sync_completed="1 / 4")
    assert next_title("sda", "sdc").startswith("Copy md0 to sdc")
    assert commands(plan("sda", "sdc"))[0] == f"mdadm --wait {MD0}"
    mirror.set_member("md0", "sdc", "in_sync")
    mirror.fail("md0", "sda")
    mirror.set("md0", degraded=0, sync_action="idle")
    assert next_title("sda", "sdc") == "Remove sda from md0"
    mirror.remove_member("md0", "sda")
    mirror.label("sda", "linux_raid_member", mirror.driver.get("md0", "uuid"))
    assert next_title("sda", "sdc").startswith("Take sda (serial S-sda) out")
    mirror.remove("sda")
    assert "Every step is done" in command("replace", SDA, "sdc")


def test_what_to_buy_is_what_vetting_accepts(mirror):
    least = (2**30 + 2048) * 512
    assert plan("sda")["buy"] == {
        "least_bytes": least,
        "interface": "SATA",
        "sector_size": 512,
        "rotational": True,
    }
    assert f"{least:,} bytes" in command("replace", "sda")
    assert "needs NEW" in command("replace", "sda", "--script", expect=2)
    mirror.attributes("sdc", size=least // 512)
    assert plan("sda", "sdc")["script"]
    mirror.attributes("sdc", size=least // 512 - 1)
    assert "too small" in refusal("sda", "sdc")


@pytest.mark.parametrize(
    ("spoil", "why"),
    [
        (lambda m: m.attributes("sdc", queue__logical_block_size=4096), "another sector size"),
        (lambda m: m.mount("sdc", "/mnt"), "mounted on /mnt"),
        (lambda m: m.swap("/dev/sdc"), "is swap"),
        (lambda m: m.array("md1", "sdc"), "member of md1"),
        (lambda m: m.attributes("sdc", **{"holders__dm-0": ""}), "held by dm-0"),
        (lambda m: m.label("sdc", "xfs"), "holds data: xfs"),
        (lambda m: m.drive("sdc", "raid"), "holds data: partitions"),
        (lambda m: m.readings.update(sdc=FAILING), "is failing"),
        (lambda m: m.attributes("sdc", ro=1), "read-only"),
        (lambda m: m.udev["sdc"].update(DEVLINKS="/dev/disk/by-path/x"), "no name of its own"),
    ],
)
def test_an_unfit_new_disk_gets_no_script(mirror, spoil, why):
    spoil(mirror)
    assert why in refusal("sda", "sdc")


def test_the_partner_is_never_taken_for_the_new_disk(system):
    assert "in use" in refusal("sda", "sdb")
    system.fail("md0", "sda2")
    assert "in use" in refusal("sda", "sdb")
    assert "in use" in refusal("sdc", "sdb")


@pytest.mark.parametrize(
    ("spoil", "why"),
    [
        (lambda m: m.convert("md0", "raid0"), "is raid0"),
        (lambda m: m.set("md0", metadata_version="external:/md127/0"), "firmware RAID"),
        (lambda m: m.set("md0", sync_action="reshape"), "reshaped"),
        (lambda m: m.set("md0", sync_max="4096"), "would halt"),
        (lambda m: m.fail("md0", "sdb2"), "replace the lost one first"),
        (lambda m: m.dm("secret", "CRYPT-LUKS2-1", "sda3"), "does not know how to move"),
        (lambda m: (m.swap(), m.label("sda3", "ext4")), "sda3 holds ext4"),
        (lambda m: m.udev["sda"].update(ID_PART_TABLE_TYPE="sun"), "GPT or MBR"),
    ],
)
def test_what_is_not_understood_gets_no_script(system, spoil, why):
    spoil(system)
    assert why in refusal("sda", "sdc")


def test_wrong_names_are_wrong_input(system):
    for arguments in (["sdx"], ["sda", "sdx"], ["sda", SDA], ["sda2"], ["sda", "sdc", "--no-free-bay"], [""]):
        command("replace", *arguments, expect=2)
    system.fail("md0", "sdb2")
    assert "md has failed sdb2" in command("replace", "sdx", expect=2)
    assert plan("md0")["old"]["device"] == plan("missing")["old"]["device"] == "sdb"


def test_a_system_disk_hands_over_its_loaders_and_swap(system):
    advice = plan("sda", "sdc")
    typed = "\n".join(commands(advice))
    for expected in (
        "sfdisk",
        "cp -r /boot/efi/.",
        f"fatlabel -i {SDC}-part1 ABCD0061",
        "efibootmgr",
        "nofail",
    ):
        assert expected in typed
    assert typed.index(f"swapon {SDC}-part3") < typed.index(f"swapoff {SDA}-part3")
    assert not re.search(r"--fail(?! detached)", advice["script"])
    assert not re.search(r"/dev/(sd|md)", advice["script"].replace("*/dev/sda3", ""))  # but for fstab's own


def test_an_absent_disk_is_laid_out_like_its_partner_and_gets_grub_anew(system):
    system.remove_member("md0", "sda2")
    system.set("md0", degraded=1)
    for name in ("sda1", "sda2", "sda3", "sda"):
        system.remove(name)
    typed = "\n".join(commands(plan("missing", "sdc")))
    assert "--replace" not in typed and f"--add {SDC}-part2" in typed
    assert "grub-install --efi-directory" in typed and "ABCD0061" in typed and "swapon" in typed


def test_without_a_free_bay_the_rest_must_be_sound_and_able_to_boot(system):
    assert "No other disk can boot" in refusal("sda", "--no-free-bay")
    system.loaders("sdb1")
    advice = plan("sda", "--no-free-bay")
    assert f"mdadm {MD0} --fail {SDA}-part2" in commands(advice)
    assert notes(advice, "redundancy").startswith("danger: md0 will lack a member")
    system.readings["sdb"] = FAILING
    assert "only copy" in refusal("sda", "--no-free-bay")
    assert notes(plan("sda", "sdc"), "survivor").startswith("danger: sdb, which stays, is failing too")


def test_a_mismatch_names_the_version_that_is_kept(mirror):
    mirror.set("md0", mismatch_cnt=128)
    assert "version on sda, so the mismatch stays" in notes(plan("sda", "sdc"), "mismatch")
    assert "version on sda, and the old disk's is lost" in notes(plan("sdb", "sdc"), "mismatch")
    assert "version on sdb" in notes(plan("sda", "--no-free-bay"), "mismatch")
    mirror.set_member("md0", "sda", "in_sync,write_mostly")
    advice = plan("sda", "sdc")
    assert "version on sdb" in notes(advice, "mismatch")
    assert f"mdadm {MD0} --add --write-mostly {SDC}" in commands(advice)


def test_the_daemon_gives_the_scrub_and_its_own_flag_is_not_handed_on(mirror, monkeypatch):
    status = statuses.daemon_status()
    array = status.snapshot.arrays[0]
    scrub = replace(array.scrub, coverage=0.75, findings=(Finding(0, 8, 128, 0.0),))
    steered = replace(statuses.member_status("sda"), device="sda", write_mostly="diskguard")
    array = replace(array, uuid=mirror.driver.get("md0", "uuid"), scrub=scrub, members=(steered,))
    status = replace(status, snapshot=replace(status.snapshot, arrays=(array,)))
    monkeypatch.setattr(locate, "fetch_status", lambda: status)
    mirror.set_member("md0", "sda", "in_sync,write_mostly")
    advice = plan("sda", "sdc")
    assert "25% of md0 has not been scrubbed" in notes(advice, "scrub")
    assert "version on sda" in notes(advice, "mismatch") and "Stop diskguard" in notes(advice, "mismatch")
    assert "--write-mostly" not in advice["script"]


def test_pools_get_their_own_commands(bays):
    for name in ("sda", "sdb", "sdc", "sdd", "sde"):
        bays.drive(name)
    folder = bays.btrfs("b-1", "sda", "sdb")
    del bays.udev["sda"]["ID_FS_TYPE"], bays.udev["sda"]["ID_FS_UUID"]
    bays.mount_pool("btrfs", "/dev/sda", "/srv")
    bays.zpool("tank", "77", "sdd", "sde")
    bays.udev["sdd"]["ID_FS_UUID_SUB"] = "1234"
    assert commands(plan("sda", "sdc")) == [f"btrfs replace start -B {SDA} {SDC} /srv"]
    assert commands(plan("sdd", "sdc")) == [f"zpool replace tank 1234 {SDC}"]
    (folder / "devinfo/2/missing").write_text("1")
    assert commands(plan("missing", "sdc")) == [f"btrfs replace start -B 2 {SDC} /srv"]


def test_a_shingled_or_used_disk_is_warned_of_but_not_refused(mirror):
    assert [note["level"] for note in plan("sda", "sdc")["safety"] if "sdc" in note["text"]] == ["ok"]
    mirror.readings["sdc"] = SmartReading(
        0.0, passed=True, power_on_hours=3, shingled=True, hidden_hours=21000
    )
    advice = plan("sda", "sdc")
    assert "21,003 hours" in notes(advice, "earlier_use") and "21,003 hours" in advice["script"]
    assert notes(advice, "shingled").startswith("warning") and notes(advice, "hours_reset").startswith(
        "warning"
    )


def test_boot_code_from_an_earlier_life_does_not_pass_for_grub(bays):
    for name in ("sda", "sdb"):
        bays.drive(name, "bios", "raid")
    bays.drive("sdc")
    bays.array("md0", "sda2", "sdb2")
    bays.mount("md0", "/")
    bays.firmware("bios")
    (bays.root / "dev/sdc").write_bytes(b"GRUB")
    typed = commands(plan("sda", "sdc"))
    assert typed[0].startswith(f"dd if=/dev/zero of={SDC} bs=440 count=1")
    assert typed[-1] == f"grub-install --target=i386-pc --recheck {SDC}"
