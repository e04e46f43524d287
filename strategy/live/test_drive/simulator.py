"""A made-up test drive, to practise on. The car differs a little from the case's, and the road has hills and wind."""

from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
from pvlib.atmosphere import alt2pres
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

from strategy.car.array import DRIVING_AIRFLOW
from strategy.car.body import air_density
from strategy.car.car import Car
from strategy.car.pack import Pack, solve_current
from strategy.case.case_file import CarCase
from strategy.telemetry.calibration.calibrate import apply_estimates
from strategy.telemetry.calibration.estimate import Estimate
from strategy.telemetry.calibration.next_drive import LEG_S, choose_speeds
from strategy.telemetry.calibration.outing import Air
from strategy.telemetry.feeds.feed import Row
from strategy.units import KM, KMH, MINUTE, Array
from strategy.weather.sun import Sun

# The road runs north from this place, late on a clear morning. There is one row a second.
_START_S = datetime(2027, 3, 13, 1, 30, tzinfo=UTC).timestamp()
_LATITUDE = -31.0
_LONGITUDE = 136.0
_ALTITUDE_M = 150.0
_DEGREE_M = 111_195.0
_STANDING_S = 2 * MINUTE
_TURNING_S = 10
_ACCELERATION = 0.4
_START_SOC = 0.6
_SHADE = 0.1  # of the sun
_SHADED_SHARE = 0.02  # of the seconds of driving, under trees
# The least and the most that the true car has, as shares of the case's value.
_DIFFERENCES = {
    "cda_m2": (1.08, 1.2),
    "crr": (1.15, 1.35),
    "aux_w": (1.0, 1.2),
    "parked_aux_w": (1.0, 1.2),
    "array.efficiency": (0.88, 0.96),
    "battery.cell.resistance_ohm": (1.1, 1.3),
}


@dataclass(frozen=True)
class MadeUpDrive:
    """The `rows` that the logger sends, one a second, and the true value of each key of the car."""

    seed: int
    rows: list[Row]
    truth: dict[str, float]


def make_up_drive(case: CarCase, air: Air, seed: int) -> MadeUpDrive:
    """Simulate the drive that a test drive advises: stand, and then go out and back at three speeds."""
    rng = np.random.default_rng(seed)
    car, truth = _choose_true_car(case.car, rng)
    speed, direction = _choose_speeds(case, rng)
    count = len(speed)
    time_s = _START_S + np.arange(count)
    north_m = np.cumsum(speed * direction)

    def wander(size: float, lasts_s: float) -> Array:
        """Draw a first-order Gauss-Markov process."""
        kept = np.exp(-1 / lasts_s)
        return np.asarray(lfilter([size * np.sqrt(1 - kept**2)], [1, -kept], rng.normal(size=count)))

    height_m = np.full(count, _ALTITUDE_M if air.altitude_m is None else air.altitude_m)
    slope = np.zeros(count)
    for length_m, steepest in ((0.9 * KM, 0.002), (4 * KM, 0.003)):
        phase = 2 * np.pi * (north_m / length_m + rng.random())
        height_m += steepest * length_m / (2 * np.pi) * np.sin(phase)
        slope += steepest * np.cos(phase) * direction
    headwind = (rng.normal(0, 1.0) + wander(0.3, MINUTE)) * direction
    force_n = car.force(speed, slope, headwind, air_density(alt2pres(height_m), np.array(air.celsius)))
    force_n += max(car.inertia_factor, 1.0) * car.mass_kg * np.gradient(speed)

    sun = Sun.over(np.array([_LATITUDE]), np.array([_LONGITUDE]), height_m[:1], time_s)
    is_shaded = (time_s < _START_S + _STANDING_S) | ((rng.random(count) < _SHADED_SHARE) & (speed > 0))
    light = np.where(is_shaded, _SHADE, 1.0)
    entering = sun.optics(0.0, car.array.reflection_loss).poa_irradiance(sun.clear_sky())[0]
    solar_w = car.array.power(entering * light, np.array(air.celsius), DRIVING_AIRFLOW)
    volts, amps = _follow_pack(
        car, car.pack_power(car.drive.bus_power(force_n, speed) + car.aux_power(speed) - solar_w)
    )

    def read(values: Array, noise: float, decimals: int) -> list[float]:
        return list(np.round(values + rng.normal(0, noise, count), decimals).tolist())

    columns = {
        "timestamp": [datetime.fromtimestamp(at, UTC).isoformat() for at in time_s],
        "speed": np.where(speed > 0, np.abs(read(speed / KMH, 0.1, 1)), 0.0).tolist(),
        "pack_voltage": read(volts, 0.02, 2),
        "pack_current": read(amps, 0.03, 2),
        "mppt1_power": read(solar_w / 2, 1.0, 0),
        "mppt2_power": read(solar_w / 2, 1.0, 0),
        "motor_temp": read(air.celsius + np.cumsum(speed) / KM, 0.1, 1),
        "irradiance": read(sun.clear_sky().ghi[0] * light, 3.0, 0),
        "gps_lat": read(_LATITUDE + (north_m + wander(2.0, MINUTE)) / _DEGREE_M, 0.0, 6),
        "gps_lon": read(_LONGITUDE + wander(2.0, MINUTE) / _DEGREE_M, 0.0, 6),
        "gps_altitude_m": read(height_m + wander(1.5, 3 * MINUTE), 0.2, 1),
    }
    rows = [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]
    return MadeUpDrive(seed, rows, truth)


def _choose_true_car(car: Car, rng: np.random.Generator) -> tuple[Car, dict[str, float]]:
    priors = {
        "cda_m2": car.cda_m2,
        "crr": car.crr,
        "aux_w": car.aux_w,
        "parked_aux_w": car.parked_aux_w,
        "array.efficiency": car.array.efficiency,
        "battery.cell.resistance_ohm": car.battery.cell.resistance_ohm,
    }
    truth = {
        key: float(f"{prior * rng.uniform(*_DIFFERENCES[key]):.3g}")
        for key, prior in priors.items()
        if prior is not None
    }
    return apply_estimates(car, [Estimate(key, value, value, 0.0) for key, value in truth.items()]), truth


def _choose_speeds(case: CarCase, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return the speed in each second, and the direction: 1 on the way out, and -1 on the way back."""
    speeds = [np.zeros(round(_STANDING_S))]
    directions = [np.ones(round(_STANDING_S))]
    for target in choose_speeds(case.car, case.measure):
        ramp = np.arange(0, target, _ACCELERATION)
        for direction in (1.0, -1.0):
            leg = np.concatenate([ramp, np.full(round(LEG_S), target), ramp[::-1], np.zeros(_TURNING_S)])
            speeds.append(leg * (1 + gaussian_filter1d(rng.normal(0, 0.04, len(leg)), 8)))  # No driver is steady.
            directions.append(np.full(len(leg), direction))
    return np.concatenate(speeds), np.concatenate(directions)


def _follow_pack(car: Car, pack_w: Array) -> tuple[Array, Array]:
    """Return the pack's voltage and current. The current changes the voltage only a little, so two rounds do."""
    pack = Pack(car.battery)
    ohm = float(pack.resistance(np.array(_START_SOC), ohmic=True))
    amps: Array = np.zeros(len(pack_w))
    for _ in range(2):
        behind_v = pack.ocv(_START_SOC - np.cumsum(amps) / pack.capacity_c)
        for branch_ohm, tau_s in pack.branches:
            kept = np.exp(-1 / tau_s)
            behind_v = behind_v - lfilter([branch_ohm * (1 - kept)], [1, -kept], amps)
        amps = solve_current(pack_w, behind_v, ohm)
    return behind_v - ohm * amps, amps
