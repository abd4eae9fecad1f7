"""A guest that starts as a server does: firmware, GRUB, an initramfs, and a root on an md mirror."""

import shlex
import shutil
import subprocess
from pathlib import Path

from tests.vm.harness.guest import Guest
from tests.vm.harness.launch import _working_tree
from tests.vm.harness.mirrored_root import DISK_BYTES, LIBRARY, mirrored_disks
from tests.vm.harness.qemu import BOOT_TIME_LIMIT, Qemu, _Channel

OVMF = Path("/usr/share/OVMF")


class _FromDisk(Qemu):
    """A QEMU that is given no kernel."""

    def __init__(self, folder: Path, firmware: str, serials: tuple[str, ...]) -> None:
        self._monitor, self._agent = _Channel(), _Channel()
        ends = {"monitor": self._monitor.far_end, "agent": self._agent.far_end}
        options = """
            -accel tcg -machine q35 -cpu Nehalem -m 1024 -nodefaults -nic none -display none -no-reboot
            -serial file:console.log -mon chardev=monitor,mode=control
            -device virtio-serial-pci -device virtserialport,chardev=agent,name=agent
        """
        for name, end in ends.items():
            options += f" -chardev socket,id={name},fd={end.fileno()}"
        if firmware == "uefi":
            options += f" -drive if=pflash,format=raw,readonly=on,file={OVMF}/OVMF_CODE_4M.fd"
            options += " -drive if=pflash,format=raw,file=variables.fd"
        for port, serial in enumerate(serials):
            options += f" -drive if=none,id={serial},file={serial}.img,format=raw,cache=unsafe"
            options += f" -device ide-hd,bus=ide.{port},drive={serial},serial={serial},rotation_rate=7200"
        self._process = subprocess.Popen(
            ["setpriv", "--pdeathsig", "KILL", "qemu-system-x86_64", *shlex.split(options)],
            cwd=folder,
            stdin=subprocess.DEVNULL,
            pass_fds=[end.fileno() for end in ends.values()],
        )
        for end in ends.values():
            end.close()
        try:
            self.execute("true", b"", BOOT_TIME_LIMIT)
        except OSError as error:
            self.kill()
            console = (folder / "console.log").read_text(errors="replace")[-4000:]
            raise RuntimeError(f"The guest did not boot from {serials}:\n{console}") from error


class BootingGuest(Guest):
    """Its system is on OLD0 and OLD1, and NEW0 and NEW1 are blank. Of Guest it has only the shell."""

    def __init__(self, folder: Path, firmware: str) -> None:
        self.folder, self.firmware = folder, firmware
        for image in mirrored_disks(firmware).glob("*.img"):
            shutil.copy(image, folder)
        for serial in ("NEW0", "NEW1"):
            with (folder / f"{serial}.img").open("wb") as disk:
                disk.truncate(DISK_BYTES)
        self.reset_firmware()

    @staticmethod
    def path(serial: str) -> str:
        return f"/dev/disk/by-id/ata-QEMU_HARDDISK_{serial}"

    def reset_firmware(self) -> None:
        """Forget the boot entries, as a new mainboard would."""
        if self.firmware == "uefi":
            shutil.copy(OVMF / "OVMF_VARS_4M.fd", self.folder / "variables.fd")

    def power_on(self, *serials: str) -> None:
        """With these disks, in this order on its ports."""
        self.qemu = _FromDisk(self.folder, self.firmware, serials)
        self.run("udevadm settle", timeout=600)

    def install_diskguard(self) -> None:
        self.run(f"tar -x -C {LIBRARY} diskguard", stdin=_working_tree(), timeout=600)

    def power_off(self) -> None:
        """Leaves the arrays clean, without the time that a shutdown takes."""
        self.run(
            "umount -q /boot/efi || true; sync; echo u >/proc/sysrq-trigger; sleep 1\n"
            "while grep -q active /sys/block/md*/md/array_state; do sleep 0.5; done"
        )
        self.close()

    def close(self) -> None:
        if hasattr(self, "qemu"):
            self.qemu.kill()
