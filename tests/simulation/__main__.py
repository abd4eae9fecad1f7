"""Tells one story in full, or runs many and leaves those that fail in build/simulation."""

import argparse
import sys
import time
import traceback
from concurrent.futures import ProcessPoolExecutor

from diskguard.units import DAY
from tests.simulation import story
from tests.simulation.old_faults import OLD_FAULTS, catch
from tests.simulation.oracle import Broken
from tests.support.tools import ROOT

FAILED = ROOT / "build/simulation"


def outcome(seed):
    """What was broken, if anything, and the days, events and seconds of CPU that the story took."""
    began = time.process_time()
    try:
        told = story.run(seed)
    except Broken as error:
        FAILED.mkdir(parents=True, exist_ok=True)
        (FAILED / f"{seed}.txt").write_text(f"{error}\n")
        return error.complaint[:300], 0, 0, time.process_time() - began
    except Exception:
        return traceback.format_exc(limit=-2), 0, 0, time.process_time() - began
    return None, told.world.now / DAY, len(told.oracle.events), time.process_time() - began


def put_back(pool, names):
    missed = 0
    for name, caught in zip(names, pool.map(catch, names), strict=True):
        missed += not caught
        print(f"{name}: seed {caught[0]}: {caught[1][:100]}" if caught else f"{name}: MISSED", flush=True)
    return bool(missed)


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.simulation", description=__doc__)
    parser.add_argument("seed", type=int, nargs="?", default=0)
    parser.add_argument("--put-back", nargs="*", metavar="NAME", help="check that old faults are caught")
    parser.add_argument("--count", type=int, help="run this many seeds, from that one on")
    parser.add_argument("--jobs", type=int, help="processes; by default one for each core")
    arguments = parser.parse_args()
    if arguments.put_back is not None:
        with ProcessPoolExecutor(arguments.jobs) as pool:
            sys.exit(put_back(pool, arguments.put_back or list(OLD_FAULTS)))
    if arguments.count is None:
        try:
            print(story.run(arguments.seed).transcript())
        except Broken as error:
            sys.exit(str(error))
        return
    seeds, outcomes = range(arguments.seed, arguments.seed + arguments.count), []
    with ProcessPoolExecutor(arguments.jobs) as pool:
        for seed, each in zip(seeds, pool.map(outcome, seeds), strict=True):
            outcomes.append(each)
            print(f"seed {seed}: {each[0] or 'ok'}", flush=True)
    failures, days, events, seconds = zip(*outcomes, strict=True)
    failed = sum(map(bool, failures))
    print(
        f"{failed} of {len(seeds)} stories failed. The rest had {sum(days):,.0f} days and "
        f"{sum(events):,} events. All took {sum(seconds):.0f} s of CPU."
    )
    sys.exit(bool(failed))


if __name__ == "__main__":
    main()
