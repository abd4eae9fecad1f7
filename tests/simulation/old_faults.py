"""Faults that diskguard once had, as patches that put them back, to show that the oracle sees them."""

from contextlib import suppress
from functools import cache
from types import SimpleNamespace
from typing import NamedTuple

import apprise
from msgspec.structs import replace

from diskguard.daemon import notifications, post, sender, state
from diskguard.doctor import judged
from diskguard.outputs.notify import delivery, ledger, outbox, services
from diskguard.policy import describe
from diskguard.policy.judge import concern, disks
from diskguard.policy.maintenance.scrub.foreign import ForeignSlice
from tests.simulation import story
from tests.simulation.oracle import Broken


class OldFault(NamedTuple):
    put_back: object
    events: tuple[str, ...]  # its stories draw on these alone, to find it sooner


OLD_FAULTS = {}


def old_fault(*events):
    def register(put_back):
        OLD_FAULTS[put_back.__name__] = OldFault(put_back, events)
        return put_back

    return register


def catch(name, seeds=range(1, 41)):
    """The first seed whose story fails with the fault and passes without it, and the oracle's complaint."""
    put_back, events = OLD_FAULTS[name]
    for seed in seeds:
        try:
            story.run(seed, 10, events, put_back)
        except Broken as error:
            with suppress(Broken):  # that is a fault of today's, for the other stories to show
                story.run(seed, 10, events)
                return seed, error.complaint
    return None


def _alter_concerns(patch, change):
    has = concern.Subject.has
    patch.setattr(concern.Subject, "has", lambda *given, **named: change(has(*given, **named)))


@old_fault("member_fails")
def second_failure_is_not_worse(patch):
    patch.setattr(ledger, "loses_copy", lambda _, before: before is None)
    _alter_concerns(patch, lambda each: replace(each, count=1) if each.losses else each)


@old_fault("member_fails", "kernel_logs_errors")
def rate_limit_holds_a_lost_copy(patch):
    next_due = ledger.Ledger.next_due
    patch.setattr(ledger.Ledger, "next_due", lambda self: max(next_due(self), self._quiet_until()))


@old_fault("heat_comes_eases_and_returns")
def heat_is_not_told_again(patch):
    patch.setattr(ledger, "_has_rebounded", lambda _: False)


@old_fault("copies_diverge", "mismatch_is_repaired")
def mismatch_is_not_told_again(patch):
    patch.setattr(ledger, "_has_rebounded", lambda _: False)


@old_fault("copies_diverge")
def mdcheck_goes_unheard(patch):
    patch.setattr(ForeignSlice, "enter", lambda *_: [])


@old_fault("daemon_hangs_at_every_start")
def hanging_starts_go_untold(patch):
    patch.setattr(notifications, "MANY_CRASHES", 1000)
    patch.setattr(sender, "MANY_CRASHES", 1000)


@old_fault("sendmail_is_installed", "member_fails")
def late_sendmail_is_not_found(patch):
    patch.setattr(outbox, "reaches_someone", cache(outbox.reaches_someone))


@old_fault("folder_fills", "member_fails")
def full_run_repeats_mail(patch):
    def save(self, lasting):
        for store in (self._recent, self._lasting)[: 1 + lasting]:
            with suppress(OSError):
                store.write(store.encode(self.post))
        return True

    patch.setattr(post.PostStore, "save", save)


@old_fault("clock_is_set_back_while_a_warning_waits")
def clock_set_back_stops_retries(patch):
    read = outbox.read_summary
    patch.setattr(outbox, "read_summary", lambda: (last := read()) and replace(last, due_on_clock=None))


@old_fault("kernel_logs_errors", "drive_vanishes")
def long_message_is_not_split(patch):
    patch.setattr(services, "_parts", lambda _, letter: [letter])
    patch.setattr(apprise, "OverflowMode", SimpleNamespace(SPLIT=apprise.OverflowMode.UPSTREAM))


@old_fault("channel_fails_or_recovers", "member_fails")
def bad_recipient_floods_the_rest(patch):
    patch.setattr(services, "_RECIPIENT_LISTS", ())
    patch.setattr(delivery.Courier, "_is_due", lambda *_, **__: True)


@old_fault("drive_says_it_fails")
def failing_script_runs_for_ever(patch):
    patch.setattr(delivery.Courier, "_is_due", lambda *_, **__: True)


@old_fault("drive_vanishes_across_a_reboot")
def dry_run_forgets_its_disks(patch):
    patch.setattr(state, "_of_a_dry_run", lambda _: (None, None))


@old_fault("another_tool_stops_drives")
def old_reading_passes_for_ok(patch):
    patch.setattr(describe, "_is_smart_overdue", lambda *_: False)


@old_fault("load_never_ends", "enclosure_aborts_long_tests", "months_pass")
def overdue_test_goes_untold(patch):
    patch.setattr(disks, "of_self_tests", lambda _: ())


@old_fault("member_fails")
def doctor_has_no_findings(patch):
    patch.setattr(judged, "check", lambda *_: iter(()))
