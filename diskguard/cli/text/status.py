"""The daemon's status, for the terminal."""

from collections.abc import Iterator

from diskguard.cli.text.layout import WIDTH, counted, paragraph, table
from diskguard.facts.activity import Power
from diskguard.facts.health import Verdict
from diskguard.facts.reasons import Why, explain
from diskguard.facts.seals import SealStatus
from diskguard.outputs.concerns import lines
from diskguard.outputs.status import DaemonStatus
from diskguard.policy.maintenance.scrub.conditions import ScrubStatus
from diskguard.policy.snapshot import ArrayStatus, DiskStatus, HoldStatus, Snapshot, VolumeStatus
from diskguard.units import DAY, format_duration, format_size

_POWER = {Power.SPINNING: "spinning", Power.STANDBY: "asleep", Power.UNKNOWN: "unknown"}
_HEADINGS = ("DISK", "SIZE", "HEALTH", "TEMP", "POWER", "ASLEEP", "BUDGET")
_ENDS_BY_ITSELF = (Why.SCRUBBING, Why.SELF_TEST)
_IN_A_DRY_RUN: dict[str, str] = {Why.SCRUBBING: "a scrub would keep it spinning"}


def status_text(daemon: DaemonStatus) -> str:
    """A line for each disk first, then only what needs saying."""
    snapshot = daemon.snapshot
    mode = "dry run" if daemon.dry_run else "in control"
    polled = format_duration(daemon.poll_age)
    sections = [
        f"diskguard {daemon.version}, {mode} (scope: {snapshot.scope}), last poll {polled} ago",
        _disk_table(snapshot) if snapshot.disks else "No disk was found. Meanwhile, try `diskguard demo`.",
        "\n".join(paragraph(line, "! ") for line in findings(daemon)),
        _acceptance(daemon),
        _unread(snapshot),
        "\n".join(_awake(snapshot, daemon.dry_run)),
        "\n".join(map(_hold, snapshot.holds)),
        *(_array(array, snapshot, daemon.dry_run) for array in snapshot.arrays),
        "\n".join(_volume(each) for each in snapshot.volumes if each.kind != "md" and len(each.disks) > 1),
        _seals(daemon.seals) if daemon.seals else "",
        _saving(daemon),
        "" if daemon.outbox.configured else "Warnings go nowhere. Set `notify` in the config, and reload.",
    ]
    if daemon.dry_run:
        sections.append(
            paragraph(
                "Nothing is changed: health is real, but sleep, scrubs and savings are what would have "
                "happened. `sudo diskguard setup`, or `control: true` in the config, makes them real."
            )
        )
    return "\n\n".join(filter(None, sections))


def findings(daemon: DaemonStatus) -> list[str]:
    """What needs the operator's attention."""
    return lines(daemon.concerns())


def _acceptance(daemon: DaemonStatus) -> str:
    """How to accept a warning, and what has been accepted."""
    replaced = [disk.device for disk in daemon.snapshot.disks if disk.replaced]
    accepted = [f"{c.device or 'diskguard'}: {c.text}" for c in daemon.accepted() if c.device not in replaced]
    names = list(dict.fromkeys(c.device or "diskguard" for c in daemon.concerns() if c.acceptable))
    name = names[0] if len(names) == 1 else "NAME"
    notes = (
        names and f"`sudo diskguard ack {name}` accepts a warning until it gets worse.",
        accepted and f"Accepted: {'; '.join(text.removesuffix('.') for text in accepted)}.",
        replaced and f"{', '.join(replaced)}: replaced, and can be taken out.",
    )
    return "\n".join(paragraph(note) for note in notes if isinstance(note, str))


def _disk_table(snapshot: Snapshot) -> str:
    rows = [_HEADINGS, *(_row(disk, snapshot.time) for disk in snapshot.disks)]
    used = len(table([(*row, "x") for row in rows], left=len(_HEADINGS) + 1).splitlines()[0]) - 1
    holds = ["HOLDS", *(_shortened(_holds(disk), max(12, WIDTH - used)) for disk in snapshot.disks)]
    return table([(*row, held) for row, held in zip(rows, holds, strict=True)], left=len(_HEADINGS) + 1)


def _row(disk: DiskStatus, now: float) -> tuple[str, ...]:
    smart = disk.smart
    health = disk.health.upper() if disk.health is Verdict.FAILING else str(disk.health)
    age = now - smart.time if smart else 0.0
    if age > DAY:
        health += f" ({int(age // DAY)}d ago)"
    # A disk cools as it sleeps.
    known = smart and smart.temperature is not None and disk.power is not Power.STANDBY and age < DAY
    if disk.has_motor:
        power = f"{_POWER[disk.power]} {format_duration(disk.power_seconds).split()[0]}"
    else:
        power = "virtual" if disk.virtual else "solid state"
    counts = disk.has_motor and disk.controlled
    return (
        disk.device,
        format_size(disk.size_bytes) if disk.size_bytes else "-",
        health if disk.has_smart else "no SMART",
        f"{smart.temperature} C" if smart and known else "-",
        power,
        f"{disk.asleep_seconds / (disk.watched_seconds or 1):.0%}" if disk.has_motor else "-",
        counted(int(disk.budget_left), "cycle") if counts else "-",
    )


def _holds(disk: DiskStatus) -> str:
    shared = [name for name in disk.volumes if not name.startswith(disk.device)]
    return " ".join([*shared, *disk.mounts] or disk.volumes) or "-"


def _shortened(text: str, width: int) -> str:
    return text if len(text) <= width else f"{text[: width - 3]}..."


def _why(code: str, wait: float | None = None, dry_run: bool = False) -> str:
    meaning, remedy = explain(code)
    if code == Why.HELD:
        remedy = ""  # the holder is named below
    if dry_run and code in _IN_A_DRY_RUN:
        meaning, remedy = _IN_A_DRY_RUN[code], ""
    if code in _ENDS_BY_ITSELF and wait is not None:
        meaning += f", for about {format_duration(max(wait, 60.0))} more"
    elif wait:
        meaning += f"; next look in {format_duration(wait)}"
    return "; ".join(filter(None, (meaning, remedy)))


def _unread(snapshot: Snapshot) -> str:
    unread = (d for d in snapshot.disks if d.has_smart and not (d.smart or d.smart_error))
    names = ", ".join(disk.device for disk in unread if disk.power is not Power.SPINNING)
    return names and paragraph(f"{names}: SMART has yet to be read, which waits until the disk spins.")


def _awake(snapshot: Snapshot, dry_run: bool) -> Iterator[str]:
    """Says why each disk is not asleep. Disks with the same reason share a line."""
    by_reason: dict[str, list[DiskStatus]] = {}
    for disk in snapshot.disks:
        if disk.has_motor and (disk.power is not Power.STANDBY):
            by_reason.setdefault(disk.reason, []).append(disk)
    if by_reason:
        yield "Would not be asleep:" if dry_run else "Not asleep:"
    for reason, disks in by_reason.items():
        waits = [disk.sleep_in for disk in disks if disk.sleep_in is not None]
        wait = (max if reason in _ENDS_BY_ITSELF else min)(waits, default=None)
        names = ", ".join(disk.device for disk in disks)
        yield paragraph(f"{names}: {_why(reason, wait, dry_run)}", "  ", "    ")


def _hold(hold: HoldStatus) -> str:
    how = f"by {hold.holder}" if hold.holder else f"for {format_duration(hold.seconds_left or 0.0)} more"
    return paragraph(f"{', '.join(hold.devices)}: held {how}.")


def _line(label: str, text: str) -> str:
    return paragraph(text, f"  {label:<8}")


def _title(name: str, layout: str, size: int, health: str, mounts: tuple[str, ...]) -> str:
    state = "whole" if health == "ok" else health.partition("_")[2].replace("_", " ")
    parts = (layout, format_size(size) if size else "", state, f"on {' '.join(mounts)}" if mounts else "")
    return paragraph(", ".join(filter(None, parts)), f"{name}: ", "  ")


def _volume(volume: VolumeStatus) -> str:
    layout = f"{volume.kind} {volume.layout} of {' '.join(volume.devices)}"
    return _title(volume.name, layout, volume.size_bytes, volume.health, volume.mounts)


def _array(array: ArrayStatus, snapshot: Snapshot, dry_run: bool) -> str:
    mounts = next((volume.mounts for volume in snapshot.volumes if volume.id == array.uuid), ())
    members = []
    for member in array.members:
        notes = [] if member.state == "in_sync" else [member.state]
        if member.write_mostly:
            notes.append("write-mostly" if member.write_mostly == "diskguard" else "your write-mostly")
        members.append(member.device + (f" ({', '.join(notes)})" if notes else ""))
    rows = [
        _title(array.device, array.level, array.size_bytes, array.health, mounts),
        _line("members", ", ".join(members)),
    ]
    if array.sync_done is not None:
        rows.append(_line("rebuild" if array.health == Why.ARRAY_REBUILDING else "sync", _progress(array)))
    # Any other reason is a disk's too, and stands above.
    if array.is_mirror and array.reason not in (Why.ALL_QUIET, *(disk.reason for disk in snapshot.disks)):
        rows.append(_line("reads", _why(array.reason, dry_run=dry_run)))
    if array.utilization >= 0.005:
        rows.append(_line("load", _load(array.utilization, array.zone_low, array.zone_high)))
    return "\n".join([*rows, _line("scrub", _scrub(array.scrub, dry_run))])


def _progress(array: ArrayStatus) -> str:
    left = array.sync_seconds_left
    estimate = "" if left is None else f", about {format_duration(max(left, 60.0))} left"
    return f"{int((array.sync_done or 0) * 100)}% done{estimate}"


def _scrub(scrub: ScrubStatus, dry_run: bool) -> str:
    state = "between slices" if scrub.state == "waiting" and scrub.holds_disks else scrub.state
    if dry_run and scrub.state in ("checking", "waiting"):
        state = f"would be {state}"
    now = f"{state}: {explain(scrub.reason).meaning}"
    if scrub.state == "disabled" and not scrub.coverage:
        return now
    checked = "would have been checked" if dry_run else "checked"
    return f"{int(scrub.coverage * 100)}% {checked} within {format_duration(scrub.max_age)}; {now}"


def _load(utilization: float, low: float, high: float) -> str:
    where = "above" if utilization > high else "under" if utilization < low else "inside"
    return f"{utilization:.0%} busy, {where} the safe zone of {low:.0%} to {high:.0%}"


def _seals(seals: SealStatus) -> str:
    return f"Seals: {seals.sealed:,} of {counted(seals.files, 'file')}; {seals.state.replace('_', ' ')}."


def _saving(daemon: DaemonStatus) -> str:
    disks = [disk for disk in daemon.snapshot.disks if disk.has_motor and disk.controlled]
    if not disks:
        return ""
    saved, watched = sum(disk.saved_kwh for disk in disks), max(disk.watched_seconds for disk in disks)
    cycles, delayed = sum(disk.spin_downs for disk in disks), sum(disk.delayed_requests for disk in disks)
    return paragraph(
        f"Estimated saving in {format_duration(watched)}: {saved:z.2f} kWh, "
        f"{saved * daemon.price_per_kwh:z.2f} {daemon.currency}, for {counted(cycles, 'cycle')} "
        f"and about {counted(delayed, 'request')} delayed."
    )
