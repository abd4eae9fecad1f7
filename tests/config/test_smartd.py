from random import Random

import pytest

from diskguard.config.controllers import Slot, parse_slot
from diskguard.config.loader import parse_config
from diskguard.config.sections import to_yaml
from diskguard.config.smartd import import_smartd, read_smartd
from diskguard.errors import InputError
from diskguard.facts.topology import Disk
from diskguard.units import DAY, Hours
from tests.support.tools import diskguard

CONF = """\
# The server's disks.
DEFAULT -a -n standby,q -m root,admin@example.org -M exec /usr/local/bin/tell \\
# a comment inside
        -W 4,45,50
/dev/sda -d usbjmicron -s (S/../.././02|L/../../6/03)  # nightly
/dev/nvme0 -W 0,0,75
/dev/sdc -d ignore
/dev/bus/0 -d megaraid,4
DEVICESCAN -d removable -I 194 -o on
/dev/sdz -a
"""
ALL_CHECKS = {
    "Health",
    "Usage",
    "SelfTest",
    "ErrorCount",
    "CurrentPendingSector",
    "OfflineUncorrectableSector",
}


def imported(text):
    settings, notes = import_smartd(text, "smartd.conf")
    return settings, " ".join(notes)


def test_a_whole_file():
    settings, notes = imported(CONF)
    tests = {"short": DAY, "long": 7 * DAY, "hours": (Hours(2 * 3600, 11 * 3600),)}
    assert settings == {
        "warn_temperature": 50,
        "notify": {
            "mail": ("root", "admin@example.org"),
            "exec": ("/usr/local/bin/tell",),
            "exec_only": tuple(sorted({*ALL_CHECKS, "Temperature"})),
        },
        "disks": {
            "/dev/sda": {"warn_temperature": 50, "self_tests": tests, "smart_type": "usbjmicron"},
            "/dev/nvme0n1": {"warn_temperature": 75},
            "/dev/sdc": {"has_smart": False},
        },
    }
    assert all(
        part in notes for part in ("-n has no", "-I has no", "-o has no", "megaraid", "ignores all after")
    )


def test_the_command_prints_a_valid_config_whatever_the_line_endings(tmp_path):
    (tmp_path / "smartd.conf").write_bytes(("\ufeff" + CONF.replace("\n", "\r\n")).encode())
    config = parse_config(diskguard("config", "import-smartd", tmp_path / "smartd.conf").stdout, "printed")
    assert (config.notify.exec, len(config.disks), config.control) == (("/usr/local/bin/tell",), 3, False)


@pytest.mark.parametrize(
    ("pattern", "short", "long"),
    [
        ("S/../../7/01", 7, 0),
        ("L/../01/./23", 0, 31),
        ("(S/../../[1-5]/02:003|L/(01|04|07|10)/01/./04:010-030)", 1, 92),
        ("L/../(0[1-7])/7/[[:digit:]]2", 0, 28),
    ],
)
def test_a_schedule_becomes_intervals(pattern, short, long):
    tests = imported(f"DEVICESCAN -s {pattern}")[0]["self_tests"]
    assert (tests["short"], tests["long"]) == (short * DAY, long * DAY)


def test_no_mailer_means_no_mail():
    notify = imported("DEVICESCAN -H -m <nomailer> -M exec /x")[0]["notify"]
    assert notify == {"mail": (), "exec": ("/x",), "exec_only": ("Health",)}


def test_limits_for_nvme_do_not_reach_the_hard_disks():
    assert imported("DEVICESCAN -d nvme -W 0,70,80")[0] == {}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("# nothing", "names no device"),
        ('HD_IDLE_OPTS="-i 5"', "line 1: expected DEVICESCAN"),
        ("\nDEVICESCAN -W hot", "line 2: -W takes"),
        ("DEVICESCAN -m", "-m needs a value"),
        ("DEVICESCAN -s (S/..", "not a valid pattern"),
        ("DEVICESCAN -s ((.*)*)*x", "too intricate"),
    ],
)
def test_what_cannot_be_read_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        imported(text)


def test_any_text_gives_a_valid_config_or_a_refusal():
    rng = Random(1)
    words = [
        *CONF.split(),
        "\n",
        "\n/dev/sdb",
        "\nDEVICESCAN",
        "\\\n",
        "\0",
        "é",
        "-s",
        "-M",
        "'",
        ":",
        "@ALL",
        "@one",
        "sat,12+megaraid,0",
        "-H",
        "-e",
        "-R",
    ]
    words.remove("(S/../.././02|L/../../6/03)")
    for _ in range(150):
        try:
            settings, _ = imported("/dev/sda " + " ".join(rng.choices(words, k=rng.randrange(12))))
        except InputError as error:
            assert str(error).startswith("smartd.conf")
        else:
            parse_config(to_yaml(settings), "imported")


def test_nothing_is_dropped_without_a_word():
    text = "/dev/sda -d sat -C 0\n/dev/sda -W 0,0,50\nDEVICESCAN -d sat\n"
    settings, notes = import_smartd(text, "smartd.conf")
    assert settings == {"disks": {"/dev/sda": {"smart_type": "sat", "warn_temperature": 50}}}
    assert all(any(note.startswith(start) for note in notes) for start in ("-C and -U", "DEVICESCAN's -d"))


def test_a_line_above_the_scan_keeps_its_own_limit_and_schedule():
    text = (
        "/dev/nvme0 -a\n/dev/sdy -a -s S/../.././..\n/dev/sdz -a -W 0,0,0\n"
        "DEVICESCAN -a -s (S/../.././04|L/../../7/05) -W 0,40,45\n"
    )
    config = parse_config(to_yaml(imported(text)[0]), "imported")
    nvme, hourly, own, scanned = (config.for_disk(Disk(n, n), ()) for n in ("nvme0n1", "sdy", "sdz", "sda"))
    assert [each.warn_temperature for each in (nvme, hourly, own, scanned)] == [None, None, None, 45]
    assert [(each.self_tests.short, each.self_tests.long) for each in (nvme, own)] == [(0, 0), (0, 0)]
    assert (hourly.self_tests.hours, scanned.self_tests.long) == ((), 7 * DAY)


@pytest.mark.parametrize(
    ("directives", "types"),
    [
        ("", ALL_CHECKS),
        ("-H", {"Health"}),
        ("-a -C 0 -W 4,45,0", ALL_CHECKS - {"CurrentPendingSector"}),
        ("-l xerror -l selftest -U 198+", {"ErrorCount", "SelfTest", "OfflineUncorrectableSector"}),
        ("-f -W 0,0,50", {"Usage", "Temperature"}),
    ],
)
def test_a_script_is_kept_to_the_disk_and_the_faults_of_its_line(directives, types):
    text = f"/dev/nvme0 {directives} -m root -M exec /halt\nDEVICESCAN -a -m root"
    notify = parse_config(to_yaml(imported(text)[0]), "imported").notify
    assert (notify.exec, set(notify.exec_only), notify.exec_disks) == (("/halt",), types, ("/dev/nvme0n1",))


@pytest.mark.parametrize(
    "text",
    [
        "/dev/sda -a -m root\nDEVICESCAN -H -m root -M exec /halt",
        "DEVICESCAN -d nvme -H -m root -M exec /halt",
        "/dev/sda -t -m root -M exec /halt",
        "/dev/sda -f -i 190 -m root -M exec /halt",
        "/dev/sda -H -m root -M exec /halt\n/dev/sdb -f -m root -M exec /halt",
    ],
)
def test_a_script_that_would_get_more_than_from_smartd_is_not_imported(text):
    config = read_smartd(text, "smartd.conf")
    assert "exec" not in config.imported.settings["notify"] and "/halt" in config.undone[0]


def test_a_plugin_stays_a_channel_and_does_not_switch_mail_off():
    notify = parse_config(to_yaml(imported("DEVICESCAN -a -m @tell-me")[0]), "imported").notify
    assert (notify.exec, notify.mail) == (("/etc/smartmontools/smartd_warning.d/tell-me",), ("root",))
    assert set(notify.exec_only) == ALL_CHECKS


@pytest.mark.parametrize(
    ("text", "job"),
    [
        ("DEVICESCAN -a -e wcache,off", "-e wcache,off"),
        ("DEVICESCAN -l scterc,70,70", "error recovery"),
        ("DEVICESCAN -m root,@pager", "plugin @pager"),
        ("DEVICESCAN -m @ALL", "plugin @ALL"),
        ("/dev/sda -m root -M exec /a\n/dev/sdb -m root -M exec /b", "second script, /b"),
        ("/dev/sda -H -m root -M exec /a\n/dev/sdb -H -f -m root -M exec /a", "also runs /a for Usage"),
        ("DEVICESCAN -s O/../.././01", "offline tests"),
        ("DEVICESCAN -a -R 199!", "attribute 199"),
        ("/dev/sda -d usbjmicron,0\n/dev/sda -d usbjmicron,1", "second way"),
        ("DEVICESCAN -a -Z", "unknown"),
        ("DEVICESCAN -a -o on -S on -n standby,q -I 194 -R 5! -C 0 -M daily -m root", ""),
    ],
)
def test_work_that_would_end_with_smartd_is_listed(text, job):
    undone = read_smartd(text, "smartd.conf").undone
    assert len(undone) == bool(job) and all(job in each for each in undone)


@pytest.mark.parametrize(
    ("kind", "controller", "address", "protocol"),
    [
        ("megaraid,4", "megaraid", (4,), "auto"),
        ("sat,12+megaraid,0", "megaraid", (0,), "sat"),
        ("sat,auto,16+megaraid,12", "megaraid", (12,), "auto"),
        ("scsi+cciss,0", "cciss", (0,), "scsi"),
        ("areca,3/2", "areca", (3, 2), "auto"),
        ("3ware,1", "3ware", (1,), "auto"),
        ("hpt,1/2/3", "hpt", (1, 2, 3), "auto"),
        ("sat+aacraid,0,0,66", "aacraid", (0, 0, 66), "sat"),
        ("sssraid,0,1", "sssraid", (0, 1), "auto"),
        ("intelliprop,1+sat", "intelliprop", (1,), "auto"),
        ("jmb39x-q,2,s40,force+sat,12", "jmb39x", (2,), "auto"),
    ],
)
def test_a_disk_behind_a_controller_is_listed_and_not_imported(kind, controller, address, protocol):
    config = read_smartd(f"\n/dev/sda -d removable -d {kind} -W 0,0,50 -m root -M exec /halt", "smartd.conf")
    slot = Slot(controller, address, protocol, kind)
    assert config.behind_controllers == [("/dev/sda", slot, 2, {"warn_temperature": 50})]
    assert config.imported.settings == {"notify": {"mail": ("root",)}}
    assert slot.asking_writes == (controller == "jmb39x")


def test_any_device_type_gives_a_slot_or_none_or_a_refusal():
    assert [parse_slot(kind) for kind in ("sat,12", "usbjmicron,0", "nvme,0x1", "")] == [None] * 4
    rng, slots = Random(2), 0
    parts = ["sat", "megaraid,", "areca,", "jms56x", "hpt,", "+", ",", "/", "0", "12", "\u0663", "\n", "auto"]
    for _ in range(3000):
        kind = "".join(rng.choices(parts, k=rng.randrange(1, 6)))
        try:
            slot = parse_slot(kind)
        except ValueError as error:
            assert "names no disk" in str(error)
        else:
            slots += bool(slot)
            assert slot is None or (slot.address and slot.controller in kind)
    assert slots
