"""What-if changes that compose over any weather."""

from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Self

import numpy as np
import pydantic

from strategy.files.spec import Fraction, KeyProblem, Number, Positive, Spec
from strategy.files.times import Moment
from strategy.units import HOUR, KM, KMH, Array
from strategy.weather.field import Field, bracket, resample, wind_vector
from strategy.weather.sun import LIT_W, clear_sky_index


def within(low: float, high: float) -> pydantic.fields.FieldInfo:
    return pydantic.Field(strict=True, ge=low, le=high)  # type: ignore[no-any-return]


class OnTheRoute(Spec):
    """A place by its km, or by its `fraction` of the way so that it suits any route."""

    km: Number | None = None
    fraction: Fraction | None = None

    @pydantic.model_validator(mode="after")
    def _one_place(self) -> Self:
        if (self.km is None) == (self.fraction is None):
            raise KeyProblem("km", "give either km or fraction, and only one.")
        return self

    def distance_m(self, finish_m: float) -> float:
        return (self.fraction or 0.0) * finish_m if self.km is None else self.km * KM


class Cloud(OnTheRoute):
    """A band that takes `depth` of the light at its centre and half that `width_km / 2` away."""

    depth: Fraction
    width_km: Positive = 300.0
    time: Moment | None = None
    hours: Positive | None = None
    drift_kmh: Annotated[float, within(-200, 200)] = 0.0

    @pydantic.model_validator(mode="after")
    def _timed(self) -> Self:
        if self.time is None and (self.hours or self.drift_kmh):
            raise KeyProblem(
                "time", 'is needed with hours or drift_kmh. Say when the band is at its place, like "day 2 12:00".'
            )
        return self


class AddedWind(Spec):
    speed_ms: Annotated[float, within(0, 40)]
    from_deg: Annotated[float, within(0, 360)]


class Changes(Spec):
    sun_scale: Annotated[float, within(0, 2)] = 1.0
    added_headwind_ms: Annotated[float, within(-40, 40)] = 0.0
    added_wind: tuple[AddedWind, ...] = ()
    added_temp_c: Annotated[float, within(-50, 50)] = 0.0
    clouds: tuple[Cloud, ...] = ()
    late_hours: Annotated[float, within(-120, 120)] = 0.0


def changed(field: Field, changes: Changes, finish_m: float, parse_time: Callable[[str], float]) -> Field:
    """Added wind is at the car, so `wind_factor` does not scale it."""
    if changes.late_hours:
        field = _later(field.refined(), changes.late_hours * HOUR)
    for number, cloud in enumerate(changes.clouds):
        try:
            time_s = 0.0 if cloud.time is None else parse_time(cloud.time)
        except ValueError as error:
            raise KeyProblem(f"weather.clouds.{number}.time", str(error)) from None
        field = _under(field.refined(max(cloud.width_km * KM / 8, 5 * KM)), cloud, cloud.distance_m(finish_m), time_s)
    if changes.sun_scale != 1:
        field = dimmed(field, np.array(changes.sun_scale))
    if changes.added_headwind_ms:
        field = _into_the_wind(field, changes.added_headwind_ms)
    for wind in changes.added_wind:
        east, north = wind_vector(np.array(wind.speed_ms), np.array(wind.from_deg))
        field = replace(field, wind_east=field.wind_east + east, wind_north=field.wind_north + north)
    return replace(field, temp_air=field.temp_air + changes.added_temp_c) if changes.added_temp_c else field


def dimmed(field: Field, factor: Array) -> Field:
    """What is lost comes out of the beam first, as it does under cloud."""
    ghi = field.ghi * factor
    return replace(field, ghi=ghi, dhi=None if field.dhi is None else np.minimum(field.dhi, ghi))


def _under(field: Field, cloud: Cloud, centre_m: float, time_s: float) -> Field:
    since_s = field.time_s - time_s
    widths = (field.distance_m[:, None] - centre_m - cloud.drift_kmh * KMH * since_s) / (cloud.width_km * KM / 2)
    lives = since_s / (cloud.hours * HOUR / 2) if cloud.hours else 0.0
    return dimmed(field, 1 - cloud.depth * 0.5 ** np.minimum(widths**2 + lives**2, 60))


def _later(field: Field, seconds: float) -> Field:
    """The cloud and the wind come later; the sun and the day's warmth keep their hours."""
    sky, then_s = field.sun.clear_sky(), field.time_s - seconds
    clear = sky.ghi
    lit = clear > LIT_W

    def moved(ratio: Array) -> Array:
        return np.array(
            [
                np.interp(then_s, field.time_s[day], row[day]) if day.any() else row
                for row, day in zip(ratio, lit, strict=True)
            ]
        )

    ghi = np.where(lit, moved(clear_sky_index(field.ghi, clear)) * clear, field.ghi)
    dhi = None if field.dhi is None else np.minimum(moved(field.dhi / np.maximum(sky.dhi, 0.1)) * sky.dhi, ghi)
    east, north = (resample(layer.T, field.time_s, then_s).T for layer in (field.wind_east, field.wind_north))
    return replace(field, ghi=ghi, dhi=dhi, wind_east=east, wind_north=north)


def _into_the_wind(field: Field, speed: float) -> Field:
    field = field.refined(min(20 * KM, field.road.length_m / 100), np.inf)
    heading = field.road.heading_rad[bracket(field.road.distance_m, field.distance_m)[0]][:, None]
    return replace(
        field,
        wind_east=field.wind_east - speed * np.sin(heading),
        wind_north=field.wind_north - speed * np.cos(heading),
    )
