"""The script's quoting and guards, with md and the tools replaced by shell functions."""

import re
import subprocess
from importlib.resources import files

import pytest
from hypothesis import given
from hypothesis import strategies as st

from diskguard.doctor.readiness import array_lines
from diskguard.replace import boot, fstab
from diskguard.replace.system_steps import edit_fstab
from tests.support.bays import command

CHECKS = files("diskguard.replace").joinpath("checks.sh").read_text()
WHOLE = {"level": "raid1", "raid_disks": 2, "degraded": 0, "sync_max": "max", "sync_action": "idle"}
WHOLE |= {"resync_start": "none", "dev-old/state": "in_sync", "dev-old/slot": 0}


def sh(script, folder):
    return subprocess.run(["sh", "-eu"], input=script, cwd=folder, text=True, capture_output=True, timeout=60)


def test_text_from_a_disk_stays_text(system, tmp_path):
    evil = "x'$(touch hit)`touch hit`\";touch hit;#"
    system.drive("sdc", serial=evil.replace(" ", "${IFS}"))
    system.udev["sda"].update(ID_SERIAL_SHORT=f"{evil}\ntouch hit\n\x1b[2J", ID_MODEL=evil)
    system.udev["sda2"]["ID_PART_ENTRY_NAME"] = system.udev["sda3"]["ID_FS_LABEL"] = evil
    script = command("replace", "sda", "sdc", "--script")
    assert "\x1b" not in script + command("replace", "sda", "sdc")
    main = script[script.index("main() {") : script.index("\nPATH=")]
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/touch").symlink_to("/usr/bin/touch")
    # No tool can be found, and no failure stops it, so every line is expanded.
    done = sh(f"set +e; PATH={tmp_path}/bin\n{main}\nmain", tmp_path)
    assert "Left to you" in done.stdout and not (tmp_path / "hit").exists()


def test_a_script_that_was_cut_short_does_nothing(system, tmp_path):
    script = command("replace", "sda", "sdc", "--script")
    assert subprocess.run(["sh", "-n"], input=script, text=True).returncode == 0
    assert sh(script[: script.rindex(" }")], tmp_path).stdout == ""


@pytest.mark.parametrize(
    ("call", "state", "why"),
    [
        ("expect_array a raid1 2 0 old", {}, ""),
        ("expect_array a raid1 2 0 old", {"degraded": 1}, "lost another member"),
        ("expect_array a raid1 2 0 old", {"degraded": 1, "dev-old/state": "faulty"}, ""),
        ("expect_array a raid1 2 0 old", {"level": "raid5"}, "changed its shape"),
        ("expect_array a raid1 2 0 old", {"sync_max": 8}, "would halt"),
        ("expect_room a old new", {}, ""),
        ("expect_room a old new", {"degraded": 1}, "lost another member"),
        ("expect_room a old new", {"signatures": "ext4"}, "holds data (ext4)"),
        ("expect_room a old new", {"mounted": "/mnt"}, "in use"),
        ("expect_room a old new", {"TYPE": "linux_raid_member", "examined": "MD_UUID=b"}, "another array"),
        (
            "expect_room a old new",
            {"TYPE": "linux_raid_member", "examined": "MD_UUID=a"},
            "whole, older copy",
        ),
        ("await_copy a old new 1", {"dev-new/state": "faulty"}, "md has failed new"),
        ("await_copy a old new 1", {"dev-new/state": "spare"}, "not copying"),
        ("await_copy a old new 1", {"dev-new/state": "in_sync"}, "still needs old"),
        ("await_copy a gone new 1", {"dev-new/state": "spare"}, "only a spare"),
        ("await_copy a gone new 1", {"dev-new/state": "in_sync"}, ""),
        ("is_released a old", {}, "still needs old"),
        ("expect_dispensable a old", {}, ""),
        ("expect_dispensable a old", {"degraded": 1}, "cannot do without"),
    ],
)
def test_the_guards_stop_it(tmp_path, call, state, why):
    cases = "".join(f"{key}) echo '{value}' ;; " for key, value in (WHOLE | state).items())
    stand_ins = f"""
        fact() {{ case $1 in {cases} esac; }}
        md() {{ fact "$2"; }}; probe() {{ fact "$2"; }}; name_of() {{ echo "$1"; }}
        wipefs() {{ fact signatures; }}; mdadm() {{ fact examined; }}; lsblk() {{ echo "$(fact mounted)"; }}
        udevadm() {{ :; }}; sleep() {{ :; }}
    """
    done = sh(CHECKS.replace("[ -b ", "[ -n ") + stand_ins + call, tmp_path)
    assert (done.returncode, why in done.stderr) == (bool(why), True), done.stderr


@pytest.mark.parametrize("source", ["/dev/sda3", r"LABEL=a\040[b]&#.*", 'PARTUUID="12-03"'])
def test_only_the_old_disks_line_of_fstab_changes(tmp_path, source):
    others = "# a comment\n/dev/sda33 none swap sw\n/dev/md0 / ext4 defaults 0 1\n"
    (tmp_path / "fstab").write_text(text := f"{others}  {source}\tnone  swap sw,pri=1 0 0 # old\n")
    edit = edit_fstab(fstab.parse(text)[-1], "1234")[0].typed
    assert sh(edit.replace("/etc/fstab", "fstab"), tmp_path).returncode == 0
    assert (tmp_path / "fstab").read_text() == f"{others}UUID=1234 none swap sw,pri=1,nofail 0 0\n"
    assert (tmp_path / "fstab.before-replace").read_text() == text


PIECES = st.sampled_from(["UUID=", "ARRAY", "/dev/", "swap", " ", "\n", "\t", "#", '"', "\\040", "=", "\0"])


@given(st.lists(PIECES | st.text(max_size=3), max_size=30).map("".join), st.binary(min_size=30, max_size=60))
def test_no_file_or_sector_breaks_a_parser(away_from_this_machine, text, sector):
    for line in fstab.parse(text):
        assert line.devices({}) == [] and line.by_uuid("1").is_optional
        assert not re.search(r"\s", "".join(line))
    assert all(isinstance(value, str) for entry in array_lines(text) for value in entry.values())
    (away_from_this_machine / "dev/sda1").write_bytes(sector * 20)
    assert boot.holds_loaders("sda1") in (True, False, None)
