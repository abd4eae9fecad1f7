"""Turns what `zpool status` says of a pool into its members, their disks and their redundancy."""

import re
from collections.abc import Iterator
from pathlib import PurePath
from typing import cast

from msgspec.structs import replace

from diskguard.facts.topology import MemberRole, RedundancyGroup, Volume, VolumeMember
from diskguard.linux.volumes.devices import Devices
from diskguard.linux.volumes.mounted import device_at
from diskguard.linux.volumes.zpool_status import PoolStatus, Vdev

# A DEGRADED device has too many errors, but is still in use.
_WORKING = ("ONLINE", "DEGRADED", "AVAIL", "INUSE")
_PARITY = re.compile(r"(raidz|draid)([123]?)")
_ERROR_KINDS = ("read", "write", "checksum")


class PoolLayout:
    """One pool's status, laid over the machine's block devices."""

    def __init__(self, status: PoolStatus, guid: str, devices: Devices) -> None:
        self._status, self._guid, self._devices = status, guid, devices

    def device_names(self, *roles: str) -> list[str]:
        """The kernel names of its devices: of all, or of those in these roles."""
        found = (self._device(leaf) for role, leaf in self._leaves() if role in roles or not roles)
        return list(dict.fromkeys(filter(None, found)))

    def applied_to(self, volume: Volume) -> Volume:
        """Spares and caches are not among its disks: they hold no data, and need not spin with the rest."""
        names = self.device_names("data", "log")
        groups = tuple(self._group(vdev) for role, vdev in self._status.vdevs if role == "data")
        members = self._members()
        layouts = list(dict.fromkeys(group.layout for group in groups))
        return replace(
            volume,
            layout="striped" if layouts == ["single"] and len(groups) > 1 else "+".join(layouts),
            disks=self._devices.disk_ids(names),
            size_bytes=sum(map(_usable_bytes, groups)),
            together=len(names) > 1,
            survives=max(0, min(group.survives for group in groups)),
            busy=self._status.scanning,
            errors=sum(member.errors for member in members) or self._errors_of_groups(),
            losses=tuple(each.name for each in members if each.failed and each.role in ("data", "log")),
            members=members,
            groups=groups,
            data_errors=self._status.data_errors,
            scrubbed_at=self._status.scrubbed_at,
        )

    def _leaves(self) -> Iterator[tuple[str, Vdev]]:
        return ((role, leaf) for role, vdev in self._status.vdevs for leaf in vdev.leaves())

    def _errors_of_groups(self) -> int:
        """The errors that RAID-Z counts on a group, since it cannot lay them to one device."""
        return sum(sum(vdev.errors) for _, vdev in self._status.vdevs)

    def _device(self, leaf: Vdev) -> str | None:
        name = device_at(leaf.name)
        if name is None or name not in self._devices:
            return None
        # The path of a device that has failed may since have passed to another disk.
        is_labelled = self._devices[name].properties.get("ID_FS_UUID") == self._guid
        return name if leaf.state in _WORKING or is_labelled else None

    def _members(self) -> tuple[VolumeMember, ...]:
        """A spare that has taken over is listed twice by zpool, and here only as holding data."""
        return tuple(
            VolumeMember(
                name=PurePath(leaf.name).name,
                disks=self._devices.disk_ids([self._device(leaf) or ""]),
                role=cast(MemberRole, role),
                failed=leaf.state not in _WORKING,
                errors=sum(leaf.errors),
                error_kinds=", ".join(
                    f"{count:,} {kind}"
                    for count, kind in zip(leaf.errors, _ERROR_KINDS, strict=True)
                    if count
                ),
            )
            for role, leaf in self._leaves()
            if leaf.state != "INUSE"
        )

    def _group(self, vdev: Vdev) -> RedundancyGroup:
        if parity := _PARITY.match(vdev.name) if vdev.children else None:
            may_lose = int(parity[2] or 1)
            layout, slots = f"{parity[1]}{may_lose}", vdev.children
        elif vdev.children and vdev.name.startswith("mirror"):
            layout, slots, may_lose = "mirror", vdev.children, len(vdev.children) - 1
        else:
            layout, slots, may_lose = "single", (vdev,), 0
        # A slot holds several devices while one is being replaced, or a spare stands in.
        whole = [leaf for slot in slots if (leaf := next(filter(_is_whole, slot.leaves()), None))]
        names = [self._device(leaf) or "" for leaf in whole]
        spare = may_lose - len(slots) + len(whole)
        return RedundancyGroup(
            name=PurePath(vdev.name).name,
            layout=layout,
            working=tuple(self._devices.disk_ids([name]) for name in names),
            width=len(slots),
            survives=self._devices.survives(names, spare) if spare > 0 and all(names) else spare,
            member_bytes=min((self._devices[name].size_bytes for name in names if name), default=0),
        )


def _is_whole(leaf: Vdev) -> bool:
    return leaf.state in _WORKING and not leaf.resilvering


def _usable_bytes(group: RedundancyGroup) -> int:
    parity = _PARITY.match(group.layout)
    return group.member_bytes * (max(1, group.width - int(parity[2])) if parity else 1)
