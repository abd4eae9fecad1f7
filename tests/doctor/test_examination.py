import re
import time

import psutil
import pytest
from msgspec.structs import replace

from diskguard.config.loader import parse_config
from diskguard.doctor import examine
from diskguard.doctor.findings import Finding
from diskguard.doctor.machine import Machine
from diskguard.facts.smart import SmartReading
from diskguard.facts.topology import Array, Disk, Member, Topology
from diskguard.policy.snapshot import SelfTestStatus
from tests.support.drives import Drives
from tests.support.statuses import disk_status, with_verdict

SOUND = SmartReading(time.time(), passed=True, error_recovery_limit=7.0, apm_level=254)


class ExaminedMachine:
    """A mirror of sda and sdb with nothing wrong, under a daemon in control."""

    def __init__(self, root):
        self.root = root
        self.config = "control: true"
        self.disks = [Disk(f"id-{name}", name) for name in ("sda", "sdb")]
        self.array = Array("uuid", "md0", tuple(Member(disk.name, (disk.id,)) for disk in self.disks), 1000)
        self.daemon = {disk.id: disk_status(disk.name, smart=SOUND) for disk in self.disks}
        self.write("proc/self/status", "CapEff:\t000001ffffffffff\nSeccomp:\t0")
        self.write("proc/self/mounts", "/dev/vda1 / ext4 rw,relatime 0 0\n/dev/md0 /srv ext4 rw,noatime 0 0")
        self.write("proc/stat", "btime 1000")
        self.start("kthreadd", pid=2)
        for name in ("sda", "sdb"):
            self.write(f"sys/class/block/{name}/device/timeout", "30")
            self.write(f"sys/class/block/md0/slaves/{name}", "")

    def write(self, relative, text):
        (self.root / relative).parent.mkdir(parents=True, exist_ok=True)
        (self.root / relative).write_text(text + "\n")

    def start(self, program, *arguments, pid=50):
        self.write(f"proc/{pid}/comm", program)
        self.write(f"proc/{pid}/stat", f"{pid} ({program}) S" + " 1" * 50)
        (self.root / f"proc/{pid}/cmdline").write_text("\0".join((program, *arguments, "")))

    def sda(self, **changes):
        self.disks[0] = replace(self.disks[0], **changes)

    def daemon_says(self, **changes):
        self.daemon["id-sda"] = with_verdict(replace(self.daemon["id-sda"], **changes))

    def results(self):
        topology = Topology((self.array,), tuple(self.disks))
        return list(examine(Machine(parse_config(self.config, "config"), topology, self.daemon)))

    def findings(self):
        return [each for each in self.results() if isinstance(each, Finding)]

    def codes(self):
        return [finding.code for finding in self.findings()]

    def unchecked(self):
        return {each.subject: each.why for each in self.results() if not isinstance(each, Finding)}


@pytest.fixture
def drives(tmp_path, monkeypatch):
    drives = Drives(tmp_path / "drives", monkeypatch)
    drives.add("sda")
    drives.add("sdb")
    drives.set_power("sdb", "standby")
    return drives


@pytest.fixture
def server(away_from_this_machine, monkeypatch, drives):
    monkeypatch.setattr(psutil, "PROCFS_PATH", psutil.PROCFS_PATH)
    return ExaminedMachine(away_from_this_machine)


def test_a_sound_server_has_no_findings_and_with_a_daemon_no_disk_is_asked(server, drives):
    assert server.results() == []
    assert drives.calls() == []


def test_without_a_daemon_only_spinning_disks_are_read(server, drives):
    server.daemon = None
    drives.add("sda", erc=0, apm=127)
    assert server.codes() == ["recovery_outlasts_timeout", "apm_spins_down"]
    assert drives.power("sdb") == "standby"


@pytest.mark.parametrize(("transport", "config"), [("usb", ""), ("sata", "probe: none")])
def test_without_a_daemon_a_dock_is_sent_nothing(server, drives, transport, config):
    server.daemon, server.config = None, config
    server.sda(transport=transport)
    assert "might wake it" in server.unchecked()["sda"]
    assert drives.calls("sda") == []


def test_a_disk_of_unknown_state_is_not_read(server, drives):
    server.daemon = None
    drives.add("sda", "no_power_check")
    drives.set_power("sda", "standby")
    assert server.codes() == ["power_unreliable"]
    assert drives.power("sda") == "standby"


def test_without_privileges_it_says_what_it_could_not_check(server, drives):
    server.daemon = None
    server.write("proc/self/status", "CapEff:\t0000000000000000")
    server.write("proc/2/comm", "bash")
    assert server.codes() == ["no_privileges"]
    assert set(server.unchecked()) == {"sda", "sdb", "processes"}
    assert drives.calls() == []


def test_what_stands_in_the_packages_way(server):
    unit, command = "usr/local/lib/systemd/system/diskguard.service", server.root / "usr/local/bin/diskguard"
    server.write(unit, "")
    server.write("usr/local/bin/diskguard", "")
    assert server.codes() == []
    server.write("usr/lib/diskguard/pyvenv.cfg", "")
    server.write("usr/bin/diskguard", "")
    assert [each.commands for each in server.findings()] == [("dpkg-reconfigure diskguard",)]
    (server.root / unit).unlink()
    assert [each.commands for each in server.findings()] == [(f"rm {command}",)]
    command.unlink()
    command.symlink_to(server.root / "usr/bin/diskguard")
    assert server.codes() == []
    server.write("etc/diskguard.yaml.dpkg-kept", "control: true")
    assert server.codes() == ["install_unfinished"]


def test_only_tools_that_are_needed_are_missed(server, monkeypatch):
    monkeypatch.setenv("PATH", str(server.root))
    monkeypatch.setattr("diskguard.programs.SBIN", ())
    assert [finding.subject for finding in server.findings()] == ["smartctl", "hdparm"]
    server.disks = [replace(disk, transport="sas") for disk in server.disks]
    server.config = "sas_spin_down: true"
    assert [finding.commands for finding in server.findings()] == [
        ("apt install smartmontools",),
        ("apt install sg3-utils",),
    ]


@pytest.mark.parametrize(
    ("smart", "timeout", "fix"),
    [
        ({"error_recovery_limit": 0.0}, 30, "smartctl -l scterc,70,70 /dev/sda"),
        ({"error_recovery_limit": 40.0}, 30, "smartctl -l scterc,70,70 /dev/sda"),
        ({"error_recovery_limit": None}, 30, "echo 180 > /sys/block/sda/device/timeout"),
        ({"error_recovery_limit": None}, 180, None),
        ({"apm_level": 127}, 30, "hdparm -B 254 /dev/sda"),
        ({"apm_level": 128}, 30, None),
        ({"defects": {197: 2}}, 30, "diskguard replace sda"),
        ({"power_on_hours": 10_000, "load_cycles": 200_000}, 30, "hdparm -B 254 /dev/sda"),
        ({"power_on_hours": 10_000, "load_cycles": 20_000}, 30, None),
    ],
)
def test_firmware_settings(server, smart, timeout, fix):
    server.daemon_says(smart=replace(SOUND, **smart))
    server.write("sys/class/block/sda/device/timeout", str(timeout))
    assert [finding.commands[0] for finding in server.findings()] == ([fix] if fix else [])


def test_an_old_reading_shows_its_age(server):
    server.daemon_says(smart=replace(SOUND, time=time.time() - 20 * 86400, apm_level=1))
    assert "read 20d ago" in server.findings()[0].problem


@pytest.mark.parametrize(
    ("status", "code"),
    [
        ({"wake_errors": True}, "wake_errors"),
        ({"reason": "backing_off"}, "power_unreliable"),
        ({"smart": None, "smart_error": "smart_unsupported"}, "smart_unreadable"),
    ],
)
def test_what_the_daemon_has_seen(server, status, code):
    server.daemon_says(**status)
    assert server.codes() == [code]


@pytest.mark.parametrize("disk", [{"transport": "sas"}, {"transport": "other"}, {"identified": False}])
def test_a_disk_that_cannot_be_stopped_is_reported_until_that_is_accepted(server, disk):
    server.sda(**disk)
    assert server.codes() == ["cannot_control"]
    server.config = "disks: {id-sda: {spin_down: false}}"
    assert server.codes() == []


@pytest.mark.parametrize(
    ("array", "code"),
    [
        ({"degraded": 1}, "array_degraded"),
        ({"sync_action": "recover"}, "array_unmanaged"),
        ({"level": "raid5"}, "no_mirror"),
    ],
)
def test_array_health(server, array, code):
    server.array = replace(server.array, **array)
    assert server.codes() == [code]


def test_a_frozen_array_is_a_warning_of_the_judge_and_has_a_fix_of_its_own(server):
    server.array = replace(server.array, sync_action="frozen")
    assert server.codes() == ["array_unmanaged", "array_frozen"]


@pytest.mark.parametrize(
    ("action", "codes"),
    [
        ("idle", ["sync_max_set", "sync_min_set"]),
        ("check", ["sync_max_set"]),
        ("reshape", ["array_unmanaged"]),
    ],
)
def test_limits_that_are_in_use_are_not_called_leftovers(server, action, codes):
    server.array = replace(server.array, sync_action=action)
    server.write("sys/class/block/md0/md/sync_min", "8")
    server.write("sys/class/block/md0/md/sync_max", "800")
    assert server.codes() == codes


@pytest.mark.parametrize(
    ("conf", "lines"),
    [
        ("DEVICESCAN -d removable -n standby -m root", []),
        ("# -n standby\nDEVICESCAN -a  # -n standby", [2]),
        ("DEVICESCAN -a \\\n  -n standby,q", []),
        ("DEVICESCAN -n standby,10,q", [1]),
        ("DEVICESCAN -n sleep", [1]),
        ("DEFAULT -n idle\n/dev/sda -a\nDEFAULT -a\n/dev/sdb", [4]),
        ("/dev/nvme0 -a\n/dev/sda -d ignore\n/dev/sdb -n standby\nDEVICESCAN -a", []),
        ("DEVICESCAN -n standby\n/dev/sda -a", []),
    ],
)
def test_smartd(server, conf, lines):
    server.write("etc/smartd.conf", conf)
    assert server.codes() == []
    server.start("smartd", "-n")
    assert [int(finding.problem.split()[1]) for finding in server.findings()] == lines


def test_hd_idle_matters_only_for_the_mirrors_disks(server):
    server.start("hd-idle", "-i", "0", "-a", "sdc", "-i", "60")
    assert server.codes() == []
    server.start("hd-idle", "-a", "sda", "-i", "0")
    assert "timer for sdb." in server.findings()[0].problem


def test_udisks_and_standby_timers(server):
    server.start("udisksd")
    server.write("etc/hdparm.conf", "#spindown_time = 24\n/dev/sda {\n  spindown_time = 0\n}")
    server.write("etc/udisks2/drive.conf", "[ATA]\nStandbyTimeout=120")
    assert server.codes() == ["udisks_polls", "firmware_timer"]


def test_other_scrubbers_are_to_be_stopped_only_once_diskguard_scrubs(server):
    server.start("cron")
    server.write("etc/cron.d/mdadm", "57 0 * * 0 root /usr/share/mdadm/checkarray --cron --all")
    server.write("etc/default/mdadm", "AUTOCHECK=true")
    server.write("etc/systemd/system/mdmonitor.service.wants/mdcheck_start.timer", "")
    assert [(each.subject, each.fix) for each in server.findings()] == [
        ("mdcheck", "Stop it:"),
        ("checkarray", "Stop it:"),
    ]
    server.config = "control: false"
    assert all(each.fix.startswith("Once you set control: true") for each in server.findings())
    server.config = "scrub: {enabled: false}"
    assert server.codes() == []

    server.config = "control: true"
    server.write("etc/default/mdadm", "AUTOCHECK=false")
    (server.root / "etc/systemd/system/mdcheck_start.timer").symlink_to("/dev/null")
    assert server.codes() == []


def test_what_lives_on_the_mirror(server):
    server.start("ext4lazyinit")
    server.write(
        "proc/swaps",
        "Filename Type Size Used Priority\n/dev/md0 partition 9 0 -2\n/dev/zram0 partition 9 0 5",
    )
    server.write("proc/self/mountinfo", "20 1 9:0 / /var rw - ext4 /dev/md0 rw")
    server.write(
        "proc/self/mounts", "/dev/md0 /my\\040$files ext4 rw,relatime 0 0\n/dev/md0 /old ext4 ro 0 0"
    )
    assert server.codes() == ["swap_on_mirror", "logs_on_mirror", "atime_on_mirror", "ext4_lazy_init"]
    assert server.findings()[2].commands == ("mount -o remount,noatime '/my $files'",)
    server.config = "spin_down: false"
    assert server.codes() == []


@pytest.mark.parametrize(
    ("file", "text"),
    [
        (
            "udev/rules.d/69-disks.rules",
            'ACTION=="add", KERNEL=="sd[a-z]", RUN+="/usr/sbin/hdparm -S 60 /dev/%k"',
        ),
        ("smartmontools/hdparm.d/sda", "smartctl --set=standby,120 /dev/sda"),
        ("smartd.conf", "DEVICESCAN -a -n standby,q -e standby,241"),
        ("rc.local", "hdparm -B 254 -S120 /dev/sda"),
        ("cron.d/disks", "@reboot root smartctl -s standby,12 /dev/sdb"),
    ],
)
def test_whatever_sets_a_standby_timer(server, file, text):
    server.write(f"etc/{file}", text)
    assert server.codes() == ["firmware_timer"]
    server.write(f"etc/{file}", re.sub(r"(-S ?|standby,)[0-9]+", r"\g<1>0", text))
    assert server.codes() == []


def test_a_smartd_that_scans_only_nvme_wakes_nothing(server):
    server.start("smartd", "-n")
    server.write("etc/smartd.conf", "DEVICESCAN -d nvme -a")
    assert server.codes() == []


@pytest.mark.parametrize(
    "job",
    ["/usr/share/mdadm/checkarray --cron --all --idle --quiet", "echo check > /sys/block/md0/md/sync_action"],
)
def test_a_check_from_cron_under_any_name(server, job):
    server.start("cron")
    server.write("etc/cron.d/weekly-raid", f"0 0 * * 0 root {job}")
    server.write("etc/cron.d/old.dpkg-old", f"0 0 * * 0 root {job}")
    assert server.codes() == ["other_scrubber"]


def test_every_hd_idle_counts(server):
    server.start("hd-idle", "-i", "0", "-a", "sda", "-i", "60", pid=50)
    server.start("hd-idle", "-i", "0", "-a", "sdc", "-i", "60", pid=60)
    assert server.codes() == ["hd_idle_running"]


def test_updatedb_and_docker_are_named_as_wakers(server):
    server.write("etc/systemd/system/timers.target.wants/plocate-updatedb.timer", "")
    server.write("etc/docker/daemon.json", '{\n  "data-root": "/srv/docker"\n}')
    server.write("proc/self/mountinfo", "20 1 9:0 / /srv rw - ext4 /dev/md0 rw")
    assert server.codes() == ["updatedb_wakes", "docker_wakes"]
    server.write("etc/updatedb.conf", 'PRUNEPATHS = "/tmp /srv"')
    server.write("etc/docker/daemon.json", '{"data-root": "/ssd/docker"}')
    assert server.codes() == []


def test_advice_depends_on_the_scope(server):
    server.disks.append(Disk("id-sdc", "sdc"))
    server.start("hd-idle", "-i", "0", "-a", "sdc", "-i", "60")
    assert server.codes() == []
    server.config = "{control: true, scope: all}"
    assert server.codes() == ["hd_idle_running"]


def test_a_stuck_self_test(server):
    server.daemon_says(self_test=SelfTestStatus(stuck=True))
    assert server.codes() == ["self_test_stuck"]
