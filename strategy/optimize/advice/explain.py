"""Why the plan is as it is: the limits that it rides on, and what energy and each part of the car are worth."""

from dataclasses import replace

import numpy as np

from strategy.car.limits import excesses
from strategy.optimize.model.linearisation import MILLI
from strategy.optimize.model.subproblem import LpSubproblem
from strategy.race.course import Course
from strategy.race.physics import Air, Run, State, compute_surges, flows_along, kinetic_gains, limits_along, soc_rate
from strategy.race.replay import Replay
from strategy.race.summary import Binding, Day
from strategy.units import KM, MINUTE, WH, Array, Mask

_NEAR_SOC = 0.002
_NEAR_LIMIT = 0.003
_NEAR_S = MINUTE
_ONE_STRETCH_M = 30 * KM
_CAR_KEYS = {"cda": "cda_m2", "mass": "mass_kg", "crr": "crr"}


def minutes_per_percent(subproblem: LpSubproblem) -> dict[str, float]:
    """Return the minutes that 1% more of each part adds: its effect on each row of the LP, times that row's dual."""
    linear = subproblem.linear
    course = linear.iterate.course
    air = linear.iterate.run.air
    gain, excess = _gain_and_excess(subproblem, course, air)
    found = {}
    for part, other in _change_each_part(course, air).items():
        new_gain, new_excess = _gain_and_excess(subproblem, *other)
        seconds = float(_charge_prices(subproblem) @ (gain - new_gain))
        for (name, row), constraint in subproblem.model.car_limit.items():
            piece = linear.limit_rows[name][row].piece
            seconds += abs(subproblem.duals.of(constraint)) * MILLI * (new_excess[name][piece] - excess[name][piece])
        found[part] = float(seconds) / MINUTE
    return found


def km_per_percent(played: Replay, metres_per_soc: Array) -> dict[str, float]:
    """Return the km that 1% more of each part adds: its effect on each step's charge, times what that is worth."""
    run = played.run
    gain = _step_gains(played.course, run, run.air)
    return {
        part: float(metres_per_soc @ (_step_gains(course, run, air) - gain)) / KM
        for part, (course, air) in _change_each_part(played.course, run.air).items()
    }


def _change_each_part(course: Course, air: Air) -> dict[str, tuple[Course, Air]]:
    """Return the course and the weather of a car with 1% more of each part."""
    changed = {
        part: (replace(course, car=course.car.model_copy(update={key: getattr(course.car, key) * 1.01})), air)
        for part, key in _CAR_KEYS.items()
    }
    return changed | {"array": (course, replace(air, sun_w=air.sun_w * 1.01))}


def _step_gains(course: Course, run: Run, air: Air) -> Array:
    """Return the SoC that each step of `run` gains with another car or other weather, at the same speeds and SoC."""
    steps = run.steps
    soc = run.soc.mean(axis=0)
    pack_w = flows_along(course, steps, air, steps.speed).pack_w.mean(axis=0)
    surge_w, surge_s = compute_surges(course, kinetic_gains(course, steps, State.at(course.case.start)))
    return soc_rate(course, pack_w, soc) * steps.seconds + soc_rate(course, surge_w, soc) * surge_s


def _gain_and_excess(subproblem: LpSubproblem, course: Course, air: Air) -> tuple[Array, dict[str, Array]]:
    """Return each piece's gain and excess for another car or other weather, at the same speeds and SoC."""
    pieces = subproblem.linear.pieces
    run = subproblem.linear.iterate.run
    steps = run.steps
    gain = _step_gains(course, run, air)
    excess = {}
    if len(subproblem.model.car_limit):
        excess = excesses(flows_along(course, steps, air, steps.speed).load(course, steps.speed, run.soc))
    return pieces.total(gain), {name: pieces.worst(ends.max(axis=0)) for name, ends in excess.items()}


def minutes_per_100_wh(subproblem: LpSubproblem | None, played: Replay) -> Array:
    """Return the minutes that 100 Wh more in the pack would save, in each segment."""
    edges = played.course.segment_edges
    if subproblem is None:
        return np.full(len(edges) - 1, np.nan)
    pieces = subproblem.linear.pieces
    pack = played.course.pack
    per_wh = _charge_prices(subproblem) * WH / (pack.ocv(pieces.soc[1:]) * pack.capacity_c)
    starts_m = pieces.iterate.run.steps.distance_m[0, pieces.first_step][pieces.moving]
    piece_of = np.maximum(np.searchsorted(starts_m, edges[1:] - 1) - 1, 0)
    is_driven = edges[:-1] < pieces.iterate.course.case.finish_m
    return np.where(is_driven, per_wh[pieces.moving][piece_of] * 100 / MINUTE, np.nan)


def worth_on(day: Day, played: Replay, worth: Array) -> float | None:
    """Return the mean of `worth` over the segments that begin on `day`."""
    starts_km = played.course.segment_edges[:-1] / KM
    today = worth[(starts_km >= day.start_km) & (starts_km < day.end_km)]
    return float(today.mean()) if len(today) and np.isfinite(today).all() else None


def _charge_prices(subproblem: LpSubproblem) -> Array:
    """Return the shadow price of charge in each piece, in seconds for a whole pack. It is 0 if more would not help."""
    duals = np.array([subproblem.duals.of(row) for row in subproblem.model.charge_balance.values()])
    return np.asarray(np.maximum(duals, 0) * MILLI)


def binding_limits(replay: Replay) -> list[Binding]:
    """List where the replay is at a limit. Stretches of one limit that nearly meet are given as one."""
    case = replay.course.case
    steps = replay.run.steps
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
        hours = {"closing_time": stop.latest_s - arrival.time_s, "opening_time": arrival.time_s - stop.opens_s}
        found += [
            (name, arrival.time_s, stop.distance_m, stop.distance_m)
            for name, spare_s in hours.items()
            if spare_s < _NEAR_S
        ]
    if steps.end_s > case.deadline_s - _NEAR_S:
        name = "closing_time" if case.deadline_s == case.finish_closes_s else "days"
        found.append((name, steps.end_s, steps.end_m, steps.end_m))
    found += [
        ("day_end_soc", camp.time_s, camp.distance_m, camp.distance_m)
        for camp in replay.of_kind("camp")
        if camp.day in case.targets
    ]
    if case.finish_soc > case.floor and replay.run.soc[1, -1] < case.finish_soc + _NEAR_SOC:
        found.append(("finish_soc", steps.end_s, steps.end_m, steps.end_m))
    return [
        Binding(name, case.calendar.moment(time_s), float(from_m) / KM, float(to_m) / KM)
        for name, time_s, from_m, to_m in sorted(found, key=lambda entry: entry[1])
    ]


def _binding_steps(replay: Replay) -> dict[str, Mask]:
    course = replay.course
    run = replay.run
    steps = run.steps
    excess = limits_along(course, run)
    floor = replay.floor.level(steps.time_s[0])
    charging = run.draw.power_w < 0
    top = course.top_speed[steps.cell]
    slowest = course.cell_speeds[0][steps.cell]
    full = run.soc[1] > course.pack.full_soc - _NEAR_SOC
    return {
        "floor": run.soc.min(axis=0) < floor + _NEAR_SOC,
        "full_pack": charging & full,
        "charge_limit": charging & run.draw.curtailed & ~full,
        "speed_limit": steps.wheel_speed > top * (1 - 1e-4),
        "min_speed": (steps.speed > 0) & (steps.speed < slowest * (1 + 1e-4)) & (slowest < top),
    } | {name: excess[name] > -_NEAR_LIMIT for name in excess}
