"""How a weather file was read, and what weather a case has."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta, timezone, tzinfo

import numpy as np

from strategy.case.case import Case
from strategy.messages import Message
from strategy.report.common.sections import Section, Summary
from strategy.report.common.words import format_count, format_number
from strategy.report.inputs.columns import summarize_columns, tabulate_columns
from strategy.units import DAY, HOUR, KM, METRIC, MINUTE, Array, Measure
from strategy.weather.readers.open_meteo import CREDIT
from strategy.weather.series import StationSun, drop_missing
from strategy.weather.station import Station, check_readings

_MOST_ROWS = 16
_MOST_COLUMNS = 7
_WHOLE_DAY_S = 20 * HOUR  # longer than any night


def _sum_daily_ghi(time_s: Array, ghi: Array, seconds: Array, zone: tzinfo) -> dict[str, float]:
    """Add up the sunlight of each date, in kWh/m2. A date that is only partly covered has only that part."""
    local_s = time_s + (datetime.fromtimestamp(time_s[0], zone).utcoffset() or timedelta()).total_seconds()
    days, day_index = np.unique(local_s // DAY, return_inverse=True)
    totals = np.bincount(day_index, ghi * seconds) / HOUR / 1000
    whole = np.bincount(day_index, seconds) > _WHOLE_DAY_S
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
    """Describe a weather file's own readings. Days go by `zone`, or without one by each place's solar time."""
    first = stations[0]
    places = []
    doubts: list[str] = []
    for station in stations:
        sun = StationSun(station, linke_turbidity)
        local_zone = zone or _guess_zone(station)
        places.append(_summarize_station(station, sun, local_zone))
        if station.coordinates and station is first:
            notes += sun.check_irradiance()
        doubts = doubts or list(check_readings(station, local_zone))
    notes += doubts
    notes += _warn_of_missing_data(first, sum(place["missing_ghi"] for place in places))
    first_s = min(station.middle_s[0] - station.averaged_s[0] / 2 for station in stations)
    last_s = max(station.middle_s[-1] + station.averaged_s[-1] / 2 for station in stations)
    zone = zone or first.zone
    return _summarize_source(stations, zone) | {
        "first_time": _format_iso(first_s, zone),
        "last_time": _format_iso(last_s, zone),
        "step_minutes": first.step_s / MINUTE,
        "labels": first.labels,
        "places": places,
        "warnings": list(dict.fromkeys(notes)),
    }


def _guess_zone(station: Station) -> tzinfo:
    """Return the whole-hour zone that is nearest to the station's solar time, or its own zone if it has no place."""
    if station.coordinates is None:
        return station.zone
    longitude = (station.coordinates[1] + 180) % 360 - 180
    return timezone(timedelta(hours=round(longitude / 15)))


def _summarize_station(station: Station, sun: StationSun, zone: tzinfo) -> Summary:
    values = station.members[0]
    if station.coordinates is None and "ghi" not in values and "bhi" not in values:
        values = values | {"ghi": np.full_like(station.time_s, np.nan)}  # Without a place, it cannot be worked out.
    ghi = sun.ghi(values)
    seconds = station.averaged_s
    if station.labels == "instant":
        seconds = np.minimum(np.gradient(station.time_s), 3 * station.step_s)
    time_s, known_ghi = drop_missing(station.middle_s, ghi)
    offset_s = sun.noon_offset_s() if station.coordinates else None
    return {
        "km": None if station.distance_m is None else station.distance_m / KM,
        "coordinates": station.coordinates,
        "variables": sorted(values),
        "missing_ghi": int(np.isnan(ghi).sum()),
        "noon_offset_min": offset_s and offset_s / MINUTE,
        "daily_ghi_kwh": _sum_daily_ghi(time_s, known_ghi, seconds[~np.isnan(ghi)], zone) if len(time_s) else {},
    }


def _warn_of_missing_data(station: Station, missing_ghi: int) -> Iterator[Message]:
    if station.coordinates is None and station.distance_m is None:
        text = "The file does not say where it is. A case must give weather.km, or its latitude and longitude."
        yield Message("weather_file_lacks_place", text)
    if not {"wind_speed", "wind_direction"} <= set(station.members[0]):
        text = "The file lacks the wind's speed or direction, so a case takes the air as still."
        yield Message("weather_file_lacks_wind", text)
    if missing_ghi:
        text = "{count} readings of irradiance are missing. A case fills gaps of up to 3 h of daylight."
        yield Message("weather_file_lacks_readings", text, count=missing_ghi)


def summarize_case_weather(case: Case) -> Summary:
    """Describe the weather that the race is planned in, at a few places along the base route."""
    zone = case.calendar.zone
    route_m = np.unique(np.linspace(0, case.on_the_route(np.array(case.finish_m)), _MOST_COLUMNS))
    field = case.weather.regrid(route_m, case.weather.time_s)
    middle_s = (field.time_s[1:] + field.time_s[:-1]) / 2
    places = []
    for at_m, ghi in zip(field.distance_m, field.ghi, strict=True):
        daily = _sum_daily_ghi(middle_s, (ghi[1:] + ghi[:-1]) / 2, np.diff(field.time_s), zone)
        places.append({"km": float(at_m) / KM, "coordinates": None, "daily_ghi_kwh": daily})
    source: Summary = {"source": case.spec.weather.source, "members": 1, "issued": None, "credit": None, "columns": []}
    if case.source.forecast:
        source = _summarize_source(case.source.forecast.stations, zone)
    return source | {
        "first_time": _format_iso(field.time_s[0], zone),
        "last_time": _format_iso(field.time_s[-1], zone),
        "covers_race": bool(field.time_s[0] <= case.start.time_s and not case.weather_ends_early),
        "places": places,
        "warnings": list(case.notes),
    }


def tabulate_weather(summary: Summary, measure: Measure = METRIC) -> list[Section]:
    """Make the tables for the summary of a weather file, or of a case's weather."""
    places = summary["places"]
    figures = {
        "Source": str(summary["source"]),
        "Covers": f"{summary['first_time']} to {summary['last_time']}",
        "Members": str(summary["members"]),
    }
    if "covers_race" in summary:
        figures["All the race's days"] = "yes" if summary["covers_race"] else "no"
    else:
        meaning = "instants" if summary["labels"] == "instant" else f"means, labelled at their {summary['labels']}"
        figures["Source"] += f", {format_count(len(places), 'place')}"
        figures["Irradiance"] = f"every {summary['step_minutes']:g} min; {meaning}"
        figures["Variables"] = ", ".join(places[0]["variables"])
    figures |= {"Fetched": summary["issued"], "Credit": summary["credit"]}
    return [Section.from_pairs("Weather", figures), *tabulate_columns(summary), _tabulate_daily_ghi(places, measure)]


def _tabulate_daily_ghi(places: list[Summary], measure: Measure) -> Section:
    evenly_spread = np.unique(np.linspace(0, len(places) - 1, _MOST_COLUMNS).round().astype(int))
    shown = [places[index] for index in evenly_spread]
    dates = sorted({date for place in shown for date in place["daily_ghi_kwh"]})
    rows = []
    for date in dates[:_MOST_ROWS]:
        rows.append((date, *(format_number(place["daily_ghi_kwh"].get(date), 2) for place in shown)))
    title = "Daily GHI, kWh/m2; the first and last days may be partial"
    if len(dates) > _MOST_ROWS:
        title += f" ({len(dates) - _MOST_ROWS} more days in the JSON)"
    return Section(title, ("Date", *(_name_place(place, measure) for place in shown)), rows)


def _name_place(place: Summary, measure: Measure) -> str:
    if place["km"] is not None:
        return measure.at(place["km"] * KM)
    return "{:.2f}, {:.2f}".format(*place["coordinates"]) if place["coordinates"] else "kWh/m2"
