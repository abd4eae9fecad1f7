"""A real Prometheus scrapes `diskguard demo --serve`, and answers the dashboard's queries."""

import json
import math
import re
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from itertools import combinations
from urllib.parse import urlencode

import pytest
import yaml

from tests.support.network import fetch, fetch_when_up, free_port
from tests.support.tools import ROOT, need_tool

DASHBOARD = json.loads((ROOT / "etc" / "grafana" / "diskguard.json").read_text())
VARIABLES = [variable for variable in DASHBOARD["templating"]["list"] if variable["type"] == "query"]


@contextmanager
def running(*command):
    with subprocess.Popen(command) as process:
        try:
            yield
        finally:
            process.kill()


@pytest.fixture
def ask(tmp_path):
    prometheus, demo_port = need_tool("prometheus"), free_port()
    shutil.copytree(ROOT / "etc" / "prometheus", tmp_path, dirs_exist_ok=True)
    path = tmp_path / "prometheus.yml"
    config = yaml.safe_load(path.read_text())
    config["global"]["scrape_interval"] = "1s"
    config["scrape_configs"][0]["static_configs"] = [{"targets": [f"127.0.0.1:{demo_port}"]}]
    path.write_text(yaml.safe_dump(config))

    def ask(endpoint, **parameters):
        return json.loads(fetch(port, f"/api/v1/{endpoint}?{urlencode(parameters)}"))["data"]

    with running(sys.executable, "-m", "diskguard", "demo", "--serve", "--port", str(demo_port)):
        fetch_when_up(demo_port)
        port = free_port()
        options = [f"--storage.tsdb.path={tmp_path / 'data'}", f"--web.listen-address=127.0.0.1:{port}"]
        with running(prometheus, f"--config.file={path}", *options):
            fetch_when_up(port, "/-/ready")
            deadline = time.monotonic() + 90
            while not ask("query", query="changes(diskguard_polls_total[5m]) >= 2")["result"]:
                assert time.monotonic() < deadline, ask("targets")
                time.sleep(0.5)
            yield ask


def filled(query, values):
    values = {"__range": "24h", "__rate_interval": "1m", **values}
    return re.sub(r"\$(\w+)", lambda variable: values[variable[1]], query)


def test_every_variable_and_panel_gets_data(ask):
    everything = {variable["name"]: variable["allValue"] for variable in VARIABLES}
    one_of_each = {}
    for variable in VARIABLES:
        series, label = re.fullmatch(r"label_values\((.+), (\w+)\)", variable["query"]).groups()
        choices = ask(f"label/{label}/values", **{"match[]": filled(series, one_of_each)})
        assert choices, variable["name"]
        one_of_each[variable["name"]] = "sda" if "sda" in choices else choices[0]  # an SSD has no estimate

    for values in (everything, one_of_each):
        for panel in DASHBOARD["panels"]:
            for target in panel["targets"]:
                results = ask("query", query=filled(target["expr"], values))["result"]
                assert results, panel["title"]
                for result in results:
                    assert math.isfinite(float(result["value"][1])), panel["title"]
                    assert set(re.findall(r"{{(\w+)}}", target["legendFormat"])) <= set(result["metric"])
                    for mapping in panel["fieldConfig"]["defaults"].get("mappings", ()):
                        assert result["value"][1] in mapping["options"]

    assert ask("query", query='diskguard_disk_info{host="127.0.0.1"}')["result"]
    assert {rule["health"] for rule in ask("rules")["groups"][0]["rules"]} <= {"ok", "unknown"}


def test_panels_fit_the_grid_without_overlapping():
    def cells(x, y, w, h):
        assert x + w <= 24
        return {(column, row) for column in range(x, x + w) for row in range(y, y + h)}

    for first, second in combinations(DASHBOARD["panels"], 2):
        assert first["id"] != second["id"]
        assert not cells(**first["gridPos"]) & cells(**second["gridPos"])
