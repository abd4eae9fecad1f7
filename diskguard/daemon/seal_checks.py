"""Records clean checks of whole arrays, which let the seals from before them vote."""

from functools import partial

from diskguard.daemon.own_files import OwnFiles
from diskguard.daemon.problems import Problems
from diskguard.linux.workers import Workers
from diskguard.policy.controller import Controller
from diskguard.seals import clean_checks


class CleanCheckKeeper:
    """Keeps the record of each array's last clean check, which lets seals vote.

    It writes only when a seal gains by it, and when that wakes no disk.
    """

    def __init__(self, controller: Controller, own_files: OwnFiles, problems: Problems) -> None:
        self._controller, self._own_files, self._problems = controller, own_files, problems
        self._known = clean_checks.load(controller.config.state_dir)
        self._workers = Workers()
        self._unsaved, self._must_look = False, True

    def poll(self, newest_seal: int) -> None:
        controller = self._controller
        if self._must_look or any(notice.kind == "check_ended" for notice in controller.notices):
            self._must_look = False
            for uuid, state in controller.arrays.items():
                since = (
                    None
                    if state.checking
                    else clean_checks.clean_since(state.scrubber.record, controller.time)
                )
                if since and self._known.get(uuid, 0.0) < min(since, newest_seal):
                    self._known[uuid], self._unsaved = since, True
        if self._unsaved and self._own_files.may_write(controller.config.state_dir):
            self._unsaved = False
            self._workers.submit("clean checks", partial(self._save, dict(self._known)))

    def _save(self, known: clean_checks.CleanChecks) -> None:
        store = clean_checks.store(self._controller.config.state_dir)
        try:
            store.write(store.encode(known))
        except OSError as error:
            self._problems.report("state", f"cannot save {store.path}: {error.strerror}", "clean checks")
        else:
            self._problems.clear("state", "clean checks")

    def close(self, time_limit: float) -> None:
        self._workers.wait(time_limit)
