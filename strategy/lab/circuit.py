"""The voltage of a cell under a recorded current: ohmic, activation and diffusion drops (Ménard et al.)."""

import numpy as np

from strategy.car.battery import Cell, arrhenius_factor
from strategy.lab.steps import Record
from strategy.units import Array


def voltage_drop(
    cell: Cell, current_a: Array, seconds: Array, soc: Array, temp_c: Array, fresh: Array | None = None
) -> Array:
    """From the open-circuit voltage to the terminals. `fresh` is 1 in rows where another test begins, from rest."""
    factor = arrhenius_factor(cell.activation_k, temp_c)
    if cell.resistance_soc:
        factor = factor * np.interp(soc, cell.resistance_soc, cell.resistance_factor)
    drop = cell.resistance_ohm * factor * current_a
    for branch in cell.rc:
        kept = np.exp(-seconds / branch.tau_s)
        drop = drop + _solve_recurrence(
            kept if fresh is None else kept * (1 - fresh), branch.resistance_ohm * factor * current_a * (1 - kept)
        )
    return drop


def _solve_recurrence(kept: Array, added: Array) -> Array:
    """y[n] = kept[n] y[n - 1] + added[n], by doubling, since a test's rows are not evenly spaced."""
    kept, total, reach = kept.copy(), added.copy(), 1
    while reach < len(total) and kept[reach:].max() > 1e-9:
        total[reach:] += kept[reach:] * total[:-reach]
        kept[reach:] = kept[reach:] * kept[:-reach]
        reach *= 2
    return total


def count_coulombs(cell: Cell, record: Record) -> Array:
    """Counted from the first row. A test that runs the whole cell down starts full; any other starts at rest."""
    drawn = record.drawn_ah / cell.capacity_ah
    first = float(np.interp(record.voltage_v[0], cell.ocv_v, cell.ocv_soc))
    return min(max(first, float(drawn.max())), 1 + float(drawn.min())) - drawn


def predict_voltage(cell: Cell, record: Record) -> Array:
    soc = count_coulombs(cell, record)
    return cell.ocv(soc) - voltage_drop(cell, record.current_a, record.seconds, soc, record.temp_c)


def rms_error_mv(cell: Cell, record: Record) -> float | None:
    """Over time, between 10 and 90% SoC, as far as the deepest discharge: a recharge after it does not count."""
    soc = count_coulombs(cell, record)
    counted = (soc >= 0.1) & (soc <= 0.9) & (np.arange(len(soc)) <= (np.argmin(soc) or len(soc)))
    weights = record.seconds * counted
    if not weights.any():
        return None
    return 1000 * float(np.sqrt(np.average((predict_voltage(cell, record) - record.voltage_v) ** 2, weights=weights)))
