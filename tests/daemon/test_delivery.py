"""Delivery when a service, a recipient, a script, the clock or the storage goes wrong."""

import errno
import threading
import time
from contextlib import suppress

import pytest
from apprise.plugins.custom_json import NotifyJSON
from apprise.plugins.ntfy import NotifyNtfy
from hypothesis import given
from hypothesis import strategies as st

from diskguard.config.schema import NotifySettings
from diskguard.daemon import post, trial
from diskguard.daemon.notifications import Notifications
from diskguard.daemon.problems import Problems
from diskguard.errors import InputError
from diskguard.linux import paths, store
from diskguard.outputs.notify import services
from diskguard.outputs.notify.outbox import reaches_someone
from diskguard.units import DAY, HOUR
from tests.support.office import Office, script
from tests.support.receiver import Receiver
from tests.support.rig import READ, array
from tests.support.server import machine


@pytest.fixture
def receiver():
    receiver = Receiver()
    yield receiver
    receiver.close()


@pytest.fixture
def office(away_from_this_machine, monkeypatch):
    return Office(away_from_this_machine, monkeypatch)


@pytest.fixture
def skip(monkeypatch):
    """Moves the date by so many seconds."""
    real, moves = time.time, []
    monkeypatch.setattr(time, "time", lambda: real() + sum(moves))
    return moves.append


def logging_script(office, ending=""):
    said = office.root / "said"
    said.touch()
    path = script(office.root / "told", f'echo "$SMARTD_DEVICE $SMARTD_FAILTYPE" >>{said}; {ending}')
    return [str(path)], lambda: said.read_text().splitlines()


def on_writing(monkeypatch, folders, trouble):
    real = store._write_beside
    monkeypatch.setattr(
        store, "_write_beside", lambda path, *rest: trouble() if path.parent in folders else real(path, *rest)
    )


def no_space():
    raise OSError(errno.ENOSPC, "No space left on device")


def test_a_long_warning_is_split_and_each_part_comes_once(office, receiver, monkeypatch):
    monkeypatch.setattr(NotifyJSON, "body_maxlen", 2000)  # as Discord's
    monkeypatch.setattr(NotifyJSON, "overflow_amalgamate_title", True)
    names = [f"sd{letter}" for letter in "abcdefgh"]
    office.watch(machine(*names), defects={5: 56, 187: 3, 197: 8, 198: 8})
    receiver.refuses = lambda post: "(2/" in post["title"]
    assert office.send(mail="off", urls=[receiver.url]).outbox.waiting == 1
    receiver.refuses = lambda post: len(post["title"] + post["message"]) > 2000
    assert office.send(mail="off", urls=[receiver.url]).outbox.waiting == 0
    lines = [line for post in receiver.posts for line in post["message"].splitlines()]
    assert len(receiver.posts) > 1 and [line for line in lines if line in names] == names


@given(st.text("ab \n", max_size=600), st.integers(-5, 200))
def test_split_texts_fit_and_lose_nothing_unsaid(text, room):
    parts = services.split(text, room)
    assert len(parts) <= services.MOST_PARTS and all(len(part) <= max(room, 24) for part in parts)
    assert "".join("".join(parts).split()) == "".join(text.split()) or "diskguard status" in parts[-1]


def test_one_bad_recipient_makes_the_others_get_nothing_twice(office, receiver, monkeypatch):
    monkeypatch.setattr(NotifyNtfy, "request_rate_per_sec", 0)
    urls = [f"{receiver.ntfy}/anna/bad/carl?mode=private"]
    receiver.refuses = lambda post: post["topic"] == "bad"
    for _ in range(4):
        outbox = office.send(mail="off", urls=urls).outbox
    assert sorted(post["topic"] for post in receiver.posts) == ["anna", "carl"]
    assert (outbox.waiting, list(outbox.failures)) == (1, ["URL 1 (ntfy), recipient 2"])
    receiver.refuses = lambda _: False
    assert (office.send(mail="off", urls=urls).outbox.waiting, len(receiver.posts)) == (0, 3)


def test_a_script_that_always_fails_is_run_a_few_times_and_its_warning_is_kept(office, skip):
    office.watch(machine("sda"), defects={5: 3})
    command, calls = logging_script(office, f"test -e {office.root}/mended")
    for wait in [60] * 5 + [HOUR] * 5 + [DAY] * 10:
        outbox = office.send(exec=command).outbox
        skip(wait)
    assert (len(calls()), outbox.waiting, outbox.failures) == (7, 1, {command[0]: "it exited with 1"})
    (office.root / "mended").touch()
    trial.trial_request().touch()
    assert office.send(exec=command).outbox.waiting == 0


def test_each_new_warning_is_tried_on_a_failing_script_and_all_follow_once_it_works(office):
    command, calls = logging_script(office, f"test -e {office.root}/mended")
    for _ in range(5):
        office.send(exec=command)
    for count, total in ((20, 4), (50, 7)):
        office.server.report("sda", defects={197: count})
        office.server.run(HOUR, sda=READ)
        office.send(exec=command), office.send(exec=command)
        assert len(calls()) == total
        (office.root / "mended").touch()


def test_reminders_come_together_and_do_not_pile_up_in_an_outage(office, skip):
    office.watch(machine("sda", "sdb"), defects={})
    (office.root / "down").touch()
    for name in ("sda", "sdb"):
        office.server.report(name, passed=False)
        office.server.run(HOUR, **{name: READ})
        office.send()
        skip(3 * HOUR)
    for _ in range(6):
        skip(DAY)
        office.send()
    (office.root / "down").unlink()
    office.send()
    (reminder,) = [mail["Subject"] for mail in office.mails() if "still" in mail["Subject"]]
    assert len(office.mails()) == 3 and "(and 1 more)" in reminder


def test_a_script_from_smartd_gets_only_what_smartd_would_have_sent(office):
    command, calls = logging_script(office)
    settings = {"exec": command, "exec_only": ["health", "Usage"], "exec_disks": ["sda", "/dev/sdb"]}
    office.watch(machine(array("md0", "sda", "sdb"), "sdc"), defects={5: 3, 197: 8})
    office.server.change("md0", degraded=1, sync_action="recover")
    office.server.run(60)
    assert (office.send(**settings).outbox.waiting, calls(), len(office.mails())) == (0, [], 1)
    for name in ("sda", "sdb", "sdc"):
        office.server.report(name, passed=False)
    office.server.run(HOUR, md0=READ, sdc=READ)
    office.send(**settings), office.send(**settings)
    assert (calls(), len(office.mails())) == (["/dev/sda Health", "/dev/sdb Health"], 2)


def test_a_script_from_smartd_is_no_way_to_reach_someone(office):
    command, _ = logging_script(office)
    assert not reaches_someone(NotifySettings(mail=(), exec=tuple(command), exec_only=("Health",)))
    assert office.send(mail="off", exec=command, exec_only=["Health"]).outbox.waiting == 1


@pytest.mark.parametrize(("flags", "expected"), [((), []), (("--run-script",), [" EmailTest"])])
def test_a_test_runs_a_script_from_smartd_only_if_asked_to(office, flags, expected):
    command, calls = logging_script(office)
    office.configure(exec=command, exec_only=["Health"])
    said = office.test(*flags)
    assert (calls(), len(office.mails()), "skipped" in said) == (expected, 1, not flags)


@pytest.mark.parametrize("disk_too", [False, True])
def test_a_full_run_folder_repeats_nothing(office, monkeypatch, disk_too):
    office.send()
    on_writing(monkeypatch, [paths.runtime(), disk_too and office.root / "state"], no_space)
    office.server.report("sda", defects={197: 80})
    office.server.run(HOUR, sda=READ)
    for _ in range(5):
        with suppress(OSError):
            office.send()
    assert len(office.mails()) == 2


def test_a_state_disk_that_hangs_holds_up_no_warning(office, monkeypatch):
    end = threading.Event()
    monkeypatch.setattr(post, "DISK_TIME_LIMIT", 0.2)
    on_writing(monkeypatch, [office.root / "state"], lambda: end.wait(60) and no_space())
    failures = office.send().outbox.failures
    end.set()
    assert len(office.mails()) == 1 and "does not answer" in failures["outbox"]


def test_a_later_versions_outbox_is_left_alone(office):
    (office.root / "state").mkdir()
    (office.root / "state/notify.json").write_text('{"version": 99}')
    with pytest.raises(InputError, match="newer diskguard"):
        office.send()
    assert (office.root / "state/notify.json").read_text() == '{"version": 99}'


def test_a_clock_that_is_set_back_delays_no_retry(office, skip):
    (office.root / "down").touch()
    office.send()
    skip(-30 * DAY)
    assert Notifications(office.server.status, Problems(), office.config)._seconds_to_run() <= 15


def test_a_service_that_answers_slowly_gets_a_warning_once(office, receiver):
    receiver.refuses = lambda _: time.sleep(4.5)  # Apprise by itself gives up after 4 s
    assert office.send(mail="off", urls=[receiver.url]).outbox.waiting == 0
    assert len(receiver.posts) == 1
