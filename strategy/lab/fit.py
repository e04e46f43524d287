"""A cell from its tests: capacity and OCV from slow sweeps, and a two-RC circuit from everything quicker."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import OptimizeResult, least_squares

from strategy.car.battery import Cell, RcBranch
from strategy.errors import InputError
from strategy.lab.circuit import count_coulombs, voltage_drop
from strategy.lab.steps import SLOW_S, Record
from strategy.lab.sweeps import SOC_GRID, Sweep, find_slow_sweeps, with_ocv_curve
from strategy.units import HOUR, Array

_CURVE_ERROR_V = 0.002
_KNOTS = np.array([0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9])
_SETTLING_S = 0.5  # A cycler's voltage and current do not change in the same row.
_LOWEST_SOC = 0.07  # Below this the diffusion limit takes over, and no circuit follows it.
_PULSE_SOC = 0.1  # A test that moves less than this is a pulse test.
_SMOOTHING_V = 0.002
_NO_BETTER_V = 0.0005  # RMS: a fit that gains less than this is no reason to leave a plainer one
_TEMPERATURE_SPAN_K = 12.0
_OHMS = (1e-6, 100.0)
_TAU_S = ((0.5, 100.0), (20.0, 3000.0))


def fit_cell(records: Sequence[Record], resistance_ohm: float | None, notes: list[str]) -> Cell:
    """`resistance_ohm` is for when there are only slow sweeps, which cannot tell resistance from hysteresis."""
    discharge, charge = find_slow_sweeps(records)
    quick = [
        record
        for record in records
        if np.abs(record.current_a).max() > discharge.ah / (SLOW_S / HOUR)
        and record not in (discharge.record, charge and charge.record)
    ]
    if charge is None:
        notes.append("There is no slow charge, so the curve is the discharge's own, a little below the true OCV.")
    if resistance_ohm is not None or not quick:
        if resistance_ohm is None or not 0 <= resistance_ohm < 100:
            text = "{test}: slow sweeps alone cannot show the resistance. Add a pulse test, or give `resistance_mohm`."
            raise InputError("resistance_unknown", text, test=discharge.record.name)
        notes.append("The resistance is as given, with no RC branches.")
        return _simplify(with_ocv_curve(_make_resistor_cell(discharge.ah, resistance_ohm), discharge, charge))
    problem = _CircuitFit(quick, discharge, charge)
    if not problem.has_pulses:  # Then the first guess was blind, and so was the SoC that each test starts from.
        problem = _CircuitFit(quick, discharge, charge, problem.best_cell())
    notes += problem.doubts()
    return _simplify(problem.best_cell())


def _make_resistor_cell(capacity_ah: float, resistance_ohm: float) -> Cell:
    return Cell(capacity_ah=capacity_ah, resistance_ohm=resistance_ohm, ocv_soc=(0.0, 1.0), ocv_v=(1.0, 2.0))


def _simplify(cell: Cell) -> Cell:
    """With the fewest points that keep the curve within a couple of millivolts, and figures fit to print."""
    volts, kept = np.array(cell.ocv_v), [0, len(SOC_GRID) - 1]
    while (error := np.abs(volts - np.interp(SOC_GRID, SOC_GRID[kept], volts[kept]))).max() > _CURVE_ERROR_V and len(
        kept
    ) < 40:
        kept = sorted([*kept, int(error.argmax())])

    def rounded(value: float) -> float:
        return float(f"{value:.4g}")

    return Cell(
        capacity_ah=rounded(cell.capacity_ah),
        resistance_ohm=rounded(cell.resistance_ohm),
        ocv_soc=tuple(map(rounded, SOC_GRID[kept])),
        ocv_v=tuple(map(rounded, volts[kept])),
        rc=tuple(
            RcBranch(resistance_ohm=rounded(branch.resistance_ohm), tau_s=rounded(branch.tau_s)) for branch in cell.rc
        ),
        resistance_soc=tuple(map(rounded, cell.resistance_soc)),
        resistance_factor=tuple(map(rounded, cell.resistance_factor)),
        activation_k=rounded(cell.activation_k),
    )


def estimate_circuit_from_pulse(record: Record) -> tuple[float, ...] | None:
    """Azizighalehsari et al.'s R0, R1, tau1, R2 and tau2, from the drop 1, 10 and 18 s into the first step from rest.

    A pulse that ends before 18 s is read at its end, and its second branch taken as the first's size.
    """
    amps = record.current_a
    on = np.abs(amps) > 0.05 * np.abs(amps).max()
    for first in np.flatnonzero(on[1:] & ~on[:-1]) + 1:
        last = first + int(np.argmax(np.append(np.abs(amps[first:] / amps[first] - 1) > 0.2, True)))
        # The resting voltage is from a little earlier, since it may move a row before the current does.
        before = max(int(np.searchsorted(record.time_s, record.time_s[first - 1] - _SETTLING_S)) - 1, 0)
        since_s = record.time_s[first:last] - record.time_s[first - 1]
        at_1, at_10, at_18 = (
            record.voltage_v[before] - np.interp([1, 10, 18], since_s, record.voltage_v[first:last])
        ) / amps[first]
        if since_s[-1] >= 9 and 0 < at_1 < at_10:
            second = at_18 - at_10 if at_18 > at_10 * 1.001 else at_10 - at_1
            return at_1, at_10 - at_1, 9 / np.log(at_10 / at_1), second, 8 / np.log(1 + second / at_10)
    return None


class _CircuitFit:
    """The unknowns are the logarithms of the five circuit values and of the SoC factors, then the activation in kK."""

    def __init__(
        self, records: Sequence[Record], discharge: Sweep, charge: Sweep | None, rough: Cell | None = None
    ) -> None:
        self._records, self._discharge, self._charge = records, discharge, charge
        self._guess = self._median_readings()
        rough = rough or with_ocv_curve(
            _make_resistor_cell(discharge.ah, self._guess[0] + self._guess[1] + self._guess[3]), discharge, charge
        )
        socs = [count_coulombs(rough, record) for record in records]
        self._soc, self._is_pulse = np.concatenate(socs), [bool(np.ptp(soc) < _PULSE_SOC) for soc in socs]
        self._volts, self._amps, self._temp_c, self._seconds = (
            np.concatenate([getattr(record, name) for record in records])
            for name in ("voltage_v", "current_a", "temp_c", "seconds")
        )
        lengths = [len(soc) for soc in socs]
        self._firsts = np.repeat(np.cumsum([0, *lengths[:-1]]), lengths)
        self._relative = np.repeat(self._is_pulse, lengths)
        self._weights = np.concatenate(
            [self._weight(*test) for test in zip(records, socs, self._is_pulse, strict=True)]
        )
        counted = self._weights > 0
        if not counted.any():
            raise InputError(
                f"{records[0].name}: has no current above {_LOWEST_SOC:.0%} SoC to fit to. "
                "Add a pulse test at a middling charge."
            )
        self._typical_weight = float(np.median(self._weights[counted]))
        low, high = self._soc[counted].min(), self._soc[counted].max()
        self._knots = _KNOTS[(low - 0.05 <= _KNOTS) & (high + 0.05 >= _KNOTS)] if high - low > 0.25 else _KNOTS[:0]
        self._by_temperature = np.ptp([record.temp_c[0] for record in records]) >= _TEMPERATURE_SPAN_K

    def _median_readings(self) -> Array:
        readings = [found for record in self._records if (found := estimate_circuit_from_pulse(record))]
        guess = (
            np.median(readings, axis=0)
            if readings
            else np.array([0.1 / self._discharge.ah, 0.02 / self._discharge.ah, 15, 0.02 / self._discharge.ah, 200])
        )
        guess[[2, 4]] = np.clip(guess[[2, 4]], [2, 60], [50, 1000])
        return guess

    def _weight(self, record: Record, soc: Array, is_pulse: bool) -> Array:
        """The pulses together count as much as the long tests together. A long test's recharge is left out."""
        changed = np.abs(np.diff(record.current_a, prepend=0)) > 0.1 * np.abs(record.current_a).max()
        since_s = record.time_s - np.maximum.accumulate(np.where(changed, record.time_s - record.seconds, -np.inf))
        counted = (
            (since_s >= _SETTLING_S)
            & (soc >= _LOWEST_SOC)
            & (is_pulse | (np.arange(len(soc)) <= (np.argmin(soc) or len(soc))))
        )
        share = (
            counted
            * np.minimum(record.seconds, 1.0 if is_pulse else np.inf)
            * ~np.append(changed[1:] & (record.seconds[1:] < _SETTLING_S), False)
        )
        return np.asarray(np.sqrt(share / max(share.sum(), 1e-9) / self._is_pulse.count(is_pulse)))

    @property
    def has_pulses(self) -> bool:
        return any(self._is_pulse)

    def best_cell(self) -> Cell:
        fits = [self._solved_from(guess) for guess in self._first_guesses()]
        good_enough = min(fit.cost for fit in fits) + _NO_BETTER_V**2 / 2
        return self.cell(next(fit.x for fit in fits if fit.cost <= good_enough))

    def _first_guesses(self) -> list[Array]:
        """Without pulses many circuits fit nearly as well, so the plainest, a resistor alone, is tried first."""
        ohmic, first, first_s, second, second_s = self._guess
        plain = [ohmic + first + second, first / 1000, first_s, second / 1000, second_s]
        rest = [0.0] * len(self._knots) + [1.5] * int(self._by_temperature)
        circuits = [self._guess] if self.has_pulses else [np.maximum(plain, 2 * _OHMS[0]), self._guess]
        return [np.concatenate([np.log(circuit), rest]) for circuit in circuits]

    def _solved_from(self, guess: Array) -> OptimizeResult:
        scale = 0.02 * self._typical_weight
        return least_squares(
            self.residuals,
            guess,
            bounds=self.bounds(),
            loss="soft_l1",
            f_scale=scale,
            max_nfev=40,
            ftol=1e-5,
            x_scale=1.0,
        )

    def bounds(self) -> tuple[Array, Array]:
        limits = np.vstack(
            [
                np.log([_OHMS, _OHMS, _TAU_S[0], _OHMS, _TAU_S[1]]),
                *[(-2.0, 3.0)] * len(self._knots),
                *[(0.0, 10.0)] * int(self._by_temperature),
            ]
        )
        return limits[:, 0], limits[:, 1]

    def cell(self, x: Array) -> Cell:
        ohmic, first_ohm, first_s, second_ohm, second_s = np.exp(x[:5]).tolist()
        logs = x[5 : 5 + len(self._knots)]
        keys = {
            "rc": (
                RcBranch(resistance_ohm=first_ohm, tau_s=first_s),
                RcBranch(resistance_ohm=second_ohm, tau_s=second_s),
            ),
            "resistance_soc": tuple(self._knots),
            "resistance_factor": tuple(np.exp(logs - np.interp(0.5, self._knots, logs))) if len(logs) else (),
            "activation_k": 1000 * float(x[-1]) * self._by_temperature,
        }
        return with_ocv_curve(
            _make_resistor_cell(self._discharge.ah, ohmic).model_copy(update=keys), self._discharge, self._charge
        )

    def residuals(self, x: Array) -> Array:
        cell, fresh = self.cell(x), (self._firsts == np.arange(len(self._firsts))).astype(float)
        error = (
            cell.ocv(self._soc)
            - voltage_drop(cell, self._amps, self._seconds, self._soc, self._temp_c, fresh)
            - self._volts
        )
        # A pulse is judged from its own resting voltage, so hysteresis does not pass for resistance.
        error = error - error[self._firsts] * self._relative
        logs = x[5 : 5 + len(self._knots)]
        return np.concatenate(
            [(error * self._weights)[self._weights > 0], _SMOOTHING_V * np.diff(logs), _SMOOTHING_V * logs[:1] / 10]
        )

    def doubts(self) -> list[str]:
        lacks = {
            "The tests cover too little SoC to show how resistance changes with it.": not len(self._knots),
            "The tests are all at one temperature, so resistance does not depend on it.": not self._by_temperature,
            "Short pulses miss slow diffusion, so the steady resistance may be too low. Add a 1C discharge.": all(
                self._is_pulse
            ),
        }
        return [doubt for doubt, applies in lacks.items() if applies]
