"""Parameter identification: capacity and OCV from slow sweeps, and a two-RC circuit from the quicker tests."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.optimize import OptimizeResult, least_squares

from strategy.car.battery import Cell, RcBranch
from strategy.errors import InputError
from strategy.lab.circuit import before_recharge, count_coulombs, voltage_drop
from strategy.lab.steps import SLOW_S, Record
from strategy.lab.sweeps import SOC_GRID, Sweep, find_slow_sweeps, with_ocv_curve
from strategy.messages import Message
from strategy.units import HOUR, Array

_CURVE_ERROR_V = 0.002  # allowed when the OCV curve is reduced to a few points
_MOST_CURVE_POINTS = 40
_KNOTS = np.array([0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9])  # the SoCs at which a resistance factor is fitted
_SETTLING_S = 0.5  # A cycler's voltage and current do not change in the same row.
_LOWEST_SOC = 0.07  # Below this the diffusion limit takes over, and no circuit follows it.
_PULSE_SOC = 0.1  # A test that moves less than this is a pulse test.
_SMOOTHING_V = 0.002  # the regularisation weight on differences between neighbouring factors
_NO_BETTER_V = 0.0005  # A fit must lower the RMS error by this much to beat a simpler one.
_TEMPERATURE_SPAN_K = 12.0
_OHM_BOUNDS = (1e-6, 100.0)
_CIRCUIT_BOUNDS = (_OHM_BOUNDS, _OHM_BOUNDS, (0.5, 100.0), _OHM_BOUNDS, (20.0, 3000.0))  # R0, R1, tau1, R2, tau2


def fit_cell(records: Sequence[Record], resistance_ohm: float | None, notes: list[str]) -> Cell:
    """Fit a cell's equivalent circuit to its tests.

    Give `resistance_ohm` if there are only slow sweeps, because they cannot tell resistance from hysteresis.
    """
    discharge, charge = find_slow_sweeps(records)
    slow_a = discharge.ah / (SLOW_S / HOUR)
    swept = [sweep.record for sweep in (discharge, charge) if sweep]
    quick = [record for record in records if np.abs(record.current_a).max() > slow_a and record not in swept]
    if charge is None:
        text = "There is no slow charge, so the curve is the discharge's own, a little below the true OCV."
        notes.append(Message("no_slow_charge", text))
    if resistance_ohm is not None or not quick:
        if resistance_ohm is None or not 0 <= resistance_ohm < 100:
            text = "{test}: slow sweeps alone cannot show the resistance. Add a pulse test, or give `resistance_mohm`."
            raise InputError("resistance_unknown", text, test=discharge.record.name)
        notes.append(Message("resistance_given", "The resistance is as given, with no RC branches."))
        return _simplify(with_ocv_curve(_make_resistor_cell(discharge.ah, resistance_ohm), discharge, charge))
    fit = _CircuitFit(quick, discharge, charge)
    if not fit.has_pulses:
        # The initial guess was then a default, so each test's first SoC was rough. Fit again from the first result.
        fit = _CircuitFit(quick, discharge, charge, fit.solve())
    notes += fit.list_warnings()
    return _simplify(fit.solve())


def _make_resistor_cell(capacity_ah: float, resistance_ohm: float) -> Cell:
    """Make a cell with only a series resistance. Its OCV curve is a placeholder."""
    return Cell(capacity_ah=capacity_ah, resistance_ohm=resistance_ohm, ocv_soc=(0.0, 1.0), ocv_v=(1.0, 2.0))


def _simplify(cell: Cell) -> Cell:
    """Reduce the OCV curve to a few points, adding the worst one each time, and round every figure to 4 digits."""
    volts = np.array(cell.ocv_v)
    kept = [0, len(SOC_GRID) - 1]
    while len(kept) < _MOST_CURVE_POINTS:
        error_v = np.abs(volts - np.interp(SOC_GRID, SOC_GRID[kept], volts[kept]))
        if error_v.max() <= _CURVE_ERROR_V:
            break
        kept = sorted([*kept, int(error_v.argmax())])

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
    """Estimate R0, R1, tau1, R2 and tau2 from the first current step from rest, or return None if there is none.

    This is the method of Azizighalehsari et al., which reads the drop per amp 1, 10 and 18 s into the step.
    If the pulse is too short to show the second branch, R2 is taken to equal R1.
    """
    amps = record.current_a
    time_s = record.time_s
    is_on = np.abs(amps) > 0.05 * np.abs(amps).max()
    for first in np.flatnonzero(is_on[1:] & ~is_on[:-1]) + 1:
        has_changed = np.abs(amps[first:] / amps[first] - 1) > 0.2
        last = first + int(np.argmax(np.append(has_changed, True)))
        # The resting voltage is from a little earlier, since it may move a row before the current does.
        before = max(int(np.searchsorted(time_s, time_s[first - 1] - _SETTLING_S)) - 1, 0)
        since_s = time_s[first:last] - time_s[first - 1]
        loaded_v = np.interp([1, 10, 18], since_s, record.voltage_v[first:last])
        at_1, at_10, at_18 = (record.voltage_v[before] - loaded_v) / amps[first]
        if since_s[-1] >= 9 and 0 < at_1 < at_10:
            r1 = at_10 - at_1
            r2 = at_18 - at_10 if at_18 > at_10 * 1.001 else r1
            return at_1, r1, 9 / np.log(at_10 / at_1), r2, 8 / np.log(1 + r2 / at_10)
    return None


def _guess_circuit(records: Sequence[Record], capacity_ah: float) -> Array:
    """Return the median of the pulses' estimates, or with no pulses a typical circuit for a cell of this size."""
    estimates = list(filter(None, map(estimate_circuit_from_pulse, records)))
    typical = (0.1 / capacity_ah, 0.02 / capacity_ah, 15, 0.02 / capacity_ah, 200)
    guess: Array = np.median(estimates or [typical], axis=0)
    guess[[2, 4]] = np.clip(guess[[2, 4]], [2, 60], [50, 1000])  # the two time constants
    return guess


def _weigh_rows(record: Record, soc: Array, is_pulse: bool) -> Array:
    """Return each row's share of its test, by time. Rows at a step in the current, or in a recharge, get none."""
    is_step = np.abs(np.diff(record.current_a, prepend=0)) > 0.1 * np.abs(record.current_a).max()
    last_step_s = np.maximum.accumulate(np.where(is_step, record.time_s - record.seconds, -np.inf))
    is_just_before_step = np.append(is_step[1:] & (record.seconds[1:] < _SETTLING_S), False)
    counts = (record.time_s - last_step_s >= _SETTLING_S) & ~is_just_before_step & (soc >= _LOWEST_SOC)
    if is_pulse:
        seconds = np.where(counts, np.minimum(record.seconds, 1.0), 0.0)  # so that long rests do not dominate
    else:
        seconds = np.where(counts & before_recharge(soc), record.seconds, 0.0)
    return np.asarray(seconds / max(seconds.sum(), 1e-9))


class _CircuitFit:
    """The robust nonlinear least-squares problem of fitting one circuit to all the quick tests, laid end to end.

    The parameter vector `x` holds the logarithms of R0, R1, tau1, R2 and tau2. Then come the logarithms of the
    resistance factors at the SoC knots, and the activation temperature in kK, if the tests can show them.
    """

    def __init__(
        self, records: Sequence[Record], discharge: Sweep, charge: Sweep | None, rough: Cell | None = None
    ) -> None:
        """Set up the problem. `rough` is an earlier fit, whose OCV curve gives each test's first SoC."""
        self._discharge = discharge
        self._charge = charge
        self._guess = _guess_circuit(records, discharge.ah)
        r0, r1, _, r2, _ = self._guess
        rough = rough or with_ocv_curve(_make_resistor_cell(discharge.ah, r0 + r1 + r2), discharge, charge)
        socs = [count_coulombs(rough, record) for record in records]
        self._is_pulse = [bool(np.ptp(soc) < _PULSE_SOC) for soc in socs]
        self.has_pulses = any(self._is_pulse)

        self._soc = np.concatenate(socs)
        self._volts = np.concatenate([record.voltage_v for record in records])
        self._amps = np.concatenate([record.current_a for record in records])
        self._temp_c = np.concatenate([record.temp_c for record in records])
        self._seconds = np.concatenate([record.seconds for record in records])
        lengths = [len(soc) for soc in socs]
        self._first_row = np.repeat(np.cumsum([0, *lengths[:-1]]), lengths)  # of each row's own test
        self._in_pulse = np.repeat(self._is_pulse, lengths)

        # The pulses together count as much as the long tests together.
        shares = [
            _weigh_rows(record, soc, is_pulse) / self._is_pulse.count(is_pulse)
            for record, soc, is_pulse in zip(records, socs, self._is_pulse, strict=True)
        ]
        self._weights = np.sqrt(np.concatenate(shares))
        self._counts = self._weights > 0
        if not self._counts.any():
            text = "{test}: has no current above {soc:.0%} SoC to fit to. Add a pulse test at a middling charge."
            raise InputError("nothing_to_fit", text, test=records[0].name, soc=_LOWEST_SOC)

        low = self._soc[self._counts].min()
        high = self._soc[self._counts].max()
        self._knots = _KNOTS[(low - 0.05 <= _KNOTS) & (high + 0.05 >= _KNOTS)] if high - low > 0.25 else np.empty(0)
        self._factors = slice(5, 5 + len(self._knots))  # their place in `x`
        self._fits_temperature = np.ptp([record.temp_c[0] for record in records]) >= _TEMPERATURE_SPAN_K

    def solve(self) -> Cell:
        """Fit from each initial guess, and return the first result that is about as good as the best."""
        guesses = [self._guess]
        if not self.has_pulses:
            # Many circuits then fit nearly as well, so the simplest, a resistor alone, is tried first.
            r0, r1, tau1, r2, tau2 = self._guess
            guesses.insert(0, np.maximum([r0 + r1 + r2, r1 / 1000, tau1, r2 / 1000, tau2], 2 * _OHM_BOUNDS[0]))
        fits = [self._solve_from(guess) for guess in guesses]
        good_enough = min(fit.cost for fit in fits) + _NO_BETTER_V**2 / 2
        return self._make_cell(next(fit.x for fit in fits if fit.cost <= good_enough))

    def _solve_from(self, circuit: Array) -> OptimizeResult:
        start = [*np.log(circuit)] + [0.0] * len(self._knots)
        bounds = [*np.log(_CIRCUIT_BOUNDS)] + [(-2.0, 3.0)] * len(self._knots)
        if self._fits_temperature:
            start.append(1.5)
            bounds.append((0.0, 10.0))
        outlier_size = 0.02 * float(np.median(self._weights[self._counts]))  # 20 mV in a typical row
        return least_squares(
            self._residuals,
            start,
            bounds=np.transpose(bounds),
            loss="soft_l1",
            f_scale=outlier_size,
            max_nfev=40,
            ftol=1e-5,
            x_scale=1.0,
        )

    def _make_cell(self, x: Array) -> Cell:
        r0, r1, tau1, r2, tau2 = np.exp(x[:5]).tolist()
        logs = x[self._factors]
        keys = {
            "rc": (RcBranch(resistance_ohm=r1, tau_s=tau1), RcBranch(resistance_ohm=r2, tau_s=tau2)),
            "resistance_soc": tuple(self._knots),
            # The factor is 1 at half charge.
            "resistance_factor": tuple(np.exp(logs - np.interp(0.5, self._knots, logs))) if len(logs) else (),
            "activation_k": 1000 * float(x[-1]) if self._fits_temperature else 0.0,
        }
        cell = _make_resistor_cell(self._discharge.ah, r0).model_copy(update=keys)
        return with_ocv_curve(cell, self._discharge, self._charge)

    def _residuals(self, x: Array) -> Array:
        """Return the weighted voltage errors, and then the regularisation terms that keep the SoC factors smooth."""
        cell = self._make_cell(x)
        restarts = self._first_row == np.arange(len(self._first_row))
        drop_v = voltage_drop(cell, self._amps, self._seconds, self._soc, self._temp_c, restarts)
        error_v = cell.ocv(self._soc) - drop_v - self._volts
        # A pulse is measured from its own resting voltage, so that hysteresis is not taken for resistance.
        error_v = error_v - np.where(self._in_pulse, error_v[self._first_row], 0.0)
        logs = x[self._factors]
        weighted = (error_v * self._weights)[self._counts]
        return np.concatenate([weighted, _SMOOTHING_V * np.diff(logs), _SMOOTHING_V * logs[:1] / 10])

    def list_warnings(self) -> Iterator[Message]:
        """Say what the tests cannot show."""
        if not len(self._knots):
            yield Message("soc_span_small", "The tests cover too little SoC to show how resistance changes with it.")
        if not self._fits_temperature:
            text = "The tests are all at one temperature, so resistance does not depend on it."
            yield Message("one_temperature", text)
        if all(self._is_pulse):
            text = "Short pulses miss slow diffusion, so the steady resistance may be too low. Add a 1C discharge."
            yield Message("only_pulses", text)
