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
    elif command == "release":
        controller.holds.release(request.token)
        session.saver.save_soon_in_memory()
    ordered = _hold(request, session, disks) if command == "hold" else disks
    return {
        "disks": [state.disk.name for state in disks],
        "pending": [state.disk.name for state in ordered if state.order.pending],
        "refused": {state.disk.name: state.order.refusal for state in ordered if state.order.refusal},
        "dry_run": not session.config.control,
        "orders": {state.disk.name: state.order.latest for state in ordered},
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


def _hold(request: Request, session: Session, disks: list[DiskState]) -> list[DiskState]:
    """Begins, renews or ends a hold. Returns the disks that were told to wake for it."""
    controller, ids = session.controller, [state.disk.id for state in disks]
    if not 0 <= request.seconds <= LONGEST_HOLD:
        raise InputError(f"a hold can last at most {LONGEST_HOLD / 86400:.0f} days.")
    is_new = request.token not in controller.holds.by_token
    if is_new:  # a renewal is not worth saving
        session.saver.save_soon_in_memory()
    if not request.seconds:
        controller.holds.release_timed(set(ids))
        return []
    # The next poll takes off all the time since the last, which may be more than a command's short lease.
    seconds = request.seconds + (session.config.poll_interval if request.holder else 0.0)
    controller.holds.take(request.token, request.holder, ids, seconds)
    if not (is_new and session.config.control):
        return []
    for state in disks:
        controller.order_power(state, "wake")
        if not controller.group_of(state.disk.id).controlled:
            state.order.refuse(Why.OUT_OF_SCOPE)
    return disks
