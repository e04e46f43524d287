"""Fitting the array: its efficiency while driving, when it is certainly flat, and its yield when it may be tilted."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from strategy.car.array import DRIVING_AIRFLOW, SolarArray
from strategy.case.case import Case
from strategy.grids import bracket
from strategy.race.ambient import Ambient, Posture
from strategy.telemetry.calibration.estimate import Estimate
from strategy.telemetry.calibration.gain import Gain
from strategy.telemetry.log import Log
from strategy.units import HOUR, KM, MINUTE, Array, Indices, Mask

# How far the sun that the fit goes by may be from the true one: always, and on any one day.
_SUN_ERROR = {"measured": (0.02, 0.0), "file": (0.04, 0.03), "typical": (0.05, 0.12), "clear-sky": (0.08, 0.12)}
_REFLECTED = 0.05  # what glancing light loses, which is not known without the hour
_TILT_ERROR = 0.25  # from one halt to the next, where too few show it
BRIGHT_W_M2 = 200.0
_BLOCK_S = 30 * MINUTE
_FEWEST_BLOCKS = 2
_MOST_UNCERTAINTY = 0.25
_OVERCAST = 0.5  # of the case's efficiency
_DEAD = 0.05
_SHORTEST_HALT_S = 10 * MINUTE
_NEAR_A_STOP_M = 10 * KM
_LEAST_TILTED_S = HOUR / 2
_YIELD_RANGE = (0.3, 2.0)


@dataclass(frozen=True, eq=False)
class Blocks:
    """The array's power as logged and as the case's car would give it, summed over each half hour or each halt."""

    logged: Array
    expected: Array

    @classmethod
    def of(cls, parts: Sequence[tuple[Array | Indices, Array, Array]]) -> "Blocks":
        """Sum the rows of each log, which are given as their block, their logged power and their expected power."""
        sums = [np.zeros((2, 0))]
        for block, *powers in parts:
            index = np.unique(block, return_inverse=True)[1]
            sums.append(np.array([np.bincount(index, power) for power in powers]))
        return cls(*np.hstack(sums))

    @property
    def ratios(self) -> Array:
        return self.logged / self.expected

    @property
    def ratio(self) -> float:
        return float(self.logged.sum() / self.expected.sum())


def fit_array(case: Case, ambient: Ambient, logs: Sequence[Log], gain: Gain) -> list[Estimate]:
    """Fit the array's efficiency, and its tilted yield if it tilts."""
    # A measured sun is not enough for an array that minds where the sun is.
    lit = [log for log in logs if log.in_known_weather or (log.has("ghi") and not case.car.array.yield_by_sun)]
    efficiency = _fit_efficiency(case, ambient, lit, gain)
    if not case.car.array.max_tilt_deg:
        return [efficiency]
    return [
        efficiency,
        _fit_tilted_yield(case, ambient, [log for log in lit if log.in_known_weather], gain, efficiency),
    ]


def _fit_efficiency(case: Case, ambient: Ambient, logs: Sequence[Log], gain: Gain) -> Estimate:
    """Scale the efficiency by the logged power over the expected power, while driving in good sun."""
    array = case.car.array
    key = "array.efficiency"
    if not logs and array.yield_by_sun:
        return Estimate.kept(key, array.efficiency, "the array's table needs the log's place and hour")
    if not logs:
        return Estimate.kept(key, array.efficiency, "the sun is unknown without a ghi column, or the place and hour")
    parts = []
    days = set[int]()
    for log in logs:
        expected_w = _predict_solar_w(case, ambient, log, Posture.DRIVING)
        good = (log.readings.speed > 0) & (expected_w > BRIGHT_W_M2 * array.area_m2 * array.efficiency)
        parts.append(((log.time_s[good] - log.time_s[0]) // _BLOCK_S, log.readings.solar_w[good], expected_w[good]))
        days |= {case.calendar.day_of(time_s) for time_s in np.unique(log.time_s[good] // HOUR + 1) * HOUR}
    blocks = Blocks.of(parts)
    if len(blocks.ratios) < _FEWEST_BLOCKS:
        return Estimate.kept(key, array.efficiency, "the log has under an hour of driving in good sun")
    sun = "measured" if all(log.has("ghi") for log in logs) else case.spec.weather.source or "file"
    return scale_efficiency(array, blocks, sun, len(days), gain, all(log.in_known_weather for log in logs))


def scale_efficiency(array: SolarArray, blocks: Blocks, sun: str, days: int, gain: Gain, knows_hour: bool) -> Estimate:
    """Scale the efficiency by what the blocks gave. `sun` says where their expected power comes from."""
    key = "array.efficiency"
    # Against a measured sun the median ignores a full pack's curtailing. Against any other, clouds must average out.
    ratio = float(np.median(blocks.ratios)) if sun == "measured" else blocks.ratio
    value = array.efficiency * ratio * gain.array
    if ratio < (_DEAD if sun == "measured" else _OVERCAST):
        reason = f"the array gave only {max(ratio, 0):.0%} of the expected: it was overcast, or the array was off"
        return Estimate.kept(key, array.efficiency, reason)
    always, daily = _SUN_ERROR[sun]
    reflection = _REFLECTED if array.reflection_loss and not knows_hour else 0.0
    # The standard error of a median is 1.25 times that of a mean.
    scatter = 1.25 * np.std(blocks.ratios) / np.sqrt(len(blocks.ratios)) / ratio
    uncertainty = float(np.linalg.norm([scatter, always, daily / np.sqrt(days), gain.uncertainty, reflection]))
    if uncertainty > _MOST_UNCERTAINTY:
        return Estimate.kept(key, array.efficiency, "the array's power does not follow the sun")
    return Estimate(key, array.efficiency, value, value * uncertainty)


def _fit_tilted_yield(case: Case, ambient: Ambient, logs: Sequence[Log], gain: Gain, efficiency: Estimate) -> Estimate:
    """Scale the yield by what the halts gave, over what the fitted array would give if tilted as the case says."""
    key = "array.tilted_yield"
    prior = case.car.array.tilted_yield
    if efficiency.error is None:
        return Estimate.kept(key, prior, "the efficiency is kept")
    parts = []
    seconds = 0.0
    for log in logs:
        expected_w = _predict_solar_w(case, ambient, log, Posture.TILTED)
        halt = np.cumsum(log.readings.speed > 0, dtype=np.int64)
        good = _find_tilted_rows(case, log, halt) & (expected_w > 0)
        parts.append((halt[good], log.readings.solar_w[good], expected_w[good]))
        seconds += good.sum() * float(np.median(np.diff(log.time_s)))
    blocks = Blocks.of(parts)
    if seconds < _LEAST_TILTED_S:
        return Estimate.kept(key, prior, "the log has under half an hour in the sun at a stop or a camp")
    to_yield = prior * gain.array * efficiency.prior / efficiency.value
    value = blocks.ratio * to_yield
    if not _YIELD_RANGE[0] <= value <= _YIELD_RANGE[1]:
        return Estimate.kept(key, prior, f"the halts gave {value:.0%} of the expected, which is not a tilted array")
    shares = blocks.expected / blocks.expected.sum()
    spread = np.sqrt(shares @ (blocks.ratios - blocks.ratio) ** 2) * to_yield
    spread = max(spread, _TILT_ERROR * value / len(shares))
    return Estimate(key, prior, value, float(spread * np.linalg.norm(shares)))


def _find_tilted_rows(case: Case, log: Log, halt: Indices) -> Mask:
    """Find the rows in which the array may be tilted: long halts at a control stop, or outside the day's hours."""
    standing = log.readings.speed == 0
    calendar = case.calendar
    halted_s = np.bincount(halt, np.append(0, np.diff(log.time_s) * log.contiguous) * standing)[halt]
    allowed = np.ones(len(standing), dtype=bool)
    for day in range(1, calendar.days + 1):
        allowed &= (log.time_s < calendar.opens(day)) | (log.time_s > calendar.closes(day))
    for stop in (stop for stop in case.stops if stop.may_tilt):
        allowed |= np.abs(log.distance_m - stop.distance_m) < _NEAR_A_STOP_M
    for stop in case.stops:
        is_sealed = log.time_s < stop.sealed_until_s
        allowed &= ~(is_sealed & (np.abs(log.distance_m - stop.distance_m) < _NEAR_A_STOP_M))
    allowed &= ~calendar.impounded(log.time_s) & ~calendar.may_not_charge(log.time_s)
    return np.asarray(standing & (halted_s >= _SHORTEST_HALT_S) & allowed)


def _predict_solar_w(case: Case, ambient: Ambient, log: Log, posture: Posture) -> Array:
    """Predict the array's power in each row. A measured sun is used if there is one, and its dropouts give NaN."""
    array = case.car.array
    weather = case.weather
    heading = case.road.heading_of(bracket(case.road.distance_m, log.distance_m)[0])
    expected_w = ambient.sample(posture, log.distance_m, log.time_s, heading)[0]
    if not log.has("ghi"):
        return expected_w
    route_m = case.on_the_route(log.distance_m)
    ghi, air_c = (weather.at(layer, route_m, log.time_s) for layer in (weather.ghi, weather.temp_air))
    flat_w = array.power(ghi, air_c, DRIVING_AIRFLOW)
    # The case's sky still gives the share that is lost to reflection and shade, or gained by tilting.
    passed = np.where((flat_w > 0) & log.in_known_weather, expected_w / np.maximum(flat_w, 1e-9), 1.0)
    return array.power(log.readings.ghi, air_c, DRIVING_AIRFLOW) * passed
