"""Compiles the real ZFS module, in a root of its own, so that a change to the guest does not repeat that."""

from pathlib import Path

from tests.vm.harness.bootstrap import bootstrap
from tests.vm.harness.cache import cached

# Debug information would take much of the time.
_BUILD = """
    sed -i /^CONFIG_DEBUG_INFO/d /usr/src/linux-headers-$0/include/config/auto.conf
    cd /tmp; apt-get download zfs-dkms; dpkg -x zfs-dkms_*.deb unpacked; mv unpacked/usr/src/zfs-* /usr/src
    dkms build -k $0 zfs/$(ls /usr/src | sed -n s/^zfs-//p) ||
        { tail -n 40 /var/lib/dkms/zfs/*/build/make.log; exit 1; }
    mkdir /built; cp /var/lib/dkms/zfs/*/$0/*/module/* /built
"""


def zfs_module(suite: str, kernel_release: str) -> Path:
    """A folder with the zfs and spl modules for this kernel."""

    def build(folder: Path) -> None:
        tools = [f"linux-headers-{kernel_release}", "dkms", "file", "libc6-dev", "lsb-release", "xz-utils"]
        in_root = 'chroot "$1" env -i PATH=/usr/sbin:/usr/bin'
        bootstrap(
            suite,
            tools,
            "/dev/null",
            f"--customize-hook={in_root} sh -ec '{_BUILD}' {kernel_release}",
            f"--customize-hook=sync-out /built {folder}",
        )

    return cached("zfs", [kernel_release], build)
