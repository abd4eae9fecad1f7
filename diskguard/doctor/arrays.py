"""md's own settings, read from sysfs."""

from collections.abc import Iterator

from diskguard.config.schema import Config
from diskguard.doctor.findings import Finding, found
from diskguard.doctor.machine import Machine
from diskguard.facts.reasons import Why
from diskguard.facts.topology import Array
from diskguard.linux.volumes import md
from diskguard.policy.scope import takes_array, takes_every_disk

_MDCHECK_TIMERS = "mdcheck_start.timer mdcheck_continue.timer"


def check(machine: Machine) -> Iterator[Finding]:
    """Finds md settings that endanger an array or stop its scrub, and volumes that can only be watched."""
    config = machine.config
    mirrored = {disk for array in machine.topology.mirrors for disk in array.disk_ids}
    for array in machine.topology.arrays:
        controlled = takes_array(config.scope, array)
        yield from _left_alone(array, config.scope, controlled or bool(mirrored & set(array.disk_ids)))
        if controlled and array.is_redundant:
            yield from _failfast(array)
            yield from _limits(array)
        if _scrub_wanted(config, array):
            yield from _obstacles_to_scrubbing(array)
    yield from _other_volumes(machine)


def _other_volumes(machine: Machine) -> Iterator[Finding]:
    sleepers = {disk.id for disk in machine.sleepers} if takes_every_disk(machine.config.scope) else set()
    for volume in machine.topology.volumes:
        if volume.kind != "md" and volume.unsupported and sleepers & set(volume.disks):
            problem = (
                f"diskguard does not understand this {volume.layout} volume well enough to stop its disks."
            )
            yield found(
                "volume_unmanaged", volume.name, problem, "To accept that, set spin_down: false for them."
            )


def is_scrubbed(config: Config, array: Array) -> bool:
    """Whether diskguard, once in control, takes over mdcheck's work on it."""
    return _scrub_wanted(config, array) and array.check_is_safe


def _scrub_wanted(config: Config, array: Array) -> bool:
    in_scope = takes_array(config.scope, array) and array.is_redundant
    return in_scope and not array.unsupported and config.for_array(array).scrub.enabled


def _left_alone(array: Array, scope: str, matters_to_us: bool) -> Iterator[Finding]:
    """Finds what holds up any array's sync, and what keeps diskguard from managing one of its own."""
    name, trouble = array.name, array.ill_health
    if array.sync_action == "frozen":
        fix = "Unless a reshape or another tool is at work, release it:"
        yield found("array_frozen", name, "sync_action is frozen.", fix, _write(array, "sync_action", "idle"))
    elif trouble is Why.ARRAY_SYNCING and array.state != "clean" and array.resync_pending:
        problem = f"{name} needs a resync, which md does not start while the array is {array.state}."
        yield found("array_unmanaged", name, problem, "Let it start:", f"mdadm --readwrite /dev/{name}")
    elif not matters_to_us:
        return
    elif takes_every_disk(scope) and array.unsupported:
        problem = f"diskguard only watches {name}, since it does not know this kind of array."
        yield found("array_unmanaged", name, problem, "Leave its scrubs to mdcheck.")
    elif not takes_every_disk(scope) and array.trouble is Why.NOT_A_MIRROR:
        problem = f"{name} is not a native md RAID-1, and uses disks that hold a mirror."
        first = "Move it" if array.unsupported else "Set scope: all, move it"
        fix = f"{first} to other disks, or use diskguard only to scrub and monitor."
        yield found("array_unmanaged", name, problem, fix)


def _obstacles_to_scrubbing(array: Array) -> Iterator[Finding]:
    name = array.name
    if not array.check_is_safe:
        fixed = ".".join(map(str, md.SAFE_TO_END_SINCE[array.level]))
        yield found(
            "check_unsafe",
            name,
            f"On Linux {md.kernel_release()}, ending a check can hang a {array.level} array such as {name}.",
            f"Upgrade to Linux {fixed} or later. Until then, leave it to mdcheck:",
            f"systemctl unmask {_MDCHECK_TIMERS}",
            f"systemctl enable --now {_MDCHECK_TIMERS}",
        )
    elif array.state in ("read-auto", "readonly") and not array.ill_health:
        unused = f"{name} is read-auto: nothing has written to it since it was assembled."
        problem = unused if array.state == "read-auto" else f"{name} is read-only."
        fix = "Unless you mean it to stay so, make it writable. It may need this after every boot:"
        yield found("array_read_only", name, problem, fix, f"mdadm --readwrite /dev/{name}")


def _failfast(array: Array) -> Iterator[Finding]:
    for member in array.members:
        if member.failfast:
            yield found(
                "failfast",
                member.name,
                f"{member.name} is a failfast member of {array.name}.",
                "Clear the flag:",
                _write(array, f"dev-{member.name}/state", "-failfast"),
            )


def _limits(array: Array) -> Iterator[Finding]:
    name = array.name
    # A reshape is paced through sync_max, and lifting that could corrupt the array.
    if (limit := md.attribute(name, "sync_max")) not in ("max", "") and array.sync_action != "reshape":
        yield found(
            "sync_max_set", name, f"sync_max is {limit}.", "Lift it:", _write(array, "sync_max", "max")
        )
    if (start := md.attribute(name, "sync_min")) not in ("0", "") and array.sync_action == "idle":
        yield found(
            "sync_min_set", name, f"sync_min is {start}.", "Reset it:", _write(array, "sync_min", "0")
        )
    if (speed := md.attribute(name, "sync_speed_max")).endswith("(local)"):
        problem = f"sync_speed_max is set to {speed.split()[0]} KiB/s for this array."
        fix = "Go back to the system's limit:"
        yield found("sync_speed_limited", name, problem, fix, _write(array, "sync_speed_max", "system"))


def _write(array: Array, attribute: str, word: str) -> str:
    return f"echo {word} > /sys/block/{array.name}/md/{attribute}"
