"""What a race's result says, as plain sentences."""

import math
from collections import Counter
from datetime import datetime, timedelta

from strategy.messages import is_named
from strategy.race.summary import Against, Card, Hedge, LoopCount, Looping, Now, Summary, Verify
from strategy.report.common.words import (
    format_chance,
    format_clock,
    format_count,
    format_day_and_clock,
    format_minutes,
    format_number,
    round_speed,
)
from strategy.units import KM, KMH, METRIC, Measure, format_duration


def format_race_time(moment: datetime | None, summary: Summary) -> str:
    first = summary.days[0]
    return "" if moment is None else format_day_and_clock(moment, first.start_time, first.day)


def format_leaving_time(moment: datetime | None, summary: Summary) -> str:
    """A time to leave is rounded up."""
    return format_race_time(moment and moment + timedelta(seconds=59), summary)


def is_on_a_track(summary: Summary) -> bool:
    return bool(summary.looping and summary.looping.is_on_a_track)


def format_last_call(loop: LoopCount, summary: Summary) -> tuple[str, ...]:
    """The time and the SoC, if it has them."""
    return (
        (format_race_time(loop.latest_start, summary), f"{math.ceil(100 * loop.least_soc)}%") if loop.least_soc else ()
    )


def say_headline(summary: Summary, measure: Measure = METRIC) -> str:
    if not summary.score.is_complete:
        whole = format_number(measure.from_km(summary.finish_km))
        return f"Does not finish: the race ends at {measure.at(summary.distance_km * KM)} of {whole}."
    if summary.looping:
        return _say_distance_headline(summary, summary.looping, measure)
    assert summary.race_time_h is not None
    verdict = "Finish" if summary.status == "finished" else "Not legal. Finish, after slowing,"
    hours = f"{format_duration(summary.race_time_h)} of racing ({summary.race_time_h:.3f} h)"
    return f"{verdict} on {format_race_time(summary.finish_time, summary)}, in {hours}."


def _say_distance_headline(summary: Summary, looping: Looping, measure: Measure) -> str:
    laps = sum(loop.count for loop in looping.loops)
    made_of = f"the route's {measure.from_km(looping.route_km):.1f} and {format_count(laps, 'loop')}"
    made_of = format_count(laps, "lap") if looping.is_on_a_track else made_of
    distance = measure.length(summary.distance_km * KM, 1)
    if summary.distance_km - looping.counted_km >= 0.05:
        distance += f", of which {measure.from_km(looping.counted_km):.1f} count"
    verdict = "" if summary.status == "finished" else "Not legal. "
    ends = (
        f"Finish on {format_race_time(summary.finish_time, summary)}"
        if summary.finish_time
        else "The flag falls before the rest"
    )
    return f"{verdict}{distance}: {made_of}. {ends}."


def say_next_steps(summary: Summary, measure: Measure = METRIC) -> list[str]:
    """What to do next, for a plan from the road."""
    if not (next_up := summary.now):
        return []
    lines = [_say_instruction(next_up, summary, measure)]
    if (stop := next_up.next_stop) and not is_on_a_track(summary):
        arrival = f"on {format_race_time(stop.arrival_time, summary)}" if stop.arrival_time else "not reached"
        if stop.margin_min is not None:
            arrival += (
                f", {format_minutes(abs(stop.margin_min))} {'before' if stop.margin_min >= 0 else 'after'} it closes"
            )
        lines.append(f"Next stop: {stop.name}, {measure.at(stop.km * KM)}, {arrival}.")
    lines += _say_next_loops(summary, measure)
    if stand := next_up.next_stand:
        until = f"until {format_leaving_time(stand.end_time, summary)}" if stand.end_time else "to the end"
        lines.append(f"Stand and charge at {measure.at(stand.km * KM)}, from {format_clock(stand.start_time)} {until}.")
    if camp := next_up.camp:
        place = measure.at(camp.end_km * KM)
        if is_named(camp.camp):
            place += f", {camp.camp}"
        night = f"Day {camp.day} ends at" if summary.looping else f"Camp on day {camp.day}:"
        lines.append(f"{night} {place}, with {camp.end_soc:.1%}.")
    if summary.against:
        lines.append(_say_progress(summary.against, measure))
        earlier = summary.against.earlier_score
        if earlier and not (earlier.is_complete and summary.score.is_complete):
            lines.append(f"The earlier plan's result: {earlier.text}")
    return lines


def _say_next_loops(summary: Summary, measure: Measure) -> list[str]:
    """At the first stop where there is still a choice."""
    counts, what = summary.looping.loops if summary.looping else [], "lap" if is_on_a_track(summary) else "loop"
    open_loops = [loop for loop in counts if loop.one_more_late_min is not None or loop.count > loop.begun]
    lines = []
    for loop in (loop for loop in open_loops if loop.stop == open_loops[0].stop):
        more = format_count(loop.count - loop.begun, f"more {what}" if loop.begun else what)
        line = f"{loop.name}: {more} of {measure.length(loop.loop_km * KM, 1)}."
        if call := format_last_call(loop, summary):
            line += " Start a last one by {}, and at that time only with {} or more.".format(*call)
        lines.append(line)
    return lines


def _say_instruction(next_up: Now, summary: Summary, measure: Measure) -> str:
    if next_up.speed_kmh is None:
        return "Stay here: the car can get no further."
    whole = round_speed(measure.from_kmh(next_up.speed_kmh), measure.whole_speed(next_up.limit_kmh * KMH))
    speed = f"{whole} {measure.speed_word} until {measure.at(next_up.until_km * KM)}"
    if next_up.after_limit_kmh:
        speed += f" (the limit), and {measure.pace(next_up.after_limit_kmh * KMH)} once the road is open"
    if next_up.wait_until is None:
        return f"Drive {speed}."
    by_choice = summary.stands and summary.stands[0].km == next_up.km
    verb = "Stand and charge" if by_choice else "Stay"
    return f"{verb} until {format_leaving_time(next_up.wait_until, summary)}, then drive {speed}."


def _say_progress(against: Against, measure: Measure) -> str:
    minutes, wh, later = against.ahead_min, against.ahead_wh, against.finish_later_min
    finish = "" if later is None else f" The finish is {abs(later):.1f} min {'later' if later > 0 else 'earlier'}."
    if (km := against.further_km) is not None:
        differs = f"{measure.length(abs(km) * KM, 1)} {'longer' if km > 0 else 'shorter'}"
        finish = f" The race is {differs}." if abs(km) >= 0.05 else " The race is as long."
    return (
        f"Against the earlier plan: {abs(minutes):.1f} min {'ahead' if minutes >= 0 else 'behind'}, "
        f"with {abs(wh):.0f} Wh {'more' if wh >= 0 else 'less'} in the pack.{finish}"
    )


def say_details(summary: Summary, measure: Measure = METRIC) -> list[str]:
    lines: list[str] = []
    if summary.race_time_h is None:
        return [f"Result: {summary.score.text}"]
    pace = measure.pace((summary.average_speed_kmh or 0) * KMH, 1)
    driving = f"{format_duration(summary.driving_time_h)} of driving at {pace}"
    from_here = " from here" * (summary.start_km > 0)
    lines.append(
        f"{driving}{from_here}. The pack ends at {summary.finish_soc:.1%}; its lowest is {summary.min_soc:.1%}."
    )
    if summary.hedge:
        lines.append(_say_hedge(summary.hedge))
    elif summary.looping:
        lines.append(f"The timed part{from_here} takes {format_duration(summary.looping.timed_h)}.")
    elif summary.pacing and summary.pacing.daily_race_time_h:
        gain_min = max(summary.pacing.daily_race_time_h - summary.race_time_h, 0) * 60
        lines.append(f"This gains {gain_min:.1f} min on the best plan of one speed a day.")
    elif summary.pacing and not summary.pacing.is_by_stages:
        lines.append("No plan of one speed a day was found that is legal and lands on the targets.")
    if summary.pacing and (card := summary.pacing.card):
        lines.append(say_loops_left_out(summary) or _say_card_cost(card, summary))
    if summary.verify:
        lines.append(_say_finer_search(summary.verify, measure))
    return lines


def _say_card_cost(card: Card, summary: Summary) -> str:
    cost = f"takes {card.cost_min:.1f} min longer" if card.cost_min >= 0.05 else "takes no longer"
    cost = "drives as far" if summary.looping else cost
    return f"The pace card, with at most {format_count(card.most_instructions_a_day, 'instruction')} a day, {cost}."


def say_loops_left_out(summary: Summary) -> str:
    """By the pace card. Empty if it has them all."""
    names = Counter(summary.pacing.card.loops_left_out if summary.pacing and summary.pacing.card else ())
    if not names:
        return ""
    fewer = format_count(names.total(), "lap" if is_on_a_track(summary) else "loop")
    return (
        f"The pace card has {fewer} fewer than the plan ({', '.join(names)}), which whole speeds leave no room for. "
        "To drive them all, go by plan.csv."
    )


def _say_hedge(hedge: Hedge) -> str:
    slowing = f", if the team slows within {hedge.reaction_min:g} min of falling behind" if hedge.reaction_min else ""
    return (
        f"Hedged: day {hedge.day} meets the floor in {format_chance(hedge.chance)} of {hedge.sample} members, "
        f"against {format_chance(hedge.unhedged_chance)} unhedged{slowing}. The risk allowed is {format_chance(hedge.risk)}. "  # noqa: E501
        f"If the weather is as forecast, that costs {format_number(hedge.cost_min, 1)} min."
    )


def _say_finer_search(check: Verify, measure: Measure) -> str:
    gap = f"{abs(check.gap_min):.1f} min ({abs(check.gap_percent):.3f}%)"
    grid = f"{measure.length(check.stage_km * KM)} by {check.tick_s:.0f} s"
    found = f"{check.score.hours:.3f} h, {gap} {'faster' if check.gap_min > 0 else 'slower'}"
    if check.further_km and abs(check.further_km) >= 0.05:
        found = f"{measure.length(abs(check.further_km) * KM, 1)} {'more' if check.further_km > 0 else 'less'}"
    elif check.further_km is not None:
        found = f"the same distance in {found}"
    return f"A finer search ({grid}) finds {found}. It is a second opinion, not a bound."
