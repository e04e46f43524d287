"""The live loop against the best plan for the true car, weather and halts, and its bands against the truth.

`FIRST` and `CASES` in the environment choose the seeds, and `RACES` the races won on distance.
"""

import os
import time
from dataclasses import replace

import numpy as np

from benchmarks.forecast import compare_with_truth, print_band_shares
from benchmarks.measure import table
from benchmarks.rehearsed import list_seeds, rehearse
from strategy import load_case
from strategy.case.load import rebuild_case
from strategy.optimize import best_plan
from strategy.race.ledger import read_ledger
from strategy.studies.halts import with_foreseen_halts
from strategy.units import KM, MINUTE

DISTANCE_RACES = ("sasol-2024", "asc-2024", "fsgp-2026")


def plan_with_hindsight(race):
    """Plan for the rehearsal's true car and weather, with its halts as known delays."""
    truth = race.truth.case.with_plan(goal="rank")
    rules = truth.spec.race
    spec = truth.spec.model_copy(update={"race": rules.model_copy(update={"breakdowns": rules.expected_breakdowns})})
    guide = best_plan(replace(truth, spec=spec)).replay
    foreseen = rebuild_case(race.truth.book, with_foreseen_halts(spec, guide, race.truth.seed), "hindsight")
    return best_plan(replace(foreseen, weather=truth.weather)).replay


def road_races(context):
    case = load_case("bwsc-2027")
    lost_min = []
    floor_min = []
    forecasts = []
    for seed in list_seeds(20):
        record = rehearse(case, seed, context.scratch / f"race-{seed}")
        race = record.race
        forecasts.append(list(compare_with_truth(record)))
        lost_min.append(race.race_time_h * 60 - plan_with_hindsight(race).race_time_s / MINUTE)  # NaN with no finish
        floor_min.append(race.floor_s / MINUTE)
        print(f"Seed {seed} loses {lost_min[-1]:.1f} min, with {floor_min[-1]:.1f} at the floor.", flush=True)
    rows = [
        (name, *(f"{measure(minutes):.1f}" for measure in (np.nanmean, np.nanmedian, np.nanmax)))
        for name, minutes in (("Lost to hindsight", lost_min), ("At the floor", floor_min))
    ]
    table(("Minutes", "Mean", "Median", "Worst"), rows)
    finishes = np.isfinite(lost_min).sum()
    error = np.nanstd(lost_min, ddof=1) / np.sqrt(finishes)
    print(f"\n{finishes} of {len(lost_min)} finish. The mean loss has a standard error of {error:.1f}.\n")
    print_band_shares(forecasts)


def distance_races(context):
    found = []
    shares = []
    for name in os.environ.get("RACES", " ".join(DISTANCE_RACES)).split():
        for seed in list_seeds(2):
            began_s = time.process_time()
            race = rehearse(load_case(name), seed, context.scratch / f"{name}-{seed}").race
            cpu_s = time.process_time() - began_s
            km = (race.distance_m - race.late_m) / KM
            best_km = read_ledger(plan_with_hindsight(race)).counted_m / KM
            is_complete = race.is_finished and not race.crew.is_stage_missed and not race.crew.case.rides
            shares.append(km / best_km)
            found.append(
                (name, seed, f"{km:.0f}", f"{best_km:.0f}", f"{shares[-1]:.1%}", "yes" if is_complete else "no")
            )
            print(*found[-1], f"in {cpu_s:.0f} s of CPU", flush=True)
    table(("Race", "Seed", "Counted km", "With hindsight", "Share", "Every stage driven in time"), found)
    print(f"\nThe mean share is {np.mean(shares):.1%}.\n")
