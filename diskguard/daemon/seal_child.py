"""Runs the sealing child, one turn at a time, without blocking the loop."""

import sys
from functools import partial

import msgspec

from diskguard import programs
from diskguard.linux.workers import Workers
from diskguard.seals.job import Job
from diskguard.units import DAY

COMMAND = (sys.executable, "-B", "-P", "-m", "diskguard.seals.child")
_TIME_LIMIT = 3 * DAY  # a turn lasts until its last file has been read, and that may fill a disk
_SECONDS_TO_STOP = 10.0


class SealChild:
    """Runs the process that reads files for their seals, one at a time."""

    def __init__(self) -> None:
        self._workers = Workers()
        self._process: programs.Child | None = None
        self._stopping = False
        self.failure: str | None = None  # of the last turn

    @property
    def runs(self) -> bool:
        return self._workers.busy("seal")

    def start(self, job: Job) -> None:
        self._stopping = False
        self._workers.submit("seal", partial(self._run, job))

    def stop(self) -> None:
        """Asks it to save its place and leave."""
        self._stopping = True
        if process := self._process:
            process.terminate()

    def close(self) -> None:
        """Ends the child. Killing it loses only its last minute of work."""
        self.stop()
        if not self._workers.wait(_SECONDS_TO_STOP) and (process := self._process):
            programs.kill(process)

    def _run(self, job: Job) -> None:
        try:
            with programs.running(COMMAND, _TIME_LIMIT, stdin=programs.CAPTURE, cwd="/") as process:
                self._process = process
                if self._stopping:
                    process.terminate()
                said = process.communicate(msgspec.json.encode(job))[0].decode(errors="replace").strip()
            ended_well = process.returncode == 0 or (self._stopping and process.returncode < 0)
            self.failure = None if ended_well else said or f"it exited with {process.returncode}"
        except programs.ProgramFailed as error:
            self.failure = str(error)
        finally:
            self._process = None
