"""Passes what the controller did and noticed on to the event log, the system log and the hooks."""

import logging
from collections.abc import Container

from diskguard.daemon.events import EventLog
from diskguard.daemon.problems import Problems
from diskguard.daemon.wakeups import WakeLog
from diskguard.facts.reasons import Why
from diskguard.outputs.hooks import Hooks
from diskguard.policy.actions import WATCHING, Action, Kind, Notice, Observation, Outcome, Result
from diskguard.policy.controller import Controller

log = logging.getLogger("diskguard")
_REAL_IN_A_DRY_RUN = ("health_change",)


class Recorder:
    """Hooks run only for what really happened, so in a dry run only for changes of health."""

    def __init__(self, controller: Controller, events: EventLog, hooks: Hooks, problems: Problems) -> None:
        self._controller, self._events, self._hooks, self._problems = controller, events, hooks, problems
        self._dry_run = not controller.config.control
        self._traced = controller.config.trace_wakeups, controller.config.scope
        self.wakeups = WakeLog(controller.config.trace_wakeups, events, controller.config.scope)
        self._last_wake: dict[str, dict[str, object]] = {}  # its culprit may be known a poll later
        self._errors: dict[tuple[str, str], str] = {}  # the device of each problem that a command caused

    def forget_errors(self, but_of: Container[str] = ()) -> None:
        """A command that is never sent again would leave its error standing for ever."""
        for problem, device in list(self._errors.items()):
            if device not in but_of:
                self._problems.clear(*problem)
                del self._errors[problem]

    def reconfigure(self) -> None:
        config = self._controller.config
        self.forget_errors()
        if self._traced != (config.trace_wakeups, config.scope):
            self._traced = config.trace_wakeups, config.scope
            self.wakeups.close()
            self.wakeups = WakeLog(config.trace_wakeups, self._events, config.scope)

    def record(self, observation: Observation, actions: list[Action]) -> None:
        controller = self._controller
        for report in observation.reports:
            if isinstance(report, Outcome):
                self._outcome(observation.time, report)
        woken = []
        for notice in controller.notices:
            if notice.kind == "wake" and notice.facts["cause"] == "io":
                woken.append(str(notice.facts["disk"]))
                self._last_wake[woken[-1]] = notice.facts
            else:
                self._notice(notice)
        resting = [disk_id for disk_id, state in controller.disks.items() if state.spindle.stopped]
        performed = actions if controller.config.control else []
        for facts in self.wakeups.poll(observation, woken, resting, performed):
            self._announce(Notice("wake", {**self._last_wake.get(str(facts["disk"]), {}), **facts}))
        self._problems.follow("tracing", self.wakeups.problem)
        for action in actions:
            if action.kind not in WATCHING:
                facts = self._facts(action)
                self._events.add("action", action.time, **facts)
                log.info("%s%s", "would " if self._dry_run else "", _line(facts))

    def record_notices(self) -> None:
        """Logs and announces what the controller noticed between polls."""
        for notice in self._controller.notices:
            self._notice(notice)

    def _notice(self, notice: Notice) -> None:
        kind = "wake_without_io" if notice.kind == "wake" else notice.kind
        self._events.add(kind, self._controller.time, **notice.facts)
        self._announce(notice)

    def _announce(self, notice: Notice) -> None:
        serious = notice.kind in ("mismatch", "health_change")
        shown = {key: value for key, value in notice.facts.items() if key not in ("disk", "uuid")}
        if notice.kind != "spin_down":  # its action is logged
            log.log(
                logging.WARNING if serious else logging.INFO, "%s", _line({"event": notice.kind, **shown})
            )
        if not self._dry_run or notice.kind in _REAL_IN_A_DRY_RUN:
            self._hooks.fire(notice.kind, notice.facts)

    def _outcome(self, time: float, outcome: Outcome) -> None:
        facts = self._facts(outcome.action)
        kind = outcome.action.kind
        source = "md" if outcome.action.array else "smart" if kind is Kind.READ_SMART else "command"
        device = facts.get("array") or facts.get("device")
        subject = f"{device} {kind}"
        if device and outcome.error and outcome.detail != Why.SMART_UNSUPPORTED:
            self._problems.report(source, outcome.error, subject)
            self._errors[source, subject] = str(device)
        elif outcome.result is Result.DONE:
            self._problems.clear(source, subject)
        if outcome.result is not Result.DONE and kind not in WATCHING:
            self._events.add(f"action_{outcome.result}", time, **facts, cause=outcome.error or outcome.detail)
            if outcome.result is Result.DECLINED:
                log.info("after all, no %s", _line({**facts, "reason": outcome.detail}))

    def _facts(self, action: Action) -> dict[str, object]:
        facts: dict[str, object] = {"action": action.kind.value}
        if state := self._controller.disks.get(action.disk):
            facts |= {"device": state.disk.name, "disk": action.disk}
        if array := self._controller.arrays.get(action.array):
            facts["array"] = array.array.name
        if action.test:
            facts["test"] = action.test.kind.value
        if action.kind is Kind.START_CHECK:
            facts["sector"] = action.sector
        return facts | {"reason": action.reason}


def _line(facts: dict[str, object]) -> str:
    """One log line for an event. All but plain words are quoted, since process names are anyone's text."""
    what, *details = facts.items()
    words = [
        f"{key}={value}" if str(value).replace("_", "").replace(".", "").isalnum() else f"{key}={value!r}"
        for key, value in details
        if key != "disk" and value is not None
    ]
    return " ".join([str(what[1]), *words])
