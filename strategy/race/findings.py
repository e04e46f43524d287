"""What a strategist must be told about a replay, in words."""

import numpy as np

from strategy.car.limits import described
from strategy.race.budget import spilled_w
from strategy.race.course import posted_limit
from strategy.race.replay import Event, Replay
from strategy.race.summary import Breach
from strategy.units import KM, KMH, MINUTE, WH
from strategy.weather.readers.open_meteo import CREDIT

ON_TARGET = 0.005
_NOTABLE_SPILL_WH = 10.0
_NOTABLE_DEPTH = 0.0005  # Less than this rounds to the floor itself.


def broken_limits(replay: Replay) -> list[Breach]:
    """The first time that each limit was met, in order."""
    calendar, first = replay.course.case.calendar, dict[str, Event]()
    for event in replay.of_kind("limit", "stop_missed", "out_of_time"):
        first.setdefault(event.name if event.kind == "limit" else event.kind, event)
    return [
        Breach(name, calendar.moment(event.time_s), event.distance_m / KM, _breach(replay, event))
        for name, event in first.items()
    ]


def _breach(replay: Replay, event: Event) -> str:
    case = replay.course.case
    when, measure = case.calendar.say(event.time_s), case.measure
    place, whole = measure.at(event.distance_m), f"{case.finish_m / measure.distance_m:.0f}"
    if event.kind == "stop_missed":
        closes = next(stop.closes_s for stop in case.stops if stop.distance_m == event.distance_m)
        return f"The car reaches {event.name} ({place}) on {when}, after it closes on {case.calendar.say(closes)}."
    if event.kind == "out_of_time" and case.deadline_s == case.finish_closes_s:
        return f"The finish closes on {when}, with the car at {place} of {whole}."
    if event.kind == "out_of_time":
        return f"The {case.calendar.days} days allowed run out with the car at {place} of {whole}."
    if event.name == "min_speed":
        course, steps = replay.course, replay.run.steps
        least = course.min_speed[steps.cell]
        slow_m = float((steps.distance_m[1] - steps.distance_m[0])[steps.speed < least * (1 - 1e-3)].sum())
        rule = f"the minimum speed of {measure.pace(least.max())}"
        return f"The car is under {rule} for {measure.length(slow_m)}, from {place} on {when}."
    if event.name == "loop_closed":
        late = sum(other.name == event.name for other in replay.events)
        what = "lap" if case.layout and case.layout.base.is_track else "loop"
        return f"The {what} that ends at {place} on {when} is after its closing time. In all, {late} will not count."
    if event.name == "camp":
        short_m = replay.plan.camp_m[event.day] - event.distance_m
        return f"Day {event.day} ends at {place}, {measure.length(short_m, 1)} short of its camp."
    then = "the car has to slow or wait" if event.time_s < case.closes(event.day) else "the night's load takes it lower"
    return f"The plan meets {described(event.name)} on {when} at {place}, and {then}."


def remarks(replay: Replay) -> list[str]:
    """What is worth knowing, but breaks no limit."""
    course, case, run = replay.course, replay.course.case, replay.run
    found = []
    closes = {event.day: event.soc for event in replay.of_kind("camp")}
    for day, target in sorted(case.targets.items()):
        if day in closes and abs(closes[day] - target) > ON_TARGET:
            found.append(f"Day {day} misses its target: it closes at {closes[day]:.1%}, not {target:.1%}.")
        elif day > max(closes, default=0) and day >= case.first_day and replay.crossed_line:
            found.append(f"The race ends before day {day} closes, so that day's target does not apply.")
    if replay.crossed_line and run.soc[1, -1] < case.finish_soc - 1e-6:
        found.append(f"The finish misses its target: the pack is at {run.soc[1, -1]:.1%}, not {case.finish_soc:.1%}.")
    begins_s = run.steps.time_s[0]
    least = np.minimum(run.surge.soc[0], run.soc.min(axis=0))
    under = least < replay.floor.level(begins_s) - _NOTABLE_DEPTH
    if (recovering := under & (begins_s < replay.floor.recovered_s)).any():
        lowest, back = least[recovering].min(), case.calendar.say(float(run.steps.time_s[1, recovering].max()))
        found.append(f"The pack is under its floor of {case.floor:.1%}, down to {lowest:.1%}, until {back}.")
        for end in replay.of_kind("drive_on"):
            if end.distance_m == case.start.distance_m:
                leaves = case.calendar.say(end.time_s + MINUTE - 1)
                found.append(f"The pack is too low to drive on. Stand and charge until {leaves}.")
    if (spilled_wh := float(spilled_w(course, run) @ run.steps.seconds) / WH) > _NOTABLE_SPILL_WH:
        found.append(f"{spilled_wh:.0f} Wh of sun is spilled, while the pack is full or at its charging limit.")
    found += [f"{event.name} has closed when the car comes, so it drives past." for event in replay.of_kind("pass")]
    if replay.of_kind("lap_lost"):
        found.append("The loop that the car is on cannot end by its closing time, so it will not count.")
    if run.charge_cut.any():
        found.append("The over-voltage protection cuts off charging. A cell.max_v below it would taper instead.")
    middle_m = (course.cell_edges[:-1] + course.cell_edges[1:]) / 2
    most = np.minimum(posted_limit(case, middle_m), case.car.max_speed_kmh * KMH)
    if (capped := replay.plan.asked(course) > most + 0.01 * KMH).any():
        held = case.measure.length(float(np.diff(course.cell_edges)[capped].sum()))
        found.append(f"For {held} the car holds a speed limit, or its top speed, below the speed asked for.")
    if case.source.forecast and case.source.forecast.stations[0].source == "Open-Meteo":
        found.append(f"{CREDIT}.")
    if case.weather_ends_early:
        found.append(f"The weather ends on {case.calendar.say(case.deadline_s)}, so a later finish cannot be planned.")
    return found
