import compileall
from pathlib import Path

import psutil
import pytest
from hypothesis import HealthCheck, settings

ROOTS = {"PROC": "proc", "SYS": "sys", "DEV": "dev", "ETC": "etc", "RUNTIME_DIR": "run"}

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_sessionstart():
    """Under PYTHONDONTWRITEBYTECODE, each command that a test starts would compile the package again."""
    compileall.compile_dir(Path(__file__).parents[1] / "diskguard", quiet=2)


@pytest.fixture(autouse=True)
def away_from_this_machine(tmp_path_factory, monkeypatch):
    """No test sees this machine's arrays, disks, config or daemon."""
    root = tmp_path_factory.mktemp("root")
    for variable, folder in ROOTS.items():
        (root / folder).mkdir()
        monkeypatch.setenv(f"DISKGUARD_{variable}", str(root / folder))
    (root / "diskguard.yaml").write_text(f"state_dir: {root / 'state'}\n")
    monkeypatch.setenv("DISKGUARD_CONFIG", str(root / "diskguard.yaml"))
    monkeypatch.setattr(psutil, "PROCFS_PATH", psutil.PROCFS_PATH)  # doctor moves it for good
    return root
