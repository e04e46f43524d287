"""The `[car.battery]` table: cells, how they are wired, and their limits."""

from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from strategy.files.spec import Count, Efficiency, Fraction, KeyProblem, NonNegative, Positive, Spec
from strategy.units import ZERO_CELSIUS, Array

RATED_C = 25.0
_KNEE_STEEPNESS = 2.0
_HIGHEST_KNEE = 0.3


class RcBranch(Spec):
    """A resistor and capacitor in parallel: a voltage drop that builds up and dies away over `tau_s`."""

    resistance_ohm: NonNegative
    tau_s: Positive


class Cell(Spec):
    name: str = ""
    chemistry: str = "li-ion"
    capacity_ah: Positive
    resistance_ohm: NonNegative = 0.0
    ocv_soc: tuple[Fraction, ...]
    ocv_v: tuple[Positive, ...]
    rc: Annotated[tuple[RcBranch, ...], Field(max_length=4)] = ()
    resistance_soc: tuple[Fraction, ...] = ()
    resistance_factor: tuple[Positive, ...] = ()
    activation_k: Annotated[float, Field(strict=True, ge=0, le=10_000)] = 0.0
    charge_efficiency: Efficiency = 1.0
    max_v: Positive | None = None
    min_v: Positive | None = None
    nominal_v: Positive | None = None
    datasheet_wh: Positive | None = None
    mass_kg: Positive | None = None
    max_discharge_a: Positive | None = None
    max_charge_a: NonNegative | None = None
    sustained_s: tuple[Positive, ...] = ()
    sustained_w: tuple[Positive, ...] = ()

    @model_validator(mode="after")
    def _check_curves(self) -> Self:
        for x, y in (("ocv_soc", "ocv_v"), ("resistance_soc", "resistance_factor"), ("sustained_s", "sustained_w")):
            xs, ys = getattr(self, x), getattr(self, y)
            if any(b <= a for a, b in pairwise(xs)):
                raise KeyProblem(x, "must rise. Put the points in order.")
            if len(xs) != len(ys):
                raise KeyProblem(y, f"has {len(ys)} values for the {len(xs)} of {x}. Give one for each.")
        if len(self.ocv_soc) < 2 or self.ocv_soc[0] != 0 or self.ocv_soc[-1] != 1:
            raise KeyProblem("ocv_soc", "must run from 0 to 1. Give both ends.")
        if any(b < a for a, b in pairwise(self.ocv_v)):
            raise KeyProblem("ocv_v", "falls as the charge rises. List it from empty to full.")
        if self.max_v is not None and self.max_v <= self.ocv_v[0]:
            raise KeyProblem("max_v", f"is not above the empty cell's {self.ocv_v[0]:g} V. Give one cell's ceiling.")
        return self

    def ocv(self, soc: Array) -> Array:
        return np.interp(soc, self.ocv_soc, self.ocv_v)

    @property
    def rated_v(self) -> float:
        """The nominal voltage, or else the curve's mean."""
        return self.nominal_v or float(np.trapezoid(self.ocv_v, self.ocv_soc))

    @property
    def nominal_wh(self) -> float:
        """A race's limit goes by the datasheet. Without its figure, the capacity at the nominal voltage stands in."""
        return self.datasheet_wh or self.capacity_ah * self.rated_v


def arrhenius_factor(activation_k: float, temp_c: Array) -> Array:
    """Resistance against that at 25 C, by Arrhenius's law."""
    return np.exp(activation_k * (1 / (temp_c + ZERO_CELSIUS) - 1 / (RATED_C + ZERO_CELSIUS)))


class Protection(Spec):
    """Cut-offs in volts a cell. Each stays open until the resting voltage is back at its release."""

    under_v: Positive | None = None
    under_release_v: Positive | None = None
    over_v: Positive | None = None
    over_release_v: Positive | None = None

    @model_validator(mode="after")
    def _check_hysteresis(self) -> Self:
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
    temperature_c: Annotated[float, Field(strict=True, ge=-30, le=70)] = RATED_C
    sustained_minutes: Positive = 10.0
    group_capacity: tuple[Annotated[float, Field(strict=True, gt=0, le=2)], ...] = ()
    group_soc: tuple[Fraction, ...] = ()
    bypassed: Annotated[int, Field(strict=True, ge=0)] = 0
    protection: Protection = Protection()

    @model_validator(mode="after")
    def _check_groups(self) -> Self:
        if self.bypassed >= self.series:
            raise KeyProblem("bypassed", f"leaves none of the {self.series} groups in series. Lower it.")
        for key in ("group_capacity", "group_soc"):
            if len(getattr(self, key)) > self.series:
                raise KeyProblem(key, f"has more values than the {self.series} groups in series. Give one a group.")
        if self.group_soc and max(self.group_soc) - min(self.group_soc) > 0.95:
            raise KeyProblem("group_soc", "has one group empty when another is full, which leaves no usable charge.")
        return self

    @property
    def nominal_wh(self) -> float:
        return self.series * self.parallel * self.cell.nominal_wh

    @property
    def cells_kg(self) -> float | None:
        return self.cell.mass_kg and self.cell.mass_kg * self.series * self.parallel


def find_knee(cell: Cell) -> float:
    """The SoC below which the voltage falls at over twice the curve's mean slope; 0 if it never does."""
    soc = np.array(cell.ocv_soc)
    steep = np.diff(cell.ocv_v) > _KNEE_STEEPNESS * (cell.ocv_v[-1] - cell.ocv_v[0]) * np.diff(soc)
    return float(soc[1:][steep & (soc[1:] <= _HIGHEST_KNEE)].max(initial=0.0))
