"""Plotly figures as plain data, in one style."""

import html
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from strategy.report.common.words import make_printable

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, SKY, GREEN, ORANGE, RED, PINK, GREY, INK = (
    "#0072b2",
    "#56b4e9",
    "#009e73",
    "#e69f00",
    "#d55e00",
    "#cc79a7",
    "#8a8f98",
    "#1c2128",
)

Trace = dict[str, Any]


@dataclass(frozen=True)
class Chart:
    title: str
    caption: str
    figure: dict[str, Any]
    half: bool = False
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
    return {
        "type": "scatter",
        "mode": "lines",
        "name": escape_label(name),
        "x": to_json_list(x),
        "y": to_json_list(y),
        "line": style,
        **more,
    }


def draw_points(name: str, x: Any, y: Any, texts: Any, colour: str, symbol: str, **more: Any) -> Trace:
    marker = {"color": colour, "symbol": symbol, "size": 9, "line": {"color": "white", "width": 1}}
    trace = {
        "type": "scatter",
        "mode": "markers",
        "name": name,
        "x": to_json_list(x),
        "y": to_json_list(y),
        "marker": marker,
    }
    return trace | {"text": [escape_label(text) for text in texts]} | more


def escape_label(text: str) -> str:
    """Plotly reads tags in its text, so users' names are escaped."""
    return html.escape(make_printable(text), quote=False)


def to_json_list(data: Any) -> list[Any]:
    """For JSON: numbers rounded, gaps as null, and times on the race's wall clock whatever the reader's zone."""
    if isinstance(getattr(data, "dtype", None), pd.DatetimeTZDtype):
        return list(np.datetime_as_string(pd.DatetimeIndex(data).tz_localize(None).to_numpy(), unit="s"))
    array = np.asarray(data)
    if array.dtype.kind != "f":
        return list(array.tolist())
    return list(np.where(np.isfinite(array), np.round(array, 3), None).tolist())  # type: ignore[call-overload]
