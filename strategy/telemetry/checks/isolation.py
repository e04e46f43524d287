"""Fault detection and isolation: finds the sensor that breaks the parity relations, how, and since when.

This is a generalised likelihood ratio (GLR) test. Each hypothesis says how one sensor is wrong, or that it is sound
again. It is tried from every minute of the window, and its score is the cost that it saves, less a penalty for how
unlikely it is. The best hypothesis is accepted if its score is positive.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from strategy.telemetry.checks.faults import Fault, Sensor
from strategy.telemetry.checks.jumps import DRIVING
from strategy.telemetry.checks.minutes import COMPARED, STANDING, WINDING, Minutes
from strategy.telemetry.checks.parity import Relations, Resistance, Signals
from strategy.telemetry.expected import Expected
from strategy.units import MINUTE, Array, Mask

MILE = 1.609344
# Penalties, as minus twice the logarithm of the prior odds.
_RECOVERY = 10.0
_PLAIN = 18.0  # a zero or a jump, which leaves little to choose
_COMMON = 22.0  # a wrong sign or unit
_UNCOMMON = 28.0
_FOR_PASSING = 8.0  # more for a fault that has already ended, since it has two times to choose
_RIVAL = 5.0  # Another sensor's hypothesis that scores within this of the best is named too.
_FEWEST_MINUTES = 2  # after the minute in which a fault began
_UNIT_GAINS = (MILE, 1 / MILE, 3.6, 1 / 3.6)
_SHUNT_GAINS = (4 / 3, 1.5, 5 / 3, 2.0, 2.5, 3.0, 4.0, 5.0, 10.0, 100.0, 1000.0)
_OFFSETS_A = (2.0, 3.0, 4.5, 7.0, 10.0, 15.0, 22.0, 33.0, 50.0)  # The filter itself learns a smaller one.
_LEAST_WHEEL_ERROR = 0.08  # The filter itself learns a smaller one.
_MOST_WHEEL_ERROR = 4.0  # as a factor
_LEAST_VOLTS_ERROR = 0.025
_SLOPE_BESIDE_A_JUMP = 0.1  # of the jump
_MOST_CELLS = 0.3  # the largest share by which work on the pack changes its voltage
_SAME_GAIN = 0.04
_RECENT_MINUTES = 5
_NEGATIVE_A = -0.05
_IMPOSSIBLE = 100.0  # the cost of a minute that a hypothesis cannot have made


@dataclass(frozen=True)
class Hypothesis:
    """A possible explanation of the readings: from some minute on, the `sensors` have only these `faults`."""

    sensors: tuple[Sensor, ...]
    faults: tuple[Fault, ...]
    penalty: float


def update_isolated(
    faults: list[Fault], minutes: Minutes, expected: Expected, resistance: Resistance, trusted: Collection[Sensor]
) -> list[Fault]:
    """Return the faults after the best hypothesis for these minutes, if any is good enough."""
    if len(minutes) <= _FEWEST_MINUTES:
        return faults
    base = read_signals(minutes, faults, expected)
    relations = Relations(minutes, base, expected, resistance)
    if not any(fault.is_open for fault in faults) and _measure_misfit(relations, base) < _PLAIN:
        return faults
    hypotheses = _list_hypotheses(minutes, faults, relations, expected)
    scores, firsts, lasts = _score(hypotheses, faults, minutes, relations, expected)
    if not len(scores) or scores.max() <= 0:
        return faults
    best = int(scores.argmax())
    since_s = minutes.end_s[firsts[best]] - MINUTE
    until_s = minutes.end_s[lasts[best]] if lasts[best] < len(minutes) else math.inf
    named = {fault.sensor for fault in hypotheses[best].faults}
    if not named.isdisjoint(trusted):  # The next best would blame a sound sensor.
        return faults
    rivals: dict[Sensor, float] = {}
    for index in np.argsort(-scores)[: np.count_nonzero(scores > scores[best] - _RIVAL)]:
        for fault in hypotheses[index].faults:
            if fault.sensor not in named and fault.kind == "scaled":
                rivals.setdefault(fault.sensor, fault.gain)
    found = [
        replace(fault, since_s=float(since_s), until_s=float(until_s), rivals=tuple(rivals.items()))
        for fault in hypotheses[best].faults
    ]

    def find_end_s(fault: Fault) -> float:
        """A sensor that recovers is believed from the end of that minute. A dead one loses only zeros by waiting."""
        if fault.sensor not in hypotheses[best].sensors:
            return fault.until_s
        waited_s = 0.0 if fault.sensor in named else MINUTE * (2 if fault.kind == "dead" else 1)
        return min(fault.until_s, float(since_s) + waited_s)

    kept = [replace(fault, until_s=find_end_s(fault)) for fault in faults]
    return [fault for fault in kept if fault.until_s > fault.since_s + MINUTE] + found


def _measure_misfit(relations: Relations, signals: Signals) -> float:
    """Return about the most that any hypothesis could save. It is quick, and most windows need nothing more."""
    costs = np.concatenate([relations.cost_levels(signals), relations.cost_steps(signals)])
    return float(np.maximum(costs - 1, 0).sum() + relations.cost_edges(signals, signals).max())


def read_signals(minutes: Minutes, faults: Sequence[Fault], expected: Expected) -> Signals:
    """Return the means as they would be without the faults. A minute in which one began or ended is left out."""
    signals = Signals(minutes.means.copy(), np.zeros(minutes.means.shape, dtype=bool))
    for fault in faults:
        row = COMPARED.index(fault.sensor)
        where = fault.covers(minutes.end_s)
        signals.values[row, where] = _mend(fault, minutes, expected)[where]
        signals.is_erratic[row, where] = fault.kind == "erratic"
        signals.values[row, (minutes.end_s == fault.since_s + MINUTE) | (minutes.end_s == fault.until_s)] = np.nan
    return signals


def _mend(fault: Fault, minutes: Minutes, expected: Expected) -> Array:
    """Return the true means of a sensor that has this fault."""
    raw = Signals(minutes.means, np.zeros(0, dtype=bool))
    values = raw.of(fault.sensor)
    if fault.kind == "unsigned":
        return np.asarray(values * np.sign(expected.cruising_w(raw.of("speed")) - raw.of("array")))
    if fault.kind == "dead" and fault.sensor == "array":
        return np.maximum(expected.cruising_w(raw.of("speed")) - raw.of("voltage") * raw.of("current"), 0.0)
    if fault.kind == "dead":
        by_others = np.where(raw.of("odometer") > 0, raw.of("odometer"), np.fmax(raw.of("odometer"), raw.of("GPS")))
        speed = np.where(np.isnan(by_others), expected.speed_at(raw.used_w), by_others)
        return np.where(speed > DRIVING, speed, 0.0)
    return values * fault.gain + fault.offset


def _score(
    hypotheses: list[Hypothesis], faults: list[Fault], minutes: Minutes, relations: Relations, expected: Expected
) -> tuple[Array, Array, Array]:
    """Return each hypothesis's best score, and the minutes in which it then begins and ends.

    Those two minutes are part sound and part false, so they are passed over. One that has not ended has the last minute
    `len(minutes)`.
    """
    count = len(minutes)
    signals = read_signals(minutes, faults, expected)
    base = signals.repeat(1)
    tried = signals.repeat(len(hypotheses) + 1)  # The first changes nothing.
    cannot_be = np.zeros(tried.values.shape)
    for fault in faults:
        is_contradicted = _contradicts(fault, minutes) & (minutes.end_s > fault.since_s + MINUTE) & fault.is_open
        # The first such minute is the one in which the sensor recovered.
        cannot_be[COMPARED.index(fault.sensor)] += is_contradicted & (np.cumsum(is_contradicted) > 1)
    for index, hypothesis in enumerate(hypotheses, 1):
        for sensor in hypothesis.sensors:
            tried.values[COMPARED.index(sensor), index] = minutes.means[COMPARED.index(sensor)]
            tried.is_erratic[COMPARED.index(sensor), index] = False
            cannot_be[COMPARED.index(sensor), index] = 0.0
        for fault in hypothesis.faults:
            tried.values[COMPARED.index(fault.sensor), index] = _mend(fault, minutes, expected)
            tried.is_erratic[COMPARED.index(fault.sensor), index] = fault.kind == "erratic"
            cannot_be[COMPARED.index(fault.sensor), index] = _contradicts(fault, minutes)
    # A missing value costs nothing, so every hypothesis must lack the same ones.
    np.copyto(tried.values, base.values, where=np.isnan(base.values) | np.isnan(tried.values))
    cannot_be[np.isnan(tried.values)] = 0.0

    def save(cost: Array) -> Array:
        return np.asarray(cost[:1] - cost[1:])

    levels = save(relations.cost_levels(tried) + _IMPOSSIBLE * cannot_be.sum(axis=0))
    steps = np.pad(save(relations.cost_steps(tried)), ((0, 0), (1, 0)))
    onsets = np.pad(save(relations.cost_edges(base, tried)), ((0, 0), (1, 0)))
    saved = np.cumsum(levels + steps, axis=1)
    # The score is `begun[first] + ended[last]`.
    begun = (onsets + levels[:, 1:] - saved[:, 1:])[:, : count - _FEWEST_MINUTES]
    ended = np.full((len(hypotheses), count + 1), -np.inf)
    ended[:, count] = saved[:, -1]
    if any(fault.is_open for fault in faults):
        # A fault that is ended too early leaves the jump of its true end unexplained.
        jumps = np.pad(np.maximum(-save(relations.cost_edges(tried, tried)), 0.0), ((0, 0), (0, 1)))
        begun = begun - np.maximum.accumulate(jumps[:, ::-1], axis=1)[:, ::-1][:, 1:]
    else:
        endings = save(relations.cost_edges(tried, base))
        ended[:, 1 : count - 1] = saved[:, :-2] + endings - _FOR_PASSING
    is_long_enough = np.arange(count + 1) > np.arange(begun.shape[1])[:, None] + _FEWEST_MINUTES
    totals = np.where(is_long_enough, begun[:, :, None] + ended[:, None, :], -np.inf).reshape(len(hypotheses), -1)
    firsts, lasts = np.divmod(totals.argmax(axis=1), count + 1)
    return totals.max(axis=1) - [hypothesis.penalty for hypothesis in hypotheses], firsts, lasts


def _contradicts(fault: Fault, minutes: Minutes) -> Mask:
    """Find the minutes whose readings a sensor with this fault cannot give."""
    values = minutes.means[COMPARED.index(fault.sensor)]
    if fault.kind == "dead":
        return np.asarray(np.abs(values) > STANDING) if fault.sensor == "speed" else np.asarray(values != 0)
    return np.asarray((values < _NEGATIVE_A) & (fault.kind == "unsigned"))


def _list_hypotheses(
    minutes: Minutes, faults: list[Fault], relations: Relations, expected: Expected
) -> list[Hypothesis]:
    raw = Signals(minutes.means, np.zeros(minutes.means.shape, dtype=bool))
    found: list[Hypothesis] = []

    def add(penalty: float, *faults: Fault) -> None:
        if all(np.isfinite(raw.of(fault.sensor)).any() for fault in faults):
            found.append(Hypothesis(tuple(fault.sensor for fault in faults), faults, penalty))

    # While the pack only charges, these two look alike.
    add(_COMMON - 1, Fault("current", "scaled", gain=-1.0))
    add(_COMMON - 2, Fault("current", "unsigned"))
    add(_COMMON, Fault("array", "scaled", gain=-1.0))
    add(_PLAIN, Fault("speed", "dead"))
    add(_COMMON, Fault("speed", "dead"), Fault("odometer", "erratic"))  # One motor controller often gives both.
    add(_PLAIN, Fault("array", "dead"))
    for gain in (*_SHUNT_GAINS, *(1 / gain for gain in _SHUNT_GAINS)):
        add(_COMMON, Fault("current", "scaled", gain=gain))
        # A cloud that comes just as the load falls looks like a wrong gain, but no cloud is ten times darker.
        add(_UNCOMMON + 2 if 0.1 < gain < 10 else _COMMON, Fault("array", "scaled", gain=gain))
    for offset in (*_OFFSETS_A, *(-offset for offset in _OFFSETS_A)):
        add(_COMMON + 2, Fault("current", "offset", offset=offset))
    for sensor in COMPARED:
        add(_UNCOMMON, Fault(sensor, "erratic"))
    for gain in _measure_volts_gains(raw, relations, expected):
        add(_PLAIN, Fault("voltage", "scaled", gain=gain))

    by_odometer = _measure_gain(raw.of("speed"), raw.of("odometer"))
    along_road = np.clip(raw.of("speed"), raw.of("GPS"), raw.of("GPS") * minutes.gps_stretch)
    by_gps = _measure_gain(raw.of("speed"), np.where(minutes.gps_stretch < WINDING, along_road, np.nan))
    if not 1 / _MOST_WHEEL_ERROR < by_gps < _MOST_WHEEL_ERROR:
        by_gps = math.nan
    for gain in (by_odometer, by_gps):
        if abs(gain - 1) > _LEAST_WHEEL_ERROR:
            add(_COMMON, Fault("speed", "scaled", gain=gain, is_measured=True))
    if abs(by_odometer - 1) > _LEAST_WHEEL_ERROR:
        add(_COMMON + 2, Fault("odometer", "scaled", gain=1 / by_odometer, is_measured=True))
    if abs(by_gps - 1) > _LEAST_WHEEL_ERROR:  # A wrong wheel size spoils both.
        add(_COMMON, *(Fault(sensor, "scaled", gain=by_gps, is_measured=True) for sensor in ("speed", "odometer")))
    if math.isnan(by_gps):
        wheel: tuple[Sensor, ...] = ("speed",) if math.isnan(by_odometer) else ("speed", "odometer")
        for gain in _UNIT_GAINS:
            add(_COMMON + 2 * len(wheel), *(Fault(sensor, "scaled", gain=gain) for sensor in wheel))

    suspects = tuple(dict.fromkeys(fault.sensor for fault in faults if fault.is_open))
    if suspects:  # They may have recovered, or have been blamed for another sensor's fault.
        found += [
            Hypothesis((*one.sensors, *suspects), one.faults, one.penalty - _RIVAL * (one.sensors[0] in suspects))
            for one in found
        ]
        found += [Hypothesis(sensors, (), _RECOVERY) for sensors in (suspects, *((one,) for one in suspects))]
    return found


def _measure_gain(values: Array, truth: Array) -> float:
    """Return the truth's ratio to some speeds in the last minutes of driving, or NaN. A unit's ratio is made exact."""
    recent = np.flatnonzero((values > STANDING) & (truth > STANDING))[-_RECENT_MINUTES:]
    ratios = truth[recent] / values[recent]
    if len(ratios) <= _FEWEST_MINUTES:
        return math.nan
    gain = float(np.median(ratios))
    if np.median(np.abs(ratios / gain - 1)) > _LEAST_WHEEL_ERROR:
        return math.nan
    return next((unit for unit in (*_UNIT_GAINS, 1e3, 1e-3) if abs(gain / unit - 1) < _SAME_GAIN), gain)


def _measure_volts_gains(raw: Signals, relations: Relations, expected: Expected) -> list[float]:
    """List the gain that would undo the voltage's largest jump. A change of the cells is left to the filter."""
    first = np.arange(raw.values.shape[-1] - 2)
    volts = raw.of("voltage")
    step_v = np.nan_to_num(relations.predict_volts_step(raw.at(first), raw.at(first + 2), first, first + 2))
    gains = np.nan_to_num((volts[first] + step_v) / volts[first + 2], nan=1.0)
    # A jump is from one steady level to another. A logger that is switched on or off gives a slope.
    last = np.arange(1, len(volts))
    by_current_v = np.nan_to_num(relations.predict_volts_step(raw.at(last - 1), raw.at(last), last - 1, last))
    slopes = np.minimum(np.abs(np.diff(volts)), np.abs(np.diff(volts) - by_current_v)) / volts[1:]
    slopes = np.maximum(np.append(np.inf, slopes[:-2]), np.append(slopes[2:], np.inf))
    gains = np.where(slopes < np.maximum(_LEAST_VOLTS_ERROR / 2, _SLOPE_BESIDE_A_JUMP * np.abs(gains - 1)), gains, 1.0)
    jump = int(np.abs(np.log(gains)).argmax())
    gain = float(gains[jump])
    # A group may die at any moment, but only at a halt can the crew bypass or swap cells.
    groups_lost = (1 - 1 / gain) * expected.car.battery.series
    has_halted = (raw.of("speed")[jump : jump + 3] <= STANDING).any()
    may_be_cells = min(abs(groups_lost - 1), abs(groups_lost - 2)) < 0.2 or (has_halted and abs(gain - 1) < _MOST_CELLS)
    return [gain] if abs(gain - 1) > _LEAST_VOLTS_ERROR and not may_be_cells else []
