"""The tables and pages of the `strategy battery` commands."""

from collections.abc import Sequence

import numpy as np

from strategy.car.battery import Cell
from strategy.lab.circuit import predict_voltage
from strategy.lab.steps import Record
from strategy.report.common.colours import BLUE, GREEN, INK, ORANGE, RED
from strategy.report.common.figure import Chart, build_axis, build_figure, draw_line, draw_points
from strategy.report.common.page import render_page
from strategy.report.common.sections import Section, Summary
from strategy.report.common.words import format_list, format_number

_MOST_ROWS = 12
_MOST_CHARTS = 4
_MOST_OUTLIERS = 20
_CHART_POINTS = 1500
_VERDICTS = {True: "Allowed", False: "Not allowed", None: "Cannot tell"}


def _format_span(seconds: float) -> str:
    return f"{seconds:g} s" if seconds < 120 else f"{seconds / 60:g} min"


def _say_cut_off(rating: Summary) -> str:
    """Say what the cell's `min_v` does to plans. Say nothing if it has none."""
    if not rating["cut_off_v"]:
        return ""
    effect = (
        f"plans stay above {rating['lowest_soc']:.1%} SoC" if rating["lowest_soc"] else "a steady 1C never reaches it"
    )
    return f"{rating['cut_off_v']:.1f} V under load; {effect}"


def tabulate_rating(rating: Summary) -> list[Section]:
    race = rating["race"]
    knee = f"{rating['knee_ah']:.3g} Ah left ({rating['knee_soc']:.1%})"
    knee = f"{knee}: below it, the voltage falls steeply" if rating["knee_soc"] else "none in the curve"
    figures = {
        "Pack": f"{rating['series']}s{rating['parallel']}p {rating['cell']}",
        "Capacity": f"{rating['capacity_ah']:.4g} Ah",
        "Energy": f"{rating['energy_wh']:.0f} Wh at rest; {rating['nominal_wh']:.0f} Wh nominal",
        "Voltage": f"{rating['empty_v']:.1f} to {rating['full_v']:.1f} V at rest; {rating['nominal_v']:.1f} V nominal",
        "Cut-off": _say_cut_off(rating),
        "Resistance": f"{1000 * rating['resistance_ohm']:.4g} mOhm, steady and half full",
        "Knee": knee,
        "Round trip": f"{rating['round_trip_efficiency']:.1%} at {rating['current_a']:g} A",
        "Plans keep under": f"{rating['planned_sustained_w']:.0f} W" if rating["planned_sustained_w"] else "",
        race["name"] or "Race": f"{_VERDICTS[race['allowed']]}: {race['why']}",
    }
    powers = [(_format_span(row["seconds"]), format_number(row["power_w"])) for row in rating["sustained"]]
    return [
        Section.from_pairs("Battery", figures),
        Section(f"Sustained power, from {rating['from_soc']:.0%} SoC", ("For", "W"), powers),
    ]


def render_rating_page(name: str, rating: Summary) -> str:
    size = f"{rating['capacity_ah']:.4g} Ah and {rating['energy_wh']:.0f} Wh"
    return render_page(
        title=f"{name}: battery",
        headline=f"{size}, with a round trip of {rating['round_trip_efficiency']:.0%}.",
        warnings=rating["warnings"],
        first_tables=tabulate_rating(rating),
        charts=[_draw_voltage(rating), _draw_sustained_power(rating)],
    )


def _draw_voltage(rating: Summary) -> Chart:
    curves = rating["curves"]
    knee_v = np.interp(rating["knee_ah"], curves["ah"], curves["rest_v"])
    traces = [
        draw_line(f"Charging at {rating['current_a']:g} A", curves["ah"], curves["charge_v"], GREEN),
        draw_line("At rest", curves["ah"], curves["rest_v"], INK),
        draw_line(f"Discharging at {rating['current_a']:g} A", curves["ah"], curves["discharge_v"], ORANGE),
        draw_points("Knee", [rating["knee_ah"]], [knee_v], [], RED, "diamond"),
    ]
    figure = build_figure(traces, build_axis("Ah left"), build_axis("V"))
    return Chart("Voltage", "Steady, with no ceiling on charging.", figure, half=True)


def _draw_sustained_power(rating: Summary) -> Chart:
    rows = rating["sustained"]
    line = draw_line("Power", [row["seconds"] for row in rows], [row["power_w"] for row in rows], BLUE)
    figure = build_figure([line], build_axis("Seconds", type="log", dtick=1), build_axis("W", rangemode="tozero"))
    return Chart("Sustained power", "Within the current limit and the cut-off.", figure, half=True)


def tabulate_cell(cell: Cell, knee_soc: float) -> Section:
    figures = {
        "Capacity": f"{cell.capacity_ah:g} Ah",
        "At rest": f"{cell.ocv_v[0]:g} to {cell.ocv_v[-1]:g} V, with the knee at {knee_soc:.1%}",
        "Ohmic": f"{1000 * cell.resistance_ohm:.4g} mOhm",
    }
    for name, branch in zip(("Activation", "Diffusion"), cell.rc, strict=False):
        figures[name] = f"{1000 * branch.resistance_ohm:.4g} mOhm over {branch.tau_s:.3g} s"
    factors = zip(cell.resistance_soc, cell.resistance_factor, strict=True)
    figures["By SoC"] = ", ".join(f"{factor:.2f} at {soc:.0%}" for soc, factor in factors)
    if cell.activation_k:
        figures["By temperature"] = f"an activation of {cell.activation_k:g} K"
    powers = zip(cell.sustained_s, cell.sustained_w, strict=True)
    figures["Sustained"] = ", ".join(f"{watts:.3g} W for {_format_span(seconds)}" for seconds, watts in powers)
    return Section.from_pairs("Cell", figures)


def tabulate_fit(tests: Sequence[Summary]) -> Section:
    """List each test's error: the held-out tests first, and then the worst."""
    ordered = sorted(tests, key=lambda test: (test["fitted"], -(test["rms_mv"] or 0)))
    rows = []
    for test in ordered[:_MOST_ROWS]:
        name = test["name"].replace(".mat:", ".mat: ")  # The space lets a long name wrap.
        rows.append((format_number(test["rms_mv"], 1), "fitted" if test["fitted"] else "held out", name))
    title = "Error from 10 to 90% SoC"
    if len(tests) > _MOST_ROWS:
        title += f" ({len(tests) - _MOST_ROWS} more fit better)"
    return Section(title, ("mV RMS", "Use", "Test"), rows, (1, 2))


def render_fit_page(cell: Cell, records: Sequence[Record], tables: list[Section], notes: list[str]) -> str:
    charts = []
    for record in sorted(records, key=lambda record: -record.time_s[-1])[:_MOST_CHARTS]:
        shown = slice(None, None, len(record.time_s) // _CHART_POINTS + 1)
        minutes = record.time_s[shown] / 60
        traces = [
            draw_line("Measured", minutes, record.voltage_v[shown], INK, 1),
            draw_line("Circuit", minutes, predict_voltage(cell, record)[shown], ORANGE, 1),
        ]
        charts.append(Chart(record.name, "", build_figure(traces, build_axis("Minutes"), build_axis("V")), half=True))
    return render_page(
        title="battery fit",
        headline=f"A cell of {cell.capacity_ah:g} Ah.",
        warnings=notes,
        first_tables=tables,
        charts=charts,
    )


def tabulate_designs(designs: Sequence[Summary]) -> Section:
    """List the candidate packs. Where race time alone does not rank them, each has its result in words."""
    scored = [design for design in designs if design["score"]]
    is_by_time = all(design["race_time_h"] and design["counted_km"] is None for design in scored)
    rows = []
    for design in designs:
        row = {
            "Cell": design["cell"],
            "Layout": f"{design['series']}s{design['parallel']}p",
            "Bus": "chopper" if design["chopper"] else "direct",
            "V": format_number(design["nominal_v"]),
            "Wh": format_number(design["nominal_wh"]),
            "kg": format_number(design["cells_kg"], 1),
        }
        if is_by_time:
            row["Race h"] = format_number(design["race_time_h"], 3) or "no plan"
        else:
            row["Result"] = design["score"]["text"] if design["score"] else "no plan"
        rows.append(row)
    return Section.from_rows("Packs, best first", rows, text=("Cell", "Layout", "Bus", "Result"))


def tabulate_matching(match: Summary) -> Section:
    pack = f"{match['series']}s{match['parallel']}p from {match['cells']} cells"
    figures = {
        "Pack": f"{pack}: {match['nominal_v']:.0f} V, {match['usable_ah']:.4g} Ah usable",
        "Outliers": format_list(match["outliers"], _MOST_OUTLIERS) or "none",
        "Spares": str(match["spares"]),
        "Impedance": f"groups differ by {match['impedance_sd_mohm']:.2g} mOhm, "
        f"against {match['random_impedance_sd_mohm']:.2g} at random",
        "Capacity": f"groups differ by {match['capacity_sd_ah']:.2g} Ah, "
        f"against {match['random_capacity_sd_ah']:.2g} at random",
    }
    return Section.from_pairs("Matching (standard deviations)", figures)


def tabulate_balance(balance: Summary) -> Section:
    def say_usable(ah: float, wh: float) -> str:
        return f"{ah:.4g} Ah and {wh:.4g} Wh; {max(1 - ah / balance['nominal_ah'], 0):.1%} of the charge is lost"

    figures = {
        "As it is": say_usable(balance["usable_ah"], balance["energy_wh"]),
        "Balanced": say_usable(balance["balanced_usable_ah"], balance["balanced_energy_wh"]),
        f"To balance in {balance['hours']:g} h": f"{balance['least_current_ma']:.0f} mA a resistor; "
        f"{balance['karrick_current_ma']:.0f} mA by Karrick's rule",
        f"At {balance['bleed_ma']:g} mA": f"{balance['bleed_hours']:.2f} h, "
        f"with {balance['resistor_w']:.2f} W in each resistor",
        "Bled away": f"{balance['lost_wh']:.3g} Wh",
    }
    return Section.from_pairs("Imbalance", figures)
