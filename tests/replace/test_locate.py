import json
import os
import subprocess
import sys

import pytest

from tests.support.bays import command
from tests.support.machine import put


def locate(*arguments):
    return json.loads(command("locate", *arguments, "--for", "0.1s", "--json"))


@pytest.fixture
def light(mirror):
    slot = mirror.sys / "class/enclosure/0:0:9:0/Slot 03"
    put(slot / "locate", 0)
    (mirror.sys / "class/block/sda/device/enclosure_device:Slot 03").symlink_to(slot)
    return slot / "locate"


@pytest.mark.parametrize("before", ["0", "1"])
def test_the_light_is_put_back_even_when_it_is_terminated(light, before):
    light.write_text(before)
    arguments = [sys.executable, "-m", "diskguard", "locate", "sda"]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True) as child:
        shown = "".join(child.stdout.readline() for _ in range(7))
        assert light.read_text() == "1"
        child.terminate()
    assert "enclosure 0:0:9:0, Slot 03" in shown and "light of its bay is on" in shown
    assert light.read_text() == before


def test_without_a_light_it_only_reads_the_disk(light, monkeypatch):
    opened, real = [], os.open
    monkeypatch.setattr(
        os, "open", lambda path, flags: opened.append((str(path), flags)) or real(path, flags)
    )
    assert locate("S-sdb")["blinking"] == ["sdb"] and locate("sda", "--blink")["method"] == "activity"
    assert {flags & os.O_ACCMODE for _, flags in opened} == {os.O_RDONLY}
    assert not any(path.endswith("/dev/sdc") for path, _ in opened)


def test_for_a_dead_or_missing_disk_the_others_blink(mirror):
    mirror.attributes("sda", device__state="offline")
    told = locate("sda")
    assert (told["serial"], told["method"], told["blinking"]) == ("S-sda", "others", ["sdb", "sdc"])
    assert locate("missing")["method"] == "others"
    assert "no whole disk is called sdx" in command("locate", "sdx", expect=2)


def test_the_light_is_put_back_after_the_disk_was_pulled(mirror, light, monkeypatch):
    link = mirror.sys / "class/block/sda/device/enclosure_device:Slot 03"
    monkeypatch.setattr("diskguard.cli.maintenance.locate.blink", lambda *_: link.unlink())
    assert locate("sda")["method"] == "enclosure" and light.read_text() == "0"


def test_a_second_disk_that_stays_dark_is_named(mirror):
    for name in ("sda", "sdb"):
        mirror.attributes(name, device__state="offline")
    assert (locate("sda")["blinking"], locate("sda")["unreadable"]) == (["sdc"], ["sdb"])
    assert "Yours is" not in command("locate", "sda", "--for", "0.1s")
