import shutil

import numpy as np

from benchmarks.measure import STRATEGY, call, process, table
from benchmarks.races import random_race
from strategy import load_case, plan, replan
from strategy.studies.ensemble import replay_in_members

RISK = 0.1


def hedge(context):
    runs = {
        "bwsc-2027, day 1": ("bwsc-2027", plan),
        "bwsc-2027, day 4": ("bwsc-2027", lambda case: replan(case, 1997, "day 4 08:00", 0.9)),
        "desert-rose-1999, day 3": ("desert-rose-1999", lambda case: replan(case, 1420, "day 3 08:00", 0.45)),
    }
    runs |= {f"{name}, day 1": (context.cases[name], plan) for name in ("published", "fronts") if name in context.cases}

    def row(name, path, planner):
        case, cautious = load_case(path), load_case(path, {"plan.risk": RISK})
        plan_s, unhedged = call(lambda: planner(case))
        hedge_s, hedged = call(lambda: planner(cautious), 1)
        replay_s, before = call(lambda: replay_in_members(unhedged.replay, 200), 1)
        chances = (
            np.mean([member.met_floor_today for member in tried])
            for tried in (before, replay_in_members(hedged.replay, 200))
        )
        cost = f"{hedged.summary['hedge']['cost_min']:.1f}"
        return (
            name,
            *(f"{chance:.1%}" for chance in chances),
            cost,
            f"{hedge_s / plan_s:.0f}",
            f"{replay_s / plan_s:.1f}",
        )

    print(f"plan.risk = {RISK}; the chances are in 200 seeded members that the hedge was not made from.\n")
    headings = ("Case", "Floor, unhedged", "Floor, hedged", "Cost, min", "Hedge, in plans", "200 replays, in plans")
    table(headings, (row(name, *run) for name, run in runs.items()))


def batch(context):
    def run(case, jobs, workers):
        file, out = context.scratch / "batch.toml", context.scratch / "batch"
        file.write_text(
            f"format = 1\ncase = '{case}'\n[sweep]\n'car.mass_kg' = {np.linspace(240, 260, jobs).round(3).tolist()}\n"
        )
        shutil.rmtree(out, ignore_errors=True)
        return process([*STRATEGY, "batch", file, "--workers", workers, "--out", out], 1)

    (one_s, _), (two_s, _) = (run(context.cloudy, 100, workers) for workers in (1, 2))
    short = random_race(0, context.scratch / "short", longest_km=150)
    (_, few_mb), (_, many_mb) = (run(short, jobs, 2) for jobs in (100, 1000))
    rows = [
        ("100 whole races: one worker, then two", f"{one_s:.0f} s", f"{two_s:.0f} s", f"{one_s / two_s:.2f}"),
        (
            "Peak memory of any process: 100 short races, then 1,000",
            f"{few_mb:.0f} MB",
            f"{many_mb:.0f} MB",
            f"{many_mb / few_mb:.2f}",
        ),
    ]
    table(("What", "First", "Second", "Ratio"), rows)
