"""Files that release b195410 wrote open whole.

Its daemon had accepted a disk's defects, missed another disk, and was running a self-test. Its sender held a
warning that mail had refused. Its setup had replaced hd-idle, smartd and mdcheck.
"""

import gzip
import json
import shutil
from pathlib import Path

import pytest

from diskguard.config.schema import Config
from diskguard.daemon import sender, state
from diskguard.setup.changes import Changes
from tests.released.test_files import assert_holds
from tests.support.receiver import Receiver
from tests.support.tools import diskguard_json

FILES = Path(__file__).with_name("b195410")


@pytest.fixture
def state_dir(away_from_this_machine):
    folder = away_from_this_machine / "state"
    folder.mkdir()
    return folder


def stored(name):
    return json.loads((FILES / name).read_text())["content"]


def test_state(state_dir):
    shutil.copy(FILES / "state.json", state_dir)
    recovered = state.recover(Config(control=True, state_dir=str(state_dir)))
    assert recovered.damage is None
    assert_holds(recovered.state, stored("state.json"))


def test_history(state_dir):
    (state_dir / "history.db").write_bytes(gzip.decompress((FILES / "history.db.gz").read_bytes()))
    assert_holds(
        diskguard_json("history", "0x5000c5736461"), json.loads((FILES / "history.json").read_text())
    )


def test_the_warning_that_waited_is_delivered(state_dir):
    shutil.copy(FILES / "notify.json", state_dir)
    receiver, config = Receiver(), state_dir / "diskguard.yaml"
    config.write_text(f"state_dir: {state_dir}\nnotify: {{mail: [], urls: ['{receiver.url}']}}\n")
    try:
        assert sender.run(config).outbox.waiting == 0
    finally:
        receiver.close()
    [letter], [post] = stored("notify.json")["letters"], receiver.posts
    assert (post["title"], post["message"].strip()) == (letter["subject"], letter["body"].strip())


def test_what_setup_changed(away_from_this_machine):
    folder = away_from_this_machine / "var/lib/diskguard"
    folder.mkdir(parents=True)
    shutil.copy(FILES / "setup.json", folder)
    record = Changes().record
    assert_holds(record.units, stored("setup.json")["units"])
    assert list(record.files) == ["/etc/diskguard.yaml", "/etc/default/mdadm"]
    before = record.files["/etc/default/mdadm"]
    assert (before.content, before.written) == (
        b"# monthly\nAUTOCHECK=true\n",
        b"# monthly\nAUTOCHECK=false\n",
    )
