"""Seeded races that mix all the clock rules, with a random plan for each, and the comparison of two clocks on them."""

import numpy as np

from strategy import load_case
from strategy.case.loops import with_loops
from strategy.race.course import Course
from strategy.race.plan import Plan
from strategy.race.replay import replay
from strategy.race.timetable import Timetable
from strategy.rules.state import UNKNOWN_SPEED, RaceState
from tests.rules import release_2_clock
from tests.toy import daylight, write_case

DAYS = 4
KM = 600
SAME_S = 0.01
SAME_M = 0.5
SAME_SOC = 1e-5
_FOUND_AFTERWARDS = ("min_speed", "loop_closed")  # The replay finds these in its steps, not on its clock.


def write_world(folder):
    """Every mix has this road and sky. The sun sets at about 18:40, so a long overrun meets it."""
    return write_case(folder, km=KM, ghi=lambda km, hour: 0.5 * daylight(km, hour), days=DAYS + 1)


def draw_mix(seed, path):
    """Return a course and a plan. Days are short, so that stops, holds and nights often fall on one another."""
    rng = np.random.default_rng([seed, 18])
    close = int(rng.choice([12, 17, 18]))
    hours = int(rng.integers(2, 4))
    speed_kmh = rng.uniform(45, 100)
    race = {"start": f"2027-08-22T{close - hours:02d}:00:00", "days": DAYS}
    race["drive_hours"] = [f"{close - hours:02d}:00", f"{close}:00"]
    race["finish_km"] = round(min(speed_kmh * hours * rng.uniform(1.2, 3), KM), 1)

    def moment(km, low, high):
        """A time near that at which the car comes to `km`. Some fall at night."""
        day, share = divmod(max(km / speed_kmh / hours * 1.25 + rng.uniform(low, high), 0.0), 1)
        minute = int((close - hours + 1.15 * share * hours) * 60)
        return f"day {min(int(day) + 1, DAYS)} {minute // 60:02d}:{minute % 60:02d}"

    is_a_track = rng.random() < 0.06
    if is_a_track:
        del race["finish_km"]
        race["track"] = {"km": 20, "latitude": -12.5, "longitude": 131.0}
    else:
        race["stops"] = _draw_stops(rng, race["finish_km"], speed_kmh * hours, moment)
    overrun = {"max_minutes": int(rng.choice([10, 30, 90])), "grace_minutes": int(rng.choice([0, 10, 30]))}
    overrun["served"] = str(rng.choice(["next_start", "next_stop", "next_stop", "never"]))
    overrun["started_minutes"] = bool(rng.random() < 0.4)
    optional = {
        "overrun": (0.75, overrun),
        "start_position": (0.3, int(rng.integers(2, 20))),
        "by_day": (0.3, {"2": {"drive_hours": [f"{close - hours - 1:02d}:30", f"{close - 1}:15"]}}),
        "impound_hours": (0.4, ["20:00", "06:30"]),
        "no_charging_hours": (0.2, ["19:00", "07:00"]),
        "grid_charge_w": (0.2, 300),
        "stop_extra_minutes": (0.3, 3.3),
        "unplanned_minutes_per_hour": (0.3, 2),
        "delays": (0.3, [{"km": round(rng.uniform(1, 30), 2), "minutes": int(rng.integers(5, 90))}]),
    }
    if race.get("stops"):
        held = race["stops"][rng.integers(len(race["stops"]))]["name"]
        optional["design_hold"] = (0.3, {"stop": held, "score": int(rng.integers(40, 80)), "best_score": 80})
    race |= {key: value for key, (chance, value) in optional.items() if rng.random() < chance}
    keys = {f"race.{key}": value for key, value in race.items()}
    keys["plan.start_soc"] = float(rng.choice([1.0, 1.0, 0.15]))
    if is_a_track:
        keys |= {"route": None, "weather": {"source": "clear-sky"}}
    case = load_case(path, keys)
    if case.layout:
        most = 8 if is_a_track else 3
        case = with_loops(
            case, tuple(name for name in case.layout.base.loops for _ in range(rng.integers(is_a_track, most)))
        )
    if rng.random() < 0.35:
        case = case.at(_draw_state(rng, case))
    course = Course.of(case)
    return course, _draw_plan(rng, course, speed_kmh / 3.6)


def _draw_stops(rng, finish_km, a_day_km, moment):
    stops, last_night = [], 0
    for km in np.unique(np.round(rng.uniform(0.08, 0.95, rng.integers(1, 7)) * finish_km)).tolist():
        kind = str(rng.choice(["control", "control", "control", "checkpoint", "media", "driver_change", "stage"]))
        stop = {"name": f"Stop {len(stops)}", "km": km, "minutes": int(rng.choice([0, 5, 30, 45])), "kind": kind}
        night = max(last_night + 1, int(km / a_day_km * 1.3 + rng.uniform(0, 1.3)) + 1)
        if kind == "stage" and night < DAYS:
            stop |= {"day": night, "sealed": bool(rng.random() < 0.5)}
            last_night = night
        else:
            stop["kind"] = "control" if kind == "stage" else kind
            opens, closes = sorted([moment(km, -0.2, 0.3), moment(km, -0.1, 0.5 if kind == "checkpoint" else 2.5)])
            hours = {"opens": opens, "closes": closes, "leaves": moment(km, 0, 0.5), "penalty_minutes": 10}
            stop |= {key: value for key, value in hours.items() if rng.random() < 0.35}
        if rng.random() < 0.25:
            stop["loops"] = [{"km": 15, str(rng.choice(["minutes_before", "minutes_after"])): int(rng.choice([0, 15]))}]
        stops.append(stop)
    if rng.random() < 0.25:
        stops.append({"name": "Finish", "kind": "finish", "minutes": 0, "day": DAYS})
    return stops


def _draw_state(rng, case):
    """On the road, at a stop, in an overrun or at night."""
    time_s = rng.uniform(case.calendar.start_s, case.calendar.closes(1) + 3600)
    at_a_stop = bool(case.stops) and rng.random() < 0.4
    return RaceState(
        distance_m=case.stops[0].distance_m if at_a_stop else round(rng.uniform(0, 0.3) * case.finish_m),
        time_s=time_s,
        soc=case.start.soc,
        speed=UNKNOWN_SPEED if not at_a_stop and time_s < case.calendar.latest_end_s(1) else 0.0,
        stop_left_s=rng.uniform(0, 1800) if at_a_stop and rng.random() < 0.7 else None,
        not_before_s=case.calendar.opens(2) + 600 if time_s > case.calendar.latest_end_s(1) else -np.inf,
        owed_s=300.0 * (case.calendar.overrun_served == "next_stop"),
    )


def _draw_plan(rng, course, speed):
    case, ends_m = course.case, course.segment_edges[1:]
    places_m = [
        *(stop.distance_m for stop in case.stops),
        *np.round(rng.uniform(case.start.distance_m, case.finish_m, 3)),
    ]
    overrun_s = {day: rng.uniform(0, 1.5) * case.calendar.max_overrun_s for day in range(1, DAYS + 1)}
    overrun_s = {day: min(seconds, case.calendar.max_overrun_s) for day, seconds in overrun_s.items()}
    stand_s = {float(at_m): rng.uniform(60, 4000) for at_m in places_m if rng.random() < 0.15}
    plan = Plan(ends_m, speed * rng.uniform(0.85, 1.15, len(ends_m)), overrun_s, stand_s)
    nights = [spell for spell in Timetable(course, plan).spells if spell.kind == "night"]
    camp_m = {
        night.day: float(round(night.end_m + rng.uniform(-20_000, 8000)))
        for night in nights
        if night.day not in case.stage_days and rng.random() < 0.25
    }
    return Plan(plan.end_m, plan.speed, overrun_s, stand_s, camp_m)


def compare_clocks(seed, path):
    """Return `agree`, `sealed`, `set_off` or the first difference between the clocks on one mix, and today's replay.

    `sealed` means that they agree but for the charge, after release 2 has charged a pack that was sealed.
    `set_off` means that they agree until a late start falls after the close. Release 2 then let the car set off.
    """
    course, plan = draw_mix(seed, path)
    new = replay(course, plan)
    ours = [event for event in new.events if event.name not in _FOUND_AFTERWARDS]
    theirs = sorted(release_2_clock.replay(course, plan).events, key=lambda event: event.time_s)
    unsealed_s = _find_when_release_2_breaks_a_seal(new.timeline)
    for our, their in zip(ours, theirs, strict=False):
        if our.time_s > unsealed_s and "limit" in (our.kind, their.kind):
            return "sealed", new  # The emptier pack slows the car, so the two races part here.
        is_same = (our.kind, our.name, our.day) == (their.kind, their.name, their.day)
        is_same &= abs(our.time_s - their.time_s) < SAME_S and abs(our.distance_m - their.distance_m) < SAME_M
        is_same &= our.time_s > unsealed_s or abs(our.soc - their.soc) < SAME_SOC
        if not is_same and _starts_after_the_close(new, our):
            return "set_off", new
        if not is_same:
            return f"{our} against {their}", new
    if not new.of_kind("limit", "stop_missed"):
        timetable = Timetable(course, plan)
        if abs(timetable.end_s - new.timeline.end_s) > SAME_S or abs(timetable.end_m - new.timeline.end_m) > SAME_M:
            return "the timetable and the replay differ", new
    return ("sealed" if unsealed_s < np.inf else "agree"), new


def _find_when_release_2_breaks_a_seal(timeline):
    """Release 2 sealed the pack only while the car waited for a day's close, and not in the nights between."""
    for stop in timeline.rulebook.stops:
        for spell in timeline.spells:
            is_sealed = spell.start_m == stop.distance_m and spell.start_s < stop.sealed_until_s
            if is_sealed and spell.kind not in ("early", "drive"):
                return spell.start_s
    return np.inf


def _starts_after_the_close(played, camp):
    starts = [event.time_s for event in played.of_kind("start") if event.day == camp.day]
    return camp.kind == "camp" and starts == [camp.time_s] and camp.time_s >= played.course.case.closes(camp.day)
