"""What happens to a plan when the weather or the car is not what was planned for."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Unpack

import numpy as np
import pandas as pd

from strategy.case.case import Case
from strategy.case.load import rebuild_case
from strategy.case.loops import keep_rides
from strategy.case.members import has_own_members
from strategy.case.position import Position
from strategy.errors import InputError
from strategy.messages import PYTHON, Message, message_of
from strategy.optimize import best_plan, place_car_by_plan
from strategy.race.figures import read_versions
from strategy.race.findings import find_warnings
from strategy.race.plan_file import GivenPlan, load_plan
from strategy.race.replay import Replay
from strategy.race.summary import RESULT_FORMAT, as_json
from strategy.studies.ensemble import MemberOutcome, Odds, compute_odds, replay_in_members
from strategy.studies.outcome import Outcome, keep_loops, plan_afresh, replay_kept_plan, summarize_replay, to_table
from strategy.studies.scenarios import GivenScenarios, load_scenarios
from strategy.units import KM, Array

AS_PLANNED = "As planned"
MAX_MEMBERS = 10_000
_CURVE_POINTS = 400
_PLAN_WARNINGS = ("under_floor", "under_min_cruise")  # These put the plan at risk in every scenario.


@dataclass(frozen=True, eq=False)
class ScenarioOutcome:
    """What happens in one scenario if we `keep` the plan, and if we `replan`."""

    name: str
    keep: Outcome
    replan: Outcome
    soc_curve: tuple[Array, Array]  # km and SoC, with the kept plan


@dataclass(frozen=True, eq=False)
class WhatIf:
    """The result of `whatif`. Its public parts are `summary`, `scenarios` and `members`."""

    case: Case = field(repr=False)
    by_scenario: list[ScenarioOutcome] = field(repr=False)  # The first is the race as planned.
    by_member: list[MemberOutcome] = field(repr=False)
    ensemble: Odds | None
    warnings: list[str]

    @cached_property
    def summary(self) -> dict[str, Any]:
        """Everything that `summary.json` holds."""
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
            "scoring": case.scoring.name,
            "scenarios": [
                {"scenario": one.name} | _prefix_keys("keep_", one.keep) | _prefix_keys("replan_", one.replan)
                for one in self.by_scenario
            ],
            "ensemble": as_json(self.ensemble),
            **PYTHON.export({"warnings": self.warnings}),
            "versions": dict(read_versions()),
            "input_hashes": dict(case.hashes),
        }

    @cached_property
    def scenarios(self) -> pd.DataFrame:
        """A row for each scenario, with `keep_` figures for the same plan and `replan_` figures for a new one."""
        return to_table(self.summary["scenarios"])

    @cached_property
    def members(self) -> pd.DataFrame:
        """A row for each member of the ensemble, with the figures for the same plan."""
        which = "member" if has_own_members(self.case) else "seed"
        return to_table(
            {
                which: one.number,
                **as_json(one.outcome),
                "met_floor": one.met_floor,
                "met_floor_today": one.met_floor_today,
                "halted_min": one.halted_min,
            }
            for one in self.by_member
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
    """Try one plan in several scenarios, and compare keeping it with planning again.

    A new plan knows its scenario from the start. So keeping the plan is the worst case, and planning again the best.

    Parameters
    ----------
    case : Case
        The race, from `load_case`.
    scenarios : str, path or mapping, default "usual"
        A scenario file, the name of a bundled set, or a mapping of names to key paths and their values.
    plan : path or pandas.DataFrame, optional
        The plan to try, with `end_km` in km and `speed_kmh` in km/h. By default it is the case's best plan.
    members : int, optional
        How many forecast members, or seeded weathers, to replay the plan in as well. By default it is all the members
        of a forecast that has them, and otherwise none. With ``race.breakdowns``, each also has its own halts.
    **position
        Where the car is: `km`, `time`, `soc` and the rest, as for `replan`. By default it is where `plan` starts.

    Returns
    -------
    WhatIf
        It has the dict `summary`, and the frames `scenarios` and `members`. The first scenario is "As planned".

    Raises
    ------
    InputError
        If a scenario, the plan, the position or `members` is not valid.
    NoLegalPlan
        If no `plan` is given and the case has no legal plan. A scenario with none is only a row that says so.

    Examples
    --------
    >>> case = strategy.load_case("bwsc-2027")
    >>> dull = {"Dull": {"weather.sun_scale": 0.8}}
    >>> found = strategy.whatif(case, dull, km=2679, time="day 5 08:00", soc=0.55)
    >>> found.scenarios[["scenario", "keep_status", "replan_status"]].to_numpy().tolist()
    [['As planned', 'finished', 'finished'], ['Dull', 'limit_broken', 'finished']]
    >>> row = found.summary["scenarios"][1]
    >>> row["replan_score"]["order"] > row["keep_score"]["order"]
    True
    """
    if members is None:
        members = case.source.members if has_own_members(case) else 0
    if not 0 <= members <= MAX_MEMBERS:
        text = "`members`: {members} is not a number of members. Give 0 to {most}."
        raise InputError("members_out_of_range", text, members=members, most=MAX_MEMBERS)
    # Every scenario is checked before any is run, so that a mistake in the last one is found at once.
    specs = [(scenario, scenario.apply_to(case.spec)) for scenario in load_scenarios(scenarios)]

    if plan is None:
        here = place_car_by_plan(case, position)
        best = best_plan(here)
        base = best.replay
        warnings = [*here.notes, *best.notes]
    else:
        here, given = load_plan(plan, case, position)
        base = replay_kept_plan(here, given, here.loops, here.rides)
        warnings = [*here.notes]
    warnings += [warning for warning in find_warnings(base) if message_of(warning).code in _PLAN_WARNINGS]
    planned = summarize_replay(base)
    # A new plan keeps the rides that are behind the car, and those ahead only if the team has fixed them.
    rides_begun = here.layout.list_rides_begun(here.start.distance_m) if here.layout else []
    route_m = here.place_at(here.start.distance_m).route_m
    replanned = planned if plan is None else plan_afresh(keep_rides(here, rides_begun))
    by_scenario = [ScenarioOutcome(AS_PLANNED, planned, replanned, _sample_soc_curve(base))]

    loops = base.course.case.loops
    for scenario, spec in specs:
        # A plan that knows its weather needs no hedge.
        changed = rebuild_case(case, spec.with_plan(risk=None), scenario.origin)
        rides_fixed = [ride for ride in changed.rides if ride.from_route_m >= route_m]
        changed = keep_loops(keep_rides(changed, [*rides_begun, *rides_fixed]), loops)
        if here.on_the_road:
            warnings += _warn_of_delay_behind(scenario.name, case, changed, here.start.distance_m)
            changed = changed.at(here.start)
        kept = replay_kept_plan(changed, base.plan, loops, base.course.case.rides)
        by_scenario.append(
            ScenarioOutcome(scenario.name, summarize_replay(kept), plan_afresh(changed), _sample_soc_curve(kept))
        )
    by_member = replay_in_members(base, members)
    odds = compute_odds(by_member, base.course.case) if by_member else None
    if odds and odds.chance_of_no_finish and loops and not case.is_on_a_track:
        text = (
            "A member gives up a loop only if it is behind the plan when that loop would start. The plan keeps no time "
            "in hand, so a halt after a stage's last loop can still miss the stage. For a safer race, fix fewer loops "
            "in plan.loops."
        )
        warnings.append(Message("members_give_up_loops", text))
    if odds and planned.retired_at and odds.stops[-1:] and odds.stops[-1].km > (planned.distance_km or 0.0):
        text = (
            "The plan ends at {stop}, so no member tries for a later stop, however good its weather. For the chances "
            'of a car that drives on, set plan.goal = "distance".'
        )
        warnings.append(Message("members_retire", text, stop=planned.retired_at))
    return WhatIf(here, by_scenario, by_member, odds, warnings)


def _warn_of_delay_behind(name: str, case: Case, changed: Case, car_m: float) -> list[Message]:
    """Warn if a scenario adds a delay at a place that the car has passed."""
    if changed.spec.race.delays == case.spec.race.delays:
        return []
    for stop in changed.stops:
        if stop.kind == "delay" and stop not in case.stops and stop.distance_m < car_m:
            text = "{scenario}: {delay_m:place} is behind the car, so that changes nothing."
            return [Message("delay_behind_car", text, scenario=name, delay_m=stop.distance_m, measure=case.measure)]
    return []


def _sample_soc_curve(played: Replay) -> tuple[Array, Array]:
    """Thin the SoC against km to a few hundred points. Each is the lowest SoC in its stretch of road."""
    km = played.run.steps.distance_m[1] / KM
    stretch_km = max((km[-1] - km[0]) / _CURVE_POINTS, 1e-3)
    _, firsts = np.unique(km // stretch_km, return_index=True)
    return km[firsts], np.minimum.reduceat(played.run.soc[1], firsts)
