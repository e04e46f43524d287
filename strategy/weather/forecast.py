"""Stations laid along the road, and the field that they make."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from strategy.errors import InputError
from strategy.grids import resample, subdivide
from strategy.route.road import Road
from strategy.units import DAY, HOUR, KM, Array
from strategy.weather.doubts import check_readings
from strategy.weather.field import SUN_STEP_M, SUN_STEP_S, Field, sun_along
from strategy.weather.readers.typical_year import in_the_year_of
from strategy.weather.series import Series, StationSun, air_series, check_gaps, drop_missing
from strategy.weather.station import Station
from strategy.weather.synthetic import MILD_AIR_C, standard_pressure

MAX_GRID_POINTS = 5_000_000
STATION_REACH_M = 100 * KM
_TABLE_REACH = 0.02  # of the route


class Forecast:
    """Our own table of instants stays linear. The rest go through the clear-sky index, so dawn stays in place."""

    def __init__(
        self,
        stations: list[Station],
        road: Road,
        finish_m: float,
        window: tuple[float, float],
        reach_m: float | None,
        linke_turbidity: float,
        notes: list[str],
    ) -> None:
        self.road, self._window, self._linke_turbidity, self._notes = road, window, linke_turbidity, notes
        self._is_linear = all(station.source == "instants" for station in stations)
        if reach_m is None:
            reach_m = _TABLE_REACH * road.length_m if self._is_linear else STATION_REACH_M
        placed = _place_on_road(stations, road, finish_m, reach_m, notes)
        self.stations = [
            _crop_station(in_the_year_of(one, *window) if one.typical_year else one, window) for one in placed
        ]
        self.members = min(len(station.members) for station in self.stations)
        self._suns = [StationSun(station, linke_turbidity) for station in self.stations]
        self._places = np.array([station.distance_m for station in self.stations])
        notes += self._list_warnings()

    def field(self, member: int = 0) -> Field:
        series = [self._series(sun, member) for sun in self._suns]
        distance_m, time_s = self._grid

        def layer(name: str, otherwise: Array | float) -> Array:
            having = [index for index, found in enumerate(series) if name in found]
            if not having:
                return np.zeros((len(distance_m), len(time_s))) + otherwise
            return resample(
                np.array([np.interp(time_s, *series[index][name]) for index in having]),
                self._places[having],
                distance_m,
            )

        def everywhere(name: str) -> bool:
            return all(name in found for found in series)

        if self._is_linear:
            ghi, dhi = layer("ghi", 0), layer("dhi", 0) if everywhere("dhi") else None
        else:
            ghi = layer("index", 0) * self._clear_ghi
            dhi = ghi * layer("diffuse", 0) if everywhere("diffuse") else None
        pressure = standard_pressure(self.road, distance_m)[:, None]
        air = layer("temp_air", MILD_AIR_C), layer("pressure", pressure), layer("wind_east", 0), layer("wind_north", 0)
        return Field(self.road, distance_m, time_s, ghi, dhi, *air)

    def _series(self, sun: StationSun, member: int) -> dict[str, Series]:
        station, values = sun.station, sun.station.members[member]
        ghi, air = drop_missing(station.middle_s, sun.ghi(values)), air_series(station, values)
        if len(ghi[0]) < 2:
            raise InputError(f"{station.path}: has no irradiance for the race's days. Use weather for those dates.")
        check_gaps(station, "ghi", ghi[0], self._window, self._notes, sun)
        for name in air.keys() & {"temp_air", "wind_east"}:
            at_s = (
                air[name][0] if station.all_means else station.middle_s[np.searchsorted(station.time_s, air[name][0])]
            )
            # Readings that stop early are a gap too.
            at_s = np.union1d(at_s, ghi[0][[0, -1]])
            check_gaps(station, name.removesuffix("_east"), at_s, self._window, self._notes)
        if not self._is_linear:
            return air | sun.light_series(values)
        return (
            air
            | {"ghi": ghi}
            | ({"dhi": drop_missing(station.time_s, np.maximum(values["dhi"], 0))} if "dhi" in values else {})
        )

    @cached_property
    def _grid(self) -> tuple[Array, Array]:
        """Only the race's days that every station and member covers, so that the sun is worked out for no more."""
        spans = []
        for sun in self._suns:
            station = sun.station
            for values in station.members:
                read = np.flatnonzero(~np.isnan(sun.ghi(values)))
                rows = read[[0, -1]] if len(read) else np.zeros(2, int)
                spans.append(station.middle_s[rows] + station.averaged_s[rows] * [-0.5, 0.5])
        first_s, last_s = np.max(spans, axis=0)[0], np.min(spans, axis=0)[1]
        if last_s <= first_s:
            raise InputError(f"{self.stations[0].path}: the places share no span of time. Give them all the same days.")
        if first_s < self._window[1] and last_s > self._window[0]:
            first_s, last_s = max(first_s, self._window[0]), min(last_s, self._window[1])
        else:
            return np.array([0.0, self.road.length_m]), np.array(
                [first_s, last_s]
            )  # The case will refuse it, and say why.
        distance_m = np.unique(np.clip([0.0, *self._places, self.road.length_m], 0, self.road.length_m))
        if self._is_linear:
            inner = np.concatenate([station.time_s for station in self.stations])
        else:
            distance_m, inner = (
                subdivide(distance_m, SUN_STEP_M / 2),
                np.arange(first_s // SUN_STEP_S, last_s / SUN_STEP_S) * SUN_STEP_S,
            )
        time_s = np.unique(np.clip([first_s, *inner, last_s], first_s, last_s))
        if len(time_s) * len(distance_m) > MAX_GRID_POINTS:
            raise InputError(
                f"{self.stations[0].path}: has more than the limit of {MAX_GRID_POINTS:,} places times "
                "instants. Thin it out."
            )
        return distance_m, time_s

    @cached_property
    def _clear_ghi(self) -> Array:
        return sun_along(self.road, *self._grid).clear_sky(self._linke_turbidity).ghi

    def _list_warnings(self) -> list[str]:
        # The places in one file share one clock, so its first speaks for them all.
        by_file = {sun.station.path: sun for sun in reversed(self._suns)}
        found = [doubt for sun in by_file.values() for doubt in sun.check_irradiance()]
        # Any place may have its own slip, and the first that has one stands for them all.
        found += next(filter(None, (check_readings(station, station.zone) for station in self.stations)), [])
        name = self.stations[0].path.name if len(by_file) == 1 else "The weather"
        has = [set(station.members[0]) for station in self.stations]
        if not any("temp_air" in names for names in has):
            found.append(f"{name} has no temperature, so {MILD_AIR_C:g} C is assumed.")
        if not any({"wind_speed", "wind_direction"} <= names for names in has):
            lacks = "wind direction" if any("wind_speed" in names for names in has) else "wind"
            found.append(f"{name} has no {lacks}, so still air is assumed.")
        return found


def _crop_station(station: Station, window: tuple[float, float]) -> Station:
    """Without the months that the race does not need, but with enough to see a gap across its ends."""
    first, last = np.searchsorted(station.time_s, (window[0] - 2 * DAY, window[1] + 2 * DAY))
    rows = np.arange(max(first - 1, 0), min(last + 1, len(station.time_s)))
    return station.at_rows(rows) if len(rows) * station.step_s > 6 * HOUR and len(rows) > 2 else station


def _place_on_road(
    stations: list[Station], road: Road, finish_m: float, reach_m: float, notes: list[str]
) -> list[Station]:
    """Each with both a distance and coordinates, in order."""
    placed: dict[float, Station] = {}
    closest_m = np.inf
    for station in stations:
        if station.distance_m is None and station.coordinates is None:
            raise InputError(
                f"{station.path}: does not say where it is. Give weather.km, or weather.latitude and weather.longitude."
            )
        at_m, away_m = (
            (station.distance_m, 0.0) if station.distance_m is not None else road.nearest(*station.coordinates or ())
        )
        closest_m = min(closest_m, away_m)
        if away_m > reach_m:
            notes.append(f"{station.path.name}: a place {away_m / KM:.0f} km from the road is left out.")
        elif at_m in placed:
            notes.append(f"{station.path.name}: a second place at km {at_m / KM:.0f} is left out.")
        else:
            latitude, longitude, height = (float(value[0]) for value in road.locate(np.array([at_m])))
            height = height if station.elevation_m is None else station.elevation_m
            placed[at_m] = replace(
                station, distance_m=at_m, coordinates=station.coordinates or (latitude, longitude), elevation_m=height
            )
    further = "or raise weather.reach_km to stretch what there is"
    if not placed:
        raise InputError(
            f"{stations[0].path}: is for a place {closest_m / KM:.0f} km from the road. "
            f"Use weather along the route, {further}."
        )
    if min(placed) > reach_m or max(placed) < finish_m - reach_m:
        raise InputError(
            f"{stations[0].path}: the weather covers km {min(placed) / KM:.0f} to {max(placed) / KM:.0f}, "
            "but the race runs from km 0 to "
            f"{finish_m / KM:.0f}. Add places for the rest of the route, {further}."
        )
    return [placed[at_m] for at_m in sorted(placed)]
