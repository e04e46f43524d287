"""The OCV curve from slow sweeps, which are whole discharges or charges at a small current."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from strategy.car.battery import RATED_C, Cell
from strategy.errors import InputError
from strategy.lab.circuit import voltage_drop
from strategy.lab.steps import SLOW_S, Record, Run, find_runs
from strategy.units import AH, HOUR, Array

SOC_GRID = np.linspace(0, 1, 401)


@dataclass(frozen=True, eq=False)
class Sweep:
    """A slow discharge or charge, with its voltage and current at each point of `SOC_GRID`."""

    record: Record
    ah: float
    volts: Array
    amps: Array
    temp_c: float


def find_slow_sweeps(records: Sequence[Record]) -> tuple[Sweep, Sweep | None]:
    """Return the slow discharge nearest to 25 C, and any slow charge of about the same size and temperature."""
    runs = [(record, run) for record in records for run in find_runs(record)]
    discharges = [_make_sweep(record, run) for record, run in runs if run.is_slow and run.sign > 0]
    charges = [_make_sweep(record, run) for record, run in runs if run.is_slow and run.sign < 0]
    if not discharges:
        raise InputError(
            "no_slow_discharge",
            "{test}: no test has a slow discharge: the longest lasts {longest_s:.0f} s. "
            "Add one from full to empty that takes at least {slow_h:g} h.",
            test=records[0].name,
            longest_s=max((run.seconds for _, run in runs if run.sign > 0), default=0),
            slow_h=SLOW_S / HOUR,
        )
    discharge = min(discharges, key=lambda sweep: (round(abs(sweep.temp_c - RATED_C) / 5), -sweep.ah))
    for charge in charges:
        if abs(charge.ah / discharge.ah - 1) < 0.05 and abs(charge.temp_c - discharge.temp_c) < 5:
            return discharge, charge
    return discharge, None


def _make_sweep(record: Record, run: Run) -> Sweep:
    rows = slice(run.first, run.last)
    moved_ah = np.abs(record.drawn_ah[rows] - record.drawn_ah[max(run.first - 1, 0)])
    grid_ah = (1 - SOC_GRID if run.sign > 0 else SOC_GRID) * moved_ah[-1]
    measured_v = record.voltage_v[rows]
    # A cycler's first row comes some time into the sweep, so the curve is extrapolated back to its start.
    first_ah = moved_ah[0]
    slope = (np.interp(2 * first_ah, moved_ah, measured_v) - measured_v[0]) / first_ah if first_ah else 0.0
    volts = np.interp(grid_ah, moved_ah, measured_v) - slope * np.maximum(first_ah - grid_ah, 0)
    amps = np.interp(grid_ah, moved_ah, record.current_a[rows])
    return Sweep(record, float(moved_ah[-1]), volts, amps, float(record.temp_c[rows].mean()))


def with_ocv_curve(cell: Cell, discharge: Sweep, charge: Sweep | None) -> Cell:
    """Give the cell its OCV curve: each sweep's voltage plus the circuit's drop. Their mean cancels hysteresis."""
    curves = [sweep.volts + _drop_along(cell, sweep) for sweep in (discharge, charge) if sweep]
    volts = np.maximum.accumulate(np.mean(curves, axis=0)) + 1e-7 * SOC_GRID
    return cell.model_copy(update={"ocv_soc": SOC_GRID, "ocv_v": volts})


def _drop_along(cell: Cell, sweep: Sweep) -> Array:
    """Return the circuit's drop at each grid point. It builds up from rest, so a discharge runs down the grid."""
    flow = slice(None, None, -1 if sweep.amps.mean() > 0 else 1)
    seconds = np.append(0.0, np.diff(SOC_GRID)) * sweep.ah * AH / abs(sweep.amps.mean())
    return voltage_drop(cell, sweep.amps[flow], seconds, SOC_GRID[flow], np.full(len(SOC_GRID), sweep.temp_c))[flow]
