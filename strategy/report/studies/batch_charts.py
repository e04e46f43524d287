"""A batch's charts: race time or distance by each thing that was varied, and the odds in seeded weather."""

from typing import Any

import numpy as np

from strategy.report.common.figure import (
    BLUE,
    GREEN,
    INK,
    ORANGE,
    PINK,
    RED,
    SKY,
    Chart,
    Trace,
    build_axis,
    build_figure,
    escape_label,
    to_json_list,
)
from strategy.report.common.sections import Summary
from strategy.report.studies.comparison import Yardstick
from strategy.studies.batch.nightly import name_job
from strategy.studies.whatif import AS_PLANNED
from strategy.units import METRIC, MILES

_COLOURS = (BLUE, ORANGE, GREEN, PINK, RED, SKY, INK)
_SYMBOLS = ("circle", "square", "diamond", "triangle-up")
_MOST_SERIES = len(_COLOURS) * len(_SYMBOLS)


def yardstick_of(summary: Summary) -> Yardstick:
    by_distance = any(row.get("loops") is not None for row in summary["rows"])
    return Yardstick(by_distance, MILES if summary.get("units") == "miles" else METRIC)


def draw_batch_charts(summary: Summary) -> list[Chart]:
    rows, names, yardstick = summary["rows"], summary["labels"], yardstick_of(summary)
    if all(row[yardstick.key] is None for row in rows):
        return []
    varied = [name for name in names if name != "seed" and len(_group_rows(rows, [name])) > 1]
    charts = [_draw_against(name, varied, rows, names, yardstick) for name in varied]
    seeded = [row for row in rows if row.get("seed") is not None and row.get("scenario") is None]
    return charts + (
        [_draw_seeded_spread(seeded, [name for name in varied if name != "scenario"], yardstick)] if seeded else []
    )


def _group_rows(rows: list[Summary], names: list[str]) -> dict[str, list[Summary]]:
    groups: dict[str, list[Summary]] = {}
    for row in rows:
        groups.setdefault(", ".join(str(_format_label(row[name])) for name in names), []).append(row)
    return groups


def _format_label(value: Any) -> Any:
    if value is None:
        return AS_PLANNED
    return value if type(value) in (int, float) else escape_label(str(value))


def _draw_against(name: str, varied: list[str], rows: list[Summary], names: list[str], yardstick: Yardstick) -> Chart:
    """Coloured by the other variable with the fewest values."""
    second = sorted((other for other in varied if other != name), key=lambda other: len(_group_rows(rows, [other])))[:1]
    groups = _group_rows(rows, second)
    numeric = all(type(row[name]) in (int, float) for row in rows)
    caption = "A dot for each job with a finish" + "".join(f", coloured by {other}" for other in second)
    if len(groups) <= _MOST_SERIES:
        traces = [
            _draw_dots(group, name, names, numeric, yardstick) | _style_series(at, text)
            for at, (text, group) in enumerate(groups.items())
        ]
    else:
        traces = [_draw_dots(rows, name, names, numeric, yardstick) | _style_by_colour_scale(rows, second[0])]
    x = build_axis(escape_label(name), type="linear" if numeric else "category")
    chart = build_figure(traces, x, build_axis(yardstick.axis), hovermode="closest", showlegend=len(traces) > 1)
    return Chart(f"{yardstick.name} by {name}", f"{caption}.", chart, half=name != "scenario")


def _draw_dots(rows: list[Summary], name: str, names: list[str], numeric: bool, yardstick: Yardstick) -> Trace:
    """Joined by a line if they are one curve."""
    at = [_format_label(row[name]) for row in rows]
    one_curve = numeric and len(set(at)) == len(at) and at in (sorted(at), sorted(at, reverse=True))
    return {
        "type": "scatter",
        "mode": "lines+markers" if one_curve else "markers",
        "x": at,
        "y": to_json_list(yardstick.shown(np.array([row[yardstick.key] for row in rows], dtype=float))),
        "text": [escape_label(name_job(row, names)) for row in rows],
        "hovertemplate": "%{y:.2f} " + yardstick.unit + ": %{text}<extra></extra>",
    }


def _style_series(index: int, name: str) -> Trace:
    turn, colour = divmod(index, len(_COLOURS))
    marker = {"color": _COLOURS[colour], "symbol": _SYMBOLS[turn], "opacity": 0.8, "size": 8}
    return {"name": name, "marker": marker, "line": {"color": _COLOURS[colour], "width": 1.2}}


def _style_by_colour_scale(rows: list[Summary], name: str) -> Trace:
    """For more values than a legend can hold: a scale of them, or of their order if they are not numbers."""
    order = {text: index for index, text in enumerate(_group_rows(rows, [name]))}
    numeric = all(type(row[name]) in (int, float) for row in rows)
    shades = [row[name] if numeric else order[str(_format_label(row[name]))] for row in rows]
    return {"marker": {"color": shades, "colorscale": "Viridis", "showscale": numeric, "size": 6}}


def _draw_seeded_spread(seeded: list[Summary], swept: list[str], yardstick: Yardstick) -> Chart:
    """A curve for each case. Only weathers come by chance: cases and scenarios are chosen, so are never pooled."""
    groups = _group_rows(seeded, swept)
    traces = []
    for index, (text, group) in enumerate(list(groups.items())[: len(_COLOURS)]):
        figures = np.array([row[yardstick.key] for row in group], dtype=float)
        traces.append(yardstick.share(figures, "", _COLOURS[index]) | {"name": text or "Finished"})
    does = "drives" if yardstick.by_distance else "finishes"
    caption = f"The share of seeded weathers in which a plan made for that weather {does} {yardstick.reaching}"
    caption += f", by {', '.join(swept)}" * bool(swept)
    caption += f": the first {len(traces)} cases" * (len(groups) > len(traces))
    return yardstick.spread(traces, f"{caption}.")
