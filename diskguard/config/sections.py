"""Reads the YAML tree against the schema."""

from difflib import get_close_matches
from functools import cache
from typing import Any

import yaml
from msgspec import Struct, inspect
from msgspec.structs import asdict
from yaml import Node, ScalarNode, SequenceNode

from diskguard.config import document, values
from diskguard.config.document import Mistake
from diskguard.config.schema import PRESETS, ArraySettings, Config, DiskSettings, Overrides, overridden
from diskguard.text import quoted

NAMED_SECTIONS: dict[str, type[Struct]] = {"arrays": ArraySettings, "disks": DiskSettings}
MAX_SECTIONS = 1000
_POWER_KEYS = ("profile", "active_power", "idle_power", "standby_power")

KeyPath = tuple[str, ...]


@cache
def kinds(section: type[Struct]) -> dict[str, values.FieldType]:
    """The keys that a section takes, each with the kind of its value."""
    info = inspect.type_info(section)
    assert isinstance(info, inspect.StructType)
    return {field.name: values.kind_of(field.type) for field in info.fields}


def read_config(text: str) -> Config:
    """Raises Mistake."""
    root = document.parse(text)
    reader = _Reader()
    written = {} if root is None else reader.section(root, Config, ())
    named = {key: written.pop(key, {}) for key in NAMED_SECTIONS}
    if preset := written.get("preset"):
        written = PRESETS[preset].settings | written
    config = overridden(Config(**named), written)
    reader.check_power(config, ())
    for name, overrides in config.arrays.items():
        reader.check_power(overridden(config, overrides), ("arrays", name))
    # Any disk may turn out to belong to any array.
    bases = [overridden(config, each) for each in config.arrays.values() if each.keys() & _POWER_KEYS]
    for name, overrides in config.disks.items():
        if overrides.keys() & _POWER_KEYS:
            for base in (config, *bases):
                reader.check_power(overridden(base, overrides), ("disks", name))
    return config


class _Reader:
    def __init__(self) -> None:
        self._lines: dict[KeyPath, int] = {}

    def section(self, node: Node, section: type[Struct], path: KeyPath) -> Overrides:
        written: Overrides = {}
        for key, line, value in document.entries(node, _title(path)):
            kind = kinds(section).get(key)
            if kind is None:
                raise Mistake(line, _unknown_key(key, section, path))
            here = (*path, key)
            self._lines[here] = line
            if isinstance(kind.type, inspect.StructType):
                written[key] = self.section(value, kind.type.cls, here)
            elif key in NAMED_SECTIONS:
                written[key] = self._named_sections(value, key)
            else:
                try:
                    written[key] = _value(value, kind)
                except ValueError as error:
                    raise Mistake(line, f"{_title(here)}: {error}") from None
        return written

    def _named_sections(self, node: Node, key: str) -> dict[str, Overrides]:
        sections: dict[str, Overrides] = {}
        for name, line, value in document.entries(node, key):
            if len(sections) == MAX_SECTIONS:
                raise Mistake(
                    line, f"{key} has more than {MAX_SECTIONS} sections; set what they share at the top"
                )
            if name in kinds(Config) or not name.isprintable() or not name:
                raise Mistake(
                    line, f"{key} holds names, each with its settings indented below; found {name!r}"
                )
            sections[name] = self.section(value, NAMED_SECTIONS[key], (key, name))
        return sections

    def check_power(self, settings: DiskSettings, path: KeyPath) -> None:
        active, idle, standby, *_ = settings.power_profile
        if idle <= standby:
            problem = f"idle_power ({idle:g}W) must be above standby_power ({standby:g}W)"
        elif active < idle:
            problem = f"active_power ({active:g}W) must be at least idle_power ({idle:g}W)"
        else:
            return
        line = max(self._lines.get((*path, key), 1) for key in _POWER_KEYS)
        raise Mistake(line, f"{problem}; set both in {_title(path)}")


def _value(node: Node, kind: values.FieldType) -> Any:
    if isinstance(kind.type, inspect.VarTupleType):
        if document.is_empty(node):
            return ()
        if isinstance(node, ScalarNode):
            written = node.value if node.value.strip() else []
        elif isinstance(node, SequenceNode) and all(isinstance(item, ScalarNode) for item in node.value):
            written = [item.value for item in node.value]
        else:
            raise ValueError("expected one value or a plain list; quote a value that holds ': '")
        return values.parse_items(written, kind.unit) if kind.unit else values.parse_list(written, kind.type)
    if document.is_empty(node):
        if kind.optional:
            return None
        raise ValueError("the value is missing; write one, or remove the line")
    if not isinstance(node, ScalarNode):
        raise ValueError("expected one value, not a list or a section")
    return values.parse_single(node.value, kind)


def _title(path: KeyPath) -> str:
    return ".".join(path) or "the top level"


def _unknown_key(key: str, section: type[Struct], path: KeyPath) -> str:
    if ":" in key:
        return f"unknown key {quoted(key)}; put a space after the colon"
    homes = dict.fromkeys(kinds(Config), "at the top level")
    homes |= dict.fromkeys(kinds(ArraySettings), "at the top level or in a section under arrays")
    for parent, kind in kinds(Config).items():
        if isinstance(kind.type, inspect.StructType):
            for name in kinds(kind.type.cls):
                homes[name] = (f"{homes[name]} or " if name in homes else "") + f"indented under {parent}"
    if key in homes:
        return f"{key!r} cannot be set in {_title(path)}; it belongs {homes[key]}"
    unknown = f"unknown key {quoted(key)}" + (f" in {_title(path)}" if path else "")
    plain = key.lower().replace("-", "_")[:100]
    if close := get_close_matches(plain, kinds(section), 1, 0.7):
        return f"{unknown}; did you mean {close[0]}?"
    if close := get_close_matches(plain.rpartition(".")[2], homes, 1):
        return f"{unknown}; did you mean {close[0]}, {homes[close[0]]}?"
    return f"{unknown}; 'diskguard config show --defaults' lists the keys"


def written_form(settings: Config | Overrides) -> Overrides:
    """The settings with each value as people write it."""
    return _section(settings, Config)


def to_yaml(settings: Config | Overrides) -> str:
    """Settings as an operator would write them, with units."""
    written = written_form(settings)
    return yaml.safe_dump(written, sort_keys=False, allow_unicode=True) if written else ""


def _section(settings: Struct | Overrides, section: type[Struct]) -> Overrides:
    written: Overrides = {}
    for key, value in (settings if isinstance(settings, dict) else asdict(settings)).items():
        kind = kinds(section)[key]
        if isinstance(kind.type, inspect.StructType):
            written[key] = _section(value, kind.type.cls)
        elif key in NAMED_SECTIONS:
            written[key] = {name: _section(each, NAMED_SECTIONS[key]) for name, each in value.items()}
        else:
            written[key] = values.written_form(value, kind)
    return written
