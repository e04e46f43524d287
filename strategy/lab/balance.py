"""What imbalance costs, and what it takes to bleed it away (Karrick and Lau)."""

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
    """Passive balancing: a resistor across each group bleeds it until all have the same room left to full."""
    if not (0 < hours < math.inf and 0 < bleed_a < math.inf):
        raise InputError("balancing_out_of_range", "`hours` and `bleed_ma` must both be above 0.")
    groups, cell = Groups.from_battery(battery), battery.cell
    nominal_ah = cell.capacity_ah * battery.parallel * (1 - battery.loss)
    group_ah, top = groups.capacity * nominal_ah, groups.empty_soc + groups.usable / groups.capacity
    room_ah = (1 - top) * group_ah
    bled_ah = room_ah.max() - room_ah
    mean_v = cell.ocv(top - np.linspace(0, 1, 50)[:, None] * bled_ah / group_ah).mean(axis=0)
    return {
        "nominal_ah": nominal_ah,
        "usable_ah": groups.usable * nominal_ah,
        "balanced_usable_ah": Groups.from_battery(remove_imbalance(battery)).usable * nominal_ah,
        "energy_wh": Pack(battery).energy_j(1.0) / WH,
        "balanced_energy_wh": Pack(remove_imbalance(battery)).energy_j(1.0) / WH,
        "hours": hours,
        # Their rule adds up every group's shortfall. With a resistor each, only the largest need be bled in the time.
        "karrick_current_ma": 1000 * float(room_ah.sum()) / hours,
        "least_current_ma": 1000 * float(bled_ah.max()) / hours,
        "bleed_ma": 1000 * bleed_a,
        "bleed_hours": float(bled_ah.max()) / bleed_a,
        "resistor_w": bleed_a * float(mean_v.max()),
        "lost_wh": float(bled_ah @ mean_v),
    }
