"""Telling a weather file's format from its content."""

from dataclasses import replace
from datetime import tzinfo
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from strategy.errors import InputError
from strategy.files.markup import find_first_character, read_json
from strategy.files.rows import is_workbook
from strategy.files.table import TableOptions, read_layout
from strategy.files.text import decode, read_bytes
from strategy.files.times import Zone, parse_zone
from strategy.units import MINUTE
from strategy.weather.readers import archives, open_meteo, tabular, typical_year
from strategy.weather.readers.dialects import add_all_headings
from strategy.weather.station import Labels, Station

MAX_STATIONS = 5000


class WeatherOptions(TableOptions):
    """Keys that settle what a weather file leaves open."""

    timezone: Zone | None = None
    labels: Labels | None = None
    shift_minutes: Annotated[float, Field(strict=True, ge=-1440, le=1440)] = 0.0


def read_stations(path: Path, options: WeatherOptions, notes: list[str]) -> list[Station]:
    stations = _read_any_format(read_bytes(path), path, options, notes)
    if len(stations) > MAX_STATIONS:
        raise InputError(f"{path}: has more than the limit of {MAX_STATIONS} places. Give each place a run of times.")
    for station in stations:
        _check_station(station)
    return [
        replace(one, labels=options.labels or one.labels, time_s=one.time_s + options.shift_minutes * MINUTE)
        for one in stations
    ]


def _read_any_format(data: bytes, path: Path, options: WeatherOptions, notes: list[str]) -> list[Station]:
    zone = parse_zone(options.timezone) if options.timezone else None
    first = find_first_character(data)
    if first == "<":
        raise InputError(f"{path}: is a web page or XML, not weather data. Ask the service for format=json or csv.")
    text = "" if is_workbook(data) else decode(data, path, [], options.encoding)
    if kind := typical_year.detect_kind(text):
        return [typical_year.read_typical_year(text, kind, path)]
    if station := archives.read_archive(text, path):
        return [station]
    if first in ("{", "["):
        return _read_any_json(read_json(data, path, notes, options.encoding), path, options, zone, notes)
    layout = read_layout(data, path, add_all_headings(tabular.COLUMNS), notes, options, "weather")
    if open_meteo.is_table(layout):
        return open_meteo.read_table_stations(layout, path, options, zone, notes)
    return tabular.read_table_stations(layout, path, options, zone, options.labels, notes)


def _read_any_json(
    document: Any, path: Path, options: WeatherOptions, zone: tzinfo | None, notes: list[str]
) -> list[Station]:
    keys = document if isinstance(document, dict) else {}
    if keys.get("error") or "response_status" in keys:
        reason = keys.get("reason") or keys.get("response_status")
        raise InputError(f"{path}: holds the service's error, not weather: {reason!s:.300}")
    if "forecasts" in keys or "estimated_actuals" in keys:
        return tabular.read_table_stations(
            tabular.solcast_layout(keys, path), path, options, zone, options.labels, notes
        )
    if not document or (isinstance(document, dict) and not {"replies", "utc_offset_seconds"} & set(keys)):
        raise InputError(f"{path}: is JSON, but not Open-Meteo's, Solcast's or PVGIS's. Save one of those, or a table.")
    return open_meteo.read_json_stations(document, path, notes)


def _check_station(station: Station) -> None:
    path, coordinates = station.path, station.coordinates
    for values in station.members:
        if "ghi" not in values and not ("dhi" in values and ("bhi" in values or "dni" in values)):
            some = {"bhi": "direct", "dni": "direct", "dhi": "diffuse"}
            has = next(
                (f"only {some[name]} radiation, which is part of the light" for name in some if name in values),
                "no irradiance",
            )
            raise InputError(
                f"{path}: has {has}. It needs ghi (Open-Meteo's shortwave_radiation), or both direct and diffuse."
            )
    if len(station.time_s) < 2:
        raise InputError(f"{path}: has only one time for a place. Give each place a run of times.")
    if coordinates and not (abs(coordinates[0]) <= 90 and abs(coordinates[1]) <= 360):
        raise InputError(f"{path}: {coordinates} is not a latitude and longitude. Check their order.")
    if not np.isfinite([station.distance_m or 0.0, *station.time_s]).all():
        raise InputError(f"{path}: has a time or a distance that is not a number. Fetch it again.")
