"""Mishaps that no rehearsal has. The car comes to a stop of 30 minutes at km 30, after 20 minutes."""

import numpy as np
import pytest

from tests.live.driving import at, between
from tests.live.test_blind import NEAR_STOP, THROUGH_THE_STOP
from tests.live.test_checks import KEYS, drive, feed, freeze, name_faults, spoil
from tests.live.watching import Watcher

pytestmark = pytest.mark.slow
NO_PLACE = ["distance_km", "latitude", "longitude"]


def test_a_car_that_is_moved_about_the_yard_stays_at_its_stop(start):
    frame = drive((20, 90), (10, 0), (2, 6), (10, 0))
    car = Watcher(start(NEAR_STOP))
    for minute in (32, 33, 42):
        car.feed(between(frame, 0, minute))
        assert 50 <= car.wait_min <= 52.5 and car.questions == []


def test_the_noise_of_a_standing_cars_speed_does_not_move_it(start):
    frame = THROUGH_THE_STOP.drop(columns=NO_PLACE)
    frame = spoil(frame, 20, 50, speed_kmh=lambda kmh: np.where(np.arange(len(kmh)) == 80, 2.5, 1.2))
    car = Watcher(start(NEAR_STOP))
    car.feed(between(frame, 0, 49))
    assert (car.km, car.wait_min, car.questions) == (pytest.approx(30, abs=0.2), pytest.approx(50.5, abs=0.5), [])


@pytest.mark.parametrize(("columns", "wait_min"), [([], 50), (NO_PLACE, 50.3)])
def test_a_short_silence_at_the_arrival_does_not_shorten_the_stop(start, columns, wait_min):
    frame = between(THROUGH_THE_STOP, 0, 25).drop(columns=columns)
    car = Watcher(start(NEAR_STOP))
    car.feed(frame[(frame.time <= at(16)) | (frame.time > at(21))])
    assert car.wait_min == pytest.approx(wait_min, abs=0.3)


def test_a_logger_that_writes_zeros_does_not_halt_the_car(start):
    frame = spoil(THROUGH_THE_STOP, 10, 30, **dict.fromkeys(THROUGH_THE_STOP.columns.drop("time"), lambda _: 0.0))
    car = Watcher(start(NEAR_STOP))
    car.feed(between(frame, 0, 25))
    assert (car.km, car.wait_min) == (pytest.approx(30, abs=1), pytest.approx(50, abs=1))
    car.feed(between(frame, 0, 40))
    assert car.questions == ["ask_arrival_unseen"]


def test_a_broken_down_car_that_is_switched_off_stays_where_it_is(start):
    frame = drive((10, 90), (40, 0))
    frame = spoil(frame, 14, 50, **dict.fromkeys(frame.columns.drop("time"), lambda _: 0.0))
    assert feed(start(NEAR_STOP), frame).distance_m == pytest.approx(15_000, abs=300)


def test_a_voltage_in_the_currents_column_is_not_counted(start):
    frame = between(THROUGH_THE_STOP, 0, 30).copy()
    frame.loc[30:, ["battery_v", "battery_a"]] = frame.loc[30:, ["battery_a", "battery_v"]].to_numpy(copy=True)
    live = start(NEAR_STOP)
    assert feed(live, frame).soc == pytest.approx(frame.true_soc.iloc[-1], abs=0.02)
    assert name_faults(live) == [("sensor_impossible", "voltage"), ("sensor_impossible", "current")]


def test_a_motor_controller_that_stops_reporting_is_no_ride_on_the_trailer(start):
    frame = spoil(drive((60, 90)), 20, 45, speed_kmh=lambda _: 0.0, distance_km=freeze)
    car = Watcher(start(KEYS))
    car.feed(between(frame, 0, 35))
    assert ("sensor_dead", "speed") in name_faults(car.live)
    assert (car.km, car.progress.trailered_m) == (pytest.approx(52.5, abs=1), 0)
    car.feed(frame)
    assert (car.km, car.questions, name_faults(car.live)) == (pytest.approx(90, abs=1), [], [])


def test_a_voltage_that_is_rescaled_in_traffic_is_named(start):
    frame = spoil(drive((15, 90), *[(1, 40), (1, 105)] * 12), 24.5, 60, battery_v=lambda volts: 1.08 * volts)
    live = start(KEYS | {"car.battery.cell.resistance_ohm": 0.2})
    assert feed(live, frame).soc == pytest.approx(frame.true_soc.iloc[-1], abs=0.02)
    assert name_faults(live) == [("sensor_rescaled", "voltage")]
