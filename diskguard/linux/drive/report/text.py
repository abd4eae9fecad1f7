"""smartctl's text, in one form however it was printed, saved or pasted."""

import re
from functools import cached_property

from diskguard.linux.drive.report.splitting import by_disk, has_landmark

MAX_TEXT = 300  # of a name or message that is kept
_QUOTED = re.compile(r"\n(?:> ?)+")
_ESCAPED_MARK = re.compile(r"\\(?=[-_*#\[\]()<>|~`.+!=])")  # as Markdown editors write them
# Editors curl quotes and lengthen dashes. What could not be decoded is most often a no-break space.
_PLAIN = {
    **dict.fromkeys([*range(0x2010, 0x2016), 0x2212], "-"),
    **dict.fromkeys([0x201C, 0x201D], '"'),
    **dict.fromkeys([0xA0, 0x202F, 0x3000, 0xFFFD, *range(0x2000, 0x200B)], " "),
    **{code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)},  # full-width forms
    **dict.fromkeys([0, 0x1A, 0xAD, 0xFEFF, *range(0x200B, 0x2010)], ""),
}
_ESCAPE = re.compile(r"\x1b\[[\d;?]{0,20}[a-zA-Z]")
_SIGNS = re.compile(
    r"\n(?:[Ss]martctl (?:version |pre-)?\d|=== START OF|SMART |ID# ATTRIBUTE_NAME|Device is in )"
)
_STATISTIC = re.compile(r"\n(?:0x0)?[1-7] 0x\w{3} \d\+? (\d{1,20})(~?) (?:([-N])[-D][-C]\+? )?([A-Z][a-z].*)")
_WHY_BLANK = re.compile(
    r"\n(Device is in \S+ mode|SMART support is: (?:Unav|Disa).*"
    r"|device is NOT READY.*|.{0,80}(?:failed:|[Uu]nknown USB|Unable to).*)"
)
_FLASH = re.compile(r"Solid State Device Statistics|\nTRIM Command: Avail|\n\d+ (?:Wear_Level|SSD_Life)")


def plain(text: str) -> str:
    """The text in ASCII, without colours, mail quotes or escapes, and with single spaces between words."""
    text = _ESCAPED_MARK.sub("", _ESCAPE.sub("", text.translate(_PLAIN)))
    # Any other character leaves a mark, since it may have stood for a digit.
    lines = (" ".join(line.split()) for line in text.encode("ascii", "replace").decode().splitlines())
    return _QUOTED.sub("\n", "\n" + "\n".join(lines) + "\n")


class Report:
    """One disk's report. Each line follows a newline, and has single spaces between its words."""

    def __init__(self, text: str) -> None:
        self.text = plain(text)

    def __contains__(self, words: str) -> bool:
        return words in self.text

    def find(self, pattern: str) -> str:
        """The first group of the first match, or nothing."""
        match = re.search(pattern, self.text)
        return (match[1] or "")[:MAX_TEXT] if match else ""

    def number(self, before: str) -> int | None:
        """The number that follows a pattern."""
        digits = self.find(rf"{before} ?(\d{{1,20}})")
        return int(digits) if digits else None

    def split(self) -> list["Report"]:
        """One for each disk, where a loop has written several into one file."""
        texts = by_disk(self.text)
        return [self] if len(texts) == 1 else [Report(text) for text in texts]

    @property
    def is_from_smartctl(self) -> bool:
        return bool(_SIGNS.search(self.text)) or has_landmark(self.text)

    @property
    def why_blank(self) -> str:
        """smartctl's own words for having no verdict."""
        match = _WHY_BLANK.search(self.text)
        return match[1][:MAX_TEXT] if match else ""

    @cached_property
    def is_nvme(self) -> bool:
        return "(NVMe Log 0x" in self or "\nNVMe Version:" in self

    @cached_property
    def is_ata(self) -> bool:
        signs = (
            "\nDevice Model:",
            "\nID# ATTR",
            "Specific SMART Attr",
            "\nGeneral SMART",
            "\nSMART overall-",
        )
        return not self.is_nvme and any(sign in self for sign in signs)

    @cached_property
    def model(self) -> str:
        maker, product = self.find(r"\nVendor: (.*)"), self.find(r"\nProduct: (.*)")
        named = self.find(r"\nDevice Model: (.*)") or self.find(r"\nModel Number: (.*)")
        return named or f"{maker} {product}".strip() or self.find(r"\nDevice: (.*?)(?: Version:|\n)")

    @cached_property
    def solid_state(self) -> bool:
        if rate := self.find(r"\nRotation Rate: (.*)"):
            return "Solid State" in rate
        if self.is_nvme or "SSD" in self.model + self.find(r"\nModel Family: (.*)"):
            return True
        return bool(_FLASH.search(self.text))

    @cached_property
    def shingled(self) -> bool:
        """True if smartctl's database, the drive itself or Seagate's FARM log calls it shingled."""
        signs = r"Model Family: .*\bSMR\b|Zoned Device: (?:Dev|Host)|Drive Recording Type: SMR|Host.managed"
        return not self.solid_state and bool(self.find(rf"\n({signs}|Device type: host managed)"))

    @property
    def farm_hours(self) -> int | None:
        """The power-on hours in Seagate's FARM log, which a reset of SMART leaves alone."""
        hours = re.search(r"\nPower.on Hours?: (\d{1,6})\n", self.text.partition("(FARM)")[2])
        return int(hours[1]) if hours else None

    @cached_property
    def capacity(self) -> int:
        """The drive's size in bytes, or 0."""
        size = self.find(r"Capacity: ([1-9][\d,.' ?]{0,30})")
        return int(re.sub(r"\D", "", size) or 0)

    @cached_property
    def statistics(self) -> dict[str, int]:
        """An ATA drive's statistics log by name, without the counts that are only normalized."""
        return {
            name: int(value)
            for value, old_flag, flag, name in _STATISTIC.findall(self.text)
            if name.startswith("Percentage") or not (old_flag or flag == "N")
        }
