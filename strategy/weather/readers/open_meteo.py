"""Open-Meteo's JSON and CSV: one place or several, with or without ensemble members."""

import math
import re
from collections import defaultdict
from dataclasses import replace
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from pathlib import Path
from typing import Any

import numpy as np

from strategy.errors import InputError
from strategy.files.columns import Column
from strategy.files.inference import ChosenColumn
from strategy.files.layout import Layout
from strategy.files.rows import Row
from strategy.files.table import TableOptions, build_table, build_whole_table
from strategy.files.text import squash
from strategy.files.times import read_times
from strategy.units import HOUR, KM, Array
from strategy.weather.readers.variables import BOUNDS, BY_NAME, IRRADIANCES
from strategy.weather.station import Station

CREDIT = "Weather data by Open-Meteo.com (https://open-meteo.com/), CC BY 4.0"
_NAMES = {
    "shortwave_radiation": "ghi",
    "direct_normal_irradiance": "dni",
    "diffuse_radiation": "dhi",
    "direct_radiation": "bhi",
    "temperature_2m": "temp_air",
    "surface_pressure": "pressure",
    "wind_speed_10m": "wind_speed",
    "windspeed_10m": "wind_speed",
    "wind_direction_10m": "wind_direction",
    "winddirection_10m": "wind_direction",
}
_VARIABLE = re.compile(
    rf"({'|'.join(_NAMES)})(_instant)?(?:_member(\d{{1,4}}))?(?:_(?!max|min|mean|sum|spread|dominant|previous|clear)(\w+))?"
)
_HEADING = re.compile(r"\s*([\w ]+?)\s*(?:\((.*)\))?\s*")
_TIME = Column("time", numeric=False)

Variables = dict[str, tuple[str, Array]]  # by Open-Meteo's name: the unit, and the values


def read_json_stations(document: Any, path: Path, notes: list[str]) -> list[Station]:
    """A reply as it came, or as `weather fetch` saves it."""
    try:
        if isinstance(document, dict) and "replies" in document:
            issued_s = datetime.fromisoformat(document["issued"]).timestamp()
            stations = zip(read_json_stations(document["replies"], path, notes), document["km"], strict=True)
            return [replace(station, distance_m=float(km) * KM, issued_s=issued_s) for station, km in stations]
        return [_read_reply(reply, path, notes) for reply in (document if isinstance(document, list) else [document])]
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise InputError(
            f"{path}: is not laid out as Open-Meteo's replies are ({error!r:.80}). Fetch it again."
        ) from None


def _read_reply(reply: dict[str, Any], path: Path, notes: list[str]) -> Station:
    blocks = [name for name in ("hourly", "minutely_15") if name in reply]
    if not blocks:
        raise InputError(f"{path}: has no hourly data. Ask Open-Meteo for hourly=shortwave_radiation and the wind.")
    name = max(blocks, key=lambda name: any("radiation" in key for key in reply[name]))
    block, units = reply[name], reply.get(f"{name}_units", {})
    layout = Layout([], (0, ["time"]), [(row, [str(time)]) for row, time in enumerate(block["time"], 1)])
    offset_s = float(reply["utc_offset_seconds"])
    time_s = read_times(build_table(path, layout, [_TIME], notes), timezone(timedelta(seconds=offset_s)))
    variables = {
        key: (str(units.get(key, "")), np.array(block[key], dtype=float)) for key in block if _VARIABLE.fullmatch(key)
    }
    return _build_station(path, reply, time_s, offset_s, variables)


def is_table(layout: Layout) -> bool:
    titled = any("utcoffsetseconds" in map(squash, cells) for _, cells in (*layout.above, layout.header))
    parts = (_HEADING.fullmatch(heading.lower()) for heading in layout.header[1])
    return titled or any(part and part[2] and "radiation" in part[1] and _VARIABLE.fullmatch(part[1]) for part in parts)


def read_table_stations(
    layout: Layout, path: Path, options: TableOptions, zone: tzinfo | None, notes: list[str]
) -> list[Station]:
    """Blocks follow one another: the places, then any of current, 15-minute, hourly and daily data."""
    blocks: list[tuple[Row, list[Row]]] = []
    for line, cells in (*layout.above, layout.header, *layout.rows):
        if {"time", "utcoffsetseconds"} & set(map(squash, cells[:6])):
            blocks.append(((line, [cell.strip().lower() for cell in cells]), []))
        elif blocks and "".join(cells).strip():
            blocks[-1][1].append((line, cells))
    data = [block for block in blocks if "time" in block[0][1]]
    if not data:
        raise InputError(
            f"{path}: has no block of hourly data. Ask Open-Meteo for hourly=shortwave_radiation and the wind."
        )
    header, rows = max(data, key=lambda block: (any(_is_irradiance(heading) for heading in block[0][1]), len(block[1])))
    places = next((_read_places(path, *block, options, notes) for block in blocks if block not in data), {})
    headings = {
        part[1]: part for heading in header[1] if (part := _HEADING.fullmatch(heading)) and _VARIABLE.fullmatch(part[1])
    }
    table = build_table(path, Layout([], header, rows), [_TIME, Column("location_id")], notes, options, "weather")
    readings = build_whole_table(path, Layout([], header, rows), notes, options, "weather")
    location = table.numbers("location_id", 0, 1e6) if "location_id" in table else np.zeros(len(table))
    values = {name: (part[2] or "", readings.as_written(part[0])) for name, part in headings.items()}
    # Read as UTC first, since each place may have its own offset.
    labels_s = read_times(table, UTC if places else zone)
    counted, stations = table.text("time")[0].isdigit(), []
    for number in np.unique(location):
        place, at = places.get(number, {}), location == number
        offset_s = place.get("utc_offset_seconds", 0.0) if places else _utc_offset_s(zone, labels_s[0])
        time_s = labels_s[at] - (offset_s if places and not counted else 0.0)
        stations.append(
            _build_station(
                path, place, time_s, offset_s, {name: (unit, column[at]) for name, (unit, column) in values.items()}
            )
        )
    return stations


def _is_irradiance(heading: str) -> bool:
    return ("radiation" in heading or "irradiance" in heading) and "_sum" not in heading


def _utc_offset_s(zone: tzinfo | None, time_s: float) -> float:
    return (datetime.fromtimestamp(time_s, zone or UTC).utcoffset() or timedelta()).total_seconds()


def _read_places(
    path: Path, header: Row, rows: list[Row], options: TableOptions, notes: list[str]
) -> dict[float, dict[str, float]]:
    names = ("location_id", "latitude", "longitude", "elevation", "utc_offset_seconds")
    table = build_table(
        path,
        Layout([], header, rows),
        [Column(name) for name in names],
        notes,
        options.model_copy(update={"columns": {}, "units": {}}),
        "weather",
    )
    columns = {name: table.numbers(name, -1e5, 1e5, gaps=name == "elevation") for name in names if name in table}
    places = [{name: float(column[row]) for name, column in columns.items()} for row in range(len(table))]
    return {place.get("location_id", 0.0): place for place in places}


def _build_station(path: Path, place: dict[str, Any], time_s: Array, offset_s: float, variables: Variables) -> Station:
    if len(time_s) < 2 or np.diff(time_s).min() <= 0:
        raise InputError(f"{path}: its times do not run forward, or it has only one. Fetch it again.")
    if np.median(np.diff(time_s)) >= HOUR:
        # In a half-hour zone their hourly rows are read at the whole-hour offset, but labelled with the full one.
        time_s = time_s + math.fmod(offset_s, HOUR)
    parsed = [
        (match, *found)
        for name, found in variables.items()
        if (match := _VARIABLE.fullmatch(name)) and not np.isnan(found[1]).all()
    ]
    sunlit = [match for match, *_ in parsed if _NAMES[match[1]] in IRRADIANCES]
    instant = bool(sunlit) and all(match[2] for match in sunlit)
    members: dict[tuple[str, int], dict[str, Array]] = defaultdict(dict)
    columns: dict[str, ChosenColumn] = {}
    for match, unit, values in parsed:
        if (name := _NAMES[match[1]]) not in IRRADIANCES or bool(match[2]) == instant:
            members[match[4] or "", int(match[3] or 0)][name] = _convert_units(
                path, match[0], name, unit, values, time_s
            )
            columns.setdefault(name, ChosenColumn(path.name, name, match[0], unit))
    ordered = [members[key] for key in sorted(members)] or [{}]
    coordinates = (
        (float(place["latitude"]), float(place["longitude"])) if "latitude" in place and "longitude" in place else None
    )
    height = float(place.get("elevation") or 0.0)
    whole = tuple(ordered[0] | member for member in ordered)
    return Station(
        path,
        "Open-Meteo",
        time_s,
        whole,
        "instant" if instant else "end",
        False,
        coordinates,
        height if abs(height) < 9000 else None,
        zone=timezone(timedelta(seconds=offset_s)),
        wind_at_10_m=True,
        columns=tuple(columns.values()),
    )


def _convert_units(path: Path, heading: str, name: str, unit: str, values: Array, time_s: Array) -> Array:
    if values.shape != time_s.shape:
        raise InputError(f"{path}: {heading} has {values.size} values for {len(time_s)} times. Fetch it again.")
    only_one = name in (*IRRADIANCES, "wind_direction") and not squash(unit)
    if not only_one and squash(unit) not in BY_NAME[name].units:
        raise InputError(
            f"{path}: {heading} has the unit {unit!r}, which is not known. Fetch it again, and keep its units."
        )
    factor, offset = BY_NAME[name].units.get(squash(unit), (1.0, 0.0))
    values, (low, high) = np.clip(values, -1e12, 1e12) * factor + offset, BOUNDS[name]
    if (wrong := (values < low) | (values > high)).any():
        raise InputError(
            f"{path}: {heading} is {values[wrong][0]:g} in row {wrong.argmax() + 1}, "
            f"outside {low:g} to {high:g}. Check its unit."
        )
    return values
