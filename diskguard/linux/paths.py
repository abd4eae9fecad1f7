"""Where the kernel's files and ours are. The variables serve containers and tests."""

import os
from pathlib import Path


def proc() -> Path:
    """/proc, or DISKGUARD_PROC."""
    return Path(os.environ.get("DISKGUARD_PROC", "/proc"))


def sys() -> Path:
    """/sys, or DISKGUARD_SYS."""
    return Path(os.environ.get("DISKGUARD_SYS", "/sys"))


def dev() -> Path:
    """/dev, or DISKGUARD_DEV."""
    return Path(os.environ.get("DISKGUARD_DEV", "/dev"))


def etc() -> Path:
    """/etc, or DISKGUARD_ETC. Its parent stands for the root of the system's other files."""
    return Path(os.environ.get("DISKGUARD_ETC", "/etc"))


def runtime() -> Path:
    """The runtime folder. It is in memory, so writing there wakes no disk."""
    return Path(os.environ.get("DISKGUARD_RUNTIME_DIR", "/run/diskguard"))
