"""`diskguard risk`: the chance of losing data, for this machine's volumes or for imagined ones."""

from pathlib import Path

import click

from diskguard.cli.options import DURATION, RATE, SHARE, SIZE, config_option, json_option, print_json
from diskguard.cli.text.risk import describe, describe_briefly, describe_layouts, describe_ranked
from diskguard.cli.what_if import risk_sources
from diskguard.config.loader import load_config
from diskguard.config.schema import Config
from diskguard.daemon.client import DaemonNotRunning, fetch_status
from diskguard.errors import DiskguardError, InputError
from diskguard.linux.topology import discover_in_full
from diskguard.models.assessment import Assessment, assess, assess_layout
from diskguard.models.data_loss import Mirror
from diskguard.models.layouts import FORMS, Layout, parse_layout
from diskguard.models.volume_risk import Subject, rank
from diskguard.outputs.risk import DETECTION, FAILURE_RATE
from diskguard.units import YEAR

_NO_DISK = (
    "this machine has no disk that diskguard can see. "
    "Try given figures: `diskguard risk --capacity 8TB --copies 2 --afr 2%`."
)


MAX_LAYOUTS = 32
MAX_CAPACITY = 1e21


@click.command()
@click.argument("names", nargs=-1, metavar="[VOLUME]...")
@click.option("--all", "in_full", is_flag=True, help="Every volume in full, with empty and virtual disks.")
@click.option("--capacity", type=SIZE, help="Assess imagined disks of this size each, such as 8TB.")
@click.option(
    "--layout", "layouts", multiple=True, metavar="L", help=f"Compare imagined layouts, such as {FORMS}."
)
@click.option("--copies", type=click.IntRange(1, 16), help="Of the imagined mirror.  [default: 2]")
@click.option(
    "--afr", type=SHARE, help="Each disk's annual failure rate.  [default: by age and SMART, or 2%]"
)
@click.option("--rebuild-rate", type=RATE, help="[default: the scrub's speed, or 150MB/s]")
@click.option("--detection", type=DURATION, help="The longest that a failure goes unnoticed.  [default: 1h]")
@click.option(
    "--replacement",
    type=DURATION,
    help="From then until the rebuild starts.  [default: 3d, or 0 with a hot spare or --capacity]",
)
@click.option(
    "--scrub-age",
    type=DURATION,
    help="Mean time since a sector was checked.  [default: as recorded, or 15d with --capacity]",
)
@click.option("--error-interval", type=DURATION, help="Between latent errors on one disk.  [default: 30y]")
@config_option
@json_option
def risk(
    capacity: float | None,
    copies: int | None,
    afr: float | None,
    config_path: Path | None,
    as_json: bool,
    layouts: tuple[str, ...] = (),
    names: tuple[str, ...] = (),
    in_full: bool = False,
    **figures: float | None,
) -> None:
    """Estimate how likely each volume is to lose data.

    It ranks this machine's volumes, names the one change that would help most, and wakes no disk.
    Name a VOLUME or its mount point for its assumptions and other changes.
    With --capacity it assesses an imagined mirror instead, or compares each --layout.
    """
    given = {name: value for name, value in figures.items() if value is not None}
    for name, value in {"afr": afr, **given}.items():
        if value == 0 and name in ("afr", "rebuild_rate", "error_interval"):
            raise InputError(f"--{name.replace('_', '-')} must be more than zero.")

    def adjusted(disks: Mirror) -> Mirror:
        disks = disks._replace(**given)  # type: ignore[arg-type]
        if disks.window > 100 * YEAR:
            raise InputError("a repair would take over 100 years. Check the units of the sizes and times.")
        return disks

    def imagined(count: int) -> Mirror:
        if capacity is None:
            what = "--layout describes imagined disks" if layouts else "--copies describes an imagined mirror"
            raise InputError(f"{what}. Give the size of one disk too, like --capacity 8TB.")
        if capacity > MAX_CAPACITY:
            raise InputError("--capacity is over a million PB. Give the size of one disk, like 8TB.")
        usual, rates = Config(), (afr or FAILURE_RATE,) * count
        age, errors = usual.scrub.max_age / 2, usual.scrub.error_interval
        return adjusted(Mirror(rates, capacity, usual.throughput, DETECTION, 0.0, age, errors))

    def adjusted_volume(each: Subject) -> Subject:
        return each._replace(disks=adjusted(each.disks), groups=tuple(map(adjusted_volume, each.groups)))

    if names and (layouts or capacity is not None or copies is not None):
        raise InputError("give either a volume of this machine, or imagined disks with --capacity.")
    if layouts:
        if copies is not None:
            raise InputError(f"--copies does not go with --layout. Write --layout mirror:{copies}.")
        results = [assess_layout(name, layout, imagined(layout.disks)) for name, layout in _parsed(layouts)]
        _show({"layouts": results} if as_json else describe_layouts(results))
    elif capacity is not None or copies is not None:
        result = assess(imagined(copies or 2), None, ())
        _show(result if as_json else describe([result]))
    else:
        subjects, own_rates = _subjects(config_path, afr)
        volumes = rank([adjusted_volume(each) for each in subjects], own_rates)
        if not volumes:
            raise DiskguardError(_NO_DISK)
        _show_volumes(_chosen(volumes, names), subjects, as_json, in_full or bool(names))


def _chosen(volumes: list[Assessment], names: tuple[str, ...]) -> list[Assessment]:
    def is_called(volume: Assessment, name: str) -> bool:
        return name.removeprefix("/dev/") == volume.device or name in volume.mounts

    for name in names:
        if not any(is_called(volume, name) for volume in volumes):
            raise InputError(f"no volume is called {name!r}. `diskguard risk --all` lists them.")
    return [volume for volume in volumes if not names or any(is_called(volume, name) for name in names)]


def _show_volumes(volumes: list[Assessment], subjects: list[Subject], as_json: bool, in_full: bool) -> None:
    if as_json:
        by_name = {volume.device: volume for volume in volumes}
        mirrors = (each.name for each in subjects if each.is_array and each.layout == "raid1")
        _show({"arrays": [by_name[name] for name in mirrors if name in by_name], "volumes": volumes})
    elif in_full:
        _show(describe_ranked(volumes))
    else:
        minor = {each.name for each in subjects if each.is_minor}
        shown = [volume for volume in volumes if volume.device not in minor] or volumes
        _show(describe_briefly(shown, len(volumes) - len(shown)))


def _show(result: object) -> None:
    if isinstance(result, str):
        click.echo(result)
    else:
        print_json(result)


def _parsed(names: tuple[str, ...]) -> list[tuple[str, Layout]]:
    if len(names) > MAX_LAYOUTS:
        raise InputError(f"at most {MAX_LAYOUTS} layouts can be compared at once.")
    try:
        return [(name.strip(), parse_layout(name)) for name in names]
    except ValueError as error:
        raise InputError(f"--layout: {error}.") from None


def _subjects(config_path: Path | None, afr: float | None) -> tuple[list[Subject], bool]:
    """This machine's volumes, and whether their disks have rates of their own."""
    try:
        status = fetch_status()
    except DaemonNotRunning:
        return risk_sources.unwatched(
            discover_in_full(), load_config(config_path), afr or FAILURE_RATE
        ), False
    try:
        config = load_config(config_path)
    except InputError:
        if config_path:
            raise
        config = Config()  # the daemon knows its arrays' settings, and the output states the rest
    return risk_sources.watched(status, config, afr), not afr
