"""`zpool status`, as OpenZFS 2.3.9 printed it in the guest for pools on loop devices."""

from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from diskguard.errors import DiskguardError
from diskguard.linux.topology import discover_in_full
from diskguard.linux.volumes.zpool_status import MOST_CHARACTERS, from_json, from_text

PRINTED = Path(__file__).parent / "zpool"
MIXED = "raidz2+mirror"


@pytest.mark.parametrize("form", ["json", "txt"])
@pytest.mark.parametrize(
    ("name", "layout", "margins", "busy", "scrubbed", "losses", "data_errors"),
    [
        ("whole", MIXED, [2, 1, 1], False, True, (), 0),
        ("scrubbing", MIXED, [2, 1, 1], True, False, (), 0),
        ("paused", MIXED, [2, 1, 1], False, False, (), 0),
        ("resilvering", MIXED, [2, 0, 1], True, False, ("sdf",), 0),
        ("spared", MIXED, [2, 1, 1], False, False, ("sdf",), 0),
        ("damaged", MIXED, [1, 1, 1], False, True, ("sdb", "sdf"), 11),
        ("draid", "draid1", [1], False, False, (), 0),
        ("removed", "striped", [0, 0], False, False, (), 0),
    ],
)
def test_both_forms_give_the_same_pool(
    storage, form, name, layout, margins, busy, scrubbed, losses, data_errors
):
    text, disks = (PRINTED / f"{name}.{form}").read_text(), [f"sd{letter}" for letter in "abcdefghijkl"]
    for number, disk in reversed(list(enumerate(disks))):
        text = text.replace(f"/dev/loop{number}", f"/dev/{disk}")
    storage.disks(*disks)
    storage.zpool("tank", "42")
    (storage.tools / f"tank.{form}").write_text(text)
    (pool,) = discover_in_full().volumes
    assert (pool.layout, [group.survives for group in pool.groups]) == (layout, margins)
    assert (pool.busy, bool(pool.scrubbed_at), pool.losses) == (busy, scrubbed, losses)
    assert pool.data_errors == data_errors
    if name == "damaged":
        assert pool.scrubbed_at == 1797739454
        sick = {member.name: member.error_kinds for member in pool.members if member.errors}
        assert sick == {"sde": "22 checksum", "sdk": "22 checksum"}
        assert [member.role for member in pool.members if member.failed] == ["data", "data", "cache", "spare"]


@pytest.mark.parametrize("parse", [from_json, from_text])
@pytest.mark.parametrize(
    "text", ["", "no pools available\n", '{"pools":{}}', "x" * (MOST_CHARACTERS + 1)], ids=len
)
def test_what_is_not_a_pools_status_is_refused(parse, text):
    with pytest.raises(DiskguardError, match="not understood"):
        parse(text, "tank")


def test_a_pool_whose_count_of_data_errors_is_missing_is_not_taken_for_sound():
    with pytest.raises(DiskguardError, match="not understood"):
        from_json((PRINTED / "damaged.json").read_text().replace("error_count", "renamed"), "tank")


@settings(max_examples=300, derandomize=True)
@given(
    st.sampled_from([(from_json, "damaged.json"), (from_text, "damaged.txt")]),
    st.floats(0, 1),
    st.integers(0, 60),
    st.lists(st.sampled_from(["\n", "\t", " ", "9" * 30, "{", '"', "-", "logs", "ONLINE", "\0"])).map(
        "".join
    ),
)
def test_damaged_output_is_read_or_refused(case, where, length, insert):
    parse, text = case[0], (PRINTED / case[1]).read_text()
    start = int(where * len(text))
    with suppress(DiskguardError):
        assert parse(text[:start] + insert + text[start + length :], "tank").vdevs
