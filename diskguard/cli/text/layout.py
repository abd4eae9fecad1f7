"""Plain text for an 80-column terminal."""

import sys
import textwrap
from collections.abc import Sequence

WIDTH = 80


def printable(text: str) -> str:
    """Escapes control characters, since names come from drives and users' files."""
    return "".join(mark if mark.isprintable() else ascii(mark)[1:-1] for mark in text)


def counted(number: int, thing: str) -> str:
    """A number with its noun, such as "1 disk" or "2 disks". The plural only adds an s."""
    return f"{number} {thing}{'s' * (number != 1)}"


def message(text: str) -> str:
    """An error message, wrapped on a terminal and left whole for logs and scripts."""
    if not sys.stderr.isatty():
        return text
    return "\n".join(
        textwrap.fill(line, WIDTH, break_long_words=False, break_on_hyphens=False)
        for line in text.splitlines()
    )


def paragraph(text: str, first: str = "", rest: str | None = None) -> str:
    """Wraps text and makes it safe to print. `first` starts its first line, and `rest` the others."""
    indent = " " * len(first) if rest is None else rest
    return textwrap.fill(
        printable(text),
        WIDTH,
        initial_indent=first,
        subsequent_indent=indent,
        break_on_hyphens=False,
    )


def table(rows: Sequence[Sequence[str]], left: int = 1) -> str:
    """Lays rows out in columns. The first `left` columns are text, and the others figures."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if index < left else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in cells
    )
