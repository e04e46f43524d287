"""A batch's charts: the score against each thing that was varied, and its spread over the seeded weathers.

Only seeds give a spread. Swept values and scenarios are chosen by the user, so their share of the jobs is no chance.
"""

from typing import Any

import numpy as np

from strategy.report.common.colours import BLUE, GREEN, INK, ORANGE, PINK, RED, SKY
from strategy.report.common.figure import Chart, Trace, build_axis, build_figure, escape_label, to_json_list
from strategy.report.common.sections import Summary
from strategy.report.studies.comparison import (
    STOPS_SCALE,
    Scale,
    choose_scale,
    do_stops_decide,
    draw_share,
    draw_spread,
)
from strategy.studies.batch.compare import find_scoring, name_job
from strategy.studies.outcome import Outcome, Row
from strategy.studies.whatif import AS_PLANNED
from strategy.units import METRIC, MILES, Measure

_COLOURS = (BLUE, ORANGE, GREEN, PINK, RED, SKY, INK)
_SYMBOLS = ("circle", "square", "diamond", "triangle-up")
_MOST_SERIES = len(_COLOURS) * len(_SYMBOLS)


def get_measure(summary: Summary) -> Measure:
    return MILES if summary.get("units") == "miles" else METRIC


def draw_batch_charts(summary: Summary) -> list[Chart]:
    rows = summary["rows"]
    labels = summary["labels"]
    scoring = find_scoring(rows)
    scale = choose_scale(scoring, get_measure(summary))
    outcomes = [Outcome.from_row(row) for row in rows]
    varied = [label for label in labels if label != "seed" and len(_group_rows(rows, [label])) > 1]
    charts = []
    if scale.read_all(outcomes):
        charts += [_draw_against(label, varied, rows, labels, scale) for label in varied]
        seeded = [row for row in rows if row.get("seed") is not None and row.get("scenario") is None]
        if seeded:
            charts.append(_draw_seeded_spread(seeded, [label for label in varied if label != "scenario"], scale))
    if do_stops_decide(scoring, outcomes):
        charts += [_draw_against(label, varied, rows, labels, STOPS_SCALE) for label in varied]
    return charts


def _group_rows(rows: list[Row], labels: list[str]) -> dict[str, list[Row]]:
    """Group the rows by their values for `labels`, which also name each group."""
    groups: dict[str, list[Row]] = {}
    for row in rows:
        name = ", ".join(str(_format_label(row[label])) for label in labels)
        groups.setdefault(name, []).append(row)
    return groups


def _format_label(value: Any) -> Any:
    if value is None:
        return AS_PLANNED
    return value if type(value) in (int, float) else escape_label(str(value))


def _is_numeric(rows: list[Row], label: str) -> bool:
    return all(type(row[label]) in (int, float) for row in rows)


def _draw_against(label: str, varied: list[str], rows: list[Row], labels: list[str], scale: Scale) -> Chart:
    """Draw each job's figure against one variable. The other variable with the fewest values gives the colours."""
    others = [other for other in varied if other != label]
    colour_by = min(others, key=lambda other: len(_group_rows(rows, [other])), default="")
    groups = _group_rows(rows, [colour_by] if colour_by else [])
    is_numeric = _is_numeric(rows, label)
    if len(groups) <= _MOST_SERIES:
        traces = [
            _draw_dots(group, label, labels, is_numeric, scale) | _style_series(index, name)
            for index, (name, group) in enumerate(groups.items())
        ]
    else:
        traces = [_draw_dots(rows, label, labels, is_numeric, scale) | _style_by_colour_scale(rows, colour_by)]
    x_axis = build_axis(escape_label(label), type="linear" if is_numeric else "category")
    y_axis = build_axis(scale.heading, dtick=1) if scale is STOPS_SCALE else build_axis(scale.heading)
    figure = build_figure(traces, x_axis, y_axis, hovermode="closest", showlegend=len(traces) > 1)
    caption = f"A dot for each job with a {'plan' if scale is STOPS_SCALE else 'finish'}"
    if colour_by:
        caption += f", coloured by {colour_by}"
    return Chart(f"{scale.name} by {label}", f"{caption}.", figure, half=label != "scenario")


def _draw_dots(rows: list[Row], label: str, labels: list[str], is_numeric: bool, scale: Scale) -> Trace:
    """Draw a dot for each row. A line joins them if their values of `label` only rise, or only fall."""
    x = [_format_label(row[label]) for row in rows]
    y = np.array([scale.read(Outcome.from_row(row)) for row in rows], dtype=float)
    is_one_curve = is_numeric and len(set(x)) == len(x) and x in (sorted(x), sorted(x, reverse=True))
    return {
        "type": "scatter",
        "mode": "lines+markers" if is_one_curve else "markers",
        "x": x,
        "y": to_json_list(y),
        "text": [escape_label(name_job(row, labels)) for row in rows],
        "hovertemplate": "%{y:.2~f} " + scale.unit + ": %{text}<extra></extra>",
    }


def _style_series(index: int, name: str) -> Trace:
    symbol, colour = divmod(index, len(_COLOURS))
    marker = {"color": _COLOURS[colour], "symbol": _SYMBOLS[symbol], "opacity": 0.8, "size": 8}
    return {"name": name, "marker": marker, "line": {"color": _COLOURS[colour], "width": 1.2}}


def _style_by_colour_scale(rows: list[Row], label: str) -> Trace:
    """Colour the dots along a scale, for more values than a legend can hold. Text values go by their order."""
    order = {name: index for index, name in enumerate(_group_rows(rows, [label]))}
    is_numeric = _is_numeric(rows, label)
    shades = [row[label] if is_numeric else order[str(_format_label(row[label]))] for row in rows]
    return {"marker": {"color": shades, "colorscale": "Viridis", "showscale": is_numeric, "size": 6}}


def _draw_seeded_spread(seeded: list[Row], swept: list[str], scale: Scale) -> Chart:
    """Draw a curve for each swept case. Only the weather is random, so different cases are never pooled."""
    groups = _group_rows(seeded, swept)
    shares = [
        draw_share([Outcome.from_row(row) for row in group], scale, "", colour) | {"name": name or "Finished"}
        for (name, group), colour in zip(groups.items(), _COLOURS, strict=False)
    ]
    does = "drives at least each distance" if scale.is_more_better else "finishes within each time"
    caption = f"The share of seeded weathers in which a plan made for that weather {does}"
    if swept:
        caption += f", by {', '.join(swept)}"
    if len(groups) > len(shares):
        caption += f": the first {len(shares)} cases"
    return draw_spread(shares, scale, f"{caption}.")
