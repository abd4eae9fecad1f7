"""Gathers the kernel's evidence of faults from its log, sysfs and /proc. Nothing here reaches a disk."""
