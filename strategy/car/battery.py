"""The `[car.battery]` table: cells, how they are wired, and their limits."""

from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from strategy.files.spec import Count, Efficiency, Fraction, KeyProblem, NonNegative, Positive, Spec

_KNEE_STEEPNESS = 2.0
_HIGHEST_KNEE = 0.3


class Cell(Spec):
    capacity_ah: Positive
    resistance_ohm: NonNegative = 0.0
    ocv_soc: tuple[Fraction, ...]
    ocv_v: tuple[Positive, ...]
    max_v: Positive | None = None

    @model_validator(mode="after")
    def _check_curve(self) -> Self:
        soc, volts = self.ocv_soc, self.ocv_v
        if len(soc) < 2 or soc[0] != 0 or soc[-1] != 1 or any(b <= a for a, b in pairwise(soc)):
            raise KeyProblem("ocv_soc", "must rise from 0 to 1. Put the points in order, with both ends.")
        if len(volts) != len(soc):
            raise KeyProblem("ocv_v", f"has {len(volts)} values for the {len(soc)} of ocv_soc. Give one for each.")
        if any(b < a for a, b in pairwise(volts)):
            raise KeyProblem("ocv_v", "falls as the charge rises. List it from empty to full.")
        if self.max_v is not None and self.max_v <= volts[0]:
            raise KeyProblem(
                "max_v", f"is not above the empty cell's {volts[0]:g} V. Give one cell's charging ceiling."
            )
        return self


class Protection(Spec):
    """Cut-offs in volts a cell. Each stays open until the resting voltage is back at its release."""

    under_v: Positive | None = None
    under_release_v: Positive | None = None
    over_v: Positive | None = None
    over_release_v: Positive | None = None

    @model_validator(mode="after")
    def _check_bands(self) -> Self:
        for side, trip, release, sign in (
            ("under", self.under_v, self.under_release_v, 1),
            ("over", self.over_v, self.over_release_v, -1),
        ):
            if (trip is None) != (release is None):
                raise KeyProblem(f"{side}_v", f"and {side}_release_v go together. Give both.")
            if trip and release and sign * (release - trip) <= 0:
                raise KeyProblem(f"{side}_release_v", f"must be {'above' if sign > 0 else 'below'} {side}_v.")
        return self


class Battery(Spec):
    series: Count
    parallel: Count
    cell: Cell
    max_discharge_a: Positive | None = None
    max_charge_a: NonNegative | None = None
    charge_efficiency: Efficiency = 1.0
    knee_soc: Fraction | None = None
    knee_max_discharge_a: Positive | None = None
    loss: Annotated[float, Field(strict=True, ge=0, le=0.99)] = 0.0
    protection: Protection = Protection()

    @property
    def knee(self) -> float:
        return find_knee(self.cell) if self.knee_soc is None else self.knee_soc


def find_knee(cell: Cell) -> float:
    """The SoC below which the voltage falls at over twice the curve's mean slope; 0 if it never does."""
    soc = np.array(cell.ocv_soc)
    steep = np.diff(cell.ocv_v) > _KNEE_STEEPNESS * (cell.ocv_v[-1] - cell.ocv_v[0]) * np.diff(soc)
    return float(soc[1:][steep & (soc[1:] <= _HIGHEST_KNEE)].max(initial=0.0))
