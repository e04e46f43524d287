"""Generic cells, for a team that has only a datasheet: an OCV curve and a resistance for each chemistry.

Each curve is a least-squares fit to one measured cell, at 25 C. Below 10% SoC it is a straight line, which lies under
the measured curve. That puts the knee at 10%, because cells differ most when they are nearly empty.
"""

from dataclasses import dataclass, replace

import numpy as np

from strategy.files.spec import KeyProblem
from strategy.files.text import squash
from strategy.messages import Message

_SOC = (0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.97, 1.0)
_MOST_VOLTS_OFF = 0.27  # A datasheet that is further from a chemistry's usual voltages is for another chemistry.

Curve = tuple[tuple[float, ...], tuple[float, ...]]  # the SoC, and the OCV at each


@dataclass(frozen=True)
class Chemistry:
    """A typical cell of one chemistry.

    `nominal_v` is the range that its datasheets give, and `max_v` its usual charging voltage. `ohm_ah` is its DC
    resistance times its capacity. `basis` says where the curve comes from.
    """

    name: str
    ocv_v: tuple[float, ...]
    nominal_v: tuple[float, float]
    max_v: float
    ohm_ah: float
    basis: str
    is_flat: bool = False

    def is_near_nominal(self, volts: float) -> bool:
        return self.nominal_v[0] - _MOST_VOLTS_OFF <= volts <= self.nominal_v[1] + _MOST_VOLTS_OFF

    def check_datasheet(self, nominal_v: float | None, max_v: float | None) -> None:
        """Refuse voltages that no cell of this chemistry has."""
        if nominal_v and not self.is_near_nominal(nominal_v):
            raise self._make_volts_error("nominal_v", nominal_v, self.nominal_v[0])
        if max_v and abs(max_v - self.max_v) > _MOST_VOLTS_OFF:
            raise self._make_volts_error("max_v", max_v, self.max_v)

    def _make_volts_error(self, key: str, volts: float, usual_v: float) -> KeyProblem:
        text = "is {volts:g} V, but for {name} it is about {usual_v:g} V. Give it for one cell, or check the chemistry."
        return KeyProblem(key, "volts_not_of_chemistry", text, volts=volts, name=self.name, usual_v=usual_v)

    def make_curve(self, nominal_v: float | None, max_v: float | None) -> Curve:
        """Return the generic curve, adjusted if the datasheet's voltages are unusual."""
        soc = np.array(_SOC)
        volts = np.array(self.ocv_v)
        if max_v and max_v > self.max_v:
            # A high-voltage cell goes on charging along the same slope, which adds to its capacity.
            extra_v = max_v - self.max_v
            extra_soc = extra_v * (soc[-1] - soc[-2]) / (volts[-1] - volts[-2])
            soc = np.append(soc, 1 + extra_soc) / (1 + extra_soc)
            volts = np.append(volts, volts[-1] + extra_v)
        if nominal_v and nominal_v < self.nominal_v[0]:
            # A cell with a silicon anode is as high when full, but falls faster. Its mean is lower by the difference.
            mean_fall_v = volts[-1] - np.trapezoid(volts, soc)
            volts = volts[-1] - (volts[-1] - volts) * (1 + (self.nominal_v[0] - nominal_v) / mean_fall_v)
        return tuple(soc.round(4).tolist()), tuple(volts.round(3).tolist())

    def describe_trust(self) -> Message:
        """Say how far the generic curve can be trusted."""
        text = (
            "The cell has a generic {name} curve, {basis}. Its energy is right to about 4%, which is enough for "
            "a plan. For the live page, measure a cell before the race and run strategy battery fit."
        )
        return Message("generic_cell_curve", text, name=self.name, basis=self.basis)

    def describe_soc_error(self) -> Message:
        """Say how wrong the generic curve can make an SoC that is read from the voltage. Plans do not read one."""
        text = "With a generic curve, an SoC that is read from the voltage {soc_error}."
        soc_error = "means little between 20 and 95%" if self.is_flat else "can at worst be wrong by 25% of the pack"
        return Message("generic_curve_soc_error", text, soc_error=soc_error)


# From D. Widanage's measurements (Simscape-Battery-Library).
_NMC = Chemistry(
    name="nmc",
    ocv_v=(2.872, 3.338, 3.468, 3.571, 3.632, 3.687, 3.809, 3.908, 4.003, 4.090, 4.121, 4.175),
    nominal_v=(3.6, 3.7),
    max_v=4.2,
    ohm_ah=0.17,
    basis="fitted to an LG M50",
)
# Assumed: no NCA cell was measured. Both kinds have a cathode that is rich in nickel, and the same nominal voltage.
_NCA = replace(_NMC, name="nca", basis="assumed to be that of an LG M50, which is an nmc cell")
# From G. Plett's measurements (esctoolbox-python). The resistance is assumed: his cell is made for power, and has an
# eighth of this.
_LFP = Chemistry(
    name="lfp",
    ocv_v=(2.252, 3.166, 3.248, 3.280, 3.302, 3.308, 3.316, 3.331, 3.345, 3.352, 3.366, 3.587),
    nominal_v=(3.2, 3.3),
    max_v=3.6,
    ohm_ah=0.16,
    basis="fitted to an A123 26650",
    is_flat=True,
)
# From the discharges of a cobalt-oxide pouch cell by Ai et al. (2020), as PyBaMM gives them.
_LIPO = Chemistry(
    name="lipo",
    ocv_v=(3.038, 3.669, 3.722, 3.760, 3.782, 3.804, 3.846, 3.923, 3.995, 4.083, 4.149, 4.185),
    nominal_v=(3.7, 3.85),
    max_v=4.2,
    ohm_ah=0.10,
    basis="fitted to an Enertech pouch cell",
)
CHEMISTRIES = {chemistry.name: chemistry for chemistry in (_NMC, _NCA, _LFP, _LIPO)}
_OTHER_NAMES = {"ncm": "nmc", "lifepo4": "lfp", "lipolymer": "lipo"}


def find_chemistry(name: str) -> Chemistry | None:
    """Return the generic cell for a name such as `lfp` or `LiFePO4`, or None if there is none."""
    return CHEMISTRIES.get(_OTHER_NAMES.get(squash(name), squash(name)))
