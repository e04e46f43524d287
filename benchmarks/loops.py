"""Races won on distance: small ones against every combination of loops, and the bundled ones against the clock."""

import itertools
import logging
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

_log = logging.getLogger(__name__)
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


def furthest_of_all(path, known_km):
    """In km, with the number of combinations planned.

    One that goes no further than `known_km` is not planned, nor one with as many of every loop as one that failed.
    """
    base = load_case(path).layout.base
    lengths_km = [loop.road.length_m / 1000 for loop in base.loops.values()]
    best_km, failed, planned = known_km, [], 0
    for total in itertools.count():
        every = (each for each in itertools.product(range(total + 1), repeat=len(lengths_km)) if sum(each) == total)
        if not (left := [each for each in every if not any(all(map(int.__ge__, each, other)) for other in failed)]):
            return best_km, planned
        for counts in left:
            if (km := base.finish_m / 1000 + float(np.dot(counts, lengths_km))) > (known_km or 0) + 0.001:
                planned += 1
                if solve(
                    Course.of(load_case(path, {"plan.loops": dict(zip(base.loops, counts, strict=True))}))
                ).iterate.is_legal:
                    best_km = max(best_km or 0, km)
                    _log.debug("legal: %s", counts)
                else:
                    failed.append(counts)


def against_every_combination(seed, folder):
    path = small_race(seed, Path(folder))
    try:
        result = plan(load_case(path))
        assert result.status == "finished", seed
        ours_km = result.summary["distance_km"]
    except NoLegalPlan:
        ours_km = None
    return ours_km, *furthest_of_all(path, ours_km)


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
