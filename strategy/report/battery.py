"""What the battery tools found."""

from collections.abc import Sequence

import numpy as np

from strategy.car.battery import Cell
from strategy.lab.circuit import predict_voltage
from strategy.lab.steps import Record
from strategy.report.common.figure import (
    BLUE,
    GREEN,
    INK,
    ORANGE,
    RED,
    Chart,
    build_axis,
    build_figure,
    draw_line,
    draw_points,
)
from strategy.report.common.page import render_page
from strategy.report.common.sections import Section, Summary
from strategy.report.common.words import format_number

_MOST_ROWS, _MOST_CHARTS, _CHART_POINTS = 12, 4, 1500


def _listing(title: str, rows: dict[str, str]) -> Section:
    return Section(title, ("", ""), [(name, text) for name, text in rows.items() if text], (0, 1))


def _format_span(seconds: float) -> str:
    return f"{seconds:g} s" if seconds < 120 else f"{seconds / 60:g} min"


def tabulate_rating(found: Summary) -> list[Section]:
    race, verdicts = found["race"], {True: "Allowed", False: "Not allowed", None: "Cannot tell"}
    figures = {
        "Pack": f"{found['series']}s{found['parallel']}p {found['cell']}",
        "Capacity": f"{found['capacity_ah']:.4g} Ah",
        "Energy": f"{found['energy_wh']:.0f} Wh at rest; {found['nominal_wh']:.0f} Wh nominal",
        "Voltage": f"{found['empty_v']:.1f} to {found['full_v']:.1f} V; {found['nominal_v']:.1f} V nominal",
        "Resistance": f"{1000 * found['resistance_ohm']:.4g} mOhm, steady and half full",
        "Knee": f"{found['knee_ah']:.3g} Ah left ({found['knee_soc']:.1%})"
        if found["knee_soc"]
        else "none in the curve",
        "Round trip": f"{found['round_trip_efficiency']:.1%} at {found['current_a']:g} A",
        "Plans keep under": f"{found['planned_sustained_w']:.0f} W" if found["planned_sustained_w"] else "",
        race["name"] or "Race": f"{verdicts[race['allowed']]}: {race['why']}",
    }
    power: list[tuple[str, ...]] = [
        (_format_span(row["seconds"]), format_number(row["power_w"])) for row in found["sustained"]
    ]
    return [
        _listing("Battery", figures),
        Section(f"Sustained power, from {found['from_soc']:.0%} SoC", ("For", "W"), power),
    ]


def render_rating_page(name: str, found: Summary) -> str:
    curves, amps = found["curves"], f"{found['current_a']:g} A"
    labels = (
        (f"Charging at {amps}", "charge_v", GREEN),
        ("At rest", "rest_v", INK),
        (f"Discharging at {amps}", "discharge_v", ORANGE),
    )
    traces = [draw_line(label, curves["ah"], curves[key], colour) for label, key, colour in labels]
    traces.append(
        draw_points(
            "Knee",
            [found["knee_ah"]],
            [np.interp(found["knee_ah"], curves["ah"], curves["rest_v"])],
            [],
            RED,
            "diamond",
        )
    )
    seconds, watts = ([row[key] for row in found["sustained"]] for key in ("seconds", "power_w"))
    charts = [
        Chart(
            "Voltage",
            "Steady, with no ceiling on charging.",
            build_figure(traces, build_axis("Ah left"), build_axis("V")),
            half=True,
        ),
        Chart(
            "Sustained power",
            "Within the current limit and the cut-off.",
            build_figure(
                [draw_line("Power", seconds, watts, BLUE)],
                build_axis("Seconds", type="log", dtick=1),
                build_axis("W", rangemode="tozero"),
            ),
            half=True,
        ),
    ]
    headline = (
        f"{found['capacity_ah']:.4g} Ah and {found['energy_wh']:.0f} Wh, "
        f"with a round trip of {found['round_trip_efficiency']:.0%}."
    )
    return render_page(
        title=f"{name}: battery",
        headline=headline,
        warnings=found["warnings"],
        first_tables=tabulate_rating(found),
        charts=charts,
    )


def tabulate_cell(cell: Cell, knee_soc: float) -> Section:
    figures = {
        "Capacity": f"{cell.capacity_ah:g} Ah",
        "At rest": f"{cell.ocv_v[0]:g} to {cell.ocv_v[-1]:g} V, with the knee at {knee_soc:.1%}",
        "Ohmic": f"{1000 * cell.resistance_ohm:.4g} mOhm",
        **{
            name: f"{1000 * branch.resistance_ohm:.4g} mOhm over {branch.tau_s:.3g} s"
            for name, branch in zip(("Activation", "Diffusion"), cell.rc, strict=False)
        },
        "By SoC": ", ".join(
            f"{factor:.2f} at {soc:.0%}"
            for soc, factor in zip(cell.resistance_soc, cell.resistance_factor, strict=True)
        ),
        "By temperature": f"an activation of {cell.activation_k:g} K" * bool(cell.activation_k),
        "Sustained": ", ".join(
            f"{watts:.3g} W for {_format_span(seconds)}"
            for seconds, watts in zip(cell.sustained_s, cell.sustained_w, strict=True)
        ),
    }
    return _listing("Cell", figures)


def tabulate_fit(tests: Sequence[Summary]) -> Section:
    """Those held out first, then the worst. The error leads, so that no long name can push it out of view."""
    ordered = sorted(tests, key=lambda test: (test["fitted"], -(test["rms_mv"] or 0)))
    rows: list[tuple[str, ...]] = [
        (
            format_number(test["rms_mv"], 1),
            "fitted" if test["fitted"] else "held out",
            test["name"].replace(".mat:", ".mat: "),
        )
        for test in ordered[:_MOST_ROWS]
    ]
    more = f" ({len(tests) - _MOST_ROWS} more fit better)" * (len(tests) > _MOST_ROWS)
    return Section(f"Error from 10 to 90% SoC{more}", ("mV RMS", "Use", "Test"), rows, (1, 2))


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


def tabulate_matching(found: Summary) -> Section:
    outliers = found["outliers"]
    figures = {
        "Pack": f"{found['series']}s{found['parallel']}p from {found['cells']} cells: "
        f"{found['nominal_v']:.0f} V, {found['usable_ah']:.4g} Ah usable",
        "Outliers": (", ".join(outliers[:20]) + f" and {len(outliers) - 20} more" * (len(outliers) > 20)) or "none",
        "Spares": str(found["spares"]),
        "Impedance": f"groups differ by {found['impedance_sd_mohm']:.2g} mOhm, "
        f"against {found['random_impedance_sd_mohm']:.2g} at random",
        "Capacity": f"groups differ by {found['capacity_sd_ah']:.2g} Ah, "
        f"against {found['random_capacity_sd_ah']:.2g} at random",
    }
    return _listing("Matching (standard deviations)", figures)


def tabulate_balance(found: Summary) -> Section:
    def usable(prefix: str) -> str:
        ah = found[f"{prefix}usable_ah"]
        return (
            f"{ah:.4g} Ah and {found[f'{prefix}energy_wh']:.4g} Wh; {max(1 - ah / found['nominal_ah'], 0):.1%} of "
            "the charge is lost"
        )

    figures = {
        "As it is": usable(""),
        "Balanced": usable("balanced_"),
        f"To balance in {found['hours']:g} h": f"{found['least_current_ma']:.0f} mA a resistor; "
        f"{found['karrick_current_ma']:.0f} mA by Karrick's rule",
        f"At {found['bleed_ma']:g} mA": f"{found['bleed_hours']:.2f} h, "
        f"with {found['resistor_w']:.2f} W in each resistor",
        "Bled away": f"{found['lost_wh']:.3g} Wh",
    }
    return _listing("Imbalance", figures)
