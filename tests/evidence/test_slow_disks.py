"""A disk that is lastingly far slower than its like is told, and one that is merely held up is not."""

import time

import pytest

from diskguard.facts.smart import SmartReading
from diskguard.linux.drive import smart
from tests.support.fake_md import put
from tests.support.kernel import warnings

AWAKE = {"spin_down": False}
SLOW = [("sda", "slow_disk")]


def load(kernel, first=(12, 420), second=(100, 12), **how):
    """For each poll of 5 s: requests, milliseconds for each, and the length of the queue."""

    def serve():
        for disk, figures in (("sda", first), ("sdb", second)):
            if figures:
                kernel.serve(disk, *figures, **how)

    return serve


@pytest.mark.parametrize(("control", "writing"), [(True, False), (False, False), (True, True)])
def test_35_times_slower_is_told_within_five_minutes(stepped, kernel, control, writing):
    stepped.start(control=control, **AWAKE).run(240, load(kernel, writing=writing))
    assert list(warnings(stepped)) == SLOW
    assert "420 ms, and 12.0 ms" in warnings(stepped)[SLOW[0]].text
    assert (stepped.disk("sda").health, stepped.disk("sdb").health) == ("watch", "ok")


def test_it_lasts_through_idleness_and_restarts_until_the_disk_keeps_up(stepped, kernel):
    stepped.start(**AWAKE).run(240, load(kernel)).stop()
    assert list(warnings(stepped.start(**AWAKE).run(60).poll(86400))) == SLOW
    stepped.ask("ack", "sda")
    assert warnings(stepped.run(60, load(kernel))) == {}
    assert stepped.run(660, load(kernel, first=(100, 12))).disk("sda").health == "ok"
    assert list(warnings(stepped.run(240, load(kernel)))) == SLOW


@pytest.mark.parametrize("figures", [(12, 420), (1, 5000)])
def test_a_lone_reader_that_md_sends_only_to_the_slow_disk(stepped, kernel, figures):
    kernel.serve("sdb", 100, 12)
    assert list(warnings(stepped.start(**AWAKE).run(240, load(kernel, figures, None)))) == SLOW


@pytest.mark.parametrize(
    "figures",
    [
        {"first": (12, 420), "second": (12, 400)},
        {"first": (700, 420, 60), "second": (100, 12)},
        {"first": (100, 15), "second": (5000, 0.2)},
    ],
    ids=["both are slow", "a long queue", "its partner reads from its cache"],
)
def test_a_sound_disk_under_another_load(stepped, kernel, figures):
    assert warnings(stepped.start(**AWAKE).run(300, load(kernel, **figures))) == {}


@pytest.mark.parametrize("excuse", ["scrub", "write_mostly", "ssd_partner", "self_test"])
def test_a_disk_that_has_an_excuse(stepped, machine, kernel, monkeypatch, excuse):
    if excuse == "scrub":
        machine.driver.start("md0")
    elif excuse == "write_mostly":
        machine.set_member("md0", "sda", "in_sync,write_mostly")
    elif excuse == "ssd_partner":
        put(machine.sys / "class/block/sdb/queue/rotational", 0)
    stepped.start(**AWAKE).run(20)
    if excuse == "self_test":  # which another tool has started since the last reading
        monkeypatch.setattr(
            smart,
            "read_smart",
            lambda *_, **__: SmartReading(time.time(), passed=True, self_test_running=True),
        )
    assert warnings(stepped.run(300, load(kernel))) == {}


def test_short_bursts_never_add_up(stepped, kernel):
    stepped.start(**AWAKE)
    for _ in range(3):
        stepped.run(120, load(kernel)).run(90, load(kernel, first=(100, 12)))
    assert warnings(stepped) == {}


def test_spin_ups_never_add_up(stepped, kernel):
    stepped.start(**AWAKE)
    for _ in range(15):
        stepped.run(5, load(kernel, first=(10, 8000, 10))).run(10, load(kernel, first=(10, 12))).poll(
            15
        ).poll(15)
    assert warnings(stepped) == {}
