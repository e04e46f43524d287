"""The `[car.battery]` table: cells, how they are wired, and their limits."""

from collections.abc import Collection
from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from strategy.car.chemistry import CHEMISTRIES, Chemistry, find_chemistry
from strategy.car.measured import check_paired
from strategy.files.spec import Count, Efficiency, Fraction, KeyProblem, NonNegative, Positive, Spec
from strategy.messages import Message
from strategy.units import ZERO_CELSIUS, Array

RATED_C = 25.0
_KNEE_STEEPNESS = 2.0  # times the OCV curve's mean slope
_HIGHEST_KNEE_SOC = 0.3
# Datasheets give mAh, mOhm and grams. A figure beyond these was typed in those units.
_MOST_CELL_AH = 500.0
_MOST_DROP_AT_1C_V = 2.0
_MOST_KG_PER_AH = 0.5
_LITHIUM_ION = "li-ion"


class RcBranch(Spec):
    """A resistor and a capacitor in parallel. Its voltage obeys dV/dt = (I R - V) / tau."""

    resistance_ohm: NonNegative
    tau_s: Positive


class Cell(Spec):
    """One cell as an equivalent circuit: an open-circuit voltage (OCV), a series resistance and RC branches.

    A cell with no OCV curve gets the generic one for its `chemistry`.
    """

    name: str = ""
    chemistry: str = _LITHIUM_ION
    capacity_ah: Positive
    resistance_ohm: NonNegative = 0.0
    ocv_soc: tuple[Fraction, ...] = ()
    ocv_v: tuple[Positive, ...] = ()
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
    def _fill_in_from_chemistry(self) -> Self:
        if self.ocv_soc or self.ocv_v:
            return self
        generic = find_chemistry(self.chemistry)
        if generic is None:
            text = "should be one of {known!r}, for a generic curve. Or give the cell's own, as ocv_soc and ocv_v."
            raise KeyProblem("chemistry", "cell_lacks_curve", text, known=list(CHEMISTRIES))
        if self.capacity_ah > _MOST_CELL_AH:
            text = "is {capacity_ah:g}, which looks like mAh. Give it in Ah."
            raise KeyProblem("capacity_ah", "capacity_in_mah", text, capacity_ah=self.capacity_ah)
        if self.resistance_ohm * self.capacity_ah > _MOST_DROP_AT_1C_V:
            text = "is {resistance_ohm:g}, which looks like milliohms. Give it in ohms."
            raise KeyProblem("resistance_ohm", "resistance_in_milliohms", text, resistance_ohm=self.resistance_ohm)
        if self.mass_kg and self.mass_kg > _MOST_KG_PER_AH * self.capacity_ah:
            text = "is {mass_kg:g}, which looks like grams, or the whole pack. Give one cell's mass in kg."
            raise KeyProblem("mass_kg", "cell_mass_in_grams", text, mass_kg=self.mass_kg)
        generic.check_datasheet(self.nominal_v, self.max_v)
        if self.datasheet_wh and not generic.is_near_nominal(self.datasheet_wh / self.capacity_ah):
            text = "is {wh:g}, but one {name} cell of this capacity holds about {usual_wh:.3g} Wh. Mend or remove it."
            usual_wh = self.capacity_ah * generic.nominal_v[0]
            raise KeyProblem(
                "datasheet_wh", "energy_not_of_cell", text, wh=self.datasheet_wh, name=generic.name, usual_wh=usual_wh
            )
        soc, volts = generic.make_curve(self._datasheet_v, self.max_v)
        self.__dict__.update(ocv_soc=soc, ocv_v=volts)  # The table is frozen once it is validated.
        if "resistance_ohm" not in self.model_fields_set and not self.rc:
            self.__dict__["resistance_ohm"] = round(generic.ohm_ah / self.capacity_ah, 6)
        return self

    @model_validator(mode="after")
    def _check_curves(self) -> Self:
        for x, y in (("ocv_soc", "ocv_v"), ("resistance_soc", "resistance_factor"), ("sustained_s", "sustained_w")):
            if any(after <= before for before, after in pairwise(getattr(self, x))):
                raise KeyProblem(x, "curve_out_of_order", "must rise. Put the points in order.")
            check_paired(x, getattr(self, x), y, getattr(self, y), fewest=0)
        if len(self.ocv_soc) < 2 or self.ocv_soc[0] != 0 or self.ocv_soc[-1] != 1:
            raise KeyProblem("ocv_soc", "ocv_lacks_ends", "must run from 0 to 1. Give both ends.")
        if any(after < before for before, after in pairwise(self.ocv_v)):
            raise KeyProblem("ocv_v", "ocv_falls", "falls as the charge rises. List it from empty to full.")
        if self.max_v is not None and self.max_v <= self.ocv_v[0]:
            text = "is not above the empty cell's {empty_v:g} V. Give one cell's ceiling."
            raise KeyProblem("max_v", "cell_ceiling_too_low", text, empty_v=self.ocv_v[0])
        return self

    def ocv(self, soc: Array) -> Array:
        """Return the open-circuit voltage in V, linear between the curve's points."""
        return np.interp(soc, self.ocv_soc, self.ocv_v)

    def find_kind(self, kinds: Collection[str]) -> str | None:
        """Return which of a race's `kinds` of cell this one is, or None. Every generic chemistry is lithium-ion."""
        generic = find_chemistry(self.chemistry)
        names = (self.chemistry, generic.name, _LITHIUM_ION) if generic else (self.chemistry,)
        return next((name for name in names if name in kinds), None)

    @property
    def generic(self) -> Chemistry | None:
        """The chemistry whose generic curve this cell has, or None if its curve is its own.

        The curves are compared, so that a car that was saved with the generic curve is still known to have it.
        """
        generic = find_chemistry(self.chemistry)
        is_generic = generic and generic.make_curve(self._datasheet_v, self.max_v) == (self.ocv_soc, self.ocv_v)
        return generic if is_generic else None

    @property
    def notes(self) -> list[str]:
        """What the user should know about the figures that come from the chemistry."""
        notes: list[str] = []
        named = find_chemistry(self.chemistry)
        if self.generic:
            notes.append(self.generic.describe_trust())
            if self.resistance_ohm and "resistance_ohm" not in self.model_fields_set:
                text = (
                    "The cell's resistance is assumed to be {resistance_ohm:.3g} ohms. "
                    "If you know its DC resistance, set car.battery.cell.resistance_ohm."
                )
                notes.append(Message("cell_resistance_assumed", text, resistance_ohm=self.resistance_ohm))
        elif named and not named.is_near_nominal(self._mean_v):
            text = (
                "The cell's own curve is used, but its mean of {mean_v:.2f} V is not that of {name}. "
                "For the generic curve, write the cell's table without ocv_soc, ocv_v and use."
            )
            notes.append(Message("curve_not_of_chemistry", text, mean_v=self._mean_v, name=named.name))
        return notes

    @property
    def _datasheet_v(self) -> float | None:
        return self.nominal_v or (self.datasheet_wh and self.datasheet_wh / self.capacity_ah)

    @property
    def _mean_v(self) -> float:
        return float(np.trapezoid(self.ocv_v, self.ocv_soc))

    @property
    def rated_v(self) -> float:
        """The nominal voltage. If none is given, it is the mean of the OCV curve."""
        return self.nominal_v or self._mean_v

    @property
    def nominal_wh(self) -> float:
        """The energy that a race's rules count: the datasheet's, or else capacity times nominal voltage."""
        return self.datasheet_wh or self.capacity_ah * self.rated_v


def arrhenius_factor(activation_k: float, temp_c: Array) -> Array:
    """Return the resistance relative to that at 25 C: exp(activation_k (1/T - 1/T_25)), with T in kelvin."""
    return np.exp(activation_k * (1 / (temp_c + ZERO_CELSIUS) - 1 / (RATED_C + ZERO_CELSIUS)))


class Protection(Spec):
    """The cut-offs, in volts per cell. A tripped one stays open until the OCV is back at its release voltage."""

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
                text = "and {side}_release_v go together. Give both."
                raise KeyProblem(f"{side}_v", "cut_off_unpaired", text, side=side)
            if trip and release and sign * (release - trip) <= 0:
                text = "must be {where} {side}_v."
                where = "above" if sign > 0 else "below"
                raise KeyProblem(f"{side}_release_v", "release_on_wrong_side", text, where=where, side=side)
        return self


class Battery(Spec):
    """A pack of `series` groups, each with `parallel` cells."""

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
            text = "leaves none of the {series} groups in series. Lower it."
            raise KeyProblem("bypassed", "all_groups_bypassed", text, series=self.series)
        for key in ("group_capacity", "group_soc"):
            if len(getattr(self, key)) > self.series:
                text = "has more values than the {series} groups in series. Give one a group."
                raise KeyProblem(key, "too_many_groups", text, series=self.series)
        if self.group_soc and max(self.group_soc) - min(self.group_soc) > 0.95:
            text = "has one group empty when another is full, which leaves no usable charge."
            raise KeyProblem("group_soc", "no_usable_charge", text)
        return self

    @property
    def nominal_wh(self) -> float:
        return self.series * self.parallel * self.cell.nominal_wh

    @property
    def cells_kg(self) -> float | None:
        return self.cell.mass_kg and self.cell.mass_kg * self.series * self.parallel


def find_knee(cell: Cell) -> float:
    """Return the SoC below which the OCV falls at over twice its mean slope, or 0 if it never does."""
    soc = np.array(cell.ocv_soc)
    steep = np.diff(cell.ocv_v) > _KNEE_STEEPNESS * (cell.ocv_v[-1] - cell.ocv_v[0]) * np.diff(soc)
    return float(soc[1:][steep & (soc[1:] <= _HIGHEST_KNEE_SOC)].max(initial=0.0))
