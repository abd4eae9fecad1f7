"""`setup` on a stand-in server that runs hd-idle, smartd and mdcheck, with a real daemon."""

import os
import pty
import shutil
from pathlib import Path

import pytest
import yaml
from click.testing import CliRunner

from diskguard.cli import main
from diskguard.config.editing import with_settings
from diskguard.config.loader import load_config
from diskguard.daemon import client
from diskguard.errors import DiskguardError, InputError
from diskguard.setup import changes
from diskguard.setup.changes import Changes, FileChange
from tests.support import server as simulated
from tests.support.receiver import SECRET, Receiver
from tests.support.takeover import OLD_TOOLS, StandInServer, setup
from tests.support.tools import ROOT, diskguard, diskguard_json

DEVICES = ("md0", "sda", "sdb", "sdc")


@pytest.fixture
def server(away_from_this_machine, monkeypatch):
    made = StandInServer(away_from_this_machine, monkeypatch)
    yield made
    made.stop()


@pytest.fixture
def receiver():
    made = Receiver()
    yield made
    made.close()


def planned(*arguments):
    """What a dry run says, on one line."""
    return setup("--dry-run", *arguments)


def test_it_takes_over_can_be_run_twice_and_puts_everything_back(server):
    shipped, quick = (ROOT / "etc/diskguard.yaml").read_text(), yaml.safe_load(server.config.read_text())
    server.config.write_text(with_settings(shipped, quick | {"poll_interval": 0.2}, ""))
    server.drives.set_power("sdb", "standby")
    server.drives.add("sdc", erc=None)
    timeout = server.write("sys/class/block/sdc/device/timeout", "30")
    before, shown = server.everything(), planned()
    assert "+ control: true" in shown and "systemctl mask --now mdcheck_start.timer" in shown
    assert server.everything() == before and server.drives.calls() == []
    assert "ok mail to root" in setup("--yes")
    config = load_config(server.config)
    assert (config.control, config.scope, config.timeout, config.warn_temperature) == (True, "all", 900, 48)
    assert (config.notify.exec, config.disks) == ((), {"0x5000c5736462": {"timeout": 1200}})
    assert (server.running(), "this is a test" in (server.root / "mail").read_text()) == (set(), True)
    assert "AUTOCHECK=false" in (server.root / "etc/default/mdadm").read_text()
    rule = server.root / "etc/udev/rules.d/61-disk-timeout.rules"
    assert timeout.read_text() == "180" and 'ATTR{device/timeout}="180"' in rule.read_text()
    after = server.everything()
    setup("--yes")
    assert server.everything() == after
    setup("--undo", "--yes")
    assert (server.everything(), timeout.read_text()) == (before, "30")
    assert "nothing to undo" in planned("--undo")


def test_every_tool_stays_if_the_test_warning_does_not_arrive(server):
    (server.root / "down").touch()
    said = setup("--yes", expect=1)
    assert server.running() == set(OLD_TOOLS) and said.count("the test did not get through") == 3


def test_a_tool_stays_if_the_running_daemon_does_not_do_its_work(server):
    """Nothing in the config shows that this disk cannot be read."""
    server.drives.add("sdc", "no_smart")
    server.write("etc/default/hd-idle", 'HD_IDLE_OPTS="-i 900"')
    said = setup("--yes")
    assert "Keeping smartd: diskguard does not read sdc" in said
    assert "smartmontools.service" in server.running() and "mdcheck_start.timer" not in server.running()


def test_a_halting_script_is_run_only_with_consent_and_is_no_channel(server, receiver):
    script, halted = server.script("powerdown"), server.root / "halted"
    server.write("etc/smartd.conf", f"/dev/sda -H -m root -M exec {script}\nDEVICESCAN -a -m root")
    (server.root / "bin/sendmail").unlink()
    assert "go nowhere" in setup("--yes", "--mail", "off")
    assert (server.running(), halted.exists()) == (set(OLD_TOOLS), False)
    notify = load_config(server.config).notify
    assert (notify.exec_only, notify.exec_disks) == (("Health",), ("0x5000c5736461",))

    assert SECRET not in setup("--yes", "--url", receiver.url) + server.config.read_text()
    assert (server.running(), halted.exists(), len(receiver.posts)) == (set(), False, 1)
    setup("--yes", "--test-exec")
    assert halted.read_text().split() == ["EmailTest"]


def test_a_fault_from_before_does_not_set_the_script_off(server):
    server.drives.add("sdb", pending=8)
    server.write("etc/smartd.conf", f"DEVICESCAN -a -m root -M exec {server.script('powerdown')}")
    said = setup("--yes")
    assert "would run at once" in said and "sdb" in said.partition("would run at once")[2]
    assert (load_config(server.config).notify.exec, (server.root / "halted").exists()) == ((), False)
    assert "smartmontools.service" in server.running() and "mdcheck_start.timer" not in server.running()


def test_a_script_that_an_earlier_version_imported_is_warned_of_and_confined(server):
    script = server.script("powerdown")
    server.write("etc/smartd.conf", f"/dev/sda -H -m root -M exec {script}")
    shutil.rmtree(server.root / "proc/60")  # that version turned smartd off
    server.config.write_text(f"notify:\n  exec: [{script}]\n")
    for command in (["config", "check"], ["doctor"]):
        assert "even a rebuild" in " ".join(CliRunner().invoke(main.diskguard, command).output.split())
    assert "+ exec_disks: ['0x5000c5736461'] + exec_only: [Health]" in planned()
    alone = planned("--mail", "off")
    assert "It is the only channel" in alone and "+ exec_only" not in alone
    server.config.write_text(f"notify: {{exec: [{script}], exec_only: [Health]}}")
    assert "rebuild" not in CliRunner().invoke(main.diskguard, ["config", "check"]).output + planned()


def test_a_script_is_not_run_at_a_lower_temperature_than_under_smartd(server):
    server.write("etc/smartd.conf", "DEVICESCAN -H -W 0,0,60 -m root -M exec /halt")
    assert "exec_only: [Health, Temperature]" in planned()
    server.config.write_text("warn_temperature: 40\n")
    said = planned()
    assert "exec_only: [Health]" in said and "Keeping smartd: it runs /halt for Temperature" in said


def test_a_script_is_never_imported_without_its_limits(server):
    server.write("etc/smartd.conf", "DEVICESCAN -H -m root -M exec /halt")
    server.config.write_text("notify: {exec_only: []}\n")
    assert "exec: [/halt]" not in (said := planned()) and "Keeping smartd: it runs /halt" in said


def test_at_a_terminal_it_asks_and_keeps_the_url_for_root_alone(server, receiver):
    server.write("etc/smartd.conf", f"DEVICESCAN -H -m root -M exec {server.script('powerdown')}")
    keyboard, terminal = pty.openpty()
    answers = ["all", "responsive", "y", "off", "no url", receiver.url, "n", "y", "y", "n", "", "y"]
    os.write(keyboard, "\n".join([*answers, ""]).encode())
    try:
        said = setup(stdin=terminal)
    finally:
        os.close(keyboard), os.close(terminal)
    config = load_config(server.config)
    assert (config.cycles_per_day, config.policy, config.notify.mail) == (6, "adaptive", ())
    assert (Path(config.notify.urls_file).stat().st_mode & 0o777, len(receiver.posts)) == (0o600, 1)
    assert SECRET not in said + server.config.read_text()
    assert "Or keep hd-idle's timer?" in said and "Run it as a test? [y/N]" in said
    assert (server.running(), (server.root / "halted").exists()) == ({"mdcheck_start.timer"}, False)


def test_a_preset_means_the_learner_and_keeps_hd_idles_choice_of_disks(server):
    server.write("etc/default/hd-idle", 'HD_IDLE_OPTS="-i 900 -a sdb -i 1200 -a sdc -i 0"')
    learner, timer = planned("--preset", "balanced"), planned("--keep-timer")
    assert "+ preset: balanced" in learner and "spin_down: false" in learner and "timeout:" not in learner
    assert "+ policy: timeout" in timer and "+ preset" not in timer
    assert "Taking timer; --preset or --keep-timer chooses" in planned()
    server.config.write_text("preset: frugal\n")
    assert "policy: timeout" not in planned()


def test_a_preset_replaces_the_timer_that_an_earlier_run_imported(server):
    server.config.write_text(
        "policy: timeout\ntimeout: 15m\ndisks:\n  sdb:\n    timeout: 20m\nmin_idle: 1m\n"
    )
    said = planned("--preset", "balanced")
    assert (
        "- policy: timeout - timeout: 15m - disks: - sdb: - timeout: 20m" in said and "min_idle" not in said
    )


def test_the_choice_shows_what_each_would_have_done_in_the_history(server):
    rows = (f"{1_750_000_000 + 600 * n},{d},0,{4096 * (n % 12 == 0)}" for n in range(145) for d in DEVICES)
    history = server.write("var/log/sysstat/sa01", "\n".join(["time,device,bytes_read,bytes_written", *rows]))
    server.write("etc/default/hd-idle", 'HD_IDLE_OPTS="-i 3600"')
    said = planned()
    server.config.write_text("policy: timeout\ntimeout: 1h\n")
    timed = diskguard_json("replay", "--no-scrub", "--mirror", "md0=sda,sdb", "--disk", "sdc", history)
    share = 1 - timed["estimated_kwh"] / timed["estimated_always_on_kwh"]
    assert f"nothing learned (an estimated {share:.0%} less energy" in said and share > 0.1
    assert said.count("spin-downs a day in your last 1d") == 4


def test_hd_idle_stays_for_a_sas_disk_unless_diskguard_may_stop_that(server):
    server.machine.disk("sdx", vendor="SEAGATE")
    said = planned()
    assert "Keeping hd-idle: diskguard would not stop sdx" in said and "--now hd-idle" not in said
    server.config.write_text("sas_spin_down: true\n")
    assert "disable --now hd-idle" in planned()


def test_a_tool_stays_for_the_disks_and_arrays_outside_the_scope(server):
    server.machine.raid("md1", "raid5", "sdd", "sde", "sdf")
    server.write("etc/smartd.conf", "DEVICESCAN -a -s S/../.././02 -m root")
    said = planned("--scope", "mirrors")
    assert all(part in said for part in ("would not stop sdc", "would not scrub md1", "it tests sdc"))
    assert "--now" not in said


@pytest.mark.parametrize(
    ("file", "text", "cause"),
    [
        ("sys/class/scsi_host/host0/proc_name", "megaraid_sas", "behind a RAID controller"),
        ("etc/smartd.conf", "/dev/sda -d sat,12+megaraid,0", "controller (/dev/sda -d sat,12+megaraid,0)"),
        ("etc/smartd.conf", "/dev/sg3 -d sat -a", "/dev/sg3, which diskguard does not see"),
        ("etc/smartd.conf", "DEVICESCAN -a -e wcache,off", "(-e wcache,off)"),
        ("etc/smartd.conf", "DEVICESCAN -W hot", "its config cannot be read"),
        ("etc/smartd.conf", "DEVICESCAN -m root -M exec /page", "/page, which is not notify.exec"),
        ("proc/60/cmdline", "smartd -w /own", "--warnexec"),
    ],
)
def test_smartd_stays_for_work_that_would_end_with_it(server, file, text, cause):
    server.write("dev/sg3", "")
    server.write(file, text)
    server.config.write_text("notify: {exec: /bin/true}\n")
    said = planned()
    assert cause in said and "--now smartmontools" not in said and "exec_only" not in said


def test_an_empty_urls_file_is_no_channel_until_a_url_is_given(server):
    server.config.write_text(f"notify: {{mail: off, urls_file: {server.write('urls', '# none yet')}}}\n")
    assert "--now" not in planned() and "would go nowhere" in planned()
    assert "--now smartmontools" in planned("--url", "json://127.0.0.1:1/")


def test_debians_runner_counts_as_a_script_once_it_has_one_of_yours_to_run(server):
    assert "exec" not in planned()
    server.script("etc/smartmontools/run.d/20halt")
    assert "exec_only: [Temperature]" in planned()


def test_a_limit_for_the_scanned_disks_does_not_reach_the_others(server):
    server.machine.disk("sdx", vendor="SEAGATE")
    server.write("etc/smartd.conf", "DEVICESCAN -d sat -W 0,0,45")
    assert "'0x5000c5736478': + warn_temperature: null" in planned()


@pytest.mark.parametrize("daemon", ["in a dry run", "not running"])
def test_the_old_tools_stay_if_the_service_is_not_in_control_after_all(server, monkeypatch, daemon):
    (server.root / "units/diskguard.service/run").unlink()
    if daemon == "in a dry run":  # as when its unit names another config
        monkeypatch.setattr(client, "fetch_status", simulated.Server(control=False).run(60).status)
    result = CliRunner().invoke(main.diskguard, ["setup", "--yes"])
    assert "other tools stay on" in str(result.exception) and server.running() == set(OLD_TOOLS)


def taken_over(server):
    """Setup's changes, without the wait for a daemon."""
    (server.root / "units/diskguard.service/run").unlink(missing_ok=True)
    made = Changes()
    for path in (server.root / "etc/default/mdadm", server.config):
        made.write(FileChange(path, "", f"{path.read_text()}# by setup\n"))
    for unit in OLD_TOOLS:
        made.switch_off(unit)


def test_undo_keeps_every_later_edit_and_reads_the_first_format(server):
    record = server.root / "var/lib/diskguard/setup.json"
    for edit in ("min_idle: 1m", "price_per_kwh: 0.5"):
        taken_over(server)
        server.config.write_text(f"{server.config.read_text()}{edit}\n")
        list(Changes().undo())
    kept = [path.read_text().splitlines()[-1] for path in sorted(server.root.glob("diskguard.yaml.before*"))]
    assert kept == ["min_idle: 1m", "price_per_kwh: 0.5"]
    (server.root / "units/hd-idle.service/active").unlink()
    shutil.copy(Path(__file__).with_name("setup-1.json"), record)
    setup("--undo", "--yes")
    assert (server.running(), record.exists()) == (set(OLD_TOOLS), False)


def test_undo_does_all_that_it_can_and_says_what_it_cannot(server):
    taken_over(server)
    server.write("units/hd-idle.service/broken", "")
    shutil.rmtree(server.root / "units/mdcheck_start.timer")
    (server.root / "etc/default/mdadm.new").mkdir()  # so that the file cannot be written
    done = diskguard("setup", "--undo", "--yes", expect=1)
    assert server.running() == {"smartmontools.service"} and "by setup" not in server.config.read_text()
    assert "mdcheck_start.timer is no longer installed" in done.stdout
    assert "hd-idle" in done.stderr and "default/mdadm cannot be put back" in " ".join(done.stderr.split())
    (server.root / "units/hd-idle.service/broken").unlink()
    (server.root / "etc/default/mdadm.new").rmdir()
    list(Changes().undo())
    assert "hd-idle.service" in server.running()
    assert "by setup" not in (server.root / "etc/default/mdadm").read_text()


def test_a_systemctl_that_hangs_is_given_up_on(server, monkeypatch):
    server.write("bin/systemctl", "#!/bin/sh\nexec sleep 60")
    monkeypatch.setattr(changes, "SYSTEMCTL_TIME_LIMIT", 0.1)
    with pytest.raises(DiskguardError, match="no answer within"):
        changes.unit_state("hd-idle.service")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "--yes"),
        (["--yes", "--url", f"ntfy.sh/{SECRET}"], "--url: expected a URL"),
        (["--yes", "--preset", "frugal", "--keep-timer"], "does not go with"),
    ],
)
def test_wrong_usage(arguments, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        setup(*arguments)
    assert SECRET not in str(refusal.value)
