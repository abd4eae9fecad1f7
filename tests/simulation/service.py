"""The real daemon and sender, in this process, on the world's clock and with systemd's part played."""

import errno
import logging
import os
import shutil
import time
from collections import deque
from contextlib import suppress
from functools import lru_cache
from random import Random
from types import SimpleNamespace
from unittest.mock import Mock

import yaml

from diskguard import programs
from diskguard.config.loader import parse_config
from diskguard.daemon import client, loop, notifications, sender, session
from diskguard.daemon.held_log import HeldLog
from diskguard.errors import DiskguardError
from diskguard.linux import process, store
from diskguard.linux.workers import Workers
from diskguard.outputs.notify import channels as channel_module
from diskguard.outputs.notify import outbox, services
from diskguard.units import DAY, HOUR
from tests.conftest import ROOTS
from tests.simulation.host import Host, Sampler

_parse = lru_cache(lambda text: parse_config(text, "simulated"))


class Hung(BaseException):
    """The daemon has stopped for good at this point."""


class Service:
    def __init__(self, root, patch, world, channels, oracle, settings):
        self.root, self.world, self.settings = root, world, settings
        self.daemon = None
        self.full = set()  # of "run" and "state"
        self.hangs = False
        self._jobs, self._snapshot = deque(), None
        for variable, folder in ROOTS.items():
            (root / folder).mkdir()
            patch.setenv(f"DISKGUARD_{variable}", str(root / folder))
        (root / "state").mkdir()
        self._stand_in_for_linux(patch, oracle)
        self._stand_in_for_channels(patch, channels)
        self._run_threads_in_turn(patch)
        self.configure()

    def _stand_in_for_linux(self, patch, oracle):
        world, write = self.world, store._write_beside

        def write_if_there_is_room(path, data, _durable):
            if path.parent.name in self.full:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            written = write(path, data, False)
            os.utime(written, (world.date(), world.date()))
            return written

        def sampler():
            if self.hangs:
                raise Hung
            return Sampler(world)

        def snapshot_once(its_session, take=session.Session.snapshot):
            self._snapshot = self._snapshot or take(its_session)
            return self._snapshot

        patch.setattr(time, "time", world.date)
        patch.setattr(time, "monotonic", world.uptime)
        patch.setattr(logging.getLogger("diskguard"), "disabled", True)
        patch.setattr(store, "_write_beside", write_if_there_is_room)
        patch.setattr(store, "_sync_folder", lambda _: None)
        patch.setattr(session, "Sampler", sampler)
        patch.setattr(session, "LinuxHost", lambda config, _, counters: Host(world, oracle, config, counters))
        patch.setattr(session, "Random", lambda: Random(world.now))
        patch.setattr(session.Session, "snapshot", snapshot_once)
        # The history has tests of its own, and would take most of the time.
        patch.setattr(session, "HistoryKeeper", lambda *_: SimpleNamespace(poll=id, close=id))

    def _stand_in_for_channels(self, patch, channels):
        errors = {name: getattr(programs, name) for name in ("TimedOut", "ProgramFailed")}
        patch.setattr(channel_module, "programs", SimpleNamespace(run=channels.run, **errors))
        patch.setattr(channel_module, "find_sendmail", channels.find_sendmail)
        patch.setattr(outbox, "find_sendmail", channels.find_sendmail)
        patch.setattr(services, "_service", channels.service)
        patch.setattr(notifications, "run_sender", self._run_sender)
        patch.setattr(notifications, "_run", lambda *_: channels.beats.append(self.world.now))
        patch.setattr(sender, "load_config", lambda _: self.config)
        patch.setattr(sender, "_systemd", lambda *_: False)
        patch.setattr(client, "fetch_status", self.status)

    def _run_threads_in_turn(self, patch):
        def wait(workers, _seconds):
            for job in [job for job in self._jobs if job[0] is workers]:
                self._jobs.remove(job)
                job[2]()
            return True

        patch.setattr(Workers, "submit", lambda *job: self._jobs.append(job))
        patch.setattr(Workers, "busy", lambda *which: any(job[:2] == which for job in self._jobs))
        patch.setattr(Workers, "wait", wait)

    def _run_sender(self, _config_path):
        try:
            sender.run(None)
        except (OSError, DiskguardError) as error:
            return str(error)
        return None

    def _finish_jobs(self):
        while self._jobs:
            self._jobs.popleft()[2]()

    def configure(self, **changes):
        self.settings |= changes
        fixed = {"state_dir": str(self.root / "state"), "metrics": {"enabled": False}, "trace_wakeups": False}
        self.config = _parse(yaml.safe_dump(fixed | self.settings))

    def start(self):
        with suppress(Hung):
            self.daemon = loop.Daemon(lambda: self.config, Mock(), HeldLog())
        self.poll()

    def poll(self):
        if self.daemon:
            self.daemon.poll()
        self._snapshot = None
        self._finish_jobs()

    def reload(self):
        self.daemon._reload()
        self._snapshot = None
        self._finish_jobs()

    def stop(self):
        self.daemon.session.close()
        process.note_clean_stop()
        self.kill()

    def kill(self):
        self.daemon = None
        self._jobs.clear()

    def empty_run(self):
        shutil.rmtree(self.root / "run")
        (self.root / "run").mkdir()
        self.full.discard("run")

    def status(self):
        if self.daemon is None:
            raise client.DaemonNotRunning("the daemon is not running")
        return self.daemon.status()

    def ask(self, command, target):
        self.daemon._answer(client.Request(command, target), True)
        self._snapshot = None

    @property
    def host(self):
        return self.daemon.session.real

    @property
    def last_actions(self):
        return self.daemon and self.daemon.session.snapshot().actions

    def seconds_to_next_work(self):
        """Polls are left out while nothing happens, but not one that brings an answer or sends news."""
        if self.daemon is None:
            return float("inf")
        if self.host.has_reports or self.daemon.session.controller.gate.granted:
            return 0.0
        wait = self.daemon._notifications._look_at - time.monotonic()
        if wait <= notifications.GATHER:
            return wait
        return HOUR if self._scrub_nears_its_deadline() else float("inf")

    def _scrub_nears_its_deadline(self):
        """The scrub keeps less than a day in hand, which a few long steps would use up."""
        controller = self.daemon.session.controller
        scrubs = (s.scrubber.status(controller.time) for s in controller.arrays.values() if not s.unscrubbed)
        return any(0 < scrub.max_age - scrub.oldest_age < 1.5 * DAY for scrub in scrubs)
