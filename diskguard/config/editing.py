"""Changes settings in a config's text, and leaves its comments and all else as they are."""

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from typing import Any

import yaml
from yaml import MappingNode, Node, ScalarNode

from diskguard.config import document
from diskguard.config.loader import parse_config
from diskguard.config.schema import Overrides
from diskguard.config.sections import KeyPath, written_form
from diskguard.errors import InputError

_WIDE = 10**6
# Each edit is checked by reading the text before and after, and that is most of setup's time.
config_of = lru_cache(maxsize=16)(parse_config)


def written_keys(text: str) -> set[KeyPath]:
    """The paths of all keys that the operator has set in a valid config."""

    def walk(node: Node | None, path: KeyPath) -> Iterator[KeyPath]:
        if isinstance(node, MappingNode):
            for key, _, value in document.entries(node, ""):
                yield from walk(value, (*path, key))
        elif node and not document.is_empty(node):
            yield path

    return set(walk(document.parse(text), ()))


def leaves(settings: Overrides, path: KeyPath = ()) -> Iterator[tuple[KeyPath, Any]]:
    """Each single setting, with the sections that it lies in."""
    for key, value in settings.items():
        yield from leaves(value, (*path, key)) if isinstance(value, dict) else [((*path, key), value)]


def nested(path: KeyPath, value: Any) -> Any:
    """Puts a value under a path of keys: ("a", "b") and 1 give {"a": {"b": 1}}."""
    return {path[0]: nested(path[1:], value)} if path else value


def with_settings(text: str, settings: Overrides, name: str) -> str:
    """Raises InputError if the text's form, such as an alias, keeps a setting from being changed alone."""
    values = _values(text, name)
    for path, written in leaves(written_form(settings)):
        if values.get(path) == written and path in written_keys(text):
            continue
        text = _set(text if text.endswith("\n") or not text else f"{text}\n", path, written)
        expected, values = values | {path: written}, {}
        with suppress(InputError):
            values = _values(text, name)
        if path == ("preset",):
            expected["cycles_per_day",] = values.get(("cycles_per_day",))
        if values != expected:
            raise InputError(f"cannot set {'.'.join(path)} in {name} without changing more; set it by hand")
    return text


def without_setting(text: str, path: KeyPath) -> str:
    """Removes the line of a setting, and of each section that it leaves empty.

    The text stays as it is unless the setting has a line to itself, outside any anchor or flow mapping.
    """
    node, lines = document.parse(text), list[int]()
    for name in path:
        if not isinstance(node, MappingNode) or node.flow_style or re.search(r"(?m)^[^#\n]*: *&", text):
            return text
        entry = next(((k, v) for k, v in node.value if k.value.strip() == name), None)
        if entry is None:
            return text
        lines = [*(lines if len(node.value) == 1 else ()), entry[0].start_mark.line]
        node = entry[1]
    if not isinstance(node, ScalarNode) or node.end_mark.line != lines[-1]:
        return text
    return "".join(line for at, line in enumerate(text.splitlines(keepends=True)) if at not in lines)


def _values(text: str, name: str) -> dict[KeyPath, Any]:
    return dict(leaves(written_form(config_of(text, name))))


def _set(text: str, path: KeyPath, value: Any) -> str:
    parent: Node | None = None  # the key of the section that the walk is in
    node = document.parse(text)
    while path and isinstance(node, MappingNode):
        entry = next(((k, v) for k, v in node.value if k.value.strip() == path[0]), None)
        if entry is None:
            break
        (parent, node), path = entry, path[1:]
    if node and parent and not path:
        colon = text.index(":", parent.end_mark.index) + 1
        return f"{text[:colon]} {_inline(value)}{text[max(colon, _end(node)) :]}"
    if isinstance(node, MappingNode) and node.flow_style:
        start = text.index("{", node.start_mark.index) + 1
        return f"{text[:start]}{_inline(nested(path, value))[1:-1]}{', ' * bool(node.value)}{text[start:]}"
    if isinstance(node, ScalarNode) and node.value:  # null, written out
        text = text[: node.start_mark.index] + text[node.end_mark.index :]
    return _add(text, parent, node, path, value)


def _add(text: str, parent: Node | None, section: Node | None, path: KeyPath, value: Any) -> str:
    """Adds a key to the config's text, in place of the comment that shows its default if there is one."""
    outer = parent.start_mark.column if parent else -1
    indent = section.start_mark.column if isinstance(section, MappingNode) else outer + 2 if parent else 0
    lines = text.splitlines(keepends=True)
    first = parent.start_mark.line + 1 if parent else 0
    end = next(
        (n for n in range(first, len(lines)) if parent and re.match(rf" {{0,{outer}}}[^ #\n]", lines[n])),
        len(lines),
    )
    new = [f"{' ' * (indent + 2 * depth)}{_inline(key)}:" for depth, key in enumerate(path)]
    block = "\n".join(new) + f" {_inline(value)}\n"
    shown = (n for n in range(first, end) if lines[n].startswith(f"{' ' * indent}#{path[0]}: "))
    if len(path) == 1 and (place := next(shown, None)) is not None:
        lines[place] = block
    else:
        lines.insert(first if parent else len(lines), block)
    return "".join(lines)


def _end(node: Node) -> int:
    """A block list's own mark lies past the comments that follow it."""
    is_block_list = isinstance(node, yaml.SequenceNode) and not node.flow_style
    return int((node.value[-1] if is_block_list else node).end_mark.index)


def _inline(value: Any) -> str:
    return yaml.safe_dump([value], default_flow_style=True, allow_unicode=True, width=_WIDE).strip()[1:-1]
