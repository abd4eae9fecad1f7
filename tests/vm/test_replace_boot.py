import json
import os
from contextlib import closing

import pytest

from tests.support.tools import need_tool
from tests.vm.harness.booting import OVMF, BootingGuest
from tests.vm.harness.image import DEBIAN
from tests.vm.harness.launch import TOOLS
from tests.vm.replacing import ask, check_data, due, follow, write_load


@pytest.fixture(params=["bios", "uefi"])
def server(request, tmp_path):
    for tool in TOOLS:
        need_tool(tool)
    if request.param == "uefi" and not OVMF.exists():
        need_tool("ovmf")
    if os.geteuid() or DEBIAN.number != 12:
        pytest.skip("the disks that boot are built as root, and for Debian 12")
    with closing(BootingGuest(tmp_path, request.param)) as guest:
        yield guest
    for image in tmp_path.glob("*.img"):
        image.unlink()


def replace(server, old, new):
    old, new = server.path(old), server.path(new)
    with write_load(server, "/root", "/srv") as load:
        print(follow(server, server.run(f"diskguard replace {old} {new} --script", timeout=600)))
    assert load["lacking"] == 0
    assert "Operation continuing on" not in server.run("dmesg")
    assert due(ask(server, old, new)) == []
    print(load["writes"], "writes", server.run("cat /etc/fstab /proc/mdstat /proc/swaps"))
    return load["sums"]


@pytest.mark.slow
def test_both_disks_of_a_system_are_replaced_and_it_boots_from_either_new_one(server):
    server.power_on("OLD0", "OLD1", "NEW0")
    server.install_diskguard()
    server.run("rm -rf /boot/efi/EFI/BOOT")  # Debian's installer makes none
    system = {path: digest for digest, path in map(str.split, server.run("md5sum /usr/sbin/*").split("\n"))}
    server.write("/etc/diskguard.yaml", "has_smart: false")  # which is slow under emulation
    listed = f"{server.path('OLD0')}, {server.path('OLD1')}"
    server.run("debconf-set-selections", stdin=f"grub-pc grub-pc/install_devices multiselect {listed}\n")
    sums = replace(server, "OLD0", "NEW0")
    if server.firmware == "bios":
        listed = server.run("echo GET grub-pc/install_devices | debconf-communicate")
        assert listed == f"0 {server.path('OLD1')}, {server.path('NEW0')}"
    server.power_off()

    server.power_on("NEW0", "OLD1", "NEW1")
    check_data(server, sums)
    sums |= replace(server, "OLD1", "NEW1")
    report = json.loads(server.attempt("diskguard doctor --json", timeout=600).out)
    codes = {finding["code"] for finding in report["findings"]}
    assert "swap_not_mirrored" in codes and not codes & {"boot_not_redundant", "array_not_in_conf"}
    assert "boot loader" not in str(report["unchecked"])
    server.power_off()

    for alone in ("NEW1", "NEW0"):
        server.power_on(alone)
        server.run("systemctl is-system-running --wait || true", timeout=600)
        server.run("systemctl is-active multi-user.target; mountpoint /srv")
        assert server.run("cat /sys/block/md*/md/degraded").split() == ["1", "1"]
        assert len(server.run("cat /proc/swaps").split("\n")) == 2
        check_data(server, sums | system)
        server.power_off()
        server.reset_firmware()
