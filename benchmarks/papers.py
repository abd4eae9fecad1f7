"""Each of the five papers' reproducible results, beside diskguard's.

A result that differs is printed like any other. `--codes 500 --erasures 20` makes the LDGM test longer.
"""

import argparse
from collections import Counter
from collections.abc import Iterator
from itertools import combinations, product
from random import Random
from typing import NamedTuple

from benchmarks import bellam
from diskguard.cli.text.layout import paragraph
from diskguard.config.schema import Config
from diskguard.facts.activity import Activity, Interval
from diskguard.models import checking_chain, layout_loss
from diskguard.models.checking import Workload
from diskguard.models.detectors import FRAME_BITS, PAGE_BITS, WORD_BITS, Ecc, crc_detects, ecc_verdict
from diskguard.models.failure import HOURS_PER_MONTH, load_table, safe_zone
from diskguard.models.layouts import parse_layout
from diskguard.models.ldgm import Code
from diskguard.models.vote import VoteResult, versions_of, vote
from diskguard.replay.demo import SMART, START, TOPOLOGY
from diskguard.replay.latent import Injection
from diskguard.replay.latent.transients import flipped_bits
from diskguard.units import DAY, YEAR
from tests.support import outages

TRIALS = 10_000


class Result(NamedTuple):
    what: str
    paper: str
    ours: str
    agrees: bool


def bellam_2009() -> Iterator[Result]:
    low, high = safe_zone(load_table().curve(6 * HOURS_PER_MONTH), 0.02)
    ours = f"{low:.0%} to {high:.0%}, from a table that was shaped to give it"
    near = abs(low - 0.2) < 0.03 and abs(high - 0.6) < 0.03
    yield Result("Safe zone at 6 months and 2%", "about 20% to 60%", ours, near)
    energies = {
        profile: [bellam.energy(rate, profile) for rate in bellam.RATES if rate * service < 2]
        for profile, service in bellam.SERVICE_SECONDS.items()
    }
    laptop = energies.pop("ibm-40gnx")
    for index, baseline in enumerate(("traditional", "load balancing")):
        most, theirs = max(each.savings[index] for each in laptop), bellam.PAPER_SAVINGS[index]
        what = f"RAREE's greatest saving against {baseline} on the 40GNX"
        ours = f"{most:.1%}, with a request size and rates that are assumed"
        yield Result(what, f"{theirs:.1%}", ours, abs(most - theirs) < 0.05)
    between = [each.raree_is_between for results in energies.values() for each in results]
    what = "RAREE's energy on the two server drives"
    yield Result(what, "between the other two", f"so at {sum(between)} of {len(between)} loads", all(between))
    raree, capst = (
        sum(bellam.transitions(rate, policy)[0] for rate in (14, 41)) for policy in ("raree", "capst")
    )
    what = "Changes of state at the zone's edges"
    yield Result(what, "fewer under CAPST", f"{capst:.0f} an hour, to RAREE's {raree:.0f}", capst < raree)


def chen_and_yen_1995() -> Iterator[Result]:
    load = Workload(3, 5, 5, 5e-7, 3e6)
    for q, theirs in ((0.9, 7.6), (0.2, 7.9)):
        served = checking_chain.solve(load, q).performability / 1e6
        what = f"Millions of requests served in 35 days at q = {q}"
        yield Result(what, f"{theirs}", f"{served:.3f}", abs(served - theirs) < 0.05)
    for what, changed, theirs in (
        ("The best q for 35 days", load, 0.2),
        ("The best q for 46 days", load._replace(mission=4e6), 1.0),
        ("The best q for 35 days, where checks are twice as fast", load._replace(check_rate=10), 1.0),
    ):
        q = checking_chain.plan(changed, "performability", 1.0)[1].q
        yield Result(what, f"{theirs:g}", f"{q:g}", abs(q - theirs) <= 0.1)


def kaaniche_1998() -> Iterator[Result]:
    rng = Random(1)
    caught = sum(crc_detects(flipped_bits(rng, FRAME_BITS, burst_share=1)) for _ in range(TRIALS))
    yield Result("Bursts that the CRC detects", "100%", f"{caught:,} of {TRIALS:,}", caught == TRIALS)
    words = Counter[Ecc]()
    for _ in range(TRIALS // 100):  # as in the paper, 100 bits are scattered over 1,000 words
        bits = rng.sample(range(1000 * WORD_BITS), 100)
        for word in {bit // WORD_BITS for bit in bits}:
            words[ecc_verdict([bit for bit in bits if bit // WORD_BITS == word])] += 1
    share = words[Ecc.CORRECTED] / (words.total() - words[Ecc.MISSED])
    ours = f"{share:.1%}; a server's ECC corrects one bit of a word, and the paper's two"
    yield Result("Detected memory errors that are corrected", "over 98%", ours, share > 0.98)
    missed = sum(ecc_verdict(flipped_bits(rng, PAGE_BITS, 1)) is Ecc.MISSED for _ in range(TRIALS)) / TRIALS
    ours = f"{missed:.1%} of bursts; Linux's page cache has no CRC to catch them"
    yield Result("Errors that escape ECC", "all are caught by a CRC stored with the data", ours, not missed)
    injection = Injection(TOPOLOGY, Config(), SMART, seed=1)
    backup = {"md0": Activity(4000, 2 * 10**9, 15000, 8 * 10**9, 60.0)}
    for offset in range(0, DAY, 300):
        injection.feed(Interval(START + offset, START + offset + 300, backup if offset < 3600 else {}))
    [array] = injection.result().arrays
    link, memory, disk = (
        array.levels[level].latency[fate].mean
        for level, fate in (("link", "crc"), ("memory", "ecc"), ("platter", "scrub"))
    )
    ours = f"{link * 1e6:.0f} microseconds, {memory / 3600:.0f} hours and {disk / DAY:.0f} days"
    yield Result(
        "Latency on the link, in memory and on disk", "rising in that order", ours, link < memory < disk
    )
    none, _, scrubbed = (each.peak_latent_errors for each in array.schedules.values())
    ours = f"a peak of {none} latent errors unscrubbed, and {scrubbed} scrubbed"
    yield Result("Errors on disk", "pile up unless scrubbed", ours, none > 2 * scrubbed)


def davis_1988() -> Iterator[Result]:
    for copies, wrong in ((3, 1), (5, 2)):
        cases = [
            (places, [dict(zip(places, values, strict=True)).get(copy, 0) for copy in range(copies)])
            for places in combinations(range(copies), wrong)
            for values in product((1, 2), repeat=wrong)
        ]
        right = sum(vote(versions_of(held)) == (VoteResult.OUTVOTED, places) for places, held in cases)
        what = f"A vote among {copies} copies, with {wrong} wrong"
        yield Result(what, "finds the error", f"does in {right} of {len(cases)} cases", right == len(cases))
    ties = [vote(versions_of(held)).verdict for held in ("ab", "abc", "aabb", "aabc")]
    undecided = ties.count(VoteResult.UNDECIDED)
    ours = f"so in {undecided} of {len(ties)} cases"
    yield Result(
        "A vote without a majority", "is reported, and changes nothing", ours, undecided == len(ties)
    )


def tavory_et_al(codes: int, erasures: int) -> Iterator[Result]:
    rng, recovered = Random(1), 0
    for _ in range(codes):
        code = Code(10_000, rng)
        blocks = code.encode([rng.getrandbits(64) for _ in range(code.data)])
        for _ in range(erasures):
            gone = set(rng.sample(range(code.data), 3900))
            recovered += code.decode([None if n in gone else b for n, b in enumerate(blocks)]) == blocks
    parity, tries = code.blocks - code.data, codes * erasures
    yield Result("LDGM parity blocks for 10,000 of data", "8,236", f"{parity:,}", parity == 8236)
    theirs = "always, in 500 codes with a million erasures each"
    ours = f"{recovered:,} of {tries:,} times, in {codes} codes"
    yield Result("Recovery of 3,900 erased data blocks", theirs, ours, recovered == tries)
    yield Result("Blocks read to repair one", "at most 4", f"{code.repair_reads:.2f}", code.repair_reads <= 4)
    for copies, rate, years in ((2, 1.0, 100_000), (3, 3.0, 100_000)):
        layout = parse_layout(f"mirror:{copies}")
        disks = layout_loss.Disks((rate,) * copies, 8e12, 50e6, 2 * DAY, DAY, 15 * DAY, YEAR)
        ratio = (
            outages.simulate(layout, disks, years)[0] / layout_loss.loss_rates(layout, disks).disk_failures
        )
        what = f"Simulated losses of {copies} copies, over those of Theorem 16"
        yield Result(
            what,
            "about 1" if copies == 2 else "under 1",
            f"{ratio:.2f}",
            0.9 < ratio < 1.1 if copies == 2 else ratio < 1,
        )


def closed_forms() -> None:
    print("Simulated losses over the closed form's, by failed disks and by bad sectors")
    for name in outages.HURRIED:
        layout, disks, years = outages.hurried(name)
        pairs = zip(
            outages.simulate(layout, disks, years), layout_loss.loss_rates(layout, disks), strict=True
        )
        print(
            f"  {name:<10}",
            *(f"{seen / formula:.2f} ({seen * years:5.0f} losses)" for seen, formula in pairs),
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--codes", type=int, default=20, help="random LDGM codes to build")
    parser.add_argument("--erasures", type=int, default=25, help="to try on each")
    arguments = parser.parse_args()
    if min(arguments.codes, arguments.erasures) < 1:
        parser.error("--codes and --erasures must be at least 1")
    papers = {
        "Bellam (2009)": bellam_2009(),
        "Chen and Yen (1995)": chen_and_yen_1995(),
        "Kaâniche et al. (1998)": kaaniche_1998(),
        "Davis (1988)": davis_1988(),
        "Tavory, Dreizin, Gal and Feder": tavory_et_al(arguments.codes, arguments.erasures),
    }
    for title, results in papers.items():
        print(title)
        for what, paper, ours, agrees in results:
            print(paragraph(what, "  agrees   " if agrees else "  DIFFERS  "))
            print(paragraph(paper, "             paper:     "))
            print(paragraph(ours, "             diskguard: "), flush=True)
        print()
    closed_forms()


if __name__ == "__main__":
    main()
