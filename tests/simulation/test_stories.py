"""A fixed set of stories. `make simulate` runs many more."""

import pytest

from tests.simulation import story
from tests.simulation.old_faults import catch


@pytest.mark.parametrize("seed", range(8))
def test_the_oracle_finds_nothing_wrong(seed):
    told = story.run(seed)
    if told.healthy:
        assert not any(inbox.messages for inbox in told.channels.inboxes)


def test_a_seed_replays_its_story():
    first, second = (story.run(1, events=8).transcript() for _ in range(2))
    assert first == second and "New: " in first


@pytest.mark.parametrize("name", ["second_failure_is_not_worse", "hanging_starts_go_untold"])
def test_the_oracle_sees_a_fault_that_is_put_back(name):
    assert catch(name)
