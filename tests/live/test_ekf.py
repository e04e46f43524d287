"""The Kalman filter's equations, against figures worked by hand."""

import numpy as np
from pytest import approx

from strategy.telemetry.estimator.ekf import KalmanFilter
from strategy.units import DAY, HOUR


def test_a_measurement_as_good_as_the_prior_halves_the_variance_and_the_residual():
    ekf = KalmanFilter.from_priors()
    ekf.update(0.1, {"drag": 1.0}, noise_sd=0.1)
    assert (ekf["drag"], ekf.sd("drag"), ekf["rolling"]) == approx((1.05, 0.1 / np.sqrt(2), 1.0))


def test_a_passing_state_decays_and_a_lasting_one_drifts():
    ekf = KalmanFilter.from_priors()
    ekf.reset("sky", -0.5, sd=0.0)
    ekf.reset("drag", 1.2, sd=0.0)
    ekf.predict(8 * HOUR, metres=0.0)
    assert (ekf["sky"], ekf.sd("sky")) == approx((-0.5 / np.e, 0.12 * np.sqrt(1 - np.e**-2)))
    assert (ekf["drag"], ekf.sd("drag")) == approx((1.2, 0.015 * np.sqrt(8 * HOUR / DAY)))


def test_a_position_fix_corrects_the_odometer_that_led_there():
    ekf = KalmanFilter.from_priors()
    ekf.predict_increment("distance", 100_000.0, {"odometer_scale": 100_000.0}, noise_sd=0.0)
    assert ekf.sd("distance") == approx(1000.0)
    ekf.update(500.0, {"distance": 1.0}, noise_sd=0.0)
    assert (ekf["distance"], ekf["odometer_scale"]) == approx((100_500.0, 1.005))


def test_an_outlier_goes_into_the_blamed_state_or_else_changes_little():
    """S is 0.15^2 + 0.12^2 = 0.0369, and the gate inflates it by 0.9^2 - 9 S to 0.5148."""
    jacobian = {"array": 1.0, "sky": 1.0}
    blamed = KalmanFilter.from_priors()
    blamed.update(-0.9, jacobian, noise_sd=0.0, blame="sky")
    doubted = KalmanFilter.from_priors()
    doubted.update(-0.9, jacobian, noise_sd=0.0)
    array_change = -0.9 * 0.15**2 / 0.5148
    assert (blamed["array"] - 1, blamed["sky"]) == approx((array_change, -0.9 - array_change))
    assert (doubted["array"] - 1, doubted["sky"]) == approx((array_change, -0.9 * 0.12**2 / 0.5148))
