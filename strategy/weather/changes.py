"""What-if changes, such as cloud or added wind, that can be applied to any weather."""

from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Self

import numpy as np
import pydantic

from strategy.files.spec import Fraction, KeyProblem, Number, Positive, Spec
from strategy.files.times import Moment
from strategy.grids import bracket, resample_columns
from strategy.messages import message_of
from strategy.units import DAY, HOUR, KM, KMH, Array, Mask
from strategy.weather.field import SUN_STEP_S, Field, wind_vector
from strategy.weather.sun import LIT_W, clear_sky_index

_HIGH_SUN_W = 150.0  # the clear-sky GHI above which the sun counts as high
_DULL = 0.85  # of the usual clear-sky index. Under a high sun, the clear-sky model's own errors are smaller.
_DARKEST_SHARE = 0.02


def within(low: float, high: float) -> pydantic.fields.FieldInfo:
    """Make the pydantic field of a number with bounds."""
    return pydantic.Field(strict=True, ge=low, le=high)  # type: ignore[no-any-return]


class RoutePosition(Spec):
    """A place, given by its km or by its `fraction` of the way. A fraction suits any route."""

    km: Number | None = None
    fraction: Fraction | None = None

    @pydantic.model_validator(mode="after")
    def _check_one_place(self) -> Self:
        if (self.km is None) == (self.fraction is None):
            raise KeyProblem("km", "km_or_fraction", "give either km or fraction, and only one.")
        return self

    def distance_m(self, finish_m: float) -> float:
        return (self.fraction or 0.0) * finish_m if self.km is None else self.km * KM


class Cloud(RoutePosition):
    """A Gaussian band of cloud. It takes `depth` of the light at its centre, and half of that `width_km / 2` away."""

    depth: Fraction
    width_km: Positive = 300.0
    time: Moment | None = None
    hours: Positive | None = None
    drift_kmh: Annotated[float, within(-200, 200)] = 0.0

    @pydantic.model_validator(mode="after")
    def _check_time(self) -> Self:
        if self.time is None and (self.hours or self.drift_kmh):
            text = 'is needed with hours or drift_kmh. Say when the band is at its place, like "day 2 12:00".'
            raise KeyProblem("time", "cloud_lacks_time", text)
        return self


class SunSpell(Spec):
    """A period in which the irradiance is `share` of the forecast's, all along the road."""

    share: Annotated[float, within(0, 2)]
    since: Moment | None = None
    until: Moment


class AddedWind(Spec):
    speed_ms: Annotated[float, within(0, 40)]
    from_deg: Annotated[float, within(0, 360)]


class Changes(Spec):
    sun_scale: Annotated[float, within(0, 2)] = 1.0
    added_headwind_ms: Annotated[float, within(-40, 40)] = 0.0
    added_wind: tuple[AddedWind, ...] = ()
    added_temp_c: Annotated[float, within(-50, 50)] = 0.0
    clouds: tuple[Cloud, ...] = ()
    sun_spells: tuple[SunSpell, ...] = ()
    late_hours: Annotated[float, within(-120, 120)] = 0.0


def apply_changes(field: Field, changes: Changes, finish_m: float, parse_time: Callable[[str], float]) -> Field:
    """Apply each change in turn. Added wind is the wind at the car, so `wind_factor` does not scale it."""

    def seconds(moment: str | None, key: str) -> float:
        try:
            return 0.0 if moment is None else parse_time(moment)
        except ValueError as error:
            raise KeyProblem(f"weather.{key}", message_of(error)) from None

    if changes.late_hours:
        field = _delay_weather(field.refine(), changes.late_hours * HOUR)
    for number, cloud in enumerate(changes.clouds):
        time_s = seconds(cloud.time, f"clouds.{number}.time")
        field = field.refine(max(cloud.width_km * KM / 8, 5 * KM))
        field = _add_cloud(field, cloud, cloud.distance_m(finish_m), time_s)
    for number, spell in enumerate(changes.sun_spells):
        since_s = seconds(spell.since, f"sun_spells.{number}.since")
        until_s = seconds(spell.until, f"sun_spells.{number}.until")
        if until_s <= since_s:
            text = "is not after since. Check both times."
            raise KeyProblem(f"weather.sun_spells.{number}.until", "sun_spell_backwards", text)
        field = scale_irradiance_between(field, spell.share, since_s, until_s)
    if changes.sun_scale != 1:
        field = scale_irradiance(field, np.array(changes.sun_scale))
    if changes.added_headwind_ms:
        following_bends = field.refine(min(20 * KM, field.road.length_m / 100), np.inf)
        field = add_headwind(following_bends, changes.added_headwind_ms)
    for wind in changes.added_wind:
        east, north = wind_vector(np.array(wind.speed_ms), np.array(wind.from_deg))
        field = replace(field, wind_east=field.wind_east + east, wind_north=field.wind_north + north)
    return replace(field, temp_air=field.temp_air + changes.added_temp_c) if changes.added_temp_c else field


def scale_irradiance(field: Field, factor: Array) -> Field:
    """Multiply the GHI by `factor`. What is lost comes out of the beam first, as it does under cloud."""
    ghi = field.ghi * factor
    return replace(field, ghi=ghi, dhi=None if field.dhi is None else np.minimum(field.dhi, ghi))


def scale_irradiance_between(field: Field, share: float, since_s: float, until_s: float) -> Field:
    """Multiply the GHI by `share` between two times, to the nearest step of the sun's grid."""
    field = field.refine()
    during = (field.time_s > since_s - SUN_STEP_S / 2) & (field.time_s < until_s + SUN_STEP_S / 2)
    return scale_irradiance(field, np.where(during, share, 1.0))


def _add_cloud(field: Field, cloud: Cloud, centre_m: float, time_s: float) -> Field:
    """Multiply the GHI by 1 - depth 0.5^(x^2 + t^2), where x and t are in half-widths from the cloud's centre."""
    since_s = field.time_s - time_s
    x = (field.distance_m[:, None] - centre_m - cloud.drift_kmh * KMH * since_s) / (cloud.width_km * KM / 2)
    t = since_s / (cloud.hours * HOUR / 2) if cloud.hours else 0.0
    return scale_irradiance(field, 1 - cloud.depth * 0.5 ** np.minimum(x**2 + t**2, 60))


def _delay_weather(field: Field, seconds: float) -> Field:
    """Make the cloud and the wind arrive later. The sun and the temperature keep their hours.

    Real irradiance differs from the clear-sky model by the hour of the day, most of all at dawn. That difference must
    not move, so cloud is measured against the weather's own clearest day at the same hour.
    """
    clear_ghi = field.sun.clear_sky().ghi
    high_sun = clear_ghi > np.minimum(_HIGH_SUN_W, clear_ghi.max(axis=1, keepdims=True) / 2)
    index_by_day = _stack_days(clear_sky_index(field.ghi, clear_ghi), field.time_s)
    clearest = index_by_day.max(axis=0)
    # An hour that is dull on every day is still cloud.
    usual = np.array([[np.median(row[day]) if day.any() else 0.0] for row, day in zip(clearest, high_sun, strict=True)])
    cloudless_ghi = np.where(high_sun & (clearest < _DULL * usual), usual, clearest) * clear_ghi

    def delay(light: Array, cloudless: Array) -> Array:
        """Delay the ratio of `light` to `cloudless`. A low sun tells little of the cloud, so it is only scaled."""
        share = light / np.maximum(cloudless, 1.0)
        now = _interpolate_high_sun(share, high_sun, field.time_s, 0.0)
        earlier = _interpolate_high_sun(share, high_sun, field.time_s, seconds)
        return np.where(high_sun, cloudless * earlier, light * earlier / np.maximum(now, _DARKEST_SHARE))

    brightest = np.maximum(cloudless_ghi, field.ghi)
    ghi = np.where(clear_ghi > LIT_W, np.minimum(delay(field.ghi, cloudless_ghi), brightest), field.ghi)
    dhi = None
    if field.dhi is not None:
        clearest_day = index_by_day.argmax(axis=0)[None]
        cloudless_dhi = np.take_along_axis(_stack_days(field.dhi, field.time_s), clearest_day, axis=0)[0]
        dhi = np.minimum(delay(field.dhi, cloudless_dhi), ghi)
    east = _delay_wind(field.wind_east, field.time_s, seconds)
    north = _delay_wind(field.wind_north, field.time_s, seconds)
    return replace(field, ghi=ghi, dhi=dhi, wind_east=east, wind_north=north)


def _delay_wind(layer: Array, time_s: Array, seconds: float) -> Array:
    """Delay a wind layer, except for its daily cycle, which the sun drives. It takes three days to show one."""
    days = _stack_days(layer, time_s)
    daily = np.median(days, axis=0) if len(days) >= 3 else np.zeros_like(layer)
    return np.asarray(daily + resample_columns(layer - daily, time_s, time_s - seconds))


def _stack_days(layer: Array, time_s: Array) -> Array:
    """Make a copy of `layer` for each of its days, in which every day has that one day's values."""
    since_s = (time_s - time_s[0]) % DAY
    starts_s = np.arange(time_s[0], time_s[-1], DAY)
    moments_s = [np.where(start_s + since_s <= time_s[-1], start_s + since_s, time_s) for start_s in starts_s]
    return np.array([resample_columns(layer, time_s, at_s) for at_s in moments_s])


def _interpolate_high_sun(share: Array, high_sun: Mask, time_s: Array, seconds: float) -> Array:
    """Return each place's `share` as it was `seconds` earlier, using only the times when the sun is high."""
    rows = zip(share, high_sun, strict=True)
    return np.array([np.interp(time_s - seconds, time_s[day], row[day]) if day.any() else row for row, day in rows])


def add_headwind(field: Field, speed: Array | float) -> Field:
    """Add a wind of `speed` m/s that always blows against the road's heading."""
    heading = field.road.heading_rad[bracket(field.road.distance_m, field.distance_m)[0]][:, None]
    return replace(
        field,
        wind_east=field.wind_east - speed * np.sin(heading),
        wind_north=field.wind_north - speed * np.cos(heading),
    )
