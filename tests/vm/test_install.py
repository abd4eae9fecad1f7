"""`sudo make install` and `make uninstall`, and the unit's sandbox. Every guest has been installed once."""

import pytest

from tests.vm.harness.launch import SOURCE, copy_checkout
from tests.vm.scenes import QUICK, flagged

LEFT_BEHIND = "find /opt /usr/local /etc /run/systemd/system -iname '*diskguard*' -prune"


def make(guest, target):
    return guest.run(f"cd {SOURCE}; umask 077; sudo -E make {target}", timeout=900)


@pytest.mark.slow
def test_upgrading_and_uninstalling_keep_what_is_the_operators(guest):
    disks = guest.disks[:2]
    md = guest.mirror(*disks)
    guest.service.configure(**QUICK)
    edited = guest.run("cat /etc/diskguard.yaml")
    guest.run("systemctl enable --now diskguard")
    old_daemon = guest.service.show("MainPID")

    copy_checkout(guest)
    guest.run(f"echo 'UPGRADED = True' >{SOURCE}/diskguard/newer.py")
    guest.write(f"{SOURCE}/systemd/diskguard-extra.service", "[Service]\nExecStart=true\n")
    trigger = "[Path]\nPathChanged=/run/extra\n[Install]\nWantedBy=paths.target\n"
    guest.write(f"{SOURCE}/systemd/diskguard-extra.path", trigger)
    assert "Kept your /etc/diskguard.yaml" in make(guest, "install")
    guest.run("systemctl is-enabled diskguard-extra.path; systemctl is-active diskguard-extra.path")
    assert guest.service.show("MainPID") not in ("0", old_daemon)
    guest.run("sudo -u nobody /opt/diskguard/bin/python -I -c 'import diskguard.newer'")
    assert "wakeups" in guest.run("man diskguard")
    complete = "COMP_WORDS=(diskguard wakeu); COMP_CWORD=1; _diskguard_completion diskguard; echo $COMPREPLY"
    load = ". /usr/share/bash-completion/bash_completion; __load_completion diskguard"
    assert guest.run(f"set +e; {load}; {complete}") == "wakeups"

    guest.wait_until(lambda: flagged(md, *disks), timeout=180)
    make(guest, "uninstall")
    assert not flagged(md, *disks)
    assert guest.run(LEFT_BEHIND) == "/etc/diskguard.yaml"
    assert guest.run("cat /etc/diskguard.yaml") == edited
    assert guest.run("ls /var/lib/diskguard")
    assert guest.service.show("LoadState") == "not-found"


def test_uninstalling_an_unused_installation_leaves_nothing(guest):
    copy_checkout(guest)
    guest.run("ls /usr/local/lib/systemd/system >/opt/diskguard/units")  # the harness copies units in
    guest.run("test -s /etc/diskguard.yaml")
    assert guest.service.show("ActiveState") == "inactive"
    refused = guest.attempt(f"cd {SOURCE}; sudo -u nobody make uninstall")
    assert "sudo make uninstall" in refused.err
    make(guest, "uninstall")
    assert guest.run(LEFT_BEHIND) == ""
    make(guest, "uninstall")

    guest.run("rm -r /usr/lib/python3.*/ensurepip /usr/sbin/smartctl")
    assert "apt-get install python3-venv smartmontools" in guest.attempt(f"cd {SOURCE}; make install").err
    assert "apt-get install python3-venv" in guest.attempt(f"cd {SOURCE}; make demo").err
    assert guest.run(LEFT_BEHIND) == ""


def test_the_sandbox_allows_the_daemons_work_and_not_much_else(guest):
    disk = guest.disks[0]
    md = guest.mirror(*guest.disks[:2])
    allowed = [
        f"dd if={disk} of=/dev/null count=1 iflag=direct",
        f"smartctl -d sat -i {disk}",
        f"hdparm -y {disk}",
        f"sg_start --readonly --start {guest.disks[2]}",
        f"echo 0 >/sys/block/{md.name}/md/sync_min",
        "touch /var/lib/diskguard/a /run/diskguard/a /tmp/a /var/lib/prometheus/node-exporter/a",
    ]
    refused = [
        f"dd if=/dev/zero of={guest.disks[2]} count=1",
        f"dd if=/dev/zero of={md} count=1",
        "touch /etc/a",
        "touch /opt/diskguard/a",
        "touch /root/a",
        "echo 60 >/proc/sys/vm/swappiness",
        "mount -t tmpfs none /mnt",
        "modprobe loop",
        "strace true",
    ]
    guest.write("/root/try", "".join(f"({c}) >/dev/null 2>&1; echo $?\n" for c in allowed + refused))
    guest.write(
        "/etc/systemd/system/diskguard.service.d/test.conf",
        "[Service]\nExecStartPre=sh -c 'sh /root/try >/run/diskguard/tried'\n",
    )
    guest.run("systemctl daemon-reload")
    guest.service.start(**QUICK)
    codes = guest.run("cat /run/diskguard/tried").split()
    assert [command for command, code in zip(allowed + refused, codes, strict=True) if code == "0"] == allowed
    assert set(guest.run("sh /root/try").split()) == {"0"}  # so it was the sandbox that refused
    assert guest.run("systemd-analyze verify --man=no diskguard.service 2>&1") == ""
    assert guest.run("stat -c %a /var/lib/diskguard /run/diskguard").split() == ["700", "755"]


@pytest.mark.slow
def test_a_hung_daemon_is_restarted_and_a_bad_config_is_not(guest):
    guest.mirror(*guest.disks[:2])
    guest.write(
        "/etc/systemd/system/diskguard.service.d/test.conf",
        "[Service]\nWatchdogSec=15s\nTimeoutAbortSec=1s\nRestartSec=1s\n",
    )
    guest.run("systemctl daemon-reload")
    guest.service.start(**QUICK)
    guest.service.configure(contorl=True)
    guest.run(f"kill -STOP {guest.service.show('MainPID')}")
    guest.wait_until(lambda: guest.service.show("ActiveState") == "failed", timeout=240, every=2)
    assert "Watchdog timeout" in guest.service.journal()
    assert (guest.service.show("NRestarts"), guest.service.show("ExecMainStatus")) == ("1", "2")
