"""What a race's result says, as tables."""

from strategy.race.budget import SOURCES
from strategy.race.summary import LoopCount, Summary
from strategy.report.common.sections import Section
from strategy.report.common.words import (
    BUDGET_LABELS,
    format_clock,
    format_minutes,
    format_number,
    format_soc,
    name_limit,
)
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
    "stops_beyond_the_rule_min": "Lost at stops, beyond the rule",
    "penalties_min": "Penalties",
    "design_hold_min": "Design hold",
    "waiting_min": "Waiting for a stop's hours",
    "standing_to_charge_min": "Standing to charge",
    "stopping_early_min": "Stopping early to camp",
    "after_stages_min": "After the day's stage, not timed",
    "after_the_close_min": "Driven after the close, off the clock",
    "late_starts_min": "Late starts",
}


def tabulate_plan(summary: Summary, measure: Measure) -> list[Section]:
    """Those that are the plan itself."""
    return [
        section
        for table in (_tabulate_days, _tabulate_loops, _tabulate_camps, _tabulate_stands)
        if (section := table(summary, measure)).rows
    ]


def tabulate_analysis(summary: Summary, measure: Measure) -> list[Section]:
    sections = [
        _tabulate_stops(summary, measure),
        _tabulate_time_budget(summary),
        _tabulate_energy_budget(summary),
        _tabulate_binding_limits(summary, measure),
    ]
    return [section for section in (*sections, _tabulate_sensitivities(summary)) if section.rows]


def _tabulate_days(summary: Summary, measure: Measure) -> Section:
    rows: list[tuple[str, ...]] = [
        (
            str(day.day),
            f"{format_clock(day.start_time)}-{format_clock(day.end_time)}",
            format_number(measure.from_km(day.distance_km)),
            format_number(day.average_speed_kmh and measure.from_kmh(day.average_speed_kmh), 1),
            format_number(measure.from_km(day.end_km)),
            day.camp,
            format_soc(day.start_soc),
            format_soc(day.end_soc) + ("" if day.target_soc is None else "*"),
        )
        for day in summary.days
    ]
    title = "Days" + " (* has a target)" * any(day.target_soc is not None for day in summary.days)
    units = measure.distance_word, measure.speed_word, f"To {measure.place_word}"
    section = Section(title, ("Day", "Hours", *units, "Camp", "Start", "Close"), rows, words=(1, 5))
    return section.drop("Camp") if is_on_a_track(summary) else section


def _tabulate_loops(summary: Summary, measure: Measure) -> Section:
    counts = summary.looping.loops if summary.looping else []
    rows: list[tuple[str, ...]] = [
        (
            loop.name,
            format_number(measure.from_km(loop.loop_km), 1),
            str(loop.count) + f" ({loop.begun} begun)" * (0 < loop.begun < loop.count),
            _say_one_more_lacks(loop),
            "" if loop.one_fewer_saves_min is None else f"{loop.one_fewer_saves_min:.0f} min",
            ", ".join(format_last_call(loop, summary)),
        )
        for loop in counts
    ]
    title, name, times = ("Laps", "", "Laps") if is_on_a_track(summary) else ("Loops", "Loop", "Times")
    advice = ("One more lacks", "One fewer saves", "Last start")
    section = Section(title, (name, measure.distance_word, times, *advice), rows, words=(0, 3, 5))
    return section if any(any(row[3:]) for row in rows) else section.drop(*advice)


def _say_one_more_lacks(loop: LoopCount) -> str:
    if loop.one_more_late_min is None or loop.one_more_short_wh is None:
        return ""
    lacks = [f"{loop.one_more_late_min:.0f} min"] * (loop.one_more_late_min > 0.5)
    lacks += [f"{round(loop.one_more_short_wh, -1):.0f} Wh"] * (loop.one_more_short_wh > 5)
    return ", ".join(lacks) or "little"


def _tabulate_camps(summary: Summary, measure: Measure) -> Section:
    rows: list[tuple[str, ...]] = [
        (
            str(camp.day),
            camp.name,
            format_number(measure.from_km(camp.km), 1),
            format_clock(camp.arrival_time) if camp.arrival_time else "",
            "chosen"
            if camp.chosen
            else "no legal plan"
            if camp.cost_min is None
            else f"{_format_signed(camp.cost_min)} min",
        )
        for camp in summary.camps or ()
    ]
    return Section("Camps", ("Day", "Camp", measure.place_word, "Arrive", "Cost"), rows, words=(1,))


def _tabulate_stands(summary: Summary, measure: Measure) -> Section:
    rows: list[tuple[str, ...]] = [
        (
            format_number(measure.from_km(stand.km)),
            format_race_time(stand.start_time, summary),
            format_leaving_time(stand.end_time, summary) or "the end",
            format_number(stand.minutes, 1),
            format_soc(stand.start_soc),
            format_soc(stand.end_soc),
        )
        for stand in summary.stands
    ]
    return Section(
        "Stand and charge", (measure.place_word, "From", "Until", "Racing min", "SoC", "Then"), rows, words=(1, 2)
    )


def _tabulate_stops(summary: Summary, measure: Measure) -> Section:
    rows: list[tuple[str, ...]] = [
        (
            stop.name,
            format_number(measure.from_km(stop.km)),
            format_race_time(stop.arrival_time, summary) or "not reached",
            format_race_time(stop.closes, summary),
            format_minutes(stop.margin_min),
            format_soc(stop.soc),
        )
        for stop in summary.stops
    ]
    headings = ("Stop", measure.place_word, "Arrive", "Closes", "Margin", "SoC")
    section = Section("Stops", headings, [] if is_on_a_track(summary) else rows, words=(0, 2, 3))
    return section if any(stop.closes for stop in summary.stops) else section.drop("Closes", "Margin")


def _tabulate_time_budget(summary: Summary) -> Section:
    minutes = summary.time_budget
    rows: list[tuple[str, ...]] = [
        (label, format_number(minutes[line])) for line, label in _TIME_LABELS.items() if abs(minutes[line]) >= 0.5
    ]
    whole = ("In all, from here" if summary.start_km else "In all", format_number(sum(minutes.values())))
    return Section("Time", ("", "Minutes"), [*rows, whole])


def _tabulate_energy_budget(summary: Summary) -> Section:
    energy, rows = summary.energy_budget, list[tuple[str, ...]]()
    total = sum(energy[name] for name in SOURCES) or 1.0
    for name, label in BUDGET_LABELS.items():
        kwh = format_number(energy[name] / 1000, 2)
        if kwh != "0.00" or name in ("sun_wh", "pack_wh", "spilled_wh"):
            in_and_out = (kwh, "") if name in SOURCES else ("", kwh)
            rows.append((label, *in_and_out, f"{format_number(100 * energy[name] / total)}%"))
    return Section("Energy", ("", "kWh in", "kWh out", "Share"), rows)


def _tabulate_binding_limits(summary: Summary, measure: Measure) -> Section:
    places: dict[str, list[str]] = {}
    for entry in summary.planning.binding_limits if summary.planning else ():
        ends = dict.fromkeys(format_number(measure.from_km(km)) for km in (entry.from_km, entry.to_km))
        places.setdefault(entry.limit, []).append("-".join(ends))
    rows: list[tuple[str, ...]] = []
    for name, kms in places.items():
        more = f" and {len(kms) - _MOST_PLACES} more" if len(kms) > _MOST_PLACES else ""
        rows.append((name_limit(name), ", ".join(kms[:_MOST_PLACES]) + more))
    return Section("What binds", ("Limit", measure.place_word), rows, words=(0, 1))


def _tabulate_sensitivities(summary: Summary) -> Section:
    """To first order, from the optimizer's duals."""
    parts = (summary.planning and summary.planning.minutes_per_percent) or {}
    rows: list[tuple[str, ...]] = [
        (f"1% more {_PARTS[part]}", _format_signed(minutes)) for part, minutes in parts.items()
    ]
    for day in summary.days:
        if day.minutes_per_100wh is not None:
            rows.append((f"100 Wh more on day {day.day}", _format_signed(-day.minutes_per_100wh)))
    minutes = "Minutes, with these loops" if summary.looping else "Race minutes"
    return Section("What it is worth", ("Change", minutes), rows)


def _format_signed(minutes: float) -> str:
    return f"{round(minutes, 1) + 0.0:+.1f}"
