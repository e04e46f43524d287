"""What the loop does while the logger's clock, or the whole logger, stands still."""

import pandas as pd
import pytest

from strategy.report.live.board import build_board
from tests.live.driving import at, between
from tests.live.test_checks import KEYS, drive, feed, find_alerts, freeze, name_faults, spoil
from tests.live.watching import Watcher

NEAR_STOP = KEYS | {"race.stops": [{"name": "Near", "km": 30, "minutes": 30}]}
THROUGH_THE_STOP = drive((20, 90), (30, 0), (20, 90))


def list_problems(live):
    return [problem.code for problem in live._reader.problems]


def feed_packets(live, frame):
    packets = frame.assign(time=frame.time.astype(str)).drop(columns="true_soc").to_dict("records")
    with live._journal.writing():
        live._tracker.add_rows(live._reader.read(packets, live.belief().time_s))
    return live.belief()


@pytest.mark.slow
@pytest.mark.parametrize(("send", "batch", "overlap"), [(feed, 75, 0), (feed, 5, 20), (feed_packets, 5, 0)])
def test_a_stop_is_timed_by_counting_the_rows_of_a_stopped_clock(start, send, batch, overlap):
    frame = spoil(THROUGH_THE_STOP, 12, 40, time=freeze)
    live = start(NEAR_STOP)
    for first in range(0, 75, batch):
        belief = send(live, frame[max(first - overlap, 0) : first + batch])
    assert belief.time_s == pytest.approx(at(25).timestamp(), abs=1)
    assert (Watcher(live).wait_min, list_problems(live)) == (pytest.approx(50, abs=0.4), ["clock_counted"])
    belief = send(live, frame[75:135])
    assert belief.time_s == at(45).timestamp()
    assert (Watcher(live).wait_min, list_problems(live)) == (pytest.approx(50, abs=0.4), [])
    assert (name_faults(live), Watcher(live).questions) == ([], [])


@pytest.mark.slow
@pytest.mark.parametrize(("before", "during"), [(2, 1), (1, 3)], ids=["faster", "slower"])
@pytest.mark.parametrize("until_min", [15, 42])
def test_the_clock_is_believed_again_although_the_rows_came_at_another_rate(start, before, during, until_min):
    true = drive((60, 90))
    frame = spoil(true, 12, until_min, time=freeze)
    live = start(KEYS)
    feed(live, frame[1:36:before])
    feed(live, frame[36 : 3 * until_min : during])
    belief = feed(live, frame[3 * until_min :])
    assert (belief.time_s, belief.distance_m) == (at(60).timestamp(), pytest.approx(90_000, abs=1000))
    assert name_faults(live) == []


@pytest.mark.slow
def test_a_clock_that_goes_on_from_where_it_stopped_is_corrected(start):
    frame = spoil(drive((50, 90)), 12, 32, time=freeze)
    frame.loc[96:, "time"] -= pd.Timedelta(minutes=20) - pd.Timedelta(seconds=20)
    live = start(KEYS)
    feed(live, frame[:96])
    assert feed(live, frame[96:]).time_s == pytest.approx(at(50).timestamp(), abs=21)
    assert name_faults(live) == [("clock_stepped", None)]


@pytest.mark.slow
def test_a_backlog_that_is_stamped_as_it_comes_does_not_move_the_clock(start):
    frame = spoil(drive((50, 90)), 12, 32, time=lambda time: time.iloc[-1])
    live = start(KEYS)
    feed(live, frame[:96])
    assert feed(live, frame[96:]).time_s == at(50).timestamp()
    assert (name_faults(live), list_problems(live)) == ([], [])


def test_a_clock_that_shows_only_minutes_has_not_stopped(start):
    frame = drive((15, 90))
    live = start(KEYS)
    belief = feed(live, frame.assign(time=frame.time.dt.floor("min"))[:-1])
    assert (belief.time_s, list_problems(live)) == (at(14).timestamp(), [])


def freeze_all(frame, since_min, until_min):
    return spoil(frame, since_min, until_min, **dict.fromkeys(frame.columns.drop(["time", "true_soc"]), freeze))


@pytest.mark.slow
@pytest.mark.parametrize("has_gps", [True, False])
def test_a_logger_that_freezes_at_a_stop_does_not_keep_the_car_there(start, has_gps):
    true = drive((20, 90), (30, 0), (20, 90), (15, 60))
    frame = freeze_all(true if has_gps else true.drop(columns=["latitude", "longitude"]), 30, 80)
    live = start(NEAR_STOP)
    belief = feed(live, between(frame, 0, 70))
    assert name_faults(live) == [("logger_frozen", None)]
    assert belief.distance_m == pytest.approx(60_000, abs=3000)
    assert belief.soc == pytest.approx(between(true, 0, 70).true_soc.iloc[-1], abs=0.03)
    view = live.view()
    assert view.is_blind and "by your own watch" in build_board(view, is_heard=True).call.lines[1]

    belief = feed(live, frame)
    assert (belief.distance_m, name_faults(live)) == (pytest.approx(75_000, abs=700), [])
    view = live.view()
    assert not view.is_blind and "watch" not in build_board(view, is_heard=True).call.lines[1]
    assert "by your own watch" in build_board(view, is_heard=False).call.lines[1]
    assert feed(start(NEAR_STOP), frame).distance_m == belief.distance_m


@pytest.mark.slow
def test_a_frozen_logger_is_still_named_while_it_leaves_the_arrival_in_doubt(start):
    live = start(NEAR_STOP)
    feed(live, between(freeze_all(THROUGH_THE_STOP, 14, 28), 0, 35))
    assert (Watcher(live).questions, name_faults(live)) == (["ask_arrival_unseen"], [("sensor_frozen", "speed")])
    assert Watcher(live).wait_min >= 50


@pytest.mark.slow
def test_an_error_code_is_not_offered_as_a_right_reading(start):
    live = start(KEYS)
    feed(live, spoil(drive((20, 90)), 10, 20, battery_a=lambda amps: -99.9))
    assert [offer.label for offer in find_alerts(live)[0].offers] == ["Do without it"]
