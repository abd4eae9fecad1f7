"""Histories past a limit are refused for that reason, before any replay; odd headings are read."""

import pytest

from diskguard.errors import InputError
from diskguard.replay.readers import open_history
from diskguard.replay.readers.layout import MAX_COLUMNS
from diskguard.replay.readers.timeline import MAX_SECONDS

START = 1_500_000_000


def history(tmp_path, *lines):
    (tmp_path / "history.csv").write_text("\n".join([*lines, ""]))
    return open_history([str(tmp_path / "history.csv")])


def test_too_many_years_are_refused_on_opening(tmp_path):
    rows = (f"{time},0,4096" for time in range(START, START + MAX_SECONDS + 20_000, 7200))
    with pytest.raises(InputError, match="limit of 5 years"):
        history(tmp_path, "time,bytes_read,bytes_written", *rows)


def test_a_long_history_that_was_checked_first_is_read_whole_and_once(tmp_path):
    rows = (f"{START + 600 * n},0,4096" for n in range(1500))
    assert len(list(history(tmp_path, "time,bytes_read,bytes_written", *rows).intervals)) == 1499


def wide(tmp_path, columns):
    names = ",".join(f"some longer name {n}" for n in range(columns - 3))
    rows = (f"{START + 60 * n},0,4096{',0' * (columns - 3)}" for n in range(3))
    return history(tmp_path, f"time,bytes_read,bytes_written,{names}", *rows)


def test_the_limit_on_columns_holds_whatever_their_names(tmp_path):
    assert len(list(wide(tmp_path, MAX_COLUMNS).intervals)) == 2
    with pytest.raises(InputError, match="line 1: there are more columns than the limit"):
        wide(tmp_path, MAX_COLUMNS + 1)


@pytest.mark.parametrize(
    "columns",
    [
        "Read Bytes,reads,Write Bytes,writes",
        "READ_BYTES,READS,WRITE_BYTES,WRITES",
        "readBytes,reads,writeBytes,writes",
        "bytes_read,reads,bytes_written,writes",
    ],
)
def test_telegrafs_headings_in_another_spelling(tmp_path, columns):
    rows = (
        f"{START + 600 * n},diskio,nas,sda,4096,1,{4096 * writes},{writes}"
        for n, writes in enumerate((1, 1, 3))
    )
    intervals = history(tmp_path, f"timestamp,measurement,host,name,{columns}", *rows).intervals
    assert [each.activity.get("sda", [0] * 4)[3] for each in intervals] == [0, 8192]
