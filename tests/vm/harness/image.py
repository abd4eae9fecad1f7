"""Builds the guest's Debian 12 root filesystem, with both kernels, from this machine's apt sources."""

import os
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

from tests.vm.harness.cache import cached

HERE = Path(__file__).parent
CHECKOUT = HERE.parents[2]
KERNELS = {"6.1": "linux-image-amd64", "6.12": "linux-image-6.12-amd64"}
SITE_PACKAGES = "/opt/diskguard/lib/python3.11/site-packages"

_PACKAGES = """
    systemd-sysv udev dbus kmod procps sudo zstd make python3-venv curl jq man-db bash-completion strace
    hdparm smartmontools sg3-utils nvme-cli fdisk fio sysstat blktrace open-iscsi socat iproute2 libfaketime
    mdadm dmsetup lvm2 cryptsetup bcache-tools e2fsprogs xfsprogs btrfs-progs zfs-fuse mergerfs snapraid
    hd-idle prometheus-node-exporter cron postfix bsd-mailx samba smbclient
    grub2-common grub-pc-bin grub-efi-amd64-bin efibootmgr dosfstools gdisk
    attr acl libcap2-bin thin-provisioning-tools
"""
_UNUSED_MODULES = ("sound", "net/*", "drivers/gpu", "drivers/net", "drivers/media", "drivers/infiniband")
# The root disk needs none of these, and they would slow every boot.
_UNUSED_AT_BOOT = ("iscsi", "lvm2", "btrfs", "bcache", "fuse", "xfs")


def base_image() -> Path:
    """A folder with root.img, and vmlinuz-VERSION and initrd.img-VERSION for each of KERNELS."""

    def build(folder: Path) -> None:
        _bootstrap(folder)
        _make_filesystem(folder)

    return cached("image", [_PACKAGES, *KERNELS.values(), HERE / "customize.sh", HERE / "agent.py"], build)


def python_packages() -> Path:
    """A folder with packages.tar: /wheels for `make install`, and its dependencies already in place.

    They are unpacked and compiled here, because that takes minutes under emulation.
    """
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())
    needed, to_build = project["project"]["dependencies"], project["build-system"]["requires"]

    def build(folder: Path) -> None:
        pip, root = [sys.executable, "-m", "pip"], folder / "root"
        for_guest = ["--python-version=3.11", "--only-binary=:all:"]
        _run(*pip, "download", *for_guest, "--dest", root / "wheels", *needed, *to_build)
        offline = ["--no-index", "--find-links", str(root / "wheels")]
        _run(*pip, "install", *for_guest, *offline, "--target", f"{root}{SITE_PACKAGES}", *needed)
        shutil.rmtree(f"{root}{SITE_PACKAGES}/bin", ignore_errors=True)
        _run("tar", "-cf", folder / "packages.tar", "--owner=0", "--group=0", "-C", root, "wheels", "opt")
        shutil.rmtree(root)

    return cached("python", [*needed, *to_build], build)


def _debian_sources() -> list[str]:
    line = "$(ORIGIN) $(CODENAME) deb $(REPO_URI) $(RELEASE) $(COMPONENT)"
    listed = _run("apt-get", "indextargets", "--format", line, "Identifier: Packages", "Component: main")
    sources = {entry.split(" ", 2)[2] for entry in listed.splitlines() if entry.startswith("Debian bookworm")}
    if not sources:
        raise RuntimeError(
            "apt knows no Debian 12 source. Build the guest on Debian 12, after apt-get update."
        )
    return sorted(sources)


def _bootstrap(folder: Path) -> None:
    initramfs = '"$1"/etc/initramfs-tools/conf.d'
    _run(
        "mmdebstrap",
        "--variant=apt",
        "--include=" + ",".join([*_PACKAGES.split(), *KERNELS.values()]),
        "--dpkgopt=force-unsafe-io",
        *(f"--dpkgopt=path-exclude=/lib/modules/*/kernel/{unused}/*" for unused in _UNUSED_MODULES),
        *(f"--dpkgopt=path-exclude=/usr/share/initramfs-tools/*/{unused}" for unused in _UNUSED_AT_BOOT),
        """--essential-hook=printf "postfix postfix/%s\\n" 'main_mailer_type select Local only'"""
        """ 'mailname string guest' | chroot "$1" debconf-set-selections""",
        # A small initramfs is quicker to build and to boot.
        f"--essential-hook=mkdir -p {initramfs} && echo MODULES=list >{initramfs}/small",
        '--essential-hook=mkdir -p "$1"/usr/share/initramfs-tools/modules.d',
        r'--essential-hook=printf "%s\n" virtio_pci virtio_blk ext4 crc32c_generic'
        ' >"$1"/usr/share/initramfs-tools/modules.d/root',
        f"--customize-hook=copy-in {shlex.quote(str(HERE / 'agent.py'))} /usr/local/lib",
        f"--customize-hook=copy-in {shlex.quote(str(HERE / 'customize.sh'))} /tmp",
        '--customize-hook=chroot "$1" env -i PATH=/usr/sbin:/usr/bin sh /tmp/customize.sh',
        "bookworm",
        folder / "root.tar",
        *_debian_sources(),
    )


def _make_filesystem(folder: Path) -> None:
    script = "mkdir root && tar -xf root.tar -C root && /sbin/mke2fs -q -t ext4 -d root"
    script += " -E lazy_itable_init=0 root.img 4G"
    for version in KERNELS:
        for kind in ("vmlinuz", "initrd.img"):
            script += f" && cp root/boot/{kind}-{version}.* {kind}-{version}"
    as_root = ["fakeroot"] if os.geteuid() else []
    _run(*as_root, "sh", "-c", script + " && rm -rf root root.tar", cwd=folder)


def _run(*command: str | Path, cwd: Path | None = None) -> str:
    done = subprocess.run(command, capture_output=True, text=True, cwd=cwd, check=False)
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed:\n{done.stdout[-2000:]}{done.stderr[-4000:]}")
    return done.stdout
