"""Settings and steps that the daemon's guest tests share."""

import time

from tests.vm.harness.smart import POWER_ON_HOURS

DISTURBING = ("read", "write", "flush", "smart", "identify", "verify", "wake")
# Break-even is 3 s.
QUICK = {
    "control": True,
    "poll_interval": "1s",
    "policy": "capst",
    "cycle_energy": "14J",
    "min_idle": "2s",
    "window": "2s",
    "history": 2,
    "scrub": {"enabled": False},
}
SCRUB_ONLY = {"control": True, "poll_interval": "1s", "spin_down": False}


def only_drives(guest, count, **model):
    """Sleeping drives, in place of QEMU's own disks."""
    guest.keep_only()
    return guest.add_drives(count, **{"spin_up": 1, **model})


def disturbances(disk, mark):
    return {kind: count for kind, count in disk.counts(mark).items() if kind in DISTURBING}


def wait_asleep(guest, *disks, timeout=180):
    guest.wait_until(lambda: all(disk.asleep for disk in disks), timeout)


def wait_known_asleep(guest, *drives, timeout=180):
    """Until they sleep, and have confirmed it to the daemon."""
    names = {drive.name for drive in drives}

    def known():
        samples = guest.service.metrics().samples
        states = [s.labels for s in samples if s.name == "diskguard_disk_power_state" and s.value]
        return names <= {labels["device"] for labels in states if labels["state"] == "standby"}

    guest.wait_until(lambda: all(drive.asleep for drive in drives) and known(), timeout, every=1)


def wait_smart_read(guest, count, timeout=120):
    metrics = guest.service.metrics
    guest.wait_until(lambda: len(metrics().values("diskguard_smart_passed")) >= count, timeout, every=2)


def status_of(status, *disks):
    """These disks' entries in `status --json`."""
    by_name = {entry["device"]: entry for entry in status["disks"]}
    return [by_name[disk.name] for disk in disks]


def let_days_pass(guest, days):
    """By the calendar and by the drives' own hours."""
    for drive in guest.drives:
        drive.smart[POWER_ON_HOURS] += 24 * days
    guest.run(f"date -s '{days} days'")


def assert_left_in_peace(guest, disks, seconds, meanwhile=lambda: None):
    mark, deadline = guest.mark(), time.monotonic() + seconds
    while time.monotonic() < deadline:
        guest.service.metrics()
        meanwhile()
        time.sleep(1)
    assert [disturbances(disk, mark) for disk in disks] == [{}] * len(disks)


def read_lightly(guest, device, count=8):
    guest.run(
        f"for n in $(seq {count}); do "
        f"dd if={device} of=/dev/null skip=$((n * 999)) count=1 iflag=direct; done"
    )


def keep_reading(guest, device):
    read = f"dd if={device} of=/dev/null count=1 iflag=direct"
    guest.run(f"systemd-run -q -u reader sh -c 'while {read}; do sleep .2; done'")


def write_once(guest, device):
    guest.run(f"dd if=/dev/urandom of={device} bs=4k seek=100 count=1 oflag=direct")


def md_settings(guest):
    """All that diskguard could change in any array."""
    files = "sync_min sync_max sync_speed_min sync_speed_max sync_action"
    return guest.run(f"cd /sys/block; for md in md*/md; do (cd $md; grep . {files} dev-*/state); done")


def flagged(md, *members):
    return [member for member in members if "write_mostly" in md.member_state(member)]


def wait_rebuilt(guest, md):
    guest.wait_until(f"cd /sys/block/{md.name}/md; grep -qx 0 degraded && ! grep -q recover sync_action")


def assert_no_errors(guest):
    errors = [s for s in guest.service.metrics().samples if s.name == "diskguard_errors_total" and s.value]
    assert not errors, errors
    assert "Traceback" not in guest.service.journal()
