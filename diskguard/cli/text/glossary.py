"""Every code that diskguard can show, in words. One code may have a meaning in several places."""

from collections.abc import Iterator

from msgspec import Struct

from diskguard.doctor.explanations import ALL_CHECKS
from diskguard.facts.catalogue import CATALOGUE
from diskguard.facts.health import SYMPTOMS
from diskguard.facts.reasons import REASONS

# Where each kind of code is met, in the order in which they are listed.
KINDS = {
    "reason": "a reason, in status, the metrics and the event log",
    "symptom": "a symptom that SMART shows",
    "concern": "a warning, in status, on the page and in messages",
    "finding": "a finding of doctor",
    "health": "a disk's health, in status and the hooks",
    "state": "the state of a disk, an array, a scrub or a self-test",
    "inspection": "a result of scrub inspect",
    "replay": "a verdict of replay",
    "event": "an action or event, in the event log and the hooks",
}

# The codes that have no table of their own.
_PLAIN = {
    "health": {
        "ok": "Nothing is known to be wrong. About a fifth of disks fail without warning, so keep a backup.",
        "watch": "SMART shows something to keep an eye on. `diskguard health` says what.",
        "failing": "SMART shows that the disk is failing or has unreadable sectors. Check your backup.",
        "unknown": "The drive gave no verdict on its health, so it is not taken to be sound.",
        "smart_defects": "The disk has reallocated sectors, or has reported uncorrectable errors.",
        "smart_warning": "The disk has another warning, such as heat, or a stuck self-test.",
        "array_warning": "The array is whole, but has a warning, such as a mismatch or an overdue scrub.",
        "volume_warning": "The volume is whole, but has a warning.",
    },
    "state": {
        "spinning": "The disk's platters turn.",
        "standby": "The disk has stopped. Only this state counts as sleep, and as a saving.",
        "unknown": "A disk was told to stop or asked for its power state, and gave no answer to go by.",
        "shared": "Every disk of the mirror serves reads.",
        "primary": "One disk, the primary, serves the mirror's reads, so that the others can sleep.",
        "backup": "The disk is flagged write-mostly: it gets every write, but no reads.",
        "single": "The disk shares no volume with another.",
        "asleep": "Every hard disk of the array has stopped.",
        "unmanaged": "diskguard leaves the array's disks spinning. The array's reason says why.",
        "in_sync": "The member holds its full share of the array's data.",
        "rebuilding": "md is filling the member with the array's data.",
        "spare": "The member holds no data, and stands ready to replace one that fails.",
        "faulty": "md has failed the member, and no longer uses it.",
        "checking": "A slice of the scrub is running.",
        "waiting": "The scrub or self-test is not running at present. Its reason says what it waits for.",
        "paused": "You paused the scrub. `diskguard scrub resume` lets it go on.",
        "disabled": "diskguard does not scrub this array. Its reason says why.",
        "running": "A self-test is running, so the disk is not stopped.",
        "idle": "No self-test is running or due.",
        "off": "diskguard starts no self-tests on this disk. Its reason says why.",
    },
    "inspection": {
        "agreed": "All copies of these sectors are equal.",
        "outvoted": "Most copies agree, so the others are wrong. This takes at least three copies.",
        "undecided": "The copies differ and there is no majority, as is always so with two.",
        "unreadable": "Some copies give a read error or are on md's bad-block list. The rest agree.",
        "lost": "No copy of these sectors can be read.",
        "changing": "The sectors were being written at every reading. Inspect again when the array is quiet.",
        "file": "The sectors hold a file or folder. Restore it from a backup.",
        "metadata": "The sectors hold a filesystem's own tables. Back up, then check the filesystem.",
        "free": "The filesystem does not use the sectors, so a difference is harmless.",
        "swap": "The sectors are swap, where md can leave copies that differ harmlessly.",
        "unknown": "What the sectors hold is not known, as under LVM, LUKS or a filesystem other than ext.",
    },
    "replay": {
        "worthwhile": "The disks would use at least 10% less energy.",
        "little": "The disks would use 1% to 10% less energy.",
        "nothing": "The saving would be under 1%. Health, self-tests and scrubs are still of use.",
        "too_short": "There is less than an hour of history.",
    },
    "event": {
        "spin_down": "diskguard stops a disk.",
        "spin_up": "diskguard starts a disk.",
        "set_write_mostly": "diskguard flags a mirror's member, so that md sends it no reads.",
        "clear_write_mostly": "diskguard takes its flag off a member again.",
        "start_check": "diskguard has md compare a slice of an array.",
        "stop_check": "diskguard ends a check of its own.",
        "read_smart": "diskguard reads the SMART values of a disk that spins.",
        "probe_power": "diskguard asks a disk whether it spins.",
        "start_self_test": "diskguard has a drive test itself.",
        "stop_self_test": "diskguard ends a drive's self-test.",
        "action": "The safety gate has granted an action.",
        "action_declined": "A last look showed a reason not to act, so nothing was sent.",
        "action_failed": "An action was tried, and failed.",
        "wake": "A stopped disk spins again. `diskguard wakeups` names the program.",
        "wake_without_io": "A stopped disk spins again, though it was neither read nor written.",
        "io": "A read or write woke the disk.",
        "asked": "diskguard itself woke the disk.",
        "no_io": "The disk was found spinning, with no I/O to explain it. A command may have woken it.",
        "last_command": "The program that last sent a command to a disk which then woke.",
        "check_ended": "A slice of the scrub has ended.",
        "health_change": "The health of a disk, array or volume has changed.",
        "test": "The message that `diskguard notify test` sends. Nothing is wrong.",
    },
}


class Explanation(Struct, frozen=True):
    """What a code means in one place."""

    code: str
    kind: str  # a key of KINDS
    meaning: str
    advice: str = ""
    severity: str | None = None


def explanations() -> Iterator[Explanation]:
    """Every code's explanation, in the order of KINDS."""
    for code, reason in REASONS.items():
        yield Explanation(code, "reason", _sentence(reason.meaning), _sentence(reason.remedy))
    for code, symptom in SYMPTOMS.items():
        yield Explanation(code, "symptom", symptom.explanation, symptom.advice, symptom.severity)
    for code, entry in CATALOGUE.items():
        if entry.urgency:
            ending = "`sudo diskguard ack NAME` accepts it." if entry.acceptable else ""
            advice = f"{entry.advice} {ending if 'diskguard ack' not in entry.advice else ''}".strip()
            yield Explanation(code, "concern", entry.meaning, advice, entry.urgency)
    for code, check in ALL_CHECKS.items():
        meaning = f"{check.when} {check.consequence}".strip()
        yield Explanation(code, "finding", meaning, check.fix, check.severity)
    for kind, meanings in _PLAIN.items():
        yield from (Explanation(code, kind, meaning) for code, meaning in meanings.items())


def _sentence(clause: str) -> str:
    """Reasons are worded to follow a disk's name. Keys and programs keep their small letters."""
    first = clause.partition(" ")[0]
    is_name = "_" in first or first.startswith(("md", "diskguard", "scope:"))
    return clause and f"{clause if is_name else clause[0].upper() + clause[1:]}."
