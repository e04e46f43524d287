"""Races won on distance: small ones against every combination of choices, and the bundled ones against the clock."""

import contextlib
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
from strategy import InputError, NoLegalPlan, load_case, plan, simulate
from strategy.optimize.solve import solve
from strategy.race.course import Course

_log = logging.getLogger(__name__)
BUNDLED = ("sasol-2024", "asc-2024", "fsgp-2026")
SUN_SCALES = (1.0, 0.99, 0.97, 0.95, 0.9, 0.8, 0.7)


def small_race(seed, folder, trailering=False):
    """One to three short days on the first of the Stuart Highway, with South African, American or mixed rules.

    With `trailering` it has one or two days, and a car that is mostly too weak to drive them.
    """
    rng = np.random.default_rng([seed, 14])
    days, close = int(rng.choice([1, 2, 2, 3])), int(rng.integers(13, 17))
    days = 1 + (days == 3) if trailering else days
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
    if trailering:
        step_km = round(a_day_km * days / 4, 1)
        race["trailering"] = {"step_km": step_km, "kmh": int(rng.choice([60, 80])), "may_charge": rng.random() < 0.5}
        tables["weather"]["sun_scale"] = round(rng.uniform(0.05, 0.25), 2)
        tables["plan"] |= {"goal": "rank", "start_soc": round(rng.uniform(0.15, 0.4), 2)}
    folder.mkdir(parents=True, exist_ok=True)
    return write_toml(folder / f"loops-{seed}.toml", tables)


def list_rides(base, step_km, from_km=0.0):
    """Yield every legal list of rides from `from_km` on, each with the km that it trailers."""
    ends = [stop for stop in base.stops if stop.ends_a_leg and stop.distance_m / 1000 > from_km]
    if not ends:
        yield [], 0.0
        return
    leg_end_km = ends[0].distance_m / 1000
    yield from list_rides(base, step_km, leg_end_km)
    for load_km in np.arange(from_km, leg_end_km - 0.1, step_km).tolist():
        for stop in ends:
            for later, later_km in list_rides(base, step_km, stop.distance_m / 1000):
                yield [{"from_km": load_km, "to": stop.name}, *later], stop.distance_m / 1000 - load_km + later_km
            if stop.ends_a_stage:
                break


def is_legal(path, keys):
    try:
        return solve(Course.of(load_case(path, keys))).iterate.is_legal
    except InputError:  # A car that is carried to a stop has no loops there.
        return False


def try_every_count(path, rides, route_km, known_km):
    """Return the most km with these rides, or `known_km` if that is no less, and the number of combinations planned.

    One that goes no further than `known_km` is not planned, nor one with as many of every loop as one that failed.
    """
    loops = load_case(path).layout.base.loops
    lengths_km = [loop.road.length_m / 1000 for loop in loops.values()]
    best_km, failed, planned = known_km, [], 0
    for total in itertools.count():
        every = (each for each in itertools.product(range(total + 1), repeat=len(lengths_km)) if sum(each) == total)
        left = [each for each in every if not any(all(map(int.__ge__, each, other)) for other in failed)]
        if not left:
            return best_km, planned
        for counts in left:
            km = route_km + float(np.dot(counts, lengths_km))
            is_further = km > known_km + 0.001
            if is_further or (rides and total == 0):  # Rides that fail with no loops need no more trials.
                planned += 1
                if not is_legal(path, {"plan.loops": dict(zip(loops, counts, strict=True)), "plan.trailer": rides}):
                    failed.append(counts)
                elif is_further:
                    best_km = max(best_km, km)
                    _log.debug("legal: %s, %s", counts, rides)


def find_best_of_all(path, known):
    """Return the best (drives the whole route, km) of every combination, and the number of them that were planned."""
    case = load_case(path)
    base = case.layout.base
    route_km = base.finish_m / 1000
    best_km, planned = try_every_count(path, [], route_km, known[1] if known[0] else -1.0)
    if best_km >= 0:
        return (True, best_km), planned
    best_km = known[1]
    if trailering := case.spec.race.trailering:
        for rides, trailered_km in list_rides(base, trailering.step_km):
            if rides:
                best_km, more = try_every_count(path, rides, route_km - trailered_km, best_km)
                planned += more
    return (False, best_km), planned


def against_every_combination(seed, folder, trailering=False):
    """Return our (drives the whole route, km), the best of all, and the plans made. The km are -1 for no finish."""
    path = small_race(seed, Path(folder), trailering)
    ours = (False, -1.0)
    with contextlib.suppress(NoLegalPlan):
        result = plan(load_case(path))
        if result.status == "finished":
            ours = (bool(result.summary["score"]["order"][0]), result.summary["counted_km"])
    return ours, *find_best_of_all(path, ours)


def combinations(context):
    seeds = range(int(os.environ.get("FIRST", 0)), int(os.environ.get("CASES", 50)))
    has_trailer = [seed % 2 == 1 for seed in seeds]
    with ProcessPoolExecutor() as pool:
        found = list(pool.map(against_every_combination, seeds, itertools.repeat(context.scratch), has_trailer))
    differ = [(seed, ours, best) for seed, (ours, best, _) in zip(seeds, found, strict=True) if ours != best]
    impossible = sum(best[1] < 0 for _, best, _ in found)
    trailered = sum(not best[0] and best[1] >= 0 for _, best, _ in found)
    print(f"{len(seeds)} races: {trailered} need the trailer, and {impossible} are impossible.")
    print(f"{sum(row[2] for row in found)} combinations were planned, and {len(seeds) - len(differ)} races agree.")
    for seed, ours, best in differ:
        print(f"Seed {seed}: {ours}, against {best}.")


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
