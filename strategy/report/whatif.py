"""A what-if's tables and page."""

from textwrap import wrap

from strategy.report.comparison import first_limit, spread
from strategy.report.figure import BLUE, GREY, INK, RED, Chart, figure, label, line, titled
from strategy.report.pages import page
from strategy.report.sections import Section
from strategy.report.words import chance, day_and_clock, percent
from strategy.studies.outcome import Odds, Outcome
from strategy.studies.whatif import AS_PLANNED, Luck, WhatIf
from strategy.units import KM

_SCENARIO_PX, _MARGINS_PX = 32, 90  # Each scenario has two bars, with a line of text beside each.
_NAME_WIDTH = 20  # letters a line, which leaves a phone room for the bars
_ROOM_FOR_WORDS = 0.4  # of the bars' span


def whatif_headline(found: WhatIf) -> str:
    case, lucks = found.case, found.lucks[1:]
    plan = "The plan"
    if case.on_the_road:
        plan = f"From km {case.start.distance_m / KM:.0f} on {case.calendar.say(case.start.time_s)}, the plan"
    if not lucks:
        return f"{plan}, with no scenarios."
    broken = [luck for luck in lucks if luck.keep.status != "finished"]
    rescued = sum(luck.replan.status == "finished" for luck in broken)
    then = f"; planning again is legal in {rescued} of those" if broken else ""
    return f"{plan} breaks a limit in {len(broken)} of {len(lucks)} scenarios{then}."


def whatif_tables(found: WhatIf) -> list[Section]:
    keeping = [_row(found, luck, luck.keep) for luck in found.lucks]
    again = [_row(found, luck, luck.replan) for luck in found.lucks]
    since = "now" if found.case.on_the_road else "the start"
    tables = [
        _table("If we keep the plan", "First limit broken", keeping),
        _table(f"If we plan again, knowing from {since}", "What binds", again),
    ]
    return [*tables, _odds(found.ensemble)] if found.ensemble else tables


def _minutes_later(found: WhatIf, outcome: Outcome) -> float | None:
    planned_h = found.lucks[0].keep.race_time_h
    return (outcome.race_time_h - planned_h) * 60 if planned_h and outcome.race_time_h else None


def _row(found: WhatIf, luck: Luck, outcome: Outcome) -> tuple[str, ...]:
    calendar, later_min = found.case.calendar, _minutes_later(found, outcome)
    finish = _unfinished(outcome)
    if outcome.finish_time:
        finish = day_and_clock(outcome.finish_time, calendar.moment(calendar.start_s), 1)
    minutes = "" if later_min is None else f"{round(later_min):+}"
    return (
        luck.name,
        finish,
        minutes,
        percent(outcome.min_soc),
        first_limit(outcome.first_limit, outcome.first_limit_km),
    )


def _table(title: str, last: str, rows: list[tuple[str, ...]]) -> Section:
    width = 5 if any(row[4] for row in rows) else 4
    headings = ("Scenario", "Finish", "Minutes", "Lowest SoC", last)
    return Section(title, headings[:width], [row[:width] for row in rows], (0, 1, 4))


def _odds(odds: Odds) -> Section:
    hours = {"P10": odds.p10_race_time_h, "P50": odds.p50_race_time_h, "P90": odds.p90_race_time_h}
    chances = {
        "Meets the floor today": odds.chance_of_floor_today,
        "Meets the floor at all": odds.chance_of_floor,
        "Misses a stop": odds.chance_of_missed_stop,
        "Does not finish": odds.chance_of_no_finish,
    }
    rows: list[tuple[str, ...]] = [(f"{p} race time", f"{h:.2f} h" if h else "no finish") for p, h in hours.items()]
    rows += [(what, chance(share)) for what, share in chances.items()]
    members = "seeded weathers" if odds.seeded else "forecast members"
    return Section(f"If we keep the plan, in {odds.members} {members}", ("", ""), rows)


def whatif_page(found: WhatIf) -> str:
    charts = [_finishes(found), _curves(found)]
    if found.tried:
        charts.append(spread(found.members["race_time_h"].to_numpy(dtype=float), "members"))
    tables = whatif_tables(found)
    return page(
        title=f"{found.case.name}: what if",
        headline=whatif_headline(found),
        warnings=found.warnings,
        first_tables=tables[:1],
        charts=charts,
        tables=tables[1:],
    )


def _finishes(found: WhatIf) -> Chart:
    names = ["<br>".join(map(label, wrap(luck.name, _NAME_WIDTH))) + " " for luck in found.lucks]
    sides = (
        ("Keep the plan", GREY, [luck.keep for luck in found.lucks]),
        ("Plan again", BLUE, [luck.replan for luck in found.lucks]),
    )
    bars, reach = [], [0.0]
    for name, colour, outcomes in sides:
        minutes = [_minutes_later(found, outcome) for outcome in outcomes]
        # A race that is not finished has a bar of no length, so that its words have a place.
        lengths = [round(later or 0.0, 1) for later in minutes]
        reach += lengths
        bars.append(
            {
                "type": "bar",
                "orientation": "h",
                "name": name,
                "marker": {"color": colour},
                "y": names,
                "x": lengths,
                "text": [_verdict(outcome, later) for outcome, later in zip(outcomes, minutes, strict=True)],
                "textposition": "outside",
                "textfont": {"size": 11, "color": [INK if one.status == "finished" else RED for one in outcomes]},
                "constraintext": "none",
                "cliponaxis": False,
                "hovertemplate": "%{text}",
            }
        )
    room = _ROOM_FOR_WORDS * max(max(reach) - min(reach), 1)
    later = titled("Minutes later", range=[min(reach) - room / 2 * (min(reach) < 0), max(reach) + room])
    scenarios = {"autorange": "reversed", "type": "category", "dtick": 1}
    chart = figure(bars, later, scenarios, hovermode="y unified", bargap=0.15)
    height = _MARGINS_PX + _SCENARIO_PX * len(names)
    return Chart("Finish", "Against the plan. Red breaks a limit.", chart, half=True, least_height_px=height)


def _verdict(outcome: Outcome, later_min: float | None) -> str:
    if outcome.race_time_h is None:
        return _unfinished(outcome)
    return "finishes" if later_min is None else f"{round(later_min):+}"


def _unfinished(outcome: Outcome) -> str:
    return "no plan" if outcome.status in ("no_legal_plan", "weather_ends") else "no finish"


def _curves(found: WhatIf) -> Chart:
    curves = []
    for luck in reversed(found.lucks):
        km, soc = luck.curve
        colour = RED if luck.keep.status != "finished" else GREY
        colour, width = (BLUE, 2.6) if luck.name == AS_PLANNED else (colour, 1)
        curves.append(line(luck.name, km, soc * 100, colour, width, showlegend=False, hoverlabel={"namelength": -1}))
    ends_km = found.lucks[0].curve[0][[0, -1]]
    curves.append(line("Floor", ends_km, [found.case.floor * 100] * 2, INK, 1, "dot", showlegend=False))
    return Chart(
        "State of charge if we keep the plan",
        "Blue is as planned, red breaks a limit, and the dotted line is the floor.",
        figure(curves, titled("km"), titled("%"), hovermode="closest"),
        half=True,
    )
