"""What a race's result says, as plain sentences and tables."""

import math
from datetime import datetime, timedelta

from strategy.race.budget import SOURCES
from strategy.race.summary import Against, Hedge, LoopCount, Looping, Now, Summary, Verify
from strategy.report.sections import Section
from strategy.report.words import (
    BUDGET_LABELS,
    chance,
    clock,
    day_and_clock,
    duration,
    limit_label,
    margin,
    number,
    percent,
    whole_speed,
)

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
    "after_the_close_min": "Driven after the close",
    "late_starts_min": "Late starts",
}


def _when(moment: datetime | None, summary: Summary) -> str:
    first = summary.days[0]
    return "" if moment is None else day_and_clock(moment, first.start_time, first.day)


def _not_before(moment: datetime | None, summary: Summary) -> str:
    """A time to leave is rounded up."""
    return _when(moment and moment + timedelta(seconds=59), summary)


def headline(summary: Summary) -> str:
    if summary.race_time_h is None:
        return f"Does not finish: the race ends at km {summary.distance_km:.0f} of {summary.finish_km:.0f}."
    if summary.looping:
        return _distance_headline(summary, summary.looping)
    verdict = "Finish" if summary.status == "finished" else "Not legal. Finish, after slowing,"
    hours = f"{duration(summary.race_time_h)} of racing ({summary.race_time_h:.3f} h)"
    return f"{verdict} on {_when(summary.finish_time, summary)}, in {hours}."


def _distance_headline(summary: Summary, looping: Looping) -> str:
    laps = sum(loop.count for loop in looping.loops)
    made_of = (
        f"the route's {looping.route_km:.1f} and {laps} loop{'s' * (laps != 1)}" if looping.route_km else f"{laps} laps"
    )
    counted = "" if summary.distance_km - looping.counted_km < 0.05 else f", of which {looping.counted_km:.1f} count"
    verdict = "" if summary.status == "finished" else "Not legal. "
    return (
        f"{verdict}{summary.distance_km:.1f} km{counted}: {made_of}. Finish on {_when(summary.finish_time, summary)}."
    )


def now(summary: Summary) -> list[str]:
    """What to do next, for a plan from the road."""
    if not (next_up := summary.now):
        return []
    lines = [_instruction(next_up, summary)]
    if stop := next_up.next_stop:
        when = f"on {_when(stop.arrival_time, summary)}" if stop.arrival_time else "not reached"
        if stop.margin_min is not None:
            when += f", {margin(abs(stop.margin_min))} {'before' if stop.margin_min >= 0 else 'after'} it closes"
        lines.append(f"Next stop: {stop.name}, km {stop.km:.0f}, {when}.")
    lines += _next_loops(summary)
    if stand := next_up.next_stand:
        until = f"until {_not_before(stand.end_time, summary)}" if stand.end_time else "to the end"
        lines.append(f"Stand and charge at km {stand.km:.0f}, from {clock(stand.start_time)} {until}.")
    if camp := next_up.camp:
        place = f"km {camp.end_km:.0f}" + f", {camp.camp}" * (not camp.camp.startswith("km "))
        lines.append(f"Camp on day {camp.day}: {place}, with {camp.end_soc:.1%}.")
    if summary.against:
        lines.append(_against(summary.against))
    return lines


def _next_loops(summary: Summary) -> list[str]:
    """At the first stop where there is still a choice."""
    counts = summary.looping.loops if summary.looping else []
    open_loops = [loop for loop in counts if loop.one_more_late_min is not None or loop.count > loop.begun]
    lines = []
    for loop in (loop for loop in open_loops if loop.stop == open_loops[0].stop):
        line = f"{loop.name}: {loop.count - loop.begun or 'no'} more of {loop.loop_km:.1f} km."
        if loop.least_soc:
            line += f" Start one only by {_when(loop.latest_start, summary)}, with {math.ceil(100 * loop.least_soc)}%."
        lines.append(line)
    return lines


def _instruction(next_up: Now, summary: Summary) -> str:
    if next_up.speed_kmh is None:
        return "Stay here: the car can get no further."
    speed = f"{whole_speed(next_up.speed_kmh, next_up.limit_kmh)} km/h until km {next_up.until_km:.0f}"
    if next_up.after_limit_kmh:
        speed += f" (the limit), and {next_up.after_limit_kmh:.0f} km/h once the road is open"
    if next_up.wait_until is None:
        return f"Drive {speed}."
    by_choice = summary.stands and summary.stands[0].km == next_up.km
    verb = "Stand and charge" if by_choice else "Stay"
    return f"{verb} until {_not_before(next_up.wait_until, summary)}, then drive {speed}."


def _against(against: Against) -> str:
    minutes, wh, later = against.ahead_min, against.ahead_wh, against.finish_later_min
    finish = "" if later is None else f" The finish is {abs(later):.1f} min {'later' if later > 0 else 'earlier'}."
    return (
        f"Against the earlier plan: {abs(minutes):.1f} min {'ahead' if minutes >= 0 else 'behind'}, "
        f"with {abs(wh):.0f} Wh {'more' if wh >= 0 else 'less'} in the pack.{finish}"
    )


def details(summary: Summary) -> list[str]:
    lines: list[str] = []
    if summary.race_time_h is None:
        return lines
    driving = f"{duration(summary.driving_time_h)} of driving at {number(summary.average_speed_kmh, 1)} km/h"
    driving += " from here" * (summary.start_km > 0)
    lines.append(f"{driving}. The pack ends at {summary.finish_soc:.1%}; its lowest is {summary.min_soc:.1%}.")
    if summary.hedge:
        lines.append(_hedge(summary.hedge))
    elif summary.looping:
        lines.append(f"The timed part takes {duration(summary.looping.timed_h)}.")
    elif summary.pacing and summary.pacing.daily_race_time_h:
        gain_min = max(summary.pacing.daily_race_time_h - summary.race_time_h, 0) * 60
        lines.append(f"This gains {gain_min:.1f} min on the best plan of one speed a day.")
    elif summary.pacing:
        lines.append("No plan of one speed a day was found that is legal and lands on the targets.")
    if summary.pacing and (card := summary.pacing.card):
        most = f"{card.most_instructions_a_day} instruction{'s' * (card.most_instructions_a_day > 1)}"
        cost = f"{card.cost_min:.1f} min longer" if card.cost_min >= 0.05 else "no longer"
        lines.append(f"The pace card, with at most {most} a day, takes {cost}.")
    if summary.verify:
        lines.append(_verify(summary.verify))
    return lines


def _hedge(hedge: Hedge) -> str:
    slowing = f", if the team slows within {hedge.reaction_min:g} min of falling behind" if hedge.reaction_min else ""
    return (
        f"Hedged: day {hedge.day} meets the floor in {chance(hedge.chance)} of {hedge.sample} members, "
        f"against {chance(hedge.unhedged_chance)} unhedged{slowing}. The risk allowed is {chance(hedge.risk)}. "
        f"If the weather is as forecast, that costs {number(hedge.cost_min, 1)} min."
    )


def _verify(check: Verify) -> str:
    gap = f"{abs(check.gap_min):.1f} min ({abs(check.gap_percent):.3f}%)"
    return (
        f"A finer search ({check.stage_km:.0f} km by {check.tick_s:.0f} s) finds {check.race_time_h:.3f} h, "
        f"{gap} {'faster' if check.gap_min > 0 else 'slower'}. It is a second opinion, not a bound."
    )


def tables(summary: Summary) -> list[Section]:
    """The days come first."""
    sections = [table(summary) for table in (days, loops, camps, stands, stops, time_budget, budget, binding, worth)]
    return [section for section in sections if section.rows]


def days(summary: Summary) -> Section:
    rows: list[tuple[str, ...]] = [
        (
            str(day.day),
            f"{clock(day.start_time)}-{clock(day.end_time)}",
            number(day.distance_km),
            number(day.average_speed_kmh, 1),
            number(day.end_km),
            day.camp,
            percent(day.start_soc),
            percent(day.end_soc) + ("" if day.target_soc is None else "*"),
        )
        for day in summary.days
    ]
    title = "Days" + " (* has a target)" * any(day.target_soc is not None for day in summary.days)
    return Section(title, ("Day", "Hours", "km", "km/h", "To km", "Camp", "Start", "Close"), rows, words=(1, 5))


def loops(summary: Summary) -> Section:
    counts = summary.looping.loops if summary.looping else []
    rows: list[tuple[str, ...]] = [
        (
            loop.name,
            number(loop.loop_km, 1),
            str(loop.count) + f" ({loop.begun} begun)" * (loop.begun > 0),
            _one_more(loop),
            "" if loop.one_fewer_saves_min is None else f"{loop.one_fewer_saves_min:.0f} min",
            f"{_when(loop.latest_start, summary)}, {math.ceil(100 * loop.least_soc)}%" if loop.least_soc else "",
        )
        for loop in counts
    ]
    if not summary.planning:
        return Section("Loops", ("Loop", "km", "Times"), [row[:3] for row in rows])
    headings = ("Loop", "km", "Times", "One more lacks", "One fewer saves", "Last start")
    return Section("Loops", headings, rows)


def _one_more(loop: LoopCount) -> str:
    if loop.one_more_late_min is None or loop.one_more_short_wh is None:
        return ""
    lacks = [f"{loop.one_more_late_min:.0f} min"] * (loop.one_more_late_min > 0.5)
    lacks += [f"{round(loop.one_more_short_wh, -1):.0f} Wh"] * (loop.one_more_short_wh > 5)
    return ", ".join(lacks) or "little"


def camps(summary: Summary) -> Section:
    rows: list[tuple[str, ...]] = [
        (
            str(camp.day),
            camp.name,
            number(camp.km, 1),
            clock(camp.arrival_time) if camp.arrival_time else "",
            "chosen" if camp.chosen else "no legal plan" if camp.cost_min is None else f"{_signed(camp.cost_min)} min",
        )
        for camp in summary.camps or ()
    ]
    return Section("Camps", ("Day", "Camp", "km", "Arrive", "Cost"), rows, words=(1,))


def stands(summary: Summary) -> Section:
    rows: list[tuple[str, ...]] = [
        (
            number(stand.km),
            _when(stand.start_time, summary),
            _not_before(stand.end_time, summary) or "the end",
            number(stand.minutes, 1),
            percent(stand.start_soc),
            percent(stand.end_soc),
        )
        for stand in summary.stands
    ]
    return Section("Stand and charge", ("km", "From", "Until", "Racing min", "SoC", "Then"), rows, words=(1, 2))


def stops(summary: Summary) -> Section:
    rows: list[tuple[str, ...]] = [
        (
            stop.name,
            number(stop.km),
            _when(stop.arrival_time, summary) or "not reached",
            _when(stop.closes, summary),
            margin(stop.margin_min),
            percent(stop.soc),
        )
        for stop in summary.stops
    ]
    if not any(stop.closes for stop in summary.stops):
        return Section("Stops", ("Stop", "km", "Arrive", "SoC"), [(*row[:3], row[-1]) for row in rows], words=(0, 2))
    return Section("Stops", ("Stop", "km", "Arrive", "Closes", "Margin", "SoC"), rows, words=(0, 2, 3))


def time_budget(summary: Summary) -> Section:
    minutes = summary.time_budget
    rows: list[tuple[str, ...]] = [
        (label, number(minutes[line])) for line, label in _TIME_LABELS.items() if abs(minutes[line]) >= 0.5
    ]
    whole = ("From here" if summary.start_km else "The race", number(sum(minutes.values())))
    return Section("Time", ("", "Minutes"), [*rows, whole])


def budget(summary: Summary) -> Section:
    energy, rows = summary.energy_budget, list[tuple[str, ...]]()
    total = sum(energy[name] for name in SOURCES) or 1.0
    for name, label in BUDGET_LABELS.items():
        kwh = number(energy[name] / 1000, 2)
        if kwh != "0.00" or name in ("sun_wh", "pack_wh", "spilled_wh"):
            in_and_out = (kwh, "") if name in SOURCES else ("", kwh)
            rows.append((label, *in_and_out, f"{number(100 * energy[name] / total)}%"))
    return Section("Energy", ("", "kWh in", "kWh out", "Share"), rows)


def binding(summary: Summary) -> Section:
    places: dict[str, list[str]] = {}
    for entry in summary.planning.binding_limits if summary.planning else ():
        ends = dict.fromkeys((number(entry.from_km), number(entry.to_km)))
        places.setdefault(entry.limit, []).append("-".join(ends))
    rows: list[tuple[str, ...]] = []
    for name, kms in places.items():
        more = f" and {len(kms) - _MOST_PLACES} more" if len(kms) > _MOST_PLACES else ""
        rows.append((limit_label(name), ", ".join(kms[:_MOST_PLACES]) + more))
    return Section("What binds", ("Limit", "km"), rows, words=(0, 1))


def worth(summary: Summary) -> Section:
    """To first order, from the optimizer's duals."""
    parts = (summary.planning and summary.planning.minutes_per_percent) or {}
    rows: list[tuple[str, ...]] = [(f"1% more {_PARTS[part]}", _signed(minutes)) for part, minutes in parts.items()]
    for day in summary.days:
        if day.minutes_per_100wh is not None:
            rows.append((f"100 Wh more on day {day.day}", _signed(-day.minutes_per_100wh)))
    return Section("What it is worth", ("Change", "Race minutes"), rows)


def _signed(minutes: float) -> str:
    return f"{round(minutes, 1) + 0.0:+.1f}"
