"""Wake-ups and their culprits, for the terminal."""

import time
from collections.abc import Sequence
from itertools import groupby

from msgspec import Struct

from diskguard.cli.text.layout import paragraph
from diskguard.daemon.wake_report import Usage, User, Wake, WakeReport
from diskguard.outputs.status import DaemonStatus
from diskguard.policy.scope import takes_every_disk
from diskguard.units import format_size

_RANKED = 10


class Culprit(Struct, frozen=True, kw_only=True):
    """A program, and how many spin-ups it caused."""

    process: str | None
    unit: str | None
    spin_ups: int  # a write that wakes two disks counts twice
    last_time: float


def wakeups_text(
    daemon: DaemonStatus, report: WakeReport, ranking: Sequence[Culprit], most: int | None
) -> str:
    """The report of `wakeups`, with the last `most` wake-ups, or all."""
    if not (takes_every_disk(report.scope) or daemon.snapshot.arrays or report.wakeups):
        return paragraph(
            "No md RAID-1 mirror is assembled, so no disk is traced. "
            "With `scope: all` in the config, every hard disk is. Meanwhile, try `diskguard demo`."
        )
    notes = []
    if daemon.dry_run:
        notes.append("Dry run: these are the wake-ups that would have happened.")
    if report.problem:
        notes.append(f"! {report.problem}")
    elif not report.tracing:
        notes.append("Programs are not named, because the config says `trace_wakeups: false`.")
    if report.tracing and not report.files_shown:
        notes.append("Run this as root to see file names.")
    sections = ["\n".join(map(paragraph, notes)), _listing(report.wakeups, most), _ranking(ranking)]
    sections += [_usage(usage) for usage in report.usage if usage.users]
    sections.append(_unused([usage for usage in report.usage if not usage.users]))
    return "\n\n".join(filter(None, sections))


def _who(program: Wake | Culprit | User) -> str:
    name = program.process or "unknown"
    return f"{name} ({program.unit})" if program.unit else name


def _listing(wakes: Sequence[Wake], most: int | None) -> str:
    if not wakes:
        return "No wake-ups. If a disk never sleeps, `diskguard status` says why."
    together = [list(same) for _, same in groupby(wakes, lambda wake: (wake.time, wake.direction, wake.pid))]
    shown = together[-most:] if most else together
    title = "Wake-ups" + (f" (the last {most}; --all lists {len(together)})" if shown != together else "")
    return "\n".join([title, *(line for same in shown for line in _wake(same))])


def _wake(same: Sequence[Wake]) -> list[str]:
    """One cause, and the disks that it woke."""
    wake, disks = same[0], ", ".join(sorted(each.device for each in same))
    if wake.direction == "none":
        what = (
            f"no I/O; the last command came from {_who(wake)}"
            if wake.pid
            else "no I/O; perhaps a SMART query"
        )
    else:
        what = "I/O" if wake.direction == "unknown" else wake.direction
        what += f" of {format_size(wake.bytes)}" if wake.bytes else ""
        what += f" by {_who(wake)}" + (", buffered" if wake.via else "")
    when = time.strftime("  %b %d %H:%M:%S  ", time.localtime(wake.time))
    return [
        paragraph(f"{disks}: {what}", when),
        *([paragraph(wake.file, " " * len(when))] if wake.file else []),
    ]


def _ranking(ranking: Sequence[Culprit]) -> str:
    if not ranking:
        return ""
    total = sum(culprit.spin_ups for culprit in ranking)
    lines = [
        paragraph(_who(culprit), f"{culprit.spin_ups:7} {culprit.spin_ups / total:5.0%}  ")
        for culprit in ranking[:_RANKED]
    ]
    return "\n".join(["Spin-ups, by culprit", *lines])


def _where(usage: Usage) -> str:
    disks = ", ".join(usage.devices)
    on_them = ", ".join(name for name in usage.arrays or usage.volumes if name not in usage.devices)
    return f"{on_them} ({disks})" if on_them else disks


def _unused(unused: Sequence[Usage]) -> str:
    if not unused:
        return ""
    minutes = min(usage.watched_minutes for usage in unused)
    return paragraph(f"No program has used {' or '.join(map(_where, unused))} in the last {minutes} min.")


def _usage(usage: Usage) -> str:
    span = f"in the last {usage.watched_minutes} min"
    lines = [paragraph(f"Who keeps {_where(usage)} awake: minutes with I/O {span}"), "  reads writes"]
    for user in usage.users[:_RANKED]:
        counts = f"{user.read_minutes:7}{user.write_minutes:7}  "
        lines.append(paragraph(_who(user), counts))
        if user.file:
            lines.append(paragraph(user.file, " " * len(counts)))
    return "\n".join(lines)
