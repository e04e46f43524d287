"""Weather tables with more round them: the place in a title, a legend below, or the time in several columns."""

import re
from dataclasses import dataclass, replace
from datetime import UTC, timedelta, timezone, tzinfo

from strategy.files.columns import squash
from strategy.files.dates import parse_moment
from strategy.files.headings import Layout
from strategy.files.numbers import looks_numeric
from strategy.units import HOUR

_NUMBER = r"(?: ?\([^)]{0,30}\))?[\s:=]{1,9}(-?\d{1,4}(?:\.\d+)?)(?![\d.,]*\s*°?\s*[SW]\b)"
_TIME_PARTS = (("year",), ("month", "mo"), ("day", "dy"), ("hour", "hr"), ("minute", "min"))
_UNNAMED = ("", "index", "unnamed0")


@dataclass(frozen=True)
class Title:
    """`light_late_s` is how long after its row's time each irradiance was measured."""

    coordinates: tuple[float, float] | None
    zone: tzinfo | None
    light_late_s: float


def title_of(layout: Layout) -> Title:
    """As PVGIS and NASA POWER write it. NASA's LST is the whole hour nearest the sun's time."""
    text = "\n".join(" ".join(cells) for _, cells in layout.above[:40])[:10_000]

    def number(name: str) -> float | None:
        found = re.search(rf"\b{name}{_NUMBER}", text, re.IGNORECASE)
        return float(found[1]) if found else None

    latitude, longitude = number("latitude"), number("longitude")
    placed = latitude is not None and longitude is not None
    zone: tzinfo | None = UTC if re.search(r"\bin UTC\b", text) else None
    if longitude is not None and abs(longitude) <= 180 and re.search(r"\bin LST\b", text):
        zone = timezone(timedelta(hours=round(longitude / 15)))
    late_h = number("irradiance time offset") or 0.0
    return Title((latitude or 0.0, longitude or 0.0) if placed else None, zone, late_h * HOUR)


def without_legend(layout: Layout) -> Layout:
    """PVGIS explains its headings beneath the data, in lines such as `T2m: 2-m air temperature`."""
    starts = tuple(f"{heading.strip()}:" for heading in layout.header[1][:50] if heading.strip())
    last = next((index for index, (_, cells) in enumerate(layout.rows) if cells[0].startswith(starts)), None)
    if last is None or any(looks_numeric(cells[0]) for _, cells in layout.rows[last:]):
        return layout
    return replace(layout, rows=layout.rows[:last])


def with_time_column(layout: Layout) -> Layout:
    """For a table with no time heading: a pandas index of times, or columns of year, month, day and hour."""
    line, headings = layout.header
    squashed = [squash(heading) for heading in headings]
    if layout.rows and squashed[0] in _UNNAMED and _is_moment(layout.rows[0][1][0]):
        return replace(layout, header=(line, ["time", *headings[1:]]))
    places = [next((squashed.index(name) for name in names if name in squashed), None) for names in _TIME_PARTS]
    if None in places[:4]:
        return layout
    parts = [["0"] * len(layout.rows) if place is None else layout.column(place) for place in places]
    times = ["{}-{}-{} {}:{:0>2}".format(*(part.strip() for part in row)) for row in zip(*parts, strict=True)]
    rows = [(line, [time, *cells]) for time, (line, cells) in zip(times, layout.rows, strict=True)]
    return replace(layout, header=(line, ["time", *headings]), rows=rows)


def _is_moment(cell: str) -> bool:
    try:
        return bool(parse_moment(cell).dates)
    except (ValueError, OverflowError):
        return False
