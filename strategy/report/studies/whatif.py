"""A what-if's headline, tables and page."""

from textwrap import wrap

from strategy.case.case import Case
from strategy.report.common.colours import BLUE, GREY, INK, RED
from strategy.report.common.figure import Chart, Trace, build_axis, build_figure, draw_bars, draw_line, escape_label
from strategy.report.common.page import render_page
from strategy.report.common.sections import Section
from strategy.report.common.words import format_chance, format_count, format_day_and_clock, format_number, format_soc
from strategy.report.studies.comparison import (
    choose_scale,
    do_stops_decide,
    draw_share,
    draw_spread,
    format_trailered,
    say_first_limit,
    say_loops_driven,
    say_why_no_finish,
)
from strategy.studies.ensemble import Odds
from strategy.studies.outcome import Outcome
from strategy.studies.whatif import WhatIf
from strategy.units import KM

_SCENARIO_PX = 32  # Each scenario has two bars, with a line of text beside each.
_MARGINS_PX = 90
_NAME_WIDTH = 20  # letters in a line, which leaves room for the bars on a phone
_ROOM_FOR_TEXT = 0.5  # as a share of the bars' span


def say_whatif_headline(found: WhatIf) -> str:
    case = found.case
    planned = found.by_scenario[0].keep
    scenarios = found.by_scenario[1:]
    headline = "The plan"
    if case.on_the_road:
        headline = f"From {case.measure.at(case.start.distance_m)} on {case.calendar.say(case.start.time_s)}, the plan"
    if planned.score and not planned.is_complete:
        finishes = sum(one.replan.is_complete for one in scenarios)
        if planned.trailered_km and planned.finish_time:
            replans = f"Planning again drives the whole route in {finishes} of {len(scenarios)} scenarios."
            return f"{headline} uses the trailer. Result: {planned.score.text} {replans}"
        replans = f"Planning again finishes in {finishes} of {len(scenarios)} scenarios."
        stops = [one.replan.stops_completed or 0 for one in scenarios if one.replan.score]
        if stops and do_stops_decide(case.scoring, [planned]):
            ends = dict.fromkeys(map(str, (min(stops), max(stops))))
            replans += f" It completes {' to '.join(ends)} of the stops."
        return f"{headline} does not finish. Result: {planned.score.text} {replans}"
    if planned.counted_km:
        headline += f" of {case.measure.length(planned.counted_km * KM, 1)}"
    if not scenarios:
        return f"{headline}, with no scenarios."

    broken = [one for one in scenarios if one.keep.status != "finished"]
    headline += f" breaks a limit in {len(broken)} of {len(scenarios)} scenarios"
    if broken:
        headline += f"; planning again is legal in {sum(one.replan.status == 'finished' for one in broken)} of those"
    figures = choose_scale(case.scoring, case.measure).read_all([one.replan for one in scenarios])
    if figures and case.scoring.is_by_distance:
        ends = dict.fromkeys(f"{figure:.0f}" for figure in (min(figures), max(figures)))
        headline += f". New plans drive {' to '.join(ends)} {case.measure.distance_word}"
    if any(one.keep.finish_time for one in broken):
        headline += ". At a limit, such as the floor, the driver slows or waits, so the car may still finish, but later"
    return f"{headline}."


def tabulate_whatif(found: WhatIf) -> list[Section]:
    since = "now" if found.case.on_the_road else "the start"
    kept = [one.keep for one in found.by_scenario]
    replanned = [one.replan for one in found.by_scenario]
    tables = [
        _tabulate_outcomes(found, "If we keep the plan", "First limit broken", kept),
        _tabulate_outcomes(found, f"If we plan again, knowing from {since}", "What stops it", replanned),
    ]
    if found.ensemble:
        tables.append(_tabulate_odds(found.ensemble, found.case))
    if found.ensemble and found.ensemble.stops:
        tables.append(_tabulate_stop_chances(found.ensemble, found.case))
    return tables


def _tabulate_outcomes(found: WhatIf, title: str, limit_heading: str, outcomes: list[Outcome]) -> Section:
    case = found.case
    scale = choose_scale(case.scoring, case.measure)
    start = case.calendar.moment(case.calendar.start_s)
    laps = "Laps" if case.is_on_a_track else "Loops"
    shows_stops = do_stops_decide(case.scoring, outcomes)
    shows_trailer = any(outcome.trailered_km for outcome in outcomes)
    rows = []
    for scenario, outcome in zip(found.by_scenario, outcomes, strict=True):
        row = {"Scenario": scenario.name}
        change = _format_change(_measure_change(found, outcome))
        if case.scoring.is_by_distance:
            row[scale.heading] = format_number(scale.read(outcome), 1) or say_why_no_finish(outcome)
            row["Change"] = change
            row[laps] = "" if outcome.counted_km is None else say_loops_driven(outcome)
            if shows_trailer:
                row["On the trailer"] = format_trailered(outcome, case.measure)
        else:
            finish = outcome.finish_time
            row["Finish"] = format_day_and_clock(finish, start, 1) if finish else say_why_no_finish(outcome)
            if shows_stops:
                row["Stops"] = format_number(outcome.stops_completed)
            row["Minutes" if found.by_scenario[0].keep.is_complete else "Minutes later there"] = change
        row["Lowest SoC"] = format_soc(outcome.min_soc)
        row[limit_heading] = say_first_limit(outcome, case.measure)
        rows.append(row)
    table = Section.from_rows(title, rows, text=("Scenario", "Finish", scale.heading, "Change", laps, limit_heading))
    return table.drop_if_empty(limit_heading)


def _measure_change(found: WhatIf, outcome: Outcome) -> float | None:
    """Compare an outcome with the race as planned: minutes later, or km or miles further."""
    scoring = found.case.scoring
    change = outcome.measure_change(found.by_scenario[0].keep, scoring)
    return found.case.measure.from_km(change) if change and scoring.is_by_distance else change


def _format_change(change: float | None) -> str:
    return "" if change is None else f"{round(change):+}"


def _tabulate_odds(odds: Odds, case: Case) -> Section:
    rows = {}
    if case.scoring.is_by_distance:
        for percent, km in ((10, odds.p10_counted_km), (50, odds.p50_counted_km), (90, odds.p90_counted_km)):
            rows[f"P{percent} distance"] = case.measure.length(km * KM, 1) if km else "no finish"
    else:
        for percent, hours in ((10, odds.p10_race_time_h), (50, odds.p50_race_time_h), (90, odds.p90_race_time_h)):
            rows[f"P{percent} race time"] = f"{hours:.2f} h" if hours else "no finish"
    rows["Meets the floor today"] = format_chance(odds.chance_of_floor_today)
    rows["Meets the floor at all"] = format_chance(odds.chance_of_floor)
    if odds.chance_of_late_loop is not None:
        loop = "lap" if case.is_on_a_track else "loop"
        rows[f"Ends a {loop} too late to count"] = format_chance(odds.chance_of_late_loop)
    if case.is_on_a_track:
        rows["Has laps left at the flag"] = format_chance(odds.chance_of_no_finish)
    else:
        missed = "a stop or a stage" if case.stage_days else "a stop"
        rows[f"Misses {missed}"] = format_chance(odds.chance_of_missed_stop)
        rows["Does not finish"] = format_chance(odds.chance_of_no_finish)
    if odds.chance_of_no_finish == 1:  # One row can say that, in place of four.
        rows = {name: value for name, value in rows.items() if value != "no finish"}
    members = "seeded weathers" if odds.seeded else "forecast members"
    if case.spec.race.breakdowns:
        members += ", each with its own breakdowns"
    return Section(f"If we keep the plan, in {odds.members} {members}", ("", ""), list(rows.items()))


def _tabulate_stop_chances(odds: Odds, case: Case) -> Section:
    measure = case.measure
    rows = [
        {
            "Stop": stop.name,
            measure.distance_word: format_number(measure.from_km(stop.km)),
            "Chance": format_chance(stop.chance),
        }
        for stop in odds.stops
    ]
    return Section.from_rows("The chance of making each stop in time, if we keep the plan", rows, text=("Stop",))


def render_whatif_page(found: WhatIf) -> str:
    tables = tabulate_whatif(found)
    return render_page(
        title=f"{found.case.name}: what if",
        headline=say_whatif_headline(found),
        warnings=found.warnings,
        first_tables=tables[:1],
        charts=[_draw_changes(found), _draw_soc_curves(found), *_draw_member_spread(found)],
        tables=tables[1:],
    )


def _draw_member_spread(found: WhatIf) -> list[Chart]:
    scoring = found.case.scoring
    scale = choose_scale(scoring, found.case.measure)
    outcomes = [member.outcome for member in found.by_member]
    figures = set(scale.read_all(outcomes))
    # A kept plan that loses no loop always drives the same distance, so there is no spread to draw.
    if not figures or (scoring.is_by_distance and len(figures) == 1):
        return []
    how = "with at least each distance" if scoring.is_by_distance else "within each time"
    share = draw_share(outcomes, scale, "Finished", BLUE)
    return [draw_spread([share], scale, f"The share of members that finish {how}.")]


def _draw_changes(found: WhatIf) -> Chart:
    """Draw two bars for each scenario: the change if we keep the plan, and the change if we plan again."""
    names = ["<br>".join(map(escape_label, wrap(one.name, _NAME_WIDTH))) + " " for one in found.by_scenario]
    bars = [
        _draw_change_bars(found, "Keep the plan", GREY, names, [one.keep for one in found.by_scenario]),
        _draw_change_bars(found, "Plan again", BLUE, names, [one.replan for one in found.by_scenario]),
    ]
    lengths = [0.0, *bars[0]["x"], *bars[1]["x"]]
    room = _ROOM_FOR_TEXT * max(max(lengths) - min(lengths), 1)
    left = min(lengths) - room / 2 if min(lengths) < 0 else 0.0
    if found.case.scoring.is_by_distance:
        title = "Distance"
        heading = f"More {found.case.measure.distance_word}"
    else:
        title = "Finish" if found.by_scenario[0].keep.is_complete else "Arrival at the last stop completed"
        heading = "Minutes later"
    x_axis = build_axis(heading, range=[left, max(lengths) + room])
    y_axis = {"autorange": "reversed", "type": "category", "dtick": 1}
    figure = build_figure(bars, x_axis, y_axis, hovermode="y unified", bargap=0.15)
    height_px = _MARGINS_PX + _SCENARIO_PX * len(names)
    return Chart(title, "Against the plan. Red breaks a limit.", figure, half=True, least_height_px=height_px)


def _draw_change_bars(found: WhatIf, name: str, colour: str, scenarios: list[str], outcomes: list[Outcome]) -> Trace:
    changes = [_measure_change(found, outcome) for outcome in outcomes]
    texts = [
        _format_change(change) or _say_other_result(found, outcome)
        for outcome, change in zip(outcomes, changes, strict=True)
    ]
    return draw_bars(
        [round(change or 0.0, 1) for change in changes],  # A bar of no length still gives its text a place.
        scenarios,
        colour,
        name=name,
        text=texts,
        textposition="outside",
        textfont={"size": 11, "color": [INK if one.is_legal else RED for one in outcomes]},
        constraintext="none",
        cliponaxis=False,
        hovertemplate="%{text}",
    )


def _say_other_result(found: WhatIf, outcome: Outcome) -> str:
    """Label a result that no single figure compares with the plan's. A stop's name would not fit on a phone."""
    if outcome.is_complete:
        return "finishes"
    if do_stops_decide(found.case.scoring, [outcome]) and not found.by_scenario[0].keep.is_complete:
        return format_count(outcome.stops_completed or 0, "stop")
    return "misses a stop" if outcome.missed_stop else say_why_no_finish(outcome)


def _draw_soc_curves(found: WhatIf) -> Chart:
    measure = found.case.measure
    scale = measure.from_km(1.0)
    curves = []
    for scenario in reversed(found.by_scenario):  # The plan itself is drawn last, on top.
        km, soc = scenario.soc_curve
        is_planned = scenario is found.by_scenario[0]
        colour = GREY if scenario.keep.is_legal else RED
        curve = draw_line(
            scenario.name, km * scale, soc * 100, BLUE if is_planned else colour, 2.6 if is_planned else 1
        )
        curves.append(curve | {"hoverlabel": {"namelength": -1}})
    planned_km, _ = found.by_scenario[0].soc_curve
    curves.append(draw_line("Floor", planned_km[[0, -1]] * scale, [found.case.floor * 100] * 2, INK, 1, "dot"))
    return Chart(
        "State of charge if we keep the plan",
        "Blue is as planned, red breaks a limit, and the dotted line is the floor.",
        build_figure(curves, build_axis(measure.distance_word), build_axis("%"), hovermode="closest", showlegend=False),
        half=True,
    )
