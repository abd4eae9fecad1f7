import re
import subprocess
from pathlib import Path

import yaml

from diskguard.config.schema import MetricsSettings
from diskguard.facts.catalogue import CATALOGUE
from diskguard.outputs.metrics import render
from tests.support.statuses import daemon_status
from tests.support.tools import ROOT, need_tool

CONFIG = ROOT / "etc" / "prometheus" / "prometheus.yml"
RULES = CONFIG.with_name("diskguard.rules.yml")
CASES = Path(__file__).with_name("diskguard.rules.test.yml")


def promtool(*arguments):
    done = subprocess.run([need_tool("promtool"), *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_config_is_valid_and_scrapes_the_default_address():
    promtool("check", "config", CONFIG)
    assert f"{MetricsSettings().address}:{MetricsSettings().port}" in CONFIG.read_text()


def test_alerts_fire_when_they_should():
    promtool("test", "rules", CASES)


def test_each_entry_of_the_catalogue_raises_one_alert_of_its_own_urgency(tmp_path):
    warnings = [(code, entry.urgency) for code, entry in CATALOGUE.items() if entry.urgency]
    warnings += [(code, "critical") for code, entry in CATALOGUE.items() if entry.may_be_critical]
    series = [f'diskguard_concern{{instance="{c} {u}", code="{c}", urgency="{u}"}}' for c, u in warnings]
    series.append('diskguard_stale{instance="stale critical"}')
    firing = {
        "expr": 'count by (instance, severity) (ALERTS{alertstate="firing"})',
        "eval_time": "7h",
        "exp_samples": [
            {"labels": f'{{instance="{c} {u}", severity="{u}"}}', "value": 1} for c, u in warnings
        ],
    }
    test = {
        "interval": "5m",
        "input_series": [{"series": each, "values": "1x90"} for each in series],
        "promql_expr_test": [firing],
    }
    cases = {"rule_files": [str(RULES)], "evaluation_interval": "5m", "tests": [test]}
    (tmp_path / "cases.yml").write_text(yaml.safe_dump(cases))
    promtool("test", "rules", tmp_path / "cases.yml")


def test_every_alert_is_documented():
    manual = (ROOT / "docs" / "reference.md").read_text()
    assert [name for name in re.findall(r"alert: (\w+)", RULES.read_text()) if name not in manual] == []


def test_every_alert_uses_metrics_and_codes_that_exist():
    exported = set(re.findall(r"^diskguard_\w+", render(daemon_status()).decode(), re.MULTILINE))
    for rule in yaml.safe_load(RULES.read_text())["groups"][0]["rules"]:
        assert set(re.findall(r"diskguard_\w+", rule["expr"])) <= exported
        codes = "|".join(re.findall(r'code[=!]~?"(.*?)"', rule["expr"]))
        assert set(filter(None, codes.split("|"))) <= set(CATALOGUE)
