"""What is said while a member is replaced, by plan or after a failure."""

from msgspec.structs import replace

from diskguard.facts.topology import Disk, Member, Topology
from diskguard.policy.actions import Kind
from diskguard.units import DAY, HOUR
from tests.outputs.test_ledger import Watched
from tests.support.rig import READ, array
from tests.support.server import Server, machine, pool

DISKS = ("sda", "sdb", "sdc", "sdd")


def working(name, slot):
    return Member(name, (name,), slot)


def filling(name, slot):
    return Member(name, (name,), slot, in_sync=False)


def faulty(name):
    return Member(name, (name,), None, in_sync=False, faulty=True)


def become(server, *members, seconds=300, degraded=0, **fields):
    action = "recover" if any(not (each.in_sync or each.faulty) for each in members) else "idle"
    server.change("md0", members=members, degraded=degraded, sync_action=action, **fields)
    return server.run(seconds)


def mirror(kind=Watched, **settings):
    return kind(machine(array("md0", "sda", "sdb"), *DISKS), **settings).run(300)


def test_planned_replacements_in_turn_are_never_critical_and_each_end_is_told():
    server = mirror()
    for old, new, other in (("sda", "sdc", "sdb"), ("sdb", "sdd", "sdc")):
        become(server, working(old, 0), filling(new, 0), working(other, 1), seconds=HOUR).restart()
        become(server, faulty(old), working(new, 0), working(other, 1))
        become(server, working(new, 0), working(other, 1), seconds=900)
    assert (
        server.subjects()
        == ["md0: it is rebuilding", "md0: the rebuild has ended, and the array is whole"] * 2
    )
    assert [event["health"] for event in server.events] == ["array_rebuilding", "ok"] * 2


def test_a_replaced_member_that_stays_listed_is_a_warning_and_hides_no_failure():
    server = become(mirror(), working("sda", 0), filling("sdc", 0), working("sdb", 1))
    become(server, faulty("sda"), working("sdc", 0), working("sdb", 1), seconds=1200)
    assert server.concerns() == [("md0", "member_replaced")]
    assert "mdadm /dev/md0 --remove /dev/sda" in server.letters[-1].body
    become(server, faulty("sda"), working("sdc", 0), faulty("sdb"), degraded=1)
    assert server.concerns() == [("md0", "array_degraded")]


def test_a_member_that_dies_while_it_is_copied_has_failed():
    server = become(mirror(), working("sda", 0), filling("sdc", 0), working("sdb", 1))
    become(server, faulty("sda"), filling("sdc", 0), working("sdb", 1), degraded=1)
    become(server, faulty("sda"), working("sdc", 0), working("sdb", 1))
    assert server.concerns() == [("md0", "array_degraded")]


def test_a_partner_that_fails_during_the_copy_is_critical():
    server = become(mirror(), working("sda", 0), filling("sdc", 0), faulty("sdb"), degraded=1)
    assert server.concerns() == [("md0", "array_degraded")]


def test_a_replaced_disk_stays_quiet_when_its_old_array_is_in_trouble_again():
    server = mirror()
    server.report("sda", passed=False)
    assert server.run(300).concerns() == [("sda", "smart_failed")]
    become(server, working("sdc", 0), working("sdb", 1)).restart()
    become(server, working("sdc", 0), working("sdb", 1), filling("sdd", 1))
    assert server.concerns() == [("md0", "array_rebuilding")]
    assert become(server, working("sda", 0), working("sdb", 1)).concerns() == [("sda", "smart_failed")]


def test_the_new_disk_gets_its_first_test_and_scrub():
    server = mirror(Server, tested={}, step=300, spin_down=False, scrub={"enabled": True}).run(DAY)
    began = server.time
    become(server, working("sdc", 0), working("sdb", 1))
    assert server.status().snapshot.arrays[0].scrub.never_checked > 0.9
    server.run(DAY)
    assert server.actions(Kind.START_CHECK, since=began)
    assert ("sdc", "passed") in {(disk, outcome) for disk, _, outcome in server.tests()}


def test_an_array_that_md_calls_broken_has_lost_its_data():
    server = Server(machine(array("md0", *DISKS, level="raid5"))).run(60)
    members = faulty("sda"), faulty("sdb"), working("sdc", 2), working("sdd", 3)
    [concern] = become(server, *members, degraded=2, state="broken").status().concerns()
    assert (concern.code, concern.copies_left, concern.acceptable) == ("array_degraded", 0, False)


def test_hooks_hear_of_every_lost_copy():
    server = Server(machine(array("md0", *DISKS, level="raid6"))).run(60)
    for degraded in (2, 1, 2):
        server.change("md0", degraded=degraded)
        server.run(60)
    assert len(server.events) == 2


def test_a_vanished_array_is_named_so_that_ack_finds_it_beside_its_namesake():
    server = mirror(Server)
    anew = replace(server.layout.arrays[0], uuid="new")
    old = replace(anew, uuid="old")
    for each in (old, anew):
        server.become(Topology((each,), tuple(Disk(name, name) for name in DISKS))).run(60)
    assert any("ack old`" in concern.advice for concern in server.status().concerns())


def test_a_replaced_disk_that_is_put_to_use_again_warns_again():
    server = mirror(Server)
    server.report("sda", passed=False)
    assert become(server, working("sdc", 0), working("sdb", 1), seconds=HOUR).concerns() == []
    scratch = pool("sda", kind="plain", mounts=("/scratch",))
    server.become(replace(server.layout, volumes=(scratch,))).run(HOUR, sda=READ)
    assert server.concerns() == [("sda", "smart_failed")]
