"""Saving against waits under a few budgets, beside hd-idle's rule, and the budget to recommend."""

from msgspec import Struct

from diskguard.config.schema import preset_for
from diskguard.models.energy import JOULES_PER_KWH
from diskguard.policy.controller import Controller
from diskguard.policy.scope import takes_every_disk
from diskguard.replay.verdict import NOTHING, SHORTEST
from diskguard.replay.waits import FixedTimer, OtherBudgets, WaitCounts
from diskguard.units import DAY

BUDGETS = (3.0, 6.0, 12.0, 24.0)
_ENOUGH = 0.9  # of the largest saving


class Choice(Struct):
    """One rule's estimated outcome, over all disks in scope and without scrubbing."""

    cycles_per_day: float | None  # None for hd-idle, which has no budget
    preset: str | None
    saved_share: float
    waits_per_day: float
    read_waits_per_day: float  # someone is usually waiting
    write_waits_per_day: float  # usually in the background
    spin_downs_per_day: float  # of the disk that had most

    @property
    def label(self) -> str:
        return "hd-idle" if self.cycles_per_day is None else f"{self.cycles_per_day:g}"


class Tradeoff(Struct):
    """The choices, and which to take."""

    budgets: list[Choice]
    hd_idle: Choice
    recommended: float | None  # cycles a day; None where nothing is saved, or it is too early to tell
    advice: str
    config: list[str]  # the lines that follow the advice


class TradeoffSurvey:
    """Weighs saving against waits, for several budgets and for a fixed timer.

    Feed `budgets` and `timer` every interval. The controller must know its disks already.
    """

    def __init__(self, controller: Controller, start: float) -> None:
        self._controller = controller
        self.budgets = OtherBudgets(controller, sorted({*BUDGETS, controller.config.cycles_per_day} - {0}))
        self.timer = FixedTimer(controller, start)

    def result(self, end: float, seconds: float, always_on_kwh: float) -> Tradeoff:
        """The trade-off, for a history that ended then and had samples for so many seconds."""
        self.budgets.finish()
        self.timer.finish(end)

        def choice(budget: float | None, tally: WaitCounts) -> Choice:
            reads, writes = tally.read_waits * DAY / seconds, tally.write_waits * DAY / seconds
            saved = tally.saved_joules / JOULES_PER_KWH / always_on_kwh if always_on_kwh else 0.0
            cycles = max(tally.spin_downs.values(), default=0) * DAY / seconds
            return Choice(budget, preset_for(budget or 0), saved, reads + writes, reads, writes, cycles)

        budgets = [choice(budget, tally) for budget, tally in self.budgets.tallies.items()]
        hd_idle = choice(None, self.timer.tally)
        if seconds < SHORTEST:
            return Tradeoff(budgets, hd_idle, None, "This history is too short to recommend a budget.", [])
        if max(each.saved_share for each in budgets) < NOTHING:
            advice = "No budget saves anything here, so leave the disks spinning."
            return Tradeoff(budgets, hd_idle, None, advice, ["spin_down: false"])
        chosen, advice = recommend(budgets, hd_idle)
        if seconds < 6.5 * DAY:
            advice += " Disks start with a day's cycles in hand, so under a week flatters small budgets."
        return Tradeoff(budgets, hd_idle, chosen.cycles_per_day, advice, self._config_lines(chosen))

    def _config_lines(self, chosen: Choice) -> list[str]:
        config = self._controller.config
        # The key, and not the preset, since a budget that is already in the config would win over that.
        lines = [
            f"cycles_per_day: {chosen.label}" + f"  # as in preset: {chosen.preset}" * bool(chosen.preset)
        ]
        if config.policy != "adaptive":
            lines.append(f"policy: {config.policy}")
        return lines + ["scope: all"] * takes_every_disk(config.scope)


def recommend(budgets: list[Choice], hd_idle: Choice) -> tuple[Choice, str]:
    """The smallest budget with nearly the largest saving, or a larger one if that beats hd-idle outright."""

    def beats_hd_idle(choice: Choice) -> bool:
        return (
            choice.saved_share >= hd_idle.saved_share
            and choice.read_waits_per_day <= hd_idle.read_waits_per_day
            and choice.spin_downs_per_day <= hd_idle.spin_downs_per_day
        )

    most = max(choice.saved_share for choice in budgets)
    enough = [choice for choice in budgets if choice.saved_share >= _ENOUGH * most]
    chosen = next(filter(beats_hd_idle, enough), enough[0])
    why = (
        f"the smallest budget with {_ENOUGH:.0%} of the best saving above"
        if chosen is enough[0]
        else "the smallest budget that saves as much as hd-idle with no more spin-downs"
    )
    return chosen, (
        f"Recommended: {chosen.label} cycles a day, {why}. It saves {_outcome(chosen)}; "
        f"hd-idle saves {_outcome(hd_idle)}."
    )


def _outcome(choice: Choice) -> str:
    return (
        f"{choice.saved_share:z.0%}, for {choice.read_waits_per_day:.1f} waits a day behind a read "
        f"and {choice.write_waits_per_day:.1f} behind a write"
    )
