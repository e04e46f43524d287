"""Weather in tables: Solcast's, a town's, or a logger's. Solcast's JSON is read as the table that it is."""

import re
from dataclasses import replace
from datetime import UTC, tzinfo
from pathlib import Path
from typing import Any

import numpy as np

from strategy.errors import InputError
from strategy.files.columns import Column, squash
from strategy.files.headings import Layout
from strategy.files.table import Table, TableOptions, table_of
from strategy.files.times import TIME_COLUMNS, first_zone, read_times
from strategy.route.tabular import DISTANCE, LATITUDE, LONGITUDE
from strategy.units import KM, Array
from strategy.weather.readers.variables import VARIABLES, table_values
from strategy.weather.station import Labels, Station

_TIME = Column("time", ("period end", *TIME_COLUMNS[0].stems, "period start"), numeric=False)
COLUMNS = (_TIME, DISTANCE, *VARIABLES, TIME_COLUMNS[1], LATITUDE, LONGITUDE, Column("period", numeric=False))
_SOLCAST_HEADINGS = {"airtemp", "windspeed10m", "clearskyghi", "cloudopacity"}
_IN_FILE_NAME = re.compile(r"(-?\d{1,2}\.\d+)_(-?\d{1,3}\.\d+)_Solcast", re.IGNORECASE)


def solcast_table(document: dict[str, Any], path: Path, options: TableOptions, notes: list[str]) -> Table:
    records = document.get("forecasts") or document.get("estimated_actuals")
    if not isinstance(records, list) or not all(isinstance(record, dict) for record in records):
        raise InputError(f"{path}: its forecasts are empty, or not a list of periods. Fetch it again.")
    headings = list(dict.fromkeys(key for record in records for key in record))[:200]
    rows = [(number, [str(record.get(key)) for key in headings]) for number, record in enumerate(records, 1)]
    return table_of(path, Layout([], (0, headings), rows), COLUMNS, notes, options, "weather")


def table_stations(table: Table, zone: tzinfo | None, labels: Labels | None) -> list[Station]:
    """A station for each distance or pair of coordinates in the table; just one if it has neither."""
    if not any(name in table for name in ("ghi", "dni", "dhi", "bhi")) and any(
        "pvestimate" in squash(h) or "pvpower" in squash(h) for h in table.headings
    ):
        raise InputError(
            f"{table.path}: holds a rooftop system's PV power, not irradiance. "
            "Ask Solcast for radiation_and_weather, with ghi."
        )
    time_s, values = read_times(table, zone), table_values(table)
    source, labels = _convention(table, labels)
    periods = _periods(table) if "period" in table else None
    has_coordinates = "latitude" in table and "longitude" in table
    km = table.numbers("distance_km", -1e5, 1e5) if "distance_km" in table else np.zeros(len(table))
    latitude, longitude = (
        (table.numbers("latitude", -90, 90), table.numbers("longitude", -180, 360)) if has_coordinates else (km, km)
    )
    place = np.unique(
        np.column_stack([km] if "distance_km" in table else [latitude, longitude]), axis=0, return_inverse=True
    )[1].ravel()
    order = np.lexsort((time_s, place))
    again = (np.diff(time_s[order]) == 0) & (np.diff(place[order]) == 0)
    differs = np.any([~np.isclose(v[order][1:], v[order][:-1], equal_nan=True) for v in values.values()], axis=0)
    table.refuse(
        "time" if "time" in table else "date",
        np.isin(np.arange(len(table)), order[1:][again & differs]),
        "which this place already has, with other values. Delete one of the two rows.",
    )
    order = order[np.append(True, ~again)]
    named = _IN_FILE_NAME.search(table.path.name)
    whole = Station(
        table.path,
        source,
        time_s,
        (values,),
        labels,
        all_means=True,
        zone=first_zone(table) or zone or UTC,
        period_s=periods,
    )
    stations = []
    for rows in np.split(order, np.flatnonzero(np.diff(place[order])) + 1):
        coordinates = (
            (float(latitude[rows[0]]), float(longitude[rows[0]]))
            if has_coordinates
            else (float(named[1]), float(named[2]))
            if named
            else None
        )
        distance_m = float(km[rows[0]]) * KM if "distance_km" in table else None
        stations.append(replace(whole.at_rows(rows), coordinates=coordinates, distance_m=distance_m))
    return stations


def _convention(table: Table, given: Labels | None) -> tuple[str, Labels]:
    """What kind of table it is, and what its times mean."""
    heading = squash(table.found["time"].heading) if "time" in table else ""
    if heading.startswith("period"):
        return "Solcast", given or ("end" if "end" in heading else "start")
    if "distance_km" in table and given in (None, "instant"):
        return "instants", "instant"
    like_solcast = bool(_SOLCAST_HEADINGS & set(map(squash, table.headings)))
    if given is None:
        meaning = "as the ends of intervals, as Solcast's are" if like_solcast else "as instants"
        table.notes.append(f"Times in weather tables that do not say are taken {meaning}. If not, set weather.labels.")
    return "table", given or ("end" if like_solcast else "instant")


def _periods(table: Table) -> Array:
    found = {cell: re.fullmatch(r"PT(?:(\d{1,2})H)?(?:(\d{1,4})M)?", cell) for cell in set(table.text("period"))}
    seconds = {
        cell: int(match[1] or 0) * 3600 + int(match[2] or 0) * 60 if match else 0 for cell, match in found.items()
    }
    periods = np.array([seconds[cell] for cell in table.text("period")], dtype=float)
    table.refuse("period", periods == 0, "which is not a period. Write it like PT30M.")
    return periods
