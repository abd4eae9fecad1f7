"""Faults that come together: rot with a change of attributes, and an edit that one member misses."""

import hashlib
import os

import pytest

from diskguard.cli.maintenance import seal_work
from diskguard.seals import checking
from diskguard.seals.book import SealBook
from tests.seals.test_commands import keeping_mtime

GOOD, ROTTEN, EDITED = (
    hashlib.sha256(each).digest() for each in (b"some content", b"rome content", b"SOME content")
)
CHANGES = {"chmod": lambda path: path.chmod(0o600), "touch": lambda path: os.utime(path, (1, 2))}


class OnMirror:
    """A file whose seal votes. `verify` sees all of `copies`, and the daemon or `now` only the first."""

    def __init__(self, archive, monkeypatch):
        self.archive, self.path, self.copies = archive, archive.write("a"), [GOOD, GOOD]
        monkeypatch.setattr(seal_work, "_read_copies", lambda *_: [self.copies] if self.copies[1:] else None)
        monkeypatch.setattr(checking, "digest_of", lambda *_: self.copies[0])
        monkeypatch.setattr(checking, "_is_mirrored", lambda _: True)
        archive.run("verify")
        assert self.votes

    @property
    def votes(self):
        with SealBook(self.archive.state_dir) as book:
            seal = book.find(self.path)
            return seal.describes(self.path.stat()) and book.may_vote(seal, ["uuid"])


@pytest.fixture
def file(archive, monkeypatch):
    return OnMirror(archive, monkeypatch)


@pytest.mark.parametrize("first", ["now", "verify"])
@pytest.mark.parametrize("edit", [keeping_mtime, lambda path, content: path.write_bytes(content)])
def test_a_member_that_missed_an_edit_gets_no_vote_from_the_old_seal(archive, file, edit, first):
    edit(file.path, b"SOME content")
    file.copies = [GOOD, EDITED]
    archive.run(first, expect=int(first == "verify"))
    assert not file.votes
    assert archive.troubles("verify") == {"a": "damaged"}
    assert not file.votes


def test_nor_does_a_rotten_member_that_missed_an_edit(archive, file):
    file.copies = [ROTTEN, GOOD]
    archive.run("verify", expect=1)
    file.path.write_bytes(b"SOME content")
    file.copies = [ROTTEN, EDITED]
    for command in ("now", "verify"):
        archive.run(command, expect=1)
        assert not file.votes


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("copies", [[GOOD, ROTTEN], [ROTTEN, GOOD]])
def test_known_damage_and_the_vote_outlast_a_change_of_attributes(archive, file, change, copies):
    file.copies = copies
    archive.run("verify", expect=1)
    CHANGES[change](file.path)
    assert archive.troubles("now") == archive.troubles("verify") == {"a": "damaged"}
    assert file.votes and archive.seal_of(file.path).sha256 == GOOD


def test_a_verify_that_reaches_only_one_copy_ends_no_damage(archive, file):
    file.copies = [GOOD, ROTTEN]
    archive.run("verify", expect=1)
    file.copies = [GOOD]  # as while another tool checks the array
    assert archive.troubles("verify") == {"a": "damaged"}
    file.copies = [GOOD, GOOD]
    archive.run("verify")


def test_a_good_backup_ends_the_damage_of_a_seal_that_was_of_the_rot(archive, file):
    file.copies = [ROTTEN, GOOD]
    archive.run("now", "--afresh", file.path)
    archive.run("verify", expect=1)
    file.path.write_bytes(b"some content")
    file.copies = [GOOD, GOOD]
    archive.run("verify")
    assert file.votes and archive.seal_of(file.path).sha256 == GOOD


def test_known_damage_on_a_lone_disk_outlasts_a_touch(archive):
    path = archive.write("a")
    archive.run("now")
    archive.rot(path)
    archive.run("verify", expect=1)
    CHANGES["touch"](path)
    assert archive.troubles("now") == {"a": "damaged"}


@pytest.mark.parametrize("change", ["chmod", "rename", "link"])
def test_rot_that_cannot_be_told_from_an_edit_is_named_with_its_old_checksum(archive, change):
    path = archive.write("a")
    archive.run("now")
    archive.rot(path)
    if change == "rename":
        path = path.rename(path.with_name("b"))
    elif change == "link":
        (archive.root / "elsewhere").hardlink_to(path)
    else:
        path.chmod(0o600)
    for command in ("now", "verify"):
        assert archive.json(command)["former_checksums"] == {str(path): GOOD.hex()}
    assert bytes(path) in archive.run("now") and b"1 changed although" in archive.run("status")
    archive.rot(path, None)
    keeping_mtime(path, b"some content")
    assert archive.json("now")["former_checksums"] == {}


def test_an_ordinary_edit_raises_no_doubt(archive):
    path = archive.write("a")
    archive.run("now")
    path.write_bytes(b"SOME content")
    assert archive.json("now")["doubtful"] == 0


def test_verifying_a_renamed_folder_by_its_new_name_finds_its_rot(archive):
    path = archive.write("old/a")
    archive.run("now")
    archive.rot(path)
    path.parent.rename(archive.folder / "new")
    assert archive.troubles("verify", archive.folder / "new") == {"new/a": "damaged"}
    assert archive.troubles("now") == {"new/a": "damaged"}


def test_a_file_that_is_rewritten_after_a_killed_heal_is_no_longer_damaged(archive):
    path = archive.write("a")
    archive.run("now")
    with SealBook(archive.state_dir, writing=True) as book:
        book.begin_heal(path)
    path.write_bytes(b"a new and longer content")
    assert archive.found("now") == {"edited": 1}
