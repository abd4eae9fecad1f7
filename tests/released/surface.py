"""Lists what users and programs can rely on, one item a line.

The first release's lists lie here, and what each later one added in a folder named after its commit.
To hold another release, check it out, and run this module with that folder as its argument.
"""

import ast
import inspect
import json
import re
import sys
from importlib import import_module
from pathlib import Path

import click
from click.testing import CliRunner
from msgspec import Struct, structs
from prometheus_client.parser import text_string_to_metric_families

import diskguard
from diskguard.cli import main
from diskguard.config.schema import ArraySettings, Config, DiskSettings

HERE = Path(__file__).parent
REPORTS = (
    "status",
    "scrub status",
    "scrub pause",
    "scrub plan --arrival-rate 3 --service-rate 150",
    "wakeups",
    "doctor",
    "risk",
    "config check",
    "config show",
    "replay RECORDING",
    "replay RECORDING --compare",
    "health",
    "selftest status",
    "history sda",
    "explain hot",
    "ack sda",
)


def listed(name):
    return [line for path in sorted(HERE.rglob(f"{name}.txt")) for line in path.read_text().splitlines()]


def hold(folder, name, lines):
    """Writes the lines that no earlier release has."""
    (folder / f"{name}.txt").unlink(missing_ok=True)
    known = set(listed(name))
    (folder / f"{name}.txt").write_text("".join(f"{x}\n" for x in dict.fromkeys(lines) if x not in known))


def flags(command=main.diskguard, path="diskguard"):
    yield path
    for parameter in command.params:
        for flag in parameter.opts + parameter.secondary_opts if isinstance(parameter, click.Option) else ():
            yield f"{path} {flag}"
            yield from (f"{path} {flag} {choice}" for choice in getattr(parameter.type, "choices", ()))
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            yield from flags(command.get_command(context, name), f"{path} {name}")


def config_keys():
    def keys(settings, path):
        for key, value in structs.asdict(settings).items():
            yield from keys(value, f"{path}{key}.") if isinstance(value, Struct) else [path + key]

    yield from keys(Config(), "")
    yield from keys(ArraySettings(), "arrays.*.")
    yield from keys(DiskSettings(), "disks.*.")


def json_keys():
    """A daemon must be running on a stand-in mirror."""

    def keys(value, path):
        if isinstance(value, list):
            for item in value:
                yield from keys(item, f"{path}[]")
        elif isinstance(value, dict):
            for key, item in value.items():
                yield f"{path}.{key}"
                if key not in ("actions", "refusals"):  # whose keys are whatever has happened so far
                    yield from keys(item, f"{path}.{key}")

    for report in REPORTS:
        words = [str(HERE / "recording.txt") if word == "RECORDING" else word for word in report.split()]
        done = CliRunner().invoke(main.diskguard, [*words, "--json"], catch_exceptions=False)
        assert done.stdout, done.output
        yield from keys(json.loads(done.stdout), f"{report} ")


def metrics(text):
    for family in text_string_to_metric_families(text):
        for sample in family.samples:
            yield f"{sample.name} {family.type}"
            yield from (f"{sample.name} {family.type} {label}" for label in sample.labels)


def codes():
    yield from (f"reason {code}" for code in import_module("diskguard.policy.reasons").REASONS)
    yield from (f"doctor {code}" for code in import_module("diskguard.linux.doctor.findings").CODES)
    explained = import_module("diskguard.cli.text.glossary").explanations()
    yield from (f"explain {each.kind} {each.code}" for each in explained)


def alerts():
    rules = (HERE.parents[1] / "etc/prometheus/diskguard.rules.yml").read_text()
    yield from re.findall(r"alert: (\w+)", rules)


def parameters(value):
    """Those that can be given by position, then "*" and the rest. None if it is no function or class."""
    if not (inspect.isfunction(value) or inspect.isclass(value)):
        return None
    try:
        every = inspect.signature(value).parameters.values()
    except ValueError:
        return None
    old_names = getattr(value.__init__ if inspect.isclass(value) else value, "old_names", {})
    every = [each.replace(name=old_names.get(each.name, each.name)) for each in every]
    named = [each.name for each in every if each.kind is each.KEYWORD_ONLY]
    return (
        [each.name for each in every if each.kind is each.POSITIONAL_OR_KEYWORD] + ["*"] * bool(named) + named
    )


def names():
    """Each module with the public names that it defines, and their parameters."""
    package = Path(diskguard.__file__).parent
    for path in sorted(set(package.rglob("*.py")) - {package / "__main__.py"}):
        module = ".".join(path.relative_to(package.parent).with_suffix("").parts).removesuffix(".__init__")
        words = [module]
        for name in _defined(ast.parse(path.read_text())):
            taken = parameters(getattr(import_module(module), name))
            words.append(f"{name}({','.join(taken)})" if taken else name)
        yield " ".join(words)


def _defined(tree):
    found = []
    for node in tree.body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            found.append(node.name)
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            for target in node.targets if isinstance(node, ast.Assign) else [node.target]:
                found += [name.id for name in ast.walk(target) if isinstance(name, ast.Name)]
    return [name for name in dict.fromkeys(found) if not name.startswith("_")]


if __name__ == "__main__":
    for kind in (flags, config_keys, codes, alerts, names):
        hold(Path(sys.argv[1]), kind.__name__, kind())
