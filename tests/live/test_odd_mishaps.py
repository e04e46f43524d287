"""Mishaps that no rehearsal has. The car comes to a stop of 30 minutes at km 30, after 20 minutes."""

import numpy as np
import pytest

from tests.live.driving import at, between
from tests.live.test_blind import NEAR_STOP, THROUGH_THE_STOP
from tests.live.test_checks import drive, feed, freeze, name_faults, spoil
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
    assert (car.km, car.wait_min, car.questions) == (pytest.approx(30, abs=0.2), pytest.approx(50, abs=0.5), [])


@pytest.mark.parametrize(("columns", "wait_min"), [([], 50), (NO_PLACE, 50.3)])
def test_a_short_silence_at_the_arrival_does_not_shorten_the_stop(start, columns, wait_min):
    frame = between(THROUGH_THE_STOP, 0, 25).drop(columns=columns)
    car = Watcher(start(NEAR_STOP))
    car.feed(frame[(frame.time <= at(16)) | (frame.time > at(21))])
    assert car.wait_min == pytest.approx(wait_min, abs=0.3)
