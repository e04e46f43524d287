"""The `[weather]` table, and the field that it describes."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
import pydantic

from strategy.files.spec import KeyProblem
from strategy.files.table import TableOptions
from strategy.files.times import Zone
from strategy.route.road import Road
from strategy.weather import synthetic
from strategy.weather.field import Field
from strategy.weather.instants import read_instants
from strategy.weather.sun import LINKE_TURBIDITY


class WeatherSpec(TableOptions):
    source: Literal["clear-sky", "typical"] | None = None
    file: str | None = None
    timezone: Zone | None = None
    wind_factor: Annotated[float, pydantic.Field(strict=True, ge=0, le=5)] = 1.0
    linke_turbidity: Annotated[float, pydantic.Field(strict=True, ge=1, le=10)] = LINKE_TURBIDITY

    @pydantic.model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.source is None) == (self.file is None):
            raise KeyProblem("source", 'give either a source ("clear-sky" or "typical") or a file, and only one.')
        return self


def build_field(
    spec: WeatherSpec, road: Road, finish_m: float, start_s: float, end_s: float, notes: list[str]
) -> Field:
    """The weather between two times, or as much of it as a file holds."""
    if spec.file is not None:
        field = _trimmed(read_instants(Path(spec.file), spec, spec.timezone, road, finish_m, notes), start_s, end_s)
    elif spec.source == "typical":
        field = synthetic.typical(road, start_s, end_s, spec.linke_turbidity, notes)
    else:
        field = synthetic.clear_sky(road, start_s, end_s, spec.linke_turbidity)
    return replace(field, wind_east=field.wind_east * spec.wind_factor, wind_north=field.wind_north * spec.wind_factor)


def _trimmed(field: Field, start_s: float, end_s: float) -> Field:
    """Only the race's days, on a grid that spans the road, so that the sun is worked out for no more."""
    distance_m = np.unique(np.clip([0.0, *field.distance_m, field.road.length_m], 0, field.road.length_m))
    time_s = np.unique(np.clip(field.time_s, start_s, end_s))
    return field.on(distance_m, time_s if len(time_s) > 1 else field.time_s[[0, -1]])
