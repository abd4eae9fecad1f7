"""`diskguard seal`: an edit is never rot, and rot is never forgotten."""

import errno
import hashlib
import mmap
import os
import shutil
import subprocess
import time

import pytest

from diskguard.cli.maintenance import seal_work
from diskguard.seals import checking, clean_checks, lock, reading, walk
from diskguard.seals.book import SealBook
from tests.support.tools import diskguard, need_tool

ODD_NAMES = [
    b"a b",
    b"-x",
    b"new\nline",
    b"back\\slash",
    b"\xff\xfe",
    b"\x1b[2J",
    b"cr\r",
    "é".encode(),
    b"n" * 255,
]


def keeping_mtime(path, content):
    before = path.stat()
    with path.open("r+b") as file:
        file.write(content)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def restore_older_version(path):
    older = path.with_name("older")
    older.write_bytes(b"SOME content")
    shutil.copystat(path, older)
    older.replace(path)


def through_a_mapping(path):
    with path.open("r+b") as file, mmap.mmap(file.fileno(), 0) as mapped:
        mapped[0:4] = b"SOME"


def through_another_link(path):
    (link := path.parent.parent / "link").hardlink_to(path)
    keeping_mtime(link, b"SOME")


EDITS = {
    "same size": lambda path: path.write_bytes(b"SOME content"),
    "mtime put back": lambda path: keeping_mtime(path, b"SOME"),
    "restored backup": restore_older_version,
    "mapping": through_a_mapping,
    "hard link": through_another_link,
}


@pytest.mark.parametrize("edit", EDITS)
@pytest.mark.parametrize("command", ["now", "verify"])
def test_an_edit_is_never_rot(archive, edit, command):
    path = archive.write("a")
    assert archive.found("now") == {"new": 1}
    EDITS[edit](path)
    assert not archive.seal_of(path).describes(path.stat())
    assert archive.found(command) == {"edited": 1}
    assert archive.seal_of(path).sha256 == hashlib.sha256(b"SOME content").digest()
    assert archive.found("verify") == {"sound": 1}


def test_rot_is_named_and_lasts_until_the_file_is_restored(archive):
    path, _ = archive.write("2024/a"), archive.write("2024/b")
    archive.run("now")
    archive.rot(path)
    assert archive.found("now") == {}  # nothing is due
    assert archive.troubles("verify") == archive.troubles("now") == {"2024/a": "damaged"}
    assert archive.found("verify", archive.folder / "2024/b") == {"sound": 1}
    assert b"CRITICAL: 1 sealed file is damaged" in archive.run("status", expect=1)
    assert hashlib.sha256(b"some content").hexdigest().encode() in archive.run("export", path)
    archive.rot(path, None)
    keeping_mtime(path, b"some content")
    assert archive.found("now") == {"sound": 1}
    assert archive.json("status")["damaged"] == 0


@pytest.mark.parametrize("change", ["chmod", "rename", "rename folder", "link"])
def test_known_damage_is_not_sealed_over(archive, change):
    path = archive.write("old/a")
    archive.run("now")
    archive.rot(path)
    archive.run("verify", expect=1)
    name = {"rename": "b", "rename folder": "new/a"}.get(change, "old/a")
    if change == "chmod":
        path.chmod(0o600)
    elif change == "link":
        (archive.folder.parent / "elsewhere").hardlink_to(path)
    elif change == "rename":
        path.rename(archive.folder / name)
    else:
        path.parent.rename(archive.folder / "new")
    assert archive.troubles("now") == archive.troubles("verify") == {name: "damaged"}
    assert archive.seal_of(archive.folder / name).sha256 == hashlib.sha256(b"some content").digest()


@pytest.mark.parametrize("how", ["delete", "accept", "edit"])
def test_the_operator_can_end_damage(archive, how):
    path, _ = archive.write("a"), archive.write("b")
    archive.run("now")
    archive.rot(path)
    archive.run("verify", expect=1)
    if how == "delete":
        path.unlink()
    elif how == "edit":
        path.write_bytes(b"something else")
    archive.run("now", *(["--afresh", path] if how == "accept" else []))
    archive.run("status")


def test_a_renamed_folder_keeps_its_seals_unread_and_rot_in_it_is_still_found(archive):
    archive.write("m/a"), archive.write("m/b")
    archive.run("now")
    for old, new in ("ma", "az"):
        (archive.folder / old).rename(archive.folder / new)
        assert archive.found("now") == {"moved": 2}
    assert (archive.bytes_read, archive.json("status")["files"]) == (24, 2)
    archive.rot(archive.folder / "z/a")
    assert archive.troubles("verify") == {"z/a": "damaged"}


def test_swapped_names_are_no_rot(archive):
    one, other = archive.write("a", b"1"), archive.write("b", b"2")
    shutil.copystat(one, other)
    archive.run("now")
    for old, new in ("ac", "ba", "cb"):
        (archive.folder / old).rename(archive.folder / new)
    assert archive.found("verify") == {"edited": 2}


def test_hard_links_are_read_once_and_all_named(archive):
    (archive.folder / "b").hardlink_to(path := archive.write("a"))
    assert (archive.found("now"), archive.bytes_read) == ({"new": 2}, 12)
    archive.rot(path)
    assert archive.troubles("verify") == {"a": "damaged", "b": "damaged"}


def test_a_file_in_use_is_neither_sealed_nor_judged(archive):
    path = archive.write("a")
    with path.open("r+b") as file:
        mapped = mmap.mmap(file.fileno(), 0)
    mapped[0:1] = b"S"
    assert archive.found("now") == {"in_use": 1}
    mapped[1:2] = b"O"  # the page is dirty already, so no timestamp moves
    mapped.close()
    assert archive.found("now") == {"new": 1}
    with path.open("ab"):
        archive.rot(path)
        assert archive.found("verify") == {"in_use": 1}
    assert archive.troubles("now") == {"a": "damaged"}


def test_an_edit_during_the_reading_is_no_rot(archive, monkeypatch):
    path = archive.write("a")
    archive.run("now")

    def edit_and_read(*arguments):
        keeping_mtime(path, b"SOME")
        return reading.digest_of(*arguments)

    monkeypatch.setattr(checking, "digest_of", edit_and_read)
    assert archive.found("verify") == {"in_use": 1}


def test_sha256sum_accepts_the_export_of_odd_sparse_and_large_files(archive):
    need_tool("sha256sum")
    for name in ODD_NAMES:
        archive.write(name + b"/" + name, name)
    for size in (0, 4096, reading.CHUNK, 2 * reading.CHUNK + 1):
        archive.write(f"{size}", os.urandom(size))
    os.truncate(archive.write("sparse"), 5_000_001)
    os.utime(archive.write("ancient"), (0, -(2**31)))
    os.mkfifo(archive.folder / "pipe")
    (archive.folder / "loop").symlink_to(archive.folder)
    assert archive.found("now") == {"new": len(ODD_NAMES) + 6}
    done = subprocess.run(["sha256sum", "-c", "--strict"], input=archive.run("export"), capture_output=True)
    assert (done.returncode, done.stdout.count(b": OK\n")) == (0, len(ODD_NAMES) + 6)
    for name in ODD_NAMES:
        archive.rot(archive.folder / os.fsdecode(name + b"/" + name))
    assert len(archive.troubles("verify")) == len(ODD_NAMES)
    assert b"\x1b" not in archive.run("status", expect=1)


def test_sealing_changes_nothing_among_the_files_and_only_root_can_read_the_ledger(archive):
    paths = [archive.folder, archive.write("sub/a"), archive.folder / "sub"]
    for path in paths:
        os.utime(path, (1, 2))
    before = [path.stat() for path in paths]
    archive.run("now"), archive.run("verify")
    assert [path.stat() for path in paths] == before
    kept = [
        archive.state_dir / "seals",
        *(archive.state_dir / "seals").iterdir(),
        archive.root / "run/seals.json",
    ]
    assert not any(path.stat().st_mode & 0o077 for path in kept)


def test_unreadable_files_and_folders_are_named_and_keep_their_seals(archive, monkeypatch):
    bad, locked, inside = archive.write("bad"), archive.write("locked"), archive.write("closed/a")
    archive.run("now")
    archive.rot(bad, OSError(errno.EIO, "Input/output error"))
    real = os.open

    def refusing(path, *more, **options):
        if path in (bytes(locked), bytes(inside.parent)):
            raise PermissionError(errno.EACCES, "Permission denied")
        return real(path, *more, **options)

    with monkeypatch.context() as patch:
        patch.setattr(os, "open", refusing)
        assert archive.troubles("verify") == {
            "bad": "damaged",
            "locked": "unreadable",
            "closed": "unreadable",
        }
        codes = [concern["code"] for concern in archive.json("status", expect=1)["concerns"]]
        assert codes == ["seal_damage", "seal_unreadable"]
    archive.rot(bad, None)
    assert archive.found("verify") == {"sound": 3}


@pytest.mark.parametrize("left", ["nothing", "an empty folder", "a stray file", "the folder above"])
def test_an_unmounted_path_keeps_its_seals(archive, left):
    path = archive.write("disk/a")
    point = path.parent if left == "the folder above" else archive.folder
    (mountinfo := archive.root / "proc/self/mountinfo").parent.mkdir()
    mounted = f"30 1 8:1 / {point} rw - ext4 /dev/sda1 rw\n" * (left in ("a stray file", "the folder above"))
    mountinfo.write_text(mounted)
    archive.run("now")
    away = point.rename(archive.folder.with_name("away"))
    mountinfo.write_text("")
    if left != "nothing":
        point.mkdir()
    if left == "a stray file":
        archive.write("stray")
    for command in ("now", "verify"):
        assert list(archive.troubles(command).values()) == ["unmounted"]
    assert archive.json("status")["sealed"] == 1
    archive.days_pass(91)
    assert b"is not mounted" in b" ".join(archive.run("status", expect=1).split())
    shutil.rmtree(point, ignore_errors=True)
    away.rename(point)
    mountinfo.write_text(mounted)
    archive.rot(path)
    assert archive.troubles("now") == {"disk/a": "damaged"}


def test_filesystems_without_a_change_time_are_not_sealed(archive):
    archive.write("stick/a"), archive.write("b")
    (mountinfo := archive.root / "proc/self/mountinfo").parent.mkdir()
    mountinfo.write_text(f"30 1 8:1 / {archive.folder}/stick rw - vfat /dev/sda1 rw\n")
    assert archive.found("now") == {"new": 1}
    archive.configure(paths=[str(archive.folder / "stick")])
    assert b"on vfat, an edit cannot be told from damage" in archive.run("now", expect=1)


def test_exclusions_links_and_paths_within_paths(archive):
    for name in ("keep", "x.tmp", "cache/a", "sub/cache/a", "sub/.git/objects/a", "sub/x.tmp.jpg"):
        archive.write(name)
    (link := archive.root / "link").symlink_to(archive.folder)
    archive.run("now")
    paths = [str(link), str(archive.folder / "sub")]
    archive.configure(paths=paths, exclude=["*.tmp", f"{link}/cache/", ".git/objects"])
    archive.run("now")
    exported = [
        os.path.relpath(line[66:], archive.folder) for line in archive.run("export").decode().splitlines()
    ]
    assert exported == ["keep", "sub/x.tmp.jpg", "sub/cache/a"]


def test_a_folder_too_large_to_sort_at_once_is_listed_whole(archive, monkeypatch):
    monkeypatch.setattr(walk, "MOST_NAMES", 8)
    for number in range(50):
        archive.write(f"{number}" if number % 5 else f"{number}/a")
    assert (archive.found("now"), archive.found("now")) == ({"new": 50}, {})


def test_damage_to_the_ledger_is_corrected_or_reported_and_never_blamed_on_files(archive):
    for number in range(400):
        archive.write(f"{number}")
    archive.run("now")
    ledger = archive.state_dir / "seals/ledger"
    for size, expect in ((100, 0), (25_000, 1)):
        with ledger.open("r+b") as file:
            file.seek(2000)
            file.write(bytes(size))
        archive.run("export", expect=expect), archive.run("status", expect=expect)
        result = archive.json("verify", expect=expect)
        assert (result["damaged"], result["sealed"], result["found"]["new"]) == (
            0,
            400,
            result["ledger_lost"],
        )
        assert archive.json("status")["ledger_corrected"]
    archive.write("0", b"edited")
    archive.run("now")
    os.truncate(ledger.with_name("journal"), 30)
    assert archive.json("now", expect=1)["ledger_lost"] == 1
    ledger.unlink()
    assert archive.json("now", expect=1)["ledger_lost"] == 400


def test_a_seal_votes_only_once_the_copies_were_seen_equal(archive, monkeypatch):
    def votes(path):
        with SealBook(archive.state_dir) as book:
            return book.may_vote(book.find(path), ["uuid"])

    def clean_check(began):
        store = clean_checks.store(archive.state_dir)
        store.write(store.encode({"uuid": began}))

    sound, rotten = archive.write("a"), archive.write("b")
    clean_check(time.time() + 1000)  # and then the clock was set back
    archive.run("now")
    assert not votes(sound)
    good = archive.seal_of(sound).sha256
    monkeypatch.setattr(seal_work, "_read_copies", lambda *_: [[good, good], [good, bytes(32)]])
    assert archive.troubles("verify") == {"b": "damaged"}
    assert (votes(sound), votes(rotten)) == (True, False)
    sound.write_bytes(b"edited")
    archive.days_pass(61)
    assert archive.troubles("now") == {"b": "damaged"}  # a read of its good copy ends nothing
    assert not votes(sound)
    clean_check(time.time() + 1)
    assert votes(sound)


def test_a_heal_that_is_cut_short_is_no_edit_and_a_whole_one_ends_the_damage(archive):
    (archive.folder / "b").hardlink_to(path := archive.write("a"))
    archive.run("now")
    with SealBook(archive.state_dir, writing=True) as book:
        book.begin_heal(path)
    path.write_bytes(b"half content")
    assert archive.troubles("now") == {"a": "damaged"}
    path.write_bytes(b"some content")
    with SealBook(archive.state_dir, writing=True) as book:
        book.note_healed(path, hashlib.sha256(b"some content").digest(), path.stat())
    assert archive.json("status")["sealed"] == 2
    assert archive.found("verify") == {"sound": 2}


def test_only_one_command_writes_at_a_time(archive):
    with SealBook(archive.state_dir, writing=True):
        assert b"is at work" in archive.run("now", expect=1)
        archive.run("status")
        assert lock.Lock(archive.state_dir / "seals").is_wanted()


def test_wrong_usage_is_explained(archive):
    assert b"is not under seal.paths" in archive.run("verify", "/usr", expect=2)
    assert b"does not exist" in archive.run("verify", archive.folder / "typo", expect=2)
    archive.configure(exclude=["a"])
    assert b"nothing to verify" in archive.run("verify", archive.write("a"), expect=2)
    archive.configure(paths=[str(archive.folder / "typo")])
    assert b"there is no such folder" in archive.run("now", expect=1)
    archive.configure(paths=[])
    assert b"sealing is off" in archive.run("status", expect=2)


def test_the_installed_command_seals_a_file_that_was_just_written(archive):
    archive.write("a")
    diskguard("seal", "now")
    assert archive.json("status")["sealed"] == 1
