"""Weather in tables: Solcast's, a town's, or a logger's. Solcast's JSON is read as the table that it is."""

import re
from dataclasses import replace
from datetime import UTC, tzinfo
from pathlib import Path
from typing import Any

import numpy as np

from strategy.errors import InputError
from strategy.files.columns import Column, match_columns
from strategy.files.inference import list_chosen, read_finite
from strategy.files.layout import Layout
from strategy.files.numbers import looks_numeric
from strategy.files.table import Table, TableOptions, build_table
from strategy.files.text import squash
from strategy.files.times import TIME_COLUMNS, read_first_zone, read_times
from strategy.route.tabular import DISTANCE, LATITUDE, LONGITUDE
from strategy.units import KM, Array, Indices
from strategy.weather.readers import dialects
from strategy.weather.readers.dialects import Dialect, detect_dialect
from strategy.weather.readers.titled import add_time_column, drop_legend, read_title
from strategy.weather.readers.typical_year import fold_if_typical
from strategy.weather.readers.variables import BY_NAME, IRRADIANCES, VARIABLES, infer_variables, read_variables
from strategy.weather.station import GALE_MS, Labels, Station

_PERIOD_LABELS: dict[str, Labels] = {"periodend": "end", "periodmid": "middle", "periodstart": "start"}
_TIME = Column("time", ("period end", *TIME_COLUMNS[0].stems, "period start", "period mid"), numeric=False)
COLUMNS = (_TIME, DISTANCE, *VARIABLES, TIME_COLUMNS[1], LATITUDE, LONGITUDE, Column("period", numeric=False))
_MEANINGS = {"instant": "instants", "start": "the starts of intervals", "end": "the ends of intervals"}
_IN_FILE_NAME = re.compile(r"(-?\d{1,2}\.\d+)_(-?\d{1,3}\.\d+)_Solcast", re.IGNORECASE)


def solcast_layout(document: dict[str, Any], path: Path) -> Layout:
    records = document.get("forecasts") or document.get("estimated_actuals")
    if not isinstance(records, list) or not all(isinstance(record, dict) for record in records):
        raise InputError(f"{path}: its forecasts are empty, or not a list of periods. Fetch it again.")
    headings = list(dict.fromkeys(key for record in records for key in record))[:200]
    rows = [(number, [str(record.get(key)) for key in headings]) for number, record in enumerate(records, 1)]
    return Layout([], (0, headings), rows)


def read_table_stations(
    layout: Layout, path: Path, options: TableOptions, zone: tzinfo | None, labels: Labels | None, notes: list[str]
) -> list[Station]:
    """A station for each distance or pair of coordinates in the table; just one if it has neither."""
    dialect, title = detect_dialect(layout), read_title(layout)
    if dialect is dialects.PVGIS and title.level_panel:
        dialect = dialects.PVGIS_LEVEL
    columns = dialect.add_headings(COLUMNS)
    if "time" not in match_columns(layout.header[1], columns, options.columns):
        layout = add_time_column(layout)
    options = options.model_copy(update={"date_order": options.date_order or dialect.date_order})
    table = build_table(path, drop_legend(layout), columns, notes, options, "weather")
    _refuse_without_light(table)
    zone = zone or title.zone
    time_s = read_times(table, zone) + title.light_late_s
    table = infer_variables(table, float(np.ptp(time_s)))
    _refuse_doubtful_wind(table, dialect)
    values = read_variables(table)
    source, labels = _choose_labels(table, dialect, labels or title.labels)
    wind_heading = squash(table.found["wind_speed"].heading) if "wind_speed" in table else ""
    named = _IN_FILE_NAME.search(path.name)
    whole = Station(
        path,
        source,
        time_s,
        (values,),
        labels,
        all_means=dialect.all_means,
        coordinates=(float(named[1]), float(named[2])) if named else title.coordinates,
        zone=read_first_zone(table) or zone or UTC,
        period_s=_read_periods(table) if "period" in table else None,
        wind_at_10_m=dialect.wind_at_10_m or source == "Solcast" or bool(re.search(r"(?<!\d)10m", wind_heading)),
        columns=list_chosen(table),
    )
    return [fold_if_typical(station) for station in _split_by_place(table, whole)]


def _split_by_place(table: Table, whole: Station) -> list[Station]:
    has_km, has_coordinates = "distance_km" in table, "latitude" in table and "longitude" in table
    km = table.numbers("distance_km", -1e5, 1e5) if has_km else np.zeros(len(table))
    latitude, longitude = (
        (table.numbers("latitude", -90, 90), table.numbers("longitude", -180, 360)) if has_coordinates else (km, km)
    )
    place = np.unique(np.column_stack([km] if has_km else [latitude, longitude]), axis=0, return_inverse=True)[
        1
    ].ravel()
    order = _sort_rows(table, whole, place)
    stations = []
    for rows in np.split(order, np.flatnonzero(np.diff(place[order])) + 1):
        first = rows[0]
        coordinates = (float(latitude[first]), float(longitude[first])) if has_coordinates else whole.coordinates
        distance_m = float(km[first]) * KM if has_km else None
        stations.append(replace(whole.at_rows(rows), coordinates=coordinates, distance_m=distance_m))
    return stations


def _sort_rows(table: Table, whole: Station, place: Indices) -> Indices:
    """The rows by place and then by time, less exact repeats."""
    order = np.lexsort((whole.time_s, place))
    again = (np.diff(whole.time_s[order]) == 0) & (np.diff(place[order]) == 0)
    columns = whole.members[0].values()
    differs = np.any([~np.isclose(v[order][1:], v[order][:-1], equal_nan=True) for v in columns], axis=0)
    unplaced = [table.headings[at] for column in (DISTANCE, LATITUDE) for at in table.find_lookalikes(column)]
    mend = (
        f"If {unplaced[0]!r} gives the place, name it in weather.columns."
        if unplaced
        else "Delete one of the two rows."
    )
    table.refuse(
        "time" if "time" in table else "date",
        np.isin(np.arange(len(table)), order[1:][again & differs]),
        f"which this place already has, with other values. {mend}",
    )
    return np.asarray(order[np.append(True, ~again)])


def _refuse_without_light(table: Table) -> None:
    if any(name in table for name in IRRADIANCES):
        return
    if any("pvestimate" in squash(heading) or "pvpower" in squash(heading) for heading in table.headings):
        raise InputError(
            f"{table.path}: holds a rooftop system's PV power, not irradiance. "
            "Ask Solcast for radiation_and_weather, with ghi."
        )
    if {"gi", "gbi"} & set(map(squash, table.headings)):
        raise InputError(f"{table.path}: holds the light on a panel. Ask PVGIS for G(i) at a fixed slope of 0.")
    numbered = [heading for heading in table.headings if re.search(r"\d", heading)]
    like_light = {table.headings[place] for place in table.find_lookalikes(BY_NAME["ghi"])}
    if sum(looks_numeric(one) or one in like_light or squash(one).startswith("km") for one in numbered) >= 2:
        raise InputError(
            f"{table.path}: has a column for each distance or place, such as {numbered[-1]!r}. "
            "Give a row for each time and place, with the columns time, distance_km and ghi; pandas.melt makes them."
        )
    raise InputError(
        f"{table.path}: has no irradiance, only: {', '.join(table.headings)[:300]}. "
        f"{table.advise_naming(BY_NAME['ghi'])}"
    )


def _refuse_doubtful_wind(table: Table, dialect: Dialect) -> None:
    """A bare `wind_speed_10m` is in m/s from Solcast, and in km/h from Open-Meteo unless another unit was asked for."""
    if "wind_speed" not in table or "wind_speed" in table.options.units:
        return
    heading, wind = table.found["wind_speed"].heading, read_finite(table, "wind_speed")
    if squash(heading) != "windspeed10m" or not len(wind):
        return
    if dialect is dialects.OPEN_METEO or np.median(wind) > GALE_MS:
        mend = table.advise('units.wind_speed = "km/h" or whichever it is', "put the unit in the heading")
        raise InputError(
            f"{table.path}: {heading!r} has no unit, and seems to be Open-Meteo's, "
            f"whose wind is in km/h unless another unit was asked for. {mend}"
        )


def _choose_labels(table: Table, dialect: Dialect, given: Labels | None) -> tuple[str, Labels]:
    """What kind of table it is, and what its times mean."""
    heading = squash(table.found["time"].heading) if "time" in table else ""
    for start, labels in _PERIOD_LABELS.items():
        if heading.startswith(start):
            return "Solcast", given or labels
    if "distance_km" in table and given in (None, "instant"):
        if given is None and dialect is dialects.OPEN_METEO:
            table.notes.append(
                f'{table.path.name} is taken as instants. If it is Open-Meteo\'s, set weather.labels = "end".'
            )
        return "instants", "instant"
    if given is None:
        whose = "" if dialect is dialects.PLAIN else f", as {dialect.name}'s are"
        table.notes.append(
            f"Times in weather tables that do not say are taken as {_MEANINGS[dialect.labels]}{whose}. "
            "If not, set weather.labels."
        )
    # Solcast's headings are too common to prove that it is the source.
    return "table" if dialect is dialects.SOLCAST else dialect.name, given or dialect.labels


def _read_periods(table: Table) -> Array:
    found = {cell: re.fullmatch(r"PT(?:(\d{1,2})H)?(?:(\d{1,4})M)?", cell) for cell in set(table.text("period"))}
    seconds = {
        cell: int(match[1] or 0) * 3600 + int(match[2] or 0) * 60 if match else 0 for cell, match in found.items()
    }
    periods = np.array([seconds[cell] for cell in table.text("period")], dtype=float)
    table.refuse("period", periods == 0, "which is not a period. Write it like PT30M.")
    return periods
