"""Progress against an earlier plan."""

import json
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from strategy.car.pack import Pack
from strategy.case.case import Case
from strategy.case.loops import keep_rides, say_loops
from strategy.errors import InputError
from strategy.files.columns import Column
from strategy.files.table import read_table
from strategy.files.text import decode, read_bytes
from strategy.files.times import read_times
from strategy.messages import Message
from strategy.race.ledger import measure_counted_m
from strategy.race.result import Result
from strategy.race.summary import Against, Track
from strategy.rules.layout import Ride
from strategy.rules.score import Score
from strategy.units import DAY, KM, MINUTE, WH, Array

_COLUMNS = (Column("time", numeric=False), Column("distance_km"), Column("soc"))
_Rides = dict[Ride, tuple[float, float]]  # the km at which each begins and ends
_Ranking = tuple[float | None, float | None, Score | None, float, _Rides]  # as `EarlierPlan` has them


@dataclass(frozen=True)
class EarlierPlan:
    """The trace and the result of an earlier plan, read from a `Result` or from its folder."""

    name: str
    time_s: Array
    distance_m: Array
    soc: Array
    race_time_h: float | None
    counted_km: float | None
    score: Score | None
    trailered_km: float
    rides: _Rides
    loops: str | None

    @classmethod
    def of(cls, source: Result | str | PathLike[str]) -> "EarlierPlan":
        if isinstance(source, Result):
            run = source.replay.run
            ends = (run.steps.time_s, run.steps.distance_m, np.array([run.surge.soc[0], run.soc[1]]))
            time_s, distance_m, soc = (np.append(both[0, 0], both[1]) for both in ends)
            return cls(
                "the earlier plan",
                time_s,
                distance_m,
                soc,
                *_read_ranking(source.summary),
                say_loops(source.replay.course.case.loops),
            )
        folder = Path(source)
        if not (folder / "trace.csv").is_file():
            text = "{against:given}: has no trace.csv. Give the folder that a plan was written to."
            raise InputError("against_lacks_trace", text, against=folder)
        table = read_table(folder / "trace.csv", _COLUMNS, [])
        distance_m = table.numbers("distance_km", 0, 1e6) * KM
        soc = table.numbers("soc", -1e-6, 1 + 1e-6)
        ranking = _read_stored_ranking(folder / "summary.json")
        return cls(str(folder), read_times(table, None), distance_m, soc, *ranking, _loops(folder / "plan.csv"))


def _loops(path: Path) -> str | None:
    table = read_table(path, (Column("end_km"), Column("loops", numeric=False)), []) if path.is_file() else None
    return table.text("loops")[0] if table and "loops" in table else None


def _read_ranking(summary: dict[str, Any]) -> _Ranking:
    hours = summary["race_time_h"]
    counted_km = summary.get("counted_km")
    score = Score.from_json(summary.get("score"))
    rides = {
        Ride(round(ride["load_route_km"] * KM, 3), ride["stop_id"]): (float(ride["load_km"]), float(ride["resume_km"]))
        for ride in summary.get("rides", ())
    }
    return hours and float(hours), counted_km and float(counted_km), score, float(summary.get("trailered_km", 0)), rides


def _read_stored_ranking(path: Path) -> _Ranking:
    stored = decode(read_bytes(path), path, [])
    try:
        return _read_ranking(json.loads(stored))
    except (ValueError, KeyError, TypeError):
        text = "{path}: is not a result's summary. Give `against` the folder that a plan was written to."
        raise InputError("not_a_summary", text, path=path) from None


def with_rides_behind(case: Case, earlier: EarlierPlan, km: float) -> tuple[Case, float | None]:
    """Assume that the car has taken the earlier plan's rides as far as `km`. Return the case, and the km carried."""
    ahead_km = sum(max(to_km - max(from_km, km), 0.0) for from_km, to_km in earlier.rides.values())
    behind_km = round(earlier.trailered_km - ahead_km, 6)
    if behind_km <= 0 or not case.spec.race.trailering:
        return case, None
    begun = [ride for ride, (from_km, _) in earlier.rides.items() if from_km < km]
    text = "Taken as having trailered {behind_m:length.1}, as the earlier plan has it. If not, give `trailered_km`."
    note = Message("trailering_assumed", text, behind_m=behind_km * KM, measure=case.measure)
    return replace(keep_rides(case, [*begun, *case.rides]), notes=(*case.notes, note)), behind_km


def compare_with_earlier(result: Result, earlier: EarlierPlan) -> Against:
    """Say how far ahead of an earlier plan the car is: in time at this place, and in charge at this time."""
    here = result.replay.course.case
    start = here.start
    clock = here.calendar.race_clock
    on_its_road = earlier.distance_m[0] - 1 <= start.distance_m <= earlier.distance_m[-1] + 1
    if not on_its_road or not earlier.time_s[0] - MINUTE <= start.time_s <= earlier.time_s[-1] + 7 * DAY:
        covers = Message(
            "plan_covers",
            "{first_m:place} to {last_m:place} from {start}",
            first_m=earlier.distance_m[0],
            last_m=earlier.distance_m[-1],
            start=here.calendar.iso(earlier.time_s[0]),
            measure=here.measure,
        )
        text = "{against:given}: covers {covers}, and the car is not on it. Give a plan of this race."
        raise InputError("against_other_race", text, against=earlier.name, covers=covers)
    # Compare the times of leaving this place, to allow for a stop or a camp here.
    due_s = clock(float(np.interp(start.distance_m + 1, earlier.distance_m, earlier.time_s)), driving=True)
    served = [event.time_s for event in result.replay.of_kind("leave") if event.distance_m == start.distance_m]
    leaves_s = clock(max(start.time_s, start.not_before_s, *served))
    pack = Pack(here.car.battery)
    due_soc = float(np.interp(start.time_s, earlier.time_s, earlier.soc))
    hours = result.race_time_h, earlier.race_time_h
    further_km = None
    if here.scoring.is_by_distance:
        earlier_km = earlier.counted_km or float(earlier.distance_m[-1]) / KM
        further_km = measure_counted_m(result.replay) / KM - earlier_km
    return Against(
        ahead_min=(due_s - leaves_s) / MINUTE,
        ahead_wh=(pack.energy_j(start.soc) - pack.energy_j(due_soc)) / WH,
        planned_km=float(np.interp(start.time_s, earlier.time_s, earlier.distance_m)) / KM,
        planned_soc=due_soc,
        finish_later_min=(hours[0] - hours[1]) * 60 if hours[0] and hours[1] else None,
        earlier=Track(earlier.time_s, earlier.distance_m, earlier.soc),
        further_km=further_km,
        earlier_score=earlier.score,
    )
