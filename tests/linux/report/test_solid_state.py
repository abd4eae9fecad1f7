"""SSDs and NVMe drives, which state more than hard disks, and mean other things by it."""

import pytest

from diskguard.cli.text.health import judged
from diskguard.facts.health import symptoms, verdict
from diskguard.linux.drive.report.text import Report
from diskguard.linux.drive.smart_report import read_report
from tests.support.drives import nvme_report
from tests.support.reports import SOLID, ata, hours, log, reading, row, statistics


def ssd(*rows, stated=None, more="", **fields):
    used = "" if stated is None else statistics(("Percentage Used Endurance Indicator", stated, "N--"))
    return ata(hours(700), *rows, rate=SOLID, more=used + more, **fields)


def outcome(report):
    found = reading(report)
    return verdict(found), [each.code for each in symptoms(found)]


def wd(value, raw):
    return row(230, "Media_Wearout_Indicator", raw, value)


@pytest.mark.parametrize(
    ("report", "used", "expected"),
    [
        (ssd(wd(2, "0x021101050211"), stated=1), 1, "ok"),
        (ssd(wd(2, "0x021101050211")), 1, "ok"),
        (ssd(wd(1, "0x000000000000"), stated=0), 0, "ok"),
        (ssd(wd(100, "0x70108c058c05"), stated=140), 140, "watch"),
        (ssd(wd(100, "0x70108c058c05")), 140, "watch"),
        (ssd(wd(3, 3)), None, "ok"),
        (ssd(row(177, "Wear_Leveling_Count", 0), stated=110), 110, "watch"),
        (ssd(row(231, "SSD_Life_Left", 96, value=4), stated=3), 3, "ok"),
        (ssd(row(233, "Media_Wearout_Indicator", 99, value=2), model="SK hynix SC311"), 1, "ok"),
        (ssd(row(233, "Media_Wearout_Indicator", 0, value=98), stated=255), 2, "ok"),
        (ssd(row(202, "Percent_Lifetime_Remain", 246, value=110)), 246, "watch"),
        (ssd(row(177, "Wear_Leveling_Count", 3000, value=2), stated=4), None, "unknown"),
    ],
    ids=lambda value: "" if isinstance(value, str) else None,
)
def test_wear(report, used, expected):
    found = reading(report)
    assert (found.percentage_used, verdict(found)) == (used, expected)


def warned(bits, **values):
    return nvme_report("failing", **values).replace("0x04", f"{bits:#04x}")


@pytest.mark.parametrize(
    ("report", "expected"),
    [
        (warned(4, used=117), ("watch", ["worn_out"])),
        (warned(2, temperature=66), ("watch", ["hot"])),
        (warned(6, used=117, temperature=80), ("watch", ["worn_out", "hot"])),
        (warned(4, used=117, spare=15), ("failing", ["critical_warning", "worn_out", "spare_low"])),
        (
            warned(4, used=100, media_errors=1),
            ("failing", ["critical_warning", "reported_uncorrectable", "worn_out"]),
        ),
        (warned(4, used=50), ("failing", ["critical_warning"])),
        (warned(12, used=117), ("failing", ["critical_warning", "worn_out"])),
        (warned(0), ("failing", ["smart_failed"])),
    ],
    ids=lambda _: "",
)
def test_an_nvme_warning_for_heat_or_age_alone_is_no_failure(report, expected):
    assert outcome(report) == expected
    live = read_report(Report(report), 0, exit_status=8)
    assert verdict(live) == expected[0]
    assert ("smartctl calls it failed" in str(symptoms(live))) == (expected[0] == "watch")


def test_an_ssds_198_counts_over_its_life():
    lifetime = row(198, "Offline_Uncorrectable", 2)
    assert outcome(ssd(lifetime)) == ("watch", ["ever_unreadable"])
    assert outcome(ssd(lifetime, row(197, "Current_Pending_Sector", 1)))[0] == "failing"
    assert outcome(ata(lifetime)) == ("failing", ["offline_uncorrectable"])


@pytest.mark.parametrize(
    ("degrees", "value", "expected"), [(26, 26, "ok"), (48, 48, "ok"), (66, 34, "watch")]
)
def test_a_temperature_at_its_threshold_is_heat_at_most(degrees, value, expected):
    report = ssd(row(190, "Airflow_Temperature_Cel", degrees, value, 69, "Pre-fail", "FAILING_NOW"))
    assert verdict(read_report(Report(report), 0, exit_status=16)) == expected


@pytest.mark.parametrize(
    ("kind", "left", "at", "expected"),
    [
        ("Reserved (0x3a)", "130%", 65000, "ok"),
        ("Short offline", "130%", 600, "ok"),
        ("Vendor (0x50)", "40%", 65000, "ok"),
        ("Short offline", "40%", 65000, "failing"),
        ("Short offline", "40%", 600, "failing"),
    ],
)
def test_a_failed_test_that_cannot_be_real_is_a_doubt(kind, left, at, expected):
    report = ssd(more=log((kind, "Completed: handling damage??", at)).replace("00%", left))
    found = read_report(Report(report), 0, exit_status=128)
    assert (verdict(found), bool(found.doubts)) == (expected, expected == "ok")


def test_no_hard_disks_failure_rate_is_quoted():
    for report in (ssd(), ssd(row(197, "Current_Pending_Sector", 8)), nvme_report("failing")):
        assert judged("file", reading(report)).yearly_failure_probability is None


@pytest.mark.parametrize(("erases", "used"), [(4380, 146), (55, 0)])
def test_no_life_left_counts_without_statistics_only_if_the_erase_counts_agree(erases, used):
    rows = row(167, "Average_Erase_Count", erases), row(168, "Max_Erase_Count_of_Spec", 3000)
    assert reading(ata(*rows, row(169, "Remaining_Lifetime_Perc", 0), rate=SOLID)).percentage_used == used
