"""Spin-down, scrubbing and monitoring for a Linux server's disks."""

import sys

from diskguard.aliases import AliasFinder

__version__ = "0.3.0"

sys.meta_path.insert(0, AliasFinder())
