"""What `heal` does when something else goes wrong too."""

import errno
import os

from diskguard.cli.maintenance import heal as command
from diskguard.linux import copies
from tests.heal.test_heal import edit


def test_an_edit_is_not_undone_from_the_member_that_failed_the_last_heal(file):
    file.rot("sdb", 5000)
    file.seal()
    file.deaf.add("sdb")
    assert file.heal()["result"] == "failed"
    edit(file, 900_000)
    file.faults["sdb"] |= {at: file.good[at] for at in range(900_000, 900_007)}  # it misses this write too
    assert file.heal()["result"] == "no_proof"
    assert b"an edit" in file.copy_on("sda")


def test_what_takes_its_place_while_it_asks_is_not_opened_for_writing(file, monkeypatch, tmp_path):
    folder, decoy = tmp_path / "photos", tmp_path / "decoy" / file.path.name
    folder.mkdir(), decoy.parent.mkdir()
    file.path = file.path.rename(folder / file.path.name)
    decoy.write_bytes(file.good)
    file.rot("sdb", 5000)
    file.seal()
    real, opened = os.open, []

    def watching(path, flags, *more, **options):
        descriptor = real(path, flags, *more, **options)
        if flags & os.O_RDWR:
            opened.append(os.fstat(descriptor).st_ino)
        return descriptor

    def swap(report):
        folder.rename(tmp_path / "away")
        folder.symlink_to(decoy.parent)
        return True

    monkeypatch.setattr(os, "open", watching)
    monkeypatch.setattr(command, "_ask", swap)
    monkeypatch.setattr("click.testing._NamedTextIOWrapper.isatty", lambda _: True)
    assert "not changed" in file.run().stdout
    assert decoy.stat().st_ino not in opened


def test_a_file_that_the_filesystem_finds_corrupt_is_unreadable_and_not_in_use(file, monkeypatch):
    def corrupt(*_):
        raise OSError(errno.EUCLEAN, "Structure needs cleaning")

    monkeypatch.setattr(os, "preadv", corrupt)
    with file.path.open("rb") as opened:
        assert copies.Reader().read(opened.fileno(), 0, 10) is None
