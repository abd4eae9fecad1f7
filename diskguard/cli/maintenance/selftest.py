"""`diskguard selftest`: starts, stops and shows the drives' own tests."""

import sys
import time

import click
import msgspec

from diskguard.cli.options import json_option, kernel_name, print_json
from diskguard.cli.text.layout import paragraph, table
from diskguard.daemon import client
from diskguard.errors import InputError
from diskguard.facts.reasons import Why, explain
from diskguard.policy.snapshot import DiskStatus, SelfTestStatus
from diskguard.units import format_duration

_LOOKS = 12


@click.group()
def selftest() -> None:
    """Start, stop and follow the drives' own self-tests."""


@selftest.command()
@click.argument("disk")
@click.option("--long", is_flag=True, help="Read the whole surface, which takes hours.")
@json_option
def start(disk: str, long: bool, as_json: bool) -> None:
    """Test DISK now, at any hour.

    This wakes the disk, within its budget. The test still waits for a scrub, a rebuild or heat to end.
    """
    answer = msgspec.json.decode(client.ask("selftest_long" if long else "selftest_short", disk))
    if as_json:
        print_json(answer)
        return
    name, kind = answer["disks"][0], "long" if long else "short"
    test = _once_decided(name)
    if test.state == "running":
        click.echo(f"{name}: the {kind} self-test is running. `diskguard selftest status` follows it.")
    elif test.kind is None and test.reason == Why.TEST_RETRY:
        click.echo(f"{name}: the drive did not start the test. `diskguard status` says why.", err=True)
        sys.exit(1)
    else:
        waits = "" if test.reason in (Why.TEST_DUE, Why.TEST_REQUESTED) else f" It waits: {_words(test)}."
        click.echo(paragraph(f"{name}: the {kind} self-test is queued.{waits}"))


def _once_decided(name: str) -> SelfTestStatus:
    """The daemon acts at its next poll, so wait a little for that."""
    test = SelfTestStatus()
    for _ in range(_LOOKS):
        test = next((d.self_test for d in client.fetch_status().snapshot.disks if d.device == name), test)
        if test.state != "waiting" or test.reason not in (Why.TEST_DUE, Why.TEST_REQUESTED):
            break
        time.sleep(0.5)
    return test


@selftest.command()
@click.argument("disk", required=False)
@json_option
def stop(disk: str | None, as_json: bool) -> None:
    """End the running or queued test of DISK, or of every disk.

    A test that is due is tried again a day later.
    """
    answer = msgspec.json.decode(client.ask("selftest_stop", disk))
    if as_json:
        print_json(answer)
    elif answer["disks"]:
        click.echo(f"Ending the self-test of {', '.join(answer['disks'])}.")
    else:
        click.echo("No self-test is running or queued.")


@selftest.command()
@click.argument("disk", required=False)
@json_option
def status(disk: str | None, as_json: bool) -> None:
    """Show when each disk was last tested, and what is due. It wakes nothing.

    Exits with 1 if a test has failed, is stuck or is long overdue.
    """
    snapshot = client.fetch_status().snapshot
    disks = [each for each in snapshot.disks if (_is_named(each, disk) if disk else each.has_smart)]
    if disk and not disks:
        raise InputError(
            f"{disk!r} is no disk here. There are: {', '.join(d.device for d in snapshot.disks)}."
        )
    if as_json:
        print_json({"disks": [_document(each) for each in disks]})
    elif disks:
        click.echo(_text(disks, snapshot.time))
    else:
        click.echo("No disk here has SMART.")
    sys.exit(
        1 if any(each.self_test.stuck or each.self_test.overdue or _failed(each) for each in disks) else 0
    )


def _is_named(disk: DiskStatus, name: str) -> bool:
    return kernel_name(name) in (disk.device, disk.id, disk.serial)


def _failed(disk: DiskStatus) -> bool:
    return disk.smart is not None and disk.smart.self_test_failed


def _document(disk: DiskStatus) -> dict[str, object]:
    log = disk.smart.self_tests if disk.smart else ()
    facts = msgspec.structs.asdict(disk.self_test)
    return {"device": disk.device, "id": disk.id, **facts, "failed": _failed(disk), "log": log}


def _text(disks: list[DiskStatus], now: float) -> str:
    rows: list[tuple[str, ...]] = [("DISK", "RESULT", "LAST SHORT", "LAST LONG", "NEXT SHORT", "NEXT LONG")]
    notes: dict[str, list[str]] = {}
    for disk in disks:
        test = disk.self_test
        lasts = (test.last_short, test.last_long)
        result = "FAILED" if _failed(disk) else "STUCK" if test.stuck else "passed" if any(lasts) else "-"
        ago = (f"{_roughly(now - last)} ago" if last else "never" for last in lasts)
        ahead = (
            "-" if not t else f"in {_roughly(t - now)}" if t > now else "due"
            for t in (test.next_short, test.next_long)
        )
        rows.append((disk.device, result, *ago, *ahead))
        if test.overdue:
            held = "; ".join(filter(None, explain(test.held_by or test.reason)))
            notes.setdefault(f"the {test.overdue} self-test is overdue: {held}", []).append(disk.device)
        if test.state == "running" or (test.state != "idle" and not test.overdue):
            notes.setdefault(_words(test), []).append(disk.device)
    said = [paragraph(f"{', '.join(names)}: {words}.", rest="  ") for words, names in notes.items()]
    return "\n\n".join(filter(None, (table(rows, left=6), "\n".join(said))))


def _roughly(seconds: float) -> str:
    return format_duration(max(0.0, seconds)).split()[0]


def _words(test: SelfTestStatus) -> str:
    if test.state != "running" or test.reason == Why.TEST_STUCK:
        return "; ".join(filter(None, explain(test.reason)))
    parts = [f"a {test.kind} self-test is running" if test.kind else "someone else's self-test is running"]
    if test.percent_left is not None:
        parts.append(f"{test.percent_left}% left")
    if test.seconds_left:
        parts.append(f"about {format_duration(test.seconds_left)} more")
    return ", ".join(parts)
