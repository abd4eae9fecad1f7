"""Builds, in plain files, two disks that boot Debian from an md mirror. It needs root, for chroot.

They are laid out as an installer leaves them: swap on each disk, and for UEFI a loader on the first only.
"""

import shlex
import struct
import uuid
from pathlib import Path

from tests.vm.harness.bootstrap import bootstrap, run
from tests.vm.harness.cache import cached
from tests.vm.harness.image import HERE, SITE_PACKAGES, python_packages

MIB = 2**20
DISK_BYTES = 640 * MIB
LIBRARY = "/usr/local/lib/python3.11/dist-packages"
ARRAYS = {"md0": uuid.UUID(int=0xA0 << 120 | 0xD15C), "md1": uuid.UUID(int=0xA1 << 120 | 0xD15C)}
SWAPS = [f"5a5a5a5a-0000-4000-8000-00000000000{n}" for n in (1, 2)]

_PACKAGES = """
    linux-image-amd64 systemd-sysv udev kmod zstd python3 mdadm smartmontools hdparm fdisk e2fsprogs
    grub2-common grub-pc-bin grub-efi-amd64-bin efibootmgr dosfstools mtools
"""
_MODULES = "ahci sd_mod raid1 ext4 crc32c_generic virtio_pci virtio_console"
_KEPT_MODULES = ("drivers/ata", "drivers/scsi", "drivers/md", "drivers/virtio", "drivers/char", "block")
_KEPT_MODULES += ("fs/ext4", "fs/jbd2", "fs/fat", "fs/nls", "fs/efivarfs", "crypto", "lib", "arch")
# Start and size, in MiB.
_EFI, _ROOT, _DATA, _SWAP = (1, 40), (41, 520), (562, 24), (587, 16)
_DATA_OFFSET = MIB
_TABLES = {
    "bios": ("dos", [(2, _ROOT, "fd, bootable"), (3, (561, 44), "5"), (5, _DATA, "fd"), (6, _SWAP, "82")]),
    "uefi": ("gpt", [(1, _EFI, "U"), (2, _ROOT, "R"), (3, _DATA, "R"), (4, _SWAP, "S")]),
}
_MDADM_CONF = "".join(f"ARRAY /dev/{name} UUID={each.hex}\n" for name, each in ARRAYS.items())
# In place of mdadm's own hook, which would look for arrays on the machine that builds the image.
_HOOK = """#!/bin/sh
[ "$1" != prereqs ] || exit 0
. /usr/share/initramfs-tools/hook-functions
copy_exec /sbin/mdadm
for file in /lib/udev/rules.d/6[34]-md-* /etc/mdadm/mdadm.conf; do copy_file text $file; done
"""
_AGENT = """[Service]
ExecStart=/usr/bin/python3 /usr/local/lib/agent.py
Environment=HOME=/root
[Install]
WantedBy=multi-user.target
"""
_GRUB_CFG = """linux /vmlinuz root=/dev/md0 rw console=ttyS0 quiet mitigations=off noresume no_timer_check \
fsck.mode=skip norandmaps
initrd /initrd.img
boot
"""


def mirrored_disks(firmware: str) -> Path:
    """A folder with OLD0.img and OLD1.img, for "bios" or "uefi"."""
    root, packages = _root(), python_packages() / "packages.tar"
    recipe = [firmware, str(root), str(packages), Path(__file__)]
    return cached("mirrored-disks", recipe, lambda folder: _make_disks(folder, root, packages, firmware))


def _root() -> Path:
    def build(folder: Path) -> None:
        early = folder / "early"
        _write(early / "etc/mdadm/mdadm.conf", _MDADM_CONF)
        _write(early / "etc/initramfs-tools/conf.d/small", "MODULES=list\n")
        _write(early / "etc/initramfs-tools/hooks/arrays", _HOOK, 0o755)
        _write(early / "usr/share/initramfs-tools/modules.d/root", _MODULES.replace(" ", "\n") + "\n")
        unused = ["/lib/modules/*/kernel/*/*/*", "/usr/share/initramfs-tools/hooks/mdadm"]
        unused += [f"/usr/share/{name}/*" for name in ("doc", "man", "locale")]
        bootstrap(
            "bookworm",
            _PACKAGES.split(),
            folder / "root",
            *(f"--dpkgopt=path-exclude={pattern}" for pattern in unused),
            *(f"--dpkgopt=path-include=/lib/modules/*/kernel/{kept}/*" for kept in _KEPT_MODULES),
            f'--essential-hook=cp -r {shlex.quote(str(early))}/. "$1"',
        )

    return cached("mirrored-root", [_PACKAGES, _MODULES, *_KEPT_MODULES, _MDADM_CONF, _HOOK], build) / "root"


def _make_disks(folder: Path, template: Path, packages: Path, firmware: str) -> None:
    root = folder / "root"
    run("cp", "-a", template, root)
    run("tar", "-xf", packages, "-C", folder, "opt")
    (root / LIBRARY[1:]).parent.mkdir(parents=True, exist_ok=True)
    run("mv", "-T", f"{folder}{SITE_PACKAGES}", root / LIBRARY[1:])
    _configure(root, firmware)
    _make_parts(root, firmware)
    parts = (root / "parts").rename(folder / "parts")
    for name, content, (_, size) in (("md0", root, _ROOT), ("md1", root / "srv", _DATA)):
        options = ["-q", "-t", "ext4", "-b", "4096", "-E", "lazy_itable_init=0", "-d", str(content)]
        run("/sbin/mke2fs", *options, parts / name, f"{size - 1}M")
    for slot in (0, 1):
        disk = (parts / f"disk{slot}").rename(folder / f"OLD{slot}.img")
        _put(disk, _SWAP[0] * MIB, (parts / f"swap{slot}").read_bytes())
        for name, (start, size) in (("md0", _ROOT), ("md1", _DATA)):
            _put(disk, start * MIB + 4096, _superblock(name, slot, size * MIB - _DATA_OFFSET))
            _put(disk, start * MIB + _DATA_OFFSET, (parts / name).read_bytes())
        if firmware == "uefi":
            _put(disk, _EFI[0] * MIB, (parts / f"efi{slot}").read_bytes())
        else:
            _put(disk, 0, (root / "usr/lib/grub/i386-pc/boot.img").read_bytes()[:440])
            _put(disk, 512, (parts / "core").read_bytes())
    run("rm", "-r", root, parts, folder / "opt")


def _configure(root: Path, firmware: str) -> None:
    fstab = ["/dev/md0 / ext4 noatime 0 0", "/dev/md1 /srv ext4 noatime 0 0"]
    fstab += [f"UUID={swap} none swap sw 0 0" for swap in SWAPS]
    fstab += ["UUID=EF10-0000 /boot/efi vfat umask=0077 0 0"] * (firmware == "uefi")
    _write(root / "etc/fstab", "\n".join(fstab) + "\n")
    _write(root / "etc/hostname", "guest\n")
    _write(root / "etc/systemd/system/test-agent.service", _AGENT)
    _write(root / "usr/local/lib/agent.py", (HERE / "agent.py").read_text())
    _write(root / "usr/local/bin/diskguard", '#!/bin/sh\nexec python3 -m diskguard "$@"\n', 0o755)
    _write(root / "boot/grub/grub.cfg", _GRUB_CFG)
    script = """
        systemctl enable test-agent.service
        systemctl mask getty.target timers.target smartmontools.service e2scrub_reap.service mdmonitor.service
        mkdir /boot/efi
    """
    run("chroot", root, "sh", "-ec", script)


def _make_parts(root: Path, firmware: str) -> None:
    """With the guest's own tools, so that this machine needs none of them."""
    platform, drivers = ("x86_64-efi", "part_gpt") if firmware == "uefi" else ("i386-pc", "biosdisk")
    label, rows = _TABLES[firmware]
    table = f"label: {label}\n" + "".join(
        f"p{number}: start={start * 2048}, size={size * 2048}, type={kind}\n"
        for number, (start, size), kind in rows
    )
    script = f"""
        mkdir /parts; cd /parts
        cp -r /usr/lib/grub/{platform} /boot/grub; rm -rf /boot/grub/*/monolithic
        grub-mkimage -O {platform} -o core -p '(mduuid/{ARRAYS["md0"].hex})/boot/grub' \\
            {drivers} part_msdos mdraid1x ext2
    """
    for slot, swap in enumerate(SWAPS):
        script += f"""
            truncate -s {DISK_BYTES} disk{slot}; echo '{table}' | sfdisk -q --no-tell-kernel disk{slot}
            truncate -s {_SWAP[1]}M swap{slot}; mkswap -q -U {swap} swap{slot}
            mkfs.vfat -F 32 -i EF10000{slot} -C efi{slot} {_EFI[1] * 1024}
        """
    script += """
        mmd -i efi0 ::EFI ::EFI/debian ::EFI/BOOT
        mcopy -i efi0 core ::EFI/debian/grubx64.efi; mcopy -i efi0 core ::EFI/BOOT/BOOTX64.EFI
    """
    run("chroot", root, "sh", "-ec", script)


def _superblock(name: str, slot: int, data_bytes: int) -> bytes:
    """Version 1.2, for a clean two-way mirror: the kernel's struct mdp_superblock_1."""
    sectors, array, made = data_bytes // 512, ARRAYS[name], 1_700_000_000
    block = bytearray(512)
    label = f"guest:{name[2:]}".encode()
    struct.pack_into("<4I16s32sQ", block, 0, 0xA92B4EFC, 1, 0, 0, array.bytes, label, made)
    struct.pack_into("<IIQII", block, 72, 1, 0, sectors, 0, 2)  # level, layout, size, chunk, disks
    member = uuid.uuid5(array, str(slot)).bytes
    struct.pack_into("<4QII16s", block, 128, _DATA_OFFSET // 512, sectors, 8, 0, slot, 0, member)
    struct.pack_into("<3QII", block, 192, made, 1, 2**64 - 1, 0, 128)  # events, resync point, roles' count
    struct.pack_into("<128H", block, 256, 0, 1, *[0xFFFF] * 126)
    total = sum(struct.unpack("<128I", block))
    struct.pack_into("<I", block, 216, (total + (total >> 32)) & 0xFFFFFFFF)
    return bytes(block)


def _put(disk: Path, offset: int, content: bytes) -> None:
    with disk.open("r+b") as file:
        file.seek(offset)
        file.write(content)


def _write(path: Path, text: str, mode: int = 0o644) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    path.chmod(mode)
