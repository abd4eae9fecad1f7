"""A newcomer's way, by the README's own commands: from the package to sleeping disks."""

import re

import pytest

from tests.support.tools import ROOT
from tests.vm.harness.smart import PENDING
from tests.vm.package import APT, apt, copy_package, remove_source_installation
from tests.vm.scenes import only_drives, status_of
from tests.vm.test_notify import start_receiver

OLD_TOOLS = "hd-idle smartmontools mdcheck_start.timer"


def readme_commands():
    """Those of the block that installs the package."""
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    lines = next(block for block in blocks if "diskguard setup" in block).splitlines()
    return [
        line.partition("#")[0].strip()
        for line in lines
        if re.search(r"apt install \./|^(sudo )?diskguard", line)
    ]


@pytest.mark.slow
def test_from_the_package_to_sleeping_disks_and_back(guest):
    drives = only_drives(guest, 2, size=256 << 20)
    md = guest.mirror(*drives)
    remove_source_installation(guest)
    guest.run(f"mkfs.ext4 -q -E lazy_itable_init=0,lazy_journal_init=0 {md}; mount -o noatime {md} /srv")
    guest.write("/etc/default/hd-idle", 'START_HD_IDLE=true\nHD_IDLE_OPTS="-i 60"\n')
    # Debian starts no smartd in a virtual machine.
    guest.run("sed -i /^ConditionVirtualization/d /lib/systemd/system/smartmontools.service")
    guest.run(f"systemctl enable --no-reload {OLD_TOOLS}; systemctl daemon-reload", timeout=600)
    guest.run(f"systemctl start {OLD_TOOLS} postfix", timeout=600)
    guest.wait_until(
        "systemctl start hd-idle; sleep 2; pidof hd-idle"
    )  # its unit does not always hold on to it
    guest.run(f"pidof smartd; mkdir /root/dist; cp {copy_package(guest)} /root/dist/diskguard_1.deb")
    states = f"systemctl is-enabled {OLD_TOOLS} 2>/dev/null; systemctl is-active {OLD_TOOLS}; true"
    before = guest.run(states)

    said = {}
    for command in readme_commands():
        typed = command.removeprefix("sudo ").replace("apt install", f"{APT} install")
        typed = typed.replace("diskguard setup", "diskguard setup --yes")
        said[command] = guest.run(f"cd /root; {typed} 2>&1", timeout=900)
        print(f"$ {command}\n{said[command]}")
    assert said["sudo diskguard doctor"].endswith("No findings.")
    guest.wait_until("grep -q 'this is a test' /var/mail/root")
    guest.run("! pidof hd-idle && ! pidof smartd && ! systemctl is-active mdcheck_start.timer")
    # hd-idle may have stopped them already, so the proof is the next sleep.
    mark = guest.mark()
    guest.run("cp /etc/os-release /srv; sync")
    guest.wait_until(lambda: all(d.counts(mark)["stop"] and d.asleep for d in drives), timeout=600)
    assert guest.run("diskguard doctor") == "No findings."
    print(guest.run("diskguard status"))
    assert "nothing to change" in guest.run("diskguard setup --yes")

    apt(guest, "remove diskguard")
    assert guest.run(states) == before
    assert "control: false" in guest.run("cat /etc/diskguard.yaml")


HALT = """#!/bin/sh
echo "$SMARTD_FAILTYPE $SMARTD_DEVICE" >>/root/halts; sync
test -e /run/disarmed || systemctl poweroff --force
"""


@pytest.mark.slow
def test_smartd_with_a_halting_script_and_no_sendmail_goes_only_once_a_warning_can_arrive(guest):
    first, second = only_drives(guest, 2, size=256 << 20, error_recovery=None)
    md = guest.mirror(first, second)
    guest.run('while path=$(command -v sendmail); do rm "$path"; hash -r; done; rm -f /usr/lib/sendmail')
    guest.write("/usr/local/bin/powerdown", HALT, mode=0o755)
    guest.run(f"sed -i '1i {first} -H -m root -M exec /usr/local/bin/powerdown' /etc/smartd.conf")
    guest.run("sed -i /^ConditionVirtualization/d /lib/systemd/system/smartmontools.service")
    guest.run("systemctl enable smartmontools; systemctl start smartmontools; touch /root/halts", timeout=600)
    # A scrub, or frequent readings, would take all of the emulated processor.
    guest.service.configure(spin_down=False, scrub={"enabled": False}, command_time_limit="3m")
    timeout = f"/sys/block/{first.name}/device/timeout"

    said = guest.run("diskguard setup --yes 2>&1", timeout=900)
    print(said)
    assert "Keeping smartd" in said and "in control" in said
    guest.run("pidof smartd; test ! -s /root/halts")
    # As after a reboot, where only the udev rule sets the timeout.
    guest.run(f"grep -x 180 {timeout}; echo 30 >{timeout}; udevadm control --reload")
    guest.run(f"udevadm trigger --settle --action=add /dev/{first.name}; grep -x 180 {timeout}")

    with_url = "diskguard setup --yes --url json://127.0.0.1:8099/hook 2>&1"
    said = guest.run(f"{with_url} || test $? = 1", timeout=900)  # nothing listens there yet
    assert "Keeping smartd: the test did not get through" in " ".join(said.split()), said
    guest.run("pidof smartd")
    start_receiver(guest)
    guest.wait_until("ss -ltn | grep -q :8099")
    said = guest.run(with_url, timeout=900)
    print(said)
    guest.run("grep -q 'this is a test' /run/posts; ! pidof smartd && ! systemctl is-enabled smartmontools")
    assert "recovery_outlasts_timeout" not in {f["code"] for f in guest.service.json("doctor")["findings"]}

    # What smartd's -H would not have told the script of goes to the URL alone.
    guest.run(f"mdadm {md} --fail {second}")
    guest.wait_until(f"grep -q {md.name} /run/posts", timeout=300, every=2)
    guest.run(f"mdadm {md} --remove {second}; mdadm {md} --add {second}")
    first.smart[PENDING], second.failing = 8, True
    guest.run("systemctl restart diskguard", timeout=600)  # for new readings
    guest.wait_until("grep -q '8 pending' /run/posts", timeout=300, every=2)
    guest.wait_until(lambda: status_of(guest.service.status(), second)[0]["health"] == "failing", every=5)
    guest.run("systemctl start diskguard-notify; test ! -s /root/halts", timeout=300)
    guest.run("touch /run/disarmed")
    first.failing = True
    guest.run("systemctl restart diskguard", timeout=600)
    guest.wait_until("test -s /root/halts", timeout=300, every=2)
    assert guest.run("cat /root/halts") == f"Health /dev/{first.name}"

    print(guest.run("diskguard setup --undo --yes", timeout=900))
    guest.run(f"pidof smartd; grep -x 30 {timeout}; test ! -e /etc/udev/rules.d/61-disk-timeout.rules")
