"""Reading Open-Meteo's JSON and CSV, for one place or several, with or without ensemble members."""

import math
import re
import unicodedata
from collections import defaultdict
from dataclasses import replace
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from pathlib import Path
from typing import Any

import numpy as np

from strategy.errors import InputError
from strategy.files.columns import Column
from strategy.files.inference import ChosenColumn
from strategy.files.layout import TableLayout
from strategy.files.table import TableOptions, build_table, build_whole_table
from strategy.files.text import squash
from strategy.files.times import read_times
from strategy.messages import Message
from strategy.route.heights import HIGHEST_M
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
    rf"(?P<name>{'|'.join(_NAMES)})(?P<instant>_instant)?(?:_member(?P<member>\d{{1,4}}))?"
    r"(?:_(?!max|min|mean|sum|spread|dominant|previous|clear)(?P<model>\w+))?"
)
_HEADING = re.compile(r"\s*(?P<name>[\w ]+?)\s*(?:\((?P<unit>.*)\))?\s*")
_DWD_GLOBAL = re.compile(r"icon_(global|seamless)")
_TIME = Column("time", numeric=False)

Variables = dict[str, tuple[str, Array]]  # by Open-Meteo's name: the unit, and the values


def read_json_stations(document: Any, path: Path, notes: list[str]) -> list[Station]:
    """Read a reply as it came from the service, or as `weather fetch` saves it."""
    try:
        if isinstance(document, dict) and "replies" in document:
            return _read_saved(document, path, notes)
        return [_read_reply(reply, path, notes) for reply in (document if isinstance(document, list) else [document])]
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError, IndexError) as error:
        text = "{path}: is not laid out as Open-Meteo's replies are ({reason}). Fetch it again."
        raise InputError("reply_malformed", text, path=path, reason=repr(error)[:80]) from None


def _read_saved(document: dict[str, Any], path: Path, notes: list[str]) -> list[Station]:
    """Read a forecast, or past years, as `weather fetch` saves them."""
    stations = read_json_stations(document["replies"], path, notes)
    issued_s: float | None = datetime.fromisoformat(document["issued"]).timestamp()
    if document.get("years"):
        issued_s = None  # Only a forecast has an age.
        text = (
            "{file} is not a forecast. Its members are the weather of past years: member 0 is {latest}, and the last "
            "is {earliest}. A plan uses only weather.member, and whatif and plan.risk use them all."
        )
        years = document["years"]
        notes.append(Message("weather_of_past_years", text, file=path.name, latest=years[0], earliest=years[-1]))
    else:
        headings = " ".join(document["replies"][0].get("hourly", ()))
        notes += warn_of_model(document.get("model", ""), is_ensemble="_member" in headings)
    places = zip(stations, document["km"], strict=True)
    return [replace(station, distance_m=float(km) * KM, issued_s=issued_s) for station, km in places]


def warn_of_model(model: str, is_ensemble: bool) -> list[str]:
    """Warn of a model whose sunlight is known to be wrong.

    For DWD's global ensemble, Open-Meteo serves the net short-wave flux, ASOB_S, as `shortwave_radiation`. That lacks
    what the ground reflects. It is not corrected, because the reply does not give the albedo.
    """
    if not (is_ensemble and _DWD_GLOBAL.search(model)):
        return []
    text = (
        "The sun of DWD's global ensemble is too low by what the ground reflects, which is about a fifth over dry "
        "land. Fetch another model, or set weather.sun_scale = 1.25."
    )
    return [Message("sun_is_net_flux", text)]


def _read_reply(reply: dict[str, Any], path: Path, notes: list[str]) -> Station:
    blocks = [name for name in ("hourly", "minutely_15") if name in reply]
    if not blocks:
        raise _no_hourly_data(path)
    name = max(blocks, key=lambda name: any("radiation" in key for key in reply[name]))
    block = reply[name]
    units = reply.get(f"{name}_units", {})
    layout = TableLayout([], (0, ["time"]), [(row, [str(time)]) for row, time in enumerate(block["time"], 1)])
    offset_s = float(reply["utc_offset_seconds"])
    time_s = read_times(build_table(path, layout, [_TIME], notes), timezone(timedelta(seconds=offset_s)))
    variables = {
        key: (str(units.get(key, "")), np.array(block[key], dtype=float)) for key in block if _VARIABLE.fullmatch(key)
    }
    notes += warn_of_model(" ".join(key for key in variables if "_member" in key), is_ensemble=True)
    return _build_station(path, reply, time_s, offset_s, variables)


def _no_hourly_data(path: Path) -> InputError:
    text = "{path}: has no hourly data. Ask Open-Meteo for hourly=shortwave_radiation and the wind."
    return InputError("no_hourly_data", text, path=path)


def _standardise_heading(heading: str) -> str:
    """Write a heading as Open-Meteo does, if it was retyped: `Wind Speed 10m (m/s)` becomes `wind_speed_10m (m/s)`."""
    name, bracket, unit = unicodedata.normalize("NFKC", heading).lower().partition("(")
    return f"{'_'.join(name.split())} {bracket}{unit}".strip()


def _match_headings(headings: list[str]) -> list[re.Match[str]]:
    """Split each heading that names a known variable into that name and its unit."""
    parts = (_HEADING.fullmatch(_standardise_heading(heading)) for heading in headings)
    return [part for part in parts if part and _VARIABLE.fullmatch(part["name"])]


def is_table(layout: TableLayout) -> bool:
    """Say whether a table is Open-Meteo's, by its block of places or by a heading of radiation with a unit."""
    titled = any("utcoffsetseconds" in map(squash, cells) for _, cells in (*layout.above, layout.header))
    return titled or any(part["unit"] and "radiation" in part["name"] for part in _match_headings(layout.header[1]))


def read_table_stations(
    layout: TableLayout, path: Path, options: TableOptions, zone: tzinfo | None, notes: list[str]
) -> list[Station]:
    """Read a CSV file. It has a block of places, and then blocks of current, 15-minute, hourly or daily data."""
    blocks: list[TableLayout] = []
    for line, cells in (*layout.above, layout.header, *layout.rows):
        if {"time", "utcoffsetseconds"} & set(map(squash, cells[:6])):
            blocks.append(TableLayout([], (line, list(map(_standardise_heading, cells))), []))
        elif blocks and "".join(cells).strip():
            blocks[-1].rows.append((line, cells))
    timed = [block for block in blocks if "time" in block.header[1]]
    untimed = [block for block in blocks if "time" not in block.header[1]]
    if not timed:
        raise _no_hourly_data(path)
    data = max(timed, key=lambda block: (any(map(_is_irradiance, block.header[1])), len(block.rows)))
    places = _read_places(path, untimed[0], options, notes) if untimed else {}
    table = build_table(path, data, [_TIME, Column("location_id")], notes, options, "weather")
    readings = build_whole_table(path, data, notes, options, "weather")
    location = table.numbers("location_id", 0, 1e6) if "location_id" in table else np.zeros(len(table))
    variables = {
        part["name"]: (part["unit"] or "", readings.as_written(part[0])) for part in _match_headings(data.header[1])
    }
    notes += warn_of_model(" ".join(key for key in variables if "_member" in key), is_ensemble=True)
    # The times are read as UTC first, since each place may have its own offset. Unix times need no offset.
    labels_s = read_times(table, UTC if places else zone)
    needs_offset = places and not table.text("time")[0].isdigit()
    stations = []
    for number in np.unique(location):
        place = places.get(number, {})
        rows = location == number
        offset_s = place.get("utc_offset_seconds", 0.0) if places else _utc_offset_s(zone, labels_s[0])
        time_s = labels_s[rows] - offset_s if needs_offset else labels_s[rows]
        here = {name: (unit, values[rows]) for name, (unit, values) in variables.items()}
        stations.append(_build_station(path, place, time_s, offset_s, here))
    return stations


def _is_irradiance(heading: str) -> bool:
    return ("radiation" in heading or "irradiance" in heading) and "_sum" not in heading


def _utc_offset_s(zone: tzinfo | None, time_s: float) -> float:
    return (datetime.fromtimestamp(time_s, zone or UTC).utcoffset() or timedelta()).total_seconds()


def _read_places(
    path: Path, block: TableLayout, options: TableOptions, notes: list[str]
) -> dict[float, dict[str, float]]:
    names = ("location_id", "latitude", "longitude", "elevation", "utc_offset_seconds")
    options = options.model_copy(update={"columns": {}, "units": {}})
    table = build_table(path, block, [Column(name) for name in names], notes, options, "weather")
    columns = {name: table.numbers(name, -1e5, 1e5, gaps=name == "elevation") for name in names if name in table}
    places = [{name: float(column[row]) for name, column in columns.items()} for row in range(len(table))]
    return {place.get("location_id", 0.0): place for place in places}


def _build_station(path: Path, place: dict[str, Any], time_s: Array, offset_s: float, variables: Variables) -> Station:
    if len(time_s) < 2 or np.diff(time_s).min() <= 0:
        text = "{path}: its times do not run forward, or it has only one. Fetch it again."
        raise InputError("reply_times_wrong", text, path=path)
    if np.median(np.diff(time_s)) >= HOUR:
        # In a half-hour zone their hourly rows are read at the whole-hour offset, but labelled with the full one.
        time_s = time_s + math.fmod(offset_s, HOUR)
    present = [heading for heading, (_, values) in variables.items() if not np.isnan(values).all()]
    matches = list(filter(None, map(_VARIABLE.fullmatch, present)))
    # Irradiance may come both as means and as instants. The instants are used only if there are no means.
    irradiances = [match for match in matches if _NAMES[match["name"]] in IRRADIANCES]
    is_instant = bool(irradiances) and all(match["instant"] for match in irradiances)
    members: dict[tuple[str, int], dict[str, Array]] = defaultdict(dict)
    columns: dict[str, ChosenColumn] = {}
    for match in matches:
        heading = match[0]
        name = _NAMES[match["name"]]
        unit, values = variables[heading]
        if name not in IRRADIANCES or bool(match["instant"]) == is_instant:
            member = members[match["model"] or "", int(match["member"] or 0)]
            member[name] = _convert_units(path, heading, name, unit, values, time_s)
            columns.setdefault(name, ChosenColumn(path.name, name, heading, unit))
    ordered = [members[key] for key in sorted(members)] or [{}]
    has_coordinates = "latitude" in place and "longitude" in place
    height_m = float(place.get("elevation") or 0.0)
    return Station(
        path,
        "Open-Meteo",
        time_s,
        tuple(ordered[0] | member for member in ordered),  # A member takes what it lacks from the first.
        "instant" if is_instant else "end",
        coordinates=(float(place["latitude"]), float(place["longitude"])) if has_coordinates else None,
        elevation_m=height_m if abs(height_m) < HIGHEST_M else None,
        zone=timezone(timedelta(seconds=offset_s)),
        wind_at_10_m=True,
        columns=tuple(columns.values()),
    )


def _convert_units(path: Path, heading: str, name: str, unit: str, values: Array, time_s: Array) -> Array:
    """Convert one variable to pvlib's unit, and check its length and its bounds."""
    where: dict[str, Any] = {"path": path, "heading": heading}
    if values.shape != time_s.shape:
        text = "{path}: {heading} has {values} values for {times} times. Fetch it again."
        raise InputError("reply_lengths_differ", text, **where, values=values.size, times=len(time_s))
    unit_is_implied = name in (*IRRADIANCES, "wind_direction") and not squash(unit)
    if not unit_is_implied and squash(unit) not in BY_NAME[name].units:
        text = "{path}: {heading} has the unit {unit!r}, which is not known. Fetch it again, and keep its units."
        raise InputError("reply_unit_unknown", text, **where, unit=unit)
    factor, offset = BY_NAME[name].units.get(squash(unit), (1.0, 0.0))
    values = np.clip(values, -1e12, 1e12) * factor + offset
    low, high = BOUNDS[name]
    for row in np.flatnonzero((values < low) | (values > high)):
        text = "{path}: {heading} is {value:g} in row {row}, outside {low:g} to {high:g}. Check its unit."
        raise InputError("reply_out_of_bounds", text, **where, value=values[row], row=row + 1, low=low, high=high)
    return values
