"""Carries out what `diskguard setup` has planned, and turns off each old tool that proves needless."""

from typing import NamedTuple

import click
from msgspec.structs import replace

from diskguard.cli.service import setup_dialogue as dialogue
from diskguard.cli.service.notify import show_answers
from diskguard.cli.service.setup_dialogue import Dialogue, say
from diskguard.config.schema import NotifySettings
from diskguard.daemon import trial
from diskguard.doctor.firmware import SAFE_TIMEOUT
from diskguard.doctor.machine import Machine
from diskguard.errors import DiskguardError
from diskguard.facts.topology import Disk
from diskguard.linux.drive import power
from diskguard.linux.drive.commands import CommandFailed
from diskguard.outputs.notify.outbox import reaches_someone
from diskguard.outputs.status import DaemonStatus
from diskguard.setup import proof, recovery, script
from diskguard.setup.changes import SERVICE, Changes, FileChange, systemctl
from diskguard.setup.predecessors import Tool


class Plan(NamedTuple):
    """All that the operator is asked to agree to."""

    machine: Machine  # with the config as it will be
    files: list[FileChange]
    tools: list[Tool]  # to turn off, if the daemon shows that it does their work
    starts: bool  # the service is to be enabled and restarted
    run_script: bool  # the test warning may run notify.exec
    without_script: FileChange | None = None  # the config to begin with, if smartd's script is new in `files`

    @property
    def unread(self) -> list[Disk]:
        """The hard disks that must be read before a tool can go, and that the daemon has not read yet."""
        known = self.machine.daemon or {}
        disks = dict.fromkeys(d for tool in self.tools for d in (*tool.duties.stops, *tool.duties.reads))
        return [d for d in disks if d.has_motor and (d.id not in known or proof.is_unread(known[d.id]))]

    def show(self) -> None:
        dialogue.show_changes(self.files, self.tools, self.starts)
        if self.unread:
            names = ", ".join(disk.name for disk in self.unread)
            say(f"To show that diskguard can read them, these disks are woken if they sleep: {names}.")


def take_over(plan: Plan, asking: Dialogue) -> bool:
    """Makes the changes. False if a test warning was sent and did not get through."""
    if systemctl("cat", SERVICE).returncode:
        raise DiskguardError(
            f"{SERVICE} is not installed, so nothing was changed. Install the package first."
        )
    changes, machine = Changes(), plan.machine
    first, notify = plan.without_script, machine.config.notify
    for change in plan.files:
        changes.write(first if first and first.path == change.path else change)
    woken = {disk.id: disk for disk in plan.unread if _wake(disk, machine)}
    if plan.starts:
        changes.start_service()
    status = _require_control(woken, machine)
    held_back = script.why_not_yet(notify, status) if first else None
    if held_back:
        say(f"The script stays with smartd for now: {held_back}.")
        notify = replace(notify, exec=(), exec_only=())
    elif first:
        changes.write(next(change for change in plan.files if change.path == first.path))
        systemctl("reload", SERVICE)
    undelivered, failed = _test_warning(notify, plan.run_script)
    status = proof.patient_status()
    for tool in plan.tools:
        own = "its script is not imported yet" if held_back and tool.name == "smartd" else None
        if cause := proof.shortfall(tool.duties, status) or undelivered or own:
            say(f"Keeping {tool.name}: {cause}. Mend that, and run setup again.")
            continue
        for change in tool.files:
            changes.write(change)
        for unit in tool.units:
            changes.switch_off(unit)
        click.echo(f"Turned {tool.name} off.")
    offer_longer_timeout(_as_seen(machine, status), asking, dry_run=False)
    click.echo()
    say("diskguard is in control. Check with `sudo diskguard doctor` and `diskguard status`.")
    say("`sudo diskguard setup --undo` puts everything back.")
    return not failed


def _as_seen(machine: Machine, status: DaemonStatus) -> Machine:
    return Machine(machine.config, machine.topology, {disk.id: disk for disk in status.snapshot.disks})


def _wake(disk: Disk, machine: Machine) -> bool:
    try:
        power.spin_up(disk, machine.config.command_time_limit)
    except CommandFailed as error:
        say(f"{error}.")
        return False
    return True


def _require_control(woken: dict[str, Disk], machine: Machine) -> DaemonStatus:
    click.echo("Waiting for the daemon to read the disks.")
    try:
        status = proof.status_once_read(
            woken, machine.config.command_time_limit, lambda each: _wake(woken[each], machine)
        )
    except DiskguardError as error:
        raise DiskguardError(f"the other tools stay on, since {error}") from None
    if status.dry_run:
        raise DiskguardError(
            "the service still makes a dry run, so the other tools stay on. If `systemctl cat diskguard` "
            "shows that it reads another config, run setup with that one; otherwise restart it first."
        )
    return status


def _test_warning(notify: NotifySettings, run_script: bool) -> tuple[str | None, bool]:
    """Has the daemon send a test warning.

    Has the daemon send one. Returns why no warning is known to arrive, and whether a channel failed.
    """
    answers = []
    if reaches_someone(notify) or (notify.exec and run_script):
        click.echo("The daemon sends a test warning:")
        try:
            answers = trial.through_daemon(run_script)
        except DiskguardError as error:
            say(str(error), "FAILED  ")
            return "the test did not get through", True
        show_answers(answers)
    if trial.arrived(answers):
        return None, False
    if not all(answer.ok for answer in answers):
        return "the test did not get through", True
    if notify.exec and not notify.exec_only:
        return "no warning has been delivered, since notify.exec is tested only with --test-exec", False
    what = "Warnings that are not for smartd's script" if notify.exec else "Warnings"
    say(f"{what} go nowhere. Run setup again once there is a sendmail, or with --url.")
    return "no warning has been delivered", False


def offer_longer_timeout(machine: Machine, asking: Dialogue, dry_run: bool) -> None:
    """Offers the udev rule that `doctor` would ask for, if the daemon's readings call for it."""
    if not (fix := recovery.needed(machine)):
        return
    click.echo()
    say(
        f"{', '.join(disk.name for disk in fix.disks)} may retry a bad sector for longer than the kernel "
        f"waits, and be reset. Setup can make the kernel wait {SAFE_TIMEOUT} s, now and at every boot:"
    )
    dialogue.show_diff(fix.rule)
    if not dry_run and asking.agrees("Make that change?"):
        fix.apply(Changes())
        click.echo(f"The kernel now waits {SAFE_TIMEOUT} s.")
