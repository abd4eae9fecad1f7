"""Warnings under the real units, with a real mail server and an HTTP receiver on the guest's loopback."""

import pytest

from tests.vm.harness.smart import PENDING

RECEIVER = """
from http.server import BaseHTTPRequestHandler, HTTPServer

class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        with open("/run/posts", "ab") as posts:
            posts.write(self.rfile.read(int(self.headers["Content-Length"])) + b"\\n")
        self.send_response(200)
        self.end_headers()

HTTPServer(("127.0.0.1", 8099), Handler).serve_forever()
"""


def start_receiver(guest):
    guest.write("/run/receiver.py", RECEIVER)
    guest.run("touch /run/posts; systemd-run --quiet -u receiver python3 /run/receiver.py")


def subjects(guest):
    return guest.run("grep -s '^Subject:' /var/mail/root || true").splitlines()


def test_a_sleeping_drive_is_tested_and_its_pending_sectors_are_told_once(guest):
    (drive,) = guest.add_drives(1, tested_hours_ago=200)
    drive.fall_asleep()
    guest.run("for d in /sys/block/sd*/device; do grep -q SLEEPER $d/model || echo 1 >$d/delete; done")
    guest.run("systemctl start postfix")
    notify = {"urls": ["json://127.0.0.1:8099/hook"]}
    guest.service.start(control=True, scope="all", smart_max_age="20s", smart_interval="20s", notify=notify)
    guest.wait_until(lambda: drive.counts()["self_test_passed"] and drive.asleep, timeout=240)
    assert [event.detail for event in drive.events("self_test_began")] == ["short"]
    assert subjects(guest) == []

    drive.smart[PENDING] = 8
    guest.wait_until(lambda: subjects(guest), timeout=240, every=2)
    guest.wait_until("grep -q '\"waiting\":1' /run/diskguard/notify-summary.json")
    guest.run("systemctl restart diskguard")
    assert "not yet delivered" in " ".join(guest.service.status()["attention"])
    start_receiver(guest)
    guest.wait_until("test -s /run/posts", timeout=240, every=2)
    guest.run("systemctl start diskguard-notify")
    (subject,), (post,) = subjects(guest), guest.run("cat /run/posts").splitlines()
    assert "8 pending sectors" in subject and drive.serial in post
    assert not drive.asleep


@pytest.mark.slow
def test_a_test_message_and_the_failure_of_the_service_arrive(guest):
    guest.run("systemctl start postfix")
    start_receiver(guest)
    guest.write("/etc/diskguard.urls", "json://127.0.0.1:8099/hook\n", mode=0o600)
    guest.service.configure(notify={"urls_file": "/etc/diskguard.urls"})
    answers = guest.service.json("notify test")["channels"]
    assert [(each["channel"], each["ok"]) for each in answers] == [
        ("mail to root", True),
        ("URL 1 (json)", True),
    ]
    guest.run(
        "systemctl stop receiver; echo 'control: perhaps' >>/etc/diskguard.yaml; ! systemctl start diskguard"
    )
    guest.wait_until("grep -q '\"waiting\":1' /run/diskguard/notify-summary.json", every=2)
    start_receiver(guest)
    guest.wait_until("grep -q 'the service has failed' /run/posts", timeout=240, every=2)
    assert len(subjects(guest)) == 2


@pytest.mark.slow
def test_the_daemon_sends_a_test_and_its_hanging_at_every_start_is_told(guest):
    start_receiver(guest)
    guest.service.start(notify={"mail": "off", "urls": ["json://127.0.0.1:8099/hook"]})
    (answer,) = guest.service.json("notify test")["channels"]
    assert answer["ok"] and "this is a test" in guest.run("cat /run/posts")

    guest.run("systemctl stop diskguard; mkdir -p /run/systemd/system/diskguard.service.d")
    guest.write("/run/systemd/system/diskguard.service.d/hasty.conf", "[Service]\nTimeoutStartSec=40s\n")
    # Reading a pipe blocks, as reading a hung disk does.
    guest.run("cd /run/diskguard; rm -f *state.json; mkfifo state.json dry-run-state.json")
    guest.run("systemctl daemon-reload; systemctl start --no-block diskguard")
    guest.wait_until("grep -q 'the service has failed' /run/posts", timeout=600, every=5)
    assert "failed" not in guest.run("systemctl is-failed diskguard || true")
