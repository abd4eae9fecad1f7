"""The steps that take the old disk out of service first, where the new one needs its bay."""

from collections.abc import Iterator

from diskguard.facts.topology import Disk
from diskguard.replace import boot
from diskguard.replace.actions import Action, Task, check, part_path, run, words
from diskguard.replace.layout import EFI_TYPES, Use, read_layout
from diskguard.replace.safety import Note
from diskguard.replace.system import System, array_path
from diskguard.replace.system_steps import edit_fstab
from diskguard.replace.vacancy import Vacancy


def objections(system: System, vacancy: Vacancy, notes: list[Note]) -> Iterator[str]:
    """Why the machine cannot do without the old disk, even for a while."""
    instead = "Attach the new disk beside it, if need be in a USB dock."
    serving = [array for array in vacancy.arrays if vacancy.still_serves(array)]
    for array in serving:
        if len(array.active_members) < 2 or array.resync_pending:
            yield f"{array.name} has no other whole copy. {instead}"
    if serving and any(note.level == "danger" and note.code in ("survivor", "bad_blocks") for note in notes):
        yield f"A disk that stays is unsound, so the old one may hold the only copy of some data. {instead}"
    if vacancy.layout.used_for(Use.BTRFS, Use.ZFS):
        yield f"diskguard gives no steps that take a disk out of a ZFS or btrfs pool. {instead}"
    old = vacancy.old
    if old and serving and old.name in system.boot_disks and _boots(system, old):
        others = vacancy.partners(system)
        if not any(_boots(system, disk) for disk in others):
            yield f"No other disk can boot this machine. `diskguard doctor` has the fix. Or: {instead}"


def steps(system: System, vacancy: Vacancy) -> Iterator[Task]:
    """The steps that free the old disk's bay. There are none if it is gone already."""
    if not vacancy.is_own_layout:
        return
    old = vacancy.layout.disk
    for part in vacancy.layout.used_for(Use.SWAP, Use.EFI):
        path, line = part_path(old, part.number), system.fstab_line(part.name)
        uuid = system.recorded(part.name, "ID_FS_UUID")
        actions = edit_fstab(line, uuid) if uuid else []
        if part.name in system.swaps:
            actions.append(run(words("swapoff", path), unless=f"! {words('is_swapping', path)}"))
        for point in system.mount_points(part.name):
            actions.append(run(words("umount", point), unless=f"! {words('is_mounted', path, point)}"))
        if actions:
            yield Task(f"Stop using {part.name}, and let the machine boot without it", actions)
    for part in vacancy.layout.parts:
        if part.array:
            array, path = array_path(part.array), part_path(old, part.number)
            fail = words("mdadm", array, "--fail", path)
            actions = [
                check("expect_dispensable", array, path),
                Action(
                    fail if vacancy.still_serves(part.array) else "",
                    f"! {words('has_slot', array, path)} ||\n    {fail}",
                ),
                run(words("mdadm", array, "--remove", path), unless=words("is_released", array, path)),
            ]
            done = vacancy.old_member(part.array) is None
            yield Task(f"Take {part.name} out of {part.array.name}", actions, done)


def _boots(system: System, disk: Disk) -> bool:
    if not boot.by_uefi():
        return bool(boot.boot_code(disk.name))
    parts = read_layout(system, disk).parts
    return any(boot.holds_loaders(part.name) for part in parts if part.type in EFI_TYPES)
