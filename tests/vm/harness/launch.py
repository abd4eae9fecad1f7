"""Starts guests in seconds.

A guest is booted once and saved with its memory. It is resumed to run `sudo make install`, and saved again;
a change to the installer or the dependencies repeats only that. Every later guest resumes from there, and
gets the working tree's Python files, units and config on top.
"""

import functools
import io
import shutil
import tarfile
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from tests.vm.harness.cache import cached
from tests.vm.harness.guest import Guest
from tests.vm.harness.image import (
    CHECKOUT,
    DEBIAN,
    HERE,
    SITE_PACKAGES,
    base_image,
    compile_for_guest,
    python_packages,
)
from tests.vm.harness.iscsi import LOG_IN
from tests.vm.harness.qemu import Hardware, create_disks

TOOLS = ("qemu-system-x86_64", "qemu-img", "mmdebstrap")
SOURCE = "/usr/src/diskguard"

_UNITS = "/usr/local/lib/systemd/system"
# Loading one takes up to seconds under emulation.
_MODULES = "raid0 raid1 raid10 raid456 dm-crypt dm-raid btrfs xfs fuse nvme usb-storage uas"
_SOURCES = (
    "Makefile",
    "pyproject.toml",
    "README.md",
    "LICENSE",
    "diskguard",
    "docs",
    "etc",
    "scripts",
    "systemd",
)


@contextmanager
def running_guest(cpus: int = 1) -> Iterator[Guest]:
    """DISKGUARD_VM_DEBIAN chooses the release, 12 or 13."""
    hardware = Hardware(base_image(), DEBIAN.kernel, cpus)
    saved = _installed(hardware)
    with tempfile.TemporaryDirectory(prefix="diskguard-guest-") as folder:
        create_disks(Path(folder), saved / "root.qcow2")
        with closing(Guest(hardware, Path(folder), saved / "memory")) as guest:
            _bring_up_to_date(guest)
            yield guest


def copy_checkout(guest: Guest) -> None:
    """Put what `make install` needs in SOURCE."""
    archive = _archive(CHECKOUT, [name for name in _SOURCES if (CHECKOUT / name).exists()])
    guest.run(f"rm -rf {SOURCE}; mkdir {SOURCE}; tar -x -C {SOURCE} --exclude=__pycache__", stdin=archive)


def _bring_up_to_date(guest: Guest) -> None:
    script = f"""
        date -s @{time.time()}
        mkdir /run/new; cd /run/new; tar -x
        rm -r {SITE_PACKAGES}/diskguard; mv diskguard {SITE_PACKAGES}
        [ -d {SITE_PACKAGES}/diskguard/__pycache__ ] || python3 -m compileall -q {SITE_PACKAGES}
        tee /etc/diskguard.yaml <diskguard.yaml >/opt/diskguard/diskguard.yaml
        if ! diff -r systemd {_UNITS}; then rm -r {_UNITS}; mv systemd {_UNITS}; systemctl daemon-reload; fi
        rm -r /run/new; sync
    """
    guest.run(script, timeout=900, stdin=_working_tree())


@functools.cache
def _booted(hardware: Hardware) -> Path:
    prepare = f"modprobe -a {_MODULES}{' zfs' if DEBIAN.has_zfs_module else ''}\n{LOG_IN}"

    def build(folder: Path) -> None:
        with _saved_in(folder, hardware, hardware.image / "root.img") as guest:
            guest.finish_booting()
            guest.run(prepare, timeout=600)

    return cached(
        "booted", [repr(hardware), _age(hardware.image / "root.img"), HERE / "qemu.py", prepare], build
    )


@functools.cache
def _installed(hardware: Hardware) -> Path:
    booted, packages = _booted(hardware), python_packages() / "packages.tar"

    def build(folder: Path) -> None:
        with _saved_in(folder, hardware, booted / "root.qcow2", booted / "memory") as guest:
            guest.run(f"date -s @{time.time()}; tar -x -C /", timeout=600, stdin=packages.read_bytes())
            copy_checkout(guest)
            guest.run(f"cd {SOURCE}; sudo -E make install", timeout=1200)

    installer = [CHECKOUT / "scripts/install", CHECKOUT / "scripts/layout.sh"]
    units = sorted(unit.name for unit in (CHECKOUT / "systemd").iterdir())
    return cached("installed", [_age(booted / "memory"), str(packages), *installer, *units], build)


def _age(file: Path) -> str:
    """A rebuilt file has the same name, but what was saved on top of the old one does not fit it."""
    return f"{file} {file.stat().st_mtime_ns}"


@contextmanager
def _saved_in(folder: Path, hardware: Hardware, root: Path, memory: Path | None = None) -> Iterator[Guest]:
    create_disks(folder, root)
    with closing(Guest(hardware, folder, memory)) as guest:
        yield guest
        guest.run("udevadm settle; sync")
        guest.qemu.suspend_to(folder / "memory")


@functools.cache
def _working_tree() -> bytes:
    """The package, the units and the config. Compiled here, because it is slow there."""
    with tempfile.TemporaryDirectory() as folder:
        package = Path(folder) / "diskguard"
        shutil.copytree(CHECKOUT / "diskguard", package, ignore=shutil.ignore_patterns("__pycache__"))
        compile_for_guest(package)
        shutil.copytree(CHECKOUT / "systemd", Path(folder) / "systemd")
        shutil.copy(CHECKOUT / "etc/diskguard.yaml", folder)
        return _archive(Path(folder), ["diskguard", "systemd", "diskguard.yaml"])


def _archive(folder: Path, names: list[str]) -> bytes:
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as archive:
        for name in names:
            archive.add(folder / name, name)
    return packed.getvalue()
