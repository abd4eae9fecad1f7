"""All that each release offered is still there. The lists were made from its code; never shorten them."""

from importlib import import_module

import pytest

from diskguard.outputs.metrics import render
from tests.released import surface
from tests.support.daemon import RunningDaemon
from tests.support.drives import Drives
from tests.support.machine import Machine
from tests.support.statuses import daemon_status, disk_status


def assert_none(faults):
    assert not faults, "\n".join(faults)


def lost(kind, present):
    return sorted(set(surface.listed(kind)) - set(present))


def released_names():
    for module, *names in map(str.split, surface.listed("names")):
        home = import_module(module)
        for name, _, parameters in (name.removesuffix(")").partition("(") for name in names):
            yield home, name, f"{module}.{name}", parameters


@pytest.mark.parametrize("kind", ["flags", "config_keys", "codes", "alerts"])
def test_every_flag_config_key_code_and_alert(kind):
    assert_none(lost(kind, getattr(surface, kind)()))


def test_every_metric_with_its_type_and_labels():
    golden = (surface.HERE.parent / "outputs/metrics.prom").read_text()  # another test holds it to the code
    status = daemon_status(disks=[disk_status("sda"), disk_status("sdb")])
    assert_none(lost("metrics", [*surface.metrics(render(status).decode()), *surface.metrics(golden)]))


def test_every_json_key(away_from_this_machine, tmp_path, monkeypatch):
    machine, drives = Machine(away_from_this_machine), Drives(tmp_path / "drives", monkeypatch)
    machine.mirror()
    machine.set("md0", sync_min=8)  # for the doctor to find
    drives.add("sda", rows=[(187, "Reported_Uncorrect", "Old_age", "-", 3)])
    drives.add("sdb")
    daemon = RunningDaemon(machine.root)
    try:
        daemon.start().wait_for("sda", power="standby")
        daemon.wait_for("sdb", power="standby")
        machine.read("md0", "sda")
        daemon.wait_for("sda", wakeups=1)
        daemon.wait_polls(3)
        assert_none(lost("json_keys", surface.json_keys()))
    finally:
        daemon.stop()


def test_every_public_name():
    assert_none([full for home, name, full, _ in released_names() if not hasattr(home, name)])


def test_every_parameter_keeps_its_name_and_place():
    changed = []
    for home, name, full, parameters in released_names():
        placed, _, named = (part.strip(",").split(",") if part else [] for part in parameters.partition("*"))
        present = surface.parameters(getattr(home, name, None)) or []
        if hasattr(home, name) and (present[: len(placed)] != placed or not set(named) <= set(present)):
            changed.append(f"{full}({parameters}) is now ({','.join(present)})")
    assert_none(changed)


def test_a_moved_module_can_be_imported_from_its_moved_package():
    from diskguard.policy.scrub import dead_ends, gauges

    assert (dead_ends.add.__name__, gauges.Gauges.__name__) == ("add_dead_end", "Measurements")
