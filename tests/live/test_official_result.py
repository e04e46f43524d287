"""The debrief's score, from the telemetry of a race that is driven by hand."""

import pytest

from strategy.report.live.debrief import say_headline
from tests.live.driving import between, rows

ALPHA = {"name": "Alpha", "km": 30, "minutes": 10}
BETA = {"name": "Beta", "km": 60, "minutes": 10}


def drive(start, closes, until_min=150):
    """The car is at Alpha at 08:30, at Beta at 09:10, and at the finish at 09:50."""
    live = start({"race.stops": [ALPHA, BETA | {"closes": closes}], "race.finish_km": 90})
    live.feed(between(rows((30, 60), (10, 0), (30, 60), (10, 0), (31, 60), (5, 0), step_s=30), 0, until_min))
    return live.debrief()


def test_a_car_that_is_just_in_time_has_a_finishers_score(start):
    assert drive(start, "day 1 09:11").score.order == pytest.approx((1, 0, -110 / 60), abs=0.02)


def test_a_car_that_is_still_racing_has_no_score(start):
    assert drive(start, "day 1 09:11", until_min=60).score is None


@pytest.mark.parametrize("until_min", [60, 150])
def test_a_missed_stop_is_the_result_even_if_the_car_drives_on_to_the_line(start, until_min):
    debrief = drive(start, "day 1 08:50", until_min)
    assert debrief.score.order == pytest.approx((0, 1, -0.5), abs=0.02)
    assert say_headline(debrief) == (
        "No finish. Completes 1 of 2 control stops, reaching Alpha after 0 h 30 min of racing, but misses Beta."
    )
