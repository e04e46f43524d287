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
    figure,
    label,
    titled,
    values,
)
from strategy.report.common.sections import Summary
from strategy.report.studies.comparison import Yardstick
from strategy.studies.batch.nightly import label as described
from strategy.studies.whatif import AS_PLANNED
from strategy.units import METRIC, MILES

_COLOURS = (BLUE, ORANGE, GREEN, PINK, RED, SKY, INK)
_SYMBOLS = ("circle", "square", "diamond", "triangle-up")
_MOST_SERIES = len(_COLOURS) * len(_SYMBOLS)


def yardstick_of(summary: Summary) -> Yardstick:
    by_distance = any(row.get("loops") is not None for row in summary["rows"])
    return Yardstick(by_distance, MILES if summary.get("units") == "miles" else METRIC)


def batch_charts(summary: Summary) -> list[Chart]:
    rows, names, yardstick = summary["rows"], summary["labels"], yardstick_of(summary)
    if all(row[yardstick.key] is None for row in rows):
        return []
    varied = [name for name in names if name != "seed" and len(_grouped(rows, [name])) > 1]
    charts = [_figure_by(name, varied, rows, names, yardstick) for name in varied]
    seeded = [row for row in rows if row.get("seed") is not None and row.get("scenario") is None]
    return charts + ([_odds(seeded, [name for name in varied if name != "scenario"], yardstick)] if seeded else [])


def _grouped(rows: list[Summary], names: list[str]) -> dict[str, list[Summary]]:
    groups: dict[str, list[Summary]] = {}
    for row in rows:
        groups.setdefault(", ".join(str(_shown(row[name])) for name in names), []).append(row)
    return groups


def _shown(value: Any) -> Any:
    if value is None:
        return AS_PLANNED
    return value if type(value) in (int, float) else label(str(value))


def _figure_by(name: str, varied: list[str], rows: list[Summary], names: list[str], yardstick: Yardstick) -> Chart:
    """Coloured by the other variable with the fewest values."""
    second = sorted((other for other in varied if other != name), key=lambda other: len(_grouped(rows, [other])))[:1]
    groups = _grouped(rows, second)
    numeric = all(type(row[name]) in (int, float) for row in rows)
    caption = "A dot for each job with a finish" + "".join(f", coloured by {other}" for other in second)
    if len(groups) <= _MOST_SERIES:
        traces = [
            _dots(group, name, names, numeric, yardstick) | _style(at, text)
            for at, (text, group) in enumerate(groups.items())
        ]
    else:
        traces = [_dots(rows, name, names, numeric, yardstick) | _shaded(rows, second[0])]
    x = titled(label(name), type="linear" if numeric else "category")
    chart = figure(traces, x, titled(yardstick.axis), hovermode="closest", showlegend=len(traces) > 1)
    return Chart(f"{yardstick.name} by {name}", f"{caption}.", chart, half=name != "scenario")


def _dots(rows: list[Summary], name: str, names: list[str], numeric: bool, yardstick: Yardstick) -> Trace:
    """Joined by a line if they are one curve."""
    at = [_shown(row[name]) for row in rows]
    one_curve = numeric and len(set(at)) == len(at) and at in (sorted(at), sorted(at, reverse=True))
    return {
        "type": "scatter",
        "mode": "lines+markers" if one_curve else "markers",
        "x": at,
        "y": values(yardstick.shown(np.array([row[yardstick.key] for row in rows], dtype=float))),
        "text": [label(described(row, names)) for row in rows],
        "hovertemplate": "%{y:.2f} " + yardstick.unit + ": %{text}<extra></extra>",
    }


def _style(index: int, name: str) -> Trace:
    turn, colour = divmod(index, len(_COLOURS))
    marker = {"color": _COLOURS[colour], "symbol": _SYMBOLS[turn], "opacity": 0.8, "size": 8}
    return {"name": name, "marker": marker, "line": {"color": _COLOURS[colour], "width": 1.2}}


def _shaded(rows: list[Summary], name: str) -> Trace:
    """For more values than a legend can hold: a scale of them, or of their order if they are not numbers."""
    order = {text: index for index, text in enumerate(_grouped(rows, [name]))}
    numeric = all(type(row[name]) in (int, float) for row in rows)
    shades = [row[name] if numeric else order[str(_shown(row[name]))] for row in rows]
    return {"marker": {"color": shades, "colorscale": "Viridis", "showscale": numeric, "size": 6}}


def _odds(seeded: list[Summary], swept: list[str], yardstick: Yardstick) -> Chart:
    """A curve for each case. Only weathers come by chance: cases and scenarios are chosen, so are never pooled."""
    groups = _grouped(seeded, swept)
    traces = []
    for index, (text, group) in enumerate(list(groups.items())[: len(_COLOURS)]):
        figures = np.array([row[yardstick.key] for row in group], dtype=float)
        traces.append(yardstick.share(figures, "", _COLOURS[index]) | {"name": text or "Finished"})
    does = "drives" if yardstick.by_distance else "finishes"
    caption = f"The share of seeded weathers in which a plan made for that weather {does} {yardstick.reaching}"
    caption += f", by {', '.join(swept)}" * bool(swept)
    caption += f": the first {len(traces)} cases" * (len(groups) > len(traces))
    return yardstick.spread(traces, f"{caption}.")
