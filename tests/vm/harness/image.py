"""Builds the guests' root filesystems, Debian 12 and 13, from this machine's apt sources."""

import os
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path
from typing import NamedTuple

from tests.vm.harness.bootstrap import bootstrap, run
from tests.vm.harness.cache import cached
from tests.vm.harness.zfs_module import zfs_module

HERE = Path(__file__).parent
CHECKOUT = HERE.parents[2]

_PACKAGES = """
    systemd-sysv udev dbus kmod procps sudo zstd make python3-venv curl jq man-db bash-completion strace
    hdparm smartmontools sg3-utils nvme-cli fdisk fio sysstat blktrace open-iscsi socat iproute2 libfaketime
    mdadm dmsetup lvm2 cryptsetup bcache-tools e2fsprogs xfsprogs btrfs-progs zfs-fuse mergerfs snapraid
    hd-idle prometheus-node-exporter cron postfix bsd-mailx samba smbclient
    grub2-common grub-pc-bin grub-efi-amd64-bin efibootmgr dosfstools gdisk
    attr acl libcap2-bin thin-provisioning-tools
"""
# On Debian 13 the package depends on Debian's own Python libraries.
_ADDED_IN_13 = """
    linux-image-amd64 zfsutils-linux nginx-light systemd-cryptsetup
    apprise python3-click python3-jinja2 python3-msgspec python3-prometheus-client python3-psutil
    python3-pyudev python3-yaml python3-chardet python3-humanfriendly
"""
_UNUSED_MODULES = ("sound", "net/*", "drivers/gpu", "drivers/net", "drivers/media", "drivers/infiniband")
# The root disk needs none of these, and they would slow every boot.
_UNUSED_AT_BOOT = ("iscsi", "lvm2", "btrfs", "bcache", "fuse", "xfs")
# This machine may have no depmod, and chroot would need root.
_LIBRARIES = "root/usr/lib/x86_64-linux-gnu"
_GUESTS_DEPMOD = f"{_LIBRARIES}/ld-linux-x86-64.so.2 --library-path {_LIBRARIES} root/usr/sbin/depmod"


class Release(NamedTuple):
    number: int
    suite: str
    kernel: str
    python: str
    packages: tuple[str, ...]  # for apt, several to a string
    has_zfs_module: bool


RELEASES = {
    "12": Release(
        12, "bookworm", "6.1", "3.11", (_PACKAGES, "linux-image-amd64", "linux-image-6.12-amd64"), False
    ),
    "13": Release(13, "trixie", "6.12", "3.13", (_PACKAGES.replace("zfs-fuse", ""), _ADDED_IN_13), True),
}


def _chosen_release() -> Release:
    number = os.environ.get("DISKGUARD_VM_DEBIAN", "12")
    if number not in RELEASES:
        raise ValueError(f"DISKGUARD_VM_DEBIAN is {number!r}; choose from {', '.join(RELEASES)}")
    return RELEASES[number]


DEBIAN = _chosen_release()
SITE_PACKAGES = f"/opt/diskguard/lib/python{DEBIAN.python}/site-packages"


def base_image() -> Path:
    """A folder with root.img, vmlinuz-KERNEL and initrd.img-KERNEL."""
    scripts = [HERE / "customize.sh", *([HERE / "customize-13.sh"] if DEBIAN.number == 13 else [])]

    def build(folder: Path) -> None:
        _bootstrap(folder, scripts)
        _make_filesystem(folder)

    name = "image" if DEBIAN.number == 12 else f"image-{DEBIAN.number}"
    return cached(name, [*DEBIAN.packages, *scripts, HERE / "agent.py"], build)


def python_packages() -> Path:
    """A folder with packages.tar: /wheels for `make install`, and its dependencies already in place.

    They are unpacked and compiled here, because that takes minutes under emulation.
    """
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())
    needed, to_build = project["project"]["dependencies"], project["build-system"]["requires"]

    def build(folder: Path) -> None:
        pip, root = [sys.executable, "-m", "pip"], folder / "root"
        for_guest = [f"--python-version={DEBIAN.python}", "--only-binary=:all:"]
        run(*pip, "download", *for_guest, "--dest", root / "wheels", *needed, *to_build)
        offline = ["--no-index", "--find-links", str(root / "wheels"), "--no-compile"]
        run(*pip, "install", *for_guest, *offline, "--target", f"{root}{SITE_PACKAGES}", *needed)
        shutil.rmtree(f"{root}{SITE_PACKAGES}/bin", ignore_errors=True)
        compile_for_guest(root / "opt")
        run("tar", "-cf", folder / "packages.tar", "--owner=0", "--group=0", "-C", root, "wheels", "opt")
        shutil.rmtree(root)

    return cached("python" if DEBIAN.number == 12 else f"python-{DEBIAN.number}", [*needed, *to_build], build)


def compile_for_guest(folder: Path) -> None:
    """Writes the bytecode for the guest's Python, if this machine has that version."""
    is_ours = sys.version.startswith(f"{DEBIAN.python}.")
    python = sys.executable if is_ours else shutil.which(f"python{DEBIAN.python}")
    if python is None:
        return
    environment = os.environ | {"PYENV_VERSION": DEBIAN.python}  # in case it is one of pyenv's shims
    command = [python, "-m", "compileall", "-qq", str(folder)]
    subprocess.run(command, env=environment, capture_output=True, check=False)


def _bootstrap(folder: Path, scripts: list[Path]) -> None:
    initramfs = '"$1"/etc/initramfs-tools/conf.d'
    customize = []
    for script in scripts:
        customize += [
            f"--customize-hook=copy-in {shlex.quote(str(script))} /tmp",
            f'--customize-hook=chroot "$1" env -i PATH=/usr/sbin:/usr/bin sh /tmp/{script.name}',
        ]
    bootstrap(
        DEBIAN.suite,
        " ".join(DEBIAN.packages).split(),
        folder / "root.tar",
        *(f"--dpkgopt=path-exclude=*/lib/modules/*/kernel/{unused}/*" for unused in _UNUSED_MODULES),
        *(f"--dpkgopt=path-exclude=/usr/share/initramfs-tools/*/{unused}" for unused in _UNUSED_AT_BOOT),
        """--essential-hook=printf "postfix postfix/%s\\n" 'main_mailer_type select Local only'"""
        """ 'mailname string guest' | chroot "$1" debconf-set-selections""",
        # A small initramfs is quicker to build and to boot.
        f"--essential-hook=mkdir -p {initramfs} && echo MODULES=list >{initramfs}/small",
        '--essential-hook=mkdir -p "$1"/usr/share/initramfs-tools/modules.d',
        r'--essential-hook=printf "%s\n" virtio_pci virtio_blk ext4 crc32c_generic'
        ' >"$1"/usr/share/initramfs-tools/modules.d/root',
        f"--customize-hook=copy-in {shlex.quote(str(HERE / 'agent.py'))} /usr/local/lib",
        *customize,
    )


def _make_filesystem(folder: Path) -> None:
    script = "mkdir root; tar -xf root.tar -C root\n"
    if DEBIAN.has_zfs_module:
        listed = run("tar", "-tf", folder / "root.tar", "--wildcards", "./boot/vmlinuz-*")
        release = listed.strip().removeprefix("./boot/vmlinuz-")
        module = shlex.quote(str(zfs_module(DEBIAN.suite, release)))
        script += f"cp -r {module} root/usr/lib/modules/{release}/updates\n"
        script += f"{_GUESTS_DEPMOD} -b root {release}\n"
    script += "/sbin/mke2fs -q -t ext4 -d root -E lazy_itable_init=0 root.img 4G\n"
    for kind in ("vmlinuz", "initrd.img"):
        script += f"cp root/boot/{kind}-{DEBIAN.kernel}.* {kind}-{DEBIAN.kernel}\n"
    as_root = ["fakeroot"] if os.geteuid() else []
    run(*as_root, "sh", "-ec", script + "rm -rf root root.tar", cwd=folder)
