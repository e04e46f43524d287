"""Reading weather from a table, such as Solcast's, a weather station's or a logger's."""

import re
from dataclasses import replace
from datetime import UTC, tzinfo
from pathlib import Path
from typing import Any

import numpy as np

from strategy.errors import InputError
from strategy.files.columns import Column, match_columns
from strategy.files.inference import list_chosen, read_finite
from strategy.files.layout import TableLayout
from strategy.files.numbers import looks_numeric
from strategy.files.records import tabulate_records
from strategy.files.table import Table, TableOptions, build_table
from strategy.files.text import squash
from strategy.files.times import TIME_COLUMNS, read_first_zone, read_times
from strategy.messages import Message
from strategy.route.tabular import DISTANCE, LATITUDE, LONGITUDE
from strategy.units import HOUR, KM, MINUTE, Array, Indices
from strategy.weather.readers import dialects
from strategy.weather.readers.cams import convert_cams_table
from strategy.weather.readers.dialects import Dialect, detect_dialect
from strategy.weather.readers.titled import add_time_column, read_title
from strategy.weather.readers.typical_year import fold_if_typical
from strategy.weather.readers.variables import BY_NAME, IRRADIANCES, VARIABLES, infer_variables, read_variables
from strategy.weather.station import GALE_MS, Labels, Station

_PERIOD_LABELS: dict[str, Labels] = {"periodend": "end", "periodmid": "middle", "periodstart": "start"}
_TIME = Column("time", ("period end", *TIME_COLUMNS[0].stems, "period start", "period mid"), numeric=False)
COLUMNS = (_TIME, DISTANCE, *VARIABLES, TIME_COLUMNS[1], LATITUDE, LONGITUDE, Column("period", numeric=False))
_MEANINGS = {"instant": "instants", "start": "the starts of intervals", "end": "the ends of intervals"}
_IN_FILE_NAME = re.compile(r"(-?\d{1,2}\.\d+)_(-?\d{1,3}\.\d+)_Solcast", re.IGNORECASE)


def solcast_layout(document: dict[str, Any], path: Path) -> TableLayout:
    """Lay out Solcast's JSON as a table, with a row for each period."""
    records = document.get("forecasts") or document.get("estimated_actuals")
    if not isinstance(records, list) or not all(isinstance(record, dict) for record in records):
        text = "{path}: its forecasts are empty, or not a list of periods. Fetch it again."
        raise InputError("solcast_empty", text, path=path)
    header, *rows = tabulate_records(list(enumerate(records, 1)), path)
    return TableLayout([], header, rows)


def read_table_stations(
    layout: TableLayout, path: Path, options: TableOptions, zone: tzinfo | None, labels: Labels | None, notes: list[str]
) -> list[Station]:
    """Read a station for each distance or pair of coordinates in the table, or just one if it has neither."""
    dialect = detect_dialect(layout)
    title = read_title(layout)
    if dialect is dialects.PVGIS and title.level_panel:
        dialect = dialects.PVGIS_LEVEL
    columns = dialect.add_headings(COLUMNS)
    if "time" not in match_columns(layout.header[1], columns, options.columns):
        layout = add_time_column(layout)
    options = options.model_copy(update={"date_order": options.date_order or dialect.date_order})
    table = build_table(path, layout, columns, notes, options, "weather")
    _refuse_without_light(table)
    if dialect is dialects.CAMS:
        table = convert_cams_table(table, layout)
        zone = UTC
        labels = labels or dialect.labels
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
    km = table.numbers("distance_km", -1e5, 1e5) if "distance_km" in table else None
    points = None
    if "latitude" in table and "longitude" in table:
        points = np.column_stack([table.numbers("latitude", -90, 90), table.numbers("longitude", -180, 360)])
    # Number the places by their km, or else by their coordinates.
    labels = next(given for given in (km, points, np.zeros(len(table))) if given is not None)
    place = np.unique(labels, axis=0, return_inverse=True)[1].ravel()
    order = _sort_rows(table, whole, place)
    stations = []
    for rows in np.split(order, np.flatnonzero(np.diff(place[order])) + 1):
        coordinates = whole.coordinates if points is None else tuple(points[rows[0]].tolist())
        distance_m = None if km is None else float(km[rows[0]]) * KM
        stations.append(replace(whole.at_rows(rows), coordinates=coordinates, distance_m=distance_m))
    return stations


def _sort_rows(table: Table, whole: Station, place: Indices) -> Indices:
    """Sort the rows by place and then by time. Drop exact repeats, and refuse repeats whose values differ."""
    order = np.lexsort((whole.time_s, place))
    is_repeat = (np.diff(whole.time_s[order]) == 0) & (np.diff(place[order]) == 0)
    columns = [values[order] for values in whole.members[0].values()]
    differs = np.any([~np.isclose(values[1:], values[:-1], equal_nan=True) for values in columns], axis=0)
    conflicts = np.isin(np.arange(len(table)), order[1:][is_repeat & differs])
    maybe_place = [table.headings[at] for column in (DISTANCE, LATITUDE) for at in table.find_lookalikes(column)]
    mend = "Delete one of the two rows."
    if maybe_place:
        mend = f"If {maybe_place[0]!r} gives the place, name it in weather.columns."
    problem = Message("weather_time_repeated", "which this place already has, with other values. {mend}", mend=mend)
    table.refuse("time" if "time" in table else "date", conflicts, problem)
    return np.asarray(order[np.append(True, ~is_repeat)])


def _refuse_without_light(table: Table) -> None:
    """Refuse a table with no irradiance, and say what it seems to hold instead."""
    if any(name in table for name in IRRADIANCES):
        return
    path = table.path
    if any("pvestimate" in squash(heading) or "pvpower" in squash(heading) for heading in table.headings):
        text = (
            "{path}: holds a rooftop system's PV power, not irradiance. "
            "Ask Solcast for radiation_and_weather, with ghi."
        )
        raise InputError("weather_is_pv_power", text, path=path)
    if {"gi", "gbi"} & set(map(squash, table.headings)):
        text = "{path}: holds the light on a panel. Ask PVGIS for G(i) at a fixed slope of 0."
        raise InputError("weather_is_for_a_panel", text, path=path)
    numbered = [heading for heading in table.headings if re.search(r"\d", heading)]
    like_light = {table.headings[place] for place in table.find_lookalikes(BY_NAME["ghi"])}
    if sum(looks_numeric(one) or one in like_light or squash(one).startswith("km") for one in numbered) >= 2:
        text = (
            "{path}: has a column for each distance or place, such as {heading!r}. "
            "Give a row for each time and place, with the columns time, distance_km and ghi; pandas.melt makes them."
        )
        raise InputError("weather_table_is_wide", text, path=path, heading=numbered[-1])
    text = "{path}: has no irradiance, only: {headings}. {mend}"
    headings = ", ".join(table.headings)[:300]
    raise InputError("irradiance_missing", text, path=path, headings=headings, mend=table.advise_naming(BY_NAME["ghi"]))


def _refuse_doubtful_wind(table: Table, dialect: Dialect) -> None:
    """Refuse a `wind_speed_10m` with no unit, if it may be Open-Meteo's km/h and not Solcast's m/s."""
    if "wind_speed" not in table or "wind_speed" in table.options.units:
        return
    heading = table.found["wind_speed"].heading
    wind = read_finite(table, "wind_speed")
    if squash(heading) != "windspeed10m" or not len(wind):
        return
    if dialect is dialects.OPEN_METEO or np.median(wind) > GALE_MS:
        mend = table.advise('units.wind_speed = "km/h" or whichever it is', "put the unit in the heading")
        text = (
            "{path}: {heading!r} has no unit, and seems to be Open-Meteo's, "
            "whose wind is in km/h unless another unit was asked for. {mend}"
        )
        raise InputError("wind_unit_doubtful", text, path=table.path, heading=heading, mend=mend)


def _choose_labels(table: Table, dialect: Dialect, given: Labels | None) -> tuple[str, Labels]:
    """Return the table's source, and where in its interval each row is labelled."""
    heading = squash(table.found["time"].heading) if "time" in table else ""
    for start, labels in _PERIOD_LABELS.items():
        if heading.startswith(start):
            return "Solcast", given or labels
    if "distance_km" in table and given in (None, "instant"):
        if given is None and dialect is dialects.OPEN_METEO:
            text = '{file} is taken as instants. If it is Open-Meteo\'s, set weather.labels = "end".'
            table.notes.append(Message("instants_assumed", text, file=table.path.name))
        return "instants", "instant"
    if given is None:
        whose = "" if dialect is dialects.PLAIN else f", as {dialect.name}'s are"
        text = "Times in weather tables that do not say are taken as {meaning}{whose}. If not, set weather.labels."
        table.notes.append(Message("labels_assumed", text, meaning=_MEANINGS[dialect.labels], whose=whose))
    # Solcast's headings are too common to prove that it is the source.
    return "table" if dialect is dialects.SOLCAST else dialect.name, given or dialect.labels


def _read_periods(table: Table) -> Array:
    """Read ISO 8601 durations, such as PT30M, as seconds."""
    matches = [re.fullmatch(r"PT(?:(\d{1,2})H)?(?:(\d{1,4})M)?", cell) for cell in table.text("period")]
    periods = np.array([int(match[1] or 0) * HOUR + int(match[2] or 0) * MINUTE if match else 0.0 for match in matches])
    table.refuse("period", periods == 0, Message("not_a_period", "which is not a period. Write it like PT30M."))
    return periods
