"""The steps as a POSIX shell script."""

import re
import textwrap
from collections.abc import Iterable, Sequence
from importlib.resources import files

from diskguard.replace.actions import Task, words

_TOOLS = (
    *("mdadm", "sfdisk", "mkswap", "mkfs.vfat", "fatlabel", "efibootmgr"),
    *("grub-install", "grub2-install", "btrfs", "zpool"),
)
_ALWAYS = ("udevadm", "blkid", "wipefs", "lsblk", "partx", "flock")
_HEAD = """#!/bin/sh
# Made by `diskguard replace`. Read it, then run it as root.
# It stops at the first error, and may be run again at any time.
set -eu
"""


def render(warnings: Iterable[str], premises: Sequence[str], tasks: Sequence[Task]) -> str:
    """The steps as a shell script.

    It holds the steps that are done too, since each looks for itself whether it is due.
    """
    body = [_say(f"Warning: {warning}") for warning in warnings]
    steps = []
    for number, task in enumerate(tasks, 1):
        title = _plain(f"{number}. {task.title}")
        lines = [action.scripted for action in task.actions if action.scripted]
        steps += ["", words("step", title), *lines] if lines else ["", "sync", _say(f"Left to you: {title}")]
    work = "\n".join(steps)
    tools = [tool for tool in _TOOLS if re.search(rf"^ *{re.escape(tool)} ", work, re.MULTILINE)]
    body += [words("expect_tools", *_ALWAYS, *tools), *premises, work]
    main = textwrap.indent("\n".join(body), "    ")
    # Nothing runs until the last line is read, so a script that was cut short does nothing.
    return f"{_HEAD}\nmain() {{\n{main}\n}}\n\n{_functions(main)}\n{{ main; }} </dev/null\n"


def _functions(main: str) -> str:
    """checks.sh, without the sections that this script does not call."""
    common, *sections = re.split(r"(?m)^#: \w+\n", files(__package__).joinpath("checks.sh").read_text())
    called = set(re.findall(r"\w+", main))
    return common + "".join(each for each in sections if called & set(re.findall(r"(?m)^(\w+)\(\)", each)))


def _say(text: str) -> str:
    return words("printf", "%s\\n", _plain(text))


def _plain(text: str) -> str:
    return "".join(mark if mark.isprintable() else "?" for mark in text)
