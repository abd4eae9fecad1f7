"""Finds where one disk's report ends and the next begins.

Landmarks count wherever they stand in a line, so a report that is too mangled to read is still a disk.
"""

import re

_VERSION = r"smartctl\W{1,3}(?:version |pre-)?\d+\.\d+"
# Within a line, only a date or a bracket after the version tells it from a sentence.
_BANNER = re.compile(rf"(?<=\n){_VERSION}|{_VERSION}(?=\W{{1,3}}\d{{4}}| ?[(\[])", re.IGNORECASE)
_LANDMARK = re.compile(
    r"(?P<information>START\sOF\sINFORMATION)"
    r"|(?P<model>Device\sModel\W{0,2}:|Model\sNumber\W{0,2}:|\bProduct\W{0,2}:)"
    r"|(?P<verdict>overall-health|SMART\sHealth\sStatus|smart_status(?s:.{1,200}?)passed)"
    r"|(?P<heading>Specific\sSMART\sAttr|SMART/Health\sInformation)"
    r"|(?P<table>ATTRIBUTE.?NAME|Critical\sWarning\W{0,2}:|grown\sdefect\slist\W{0,2}:)"
    r"|(?P<farm>\(FARM\))"
    r"|(?P<refusal>open\sdevice:|Unknown\sUSB\sbridge|Unable\sto\sdetect\sdevice"
    r"|Device\sis\sin\s[A-Z_ ]+\smode)",
    re.IGNORECASE,
)
_IDENTITY = {"information", "model"}
# What a further call of smartctl may add to a disk's report.
_ADDITION = re.compile(r"Self-test Log|Error Log|General SMART|Device Statistics|SCT |scan results", re.I)
_TEST_LOG = re.compile(r"Self-test Log", re.IGNORECASE)


def has_landmark(text: str) -> bool:
    """Whether the text holds a part that only smartctl prints."""
    return bool(_BANNER.search(text)) or bool(_landmarks(text) - {"model", "farm"})


def by_disk(text: str) -> list[str]:
    """The text in pieces, one for each disk. Nothing is left out."""
    disks: list[list[str]] = []
    seen: set[str] = set()
    for call in _cut(text, [_line_start(text, each.start()) for each in _BANNER.finditer(text)]):
        for number, piece in enumerate(_cut(call, _repeats(call))):
            found = _landmarks(piece) | ({"tests"} if _TEST_LOG.search(piece) else set())
            is_preamble = len(disks) == 1 and not seen and not _BANNER.search(disks[0][0])
            if is_preamble or (disks and number == 0 and _continues(seen, found, piece)):
                disks[-1].append(piece)
                seen |= found
            else:
                disks.append([piece])
                seen = found
    return ["".join(pieces) for pieces in disks]


def _continues(seen: set[str], found: set[str], piece: str) -> bool:
    """Whether a call of smartctl shows more of the same disk, as when -i, -H and -A are run in turn."""
    if "refusal" in seen | found or found & (seen | _IDENTITY):
        return False
    return bool(found or _ADDITION.search(piece))


def _landmarks(text: str) -> set[str]:
    found = set()
    for landmark in _LANDMARK.finditer(text):
        if not (landmark.lastgroup == "model" and "farm" in found):  # that log names the model again
            found.add(landmark.lastgroup or "")
    return found


def _repeats(text: str) -> list[int]:
    """Where another disk begins, in text that has no banners."""
    starts, seen = [], set[str]()
    for landmark in _LANDMARK.finditer(text):
        kind = landmark.lastgroup or ""
        if kind == "model" and "farm" in seen and landmark[0].startswith("Model"):
            continue
        comes_first = kind in ("information", "refusal") or (kind == "model" and seen != {"information"})
        if seen and (kind in seen or comes_first or "refusal" in seen):
            starts.append(_line_start(text, landmark.start()))
            seen.clear()
        seen.add(kind)
    return starts


def _line_start(text: str, position: int) -> int:
    """The start of the line, or the position itself where many lines have run together."""
    start = text.rfind("\n", max(0, position - 80), position)
    return position if start < 0 else start


def _cut(text: str, starts: list[int]) -> list[str]:
    bounds = sorted({0, *starts})
    return [text[start:end] for start, end in zip(bounds, [*bounds[1:], None], strict=True)]
