"""What a trial found, for the terminal and for a bug report."""

import math
import platform
from collections.abc import Iterator

from diskguard import __version__
from diskguard.cli.text.layout import paragraph, printable
from diskguard.config.schema import Overrides
from diskguard.config.sections import to_yaml
from diskguard.facts.topology import Disk
from diskguard.linux.drive.trial import Findings, Question
from diskguard.units import format_size

# A spin-up that takes more of the kernel's timeout than this may one day pass it.
_SAFE_SHARE = 0.75
_NAMES: dict[Question, str] = {
    "smartctl": "smartctl's power check",
    "hdparm": "hdparm's power check",
    "smart_read": "a guarded SMART read",
}


def is_too_slow(found: Findings) -> bool:
    """Whether a spin-up comes so close to the kernel's timeout that a request could fail."""
    return (found.spin_up_seconds or 0) > _SAFE_SHARE * (found.kernel_timeout_seconds or math.inf)


def may_sleep(found: Findings) -> bool:
    """Whether the trial showed that the disk stops, and wakes in time and without errors."""
    return found.standby_works and not found.wake_errors and not is_too_slow(found)


def settings_for(disk: Disk, found: Findings) -> Overrides:
    """The disk's section of the config."""
    settings: Overrides = {"probe": found.probe}
    if not may_sleep(found):
        settings["spin_down"] = False
    elif found.spin_up_seconds:
        settings["spin_up_time"] = float(math.ceil(found.spin_up_seconds))
    if may_sleep(found) and disk.transport == "sas":
        settings["sas_spin_down"] = True
    return settings


def verdict(disk: Disk, found: Findings) -> str:
    """The trial's result in a sentence or two, with the fix where there is one."""
    if found.wake_errors:
        return (
            f"Keep {disk.name} spinning: waking it caused I/O errors. Check its cable, power and controller."
        )
    if not found.standby_works:
        restarts = any(cycle.starts for cycle in found.cycles)
        how = "it starts again at once" if restarts else "it ignores the command, or its bridge drops it"
        return f"{disk.name} cannot be put to sleep: {how}."
    if is_too_slow(found):
        return (
            f"Keep {disk.name} spinning for now: its spin-up comes close to the kernel's timeout. Raise "
            f"/sys/block/{disk.name}/device/timeout with a udev rule, and try again."
        )
    blind = " It cannot be asked whether it sleeps, so diskguard goes by its I/O." * (found.probe == "none")
    return f"{disk.name} sleeps and wakes safely.{blind}"


def report(disk: Disk, found: Findings) -> str:
    """A trial's findings for a bug report, with no serial, WWN or path."""
    lines = [
        f"diskguard {__version__}, Linux {platform.release()}",
        f"{disk.model or 'unknown model'}, {disk.transport}, {format_size(disk.size_bytes)}",
        *_facts(found),
    ]
    for number, cycle in enumerate(found.cycles, 1):
        asked = "".join(f"{question} said {answer}; " for question, answer in cycle.asked.items())
        starts = "unknown" if cycle.starts is None else f"+{cycle.starts}"
        said = f"; {cycle.complaint}" if cycle.complaint else ""
        lines.append(f"cycle {number}: {asked}read took {cycle.read_seconds:g} s; start count {starts}{said}")
    text = "\n".join(map(printable, lines))
    for secret in filter(None, (disk.serial, disk.wwn)):
        text = text.replace(secret, "(hidden)")
    return text


def _facts(found: Findings) -> Iterator[str]:
    yield f"standby works: {'yes' if found.standby_works else 'no'}"
    if found.spin_up_seconds:
        limit = (
            f", and the kernel waits {found.kernel_timeout_seconds} s" if found.kernel_timeout_seconds else ""
        )
        yield f"spin-up: {found.spin_up_seconds:g} s{limit}"
    for question, wakes in found.wakes.items():
        effect = "not tried asleep" if wakes is None else "wakes it" if wakes else "does not wake it"
        lies = wakes is False and found.truthful.get(question) is False
        yield f"{_NAMES[question]}: {effect}{', but its answer is wrong' * lies}"
    yield f"errors on waking: {'not known' if found.wake_errors is None else found.wake_errors}"
    yield f"SMART: {'readable' if found.has_smart else 'cannot be read'}"


def qualify_text(disk: Disk, found: Findings) -> str:
    """The verdict, the config lines that follow from it, and a report to attach to a bug."""
    lines = to_yaml({"disks": {disk.id: settings_for(disk, found)}}).rstrip()
    parts = [paragraph(verdict(disk, found)), f"For the config:\n\n{lines}"]
    if not found.has_smart:
        parts.append(
            paragraph("Its SMART cannot be read. Try smart_type; if it has none, add has_smart: false.")
        )
    return "\n\n".join([*parts, f"To attach to a bug report (it holds no serial):\n\n{report(disk, found)}"])
