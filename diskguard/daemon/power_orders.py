"""The daemon's side of `sleep`, `wake` and `hold`. A request's target lists disks by kernel name."""

from diskguard.daemon.client import Request
from diskguard.daemon.session import Session
from diskguard.errors import DiskguardError, InputError
from diskguard.facts.reasons import Why, explain
from diskguard.policy.controller import Controller
from diskguard.policy.disk.state import DiskState

COMMANDS = ("sleep", "wake", "hold", "release", "order_state")
LONGEST_HOLD = 30 * 86400.0


def carry_out(request: Request, session: Session) -> dict[str, object]:
    """Gives the order, if any, and says how the disks' orders stand. Called under the daemon's lock."""
    controller, command, names = session.controller, request.command, (request.target or "").split()
    disks = [
        state for state in controller.disks.values() if state.disk.name in names and state.disk.has_motor
    ]
    if command in ("sleep", "wake"):
        _check_control(controller, disks)
        if command == "sleep":
            disks = _with_partners(controller, disks)
            session.real.look_again()
        for state in disks:
            controller.order_power(state, "sleep" if command == "sleep" else "wake")
    elif command == "hold":
        _hold(request, session, disks)
    elif command == "release":
        controller.holds.release(request.token)
    if command in ("hold", "release"):
        session.saver.save_soon_in_memory()
    return {
        "disks": [state.disk.name for state in disks],
        "pending": [state.disk.name for state in disks if state.order.pending],
        "refused": {state.disk.name: state.order.refusal for state in disks if state.order.refusal},
        "dry_run": not session.config.control,
    }


def _check_control(controller: Controller, disks: list[DiskState]) -> None:
    if not controller.config.control:
        raise DiskguardError(
            "this is a dry run, which starts and stops nothing. `sudo diskguard setup` ends it."
        )
    if watched := [state.disk.name for state in disks if not controller.group_of(state.disk.id).controlled]:
        raise DiskguardError(f"{', '.join(watched)}: {'; '.join(explain(Why.OUT_OF_SCOPE))}.")


def _with_partners(controller: Controller, disks: list[DiskState]) -> list[DiskState]:
    """Adds the disks that stop only together with these."""
    found = dict.fromkeys(disks)
    for state in disks:
        group = controller.group_of(state.disk.id)
        if group.together and not state.is_spare:
            found |= dict.fromkeys(each for each in group.hard_disks if not each.is_spare)
    return list(found)


def _hold(request: Request, session: Session, disks: list[DiskState]) -> None:
    controller = session.controller
    if not 0 <= request.seconds <= LONGEST_HOLD:
        raise InputError(f"a hold can last at most {LONGEST_HOLD / 86400:.0f} days.")
    if not request.seconds:
        controller.holds.release_timed({state.disk.id for state in disks})
        return
    is_new = request.token not in controller.holds.by_token
    controller.holds.take(request.token, request.holder, (s.disk.id for s in disks), request.seconds)
    if is_new and session.config.control:
        for state in disks:
            if controller.group_of(state.disk.id).controlled:
                controller.order_power(state, "wake")
