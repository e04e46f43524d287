"""A pack's ratings, computed by the same equivalent circuit that the planner uses."""

import math
from typing import Any

import numpy as np

from strategy.car.battery import Battery
from strategy.car.groups import Groups
from strategy.car.pack import Pack
from strategy.errors import InputError
from strategy.messages import Message
from strategy.rules.race_table import RaceSpec
from strategy.units import AH, WH, Array

DURATIONS_S = (1, 10, 30, 120, 600, 1800, 3600)
LINEAR_TOP = 0.75  # Kennedy et al. measure the round trip from the knee to 80 of their 106 Ah.
_STEPS = 60


def rate_pack(battery: Battery, current_a: float, soc: float, race: RaceSpec) -> dict[str, Any]:
    """Return the figures of `strategy battery show`, at a current of `current_a` and starting from `soc`."""
    pack = Pack(battery)
    if not 0 < current_a < math.inf or not 0 < soc <= 1:
        raise InputError("rating_out_of_range", "`current` must be above 0, and `soc` a fraction above 0 and up to 1.")
    allowed, why = race.pack_check(battery)
    capacity_ah = pack.capacity_c / AH
    levels = np.linspace(0, 1, 101)
    cell = battery.cell
    warnings = cell.notes
    if cell.generic:
        warnings.append(cell.generic.describe_soc_error())
    if current_a > pack.max_discharge_a:
        text = "{current_a:g} A is over the pack's limits; rate it at a lower current."
        warnings.append(Message("rated_over_limit", text, current_a=current_a))
    is_from_datasheet = cell.datasheet_wh or (cell.generic and cell.nominal_v)
    if race.pack_limit_wh and not is_from_datasheet:
        text = "The race's limit goes by the cell's datasheet, not its measured capacity. Set cell.datasheet_wh."
        warnings.append(Message("datasheet_energy_missing", text))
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
        "cut_off_v": cell.min_v and Groups.from_battery(battery).pack_volts(cell.min_v, top=False),
        "lowest_soc": pack.lowest_soc,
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
        "curves": {
            "ah": (levels * capacity_ah).tolist(),
            "rest_v": _terminal_volts(pack, levels, 0.0).tolist(),
            "discharge_v": _terminal_volts(pack, levels, current_a).tolist(),
            "charge_v": _terminal_volts(pack, levels, -current_a).tolist(),
        },
        "warnings": warnings,
    }


def _terminal_volts(pack: Pack, soc: Array, current_a: float) -> Array:
    return np.maximum(pack.ocv(soc) - current_a * pack.resistance(soc), 0)


def round_trip_efficiency(pack: Pack, current_a: float) -> float:
    """Return the energy out over the energy in, at a steady current, over the linear part of the OCV curve."""
    soc = np.linspace(pack.knee, max(LINEAR_TOP, (1 + pack.knee) / 2), 200)
    discharge_v = _terminal_volts(pack, soc, current_a)
    charge_v = _terminal_volts(pack, soc, -current_a)
    return float(discharge_v.sum() / charge_v.sum()) * pack.charge_efficiency


def sustained_power(battery: Battery, soc: float, seconds: float) -> float:
    """Find, by bisection, the most power in W that a rested pack gives for that long within all its limits."""
    pack = Pack(battery)
    cell = battery.cell
    groups = Groups.from_battery(battery)
    cutoff_v = max(pack.under_v, groups.pack_volts(cell.min_v, top=False) if cell.min_v else 0.0)
    low = 0.0
    high = min(pack.energy_j(soc) / seconds, pack.max_discharge_a * pack.full_v)
    for _ in range(24):
        power_w = (low + high) / 2
        cycle = pack.cycle(soc, np.full(_STEPS, power_w), np.full(_STEPS, seconds / _STEPS))
        ocv = pack.ocv((cycle.soc[1:] + cycle.soc[:-1]) / 2)
        is_cut_off = (ocv - cycle.drop_v < np.maximum(cutoff_v, ocv / 2)).any()
        if is_cut_off or cycle.curtailed.any() or cycle.current.max() > pack.max_discharge_a:
            high = power_w
        else:
            low = power_w
    if cell.sustained_s:
        return min(low, Pack(battery.model_copy(update={"sustained_minutes": seconds / 60})).sustained_w)
    return low
