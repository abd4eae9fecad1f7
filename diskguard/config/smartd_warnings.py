"""Turns smartd's -m and -M exec into the `notify` section.

A script may do anything, even halt the machine. So it is imported only where it can be kept to the disks and
the faults that smartd would have run it for.
"""

from collections.abc import Collection
from typing import NamedTuple

from diskguard.config.schema import Overrides
from diskguard.config.smartd_lines import SCAN, Entry
from diskguard.config.values import parse_address

PLUGINS = "/etc/smartmontools/smartd_warning.d"
_NO_MAILER = "<nomailer>"


class Warnings(NamedTuple):
    """The `notify` section, what changes with it, and what of smartd's work it leaves undone."""

    settings: Overrides
    notes: list[str]
    undone: list[str]


def addresses(entry: Entry) -> tuple[str, ...]:
    """The people that a line mails. Raises ValueError."""
    return tuple(parse_address(name) for name in entry.recipients if name != _NO_MAILER and name[0] != "@")


def import_warnings(listed: list[Entry], mailers: Collection[str]) -> Warnings:
    """Turns smartd's warning directives into notify settings.

    `mailers` are scripts that only send the mail, which diskguard does itself.
    """
    found = Warnings({}, [], [])
    listed = [entry for entry in listed if "ignore" not in entry.values("-d")]
    mail = [addresses(entry) for entry in listed if addresses(entry) or _NO_MAILER in entry.recipients]
    if mail:
        found.settings["mail"] = tuple(dict.fromkeys(name for names in mail for name in names))
    if len(set(mail)) > 1:
        found.notes.append("The lines mail different people. Every warning now goes to all of them.")
    listed = [entry for entry in listed if not entry.is_behind_a_controller]
    users: dict[str, list[Entry]] = {}
    for entry in listed:
        plugins = [name for name in entry.recipients if name[0] == "@"]
        scripts = entry.values("exec")[-1:]
        if plugins and plugins == entry.recipients:
            # With no address left, smartd runs no -M exec.
            alone = len(plugins) == 1 and plugins != ["@ALL"]
            scripts, plugins = ([f"{PLUGINS}/{plugins[0][1:]}"], []) if alone else ([], plugins)
        found.undone.extend(f"runs the plugin {name}" for name in plugins)
        for script in scripts:
            if script not in mailers:
                users.setdefault(script, []).append(entry)
    for script, own in users.items():
        if "exec" in found.settings:
            found.undone.append(f"runs a second script, {script}")
        else:
            _confine(script, own, listed, found)
    return found


def _confine(script: str, own: list[Entry], listed: list[Entry], found: Warnings) -> None:
    types = set.intersection(*(entry.fail_types - entry.narrowed_types for entry in own))
    scan = own[-1] if own[-1].device == SCAN else None
    if not types or (scan and (len(own) < len(listed) or scan.types)):
        found.undone.append(f"runs {script} for a choice of disks and faults that notify.exec cannot match")
        return
    found.settings.update(exec=(script,), exec_only=tuple(sorted(types)))
    if not scan:
        found.settings["exec_disks"] = tuple(dict.fromkeys(entry.block_device for entry in own))
    found.notes.append(
        f"{script} is run only for what smartd ran it for ({', '.join(sorted(types))}). "
        "Other warnings, such as a degraded array, need mail or a URL."
    )
    if more := set.union(*(entry.fail_types for entry in own)) - types:
        found.undone.append(
            f"also runs {script} for {', '.join(sorted(more))}, in a way that notify.exec cannot match"
        )
