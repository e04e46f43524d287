"""Schedule slack, worked by hand at 60 km/h, when a km is a minute."""

import pytest

from strategy.race.course import Course
from strategy.race.plan import Plan
from strategy.race.timetable import Timetable
from strategy.rules.windows import find_time_windows

STOPS = [
    {"name": "A", "km": 60, "minutes": 10, "closes": "day 1 11:00"},  # 09:00 to 09:10
    {"name": "B", "km": 120, "minutes": 10, "opens": "day 1 10:30", "leaves": "day 1 10:45"},  # 10:10 to 10:45
    {"name": "C", "km": 180, "minutes": 15, "kind": "checkpoint", "closes": "day 1 11:50"},  # 11:45 to 12:00
    {"name": "D", "km": 450, "minutes": 0, "kind": "stage", "day": 1},  # 16:30
    {"name": "E", "km": 510, "minutes": 10, "closes": "day 2 09:20"},  # 09:00
]


@pytest.fixture
def windows(toy):
    course = Course.of(toy({"race.stops": STOPS, "race.overrun.max_minutes": 30}, km=560))
    timetable = Timetable(course, Plan.steady(course, 60 / 3.6))

    def in_minutes(field, **options):
        return [round(getattr(window, field) / 60, 3) for window in find_time_windows(timetable, **options)]

    return in_minutes


def test_waiting_absorbs_lateness_and_a_night_ends_it(windows):
    assert windows("margin_s") == [120, float("inf"), float("inf"), 60, 20]
    assert windows("wait_s") == [0, 25, 0, 0, 0]
    assert windows("slack_s") == [55, 55, 30, 30, 20]
    assert windows("served_slack_s")[:2] == [55, 35]


def test_an_overrun_adds_only_what_the_next_day_can_pay_for(windows):
    assert windows("slack_s", may_overrun=True) == [65, 65, 40, 40, 20]


def test_a_checkpoint_is_a_deadline_only_if_it_is_to_be_kept(windows):
    assert windows("slack_s", keep_checkpoints=True) == [30, 30, 5, 30, 20]


def test_the_finish_limits_every_stop_since_the_last_night(windows):
    assert windows("slack_s", finish_slack_s=300) == [55, 55, 30, 30, 5]


def test_a_car_that_waits_could_leave_no_earlier(windows):
    assert windows("early_margin_s")[:2] == [float("inf"), 0]
