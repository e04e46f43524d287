"""The `[weather]` table, and the field that it describes."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
import pydantic

from strategy.errors import InputError
from strategy.files.spec import KeyProblem, Number, Positive, Spec
from strategy.messages import Message
from strategy.route.road import Road
from strategy.units import DAY, HOUR, KM
from strategy.weather import synthetic
from strategy.weather.changes import Changes, apply_changes
from strategy.weather.field import Field
from strategy.weather.forecast import Forecast
from strategy.weather.readers.detect import WeatherOptions, read_stations
from strategy.weather.seeded import Variability
from strategy.weather.station import Station
from strategy.weather.sun import LINKE_TURBIDITY

Latitude = Annotated[float, pydantic.Field(strict=True, ge=-90, le=90)]
Longitude = Annotated[float, pydantic.Field(strict=True, ge=-180, le=360)]
_BLEND_S = 12 * HOUR
FROM_10_M = 0.6  # assumed: the wind at the car's height as a share of that at 10 m


class Location(Spec):
    """A place given by its km along the route, by its coordinates, or by both."""

    km: Number | None = None
    latitude: Latitude | None = None
    longitude: Longitude | None = None

    @pydantic.model_validator(mode="after")
    def _check_coordinates(self) -> Self:
        if (self.latitude is None) != (self.longitude is None):
            raise KeyProblem("latitude", "coordinates_unpaired", "and longitude go together. Give both.")
        return self

    @property
    def coordinates(self) -> tuple[float, float] | None:
        return None if self.latitude is None or self.longitude is None else (self.latitude, self.longitude)


class StationSpec(Location):
    file: str


class WeatherSpec(WeatherOptions, Location, Changes):
    source: Literal["clear-sky", "typical"] | None = None
    file: str | None = None
    stations: tuple[StationSpec, ...] = ()
    reach_km: Positive | None = None
    beyond: Literal["typical"] | None = None
    member: Annotated[int, pydantic.Field(strict=True, ge=0)] = 0
    seed: Annotated[int, pydantic.Field(strict=True, ge=0)] | None = None
    spread: Annotated[float, pydantic.Field(strict=True, ge=0.01, le=3)] = 1.0
    wind_factor: Annotated[float, pydantic.Field(strict=True, ge=0, le=5)] | None = None
    linke_turbidity: Annotated[float, pydantic.Field(strict=True, ge=1, le=10)] = LINKE_TURBIDITY

    @pydantic.model_validator(mode="after")
    def _check_one_source(self) -> Self:
        if sum(map(bool, (self.source, self.file, self.stations))) != 1:
            text = 'give one of source ("clear-sky" or "typical"), file or stations, and only one.'
            raise KeyProblem("source", "one_weather_source", text)
        return self

    @property
    def files(self) -> list[str]:
        return [self.file] if self.file else [station.file for station in self.stations]

    @property
    def label(self) -> str:
        return self.file or self.source or f"{self.files[0]} and the other stations"


def load_stations(spec: WeatherSpec, notes: list[str]) -> list[Station]:
    """Read the weather's files. A place that the case gives for a file replaces the file's own."""
    stations = []
    for file, place in zip(spec.files, spec.stations or [spec], strict=True):
        found = read_stations(Path(file), spec, notes)
        if place.km is not None or place.coordinates:
            if len(found) > 1:
                text = "{path}: has {places} places of its own. Remove the km and coordinates given for it."
                raise InputError("weather_has_own_places", text, path=file, places=len(found))
            distance_m = None if place.km is None else place.km * KM
            found = [replace(found[0], distance_m=distance_m, coordinates=place.coordinates or found[0].coordinates)]
        stations += found
    return stations


def count_members(spec: WeatherSpec) -> int:
    """Return how many ensemble members the weather's files have. Weather with no file has one."""
    return min((len(station.members) for station in load_stations(spec, [])), default=1) if spec.files else 1


class Source:
    """A case's weather between two times. Its files are read once, and each member's field is built on request."""

    def __init__(self, spec: WeatherSpec, road: Road, finish_m: float, window: tuple[float, float]) -> None:
        self._spec = spec
        self._road = road
        self._finish_m = finish_m
        self._window = window
        self._last: tuple[int, Field] | None = None  # the member that was built last
        self._wind_factor = 1.0
        self.notes: list[str] = []
        self.forecast = None
        self.forecast_end_s = window[1]  # It is earlier once a forecast that ends early has been read.
        self.members = 1
        if not spec.files:
            return
        stations = load_stations(spec, self.notes)
        reach_m = spec.reach_km and spec.reach_km * KM
        self.forecast = Forecast(stations, road, finish_m, window, reach_m, spec.linke_turbidity, self.notes)
        self.members = self.forecast.members
        if any(station.wind_at_10_m and station.has_wind for station in self.forecast.stations):
            self._wind_factor = FROM_10_M
            if spec.wind_factor is None:
                text = (
                    "The weather's wind is at 10 m, and {factor:g} of it is taken to reach the car. "
                    "To change that, set weather.wind_factor."
                )
                self.notes.append(Message("wind_factor_assumed", text, factor=FROM_10_M))

    def can_serve(self, spec: WeatherSpec, road: Road, finish_m: float, window: tuple[float, float]) -> bool:
        """Say whether this source can be reused, because `spec` differs only in keys that `field` applies."""
        free = {*Changes.model_fields, "member", "seed", "wind_factor"}
        same_keys = spec.model_dump(exclude=free) == self._spec.model_dump(exclude=free)
        return same_keys and (road, finish_m, window) == (self._road, self._finish_m, self._window)

    def field(
        self, spec: WeatherSpec, parse_time: Callable[[str], float], part: tuple[float, float] | None = None
    ) -> Field:
        """Build the field of `spec`'s member and seed, with its what-if changes.

        `part` is a distance and a time beyond which no weather is needed.
        """
        if spec.member >= self.members:
            text = "the weather has members 0 to {last}. Choose one of them."
            raise KeyProblem("weather.member", "no_such_member", text, last=self.members - 1)
        if self._last is None or self._last[0] != spec.member:
            self._last = spec.member, self._build_member(spec.member)
        field = self._last[1] if part is None or spec.late_hours else self._last[1].crop(*part)
        if spec.seed is not None:
            field = self._variability.perturb(field.refine(step_s=HOUR), spec.seed)
        factor = self._wind_factor if spec.wind_factor is None else spec.wind_factor
        field = replace(field, wind_east=field.wind_east * factor, wind_north=field.wind_north * factor)
        return apply_changes(field, spec, self._finish_m, parse_time)

    @cached_property
    def _variability(self) -> Variability:
        return Variability(self._road, self._window, self._spec.spread, self._spec.linke_turbidity, self.notes)

    def _build_member(self, member: int) -> Field:
        if self._spec.source == "clear-sky":
            return synthetic.clear_sky_field(self._road, *self._window, self._spec.linke_turbidity)
        if self.forecast is None:
            return self._typical()
        field = self.forecast.field(member)
        self.forecast_end_s = float(field.time_s[-1])
        if self._spec.beyond and self._window[0] < field.time_s[-1] < self._window[1]:
            text = "Beyond the forecast's end the weather blends into the typical."
            self.notes.append(Message("forecast_extended", text))
            return blend_into_typical(field, self._typical())
        return field

    def _typical(self) -> Field:
        return synthetic.typical_field(self._road, *self._window, self._spec.linke_turbidity, self.notes)


def blend_into_typical(field: Field, typical: Field) -> Field:
    """Extend a forecast with typical weather. Its last difference from the typical fades away over half a day."""
    end_s = field.time_s[-1]
    distance_m = np.union1d(field.distance_m, typical.distance_m)
    time_s = np.append(field.time_s, typical.time_s[typical.time_s > end_s])
    field = field.regrid(distance_m, time_s)
    typical = typical.regrid(distance_m, time_s)
    weight = np.clip(1 - (time_s - end_s) / _BLEND_S, 0, 1)
    after = time_s > end_s
    last_day = ~after & (time_s > end_s - DAY)
    brightness = (field.ghi[:, last_day].sum(axis=1) + 1) / (typical.ghi[:, last_day].sum(axis=1) + 1)
    ghi = np.where(after, typical.ghi * (1 + (np.minimum(brightness, 1.2)[:, None] - 1) * weight), field.ghi)
    dhi = None if field.dhi is None or typical.dhi is None else np.where(after, np.minimum(typical.dhi, ghi), field.dhi)
    air = {
        name: weight * getattr(field, name) + (1 - weight) * getattr(typical, name)
        for name in ("temp_air", "pressure", "wind_east", "wind_north")
    }
    return replace(field, ghi=ghi, dhi=dhi, **air)
