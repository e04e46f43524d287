"""The debrief: predicted against actual, and where the minutes went."""

from collections.abc import Sequence
from dataclasses import fields
from datetime import timedelta
from pathlib import Path

import pandas as pd

from strategy.files.document import FORMAT
from strategy.live.log_replay import LogFigures
from strategy.live.simulator.rehearsal import Rehearsal
from strategy.live.views.debrief import Debrief
from strategy.race.summary import as_json
from strategy.report.common.colours import BLUE, GREEN, GREY, INK, RED
from strategy.report.common.figure import TIME_AXIS, Chart, build_axis, build_figure, draw_bars, draw_line
from strategy.report.common.page import render_page
from strategy.report.common.sections import Section, Summary
from strategy.report.common.words import format_clock, format_day_and_clock, format_number, format_soc
from strategy.report.live.board import tabulate_learned
from strategy.report.live.charts import WIND_AXIS, draw_soc_lines, draw_sun_lines, draw_wind_lines, to_frame
from strategy.report.live.formats import DASH
from strategy.report.live.mishaps import tabulate_incidents
from strategy.units import KM, KMH, MINUTE, format_duration

_PAGE_ONLY = ("history", "first_plan", "measure")  # the fields that the summary leaves out


def render_debrief_page(
    case: str, debrief: Debrief, logs: Sequence[LogFigures] = (), rehearsal: Rehearsal | None = None
) -> str:
    details = _say_result(debrief)
    first_tables = [tabulate_days(debrief)]
    if rehearsal and rehearsal.is_over:
        details += _reveal_truth(rehearsal)
        first_tables.append(tabulate_incidents(rehearsal))
    last_tables = [tabulate_logs(logs), tabulate_learned(debrief.learned), tabulate_calls(debrief)]
    return render_page(
        title=f"{case}: debrief",
        headline=say_headline(debrief),
        bad=debrief.score is not None and not debrief.score.is_complete,
        details=details,
        warnings=[note for log in logs for note in log.notes],
        first_tables=[table for table in first_tables if table.rows],
        charts=[_draw_losses(debrief), *_draw_against_plan(debrief)],
        tables=[table for table in last_tables if table.rows],
    )


def summarize_debrief(case: str, debrief: Debrief, logs: Sequence[LogFigures] = ()) -> Summary:
    names = [part.name for part in fields(debrief) if part.name not in _PAGE_ONLY]
    figures = {name: as_json(getattr(debrief, name)) for name in names}
    return {"format": FORMAT, "command": "live", "case": case, **figures, "logs": as_json(list(logs))}


def say_headline(debrief: Debrief) -> str:
    measure = debrief.measure
    if debrief.score and not debrief.score.is_complete:
        return f"No finish. {debrief.score.text}"
    if debrief.predicted_km is not None:  # The race is won on distance.
        short_km = debrief.predicted_km - debrief.km
        gap = f"{measure.length(abs(short_km) * KM)} {'short of' if short_km > 0 else 'beyond'}"
        driven = f"{'Finished with' if debrief.is_finished else 'So far'} {measure.length(debrief.km * KM)}"
        return f"{driven}, {gap if round(measure.from_km(short_km)) else 'level with'} the first plan."
    where = "Finished" if debrief.is_finished else f"At {measure.at(debrief.km * KM)}"
    late = f"{abs(debrief.late_min):.0f} min {'behind' if debrief.late_min > 0 else 'ahead of'}"
    against = late if round(debrief.late_min) else "level with"
    return f"{where} after {format_duration(debrief.race_time_h)} of racing, {against} the first plan."


def tabulate_days(debrief: Debrief) -> Section:
    measure = debrief.measure
    rows = [
        {
            "Day": str(day.day),
            f"Planned {measure.distance_word}": format_number(measure.from_km(day.predicted_km)),
            measure.distance_word: format_number(measure.from_km(day.km)),
            "Planned SoC": f"{day.predicted_soc:.0%}",
            "SoC": f"{day.soc:.0%}",
            "Planned sun, kWh": format_number(day.predicted_sun_wh / 1000, 2),
            "Sun, kWh": format_number(day.sun_wh / 1000, 2),
        }
        for day in debrief.days
    ]
    return Section.from_rows("Each day's end, against that morning's plan", rows, text=("Day",))


def tabulate_losses(debrief: Debrief) -> Section:
    rows = [(loss.cause, _format_signed(loss.minutes)) for loss in debrief.losses]
    return Section("Where the minutes went", ("Cause", "Minutes lost"), rows)


def tabulate_calls(debrief: Debrief) -> Section:
    measure = debrief.measure
    first = next(iter(debrief.days), None)
    rows = []
    for call in debrief.calls:
        # The time to leave is rounded up, as it was on the page.
        wait = f"Stay until {call.wait_until + timedelta(seconds=59):%H:%M}, then " if call.wait_until else ""
        speed = measure.pace(call.speed_kmh * KMH)
        when = format_day_and_clock(call.time, first.time, first.day) if first else format_clock(call.time)
        rows.append((when, measure.at(call.km * KM), wait + speed, call.reason))
    return Section("Each change of the call", ("When", "Where", "Call", "Why"), rows, words=(0, 1, 2, 3))


def tabulate_logs(logs: Sequence[LogFigures]) -> Section:
    rows = [
        {
            "Log": Path(log.log).name,
            "From km": format_number(log.start_km),
            "To km": format_number(log.end_km),
            "First SoC": format_soc(log.start_soc),
            "Last SoC": f"{format_soc(log.end_soc)} ± {100 * log.end_soc_error:.1f}",
            "Next 25 km, Wh RMS": format_number(log.next_25km_rms_wh) or DASH,
        }
        for log in logs
    ]
    return Section.from_rows("Logs", rows, text=("Log",))


def _say_result(debrief: Debrief) -> list[str]:
    lines = [] if debrief.loops is None else [f"Loops driven: {debrief.loops}."]
    if debrief.score and debrief.score.is_complete:
        lines.append(f"Result: {debrief.score.text}")
    if debrief.score:
        lines.append("The result is estimated from the telemetry, whose times at stops may be a few minutes out.")
    return lines


def _reveal_truth(rehearsal: Rehearsal) -> list[str]:
    """Describe the true car and its race, which a rehearsal hides until the end."""
    truth = rehearsal.truth
    car = truth.case.car
    lines = [
        f"The true car of seed {truth.seed} had a CdA of {car.cda_m2:.3g} m², a Crr of {car.crr:.3g} and an array of "
        f"{car.array.efficiency:.3g}, and its current read {truth.offset_a:+.2f} A off.",
        f"Its pack ended at {rehearsal.soc:.1%}, and spent {rehearsal.floor_s / MINUTE:.0f} min at the floor.",
    ]
    if rehearsal.late_m:
        late = truth.case.measure.length(rehearsal.late_m)
        lines.append(f"Loops of {late} ended after their close, and would not count.")
    if rehearsal.crew.is_stage_missed:
        lines.append("It came to a stop after that had closed.")
    return lines


def _format_signed(minutes: float) -> str:
    return f"{round(minutes):+d}" if round(minutes) else "0"


def _draw_losses(debrief: Debrief) -> Chart:
    minutes = [loss.minutes for loss in debrief.losses]
    labels = [f"{loss.cause}  {_format_signed(loss.minutes)} " for loss in debrief.losses]
    bars = draw_bars(minutes, labels, [RED if lost > 0 else GREEN for lost in minutes])
    figure = build_figure([bars], build_axis("Minutes lost", zeroline=True), {"autorange": "reversed"}, hovermode=False)
    caption = "Against the first plan; a minus is a gain. Energy is priced by the time that it would have bought."
    return Chart("Where the minutes went", caption, figure)


def _draw_against_plan(debrief: Debrief) -> list[Chart]:
    measure = debrief.measure
    seen = to_frame(debrief.history)
    first = pd.DataFrame(debrief.first_plan, columns=["time", "km", "soc"])
    if not debrief.is_finished:
        first = first[first["time"] <= seen["time"].iloc[-1]]
    soc_lines = [*draw_soc_lines(seen), draw_line("First plan", first["time"], first["soc"] * 100, GREY, 1.5, "dash")]
    distance_lines = [
        draw_line("Car", seen["time"], measure.from_km(seen["km"]), BLUE, 3),
        draw_line("Day's plan", seen["time"], measure.from_km(seen["plan_km"]), INK, 1.5),
        draw_line("First plan", first["time"], measure.from_km(first["km"]), GREY, 1.5, "dash"),
    ]
    soc = build_figure(soc_lines, TIME_AXIS, build_axis("%", range=[0, 102]))
    distance = build_figure(distance_lines, TIME_AXIS, build_axis(measure.distance_word))
    sun = build_figure(draw_sun_lines(seen), TIME_AXIS, build_axis("W"))
    wind = build_figure(draw_wind_lines(seen), TIME_AXIS, WIND_AXIS)
    return [
        Chart("State of charge", "The band is two standard deviations each way.", soc),
        Chart("Distance", "A day's plan is the last one made before it set off.", distance),
        Chart("Sun on the array", "Against the forecast that was in force.", sun),
        Chart("Headwind", "Without a sensor, it is worked out from the power used.", wind),
    ]
