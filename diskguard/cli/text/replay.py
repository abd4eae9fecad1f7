"""A replay's result, for the terminal."""

from collections.abc import Sequence

from diskguard.cli.text.layout import counted, paragraph, table
from diskguard.config.schema import Config
from diskguard.replay.compare import PolicyRow
from diskguard.replay.result import ArrayResult, Result
from diskguard.replay.tradeoff import Tradeoff
from diskguard.units import format_duration, format_size


def replay_text(result: Result) -> str:
    """The verdicts, then the figures behind them."""
    verdicts = [paragraph(f"{each.name}: {each.verdict.text}", rest="  ") for each in result.judged]
    source = (
        f"Replayed {format_duration(result.seconds)} ({result.format}), in samples of "
        f"{format_duration(result.step_seconds)}, under the {result.policy} policy."
    )
    rows = [
        ("", "", "", "", "", "estimated", "always on", "delayed"),
        ("disk", "role", "asleep", "cycles", "a day", "kWh", "kWh", "requests"),
    ]
    rows += [
        (
            disk.disk,
            disk.role,
            f"{disk.asleep_share:.1%}",
            str(disk.spin_downs),
            f"{disk.spin_downs_per_day:.1f}",
            f"{disk.estimated_kwh:.3f}",
            f"{disk.estimated_always_on_kwh:.3f}",
            str(disk.delayed_requests),
        )
        for disk in result.disks
    ]
    sections = ["\n".join(verdicts), paragraph(source), table(rows, left=2)]
    if scrubs := [paragraph(_scrub(array)) for array in result.arrays if array.scrub.state != "disabled"]:
        sections.append("\n".join(scrubs))
    notes = [*result.trust, "Energy comes from a model of the drive, and delays are estimates too."]
    sections.append("\n".join(["How far to trust this:", *(paragraph(note, "- ") for note in notes)]))
    return "\n\n".join(sections)


def _scrub(array: ArrayResult) -> str:
    scrub = array.scrub
    if scrub.slices:
        checked = f"{format_size(scrub.checked_bytes)} checked in {counted(scrub.slices, 'slice')}"
        done = f"{checked}. Its energy is included above."
    else:
        done = "no slice ran in this span. It waits for lulls, and shares busy time as its deadline nears."
    late = f" It would NOT check everything within {format_duration(scrub.max_age)}." * scrub.deadline_at_risk
    return f"Scrub of {array.array}, taken as {format_size(array.size_bytes)}: {done}{late}"


_HEADING = (
    ("", "energy", "", "", "spin-", "most", "delayed", "safe", "failure"),
    ("  policy", "kWh", "saved", "asleep", "downs", "a day", "requests", "zone", "rate"),
)
_NOTES = (
    "* is the policy in use. Scrubbing is left out of every row. traditional and hd-idle keep no wear "
    "budget, and the optimum knows the future. 'most a day' is for the disk that cycled most.",
    "Energy and the yearly failure rate are estimates from models. The rate and the safe zone cover the "
    "time that disks spun, and leave out wear from spin-downs.",
)


def compare_table(rows: Sequence[PolicyRow], config: Config) -> str:
    """Every policy on the same load. The first row is always-on."""
    always_on = rows[0].energy_kwh
    if not always_on:
        return paragraph("No hard disk draws power here, so there are no policies to compare.")
    decimals = 4 if always_on < 0.1 else 2 if always_on < 100 else 0
    cells = [
        (
            f"{'*' if row.policy == config.policy else ' '} {row.policy}",
            f"{row.energy_kwh:.{decimals}f}",
            f"{1 - row.energy_kwh / always_on:z.1%}",
            f"{row.asleep_share:.0%}",
            str(row.spin_downs),
            f"{row.spin_downs_per_day:.1f}",
            str(row.delayed_requests),
            f"{row.safe_zone_share:.0%}",
            f"{row.failure_rate:.2%}",
        )
        for row in rows
    ]
    return "\n\n".join([table([*_HEADING, *cells]), *map(paragraph, _NOTES)])


_BAR = 11
_TRADE_NOTE = (
    "A wait is I/O that finds disks asleep. Behind a read (R) someone is usually waiting; a write (w) is "
    "usually in the background. hd-idle stops a disk after ten minutes. Scrubbing is left out of every row."
)


def tradeoff_text(tradeoff: Tradeoff) -> str:
    """A table of saving against waits, with bars, and the advice with its config lines."""
    choices = [*tradeoff.budgets, tradeoff.hd_idle]
    scale = _BAR / max(1.0, *(choice.waits_per_day for choice in choices))
    rows = [
        ("  cycles", "", "energy", "", "read waits", "write waits", ""),
        ("  a day", "preset", "saved", "", "a day", "a day", ""),
    ]
    for choice in choices:
        is_recommended = choice.cycles_per_day and choice.cycles_per_day == tradeoff.recommended
        reads = "R" * round(choice.read_waits_per_day * scale)
        rows.append(
            (
                f"{'*' if is_recommended else ' '} {choice.label}",
                choice.preset or "",
                f"{choice.saved_share:z.0%}",
                ("#" * round(choice.saved_share * _BAR)).ljust(_BAR),
                f"{choice.read_waits_per_day:.1f}",
                f"{choice.write_waits_per_day:.1f}",
                reads.ljust(round(choice.waits_per_day * scale), "w").ljust(_BAR),
            )
        )
    sections = ["Saving against waits, estimated:\n" + table(rows, left=2)]
    sections += map(paragraph, (_TRADE_NOTE, tradeoff.advice))
    if tradeoff.config:
        sections.append("\n".join(["Put this in /etc/diskguard.yaml:", *tradeoff.config]))
    return "\n\n".join(sections)
