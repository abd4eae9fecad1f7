"""A filesystem that the kernel has found at fault is named by its mount point."""

import pytest

from tests.support.fake_md import put
from tests.support.kernel import warnings

AWAKE = {"spin_down": False, "has_smart": False}
XFS_DOWN = "XFS (sdc): Log I/O Error (0x2) detected at xlog_ioend_work+0x6e/0x70.  Shutting down filesystem."


@pytest.fixture(autouse=True)
def lone_disk(machine):
    machine.disk("sdc")


@pytest.mark.parametrize(
    ("kind", "line", "state"),
    [
        ("ext4", "EXT4-fs error (device sdc): ext4_lookup:1850: inode #2: comm ls: bad entry", "errors"),
        ("ext4", "EXT4-fs (sdc): Remounting filesystem read-only", "read_only"),
        ("ext4", "EXT4-fs (sdc): shut down requested (1)", "shut_down"),
        ("xfs", "XFS (sdc): Metadata CRC error detected at xfs_agi_read_verify+0xd0/0x100", "errors"),
        ("xfs", XFS_DOWN, "shut_down"),
        ("btrfs", "BTRFS critical (device sdc): corrupt leaf: root=5 block=30408704 slot=3", "errors"),
        ("btrfs", "BTRFS info (device sdc: state EA): forced readonly", "read_only"),
        ("btrfs", "BTRFS info (device sdc state EA): forced readonly", "read_only"),
    ],
)
def test_each_fault_is_told_at_the_next_poll_until_it_is_unmounted(stepped, kernel, kind, line, state):
    kernel.mount("sdc", "/srv/my\\040films", kind)
    stepped.start(control=False, **AWAKE)
    kernel.says(line)
    ((key, concern),) = warnings(stepped.poll()).items()
    assert key == ("sdc", f"filesystem_{state}")
    assert "/srv/my films" in concern.text and "/dev/sdc`" in concern.advice
    kernel.unmount("/srv/my\\040films")
    assert warnings(stepped.run(60)) == {}


def test_ext4s_own_count_needs_no_log_and_is_accepted_until_it_rises(stepped, machine, kernel):
    count = machine.sys / "fs/ext4/md0/errors_count"
    kernel.mount("md0", "/srv")
    put(count, 2)
    assert warnings(stepped.start(**AWAKE))["md0", "filesystem_errors"].count == 2
    stepped.ask("ack", "/srv")
    stepped.stop()
    assert warnings(stepped.start(**AWAKE).run(60)) == {}
    put(count, 3)
    assert list(warnings(stepped.run(60))) == [("md0", "filesystem_errors")]
    assert stepped.disk("sda").symptoms == ()


@pytest.mark.parametrize(
    ("own", "shared", "expected"),
    [
        ("ro,relatime", "ro", []),
        ("ro", "rw", []),
        ("rw", "rw,errors=remount-ro", []),
        ("rw,relatime", "ro,errors=remount-ro", [("sdc", "filesystem_read_only")]),
        ("rw", "rw,emergency_ro", [("sdc", "filesystem_read_only")]),
    ],
)
def test_read_only_is_a_fault_only_if_the_operator_did_not_ask(stepped, kernel, own, shared, expected):
    kernel.mount("sdc", "/srv")
    stepped.start(**AWAKE)
    kernel.mount("sdc", "/srv", own=own, shared=shared)
    assert list(warnings(stepped.run(60))) == expected
    stepped.stop()
    assert list(warnings(stepped.start(**AWAKE))) == expected


def test_a_bind_mount_that_the_operators_remount_left_alone_is_no_fault(stepped, kernel):
    kernel.mount("sdc", "/srv", own="ro", shared="ro")
    kernel.mount("sdc", "/export", own="rw", shared="ro")
    assert warnings(stepped.start(**AWAKE)) == {}


def test_a_shutdown_outlasts_the_log_but_not_a_new_mount(stepped, kernel):
    kernel.mount("sdc", "/srv", "xfs")
    kernel.says(XFS_DOWN)
    stepped.start(**AWAKE).stop()
    kernel.lose_log()
    assert list(warnings(stepped.start(**AWAKE))) == [("sdc", "filesystem_shut_down")]
    assert stepped.ask("ack", "/srv")["accepted"]
    assert warnings(stepped) == {}
    kernel.says("XFS (sdc): Unmounting Filesystem", "XFS (sdc): Mounting V5 Filesystem")
    assert stepped.poll().snapshot.filesystem_faults == ()
    kernel.says(XFS_DOWN)
    assert stepped.poll().snapshot.filesystem_faults


def test_an_image_or_an_unplugged_disk_is_no_filesystem_of_ours(stepped, machine, kernel):
    machine.disk("loop1")
    kernel.mount("loop1", "/image")
    kernel.mount("sdc", "/usb", "xfs")
    machine.remove("sdc")
    kernel.says(XFS_DOWN, "EXT4-fs error (device loop1): ext4_lookup:1850: bad entry")
    assert warnings(stepped.start(**AWAKE)) == {}
