"""A disk under a volume that is only watched is promised no self-tests."""

from diskguard.facts.reasons import Why
from diskguard.facts.smart import SelfTestKind
from diskguard.units import DAY
from tests.support.server import HOUR, Server, machine, pool


def test_it_is_silent_says_why_and_is_tested_on_request():
    layout = machine(pool("sda", "sdb", unsupported=Why.NOT_UNDERSTOOD))
    server = Server(layout, {}, scope="all", step=HOUR).run(16 * DAY)
    assert (server.concerns(), server.tests()) == ([], [])
    status = server.disk("sda").self_test
    assert (status.state, status.reason, status.next_short) == ("off", Why.NOT_UNDERSTOOD, None)
    server.controller.order_test(server.controller.disks["sda"], SelfTestKind.SHORT)
    assert server.run(6 * HOUR).tests() == [("sda", "short", "passed")]
