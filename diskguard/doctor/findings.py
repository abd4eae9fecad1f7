"""What the doctor can find. The codes are stable."""

from msgspec import Struct

from diskguard.doctor.explanations import ALL_CHECKS, Severity

__all__ = ["CODES", "Finding", "Severity", "Unchecked", "found"]

CODES: dict[str, tuple[Severity, str]] = {
    code: (check.severity, check.consequence) for code, check in ALL_CHECKS.items()
}


class Finding(Struct, frozen=True):
    """Something wrong, and what to do about it."""

    code: str
    severity: Severity
    subject: str
    problem: str
    consequence: str
    fix: str
    commands: tuple[str, ...]  # for root to run, in order


class Unchecked(Struct, frozen=True):
    """What could not be looked at, and so is not known to be sound."""

    subject: str
    why: str


def found(code: str, subject: str, problem: str, fix: str, *commands: str) -> Finding:
    """A finding, with the severity and the consequence that belong to its code."""
    severity, consequence = CODES[code]
    return Finding(code, severity, subject, problem, consequence, fix, commands)
