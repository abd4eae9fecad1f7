"""From rot to a clean check, on a real kernel. Sectors are corrupted from outside the guest."""

import pytest

from tests.vm.scenes import flagged, only_drives

pytestmark = pytest.mark.slow

FILE = "/mnt/photos/a b.raw"
QUOTED = f"'{FILE}'"
SETTINGS = {
    "control": True,
    "has_smart": False,
    "trace_wakeups": False,
    "spin_down": False,
    "steer_reads": False,
    "scrub": {"enabled": False},
    "self_tests": {"short": 0, "long": 0},
    "seal": {"paths": ["/mnt/photos"]},
}
STACK = """
    echo -n secret >/run/key
    cryptsetup -q luksFormat --pbkdf pbkdf2 --pbkdf-force-iterations 1000 \
        --luks2-keyslots-size 1M /dev/md0 /run/key
    cryptsetup open --key-file /run/key /dev/md0 vault
    vgcreate -q vg /dev/mapper/vault; lvcreate -q -L 4M -n first vg; lvcreate -q -L 300M -n data vg
    mkfs.xfs -q -K /dev/vg/data; mount /dev/vg/data /mnt
"""
# Prints the array's sector that holds a byte of a file, found without diskguard's help.
LOCATE = """
    extent=$(filefrag -v -b512 "$1" | awk -F '[ .:]+' -v at=$(($2 / 512)) \
        '$2 ~ /^[0-9]+$/ && $3 <= at && at <= $4 {print $5 + at - $3}')
    if [ -e /dev/vg/data ]; then
        extent=$((extent + $(dmsetup table vg-data | cut -d' ' -f5) + $(dmsetup table vault | cut -d' ' -f8)))
    fi
    echo $extent
"""
# `diskguard`, killed after its first write to the file.
KILLED_AT_A_WRITE = """
import os, signal
from diskguard.cli.main import main
real = os.pwrite
def pwrite(descriptor, data, offset):
    written = real(descriptor, data, offset)
    if os.readlink(f"/proc/self/fd/{descriptor}").startswith("/mnt/"):
        os.kill(os.getpid(), signal.SIGKILL)
    return written
os.pwrite = pwrite
main()
"""
# And killed while it reads the second member's copy.
KILLED_WHILE_STEERING = """
import os, signal
from diskguard.cli.main import main
from diskguard.linux.copies import MemberReader
real, seen = MemberReader.read, set()
def read(self, *arguments):
    seen.add(self.name)
    if len(seen) == 2:
        os.kill(os.getpid(), signal.SIGKILL)
    return real(self, *arguments)
MemberReader.read = read
main()
"""


class Scene:
    """A mirror with a file that has every attribute that a write could disturb."""

    def __init__(self, guest, copies=2, stacked=False, operators_flag=False):
        self.guest, self.disks = guest, guest.disks[:copies]
        guest.keep_only(*self.disks)
        self.md = guest.mirror(*self.disks, size="320M" if stacked else "32M")
        if operators_flag:
            self.md.set(f"dev-{self.disks[-1].name}/state", "writemostly")
        if stacked:
            guest.run(STACK, timeout=400)
        else:
            self.md.mount(options="strictatime")
        guest.write("/run/locate", LOCATE)
        guest.service.configure(**SETTINGS)
        guest.run(
            f"mkdir /mnt/photos; head -c 1300000 /dev/urandom | tee /root/backup >{QUOTED}\n"
            f"chown 1000:1000 {QUOTED}; chmod 6750 {QUOTED}; setcap cap_net_raw+p {QUOTED}\n"
            f"setfattr -n user.note -v kept {QUOTED}; setfacl -m u:7:r {QUOTED}\n"
            f"touch -d '2020-02-02 02:02:02.123456789' {QUOTED}; sync"
        )
        self.attributes = self.attributes_now()
        self.sha256 = guest.run("sha256sum /root/backup").split()[0]

    def attributes_now(self):
        return self.guest.run(f"stat -c '%i %s %x %y %u %g %a' {QUOTED}; getfattr -d -m - -e hex {QUOTED}")

    def rot(self, disk, offset, sectors=1):
        sector = int(self.guest.run(f"bash /run/locate {QUOTED} {offset}"))
        self.md.corrupt(disk, sector, sectors)
        return sector

    def scrub(self):
        """Runs a whole check by the daemon, and returns the sectors that are outstanding after it."""

        def metric(name):
            return sum(self.guest.service.metrics().values(f"diskguard_scrub_{name}"))

        wanted = metric("checked_bytes_total") + int(self.md.get("component_size")) * 1024
        self.guest.run("diskguard scrub now")
        self.guest.wait_until(lambda: metric("checked_bytes_total") >= wanted, timeout=400, every=5)
        return metric("outstanding_mismatched_sectors")

    def heal(self, options="--yes"):
        [report] = self.guest.service.json(f"heal {QUOTED} {options}")["files"]
        return report

    def differences(self, options=""):
        [array] = self.guest.service.json(f"scrub inspect {options}")["arrays"]
        return array["differences"]

    def killed(self, script):
        self.guest.write("/run/killed.py", script)
        assert (
            self.guest.attempt(f"/opt/diskguard/bin/python /run/killed.py heal --yes {QUOTED}; true").code
            == 137
        )

    def assert_whole(self):
        """Every member holds the same, which is the file as it was made."""
        assert self.attributes_now() == self.attributes
        read = f"dd if={QUOTED} iflag=noatime status=none | sha256sum; sync"
        assert self.guest.run(read).split()[0] == self.sha256
        self.guest.wait_until(
            lambda: len({self.md.copy_on(disk) for disk in self.disks}) == 1, timeout=60, every=3
        )


@pytest.mark.parametrize("stacked", [False, True], ids=["ext4", "xfs_lvm_luks"])
def test_rot_on_either_member_is_found_told_named_and_healed(guest, stacked):
    scene = Scene(guest, stacked=stacked)
    guest.run("systemctl start postfix; diskguard seal now; diskguard seal verify")
    guest.service.start()
    for disk, offset in zip(scene.disks[:: -1 if stacked else 1], (70_000, 1_299_990), strict=True):
        scene.rot(disk, offset)
        assert scene.scrub()
        # The second mismatch follows too soon to get a message of its own.
        guest.wait_until("grep -qiE 'mismatch|differ' /var/mail/root", timeout=300, every=2)
        [found] = scene.differences()
        assert (found["content"]["paths"], found["outvoted"], found["proof"]) == ([FILE], [disk.name], "seal")
        assert any(disk.name in line and "wrong data" in line for line in guest.service.status()["attention"])
        report = scene.heal()
        assert (report["result"], report["proof"], report["wrong"]) == ("healed", "seal", [disk.name])
        assert not scene.scrub()
        scene.assert_whole()
    guest.run("diskguard seal verify")
    assert not flagged(scene.md, *scene.disks)

    if stacked:
        guest.run(f"cp --reflink {QUOTED} /mnt/twin; sync")
        sector = scene.rot(scene.disks[0], 0)
        assert "reflink" in " ".join(scene.heal()["notes"])
        [found] = scene.differences(f"--range {sector}-{sector + 8}")
        assert found["content"]["paths"] == ["/mnt/twin"]


def test_rot_from_before_the_seal_is_never_healed_the_wrong_way(guest):
    scene = Scene(guest, operators_flag=True)  # so the seal is taken from the first member
    rotten, sound = scene.disks
    scene.rot(rotten, 5000)
    guest.run("echo 3 >/proc/sys/vm/drop_caches; diskguard seal now")
    assert scene.sha256 not in guest.run("diskguard seal export")
    guest.service.start()
    assert scene.scrub() and guest.attempt("diskguard seal verify").code == 1
    assert [found["verdict"] for found in scene.differences()] == ["undecided"]
    before = scene.md.copy_on(sound)
    assert scene.heal()["result"] == "no_proof"
    exported = scene.heal("--export /root/versions")["exported"]
    assert scene.md.copy_on(sound) == before
    guest.run(f"cmp '{exported[sound.name]}' /root/backup; ! cmp -s '{exported[rotten.name]}' /root/backup")

    assert scene.heal("--yes --from /root/backup")["wrong"] == [rotten.name]
    scene.assert_whole()
    assert scene.sha256 in guest.run("diskguard seal verify >&2; diskguard seal export")
    assert flagged(scene.md, *scene.disks) == [sound]


def test_a_majority_heals_each_member_with_no_seal_and_no_daemon(guest):
    scene = Scene(guest, copies=3, operators_flag=True)
    for disk, offset in zip(scene.disks, (0, 512, 900_000), strict=True):
        scene.rot(disk, offset)
    guest.run(f'systemd-run -q -u holder sh -c "exec sleep 999 <{QUOTED}"')
    assert "in use" in scene.heal()["reason"]
    guest.run("systemctl stop holder")
    scene.killed(KILLED_WHILE_STEERING)
    assert flagged(scene.md, *scene.disks) == [scene.disks[0], scene.disks[2]]
    guest.run("diskguard restore")
    assert flagged(scene.md, *scene.disks) == [scene.disks[2]]

    report = scene.heal()
    assert (report["proof"], report["wrong"]) == ("majority", [disk.name for disk in scene.disks])
    scene.assert_whole()
    scene.rot(scene.disks[1], 1_300_000 + 512)  # behind the end of the file, in its last block
    assert scene.heal()["result"] == "healed"
    scene.assert_whole()

    guest.run(f"mdadm -q {scene.md} --fail {scene.disks[0]}")
    assert scene.heal()["result"] == "refused"
    assert flagged(scene.md, *scene.disks) == [scene.disks[2]]


def test_damage_on_both_members_is_healed_in_spite_of_kills_and_a_power_cut(guest):
    scene = Scene(guest, operators_flag=True)
    first, second = scene.disks
    guest.run("diskguard seal now; diskguard seal verify")
    guest.service.start()
    for disk, offset in ((first, 10_000), (second, 600_000), (first, 1_200_000), (second, 1_200_512)):
        scene.rot(disk, offset)
    scene.killed(KILLED_WHILE_STEERING)
    guest.wait_until(lambda: flagged(scene.md, first, second) == [second])
    scene.killed(KILLED_AT_A_WRITE)
    assert scene.attributes_now() != scene.attributes
    assert "cut short" in guest.run("! diskguard seal now 2>&1; sync")
    scene.killed(
        KILLED_WHILE_STEERING.replace(
            "os.kill(", "os.kill(int(open('/run/diskguard/lock').read()), signal.SIGSTOP); os.kill("
        )
    )
    assert flagged(scene.md, first, second) == [first]

    guest.power_cut()
    guest.run(f"mdadm --assemble --scan || true; mount -o strictatime {scene.md} /mnt")
    guest.wait_until(lambda: scene.md.get("sync_action") == "idle")
    guest.service.start()
    assert flagged(scene.md, first, second) == [second]
    report = scene.heal()
    assert (report["result"], report["proof"]) == ("healed", "earlier heal")
    scene.assert_whole()
    guest.run("diskguard seal verify")


def test_a_file_under_an_unreadable_sector_of_a_lone_disk_is_named_and_healed_from_a_backup(guest):
    [drive] = only_drives(guest, 1)
    guest.write("/run/locate", LOCATE)
    guest.service.configure(**SETTINGS)
    guest.run(
        f"echo start=2048,size=32M | flock {drive} sfdisk -q {drive}; udevadm trigger --settle {drive}\n"
        f"mkfs.ext4 -q -b 4096 -E nodiscard /dev/{drive.name}1; mount /dev/{drive.name}1 /mnt\n"
        f"mkdir /mnt/photos; head -c 300000 /dev/urandom | tee /root/backup >{QUOTED}\n"
        "sync; diskguard seal now"
    )
    guest.service.start()
    drive.unreadable.add(2048 + int(guest.run(f"bash /run/locate {QUOTED} 8192")))
    guest.run(f"! dd if={QUOTED} of=/dev/null bs=4K iflag=direct")
    [place] = guest.wait_until(lambda: guest.service.json("scrub inspect")["unreadable"])
    assert (place["device"], place["readable_now"], place["content"]["paths"]) == (drive.name, False, [FILE])
    guest.run(f"! diskguard heal --yes {QUOTED}")
    guest.run(f"diskguard heal --yes {QUOTED} --from /root/backup; cmp {QUOTED} /root/backup")
    assert not drive.unreadable
