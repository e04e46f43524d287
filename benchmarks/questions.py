"""Seeded questions for the planner: a race, a car, and mostly a state on the road.

Seeds under `MIXED` are races against the clock, and from `REAL_CLOCK` they add the real clock, camps and measured
tables. Seeds from `MIXED` on are shorter, and also draw races with loops and cars that cannot finish.
"""

import json
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from benchmarks.loops import small_race
from benchmarks.races import random_race, write_toml
from benchmarks.real_clock import real_clock_keys
from strategy import NoLegalPlan, Result, load_case
from strategy.case.position import Position
from strategy.optimize.best import best_plan
from strategy.optimize.loops.behind import place_car_by_plan
from strategy.race.figures import summarize

REAL_CLOCK = 2000
MIXED = 2400
TIME_LIMIT_S = 3600  # so that a busy machine cannot change an answer
KINDS = {"time": 0.4, "real clock": 0.15, "weak car": 0.2, "loops": 0.15, "trailering": 0.1}


@lru_cache(maxsize=4)
def _loaded(path, keys):
    return load_case(path, json.loads(keys) | {"plan.time_limit_s": TIME_LIMIT_S})


@dataclass(frozen=True)
class Question:
    """A case with some keys changed, from the start line or from a `state` in `replan`'s words."""

    path: Path
    keys: dict
    state: dict | None = None
    is_standing: bool = False  # `replan` takes a car on the open road to be moving, and so to have its kinetic energy.

    def changed(self, keys):
        return replace(self, keys=self.keys | keys)

    def moved(self, **state):
        return replace(self, state=self.state | state)

    @property
    def case(self):
        return _loaded(self.path, json.dumps(self.keys))

    def answer(self):
        """Return the result or the refusal, as `plan` and `replan` do, but without their slow advice."""
        try:
            case = place_car_by_plan(self.case, Position(**self.state), None) if self.state else self.case
            best = best_plan(
                case.at(replace(case.start, speed=0.0)) if self.is_standing and case.start.moving else case
            )
        except NoLegalPlan as refusal:
            return refusal
        return Result(summarize(best.replay, "plan", best.notes), best.replay)


def draw_kind(seed):
    if seed < MIXED:
        return "time" if seed < REAL_CLOCK else "real clock"
    return str(np.random.default_rng([seed, 19]).choice(list(KINDS), p=list(KINDS.values())))


def draw_question(seed, folder):
    """Return a question, and the generator that goes on to choose its checks."""
    rng = np.random.default_rng([seed, 10])
    kind = draw_kind(seed)
    if kind in ("loops", "trailering"):
        return _loop_question(seed, folder, rng, kind), rng
    share = 1 if seed < MIXED else 0.6  # of the longest race
    is_bundled = rng.random() < 0.4
    path = _bundled_race(rng, folder, 1500 * share) if is_bundled else random_race(seed, folder, 1400 * share)
    keys = {"plan.goal": "rank", "weather.sun_scale": round(rng.choice([1, rng.uniform(0.5, 1.1)]), 2)}
    if rng.random() < 0.3:
        keys["race.overrun.max_minutes"] = int(rng.choice([10, 30, 120]))
    if rng.random() < 0.25:
        keys["plan.finish_soc"] = float(rng.choice([0, 0.02, 0.35]))
    if rng.random() < 0.2:
        keys["plan.min_speed_kmh"] = 60
    question = Question(path, keys)
    if kind == "real clock":
        question = question.changed(real_clock_keys(seed, question.case))
    if kind == "weak car":
        question = question.changed(_weak_car_keys(rng, question.case))
    return (replace(question, state=_state(rng, question.case)) if rng.random() < 0.8 else question), rng


def _weak_car_keys(rng, case):
    """More drag and less sun, in a race whose stops and finish close behind a car that averages about 60 km/h."""
    pace = rng.uniform(55, 70) / 3.6

    def closes(distance_m):
        return case.calendar.iso(round(float(case.calendar.wall_time(np.array(distance_m / pace + 1800)))))

    days = int(case.finish_m / pace / (9 * 3600)) + 1
    stops = [{"name": stop.name, "km": stop.km, "minutes": stop.minutes} for stop in case.spec.race.stops]
    return {
        "car.cda_m2": round(case.car.cda_m2 * rng.uniform(1.3, 2.2), 4),
        "weather.sun_scale": round(rng.uniform(0.4, 0.9), 2),
        "race.days": days,
        "race.stops": [stop | {"closes": closes(stop["km"] * 1000)} for stop in stops],
        "plan.day_end_soc": {},
    }


def _loop_question(seed, folder, rng, kind):
    """A small race with loops. A car on the road has driven none so far, and is somewhere in its day's stretch."""
    question = Question(small_race(seed, folder), {"plan.goal": "rank"})
    case = question.case
    keys = {"weather.sun_scale": case.spec.weather.sun_scale}
    if kind == "trailering":
        keys["race.trailering"] = {"may_charge": bool(rng.random() < 0.5)}
        keys["weather.sun_scale"] = round(rng.uniform(0.1, 0.5), 2)
        keys["car.cda_m2"] = round(case.car.cda_m2 * rng.uniform(1.5, 3), 4)
        keys["plan.start_soc"] = round(rng.uniform(0.2, 0.6), 2)
    question = question.changed(keys)
    if rng.random() < 0.4:
        return question
    day = int(rng.integers(case.calendar.days)) + 1
    done = rng.uniform(0.05, 0.9)
    km = round((day - 1 + done) / case.calendar.days * case.base.finish_m / 1000, 1)
    opens_s = case.calendar.opens(day)
    time_s = opens_s + done * rng.uniform(0.5, 0.9) * (case.calendar.closes(day) - opens_s)
    state = {"km": km, "time": case.calendar.local(round(time_s)), "soc": _soc(rng, case), "loops": {}}
    return replace(question, state=state)


def _bundled_race(rng, folder, longest_km):
    """The real road and stops, in part, with a bundled car and drifting cloud."""
    finish_km = int(rng.uniform(350, longest_km))
    stops = [
        {"name": f"km {km}", "km": km, "minutes": 30} | ({"opens": opens} if rng.random() < 0.5 else {})
        for km, opens in (
            (321.9, "day 1 11:30"),
            (632.1, "day 1 16:30"),
            (986.8, "day 2 12:00"),
            (1209.8, "day 2 15:00"),
        )
        if km < finish_km - 1
    ]
    clouds = [
        {"km": (km := round(rng.uniform(0, finish_km))), "time": f"day {km // 650 + 1} {rng.integers(8, 18)}:00"}
        | {"depth": round(rng.uniform(0.3, 0.9), 2), "width_km": int(rng.uniform(100, 400))}
        | {"drift_kmh": int(rng.uniform(-25, 25))}
        for _ in range(rng.integers(3))
    ]
    race = {"start": "2027-08-22T08:00:00", "timezone": "+09:30", "drive_hours": ["08:00", "17:00"]}
    tables = {
        "route": {"use": "darwin-adelaide"},
        "weather": {"use": str(rng.choice(["typical", "clear-sky"])), "clouds": clouds},
        "race": race | {"days": finish_km // 420 + 2, "finish_km": finish_km, "stops": stops},
        "car": {"use": str(rng.choice(["challenger", "challenger", "desert-rose", "solelhada"]))},
        "plan": {"min_speed_kmh": int(rng.choice([30, 50])), "min_soc": float(rng.choice([0.05, 0.1, 0.1, 0.3]))},
    }
    folder.mkdir(parents=True, exist_ok=True)
    return write_toml(folder / "bundled.toml", tables)


def _state(rng, case):
    """Somewhere that a car might be: on the road, at a stop, or in camp, and often low on charge."""
    km = round(rng.uniform(0, 0.97) * case.finish_m / 1000, 1)
    state = {}
    if case.stops and rng.random() < 0.2:
        km = case.stops[rng.integers(len(case.stops))].distance_m / 1000
        state["minutes_left"] = round(rng.uniform(0, 30), 1)
    time_s = float(case.calendar.wall_time(np.array(km / rng.uniform(60, 85) * 3600 + 1200)))
    if rng.random() < 0.2 and case.calendar.day_of(time_s) < case.calendar.days:
        time_s = case.calendar.closes(case.calendar.day_of(time_s)) + rng.uniform(2.1, 14.5) * 3600
        state["overrun_min"] = rng.uniform(0, 1) * case.spec.race.overrun.max_minutes / 4
    time_s = min(time_s, case.calendar.closes(case.calendar.days) - 1800)  # The race is not over yet.
    return state | {"km": km, "time": case.calendar.local(round(time_s)), "soc": _soc(rng, case)}


def _soc(rng, case):
    soc = max(case.floor + rng.uniform(-0.06, 0.06), 0.0) if rng.random() < 0.45 else rng.uniform(0.1, 1)
    return round(soc, 3)
