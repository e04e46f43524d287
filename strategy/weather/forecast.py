"""Building the weather field from stations along the road."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from strategy.errors import InputError
from strategy.grids import resample, subdivide
from strategy.messages import Message
from strategy.route.road import Road
from strategy.units import DAY, HOUR, KM, Array
from strategy.weather.field import SUN_STEP_M, SUN_STEP_S, Field, sun_along
from strategy.weather.readers.typical_year import move_to_dates
from strategy.weather.series import Series, StationSun, air_series, check_gaps, drop_missing
from strategy.weather.station import Station, check_readings
from strategy.weather.synthetic import MILD_AIR_C, standard_pressure

MAX_GRID_POINTS = 5_000_000
STATION_REACH_M = 100 * KM
_TABLE_REACH = 0.02  # of the route


class Forecast:
    """Stations placed along the road, from which each ensemble member's field is interpolated.

    Irradiance is interpolated as a clear-sky index, which keeps the dawn in its place. The exception is this program's
    own table of instants, which is interpolated as it is.
    """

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
        self.road = road
        self._window = window
        self._linke_turbidity = linke_turbidity
        self._notes = notes
        self._is_linear = all(station.source == "instants" for station in stations)
        if reach_m is None:
            reach_m = _TABLE_REACH * road.length_m if self._is_linear else STATION_REACH_M
        placed = _place_on_road(stations, road, finish_m, reach_m, notes)
        dated = [move_to_dates(station, *window) if station.typical_year else station for station in placed]
        self.stations = [_crop_station(station, window) for station in dated]
        self.members = min(len(station.members) for station in self.stations)
        self._suns = [StationSun(station, linke_turbidity) for station in self.stations]
        self._places = np.array([station.distance_m for station in self.stations])
        notes += self._list_warnings()

    def field(self, member: int = 0) -> Field:
        series = [self._series(sun, member) for sun in self._suns]
        distance_m, time_s = self._grid

        def layer(name: str, default: Array | float = 0.0) -> Array:
            """Interpolate one variable in time at each station that has it, and then along the road."""
            having = [index for index, found in enumerate(series) if name in found]
            if not having:
                return np.zeros((len(distance_m), len(time_s))) + default
            at_stations = np.array([np.interp(time_s, *series[index][name]) for index in having])
            return resample(at_stations, self._places[having], distance_m)

        def is_everywhere(name: str) -> bool:
            return all(name in found for found in series)

        if self._is_linear:
            ghi = layer("ghi")
            dhi = layer("dhi") if is_everywhere("dhi") else None
        else:
            ghi = layer("clear_sky_index") * self._clear_ghi
            dhi = ghi * layer("diffuse_fraction") if is_everywhere("diffuse_fraction") else None
        temp_air = layer("temp_air", MILD_AIR_C)
        pressure = layer("pressure", standard_pressure(self.road, distance_m)[:, None])
        wind = (layer("wind_east"), layer("wind_north"))
        return Field(self.road, distance_m, time_s, ghi, dhi, temp_air, pressure, *wind)

    def _series(self, sun: StationSun, member: int) -> dict[str, Series]:
        """Return the variables of one member at one station, after checking them for gaps."""
        station = sun.station
        values = station.members[member]
        ghi_s, ghi = drop_missing(station.middle_s, sun.ghi(values))
        if len(ghi) < 2:
            text = "{path}: has no irradiance for the race's days. Use weather for those dates."
            raise InputError("no_irradiance_in_race", text, path=station.path)
        check_gaps(station, "ghi", ghi_s, self._window, self._notes, sun)
        series = air_series(station, values)
        for name in series.keys() & {"temp_air", "wind_east"}:
            at_s, _ = series[name]
            if not station.all_means:
                at_s = station.middle_s[np.searchsorted(station.time_s, at_s)]
            at_s = np.union1d(at_s, ghi_s[[0, -1]])  # Readings that stop early are a gap too.
            check_gaps(station, name.removesuffix("_east"), at_s, self._window, self._notes)
        if not self._is_linear:
            return series | sun.light_series(values)
        series["ghi"] = (ghi_s, ghi)
        if "dhi" in values:
            series["dhi"] = drop_missing(station.time_s, np.maximum(values["dhi"], 0))
        return series

    @cached_property
    def _grid(self) -> tuple[Array, Array]:
        """The field's distances and times. It spans only the part of the race that every station and member covers."""
        path = self.stations[0].path
        spans = np.array([sun.span_s(values) for sun in self._suns for values in sun.station.members])
        first_s = spans[:, 0].max()
        last_s = spans[:, 1].min()
        if last_s <= first_s:
            text = "{path}: the places share no span of time. Give them all the same days."
            raise InputError("stations_share_no_time", text, path=path)
        if first_s >= self._window[1] or last_s <= self._window[0]:
            # The weather misses the race altogether. The case will refuse it, and say why.
            return np.array([0.0, self.road.length_m]), np.array([first_s, last_s])
        first_s = max(first_s, self._window[0])
        last_s = min(last_s, self._window[1])
        distance_m = np.unique(np.clip([0.0, *self._places, self.road.length_m], 0, self.road.length_m))
        if self._is_linear:
            inner_s = np.concatenate([station.time_s for station in self.stations])
        else:
            distance_m = subdivide(distance_m, SUN_STEP_M / 2)
            inner_s = np.arange(first_s // SUN_STEP_S, last_s / SUN_STEP_S) * SUN_STEP_S
        time_s = np.unique(np.clip([first_s, *inner_s, last_s], first_s, last_s))
        if len(time_s) * len(distance_m) > MAX_GRID_POINTS:
            text = "{path}: has more than the limit of {most:,} places times instants. Thin it out."
            raise InputError("weather_grid_too_large", text, path=path, most=MAX_GRID_POINTS)
        return distance_m, time_s

    @cached_property
    def _clear_ghi(self) -> Array:
        return sun_along(self.road, *self._grid).clear_sky(self._linke_turbidity).ghi

    def _list_warnings(self) -> Iterator[str]:
        # The places in one file share one clock, so only the first of each is checked against the sun.
        by_file = {sun.station.path: sun for sun in reversed(self._suns)}
        for sun in by_file.values():
            yield from sun.check_irradiance()
        # Any place may have its own mistake. Only the first that has one is reported.
        yield from next(filter(None, (check_readings(station, station.zone) for station in self.stations)), [])
        name = self.stations[0].path.name if len(by_file) == 1 else "The weather"
        variables = {variable for station in self.stations for variable in station.members[0]}
        if "temp_air" not in variables:
            text = "{name} has no temperature, so {temp_c:g} C is assumed."
            yield Message("temperature_assumed", text, name=name, temp_c=MILD_AIR_C)
        if not any(station.has_wind for station in self.stations):
            lacks = "wind direction" if "wind_speed" in variables else "wind"
            yield Message(
                "still_air_assumed", "{name} has no {lacks}, so still air is assumed.", name=name, lacks=lacks
            )


def _crop_station(station: Station, window: tuple[float, float]) -> Station:
    """Drop the rows that the race does not need, but keep enough to see a gap across its start or end."""
    first, last = np.searchsorted(station.time_s, (window[0] - 2 * DAY, window[1] + 2 * DAY))
    rows = np.arange(max(first - 1, 0), min(last + 1, len(station.time_s)))
    return station.at_rows(rows) if len(rows) * station.step_s > 6 * HOUR and len(rows) > 2 else station


def _place_on_road(
    stations: list[Station], road: Road, finish_m: float, reach_m: float, notes: list[str]
) -> list[Station]:
    """Give each station both a distance and coordinates, sort them, and check that they cover the route."""
    placed: dict[float, Station] = {}
    closest_m = np.inf
    for station in stations:
        if station.distance_m is not None:
            at_m = station.distance_m
            away_m = 0.0
        elif station.coordinates:
            at_m, away_m = road.nearest(*station.coordinates)
        else:
            text = "{path}: does not say where it is. Give weather.km, or weather.latitude and weather.longitude."
            raise InputError("station_lacks_place", text, path=station.path)
        closest_m = min(closest_m, away_m)
        if away_m > reach_m:
            text = "{file}: a place {away_km:.0f} km from the road is left out."
            notes.append(Message("station_off_road", text, file=station.path.name, away_km=away_m / KM))
        elif at_m in placed:
            text = "{file}: a second place at km {km:.0f} is left out."
            notes.append(Message("station_repeated", text, file=station.path.name, km=at_m / KM))
        else:
            latitude, longitude, road_height_m = (float(value[0]) for value in road.locate(np.array([at_m])))
            height_m = road_height_m if station.elevation_m is None else station.elevation_m
            coordinates = station.coordinates or (latitude, longitude)
            placed[at_m] = replace(station, distance_m=at_m, coordinates=coordinates, elevation_m=height_m)
    if not placed:
        text = (
            "{path}: is for a place {away_km:.0f} km from the road. "
            "Use weather along the route, or raise weather.reach_km to stretch what there is."
        )
        raise InputError("weather_off_road", text, path=stations[0].path, away_km=closest_m / KM)
    if min(placed) > reach_m or max(placed) < finish_m - reach_m:
        raise InputError(
            "weather_short_of_route",
            "{path}: the weather covers km {from_km:.0f} to {to_km:.0f}, but the race runs from km 0 to {end_km:.0f}. "
            "Add places for the rest of the route, or raise weather.reach_km to stretch what there is.",
            path=stations[0].path,
            from_km=min(placed) / KM,
            to_km=max(placed) / KM,
            end_km=finish_m / KM,
        )
    return [placed[at_m] for at_m in sorted(placed)]
