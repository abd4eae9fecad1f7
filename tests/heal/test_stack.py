"""Following sectors through LVM and LUKS, and the members' counters as witnesses of a read."""

import os
import random

import pytest

from diskguard.linux import copies, paths
from diskguard.linux.inspect import stack
from diskguard.linux.inspect.unreadable import unreadable_places
from diskguard.linux.topology import discover
from tests.support.image_mirror import ImageMirror

TABLES = {
    "vault": "0 9000 crypt aes-xts-plain64 :64:logon:cryptsetup:1-d0 0 9:0 4096 1 sector_size:4096\n",
    "vg-data": "0 100 linear 253:0 2048\n100 100 linear 8:16 0\n200 100 linear 253:0 5000\n",
}


def put(path, text):
    path = paths.sys() / "class" / "block" / path
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)


def test_a_members_sector_is_followed_through_the_mirror_luks_and_lvm(monkeypatch):
    ImageMirror(bytes(2**23))
    for lower, number, upper in (("sda", "8:0", "md0"), ("md0", "9:0", "dm-0"), ("dm-0", "253:0", "dm-1")):
        put(f"{lower}/dev", number)
        put(f"{lower}/holders/{upper}", "")
    put("dm-0/dm/name", "vault")
    put("dm-1/dm/name", "vg-data")
    monkeypatch.setattr(stack, "output_of", lambda *command: TABLES[command[-1]])
    assert stack.locate("sda", 128 + 4096 + 5007) == ("dm-1", 207)
    assert stack.locate("md0", 4096 + 2148) == ("dm-0", 2148)
    assert stack.locate("md0", 4095) == ("md0", 4095)
    monkeypatch.setitem(TABLES, "vg-data", "0 100 striped 2 128 253:0 2048 8:16 0")
    assert "striped" in stack.layer_on("dm-0").elsewhere


def test_no_table_breaks_the_parser():
    rng, words = (
        random.Random(1),
        [*" ".join(TABLES.values()).split(), "snapshot-origin", "\n", "²", "9" * 5000],
    )
    for _ in range(3000):
        for segment in stack.parse_table(" ".join(rng.choices(words, k=rng.randrange(12)))):
            assert segment.offset is None or segment.devices


@pytest.mark.parametrize(
    ("served_by", "bad_blocks", "size", "expected"),
    [
        (["sda"], "", 4096, "read"),
        (["sdb", "sda"], "", 4096, "read"),
        (["sdb"] * 3, "128 8", 4096, "unreadable"),
        (["sdb"] * 3, "", 4096, "refused"),
        ([""] * 3, "128 8", 4096, "refused"),
        ([""], "", 60, "read"),
    ],
    ids=["steered", "mended by md", "a listed bad block", "another reader", "not counted", "in its inode"],
)
def test_a_read_counts_as_a_members_only_if_that_member_served_it(
    tmp_path, monkeypatch, served_by, bad_blocks, size, expected
):
    (mirror := ImageMirror(bytes(4096))).set("md/dev-sdb/state", "in_sync,write_mostly")
    mirror.set("md/dev-sda/bad_blocks", bad_blocks)
    mirror.set("md/component_size", 4)
    servers, real = enumerate(served_by, 1), os.preadv

    def preadv(*arguments):
        count, member = next(servers)
        put(f"{member or 'other'}/stat", f"{count} 0 {8 * count}")
        return real(*arguments)

    monkeypatch.setattr(os, "preadv", preadv)
    (tmp_path / "file").write_bytes(b"x" * size)
    reader = copies.MemberReader(discover().arrays[0], "sda")
    with (tmp_path / "file").open("rb") as file:
        try:
            outcome = {b"x" * size: "read", None: "unreadable"}[reader.read(file.fileno(), 0, size)]
        except copies.CannotSteer:
            outcome = "refused"
    assert (outcome, reader.fell_back) == (expected, "sdb" in served_by)


def test_sectors_that_the_kernel_could_not_read_are_tried_again():
    ImageMirror(bytes(2**16))
    put("sda/size", "256")
    put("sda/holders/md0", "")
    os.truncate(paths.dev() / "sda", 201 * 512)
    machine = discover()
    places = unreadable_places(machine.disks[0], [201, 200, 999], machine)
    assert [(p.start, p.end, p.readable_now, p.content.volume) for p in places] == [
        (200, 201, True, "md0"),
        (201, 202, False, "md0"),
    ]
