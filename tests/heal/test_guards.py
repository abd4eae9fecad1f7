"""Guards of the vote and the write that no story of rot reaches."""

import errno
import os
import struct
from types import SimpleNamespace

import pytest

from diskguard.linux import copies
from diskguard.policy.maintenance.scrub import ledger
from diskguard.policy.maintenance.scrub.record import Extent, ScrubRecord
from diskguard.seals.clean_checks import clean_since
from tests.heal.test_heal import kill_at_first_write


@pytest.mark.parametrize("flaw", ["a bad block", "a new member", "a clock set back"])
def test_a_check_that_did_not_compare_everything_gives_no_vote(flaw):
    record, now = ScrubRecord(sectors=100, disks=("a", "b"), extents=[Extent(100, 50.0, True)]), 70.0
    assert clean_since(record, now) == 50.0
    if flaw == "a bad block":
        ledger.note_bad_blocks(record, [(8, 16)])
    elif flaw == "a new member":
        ledger.follow(record, 100, ("a", "c"), 60.0)
    else:
        now = 40.0
    assert clean_since(record, now) is None


@pytest.mark.parametrize("killed", [False, True])
def test_file_capabilities_are_put_back(file, monkeypatch, killed):
    net_raw = struct.pack("<5I", 0x02000000, 1 << 13, 0, 0, 0)
    file.rot("sdb", 5000)
    try:
        os.setxattr(file.path, "security.capability", net_raw)
    except OSError as error:
        pytest.skip(f"capabilities cannot be set here: {errno.errorcode[error.errno]}")
    file.seal()
    if killed:
        kill_at_first_write(file, monkeypatch)
    assert file.heal()["result"] == "healed"
    assert os.getxattr(file.path, "security.capability") == net_raw


def test_a_file_that_is_edited_between_two_members_has_no_differing_copies(tmp_path, monkeypatch):
    edited, still = tmp_path / "edited", tmp_path / "still"
    edited.write_bytes(b"old"), still.write_bytes(b"same")

    def each_copy(array, steer):
        yield copies.Reader("sda")
        edited.write_bytes(b"newer")
        yield copies.Reader("sdb")

    monkeypatch.setattr(copies, "each_copy", each_copy)
    mirror = SimpleNamespace(active_members=["sda", "sdb"])
    first, second = copies.digests_by_member(mirror, [edited, still], None)
    assert first is None and second["sda"] == second["sdb"]
