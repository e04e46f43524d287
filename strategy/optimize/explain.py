"""Why the plan is as it is: the limits that it rides on, and what energy and each part of the car are worth."""

from collections.abc import Callable
from typing import Any

import numpy as np

from strategy.car.car import Car
from strategy.car.limits import LIMITS
from strategy.optimize.model.variables import MILLI
from strategy.optimize.refine import Round
from strategy.race.physics import floor_along, limits_along
from strategy.race.replay import Replay
from strategy.units import KM, KMH, MINUTE, WH, Array, Mask

_NEAR_SOC, _NEAR_LIMIT, _NEAR_S = 0.002, 0.003, MINUTE
_ONE_STRETCH_M = 30 * KM


def _more(part: Any, key: str) -> Any:
    return part.model_copy(update={key: getattr(part, key) * 1.01})


ONE_PERCENT_MORE: dict[str, Callable[[Car], Car]] = {
    "cda": lambda car: _more(car, "cda_m2"),
    "mass": lambda car: _more(car, "mass_kg"),
    "crr": lambda car: _more(car, "crr"),
    "array": lambda car: car.model_copy(update={"array": _more(car.array, "area_m2")}),
}


def minutes_per_percent(solved: Round) -> dict[str, float]:
    """What 1% more of each part adds to the race: its effect on every row of the model, times that row's dual."""
    chain, block = solved.model.chain, solved.model.block
    gain, excess = chain.values_with(chain.course)
    found = {}
    for part, change in ONE_PERCENT_MORE.items():
        new_gain, new_excess = chain.values_with(chain.course.with_car(change(chain.course.car)))
        seconds = float(_prices(solved, block.charge_balance) @ (gain - new_gain))
        seconds += sum(
            float(_prices(solved, block.component(name)) @ (new_excess[name] - excess[name])) for name in excess
        )
        found[part] = seconds / MINUTE
    return found


def minutes_per_100_wh(solved: Round, distance_m: Array) -> Array:
    """What 100 Wh more in the pack would save, on the way to each place."""
    chain, pack = solved.model.chain, solved.model.chain.course.pack
    per_wh = _prices(solved, solved.model.block.charge_balance) * WH / (pack.ocv(chain.soc[1:]) * pack.capacity_c)
    starts_m = chain.trial.run.steps.distance_m[0, chain.first_step][chain.moving]
    return np.asarray(per_wh[chain.moving][np.maximum(np.searchsorted(starts_m, distance_m - 1) - 1, 0)] * 100 / MINUTE)


def _prices(solved: Round, rows: Any) -> Array:
    """Seconds for a whole unit, for each piece."""
    prices = np.zeros(solved.model.chain.count)
    for piece, row in rows.items():
        prices[piece] = solved.solution.price(row) * MILLI
    return prices


def binding_limits(replay: Replay) -> list[dict[str, Any]]:
    """Where the replay is at a limit. Stretches of one limit that nearly meet are given as one."""
    case, steps = replay.course.case, replay.run.steps
    found: list[tuple[str, float, float, float]] = []
    for name, binds in _binding_steps(replay).items():
        at = np.flatnonzero(binds)
        gaps = np.flatnonzero(steps.distance_m[0, at[1:]] - steps.distance_m[1, at[:-1]] > _ONE_STRETCH_M) + 1
        stretches = np.split(at, gaps) if len(at) else []
        found += [
            (name, steps.time_s[0, part[0]], steps.distance_m[0, part[0]], steps.distance_m[1, part[-1]])
            for part in stretches
        ]
    for stop, arrival in zip(case.stops, replay.of_kind("arrive"), strict=False):
        hours = {"closing_time": stop.closes_s - arrival.time_s, "opening_time": arrival.time_s - stop.opens_s}
        found += [
            (name, arrival.time_s, stop.distance_m, stop.distance_m)
            for name, spare_s in hours.items()
            if spare_s < _NEAR_S
        ]
    found += [
        ("day_end_soc", camp.time_s, camp.distance_m, camp.distance_m)
        for camp in replay.of_kind("camp")
        if camp.day in case.targets
    ]
    if case.finish_soc > case.floor and replay.run.soc[1, -1] < case.finish_soc + _NEAR_SOC:
        found.append(("finish_soc", steps.end_s, steps.end_m, steps.end_m))
    return [
        {"limit": name, "time": case.calendar.iso(time_s), "from_km": float(from_m) / KM, "to_km": float(to_m) / KM}
        for name, time_s, from_m, to_m in sorted(found, key=lambda entry: entry[1])
    ]


def _binding_steps(replay: Replay) -> dict[str, Mask]:
    course, run = replay.course, replay.run
    steps, excess = run.steps, limits_along(course, run)
    floor = floor_along(course, steps.time_s[0], replay.reserve_opens_s)
    charging, top = run.draw.power_w < 0, course.top_speed[steps.cell]
    slowest = course.case.spec.plan.min_speed_kmh * KMH
    full = run.soc[1] > course.pack.full_soc - _NEAR_SOC
    return {
        "floor": run.soc.min(axis=0) < floor + _NEAR_SOC,
        "full_pack": charging & full,
        "charge_limit": charging & run.draw.curtailed & ~full,
        "speed_limit": steps.speed > top * (1 - 1e-4),
        "min_speed": (steps.speed > 0) & (steps.speed < slowest * (1 + 1e-4)) & (slowest < top),
    } | {name: excess[name] > -_NEAR_LIMIT for name in LIMITS if name in excess}
