"""The debrief: predicted against actual, and where the minutes went."""

from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import pandas as pd

from strategy.files.document import FORMAT
from strategy.live.debrief import Debrief
from strategy.live.recorded import LogFigures
from strategy.live.rehearsal import Rehearsal
from strategy.race.summary import as_json
from strategy.report.common.figure import BLUE, GREEN, GREY, INK, RED, Chart, figure, line, titled, values
from strategy.report.common.page import page
from strategy.report.common.sections import Section, Summary
from strategy.report.common.words import number, percent
from strategy.report.live.board import DASH, learned_table
from strategy.report.live.charts import WIND_AXIS, charge_traces, samples_frame, sun_traces, wind_traces
from strategy.report.race.charts import TIME_AXIS
from strategy.units import KM, MINUTE, duration

_PATHS = ("history", "first_plan", "measure")  # These are for the page.


def debrief_page(
    case: str, debrief: Debrief, logs: Sequence[LogFigures] = (), rehearsal: Rehearsal | None = None
) -> str:
    return page(
        title=f"{case}: debrief",
        headline=headline(debrief),
        details=[*_loops(debrief), *(_truth(rehearsal) if rehearsal and rehearsal.is_over else [])],
        warnings=[note for log in logs for note in log.notes],
        first_tables=[days(debrief)] if debrief.days else [],
        charts=[_minutes(debrief), *_against_the_plan(debrief)],
        tables=[*([logs_table(logs)] if logs else []), learned_table(debrief.learned)],
    )


def debrief_summary(case: str, debrief: Debrief, logs: Sequence[LogFigures] = ()) -> Summary:
    figures = {part.name: as_json(getattr(debrief, part.name)) for part in fields(debrief) if part.name not in _PATHS}
    return {"format": FORMAT, "command": "live", "case": case, **figures, "logs": as_json(list(logs))}


def headline(debrief: Debrief) -> str:
    measure = debrief.measure
    if debrief.predicted_km is not None:
        short_km = debrief.predicted_km - debrief.km
        gap = f"{measure.length(abs(short_km) * KM)} {'short of' if short_km > 0 else 'beyond'}"
        driven = f"{'Finished with' if debrief.is_finished else 'So far'} {measure.length(debrief.km * KM)}"
        return f"{driven}, {gap if round(measure.from_km(short_km)) else 'level with'} the first plan."
    where = "Finished" if debrief.is_finished else f"At {measure.at(debrief.km * KM)}"
    late = f"{abs(debrief.late_min):.0f} min {'behind' if debrief.late_min > 0 else 'ahead of'}"
    against = late if round(debrief.late_min) else "level with"
    return f"{where} after {duration(debrief.race_time_h)} of racing, {against} the first plan."


def days(debrief: Debrief) -> Section:
    rows: list[tuple[str, ...]] = [
        (
            str(day.day),
            number(debrief.measure.from_km(day.predicted_km)),
            number(debrief.measure.from_km(day.km)),
            f"{day.predicted_soc:.0%}",
            f"{day.soc:.0%}",
            number(day.predicted_sun_wh / 1000, 2),
            number(day.sun_wh / 1000, 2),
        )
        for day in debrief.days
    ]
    unit = debrief.measure.distance_word
    headings = ("Day", f"Planned {unit}", unit, "Planned SoC", "SoC", "Planned sun, kWh", "Sun, kWh")
    return Section("Each day's end, against that morning's plan", headings, rows)


def losses(debrief: Debrief) -> Section:
    rows: list[tuple[str, ...]] = [(loss.cause, _signed(loss.minutes)) for loss in debrief.losses]
    return Section("Where the minutes went", ("Cause", "Minutes lost"), rows)


def logs_table(logs: Sequence[LogFigures]) -> Section:
    rows: list[tuple[str, ...]] = [
        (
            Path(log.log).name,
            number(log.start_km),
            number(log.end_km),
            percent(log.start_soc),
            f"{percent(log.end_soc)} ± {100 * log.end_soc_error:.1f}",
            number(log.next_25km_rms_wh) or DASH,
        )
        for log in logs
    ]
    return Section("Logs", ("Log", "From km", "To km", "First SoC", "Last SoC", "Next 25 km, Wh RMS"), rows)


def _loops(debrief: Debrief) -> list[str]:
    return [] if debrief.loops is None else [f"Loops driven: {debrief.loops}."]


def _truth(rehearsal: Rehearsal) -> list[str]:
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


def _signed(minutes: float) -> str:
    return f"{round(minutes):+d}" if round(minutes) else "0"


def _minutes(debrief: Debrief) -> Chart:
    minutes = [loss.minutes for loss in debrief.losses]
    bars = {
        "type": "bar",
        "orientation": "h",
        "x": values(minutes),
        "y": [f"{loss.cause}  {_signed(loss.minutes)} " for loss in debrief.losses],
        "marker": {"color": [RED if lost > 0 else GREEN for lost in minutes]},
    }
    chart = figure([bars], titled("Minutes lost", zeroline=True), {"autorange": "reversed"}, hovermode=False)
    caption = "Against the first plan; a minus is a gain. Energy is priced by the time that it would have bought."
    return Chart("Where the minutes went", caption, chart)


def _against_the_plan(debrief: Debrief) -> list[Chart]:
    seen = samples_frame(debrief.history)
    first = pd.DataFrame(debrief.first_plan, columns=["time", "km", "soc"])
    if not debrief.is_finished:
        first = first[first["time"] <= seen["time"].iloc[-1]]

    def chart(title: str, caption: str, traces: list[dict[str, Any]], y: dict[str, Any]) -> Chart:
        return Chart(title, caption, figure(traces, TIME_AXIS, y))

    charge = [*charge_traces(seen), line("First plan", first["time"], first["soc"] * 100, GREY, 1.5, "dash")]
    unit = debrief.measure.from_km(1.0)
    distance = [
        line("Car", seen["time"], seen["km"] * unit, BLUE, 3),
        line("Day's plan", seen["time"], seen["plan_km"] * unit, INK, 1.5),
        line("First plan", first["time"], first["km"] * unit, GREY, 1.5, "dash"),
    ]
    return [
        chart("State of charge", "The band is two standard deviations each way.", charge, titled("%", range=[0, 102])),
        chart(
            "Distance",
            "A day's plan is the last one made before it set off.",
            distance,
            titled(debrief.measure.distance_word),
        ),
        chart("Sun on the array", "Against the forecast that was in force.", sun_traces(seen), titled("W")),
        chart("Headwind", "Without a sensor, it is worked out from the power used.", wind_traces(seen), WIND_AXIS),
    ]
