"""Runs `zpool status` for one pool, under a time limit and without privileges."""

import ctypes
import os
from queue import SimpleQueue
from threading import Thread

from diskguard import programs
from diskguard.errors import DiskguardError
from diskguard.linux.volumes import zpool_status
from diskguard.linux.volumes.zpool_status import PoolStatus

TIME_LIMIT = 20.0
_WRONG_USAGE = 2
_PR_SET_NO_NEW_PRIVS, _CAPABILITY_VERSION_3 = 38, 0x20080522

# On a suspended pool it may not even die, and each further one would hang beside it.
_hanging: dict[str, programs.Child] = {}


def status(pool: str) -> PoolStatus:
    """Raises DiskguardError if there is no answer that can be understood."""
    if (earlier := _hanging.get(pool)) and earlier.poll() is None:
        raise DiskguardError("`zpool status` still hangs")
    try:
        done, parse = _zpool("status", "-P", "-p", "-j", "--json-int", pool), zpool_status.from_json
        if done.returncode == _WRONG_USAGE:  # JSON came with OpenZFS 2.3
            done, parse = _zpool("status", "-P", "-p", pool), zpool_status.from_text
    except programs.TimedOut as error:
        if error.survivor:
            _hanging[pool] = error.survivor
        raise
    if done.returncode:
        said = done.stderr.strip().partition("\n")[0][:200]
        raise DiskguardError(f"`zpool status` failed: {said or f'exit status {done.returncode}'}")
    return parse(done.stdout, pool)


def _zpool(*arguments: str) -> programs.Finished:
    """Runs it from a thread of its own, since capabilities belong to a thread and never come back."""
    ended: SimpleQueue[programs.Finished | Exception] = SimpleQueue()
    environment = {"PATH": os.pathsep.join(os.get_exec_path()), "LC_ALL": "C", "TZ": "UTC0"}

    def run() -> None:
        try:
            _drop_privileges()
            ended.put(programs.run(["zpool", *arguments], TIME_LIMIT, env=environment))
        except Exception as error:
            ended.put(error)

    Thread(target=run, name="zpool", daemon=True).start()
    if isinstance(result := ended.get(), Exception):
        raise result
    return result


def _drop_privileges() -> None:
    """Gives up this thread's capabilities.

    Without CAP_SYS_ADMIN, zpool can neither change a pool nor read its error log from the disks.
    """
    libc = ctypes.CDLL(None, use_errno=True)
    header, nothing = (ctypes.c_uint32 * 2)(_CAPABILITY_VERSION_3, 0), (ctypes.c_uint32 * 6)()
    if libc.prctl(_PR_SET_NO_NEW_PRIVS, *map(ctypes.c_ulong, (1, 0, 0, 0))) or libc.capset(header, nothing):
        raise DiskguardError(f"cannot drop privileges for zpool: {os.strerror(ctypes.get_errno())}")
