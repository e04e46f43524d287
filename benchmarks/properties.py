"""What must hold between answers, on seeded cars, weather and race states.

Seeds from `REAL_CLOCK` on add the keys of the real clock, camps and measured tables.
"""

import json
import os
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import table
from benchmarks.races import random_race, write_toml
from benchmarks.real_clock import looser_rules, real_clock_keys
from strategy import NoLegalPlan, load_case, plan, replan

TOLERANCE_MIN = 1.0
CASES, REAL_CLOCK = 2400, 2000
CHECKS_A_CASE = 3


@lru_cache(maxsize=4)
def _loaded(path, keys):
    return load_case(path, json.loads(keys))


@dataclass(frozen=True)
class Question:
    """A case with some keys changed, from the start line or from a `state` in `replan`'s words."""

    path: Path
    keys: dict
    state: dict | None = None

    def changed(self, keys):
        return replace(self, keys=self.keys | keys)

    def moved(self, **state):
        return replace(self, state=self.state | state)

    @property
    def case(self):
        return _loaded(self.path, json.dumps(self.keys))

    def answer(self):
        """A result, or the refusal."""
        try:
            return replan(self.case, **self.state) if self.state else plan(self.case)
        except NoLegalPlan as refusal:
            return refusal


def drawn(seed, folder):
    """A question, and the generator that goes on to choose its checks."""
    rng = np.random.default_rng([seed, 10])
    path = _bundled_race(rng, folder) if rng.random() < 0.4 else random_race(seed, folder, longest_km=1400)
    keys = {"weather.sun_scale": round(rng.choice([1, rng.uniform(0.5, 1.1)]), 2)}
    if rng.random() < 0.3:
        keys["race.overrun.max_minutes"] = int(rng.choice([10, 30, 120]))
    if rng.random() < 0.25:
        keys["plan.finish_soc"] = float(rng.choice([0, 0.02, 0.35]))
    if rng.random() < 0.2:
        keys["plan.min_speed_kmh"] = 60
    question = Question(path, keys)
    if seed >= REAL_CLOCK:
        question = question.changed(real_clock_keys(seed, question.case))
    return (replace(question, state=_state(rng, question.case)) if rng.random() < 0.8 else question), rng


def _bundled_race(rng, folder):
    """The real road and stops, in part, with a bundled car and drifting cloud."""
    finish_km = int(rng.uniform(350, 1500))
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
    if rng.random() < 0.2:
        time_s = case.calendar.closes(case.calendar.day_of(time_s)) + rng.uniform(2.1, 14.5) * 3600
        state["overrun_min"] = rng.uniform(0, 1) * case.spec.race.overrun.max_minutes / 4
    soc = max(case.floor + rng.uniform(-0.06, 0.06), 0.0) if rng.random() < 0.45 else rng.uniform(0.1, 1)
    return state | {"km": km, "time": case.calendar.local(round(time_s)), "soc": round(soc, 3)}


def _with_closing(question, result, rng, spare_min):
    """With a stop ahead closing `spare_min` after the plan reaches it; None if there is no such stop."""
    here_km = question.state["km"] if question.state else 0
    ahead = result.stops[result.stops.km > here_km + 1]
    if not len(ahead):
        return None
    stop = ahead.iloc[rng.integers(len(ahead))]
    closes = (stop.arrival_time + pd.Timedelta(minutes=spare_min)).ceil("s")
    if closes < stop.opens or closes > stop.closes:
        return None
    index = [spec.name for spec in question.case.spec.race.stops].index(stop["name"])
    return question.changed({f"race.stops.{index}.closes": closes.isoformat()})


def more_charge(question, result, rng):
    more = rng.choice([0.005, 0.01, 0.02, 0.05])
    if question.state:
        return question.moved(soc=min(question.state["soc"] + more, 1))
    soc = question.case.spec.plan.start_soc
    return question.changed({"plan.start_soc": min(soc + more, 1)}) if soc < 1 else None


def more_sun(question, result, rng):
    return question.changed({"weather.sun_scale": question.keys["weather.sun_scale"] * rng.choice([1.005, 1.02, 1.1])})


def earlier_clock(question, result, rng):
    """In racing hours only: in camp, an earlier clock is more of the night's load."""
    if not question.state or "overrun_min" in question.state:
        return None
    calendar, now = question.case.calendar, question.state["time"]
    earlier = now - pd.Timedelta(minutes=int(rng.choice([1, 3, 15])))
    return (
        question.moved(time=earlier) if earlier.timestamp() > calendar.opens(calendar.day_of(now.timestamp())) else None
    )


def looser_rule(question, result, rng):
    case = question.case
    rules = [
        {"plan.min_soc": max(case.floor - 0.02, 0.0)},
        {"plan.finish_soc": max(case.finish_soc - 0.03, 0.0)},
        {"plan.min_speed_kmh": case.spec.plan.min_speed_kmh - 10},
        {"race.overrun.max_minutes": min(case.spec.race.overrun.max_minutes + int(rng.choice([10, 120])), 120)},
        {"car.max_speed_kmh": case.car.max_speed_kmh + 5},
    ]
    rules += looser_rules(case.spec.race)
    for index, stop in enumerate(case.spec.race.stops):
        rules += [{f"race.stops.{index}.{key}": None} for key in ("opens", "closes") if getattr(stop, key)]
    return question.changed(rules[rng.integers(len(rules))])


def rule_already_kept(question, result, rng):
    case, summary, rows = question.case, result.summary, result.plan
    if rng.random() < 0.5 and (closing := _with_closing(question, result, rng, rng.choice([0.1, 1, 3]))):
        return closing
    rules = [
        {"plan.finish_soc": max(summary["finish_soc"] - 0.0002, case.finish_soc)},
        {"plan.min_speed_kmh": max(min(int(rows.speed_kmh.min()), case.car.max_speed_kmh), 1)},
        {"car.max_speed_kmh": max(float(np.ceil(rows.speed_kmh.max())), case.spec.plan.min_speed_kmh)},
        {"race.days": max([summary["days"][-1]["day"], *case.targets])},
        {"race.overrun.max_minutes": min(float(np.ceil(rows.overrun_min.max())), 120)},
    ]
    if case.floor < summary["min_soc"] - 0.0002 < min(case.spec.plan.start_soc, *case.targets.values(), 1):
        rules.append({"plan.min_soc": summary["min_soc"] - 0.0002, "plan.finish_soc": case.finish_soc})
    return question.changed(rules[rng.integers(len(rules))])


def point_on_the_plan(question, result, rng):
    """The plan's own state at some moment: driving, at a stop, standing or in camp."""
    case, trace, stops = question.case, result.trace, result.stops
    rows = trace.iloc[1:][trace.distance_km.iloc[1:] < case.finish_m / 1000 - 1]
    if not len(rows):
        return None
    row = rows.iloc[rng.integers(len(rows))]
    now_s, clock = row.time.timestamp(), case.calendar.race_clock
    state = {"km": row.distance_km, "time": row.time, "soc": float(np.clip(row.soc, 0, 1))}
    day = case.calendar.day_of(now_s)
    today = result.days[result.days.day == day + (now_s > case.calendar.closes(day))]
    if row.activity != "driving" and len(today) and now_s < today.start_time.item().timestamp():
        late_s = today.start_time.item().timestamp() - case.calendar.opens(today.day.item())
        grace_s = min(late_s, case.calendar.grace_s)
        state["overrun_min"] = (grace_s + (late_s - grace_s) / case.calendar.penalty) / 60
    if len(at := stops[(stops.km - row.distance_km).abs() < 1e-6]):
        stop = at.iloc[0]
        ready_s = max(now_s, case.calendar.opens(day) if pd.isna(stop.opens) else stop.opens.timestamp())
        owed_s = case.calendar.late_start(state.get("overrun_min", 0) * 60)
        if "overrun_min" in state or row.activity != "driving":
            begins_s = max(clock(ready_s), clock(now_s) + owed_s if now_s > case.calendar.closes(day) else 0)
            begins_s = max(begins_s, clock(today.start_time.item().timestamp()) if "overrun_min" in state else 0)
            state["minutes_left"] = max(clock(stop.departure_time.timestamp()) - begins_s, 0) / 60
    elif ((stops.km - row.distance_km).abs() < 0.51).any():
        return None  # A car that close to a stop is taken to be at it.
    return replace(question, state=state)


CHECKS = (more_charge, more_sun, earlier_clock, looser_rule, rule_already_kept, point_on_the_plan)


def _misses_a_target(answer):
    if isinstance(answer, NoLegalPlan):
        return answer.binding == "day_end_soc"
    return any(abs(day["end_soc"] - (day["target_soc"] or day["end_soc"])) > 0.003 for day in answer.summary["days"])


def _excused(check, first, second):
    """A day-end target comes before time. So where one is out of reach, whatever helps is spent on coming nearer to it.

    And more charge, sun or time may leave more in the pack at the close than can be driven off.
    """
    if check in (rule_already_kept, point_on_the_plan):
        return False
    return _misses_a_target(first) or (check is not looser_rule and _misses_a_target(second))


def _fault(check, first, second):
    if isinstance(second, NoLegalPlan):
        return f"refused: {second}"
    slower_min = (second.race_time_h - first.race_time_h) * 60
    both_ways = check in (rule_already_kept, point_on_the_plan)
    if slower_min > TOLERANCE_MIN or (both_ways and slower_min < -TOLERANCE_MIN):
        return f"{slower_min:+.1f} min"
    return None


def questions(seed, folder):
    """The seed's question and its answer, then each check with its own question."""
    question, rng = drawn(seed, Path(folder) / f"case-{seed}")
    first = question.answer()
    if not isinstance(first, NoLegalPlan) and rng.random() < 0.25:
        question = _with_closing(question, first, rng, -rng.uniform(0, 12)) or question
        first = question.answer()
    if isinstance(first, NoLegalPlan):
        return question, first, []
    checks = [(CHECKS[index], CHECKS[index](question, first, rng)) for index in rng.permutation(len(CHECKS))]
    return question, first, [(check, other) for check, other in checks if other][:CHECKS_A_CASE]


def verdicts(seed, folder):
    """For each thing tried: what it was, and `held`, `excused` or what went wrong."""
    _, first, checks = questions(seed, folder)
    if isinstance(first, NoLegalPlan):
        return [("first plan", "refused")]
    found = [("first plan", "held" if first.status == "finished" else first.status)]
    found.append(("converged", "held" if first.summary["converged"] else "not converged"))
    for check, other in checks:
        second = other.answer()
        fault = _fault(check, first, second)
        excused = fault and _excused(check, first, second)
        found.append((check.__name__.replace("_", " "), "excused" if excused else fault or "held"))
    return found


def properties(context):
    seeds = range(int(os.environ.get("FIRST", 0)), int(os.environ.get("CASES", CASES)))
    with ProcessPoolExecutor() as pool:
        found = list(pool.map(partial(verdicts, folder=context.scratch), seeds, chunksize=10))
    counts = Counter(pair for pairs in found for pair in pairs)
    faults = [
        (seed, what, verdict)
        for seed, pairs in zip(seeds, found, strict=True)
        for what, verdict in pairs
        if verdict not in ("held", "excused", "refused")
    ]
    print(f"{len(seeds)} cases, of which {counts['first plan', 'refused']} are refused.\n")
    names = ["first plan", "converged", *(check.__name__.replace("_", " ") for check in CHECKS)]
    rows = [
        (name, counts[name, "held"], counts[name, "excused"], sum(what == name for _, what, _ in faults))
        for name in names
    ]
    table(("Check", "Held", "Excused by a target", "Failed"), rows)
    for seed, what, verdict in faults:
        print(f"Seed {seed}, {what}: {verdict}")
