"""md's check on every level, on a real kernel."""

import json
import struct
import time

import pytest

from diskguard.linux.volumes.md_layout import Layout
from tests.vm.harness.disks import Array
from tests.vm.harness.image import DEBIAN
from tests.vm.scenes import SCRUB_ONLY, assert_no_errors, md_settings

MB = 10**6
SETTINGS = {**SCRUB_ONLY, "has_smart": False}
PYTHON = "$(sed -n '1s/^#!//p' $(command -v diskguard))"
# Starts and ends checks as the daemon does, but as fast as they go.
MANY_SLICES = """
import pathlib, random, sys, time
from diskguard.linux.changes.check import OwnCheck
from diskguard.linux.changes.journal import Journal
from diskguard.linux.topology import discover

array, journal, rng, start = discover().arrays[0], Journal(pathlib.Path("/run/state")), random.Random(1), 0
for _ in range(int(sys.argv[1])):
    own = OwnCheck(array, start, journal)
    own.begin()
    time.sleep(rng.uniform(0, 0.5))
    began = time.monotonic()
    report = own.stop()
    print(report.state, report.position - start, report.mismatches, time.monotonic() - began)
    start = report.position % array.sectors
"""


def events(guest, kind):
    return list(
        map(json.loads, guest.run(f"grep -w {kind} /run/diskguard/events.jsonl || true").splitlines())
    )


def coverage(guest):
    return guest.service.metrics().value("diskguard_scrub_coverage_ratio")


def doctor(guest):
    return {(finding["code"], finding["subject"]) for finding in guest.service.json("doctor")["findings"]}


def keep_writing(guest, md, limits):
    guest.run(
        f"systemd-run -q -u writer fio --name=w --filename={md} --rw=randwrite --bs=4k --direct=1"
        f" --ioengine=libaio --time_based --runtime=1h {limits}"
    )
    guest.wait_until(f"test $(awk '{{print $5}}' /sys/block/{md.name}/stat) -gt 0")


def parity(level):
    unfixed = DEBIAN.kernel == "6.1"
    why = "diskguard checks no parity array on Linux 6.1; run `make test-vm-13`"
    return pytest.param(level, marks=[pytest.mark.slow, pytest.mark.skipif(unfixed, reason=why)])


@pytest.mark.parametrize("level", [10, parity(4), parity(5), parity(6)])
def test_slices_cover_the_array_and_find_errors_at_its_ends_and_between_slices(guest, level):
    disks = guest.disks[:4]
    md = guest.mirror(*disks, level=level, size="96M")
    last = int(md.get("component_size")) * 2 - 1
    md.corrupt(disks[0], 9000)
    md.corrupt(disks[3], last)
    found = md_settings(guest)
    for disk in disks:
        disk.throttle(4 * MB)
    guest.service.start(**SETTINGS, scope="all")
    guest.run("diskguard scrub now")
    guest.wait_until("grep -Eq 'check = +[1-9][0-9]\\.' /proc/mdstat", every=0.2)
    guest.run(f"dd if={md} of=/dev/null bs=4k skip=9999 count=300 iflag=direct")
    first = guest.wait_until(lambda: events(guest, "check_ended"))[0]
    assert first["how"] == "stopped" and first["mismatches"] and 0 < coverage(guest) < 1
    for disk in disks:
        disk.throttle(0)
    guest.wait_until(lambda: coverage(guest) == 1, timeout=180)
    pieces = events(guest, "check_ended")
    final = next(piece for piece in pieces if piece["how"] == "finished")
    assert final["mismatches"] and final["end_sector"] == (last + 1) * (2 if level == 10 else 1)
    assert_no_errors(guest)
    guest.service.stop()
    assert md_settings(guest) == found


@pytest.mark.slow
@pytest.mark.parametrize("level", [parity(5), parity(6), 10])
def test_ending_checks_under_write_load_hangs_nothing(guest, level):
    md = guest.mirror(*guest.disks[:4], level=level, size="256M")
    # With pauses, so that the array keeps turning clean and dirty: the deadlock needs a superblock update.
    keep_writing(guest, md, "--iodepth=32 --thinktime=250ms --thinktime_blocks=200")
    slices = [line.split() for line in guest.run(f"{PYTHON} - 60", 600, MANY_SLICES).splitlines()]
    print("slowest stop:", max(float(seconds) for *_, seconds in slices))
    assert {state for state, *_ in slices} <= {"stopped", "finished"}
    assert sum(int(sectors) > 0 for _, sectors, *_ in slices) > 30
    assert {mismatches for _, _, mismatches, _ in slices} == {"0"}
    guest.run(f"systemctl stop writer; dd if=/dev/zero of={md} count=8 oflag=direct", timeout=30)
    assert (md.get("sync_action"), md.get("sync_min")) == ("idle", "0")


def test_parity_is_checked_only_on_a_kernel_that_can_end_a_check(guest):
    md = guest.mirror(*guest.disks[:3], level=5, size="16M")
    guest.service.start(**SETTINGS, scope="all")
    guest.run("diskguard scrub now || test $? = 1")
    if guest.kernel == "6.1":
        assert ("check_unsafe", "md0") in doctor(guest)
        time.sleep(15)
        assert (md.get("last_sync_action"), events(guest, "start_check")) == ("none", [])
    else:
        guest.wait_until(lambda: coverage(guest) == 1)
        assert ("check_unsafe", "md0") not in doctor(guest)


def test_bad_blocks_are_not_counted_as_checked(guest):
    disks = guest.disks[:2]
    md = guest.mirror(*disks, size="16M")
    member = f"dev-{disks[1].name}"
    md.set(f"{member}/bad_blocks", f"{int(md.get(f'{member}/offset')) + 8192} 512")
    md.corrupt(disks[1], 8192, 512)
    guest.service.start(**SETTINGS)
    guest.run("diskguard scrub now")
    piece = guest.wait_until(lambda: events(guest, "check_ended"))[0]
    assert (piece["how"], piece["mismatches"]) == ("finished", 0)
    assert coverage(guest) == pytest.approx(1 - 512 / 32768, abs=1e-4)
    assert ("bad_blocks", md.name) in doctor(guest)


@pytest.mark.slow
def test_with_a_long_name_someone_elses_check_is_left_alone(guest):
    first, second = guest.disks[:2]
    guest.run(
        "echo CREATE names=yes >>/etc/mdadm/mdadm.conf\n"
        f"mdadm --create /dev/md/archive_of_2026 -Rq --assume-clean -e 1.2 -l1 -n2 -z 128M {first} {second}"
    )
    md = Array(guest, "md_archive_of_2026")
    first.throttle(MB)
    guest.service.start(**SETTINGS)
    guest.run("diskguard scrub now")
    guest.wait_until("grep -q 'check =' /proc/mdstat")
    guest.run("kill -STOP $(systemctl show --value -p MainPID diskguard)")
    guest.run(
        f"cd /sys/block/{md.name}/md; echo idle >sync_action; until echo check >sync_action; do :; done"
    )
    guest.run("kill -CONT $(systemctl show --value -p MainPID diskguard)")
    assert guest.wait_until(lambda: events(guest, "check_ended"))[0]["how"] == "lost"
    guest.service.stop()
    assert md.get("sync_action") == "check"


@pytest.mark.slow
def test_raid10_chunks_lie_where_diskguard_takes_them_to(guest):
    for name, count in (("n2", 3), ("n3", 4), ("f2", 5), ("f3", 4), ("o2", 3), ("o3", 5)):
        disks = guest.disks[:count]
        guest.run(
            f"mdadm --create /dev/md0 -Rq --assume-clean -l10 -p {name} -c 64 -n{count} -z 1600K"
            f" {' '.join(map(str, disks))}"
        )
        md, size = Array(guest, "md0"), int(guest.run("cat /sys/block/md0/size"))
        numbered = b"".join(struct.pack("<Q504x", sector) for sector in range(size))
        guest.run(f"dd of={md} bs=1M iflag=fullblock conv=fsync", stdin=numbered)
        layout = Layout("raid10", count, 2 * int(md.get("component_size")), 128, int(md.get("layout")), 8)
        met = []
        for slot, disk in enumerate(disks):
            copy = md.copy_on(disk)
            for sector in range(5, layout.member_sectors, 128):
                for start, _ in layout.spans_in_check(slot, sector, sector + 1):
                    assert struct.unpack_from("<Q", copy, sector * 512) == (start,), (name, slot, sector)
                    met.append(start)
        assert (layout.check_sectors, len(met)) == (size, size // 128 * layout.copies)
        guest.run(f"udevadm settle; mdadm --stop {md}")
