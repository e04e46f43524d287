"""What was understood of a route or a weather file."""

from collections.abc import Iterable
from dataclasses import asdict
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Any

import numpy as np

from strategy.case.case import Case
from strategy.files.inference import ChosenColumn
from strategy.report.common.sections import Section, Summary
from strategy.report.common.words import format_number
from strategy.route.road import Road
from strategy.units import DAY, HOUR, KM, KMH, METRIC, Array, Measure
from strategy.weather.readers.open_meteo import CREDIT
from strategy.weather.series import StationSun, drop_missing
from strategy.weather.station import Station, check_readings

_MOST_ROWS = 16
_MOST_COLUMNS = 7
_WHOLE_DAY_S = 20 * HOUR  # longer than any night


def summarize_columns(columns: Iterable[ChosenColumn]) -> list[dict[str, str]]:
    return [asdict(column) for column in dict.fromkeys(columns)]


def tabulate_columns(summary: Summary) -> list[Section]:
    """Which column and unit was taken for what. Files that are alike share their rows."""
    files: dict[tuple[str, ...], list[str]] = {}
    for column in summary["columns"]:
        files.setdefault((column["quantity"], column["heading"], column["unit"]), []).append(column["file"])
    count = len({column["file"] for column in summary["columns"]})
    if count < 2:
        return [Section("Columns", ("Taken as", "Heading", "Unit"), list(files), (0, 1, 2))] if files else []
    rows = [(*row, "all" if len(names) == count else ", ".join(names)) for row, names in files.items()]
    return [Section("Columns", ("Taken as", "Heading", "Unit", "Files"), rows, (0, 1, 2, 3))]


def summarize_route(road: Road) -> Summary:
    limits = road.limit[:-1][np.isfinite(road.limit[:-1])]
    return {
        "length_km": road.length_m / KM,
        "climb_m": road.climb_m,
        "max_elevation_m": road.height_range_m[1],
        "min_elevation_m": road.height_range_m[0],
        "steepest_percent": 100 * float(np.abs(road.slope).max()),
        "points": road.points_read,
        "start": [float(road.latitude[0]), float(road.longitude[0])],
        "end": [float(road.latitude[-1]), float(road.longitude[-1])],
        "speed_limits_kmh": sorted({round(float(limit) / KMH, 1) for limit in np.unique(limits)}),
        "places": [{"name": name, "km": at / KM} for name, at in road.places],
        "columns": summarize_columns(road.columns),
        "warnings": list(road.notes),
    }


def tabulate_route(summary: Summary, measure: Measure = METRIC) -> list[Section]:
    limits = ", ".join(f"{measure.from_kmh(kmh):.1f}".removesuffix(".0") for kmh in summary["speed_limits_kmh"][:20])
    rows: list[tuple[str, ...]] = [
        (
            "Length",
            f"{measure.length(summary['length_km'] * KM, 1)}"
            + f", from {summary['points']} points" * bool(summary["points"]),
        ),
        *((label, "{:.4f}, {:.4f}".format(*summary[key])) for label, key in (("From", "start"), ("To", "end"))),
        ("Height", f"{summary['min_elevation_m']:.0f} to {summary['max_elevation_m']:.0f} m"),
        ("Climb", f"{summary['climb_m']:.0f} m once smoothed, at up to {summary['steepest_percent']:.1f}%"),
        ("Speed limits", f"{limits} {measure.speed_word}" if limits else "none in the file"),
    ]
    places: list[tuple[str, ...]] = [
        (place["name"], format_number(measure.from_km(place["km"]), 1)) for place in summary["places"]
    ]
    shown = places[:40] + [(f"and {len(places) - 40} more", "")] * (len(places) > 40)
    return [
        Section("Route", ("", ""), rows, (0, 1)),
        *tabulate_columns(summary),
        *([Section("Places", ("Name", measure.place_word), shown)] if places else []),
    ]


def _sum_daily_ghi(time_s: Array, ghi: Array, seconds: Array, zone: tzinfo) -> dict[str, float]:
    """kWh/m2 for each date; a date that is only partly covered has only that part."""
    local_s = time_s + (datetime.fromtimestamp(time_s[0], zone).utcoffset() or timedelta()).total_seconds()
    days, day = np.unique(local_s // DAY, return_inverse=True)
    totals = np.bincount(day, ghi * seconds) / HOUR / 1000
    whole = np.bincount(day, seconds) > _WHOLE_DAY_S
    return {
        f"{datetime.fromtimestamp(at * DAY, UTC):%Y-%m-%d}": round(float(kwh), 3)
        for at, kwh, is_whole in zip(days, totals, whole, strict=True)
        if kwh > 0 or is_whole or days[0] < at < days[-1]
    }


def _format_iso(time_s: float, zone: tzinfo) -> str:
    return datetime.fromtimestamp(round(time_s), zone).isoformat()


def _summarize_source(stations: list[Station], zone: tzinfo) -> Summary:
    issued_s = stations[0].issued_s
    credit = CREDIT if any(station.source == "Open-Meteo" for station in stations) else None
    return {
        "source": stations[0].source,
        "members": min(len(one.members) for one in stations),
        "issued": issued_s and _format_iso(issued_s, zone),
        "credit": credit,
        "columns": summarize_columns(column for station in stations for column in station.columns),
    }


def summarize_weather_file(
    stations: list[Station], zone: tzinfo | None, linke_turbidity: float, notes: list[str]
) -> Summary:
    """The file's own readings, with days by the given zone or else by each place's sun."""
    places: list[dict[str, Any]] = []
    spans, doubts = [], list[str]()
    for station in stations:
        values, sunlit = station.members[0], StationSun(station, linke_turbidity)
        if station.coordinates is None and "ghi" not in values and "bhi" not in values:
            values = values | {"ghi": np.full_like(station.time_s, np.nan)}
        ghi = sunlit.ghi(values)
        seconds = (
            station.averaged_s
            if station.labels != "instant"
            else np.minimum(np.gradient(station.time_s), 3 * station.step_s)
        )
        local = zone or (
            timezone(timedelta(hours=round(((station.coordinates[1] + 180) % 360 - 180) / 15)))
            if station.coordinates
            else station.zone
        )
        time_s, read = drop_missing(station.middle_s, ghi)
        spans += [station.middle_s[0] - station.averaged_s[0] / 2, station.middle_s[-1] + station.averaged_s[-1] / 2]
        offset_s = sunlit.noon_offset_s() if station.coordinates else None
        notes += sunlit.check_irradiance() if station.coordinates and station is stations[0] else []
        doubts = doubts or check_readings(station, local)
        place: dict[str, Any] = {
            "km": None if station.distance_m is None else station.distance_m / KM,
            "coordinates": station.coordinates,
        }
        place |= {
            "variables": sorted(values),
            "missing_ghi": int(np.isnan(ghi).sum()),
            "noon_offset_min": offset_s and offset_s / 60,
        }
        places.append(
            place
            | {"daily_ghi_kwh": _sum_daily_ghi(time_s, read, seconds[~np.isnan(ghi)], local) if len(time_s) else {}}
        )
    notes += doubts
    if stations[0].coordinates is None and stations[0].distance_m is None:
        notes.append("The file does not say where it is. A case must give weather.km, or its latitude and longitude.")
    if not {"wind_speed", "wind_direction"} <= set(stations[0].members[0]):
        notes.append("The file lacks the wind's speed or direction, so a case takes the air as still.")
    if missing := sum(place["missing_ghi"] for place in places):
        notes.append(f"{missing} readings of irradiance are missing. A case fills gaps of up to 3 h of daylight.")
    zone = zone or stations[0].zone
    span = {
        "first_time": _format_iso(min(spans), zone),
        "last_time": _format_iso(max(spans), zone),
        "step_minutes": stations[0].step_s / 60,
    }
    return (
        _summarize_source(stations, zone)
        | span
        | {"labels": stations[0].labels, "places": places, "warnings": list(dict.fromkeys(notes))}
    )


def summarize_case_weather(case: Case) -> Summary:
    """The field that the race is planned in, along the base route."""
    zone, forecast = case.calendar.zone, case.source.forecast
    route_m = np.unique(np.linspace(0, case.on_the_route(np.array(case.finish_m)), _MOST_COLUMNS))
    field = case.weather.regrid(route_m, case.weather.time_s)
    middle_s, seconds = (field.time_s[1:] + field.time_s[:-1]) / 2, np.diff(field.time_s)
    places = [
        {
            "km": float(at_m) / KM,
            "coordinates": None,
            "daily_ghi_kwh": _sum_daily_ghi(middle_s, (ghi[1:] + ghi[:-1]) / 2, seconds, zone),
        }
        for at_m, ghi in zip(field.distance_m, field.ghi, strict=True)
    ]
    about = (
        _summarize_source(forecast.stations, zone)
        if forecast
        else {"source": case.spec.weather.source, "members": 1, "issued": None, "credit": None, "columns": []}
    )
    span = {"first_time": _format_iso(field.time_s[0], zone), "last_time": _format_iso(field.time_s[-1], zone)}
    covered = bool(field.time_s[0] <= case.start.time_s and not case.weather_ends_early)
    return about | span | {"covers_race": covered, "places": places, "warnings": list(case.notes)}


def tabulate_weather(summary: Summary, measure: Measure = METRIC) -> list[Section]:
    places = summary["places"]
    rows: list[tuple[str, ...]] = [
        (
            "Source",
            f"{summary['source']}, {len(places)} place{'s' * (len(places) > 1)}"
            if "labels" in summary
            else str(summary["source"]),
        ),
        ("Covers", f"{summary['first_time']} to {summary['last_time']}"),
        ("Members", str(summary["members"])),
    ]
    if "labels" in summary:
        meaning = "instants" if summary["labels"] == "instant" else f"means, labelled at their {summary['labels']}"
        rows += [
            ("Irradiance", f"every {summary['step_minutes']:g} min; {meaning}"),
            ("Variables", ", ".join(places[0]["variables"])),
        ]
    else:
        rows.append(("All the race's days", "yes" if summary["covers_race"] else "no"))
    rows += [(label, summary[key]) for label, key in (("Fetched", "issued"), ("Credit", "credit")) if summary[key]]
    shown = [places[index] for index in np.unique(np.linspace(0, len(places) - 1, _MOST_COLUMNS).round().astype(int))]
    names = [
        measure.at(p["km"] * KM)
        if p["km"] is not None
        else "{:.2f}, {:.2f}".format(*p["coordinates"])
        if p["coordinates"]
        else "kWh/m2"
        for p in shown
    ]
    dates = sorted({date for place in shown for date in place["daily_ghi_kwh"]})
    daily: list[tuple[str, ...]] = [
        (date, *(format_number(place["daily_ghi_kwh"].get(date), 2) for place in shown)) for date in dates[:_MOST_ROWS]
    ]
    more = f" ({len(dates) - _MOST_ROWS} more days in the JSON)" * (len(dates) > _MOST_ROWS)
    return [
        Section("Weather", ("", ""), rows, (0, 1)),
        *tabulate_columns(summary),
        Section(f"Daily GHI, kWh/m2; the first and last days may be partial{more}", ("Date", *names), daily),
    ]
