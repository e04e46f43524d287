"""The debrief: predicted against actual, and where the minutes went."""

from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import pandas as pd

from strategy.files.document import FORMAT
from strategy.live.log_replay import LogFigures
from strategy.live.simulator.rehearsal import Rehearsal
from strategy.live.views.debrief import Debrief
from strategy.race.summary import as_json
from strategy.report.common.figure import (
    BLUE,
    GREEN,
    GREY,
    INK,
    RED,
    Chart,
    build_axis,
    build_figure,
    draw_line,
    to_json_list,
)
from strategy.report.common.page import render_page
from strategy.report.common.sections import Section, Summary
from strategy.report.common.words import format_number, format_soc
from strategy.report.live.board import DASH, tabulate_learned
from strategy.report.live.charts import WIND_AXIS, draw_soc_lines, draw_sun_lines, draw_wind_lines, to_frame
from strategy.report.race.charts import TIME_AXIS
from strategy.units import KM, MINUTE, format_duration

_PATHS = ("history", "first_plan", "measure")  # These are for the page.


def render_debrief_page(
    case: str, debrief: Debrief, logs: Sequence[LogFigures] = (), rehearsal: Rehearsal | None = None
) -> str:
    return render_page(
        title=f"{case}: debrief",
        headline=say_headline(debrief),
        details=[*_say_result(debrief), *(_reveal_truth(rehearsal) if rehearsal and rehearsal.is_over else [])],
        warnings=[note for log in logs for note in log.notes],
        first_tables=[tabulate_days(debrief)] if debrief.days else [],
        charts=[_draw_losses(debrief), *_draw_against_plan(debrief)],
        tables=[*([tabulate_logs(logs)] if logs else []), tabulate_learned(debrief.learned)],
    )


def summarize_debrief(case: str, debrief: Debrief, logs: Sequence[LogFigures] = ()) -> Summary:
    figures = {part.name: as_json(getattr(debrief, part.name)) for part in fields(debrief) if part.name not in _PATHS}
    return {"format": FORMAT, "command": "live", "case": case, **figures, "logs": as_json(list(logs))}


def say_headline(debrief: Debrief) -> str:
    measure = debrief.measure
    if debrief.score and not debrief.score.is_complete:
        return f"No finish. {debrief.score.text}"
    if debrief.predicted_km is not None:
        short_km = debrief.predicted_km - debrief.km
        gap = f"{measure.length(abs(short_km) * KM)} {'short of' if short_km > 0 else 'beyond'}"
        driven = f"{'Finished with' if debrief.is_finished else 'So far'} {measure.length(debrief.km * KM)}"
        return f"{driven}, {gap if round(measure.from_km(short_km)) else 'level with'} the first plan."
    where = "Finished" if debrief.is_finished else f"At {measure.at(debrief.km * KM)}"
    late = f"{abs(debrief.late_min):.0f} min {'behind' if debrief.late_min > 0 else 'ahead of'}"
    against = late if round(debrief.late_min) else "level with"
    return f"{where} after {format_duration(debrief.race_time_h)} of racing, {against} the first plan."


def tabulate_days(debrief: Debrief) -> Section:
    rows: list[tuple[str, ...]] = [
        (
            str(day.day),
            format_number(debrief.measure.from_km(day.predicted_km)),
            format_number(debrief.measure.from_km(day.km)),
            f"{day.predicted_soc:.0%}",
            f"{day.soc:.0%}",
            format_number(day.predicted_sun_wh / 1000, 2),
            format_number(day.sun_wh / 1000, 2),
        )
        for day in debrief.days
    ]
    unit = debrief.measure.distance_word
    headings = ("Day", f"Planned {unit}", unit, "Planned SoC", "SoC", "Planned sun, kWh", "Sun, kWh")
    return Section("Each day's end, against that morning's plan", headings, rows)


def tabulate_losses(debrief: Debrief) -> Section:
    rows: list[tuple[str, ...]] = [(loss.cause, _format_signed(loss.minutes)) for loss in debrief.losses]
    return Section("Where the minutes went", ("Cause", "Minutes lost"), rows)


def tabulate_logs(logs: Sequence[LogFigures]) -> Section:
    rows: list[tuple[str, ...]] = [
        (
            Path(log.log).name,
            format_number(log.start_km),
            format_number(log.end_km),
            format_soc(log.start_soc),
            f"{format_soc(log.end_soc)} ± {100 * log.end_soc_error:.1f}",
            format_number(log.next_25km_rms_wh) or DASH,
        )
        for log in logs
    ]
    return Section("Logs", ("Log", "From km", "To km", "First SoC", "Last SoC", "Next 25 km, Wh RMS"), rows)


def _say_result(debrief: Debrief) -> list[str]:
    lines = [] if debrief.loops is None else [f"Loops driven: {debrief.loops}."]
    if debrief.score and debrief.score.is_complete:
        lines.append(f"Result: {debrief.score.text}")
    if debrief.score:
        lines.append("The result is estimated from the telemetry, whose times at stops may be a few minutes out.")
    return lines


def _reveal_truth(rehearsal: Rehearsal) -> list[str]:
    """What was hidden until the end."""
    truth, car = rehearsal.truth, rehearsal.truth.case.car
    late = truth.case.measure.length(rehearsal.late_m)
    return [
        f"The true car of seed {truth.seed} had a CdA of {car.cda_m2:.3g} m², a Crr of {car.crr:.3g} and an array of "
        f"{car.array.efficiency:.3g}, and its current read {truth.offset_a:+.2f} A off.",
        f"Its pack ended at {rehearsal.soc:.1%}, and spent {rehearsal.floor_s / MINUTE:.0f} min at the floor.",
        *([f"Loops of {late} ended after their close, and would not count."] if rehearsal.late_m else []),
        *(["It came to a stop after that had closed."] if rehearsal.crew.is_stage_missed else []),
    ]


def _format_signed(minutes: float) -> str:
    return f"{round(minutes):+d}" if round(minutes) else "0"


def _draw_losses(debrief: Debrief) -> Chart:
    minutes = [loss.minutes for loss in debrief.losses]
    bars = {
        "type": "bar",
        "orientation": "h",
        "x": to_json_list(minutes),
        "y": [f"{loss.cause}  {_format_signed(loss.minutes)} " for loss in debrief.losses],
        "marker": {"color": [RED if lost > 0 else GREEN for lost in minutes]},
    }
    chart = build_figure([bars], build_axis("Minutes lost", zeroline=True), {"autorange": "reversed"}, hovermode=False)
    caption = "Against the first plan; a minus is a gain. Energy is priced by the time that it would have bought."
    return Chart("Where the minutes went", caption, chart)


def _draw_against_plan(debrief: Debrief) -> list[Chart]:
    seen = to_frame(debrief.history)
    first = pd.DataFrame(debrief.first_plan, columns=["time", "km", "soc"])
    if not debrief.is_finished:
        first = first[first["time"] <= seen["time"].iloc[-1]]

    def chart(title: str, caption: str, traces: list[dict[str, Any]], y: dict[str, Any]) -> Chart:
        return Chart(title, caption, build_figure(traces, TIME_AXIS, y))

    charge = [*draw_soc_lines(seen), draw_line("First plan", first["time"], first["soc"] * 100, GREY, 1.5, "dash")]
    unit = debrief.measure.from_km(1.0)
    distance = [
        draw_line("Car", seen["time"], seen["km"] * unit, BLUE, 3),
        draw_line("Day's plan", seen["time"], seen["plan_km"] * unit, INK, 1.5),
        draw_line("First plan", first["time"], first["km"] * unit, GREY, 1.5, "dash"),
    ]
    return [
        chart(
            "State of charge", "The band is two standard deviations each way.", charge, build_axis("%", range=[0, 102])
        ),
        chart(
            "Distance",
            "A day's plan is the last one made before it set off.",
            distance,
            build_axis(debrief.measure.distance_word),
        ),
        chart("Sun on the array", "Against the forecast that was in force.", draw_sun_lines(seen), build_axis("W")),
        chart("Headwind", "Without a sensor, it is worked out from the power used.", draw_wind_lines(seen), WIND_AXIS),
    ]
