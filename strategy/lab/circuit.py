"""A cell's equivalent circuit under a recorded current, with Ménard's ohmic, activation and diffusion drops."""

import numpy as np

from strategy.car.battery import Cell, arrhenius_factor
from strategy.lab.steps import Record
from strategy.units import Array, Mask


def voltage_drop(
    cell: Cell, current_a: Array, seconds: Array, soc: Array, temp_c: Array, restarts: Mask | bool = False
) -> Array:
    """Return the OCV minus the terminal voltage, in V: I R0 plus the voltage of each RC branch.

    Over a row that lasts dt, a branch's voltage becomes V d + I R (1 - d), where d = exp(-dt / tau).
    `restarts` marks the rows at which another test begins, from rest.
    """
    factor = arrhenius_factor(cell.activation_k, temp_c)
    if cell.resistance_soc:
        factor = factor * np.interp(soc, cell.resistance_soc, cell.resistance_factor)
    drop = cell.resistance_ohm * factor * current_a
    for branch in cell.rc:
        decay = np.exp(-seconds / branch.tau_s)
        added = branch.resistance_ohm * factor * current_a * (1 - decay)
        drop = drop + _solve_recurrence(np.where(restarts, 0.0, decay), added)
    return drop


def _solve_recurrence(decay: Array, added: Array) -> Array:
    """Solve y[n] = decay[n] y[n - 1] + added[n] by a prefix scan. A filter would need evenly spaced rows."""
    decay = decay.copy()
    total = added.copy()
    reach = 1
    while reach < len(total) and decay[reach:].max() > 1e-9:
        total[reach:] += decay[reach:] * total[:-reach]
        decay[reach:] = decay[reach:] * decay[:-reach]
        reach *= 2
    return total


def count_coulombs(cell: Cell, record: Record) -> Array:
    """Return the SoC at each row: SoC = SoC_0 - charge drawn / capacity.

    SoC_0 is read from the OCV curve at the first row's voltage, and moved if the test would then pass empty or full.
    """
    drawn = record.drawn_ah / cell.capacity_ah
    first = float(np.interp(record.voltage_v[0], cell.ocv_v, cell.ocv_soc))
    return min(max(first, float(drawn.max())), 1 + float(drawn.min())) - drawn


def before_recharge(soc: Array) -> Mask:
    """Mark the rows up to the deepest discharge, or every row of a test that only charges."""
    deepest = int(np.argmin(soc))
    return np.arange(len(soc)) <= (deepest or len(soc))


def predict_voltage(cell: Cell, record: Record) -> Array:
    """Return the terminal voltage that the circuit gives under the record's current."""
    soc = count_coulombs(cell, record)
    return cell.ocv(soc) - voltage_drop(cell, record.current_a, record.seconds, soc, record.temp_c)


def rms_error_mv(cell: Cell, record: Record) -> float | None:
    """Return the circuit's RMS voltage error over time, between 10 and 90% SoC and before any recharge."""
    soc = count_coulombs(cell, record)
    weights = np.where((soc >= 0.1) & (soc <= 0.9) & before_recharge(soc), record.seconds, 0.0)
    if not weights.any():
        return None
    error_v = predict_voltage(cell, record) - record.voltage_v
    return 1000 * float(np.sqrt(np.average(error_v**2, weights=weights)))
