"""A batch's charts: race time by each thing that was varied, and the odds in seeded weather."""

from typing import Any

import numpy as np

from strategy.report.comparison import finished_within
from strategy.report.figure import BLUE, GREEN, INK, ORANGE, PINK, RED, SKY, Chart, Trace, figure, label, titled, values
from strategy.report.sections import Summary
from strategy.studies.batch.nightly import label as described
from strategy.studies.whatif import AS_PLANNED

_COLOURS = (BLUE, ORANGE, GREEN, PINK, RED, SKY, INK)
_SYMBOLS = ("circle", "square", "diamond", "triangle-up")
_MOST_SERIES = len(_COLOURS) * len(_SYMBOLS)


def batch_charts(summary: Summary) -> list[Chart]:
    rows, names = summary["rows"], summary["labels"]
    if all(row["race_time_h"] is None for row in rows):
        return []
    varied = [name for name in names if name != "seed" and len(_grouped(rows, [name])) > 1]
    charts = [_race_time_by(name, varied, rows, names) for name in varied]
    seeded = [row for row in rows if row.get("seed") is not None and row.get("scenario") is None]
    return charts + ([_odds(seeded, [name for name in varied if name != "scenario"])] if seeded else [])


def _grouped(rows: list[Summary], names: list[str]) -> dict[str, list[Summary]]:
    groups: dict[str, list[Summary]] = {}
    for row in rows:
        groups.setdefault(", ".join(str(_shown(row[name])) for name in names), []).append(row)
    return groups


def _shown(value: Any) -> Any:
    if value is None:
        return AS_PLANNED
    return value if type(value) in (int, float) else label(str(value))


def _race_time_by(name: str, varied: list[str], rows: list[Summary], names: list[str]) -> Chart:
    """Coloured by the other variable with the fewest values."""
    second = sorted((other for other in varied if other != name), key=lambda other: len(_grouped(rows, [other])))[:1]
    groups = _grouped(rows, second)
    numeric = all(type(row[name]) in (int, float) for row in rows)
    caption = "A dot for each job with a finish" + "".join(f", coloured by {other}" for other in second)
    if len(groups) <= _MOST_SERIES:
        traces = [
            _dots(group, name, names, numeric) | _style(at, text) for at, (text, group) in enumerate(groups.items())
        ]
    else:
        traces = [_dots(rows, name, names, numeric) | _shaded(rows, second[0])]
    x = titled(label(name), type="linear" if numeric else "category")
    chart = figure(traces, x, titled("Race hours"), hovermode="closest", showlegend=len(traces) > 1)
    return Chart(f"Race time by {name}", f"{caption}.", chart, half=name != "scenario")


def _dots(rows: list[Summary], name: str, names: list[str], numeric: bool) -> Trace:
    """Joined by a line if they are one curve."""
    at = [_shown(row[name]) for row in rows]
    one_curve = numeric and len(set(at)) == len(at) and at in (sorted(at), sorted(at, reverse=True))
    return {
        "type": "scatter",
        "mode": "lines+markers" if one_curve else "markers",
        "x": at,
        "y": values(np.array([row["race_time_h"] for row in rows], dtype=float)),
        "text": [label(described(row, names)) for row in rows],
        "hovertemplate": "%{y:.2f} h: %{text}<extra></extra>",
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


def _odds(seeded: list[Summary], swept: list[str]) -> Chart:
    """A curve for each case. Only weathers come by chance: cases and scenarios are chosen, so are never pooled."""
    groups = _grouped(seeded, swept)
    traces = []
    for index, (text, group) in enumerate(list(groups.items())[: len(_COLOURS)]):
        hours = np.array([row["race_time_h"] for row in group], dtype=float)
        traces.append(finished_within(hours, "", _COLOURS[index]) | {"name": text or "Finished"})
    caption = "The share of seeded weathers in which a plan made for that weather finishes within each time"
    caption += f", by {', '.join(swept)}" * bool(swept) + f": the first {len(traces)} cases" * (
        len(groups) > len(traces)
    )
    return Chart(
        "Spread of the finish", f"{caption}.", figure(traces, titled("Race hours"), titled("%", range=[0, 101]))
    )
