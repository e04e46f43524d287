"""Gives the one-line reason for a change of the call, by comparing the new advice with the plan behind the old call."""

from dataclasses import dataclass

import numpy as np

from strategy.case.case import Case
from strategy.case.loops import say_loops
from strategy.live.controller.decision import Decision
from strategy.live.controller.speed_call import UNDER_THE_LIMIT, find_best_speed
from strategy.live.storage.plan_path import PlanPath, add_up_energy_j, trace_path
from strategy.messages import Message
from strategy.race.physics import Run, State, run_steps
from strategy.race.replay import Replay
from strategy.race.steps import Steps
from strategy.race.timetable import Timetable
from strategy.rules.stops import Stop
from strategy.telemetry.estimator.progress import Progress
from strategy.telemetry.estimator.stored import StoredArray
from strategy.units import KM, KMH, MINUTE, WH

_TIGHT_S = 30 * MINUTE  # With less than this to spare at the next stop, it is the clock that sets the speed.
_NOTABLE_J = 5 * WH


@dataclass(frozen=True, eq=False)
class Forecast(PlanPath):
    """A plan's path, with the motor's energy from its start."""

    drive_j: StoredArray

    @classmethod
    def of(cls, run: Run) -> "Forecast":
        return cls(**vars(trace_path(run)), drive_j=add_up_energy_j(run, run.flows.drive_w))


@dataclass(frozen=True, eq=False)
class Basis:
    """The `decision` behind a call of `kmh`, and what it expected. A call may be only the speed limit.

    `due` is the id of a stop whose closing time set the speed. `carried_m` and `skipped` are the road that the car had
    covered on its trailer, and the ids of the stops that it had not halted at.
    """

    kmh: float
    is_at_the_limit: bool
    decision: Decision
    forecast: Forecast
    due: str | None
    carried_m: float
    skipped: list[str]

    @classmethod
    def of(cls, kmh: float, decision: Decision, played: Replay, progress: Progress) -> "Basis":
        due = _find_due_stop(played)
        return cls(
            kmh=kmh,
            is_at_the_limit=_is_at_the_limit(played),
            decision=decision,
            forecast=Forecast.of(played.run),
            due=due.id if due else None,
            carried_m=progress.trailered_m,
            skipped=_list_skipped_stops(progress),
        )


def explain_event(race: Case, progress: Progress, basis: Basis) -> Message | None:
    """Name an event that has ended the comparison with `basis`: a ride, or a stop that is now behind the car."""
    case = progress.as_driven(race)
    carried_m = progress.trailered_m - basis.carried_m
    if carried_m > KM:
        text = "The car has covered {carried_m:length} on its trailer, so the rest is planned from there."
        return Message("call_after_ride", text, carried_m=carried_m, measure=case.measure)
    skipped = set(_list_skipped_stops(progress)) - set(basis.skipped)
    reached = case.stops[: progress.stop + (progress.halted_m is not None)]
    for stop in reversed(reached):
        if stop.id in skipped and stop.duration_s:
            text = "The car did not halt at {stop}, so it is earlier and has had less time to charge."
            return Message("call_after_skipped_stop", text, stop=stop.name)
        if stop.id == basis.due:
            text = "The car has reached {stop}, so that closing time no longer sets the speed."
            return Message("call_past_closing", text, stop=stop.name)
    return None


def _list_skipped_stops(progress: Progress) -> list[str]:
    return [event.subject for event in progress.list_events("stop") if event.finding in ("passed", "closed")]


def explain_wait(played: Replay) -> Message:
    """Say why the car must wait before it sets off."""
    case = played.course.case
    timeline = played.timeline
    waits = timeline.spells[: next((i for i, spell in enumerate(timeline.spells) if spell.kind == "drive"), None)]
    kinds = {spell.kind for spell in waits}
    stop = next((visit.stop for visit in timeline.visits if visit.distance_m <= case.start.distance_m + 1), None)
    day = case.calendar.day_of(waits[-1].end_s if waits else case.start.time_s)
    if "stand" in kinds:
        return Message("wait_to_charge", "The pack needs charge before the car drives on.")
    if stop and kinds & {"stop", "held", "wait"}:
        return Message("wait_at_stop", "The car must finish its wait at {stop}.", stop=stop.name)
    if case.start.not_before_s > max(case.calendar.opens(day), case.start.time_s):
        return Message("wait_for_delay", "A delay, or last night's overrun, holds the car.")
    return Message("wait_for_morning", "The car must wait for the start of day {day}.", day=day)


def explain_speed(kmh: float, played: Replay, decision: Decision, basis: Basis, event: Message | None) -> Message:
    """Say why the call has changed from that of `basis` to `kmh`. `event` is from `explain_event`."""
    course = played.course
    measure = course.case.measure
    if course.is_carried[0]:
        return Message("call_on_trailer", "The car is on its trailer.")
    if _is_at_the_limit(played):
        return Message("call_at_limit", "That is the most that is allowed here.")
    changed_aim = _explain_new_aim(played, decision, basis.decision)
    if changed_aim:
        return changed_aim
    if event:
        return event
    if basis.is_at_the_limit:
        return Message("call_past_limit", "A speed limit no longer sets the speed.")
    changed_choice = _explain_new_choice(played, decision, basis.decision)
    if changed_choice:
        return changed_choice

    change = (kmh - basis.kmh) * KMH
    old_plan = basis.decision.continue_in(course.case)
    planned_change = find_best_speed(course, old_plan) - basis.kmh * KMH
    if planned_change / change > 0.5:
        text = "As planned: the slope, the wind and the sun on this stretch suit {speed}."
        return Message("call_as_planned", text, speed=measure.pace(kmh * KMH))
    old_speeds = run_steps(course, Steps.join(Timetable(course, old_plan).steps), State.at(course.case.start))
    is_faster = change > 0
    return _explain_by_the_clock(played, basis.forecast, is_faster) or _explain_by_energy(
        played, basis.forecast, Forecast.of(old_speeds), is_faster
    )


def _is_at_the_limit(played: Replay) -> bool:
    course = played.course
    return bool(played.plan.speeds(course)[0] >= course.cell_speeds[1][0] * UNDER_THE_LIMIT)


def _explain_new_aim(played: Replay, new: Decision, old: Decision) -> Message | None:
    case = played.course.case
    if (new.retire_m, new.choices.is_out) != (old.retire_m, old.choices.is_out) and not case.layout:
        if new.choices.is_out:
            return Message("call_out_of_race", "No further stop can be made in time, so the car only drives on.")
        if new.choices.hoped_m:
            text = "The car may be too late {where}, so the plan spends everything on being there in time."
            return Message("call_for_hope", text, where=case.describe(new.choices.hoped_m))
        if played.crossed_line:
            return Message("call_finish_in_reach", "The finish is within reach again.")
        aim = case.describe(new.retire_m) if played.plan.retires else "further on"
        return Message("call_new_aim", "The best result within reach has changed: the race ends {aim}.", aim=aim)
    return None


def _explain_new_choice(played: Replay, new: Decision, old: Decision) -> Message | None:
    case = played.course.case
    if new.choices.rides != old.choices.rides:
        return Message("call_new_rides", "The plan for the trailer has changed.")
    day = case.first_day
    tonight_m = next((event.distance_m for event in played.of_kind("camp")), case.finish_m)
    sites = [site for site in (case.layout.sites if case.layout else ()) if site.arrive_m <= tonight_m]
    names = {loop.name for site in sites if site.leave_m >= case.start.distance_m for loop in site.stop.loops}
    before, after = ([name for name in one.choices.loops or () if name in names] for one in (old, new))
    if before != after and case.is_on_a_track:
        laps = new.choices.loops or ()
        today = sum(laps.count(loop.name) for site in sites if site.stop.night == day for loop in site.stop.loops)
        text = "The planned laps have changed: {today} today, and {total} in all."
        return Message("call_new_laps", text, today=today, total=len(laps))
    if before != after:
        return Message("call_new_loops", "Today's loops have changed, to {loops}.", loops=say_loops(tuple(after)))
    if day in new.camp_m and abs(new.camp_m[day] - old.camp_m.get(day, 0.0)) > KM:
        return Message("call_new_camp", "Tonight's camp is {where}.", where=case.describe(new.camp_m[day]))
    return None


def _find_due_stop(played: Replay) -> Stop | None:
    """Return the first stop ahead that the car must be at by a time: a stage's end, or one with little to spare."""
    for visit in played.timeline.visits:
        stop = visit.stop
        is_ahead = visit.distance_m > played.course.case.start.distance_m + 1
        if stop and is_ahead and (stop.night or stop.latest_s - visit.arrival_s < _TIGHT_S):
            return stop
    return None


def _explain_by_the_clock(played: Replay, expected: Forecast, is_faster: bool) -> Message | None:
    """Blame the time that the car has lost or gained, if it must be somewhere soon."""
    case = played.course.case
    start = case.start
    due = _find_due_stop(played)
    if due is None or not start.moving:
        return None
    if not due.night and case.calendar.day_of(due.latest_s) > case.first_day:
        return None  # Over several days, it is the energy that sets the speed.
    clock = case.calendar.race_clock
    late_s = clock(start.time_s) - clock(expected.reaches_s(start.distance_m))
    if abs(late_s) < MINUTE or (late_s > 0) != is_faster:
        return None
    if is_faster:
        text = "The car has lost {minutes:.0f} min, and must be at {stop} in time."
        return Message("call_behind_the_clock", text, minutes=late_s / MINUTE, stop=due.name)
    text = "The car has gained {minutes:.0f} min, so it can slow down and be at {stop} as planned."
    return Message("call_ahead_of_the_clock", text, minutes=-late_s / MINUTE, stop=due.name)


def _explain_by_energy(played: Replay, before: Forecast, now: Forecast, is_faster: bool) -> Message:
    """Blame the largest news of energy. Both forecasts are for the same speeds, so only the news makes them differ."""
    pack = played.course.pack
    times_s = [now.time_s[0], min(now.time_s[-1], before.time_s[-1])]
    places_m = [now.distance_m[0], min(now.distance_m[-1], before.distance_m[-1])]

    def find_sun_j(forecast: Forecast) -> float:
        return float(np.diff(np.interp(times_s, forecast.time_s, forecast.sun_j))[0])

    def find_drive_j(forecast: Forecast) -> float:
        return float(np.diff(np.interp(places_m, forecast.distance_m, forecast.drive_j))[0])

    expected_soc = before.at(times_s[0], before.soc)
    lag_j = before.at(times_s[0], before.drive_j) - np.interp(places_m[0], before.distance_m, before.drive_j)
    gains_j = {
        "charge": pack.energy_j(float(now.soc[0])) - pack.energy_j(expected_soc) - float(lag_j),
        "sun": find_sun_j(now) - find_sun_j(before),
        "load": find_drive_j(before) - find_drive_j(now),
    }
    sign = 1 if is_faster else -1
    cause = max(gains_j, key=lambda name: sign * gains_j[name])
    wh = sign * gains_j[cause] / WH
    if wh * WH < _NOTABLE_J:
        return Message("call_rebalanced", "The new plan shares the same energy and margins differently along the road.")
    more, less = ("more", "less") if is_faster else ("less", "more")
    if cause == "charge":
        text = "The pack holds {wh:.0f} Wh {more} than was expected for the distance driven."
        return Message("call_for_charge", text, wh=wh, more=more)
    if cause == "sun":
        text = "Over the rest of the race, the array is expected to give {wh:.0f} Wh {more}."
        return Message("call_for_sun", text, wh=wh, more=more)
    text = "The road ahead is expected to take {wh:.0f} Wh {less}, for the wind and the car as measured."
    return Message("call_for_load", text, wh=wh, less=less)
