"""A seal's vote on the differences that an inspection found."""

from types import SimpleNamespace

import pytest

from diskguard.cli.text.inspection import describe
from diskguard.heal import healing, verdicts
from diskguard.linux.inspect.extents import Extent
from diskguard.linux.inspect.report import Content, Difference, Inspection, MemberReport
from diskguard.seals.book import SealBook

FIRST = 1000  # the array's sector at which the file begins


@pytest.fixture
def judge(file, monkeypatch):
    array = SimpleNamespace(name="md0", uuid="u")
    monkeypatch.setattr(SealBook, "find", lambda book, path: file.sealed)
    monkeypatch.setattr(verdicts, "sealed_as", healing.sealed_as)
    monkeypatch.setattr(verdicts, "mirror_under", lambda *_: array)
    monkeypatch.setattr(verdicts.extents, "of", lambda _: [Extent(0, FIRST * 512, 2**21, False)])
    errors = {"failed_reads": 0, "corrected_errors": 0, "bad_block_sectors": 0}

    def judge(start, end):
        found = Difference(
            start=FIRST + start,
            end=FIRST + end,
            verdict="undecided",
            versions=(0, 1),
            outvoted=(),
            unreadable=(),
            repair_source="sda",
            content=Content("file", volume="md0", inode=12, paths=(str(file.path),), mounted=True),
            harmless=False,
        )
        members = tuple(
            MemberReport(device=m, slot=0, data_offset=0, disks=(), **errors) for m in file.faults
        )
        inspection = Inspection(
            device="md0",
            uuid="u",
            ranges=(),
            stopped_at=None,
            passing_sectors=0,
            members=members,
            differences=(found,),
        )
        return verdicts.with_seals(inspection, array, None, file.state_dir, lambda *_: None)

    return judge


def test_each_sector_is_blamed_on_the_member_that_the_seal_contradicts(file, judge):
    file.rot("sda", 10 * 512)
    file.rot("sdb", 11 * 512)
    file.seal()
    result = judge(10, 12)
    assert [(d.start - FIRST, d.end - FIRST, d.outvoted, d.right) for d in result.differences] == [
        (10, 11, ("sda",), ("sdb",)),
        (11, 12, ("sdb",), ("sda",)),
    ]
    text = " ".join(describe(result).split())
    assert "wrong on sda and right on sdb" in text and "diskguard heal FILE" in text
    assert "Do not run md's `repair`" in text


def test_a_seal_that_may_be_of_the_rot_blames_no_disk(file, judge):
    file.rot("sda", 0)
    file.seal(file.copy_on("sda"), votes=False)
    [found] = judge(0, 1).differences
    assert (found.verdict, found.outvoted) == ("undecided", ())
    assert "never seen equal" in found.doubt
