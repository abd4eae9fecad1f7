"""diskguard beside hd-idle, smartd and node_exporter, in one guest with 24 disks.

Memory is as on real hardware. CPU time is inflated by the emulation, and only compares the four.
"""

import time

from tests.vm.harness.guest import Guest
from tests.vm.harness.launch import running_guest

DISKS = 24
SECONDS = 60
SETTLE_SECONDS = 20
SCRAPES = 10
# Started by hand, since Debian's unit for smartd refuses to run in a virtual machine.
PEERS = {
    "peer-hd-idle": "-p Type=forking -p GuessMainPID=no hd-idle -i 600",  # it forks twice
    "peer-smartd": "smartd -n -q never",  # or it exits where it finds no disk that it can watch
    "peer-node-exporter": "prometheus-node-exporter --web.listen-address=127.0.0.1:9100",
}
UNITS = ("diskguard", *PEERS)
PORTS = {"diskguard": 9863, "peer-node-exporter": 9100}

_MIRRORS = f"""
modprobe scsi_debug add_host={DISKS} per_host_store=1 dev_size_mb=8 delay=0; udevadm settle
set -- $(ls /sys/bus/pseudo/drivers/scsi_debug/adapter*/host*/target*/*/block | grep ^sd)
for n in $(seq {DISKS // 2}); do
  mdadm --create /dev/md$n --run --quiet --assume-clean --metadata=1.2 -l1 -n2 /dev/$1 /dev/$2; shift 2
done
udevadm settle
"""


def cpu_milliseconds(guest: Guest, unit: str) -> float:
    used = guest.run(f"systemctl show --value -p CPUUsageNSec {unit}")
    if not used.isdigit():
        raise SystemExit(f"{unit} is not running:\n{guest.run(f'journalctl -n 30 -u {unit}')}")
    return int(used) / 1e6


def resident_mib(guest: Guest, unit: str) -> float:
    oldest = min(map(int, guest.run(f"cat /sys/fs/cgroup/system.slice/{unit}.service/cgroup.procs").split()))
    line = guest.run(f"grep VmRSS /proc/{oldest}/status")
    return int(line.split()[1]) / 1024


def smart_was_tried(guest: Guest) -> int:
    disks = [disk for disk in guest.service.status()["disks"] if not disk["virtual"]]
    return sum(bool(disk["smart"] or disk["smart_error"] or not disk["has_smart"]) for disk in disks)


def main() -> None:
    with running_guest(cpus=1) as guest:
        guest.keep_only()
        guest.run(_MIRRORS, timeout=600)
        for unit, command in PEERS.items():
            guest.run(f"systemd-run -q -u {unit} {command}")
        guest.service.start(control=True)
        guest.wait_until(lambda: smart_was_tried(guest) == DISKS, timeout=300, every=10)

        guest.run("diskguard scrub now")  # or the first pass would fall into the measurement
        coverage = "diskguard_scrub_coverage_ratio"
        guest.wait_until(lambda: min(guest.service.metrics().values(coverage)) == 1, every=3)
        time.sleep(SETTLE_SECONDS)
        before = {unit: cpu_milliseconds(guest, unit) for unit in UNITS}
        time.sleep(SECONDS)
        idle = {unit: (cpu_milliseconds(guest, unit) - before[unit]) / SECONDS for unit in UNITS}
        scrape = {}
        for unit, port in PORTS.items():
            cpu, began = cpu_milliseconds(guest, unit), time.monotonic()
            fetch = f"curl -sSf -o /dev/null http://127.0.0.1:{port}/metrics"
            guest.run(f"for n in $(seq {SCRAPES}); do {fetch}; sleep 1.2; done", timeout=600)
            scrape[unit] = (
                cpu_milliseconds(guest, unit) - cpu - idle[unit] * (time.monotonic() - began)
            ) / SCRAPES

        print(f"Linux {guest.kernel}, {DISKS} disks in {DISKS // 2} mirrors, default settings, emulated CPU")
        print(f"{'':26}{'MiB':>6}{'ms of CPU a minute':>20}{'ms a scrape':>13}")
        for unit in UNITS:
            per_scrape = f"{scrape[unit]:.0f}" if unit in scrape else "-"
            name = unit.removeprefix("peer-")
            print(f"{name:26}{resident_mib(guest, unit):>6.1f}{idle[unit] * 60:>20.1f}{per_scrape:>13}")


if __name__ == "__main__":
    main()
