"""Reading any weather file. Its format is detected from its content."""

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
    """The case keys that say how to read a weather file, where the file itself does not."""

    timezone: Zone | None = None
    labels: Labels | None = None
    shift_minutes: Annotated[float, Field(strict=True, ge=-1440, le=1440)] = 0.0


def read_stations(path: Path, options: WeatherOptions, notes: list[str]) -> list[Station]:
    stations = _read_any_format(read_bytes(path), path, options, notes)
    if len(stations) > MAX_STATIONS:
        text = "{path}: has more than the limit of {most} places. Give each place a run of times."
        raise InputError("too_many_stations", text, path=path, most=MAX_STATIONS)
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
        text = "{path}: is a web page or XML, not weather data. Ask the service for format=json or csv."
        raise InputError("weather_is_markup", text, path=path)
    content = "" if is_workbook(data) else decode(data, path, [], options.encoding)
    kind = typical_year.detect_kind(content)
    if kind:
        return [typical_year.read_typical_year(content, kind, path)]
    station = archives.read_archive(content, path)
    if station:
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
        reason = str(keys.get("reason") or keys.get("response_status"))[:300]
        text = "{path}: holds the service's error, not weather: {reason}"
        raise InputError("weather_is_an_error", text, path=path, reason=reason)
    if "forecasts" in keys or "estimated_actuals" in keys:
        layout = tabular.solcast_layout(keys, path)
        return tabular.read_table_stations(layout, path, options, zone, options.labels, notes)
    if not document or (isinstance(document, dict) and not {"replies", "utc_offset_seconds"} & set(keys)):
        text = "{path}: is JSON, but not Open-Meteo's, Solcast's or PVGIS's. Save one of those, or a table."
        raise InputError("weather_json_unknown", text, path=path)
    return open_meteo.read_json_stations(document, path, notes)


def _check_station(station: Station) -> None:
    path = station.path
    for values in station.members:
        has_direct = "bhi" in values or "dni" in values
        if "ghi" in values or (has_direct and "dhi" in values):
            continue
        has = "no irradiance"
        if has_direct or "dhi" in values:
            has = f"only {'direct' if has_direct else 'diffuse'} radiation, which is part of the light"
        text = "{path}: has {has}. It needs ghi (Open-Meteo's shortwave_radiation), or both direct and diffuse."
        raise InputError("irradiance_incomplete", text, path=path, has=has)
    if len(station.time_s) < 2:
        text = "{path}: has only one time for a place. Give each place a run of times."
        raise InputError("station_has_one_time", text, path=path)
    latitude, longitude = station.coordinates or (0.0, 0.0)
    if not (abs(latitude) <= 90 and abs(longitude) <= 360):
        text = "{path}: ({latitude}, {longitude}) is not a latitude and longitude. Check their order."
        raise InputError("station_off_the_globe", text, path=path, latitude=latitude, longitude=longitude)
    if not np.isfinite([station.distance_m or 0.0, *station.time_s]).all():
        text = "{path}: has a time or a distance that is not a number. Fetch it again."
        raise InputError("station_not_finite", text, path=path)
