"""Weather without a forecast: a clear sky, or a typical one for the season."""

import tomllib
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import numpy as np
from pvlib import atmosphere
from scipy import special

from strategy.files.bundled import DATA
from strategy.files.spec import KeyProblem
from strategy.grids import subdivide
from strategy.messages import Message
from strategy.route.road import WGS84, Road
from strategy.units import DAY, KM, Array
from strategy.weather.changes import scale_irradiance
from strategy.weather.field import SUN_STEP_M, SUN_STEP_S, Field, sun_along, wind_vector
from strategy.weather.sun import Sun

MILD_AIR_C = 25.0
_CLIMATE_REACH_M = 150 * KM  # A place further from the road says nothing about it.
_CLIMATE_GAP_M = 800 * KM  # No part of the road may be further than this from a place with figures.
_SEASON_DAYS = 45
_ASSUMED_SEASON_DAYS = 25  # Figures that are only assumed for one month are not stretched to another.
_CALMEST_SPREAD = 1.2  # m/s; assumed, since a week's sample can be steadier than any season
_REGIONS = ("stuart-highway", "central-us", "south-africa")

Figures = dict[str, Any]


def standard_pressure(road: Road, distance_m: Array) -> Array:
    """Return the pressure of the standard atmosphere at the road's height, in Pa."""
    return np.asarray(atmosphere.alt2pres(road.locate(distance_m)[2]))


def clear_sky_field(road: Road, start_s: float, end_s: float, linke_turbidity: float) -> Field:
    """Build a field with no cloud, no wind and mild air."""
    distance_m = subdivide(np.array([0.0, road.length_m]), SUN_STEP_M / 2)
    time_s = np.arange(start_s // SUN_STEP_S, end_s // SUN_STEP_S + 2) * SUN_STEP_S
    sky = sun_along(road, distance_m, time_s).clear_sky(linke_turbidity)
    calm = np.zeros_like(sky.ghi)
    pressure = calm + standard_pressure(road, distance_m)[:, None]
    return Field(road, distance_m, time_s, sky.ghi, sky.dhi, calm + MILD_AIR_C, pressure, calm, calm)


def typical_field(road: Road, start_s: float, end_s: float, linke_turbidity: float, notes: list[str]) -> Field:
    """Build a field of the clear sky scaled to the season's daily totals, with its daytime wind and temperature."""
    clear = clear_sky_field(road, start_s, end_s, linke_turbidity)
    climate = Climate(road, start_s, notes)
    at = clear.distance_m
    east, north = climate.wind(at)
    zeros = np.zeros_like(clear.ghi)  # Adding these gives a place's figure to every time.
    return replace(
        scale_irradiance(clear, climate.clearness(at, linke_turbidity)[:, None]),
        temp_air=zeros + climate.along("temp_air", at)[:, None],
        wind_east=zeros + east[:, None],
        wind_north=zeros + north[:, None],
    )


class Climate:
    """The bundled climate figures for a road's region, in the season nearest to a date."""

    def __init__(self, road: Road, time_s: float, notes: list[str]) -> None:
        regions = [tomllib.loads((DATA / f"weather/climate/{name}.toml").read_text("utf-8")) for name in _REGIONS]
        for region in regions:
            self._season, self._middle_s = _find_nearest_season(region, time_s)
            days_out = abs(self._middle_s - time_s) / DAY
            in_season = days_out <= _ASSUMED_SEASON_DAYS or not region.get("assumed")
            near = _find_places_along(road, region["places"]) if in_season else []
            if near:
                break
        else:
            known = "; ".join(region["where"] for region in regions)
            text = 'typical weather has figures only {known}. Use "clear-sky" or a weather.file.'
            raise KeyProblem("weather.source", "no_climate_here", text, known=known)
        if days_out > _SEASON_DAYS:
            seasons = " and ".join(name.title() for name in region["seasons"])
            text = "Typical weather has figures for {seasons} only; {used}'s are used."
            notes.append(Message("climate_out_of_season", text, seasons=seasons, used=self._season.title()))
        if region.get("assumed"):
            text = "This region's climate figures are assumed, not measured. For a race, use a forecast."
            notes.append(Message("climate_assumed", text))
        self._region = region
        self._distance_m = np.array([along_m for along_m, _ in near])
        self._places = [{**place, **place[self._season]} for _, place in near]

    def along(self, figure: str, distance_m: Array) -> Array:
        """Interpolate one of the places' figures along the road."""
        return self._interpolate(self._figures(figure), distance_m)

    def wind(self, distance_m: Array) -> tuple[Array, Array]:
        east, north = wind_vector(self._figures("wind_speed"), self._figures("wind_direction"))
        return self._interpolate(east, distance_m), self._interpolate(north, distance_m)

    def wind_sd(self, distance_m: Array) -> Array:
        """Return the day-to-day standard deviation of each of the wind's components, in m/s at 10 m."""
        sd = _wind_component_sd(self.along("wind_mean", distance_m), self.along("wind_speed", distance_m))
        return np.maximum(sd, _CALMEST_SPREAD)

    def clearness(self, distance_m: Array, linke_turbidity: float) -> Array:
        """Return the daily clear-sky index: the measured daily total over the clear sky's on the same date."""
        day = self._middle_s + np.arange(0, DAY, SUN_STEP_S)
        sun = Sun.over(self._figures("latitude"), self._figures("longitude"), self._figures("elevation_m"), day)
        clear_kwh = sun.clear_sky(linke_turbidity).ghi.mean(axis=1) * 24 / 1000
        return self._interpolate(self._figures("ghi_kwh") / clear_kwh, distance_m)

    def relative_ghi_sd(self, distance_m: Array) -> Array:
        """Return the day-to-day standard deviation of the daily GHI, as a share of its mean.

        On the Stuart Highway, August's samples give its pattern, and a whole month at Alice Springs gives its size.
        """
        whole_month_sd = self._region["seasons"][self._season].get("alice_springs_ghi_sd")
        if whole_month_sd is None:
            return self._interpolate(self._figures("ghi_sd") / self._figures("ghi_kwh"), distance_m)

        def in_august(place: Figures) -> float:
            return float(place["august"]["ghi_sd"] / place["august"]["ghi_kwh"])

        alice = next(place for place in self._region["places"] if place["name"] == "Alice Springs")
        scale = whole_month_sd / alice[self._season]["ghi_kwh"] / in_august(alice)
        return self._interpolate(np.array([in_august(place) for place in self._places]) * scale, distance_m)

    def _figures(self, figure: str) -> Array:
        return np.array([place.get(figure, np.nan) for place in self._places], dtype=float)

    def _interpolate(self, values: Array, distance_m: Array) -> Array:
        known = ~np.isnan(values)
        return np.interp(distance_m, self._distance_m[known], values[known])


def _find_nearest_season(region: Figures, time_s: float) -> tuple[str, float]:
    """Return the name of the region's season that is nearest to a time, and the time of its middle."""
    year = datetime.fromtimestamp(time_s, UTC).year
    middles = {
        name: datetime(year, season["month"], season["day"], tzinfo=UTC).timestamp()
        for name, season in region["seasons"].items()
    }
    return min(middles.items(), key=lambda middle: abs(middle[1] - time_s))


def _find_places_along(road: Road, places: list[Figures]) -> list[tuple[float, Figures]]:
    """Return the places near the road, in order, with their distances along it.

    Return none if any part of the road is far from them all.
    """
    located = [(*road.nearest(place["latitude"], place["longitude"]), place) for place in places]
    near = [(along_m, place) for along_m, away_m, place in located if away_m < _CLIMATE_REACH_M]
    # Measured across country, since laps and loops make a road long without taking it anywhere.
    north, east, _ = road.locate(subdivide(np.array([0.0, road.length_m]), _CLIMATE_REACH_M))
    each = np.ones_like(north)
    away_m = [WGS84.inv(east, north, each * place["longitude"], each * place["latitude"])[2] for _, place in near]
    if not near or np.min(away_m, axis=0).max() > _CLIMATE_GAP_M:
        return []
    return sorted(near, key=lambda found: found[0])


def _wind_component_sd(mean_speed: Array, vector_speed: Array) -> Array:
    """Return each wind component's standard deviation, from the mean speed and the speed of the mean vector.

    With Gaussian components the speed has a Rice distribution, whose formula for the mean is inverted here.
    """
    sd = np.linspace(0.05, 10, 200)
    half = (vector_speed[:, None] / sd) ** 2 / 4
    means = sd * np.sqrt(np.pi / 2) * ((1 + 2 * half) * special.i0e(half) + 2 * half * special.i1e(half))
    return np.array([np.interp(speed, row, sd) for speed, row in zip(mean_speed, means, strict=True)])
