"""What is news, for the real controller's concerns."""

import msgspec
from msgspec.structs import replace

from diskguard.facts.evidence import FilesystemFault
from diskguard.facts.reasons import Why
from diskguard.facts.smart import LoggedTest, SelfTestKind
from diskguard.facts.topology import Member
from diskguard.outputs.concerns import Concern
from diskguard.outputs.notify.ledger import Ledger
from diskguard.outputs.notify.letters import compose
from diskguard.units import DAY
from tests.support.rig import array
from tests.support.server import HOUR, Server, machine, pool


class Watched(Server):
    def __init__(self, layout=None, **settings):
        super().__init__(layout, step=60, spin_down=False, smart_interval=60, **settings)
        self.ledger, self.letters = Ledger(), []

    def run(self, seconds, every=300):
        for _ in range(round(seconds / every)):
            super().run(every)
            self.ledger.observe(self.status(), self.time)
            if items := self.ledger.take_news(self.time):
                self.letters.append(compose(items, "nas", self.time))
            self.ledger = msgspec.json.decode(msgspec.json.encode(self.ledger), type=Ledger)
        return self

    def subjects(self):
        return [letter.subject.removeprefix("diskguard on nas: ") for letter in self.letters]


def test_once_again_if_worse_daily_while_critical_and_once_on_recovery():
    server = Watched(machine("sda", sda={"model": "WD80", "serial": "X1", "place": "slot 4"}), control=False)
    for pending, seconds in ((8, HOUR), (20, 1.5 * DAY), (0, 2 * DAY)):
        server.report("sda", defects={197: pending})
        server.run(seconds, every=HOUR / 2).restart()
    assert server.subjects() == [
        "CRITICAL: sda: 8 pending sectors",
        "CRITICAL: sda: worse: 20 pending sectors",
        "CRITICAL: sda: still: 20 pending sectors",
        "sda: over: 20 pending sectors",
    ]
    body = server.letters[1].body
    assert all(
        part in body for part in ("On nas", "WD80, serial X1, slot 4", "Before: 8 pending", "What to do")
    )


def test_a_warning_is_not_repeated():
    server = Watched()
    server.report("sda", defects={5: 3})
    assert server.run(2 * DAY, every=HOUR).subjects() == ["sda: 3 reallocated sectors"]


def test_a_flapping_temperature_does_not_flood():
    server = Watched()
    for turn in range(60):
        server.report("sda", temperature=(56, 54)[turn % 2])
        server.run(600)
    assert [letter.level for letter in server.run(7 * HOUR).letters] == ["warning", "over"] * 2


def test_a_creeping_count_is_told_ever_less_often():
    server = Watched()
    for count in range(100, 148):
        server.report("sda", defects={5: count})
        server.run(1800, every=1800)
    assert 4 <= len(server.letters) <= 7


def test_a_whole_shelf_is_one_message_and_a_trickle_is_a_few():
    names = [f"sd{letter}" for letter in "abcdefghijklmnopqrstuvwx"]
    server = Watched(machine(*names)).run(300).become(machine(*names[12:])).run(300)
    assert server.subjects() == ["CRITICAL: sda: the disk has vanished (and 11 more)"]
    for count in range(13, 25):
        server.become(machine(*names[count:])).run(60, every=60)
    assert len(server.run(HOUR).letters) <= 5
    assert all(any(f"\n{name}\n" in letter.body for letter in server.letters) for name in names)


def test_nothing_is_called_over_while_it_cannot_be_seen_or_was_only_acknowledged():
    server = Watched()
    server.unreadable.add("sdb")
    server.report("sda", defects={5: 3})
    server.run(600).controller.acknowledge(server.controller.disks["sda"])
    server.host.asleep.add("sdb")
    assert len(server.restart().run(1800).letters) == 1


def test_a_rebuild_is_no_recovery():
    server = Watched(machine(array("md0", "sda", "sdb")))
    for fields in ({"degraded": 1}, {"sync_action": "recover"}, {"degraded": 0, "sync_action": "idle"}):
        server.change("md0", **fields)
        server.run(1200)
    assert server.subjects() == [
        "CRITICAL: md0: it is degraded",
        "md0: now: it is rebuilding",
        "md0: the rebuild has ended, and the array is whole",
    ]


def test_a_clock_that_is_set_back_silences_nothing():
    server = Watched()
    server.report("sda", passed=False)
    server.run(600).time -= 400 * DAY
    assert len(server.run(1.1 * DAY, every=HOUR).letters) == 2


def test_a_passing_problem_of_the_daemon_is_not_sent():
    ledger, status = Ledger(), Server().run(60).status()
    troubled = replace(status, problems={"state": "cannot save"})
    for now, seen, count in ((0, troubled, 0), (60, status, 0), (120, troubled, 0), (800, troubled, 1)):
        ledger.observe(seen, now)
        assert len(ledger.take_news(now)) == count


def test_a_member_that_keeps_dropping_out_does_not_flood():
    server = Watched(machine(array("md0", "sda", "sdb")))
    for turn in range(72):
        server.change("md0", degraded=1, sync_action=("idle", "recover")[turn % 2])
        server.run(600)
    assert 5 <= len(server.letters) <= 10


def test_a_disk_that_comes_and_goes_is_told_of_once():
    plugged = machine("sda", "sdb", sdb={"transport": "usb"})
    server = Watched(plugged)
    server.report("sdb", defects={197: 3})
    server.run(HOUR).become(machine("sda")).run(2 * DAY, every=HOUR)
    assert len(server.letters) == 1
    for _ in range(3):
        server.become(plugged).run(HOUR).become(machine("sda")).run(HOUR)
    assert server.subjects() == [
        "CRITICAL: sdb: 3 pending sectors",
        "CRITICAL: sdb: still: 3 pending sectors",
    ]


def test_a_restart_does_not_make_an_unreadable_disk_seem_recovered():
    server = Watched().run(600)
    server.unreadable.add("sdb")
    server.run(600).restart()
    server.host.perform, perform = lambda _: None, server.host.perform  # smartctl hangs
    assert len(server.run(600).letters) == 1
    server.host.perform, server.unreadable = perform, set()
    assert [letter.level for letter in server.restart().run(600).letters] == ["warning", "over"]


def test_a_late_scrub_that_becomes_overdue_has_not_recovered():
    ledger, status, told = Ledger(), Server().run(60).status(), []
    (mirror,) = status.snapshot.arrays
    for hour in range(12):
        scrub = replace(mirror.scrub, deadline_at_risk=True, max_age=8 * HOUR, oldest_age=hour * HOUR)
        snapshot = replace(status.snapshot, arrays=(replace(mirror, scrub=scrub),))
        ledger.observe(replace(status, snapshot=snapshot), hour * HOUR)
        told += [(item.change, item.concern.code) for item in ledger.take_news(hour * HOUR)]
    assert told == [("new", "scrub_late"), ("changed", "scrub_overdue")]


def test_another_failed_self_test_is_news_even_after_an_ack():
    server = Watched(machine("sda"))
    server.report("sda", self_test_failed=True)
    for hour in (4390, 4400):
        server.logs["sda"].insert(0, LoggedTest(SelfTestKind.SHORT, "failed", hour))
        server.run(600).controller.acknowledge(server.controller.disks["sda"])
        server.run(600)
    assert [subject.split(" failed")[0][-12:] for subject in server.subjects()] == [
        " a self-test",
        "2 self-tests",
    ]


def members(*states):
    """Of sda, sdb and so on, each in_sync or faulty."""
    return tuple(
        Member(f"sd{x}", (f"sd{x}",), None if s == "faulty" else slot, s != "faulty", s == "faulty")
        for slot, (x, s) in enumerate(zip("abcde", states, strict=False))
    )


def test_a_second_failed_member_is_worse_and_sent_at_once_after_a_spare_took_over():
    server = Watched(machine(array("md0", "sda", "sdb", "sdc", raid_disks=2)))
    first = members("faulty", "in_sync", "in_sync")
    for degraded, action in ((1, "idle"), (1, "recover"), (0, "idle")):
        server.change("md0", members=first, degraded=degraded, sync_action=action)
        server.run(60, every=60)
    assert len(server.letters) == 3  # all that a quarter of an hour allows
    server.change("md0", members=members("faulty", "faulty", "in_sync"), degraded=1)
    last = server.run(60, every=60).letters[-1]
    assert "CRITICAL: md0: worse:" in last.subject and "sdb" in last.subject
    assert "1 copy is left" in last.body


def test_each_loss_in_a_cascade_is_sent_at_once_with_the_copies_that_are_left():
    server = Watched(machine(array("md0", "sda", "sdb", "sdc", "sdd", "sde", level="raid6")))
    for name in ("sda", "sdb", "sdc"):  # these use up the limit
        server.report(name, defects={5: 1})
        server.run(120, every=60)
    for lost, words in enumerate(("2 copies are left", "1 copy is left", "No copy is left"), 1):
        server.change("md0", degraded=lost)
        assert words in server.run(60, every=60).letters[-1].body
    assert "its data cannot be read" in server.letters[-1].subject


def changes(*moments):
    """What is told of one concern, given its fields at each hour."""
    ledger, told = Ledger(), []
    for hour, fields in moments:
        concern = Concern(code="mismatch", urgency="warning", kind="array", id="a", device="md0", text="")
        ledger.note(replace(concern, **fields), 1e9 + hour * HOUR)
        told += [(hour, item.change) for item in ledger.take_news(1e9 + hour * HOUR)]
    return told


def test_another_member_is_worse_even_if_as_many_copies_are_left():
    lost = [{"losses": names, "copies_left": 1} for names in (("sda",), ("sda",), ("sdb",))]
    assert changes(*enumerate(lost)) == [(0, "new"), (2, "worse")]


def test_a_new_mismatch_after_a_partial_repair_is_told():
    moments = [(hour, {"count": count}) for hour, count in ((0, 4224), (48, 128), (900, 2176), (999, 2176))]
    assert changes(*moments) == [(0, "new"), (900, "worse")]


def test_a_count_that_wavers_is_told_ever_less_often():
    assert len(changes(*((hour, {"count": 2 - hour % 2}) for hour in range(30 * 24)))) <= 10


def test_heat_that_eases_for_weeks_and_returns_is_told_again():
    server = Watched()
    for degrees, days in ((70, 0), (56, 20), (72, 0)):
        server.report("sda", temperature=degrees)
        server.run(600).time += days * DAY
    assert server.subjects() == ["sda: running hot, at 70 °C", "sda: worse: running hot, at 72 °C"]
    assert "Before: running hot, at 56 °C" in server.letters[-1].body


def test_an_accepted_fault_of_an_array_is_not_called_over():
    server = Watched()
    server.change("md0", sync_action="frozen")
    server.run(600).controller.accept({"md0"})
    assert len(server.run(600).letters) == 1


def test_a_pool_that_is_not_mounted_has_not_recovered():
    degraded = pool("sda", "sdb", mounts=("/srv",), ill_health=Why.VOLUME_DEGRADED)
    server = Watched(machine(degraded)).run(600)
    assert len(server.become(machine(pool("sda", "sdb"))).restart().run(2 * HOUR).letters) == 1
    assert server.ledger.has_undecided(server.status())
    assert server.become(machine(pool("sda", "sdb", mounts=("/srv",)))).run(600).letters[-1].level == "over"


def test_a_filesystem_that_turns_read_only_or_is_unmounted_has_not_recovered():
    mounted = pool("sda", kind="plain", mounts=("/srv",))
    server = Watched(machine(mounted))
    for state in ("errors", "read_only"):
        fault = FilesystemFault(
            id="pool", device="sda", type="ext4", mounts=("/srv",), source="", state=state
        )
        server.controller.filesystem_faults = (fault,)
        server.run(1200)
    server.controller.filesystem_faults = ()
    server.become(machine(replace(mounted, mounts=()))).run(HOUR)
    assert [letter.level for letter in server.letters] == ["warning", "critical"]
    assert server.become(machine(mounted)).run(600).letters[-1].level == "over"
