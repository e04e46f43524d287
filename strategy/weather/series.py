"""A station's readings as smooth series: gaps filled, and irradiance as a share of the clear sky's."""

from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property

import numpy as np

from strategy.errors import InputError
from strategy.units import DAY, HOUR, MINUTE, Array
from strategy.weather.field import wind_vector
from strategy.weather.station import Station
from strategy.weather.sun import LIT_W, Sun, clear_sky_index

SHORT_GAP_S = 3 * HOUR
NIGHT_S = 15 * HOUR
_WRONG_NOON_S = 20 * MINUTE
_SAMPLES = (np.arange(6) + 0.5) / 6 - 0.5  # through each interval

Series = tuple[Array, Array]  # times, and values with none missing


def drop_missing(time_s: Array, values: Array) -> Series:
    return time_s[~np.isnan(values)], values[~np.isnan(values)]


def air_series(station: Station, values: dict[str, Array]) -> dict[str, Series]:
    """Temperature, pressure and the wind's components, as far as the station has them."""
    time_s = station.middle_s if station.all_means else station.time_s
    layers: dict[str, Array] = {name: values[name] for name in ("temp_air", "pressure") if name in values}
    if "wind_speed" in values and "wind_direction" in values:
        direction = np.where(values["wind_speed"] == 0, 0.0, values["wind_direction"])
        layers["wind_east"], layers["wind_north"] = wind_vector(values["wind_speed"], direction)
    return {name: series for name, layer in layers.items() if len((series := drop_missing(time_s, layer))[0])}


def check_gaps(
    station: Station,
    name: str,
    time_s: Array,
    window: tuple[float, float],
    notes: list[str],
    lit: "StationSun | None" = None,
) -> None:
    """Refuse a long gap within `window`, and note short ones. For irradiance only daylight counts."""
    steps, usual_s = np.diff(time_s), station.step_s
    skipped = np.diff(np.searchsorted(station.middle_s, time_s - 1e-3)) > 1
    regular = np.mean(np.diff(station.time_s) == usual_s) > 0.8 and len(station.time_s) > 24
    gaps = np.flatnonzero(
        (skipped | (regular & (steps > 1.5 * usual_s))) & (time_s[1:] > window[0]) & (time_s[:-1] < window[1])
    )
    lengths = (
        steps[gaps] - usual_s
        if lit is None
        else lit.daylight_s(time_s[gaps] + usual_s / 2, time_s[gaps + 1] - usual_s / 2)
    )
    if len(gaps) and lengths.max() > (NIGHT_S if lit is None else SHORT_GAP_S) + 1:
        since = datetime.fromtimestamp(time_s[gaps[lengths.argmax()]], UTC)
        hours = steps[gaps[lengths.argmax()]] / HOUR
        raise InputError(
            f"{station.path}: has no {name} for {hours:.0f} h after {since:%Y-%m-%d %H:%M} UTC, "
            "too long to fill. Add the missing rows."
        )
    if (lengths > 0).any():
        notes.append(f"{station.path.name}: gaps in {name} are filled from the times beside them.")


@dataclass(frozen=True, eq=False)
class StationSun:
    """A station with coordinates, and so with a sun."""

    station: Station
    linke_turbidity: float

    def _sun(self, time_s: Array) -> Sun:
        assert self.station.coordinates
        latitude, longitude = self.station.coordinates
        return Sun.over(
            np.array([latitude]), np.array([longitude]), np.array([self.station.elevation_m or 0.0]), time_s
        )

    @cached_property
    def _means(self) -> tuple[Array, Array]:
        """The clear sky's GHI and the cosine of the zenith, over each reading's interval."""
        station = self.station
        samples = _SAMPLES if station.averaged_s.max() > 10 * MINUTE else np.zeros(1)
        sun = self._sun((station.middle_s[:, None] + station.averaged_s[:, None] * samples).ravel())
        layers = sun.clear_sky(self.linke_turbidity).ghi, sun.cosine
        clear, cosine = (layer.reshape(-1, len(samples)).mean(axis=1) for layer in layers)
        return clear, cosine

    def daylight_s(self, from_s: Array, to_s: Array) -> Array:
        if not len(from_s):
            return from_s
        times = from_s[:, None] + (to_s - from_s)[:, None] * (np.arange(24) + 0.5) / 24
        return np.asarray((self._sun(times.ravel()).zenith.reshape(times.shape) < 85).mean(axis=1) * (to_s - from_s))

    def ghi(self, values: dict[str, Array]) -> Array:
        if "ghi" in values:
            return np.maximum(values["ghi"], 0)
        return np.maximum(values["dhi"] + (values["bhi"] if "bhi" in values else values["dni"] * self._means[1]), 0)

    def light_series(self, values: dict[str, Array]) -> dict[str, Series]:
        """The clear-sky index and the diffuse fraction, which change slowly even at dawn."""
        clear, ghi, time_s = self._means[0], self.ghi(values), self.station.middle_s
        index = drop_missing(time_s, np.where(clear > LIT_W, clear_sky_index(ghi, clear), np.nan))
        series = {"index": index if len(index[0]) else (time_s[:1], np.zeros(1))}
        if "dhi" in values and len(
            (diffuse := drop_missing(time_s, np.where(ghi > LIT_W, values["dhi"] / np.maximum(ghi, 1), np.nan)))[0]
        ):
            series["diffuse"] = diffuse[0], np.clip(diffuse[1], 0, 1)
        return series

    def noon_offset_s(self) -> float | None:
        """How much later the light is centred than the sun, over the sunniest whole days."""
        station, clear = self.station, self._means[0]
        assert station.coordinates
        ghi, solar_s = self.ghi(station.members[0]), station.middle_s + station.coordinates[1] / 360 * DAY
        day = np.unique(solar_s // DAY, return_inverse=True)[1]
        whole = np.bincount(day, ~np.isnan(ghi)) * station.step_s > 0.9 * DAY
        # As phases of the day, so that a file many hours out is measured as well as one that is near.
        turns = np.exp(2j * np.pi * (solar_s % DAY) / DAY)
        seen, due = (
            np.bincount(day, light * turns.real) + 1j * np.bincount(day, light * turns.imag)
            for light in (np.nan_to_num(ghi), clear)
        )
        clearness = np.where(whole & (np.abs(due) > 0), np.abs(seen) / np.maximum(np.abs(due), 1e-9), 0)
        sunny = clearness > max(0.6, 0.95 * np.quantile(clearness, 0.8))
        return float(np.median(np.angle(seen[sunny] / due[sunny])) / (2 * np.pi) * DAY) if sunny.any() else None

    def check_irradiance(self) -> list[str]:
        name, values, found = self.station.path.name, self.station.members[0], []
        if (offset_s := self.noon_offset_s()) and abs(offset_s) > _WRONG_NOON_S:
            found.append(
                f"{name}: its noon is {abs(offset_s) / MINUTE:.0f} min "
                f"{'after' if offset_s > 0 else 'before'} the sun's. "
                f"Check weather.timezone and weather.labels, or set weather.shift_minutes = {-offset_s / MINUTE:.0f}."
            )
        if {"ghi", "dni", "dhi"} <= set(values):
            parts = values["dhi"] + values["dni"] * self._means[1]
            both = ~np.isnan(parts + values["ghi"])
            if (total := parts[both].sum()) > 0 and abs(mismatch := values["ghi"][both].sum() / total - 1) > 0.025:
                found.append(
                    f"Where ghi is {'under' if mismatch < 0 else 'over'} what dni and dhi add up to, "
                    "by 2.5% or more, ghi is used."
                )
        return found
