"""What `status` says must be true and brief."""

import pytest
from msgspec.structs import replace

from diskguard.cli.text.status import status_text
from diskguard.policy.maintenance.scrub.conditions import Finding
from diskguard.units import DAY
from tests.support.rig import WRITE, array, topology
from tests.support.server import HOUR, Server, machine, pool

EIGHT_TB = array("md0", "sda", "sdb", sectors=8 * 10**12 // 512)


def text(server):
    return " ".join(status_text(server.status()).split())


def test_it_leads_with_a_line_for_each_disk():
    kinds = {"nvme0n1": {"rotational": False, "size_bytes": 512 * 10**9}, "vda": {"virtual": True}}
    layout = machine(EIGHT_TB, pool("sdc", "sdd", mounts=("/srv",)), "nvme0n1", "vda", **kinds)
    lines = status_text(Server(layout).run(HOUR).status()).splitlines()
    assert [line.split()[0] for line in lines[2:9]] == ["DISK", "sda", "sdb", "sdc", "sdd", "vda", "nvme0n1"]
    assert "asleep" in lines[3] and lines[5].endswith("pool /srv") and "no SMART" in lines[7]
    assert max(map(len, lines)) <= 80


@pytest.mark.parametrize(("requested", "step"), [(False, 5), (True, 300)])
def test_our_own_scrub_is_not_load_and_says_when_it_will_let_the_disks_sleep(requested, step):
    server = Server(topology(EIGHT_TB), scrub={"enabled": True}, policy="adaptive", step=step).run(step)
    if requested:
        server.controller.arrays["md0"].scrubber.request_now()
    assert "a scrub keeps it spinning, for about" in text(server.run(5 * step))
    promised, since = server.disk("sda").sleep_in, server.time
    while server.disk("sda").reason == "scrubbing":
        assert "busy" not in text(server) and "pause in writes" not in text(server)
        server.run(2 * step)
    assert 0.6 < promised / (server.time - since) < 1.4
    assert server.run(max(180, 3 * step)).host.asleep == {"sda", "sdb"}


def test_writes_are_blamed_only_when_there_were_some():
    assert "pause in writes" not in text(Server(policy="adaptive").run(10))
    assert "pause in writes" in text(Server(policy="adaptive").run(HOUR, md0=WRITE))


def test_it_says_why_a_disk_that_it_found_asleep_is_unknown():
    server = Server()
    server.host.asleep.add("sdb")
    assert "sdb: SMART has yet to be read" in text(server.run(60))


def test_one_problem_is_said_once():
    server = Server()
    server.unreadable = {"sda", "sdb"}
    problems = {f"command sd{x} {kind}": "hdparm is not installed" for x in "ab" for kind in "xy"}
    status = replace(server.run(600).status(), problems={**problems, "smart sda": "smartctl timed out"})
    said = status_text(status)
    assert (said.count("hdparm is not installed"), said.count("timed out")) == (1, 1)
    assert "sda, sdb: its health is unknown" in said


def test_a_pause_and_an_old_reading():
    server = Server(scrub={"enabled": True}, step=HOUR).run(HOUR)
    server.controller.arrays["md0"].scrubber.pause()
    said = text(server.run(3.5 * DAY))
    assert "paused: you paused it" in said and "ok (3d ago)" in said


def test_a_mismatch_beside_memory_errors_points_at_ram():
    server = Server().run(60)
    status = server.status()
    (mirror,) = status.snapshot.arrays
    finding = {"findings": (Finding(0, 128, 128, server.time),)}
    arrays = (replace(mirror, level="raid5", scrub=replace(mirror.scrub, **finding)),)
    (concern,) = replace(status, memory_errors=3, snapshot=replace(status.snapshot, arrays=arrays)).concerns()
    assert (concern.urgency, "test the RAM" in concern.advice) == ("critical", True)
