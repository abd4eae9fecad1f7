"""Warnings, through a real HTTP server, a stand-in sendmail and the real commands."""

import json
import shutil
from pathlib import Path

import pytest
import yaml
from click.testing import CliRunner
from hypothesis import given, seed
from hypothesis import strategies as st

from diskguard.cli.main import diskguard
from diskguard.config.loader import parse_config
from diskguard.config.urls import parse_urls
from diskguard.daemon import client, sender
from diskguard.errors import InputError
from diskguard.linux import paths
from tests.support.office import Office, script
from tests.support.receiver import SECRET, Receiver
from tests.support.rig import READ


@pytest.fixture
def receiver():
    receiver = Receiver()
    yield receiver
    receiver.close()


@pytest.fixture
def office(away_from_this_machine, monkeypatch):
    return Office(away_from_this_machine, monkeypatch)


def test_a_warning_outlives_a_dead_receiver_and_a_reboot_and_comes_once(office, receiver):
    receiver.status = 503
    summary = office.send(urls=[receiver.url])
    assert (summary.outbox.waiting, len(office.mails())) == (1, 1)
    assert "503" in summary.outbox.failures["URL 1 (json)"] and summary.due_at
    shutil.rmtree(paths.runtime())
    receiver.status = 200
    for _ in range(2):
        summary = office.send(urls=[receiver.url])
    (post,) = receiver.posts
    assert (summary.outbox.waiting, summary.outbox.sent, len(office.mails())) == (0, 1, 1)
    assert "8 pending sectors" in post["title"] and post["type"] == "failure"
    assert all(SECRET.encode() not in path.read_bytes() for path in office.root.glob("*/notify*.json"))


def test_a_corrected_url_gets_what_the_wrong_one_did_not(office, receiver):
    summary = office.send(mail="off", urls=[f"nonsense://{SECRET}"])
    assert summary.outbox.waiting == 1 and SECRET not in str(summary)
    assert (office.send(mail="off", urls=[receiver.url]).outbox.waiting, len(receiver.posts)) == (0, 1)


def test_a_model_name_stays_text(office):
    office.send()
    (mail,) = office.mails()
    assert sorted(mail) == sorted(
        [
            "To",
            "Subject",
            "Date",
            "Auto-Submitted",
            "Content-Type",
            "Content-Transfer-Encoding",
            "MIME-Version",
        ]
    )
    assert "sda (WD  Bcc: thief" in mail.get_content()


def test_a_state_folder_that_cannot_be_written_silences_nothing_and_repeats_nothing(office):
    (office.root / "state").write_text("in the way")
    office.send(), office.send()
    assert len(office.mails()) == 1


def test_a_mistake_elsewhere_in_the_config_silences_nothing(office, receiver):
    office.send("cycles_per_day: [\n", urls=[receiver.url])
    assert len(receiver.posts) == 1


def test_a_mistake_in_the_notify_section_loses_no_warning(office, receiver):
    office.send(urls=[receiver.url], hartbeat="x")
    assert (len(office.mails()), receiver.posts) == (1, [])
    office.send(urls=[receiver.url])
    assert (len(office.mails()), len(receiver.posts)) == (1, 1)


def test_letters_that_a_script_always_refuses_hold_up_no_later_one(office):
    said = office.root / "said"
    picky = script(office.root / "picky", f"case $SMARTD_MESSAGE in *200*) touch {said};; *) false;; esac")
    for count in (20, 50, 200):
        office.server.report("sda", defects={197: count})
        office.server.run(3600, sda=READ)
        outbox = office.send(exec=[str(picky)]).outbox
    assert (said.exists(), outbox.waiting) == (True, 2)


def test_word_of_a_failed_service_is_tried_again_without_it(office, monkeypatch):
    def no_daemon():
        raise client.DaemonNotRunning("it is not running")

    monkeypatch.setattr(client, "fetch_status", no_daemon)
    script(office.root / "mailer/systemctl", "true")
    script(office.root / "mailer/systemd-run", f'echo "$*" >>{office.root}/timers')
    (office.root / "down").touch()
    office.send()
    (office.root / "down").unlink()
    office.send()
    retry, reminder = (office.root / "timers").read_text().splitlines()
    assert "--on-active=15 " in retry and retry.endswith("diskguard-notify.service")
    assert "--on-active=86" in reminder
    assert "the service has failed" in office.mails()[0]["Subject"]


def test_the_outbox_is_bounded_and_counts_what_it_drops(office, monkeypatch):
    monkeypatch.setattr(sender, "MOST_LETTERS", 2)
    (office.root / "down").touch()
    for count in (20, 50, 200):
        office.server.report("sda", defects={197: count})
        office.server.run(3600, sda=READ)
        outbox = office.send().outbox
    assert (outbox.waiting, outbox.dropped, outbox.failures) == (2, 1, {"mail to root": "it exited with 75"})


@pytest.mark.parametrize(("mail", "arguments"), [("root", "-s diskguard on"), ("off", "")])
def test_a_script_for_smartd_gets_its_variables_in_place_of_the_mail(office, mail, arguments):
    said = office.root / "said"
    told = script(office.root / "told", f'echo "$SMARTD_DEVICE|$SMARTD_FAILTYPE|$SMARTD_MESSAGE|$*" >>{said}')
    office.send(mail=mail, exec=[str(told)])
    assert said.read_text().startswith(f"/dev/sda|CurrentPendingSector|sda: 8 pending sectors|{arguments}")
    assert office.mails() == []


def test_the_outbox_of_the_first_format_is_delivered(office, receiver):
    (office.root / "state").mkdir()
    shutil.copy(Path(__file__).parent / "notify-1.json", office.root / "state/notify.json")
    assert office.send(mail="off", urls=[receiver.url]).outbox.sent >= 1
    assert "8 pending sectors" in receiver.posts[0]["title"]


def test_notify_test_says_what_each_channel_answered(office, receiver):
    urls = office.root / "urls"
    urls.write_bytes(
        f"\ufeff# mine\r\n{receiver.url}  # phone\r\nheartbeat: {receiver.heartbeat}\r\n".encode()
    )
    office.config.write_text(yaml.safe_dump({"notify": {"urls": f"bad://{SECRET}", "urls_file": str(urls)}}))
    result = CliRunner().invoke(diskguard, ["notify", "test", "--config", str(office.config), "--json"])
    answers = {each["channel"]: each["ok"] for each in json.loads(result.output)["channels"]}
    assert answers == {"mail to root": True, "URL 1 (bad)": False, "URL 2 (json)": True, "heartbeat": True}
    assert (result.exit_code, len(office.mails()), len(receiver.posts), len(receiver.gets)) == (1, 1, 1, 1)
    shown = CliRunner().invoke(diskguard, ["config", "show", str(office.config)]).output
    assert "bad://(hidden)" in shown and SECRET not in shown + result.output


@pytest.mark.parametrize(
    "line", ["urls: [SECRET]", "heartbeat: a b://SECRET", "ntfy://SECRET: x", "mail: x://SECRET"]
)
def test_a_mistake_does_not_repeat_a_secret(line):
    with pytest.raises(InputError) as raised:
        parse_config(f"notify:\n  {line}\n", "config")
    assert "line 2" in str(raised.value) and "SECRET" not in str(raised.value)


@seed(1)
@given(
    st.lists(
        st.sampled_from(["heartbeat:", "a://", "#", " ", "\n", "\0", "é", "'", "- ", "x", "\r", "\u2028"])
    )
)
def test_any_urls_file_is_read_or_refused(pieces):
    try:
        urls, heartbeat = parse_urls("".join(pieces), "urls")
    except InputError as error:
        assert "line" in str(error)
    else:
        assert all("://" in url and url.isprintable() for url in [*urls, heartbeat or "a://"])
