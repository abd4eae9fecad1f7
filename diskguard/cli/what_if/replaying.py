"""What `replay` and `demo` share: their options, and the run from a recording to its output."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import wraps
from pathlib import Path
from typing import Any, get_args

import click

from diskguard.cli.options import SIZE, json_option, print_json
from diskguard.cli.text.replay import replay_text, tradeoff_text
from diskguard.cli.what_if.history_options import ProgressLine
from diskguard.config.schema import PRESETS, Config, Overrides, PolicyName, forced
from diskguard.errors import InputError
from diskguard.facts.topology import Topology
from diskguard.replay.analysis import Extras, analyse
from diskguard.replay.recording import Recording


@dataclass(frozen=True)
class Replaying:
    """The options of one run, which override the config and choose what is printed."""

    policy: str | None
    cycles_per_day: float | None
    no_scrub: bool
    size: int | None
    compare: bool
    inject_errors: bool
    seed: int
    report: Path | None
    as_json: bool
    preset: str | None = None

    def configured(self, config: Config) -> Config:
        given: Overrides = {"policy": self.policy, "cycles_per_day": self.cycles_per_day}
        if math.isnan(self.cycles_per_day or 0):
            raise InputError("--cycles-per-day must be a number.")
        if self.preset:
            config = forced(config, {"preset": self.preset, **PRESETS[self.preset].settings})
        if self.no_scrub:
            given["scrub"] = {"enabled": False}
        return forced(config, {key: value for key, value in given.items() if value is not None})

    def run(self, recording: Recording, topology: Topology, config: Config) -> None:
        config = self.configured(config)
        if self.report:
            _confirm_writable(self.report)
        progress = ProgressLine("Injecting errors")
        extras = Extras(self.compare, self.inject_errors, self.report is not None, progress)
        analysis = analyse(recording, topology, config, extras, self.seed)
        progress.clear()
        if self.report:
            from diskguard.replay.report.page import render

            self.report.write_text(render(analysis), encoding="utf-8")
        result = analysis.result
        if self.as_json:
            print_json(result)
            return
        click.echo(replay_text(result))
        if self.compare and result.comparison:
            from diskguard.cli.text.replay import compare_table

            click.echo(f"\n{compare_table(result.comparison, config)}")
        if self.inject_errors:
            from diskguard.cli.text.latent import latent_table

            click.echo(f"\n{latent_table(result.latent_errors)}")
        if result.tradeoff:
            click.echo(f"\n{tradeoff_text(result.tradeoff)}")
        if self.report:
            click.echo(f"\nThe report is in {self.report}")


def _confirm_writable(report: Path) -> None:
    """Refuses a report's path that cannot be written, or that holds another kind of file.

    With the report's name forgotten, the first history file would be taken for it.
    """
    if not report.parent.is_dir():
        raise InputError(f"cannot write the report: there is no folder {report.parent}.")
    if report.is_file():
        with report.open("rb") as file:
            start = file.read(200).strip().lower()
        if start and not start.startswith(b"<!doctype html"):
            raise InputError(f"{report} exists and is no HTML page. Give the report another name.")


_OPTIONS = (
    click.option("--policy", type=click.Choice(get_args(PolicyName)), help="Instead of the config's policy."),
    click.option(
        "--preset", type=click.Choice(list(PRESETS)), help="Instead of the config's preset and budget."
    ),
    click.option(
        "--cycles-per-day", type=click.FloatRange(0, 10_000), help="Instead of the config's wear budget."
    ),
    click.option("--no-scrub", is_flag=True, help="Leave scrubbing out."),
    click.option(
        "--size", type=SIZE, help="The array's size, for scrubbing.  [default: as recorded, or 8TB]"
    ),
    click.option("--compare", is_flag=True, help="Set every policy side by side."),
    click.option(
        "--inject-errors", is_flag=True, help="Plant latent errors, and compare how soon they are found."
    ),
    click.option(
        "--seed", type=int, default=0, show_default=True, help="For scrub slices and planted errors."
    ),
    click.option(
        "--report", type=click.Path(dir_okay=False, path_type=Path), help="Also write this HTML page."
    ),
    json_option,
)


def replaying_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Adds the options above, and passes them on as one parameter, `replaying`."""

    @wraps(command)
    def with_replaying(**options: Any) -> Any:
        replaying = Replaying(**{field.name: options.pop(field.name) for field in fields(Replaying)})
        return command(replaying=replaying, **options)

    for option in reversed(_OPTIONS):
        with_replaying = option(with_replaying)
    return with_replaying
