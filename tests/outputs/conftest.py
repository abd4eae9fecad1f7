from tests.daemon.conftest import daemon, drives, machine, stepped

__all__ = ["daemon", "drives", "machine", "stepped"]
