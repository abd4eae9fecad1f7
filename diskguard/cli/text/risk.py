"""The risk of volumes and of imagined layouts, for the terminal."""

import math
from collections.abc import Iterator, Sequence

from diskguard.cli.text.layout import WIDTH, counted, paragraph, printable, table
from diskguard.models.assessment import Assessment, Figures
from diskguard.models.data_loss import REPLACEMENT
from diskguard.models.failure import LATENT_ERROR_INTERVAL
from diskguard.models.volume_risk import most_helped
from diskguard.units import YEAR, format_duration, format_size

_CHANGES = {
    "replace_disk": "weakest disk replaced",
    "rebuild": "rebuilt",
    "extra_copy": "with one more copy",
    "extra_parity": "one more parity disk",
    "hot_spare": "with a hot spare",
    "no_hot_spare": f"no spare, {format_duration(REPLACEMENT)} to replace",
    "scrub_twice_as_often": "scrubbed twice as often",
}
_PUBLISHED = (
    "One error in 30 years is assumed after Bairavasundaram et al. (2007), who found latent errors on about "
    "3% of hard disks a year."
)
_LIMITS = (
    "A total loss is that of more disks than the layout survives; any loss includes a sector that cannot be "
    "read when nothing is left to mend it from. "
    "These are estimates from a model in which disks fail independently. It leaves out what strikes them "
    "together, such as fire, a bad batch or a wrong command, and that is often likelier. Keep backups."
)


def describe(results: Sequence[Assessment]) -> str:
    """Each in turn, with what would change it."""
    return "\n\n".join([*(part for result in results for part in _sections(result)), _limits(results)])


def describe_briefly(volumes: Sequence[Assessment], left_out: int) -> str:
    """A machine's volumes in one table, and the one change that would help most."""
    more = f"It leaves out {left_out} on empty or virtual disks. " if left_out else ""
    if len(volumes) == 1:
        return describe(volumes) + ("\n\n" + paragraph(f"{more}`diskguard risk --all` shows all.")) * bool(
            more
        )
    parts = [_ranking(volumes)]
    if volume := most_helped(volumes):
        after = volume.what_if[volume.best_change or ""].yearly_loss_probability
        change = f"from {_chance(volume.yearly_loss_probability)} to {_chance(after)}"
        text = f"{volume.device}. {volume.advice} Its yearly chance of any loss would fall {change}."
        parts.append(paragraph(text, "Helps most: "))
    if any(each.upper_bound for each in volumes):
        parts.append(
            paragraph('"Up to" marks a layout that is not known, and counts as having no redundancy.')
        )
    parts += map(paragraph, _common_notes(volumes))
    rest = "`diskguard risk VOLUME` gives the assumptions and other changes, and --all does so for all."
    return "\n\n".join([*parts, paragraph(f"These are estimates from a model. Keep backups. {more}{rest}")])


def describe_ranked(volumes: Sequence[Assessment]) -> str:
    """A machine's volumes in full, the most endangered first."""
    if len(volumes) == 1:
        return describe(volumes)
    alike: dict[object, list[Assessment]] = {}
    for each in volumes:
        alike.setdefault((frozenset(each.devices), each.mttdl_years, each.advice), []).append(each)
    parts = [_ranking(volumes)]
    for first, *others in alike.values():
        parts += _sections(first)
        if others:
            parts.append(paragraph(f"The same holds for {', '.join(each.device or '' for each in others)}."))
    common = [paragraph(note) for note in _common_notes(volumes)]
    return "\n\n".join([*(part for part in parts if part not in common), *common, _limits(volumes)])


def _ranking(volumes: Sequence[Assessment]) -> str:
    rows = [["", "", "", "any loss", "total loss"], ["Volume", "layout", "size", "in a year", "in a year"]]
    for each in volumes:
        chances = ("up to " * each.upper_bound + chance for chance in _row("", each)[1::2])
        rows.append(
            [_cut(each.device or "", 22), _cut(each.layout, 10), format_size(each.usable_bytes), *chances]
        )
    return table(rows, left=2)


def _common_notes(volumes: Sequence[Assessment]) -> list[str]:
    return [note for note in volumes[0].notes if all(note in each.notes for each in volumes)]


def describe_layouts(layouts: Sequence[Assessment]) -> str:
    """A table that compares imagined layouts of the same disks."""
    rows = [
        ("", "", "", "", "repair", "update", "any loss", "total loss"),
        ("Layout", "disks", "usable", "rebuild", "reads", "writes", "in a year", "in a year"),
        *(
            (
                each.layout,
                str(each.disks),
                format_size(each.usable_bytes),
                "-" if each.rebuild_seconds is None else format_duration(each.rebuild_seconds),
                "-" if each.repair_reads is None else f"{round(each.repair_reads, 1):g}",
                f"{round(each.update_writes or 0, 1):g}",
                _exact_chance(each.yearly_loss_probability),
                _exact_chance(each.yearly_disk_failures_probability),
            )
            for each in layouts
        ),
    ]
    # A pool waits for no replacement, so another layout speaks for the rest.
    usual = max(layouts, key=lambda each: each.assumptions.replacement_seconds)
    legend = (
        f"Each disk holds {format_size(usual.assumptions.capacity_bytes)}. Reads and writes count the disks "
        "that one block's repair or update needs. Larger layouts have more to lose."
    )
    notes = (paragraph(f"{each.layout}: {note}") for each in layouts for note in each.notes)
    lines = table(rows).splitlines()
    if max(map(len, lines)) > WIDTH:
        lines = [table([row[:6] for row in rows]), "", table([(row[0], *row[6:]) for row in rows])]
    return "\n\n".join(["\n".join(lines), paragraph(legend), _assumed(usual), *notes, _limits(layouts)])


def _sections(result: Assessment) -> Iterator[str]:
    size = format_size(result.usable_bytes)
    if result.disks == result.copies:
        shape = f"{'1 copy' if result.copies == 1 else f'{result.copies} copies'} of {size}"
    elif result.upper_bound:
        shape = f"{size} on {result.disks} disks"
    else:
        failures = counted(result.survives, "failure") if result.survives else "no failure"
        shape = f"{size} of {result.layout} on {result.disks} disks, which survives {failures}"
    mounts = f" ({', '.join(result.mounts[:3])})" if result.mounts else ""
    yield paragraph(f"{result.device or 'A mirror'}{mounts}: {shape}")
    rows = [
        ("", "any loss", "mean years", "total loss", "mean years"),
        ("", "in a year", "to one", "in a year", "to one"),
        _row("as it is", result),
        *(_row(_CHANGES[name], figures) for name, figures in result.what_if.items()),
    ]
    yield table(rows)
    if result.advice:
        yield paragraph(result.advice, "Helps most: ")
    yield _assumed(result)
    yield from map(paragraph, result.notes)


def _assumed(result: Assessment) -> str:
    given = result.assumptions
    afr = ", ".join(dict.fromkeys(f"{rate * 100:.3g}%" for rate in given.annual_failure_rates))
    failures = f"Assumed: disks fail at {afr} a year."
    errors = f"Each disk gains an unreadable sector every {error_interval(given.error_interval_seconds)}"
    if not result.survives and result.device:
        return paragraph(f"{failures} {errors}.")
    wait = f"after {format_duration(given.replacement_seconds)}" if given.replacement_seconds else "at once"
    return paragraph(
        f"{failures} A failure is noticed within "
        f"{format_duration(given.detection_seconds)}; the rebuild starts {wait} and runs at "
        f"{format_size(given.rebuild_bytes_per_second)}/s. {errors}, and the average sector was checked "
        f"{format_duration(given.scrub_age_seconds)} ago."
    )


def error_interval(seconds: float) -> str:
    """The time between a disk's latent errors."""
    return f"{seconds / YEAR:.3g} years" if seconds >= 2 * YEAR else format_duration(seconds)


def error_source(seconds: float) -> str:
    """A sentence on where that time comes from, if it is the default."""
    return _PUBLISHED if math.isclose(seconds, LATENT_ERROR_INTERVAL) else ""


def _limits(results: Sequence[Assessment]) -> str:
    source = max(error_source(each.assumptions.error_interval_seconds) for each in results)
    return paragraph(f"{source} {_LIMITS}".strip())


def _cut(name: str, width: int) -> str:
    name = printable(name)
    return name if len(name) <= width else f"{name[: width - 3]}..."


def _row(title: str, figures: Figures) -> tuple[str, ...]:
    return (
        title,
        _chance(figures.yearly_loss_probability),
        _rounded(figures.mttdl_years),
        _chance(figures.yearly_disk_failures_probability),
        _rounded(figures.mttdl_disk_failures_years),
    )


def _chance(probability: float) -> str:
    if probability >= 0.01:
        return f"{100 * probability:.2g}%" if probability < 0.1 else f"{probability:.0%}"
    return f"1 in {_rounded(1 / probability if probability else math.inf)}"


def _exact_chance(probability: float) -> str:
    """A chance in words that tell even the longest odds apart, for comparing layouts."""
    if not 1e-300 < probability < 1.01e-9:
        return _chance(probability)
    digit, power = f"{1 / probability:.0e}".split("e")
    return f"1 in {digit}e{int(power)}"


def _rounded(value: float) -> str:
    """A figure to two digits, which is already more than the assumptions can bear."""
    value = float(f"{value:.2g}")
    if value >= 1e9:
        return "billions"
    if value >= 1e6:
        return f"{value / 1e6:g}M"
    return f"{value:,.0f}" if value >= 10 else f"{value:g}"
