"""The installed service seals files by itself, on drives that sleep."""

import json
import re
import time

import pytest

from tests.vm.scenes import (
    assert_left_in_peace,
    assert_no_errors,
    flagged,
    let_days_pass,
    only_drives,
    wait_known_asleep,
)

pytestmark = pytest.mark.slow

SEAL = {"paths": ["/home/photos"]}
FILES = "/home/photos/a.jpg /home/photos/b.jpg /home/photos/c.jpg"


def sector_of(guest, path):
    return 8 * int(re.search(r"^ *0: +0\.\. *\d+: +(\d+)", guest.run(f"filefrag -v -b4096 {path}"), re.M)[1])


def seals(guest):
    return guest.service.status()["seals"]


def test_private_files_are_sealed_and_rot_is_found_with_the_ledger_on_the_same_sleeping_disks(guest):
    drives = only_drives(guest, 2, spin_up=3)
    md = guest.mirror(*drives, size="64M")
    guest.run(f"""
        mkfs.ext4 -q -b 4096 -E lazy_itable_init=0,lazy_journal_init=0,nodiscard {md}
        mount -o strictatime {md} /home; mkdir -p -m 700 /home/photos /home/state /var/lib/diskguard
        mount -o bind,noatime /home/state /var/lib/diskguard
        for file in {FILES} /home/photos/open.db; do head -c 3000001 /dev/urandom >$file; done
        chown -R nobody /home/photos; chmod 600 /home/photos/*; sha256sum {FILES} >/run/sums
        systemd-run -q -u writer sh -c 'exec sleep infinity 3>>/home/photos/open.db'
        sync; echo 1 >/proc/sys/vm/drop_caches; date -s '2 hours'; udevadm settle
    """)
    rotten, half_rotten = (sector_of(guest, f"/home/photos/{name}.jpg") for name in "ab")
    times = f"stat -c '%x %y %z' /home/photos {FILES}"
    before = guest.run(times)
    guest.service.start(control=True, seal=SEAL)

    guest.wait_until(lambda: seals(guest)["sealed"] == 3, timeout=900, every=10)
    assert (seals(guest)["in_use"], guest.run(times)) == (1, before)
    assert guest.run(f"fincore -nb -o RES {FILES}").split() == ["0"] * 3
    before = guest.run(times)  # fincore maps the files, which counts as an access
    assert guest.run("diskguard seal export") == guest.run("cat /run/sums")
    guest.run("systemctl stop writer; sync")
    wait_known_asleep(guest, *drives, timeout=900)
    assert_left_in_peace(guest, drives, 45, lambda: guest.run("diskguard seal status"))

    # From here on, nothing but sealing has a reason to wake the disks.
    alone = {"scrub": {"enabled": False}, "self_tests": {"short": 0, "long": 0}, "smart_max_age": 0}
    guest.service.configure(control=True, seal=SEAL, **alone)
    guest.service.reload()
    time.sleep(10)
    wait_known_asleep(guest, *drives, timeout=900)
    for drive in drives:
        md.corrupt(drive, rotten)
    let_days_pass(guest, 65)
    assert_left_in_peace(guest, drives, 30)
    assert seals(guest)["state"] == "waiting"
    mark = guest.mark()
    let_days_pass(guest, 17)
    guest.wait_until(lambda: seals(guest)["damaged"] and seals(guest)["state"] != "working", 600, every=5)
    status = guest.service.status()
    assert ("seal_damage", "critical") in [(each["code"], each["urgency"]) for each in status["concerns"]]
    assert (status["actions"]["spin_up"]["sealing"], status["seals"]["sealed"]) == (2, 4)
    assert [drive.counts(mark)["wake"] for drive in drives] == [1, 1]
    public = guest.run("curl -sSf http://127.0.0.1:9863/api/v1/status http://127.0.0.1:9863/metrics")
    public += guest.attempt("setpriv --reuid=nobody --clear-groups diskguard seal status").out
    assert "1 sealed file is damaged" in public.rpartition("files are sealed")[2]
    assert "a.jpg" not in public + guest.service.journal()

    md.corrupt(drives[1], half_rotten)
    verified = guest.attempt("diskguard seal verify --json", timeout=600)
    assert verified.code == 1, verified
    assert [each["path"] for each in json.loads(verified.out)["troubles"]] == FILES.split()[:2]
    assert len(flagged(md, *drives)) < 2 and guest.run(times) == before
    assert_no_errors(guest)
