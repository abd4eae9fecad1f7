"""What the running daemon must show, disk by disk, before an old tool may go."""

import pytest
from msgspec.structs import replace

from diskguard.config.schema import ScrubSettings, SelfTestSettings
from diskguard.daemon import client
from diskguard.facts.topology import Disk
from diskguard.policy.snapshot import SelfTestStatus
from diskguard.setup.proof import Duties, shortfall, status_once_read
from diskguard.units import Hours
from tests.support import server as simulated
from tests.support.drives import Drives
from tests.support.statuses import NOW, daemon_status, disk_status, scrub_status

DISKS = (Disk("serial-sda", "sda"), Disk("serial-sdb", "sdb"))
TESTED = SelfTestStatus(state="idle", reason="test_up_to_date", next_short=NOW, next_long=NOW)


@pytest.fixture(autouse=True)
def drives(tmp_path, monkeypatch):
    return Drives(tmp_path / "drives", monkeypatch)


def with_sdb(**changes):
    return daemon_status(
        disks=[disk_status("sda", self_test=TESTED), disk_status("sdb", **{"self_test": TESTED, **changes})]
    )


@pytest.mark.parametrize(
    ("duty", "changes", "cause"),
    [
        ("stops", {"sleep_barred": "sas_not_enabled", "transport": "sas"}, "stop sdb (a SAS disk"),
        ("stops", {"sleep_barred": "out_of_scope"}, "only watched"),
        ("stops", {"reason": "backing_off"}, "failed to stop"),
        ("stops", {"smart": None}, "no reading yet"),
        ("reads", {"smart": None}, "read sdb (it has no reading yet"),
        ("reads", {"smart_error": "smart_unsupported"}, "set smart_type"),
        ("reads", {"unreadable": True}, "set smart_type"),
        ("reads", {"has_smart": False, "smart": None}, "set smart_type"),
        ("reads", {"id": "another"}, "not in `diskguard status`"),
        ("long_tests", {"self_test": replace(TESTED, long_never_fits=True)}, "outlasts self_tests.hours"),
        ("long_tests", {"self_test": replace(TESTED, next_long=None)}, "long tests on sdb"),
        ("short_tests", {"self_test": SelfTestStatus(reason="out_of_scope")}, "only watched"),
    ],
)
def test_one_disk_that_is_left_out_keeps_the_tool(duty, changes, cause):
    duties = Duties(**{duty: DISKS})
    assert shortfall(duties, with_sdb()) is None
    said = shortfall(duties, with_sdb(**changes))
    assert cause in said and "sda" not in said


def test_a_disk_that_hd_idle_stops_before_its_reading_is_woken_again(monkeypatch):
    woken, read = [], replace(with_sdb(), started=0.0, polls=1)
    unread = replace(with_sdb(smart=None), started=0.0, polls=1)
    monkeypatch.setattr(client, "fetch_status", lambda: read if woken else unread)
    assert status_once_read([disk.id for disk in DISKS], wake=woken.append) is read
    assert woken == ["serial-sdb"]


def test_a_drive_that_offers_no_test_is_not_tested_by_smartd_either():
    status = with_sdb(self_test=SelfTestStatus(reason="test_unsupported"))
    assert shortfall(Duties(short_tests=DISKS, long_tests=DISKS), status) is None


@pytest.mark.parametrize("changes", [{"dry_run": True}, {"poll_age": 600.0}])
def test_a_daemon_that_is_not_at_work_proves_nothing(changes):
    assert shortfall(Duties(), daemon_status(**changes))


@pytest.mark.parametrize(
    "scrub", [{"state": "disabled", "reason": "check_unsafe"}, {"reason": "scrub_paused"}]
)
def test_an_array_that_is_not_scrubbed_keeps_mdcheck(scrub):
    server = simulated.Server(scrub=ScrubSettings()).run(60)
    status, duties = server.status(), Duties(scrubs=server.controller.topology.arrays)
    assert shortfall(duties, status) is None
    arrays = tuple(replace(array, scrub=scrub_status(**scrub)) for array in status.snapshot.arrays)
    assert "does not scrub md0" in shortfall(
        duties, replace(status, snapshot=replace(status.snapshot, arrays=arrays))
    )


@pytest.mark.parametrize("allowed", [False, True])
def test_the_real_controller_shows_whether_it_stops_a_sas_disk(allowed):
    layout = simulated.machine("sda", sda={"transport": "sas"})
    status = simulated.Server(layout, scope="all", sas_spin_down=allowed).run(60).status()
    assert (shortfall(Duties(stops=layout.disks), status) is None) == allowed


@pytest.mark.parametrize(("hours", "fits"), [(8, False), (12, True)])
def test_the_real_controller_shows_whether_a_long_test_in_one_piece_fits_the_hours(hours, fits):
    layout, in_one_piece = simulated.machine("sda"), replace(simulated.ABILITIES, selective_blocks=0)
    schedule = SelfTestSettings(hours=(Hours(3600, (1 + hours) * 3600),))
    server = simulated.Server(layout, {}, in_one_piece, scope="all", self_tests=schedule)
    assert (shortfall(Duties(long_tests=layout.disks), server.run(60).status()) is None) == fits
