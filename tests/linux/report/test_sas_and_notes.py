"""A SAS disk's further logs, and what is worth knowing of a disk before it goes into an array."""

import json

import pytest

from diskguard.facts.health import earlier_use, symptoms, verdict
from tests.support.drives import nvme_report, sas_report
from tests.support.reports import SICK_ATA_JSON, ata, hours, reading

UNMENDED = "Require Write or Reassign Blocks command"


def farm(its_hours, recording="CMR"):
    return (
        "smartctl 7.4 2023-08-01 r5530\n\nSeagate Field Access Reliability Metrics log (FARM) (GP Log 0xa6)\n"
        f"\t\tPower on Hours: {its_hours}\n\t\tSpindle Power on Hours: 7\n\t\tModel Number: \n"
        f"\t\tDrive Recording Type: {recording}\n"
    )


@pytest.mark.parametrize(("status", "count"), [(UNMENDED, 1), ("Recovered via rewrite in-place", None)])
def test_the_background_scan_counts_what_it_could_not_mend(status, count):
    rows = "".join(f"   {n} 8050:12  0000000001a2b3c4  [3,11,0]   {status}\n" for n in (1, 2))
    result = {"lba": 0x1A2B3C4, "reassign_status": {"string": status}}
    document = {"smart_status": {"passed": True}, "scsi_background_scan": {"result_1": result}}
    for found in (reading(sas_report() + rows), reading(json.dumps(document))):
        assert (found.scan_unreadable, verdict(found)) == (count, "watch" if count else "ok")


def test_a_sas_test_that_ended_in_an_unknown_error_has_failed():
    row = "# 1  Background long   Unknown error, incomplete   -   8990     - [0x4 0x3e 0x3]\n"
    assert reading(sas_report() + row).self_test_failed


@pytest.mark.parametrize(
    ("more", "notes"),
    [
        ("Model Family:     Western Digital Red (SMR)", ["shingled"]),
        ("Zoned Device:     Device managed zones", ["shingled"]),
        ("Model Family:     Western Digital Red (CMR)", []),
        (farm(12, "SMR"), ["shingled"]),
        (farm(21_000), ["hours_reset"]),
        (farm(30), []),
    ],
)
def test_shingles_and_reset_hours_are_notes(more, notes):
    found = reading(ata(hours(12), more=more))
    assert (verdict(found), [each.code for each in symptoms(found)]) == ("ok", notes)
    assert not any(each.alarming_if_rising for each in symptoms(found))


def test_the_farm_log_as_json():
    log = {"page_1_drive_information": {"poh": 30_000, "drive_recording_type": "SMR"}}
    found = reading(json.dumps({**SICK_ATA_JSON, "seagate_farm_log": log}))
    assert (found.power_on_hours, found.hidden_hours, found.shingled) == (9000, 21_000, True)


def test_earlier_use():
    assert earlier_use(reading(ata(hours(12)))) == ""
    assert "21,000 hours" in earlier_use(reading(ata(hours(12), more=farm(21_000))))
    assert "30% of its rated endurance" in earlier_use(reading(nvme_report(hours=1, used=30)))
