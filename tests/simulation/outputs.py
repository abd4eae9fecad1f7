"""Checks that every output shows the same judgement."""

from prometheus_client.parser import text_string_to_metric_families

from diskguard.cli.text.status import status_text
from diskguard.doctor import judged
from diskguard.outputs import metrics
from tests.simulation.oracle import require


def check_agreement(status):
    """`status`, its JSON and the page that reads it, the metrics and doctor name the same faults."""
    listed = status.document()["concerns"]
    wrong = {(each["id"], each["code"], each["urgency"]) for each in listed}
    lines = [x for x in metrics.render(status).decode().splitlines() if x.startswith("diskguard_concern{")]
    samples = (s for family in text_string_to_metric_families("\n".join(lines)) for s in family.samples)
    exported = {(s.labels["id"], s.labels["code"], s.labels["urgency"]) for s in samples}
    require(exported == wrong, f"the metrics show {exported}, but status {wrong}")
    findings = {(_words(f.problem), f.severity == "error") for f in judged.check(None, status)}
    expected = {(_words(each["text"]), each["urgency"] == "critical") for each in listed}
    require(findings == expected, f"doctor shows {findings}, but status {expected}")
    shown = _words(status_text(status))
    require(all(text in shown for text, _ in expected), f"the text of status lacks one of {expected}")


def _words(text):
    return "".join(text.lower().split()).removesuffix(".")
