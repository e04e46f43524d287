"""What may surround a weather table: a title with the place, or a time in several columns."""

import re
import unicodedata
from dataclasses import dataclass, replace
from datetime import timedelta, timezone, tzinfo

from strategy.files.dates import parse_moment
from strategy.files.layout import TableLayout
from strategy.files.text import squash
from strategy.units import HOUR
from strategy.weather.station import Labels

# After a name and perhaps its unit. One whose sign comes after it, as in `21 S`, is not read.
_NUMBER = r"(?: ?\([^)]{0,30}\))?[\s:=]{1,9}(-?\d{1,4}(?:[.,]\d+)?)(?![\d.,]*(?:-|\s*°?\s*[SW]\b))"
_TIME_PARTS = (("year",), ("month", "mo"), ("day", "dy"), ("hour", "hr"), ("minute", "min"))
_AVERAGING: dict[str, Labels] = {"end": "end", "beginning": "start", "start": "start"}
_UNNAMED = ("", "index", "unnamed0")


@dataclass(frozen=True)
class Title:
    """What the lines above a table say. `light_late_s` is how long after its row's time irradiance was measured."""

    coordinates: tuple[float, float] | None
    zone: tzinfo | None
    light_late_s: float
    labels: Labels | None
    level_panel: bool


def read_title(layout: TableLayout) -> Title:
    text = "\n".join(_flatten_title([cells[:60] for _, cells in layout.above[-40:]]))[:50_000]
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")

    def number(name: str) -> float | None:
        found = re.search(rf"\b{name}{_NUMBER}", text, re.IGNORECASE)
        return float(found[1].replace(",", ".")) if found else None

    latitude = number("latitude")
    longitude = number("longitude")
    offset_h = number("(?<!local )time zone")
    if re.search(r"\bin UTC\b", text):
        offset_h = 0.0
    elif longitude is not None and re.search(r"\bin LST\b", text):
        offset_h = round(longitude / 15)  # NASA's local solar time
    return Title(
        coordinates=None if latitude is None or longitude is None else (latitude, longitude),
        zone=timezone(timedelta(hours=offset_h)) if offset_h is not None and abs(offset_h) <= 14 else None,
        light_late_s=(number("irradiance time offset") or 0.0) * HOUR,
        labels=find_averaging(text),
        level_panel=number("slope") == 0,
    )


def _flatten_title(rows: list[list[str]]) -> list[str]:
    """Turn title rows into `name: value` lines. NSRDB has names above values, and SolarAnywhere has no names."""
    lines = []
    for cells, below in zip(rows, [*rows[1:], []], strict=False):
        if "locationid" in map(squash, cells):
            lines += [f"{name}: {value}" for name, value in zip(cells, below, strict=False)]
        elif any("LatLon Resolution" in cell for cell in cells) and len(cells) > 6:
            lines += [f"time zone: {cells[3]}", f"latitude: {cells[4]}", f"longitude: {cells[5]}"]
        lines.append(" ".join(cells))
    return lines


def find_averaging(title: str) -> Labels | None:
    """Return where in its interval each mean is labelled, if a SolarAnywhere title says."""
    method = re.search(r"Averaging Method: *(\w+)", title)
    return _AVERAGING.get(method[1].lower(), "middle") if method else None


def add_time_column(layout: TableLayout) -> TableLayout:
    """Give a table a `time` column, from an unnamed pandas index or from columns of year, month, day and hour."""
    line, headings = layout.header
    squashed = [squash(heading) for heading in headings]
    for place, cell in enumerate(layout.rows[0][1][: len(headings)] if layout.rows else ()):
        if squashed[place] in _UNNAMED and _is_moment(cell):
            return replace(layout, header=(line, [*headings[:place], "time", *headings[place + 1 :]]))
    places = [next((squashed.index(name) for name in names if name in squashed), None) for names in _TIME_PARTS]
    if None in places[:4]:
        return layout
    parts = [["0"] * len(layout.rows) if place is None else layout.column(place) for place in places]
    times = [
        "{}-{}-{} {}:{:0>2}".format(*(part.strip().removesuffix(".0") for part in row))
        for row in zip(*parts, strict=True)
    ]
    rows = [(line, [time, *cells]) for time, (line, cells) in zip(times, layout.rows, strict=True)]
    return replace(layout, header=(line, ["time", *headings]), rows=rows)


def _is_moment(cell: str) -> bool:
    try:
        return bool(parse_moment(cell).dates)
    except (ValueError, OverflowError):
        return False
