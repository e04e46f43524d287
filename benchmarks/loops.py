"""Races won on distance: small ones against every combination of loops, and the bundled ones against the clock."""

import itertools
import math
import os
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.measure import table
from benchmarks.races import write_toml
from strategy import NoLegalPlan, load_case, plan, simulate
from strategy.optimize.solve import solve
from strategy.race.course import Course

BUNDLED = ("sasol-2024", "asc-2024", "fsgp-2026")
SUN_SCALES = (1.0, 0.99, 0.97, 0.95, 0.9, 0.8, 0.7)


def small_race(seed, folder):
    """One to three short days on the first of the Stuart Highway, with South African, American or mixed rules."""
    rng = np.random.default_rng([seed, 14])
    days, close = int(rng.choice([1, 2, 2, 3])), int(rng.integers(13, 17))
    a_day_km = (close - 10) * rng.uniform(22, 40)
    stops, sites = [], 0

    def loops():
        nonlocal sites
        sites += 1
        hold = {str(rng.choice(["minutes_before", "minutes_after"])): int(rng.choice([0, 5, 15]))}
        kinds = 1 + (days == 1 and rng.random() < 0.6)
        return [{"km": round(rng.uniform(6, 14) * (close - 10), 1)} | hold for _ in range(kinds)]

    for day in range(1, days + 1):
        middle = {"name": f"Stop {day}", "km": round((day - rng.uniform(0.3, 0.7)) * a_day_km, 1), "minutes": 20}
        if rng.random() < 0.4:
            middle |= {"kind": "checkpoint", "opens": f"day {day} 11:00", "closes": f"day {day} {close - 1}:30"}
            middle |= {"leaves": f"day {day} {close - 2}:45"} if rng.random() < 0.5 else {}
        stops.append(middle | ({"loops": loops()} if sites < 3 and (day == 1 or rng.random() < 0.8) else {}))
        end = {"name": f"End {day}", "minutes": 15, "day": day}
        end |= {"loops": loops()} if sites < 3 and rng.random() < 0.35 else {}
        if day == days:
            stops.append(end | {"kind": "finish"})
        elif "loops" in end or rng.random() < 0.7:
            stops.append(end | {"kind": "stage", "km": round(day * a_day_km, 1), "sealed": bool(rng.random() < 0.5)})
    race = {"start": "2027-08-22T10:00:00", "timezone": "+09:30", "drive_hours": ["10:00", f"{close}:00"]}
    race |= {"days": days, "finish_km": round(days * a_day_km, 1), "stops": stops}
    race |= {"impound_hours": [f"{close + int(rng.integers(2))}:00", "09:00"]}
    if rng.random() < 0.4:
        served = str(rng.choice(["next_start", "next_stop"]))
        race["overrun"] = {"max_minutes": 15, "served": served, "started_minutes": served == "next_stop"}
    cloud = {"km": round(rng.uniform(0, days * a_day_km)), "depth": round(rng.uniform(0, 0.7), 2), "width_km": 150}
    tables = {
        "route": {"use": "darwin-adelaide"},
        "weather": {"use": "typical", "sun_scale": round(rng.uniform(0.35, 1), 2), "clouds": [cloud]},
        "race": race,
        "car": {"use": str(rng.choice(["challenger", "asc-sov", "sasol-challenger"]))},
        "plan": {"start_soc": round(rng.uniform(0.4, 1), 2), "min_speed_kmh": 30, "segment_km": 10},
    }
    folder.mkdir(parents=True, exist_ok=True)
    return write_toml(folder / f"loops-{seed}.toml", tables)


def furthest_of_all(path):
    """In km, with the number of combinations planned. One with more of every loop than one that failed is not."""
    names = list(load_case(path).layout.base.loops)
    best_km, failed, planned = None, [], 0
    for total in itertools.count():
        tried_before = planned
        for counts in (each for each in itertools.product(range(total + 1), repeat=len(names)) if sum(each) == total):
            if any(all(map(int.__ge__, counts, other)) for other in failed):
                continue
            case = load_case(path, {"plan.loops": dict(zip(names, counts, strict=True))})
            planned += 1
            if solve(Course.of(case)).trial.legal:
                best_km = max(best_km or 0, case.finish_m / 1000)
            else:
                failed.append(counts)
        if planned == tried_before:
            return best_km, planned


def against_every_combination(seed, folder):
    path = small_race(seed, Path(folder))
    try:
        result = plan(load_case(path))
        ours_km = result.summary["distance_km"] if result.status == "finished" else math.nan
    except NoLegalPlan:
        ours_km = None
    return ours_km, *furthest_of_all(path)


def combinations(context):
    seeds = range(int(os.environ.get("FIRST", 0)), int(os.environ.get("CASES", 50)))
    with ProcessPoolExecutor() as pool:
        found = list(pool.map(partial(against_every_combination, folder=context.scratch), seeds))
    differ = [
        (seed, ours, best)
        for seed, (ours, best, _) in zip(seeds, found, strict=True)
        if (ours is None) != (best is None) or (ours is not None and not abs(ours - best) < 0.01)
    ]
    refused = sum(best is None for _, best, _ in found)
    print(f"{len(seeds)} races, {refused} of them impossible, and {sum(row[2] for row in found)} combinations planned.")
    print(f"{len(seeds) - len(differ)} agree.")
    for seed, ours, best in differ:
        print(f"Seed {seed}: {ours} km, against {best}.")


def _cpu_seconds(work):
    began = time.process_time()
    return work(), time.process_time() - began


def distance_races(context):
    usual = load_case()
    plan(usual)
    rows = []
    for name in BUNDLED:
        case = load_case(name)
        usual_s = min(_cpu_seconds(partial(plan, usual))[1] for _ in range(3))
        result, seconds = min((_cpu_seconds(partial(plan, case)) for _ in range(2)), key=lambda pair: pair[1])
        by_sun = [plan(load_case(name, {"weather.sun_scale": scale})).summary["distance_km"] for scale in SUN_SCALES]
        replayed = simulate(case, result.plan).summary["distance_km"]
        kms = ", ".join(f"{km:.0f}" for km in by_sun)
        rows.append((name, f"{result.summary['distance_km']:.1f}", f"{replayed:.1f}", f"{seconds / usual_s:.1f}", kms))
    scales = ", ".join(f"{scale:g}" for scale in SUN_SCALES)
    table(("Case", "km", "Its plan.csv, km", "Time, in warm default plans", f"km with the sun times {scales}"), rows)
