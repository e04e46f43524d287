"""What a race's result says, as tables."""

from dataclasses import replace
from functools import partial

from strategy.race.budget import SOURCES
from strategy.race.summary import LoopCount, Summary
from strategy.report.common.sections import Section
from strategy.report.common.words import (
    BUDGET_LABELS,
    format_clock,
    format_list,
    format_minutes,
    format_number,
    format_soc,
    name_limit,
    name_stop,
)
from strategy.report.race.go_no_go import HOW_TO_READ, tabulate_go_no_go
from strategy.report.race.sentences import format_last_call, format_leaving_time, format_race_time, is_on_a_track
from strategy.units import Measure

_MOST_PLACES = 6
_PARTS = {"cda": "CdA", "mass": "mass", "crr": "Crr", "array": "array"}
_TIME_LABELS = {
    "cruising_min": "Cruising",
    "towns_min": "Lost in towns",
    "road_works_min": "Lost at road works",
    "unplanned_stops_min": "Allowed for unplanned stops",
    "stops_min": "Stops",
    "stops_beyond_the_rule_min": "Pulling in and out of stops",
    "penalties_min": "Penalties",
    "design_hold_min": "Design hold",
    "waiting_min": "Waiting for a stop's hours",
    "standing_to_charge_min": "Standing to charge",
    "stopping_early_min": "Stopping early to camp",
    "after_stages_min": "After the day's stage, not timed",
    "after_the_close_min": "Driven after the close, off the clock",
    "late_starts_min": "Late starts",
    "trailering_min": "Loading and on the trailer, not timed",
}


def tabulate_plan(summary: Summary, measure: Measure) -> list[Section]:
    """Make the tables that say what to do: the days, rides, loops, camps and stands."""
    makers = (_tabulate_days, _tabulate_rides, _tabulate_loops, _tabulate_camps, _tabulate_stands)
    tables = [make(summary, measure) for make in makers]
    return [table for table in tables if table.rows]


def tabulate_go_no_gos(summary: Summary) -> list[Section]:
    """Make the go/no-go table of each stop with loops. The first says how to read them."""
    noun = "lap" if is_on_a_track(summary) else "loop"
    tables = summary.looping.go_no_go if summary.looping else []
    sections = [tabulate_go_no_go(table, partial(format_race_time, summary=summary), noun) for table in tables]
    return [replace(section, caption="" if index else HOW_TO_READ) for index, section in enumerate(sections)]


def tabulate_analysis(summary: Summary, measure: Measure) -> list[Section]:
    """Make the tables that explain the plan."""
    tables = [
        _tabulate_stops(summary, measure),
        _tabulate_time_budget(summary),
        _tabulate_energy_budget(summary),
        _tabulate_binding_limits(summary, measure),
        _tabulate_sensitivities(summary, measure),
    ]
    return [table for table in tables if table.rows]


def _tabulate_days(summary: Summary, measure: Measure) -> Section:
    rows = [
        {
            "Day": str(day.day),
            "Hours": f"{format_clock(day.start_time)}-{format_clock(day.end_time)}",
            measure.distance_word: format_number(measure.from_km(day.distance_km)),
            f"Mean {measure.speed_word}": format_number(
                day.average_speed_kmh and measure.from_kmh(day.average_speed_kmh), 1
            ),
            f"To {measure.place_word}": format_number(measure.from_km(day.end_km)),
            "Camp": day.camp,
            "Start": format_soc(day.start_soc),
            "Close": format_soc(day.end_soc) + ("" if day.target_soc is None else "*"),
        }
        for day in summary.days
    ]
    has_targets = any(day.target_soc is not None for day in summary.days)
    table = Section.from_rows("Days (* has a target)" if has_targets else "Days", rows, text=("Hours", "Camp"))
    return table.drop("Camp") if is_on_a_track(summary) else table


def _tabulate_rides(summary: Summary, measure: Measure) -> Section:
    rows = [
        {
            f"Load at {measure.place_word}": format_number(measure.from_km(ride.load_km), 1),
            "When": format_race_time(ride.load_time, summary),
            "SoC": format_soc(ride.load_soc),
            "To": ride.to,
            measure.distance_word: format_number(measure.from_km(ride.resume_km - ride.load_km), 1),
            "Go on": format_leaving_time(ride.resume_time, summary),
            "With": format_soc(ride.resume_soc),
        }
        for ride in summary.rides
    ]
    return Section.from_rows("On the trailer", rows, text=("When", "To", "Go on")).drop_if_empty("Go on", "With")


def _tabulate_loops(summary: Summary, measure: Measure) -> Section:
    title, name, times = ("Laps", "", "Laps") if is_on_a_track(summary) else ("Loops", "Loop", "Times")
    rows = [
        {
            name: loop.name,
            measure.distance_word: format_number(measure.from_km(loop.loop_km), 1),
            times: f"{loop.count} ({loop.begun} begun)" if 0 < loop.begun < loop.count else str(loop.count),
            "One more lacks": _say_one_more_lacks(loop),
            "One fewer saves": "" if loop.one_fewer_saves_min is None else f"{loop.one_fewer_saves_min:.0f} min",
            "Last start": ", ".join(format_last_call(loop, summary)),
        }
        for loop in (summary.looping.loops if summary.looping else ())
    ]
    table = Section.from_rows(title, rows, text=(name, "One more lacks", "Last start"))
    return table.drop_if_empty("One more lacks", "One fewer saves", "Last start")


def _say_one_more_lacks(loop: LoopCount) -> str:
    if loop.one_more_late_min is None or loop.one_more_short_wh is None:
        return ""
    lacks = []
    if loop.one_more_late_min > 0.5:
        lacks.append(f"{loop.one_more_late_min:.0f} min")
    if loop.one_more_short_wh > 5:
        lacks.append(f"{round(loop.one_more_short_wh, -1):.0f} Wh")
    return ", ".join(lacks) or "little"


def _tabulate_camps(summary: Summary, measure: Measure) -> Section:
    rows = []
    for camp in summary.camps or ():
        cost = "no legal plan" if camp.cost_min is None else f"{_format_signed(camp.cost_min)} min"
        arrival = format_clock(camp.arrival_time) if camp.arrival_time else ""
        place = format_number(measure.from_km(camp.km), 1)
        rows.append((str(camp.day), camp.name, place, arrival, "chosen" if camp.chosen else cost))
    return Section("Camps", ("Day", "Camp", measure.place_word, "Arrive", "Cost"), rows, words=(1,))


def _tabulate_stands(summary: Summary, measure: Measure) -> Section:
    rows = [
        {
            measure.place_word: format_number(measure.from_km(stand.km)),
            "From": format_race_time(stand.start_time, summary),
            "Until": format_leaving_time(stand.end_time, summary) or "the end",
            "Racing min": format_number(stand.minutes, 1),
            "SoC": format_soc(stand.start_soc),
            "Then": format_soc(stand.end_soc),
        }
        for stand in summary.stands
    ]
    return Section.from_rows("Stand and charge", rows, text=("From", "Until"))


def _tabulate_stops(summary: Summary, measure: Measure) -> Section:
    rows = [
        {
            "Stop": name_stop(stop),
            measure.place_word: format_number(measure.from_km(stop.km)),
            "Arrive": format_race_time(stop.arrival_time, summary) or "not reached",
            "Closes": format_race_time(stop.closes, summary),
            "Margin": format_minutes(stop.margin_min),
            "SoC": format_soc(stop.soc),
        }
        for stop in ([] if is_on_a_track(summary) else summary.stops)
    ]
    return Section.from_rows("Stops", rows, text=("Stop", "Arrive", "Closes")).drop_if_empty("Closes", "Margin")


def _tabulate_time_budget(summary: Summary) -> Section:
    minutes = summary.time_budget
    rows = [(label, format_number(minutes[key])) for key, label in _TIME_LABELS.items() if abs(minutes[key]) >= 0.5]
    rows.append(("In all, from here" if summary.start_km else "In all", format_number(sum(minutes.values()))))
    return Section("Time", ("", "Minutes"), rows)


def _tabulate_energy_budget(summary: Summary) -> Section:
    wh = summary.energy_budget
    total_wh = sum(wh[key] for key in SOURCES) or 1.0
    rows = []
    for key, label in BUDGET_LABELS.items():
        if abs(wh[key]) >= 5 or key in ("sun_wh", "pack_wh", "spilled_wh"):
            kwh = format_number(wh[key] / 1000, 2)
            share = f"{format_number(100 * wh[key] / total_wh)}%"
            rows.append((label, kwh, "", share) if key in SOURCES else (label, "", kwh, share))
    return Section("Energy", ("", "kWh in", "kWh out", "Share"), rows)


def _tabulate_binding_limits(summary: Summary, measure: Measure) -> Section:
    """List the active constraints: each limit that the plan touches, and where."""
    places_of: dict[str, list[str]] = {}
    for entry in summary.planning.binding_limits if summary.planning else ():
        ends = dict.fromkeys(format_number(measure.from_km(km)) for km in (entry.from_km, entry.to_km))
        places_of.setdefault(entry.limit, []).append("-".join(ends))
    rows = [(name_limit(limit), format_list(places, _MOST_PLACES)) for limit, places in places_of.items()]
    return Section("Limits that the plan reaches", ("Limit", measure.place_word), rows, words=(0, 1))


def _tabulate_sensitivities(summary: Summary, measure: Measure) -> Section:
    """List what small changes are worth. These are first-order figures, from the dual values of the optimizer's LP."""
    further_km = summary.planning and summary.planning.km_per_percent
    if further_km:
        rows = [(f"1% more {_PARTS[part]}", _format_signed(measure.from_km(km))) for part, km in further_km.items()]
        return Section("What it is worth", ("Change", f"Counted {measure.distance_word}, on average"), rows)
    by_part = (summary.planning and summary.planning.minutes_per_percent) or {}
    rows = [(f"1% more {_PARTS[part]}", _format_signed(minutes)) for part, minutes in by_part.items()]
    for day in summary.days:
        if day.minutes_per_100wh is not None:
            rows.append((f"100 Wh more on day {day.day}", _format_signed(-day.minutes_per_100wh)))
    heading = "Minutes, with these loops" if summary.looping else "Race minutes"
    if summary.shortfall:
        heading = "Minutes to where the plan ends"
    return Section("What it is worth", ("Change", heading), rows)


def _format_signed(figure: float) -> str:
    return f"{round(figure, 1) + 0.0:+.1f}"
