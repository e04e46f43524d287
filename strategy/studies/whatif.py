"""What happens to a plan when the weather or the car is not what was planned for."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from strategy.case.case import Case
from strategy.case.load import rebuilt
from strategy.case.members import JUDGING_SEEDS, has_own_members, member_weather
from strategy.errors import InputError
from strategy.optimize.planner import best_plan
from strategy.race.replay import Replay, replay
from strategy.race.result import RESULT_FORMAT, provenance
from strategy.race.simulate import GivenPlan, load_plan
from strategy.studies.outcome import Outcome, kept, odds, outcome_of, planned_again
from strategy.studies.scenarios import GivenScenarios, load_scenarios
from strategy.units import KM, Array

AS_PLANNED = "As planned"
MAX_MEMBERS = 10_000
_CURVE_POINTS = 400


@dataclass(frozen=True, eq=False)
class WhatIf:
    """`scenarios` has a row each, with `keep_` figures for the same plan and `replan_` figures for a new one.

    `members` has a row for each ensemble member, for the same plan.
    """

    summary: dict[str, Any]
    scenarios: pd.DataFrame = field(repr=False)
    members: pd.DataFrame = field(repr=False)
    _curves: dict[str, tuple[Array, Array]] = field(repr=False)


def whatif(
    case: Case, scenarios: GivenScenarios = "usual", *, plan: GivenPlan | None = None, members: int | None = None
) -> WhatIf:
    """Try the case's best plan, or `plan`, in each scenario, and plan each again knowing it from the start.

    `scenarios` is a file, a bundled set, or a mapping of names to overrides. `members` is how many of the forecast's
    members or of seeded weathers to try it in: by default all of a forecast's, and no seeded ones.
    """
    count = (case.source.members if has_own_members(case) else 0) if members is None else members
    if not 0 <= count <= MAX_MEMBERS:
        raise InputError(f"members: {count} is not a number of members. Give 0 to {MAX_MEMBERS}.")
    notes = list(case.notes)
    # All are checked before any is run, so that a slip in the last costs no waiting.
    specs = [(scenario, scenario.applied(case.spec)) for scenario in load_scenarios(scenarios)]
    base = best_plan(case)[0].replay if plan is None else kept(case, load_plan(plan, case, notes))
    rows = [_row(AS_PLANNED, outcome_of(base), outcome_of(base) if plan is None else planned_again(case)[0])]
    curves = {AS_PLANNED: _curve(base)}
    for scenario, spec in specs:
        # Knowing the weather, there is nothing to hedge.
        changed = rebuilt(case, spec.with_plan(risk=None), f"{scenario.path}: scenario {scenario.name!r}")
        played = kept(changed, base.plan)
        rows.append(_row(scenario.name, outcome_of(played), planned_again(changed)[0]))
        curves[scenario.name] = _curve(played)
    tried = tried_in_members(base, count)
    ensemble = odds(tried, [row["met_floor"] for row in tried]) if tried else None
    if ensemble:
        ensemble |= {
            "chance_of_floor_today": float(np.mean([row["met_floor_today"] for row in tried])),
            "seeded": not has_own_members(case),
        }
    summary = {
        "format": RESULT_FORMAT,
        "command": "whatif",
        "case": case.name,
        "floor_soc": case.floor,
        "first_date": case.calendar.iso(case.calendar.start_s),
    }
    summary |= {"scenarios": rows, "ensemble": ensemble, "warnings": notes} | provenance(case)
    return WhatIf(summary, pd.DataFrame(rows), pd.DataFrame(tried), curves)


def _row(name: str, keeping: Outcome, replanning: Outcome) -> Outcome:
    return {"scenario": name} | {
        f"{side}_{key}": value
        for side, found in (("keep", keeping), ("replan", replanning))
        for key, value in found.items()
    }


def tried_in_members(base: Replay, count: int) -> list[Outcome]:
    """Today includes tonight, until tomorrow's start."""
    case, rows = base.course.case, []
    for number, weather in enumerate(member_weather(case, count, JUDGING_SEEDS)):
        played = replay(base.course.in_weather(weather), base.plan)
        days = [event.day for event in played.of_kind("limit") if event.name == "floor"]
        which = {"member": number} if has_own_members(case) else {"seed": JUDGING_SEEDS + number}
        rows.append(which | outcome_of(played) | {"met_floor": bool(days), "met_floor_today": case.first_day in days})
    return rows


def _curve(played: Replay) -> tuple[Array, Array]:
    """SoC against km, keeping each stretch's lowest."""
    km, soc = played.run.steps.distance_m[1] / KM, played.run.soc[1]
    firsts = np.unique(km // max(km[-1] / _CURVE_POINTS, 1e-3), return_index=True)[1]
    return km[firsts], np.minimum.reduceat(soc, firsts)
