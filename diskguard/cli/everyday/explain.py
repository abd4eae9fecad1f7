"""diskguard explain"""

import difflib
import re
from collections.abc import Iterator, Sequence

import click

from diskguard.cli.options import json_option, print_json
from diskguard.cli.text.glossary import KINDS, Explanation, explanations
from diskguard.cli.text.layout import paragraph, printable
from diskguard.errors import InputError

_LONGEST = 100  # characters of a code that are looked at
_MOST_SUGGESTED = 5


@click.command()
@click.argument("code", required=False)
@json_option
def explain(code: str | None, as_json: bool) -> None:
    """Say what a reason, symptom, warning or finding means.

    CODE is one that diskguard has shown, such as budget_spent. With no CODE, it lists them all.
    """
    known = list(explanations())
    chosen = known if code is None else _matching(code, known)
    if as_json:
        print_json({"explanations": chosen})
    else:
        click.echo("\n\n".join(_listing(known) if code is None else map(_described, _unrepeated(chosen))))


def _matching(typed: str, known: Sequence[Explanation]) -> list[Explanation]:
    """The explanations of a typed code, whatever its case, hyphens and pasted punctuation."""
    typed = typed[:_LONGEST]
    code = "_".join(re.findall("[a-z0-9]+", typed.lower()))
    if found := [each for each in known if each.code == code]:
        return found
    codes = list(dict.fromkeys(each.code for each in known))
    containing = [each for each in codes if len(code) > 2 and code in each]
    near = list(dict.fromkeys(containing + difflib.get_close_matches(code, codes, cutoff=0.75)))
    hint = f" Did you mean {' or '.join(near[:_MOST_SUGGESTED])}?" if near else ""
    raise InputError(f"there is no code '{printable(typed)}'.{hint} `diskguard explain` lists them all.")


def _unrepeated(found: Sequence[Explanation]) -> list[Explanation]:
    """Leaves out a symptom or finding that only repeats the warning of the same code."""
    warning = next((each.meaning for each in found if each.kind == "concern"), None)
    return [each for each in found if each.kind == "concern" or each.meaning != warning]


def _described(each: Explanation) -> str:
    severity = f" ({each.severity})" if each.severity else ""
    body = (paragraph(text, "  ") for text in (each.meaning, each.advice) if text)
    return "\n".join([paragraph(f"{each.code}: {KINDS[each.kind]}{severity}"), *body])


def _listing(known: Sequence[Explanation]) -> Iterator[str]:
    for kind, where in KINDS.items():
        codes = sorted(each.code for each in known if each.kind == kind)
        yield f"{where[0].upper()}{where[1:]}:\n{paragraph(', '.join(codes), '  ')}"
    yield "`diskguard explain CODE` says what one means."
