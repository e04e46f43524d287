"""The parity relations: equations that the sensors' readings obey if all of them are sound.

    speed = the odometer's speed = the speed by GPS
    voltage * current + array = the power that the car uses at that speed
    change of voltage = -resistance * change of current - the OCV's slope * the charge drawn

Each relation gives a cost for each minute: minus twice the log-likelihood of its residual, which is about 1 if it
holds. The likelihood is Student's t, so that one odd minute costs little. Wind and hills last for many minutes, so the
costs that they affect are weighted down.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from strategy.telemetry.checks.faults import Sensor
from strategy.telemetry.checks.minutes import COMPARED, LONGEST_STEP_S, STANDING, Minutes
from strategy.telemetry.expected import FASTEST_KMH, Expected
from strategy.units import KMH, MINUTE, Array, Indices, Mask

_GRAVITY = 9.81
_DEGREES_OF_FREEDOM = 4
_UNEXPLAINED = 5.0  # The cost of a relation whose sensor is erratic: that of a residual of 2.6 standard deviations.
_ORDINARY_EVENT = 10.0  # the most that a sudden cloud, a change of speed or a reset odometer can cost
_MOTION_WEIGHT = 0.5
_DRIVING_WEIGHT = 0.2
# Standard deviations. "Share" means a share of the value itself.
_SPEED_SHARE = 0.03
_SPEED_NOISE = 1 * KMH
_LOAD_SHARE = 0.3
_LOAD_NOISE_W = 30.0
_OHM_SHARE = 0.35
_UNLEARNED_OHM_SHARE = 1.0  # A case's resistance is often a guess.
_CURVE_SHARE = 0.5
_VOLTS_NOISE = (0.0002, 0.003)  # the least and the most, as shares
_SUN_SHARE = 0.02
_SUN_SENSOR_SHARE = 0.08  # by which the array's sensor and the pack's may differ
_WIND_SHARE = 0.35  # Wind, or a car that differs from the case's, changes the load by this share at no cost.
_SPUN_SHARE = 0.15  # of the cruising power: the most that a lifted wheel adds to a parked car's load
_DIM_W = 30.0
_MOST_OHM = 0.3


class Signals(NamedTuple):
    """The minutes' means under one or more hypotheses, and which of them `is_erratic`.

    The first axis is the `COMPARED` sensors, and the last is the minutes.
    """

    values: Array
    is_erratic: Mask

    def of(self, sensor: Sensor) -> Array:
        return np.asarray(self.values[COMPARED.index(sensor)])

    def at(self, minutes: Indices) -> "Signals":
        return Signals(self.values[..., minutes], self.is_erratic[..., minutes])

    def repeat(self, times: int) -> "Signals":
        """Add the axis of the hypotheses, as the second, with the same signals for each."""
        return Signals(self.values[:, None].repeat(times, axis=1), self.is_erratic[:, None].repeat(times, axis=1))

    @property
    def used_w(self) -> Array:
        return self.of("voltage") * self.of("current") + self.of("array")


@dataclass
class Resistance:
    """The pack's resistance, as a least-squares fit of the steps of its voltage to those of its current."""

    volt_amps: float = 0.0
    square_amps: float = 0.0

    @property
    def is_learned(self) -> bool:
        return self.square_amps > 20 and self.volt_amps > 0


class Relations:
    """The parity relations for some minutes. Their noise is measured on the `base` signals, as they are read now."""

    def __init__(self, minutes: Minutes, base: Signals, expected: Expected, resistance: Resistance) -> None:
        self._minutes = minutes
        self._expected = expected
        self._ohm = resistance.volt_amps / resistance.square_amps if resistance.is_learned else expected.ohm
        self._ohm_share = _OHM_SHARE if resistance.is_learned else _UNLEARNED_OHM_SHARE
        speed = base.of("speed")
        volts = base.of("voltage")
        resting_v = volts + self._ohm * np.nan_to_num(base.of("current"))
        self._volts_per_coulomb = expected.volts_per_coulomb(resting_v)
        # A full pack turns the sun away, and no sensor measures a charger.
        is_full = expected.may_be_full(volts) & (np.abs(base.of("current") * volts) < 2 * _LOAD_NOISE_W)
        may_be_charging = expected.may_be_plugged_in(minutes.time_s) & ~(speed > STANDING)
        self._is_spun = self._find_spun_minutes(base)
        self._is_unbalanced = is_full | may_be_charging | self._is_spun
        self._surge_w = expected.car.mass_kg * np.nan_to_num(speed + minutes.speed_range) * minutes.speed_range / MINUTE

        later = np.arange(1, len(minutes))
        residual_v = np.diff(volts) - self.predict_volts_step(base.at(later - 1), base.at(later), later - 1, later)
        measured_v = min(_measure_noise(residual_v), _measure_noise(np.diff(volts)))
        noise_v = np.clip(measured_v, *np.multiply.outer(_VOLTS_NOISE, volts))
        # At the ends of its curve, the case's cell says little about the real one.
        noise_v = np.where(expected.is_mid_curve(resting_v), noise_v, 2 * _VOLTS_NOISE[1] * volts)
        settling_v = _OHM_SHARE * np.abs(np.nan_to_num(np.diff(volts, prepend=np.nan)))
        self._noise_v = noise_v if np.nansum(np.abs(np.diff(volts))) else noise_v * np.nan
        # In a car that is switched off, the sensor is cut off from the pack, and its voltage dies away.
        self._is_off = (speed <= STANDING) & (np.abs(base.of("current") * volts) + base.of("array") < _DIM_W / 2)
        # The true capacity and curve may differ from the case's.
        drift_v = _CURVE_SHARE * MINUTE * np.abs(np.nan_to_num(base.of("current") * self._volts_per_coulomb))
        self._settling_v = np.minimum(settling_v, _VOLTS_NOISE[1] * volts) + drift_v
        self._noise_w = _measure_noise(np.diff(base.used_w - expected.cruising_w(speed))[speed[1:] > STANDING])
        self._sun_share = max(_measure_noise(np.diff(_log_sun(base))), _SUN_SHARE)
        self._driving_sd_w = self._estimate_driving_sd_w(speed)

    def cost_levels(self, now: Signals) -> Array:
        """Return each minute's cost in the relations that need only that minute."""
        return self._cost_motion(now) + self._cost_balance(now)

    def cost_steps(self, signals: Signals) -> Array:
        """Return the cost of each change from one minute to the next, by Ohm's law."""
        last = np.arange(1, len(self._minutes))
        cost = self._cost_ohms_law(signals.at(last - 1), signals.at(last), last - 1, last)
        cost = _settle(cost, signals.at(last), "voltage", "current")
        return np.where(np.diff(self._minutes.time_s) <= LONGEST_STEP_S, cost, 0.0)

    def cost_edges(self, before: Signals, after: Signals) -> Array:
        """Return the cost of changing from `before` to `after` during each minute but the first and the last.

        A fault that begins or ends makes one reading jump alone, where a true change shows in the others too.
        """
        last = np.arange(2, len(self._minutes))
        first = last - 2
        before = before.at(first)
        after = after.at(last)
        either = Signals(after.values, before.is_erratic | after.is_erratic)
        is_driving = (before.of("speed") > STANDING) & (after.of("speed") > STANDING)
        speed_ratio = np.log(np.maximum(after.of("speed"), STANDING) / np.maximum(before.of("speed"), STANDING))
        speed_cost = np.minimum(_student(speed_ratio / _SPEED_SHARE), _ORDINARY_EVENT)
        sun_cost = np.minimum(_student((_log_sun(after) - _log_sun(before)) / self._sun_share), 1.5 * _ORDINARY_EVENT)
        cost = (
            _settle(self._cost_ohms_law(before, after, first, last), either, "voltage", "current")
            + _settle(self._cost_load_step(before, after, first, last), either, "speed", "current", "array")
            + _settle(np.where(is_driving, speed_cost, np.minimum(speed_cost, _UNEXPLAINED)), either, "speed") / 2
            + _settle(sun_cost, either, "array")
        )
        return np.where(self._minutes.time_s[last] - self._minutes.time_s[first] <= LONGEST_STEP_S, cost, 0.0)

    def predict_volts_step(self, before: Signals, after: Signals, first: Indices, last: Indices) -> Array:
        """Return the change of voltage that the current explains."""
        seconds = self._minutes.time_s[last] - self._minutes.time_s[first]
        coulombs = (before.of("current") + after.of("current")) / 2 * seconds
        return -self._ohm * (after.of("current") - before.of("current")) - self._volts_per_coulomb[first] * coulombs

    def _cost_ohms_law(self, before: Signals, after: Signals, first: Indices, last: Indices) -> Array:
        seen_v = after.of("voltage") - before.of("voltage")
        predicted_v = self.predict_volts_step(before, after, first, last)
        # The size of the resistance may be in doubt, but its sign is not.
        share = np.where(seen_v * predicted_v > 0, self._ohm_share, _OHM_SHARE / 2)
        sd_v = self._noise_v[first] + self._settling_v[first] + share * np.minimum(np.abs(seen_v), np.abs(predicted_v))
        if not self._ohm:  # Only a voltage that rises with the discharge is known to be wrong.
            step_a = after.of("current") - before.of("current")
            sd_v = sd_v + np.where(seen_v * step_a < 0, np.abs(step_a) * _MOST_OHM, 0.0)
        return np.where(self._is_off[last], np.nan, _student((seen_v - predicted_v) / sd_v))

    def _cost_load_step(self, before: Signals, after: Signals, first: Indices, last: Indices) -> Array:
        cruising_w = self._expected.cruising_w(after.of("speed"))
        cruising_step_w = cruising_w - self._expected.cruising_w(before.of("speed"))
        seen_w = after.used_w - before.used_w
        is_driving = np.fmax(before.of("speed"), after.of("speed")) > STANDING
        road_w = np.minimum(self._noise_w, self._driving_sd_w[last]) * is_driving
        change_w = 2 * _LOAD_SHARE * np.minimum(np.abs(cruising_step_w), np.abs(seen_w))
        change_w = change_w + self._surge_w[first] + self._surge_w[last]
        sun_w = _SUN_SENSOR_SHARE * (after.of("array") - before.of("array"))
        sd_w = np.sqrt(_LOAD_NOISE_W**2 + road_w**2 + change_w**2 + sun_w**2)
        is_unbalanced = self._is_unbalanced[first] | self._is_unbalanced[last]
        return np.where(is_unbalanced, np.nan, _student((seen_w - cruising_step_w) / sd_w))

    def _cost_motion(self, now: Signals) -> Array:
        minutes = self._minutes
        speed = now.of("speed")
        by_gps = now.of("GPS")
        sd = _SPEED_NOISE + _SPEED_SHARE * speed + minutes.speed_range / 4
        odometer_cost = _student((speed - now.of("odometer")) / (sd + minutes.odometer_error))
        gps_cost = _student((speed - np.clip(speed, by_gps, by_gps * minutes.gps_stretch)) / sd)
        # On a trailer the wheels stand still, although GPS moves. So does the speed, if it comes from GPS.
        are_wheels_still = (speed <= STANDING) | ((now.of("odometer") == 0) & (by_gps > speed / 2))
        is_carried = are_wheels_still & ~(self._measure_parked_excess_w(now) > 0)
        odometer_cost = np.where(is_carried & (np.abs(now.of("odometer")) < FASTEST_KMH * KMH), np.nan, odometer_cost)
        gps_cost = np.where(self._is_spun | (is_carried & (by_gps < FASTEST_KMH * KMH)), np.nan, gps_cost)
        odometer_cost = _settle(np.minimum(odometer_cost, 2 * _ORDINARY_EVENT), now, "speed", "odometer")
        gps_cost = _settle(np.minimum(gps_cost, 2 * _ORDINARY_EVENT), now, "speed", "GPS")
        return _MOTION_WEIGHT * (odometer_cost + gps_cost)

    def _cost_balance(self, now: Signals) -> Array:
        speed = now.of("speed")
        cruising_w = self._expected.cruising_w(speed)
        residual_w = now.used_w - cruising_w
        excess_w = self._measure_parked_excess_w(now)
        # The second term is too small to raise an alarm. It only chooses among the gains that fit.
        parked_cost = _student(excess_w / _LOAD_NOISE_W) + _student(residual_w / (3 * _LOAD_NOISE_W)) / 20

        sd_w = self._estimate_driving_sd_w(speed)
        beyond_w = np.maximum(np.abs(residual_w) - _WIND_SHARE * cruising_w - self._estimate_hill_w(speed), 0.0)
        driving_cost = _student(beyond_w / sd_w) + _student(residual_w / sd_w) / 5
        is_seen_moving = np.fmax(now.of("GPS"), now.of("odometer")) > speed / 2
        driving_cost = np.where(is_seen_moving & (excess_w == 0), np.minimum(driving_cost, 1.0), driving_cost)

        is_parked = (speed <= STANDING) & (self._minutes.speed_range <= STANDING)
        cost = _settle(np.where(is_parked, parked_cost, driving_cost), now, "speed", "current", "array")
        return np.where(self._is_unbalanced, 0.0, cost * np.where(is_parked, 1.0, _DRIVING_WEIGHT))

    def _find_spun_minutes(self, base: Signals) -> Mask:
        """Find the minutes in which a lifted wheel is spun: it turns on little power, and the car stays where it is."""
        calendar = self._expected.calendar
        by_gps = base.of("GPS")
        is_still = by_gps <= STANDING
        if calendar:
            is_still |= np.isnan(by_gps) & ~calendar.racing(self._minutes.time_s)
        speed = base.of("speed")
        is_unloaded = np.abs(self._measure_parked_excess_w(base)) < _SPUN_SHARE * self._expected.cruising_w(speed)
        return np.asarray((speed > STANDING) & is_still & is_unloaded)

    def _measure_parked_excess_w(self, now: Signals) -> Array:
        """Return how far the power used lies outside what a parked car may use."""
        least_w, most_w = self._expected.parked_range_w(now.of("array"))
        return np.asarray(now.used_w - np.clip(now.used_w, least_w, most_w))

    def _estimate_hill_w(self, speed: Array) -> Array:
        return self._expected.car.mass_kg * _GRAVITY * self._expected.long_slope * speed

    def _estimate_driving_sd_w(self, speed: Array) -> Array:
        load_w = _LOAD_SHARE * self._expected.cruising_w(speed)
        return np.asarray(2 * _LOAD_NOISE_W + np.hypot(load_w, self._estimate_hill_w(speed) / 2) + self._surge_w)


def _student(z: Array) -> Array:
    """Return minus twice the log-likelihood of a residual of `z` standard deviations, less that of no residual."""
    return np.asarray((_DEGREES_OF_FREEDOM + 1) * np.log1p(z * z / _DEGREES_OF_FREEDOM))


def _settle(cost: Array, signals: Signals, *sensors: Sensor) -> Array:
    """Give a relation no cost where a reading is missing, and a fixed cost where one of its sensors is erratic."""
    is_erratic = signals.is_erratic[[COMPARED.index(sensor) for sensor in sensors]].any(axis=0)
    return np.where(np.isnan(cost), 0.0, np.where(is_erratic, _UNEXPLAINED, cost))


def _log_sun(signals: Signals) -> Array:
    return np.asarray(np.log(np.abs(signals.of("array")) + _DIM_W))


def _measure_noise(values: Array) -> float:
    """Estimate a standard deviation from the median absolute deviation, which a few outliers do not move."""
    known = values[np.isfinite(values)]
    return 1.48 * float(np.median(np.abs(known - np.median(known)))) if len(known) else 0.0
