"""`diskguard heal` on a real file and stand-in members. tests/vm/test_heal.py has the real md."""

import os
import random
import shutil
from pathlib import Path

import pytest

from diskguard.cli.maintenance import heal as command
from diskguard.errors import InputError
from diskguard.heal import saving, versions, writing
from diskguard.linux.copies import BLOCK
from tests.heal.conftest import SIZE


class Killed(BaseException):
    pass


def kept(path):
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mode, status.st_atime_ns, status.st_mtime_ns


def edit(file, offset=3):
    with file.path.open("r+b") as opened:
        opened.seek(offset)
        opened.write(b"an edit")


def kill_at_first_write(file, monkeypatch, *options):
    def die():
        raise Killed

    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(file, "after_write", die)
        patch.setattr(writing, "_restore", lambda *_: None)
        file.heal(*options)


@pytest.mark.parametrize("member", ["sda", "sdb"])
@pytest.mark.parametrize("offset", [0, 2**20, SIZE - 1])
def test_a_seal_heals_either_member_and_all_else_is_kept(file, member, offset):
    file.path.chmod(0o6751)
    file.rot(member, offset)
    file.seal()
    before, rotten, start = kept(file.path), file.copy_on(member), offset - offset % BLOCK
    report = file.heal()
    assert (report["result"], report["proof"], report["wrong"]) == ("healed", "seal", [member])
    assert file.is_whole and kept(file.path) == before and file.writes == [start]
    assert Path(report["saved_in"], f"{member}.blocks").read_bytes() == rotten[start : start + BLOCK]
    assert Path(report["saved_in"]).stat().st_mode & 0o077 == 0


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ([100], [900_000]),
        ([0], [512]),
        ([10_000, 70_000], [70_512, 600_000]),
        ([0, 9216], [512, 9728]),
        ([0, 9000, 50_000], [1024, 70_000]),
        (range(0, SIZE, 40_000), [5000]),
    ],
)
def test_damage_at_different_places_on_different_members(file, first, second):
    file.rot("sda", *first)
    file.rot("sdb", *second)
    file.seal()
    assert file.heal()["wrong"] == ["sda", "sdb"]
    assert file.is_whole


@pytest.mark.parametrize("seed", range(8))
def test_whatever_the_damage_only_the_right_bytes_are_ever_written(file, seed):
    rng = random.Random(seed)
    if seed % 2:
        file.faults["sdc"] = {}
    for name in file.faults:
        file.rot(name, *(rng.randrange(6 * BLOCK) for _ in range(rng.randrange(1, 4))))
    if seed % 4 < 2:
        file.seal()
    assert file.is_whole if file.heal()["result"] == "healed" else not file.writes


@pytest.mark.parametrize("case", ["no seal", "a seal of the rot", "an edit since", "the same rot on both"])
def test_without_proof_nothing_changes(file, case):
    file.rot("sda", 5000)
    if case == "a seal of the rot":
        file.seal(file.copy_on("sda"), votes=False)
    elif case == "an edit since":
        file.seal()
        file.sealed.ctime -= 1
    elif case == "the same rot on both":
        file.faults["sdb"] = {}
        file.seal()
    assert file.heal()["result"] == "no_proof"
    assert not file.writes and not (file.state_dir / "healed").exists()


def test_a_majority_outranks_a_seal_and_a_backup_of_the_rot(file):
    file.faults["sdc"] = {}
    file.rot("sda", 5000)
    file.seal(file.copy_on("sda"), votes=False)
    file.backup.write_bytes(file.copy_on("sda"))
    assert "most members contradict" in file.heal("--from", file.backup)["reason"]
    assert file.heal()["proof"] == "majority"
    assert file.is_whole


def test_a_seal_that_votes_outranks_a_majority(file):
    file.faults["sdc"] = {}
    file.rot("sdb", 5000)
    file.rot("sdc", 5000)
    file.seal()
    assert file.heal()["wrong"] == ["sdb", "sdc"]
    assert file.is_whole


def test_bytes_that_md_took_from_another_member_make_no_majority(file):
    file.faults["sdc"] = {}
    file.rot("sdb", 5000)
    file.rot("sdc", 5000)
    file.borrowing.add("sdc")
    assert file.heal()["result"] == "no_proof"


def test_a_backup_that_matches_a_member_is_proof(file):
    file.rot("sda", 5000)
    assert file.heal("--from", file.backup)["proof"] == "backup"
    assert file.is_whole


def test_a_backup_that_matches_the_seal_heals_a_lone_disk(file):
    del file.faults["sdb"]
    file.rot("sda", 5000, SIZE - 1)
    assert file.heal("--from", file.backup)["result"] == "no_proof"
    file.seal()
    assert file.heal("--from", file.backup)["result"] == "healed"
    assert file.is_whole


def test_a_block_that_one_member_cannot_give_is_written_again(file):
    file.faults["sdb"][70_000] = None
    file.seal()
    report = file.heal()
    assert (report["result"], report["wrong"], report["copies"]["sdb"]) == ("healed", [], None)


@pytest.mark.parametrize("case", ["older", "shorter", "itself", "of the rot", "from before an edit"])
def test_a_wrong_backup_changes_nothing(file, case):
    file.rot("sdb", 5000)
    if case == "older":
        file.backup.write_bytes(b"old" + file.good[3:])
    elif case == "shorter":
        file.backup.write_bytes(file.good[:-1])
    elif case == "itself":
        file.backup = file.path
    elif case == "of the rot":
        file.seal()
        file.backup.write_bytes(file.copy_on("sdb"))
    else:
        file.seal()
        edit(file)
    assert file.heal("--from", file.backup)["result"] in ("no_proof", "refused")
    assert not file.writes


def test_a_dry_run_and_an_export_change_nothing(file, tmp_path):
    file.rot("sdb", 5000)
    file.seal()
    assert "is wrong on sdb" in file.run("--dry-run").stdout
    for suffix in ("", ".2"):
        exported = file.heal("--export", tmp_path / "out")["exported"]
        assert exported == {name: str(tmp_path / "out" / f"photo.{name}{suffix}.raw") for name in file.faults}
        assert all(Path(path).read_bytes() == file.copy_on(name) for name, path in exported.items())
    assert not file.writes and not (file.state_dir / "healed").exists()


def test_it_does_not_write_unasked(file):
    with pytest.raises(InputError, match="add --yes"):
        file.run()


def test_a_file_in_use_is_refused(file):
    file.rot("sdb", 5000)
    file.seal()
    with file.path.open("rb"):
        assert "in use" in file.heal()["reason"]
    assert not file.writes


@pytest.mark.parametrize("meanwhile", ["edited", "opened", "declined"])
def test_what_happens_while_it_asks_is_respected(file, monkeypatch, meanwhile):
    held = []

    def ask(report):
        if meanwhile == "edited":
            edit(file, 900_000)
        elif meanwhile == "opened":
            held.append(file.path.open("rb"))
        return meanwhile != "declined"

    file.rot("sdb", 5000)
    file.seal()
    monkeypatch.setattr(command, "_ask", ask)
    monkeypatch.setattr("click.testing._NamedTextIOWrapper.isatty", lambda _: True)
    assert "not changed" in file.run().stdout
    assert not file.writes
    for each in held:
        each.close()


def test_it_gives_way_to_a_program_that_opens_the_file_and_finishes_later(file):
    def knock():
        with pytest.raises(BlockingIOError):
            os.open(file.path, os.O_RDWR | os.O_NONBLOCK)

    file.rot("sdb", 0, 50_000)
    file.seal()
    before, file.after_write = kept(file.path), knock
    assert "another program opened it" in file.heal()["reason"]
    assert file.writes == [0] and kept(file.path) == before
    file.after_write = lambda: None
    assert file.heal()["result"] == "healed" and file.is_whole


def test_nothing_is_written_unless_the_old_blocks_are_saved(file):
    file.rot("sdb", 5000)
    file.seal()
    file.state_dir.mkdir()
    (file.state_dir / "healed").touch()
    assert file.heal()["result"] == "refused" and not file.writes


def test_a_member_that_does_not_take_the_write_is_reported(file):
    file.rot("sdb", 5000)
    file.seal()
    file.deaf.add("sdb")
    assert "not every member" in file.heal()["reason"]


@pytest.mark.parametrize("offsets", [[0], [0, 50_000]])
@pytest.mark.parametrize("lone", [False, True])
def test_a_killed_heal_is_finished_by_the_next(file, monkeypatch, offsets, lone):
    options = ["--from", file.backup] * lone
    if lone:
        del file.faults["sdb"]
    file.rot("sda", *offsets)
    file.seal()
    before = kept(file.path)
    kill_at_first_write(file, monkeypatch, *options)
    assert kept(file.path) != before
    assert file.heal(*options)["result"] == "healed"
    assert file.is_whole and kept(file.path) == before
    assert file.heal()["result"] == "intact"


@pytest.mark.parametrize("offset", [3, 50_001, 900_000])
def test_an_edit_after_a_killed_heal_is_not_undone(file, monkeypatch, offset):
    file.rot("sda", 0, 50_000)
    file.seal()
    kill_at_first_write(file, monkeypatch)
    edit(file, offset)
    assert file.heal()["result"] == file.heal("--from", file.backup)["result"] == "no_proof"
    assert file.writes == [0]


def test_a_resync_that_spreads_the_rot_after_a_power_cut_loses_nothing(file, monkeypatch):
    file.rot("sda", 0, 50_000)
    file.seal()
    kill_at_first_write(file, monkeypatch)
    file.faults["sdb"] = {}
    assert file.heal()["proof"] == "earlier heal"
    assert file.is_whole


def test_too_much_damage_is_refused(file, monkeypatch):
    monkeypatch.setattr(versions, "MOST_BYTES", 2**16)
    file.rot("sdb", 0, 2**20)
    assert "restore it from a backup" in file.heal()["reason"]


def test_the_first_format_of_record_still_opens(tmp_path):
    folder = tmp_path / "healed" / "20260101T000000Z-inode12-x"
    folder.mkdir(parents=True)
    shutil.copy(Path(__file__).with_name("record-1.json"), folder / "record.json")
    status = os.stat_result((0, 12, 0, 1, 0, 0, 5000, 0, 0, 0))
    [found] = saving.unfinished(tmp_path, "/srv/a", status)
    assert (found.record.offsets, found.record.attributes.mode) == ([4096], 0o644)
