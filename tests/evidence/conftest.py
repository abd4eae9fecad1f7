import pytest

from tests.daemon.conftest import drives, machine, stepped
from tests.support.kernel import Kernel

__all__ = ["drives", "machine", "stepped"]


@pytest.fixture
def kernel(machine):
    return Kernel(machine)
