"""Where `scrub plan` gets its rates: the command line, a recording or the daemon."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from diskguard.cli.what_if.history_options import History
from diskguard.config.loader import load_config
from diskguard.config.schema import ScrubSettings
from diskguard.errors import DiskguardError, InputError
from diskguard.models.checking import Goal, Workload
from diskguard.policy.maintenance.scrub.measurements import disk_seconds, workload

_EXAMPLE = "--arrival-rate 3 --service-rate 150"


class Question(NamedTuple):
    """The load to plan for, where its rates came from, and the limits that the plan must keep."""

    source: str
    load: Workload
    goal: Goal
    floor: float
    max_share: float


def _question(source: str, arrival_rate: float, service_rate: float, settings: ScrubSettings) -> Question:
    load = workload(arrival_rate, service_rate, settings)
    return Question(source, load, settings.goal, settings.performability_floor, settings.max_share)


def given(rates: Mapping[str, float], config_path: Path | None) -> Question:
    """The question to plan for, from rates on the command line.

    From rates on the command line. The goal is performability, whatever the config says.
    """
    if not rates.keys() >= {"arrival_rate", "service_rate"}:
        raise InputError(f"give both rates, like {_EXAMPLE}, or a recording, or a live array with --array.")
    settings = load_config(config_path).scrub
    question = _question("the given rates", rates["arrival_rate"], rates["service_rate"], settings)
    return question._replace(goal="performability")


def recorded(history: History, name: str | None, config_path: Path | None) -> Question:
    """The question to plan for, from a recording's load.

    As in the daemon, rates are taken over the samples that have any I/O.
    """
    config, recording = load_config(config_path), history.open()
    seconds: dict[str, float] = {}
    busy: dict[str, float] = {}
    requests: Counter[str] = Counter()
    for start, end, activity, _ in recording.intervals:
        for device, load in activity.items():
            seconds[device] = seconds.get(device, 0.0) + end - start
            busy[device] = busy.get(device, 0.0) + disk_seconds(load, end - start, config.throughput)
            requests[device] += load.reads + load.writes
    mirrors = {array.name: array for array in recording.topology.mirrors} if recording.topology else {}
    used = [device for device, count in requests.most_common() if count and busy[device]]
    if not used:
        raise InputError(f"the recording has no I/O to take rates from. Give them, like {_EXAMPLE}.")
    device = (
        _one_of([d for d in used if d in mirrors] or used) if name is None else name.removeprefix("/dev/")
    )
    if device not in used:
        raise InputError(f"{device!r} has no I/O in this recording. These have: {', '.join(used[:20])}.")
    settings = (config.for_array(mirrors[device]) if device in mirrors else config).scrub
    count = requests[device]
    return _question(f"{device} as recorded", count / seconds[device], count / busy[device], settings)


def live(name: str | None) -> Question:
    """The question to plan for, from an array's settings and the rates that the daemon has measured."""
    from diskguard.cli.maintenance.scrub_status import chosen_arrays
    from diskguard.daemon import client

    try:
        arrays = chosen_arrays(client.fetch_status(), name)
    except client.DaemonNotRunning as error:
        raise DiskguardError(
            f"{error}\n`scrub plan` also takes a recording, or rates like {_EXAMPLE}."
        ) from None
    _one_of([array.device for array in arrays])
    array, scrub = arrays[0], arrays[0].scrub
    if not scrub.service_rate:
        raise DiskguardError(
            f"the daemon has measured no I/O on {array.device} yet. Try later, or give rates like {_EXAMPLE}."
        )
    settings = ScrubSettings(
        max_age=scrub.max_age,
        max_share=scrub.max_share,
        goal=scrub.goal,
        performability_floor=scrub.performability_floor,
        error_interval=array.error_interval,
    )
    return _question(array.device, scrub.arrival_rate, scrub.service_rate, settings)


def _one_of(devices: list[str]) -> str:
    if len(devices) > 1:
        raise InputError(
            f"several devices have I/O; choose one of {', '.join(devices[:20])}, like --array {devices[0]}."
        )
    return devices[0]
