"""What the judge makes of a pool's members, errors and scrubs."""

from diskguard.facts.reasons import Why
from diskguard.facts.topology import RedundancyGroup, VolumeMember
from diskguard.units import DAY
from tests.support.rig import MIDNIGHT
from tests.support.server import Server, machine, pool


def tank(*members, **fields):
    return machine(pool("sda", "sdb", kind="zfs", members=members, **fields), "sdc")


def test_errors_name_their_disk_and_keep_the_pool_awake():
    sick = VolumeMember("wwn-2-part1", ("sdb",), errors=196, error_kinds="196 checksum")
    server = Server(tank(sick, errors=196, ill_health=Why.VOLUME_ERRORS), scope="all", step=60).run(7200)
    assert {each.device: each.text for each in server.status().concerns()} == {
        "pool": "it has counted 196 errors on sdb",
        "sdb": "pool has counted 196 checksum errors on it",
    }
    assert [server.disk(name).health for name in ("sda", "sdb")] == ["ok", "watch"]
    assert server.host.asleep == {"sdc"}


def test_a_lost_spare_is_no_lost_copy_but_lost_data_is_critical():
    server = Server(tank(VolumeMember("sdc", role="spare", failed=True), data_errors=3)).run(60)
    found = [(each.code, each.urgency) for each in server.status().concerns()]
    assert found == [("pool_data_lost", "critical"), ("pool_spare_failed", "warning")]


def test_each_lost_member_is_named_with_the_copies_left():
    server = Server(tank()).run(60)
    for survives, losses in (0, ("a", "b")), (-1, ("a", "b", "c")):
        groups = (RedundancyGroup("raidz2-0", "raidz2", (), 6, survives),)
        server.become(tank(groups=groups, losses=losses, ill_health=Why.VOLUME_DEGRADED))
        (concern,) = server.run(60).status().concerns()
        assert (concern.copies_left, concern.losses) == (survives + 1, losses)


def unscrubbed(server):
    return ("pool", "volume_unscrubbed") in server.concerns()


def test_an_old_scrub_is_remembered_through_a_resilver_and_a_restart_until_the_next():
    server = Server(tank(needs_scrubs=True, scrubbed_at=MIDNIGHT - 69 * DAY), step=3600).run(3600)
    assert not unscrubbed(server)
    server.become(tank(needs_scrubs=True))
    server.run(3600).restart()
    assert unscrubbed(server.run(DAY))
    server.become(tank(needs_scrubs=True, busy=True))
    assert not unscrubbed(server.run(3600))
    server.become(tank(needs_scrubs=True, scrubbed_at=MIDNIGHT + DAY))
    assert not unscrubbed(server.run(3600))


def test_a_volume_that_was_never_scrubbed_counts_from_its_first_sight():
    server = Server(tank(needs_scrubs=True), step=DAY)
    assert not unscrubbed(server.run(69 * DAY))
    assert unscrubbed(server.run(3 * DAY))
    server.become(tank())  # exported
    assert not unscrubbed(server.run(DAY))
