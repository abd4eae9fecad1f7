"""Cells and numbers as spreadsheets save them."""

import csv
import math
import re

from diskguard.text import quoted

_GROUPED = re.compile(
    r"[1-9]\d{0,2}(?P<mark>[,.' \u202f\u2019])\d{3}(?P<more>(?:(?P=mark)\d{3})*)(?P<part>[.,]\d+)?"
)
_UNKNOWN = {"", "-", "na", "n/a", "#n/a", "nan", "null", "none"}


def split(line: str, delimiter: str | None) -> list[str]:
    """Splits a line into cells.

    Trimmed, without empty cells at the end. A delimiter of None is any white space.
    """
    if delimiter and '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise ValueError(f"the quotes are not valid CSV ({error})") from None
    else:
        cells = line.split(delimiter)
    cells = list(map(str.strip, cells))
    while cells and not cells[-1]:
        cells.pop()
    return cells


def is_comment(line: str) -> bool:
    """True for a comment. A spreadsheet's #N/A or #DIV/0! is a broken cell, and must not hide its row."""
    return line.startswith("#") and not re.match(r"#(N/A|[A-Z/0]+[!?]|#+[,;])", line)


def is_unknown(cell: str) -> bool:
    """Whether the cell is empty, or one of the ways to write "no value", such as N/A or NaN."""
    return cell.lower() in _UNKNOWN


def amount(cell: str, *, whole: bool = False, delimiter: str | None = ",") -> float:
    """A number from zero up. `whole` says that it counts things, such as bytes, that have no fractions."""
    if cell.isdecimal() and len(cell) < 20:
        return int(cell)
    text = cell
    if (match := _GROUPED.fullmatch(cell)) and not (match["part"] or "").startswith(match["mark"]):
        mark = match["mark"]
        if match["more"] or match["part"] or mark not in ",." or (whole and mark == delimiter):
            text = cell.replace(mark, "")
        elif mark == "," or (whole and delimiter == ";"):
            raise ValueError(
                f"{quoted(cell)} may hold a decimal mark or a thousands mark; save the numbers without "
                "thousands marks and with a decimal point"
            )
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = math.nan
    if not 0 <= value < 2**64 or "_" in text:
        raise ValueError(f"{quoted(cell)} is not a number from 0 to 2^64")
    return value
