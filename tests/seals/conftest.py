import json
import os
import time

import pytest
import yaml
from click.testing import CliRunner

from diskguard.cli.main import diskguard
from diskguard.errors import DiskguardError
from diskguard.seals import checking
from diskguard.seals.book import SealBook


class Archive:
    """A sealed folder, and the real commands in this process."""

    def __init__(self, root, folder, monkeypatch):
        self.root, self.folder, self.state_dir = root, folder, root / "state"
        self._monkeypatch, self._rot = monkeypatch, {}
        folder.mkdir()
        self.configure()
        preadv = os.preadv

        def read_from_rotten_disk(descriptor, buffers, at):
            size = preadv(descriptor, buffers, at)
            if fault := self._rot.get(os.fstat(descriptor).st_ino):
                if isinstance(fault, OSError):
                    raise fault
                buffers[0][0] ^= 1
            self.bytes_read += size
            return size

        self.bytes_read = 0
        monkeypatch.setattr(os, "preadv", read_from_rotten_disk)
        # Each wait for a fresh file to settle becomes one for the filesystem's clock to tick.
        monkeypatch.setattr(checking, "LEAST_SETTLE", 0.012)
        monkeypatch.setattr(checking.Terms.__new__, "__defaults__", (0.012, False, None))

    def configure(self, **seal):
        settings = {"state_dir": str(self.state_dir), "seal": {"paths": [str(self.folder)], **seal}}
        (self.root / "diskguard.yaml").write_text(yaml.safe_dump(settings))

    def write(self, name, content=b"some content"):
        path = self.folder / os.fsdecode(name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
        return path

    def rot(self, path, fault=True):
        """From now on the disk gives other bytes for it, or this error. With None, it is sound again."""
        self._rot[path.stat().st_ino] = fault

    def days_pass(self, days):
        clock = time.time
        self._monkeypatch.setattr(time, "time", lambda: clock() + days * 86400)

    def run(self, *arguments, expect=0):
        result = CliRunner().invoke(diskguard, ["seal", *map(str, arguments)])
        if isinstance(result.exception, DiskguardError):
            assert result.exception.exit_code == expect, result.exception
            return str(result.exception).encode()
        if not isinstance(result.exception, SystemExit | None):
            raise result.exception
        assert result.exit_code == expect, result.output
        return result.stdout_bytes

    def json(self, *arguments, expect=0):
        return json.loads(self.run(*arguments, "--json", expect=expect))

    def found(self, *arguments, expect=0):
        return {what: count for what, count in self.json(*arguments, expect=expect)["found"].items() if count}

    def troubles(self, *arguments):
        troubles = self.json(*arguments, expect=1)["troubles"]
        return {os.path.relpath(each["path"], self.folder): each["problem"] for each in troubles}

    def seal_of(self, path):
        with SealBook(self.state_dir) as book:
            return book.find(path)


@pytest.fixture
def archive(away_from_this_machine, tmp_path, monkeypatch):
    return Archive(away_from_this_machine, tmp_path / "photos", monkeypatch)
