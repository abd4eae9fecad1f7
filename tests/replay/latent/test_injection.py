import time
from itertools import pairwise
from random import Random

import pytest

from diskguard.cli.text.latent import latent_table
from diskguard.config.schema import Config
from diskguard.errors import InputError
from diskguard.facts.activity import Activity, Interval
from diskguard.replay.demo import SMART, START, TOPOLOGY
from diskguard.replay.latent import Injection
from diskguard.replay.latent.faults import Fault, Faults, Origin, Recurrence
from diskguard.replay.latent.loop import Loop
from diskguard.replay.latent.tally import LatentErrors
from diskguard.replay.latent.trial import Mdcheck
from diskguard.units import DAY

ARRAY = TOPOLOGY.arrays[0]
STEP = 300
BACKUP = {"md0": Activity(4000, 2 * 10**9, 15000, 8 * 10**9, 60.0)}


def nightly_backup(days=1):
    for offset in range(0, int(days * DAY), STEP):
        yield Interval(START + offset, START + offset + STEP, BACKUP if 7200 <= offset % DAY < 10800 else {})


def injected(seed):
    injection = Injection(TOPOLOGY, Config(), SMART, seed=seed)
    for interval in nightly_backup():
        injection.feed(interval)
    return injection.result()


@pytest.fixture(scope="module")
def result():
    return injected(1)


def test_errors_that_recur_nearby_are_found_clearly_sooner(result):
    """One run has only some six bursts, so several are pooled."""
    latent = {"mdcheck": 0, "diskguard": 0}
    for run in (result, *map(injected, range(2, 6))):
        for name in latent:
            recurring = run.arrays[0].schedules[name].latency["recurring"]
            latent[name] += recurring.mean * recurring.errors
    assert latent["diskguard"] < 0.75 * latent["mdcheck"]


def test_each_level_has_its_own_mechanisms(result):
    [array] = result.arrays
    met = {
        name: {fate for fate, share in level.shares.items() if share} for name, level in array.levels.items()
    }
    assert {"crc", "scrub"} <= met["link"]
    assert {"ecc", "both_copies"} <= met["memory"]
    assert met["platter"] == {"read", "overwrite", "scrub"}
    assert array.levels["platter"].latency["scrub"] == array.schedules["diskguard"].latency_by_fate["scrub"]


@pytest.mark.parametrize("recurrence", Recurrence)
def test_a_burst_recurs_as_asked(recurrence):
    faults = Faults(ARRAY.sectors, 2, 999 * DAY, 999 * DAY, Random(1), recurrence)
    steps = [pair for _ in range(50) for pair in pairwise(faults.burst(0))]
    near = sum(abs(one.sector - other.sector) * 512 <= 32e9 for one, other in steps) / len(steps)
    assert (near > 0.9) == (recurrence is not Recurrence.ANYWHERE)
    assert all(one.time == other.time for one, other in steps) == (recurrence is Recurrence.AT_ONCE)


def test_diskguard_matches_mdcheck_for_the_same_bytes_and_keeps_out_of_the_way(result):
    none, mdcheck, ours = result.arrays[0].schedules.values()
    assert ours.oldest_age <= 30 * DAY < mdcheck.oldest_age
    assert ours.checked_bytes < 1.3 * mdcheck.checked_bytes
    assert ours.latency["by_time"].mean <= mdcheck.latency["by_time"].mean
    assert ours.overlap_seconds < 0.1 * mdcheck.overlap_seconds
    assert none.mean_latent_errors > 2 * ours.mean_latent_errors
    assert (none.caught["scrub"], ours.caught["never"]) == (0, 0)


def test_the_table_fits_a_terminal_and_marks_lower_bounds(result):
    lines = latent_table(result).splitlines()
    assert max(map(len, lines)) <= 80
    assert next(line for line in lines if "isolated (" in line).count(">") == 1


def test_a_recording_of_seconds_is_refused():
    injection = Injection(TOPOLOGY, Config())
    injection.feed(Interval(START, START + 5, {}))
    with pytest.raises(InputError, match="too short"):
        injection.result()


def test_a_repeated_recording_keeps_its_time_of_day():
    loop = Loop({"md0"})
    for interval in nightly_backup(days=2.6):
        loop.feed(interval)
    assert list(loop.repeated(9 * DAY)) == list(nightly_backup(days=9))


def test_mdcheck_reads_everything_once_from_the_first_sunday_in_runs_of_six_hours():
    mdcheck = Mdcheck(ARRAY, Config())
    ran = [(t, done) for t in range(START, START + 40 * DAY, 300) if (done := mdcheck.advance(t, 300, None))]
    assert time.strftime("%a %d %H:%M", time.gmtime(ran[0][0])) == "Sun 01 01:00"
    assert all(3600 <= t % DAY < 3900 + 6 * 3600 for t, _ in ran)
    assert sum(end - start for _, (start, end) in ran) == ARRAY.sectors


def test_faults_are_seeded_and_come_at_the_stated_rates():
    def faults(seed):
        return Faults(ARRAY.sectors, 2, 0, 1400 * DAY, Random(seed)).until(
            1400 * DAY - 1, Activity(1, 125 * 10**12)
        )

    drawn = faults(1)
    counts = [sum(fault.origin is origin for fault in drawn) for origin in Origin]
    assert drawn == faults(1) != faults(2)
    assert counts == pytest.approx([7000, 1000, 100, 400], rel=0.35)


def test_each_mechanism_catches_only_what_it_reaches():
    tally = LatentErrors(1000, 2, began=0, start=0, end=100)
    on_primary = Fault(0, 10, 0, Origin.TIME, read_after=5, overwritten_after=99)
    on_backup = on_primary._replace(sector=20, copy=1)
    overwritten = on_backup._replace(sector=30, overwritten_after=5)
    for fault in (on_primary, on_backup, overwritten, on_backup._replace(sector=500)):
        tally.add(fault)
    tally.use(Activity(1, 10, 1, 10), readers=[0], now=10)
    assert tally.scrub(0, 500, now=40, elapsed=1, loaded=False) == [on_backup]
    outcome = tally.result(100)
    assert outcome.caught == dict.fromkeys(["read", "overwrite", "scrub", "never"], 0.25)
    assert (outcome.latency["by_time"].mean, outcome.mean_latent_errors, outcome.oldest_age) == (40, 1.6, 100)
