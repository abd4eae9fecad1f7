"""YAML as a tree of text with line numbers. Only the schema gives a value its type.

That keeps YAML's own guesses away: 22:00 is not 1320, and the serial 0123 is not 83.
"""

from collections.abc import Iterator

import yaml
from yaml import MappingNode, Node, ScalarNode, SequenceNode

MAX_DEPTH = 16
MAX_VALUES = 50_000  # with every alias written out

_NULL = "tag:yaml.org,2002:null"
_MERGE = "tag:yaml.org,2002:merge"


class Mistake(Exception):
    """Something wrong on one line of the config."""

    def __init__(self, line: int, message: str) -> None:
        super().__init__(message)
        self.line = line


def line_of(node: Node) -> int:
    """The line on which a node begins, counted from 1."""
    return int(node.start_mark.line) + 1


def is_empty(node: Node) -> bool:
    """Whether a key was left without a value, or given YAML's null."""
    return isinstance(node, ScalarNode) and node.tag == _NULL


def parse(text: str) -> Node | None:
    """The tree, or None if the text holds no document. Bad YAML raises a Mistake with its line."""
    try:
        _check_limits(text)
        root: Node | None = yaml.compose(text, yaml.SafeLoader)
    except yaml.MarkedYAMLError as error:
        raise _explained(error) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise Mistake(line, f"YAML does not allow the character U+{error.character:04X}; remove it") from None
    except (ValueError, OverflowError):
        raise Mistake(1, "a \\U escape names no character; use single quotes around backslashes") from None
    return root


def entries(node: Node, what: str) -> Iterator[tuple[str, int, Node]]:
    """The key, its line and the value of each entry. Keys merged in with << give way to the others."""
    if is_empty(node):
        return
    if not isinstance(node, MappingNode):
        raise Mistake(
            line_of(node), f"{what} must hold indented lines like 'key: value', with a space after the colon"
        )
    lines: dict[str, int] = {}
    merged: list[Node] = []
    for key, value in node.value:
        if not isinstance(key, ScalarNode):
            raise Mistake(line_of(key), "a key must be one name; give each its own entry")
        name = key.value.strip()
        if name in lines:
            raise Mistake(line_of(key), f"{name!r} is already set on line {lines[name]}; keep one of them")
        lines[name] = line_of(key)
        if key.tag == _MERGE:
            merged = value.value if isinstance(value, SequenceNode) else [value]
        else:
            yield name, line_of(key), value
    for source in merged:
        for name, line, value in entries(source, "what << merges"):
            if name not in lines:
                lines[name] = line
                yield name, line, value


def _check_limits(text: str) -> None:
    """Works on the stream of events, before anything recurses or is expanded."""
    count = 0
    size_of_anchor: dict[str | None, int] = {}
    opened: list[tuple[str | None, int]] = []
    for event in yaml.parse(text, yaml.SafeLoader):
        line = event.start_mark.line + 1 if event.start_mark else 1
        if getattr(event, "tag", None):
            raise Mistake(line, "YAML tags are not used here; quote a value that starts with !")
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in size_of_anchor:
                raise Mistake(line, f"*{event.anchor} names no finished &anchor above it")
            count += size_of_anchor[event.anchor]
        elif isinstance(event, yaml.ScalarEvent):
            count += 1
            size_of_anchor[event.anchor] = 1
        elif isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, count))
            count += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            size_of_anchor[anchor] = count - before
        if len(opened) > MAX_DEPTH:
            raise Mistake(line, f"nested more than {MAX_DEPTH} levels deep; no setting needs that")
        if count > MAX_VALUES:
            raise Mistake(line, f"more than {MAX_VALUES} values once aliases are expanded; use fewer")


def _explained(error: yaml.MarkedYAMLError) -> Mistake:
    mark = error.problem_mark or error.context_mark
    line = mark.line + 1 if mark else 1
    problem, context = error.problem or "", error.context or ""
    if "'\\t'" in problem:
        return Mistake(line, "YAML does not allow a tab here; use spaces")
    if "single document" in context:
        return Mistake(line, "a second YAML document starts here; remove the ---")
    if error.context_mark and ("quoted scalar" in context or "simple key" in context or "flow" in context):
        line = error.context_mark.line + 1
    if "simple key" in context:
        return Mistake(line, "expected 'key: value', with a space after the colon")
    fix = "check the indentation, quotes and brackets, and that each colon has a space after it"
    if "mapping values" in problem:
        fix = "check the indentation and the colon of this line and the one before it"
    return Mistake(line, f"not valid YAML ({problem or context}); {fix}")
