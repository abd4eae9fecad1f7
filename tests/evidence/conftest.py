import pytest

from tests.daemon.conftest import daemon, drives, machine, stepped
from tests.support.kernel import Kernel

__all__ = ["daemon", "drives", "machine", "stepped"]


@pytest.fixture
def kernel(machine):
    return Kernel(machine)
