"""What a strategist must be told about a replay: the limits that it broke, and warnings that break none."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from strategy.car.limits import described
from strategy.messages import Message
from strategy.race.budget import spilled_w
from strategy.race.course import posted_limit
from strategy.race.floor import NOTABLE_DEPTH
from strategy.race.replay import Event, Replay
from strategy.race.summary import Breach
from strategy.units import KM, KMH, MINUTE, WH
from strategy.weather.readers.open_meteo import CREDIT

ON_TARGET = 0.005  # A day that ends this near its target SoC has met it.
_NOTABLE_SPILL_WH = 10.0
_NOTABLE_SLOW_M = 20 * KM  # Less than this is a hill or a cloud, and not the speed that the car cruises at.


def find_breaches(replay: Replay) -> list[Breach]:
    """List the first breach of each limit, in the order that they happened."""
    first: dict[str, Event] = {}
    for event in replay.of_kind("limit", "stop_missed", "out_of_time"):
        first.setdefault(event.name if event.kind == "limit" else event.kind, event)
    calendar = replay.course.case.calendar
    return [
        Breach(name, calendar.moment(event.time_s), event.distance_m / KM, _explain_breach(replay, event))
        for name, event in first.items()
    ]


def _explain_breach(replay: Replay, event: Event) -> Message:
    case = replay.course.case
    say = case.calendar.say
    here: dict[str, Any] = {"at_m": event.distance_m, "when": say(event.time_s), "measure": case.measure}
    if event.kind == "stop_missed":
        closes_s = next(stop.closes_s for stop in case.stops if stop.distance_m == event.distance_m)
        text = "The car reaches {stop} ({at_m:place}) on {when}, after it closes on {closes}."
        return Message("stop_missed", text, stop=event.name, closes=say(closes_s), **here)
    if event.kind == "out_of_time":
        whole = case.finish_m / case.measure.distance_m
        if case.deadline_s == case.finish_closes_s:
            text = "The finish closes on {when}, with the car at {at_m:place} of {whole:.0f}."
            return Message("finish_closed", text, whole=whole, **here)
        text = "The {days} days allowed run out with the car at {at_m:place} of {whole:.0f}."
        return Message("out_of_days", text, days=case.calendar.days, whole=whole, **here)
    if event.name == "min_speed":
        steps = replay.run.steps
        least_ms = replay.course.min_speed[steps.cell]
        is_slow = steps.speed < least_ms * (1 - 1e-3)
        slow_m = (steps.distance_m[1] - steps.distance_m[0])[is_slow].sum()
        text = "The car is under the minimum speed of {min_ms:speed} for {slow_m:length}, from {at_m:place} on {when}."
        return Message("under_min_speed", text, min_ms=least_ms.max(), slow_m=slow_m, **here)
    if event.name == "loop_closed":
        late = sum(other.name == event.name for other in replay.events)
        what = "lap" if case.layout and case.layout.base.is_track else "loop"
        text = (
            "The {what} that ends at {at_m:place} on {when} is after its closing time. In all, {late} will not count."
        )
        return Message("loop_late", text, what=what, late=late, **here)
    if event.name == "camp":
        text = "Day {day} ends at {at_m:place}, {short_m:length.1} short of its camp."
        short_m = replay.plan.camp_m[event.day] - event.distance_m
        return Message("camp_not_reached", text, day=event.day, short_m=short_m, **here)
    if event.time_s < case.closes(event.day):
        text = "The plan meets {limit} on {when} at {at_m:place}, and the car has to slow or wait."
        return Message("limit_met", text, limit=described(event.name), **here)
    text = "The plan meets {limit} on {when} at {at_m:place}, and the night's load takes it lower."
    return Message("limit_met_at_night", text, limit=described(event.name), **here)


def find_warnings(replay: Replay, notes: Iterable[str] = ()) -> list[str]:
    """List what is worth knowing about a replay, but breaks no limit. Only the floor comes before the `notes`."""
    checks = (
        _list_amendments,
        _check_targets,
        _check_spill,
        _check_closings,
        _check_cruise,
        _check_caps,
        _check_weather,
    )
    return [*_check_floor(replay), *notes, *(warning for check in checks for warning in check(replay))]


def _list_amendments(replay: Replay) -> Iterator[Message]:
    """Say which of the organiser's changes to the road ahead this result follows, and which it does not."""
    case = replay.course.case
    for amendment in case.amendments:
        if max(amendment.old_m, amendment.new_m) < case.place_at(case.start.distance_m).route_m:
            continue
        time = case.calendar.say(amendment.from_s)
        if amendment.index in case.skipped_amendments:
            text = (
                "From {time}, {change}. This plan keeps the old rule, which holds for a car that is there before then."
            )
            yield Message("amendment_skipped", text, time=time, change=amendment.summary)
        else:
            yield Message("amendment_applied", "From {time}, {change}.", time=time, change=amendment.summary)
    for index, from_s in case.calendar.amendment_times:
        spec = case.spec.race.amendments[index]
        if spec.drive_hours and (spec.day is None or spec.day >= case.first_day):
            opens, closes = (f"{clock:%H:%M}" for clock in spec.drive_hours)
            days = f"day {spec.day}" if spec.day else "each day"
            text = "From {time}, the hours of {days} are {opens} to {closes}."
            time = case.calendar.say(from_s)
            yield Message("amendment_of_hours", text, time=time, days=days, opens=opens, closes=closes)


def _check_targets(replay: Replay) -> Iterator[Message]:
    case = replay.course.case
    end_soc = {event.day: event.soc for event in replay.of_kind("camp")}
    for day, target in sorted(case.targets.items()):
        if day in end_soc and abs(end_soc[day] - target) > ON_TARGET:
            text = "Day {day} misses its target: it closes at {soc:.1%}, not {target_soc:.1%}."
            yield Message("day_target_missed", text, day=day, soc=end_soc[day], target_soc=target)
        elif day > max(end_soc, default=0) and day >= case.first_day and replay.crossed_line:
            text = "The race ends before day {day} closes, so that day's target does not apply."
            yield Message("day_target_unused", text, day=day)
    if replay.crossed_line and case.finish_soc > case.floor and replay.run.soc[1, -1] < case.finish_soc - 1e-6:
        text = "The finish misses its target: the pack is at {soc:.1%}, not {target_soc:.1%}."
        yield Message("finish_target_missed", text, soc=replay.run.soc[1, -1], target_soc=case.finish_soc)


def _check_floor(replay: Replay) -> Iterator[Message]:
    """Say how far the pack is under its floor where that is allowed, and what keeping the floor would cost."""
    case = replay.course.case
    run = replay.run
    floor = replay.floor
    level = floor.level(run.steps.time_s[0])
    least_soc = np.minimum(run.surge.soc[0], run.soc.min(axis=0))
    is_under = (least_soc < level - NOTABLE_DEPTH) & (floor.along(run.steps) < level)
    if not is_under.any():
        return
    lowest = np.flatnonzero(is_under)[least_soc[is_under].argmin()]
    reason = floor.dip.reason
    if reason is None and floor.dip.until_m <= case.start.distance_m:
        reason = Message("floor_already_lost", "No plan can keep the floor: this is what standing still gives.")
    yield Message(
        "under_floor",
        "The pack goes {depth_soc:.1%} under its floor of {floor_soc:.1%}, to {soc:.1%}, and is under it until "
        "{until}.{reason:sentences}",
        depth_soc=level[lowest] - least_soc[lowest],
        floor_soc=level[lowest],
        soc=least_soc[lowest],
        until=case.calendar.say(float(run.steps.time_s[1, is_under].max())),
        reason=["", reason] if reason else [],
    )
    for event in replay.of_kind("drive_on"):
        if event.distance_m == case.start.distance_m:
            text = "The pack is too low to drive on. Stand and charge until {until}."
            yield Message("stand_and_charge", text, until=case.calendar.say(event.time_s + MINUTE - 1))


def _check_spill(replay: Replay) -> Iterator[Message]:
    spilled_wh = spilled_w(replay.course, replay.run) @ replay.run.steps.seconds / WH
    if spilled_wh > _NOTABLE_SPILL_WH:
        text = "{spilled_wh:.0f} Wh of sun is spilled, while the pack is full or at its charging limit."
        yield Message("sun_spilled", text, spilled_wh=spilled_wh)


def _check_closings(replay: Replay) -> Iterator[Message]:
    for event in replay.of_kind("pass"):
        yield Message("stop_passed", "{stop} has closed when the car comes, so it drives past.", stop=event.name)
    if replay.of_kind("lap_lost"):
        yield Message("lap_lost", "The loop that the car is on cannot end by its closing time, so it will not count.")


def _check_cruise(replay: Replay) -> Iterator[Message]:
    """Warn of a car that cruises under the speed that the race expects it to be able to hold."""
    case = replay.course.case
    least_kmh = case.spec.race.min_cruise_kmh
    if least_kmh is None:
        return
    steps = replay.run.steps
    is_open_road = replay.course.top_speed[steps.cell] > least_kmh * KMH
    is_slow = is_open_road & (steps.wheel_speed > 0) & (steps.speed < (least_kmh - 0.5) * KMH)
    slow_m = float((steps.distance_m[1] - steps.distance_m[0])[is_slow].sum())
    if slow_m > _NOTABLE_SLOW_M:
        text = (
            "The car is under {least_ms:speed} for {slow_m:length} of open road. The rules put a team that cannot hold "
            "that speed out of the race (race.min_cruise_kmh). With plan.min_speed_kmh = {least_kmh:g}, a plan holds "
            "it, and stands to charge instead."
        )
        least_ms = least_kmh * KMH
        yield Message(
            "under_min_cruise", text, least_ms=least_ms, least_kmh=least_kmh, slow_m=slow_m, measure=case.measure
        )


def _check_caps(replay: Replay) -> Iterator[Message]:
    """Warn where the charge or the speed is held below what the plan asks for."""
    course = replay.course
    case = course.case
    if replay.run.charge_cut.any():
        text = "The over-voltage protection cuts off charging. A cell.max_v below it would taper instead."
        yield Message("charge_cut", text)
    middle_m = (course.cell_edges[:-1] + course.cell_edges[1:]) / 2
    fastest = np.minimum(posted_limit(case, middle_m), case.car.max_speed_kmh * KMH)
    is_capped = replay.plan.asked(course) > np.where(course.is_carried, np.inf, fastest + 0.01 * KMH)
    if is_capped.any():
        text = "For {held_m:length} the car holds a speed limit, or its top speed, below the speed asked for."
        yield Message("speed_capped", text, held_m=np.diff(course.cell_edges)[is_capped].sum(), measure=case.measure)


def _check_weather(replay: Replay) -> Iterator[Message]:
    case = replay.course.case
    if case.source.forecast and case.source.forecast.stations[0].source == "Open-Meteo":
        yield Message("weather_credit", "{credit}.", credit=CREDIT)
    if case.weather_ends_early:
        text = "The weather ends on {end}, so a later finish cannot be planned."
        yield Message("weather_ends_early", text, end=case.calendar.say(case.deadline_s))
