"""A stand-in for the md driver: it answers writes to md's files as the kernel does, and lists them.

All its state is in the stand-in machine's files, so a test and the daemon that it started share it.
Run as a module, this is the diskguard command with the driver loaded.
"""

import errno
import fcntl
import os
import shutil
import sys
import time
from contextlib import contextmanager
from functools import cache
from pathlib import Path

FIRST_PID = 900_000
_loaded = [None]


def put(path, text):
    """Atomically, since a daemon may be reading."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.new")
    draft.write_text(f"{text}\n")
    draft.replace(path)


class FakeMd:
    def __init__(self, root):
        self.root, self.proc, self.blocks = root, root / "proc", root / "sys" / "class" / "block"
        self._log = root / "md-writes"

    def load(self, replace=setattr):
        """Takes over this process's writes to the machine's /sys. In a test, pass monkeypatch.setattr."""
        real_open, real_write, opened = os.open, os.write, {}

        def open_attribute(path, flags, *more, **options):
            if not (self._is_kernels(path, flags) and Path(path).is_file()):
                return real_open(path, flags, *more, **options)
            descriptor = os.memfd_create("attribute")
            opened[descriptor] = Path(path)
            return descriptor

        def write(descriptor, data):
            if descriptor not in opened:
                return real_write(descriptor, data)
            self._store(opened.pop(descriptor), data.decode().strip())
            return len(data)

        replace(os, "open", open_attribute)
        replace(os, "write", write)
        _loaded[0] = self
        _watch_other_writers()

    def writes(self):
        """Such as "md0/sync_action check", refused or not. A file opened in another way is "PATH opened"."""
        return self._log.read_text().splitlines() if self._log.exists() else []

    def get(self, array, key):
        path = self.blocks / array / "md" / key
        return path.read_text().strip() if path.exists() else ""

    def set(self, array, **attributes):
        with self._lock():
            self._set(array, **attributes)

    def flagged(self, array):
        return [m for m in self.members(array) if "write_mostly" in self.get(array, f"dev-{m}/state")]

    def members(self, array):
        return sorted(path.name[4:] for path in (self.blocks / array / "md").glob("dev-*"))

    def start(self, array, action="check"):
        """As someone else would."""
        with self._lock():
            self._start(array, action)

    def end(self, array, finished=False, reaped=True):
        """Until it is reaped, the thread is still there, and /proc/mdstat shows 100%."""
        with self._lock():
            self._end(array, finished)
            if reaped:
                self._reap(array)

    def reap(self, array):
        with self._lock():
            self._reap(array)

    def add_thread(self, name):
        """Before Linux 5.17, /proc shows only 15 characters of its name."""
        counter = self.root / "last-pid"
        pid = int(counter.read_text()) + 1 if counter.exists() else FIRST_PID
        put(counter, pid)
        release = (self.proc / "sys" / "kernel" / "osrelease").read_text()
        shown = name if tuple(map(int, release.split(".")[:2])) >= (5, 17) else name[:15]
        ticks = int(time.clock_gettime(time.CLOCK_BOOTTIME) * os.sysconf("SC_CLK_TCK"))
        put(self.proc / str(pid) / "stat", f"{pid} ({shown}) S 2{' 0' * 17} {ticks} 0")
        return pid

    def publish(self):
        with self._lock():
            self._publish()

    def _is_kernels(self, path, flags):
        inside = (f"{self.root}/sys/", f"{self.root}/dev/")
        return flags & os.O_ACCMODE and not isinstance(path, int) and os.fsdecode(path).startswith(inside)

    def _note(self, line):
        with self._log.open("a") as log:
            log.write(f"{line}\n")

    @contextmanager
    def _lock(self):
        with (self.root / "md-lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            yield

    def _store(self, path, word):
        array, _, key = str(path.relative_to(self.blocks)).partition("/md/")
        with self._lock():
            self._note(f"{array}/{key} {word}")
            running = self.get(array, "sync_action") not in ("idle", "frozen")
            if (key, word) == ("sync_action", "idle"):
                self._end(array, finished=False)
                self._reap(array)
            elif key in ("sync_action", "sync_min") and running:
                raise OSError(errno.EBUSY, os.strerror(errno.EBUSY))
            elif key == "sync_action":
                self._start(array, word)
            elif key == "sync_min":
                self._set(array, sync_min=int(word) // 8 * 8)
            elif word in ("writemostly", "-writemostly"):
                others = self.get(array, key).replace(",write_mostly", "")
                self._set(array, **{key: others + ",write_mostly" * (word == "writemostly")})
            else:
                self._set(array, **{key: word})

    def _start(self, array, action):
        start = self.get(array, "sync_min") if action in ("check", "repair") else 0
        self._set(
            array,
            _thread=self.add_thread(f"{array}_resync"),
            _position=start,
            _completed=start,
            mismatch_cnt=0,
            last_sync_action=action,
            array_state="clean",
            sync_action=action,
        )

    def _end(self, array, finished):
        if self.get(array, "_position") not in ("", "done"):
            if self.get(array, "last_sync_action") in ("check", "repair"):
                self._set(array, sync_min=0 if finished else self.get(array, "_completed"))
            self._set(array, _position="done")

    def _reap(self, array):
        if thread := self.get(array, "_thread"):
            shutil.rmtree(self.proc / thread)
        self._set(array, _thread="", _position="", sync_action="idle")

    def _set(self, array, **attributes):
        """Those that start with _ are the driver's own variables."""
        for key, value in attributes.items():
            put(self.blocks / array / "md" / key, value)
        self._publish()

    def _publish(self):
        lines = ["Personalities : [raid1]"]
        for array in sorted(path.parent.name for path in self.blocks.glob("*/md")):
            states = " ".join(f"{m}[{self.get(array, f'dev-{m}/state')}]" for m in self.members(array))
            action = self.get(array, "sync_action")
            lines += [f"{array} : active {self.get(array, 'level')} {states}", f"      blocks, {action}"]
            if position := self.get(array, "_position"):
                total = int(self.get(array, "_total"))
                done = total if position == "done" else int(position)
                figures = f"{100 * done / total:4.1f}% ({done // 2}/{total // 2})"
                lines.append(f"      [>....]  {action} = {figures} finish=1.0min speed=1000K/sec")
            lines.append("")
        put(self.proc / "mdstat", "\n".join(lines))


@cache
def _watch_other_writers():
    def watch(event, arguments):
        if event == "open" and _loaded[0]._is_kernels(arguments[0], arguments[2]):
            path = Path(os.fsdecode(arguments[0]))
            if not path.name.startswith(".") and path.name != "kmsg":  # the stand-ins' own
                _loaded[0]._note(f"{path} opened")

    sys.addaudithook(watch)


if __name__ == "__main__":
    from diskguard.cli.main import main

    FakeMd(Path(os.environ["DISKGUARD_SYS"]).parent).load()
    main()
