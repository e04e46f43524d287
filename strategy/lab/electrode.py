"""A cell from its electrodes' design (Abe et al.), simulated by PyBaMM's Doyle-Fuller-Newman (DFN) model."""

import os
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from strategy.car.battery import RATED_C, Cell
from strategy.errors import InputError
from strategy.lab.fit import fit_cell
from strategy.lab.steps import Record
from strategy.units import Array

DURATIONS_S = (5.0, 10.0, 30.0, 120.0, 600.0)
FROM_SOC = 0.5
_BASE = "Chen2020"  # the LG M50
_SIDES = ("Negative", "Positive")


def _import_pybamm() -> Any:
    os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
    try:
        import pybamm
    except ImportError:
        text = 'This needs PyBaMM. In a clone, run: pip install ".[electrochem]"'
        raise InputError("pybamm_missing", text) from None
    pybamm.set_logging_level("CRITICAL")
    return pybamm


@dataclass(frozen=True)
class Electrode:
    """Changes to the base cell. A value of None leaves the base cell's own.

    The negative electrode keeps its proportion to the positive. `solid_diffusion` multiplies the particles'
    diffusivity: a large value takes that effect out, as Abe et al. do.
    """

    thickness_um: float | None = None
    particle_um: float | None = None
    porosity: float | None = None
    solid_diffusion: float = 1.0

    def __post_init__(self) -> None:
        for option, value, low, high in (
            ("thickness-um", self.thickness_um, 20, 200),
            ("particle-um", self.particle_um, 1, 30),
            ("porosity", self.porosity, 0.15, 0.6),
        ):
            if value is not None and not low <= value <= high:
                text = "--{option} {value:g}: is outside what the model is good for. Give {low:g} to {high:g}."
                raise InputError("electrode_out_of_range", text, option=option, value=value, low=low, high=high)

    @cached_property
    def _parameters(self) -> Any:
        values = _import_pybamm().ParameterValues(_BASE)
        thicker = self.thickness_um * 1e-6 / values["Positive electrode thickness [m]"] if self.thickness_um else 1.0
        # Both electrodes lose the same share of their solid, which keeps their capacities in balance.
        denser = (1 - self.porosity) / (1 - values["Positive electrode porosity"]) if self.porosity else 1.0
        for side in _SIDES:
            values[f"{side} electrode thickness [m]"] *= thicker
            values[f"{side} particle diffusivity [m2.s-1]"] *= self.solid_diffusion
            if self.particle_um:
                values[f"{side} particle radius [m]"] = self.particle_um * 1e-6 / 2
            if self.porosity:
                solid = values[f"{side} electrode active material volume fraction"]
                values[f"{side} electrode thickness [m]"] *= solid * denser / (1 - self.porosity)
                values[f"{side} electrode active material volume fraction"] = 1 - self.porosity
                values[f"{side} electrode porosity"] = self.porosity
        values["Nominal cell capacity [A.h]"] *= thicker * denser
        return values

    @property
    def capacity_ah(self) -> float:
        return float(self._parameters["Nominal cell capacity [A.h]"])

    def sustained_w(self, durations_s: tuple[float, ...] = DURATIONS_S) -> Array:
        """Find, by bisection, the steady power in W that takes a rested, half-full cell to cut-off in each time."""
        pybamm = _import_pybamm()
        values = self._parameters.copy()
        values.set_initial_state(FROM_SOC)
        values.update({"Power function [W]": "[input]"})
        simulation = pybamm.Simulation(pybamm.lithium_ion.DFN({"operating mode": "power"}), parameter_values=values)

        def lasts(power_w: float, seconds: float) -> bool:
            try:
                solution = simulation.solve([0, seconds], inputs={"Power function [W]": power_w})
            except pybamm.SolverError:
                return False  # The cell cannot give that power at all.
            return bool(solution.t[-1] >= seconds * 0.999)

        found = []
        high = 200 * self.capacity_ah  # The durations rise, so each search starts below the last one's result.
        for seconds in durations_s:
            low = 0.2 * self.capacity_ah
            while high / low > 1.003:
                middle = (low * high) ** 0.5
                if lasts(middle, seconds):
                    low = middle
                else:
                    high = middle
            found.append(low)
        return np.array(found)

    def cell(self, notes: list[str]) -> Cell:
        """Fit the equivalent circuit to simulated tests, just as it is fitted to real ones."""
        cutoff_v = float(self._parameters["Lower voltage cut-off [V]"])
        ceiling_v = float(self._parameters["Upper voltage cut-off [V]"])
        rest = "Rest for 10 seconds"
        pulse = "Discharge at 1C for 18 seconds (0.5 second period)"
        records = [
            self._simulate_test(1.0, f"Discharge at C/20 until {cutoff_v} V (2 minute period)"),
            self._simulate_test(1.0, rest, f"Discharge at C/2 until {cutoff_v} V (20 second period)"),
            *(
                self._simulate_test(soc, rest, pulse, "Rest for 60 seconds (1 second period)")
                for soc in (0.2, 0.5, 0.8)
            ),
        ]
        powers = tuple(float(f"{watts:.4g}") for watts in self.sustained_w())
        keys = {
            "name": "Simulated",
            "min_v": cutoff_v,
            "max_v": ceiling_v,
            "sustained_s": DURATIONS_S,
            "sustained_w": powers,
        }
        return fit_cell(records, None, notes).model_copy(update=keys)

    def _simulate_test(self, soc: float, *steps: str) -> Record:
        pybamm = _import_pybamm()
        simulation = pybamm.Simulation(
            pybamm.lithium_ion.DFN(), parameter_values=self._parameters.copy(), experiment=pybamm.Experiment([steps])
        )
        try:
            solution = simulation.solve(initial_soc=soc)
        except pybamm.SolverError as error:
            text = "PyBaMM cannot solve this electrode ({reason}). Try one nearer the usual."
            raise InputError("electrode_unsolved", text, reason=str(error)[:100]) from None
        time_s, volts, amps = (
            np.asarray(solution[name].entries) for name in ("Time [s]", "Voltage [V]", "Current [A]")
        )
        return Record("the simulated test", time_s, volts, amps, np.full_like(time_s, RATED_C))
