"""A script written for smartd may halt the machine, so it runs only when smartd would have run it."""

import pytest
from click.testing import CliRunner

from diskguard.cli import main
from diskguard.outputs.concerns import Concern
from diskguard.outputs.notify.ledger import Item
from diskguard.outputs.notify.letters import compose


def test_a_test_needs_consent_even_if_an_earlier_version_imported_it(away_from_this_machine):
    root = away_from_this_machine
    script = root / "powerdown"
    script.write_text(f"#!/bin/sh\ntouch {root}/halted\n")
    script.chmod(0o755)
    (root / "etc/smartd.conf").write_text(f"DEVICESCAN -H -m root -M exec {script}\n")
    (root / "diskguard.yaml").write_text(f"state_dir: {root}/state\nnotify: {{exec: {script}}}\n")
    result = CliRunner().invoke(main.diskguard, ["notify", "test"])
    assert "--run-script" in str(result.exception) and not (root / "halted").exists()


@pytest.mark.parametrize(("code", "calls"), [("self_test_failed", 0), ("smart_failed", 1)])
def test_it_is_not_reminded_of_an_old_entry_in_a_log(code, calls):
    concern = Concern(code=code, urgency="critical", kind="disk", id="serial", device="sda", text="bad")
    assert len(compose([Item("new", concern, None, 0, 0)], "nas", 0).as_smartd) == 1
    assert len(compose([Item("still", concern, None, 0, 1)], "nas", 0).as_smartd) == calls
