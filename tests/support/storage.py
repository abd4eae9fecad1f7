"""Volumes other than md on the stand-in machine, with the records that udev would have of them."""

import os
from collections import defaultdict

from diskguard.linux.udev import Database
from tests.support.machine import Machine, put

# As before OpenZFS 2.3, it knows no -j unless a test gives it JSON.
ZPOOL = """#!/bin/sh
for pool; do :; done
echo "$*" >>{folder}/calls
case "$*" in
*" -j "*) /bin/cat {folder}/$pool.json 2>/dev/null || exit 2 ;;
*) /bin/cat {folder}/$pool.txt ;;
esac
"""
COUNTERS = ("write_errs", "read_errs", "flush_errs", "corruption_errs", "generation_errs")


class Storage(Machine):
    """udev's records exist only in this process. Whatever is in sysfs and /proc, a daemon sees too."""

    def __init__(self, root, monkeypatch):
        super().__init__(root)
        self.udev = defaultdict(dict)
        monkeypatch.setattr(Database, "properties", lambda _, name: dict(self.udev[name]))
        self.tools = root / "tools"
        put(self.tools / "zpool", ZPOOL.format(folder=self.tools))
        (self.tools / "zpool").chmod(0o755)
        monkeypatch.setenv("PATH", f"{self.tools}:{os.environ['PATH']}")

    def disks(self, *names, **traits):
        for name in names:
            self.disk(name, **traits)

    def attributes(self, device, **values):
        """In a key, two underscores stand for a slash."""
        for key, value in values.items():
            put(self.sys / "class" / "block" / device / key.replace("__", "/"), value)

    def label(self, device, content, uuid="", name=""):
        found = {"ID_FS_TYPE": content, "ID_FS_UUID": uuid, "ID_FS_LABEL": name}
        self.udev[device].update({key: value for key, value in found.items() if value})

    def dm(self, alias, uuid, *lower, sectors=2**31):
        name = f"dm-{sum(device.startswith('dm-') for device in self.counters)}"
        self.layer(name, *lower)
        self.attributes(name, dm__name=alias, dm__uuid=uuid, size=sectors)
        (self.root / "dev" / "mapper").mkdir(exist_ok=True)
        (self.root / "dev" / "mapper" / alias).symlink_to(f"../{name}")
        return name

    def layer(self, name, *lower):
        folder = self._device(name, self.sys / "devices" / "virtual" / "block" / name)
        for device in lower:
            (folder / "slaves" / device).mkdir(parents=True)

    def lv(self, alias, *lower, suffix="", **size):
        return self.dm(alias, f"LVM-{len(self.counters):064}{suffix}", *lower, **size)

    def raid_lv(self, alias, disks, data_legs=1):
        """Returns the volume, and its legs' metadata."""
        images = [self.lv(f"{alias}_rimage_{n}", disk, sectors=8192) for n, disk in enumerate(disks)]
        metadata = [self.lv(f"{alias}_rmeta_{n}", disk, sectors=8) for n, disk in enumerate(disks)]
        return self.lv(alias, *images, *metadata, sectors=8192 * data_legs), metadata

    def btrfs(self, uuid, *devices, data="raid1", metadata="raid1", label=""):
        """As if mounted. Returns its folder in sysfs."""
        folder = self.sys / "fs" / "btrfs" / uuid
        for number, device in enumerate(devices, 1):
            (folder / "devices" / device).mkdir(parents=True)
            put(folder / "devinfo" / str(number) / "missing", 0)
            put(folder / "devinfo" / str(number) / "error_stats", "\n".join(f"{c} 0" for c in COUNTERS))
            self.label(device, "btrfs", uuid, label)
        put(folder / "allocation" / "data" / data / "total_bytes", 2**30)
        put(folder / "allocation" / "metadata" / metadata / "total_bytes", 2**28)
        put(folder / "exclusive_operation", "none")
        put(folder / "label", label)
        return folder

    def zpool(self, name, guid, *devices, state="ONLINE"):
        """Imported, unless `state` is None. Returns its folder of kstats."""
        folder = self.proc / "spl" / "kstat" / "zfs" / name
        put(folder.parent / "arcstats", "")
        for device in devices:
            self.label(device, "zfs_member", guid, name)
        if state:
            put(folder / "state", state)
            put(folder / "guid", guid)
            self.zpool_says(name, " mirror-0 ONLINE 0 0 0", *(f"  /dev/{d} ONLINE 0 0 0" for d in devices))
        return folder

    def zpool_says(self, name, *rows, scan="none requested", errors="No known data errors"):
        """The rows of `zpool status` after the pool's own, with one space for each level."""
        rows = ["NAME STATE READ WRITE CKSUM", f"{name} ONLINE 0 0 0", *rows]
        table = "".join(f"\t{' ' * (len(row) - len(row.lstrip()))}{row}\n" for row in rows)
        put(
            self.tools / f"{name}.txt",
            f"  pool: {name}\n  scan: {scan}\nconfig:\n\n{table}\nerrors: {errors}",
        )

    def mount_pool(self, kind, source, point, root="/"):
        """For a filesystem with a device number of its own."""
        number = 30 + len(self.mounts)
        self.mounts.append(f"{number} 1 0:{number} {root} {point} rw - {kind} {source} rw")
        put(self.proc / "self" / "mountinfo", "\n".join(self.mounts))

    def mergerfs(self, branches, point):
        put(self.proc / "77" / "comm", "mergerfs")
        put(self.proc / "77" / "cmdline", f"/usr/bin/mergerfs\0{branches}\0{point}\0-o\0rw,fsname=pool\0")
        self.mount_pool("fuse.mergerfs", "pool", point)

    def swap(self, *paths):
        rows = (f"{path}  partition\t1024\t0\t-2" for path in paths)
        put(self.proc / "swaps", "\n".join(["Filename\tType\tSize\tUsed\tPriority", *rows]))
