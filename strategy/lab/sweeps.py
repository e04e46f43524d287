"""Slow sweeps, and the open-circuit curve that they give."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from strategy.car.battery import RATED_C, Cell
from strategy.errors import InputError
from strategy.lab.circuit import voltage_drop
from strategy.lab.steps import SLOW_S, Record, find_runs
from strategy.units import AH, HOUR, Array

SOC_GRID = np.linspace(0, 1, 401)  # of SoC


@dataclass(frozen=True, eq=False)
class Sweep:
    """A run of one sign of current, as volts and amps on `SOC_GRID`."""

    record: Record
    ah: float
    volts: Array
    amps: Array
    temp_c: float


def find_slow_sweeps(records: Sequence[Record]) -> tuple[Sweep, Sweep | None]:
    """The slow discharge nearest 25 C, and a slow charge of about the same size and warmth."""
    found: dict[bool, list[Sweep]] = {True: [], False: []}
    for record in records:
        for run in (run for run in find_runs(record) if run.is_slow):
            rows = slice(run.first, run.last)
            moved = np.abs(record.drawn_ah[rows] - record.drawn_ah[max(run.first - 1, 0)])
            at = (1 - SOC_GRID if run.sign > 0 else SOC_GRID) * moved[-1]
            volts, amps = _volts_at(at, moved, record.voltage_v[rows]), np.interp(at, moved, record.current_a[rows])
            found[run.sign > 0].append(Sweep(record, float(moved[-1]), volts, amps, float(record.temp_c[rows].mean())))
    if not found[True]:
        longest_s = max((run.seconds for record in records for run in find_runs(record) if run.sign > 0), default=0)
        raise InputError(
            f"{records[0].name}: no test has a slow discharge: the longest lasts {longest_s:.0f} s. "
            f"Add one from full to empty that takes at least {SLOW_S / HOUR:g} h."
        )
    discharge = min(found[True], key=lambda sweep: (round(abs(sweep.temp_c - RATED_C) / 5), -sweep.ah))
    return discharge, next(
        (
            charge
            for charge in found[False]
            if abs(charge.ah / discharge.ah - 1) < 0.05 and abs(charge.temp_c - discharge.temp_c) < 5
        ),
        None,
    )


def _volts_at(at: Array, moved: Array, volts: Array) -> Array:
    """A cycler's first row comes some time into the sweep, so the curve is carried back to its start."""
    slope = (np.interp(2 * moved[0], moved, volts) - volts[0]) / moved[0] if moved[0] else 0.0
    return np.asarray(np.interp(at, moved, volts) - slope * np.maximum(moved[0] - at, 0))


def with_ocv_curve(cell: Cell, discharge: Sweep, charge: Sweep | None) -> Cell:
    """Each sweep with the circuit's drop taken back off it; the mean of the two cancels hysteresis."""
    curves = [sweep.volts + _drop_along(cell, sweep) for sweep in (discharge, charge) if sweep]
    volts = np.maximum.accumulate(np.mean(curves, axis=0)) + 1e-7 * SOC_GRID
    return cell.model_copy(update={"ocv_soc": SOC_GRID, "ocv_v": volts})


def _drop_along(cell: Cell, sweep: Sweep) -> Array:
    """It builds charge from rest at the sweep's start, which for a discharge is the top of the grid."""
    flow = slice(None, None, -1 if sweep.amps.mean() > 0 else 1)
    seconds = np.append(0.0, np.diff(SOC_GRID)) * sweep.ah * AH / abs(sweep.amps.mean())
    return voltage_drop(cell, sweep.amps[flow], seconds, SOC_GRID[flow], np.full(len(SOC_GRID), sweep.temp_c))[flow]
