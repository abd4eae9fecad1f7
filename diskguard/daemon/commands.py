"""What root can ask of the running daemon."""

from diskguard.config.schema import names_array, names_disk
from diskguard.daemon import power_orders
from diskguard.daemon.client import Request
from diskguard.daemon.session import Session
from diskguard.errors import DiskguardError, InputError
from diskguard.facts.reasons import Why, explain
from diskguard.facts.smart import SelfTestKind
from diskguard.linux.topology import NO_MIRROR
from diskguard.policy.arrays import ArrayState
from diskguard.policy.controller import Controller
from diskguard.policy.disk.state import DiskState

_TESTS = {"selftest_short": SelfTestKind.SHORT, "selftest_long": SelfTestKind.LONG}
_LOAN_SECONDS = 300.0
MOST_CYCLES = 3
Answer = dict[str, object]


def carry_out(request: Request, session: Session) -> Answer:
    """Carries out one request from root. Called under the daemon's lock, between polls."""
    controller, command, target = session.controller, request.command, request.target
    if command in power_orders.COMMANDS:
        return power_orders.carry_out(request, session)
    controller.notices = []
    if command in ("scrub_now", "scrub_pause", "scrub_resume"):
        result = _scrub(command, _arrays(target, controller))
    elif command == "rearm":
        state = _disk(target, controller)
        controller.rearm(state)
        result = {"disks": [state.disk.name]}
    elif command == "ack":
        result = _acknowledge(target, controller)
    elif command in _TESTS:
        result = _start_test(_disk(target, controller), _TESTS[command], controller)
    elif command in ("borrow", "borrow_cycle", "give_back"):
        result = _lend(command, _disk(target, controller), controller)
    elif command in ("steer", "steer_end"):  # asked over and over, and no news
        answer = session.steering.answer(target if command == "steer" else None)
        return {**answer, "dry_run": not session.config.control}
    elif command == "wrong_data":
        name, *places = (target or "").split(" ")
        controller.note_wrong_data(_disk(name, controller), places)
        result = {}
    elif command == "selftest_stop":
        result = _stop_tests(target, controller)
    else:
        raise InputError(f"the daemon knows no command {command!r}; restart it if you have upgraded.")
    session.recorder.record_notices()
    session.real.look_again()
    session.saver.note_news()
    return {**result, "dry_run": not session.config.control}


def _scrub(command: str, chosen: list[ArrayState]) -> Answer:
    for state in chosen:
        state.retry_now()
        if command == "scrub_now":
            state.scrubber.request_now()
        elif command == "scrub_pause":
            state.scrubber.pause()
        else:
            state.scrubber.resume()
    return {
        "arrays": [state.array.name for state in chosen],
        "held_up": {state.array.name: state.array.ill_health for state in chosen if state.array.ill_health},
    }


def _arrays(target: str | None, controller: Controller) -> list[ArrayState]:
    arrays = list(controller.arrays.values())
    if not arrays:
        raise DiskguardError(NO_MIRROR)
    named = [state for state in arrays if target is None or names_array(target, state.array)]
    if not named:
        raise InputError(
            f"{target!r} is no array here. There are: {', '.join(s.array.name for s in arrays)}."
        )
    if chosen := [state for state in named if not state.unscrubbed]:
        return chosen
    raise DiskguardError(f"diskguard does not scrub {named[0].array.name}: {_words(named[0].unscrubbed)}.")


def _disk(target: str | None, controller: Controller) -> DiskState:
    for state in controller.disks.values():
        if names_disk(target or "", state.disk):
            return state
    present = ", ".join(state.disk.name for state in controller.disks.values()) or "none"
    raise InputError(f"{target!r} is no disk here. There are: {present}.")


def _acknowledge(target: str | None, controller: Controller) -> Answer:
    name, ids = _subject(target or "", controller)
    accepted = [concern.text for concern in controller.accept(ids)]
    remaining = [each.text for each in controller.concerns() if each.id in ids and not each.accepted]
    return {"device": name, "accepted": accepted, "remaining": remaining}


def _subject(target: str, controller: Controller) -> tuple[str, set[str]]:
    """The name of what `ack` means, and the ids of its concerns.

    A kernel name may have passed to another disk, so one that is present comes first.
    """
    concerns, topology = controller.concerns(), controller.topology
    if target == "diskguard":
        return target, {each.id for each in concerns if each.kind == "daemon"}
    present = [
        *((disk.name, disk.id) for disk in topology.disks if names_disk(target, disk)),
        *((array.name, array.uuid) for array in topology.arrays if names_array(target, array)),
        *((each.name, each.id) for each in topology.volumes if target in (each.name, each.id, *each.mounts)),
    ]
    gone = (
        (each.name, key)
        for key, each in controller.alarms.missing.items()
        if target and target in (key, each.serial, each.name, f"/dev/{each.name}")
    )
    warned_of = ((each.device, each.id) for each in concerns if target and target in (each.device, each.id))
    for name, its_id in (*present, *gone, *warned_of):
        same_name = (each.id for each in concerns if each.device == name and each.code != "missing")
        return name, {its_id, *same_name} if present else {its_id}
    names = dict.fromkeys([d.name for d in topology.disks] + [v.name for v in topology.volumes])
    raise InputError(f"{target!r} is no disk, array or volume here. There are: {', '.join(names) or 'none'}.")


def _start_test(state: DiskState, kind: SelfTestKind, controller: Controller) -> Answer:
    # One that has yet to be read may still turn out to have self-tests.
    if (barred := state.tests.barred) and barred is not Why.AWAITING_SMART:
        raise DiskguardError(f"diskguard cannot test {state.disk.name}: {_words(barred)}.")
    if state.is_testing:
        raise DiskguardError(f"{state.disk.name} is running a self-test. `diskguard selftest stop` ends it.")
    controller.order_test(state, kind)
    return {"disks": [state.disk.name]}


def _stop_tests(target: str | None, controller: Controller) -> Answer:
    named = [_disk(target, controller)] if target else list(controller.disks.values())
    if target and named[0].is_testing and named[0].tests.barred:
        raise DiskguardError(
            f"diskguard cannot end {named[0].disk.name}'s test: {_words(named[0].tests.barred)}."
        )
    chosen = [s for s in named if s.tests.requested or (s.is_testing and not s.tests.barred)]
    for state in chosen:
        controller.order_test(state, None)
    return {"disks": [state.disk.name for state in chosen]}


def _lend(command: str, state: DiskState, controller: Controller) -> Answer:
    """Lends a disk to `diskguard qualify`. The loan runs out by itself, in case that is killed."""
    group, name = controller.group_of(state.disk.id), state.disk.name
    if command == "give_back":
        group.lend(0.0)
        return {}
    if group.ill_health and group.ill_health is not Why.HEALTH_UNKNOWN:
        raise DiskguardError(f"{name} must not be stopped now: {_words(group.ill_health)}.")
    if sick := next((other for other in group.neighbours if other.health.failing), None):
        raise DiskguardError(f"{sick.disk.name} is failing, so the disks that share its volume must spin.")
    # A dry run's budget is imagined, so the borrower then keeps the real one.
    needed = (MOST_CYCLES if command == "borrow" else 1) if controller.config.control else 0
    if state.budget.tokens < needed:
        raise DiskguardError(
            f"{name} has {int(state.budget.tokens)} cycles left in its wear budget, and this may take "
            f"{needed}. Try again later, or raise cycles_per_day."
        )
    if command == "borrow_cycle" and needed:
        state.budget.spend()
    group.lend(_LOAN_SECONDS)
    return {}


def _words(reason: Why | None) -> str:
    return "; ".join(filter(None, explain(reason or "")))
