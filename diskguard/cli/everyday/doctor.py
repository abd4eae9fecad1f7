"""`diskguard doctor`: lists what endangers the data or keeps the disks awake, with the fix for each."""

import sys
from collections.abc import Iterator
from pathlib import Path

import click

from diskguard.cli.options import config_option, json_option, print_json
from diskguard.cli.text.layout import counted, paragraph, printable
from diskguard.config.loader import config_file, load_config
from diskguard.daemon.client import DaemonNotRunning, fetch_status
from diskguard.doctor import examine
from diskguard.doctor.findings import CODES, Finding, Unchecked, found
from diskguard.doctor.installation import secrets
from diskguard.doctor.machine import Machine
from diskguard.errors import DiskguardError
from diskguard.linux.topology import discover
from diskguard.outputs.status import DaemonStatus
from diskguard.policy.snapshot import DiskStatus


@click.command()
@click.option(
    "--ignore",
    multiple=True,
    type=click.Choice(list(CODES)),
    metavar="CODE",
    help="Leave out a finding that you accept. May be repeated.",
)
@config_option
@json_option
def doctor(ignore: tuple[str, ...], config_path: Path | None, as_json: bool) -> None:
    """Find what endangers your data or keeps the disks awake.

    Changes nothing, and leaves sleeping disks asleep. Exits 1 if it finds anything.
    """
    config = load_config(config_path)
    status, daemon_view, results = _consult_daemon()
    results += examine(Machine(config, discover(), daemon_view), status)
    results += secrets(config, config_file(config_path))
    findings = [each for each in results if isinstance(each, Finding) and each.code not in ignore]
    findings.sort(key=lambda finding: finding.severity != "error")
    unchecked = [each for each in results if isinstance(each, Unchecked)]
    if as_json:
        print_json({"findings": findings, "unchecked": unchecked})
    else:
        click.echo("\n".join(_report(findings, unchecked)))
    if findings:
        sys.exit(1)


def _consult_daemon() -> tuple[DaemonStatus | None, dict[str, DiskStatus] | None, list[Finding | Unchecked]]:
    """The daemon's status, its view of each disk, and what stood in the way of asking."""
    try:
        status = fetch_status()
    except DaemonNotRunning:
        return None, None, [Unchecked("daemon", "kernel errors, scrubs and self-tests: it is not running")]
    except OSError as error:
        return None, {}, [Unchecked("daemon", f"its socket cannot be used: {error.strerror}")]
    except DiskguardError as error:
        problem = f"Its status cannot be had: {error}"
        return (
            None,
            {},
            [found("daemon_stale", "daemon", problem, "Restart it:", "systemctl restart diskguard")],
        )
    unheard = Unchecked("notify", "warnings go nowhere; `sudo diskguard setup` asks where to send them")
    return (
        status,
        {disk.id: disk for disk in status.snapshot.disks},
        [] if status.outbox.configured else [unheard],
    )


def _report(findings: list[Finding], unchecked: list[Unchecked]) -> Iterator[str]:
    for finding in findings:
        severity = click.style(finding.severity, fg="red" if finding.severity == "error" else "yellow")
        yield f"{severity} {finding.code}: {printable(finding.subject)}"
        yield paragraph(f"{finding.problem} {finding.consequence}", "  ")
        yield paragraph(f"Fix: {finding.fix}", "  ")
        unsaid = (command for command in finding.commands if f"`sudo {command}`" not in finding.fix)
        yield from (f"    {printable(line)}" for command in unsaid for line in command.split("\n"))
        yield ""
    if unchecked:
        yield "Not checked:"
        yield from (paragraph(f"{each.subject}: {each.why}", "  ", "    ") for each in unchecked)
        yield ""
    errors = sum(finding.severity == "error" for finding in findings)
    counts = ((errors, "error"), (len(findings) - errors, "warning"))
    yield (", ".join(counted(n, word) for n, word in counts if n) or "No findings") + "."
