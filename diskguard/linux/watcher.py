"""Keeps the topology current for little more than one read of /proc/mdstat per poll."""

import os
import select
import time
from collections.abc import Collection
from contextlib import suppress
from weakref import finalize

from diskguard.facts.topology import Topology
from diskguard.linux import paths, sysfs, volumes
from diskguard.linux.changes import flags
from diskguard.linux.changes.journal import Journal
from diskguard.linux.inquiries import Inquiries
from diskguard.linux.topology import discover
from diskguard.linux.udev import Hotplug
from diskguard.linux.volumes import md, mounted

# For the little that neither /proc/mdstat nor udev announces, such as `frozen`.
_FULL_LOOK_SECONDS = 900.0
# For what is cheap to read but is not announced.
_POLLS_PER_GLANCE = 10
# Volumes' health costs some file reads for each disk, so with many disks it is read less often.
_MOST_POLLS_PER_HEALTH = 60


class MountEvents:
    """The kernel flags mountinfo and /proc/swaps when they change."""

    def __init__(self) -> None:
        self._waiting = select.poll()
        for path in (mounted.machines_mountinfo(), paths.proc() / "swaps"):
            with suppress(OSError):
                descriptor = os.open(path, os.O_RDONLY)
                finalize(self, os.close, descriptor)
                self._waiting.register(descriptor, select.POLLPRI)

    def happened(self) -> bool:
        """Whether anything was mounted or unmounted since the last call."""
        return bool(self._waiting.poll(0))


class TopologyWatcher:
    """Its topology stays the same object until something in it changes."""

    def __init__(self, journal: Journal) -> None:
        self.topology = Topology()
        self._mdstat = ""
        self.outdated = True
        self.inquiries = Inquiries()
        self._journal = journal
        self._hotplug = Hotplug()
        self._path = str(paths.proc() / "mdstat")
        self._mountinfo_path, self._devices_path = (
            mounted.machines_mountinfo(),
            paths.sys() / "class" / "block",
        )
        self._outline = ""
        self._looked_at = 0.0
        self._mount_events = MountEvents()
        self._polls = self._health_due = 0
        self._mountinfo = ""
        self._mounts: list[mounted.Mount] = []
        self._signs: object = None

    def poll(self, active: Collection[str] = ()) -> bool:
        """Returns whether it looked again. `active` names the devices that had I/O since the last poll."""
        self.outdated |= self.inquiries.poll(active)
        text = md.mdstat(self._path)
        if text != self._mdstat:
            self._mdstat, before, self._outline = text, self._outline, md.outline(text)
            self.outdated |= before != self._outline
        for array in self.topology.arrays:
            if array.sync_action != "idle" and md.attribute(array.name, "sync_action") != array.sync_action:
                self.outdated = True
        self._polls += 1
        if self._mount_events.happened() or self._polls % _POLLS_PER_GLANCE == 1:
            self.outdated |= self._glance()
        if self._polls >= self._health_due:
            self.outdated |= self._health_changed()
        if not (
            self._hotplug.happened()
            or self.outdated
            or time.monotonic() - self._looked_at > _FULL_LOOK_SECONDS
        ):
            return False
        self.outdated, self._looked_at = False, time.monotonic()
        found = flags.mark_ours(discover(self.inquiries), self._journal)
        if found != self.topology:
            self.topology = found
        return True

    def _glance(self) -> bool:
        """Whether anything has changed that udev and /proc/mdstat do not announce."""
        if (text := sysfs.read(self._mountinfo_path)) != self._mountinfo:
            self._mountinfo, self._mounts = text, mounted.stored_mounts()
        devices = sysfs.names_in(self._devices_path)  # a container gets no events
        before, self._signs = self._signs, (self._mounts, mounted.swaps(), volumes.signs(), devices)
        return before != self._signs

    def _health_changed(self) -> bool:
        fickle = list(filter(volumes.is_fickle, self.topology.volumes))
        disks = sum(len(volume.disks) for volume in fickle)
        self._health_due = self._polls + min(_MOST_POLLS_PER_HEALTH, max(_POLLS_PER_GLANCE, 2 * disks))
        return any(volumes.refreshed(volume) != volume for volume in fickle)
