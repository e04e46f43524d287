"""The rulebook against release 2's replay clock, over random mixes of all the rules."""

from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from benchmarks.measure import table
from tests.rules.rule_mixes import compare_clocks, write_world

MIXES = 2000
EXPLAINED = {
    "agree": "Agree",
    "sealed": "Release 2 charged a sealed pack",
    "set_off": "Release 2 set off after the close",
}


def _judge(seed, path):
    verdict, played = compare_clocks(seed, path)
    return verdict, played.outcome


def clocks(context):
    with ProcessPoolExecutor() as pool:
        found = list(pool.map(partial(_judge, path=write_world(context.scratch)), range(MIXES), chunksize=50))
    counts = Counter(found)
    outcomes = sorted({outcome for _, outcome in found})
    rows = [(outcome, *(counts[verdict, outcome] for verdict in EXPLAINED)) for outcome in outcomes]
    table(("Outcome", *EXPLAINED.values()), rows)
    differences = [(seed, verdict) for seed, (verdict, _) in enumerate(found) if verdict not in EXPLAINED]
    print(f"{len(differences)} of {MIXES} differ otherwise.")
    for seed, verdict in differences:
        print(f"Seed {seed}: {verdict}")
