"""Every output shows the same judgement, in a dry run too."""

import json

import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from diskguard.cli.everyday.doctor import doctor
from diskguard.cli.text.status import status_text
from diskguard.doctor import judged
from diskguard.errors import InputError
from diskguard.linux.md_progress import sync_progress
from diskguard.policy.alarms import START_UP_GRACE
from tests.support.daemon import RunningDaemon, until
from tests.support.drives import Drives
from tests.support.machine import Machine
from tests.support.statuses import array_status, daemon_status, scrub_status
from tests.support.tools import diskguard, diskguard_json

REBUILDING = """md1 : active raid1 sdc[2] sdb[1]
      1046528 blocks super 1.2 [2/1] [_U]
      [=====>...............]  recovery = 25.0% (261632/1046528) finish=12.5min speed=1024K/sec

md0 : active raid1 sda[0] sdd[1]
      1046528 blocks super 1.2 [2/2] [UU]
"""


def test_doctor_shows_what_status_does_and_ack_quiets_both(away_from_this_machine, tmp_path, monkeypatch):
    machine, drives = Machine(away_from_this_machine), Drives(tmp_path / "drives", monkeypatch)
    machine.mirror()
    machine.set("md0", **{"dev-sdb/bad_blocks": "4096 8"})
    drives.add("sda", temperature=61, rows=[(187, "Reported_Uncorrect", "Old_age", "-", 56)])
    drives.add("sdb")

    def shown():
        found = {
            each["code"]: each["severity"]
            for each in json.loads(CliRunner().invoke(doctor, ["--json"]).stdout)["findings"]
        }
        return {
            code: found[code] for code in ("hot", "reported_uncorrectable", "bad_blocks") if code in found
        }

    daemon = RunningDaemon(machine.root).start()
    try:
        until(lambda: len(daemon.status().concerns()) == 3)
        assert shown() == {each.code: each.urgency for each in daemon.status().concerns()}
        assert "md lists 8 sectors" in diskguard("ack", "md0").stdout
        assert len(diskguard_json("ack", "sda")["accepted"]) == 2
        assert shown() == {} and daemon.status().concerns() == []
        assert "Accepted: md0: md lists 8 sectors" in diskguard("status").stdout
    finally:
        daemon.stop()


def test_a_parity_mismatch_is_an_error_of_doctor():
    [finding] = judged.check(None, daemon_status([array_status("md0", "abc", level="raid5")]))
    assert (finding.code, finding.severity, finding.subject) == ("mismatch", "error", "md0")


def test_a_dry_run_misses_a_disk_that_vanishes_across_a_reboot(stepped):
    stepped.state_dir.mkdir(exist_ok=True)
    stepped.machine.disk("sdz")
    stepped.start(control=False).run(60).kill()
    stepped.reboot()
    stepped.machine.remove("sdz")
    stepped.start(control=False).run(START_UP_GRACE + 10)
    assert [gone.device for gone in stepped.snapshot.missing] == ["sdz"]
    assert stepped.ask("ack", "sdz")["accepted"] == ["the disk has vanished"]
    stepped.stop()
    stepped.reboot()
    assert stepped.start(control=False).run(START_UP_GRACE + 10).snapshot.missing == ()


def test_ack_names_what_there_is(stepped):
    with pytest.raises(InputError, match="There are: sda, sdb"):
        stepped.start().ask("ack", "nonsense")


def test_status_shows_a_rebuilds_progress():
    done, left = sync_progress(REBUILDING, "md1")
    assert sync_progress(REBUILDING, "md0") == (None, None)
    mirror = array_status("md1", "bc", health="array_rebuilding", sync_done=done, sync_seconds_left=left)
    assert "rebuild 25% done, about 12m 30s left" in status_text(daemon_status([mirror]))


@given(st.integers(0, len(REBUILDING)), st.integers(0, 9), st.text(max_size=30))
def test_any_mdstat_gives_a_share_or_nothing(at, cut, noise):
    done, left = sync_progress(REBUILDING[:at] + noise + REBUILDING[at + cut :], "md1")
    assert (done is None or 0 <= done <= 1) and (left is None or left >= 0)


def test_status_does_not_say_that_a_dry_run_scrubs_or_that_a_scrub_which_holds_disks_waits():
    mirror = array_status("md0", "ab", scrub=scrub_status(holds_disks=True))
    status = daemon_status([mirror])
    held = tuple(replace(disk, reason="scrubbing") for disk in status.snapshot.disks)
    status = replace(status, snapshot=replace(status.snapshot, disks=held))
    assert "waiting" not in status_text(status) and "a scrub keeps it spinning" in status_text(status)
    assert "a scrub would keep it spinning" in status_text(replace(status, dry_run=True))
