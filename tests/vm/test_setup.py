"""A newcomer's way, by the README's own commands: from the package to sleeping disks."""

import re
from functools import partial

import pytest

from tests.support.tools import ROOT
from tests.vm.harness.smart import PENDING
from tests.vm.package import APT, apt, copy_package, remove_source_installation
from tests.vm.scenes import only_drives
from tests.vm.test_notify import start_receiver

OLD_TOOLS = "hd-idle smartmontools mdcheck_start.timer"
PATIENCE = 900  # seconds; on a busy host, each start of Python takes the guest a minute


def patient(guest):
    return partial(guest.run, timeout=PATIENCE), partial(guest.wait_until, timeout=PATIENCE, every=5)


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
    run, wait_until = patient(guest)
    drives = only_drives(guest, 2, size=256 << 20)
    md = guest.mirror(*drives, size="16M")  # its first scrub must end before the disks sleep
    remove_source_installation(guest)
    run(f"mkfs.ext4 -q -E lazy_itable_init=0,lazy_journal_init=0 {md}; mount -o noatime {md} /srv")
    guest.write("/etc/default/hd-idle", 'START_HD_IDLE=true\nHD_IDLE_OPTS="-i 60"\n')
    # Debian starts no smartd in a virtual machine.
    run("sed -i /^ConditionVirtualization/d /lib/systemd/system/smartmontools.service")
    run(f"systemctl enable --no-reload {OLD_TOOLS}; systemctl daemon-reload")
    run(f"systemctl start {OLD_TOOLS} postfix")
    wait_until("systemctl start hd-idle; sleep 2; pidof hd-idle")  # its unit does not always hold on to it
    run(f"pidof smartd; mkdir /root/dist; cp {copy_package(guest)} /root/dist/diskguard_1.deb")
    states = f"systemctl is-enabled {OLD_TOOLS} 2>/dev/null; systemctl is-active {OLD_TOOLS}; true"
    before = run(states)

    said = {}
    for command in readme_commands():
        typed = command.removeprefix("sudo ").replace("apt install", f"{APT} install")
        typed = typed.replace("diskguard setup", "diskguard setup --yes")
        said[command] = run(f"cd /root; {typed} 2>&1")
        print(f"$ {command}\n{said[command]}")
    assert said["sudo diskguard doctor"].endswith("No findings.")
    wait_until("grep -q 'this is a test' /var/mail/root")
    run("! pidof hd-idle && ! pidof smartd && ! systemctl is-active mdcheck_start.timer")
    # hd-idle may have stopped them already, so the proof is the next sleep.
    mark = guest.mark()
    run("cp /etc/os-release /srv; sync")
    wait_until(lambda: all(d.counts(mark)["stop"] and d.asleep for d in drives))
    assert run("diskguard doctor") == "No findings."
    assert "nothing to change" in run("diskguard setup --yes")

    apt(guest, "remove diskguard")
    assert run(states) == before
    assert "control: false" in run("cat /etc/diskguard.yaml")


HALT = """#!/bin/sh
echo "$SMARTD_FAILTYPE $SMARTD_DEVICE" >>/root/halts; sync
test -e /run/disarmed || systemctl poweroff --force
"""


@pytest.mark.slow
def test_smartd_with_a_halting_script_and_no_sendmail_goes_only_once_a_warning_can_arrive(guest):
    run, wait_until = patient(guest)
    (drive,) = only_drives(guest, 1, size=256 << 20, error_recovery=None)
    timeout = f"/sys/block/{drive.name}/device/timeout"
    guest.write("/usr/local/bin/powerdown", HALT, mode=0o755)
    run(f"""
        while path=$(command -v sendmail); do rm "$path"; hash -r; done; rm -f /usr/lib/sendmail
        sed -i '1i {drive} -H -m root -M exec /usr/local/bin/powerdown' /etc/smartd.conf
        sed -i /^ConditionVirtualization/d /lib/systemd/system/smartmontools.service
        touch /root/halts; systemctl enable --now smartmontools
    """)
    # A scrub, or the tracing of wake-ups, would only take the emulated processor from setup.
    guest.service.configure(
        spin_down=False, scrub={"enabled": False}, trace_wakeups=False, command_time_limit="3m"
    )

    said = run("diskguard setup --yes 2>&1")
    print(said)
    assert "Keeping smartd" in said and "in control" in said
    run("pidof smartd; test ! -s /root/halts")
    # As after a reboot, where only the udev rule sets the timeout.
    run(f"grep -x 180 {timeout}; echo 30 >{timeout}; udevadm control --reload")
    run(f"udevadm trigger --settle --action=add /dev/{drive.name}; grep -x 180 {timeout}")

    start_receiver(guest)
    wait_until("grep -q ':1FA3 00000000:0000 0A' /proc/net/tcp")  # it listens on port 8099
    said = run("diskguard setup --yes --url json://127.0.0.1:8099/hook 2>&1")
    print(said)
    assert "Turned smartd off" in said
    run("grep -q 'this is a test' /run/posts; test ! -s /root/halts; touch /run/disarmed")
    run("! pidof smartd && ! systemctl is-enabled smartmontools")

    # Three real warnings reach the URL. Of those, smartd's -H would have told the script of one.
    md = guest.mirror(drive, "missing")
    drive.smart[PENDING], drive.failing = 8, True
    run("systemctl restart diskguard")  # for a new reading
    wait_until(f"grep -q {md.name} /run/posts && grep -q '8 pending' /run/posts && test -s /root/halts")
    wait_until("! systemctl show -p ActiveState diskguard-notify | grep activating")
    print(run("cat /run/posts"))
    assert run("cat /root/halts") == f"Health /dev/{drive.name}"

    drive.failing = False
    print(run("diskguard setup --undo --yes"))
    run(f"pidof smartd; grep -x 30 {timeout}; test ! -e /etc/udev/rules.d/61-disk-timeout.rules")
