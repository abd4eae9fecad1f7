"""Warnings from the real daemon, on the stand-in machine."""

import os
import subprocess
import sys

import pytest

from diskguard.daemon import trial
from diskguard.linux import process
from tests.support.daemon import RunningDaemon, until
from tests.support.office import install_sendmail, mails, script
from tests.support.tools import ROOT, diskguard

# The real program, but quicker to send and to look again.
HASTY = """
import runpy
from diskguard.daemon import notifications
notifications.GATHER = 0.3
runpy.run_module("tests.support.fake_md", run_name="__main__")
"""


@pytest.fixture
def daemon(machine, drives, monkeypatch):
    script(machine.root / "mailer/systemctl", "false")
    script(machine.root / "mailer/systemd-run", "false")
    monkeypatch.setenv("PATH", f"{machine.root / 'mailer'}:{os.environ['PATH']}")
    daemon = RunningDaemon(machine.root, (sys.executable, "-c", HASTY))
    yield daemon
    daemon.stop()


def told(root, words):
    return until(lambda: [mail for mail in mails(root) if words in mail["Subject"]])[0].get_content()


def test_a_late_sendmail_gets_each_failed_member_also_after_a_spare_took_over(daemon, machine, drives):
    machine.disk("sdc")
    drives.add("sdc")
    machine.add_member("md0", "sdc", "none")
    machine.set_member("md0", "sdc", "spare")
    daemon.start(spin_down=False)
    install_sendmail(machine.root)
    failed = {"dev-sdb/state": "faulty", "dev-sdb/slot": "none", "dev-sdc/slot": 1}
    machine.set("md0", **failed, degraded=1, sync_action="recover")
    assert "1 copy is left" in told(machine.root, "sdb")
    machine.set("md0", **{"dev-sdc/state": "in_sync"}, degraded=0, sync_action="idle")
    until(lambda: len(mails(machine.root)) == 2)
    machine.set("md0", **{"dev-sda/state": "faulty", "dev-sda/slot": "none"}, degraded=1)
    assert "1 copy is left" in told(machine.root, "sda")


def test_a_test_goes_by_the_running_daemon(daemon, machine):
    halting = script(machine.root / "halt", f"touch {machine.root}/halted")
    daemon.start(notify={"exec": [str(halting)], "exec_only": ["Health"]})
    assert not trial.arrived(trial.through_daemon(run_script=False))
    install_sendmail(machine.root)
    assert trial.arrived(trial.through_daemon(run_script=False))
    assert len(mails(machine.root)) == 1 and not (machine.root / "halted").exists()


def test_a_test_fails_while_the_daemon_has_not_loaded_the_channel(daemon, machine):
    install_sendmail(machine.root)
    daemon.start(notify={"mail": "off"})
    daemon.configure()
    assert "systemctl reload" in " ".join(diskguard("notify", "test", expect=1).stdout.split())


def test_a_daemon_that_hangs_at_every_start_is_told_of(daemon, machine):
    install_sendmail(machine.root)
    daemon.configure()
    daemon.state_dir.mkdir()
    os.mkfifo(daemon.state_dir / "state.json")  # reading it blocks, as on a hung disk
    for start in range(1, 5):
        assert not mails(machine.root)
        hung = subprocess.Popen([*daemon.program, "run"], cwd=ROOT)
        try:
            until(lambda start=start: len(process.recent_starts()) == start)
            if start == 4:
                assert "journalctl" in told(machine.root, "CRITICAL: the service has failed")
        finally:
            hung.kill()
            hung.wait()
