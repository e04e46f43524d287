"""What happens to a plan when the weather or the car is not what was planned for."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Unpack

import numpy as np
import pandas as pd

from strategy.case.case import Case
from strategy.case.load import rebuilt
from strategy.case.members import JUDGING_SEEDS, has_own_members, member_weather
from strategy.case.position import Position
from strategy.errors import InputError
from strategy.messages import PYTHON
from strategy.optimize import best_plan, place_car_by_plan
from strategy.race.figures import versions
from strategy.race.plan_file import GivenPlan, load_plan
from strategy.race.replay import Replay, replay
from strategy.race.summary import RESULT_FORMAT, as_json
from strategy.studies.outcome import (
    MemberOutcome,
    Odds,
    Outcome,
    compute_odds,
    keep_loops,
    plan_afresh,
    replay_kept_plan,
    summarize_replay,
)
from strategy.studies.scenarios import GivenScenarios, load_scenarios
from strategy.units import KM, Array

AS_PLANNED = "As planned"
MAX_MEMBERS = 10_000
_CURVE_POINTS = 400


@dataclass(frozen=True, eq=False)
class ScenarioOutcome:
    """One scenario: with the same plan, whose SoC against km is the `curve`, and with a new one."""

    name: str
    keep: Outcome
    replan: Outcome
    curve: tuple[Array, Array]


@dataclass(frozen=True, eq=False)
class WhatIf:
    """`scenarios` has a row each, with `keep_` figures for the same plan and `replan_` figures for a new one.

    `members` has a row for each ensemble member, for the same plan. Those two and `summary` are what is public.
    """

    case: Case = field(repr=False)
    lucks: list[ScenarioOutcome] = field(repr=False)
    tried: list[MemberOutcome] = field(repr=False)
    ensemble: Odds | None
    warnings: list[str]

    @cached_property
    def summary(self) -> dict[str, Any]:
        case = self.case
        return {
            "format": RESULT_FORMAT,
            "command": "whatif",
            "case": case.name,
            "floor_soc": case.floor,
            "first_date": case.calendar.iso(case.calendar.start_s),
            "start": {
                "km": case.start.distance_m / KM,
                "time": case.calendar.iso(case.start.time_s),
                "soc": case.start.soc,
            },
            "scenarios": [
                {"scenario": luck.name} | _prefix_keys("keep_", luck.keep) | _prefix_keys("replan_", luck.replan)
                for luck in self.lucks
            ],
            "ensemble": as_json(self.ensemble),
            **PYTHON.export({"warnings": self.warnings}),
            "versions": dict(versions()),
            "input_hashes": dict(case.hashes),
        }

    @cached_property
    def scenarios(self) -> pd.DataFrame:
        return pd.DataFrame(self.summary["scenarios"])

    @cached_property
    def members(self) -> pd.DataFrame:
        which = "member" if has_own_members(self.case) else "seed"
        return pd.DataFrame(
            {
                which: one.number,
                **as_json(one.outcome),
                "met_floor": one.met_floor,
                "met_floor_today": one.met_floor_today,
            }
            for one in self.tried
        )


def _prefix_keys(prefix: str, outcome: Outcome) -> dict[str, Any]:
    return {prefix + key: value for key, value in as_json(outcome).items()}


def whatif(
    case: Case,
    scenarios: GivenScenarios = "usual",
    *,
    plan: GivenPlan | None = None,
    members: int | None = None,
    **position: Unpack[Position],
) -> WhatIf:
    """Try the case's best plan, or `plan`, in each scenario, and plan each again knowing it from the start.

    `scenarios` is a file, a bundled set, or a mapping of names to overrides. `members` is how many of the forecast's
    members or of seeded weathers to try it in: by default all of a forecast's, and no seeded ones. Everything starts
    from `position`, given as to `replan`, or else where `plan` starts.
    """
    count = (case.source.members if has_own_members(case) else 0) if members is None else members
    if not 0 <= count <= MAX_MEMBERS:
        raise InputError(f"members: {count} is not a number of members. Give 0 to {MAX_MEMBERS}.")
    # All are checked before any is run, so that a slip in the last costs no waiting.
    specs = [(scenario, scenario.apply_to(case.spec)) for scenario in load_scenarios(scenarios)]
    if plan is None:
        here = place_car_by_plan(case, position)
        best = best_plan(here)
        base, notes = best.replay, [*here.notes, *best.notes]
        lucks = [ScenarioOutcome(AS_PLANNED, summarize_replay(base), summarize_replay(base), _sample_soc_curve(base))]
    else:
        here, given = load_plan(plan, case, position)
        base, notes = replay_kept_plan(here, given, here.loops), [*here.notes]
        lucks = [ScenarioOutcome(AS_PLANNED, summarize_replay(base), plan_afresh(here), _sample_soc_curve(base))]

    for scenario, spec in specs:
        # Knowing the weather, there is nothing to hedge.
        changed = rebuilt(case, spec.with_plan(risk=None), f"{scenario.path}: scenario {scenario.name!r}")
        changed = keep_loops(changed, loops := base.course.case.loops)
        if here.on_the_road:
            notes += _warn_of_delay_behind(scenario.name, case, changed, here.start.distance_m)
            changed = changed.at(here.start)
        played = replay_kept_plan(changed, base.plan, loops)
        lucks.append(
            ScenarioOutcome(scenario.name, summarize_replay(played), plan_afresh(changed), _sample_soc_curve(played))
        )
    tried = replay_in_members(base, count)
    return WhatIf(here, lucks, tried, compute_odds(tried, not has_own_members(case)) if tried else None, notes)


def _warn_of_delay_behind(name: str, case: Case, changed: Case, car_m: float) -> list[str]:
    delays = [stop for stop in changed.stops if stop.kind == "delay"]
    is_added = changed.spec.race.delays != case.spec.race.delays
    added = [stop for stop in delays if is_added and stop not in case.stops and stop.distance_m < car_m]
    return [
        f"{name}: {case.measure.at(stop.distance_m)} is behind the car, so that changes nothing." for stop in added[:1]
    ]


def replay_in_members(base: Replay, count: int) -> list[MemberOutcome]:
    case, tried = base.course.case, []
    first = 0 if has_own_members(case) else JUDGING_SEEDS
    for number, weather in enumerate(member_weather(case, count, JUDGING_SEEDS), first):
        played = replay(base.course.in_weather(weather), base.plan)
        days = [event.day for event in played.of_kind("limit") if event.name == "floor"]
        tried.append(MemberOutcome(number, summarize_replay(played), bool(days), case.first_day in days))
    return tried


def _sample_soc_curve(played: Replay) -> tuple[Array, Array]:
    """SoC against km, keeping each stretch's lowest."""
    km, soc = played.run.steps.distance_m[1] / KM, played.run.soc[1]
    firsts = np.unique(km // max((km[-1] - km[0]) / _CURVE_POINTS, 1e-3), return_index=True)[1]
    return km[firsts], np.minimum.reduceat(soc, firsts)
