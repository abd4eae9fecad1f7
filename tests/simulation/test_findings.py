"""Faults that the stories found, each in a form that no new event changes."""

from diskguard.facts.evidence import Failure, LoggedError
from diskguard.units import DAY, HOUR
from tests.simulation.story import Story
from tests.support.rig import READ
from tests.support.server import Server


def test_a_switch_between_dry_run_and_control_forgets_no_fault(tmp_path, monkeypatch):
    story = Story(1, tmp_path, monkeypatch)
    world, service = story.world, story.service
    service.configure(control=False)
    story.start()
    world.kernel_log.append(LoggedError(world.drives[0].id, Failure.MEDIUM, 0, 1234))
    story.oracle.blame(world.drives[0].id)
    for control in (True, False):
        story.wait(HOUR)
        story.stop(clean=True)
        service.empty_run()
        world.reboot(rename=True)
        service.configure(control=control)
        story.start()
        assert "medium_errors" in [each.code for each in service.status().concerns()]


def test_an_overdue_self_test_stays_so_when_the_clock_is_set_back():
    server = Server(tested={"short": 1, "long": 1}, step=6 * HOUR)
    server.change("md0", degraded=1)
    assert ("sda", "test_overdue") in server.run(24 * DAY, md0=READ).concerns()
    server.time -= 30 * DAY
    assert ("sda", "test_overdue") in server.run(2 * DAY, md0=READ).concerns()
