"""What must hold between the planner's answers to the seeded questions of `questions.py`.

FIRST and CASES give the seeds, from FIRST up to CASES. `python -m benchmarks.properties SEED` looks at one closely.
"""

import os
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.measure import table
from benchmarks.questions import MIXED, draw_kind, draw_question
from benchmarks.real_clock import looser_rules
from strategy import NoLegalPlan
from strategy.optimize.iterate import TARGET_TOLERANCE, Iterate
from strategy.optimize.ranks import LOW_POINT_KM, WEIGHTS

TOLERANCE_MIN = 1.0
TOLERANCE_KM = 1.0
DIP_TOLERANCE = 0.001 * LOW_POINT_KM  # 0.1% of the pack, at one stop or for one night
CASES = 2000


def _with_closing(question, result, rng, spare_min):
    """With a stop ahead closing `spare_min` after the plan reaches it; None if there is no such stop."""
    here_km = question.state["km"] if question.state else 0
    ahead = result.stops[result.stops.km > here_km + 1]
    if not len(ahead) or question.case.layout or not result.replay.crossed_line:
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


def better_car(question, result, rng):
    car = question.case.car
    changes = [{"car.mass_kg": car.mass_kg - 2}]
    if not car.cda_by_yaw:
        changes.append({"car.cda_m2": car.cda_m2 * 0.98})
    if not car.crr_by_speed:
        changes.append({"car.crr": car.crr * 0.95})
    return question.changed(changes[rng.integers(len(changes))])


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
    if not result.replay.crossed_line or case.layout:
        return None
    if rng.random() < 0.5 and (closing := _with_closing(question, result, rng, rng.choice([0.1, 1, 3]))):
        return closing
    allowed_kmh = (case.spec.plan.min_speed_kmh, case.car.max_speed_kmh)  # A bound outside these would be looser.
    rules = [
        {"plan.finish_soc": max(summary["finish_soc"] - 0.0002, case.finish_soc)},
        {"plan.min_speed_kmh": float(np.clip(np.floor(rows.speed_kmh.min()), *allowed_kmh))},
        {"car.max_speed_kmh": float(np.clip(np.ceil(rows.speed_kmh.max()), *allowed_kmh))},
        {"race.days": max([summary["days"][-1]["day"], *case.targets])},
        {"race.overrun.max_minutes": min(float(np.ceil(rows.overrun_min.max())), 120)},
    ]
    if case.floor < summary["min_soc"] - 0.0002 < min(case.spec.plan.start_soc, *case.targets.values(), 1):
        rules.append({"plan.min_soc": summary["min_soc"] - 0.0002, "plan.finish_soc": case.finish_soc})
    return question.changed(rules[rng.integers(len(rules))])


def own_choices(question, result, rng):
    """The plan's loops, rides and camps, given back as fixed."""
    played = result.replay
    layout = played.course.case.layout
    keys = {}
    if layout:
        counts = Counter(played.course.case.loops)
        keys["plan.loops"] = {name: counts[name] for name in layout.base.loops}
        keys["plan.trailer"] = [{"from_km": ride.from_route_m / 1000, "to": ride.stop_id} for ride in layout.rides]
    elif played.crossed_line and played.plan.camp_m:
        keys["plan.camp_km"] = {day: at_m / 1000 for day, at_m in played.plan.camp_m.items()}
    return question.changed(keys) if keys else None


def _last_scoring_km(result):
    """Return how far along the plan a re-plan can still be told all that the score counts."""
    played = result.replay
    case = played.course.case
    ends_m = [played.run.steps.end_m]
    if not played.crossed_line and case.scoring.name == "control_stops":  # The last arrival is not in the state.
        ends_m.append(max((event.distance_m for event in played.of_kind("leave")), default=0))
    if case.layout:
        ends_m += [carry.start_m for carry in case.layout.carries]
    if case.layout or not played.crossed_line:  # Nor is a penalty for an earlier day's overrun.
        ends_m += [event.distance_m for event in played.of_kind("camp") if played.timeline.overrun_s[event.day]]
    return min(ends_m) / 1000


def point_on_the_plan(question, result, rng):
    """The plan's own state at some moment: driving, at a stop, standing or in camp."""
    case, trace, stops = question.case, result.trace, result.stops
    layout = result.replay.course.case.layout
    rows = trace.iloc[1:][trace.distance_km.iloc[1:] < _last_scoring_km(result) - 1]
    if layout:
        rows = rows[rows.activity == "driving"]
    if not len(rows):
        return None
    row = rows.iloc[rng.integers(len(rows))]
    now_s, clock = row.time.timestamp(), case.calendar.race_clock
    state = {"km": row.distance_km, "time": row.time, "soc": float(np.clip(row.soc, 0, 1))}
    if layout:
        state["loops"] = dict(Counter(lap.loop.name for lap in layout.laps if lap.start_m < row.distance_km * 1000))
        is_near_a_stop = any(
            abs(stop.distance_m - row.distance_km * 1000) < 510 for stop in result.replay.course.case.stops
        )
        return None if is_near_a_stop else replace(question, state=state)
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
    return replace(question, state=state, is_standing=row.activity != "driving")


HELPS = (more_charge, more_sun, better_car, earlier_clock, looser_rule)  # These never rank lower.
CHANGES_NOTHING = (rule_already_kept, own_choices, point_on_the_plan)
CHECKS = (*HELPS, *CHANGES_NOTHING)


class Standing(NamedTuple):
    """An answer in the planner's own order: the rules that it keeps, the floor, the targets, then distance and time."""

    rules: tuple[float, ...]
    dip: float
    short_of_targets: float
    km: float
    minutes: float

    @classmethod
    def of(cls, result):
        played = result.replay
        case = played.course.case
        is_complete, progress, hours = result.summary["score"]["order"]
        counts_stops = case.scoring.name == "control_stops"
        rules = (is_complete, progress if counts_stops else 0)
        iterate = Iterate.of(played.course, played.plan)
        # A surplus is no shortfall: more charge may leave more at the close than can be driven off.
        short = sum(-miss for miss in iterate.target_misses.values() if miss < -TARGET_TOLERANCE)
        short += iterate.finish_shortfall
        if not played.crossed_line:
            return cls(rules, 0.0, 0.0, 0.0 if counts_stops else progress, -60 * hours)
        return cls(rules, iterate.faults.recovery, short, progress, -60 * hours)

    def find_loss(self, before):
        """Say how this ranks below `before` by more than the tolerances. Return None if it does not."""
        if self.rules != before.rules:
            return f"makes {self.rules}, not {before.rules}" if self.rules < before.rules else None
        bought_s = 0.0
        for name, tolerance, price in (
            ("dip", DIP_TOLERANCE, WEIGHTS.recovery),
            ("short_of_targets", TARGET_TOLERANCE, WEIGHTS.aims),
        ):
            now = getattr(self, name)
            was = getattr(before, name)
            if now > 1.02 * was + tolerance:
                return f"{name} {now:.4f}, not {was:.4f}"
            if now < was - tolerance or now == 0 < was:
                return None
            bought_s += max(was - now, 0.0) * price
        return self._find_score_loss(before, bought_s)

    def find_difference(self, other, with_time):
        """Say how the scores differ, either way, by more than the tolerances. Return None if they do not."""
        if self.rules != other.rules:
            return f"makes {self.rules}, not {other.rules}"
        if abs(self.km - other.km) > TOLERANCE_KM:
            return f"{self.km - other.km:+.1f} km"
        later_min = self.minutes - other.minutes
        return f"{later_min:+.1f} min" if with_time and self.km == other.km and abs(later_min) > TOLERANCE_MIN else None

    def _find_score_loss(self, before, bought_s):
        if self.km != before.km:
            return f"{self.km - before.km:+.1f} km" if self.km < before.km - TOLERANCE_KM else None
        later_min = self.minutes - before.minutes
        return f"{later_min:+.1f} min" if later_min - bought_s / 60 > TOLERANCE_MIN else None


def _find_fault(check, first, second):
    if isinstance(second, NoLegalPlan):
        return f"refused: {second}"
    if check in HELPS:
        return Standing.of(second).find_loss(Standing.of(first))
    if second.replay.plan.dip and not first.replay.course.case.on_the_road and not first.summary["score"]["order"][0]:
        # The floor is a rule only at the start line. So on the road the car may dip, for a stop that the plan gave up.
        before = Standing.of(first)
        after = Standing.of(second)
        if (after.rules, after.km) > (before.rules, before.km):
            return None
    # A state on the road does not say how long the car waited after earlier stages, which the time leaves out.
    lacks_time = check is point_on_the_plan and first.replay.course.case.layout
    return Standing.of(second).find_difference(Standing.of(first), with_time=not lacks_time)


def _find_own_fault(answer):
    """A refusal is false unless it is for the team's own target, or for a limit that the car cannot keep at all."""
    if isinstance(answer, NoLegalPlan):
        is_false = answer.binding in ("closing_time", "days", "time_limit") or answer.code == "replay_rejected_all"
        return f"refused: {answer}" if is_false else None
    return "breaks a limit" if answer.status == "limit_broken" else None


def ask(seed, folder):
    """Return the seed's question and its answer, then a check from each group with its own question."""
    question, rng = draw_question(seed, Path(folder) / f"case-{seed}")
    first = question.answer()
    if not isinstance(first, NoLegalPlan) and rng.random() < 0.25:
        tighter = _with_closing(question, first, rng, -rng.uniform(0, 12))
        if tighter:
            question = tighter
            first = question.answer()
    if isinstance(first, NoLegalPlan):
        return question, first, []
    checks = []
    for group in (HELPS, CHANGES_NOTHING):
        others = ((group[index], group[index](question, first, rng)) for index in rng.permutation(len(group)))
        checks += islice(((check, other) for check, other in others if other), 1)
    return question, first, checks


class Verdict(NamedTuple):
    """One thing that was tried, and its `fault`, which is None if it held. `asked` is what it changed."""

    check: str
    fault: str | None
    asked: str = ""


def judge(seed, folder):
    """Return what the seed's first answer was like, and the verdicts on it."""
    question, first, checks = ask(seed, folder)
    verdicts = [Verdict("first_plan", _find_own_fault(first))]
    for check, other in checks:
        before = question.keys | (question.state or {})
        changed = {key: value for key, value in (other.keys | (other.state or {})).items() if before.get(key) != value}
        second = other.answer()
        verdicts.append(
            Verdict(check.__name__, _find_fault(check, first, second) or _find_own_fault(second), str(changed))
        )
    if isinstance(first, NoLegalPlan):
        return ["refused"], verdicts
    traits = {
        "do not complete the route": not first.summary["score"]["order"][0],
        "dip under the floor": first.replay.plan.dip,
        "have not converged": any(note["code"].endswith("not_converged") for note in first.summary["warning_details"]),
    }
    return [trait for trait, holds in traits.items() if holds], verdicts


def _judge_and_time(seed, folder):
    began = time.process_time()
    try:
        traits, verdicts = judge(seed, folder)
    except Exception as error:  # A crash is one more failure, and must not end a long run.
        traits, verdicts = [], [Verdict("first_plan", f"crashed: {error!r}")]
    return traits, verdicts, time.process_time() - began


def properties(context):
    first = int(os.environ.get("FIRST", MIXED))
    seeds = range(first, int(os.environ.get("CASES", first + CASES)))
    traits = Counter()
    tried = Counter()
    failed = Counter()
    failed_seeds = 0
    cpu_s = 0.0
    with ProcessPoolExecutor() as pool:
        found = pool.map(partial(_judge_and_time, folder=context.scratch), seeds)
        for count, (seed, (its_traits, verdicts, seconds)) in enumerate(zip(seeds, found, strict=True), 1):
            faults = [verdict for verdict in verdicts if verdict.fault]
            traits.update(its_traits)
            tried.update(verdict.check for verdict in verdicts)
            failed.update(verdict.check for verdict in faults)
            failed_seeds += bool(faults)
            cpu_s += seconds
            for check, fault, asked in faults:
                print(f"Seed {seed} ({draw_kind(seed)}), {check}: {fault}. {asked}", flush=True)
            if faults or count % 100 == 0:
                print(f"    {failed_seeds} of {count} seeds have failed so far.", flush=True)
    print(f"\n{failed_seeds} of {len(seeds)} seeds fail. A seed takes {cpu_s / len(seeds):.2f} s of CPU.")
    print(f"Of the first answers, {', '.join(f'{count} {trait}' for trait, count in traits.items())}.\n")
    names = ["first_plan", *(check.__name__ for check in CHECKS)]
    table(("Check", "Held", "Failed"), [(name, tried[name] - failed[name], failed[name]) for name in names])


def show(seed):
    """Print a seed's questions and answers, and keep its files."""
    question, first, checks = ask(seed, tempfile.mkdtemp())
    for name, asked, answer in [("first_plan", question, first), *((c.__name__, q, q.answer()) for c, q in checks)]:
        print(f"{name}: {asked}")
        if isinstance(answer, NoLegalPlan):
            print(f"    {answer}")
        else:
            print(
                f"    {answer.summary['score']['text']} {Standing.of(answer)}",
                *answer.summary["warnings"],
                sep="\n    ",
            )


if __name__ == "__main__":
    show(int(sys.argv[1]))
