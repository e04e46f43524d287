"""Where the race's time went."""

from collections import defaultdict

import numpy as np

from strategy.race.course import posted_limit
from strategy.race.ledger import measure_trailer_s
from strategy.race.replay import Replay
from strategy.rules.timeline import Timeline
from strategy.rules.zones import find_zone_speeds
from strategy.units import MINUTE

LINES = (
    "cruising",
    "towns",
    "road_works",
    "unplanned_stops",
    "stops",
    "stops_beyond_the_rule",
    "penalties",
    "design_hold",
    "waiting",
    "standing_to_charge",
    "stopping_early",
    "after_stages",
    "after_the_close",
    "late_starts",
    "trailering",
)
_LINE_OF_ACTIVITY = {"stop": "stops", "held": "design_hold", "wait": "waiting", "stand": "standing_to_charge"}


def time_budget(replay: Replay) -> dict[str, float]:
    """Return the minutes spent on each of `LINES` since the replay's start. They add up to its race time."""
    seconds = _split_driving_time(replay) | _split_standing_time(replay.timeline)
    seconds["trailering"] = measure_trailer_s(replay)
    calendar = replay.course.case.calendar
    whole_s = replay.race_time_s - calendar.race_clock(replay.course.case.start.time_s)
    if calendar.overrun_served != "next_start":
        seconds["after_the_close"] = -sum(replay.timeline.overrun_s[camp.day] for camp in replay.of_kind("camp"))
    # A late start pays an overrun back minute for minute, so only what it costs beyond that is left.
    seconds["late_starts"] = whole_s - sum(seconds.values())
    return {f"{line}_min": round(seconds.get(line, 0.0) / MINUTE, 6) + 0.0 for line in LINES}


def _split_driving_time(replay: Replay) -> dict[str, float]:
    """Return the seconds of driving, by the budget's line.

    A slow zone costs the time that it adds, compared with the speed that the car holds on either side of it.
    """
    case = replay.course.case
    steps = replay.run.steps[replay.run.steps.wheel_speed > 0]
    middle_m = steps.distance_m.mean(axis=0)
    metres = steps.distance_m[1] - steps.distance_m[0]
    town = find_zone_speeds([zone for zone in case.zones if zone.kind == "town"], middle_m)
    works = find_zone_speeds([zone for zone in case.zones if zone.kind == "road_works"], middle_m)
    slowed = steps.speed > np.minimum(town, works) * (1 - 1e-4)
    cruise = steps.speed
    if not slowed.all():
        around = np.interp(middle_m, middle_m[~slowed], steps.speed[~slowed])
        cruise = np.maximum(np.minimum(around, posted_limit(case, middle_m)), steps.speed)
    lost_s = metres / steps.speed - metres / cruise
    return {
        "cruising": float((metres / cruise).sum()),
        "towns": float(lost_s[town <= works].sum()),
        "road_works": float(lost_s[town > works].sum()),
        "unplanned_stops": float((steps.seconds - metres / steps.speed).sum()),
    }


def _split_standing_time(timeline: Timeline) -> dict[str, float]:
    """Return the seconds of racing that the car stood still, by the budget's line."""
    seconds = defaultdict[str, float](float)
    for spell in timeline.spells:
        if spell.kind in _LINE_OF_ACTIVITY:
            seconds[_LINE_OF_ACTIVITY[spell.kind]] += spell.seconds
    for visit in timeline.visits:
        if visit.stop is None:
            continue
        if visit.stop.kind == "load":
            seconds["stops"] -= timeline.seconds_at(visit, "stop")
        seconds["after_stages" if visit.stop.ends_a_stage else "stopping_early"] += timeline.seconds_at(visit, "early")
        if visit.is_released and not visit.is_passed:
            penalties_s = visit.stop.penalty_s + visit.paid_s
            seconds["stops"] -= visit.stop.extra_s + penalties_s
            seconds["stops_beyond_the_rule"] += visit.stop.extra_s
            seconds["penalties"] += penalties_s
    return dict(seconds)
