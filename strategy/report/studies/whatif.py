"""A what-if's tables and page."""

from textwrap import wrap

from strategy.case.case import Case
from strategy.race.card import is_on_a_track
from strategy.report.common.figure import BLUE, GREY, INK, RED, Chart, build_axis, build_figure, draw_line, escape_label
from strategy.report.common.page import render_page
from strategy.report.common.sections import Section
from strategy.report.common.words import format_chance, format_day_and_clock, format_number, format_soc
from strategy.report.studies.comparison import Yardstick, first_limit, loops_driven, no_figure, spread
from strategy.studies.outcome import Odds, Outcome
from strategy.studies.whatif import AS_PLANNED, ScenarioOutcome, WhatIf
from strategy.units import KM, Measure

_SCENARIO_PX, _MARGINS_PX = 32, 90  # Each scenario has two bars, with a line of text beside each.
_NAME_WIDTH = 20  # letters a line, which leaves a phone room for the bars
_ROOM_FOR_WORDS = 0.5  # of the bars' span


def say_whatif_headline(found: WhatIf) -> str:
    case, lucks = found.case, found.lucks[1:]
    plan = "The plan"
    if case.on_the_road:
        plan = f"From {case.measure.at(case.start.distance_m)} on {case.calendar.say(case.start.time_s)}, the plan"
    if planned_km := found.lucks[0].keep.counted_km:
        plan += f" of {case.measure.length(planned_km * KM, 1)}"
    if not lucks:
        return f"{plan}, with no scenarios."
    broken = [luck for luck in lucks if luck.keep.status != "finished"]
    rescued = sum(luck.replan.status == "finished" for luck in broken)
    then = f"; planning again is legal in {rescued} of those" if broken else ""
    return f"{plan} breaks a limit in {len(broken)} of {len(lucks)} scenarios{then}.{_span(lucks, case.measure)}"


def _span(lucks: list[ScenarioOutcome], measure: Measure) -> str:
    reached = sorted(measure.from_km(luck.replan.counted_km) for luck in lucks if luck.replan.counted_km)
    ends = " to ".join(dict.fromkeys(f"{distance:.0f}" for distance in reached[:1] + reached[-1:]))
    return f" New plans drive {ends} {measure.distance_word}." if reached else ""


def tabulate_whatif(found: WhatIf) -> list[Section]:
    since, table = "now" if found.case.on_the_road else "the start", _by_distance if found.case.layout else _by_time
    tables = [
        table(found, "If we keep the plan", "First limit broken", [luck.keep for luck in found.lucks]),
        table(found, f"If we plan again, knowing from {since}", "What binds", [luck.replan for luck in found.lucks]),
    ]
    tables = [one if any(row[-1] for row in one.rows) else one.without(one.headings[-1]) for one in tables]
    return [*tables, _odds(found.ensemble, found.case)] if found.ensemble else tables


def _change(found: WhatIf, outcome: Outcome) -> float | None:
    """Against the plan: minutes later, or with loops, km or miles further."""
    planned = found.lucks[0].keep
    if found.case.layout:
        km = outcome.counted_km
        return found.case.measure.from_km(km - planned.counted_km) if planned.counted_km and km is not None else None
    return (outcome.race_time_h - planned.race_time_h) * 60 if planned.race_time_h and outcome.race_time_h else None


def _signed(change: float | None) -> str:
    return "" if change is None else f"{round(change):+}"


def _lowest_and_limit(found: WhatIf, outcome: Outcome) -> tuple[str, str]:
    return format_soc(outcome.min_soc), first_limit(outcome.first_limit, outcome.first_limit_km, found.case.measure)


def _by_time(found: WhatIf, title: str, last: str, outcomes: list[Outcome]) -> Section:
    start, rows = found.case.calendar.moment(found.case.calendar.start_s), list[tuple[str, ...]]()
    for luck, one in zip(found.lucks, outcomes, strict=True):
        finish = (
            format_day_and_clock(one.finish_time, start, 1)
            if one.finish_time
            else no_figure(one.status, one.missed_stop)
        )
        rows.append((luck.name, finish, _signed(_change(found, one)), *_lowest_and_limit(found, one)))
    return Section(title, ("Scenario", "Finish", "Minutes", "Lowest SoC", last), rows, (0, 1, 4))


def _by_distance(found: WhatIf, title: str, last: str, outcomes: list[Outcome]) -> Section:
    measure, rows = found.case.measure, list[tuple[str, ...]]()
    for luck, one in zip(found.lucks, outcomes, strict=True):
        distance, loops = no_figure(one.status, one.missed_stop), ""
        if one.counted_km is not None:
            distance, loops = format_number(measure.from_km(one.counted_km), 1), loops_driven(one.loops, one.late_loops)
        rows.append((luck.name, distance, _signed(_change(found, one)), loops, *_lowest_and_limit(found, one)))
    counted, laps = f"Counted {measure.distance_word}", "Laps" if is_on_a_track(found.case) else "Loops"
    return Section(title, ("Scenario", counted, "Change", laps, "Lowest SoC", last), rows, (0, 1, 2, 3, 5))


def _odds(odds: Odds, case: Case) -> Section:
    hours = {"P10": odds.p10_race_time_h, "P50": odds.p50_race_time_h, "P90": odds.p90_race_time_h}
    rows: list[tuple[str, ...]] = [(f"{p} race time", f"{h:.2f} h" if h else "no finish") for p, h in hours.items()]
    if case.layout:
        kms = {"P10": odds.p10_counted_km, "P50": odds.p50_counted_km, "P90": odds.p90_counted_km}
        rows = [(f"{p} distance", case.measure.length(km * KM, 1) if km else "no finish") for p, km in kms.items()]
    on_a_road = not is_on_a_track(case)
    chances = {
        "Meets the floor today": odds.chance_of_floor_today,
        "Meets the floor at all": odds.chance_of_floor,
        f"Ends a {'loop' if on_a_road else 'lap'} too late to count": odds.chance_of_late_loop,
        "Misses a stop" + " or a stage" * bool(case.stage_days): odds.chance_of_missed_stop if on_a_road else None,
        "Does not finish" if on_a_road else "Has laps left at the flag": odds.chance_of_no_finish,
    }
    rows += [(what, format_chance(share)) for what, share in chances.items() if share is not None]
    members = "seeded weathers" if odds.seeded else "forecast members"
    return Section(f"If we keep the plan, in {odds.members} {members}", ("", ""), rows)


def render_whatif_page(found: WhatIf) -> str:
    charts = [_draw_changes(found), _draw_soc_curves(found)]
    if found.tried:
        yardstick = Yardstick(bool(found.case.layout), found.case.measure)
        figures = found.members[yardstick.key].astype(float)
        # A kept plan that loses no loop always drives as far, which leaves no spread to draw.
        if not yardstick.by_distance or figures.nunique() > 1:
            charts.append(spread(figures.to_numpy(), yardstick))
    tables = tabulate_whatif(found)
    return render_page(
        title=f"{found.case.name}: what if",
        headline=say_whatif_headline(found),
        warnings=found.warnings,
        first_tables=tables[:1],
        charts=charts,
        tables=tables[1:],
    )


def _draw_changes(found: WhatIf) -> Chart:
    names = ["<br>".join(map(escape_label, wrap(luck.name, _NAME_WIDTH))) + " " for luck in found.lucks]
    sides = (
        ("Keep the plan", GREY, [luck.keep for luck in found.lucks]),
        ("Plan again", BLUE, [luck.replan for luck in found.lucks]),
    )
    bars, reach = [], [0.0]
    for name, colour, outcomes in sides:
        changes = [_change(found, outcome) for outcome in outcomes]
        # A race that is not finished has a bar of no length, so that its words have a place.
        lengths = [round(change or 0.0, 1) for change in changes]
        reach += lengths
        bars.append(
            {
                "type": "bar",
                "orientation": "h",
                "name": name,
                "marker": {"color": colour},
                "y": names,
                "x": lengths,
                "text": [_verdict(outcome, change) for outcome, change in zip(outcomes, changes, strict=True)],
                "textposition": "outside",
                "textfont": {"size": 11, "color": [INK if one.status == "finished" else RED for one in outcomes]},
                "constraintext": "none",
                "cliponaxis": False,
                "hovertemplate": "%{text}",
            }
        )
    room = _ROOM_FOR_WORDS * max(max(reach) - min(reach), 1)
    title, axis = (
        ("Distance", f"More {found.case.measure.distance_word}") if found.case.layout else ("Finish", "Minutes later")
    )
    across = build_axis(axis, range=[min(reach) - room / 2 * (min(reach) < 0), max(reach) + room])
    scenarios = {"autorange": "reversed", "type": "category", "dtick": 1}
    chart = build_figure(bars, across, scenarios, hovermode="y unified", bargap=0.15)
    height = _MARGINS_PX + _SCENARIO_PX * len(names)
    return Chart(title, "Against the plan. Red breaks a limit.", chart, half=True, least_height_px=height)


def _verdict(outcome: Outcome, change: float | None) -> str:
    if (outcome.race_time_h if outcome.loops is None else outcome.counted_km) is None:
        return no_figure(outcome.status, outcome.missed_stop and "a stop")  # A name would not fit on a phone.
    return _signed(change) or "finishes"


def _draw_soc_curves(found: WhatIf) -> Chart:
    curves, a_km = [], found.case.measure.from_km(1.0)
    for luck in reversed(found.lucks):
        km, soc = luck.curve
        colour = RED if luck.keep.status != "finished" else GREY
        colour, width = (BLUE, 2.6) if luck.name == AS_PLANNED else (colour, 1)
        curves.append(
            draw_line(luck.name, km * a_km, soc * 100, colour, width, showlegend=False, hoverlabel={"namelength": -1})
        )
    ends = found.lucks[0].curve[0][[0, -1]] * a_km
    curves.append(draw_line("Floor", ends, [found.case.floor * 100] * 2, INK, 1, "dot", showlegend=False))
    return Chart(
        "State of charge if we keep the plan",
        "Blue is as planned, red breaks a limit, and the dotted line is the floor.",
        build_figure(curves, build_axis(found.case.measure.distance_word), build_axis("%"), hovermode="closest"),
        half=True,
    )
