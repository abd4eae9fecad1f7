"""A real file, seen through stand-in members that can each hold other bytes in places."""

import hashlib
import json
import os
import random
from types import SimpleNamespace

import pytest
from click.testing import CliRunner

from diskguard.cli.maintenance.heal import heal
from diskguard.heal import examination, healing, writing
from diskguard.heal.examination import Sealed
from diskguard.linux.copies import BLOCK, Reader

SIZE = 2**20 + 70_000


class Member(Reader):
    """`faults` maps an offset to another byte, or to None where the block is unreadable."""

    def __init__(self, name, faults, borrows):
        super().__init__(name)
        self.faults, self.fell_back = faults, borrows

    def read(self, descriptor, offset, size):
        data = bytearray(super().read(descriptor, offset, size))
        for at, byte in self.faults.items():
            if offset <= at < offset + len(data):
                if byte is None:
                    return None
                data[at - offset] = byte
        return bytes(data)


class Mirrored:
    """The file itself is the first member's copy. A write reaches every member that is not `deaf`."""

    def __init__(self, folder, state_dir, monkeypatch):
        self.path, self.backup, self.state_dir = folder / "photo.raw", folder / "backup", state_dir
        self.good = random.Random(1).randbytes(SIZE)
        self.path.write_bytes(self.good)
        self.backup.write_bytes(self.good)
        os.utime(self.path, ns=(10**18 + 1, 10**18 + 2))
        self.faults = {"sda": {}, "sdb": {}}
        self.deaf, self.borrowing, self.writes, self.sealed = set(), set(), [], None
        self.after_write = lambda: None
        real_write = os.pwrite

        def pwrite(descriptor, data, offset):
            written = real_write(descriptor, data, offset)
            if os.path.samestat(os.fstat(descriptor), self.path.stat()) and written:
                self.writes.append(offset)
                for name in self.faults.keys() - self.deaf:
                    self.faults[name] = {
                        a: b for a, b in self.faults[name].items() if a // BLOCK != offset // BLOCK
                    }
                self.after_write()
            return written

        def each_copy(array, steer):
            return (Member(name, faults, name in self.borrowing) for name, faults in self.faults.items())

        def sealed_as(book, path, status, array):
            seal = self.sealed
            return seal and Sealed(seal.sha256, seal.ctime == status.st_ctime_ns, seal.votes)

        monkeypatch.setattr(writing.os, "pwrite", pwrite)
        monkeypatch.setattr(examination, "each_copy", each_copy)
        monkeypatch.setattr(healing, "mirror_under", lambda *_: None)
        monkeypatch.setattr(healing, "sealed_as", sealed_as)

    def rot(self, name, *offsets):
        for offset in offsets:
            wrong = self.good[offset] ^ 0xFF
            if name != "sda":
                self.faults[name][offset] = wrong
                continue
            before = self.path.stat()
            with self.path.open("r+b") as file:
                file.seek(offset)
                file.write(bytes([wrong]))
            os.utime(self.path, ns=(before.st_atime_ns, before.st_mtime_ns))
            for other in self.faults.keys() - {"sda"}:
                self.faults[other].setdefault(offset, self.good[offset])

    def copy_on(self, name):
        descriptor = os.open(self.path, os.O_RDONLY | os.O_NOATIME)
        with os.fdopen(descriptor, "rb") as file:
            data = bytearray(file.read())
        for offset, byte in self.faults[name].items():
            data[offset] = byte or 0
        return bytes(data)

    def seal(self, data=None, votes=True):
        """Call it after `rot`, which unlike real rot moves the ctime."""
        sha256 = hashlib.sha256(data or self.good).digest()
        self.sealed = SimpleNamespace(sha256=sha256, votes=votes, ctime=self.path.stat().st_ctime_ns)

    def run(self, *options):
        return CliRunner().invoke(heal, [str(self.path), *map(str, options)], catch_exceptions=False)

    def heal(self, *options):
        done = self.run("--yes", "--json", *options)
        [report] = json.loads(done.stdout)["files"]
        assert done.exit_code == (report["result"] in ("no_proof", "refused", "failed"))
        return report

    @property
    def is_whole(self):
        return all(self.copy_on(name) == self.good for name in self.faults)


@pytest.fixture
def file(tmp_path, away_from_this_machine, monkeypatch):
    return Mirrored(tmp_path, away_from_this_machine / "state", monkeypatch)
