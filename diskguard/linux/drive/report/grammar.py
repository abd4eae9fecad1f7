"""The exact lines that smartctl prints in the parts of a report that carry a verdict."""

import re
from typing import NamedTuple

from diskguard.linux.drive.report.text import Report


def _lines(*patterns: str) -> re.Pattern[str]:
    return re.compile(rf"\n(?:{'|'.join(patterns)})(?=\n)")


class Grammar(NamedTuple):
    """The lines that one kind of drive's report may hold. Each pattern matches whole lines."""

    values: re.Pattern[str]  # lines that are read, wherever they stand
    headings: re.Pattern[str]  # of the sections in which every line must be known
    fillers: re.Pattern[str]  # what else such a section may hold


_NUMBER = r"\d+(?:[,.' ?]{1,3}\d{2,4})*"  # grouped as the locale likes
_VERDICT = r"SMART overall-health self-assessment test result:\s(?:PASSED|FAILED!?|UNKNOWN!)"
_TEST_HEADING = r"Num Test(?:_Description)? Status [\w ()\[\]]+"

RAW_VALUE = re.compile(
    r"0x[\da-f]+|\d+h\+\d+m(?:\+[\d.]+s)?(?: \(\d+\))?|\d+/\d+|\d+(?: \d+){2,7}"
    r"|-?\d+(?:\.\d)?(?: \((?:(?:Lifetime )?Min/Max |Average )?[-\d/ #]+\))?"
)
ATTRIBUTE_NAME = re.compile(r"[A-Za-z\d][\w/%().#+&-]*")
_ATA_TEST = (
    r"# ?\d+ (?:Offline|Abort offline test|(?:Short|Extended|Conveyance|Selective) (?:offline|captive)"
    r"|(?:Vendor|Reserved) \(0x\w\w\)) (?:Completed without error|Aborted by host|Interrupted \(host reset\)"
    r"|Completed: (?:(?:unknown|electrical|servo/seek|read) failure|handling damage\?\?)"
    r"|Fatal or unknown error"
    r"|Self-test routine in progress|Unknown status \(0x\w\)) ?\d+% \d+(?:\s(?:-|\d+|0x[\da-f]+))?"
)
_ATA = Grammar(
    _lines(
        _VERDICT,
        _ATA_TEST,
        r"[1-5] \d+ \d+ \S+ \[\d+% left\] \(\d+-\d+\)",  # a span, whose test has a row in the log too
        r"(?:0x0)?[1-7] 0x\w{3} \d\+? (?:-?\d+~?|-) (?:[-N][-D][-C]\+? )?"
        r"(?:Percentage Used Endurance Indicator|Number of Realloc\. Candidate Logical Sectors"
        r"|(?!Percentage|Number of Realloc\.)[A-Z][a-z][A-Za-z ./-]+)",
        r"Self-test execution status: \( ?\d+\)[A-Za-z ,.-]*",
    ),
    _lines(r"ID# ATTRIBUTE_NAME FLAGS? VALUE WORST THRESH[A-Z_\s]{0,50}RAW_VALUE", _TEST_HEADING),
    _lines(
        r"\|+_+ [KCRSOP] [a-z/ -]+",
        r"\d+ of \d+ failed self-tests are outdated by newer successful extended offline self-test # ?\d+",
    ),
)
_SCSI = Grammar(
    _lines(
        r"SMART Health Status: (?:OK|(?!\W*OK\b).+)",
        r"Elements in grown defect list: \d+",
        r"Pending defect count: ?\d+(?: Pending Defects?(?:: index, LBA and \w+ follow)?)?",
        r"Percentage used endurance indicator: \d+%",
        r"Current Drive Temperature: (?:\d+(?: C)?|<not available>)",
        r"(?:read|write|verify):(?: \d+){5} \d+(?:[.,]\d+)? \d+",
        r"# ?\d+ (?:Default|(?:Back|Fore)ground (?:short|long)|Abort background|Reserved\(\d\)) "
        r"(?:Completed(?:, segment failed)?|Aborted \([a-z ?]+\)|Unknown error, incomplete|Reserved\(\d+\)"
        r"|Failed in (?:first |second )?segment(?: -->)?|Self test in progress \.\.\.) "
        r"(?:-|\d+) (?:\d+|NOW) (?:-|\d+|0x[\da-f]+)(?: \[[-\dxa-f ]+\])?",
        r"\d+ \d+:\d\d [\da-f]{16} \[[\da-f,]+\] (?:Require Write or Reassign Blocks command"
        r"|Successfully reassigned|Reassignment by disk failed|Recovered via rewrite in-place"
        r"|Reassigned by app, has (?:no )?valid data|Unsuccessfully reassigned by app|Reserved \[0x\w\]"
        r"|Reassign status: reserved \[0x\w\])",
        r"Self-test execution status: \d+% of test remaining",
    ),
    _lines("Error counter log:", _TEST_HEADING, r"# when lba\(hex\) \[sk,asc,ascq\] reassign_status"),
    _lines(
        "Errors Corrected by Total Correction Gigabytes Total",
        "ECC rereads/ errors algorithm processed uncorrected",
        r"fast \| delayed rewrites corrected invocations \[10\^9 bytes\] errors",
        r"Description number \(hours\)",
        r"log truncated, fetched \d+ of \d+ available bytes",
    ),
)
NVME_FIELDS = {
    "Critical Warning": r"0x[\da-f]{1,2}",
    "Temperature": r"(?:-?\d+ Celsius|-)",
    "Available Spare": r"\d+%",
    "Available Spare Threshold": r"\d+%",
    "Percentage Used": r"\d+%",
    "Media and Data Integrity Errors": _NUMBER,
}
_NVME = Grammar(
    _lines(
        _VERDICT,
        *(f"{name}: {value}" for name, value in NVME_FIELDS.items()),
        r"\d\d? (?:Short|Extended|Vendor specific|Unknown \(0x\w\)) (?:Completed without error"
        r"|Aborted: [A-Za-z -]+|Fatal or unknown test error|Completed: (?:unknown )?failed segments?"
        r"|Unknown result \(0x\w\)) \d+(?: (?:[-*]|\d+|0x[\da-f]+)){0,5}",
    ),
    _lines(r"SMART/Health Information \(NVMe Log 0x02(?:, NSID 0x[\da-f]+)?\)", _TEST_HEADING),
    # Counters that carry no verdict. A newer smartctl may print more of them.
    _lines(
        rf"(?!{'|'.join(NVME_FIELDS)}:)[A-Z][\w ./-]+: [-~]?{_NUMBER}(?: Celsius| \[[\d.,]+ \w+\])?",
        r"Temperature Sensor \d: -?\d+ Celsius",
    ),
)
# How the parts begin that may follow such a section.
OTHER_PART = re.compile(
    r"SMART |General Purpose Log|Read .{0,60}failed|Warning[!:] |ATA_READ_LOG|SCT "
    r"|Device Statistics|Device does"
    r"|Selective Self-tests|Error Information \(|Self-tests? (?:Log|not)|No [Ss]elf-tests|Non-medium error"
    r"|Long \(extended\)|Background scan|Protocol Specific|General statistics|The above only|\[GLTSD|=== "
    r"|Seagate F|Pending Defects|SATA Phy|smartctl "
)


def grammar_of(report: Report) -> Grammar:
    """The one that the report's values are read by."""
    return _NVME if report.is_nvme else _ATA if report.is_ata else _SCSI
