"""Stretches of the route, and the road surfaces that change the car's rolling resistance on them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from strategy.errors import InputError
from strategy.files.columns import Column
from strategy.files.spec import KeyProblem, NonNegative, Positive, Spec
from strategy.files.table import TableOptions, read_table
from strategy.files.units import KILOMETRES
from strategy.messages import Message
from strategy.route.road import Road
from strategy.route.survey import MAX_LENGTH_M
from strategy.units import KM, Array

_KEY = "route.surfaces"
_FACTORS = (0.2, 20.0)  # from a steel drum to loose sand
CrrFactor = Annotated[float, Field(strict=True, ge=_FACTORS[0], le=_FACTORS[1])]
_SAME_POINT_M = 1.0  # A shorter piece of road would have no sound heading.
_COLUMNS = (
    Column("from_km", ("from", "start", "begin"), KILOMETRES),
    Column("to_km", ("to", "end", "until"), KILOMETRES),
    Column("crr_factor", ("crr factor", "factor", "crr multiplier", "multiplier")),
)


class Stretch(Spec):
    """A part of the route, from one km to a later one. Without `to_km` it runs to the end."""

    from_km: NonNegative = 0.0
    to_km: Positive = 1e9

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.to_km <= self.from_km:
            text = "is {to_km:g}, and must be after from_km, which is {from_km:g}."
            raise KeyProblem("to_km", "stretch_backwards", text, from_km=self.from_km, to_km=self.to_km)
        return self


class Surface(Stretch):
    """A stretch on which the car's rolling resistance is multiplied by `crr_factor`."""

    to_km: NonNegative = MAX_LENGTH_M / KM
    crr_factor: CrrFactor


class _SurfaceFile(TableOptions):
    file: str


def _read_if_file(given: Any) -> Any:
    """Replace a file's name with its rows, so that the case's hash covers them."""
    if not (isinstance(given, Mapping) and "file" in given):
        return given
    options = _SurfaceFile.model_validate(given)
    table = read_table(Path(options.file), _COLUMNS, [], options, _KEY)
    from_km, to_km = (table.numbers(name, 0, MAX_LENGTH_M / KM) for name in ("from_km", "to_km"))
    backwards = Message("stretch_row_backwards", "which is not after the stretch's start. Mend the row.")
    table.refuse("to_km", to_km <= from_km, backwards)
    rows = np.column_stack([from_km, to_km, table.numbers("crr_factor", *_FACTORS)]).tolist()
    return [dict(zip(("from_km", "to_km", "crr_factor"), row, strict=True)) for row in rows]


def _check_no_overlap(surfaces: tuple[Surface, ...]) -> tuple[Surface, ...]:
    for before, after in pairwise(sorted(surfaces, key=lambda surface: surface.from_km)):
        if (before.to_km - after.from_km) * KM > _SAME_POINT_M:
            text = (
                "the stretches from km {first_km:g} and from km {second_km:g} overlap. "
                "End the first where the second begins."
            )
            raise InputError("surfaces_overlap", text, first_km=before.from_km, second_km=after.from_km)
    return surfaces


Surfaces = Annotated[tuple[Surface, ...], BeforeValidator(_read_if_file), AfterValidator(_check_no_overlap)]


def apply_surfaces(road: Road, surfaces: Sequence[Surface]) -> Road:
    """Give the road its Crr factors, adding a point at each end of each stretch."""
    if not surfaces:
        return road
    for index, surface in enumerate(surfaces):
        if surface.from_km * KM >= road.length_m:
            text = "km {km:g} is off the route, which ends at km {end_km:.1f}. Lower it."
            key = f"{_KEY}.{index}.from_km"
            raise KeyProblem(key, "surface_off_route", text, km=surface.from_km, end_km=road.length_m / KM)
    road = _add_points(road, np.array([(surface.from_km, surface.to_km) for surface in surfaces]).ravel() * KM)
    middle_km = np.append((road.distance_m[:-1] + road.distance_m[1:]) / 2, road.length_m) / KM
    crr_factor = np.ones(len(middle_km))
    for surface in surfaces:
        crr_factor[(middle_km >= surface.from_km) & (middle_km <= surface.to_km)] = surface.crr_factor
    return replace(road, crr_factor=crr_factor)


def _add_points(road: Road, at_m: Array) -> Road:
    at_m = np.unique(np.round(at_m[(at_m > 0) & (at_m < road.length_m)]))
    after = np.searchsorted(road.distance_m, at_m)
    is_new = np.minimum(road.distance_m[after] - at_m, at_m - road.distance_m[after - 1]) >= _SAME_POINT_M
    return road.resample(np.union1d(road.distance_m, at_m[is_new]))
