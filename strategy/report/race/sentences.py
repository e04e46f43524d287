"""What a race's result says, as plain sentences."""

import math
from collections import Counter
from datetime import datetime, timedelta

from strategy.messages import is_named
from strategy.race.summary import Against, Card, Hedge, LoopCount, Looping, Now, RideTimes, Summary, Verify
from strategy.report.common.words import (
    format_chance,
    format_clock,
    format_count,
    format_day_and_clock,
    format_number,
    round_speed,
    say_closing_margin,
)
from strategy.rules.score import SCORINGS, ControlStops
from strategy.units import KM, KMH, METRIC, Measure, format_duration

_NOTABLE_KM = 0.05  # A smaller difference would be written as 0.0.


def format_race_time(moment: datetime | None, summary: Summary) -> str:
    """Write a time like `day 2 10:40`, or nothing for None."""
    first = summary.days[0]
    return "" if moment is None else format_day_and_clock(moment, first.start_time, first.day)


def format_leaving_time(moment: datetime | None, summary: Summary) -> str:
    """Write a time rounded up to the minute, so that nobody leaves early."""
    return format_race_time(moment and moment + timedelta(seconds=59), summary)


def is_on_a_track(summary: Summary) -> bool:
    return bool(summary.looping and summary.looping.is_on_a_track)


def format_last_call(loop: LoopCount, summary: Summary) -> tuple[str, ...]:
    """Return the latest time and the least SoC for starting a loop, or nothing if they are not known."""
    if not loop.least_soc:
        return ()
    return format_race_time(loop.latest_start, summary), f"{math.ceil(100 * loop.least_soc)}%"


def say_headline(summary: Summary, measure: Measure = METRIC) -> str:
    if summary.looping and (summary.score.is_complete or (summary.trailered_km and summary.finish_time)):
        return _say_distance_headline(summary, summary.looping, measure)
    if summary.race_time_h is None:
        whole = format_number(measure.from_km(summary.finish_km))
        if summary.status == "retired":
            last = summary.days[-1]
            place = f"{measure.at(summary.distance_km * KM)} of {whole}"
            where = f"{last.camp}, {place}," if is_named(last.camp) else f"at {place}"
            return f"Does not finish: the plan ends {where} on {format_race_time(last.end_time, summary)}."
        return f"Does not finish: the race ends at {measure.at(summary.distance_km * KM)} of {whole}."
    verdict = "Finish" if summary.status == "finished" else "Not legal. Finish, after slowing,"
    hours = f"{format_duration(summary.race_time_h)} of racing ({summary.race_time_h:.3f} h)"
    return f"{verdict} on {format_race_time(summary.finish_time, summary)}, in {hours}."


def _say_distance_headline(summary: Summary, looping: Looping, measure: Measure) -> str:
    distance = measure.length(summary.distance_km * KM, 1)
    if summary.distance_km - looping.counted_km >= _NOTABLE_KM:
        distance += f", of which {measure.from_km(looping.counted_km):.1f} count"
    laps = sum(loop.count for loop in looping.loops)
    if looping.is_on_a_track:
        parts = format_count(laps, "lap")
    else:
        parts = f"the route's {measure.from_km(looping.route_km):.1f} and {format_count(laps, 'loop')}"
    if summary.trailered_km:
        parts += f", with {measure.from_km(summary.trailered_km):.1f} on the trailer"
    verdict = "" if summary.status == "finished" else "Not legal. "
    finish = format_race_time(summary.finish_time, summary)
    ending = f"Finish on {finish}" if finish else "The flag falls before the rest"
    return f"{verdict}{distance}: {parts}. {ending}."


def say_next_steps(summary: Summary, measure: Measure = METRIC) -> list[str]:
    """Say what to do next. Only a plan that starts on the road has these lines."""
    now = summary.now
    if now is None:
        return []
    lines = [_say_instruction(now, summary, measure)]
    stop = now.next_stop
    if stop and not is_on_a_track(summary):
        arrival = f"on {format_race_time(stop.arrival_time, summary)}" if stop.arrival_time else "not reached"
        if stop.margin_min is not None:
            arrival += f", {say_closing_margin(stop.margin_min)}"
        lines.append(f"Next stop: {stop.name}, {measure.at(stop.km * KM)}, {arrival}.")
    lines += _say_next_loops(summary, measure)
    lines += [_say_ride(ride, summary, measure) for ride in summary.rides[:1] if not _is_under_way(ride, now)]
    stand = now.next_stand
    if stand:
        until = f"until {format_leaving_time(stand.end_time, summary)}" if stand.end_time else "to the end"
        lines.append(f"Stand and charge at {measure.at(stand.km * KM)}, from {format_clock(stand.start_time)} {until}.")
    if now.camp:
        place = measure.at(now.camp.end_km * KM)
        if is_named(now.camp.camp):
            place += f", {now.camp.camp}"
        night = f"Day {now.camp.day} ends at" if summary.looping else f"Camp on day {now.camp.day}:"
        lines.append(f"{night} {place}, with {now.camp.end_soc:.1%}.")
    if summary.against:
        lines.append(_say_progress(summary.against, measure))
        earlier = summary.against.earlier_score
        if earlier and not (earlier.is_complete and summary.score.is_complete):
            lines.append(f"The earlier plan's result: {earlier.text}")
    return lines


def _say_next_loops(summary: Summary, measure: Measure) -> list[str]:
    """Say how many loops to drive at the first stop where there is still a choice."""
    loops = summary.looping.loops if summary.looping else []
    open_loops = [loop for loop in loops if loop.one_more_late_min is not None or loop.count > loop.begun]
    noun = "lap" if is_on_a_track(summary) else "loop"
    lines = []
    for loop in open_loops:
        if loop.stop_id != open_loops[0].stop_id:
            break
        to_drive = format_count(loop.count - loop.begun, f"more {noun}" if loop.begun else noun)
        line = f"{loop.name}: {to_drive} of {measure.length(loop.loop_km * KM, 1)}."
        if loop.least_soc:
            time, soc = format_last_call(loop, summary)
            start = "Start a last one" if loop.count > loop.begun else "To add one, start it"
            line += f" {start} by {time}, and at that time only with {soc} or more."
        lines.append(line)
    return lines


def _is_under_way(ride: RideTimes, now: Now) -> bool:
    return ride.load_km <= now.km + _NOTABLE_KM


def _say_ride(ride: RideTimes, summary: Summary, measure: Measure) -> str:
    start = "Stay on the trailer"
    if ride.load_time:
        when = format_race_time(ride.load_time, summary)
        start = f"Load the trailer at {measure.at(ride.load_km * KM)} on {when}, and ride"
    end = f" Go on from there on {format_leaving_time(ride.resume_time, summary)}." if ride.resume_time else ""
    return f"{start} to {ride.to}.{end}"


def _say_instruction(now: Now, summary: Summary, measure: Measure) -> str:
    if summary.rides and _is_under_way(summary.rides[0], now):
        return _say_ride(summary.rides[0], summary, measure)
    if now.speed_kmh is None:
        return "Stay here: the car can get no further."
    speed = round_speed(measure.from_kmh(now.speed_kmh), measure.whole_speed(now.limit_kmh * KMH))
    drive = f"{speed} {measure.speed_word} until {measure.at(now.until_km * KM)}"
    if now.after_limit_kmh:
        drive += f" (the limit), and {measure.pace(now.after_limit_kmh * KMH)} once the road is open"
    if now.wait_until is None:
        return f"Drive {drive}."
    stands_here = summary.stands and summary.stands[0].km == now.km
    verb = "Stand and charge" if stands_here else "Stay"
    return f"{verb} until {format_leaving_time(now.wait_until, summary)}, then drive {drive}."


def _say_progress(against: Against, measure: Measure) -> str:
    time = f"{abs(against.ahead_min):.1f} min {'ahead' if against.ahead_min >= 0 else 'behind'}"
    energy = f"{abs(against.ahead_wh):.0f} Wh {'more' if against.ahead_wh >= 0 else 'less'}"
    sentence = f"Against the earlier plan: {time}, with {energy} in the pack."
    further_km = against.further_km
    later_min = against.finish_later_min
    if further_km is not None:
        if abs(further_km) < _NOTABLE_KM:
            return f"{sentence} The race is as long."
        length = measure.length(abs(further_km) * KM, 1)
        return f"{sentence} The race is {length} {'longer' if further_km > 0 else 'shorter'}."
    if later_min is not None:
        return f"{sentence} The finish is {abs(later_min):.1f} min {'later' if later_min > 0 else 'earlier'}."
    return sentence


def say_details(summary: Summary, measure: Measure = METRIC) -> list[str]:
    """Return the lines that go under the headline."""
    result = f"Result: {summary.score.text}"
    if summary.race_time_h is None:
        return [result, *_say_shortfall(summary)]
    from_here = " from here" if summary.start_km > 0 else ""
    pace = measure.pace((summary.average_speed_kmh or 0) * KMH, 1)
    lines = [
        f"{format_duration(summary.driving_time_h)} of driving at {pace}{from_here}. "
        f"The pack ends at {summary.finish_soc:.1%}; its lowest is {summary.min_soc:.1%}."
    ]
    # Stages and penalties can make the time that ranks the car differ from the headline's.
    if summary.trailered_km or (not summary.looping and abs(summary.score.hours - summary.race_time_h) * 60 >= 0.5):
        lines.insert(0, result)
    if summary.shortfall:
        lines += [summary.shortfall.message, *(need.message for need in summary.shortfall.needs)]
    pacing = summary.pacing
    if summary.hedge:
        lines.append(_say_hedge(summary.hedge))
    elif summary.looping:
        lines.append(f"The timed part{from_here} takes {format_duration(summary.looping.timed_h)}.")
    elif pacing and pacing.daily_race_time_h:
        gain_min = max(pacing.daily_race_time_h - summary.race_time_h, 0) * 60
        lines.append(f"This gains {gain_min:.1f} min on the best plan of one speed a day.")
    elif pacing and not pacing.is_by_stages:
        lines.append("No plan of one speed a day was found that is legal and lands on the targets.")
    if pacing and pacing.card:
        lines.append(say_what_card_gives_up(summary, measure) or _say_card_cost(pacing.card, summary))
    if summary.verify:
        lines.append(_say_finer_search(summary.verify, measure))
    return lines


def _say_shortfall(summary: Summary) -> list[str]:
    """Say how a plan that cannot finish is to be driven, and what it would take to do better."""
    lines = [say_why_it_ends(summary), *(need.message for need in summary.shortfall.needs)] if summary.shortfall else []
    if summary.hedge:
        lines.append(_say_hedge(summary.hedge))
    if summary.pacing and summary.pacing.card:
        lines.append(_say_card_cost(summary.pacing.card, summary))
    return [line for line in lines if line]


def say_why_it_ends(summary: Summary) -> str:
    """Say why a plan ends before the finish. Return nothing for one that finishes."""
    if summary.shortfall is None or summary.race_time_h is not None:
        return ""
    if not _retires_at_a_stop(summary):
        return summary.shortfall.message
    return (
        f"{summary.shortfall.message} Road beyond the last control stop does not count, so this plan spends the pack "
        'to be there early. To drive as far as possible instead, set plan.goal = "distance".'
    )


def say_end_of_card(summary: Summary) -> str:
    """Tell the driver why the card ends before the finish. Return nothing for a plan that finishes."""
    why = summary.shortfall.message if summary.shortfall and summary.race_time_h is None else ""
    return f"{why} Serve the last stop as usual: the result is then fixed." if _retires_at_a_stop(summary) else why


def _retires_at_a_stop(summary: Summary) -> bool:
    is_at_a_stop = any(stop.km == summary.distance_km for stop in summary.stops)
    return is_at_a_stop and (summary.status, summary.goal, summary.scoring) == ("retired", "rank", ControlStops.name)


def list_notes(summary: Summary) -> list[str]:
    """Return the warnings, less the one that the details have given already."""
    return [note for note in summary.warnings if not (summary.shortfall and note == summary.shortfall.message)]


def _say_card_cost(card: Card, summary: Summary) -> str:
    if SCORINGS[summary.scoring].is_by_distance:
        cost = "drives as far"
    else:
        cost = f"takes {card.cost_min:.1f} min longer" if card.cost_min >= 0.05 else "takes no longer"
    return f"The pace card, with at most {format_count(card.most_instructions_a_day, 'instruction')} a day, {cost}."


def say_what_card_gives_up(summary: Summary, measure: Measure) -> str:
    """Say how much more the pace card trailers than the plan, or which loops it leaves out. It may be nothing."""
    card = summary.pacing.card if summary.pacing else None
    if card and card.trailered_km > summary.trailered_km + _NOTABLE_KM:
        more = measure.length((card.trailered_km - summary.trailered_km) * KM, 1)
        return (
            f"The pace card trailers {more} more than the plan, which leaves no room for whole speeds. "
            "To drive all that the plan does, go by plan.csv."
        )
    names = Counter(card.loops_left_out if card else ())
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
        f"against {format_chance(hedge.unhedged_chance)} unhedged{slowing}. "
        f"The risk allowed is {format_chance(hedge.risk)}. "
        f"If the weather is as forecast, that costs {format_number(hedge.cost_min, 1)} min."
    )


def _say_finer_search(check: Verify, measure: Measure) -> str:
    grid = f"{measure.length(check.stage_km * KM)} by {check.tick_s:.0f} s"
    gap = f"{abs(check.gap_min):.1f} min ({abs(check.gap_percent):.3f}%) {'faster' if check.gap_min > 0 else 'slower'}"
    found = f"{check.score.hours:.3f} h, {gap}"
    if check.further_km and abs(check.further_km) >= _NOTABLE_KM:
        found = f"{measure.length(abs(check.further_km) * KM, 1)} {'more' if check.further_km > 0 else 'less'}"
    elif check.further_km is not None:
        found = f"the same distance in {found}"
    return f"A finer search ({grid}) finds {found}. It is a second opinion, not a bound."
