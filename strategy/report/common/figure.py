"""Plotly figures as plain data, in one style."""

import html
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from strategy.report.common.colours import INK
from strategy.report.common.words import make_printable

TIME_AXIS = {"type": "date", "tickformat": "%H:%M<br>%a %-d", "hoverformat": "%a %-d %b %H:%M"}

Trace = dict[str, Any]  # Plotly's name for one line, one set of points or one set of bars


@dataclass(frozen=True)
class Chart:
    title: str
    caption: str
    figure: dict[str, Any]
    half: bool = False  # whether it takes half the width of a wide page
    least_height_px: int = 0


def build_figure(traces: list[Trace], x: dict[str, Any], y: dict[str, Any], **layout: Any) -> dict[str, Any]:
    axis = {"gridcolor": "#e6e8eb", "zeroline": False, "automargin": True}
    style = {
        "margin": {"l": 8, "r": 8, "t": 8, "b": 8},
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "traceorder": "normal"},
        "hovermode": "x unified",
    }
    return {"data": traces, "layout": style | {"xaxis": axis | x, "yaxis": axis | y} | layout}


def build_axis(text: str, **axis: Any) -> dict[str, Any]:
    return {"title": {"text": text, "standoff": 6}, **axis}


def draw_line(
    name: str, x: Any, y: Any, colour: str, width: float = 1.8, dash: str = "solid", shape: str = "linear", **more: Any
) -> Trace:
    style = {"color": colour, "width": width, "dash": dash, "shape": shape}
    return _draw_scatter("lines", name, x, y) | {"line": style} | more


def draw_points(name: str, x: Any, y: Any, texts: Any, colour: str, symbol: str, **more: Any) -> Trace:
    marker = {"color": colour, "symbol": symbol, "size": 9, "line": {"color": "white", "width": 1}}
    return _draw_scatter("markers", name, x, y) | {"marker": marker, "text": list(map(escape_label, texts))} | more


def _draw_scatter(mode: str, name: str, x: Any, y: Any) -> Trace:
    return {"type": "scatter", "mode": mode, "name": escape_label(name), "x": to_json_list(x), "y": to_json_list(y)}


def draw_bars(x: Any, labels: list[str], colour: str | list[str], **more: Any) -> Trace:
    """Draw horizontal bars, with a label beside each."""
    return {"type": "bar", "orientation": "h", "x": to_json_list(x), "y": labels, "marker": {"color": colour}} | more


def escape_label(text: str) -> str:
    """Escape a user's text, since Plotly would read HTML tags in it."""
    return html.escape(make_printable(text), quote=False)


def to_json_list(data: Any) -> list[Any]:
    """Convert data for JSON. Numbers are rounded and NaN becomes null. Times lose their zone, so show race time."""
    if isinstance(getattr(data, "dtype", None), pd.DatetimeTZDtype):
        return list(np.datetime_as_string(pd.DatetimeIndex(data).tz_localize(None).to_numpy(), unit="s"))
    array = np.asarray(data)
    if array.dtype.kind != "f":
        return list(array.tolist())
    return list(np.where(np.isfinite(array), np.round(array, 3), None).tolist())  # type: ignore[call-overload]
