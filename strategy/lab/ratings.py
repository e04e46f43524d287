"""What a pack can do, by the same laws that the planner uses."""

import math
from typing import Any

import numpy as np

from strategy.car.battery import Battery
from strategy.car.groups import Groups
from strategy.car.pack import Pack
from strategy.errors import InputError
from strategy.rules.race_table import RaceSpec
from strategy.units import AH, WH, Array

DURATIONS_S = (1, 10, 30, 120, 600, 1800, 3600)
LINEAR_TOP = 0.75  # Kennedy et al. measure the round trip from the knee to 80 of their 106 Ah.
_STEPS = 60


def rate_pack(battery: Battery, current_a: float, soc: float, race: RaceSpec) -> dict[str, Any]:
    pack = Pack(battery)
    if not 0 < current_a < math.inf or not 0 < soc <= 1:
        raise InputError("rating_out_of_range", "`current` must be above 0, and `soc` a fraction above 0 and up to 1.")
    allowed, why = race.pack_check(battery)
    capacity_ah, levels = pack.capacity_c / AH, np.linspace(0, 1, 101)
    warnings = [f"{current_a:g} A is over the pack's limits; rate it at a lower current."] * (
        current_a > pack.max_discharge_a
    )
    if race.pack_limit_wh and not battery.cell.datasheet_wh:
        warnings.append(
            "The race's limit goes by the cell's datasheet, not its measured capacity. Set cell.datasheet_wh."
        )
    return {
        "cell": battery.cell.name,
        "series": battery.series,
        "parallel": battery.parallel,
        "capacity_ah": capacity_ah,
        "energy_wh": pack.energy_j(1.0) / WH,
        "nominal_wh": battery.nominal_wh,
        "nominal_v": battery.cell.rated_v * battery.series,
        "empty_v": pack.empty_v,
        "full_v": pack.full_v,
        "cells_kg": battery.cells_kg,
        "resistance_ohm": float(pack.resistance(np.array(0.5))),
        "knee_soc": pack.knee,
        "knee_ah": pack.knee * capacity_ah,
        "current_a": current_a,
        "round_trip_efficiency": round_trip_efficiency(pack, current_a),
        "from_soc": soc,
        "sustained": [
            {"seconds": seconds, "power_w": sustained_power(battery, soc, seconds)} for seconds in DURATIONS_S
        ],
        "planned_sustained_w": pack.sustained_w if math.isfinite(pack.sustained_w) else None,
        "race": {"name": race.name, "allowed": allowed, "why": why},
        "curves": {"ah": (levels * capacity_ah).tolist()}
        | {
            name: _terminal_volts(pack, levels, sign * current_a).tolist()
            for name, sign in (("rest_v", 0), ("discharge_v", 1), ("charge_v", -1))
        },
        "warnings": warnings,
    }


def _terminal_volts(pack: Pack, soc: Array, current_a: float) -> Array:
    return np.maximum(pack.ocv(soc) - current_a * pack.resistance(soc), 0)


def round_trip_efficiency(pack: Pack, current_a: float) -> float:
    """Joules out over joules in, at a steady current over the linear region."""
    soc = np.linspace(pack.knee, max(LINEAR_TOP, (1 + pack.knee) / 2), 200)
    return (
        float(_terminal_volts(pack, soc, current_a).sum() / _terminal_volts(pack, soc, -current_a).sum())
        * pack.charge_efficiency
    )


def sustained_power(battery: Battery, soc: float, seconds: float) -> float:
    """The most that a rested pack gives for that long within its current, its cut-off and any measured limit."""
    pack, cell = Pack(battery), battery.cell
    groups = Groups.from_battery(battery)
    cutoff_v = max(pack.under_v, groups.pack_volts(cell.min_v, top=False) if cell.min_v else 0.0)
    low, high = 0.0, min(pack.energy_j(soc) / seconds, pack.max_discharge_a * pack.full_v)
    for _ in range(24):
        power_w = (low + high) / 2
        cycle = pack.cycle(soc, np.full(_STEPS, power_w), np.full(_STEPS, seconds / _STEPS))
        ocv = pack.ocv((cycle.soc[1:] + cycle.soc[:-1]) / 2)
        volts = ocv - cycle.drop_v
        fails = (
            cycle.curtailed.any()
            or cycle.current.max() > pack.max_discharge_a
            or (volts < np.maximum(cutoff_v, ocv / 2)).any()
        )
        low, high = (low, power_w) if fails else (power_w, high)
    if cell.sustained_s:
        return min(low, Pack(battery.model_copy(update={"sustained_minutes": seconds / 60})).sustained_w)
    return low
