"""One setting's value, between the text that people write and the type that the schema gives it."""

import math
import re
import shlex
from collections.abc import Callable
from difflib import get_close_matches
from typing import Any, NamedTuple

from msgspec import inspect

from diskguard import units
from diskguard.units import DAY, Hours

MAX_LENGTH = 4096
MAX_ITEMS = 100

_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_HOURS = re.compile(r"(\d\d?):([0-5]\d)\s*[-\u2013]\s*(\d\d?):([0-5]\d)")
_SHELL_OPERATORS = {"|", "||", "&", "&&", ";", ">", ">>", "<", "2>&1"}
_FAIL_TYPES = (
    *("Health", "Usage", "SelfTest", "ErrorCount", "CurrentPendingSector", "OfflineUncorrectableSector"),
    *("Temperature", "FailedHealthCheck", "FailedReadSmartData", "FailedOpenDevice"),
)
_LARGEST = 1e18  # keeps sums finite, and whole numbers within 64 bits


def _parse_path(text: str) -> str:
    if not text.startswith("/"):
        raise ValueError(f"{text!r} is not an absolute path; start it with /")
    return text


def parse_url(text: str) -> str:
    """The error never repeats it, since it may hold a secret."""
    if not re.fullmatch(r"[A-Za-z][\w+.-]*://\S*", text) or not text.isprintable() or len(text) > MAX_LENGTH:
        raise ValueError(f"expected a URL with its scheme, no spaces and at most {MAX_LENGTH} characters")
    return text


def parse_address(text: str) -> str:
    """A local user or a mail address. It cannot start with a dash, as an option would."""
    if not re.fullmatch(r"\w[\w.+=%-]*(@[\w.-]+)?", text):
        raise ValueError(f"{text!r} is not a user name or a mail address; off means no mail")
    return text


def _parse_fail_type(text: str) -> str:
    for name in _FAIL_TYPES:
        if name.lower() == text.lower():
            return name
    raise ValueError(f"{text!r} is not one of smartd's types: {', '.join(_FAIL_TYPES)}")


def _write_duration(seconds: float) -> str:
    for size, name in ((365 * DAY, "y"), (DAY, "d"), (3600, "h"), (60, "m")):
        if seconds and seconds % size == 0:
            return f"{seconds / size:.12g}{name}"
    return f"{seconds:.12g}s"


class _Unit(NamedTuple):
    parse: Callable[[str], Any]
    write: Callable[[Any], str]


_UNITS = {
    "duration": _Unit(units.parse_duration, _write_duration),
    "share": _Unit(units.parse_share, lambda share: f"{share * 100:.12g}%"),
    "rate": _Unit(units.parse_rate, lambda rate: f"{rate / 1e6:.12g}MB/s"),
    "power": _Unit(units.parse_power, lambda watts: f"{watts:.12g}W"),
    "energy": _Unit(units.parse_energy, lambda joules: f"{joules:.12g}J"),
    "path": _Unit(_parse_path, str),
    "pattern": _Unit(str, str),
    "url": _Unit(parse_url, str),
    "address": _Unit(parse_address, str),
    "fail_type": _Unit(_parse_fail_type, str),
    "name": _Unit(lambda text: _checked_text(text), str),
}


class FieldType(NamedTuple):
    """A field's type, unwrapped."""

    type: inspect.Type
    unit: _Unit | None
    optional: bool


def kind_of(field: inspect.Type) -> FieldType:
    """Takes a schema field's type apart: the type itself, its unit, and whether it may be None."""
    optional = isinstance(field, inspect.UnionType)
    if isinstance(field, inspect.UnionType):
        field = next(member for member in field.types if not isinstance(member, inspect.NoneType))
    if isinstance(field, inspect.Metadata):
        return FieldType(field.type, _UNITS[(field.extra or {})["unit"]], optional)
    return FieldType(field, None, optional)


def parse_single(text: str, kind: FieldType) -> Any:
    """Raises ValueError with the right form."""
    text = _checked_text(text.strip())
    if isinstance(kind.type, inspect.BoolType):
        if text.lower() not in _BOOLEANS:
            raise ValueError(f"{text!r} is not true or false")
        return _BOOLEANS[text.lower()]
    if isinstance(kind.type, inspect.LiteralType):
        return _parse_choice(text, [str(choice) for choice in kind.type.values])
    if isinstance(kind.type, inspect.IntType | inspect.FloatType):
        number = kind.unit.parse(text) if kind.unit else _parse_number(text, kind.type)
        _check_range(text, number, kind.type, kind.unit.write if kind.unit else str)
        return number
    if not text:
        raise ValueError("the value is empty; write one, or remove the line")
    if not text.isprintable():
        raise ValueError(f"{text!r} holds a line break or a control character; remove it")
    return kind.unit.parse(text) if kind.unit else text


def parse_list(written: str | list[str], kind: inspect.VarTupleType) -> tuple[Any, ...]:
    """Parses a list of hours, or the words of a command."""
    if isinstance(kind.item_type, inspect.NamedTupleType):
        return tuple(map(_parse_hours, written.split(",") if isinstance(written, str) else written))
    if isinstance(written, str):
        try:
            written = shlex.split(written)
        except ValueError as error:
            raise ValueError(f"{str(error).lower()}; write the command as a list of words") from None
        if operator := next((word for word in written if word in _SHELL_OPERATORS), None):
            raise ValueError(f"{operator!r} needs a shell, and hooks run without one; put it in a script")
    if written and not written[0]:
        raise ValueError("the first word must name a program")
    return tuple(map(_checked_text, written))


def parse_items(written: str | list[str], unit: _Unit) -> tuple[Any, ...]:
    """Parses a setting that holds one item or several.

    URLs, mail addresses, paths or patterns. A URL may hold commas, but never one before a space.
    """
    if unit in (_UNITS["path"], _UNITS["pattern"]):  # these may hold commas and spaces, or be "off"
        names = [_checked_text(name) for name in ([written] if isinstance(written, str) else written)]
        if len(names) > MAX_ITEMS:
            raise ValueError(f"there are more than the limit of {MAX_ITEMS}")
        return tuple(dict.fromkeys(unit.parse(name) for name in names if name))
    if isinstance(written, str):
        written = re.split(r",?\s+" if "://" in written else r"[,\s]+", written.strip())
    items = [item.strip() for item in written if item.strip()]
    if len(items) > MAX_ITEMS:
        raise ValueError(f"there are more than the limit of {MAX_ITEMS}")
    is_off = len(items) == 1 and (items[0].lower() == "none" or _BOOLEANS.get(items[0].lower()) is False)
    return () if is_off else tuple(dict.fromkeys(map(unit.parse, items)))


def written_form(value: Any, kind: FieldType) -> Any:
    """What the parsers above read back as the same value."""
    if isinstance(value, tuple):
        return [_write_hours(item) if isinstance(item, Hours) else item for item in value]
    if value is not None and kind.unit:
        return kind.unit.write(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _checked_text(text: str) -> str:
    if len(text) > MAX_LENGTH:
        raise ValueError(f"the value is longer than the limit of {MAX_LENGTH} characters")
    if re.search("[\0\ud800-\udfff]", text):
        raise ValueError(f"{text!r} holds a character that cannot be used; remove it")
    if text.startswith(("\u201c", "\u201d", "\u201e", "\u2018", "\u2019")):
        raise ValueError(f'{text!r} has curly quotes; use straight ones (")')
    return text


def _parse_choice(text: str, choices: list[str]) -> str:
    if text.lower() in choices:
        return text.lower()
    guess = "".join(f"; did you mean {close}?" for close in get_close_matches(text.lower(), choices, 1))
    raise ValueError(f"{text!r} is not one of {', '.join(choices)}{guess}")


def _parse_number(text: str, kind: inspect.IntType | inspect.FloatType) -> float:
    whole = isinstance(kind, inspect.IntType)
    try:
        number = int(text) if whole else float(text)
        if whole or math.isfinite(number):
            return number
    except ValueError:
        pass
    form = "a whole number; write digits only" if whole else "a number; write it like 24 or 0.5"
    raise ValueError(f"{text!r} is not {form}")


def _check_range(
    text: str, number: float, limits: inspect.IntType | inspect.FloatType, write: Callable[[Any], str]
) -> None:
    if limits.ge is not None and number < limits.ge:
        raise ValueError(f"{text!r} is too small; the least is {write(limits.ge)}")
    if limits.gt is not None and number <= limits.gt:
        raise ValueError(f"{text!r} is too small; it must be above {write(limits.gt)}")
    if limits.lt is not None and number >= limits.lt:
        raise ValueError(f"{text!r} is too large; it must be below {write(limits.lt)}")
    if number > (most := _LARGEST if limits.le is None else limits.le):
        raise ValueError(f"{text!r} is too large; the most is {write(most)}")


def _parse_hours(text: str) -> Hours:
    if match := _HOURS.fullmatch(text.strip()):
        start, end = (int(match[group]) * 3600 + int(match[group + 1]) * 60 for group in (1, 3))
        if start == end:
            raise ValueError(f"{text!r} starts when it ends; the whole day is 00:00-24:00")
        if start < DAY and end <= DAY:
            return Hours(start, end)
    raise ValueError(f"{text!r} is not a stretch of the day; write it like 22:00-06:00")


def _write_hours(hours: Hours) -> str:
    return "-".join(f"{second // 3600:02}:{second % 3600 // 60:02}" for second in hours)


Kind = FieldType  # its released name
