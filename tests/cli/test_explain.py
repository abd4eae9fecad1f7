import json
import re
from typing import get_args, get_type_hints

import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

from diskguard.cli.main import TASKS
from diskguard.cli.main import diskguard as cli
from diskguard.doctor.findings import CODES
from diskguard.errors import InputError
from diskguard.facts.activity import Power
from diskguard.facts.health import SYMPTOMS, Verdict
from diskguard.facts.reasons import Why
from diskguard.linux.inspect import report
from diskguard.models import vote
from diskguard.outputs import hooks
from diskguard.outputs.concerns import CONCERNS
from diskguard.outputs.metric_table import SELF_TEST_STATES
from diskguard.policy.actions import Kind
from diskguard.policy.disk.state import Role
from diskguard.policy.mirror.zone import State
from tests.support.tools import ROOT, diskguard

# The calls that take a code as a plain string.
SHOWN = re.compile(
    r"(?:\b(?:found|has|_symptom|Payoff|Notice|events\.add)\(\s*"
    r"|\bcode ?= ?)"
    r'"([a-z][a-z_]+)"'
)


def explain(*arguments):
    return CliRunner().invoke(cli, ["explain", *arguments], catch_exceptions=False).stdout


@pytest.fixture(scope="module")
def everything():
    return json.loads(explain("--json"))["explanations"]


def test_every_code_that_can_be_shown_is_explained(everything):
    tables = {
        "reason": Why,
        "symptom": SYMPTOMS,
        "concern": CONCERNS,
        "finding": CODES,
        "health": Verdict,
        "state": [*Power, *Role, *State, *SELF_TEST_STATES],
        "inspection": [*vote.VoteResult, *get_args(get_type_hints(report.Content)["kind"])],
        "event": Kind,
    }
    explained = {(each["kind"], each["code"]) for each in everything if each["meaning"].endswith(".")}
    assert not {(kind, str(code)) for kind, codes in tables.items() for code in codes} - explained

    in_source = {
        code for path in (ROOT / "diskguard").rglob("*.py") for code in SHOWN.findall(path.read_text())
    }
    assert {"failfast", "smart_old", "hot", "too_short", "check_ended"} <= in_source
    assert not {*in_source, *hooks.EVENTS} - {code for _, code in explained}


def test_the_list_names_every_code(everything):
    listing = explain()
    assert {each["code"] for each in everything} <= set(re.findall(r"\w+", listing))
    assert max(map(len, listing.splitlines())) <= 80


def test_a_code_with_several_meanings_gets_them_all_with_the_fix():
    text = " ".join(explain("wake_errors").split())
    assert (
        "wake_errors: a reason" in text
        and "wake_errors: a warning, in status, on the page and in messages (warning)" in text
    )
    assert "diskguard rearm" in text


@pytest.mark.parametrize("typed", ["Budget-Spent", " budget spent ", "budget_spent:", '"budget_spent",'])
def test_a_pasted_code_is_found(typed):
    (only,) = json.loads(explain(typed, "--json"))["explanations"]
    assert only["code"] == "budget_spent" and only["advice"].startswith("cycles_per_day")


@pytest.mark.parametrize(("typed", "meant"), [("budget_spnet", "budget_spent"), ("crc", "crc_errors")])
def test_a_near_miss_gets_a_suggestion(typed, meant):
    assert f"Did you mean {meant}" in diskguard("explain", typed, expect=2).stderr


@settings(max_examples=30)
@given(st.text(max_size=200))
def test_anything_else_is_refused_in_plain_text(typed):
    with pytest.raises(InputError) as refusal:
        explain("--", f"zz\x1b{typed}")
    assert str(refusal.value).isprintable()


def test_help_shows_each_command_whole_under_its_task():
    text = CliRunner().invoke(cli, ["--help"], terminal_width=78).stdout
    assert re.findall(r"^  (\w+)  ", text, re.MULTILINE) == [name for _, _, names in TASKS for name in names]
    assert "...\n" not in text.partition("\n")[2]
