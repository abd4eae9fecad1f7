"""What this machine's own history says that diskguard would save."""

import sys
from contextlib import suppress
from pathlib import Path
from tempfile import NamedTemporaryFile

from msgspec import DecodeError, Struct, json

from diskguard import programs
from diskguard.facts.topology import Topology
from diskguard.linux import paths
from diskguard.outputs.status import DaemonStatus
from diskguard.units import DAY, format_duration

_SYSSTAT_DAYS = 7
_TIME_LIMIT = 120.0


class _Budget(Struct):
    preset: str | None
    saved_share: float
    spin_downs_per_day: float


class _Tradeoff(Struct):
    budgets: list[_Budget]


class _Disk(Struct):
    spin_downs_per_day: float


class _Replayed(Struct):
    seconds: float
    estimated_kwh: float
    estimated_always_on_kwh: float
    currency: str
    estimated_money_saved_per_year: float
    disks: list[_Disk]
    tradeoff: _Tradeoff | None = None

    @property
    def saved_share(self) -> float:
        return 1 - self.estimated_kwh / self.estimated_always_on_kwh


def estimate(status: DaemonStatus | None, topology: Topology, config_path: Path | None) -> str:
    """Says what spin-down would save here.

    From the daemon once it has watched for a day, and until then from sysstat's files.
    """
    disks = [d for d in status.snapshot.disks if d.has_motor and d.controlled] if status else []
    watched = max((disk.watched_seconds for disk in disks), default=0.0)
    if watched < DAY and (replayed := _replay(topology, config_path)):
        money = f"{replayed.estimated_money_saved_per_year:z.0f} {replayed.currency}"
        return (
            f"By {format_duration(replayed.seconds)} of sysstat's history, the hard disks would use an "
            f"estimated {replayed.saved_share:z.0%} less energy, or {money} a year."
        )
    if status is None or watched < 3600:
        return "There is too little history to say what sleep would save. A day's dry run is enough for that."
    always_on = sum(disk.always_on_joules for disk in disks)
    share = 1 - sum(disk.energy_joules for disk in disks) / always_on
    yearly = sum(disk.saved_kwh for disk in disks) * status.price_per_kwh * 365 * DAY / watched
    source = "the dry run" if status.dry_run else "control"
    return (
        f"By {format_duration(watched)} of {source}, {', '.join(disk.device for disk in disks)} use an "
        f"estimated {share:z.0%} less energy with diskguard, or {yearly:z.0f} {status.currency} a year."
    )


def by_choice(topology: Topology, learner: str, timer: str | None) -> dict[str, str]:
    """What each preset, and "timer", would have done in sysstat's history. Empty if there is none.

    `learner` and `timer` are the texts of the two configs to replay.
    """
    learned = _replay_config(topology, learner)
    if not (learned and learned.tradeoff):
        return {}
    rows = {b.preset: (b.saved_share, b.spin_downs_per_day) for b in learned.tradeoff.budgets if b.preset}
    if timer and (timed := _replay_config(topology, timer)):
        rows["timer"] = timed.saved_share, max(disk.spin_downs_per_day for disk in timed.disks)
    return {
        name: f"an estimated {share:z.0%} less energy and {stops:.1f} spin-downs a day "
        f"in your last {format_duration(learned.seconds)}"
        for name, (share, stops) in rows.items()
    }


def _replay_config(topology: Topology, text: str) -> _Replayed | None:
    with NamedTemporaryFile("w", encoding="utf-8", suffix=".yaml") as file:
        file.write(text)
        file.flush()
        return _replay(topology, Path(file.name))


def _replay(topology: Topology, config_path: Path | None) -> _Replayed | None:
    logs = paths.etc().parent / "var/log"
    files = [path for folder in ("sysstat", "sa") for path in (logs / folder).glob("sa[0-9]*")]
    names = {disk.id: disk.name for disk in topology.disks if disk.has_motor}
    layout = []
    for array in topology.mirrors:
        if members := [names.pop(disk) for disk in array.disk_ids if disk in names]:
            layout += ["--mirror", f"{array.name}={','.join(members)}"]
    layout += [word for name in names.values() for word in ("--disk", name)]
    if not (files and layout):
        return None
    recent = sorted(files, key=lambda path: path.stat().st_mtime)[-_SYSSTAT_DAYS:]
    command = [
        sys.executable,
        "-m",
        "diskguard",
        "replay",
        "--json",
        "--no-scrub",
        *layout,
        *map(str, recent),
    ]
    command += ["--config", str(config_path)] if config_path else []
    with suppress(programs.ProgramFailed, DecodeError):
        replayed = json.decode(programs.run(command, _TIME_LIMIT).stdout, type=_Replayed)
        return replayed if replayed.seconds >= DAY / 4 and replayed.estimated_always_on_kwh else None
    return None
