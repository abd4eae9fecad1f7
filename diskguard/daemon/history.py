"""Keeps the disks' history. All reading and adding is done on a copy in /run, which wakes no disk.

Changed pages go from there to state_dir while something else writes to it.
"""

import logging
import math
from contextlib import closing, suppress
from functools import partial
from pathlib import Path

from diskguard.config.schema import Config
from diskguard.daemon.own_files import OwnFiles
from diskguard.daemon.problems import Problems
from diskguard.errors import InputError
from diskguard.linux import paths
from diskguard.linux.store import Store
from diskguard.linux.workers import Workers
from diskguard.outputs.history.chains import PAGES, Chains
from diskguard.outputs.history.chronicle import CELL_SECONDS, Day, RecentDay, RecordMaker
from diskguard.outputs.history.pages import PAGE, PageFile
from diskguard.outputs.history.records import History, Label, Record
from diskguard.policy.actions import Observation
from diskguard.policy.controller import Controller
from diskguard.policy.describe import describe

log = logging.getLogger("diskguard")
NAME = "history.db"
RECORD_EVERY = 1800
SAVE_EVERY = 3600.0
_EARLY_POLLS = (1, 4, 16, 64)  # so that there is something to see soon after a start
_KEY = "history"


def in_memory(dry_run: bool) -> Path:
    """The working copy in /run. A dry run has its own."""
    return paths.runtime() / (f"dry-run-{NAME}" if dry_run else NAME)


def newest_copy(state_dir: Path) -> Path:
    """The one in /run, unless there is none, or the saved one is not the file that it came from."""
    saved, copy = state_dir / NAME, in_memory(dry_run=False)
    if not copy.exists():
        return saved
    with suppress(OSError):
        if _stamp(saved) != _stamp_file().read_text():
            return saved
    return copy


def _stamp_file() -> Path:
    return paths.runtime() / f"{NAME}.saved"


def _stamp(path: Path) -> str:
    facts = path.stat()
    return f"{facts.st_ino} {facts.st_size} {facts.st_mtime_ns}"


class HistoryKeeper:
    """The poll only takes snapshots. Files are the business of a worker, which a sick disk may hold up."""

    def __init__(
        self, config: Config, controller: Controller, own_files: OwnFiles, problems: Problems
    ) -> None:
        self._controller, self._own_files, self._problems = controller, own_files, problems
        self._folder = Path(config.state_dir) if config.control else None
        self._copy = in_memory(dry_run=not config.control)
        self._day = Store(self._copy.with_suffix(".day"), Day, 1, durable=False)
        self.timeline = RecentDay()
        with suppress(OSError, InputError):
            self.timeline = RecentDay(self._day.load(set_aside=False).content)
        self.history: History | None = None  # until it is open
        self._tally, self._workers = RecordMaker(), Workers()
        self._waiting: list[tuple[Label, Record]] = []
        self._polls, self._cell, self._period = 0, -1, -1
        self._save_at, self._compared = -math.inf, False

    def poll(self, observation: Observation) -> None:
        self._polls += 1
        cell, period = int(observation.time // CELL_SECONDS), int(observation.time // RECORD_EVERY)
        notices = self._controller.notices
        news = bool(notices) and any(notice.kind == "health_change" for notice in notices)
        record = news or period != self._period or self._polls in _EARLY_POLLS
        if record or cell != self._cell:
            self._note(cell != self._cell, record)
            self._cell, self._period = cell, period
        if news:
            self._save_at = min(self._save_at, self._controller.clock + 60)
        due = self._folder and self._controller.clock >= self._save_at and not self._workers.busy(_KEY)
        if due and self._folder and self._own_files.is_being_written(self._folder, observation.activity):
            self._save_at = self._controller.clock + SAVE_EVERY
            self._workers.submit(_KEY, partial(self._save, self._folder))

    def close(self, time_limit: float) -> None:
        """Saves the history one last time.

        The state has just been saved in the same folder, so its disks spin.
        """
        if self._polls:
            self._note(timeline=True, record=True)
        if self._folder:
            self._workers.submit(_KEY, partial(self._save, self._folder))
        if self._workers.wait(time_limit) and (history := self.history):
            self.history = None
            with history.lock:
                history.close()

    def _note(self, timeline: bool, record: bool) -> None:
        snapshot = describe(self._controller)
        if timeline:
            self.timeline.note(snapshot)
            with suppress(OSError):
                self._day.write(self._day.encode(self.timeline.until(snapshot)))
        if record:
            # Under a mere kernel name, a record could go to the wrong disk.
            disks = {
                disk.id for disk in self._controller.topology.disks if disk.identified and not disk.virtual
            }
            self._waiting += self._tally.take(snapshot, disks)
            del self._waiting[: -48 * len(disks) - 1]
            may_open = self._polls == 1 or not self._folder or self._own_files.may_write(self._folder)
            if (self.history or may_open) and not self._workers.stuck(RECORD_EVERY):
                self._workers.submit(_KEY, partial(self._add, disks))

    def _add(self, present: set[str]) -> None:
        try:
            history = self.history = self.history or self._open()
            left_out = set()
            while self._waiting:
                label, record = self._waiting.pop(0)
                if not history.add(label, [record], present):
                    left_out.add(label.device)
            trouble = f"the history has no room for {', '.join(sorted(left_out))}" if left_out else None
        except InputError as error:
            trouble = str(error)
        except OSError as error:
            trouble = f"cannot keep the history in {error.filename or self._copy}: {error.strerror}"
        self._problems.follow("state", trouble, "history")

    def _open(self) -> History:
        source = newest_copy(self._folder) if self._folder else self._copy
        if source != self._copy:
            if source.exists():
                self._load(source)
            _stamp_file().write_text(_stamp(source) if source.exists() else "")
        return History(self._copy, writable=True)

    def _load(self, source: Path) -> None:
        draft = self._copy.with_suffix(".new")
        draft.unlink(missing_ok=True)
        saved = Chains(source)
        with closing(saved.file), closing(PageFile(draft, writable=True)) as copy:
            for slot in saved.all_slots():
                copy.write_raw(slot, saved.file.raw(slot))
        draft.replace(self._copy)
        lost = sum(saved.lost.values())
        if lost or saved.lacked_headers:
            text = f"{source} was damaged: {lost or 'some'} of its pages could not be read; the rest is kept"
            self._problems.report("state", text, "history damage")
        elif saved.broken:
            log.warning("%s had a broken chain, which is mended", source)

    def _save(self, folder: Path) -> None:
        if not (history := self.history):
            return
        path, copy = folder / NAME, history.chains.file
        try:
            is_new = not path.exists()
            # What an earlier run left unsaved, and what was mended, shows only in a comparison.
            slots = copy.changed | set(history.chains.all_slots() if is_new or not self._compared else ())
            if slots and history.chains.owners:
                folder.mkdir(parents=True, exist_ok=True)
                _copy_pages(copy, path, slots, is_new)
                copy.changed.clear()
                self._compared = True
            self._problems.clear("state", "history save")
        except OSError as error:
            text = f"cannot save the history in {folder}: {error.strerror}. It is kept until a reboot."
            self._problems.report("state", text, "history save")
        with suppress(OSError):
            _stamp_file().write_text(_stamp(path))


def _copy_pages(source: PageFile, path: Path, slots: set[int], is_new: bool) -> None:
    with closing(PageFile(path, writable=True)) as saved:
        try:
            saved.allocate(PAGES)
        except OSError:
            if is_new:  # or what it did get would fill the filesystem
                path.unlink()
            raise
        for slot in sorted(slots):
            if (data := source.raw(slot).ljust(PAGE, b"\0")) != saved.raw(slot):
                saved.write_raw(slot, data)
        saved.sync()
