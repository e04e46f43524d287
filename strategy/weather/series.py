"""A station's readings as time series that are safe to interpolate, and checks of them against the sun."""

from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property

import numpy as np

from strategy.errors import InputError
from strategy.messages import Message
from strategy.units import DAY, HOUR, MINUTE, Array
from strategy.weather.field import wind_vector
from strategy.weather.station import Station
from strategy.weather.sun import LIT_W, Sun, clear_sky_index

_LONGEST_LIGHT_GAP_S = 3 * HOUR  # of daylight
_LONGEST_AIR_GAP_S = 15 * HOUR  # A logger may be off all night.
_WRONG_NOON_S = 20 * MINUTE
_SAMPLES = (np.arange(6) + 0.5) / 6 - 0.5  # where in each interval the clear sky is sampled, from its middle

Series = tuple[Array, Array]  # times, and values with none missing


def drop_missing(time_s: Array, values: Array) -> Series:
    return time_s[~np.isnan(values)], values[~np.isnan(values)]


def air_series(station: Station, values: dict[str, Array]) -> dict[str, Series]:
    """Return those of temperature, pressure and the wind's two components that the station has."""
    time_s = station.middle_s if station.all_means else station.time_s
    layers: dict[str, Array] = {name: values[name] for name in ("temp_air", "pressure") if name in values}
    if "wind_speed" in values and "wind_direction" in values:
        direction = np.where(values["wind_speed"] == 0, 0.0, values["wind_direction"])
        layers["wind_east"], layers["wind_north"] = wind_vector(values["wind_speed"], direction)
    return {name: drop_missing(time_s, layer) for name, layer in layers.items() if not np.isnan(layer).all()}


def check_gaps(
    station: Station,
    name: str,
    time_s: Array,
    window: tuple[float, float],
    notes: list[str],
    sun: "StationSun | None" = None,
) -> None:
    """Refuse a long gap in `time_s` within `window`, and warn of short ones. With a `sun`, only daylight counts."""
    steps = np.diff(time_s)
    usual_s = station.step_s
    is_gap = np.diff(np.searchsorted(station.middle_s, time_s - 1e-3)) > 1  # a row with a blank
    is_regular = np.mean(np.diff(station.time_s) == usual_s) > 0.8 and len(station.time_s) > 24
    if is_regular:
        is_gap |= steps > 1.5 * usual_s  # a missing row
    gaps = np.flatnonzero(is_gap & (time_s[1:] > window[0]) & (time_s[:-1] < window[1]))
    if not len(gaps):
        return
    if sun is None:
        lengths_s = steps[gaps] - usual_s
    else:
        lengths_s = sun.daylight_s(time_s[gaps] + usual_s / 2, time_s[gaps + 1] - usual_s / 2)
    if lengths_s.max() > (_LONGEST_AIR_GAP_S if sun is None else _LONGEST_LIGHT_GAP_S) + 1:
        longest = gaps[lengths_s.argmax()]
        since = f"{datetime.fromtimestamp(time_s[longest], UTC):%Y-%m-%d %H:%M}"
        text = "{path}: has no {name} for {hours:.0f} h after {since} UTC, too long to fill. Add the missing rows."
        raise InputError("weather_gap", text, path=station.path, name=name, hours=steps[longest] / HOUR, since=since)
    if (lengths_s > 0).any():
        text = "{file}: gaps in {name} are filled from the times beside them."
        notes.append(Message("weather_gaps_filled", text, file=station.path.name, name=name))


@dataclass(frozen=True, eq=False)
class StationSun:
    """The sun over a station that has coordinates, and the irradiance figures that depend on it."""

    station: Station
    linke_turbidity: float

    def _sun(self, time_s: Array) -> Sun:
        assert self.station.coordinates
        latitude, longitude = self.station.coordinates
        height_m = self.station.elevation_m or 0.0
        return Sun.over(np.array([latitude]), np.array([longitude]), np.array([height_m]), time_s)

    @cached_property
    def _means(self) -> tuple[Array, Array]:
        """The clear-sky GHI and the cosine of the zenith, each averaged over each reading's interval."""
        station = self.station
        samples = _SAMPLES if station.averaged_s.max() > 10 * MINUTE else np.zeros(1)
        sun = self._sun((station.middle_s[:, None] + station.averaged_s[:, None] * samples).ravel())
        layers = sun.clear_sky(self.linke_turbidity).ghi, sun.cosine
        clear, cosine = (layer.reshape(-1, len(samples)).mean(axis=1) for layer in layers)
        return clear, cosine

    def daylight_s(self, from_s: Array, to_s: Array) -> Array:
        """Return how long the sun is over 5 degrees high in each interval."""
        times = from_s[:, None] + (to_s - from_s)[:, None] * (np.arange(24) + 0.5) / 24
        return np.asarray((self._sun(times.ravel()).zenith.reshape(times.shape) < 85).mean(axis=1) * (to_s - from_s))

    def ghi(self, values: dict[str, Array]) -> Array:
        """Return a member's GHI in W/m2. If the file has none, GHI = DHI + DNI cos(zenith)."""
        if "ghi" in values:
            return np.maximum(values["ghi"], 0)
        beam = values["bhi"] if "bhi" in values else values["dni"] * self._means[1]
        return np.maximum(values["dhi"] + beam, 0)

    def span_s(self, values: dict[str, Array]) -> Array:
        """Return the start of a member's first interval with irradiance, and the end of its last."""
        read = np.flatnonzero(~np.isnan(self.ghi(values)))
        rows = read[[0, -1]] if len(read) else np.zeros(2, int)
        return np.asarray(self.station.middle_s[rows] + self.station.averaged_s[rows] * [-0.5, 0.5])

    def light_series(self, values: dict[str, Array]) -> dict[str, Series]:
        """Return the clear-sky index and the diffuse fraction, DHI / GHI. Both change slowly, even at dawn."""
        clear, _ = self._means
        ghi = self.ghi(values)
        time_s = self.station.middle_s
        index = np.where(clear > LIT_W, clear_sky_index(ghi, clear), np.nan)
        if np.isnan(index).all():  # It is night throughout.
            index[0] = 0.0
        series = {"clear_sky_index": drop_missing(time_s, index)}
        diffuse = np.where(ghi > LIT_W, values.get("dhi", np.nan) / np.maximum(ghi, 1), np.nan)
        if not np.isnan(diffuse).all():
            series["diffuse_fraction"] = drop_missing(time_s, np.clip(diffuse, 0, 1))
        return series

    def noon_offset_s(self) -> float | None:
        """Return how far the measured irradiance lags the clear sky's, on the sunniest whole days.

        The lag is the phase of each day's first Fourier harmonic, so it works even if a file is many hours out.
        """
        station = self.station
        assert station.coordinates
        ghi = self.ghi(station.members[0])
        solar_s = station.middle_s + station.coordinates[1] / 360 * DAY
        day = np.unique(solar_s // DAY, return_inverse=True)[1]
        is_whole = np.bincount(day, ~np.isnan(ghi)) * station.step_s > 0.9 * DAY
        phasor = np.exp(2j * np.pi * (solar_s % DAY) / DAY)
        measured, clear = (
            np.bincount(day, light * phasor.real) + 1j * np.bincount(day, light * phasor.imag)
            for light in (np.nan_to_num(ghi), self._means[0])
        )
        clearness = np.where(is_whole & (np.abs(clear) > 0), np.abs(measured) / np.maximum(np.abs(clear), 1e-9), 0)
        sunny = clearness > max(0.6, 0.95 * np.quantile(clearness, 0.8))
        if not sunny.any():
            return None
        return float(np.median(np.angle(measured[sunny] / clear[sunny])) / (2 * np.pi) * DAY)

    def check_irradiance(self) -> list[str]:
        """Warn if the file's noon is not the sun's, or if it fails the closure test GHI = DHI + DNI cos(zenith)."""
        values = self.station.members[0]
        warnings: list[str] = []
        late_s = self.noon_offset_s() or 0.0
        if abs(late_s) > _WRONG_NOON_S:
            text = (
                "{file}: its noon is {minutes:.0f} min {side} the sun's. "
                "Check weather.timezone and weather.labels, or set weather.shift_minutes = {shift_minutes:.0f}."
            )
            shift = -late_s / MINUTE
            side = "after" if late_s > 0 else "before"
            file = self.station.path.name
            warnings.append(Message("noon_is_off", text, file=file, minutes=abs(shift), side=side, shift_minutes=shift))
        if {"ghi", "dni", "dhi"} <= set(values):
            parts = values["dhi"] + values["dni"] * self._means[1]
            both = ~np.isnan(parts + values["ghi"])
            total = parts[both].sum()
            mismatch = values["ghi"][both].sum() / total - 1 if total > 0 else 0.0
            if abs(mismatch) > 0.025:
                text = "Where ghi is {side} what dni and dhi add up to, by 2.5% or more, ghi is used."
                warnings.append(Message("irradiance_not_closed", text, side="under" if mismatch < 0 else "over"))
        return warnings
