"""Weather without a forecast: a clear sky, or a typical one for the season."""

import tomllib
from datetime import UTC, datetime

import numpy as np
from pvlib import atmosphere

from strategy.files.bundled import DATA
from strategy.files.spec import KeyProblem
from strategy.route.road import Road
from strategy.units import DAY, KM, Array
from strategy.weather.field import SUN_STEP_M, SUN_STEP_S, Field, subdivide, wind_vector
from strategy.weather.sun import Sun

MILD_AIR_C = 25.0
_CLIMATE_REACH_M = 150 * KM  # A place further from the road says nothing about it.
_CLIMATE_GAP_M = 400 * KM
_SEASON_DAYS = 45


def standard_pressure(road: Road, distance_m: Array) -> Array:
    return np.asarray(atmosphere.alt2pres(road.locate(distance_m)[2]))


def clear_sky(road: Road, start_s: float, end_s: float, linke_turbidity: float) -> Field:
    """No cloud, no wind, and mild air."""
    distance_m = subdivide(np.array([0.0, road.length_m]), SUN_STEP_M / 2)
    time_s = np.arange(start_s // SUN_STEP_S, end_s // SUN_STEP_S + 2) * SUN_STEP_S
    sky = Sun.over(*road.locate(distance_m), time_s).clear_sky(linke_turbidity)
    calm = np.zeros_like(sky.ghi)
    pressure = calm + standard_pressure(road, distance_m)[:, None]
    return Field(road, distance_m, time_s, sky.ghi, sky.dhi, calm + MILD_AIR_C, pressure, calm, calm)


def typical(road: Road, start_s: float, end_s: float, linke_turbidity: float, notes: list[str]) -> Field:
    """The clear sky scaled to the season's daily totals, with its mean daytime wind and temperature."""
    clear = clear_sky(road, start_s, end_s, linke_turbidity)
    climate = Climate(road, start_s, notes)
    at = clear.distance_m
    scale = climate.clearness(at, linke_turbidity)[:, None]
    east, north = climate.wind(at)
    everywhen = np.zeros_like(clear.ghi)
    assert clear.dhi is not None
    # What a hazy day loses comes out of the beam.
    dhi = np.minimum(clear.dhi, clear.ghi * scale)
    temp_air = everywhen + climate.along("temp_air", at)[:, None]
    wind = everywhen + east[:, None], everywhen + north[:, None]
    return Field(road, at, clear.time_s, clear.ghi * scale, dhi, temp_air, clear.pressure, *wind)


class Climate:
    """The bundled figures for the season nearest a date, laid along a road."""

    def __init__(self, road: Road, time_s: float, notes: list[str]) -> None:
        figures = tomllib.loads((DATA / "weather/climate/stuart-highway.toml").read_text(encoding="utf-8"))
        year = datetime.fromtimestamp(time_s, UTC).year
        middles = {
            name: datetime(year, season["month"], season["day"], tzinfo=UTC).timestamp()
            for name, season in figures["seasons"].items()
        }
        name = min(middles, key=lambda name: abs(middles[name] - time_s))
        if abs(middles[name] - time_s) > _SEASON_DAYS * DAY:
            notes.append(f"Typical weather has figures for August and October only; {name.title()}'s are used.")
        self._middle_s = middles[name]
        alice = next(place for place in figures["places"] if place["name"] == "Alice Springs")
        whole_month = figures["seasons"][name]["alice_springs_ghi_sd"] / alice[name]["ghi_kwh"]
        self._sd_scale = whole_month / (alice["august"]["ghi_sd"] / alice["august"]["ghi_kwh"])
        located = [(*road.nearest(place["latitude"], place["longitude"]), place) for place in figures["places"]]
        near = sorted((found for found in located if found[1] < _CLIMATE_REACH_M), key=lambda found: found[0])
        self._distance_m = np.array([found[0] for found in near])
        if not near or np.diff([0, *self._distance_m, road.length_m]).max() > 2 * _CLIMATE_GAP_M:
            raise KeyProblem(
                "weather.source",
                'typical weather has figures only between Darwin and Adelaide. Use "clear-sky" or a weather.file.',
            )
        self._places = [{**place, **place[name]} for *_, place in near]

    def along(self, figure: str, distance_m: Array) -> Array:
        return self._between(self._figures(figure), distance_m)

    def wind(self, distance_m: Array) -> tuple[Array, Array]:
        east, north = wind_vector(self._figures("wind_speed"), self._figures("wind_direction"))
        return self._between(east, distance_m), self._between(north, distance_m)

    def clearness(self, distance_m: Array, linke_turbidity: float) -> Array:
        """The measured daily total over the clear sky's, on the date that it was measured."""
        day = self._middle_s + np.arange(0, DAY, SUN_STEP_S)
        sun = Sun.over(self._figures("latitude"), self._figures("longitude"), self._figures("elevation_m"), day)
        clear_kwh = sun.clear_sky(linke_turbidity).ghi.mean(axis=1) * 24 / 1000
        return self._between(self._figures("ghi_kwh") / clear_kwh, distance_m)

    def relative_ghi_sd(self, distance_m: Array) -> Array:
        """Day to day. August's short samples give its pattern, and Alice Springs's whole month its size."""
        pattern = np.array([place["august"]["ghi_sd"] / place["august"]["ghi_kwh"] for place in self._places])
        return self._between(pattern * self._sd_scale, distance_m)

    def _figures(self, figure: str) -> Array:
        return np.array([place.get(figure, np.nan) for place in self._places], dtype=float)

    def _between(self, values: Array, distance_m: Array) -> Array:
        known = ~np.isnan(values)
        return np.interp(distance_m, self._distance_m[known], values[known])
