"""Fills the report's template. Every name from the user's files is escaped on the way."""

from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import jinja2
import yaml

from diskguard import __version__
from diskguard.policy.scope import takes_every_disk
from diskguard.replay.analysis import Analysis
from diskguard.replay.profile import Gaps, LoadProfile
from diskguard.replay.report import charts
from diskguard.replay.verdict import busiest
from diskguard.units import DAY, format_duration, format_size


class GapRow(NamedTuple):
    """The idle gaps of one range of lengths, and whether sleeping through such a gap pays."""

    label: str
    pays: bool
    any_io: tuple[int, float]  # how many gaps, and their share of all time
    writes: tuple[int, float]


def render(analysis: Analysis) -> str:
    """The whole page, for an analysis that was asked for a report."""
    result, replay, profile, timeline = analysis.result, analysis.replay, analysis.profile, analysis.timeline
    assert timeline and analysis.sweep and result.tradeoff
    choices = [*result.tradeoff.budgets, result.tradeoff.hd_idle]
    heights = [round(100 * max(0.0, choice.saved_share), 1) for choice in choices]
    gaps_of = [array.array for array in result.arrays] + [busiest(v.disks, profile) for v in result.volumes]
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    offset = replay.host.utc_offset
    environment.filters |= {
        "area": charts.area,
        "duration": format_duration,
        "size": format_size,
        "percent": lambda share: f"{share:z.0%}",
        "figure": lambda value, digits=0: f"{value:z,.{digits}f}",
        "moment": lambda time: f"{datetime.fromtimestamp(time + offset, UTC):%Y-%m-%d %H:%M}",
    }
    return environment.get_template("page.html").render(
        version=__version__,
        result=result,
        config=replay.controller.config,
        drive=replay.controller.config.power_profile,
        arrays={array.device: array for array in replay.snapshot().arrays},
        disks={disk.disk: disk for disk in result.disks},
        timeline=timeline,
        holes=[float(not column.seconds) for column in timeline.columns],
        peaks={name: [column.peak.get(name, 0.0) for column in timeline.columns] for name in profile.writes},
        ticks=charts.ticks(timeline.start + offset, timeline.width * len(timeline.columns)),
        gaps={name: _gap_rows(profile, name) for name in gaps_of},
        break_even=profile.break_even,
        budgets=analysis.sweep.rows(replay),
        choices=list(zip(choices, heights, charts.spread(heights, 8), strict=True)),
        wait_marks=charts.scale_marks(max(choice.waits_per_day for choice in choices)),
        days=result.seconds / DAY,
        per_year=365 * DAY / result.seconds,
        pasted=_config_to_paste(analysis),
    )


def _gap_rows(profile: LoadProfile, name: str) -> list[GapRow]:
    def cell(gaps: Gaps, index: int) -> tuple[int, float]:
        return gaps.counts[index], gaps.seconds[index] / profile.seconds

    rows = []
    for index, (low, high) in enumerate(zip(profile.edges, [*profile.edges[1:], None], strict=True)):
        if high is None:
            label = f"over {format_duration(low)}"
        else:
            label = (
                f"{format_duration(low)} to {format_duration(high)}"
                if low
                else f"under {format_duration(high)}"
            )
        rows.append(
            GapRow(
                label,
                low >= profile.break_even,
                cell(profile.any_io[name], index),
                cell(profile.writes[name], index),
            )
        )
    return rows


def _config_to_paste(analysis: Analysis) -> str:
    config, result = analysis.replay.controller.config, analysis.result
    settings: dict[str, object] = {"control": all(each.verdict.code != "too_short" for each in result.judged)}
    if takes_every_disk(config.scope):
        settings["scope"] = "all"
    recommended = result.tradeoff.recommended if result.tradeoff else None
    if not recommended and all(each.verdict.code == "nothing" for each in result.judged):
        settings["spin_down"] = False
    else:
        budget = recommended or config.cycles_per_day
        settings |= {"policy": config.policy, "cycles_per_day": int(budget) if budget % 1 == 0 else budget}
        pointless = [array.array for array in result.arrays if array.verdict.code == "nothing"]
        if 0 < len(pointless) < len(result.judged):
            settings["arrays"] = {name: {"spin_down": False} for name in pointless}
    if not config.scrub.enabled:
        settings["scrub"] = {"enabled": False}
    return yaml.safe_dump(settings, sort_keys=False, allow_unicode=True)
