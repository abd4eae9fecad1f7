"""However a report is mangled, a sick disk is never ok, and no disk is dropped."""

import html
import json
import random
import re
import textwrap

import pytest

from diskguard.errors import InputError
from diskguard.facts.health import verdict
from diskguard.linux.drive.report.saved import read_file, read_text
from tests.support.drives import nvme_report, sas_report
from tests.support.reports import SICK_ATA, SICK_ATA_JSON, SOLID, ata, hours, log, reading, row, statistics

BANNER = "smartctl 7.3 2022-02-28 r5338 [x86_64-linux] (local build)\n\n"
PENDING = ata(row(5, "Reallocated_Sector_Ct", 0), row(197, "Current_Pending_Sector", 8), hours(9000))
PASSED = ("Short offline", "Completed without error", 8990)
TEST_FAILED = ata(more=log(PASSED, ("Extended offline", "Completed: read failure", 8980), PASSED))
SAS = BANNER + sas_report()
# Each has one sign of sickness, so nothing else gives it away.
SICK = [
    PENDING,
    TEST_FAILED,
    ata(hours(9000), row(5, "Reallocated_Sector_Ct", 24)),
    ata(hours(9000), row(7, "Seek_Error_Rate", 9, 1, 51, "Pre-fail", "FAILING_NOW")),
    ata(rate=SOLID, more=statistics(("Percentage Used Endurance Indicator", 140, "N--"))),
    BANNER + nvme_report(media_errors=1234),
    BANNER + nvme_report(spare=11),
    BANNER + nvme_report(used=120),
    BANNER + sas_report(grown=12),
    BANNER + sas_report(pending=2),
    SAS + "Error counter log:\nread:   0   0   0   0   0   27805.729   3\nwrite:  0  0  0  0  0  9.908  0\n",
    SAS
    + "SMART Self-test log\n# 1  Background long   Failed in segment -->   7   8990   1234 [0x3 0x11 0x0]\n",
    json.dumps({**SICK_ATA_JSON, "smartctl": {"exit_status": 0}}, indent=2),
]
MARKS = [
    "**",
    "*",
    "_",
    "`",
    "~~",
    "| ",
    "[b]",
    "<b>",
    "\u2022 ",
    "- ",
    "12: ",
    "+",
    '"',
    "Dec 20 nas: ",
    "\u202e",
]


def some_lines(change):
    def mangle(text, chance):
        share = chance.choice([0.1, 0.5, 1])
        mark = chance.choice(MARKS)
        return "\n".join(change(x, mark) if x and chance.random() < share else x for x in text.split("\n"))

    return mangle


def swapped(text, chance):
    old = chance.choice("_#-:%/ ,")
    return text.replace(old, chance.choice(["", " ", "\\" + old, "\u2013", "&nbsp;", "\t", "*", old * 2]))


MANGLINGS = [
    some_lines(lambda line, mark: mark + line),
    some_lines(lambda line, mark: mark + line + mark),
    some_lines(lambda line, mark: f"{line}   <--- is this bad?"),
    some_lines(lambda line, mark: re.sub(r"(\S+)$", lambda m: mark + m[1] + mark, line)),
    some_lines(lambda line, mark: re.sub(r"[A-Za-z_]{6,}", lambda m: mark + m[0] + mark, line, count=1)),
    some_lines(lambda line, mark: line.lstrip()[1:]),
    some_lines(lambda line, mark: line.upper()),
    some_lines(lambda line, mark: line.lower()),
    some_lines(lambda line, mark: re.sub(" {2,}", " | ", line)),
    swapped,
    lambda text, chance: re.sub("\n", lambda _: chance.choice(["\n", " ", "", "<br>"]), text),
    lambda text, chance: text.replace("\n", chance.choice([" ", "\\n", "\n\n", "\r", "=\n"])),
    lambda text, chance: re.sub(f"(.{{{chance.randrange(20, 81)}}})", "\\1\n", text),
    lambda text, chance: "\n".join(textwrap.fill(x, chance.randrange(30, 80)) for x in text.split("\n")),
    lambda text, chance: "\n".join(line[: chance.choice([40, 60, 72])] for line in text.split("\n")),
    lambda text, chance: html.escape(text),
]


def verdicts(text):
    return [verdict(each.reading) for each in read_text(text)]


def mangled(text, chance):
    for mangle in chance.sample(MANGLINGS, chance.choice([1, 1, 2])):
        text = mangle(text, chance)
    return text


@pytest.mark.parametrize("number", range(len(SICK)))
def test_a_mangled_sick_report_is_never_ok_and_never_lost_behind_a_sound_one(number):
    chance, sick, judged = random.Random(number), SICK[number], 0
    assert verdicts(sick) in (["failing"], ["watch"])
    for _ in range(80):
        text = mangled(sick, chance)
        try:
            alone = verdicts(text)
            assert set(alone) != {"ok"}, text
            judged += 1
        except InputError:
            pass
        try:
            both = verdicts(chance.choice([f"{ata()}\n{text}", f"{text}\n{ata()}"]))
        except InputError:
            continue
        assert set(both) != {"ok"}, text
    assert judged > 20


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (re.sub("(197 .*)", r"**\1**", PENDING), "**197 Current_Pending_Sector"),
        (PENDING.replace("Current_Pending_", "CurrentPending"), "197 CurrentPendingSector"),
        (PENDING.replace("\n197 ", "\n97 "), "97 Current_Pending_Sector"),
        (re.sub("197 .*", "[snip]", PENDING), "[snip]"),
        (TEST_FAILED.replace("\n# ", "\n"), "1 Short offline"),
        (re.sub("# 2.*\n", "", TEST_FAILED), "the row before # 3"),
        (nvme_report(media_errors=1234).replace("1,234", "1,234 <--- bad?"), "1,234 <--- bad?"),
        (re.sub("Media and.*\n", "", nvme_report()), "'Media and Data Integrity Errors' is missing"),
        (nvme_report(used=120).rstrip() + "\nPercentage Used: 3%\n", "Percentage Used: 3%"),
        (sas_report().replace(": OK", ": OK <-- good"), "OK <-- good"),
        (PENDING.replace("\n", " "), "run together"),
        (PENDING.replace(" 8\n  9", " 09"), "09 Power_On_Hours"),
        (PENDING.partition("Values:")[0], "cut short"),
        (PENDING.partition("RAW_VALUE")[0] + "RAW_VALUE", "cut short"),
        (ata().replace("Values:", "Values:\nOffline data collection status:  (0x00)"), "cut short"),
        (json.dumps({"smart_status": {"passed": True}, "atasmartattributes": {}}), "atasmartattributes"),
    ],
    ids=lambda value: value[:25] if len(value) < 60 else "",
)
def test_what_is_not_understood_is_named(text, named):
    found = reading(text)
    assert verdict(found) == "unknown" and named in found.unknown_because


@pytest.mark.parametrize(
    "text",
    [
        SICK_ATA.replace(" - ", " \u2013 "),
        SICK_ATA.replace("_", "\\_").replace("#", "\\#"),
        textwrap.indent(json.dumps(SICK_ATA_JSON, indent=2), "> "),
        json.dumps({"host": "nas", "disks": {"sda": SICK_ATA_JSON}}),
        f"My disk clicks.\n\n{SICK_ATA}\nShould I worry?\n",
        SICK_ATA.replace("Vendor Specific", f"{BANNER}Vendor Specific"),
    ],
    ids=["dashes", "escapes", "quoted JSON", "nested JSON", "prose", "two calls"],
)
def test_harmless_changes_give_the_same_reading(text):
    assert reading(text) == reading(SICK_ATA)


LOCAL_TIME = "Local Time is: Tue Jul 27 11:03:39 2021 UTC\nRotation"
TESTED_NVME = BANNER.replace("7.3", "7.4") + nvme_report().replace(
    "NVMe Version", "Optional Admin Commands (0x0017): Format Self_Test\nNVMe Version"
)


@pytest.mark.parametrize(
    ("whole", "last"),
    [
        (ata(), "PASSED"),
        (BANNER + nvme_report(), "PASSED"),
        (SAS, "Status: OK"),
        (SAS, "37 C"),
        (SAS.replace("Rotation", LOCAL_TIME) + "No Self-tests have been logged\n", "Pending Defects"),
        (TESTED_NVME + "Self-test Log (NVMe Log 0x06)\nNo Self-tests Logged\n", "Log 0x06)"),
    ],
    ids=lambda value: value if len(value) < 20 else "",
)
def test_a_report_that_is_cut_after_its_verdict_is_unknown(whole, last):
    assert verdicts(whole) == ["ok"]
    assert "cut short" in reading(whole.partition(last)[0] + last).unknown_because


def test_a_sentence_that_names_smartctls_version_is_no_disk():
    assert verdicts(f"I ran smartctl 7.3 on it:\n{ata()}\nThat is smartctl 7.3 from Debian.") == ["ok"]


@pytest.mark.parametrize(
    "mangle",
    [
        html.escape,
        lambda text: textwrap.indent(text.replace('"', "'"), "Dec 20 03:00:01 nas sh[12]: "),
        lambda text: "".join(chr(ord(each) + 0xFEE0) if each > " " else each for each in text),
    ],
    ids=["entities", "syslog", "full-width"],
)
def test_mangled_json_beside_a_sound_report_is_still_a_disk(mangle):
    text = mangle(json.dumps(SICK_ATA_JSON, indent=2))
    for both in (ata() + text, f"{text}\n{ata()}"):
        found = verdicts(both)
        assert len(found) == 2 and set(found) != {"ok"}


SICK_JSON = json.dumps(SICK_ATA_JSON)
UNOPENED = "Smartctl open device: /dev/sdb failed: No such device\n"


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ((ata() + SICK_JSON + PENDING).encode(), "ok failing failing"),
        (ata().encode() + PENDING.replace("\n", "\r\n").encode("utf-16-le"), "ok failing"),
        (ata().encode("utf-16") + PENDING.encode(), "ok failing"),
        (ata().encode("utf-16") + PENDING.encode("utf-16-be"), "ok failing"),
        ((ata() + BANNER + UNOPENED + ata()).encode(), "ok unknown ok"),
        ((UNOPENED + ata() + UNOPENED * 2).encode(), "unknown ok unknown unknown"),
        ((ata() + BANNER + "Device is in STANDBY mode, exit(2)\n" + BANNER).encode(), "ok unknown unknown"),
        (f'{{"sda": {SICK_JSON}, "sda": {SICK_JSON}, "sdc": null}}'.encode(), "failing failing unknown"),
        ((ata() + textwrap.indent(PENDING, "| ")).encode(), "ok unknown"),
        (nvme_report(media_errors=9).replace("   ", "\xa0").encode("cp1252"), "watch"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_every_disk_in_a_file_is_counted(tmp_path, content, expected):
    (tmp_path / "report").write_bytes(content)
    assert [verdict(each.reading) for each in read_file(str(tmp_path / "report"))] == expected.split()
