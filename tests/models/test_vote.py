import pytest
from hypothesis import given
from hypothesis import strategies as st

from diskguard.models.vote import VoteResult, repair_source, versions_of, vote


def copies(text):
    """A letter is a copy's data, and a dash an unreadable copy."""
    return versions_of([None if mark == "-" else mark for mark in text])


@pytest.mark.parametrize(
    ("held", "verdict", "outvoted", "source"),
    [
        ("aa", VoteResult.AGREED, (), 0),
        ("ab", VoteResult.UNDECIDED, (), 0),
        ("baa", VoteResult.OUTVOTED, (0,), 0),
        ("aab", VoteResult.OUTVOTED, (2,), 0),
        ("abc", VoteResult.UNDECIDED, (), 0),
        ("aabb", VoteResult.UNDECIDED, (), 0),
        ("aabc", VoteResult.UNDECIDED, (), 0),
        ("-baa", VoteResult.OUTVOTED, (1,), 1),
        ("-ab", VoteResult.UNDECIDED, (), 1),
        ("--a", VoteResult.UNREADABLE, (), 2),
        ("--", VoteResult.LOST, (), None),
    ],
)
def test_verdicts(held, verdict, outvoted, source):
    assert vote(copies(held)) == (verdict, outvoted)
    assert repair_source(copies(held)) == source


@given(st.text("abc-", min_size=2, max_size=6), st.randoms())
def test_the_order_of_slots_never_decides(held, random):
    shuffled = random.sample(held, len(held))
    first, second = vote(copies(held)), vote(copies(shuffled))
    assert first.verdict == second.verdict
    assert sorted(held[n] for n in first.outvoted) == sorted(shuffled[n] for n in second.outvoted)
