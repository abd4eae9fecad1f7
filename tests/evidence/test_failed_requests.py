"""Failed requests in the kernel log count against their disk, once, and nothing else does."""

import json
import random

import pytest

from diskguard.facts.evidence import Failure
from diskguard.linux.evidence.disk_lines import Changed, DiskLines, Failed
from diskguard.linux.evidence.filesystems import FilesystemWatch
from tests.support.daemon import until
from tests.support.fake_md import put
from tests.support.kernel import ata_episode, failed, sensed, warnings
from tests.support.tools import diskguard

AWAKE = {"spin_down": False}
ATTACHED = "sd 6:0:0:0: [{}] 7814037168 512-byte logical blocks: (4.00 TB/3.64 TiB)"
ABORTED = "sd 0:0:1:0: attempting task abort!scmd(0x00000000a1b2c3d4), outstanding for 30264 ms"


def counts(stepped):
    return {key: concern.count for key, concern in warnings(stepped).items()}


def failures(lines):
    return [each for each in map(DiskLines().read, lines) if isinstance(each, Failed)]


FAULTS = {
    "medium": ([failed("sda", 8)], ("sda", Failure.MEDIUM, 8)),
    "before 5.16": ([f"blk_update_request: {failed('sda', 8)}"], ("sda", Failure.MEDIUM, 8)),
    "medium behind libata": (
        [
            *ata_episode(1, "60", "media error"),
            *sensed("sda", "Medium Error", "Unrecovered read error - auto reallocate failed"),
            failed("sda", 8, "I/O"),
        ],
        ("sda", Failure.MEDIUM, 8),
    ),
    "a write": ([failed("sda", 8, "I/O", "0x1:(WRITE)")], ("sda", Failure.OTHER, 8)),
    "an NVMe path": ([failed("nvme0c1n1", 8)], ("nvme0n1", Failure.MEDIUM, 8)),
    "ATA timeout": (ata_episode(3, "60", "timeout", queued=31), ("ata3.00", Failure.TIMEOUT, None)),
    "ATA bus": (ata_episode(3, "61", "ATA bus error", queued=31), ("ata3.00", Failure.LINK, None)),
    "idle link": (ata_episode(3, "", "", queued=0), ("ata3.00", Failure.LINK, None)),
    "SAS abort": (
        [ABORTED, "sd 0:0:1:0: [sdb] tag#9 CDB: Read(16) 88 00 00"],
        ("sdb", Failure.TIMEOUT, None),
    ),
    "NVMe timeout": (["nvme nvme1: I/O 12 (Read) QID 3 timeout, aborting"], ("nvme1", Failure.TIMEOUT, None)),
    "RAID-5": (
        ["md/raid:md1: read error not correctable (sector 4096 on sdc1)."],
        ("sdc1", Failure.LOST, 4096),
    ),
}
HARMLESS = {
    "refused discard": [failed("sda", 8, "critical target", "0x3:(DISCARD)")],
    "refused zeroing": [failed("sda", 8, "I/O", "0x9:(WRITE_ZEROES)")],
    "unsupported": [failed("sda", 8, "operation not supported", "0x1:(WRITE)")],
    "refused flush": [
        *sensed("sda", "Illegal Request", "Invalid command operation code"),
        failed("sda", 0, "critical target", "0x1:(WRITE)"),
    ],
    "empty card reader": [*sensed("sda", "Not Ready", "Medium not present"), failed("sda", 0, "I/O")],
    "SMART times out": ata_episode(1, "b0", "timeout"),
    "a power check is refused": ata_episode(1, "e5", "HSM violation"),
    "a probe behind SAS": [ABORTED, "sd 0:0:1:0: [sdb] tag#9 CDB: ATA command pass through(16) 85 06"],
    "an NVMe log page": ["nvme nvme0: I/O 4 QID 0 timeout, aborting"],
    "boot or resume": ["ata1: hard resetting link", "ata1: SATA link up 6.0 Gbps (SStatus 133 SControl 300)"],
}


@pytest.mark.parametrize("case", FAULTS)
def test_each_failure_is_read_once_and_by_kind(case):
    lines, expected = FAULTS[case]
    assert failures(lines) == [expected]


@pytest.mark.parametrize("case", HARMLESS)
def test_refusals_and_probes_are_no_errors(case):
    assert failures(HARMLESS[case]) == []
    assert failures([*HARMLESS[case], failed("sda", 8, "I/O")]) == [("sda", Failure.OTHER, 8)]


def test_damaged_lines_never_break_the_readers(kernel):
    rng, disks, filesystems = random.Random(0), DiskLines(), FilesystemWatch("")
    lines = [line for lines, _ in FAULTS.values() for line in lines]
    lines += ["EXT4-fs error (device sda1): x", "BTRFS info (device sda: state EA): forced readonly"]
    kinds = set()
    for _ in range(5000):
        line, at = rng.choice(lines), rng.randrange(80)
        line = (
            line[:at]
            + rng.choice(["", "9" * 5000, "\0", "\u0663", ": ", ")"])
            + line[at + rng.randrange(3) :]
        )
        kinds.add(type(disks.read(line)))
        filesystems.read(line)
    assert Failed in kinds and kinds <= {Failed, Changed, type(None)}


@pytest.mark.parametrize("control", [True, False])
def test_medium_errors_count_against_a_member_and_keep_its_partner_spinning(stepped, kernel, control):
    sound = stepped.start(control=control).run(10).disk("sda").yearly_failure_probability
    kernel.says(*(failed("sda", sector) for sector in (800, 800, 808, 808, 1600)))
    disk = stepped.run(200).disk("sda")
    assert counts(stepped) == {("sda", "medium_errors"): 3}
    assert "md0 had another copy" in warnings(stepped)["sda", "medium_errors"].text
    assert (disk.health, disk.unreadable_sectors) == ("failing", (800, 808, 1600))
    assert disk.yearly_failure_probability > 10 * sound
    assert (stepped.disk("sdb").health, stepped.disk("sdb").reason) == ("ok", "disk_failing")
    last_hour = stepped.session.keeper.history.records(disk.id, "hourly")[-1]
    assert (last_hour.medium_errors, last_hour.health) == (3, "failing")

    stepped.ask("ack", "sda")
    stepped.run_until(lambda: stepped.disk("sdb").power == "standby")
    assert (counts(stepped), stepped.disk("sda").health) == ({}, "watch")
    kernel.says(failed("sda", 2400))
    assert counts(stepped.poll())["sda", "medium_errors"] == 4


def test_each_is_counted_once_across_restarts_and_reboots(stepped, kernel):
    timeout = failed("sda", 8, "timeout")
    kernel.says(timeout, timeout)
    assert counts(stepped.start(**AWAKE)) == {("sda", "io_timeouts"): 2}
    assert not stepped.disk("sda").wake_errors
    stepped.stop()
    kernel.says(timeout)
    assert counts(stepped.start(**AWAKE)) == {("sda", "io_timeouts"): 3}
    stepped.kill()
    assert counts(stepped.start(**AWAKE)) == {("sda", "io_timeouts"): 3}
    stepped.stop()
    stepped.reboot()
    kernel.boot()
    kernel.says(timeout)
    assert counts(stepped.start(**AWAKE)) == {("sda", "io_timeouts"): 4}
    stepped.ask("ack", "sda")
    stepped.stop()
    assert (counts(stepped.start(**AWAKE).run(10)), stepped.disk("sda").health) == ({}, "ok")


def test_a_lone_disk_loses_data_even_if_it_has_no_smart(stepped, machine, kernel):
    machine.disk("vda")
    machine.mount("vda", "/srv")
    kernel.says(*[failed("vda", 8)] * 3)
    assert counts(stepped.start(**AWAKE)) == {("vda", "medium_errors"): 1, ("vda", "data_lost"): 1}
    assert "data on /srv was lost" in warnings(stepped)["vda", "data_lost"].text
    assert stepped.disk("vda").health == "failing"
    assert stepped.disk("vda").yearly_failure_probability > 0.2
    stepped.ask("ack", "vda")
    kernel.says(failed("vda", 8))
    assert counts(stepped.run(10)) == {}


def test_the_partition_decides_whether_there_is_another_copy(stepped, machine, kernel):
    for name in ("sdc", "sdd"):
        machine.disk(name, partitions=2)
        for number in (1, 2):
            put(machine.sys / f"class/block/{name}{number}/start", 1000 * number)
            put(machine.sys / f"class/block/{name}{number}/size", 1000)
        machine.mount(f"{name}2", f"/{name}")
    machine.array("md1", "sdc1", "sdd1")
    kernel.says(failed("sdc", 1500), failed("sdd", 2500))
    found = warnings(stepped.start(has_smart=False, **AWAKE))
    assert set(found) == {("sdc", "medium_errors"), ("sdd", "medium_errors"), ("sdd", "data_lost")}
    assert "md1 had another copy" in found["sdc", "medium_errors"].text
    assert "/sdd had no other copy" in found["sdd", "medium_errors"].text


@pytest.mark.parametrize("partner_failed_too", [True, False])
def test_md_says_when_no_copy_can_be_read(stepped, kernel, partner_failed_too):
    stepped.start(**AWAKE)
    kernel.says(*[failed("sdb", 4096)] * partner_failed_too, failed("sda", 4096))
    kernel.says(*["md/raid1:md0: sda: unrecoverable I/O read error for block 2048"] * 2)
    blamed = ["sda", "sdb"] if partner_failed_too else ["sda"]
    assert counts(stepped.poll()) == {(d, code): 1 for d in blamed for code in ("medium_errors", "data_lost")}
    assert not any("had another" in each.text for each in warnings(stepped).values())


@pytest.mark.parametrize("degraded_first", [True, False])
def test_the_last_member_has_no_other_copy(stepped, machine, kernel, degraded_first):
    lines = ["md/raid1:md0: Disk failure on sdb, disabling device.", failed("sda", 4096)]
    kernel.says(*(lines if degraded_first else reversed(lines)))
    machine.set_member("md0", "sdb", "faulty")
    machine.set("md0", degraded=1)
    assert (("sda", "data_lost") in warnings(stepped.start(**AWAKE))) == degraded_first


def test_link_resets_and_timeouts_are_put_down_to_the_disk_on_that_port(stepped, kernel):
    kernel.plug_into_ata_port("sda", 1)
    kernel.plug_into_ata_port("sdb", 12)
    stepped.start(**AWAKE)
    kernel.says(*ata_episode(12, "61", "ATA bus error"), *ata_episode(12, "60", "timeout"))
    kernel.says(*ata_episode(12, "", "", queued=0), *ata_episode(2, "60", "timeout"))
    assert counts(stepped.run(40)) == {("sdb", "link_resets"): 2, ("sdb", "io_timeouts"): 1}
    assert "cable" in warnings(stepped)["sdb", "link_resets"].advice


def test_plugging_a_disk_in_is_no_link_reset(stepped, kernel):
    kernel.plug_into_ata_port("sdb", 2)
    kernel.says(*ata_episode(2, "", "", queued=0), ATTACHED.format("sdb"))
    assert counts(stepped.start(**AWAKE).run(40)) == {}


@pytest.mark.parametrize("unplugged", [True, False])
def test_a_usb_disk_is_blamed_only_if_it_stays(stepped, machine, kernel, unplugged):
    machine.disk("sdc", usb=True)
    stepped.start(has_smart=False, **AWAKE)
    kernel.says(failed("sdc", 8, "I/O"))
    assert counts(stepped.poll()) == {}
    if unplugged:
        machine.remove("sdc")
        machine.disk("sdc", usb=True)
        kernel.says(ATTACHED.format("sdc"))
    expected = {} if unplugged else {("sdc", "io_errors"): 1}
    assert counts(stepped.run(20)) == expected
    stepped.stop()
    assert counts(stepped.start(has_smart=False, **AWAKE).run(20)) == expected


def test_neither_a_refused_discard_nor_a_programs_line_is_an_error_after_a_wake_up(stepped, machine, kernel):
    stepped.start().run_until(lambda: stepped.disk("sda").power == "standby")
    kernel.says(*HARMLESS["refused discard"], failed("loop0", 8), failed("sr0", 8))
    kernel.says(failed("sda", 8), priority=12)
    machine.read("md0", "sda")
    assert counts(stepped.run(20)) == {}


def test_mds_own_count_tells_of_what_the_log_does_not(stepped, machine, kernel):
    machine.set("md0", **{"dev-sda/errors": 16, "dev-sdb/errors": 16})
    assert counts(stepped.start(**AWAKE).run(70)) == {}
    machine.set("md0", **{"dev-sda/errors": 24, "dev-sdb/errors": 24})
    kernel.says(failed("sdb", 8))
    assert counts(stepped.run(70)) == {("sda", "corrected_reads"): 8, ("sdb", "medium_errors"): 1}


def test_health_gives_the_daemons_verdict_and_risk(daemon, kernel):
    kernel.says(failed("sda", 8))
    daemon.start(**AWAKE)
    status = until(lambda: (disk := daemon.disk("sda")).smart and disk)
    first, second = json.loads(diskguard("health", "--json", expect=1).stdout)["disks"]
    assert (first["verdict"], first["symptoms"][0]["code"]) == ("failing", "medium_errors")
    assert first["yearly_failure_probability"] == pytest.approx(status.yearly_failure_probability, abs=1e-4)
    assert second["verdict"] != "failing"
