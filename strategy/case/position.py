"""The car's position as a strategist reports it, checked and made into a `RaceState`."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from typing import TypedDict

from strategy.car.pack import Pack
from strategy.case.amending import is_too_late, skip_amendments
from strategy.case.case import Case
from strategy.case.loops import choose_loops, with_loops, with_rides
from strategy.case.loops_behind import note_assumed_loops, with_loops_behind
from strategy.errors import InputError
from strategy.messages import Message, add_context
from strategy.rules.state import UNKNOWN_SPEED, RaceState
from strategy.rules.stops import SNAP_TO_STOP_M, Stop
from strategy.units import AH, KM, MINUTE

_ODOMETER_ERROR_M = 5 * KM
_TRAILERED_ERROR_M = 1 * KM  # People round to a whole km or mile.
_METER_ERROR = 0.02  # A reading may be this share beyond the pack's range.


class Position(TypedDict, total=False):
    """Where the car is, as the strategist types it. The charge is given as one of `soc`, `ah` and `volts`."""

    km: float | None
    time: str | datetime | None  # ISO 8601, or like "day 2 10:40"
    soc: float | None
    ah: float | None  # left in the pack
    volts: float | None  # of the pack at rest
    minutes_left: float | None  # to serve at the stop that the car is at
    overrun_min: float | None  # how long the car drove past the last close
    loops: str | Mapping[str, int] | None  # those that `km` includes, even in part, like "Paducah=1, Edwardsville=2"
    trailered_km: float | None  # how much of `km` the car has covered on its trailer


def is_given(position: Position) -> bool:
    """Return whether any part of `position` is given. Raises `TypeError` for a key that a position does not have."""
    unknown = position.keys() - Position.__annotations__.keys()
    if unknown:
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    return any(value is not None for value in position.values())


def place_car(case: Case, position: Position, assumed: str = "") -> Case:
    """Return the rest of the race from `position`, or the whole race if none is given.

    Whatever had to be assumed is added to the notes. `assumed` says where the position's `loops` came from, if not from
    the user.
    """
    if not is_given(position):
        return case
    km = position.get("km")
    time = position.get("time")
    if km is None or time is None:
        text = "To start from the road, give `km` and `time` as well as the pack's charge."
        raise InputError("position_incomplete", text)
    notes: list[str] = []
    soc = read_soc(case, position, notes)
    time_s = _parse_time(case, time)
    loops = position.get("loops")
    case, km = with_loops_behind(case, km, time_s, loops)
    for amendment in case.amendments:
        if amendment.from_s > time_s and is_too_late(case, amendment, km * KM):
            case = skip_amendments(case, [amendment])
    case = _without_rides_denied(case, km, position.get("trailered_km"))
    if position.get("minutes_left") is not None:
        case = _keep_stop_being_served(case, km)
    here = case.at(make_road_state(case, km, time_s, soc, position, notes))
    _check_stages_behind(case, here)
    if here.layout:
        here = with_loops(here, choose_loops(here, Counter(here.loops)))
        if assumed or loops is None:
            notes += note_assumed_loops(here, assumed or "since none were given")
    return replace(here, notes=(*case.notes, *notes))


def _keep_stop_being_served(case: Case, km: float) -> Case:
    """Let a car finish the stop that it is serving, even if the organiser has moved or cancelled that stop."""
    car_m = case.place_at(km * KM).route_m
    nearest_m = min([_ODOMETER_ERROR_M, *(abs(stop.distance_m - car_m) for stop in case.base.stops)])
    for at, amendment in reversed(list(enumerate(case.amendments))):
        is_gone = amendment.is_cancelled or amendment.new_m != amendment.old_m
        if is_gone and abs(amendment.old_m - car_m) < nearest_m:
            return skip_amendments(case, (one for one in case.amendments[at:] if one.stop_id == amendment.stop_id))
    return case


def _without_rides_denied(case: Case, km: float, trailered_km: float | None) -> Case:
    """Check `trailered_km`. If it is less than the case's rides behind the car, the team did not take those."""
    if trailered_km is None:
        return case
    if trailered_km and not case.spec.race.trailering:
        raise InputError("trailered_given_for_none", "`trailered_km`: this race has no trailering. Leave it out.")
    route_km = case.place_at(km * KM).route_m / KM
    if not 0 <= trailered_km <= route_km + _TRAILERED_ERROR_M / KM:
        text = "{trailered_km:given}: give the distance on the trailer so far, from 0 to {most_m:length}."
        most_m = route_km * KM
        raise InputError("trailered_out_of_range", text, trailered_km=trailered_km, most_m=most_m, measure=case.measure)
    if case.layout is None or case.layout.carried_m(0.0, km * KM) <= trailered_km * KM + _TRAILERED_ERROR_M:
        return case
    begun = case.layout.list_rides_begun(km * KM)
    return with_rides(case, tuple(ride for ride in case.rides if ride not in begun))


def is_on_todays_stage(here: Case) -> bool:
    """Return whether the car has reached the end of every stage whose day is over."""
    ahead = (stop for stop in here.stops if stop.distance_m > here.start.distance_m)
    return not any(stop.ends_a_stage and stop.night < here.first_day for stop in ahead)


def _check_stages_behind(case: Case, here: Case) -> None:
    for stop in case.stops:
        if stop.distance_m < here.start.distance_m and stop.night >= here.first_day:
            text = "{km:given}: is past {stop}, at {stop_m:place}, where day {day} ends. Check the day{or_loops}."
            raise InputError(
                "km_past_stage_end",
                text,
                km=here.start.distance_m / KM,
                stop=stop.name,
                stop_m=stop.distance_m,
                day=stop.night,
                or_loops=_or_loops(case),
                measure=case.measure,
            )


def _or_loops(case: Case) -> str:
    """Return the other way to mend a distance, in a race with loops."""
    return Message("or_give_loops", ", or give the `loops` that it counts") if case.layout else ""


def make_road_state(
    case: Case, km: float, time_s: float, soc: float, position: Position, notes: list[str]
) -> RaceState:
    """Make the state of a car at `km` and `time_s`: whether it is at a stop, whether it moves, and what it owes."""
    if not 0 <= km * KM < case.finish_m - 1:
        text = "{km:given}: is not on the way to the finish. Give 0 to just under {finish_m:exact_place}{more}."
        raise InputError(
            "km_off_route", text, km=km, finish_m=case.finish_m, more=_or_loops(case), measure=case.measure
        )
    minutes_left = position.get("minutes_left")
    overrun_min = position.get("overrun_min")
    stop = _find_stage_end_here(case, km, time_s, notes) or _find_stop_here(case, km, minutes_left, notes)
    distance_m = stop.distance_m if stop else round(km * KM, 3)
    calendar = case.calendar
    day = calendar.day_of(time_s)
    past_close_s = time_s - calendar.closes(day)
    in_overrun = overrun_min is None and 1 < past_close_s <= calendar.max_overrun_s + 1
    if in_overrun:
        doing = "just stopped" if stop else "still driving"
        text = "Taken as {doing}, {late_min:.0f} min after the close. If not, give the overrun."
        notes.append(Message("overrun_assumed", text, doing=doing, late_min=past_close_s / MINUTE))
    if in_overrun and stop:
        overrun_min = past_close_s / MINUTE
    not_before_s = -math.inf if overrun_min is None else _find_next_start_s(case, time_s, overrun_min)
    is_racing = max(calendar.opens(day), not_before_s) < time_s < calendar.closes(day)
    is_moving = (is_racing or in_overrun) and stop is None
    overrun_s = (overrun_min or 0.0) * MINUTE
    return RaceState(
        distance_m,
        time_s,
        soc,
        speed=UNKNOWN_SPEED if is_moving else 0.0,
        stop_left_s=None if minutes_left is None else minutes_left * MINUTE,
        not_before_s=not_before_s,
        owed_s=calendar.owed_at_next_stop(overrun_s),
        forfeit_m=calendar.forfeit_m(overrun_s),
        trailered_m=min(position.get("trailered_km") or 0.0, km) * KM,
    )


def read_soc(case: Case, position: Position, notes: list[str]) -> float:
    """Return the SoC that `position` gives as `soc`, `ah` or `volts`. Any assumption is added to `notes`."""
    pack = Pack(case.car.battery)
    soc = position.get("soc")
    ah = position.get("ah")
    volts = position.get("volts")
    if sum(value is not None for value in (soc, ah, volts)) != 1:
        text = "Give the pack's charge in one way: `soc`, `ah` (left in the pack) or `volts` (at rest)."
        raise InputError("charge_not_given_once", text)
    if ah is not None:
        if not 0 <= ah * AH <= pack.capacity_c * (1 + _METER_ERROR):
            text = "{ah:given}: the pack holds 0 to {capacity_ah:.1f} Ah. Give the charge that is left."
            raise InputError("ah_out_of_range", text, ah=ah, capacity_ah=pack.capacity_c / AH)
        return min(ah * AH / pack.capacity_c, 1.0)
    if volts is not None:
        return _read_soc_from_volts(pack, volts, notes)
    assert soc is not None
    if not 0 <= soc <= 1:
        raise InputError("soc_out_of_range", "{soc:given}: is not a state of charge. A pack at 62% is 0.62.", soc=soc)
    return soc


def _read_soc_from_volts(pack: Pack, volts: float, notes: list[str]) -> float:
    if not pack.empty_v * (1 - _METER_ERROR) <= volts <= pack.full_v * (1 + _METER_ERROR):
        text = "{volts:given}: the pack rests between {empty_v:.1f} and {full_v:.1f} V. Give the whole pack's voltage."
        raise InputError("volts_out_of_range", text, volts=volts, empty_v=pack.empty_v, full_v=pack.full_v)
    low, soc, high = (pack.soc_at_rest(volts * factor) for factor in (0.998, 1, 1.002))
    if high - low > 0.5:
        text = "{volts:given}: the pack's curve is too flat there to tell the charge. Use `soc` or `ah`."
        raise InputError("volts_on_flat_curve", text, volts=volts)
    text = "{volts:g} V at rest is {soc:.1%}; a meter that is 0.2% out makes it {low:.1%} to {high:.1%}."
    notes.append(Message("soc_from_volts", text, volts=volts, soc=soc, low=low, high=high))
    return soc


def _parse_time(case: Case, time: str | datetime) -> float:
    calendar = case.calendar
    try:
        time_s = calendar.parse(time.isoformat() if isinstance(time, datetime) else time)
    except ValueError as error:
        raise InputError(add_context(error, "`time`: {problem}")) from None
    if time_s < calendar.start_s:
        text = "`time`: {time} is before the start, {start}. Check the day."
        raise InputError("time_before_start", text, time=calendar.iso(time_s), start=calendar.iso(calendar.start_s))
    return time_s


def find_snap_distance_m(case: Case) -> float:
    """Return how near a stop a typed distance means that stop. A tenth of a mile is coarser than a tenth of a km."""
    return max(SNAP_TO_STOP_M, case.measure.distance_m / 20)


def _find_stage_end_here(case: Case, km: float, time_s: float, notes: list[str]) -> Stop | None:
    """Return the end of a stage, if the car must be there although its odometer says otherwise.

    A car cannot be just past it before the night is over. A car that is just short of it at night has reached it.
    """
    calendar = case.calendar
    for stop in (stop for stop in case.stops if stop.ends_a_stage):
        past_m = km * KM - stop.distance_m
        is_near = find_snap_distance_m(case) < abs(past_m) <= _ODOMETER_ERROR_M
        is_night = time_s > calendar.latest_end_s(stop.night)
        if is_near and time_s <= calendar.opens(stop.night + 1) and (past_m > 0 or is_night):
            text = "Taken as at the end of the stage, at {stop_m:place.1}."
            notes.append(Message("stage_end_assumed", text, stop_m=stop.distance_m, measure=case.measure))
            return stop
    return None


def _find_stop_here(case: Case, km: float, minutes_left: float | None, notes: list[str]) -> Stop | None:
    """Return the stop that the car is at, if any."""
    stop = min(case.stops, key=lambda stop: abs(stop.distance_m - km * KM), default=None)
    past_m = km * KM - stop.distance_m if stop else math.inf
    measure = case.measure
    if minutes_left is not None:
        if stop is None or abs(past_m) > _ODOMETER_ERROR_M:
            text = "`minutes_left`: there is no stop at {car_m:exact_place}."
            problem = Message("no_stop_here", text, car_m=km * KM, measure=measure)
            if stop:
                text = "{problem} The nearest is {stop}, at {stop_m:exact_place}."
                problem = add_context(problem, text, stop=stop.name, stop_m=stop.distance_m, measure=measure)
            raise InputError(problem)
        if not 0 <= minutes_left <= 24 * 60:
            text = "{minutes_left:given}: give the minutes still to serve at {stop}."
            raise InputError("minutes_left_out_of_range", text, minutes_left=minutes_left, stop=stop.name)
        return stop
    if stop is None:
        return None
    # Tables show a stop at its nearest whole km or mile, and people type what they read.
    typed = measure.from_km(km)
    is_whole = math.isclose(typed, round(typed))
    if abs(past_m) <= find_snap_distance_m(case) or (is_whole and abs(past_m) <= measure.distance_m / 2):
        text = "Taken as just arrived at {stop}. If some of the stop is served, give the minutes left."
        notes.append(Message("arrival_assumed", text, stop=stop.name))
        return stop
    if 0 < past_m <= _ODOMETER_ERROR_M:
        text = (
            "Taken as having served {stop}, {past_m:length.1} back. If the car is still there, give the minutes left."
        )
        notes.append(Message("stop_assumed_served", text, stop=stop.name, past_m=past_m, measure=measure))
    return None


def _find_next_start_s(case: Case, time_s: float, overrun_min: float) -> float:
    """Return when the car may set off after the last close, which it drove past by `overrun_min`."""
    least, most = (seconds / MINUTE for seconds in case.calendar.reportable_overrun_s)
    if not least <= overrun_min <= most:
        text = "{overrun_min:given}: give the minutes driven past the last close, from {least:g} to {most:g}."
        raise InputError("overrun_out_of_range", text, overrun_min=overrun_min, least=least, most=most)
    calendar = case.calendar
    overrun_s = overrun_min * MINUTE
    return calendar.next_start_s(min(calendar.last_closed_day(time_s, overrun_s), calendar.days), overrun_s)
