"""The charge that cell imbalance costs, and the passive balancing that removes it (Karrick and Lau)."""

import math
from typing import Any

import numpy as np

from strategy.car.battery import Battery
from strategy.car.groups import Groups
from strategy.car.pack import Pack
from strategy.errors import InputError
from strategy.units import WH


def remove_imbalance(battery: Battery) -> Battery:
    return battery.model_copy(update={"group_soc": ()})


def plan_balancing(battery: Battery, hours: float, bleed_a: float) -> dict[str, Any]:
    """Work out the current, time and heat of passive balancing.

    A resistor across each group bleeds it at `bleed_a`, until all groups need the same charge to be full.
    """
    if not (0 < hours < math.inf and 0 < bleed_a < math.inf):
        raise InputError("balancing_out_of_range", "`hours` and `bleed_ma` must both be above 0.")
    groups = Groups.from_battery(battery)
    balanced = remove_imbalance(battery)
    cell = battery.cell
    nominal_ah = cell.capacity_ah * battery.parallel * (1 - battery.loss)
    group_ah = groups.capacity * nominal_ah
    top = groups.soc(1.0)
    room_ah = (1 - top) * group_ah
    bled_ah = room_ah.max() - room_ah
    mean_v = cell.ocv(top - np.linspace(0, 1, 50)[:, None] * bled_ah / group_ah).mean(axis=0)
    return {
        "nominal_ah": nominal_ah,
        "usable_ah": groups.usable * nominal_ah,
        "balanced_usable_ah": Groups.from_battery(balanced).usable * nominal_ah,
        "energy_wh": Pack(battery).energy_j(1.0) / WH,
        "balanced_energy_wh": Pack(balanced).energy_j(1.0) / WH,
        "hours": hours,
        # Karrick's rule adds up every group's shortfall. With one resistor per group, only the largest counts.
        "karrick_current_ma": 1000 * float(room_ah.sum()) / hours,
        "least_current_ma": 1000 * float(bled_ah.max()) / hours,
        "bleed_ma": 1000 * bleed_a,
        "bleed_hours": float(bled_ah.max()) / bleed_a,
        "resistor_w": bleed_a * float(mean_v.max()),
        "lost_wh": float(bled_ah @ mean_v),
    }
