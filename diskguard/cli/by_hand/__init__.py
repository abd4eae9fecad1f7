"""Commands that start, stop and hold disks at once."""
