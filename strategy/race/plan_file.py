"""Read a plan that the user gives as a file or a frame, and find where in the race it starts."""

import math
from dataclasses import replace
from itertools import groupby
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from strategy.case.case import Case
from strategy.case.loops import parse_loops, say_loops, with_loops, with_rides
from strategy.case.loops_behind import complete_choice, parse_given_loops
from strategy.case.position import Position, is_given, make_road_state, place_car
from strategy.files.columns import Column
from strategy.files.table import Table, parse_table, read_table
from strategy.files.times import read_times
from strategy.files.units import KILOMETRES, KILOMETRES_PER_HOUR, MINUTES
from strategy.messages import Message, add_context, message_of
from strategy.race.course import Course
from strategy.race.physics import State, run_steps
from strategy.race.plan import FASTEST_KMH, SLOWEST_KMH, Dip, Plan
from strategy.race.steps import make_driving_steps
from strategy.rules.race_table import MAX_DAYS
from strategy.rules.rides import make_ride
from strategy.rules.rulebook import SAME_PLACE_M
from strategy.units import DAY, KM, KMH, MINUTE, Array

GivenPlan: TypeAlias = pd.DataFrame | str | PathLike[str]

_TYPED_TO_M = 51.0  # A distance typed to a tenth of a km may be this far out.
# Cells that have just been charging hold a little in their RC branches, which a plan's rows do not record.
_STILL_POLARISED_SOC = 5e-4
_COLUMNS = (
    Column("end_km", ("end", "to", "until"), KILOMETRES, assumed="km"),
    Column("start_km", ("start",), KILOMETRES, with_unit=("from",), assumed="km"),
    Column("speed_kmh", ("speed",), KILOMETRES_PER_HOUR, assumed="km/h"),
    Column("day"),
    Column("overrun_min", ("overrun",), MINUTES),
    Column("stand_min", ("stand",), MINUTES),
    Column("camp_day"),
    Column("owed_min"),
    Column("retire"),
    Column("loops", numeric=False),
    Column("trailered_km"),
    Column("trailered_min"),
    Column("trailer_to", numeric=False),
    Column("time", ("start time",), numeric=False),
    Column("soc_start"),
    Column("soc_end"),
    Column("lowest_soc"),
)


def load_plan(given: GivenPlan, case: Case, position: Position) -> tuple[Case, Plan]:
    """Read a plan. Return the race from `position`, or else from where the plan starts, and the plan."""
    notes: list[str] = []
    if isinstance(given, str | PathLike):
        table = read_table(Path(given), _COLUMNS, notes)
    else:
        table = parse_table(given.to_csv(index=False).encode(), Path("plan"), _COLUMNS, notes)
    if "trailer_to" in table:  # Its rides take the place of the case's own.
        case = with_rides(case.with_plan(trailer=()), ())
    case, position = _with_its_loops(table, case, position, notes)
    retire_m = _read_retirement(table, case)
    end_m = _read_ends(table, case, retires=math.isfinite(retire_m))
    first_m = _read_start(table, end_m[0])
    case = _with_its_rides(table, case, np.append(first_m, end_m[:-1]), end_m)
    speed = table.numbers("speed_kmh", SLOWEST_KMH, FASTEST_KMH) * KMH
    stand_s = _read_stands(table, np.append(first_m, end_m[:-1]))
    plan = Plan(
        end_m, speed, _read_overruns(table, case), stand_s, _read_camps(table, end_m, case), _read_dip(table, end_m)
    )
    plan = replace(plan, retire_m=retire_m)
    if first_m and not is_given(position):
        here, plan = _start_from_first_row(table, case, plan, first_m, notes)
    else:
        here = place_car(case, position)
    if here.start.distance_m < first_m - KM:
        text = (
            "the plan starts at km {km:g}, and the car is at km {car_km:g}. Give a plan that covers the road between."
        )
        raise table.error(0, Message("plan_starts_ahead", text, km=first_m / KM, car_km=here.start.distance_m / KM))
    if here.layout and "trailered_km" in table and position.get("trailered_km") is None:
        before_m = float(np.nan_to_num(table.numbers("trailered_km", 0, first_m / KM + 1, gaps=True)[0])) * KM
        trailered_m = before_m + here.layout.carried_m(first_m, here.start.distance_m)
        here = replace(here, start=replace(here.start, trailered_m=trailered_m))
    if here.start.distance_m > retire_m - 1:
        text = "the plan ends its race at km {km:g}, and the car is at km {car_km:g}. Plan again from there."
        problem = Message("plan_retires_behind", text, km=retire_m / KM, car_km=here.start.distance_m / KM)
        raise table.error(len(table) - 1, problem)
    return replace(here, notes=(*here.notes, *notes)), plan


def _with_its_loops(table: Table, case: Case, position: Position, notes: list[str]) -> tuple[Case, Position]:
    """Lay `case` out with the loops that the plan's first row names, or else with the case's own fixed loops."""
    named = table.text("loops")[0].strip() if "loops" in table else ""
    if case.layout is None:
        if named and named != say_loops(()):
            text = "the plan has loops ({loops}), and this race has none. Give the case that it is for."
            raise table.error(0, Message("plan_has_loops", text, loops=named))
        return case, position
    try:
        choice = parse_loops(case.layout.base, named) if named else case.loops
    except ValueError as error:
        problem = add_context(error, "loops: {problem}")
        guesses = [note for note in notes if message_of(note).code == "encoding_assumed"]
        if guesses and not named.isascii():
            problem = add_context(problem, "{problem} {guesses:sentences}", guesses=guesses)
        raise table.error(0, problem) from None
    given = position.get("loops")
    if not named and given is not None:
        choice = complete_choice(case, parse_given_loops(case, given))
    if case.is_on_a_track and not choice:  # With no lap, a track would have no road.
        choice = case.loops[:1]
    case = with_loops(case.with_plan(loops={}), choice)
    return case, position | {"loops": None if position.get("km") is None else say_loops(case.loops)}


def _with_its_rides(table: Table, case: Case, start_m: Array, end_m: Array) -> Case:
    """Lay `case` out with a ride for each run of rows that have the same `trailer_to`."""
    names = [name.strip() for name in table.text("trailer_to")] if "trailer_to" in table else []
    for name, run in groupby(range(len(names)), key=names.__getitem__):
        if not name:
            continue
        rows = list(run)
        try:
            from_km = case.place_at(float(start_m[rows[0]])).route_m / KM
            case = with_rides(case, (*case.rides, make_ride(case.base, from_km, name, SAME_PLACE_M)))
        except ValueError as error:
            raise table.error(rows[0], add_context(error, "trailer_to: {problem}")) from None
        assert case.layout is not None
        carry = case.layout.carries[-1]
        if max(abs(carry.start_m - start_m[rows[0]]), abs(carry.end_m - end_m[rows[-1]])) > _TYPED_TO_M:
            text = (
                "trailer_to: the ride to {name} runs from km {from_km:g} to km {to_km:g}, after any loops and with "
                "none on the way. Mark just those rows."
            )
            raise table.error(
                rows[0],
                Message("plan_ride_misplaced", text, name=name, from_km=carry.start_m / KM, to_km=carry.end_m / KM),
            )
    return case


def _read_retirement(table: Table, case: Case) -> float:
    """Return where the plan ends its race, which is the end of the row that has a 1 under `retire`."""
    if "retire" not in table:
        return math.inf
    is_marked = table.numbers("retire", 0, 1, gaps=True) > 0
    retire_m = float(np.min(table.numbers("end_km", 0, 1e6)[is_marked] * KM, initial=math.inf))
    return retire_m if retire_m < case.finish_m else math.inf


def _read_ends(table: Table, case: Case, *, retires: bool) -> Array:
    end_m = table.numbers("end_km", 0, 1e6) * KM
    problem = Message("plan_rows_out_of_order", "not beyond the row before. Put the rows in order.")
    table.refuse("end_km", np.diff(end_m, prepend=0) <= 0, problem)
    if end_m[-1] < case.finish_m - _TYPED_TO_M and not retires:
        text = "the plan ends at km {end_km:g}. Extend it to the finish at km {finish_km:g}."
        problem = Message("plan_ends_short", text, end_km=end_m[-1] / KM, finish_km=case.finish_m / KM)
        raise table.error(len(table) - 1, problem)
    shortest_loop_m = min((loop.road.length_m for loop in case.base.loops.values()), default=np.inf)
    if end_m[-1] > case.finish_m + shortest_loop_m / 2:
        text = (
            "the plan ends at km {end_km:g}, and with its loops the race at km {finish_km:g}. "
            "Say which loops it drives, in a loops column or in plan.loops."
        )
        problem = Message("plan_has_other_loops", text, end_km=end_m[-1] / KM, finish_km=case.finish_m / KM)
        raise table.error(len(table) - 1, problem)
    end_m[-1] = max(end_m[-1], case.finish_m)
    return end_m


def _read_start(table: Table, first_end_m: float) -> float:
    if "start_km" not in table:
        return 0.0
    first_m = table.numbers("start_km", 0, 1e6, gaps=True)[:1] * KM
    if "soc_start" in table:  # Such a plan may start anywhere, so a gap cannot be taken for the start line.
        problem = Message("plan_lacks_start", "but the plan's first row must say where it starts. Fill it in.")
        table.refuse("start_km", np.isnan(first_m), problem)
    return float(first_m[0]) if _TYPED_TO_M < first_m[0] < first_end_m else 0.0


def _read_overruns(table: Table, case: Case) -> dict[int, float]:
    if "overrun_min" not in table:
        return {}
    minutes = np.nan_to_num(table.numbers("overrun_min", 0, DAY / MINUTE, gaps=True))
    allowed = case.calendar.max_overrun_s / MINUTE
    text = "more than the {allowed_min:g} that race.overrun.max_minutes allows. Lower it."
    table.refuse("overrun_min", minutes > allowed + 1e-3, Message("plan_overrun_too_long", text, allowed_min=allowed))
    if not minutes.any():
        return {}
    days = table.numbers("day", 1, MAX_DAYS, gaps=True)
    problem = Message("plan_overrun_lacks_day", "but an overrun needs its day. Fill it in.")
    table.refuse("day", np.isnan(days) & (minutes > 0), problem)
    return {int(day): value * MINUTE for day, value in zip(days, minutes.tolist(), strict=True) if value}


def _read_stands(table: Table, start_m: Array) -> dict[float, float]:
    if "stand_min" not in table:
        return {}
    minutes = np.nan_to_num(table.numbers("stand_min", 0, MAX_DAYS * DAY / MINUTE, gaps=True))
    return {at: value * MINUTE for at, value in zip(start_m.tolist(), minutes.tolist(), strict=True) if value}


def _read_camps(table: Table, end_m: Array, case: Case) -> dict[int, float]:
    if "camp_day" not in table:
        return {}
    days = table.numbers("camp_day", 1, case.calendar.days, gaps=True)
    behind = days <= np.fmax.accumulate(np.append(0, days[:-1]))
    problem = Message("plan_camps_out_of_order", "not after the camp before it. Put the days in order.")
    table.refuse("camp_day", behind, problem)
    return {int(day): at_m for day, at_m in zip(days, end_m.tolist(), strict=True) if np.isfinite(day)}


def _read_dip(table: Table, end_m: Array) -> Dip | None:
    """Read how far under its floor the plan may go: to the least `lowest_soc`, as far as the last row that has one."""
    if "lowest_soc" not in table:
        return None
    soc = table.numbers("lowest_soc", 0, 1, gaps=True)
    has_one = np.isfinite(soc)
    return Dip(float(soc[has_one].min()), float(end_m[has_one][-1])) if has_one.any() else None


def _start_from_first_row(table: Table, case: Case, plan: Plan, first_m: float, notes: list[str]) -> tuple[Case, Plan]:
    """Return the race from the moment when the plan's first row is driven, and the plan from then on.

    Any stop or stand at that place is taken to be over.
    """
    if "time" not in table or not ("soc_start" in table or "soc_end" in table):
        text = "the plan starts at km {first_km:g}. Give the car's `km`, `time` and `soc` there."
        raise table.error(0, Message("plan_start_unknown", text, first_km=first_m / KM))
    first_row = replace(table, found={"time": replace(table.found["time"], cells=table.found["time"].cells[:1])})
    time_s = float(read_times(first_row, case.calendar.zone)[0])
    if not case.calendar.start_s <= time_s < case.deadline_s:
        text = (
            "the plan starts at km {km:g} at {time}, outside this race's days. Give the car's `km`, `time` and `soc`."
        )
        raise table.error(0, Message("plan_outside_race", text, km=first_m / KM, time=case.calendar.iso(time_s)))
    column = "soc_start" if "soc_start" in table else "soc_end"
    soc = float(table.numbers(column, -1e-6, 1 + 1e-6, gaps=True)[0])
    table.refuse(column, np.isnan([soc]), Message("plan_lacks_soc", "but the plan's first row needs a number there."))
    stop_m = next((stop.distance_m for stop in case.stops if abs(stop.distance_m - first_m) < 1), None)
    at_stop = stop_m is not None
    has_charged = first_m in plan.stand_s
    state = make_road_state(case, first_m / KM, time_s, soc, {}, [])
    state = replace(state, distance_m=stop_m or first_m, stop_left_s=0.0 if at_stop else None)
    if at_stop or has_charged:
        state = replace(state, speed=0.0)
    # A car that sets off from a control stop has just served any penalty that it owed.
    has_paid = any(stop.distance_m == stop_m and stop.collects_overruns for stop in case.stops)
    if "owed_min" in table and not has_paid:
        owed_min = np.nan_to_num(table.numbers("owed_min", 0, DAY / MINUTE, gaps=True)[0])
        state = replace(state, owed_s=float(owed_min) * MINUTE)
    if "trailered_min" in table:
        trailered_min = np.nan_to_num(table.numbers("trailered_min", 0, MAX_DAYS * DAY / MINUTE, gaps=True)[0])
        state = replace(state, trailer_s=float(trailered_min) * MINUTE)
    if case.car.battery.cell.rc and not state.moving:
        state = replace(state, soc=min(soc + _STILL_POLARISED_SOC, 1.0))
    here = case.at(state)
    if column == "soc_end":
        here = case.at(replace(state, soc=_find_starting_soc(here, plan)))
    text = "The plan starts at {start_m:exact_place} on {when} with {soc:.1%}, and is replayed from there."
    when = case.calendar.say(time_s)
    notes.append(
        Message("plan_starts_on_road", text, start_m=first_m, when=when, soc=here.start.soc, measure=case.measure)
    )
    return here, replace(plan, stand_s={at: seconds for at, seconds in plan.stand_s.items() if at > first_m})


def _find_starting_soc(here: Case, plan: Plan) -> float:
    """Find the SoC at a plan's start, when its table has only `soc_end`. `here` starts with the first row's value."""
    course = Course.of(here, plan.end_m)
    start = here.start
    to_m = min(plan.end_m[0], here.finish_m)
    steps = make_driving_steps(course, plan.speeds(course), start.distance_m, to_m, start.time_s)
    soc = start.soc
    for _ in range(3):  # What a row takes depends only a little on the SoC, so this settles at once.
        soc += start.soc - State.after(run_steps(course, steps, State(soc, start.speed))).soc
    return min(max(soc, 0.0), 1.0)
