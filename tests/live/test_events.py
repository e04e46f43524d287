"""Stops, overruns and the finish are conclusions: each is listed, is asked about when unsure, and can be corrected."""

import numpy as np
import pytest

from strategy.errors import InputError
from strategy.live.notes import Amend, AtStop, Confirm, CorrectKm, Finished, Overrun, Penalty, StopServed
from tests.live.driving import STOP, at, between, rows
from tests.live.watching import Watcher, with_gps

SHORT_DAY = {"race.drive_hours": ["08:00", "10:00"], "race.overrun.max_minutes": 30}


@pytest.fixture
def watch(start):
    return lambda keys=None, folder=None: Watcher(start(keys, folder))


def halt_then_stop(off_km, halt_min, has_gps):
    """The car halts `off_km` from the stop at km 150, and at the stop itself for its 30 minutes."""
    first, second = ((halt_min, 0), (30, 0)) if off_km < 0 else ((30, 0), (halt_min, 0))
    legs = [(100 + min(off_km, 0) / 1.5, 90), first, (abs(off_km) * 2, 30), second, (20, 90)]
    frame = rows(*legs, step_s=10)
    return (with_gps(frame) if has_gps else frame), sum(minutes for minutes, _ in legs[:3])


@pytest.mark.slow
@pytest.mark.parametrize("has_gps", [True, False])
@pytest.mark.parametrize(
    ("off_km", "halt_min"), [(-3.5, 50), (-2, 16), (-2, 31), (-0.25, 45), (-0.25, 31), (-7, 30), (-1, 3)]
)
def test_a_breakdown_short_of_a_stop_does_not_serve_it(watch, off_km, halt_min, has_gps):
    frame, arrival_min = halt_then_stop(off_km, halt_min, has_gps)
    car = watch(STOP)
    car.feed(between(frame, 0, arrival_min + 2))
    assert car.wait_min == pytest.approx(arrival_min + 30, abs=0.3)
    car.feed(frame)
    assert (car.finding("stop stop-0"), car.questions) == ("served", [])
    assert car.km == pytest.approx(frame.distance_km.iloc[-1], abs=0.5)


@pytest.mark.slow
def test_a_halt_that_gps_puts_short_of_the_stop_is_asked_about_and_one_click_frees_the_car(watch):
    car = watch(STOP)
    car.feed(with_gps(rows((98, 90), (10, 0))))
    assert (car.wait_min, car.questions) == (pytest.approx(128), ["ask_at_stop"])
    assert [alert.text.code for alert in car.live.view().alerts if alert.kind == "question"] == ["ask_at_stop"]
    note_id = car.click("This is not Halfway")
    car.feed(with_gps(rows((98, 90), (20, 0))))
    assert (car.wait_min, car.questions, car.left.stops[0].duration_s) == (None, [], 1800)
    car.live.undo(note_id)
    car.click("Yes")
    assert (car.wait_min, car.questions) == (pytest.approx(128), [])


@pytest.mark.slow
@pytest.mark.parametrize(("has_gps", "questions"), [(True, []), (False, ["ask_second_halt"])])
def test_a_breakdown_just_past_a_stop_is_held_only_if_it_may_be_the_stop(watch, has_gps, questions):
    frame, halt_min = halt_then_stop(2, 50, has_gps)
    car = watch(STOP)
    car.feed(between(frame, 0, halt_min + 5))
    assert (car.questions, car.wait_min is None) == (questions, has_gps)
    car.feed(frame)
    assert (car.km, car.questions) == (pytest.approx(182, abs=0.3), [])


@pytest.mark.parametrize("is_heard", [True, False])
def test_a_breakdown_on_the_way_out_of_a_stop_does_not_serve_it_again(watch, is_heard):
    frame = with_gps(rows((100, 90), (30, 0), (0.5, 24), (25, 0), step_s=30))
    car = watch(STOP)
    car.feed(frame if is_heard else frame[(frame.time <= at(130.5)) | (frame.time > at(150))])
    assert (car.wait_min, car.questions, car.finding("stop stop-0")) == (None, [], "served")


def test_the_earlier_halt_can_be_named_as_the_stop(watch):
    frame, halt_min = halt_then_stop(2, 50, has_gps=False)
    car = watch(STOP)
    car.feed(between(frame, 0, halt_min + 5))
    car.click("The earlier halt was the stop")
    car.feed(between(frame, 0, halt_min + 20))
    assert (car.wait_min, car.questions, car.left.stops) == (None, [], ())


def test_a_penalty_is_owed_again_when_its_stop_is_reopened(watch):
    frame = rows((99, 90), (45, 0), (1, 90), (5, 0))
    car = watch(STOP)
    car.feed(frame[:20])
    car.live.tell(Penalty(minutes=10))
    car.feed(frame)
    assert car.wait_min == pytest.approx(145 + 40)


@pytest.mark.parametrize("moved_km", [-6, 6])
def test_a_stop_that_was_moved_unannounced_holds_the_car_and_asks(watch, moved_km):
    car = watch(STOP)
    car.feed(with_gps(rows((100 + moved_km / 1.5, 90), (8, 0))))
    assert (car.wait_min, car.questions) == (pytest.approx(130 + moved_km / 1.5), ["ask_at_stop"])


def test_a_stop_that_is_driven_past_is_asked_about_until_it_is_answered(watch):
    car = watch(STOP)
    car.feed(rows((130, 90), (10, 0)))
    assert car.questions == ["ask_stop_passed"]
    car.click("We are at Halfway now")
    assert (car.km, car.wait_min, car.questions) == (150, pytest.approx(160), [])
    car.live.tell(StopServed(stop="halfway"))
    assert (car.wait_min, car.left.stops) == (None, ())
    car.live.tell(AtStop(stop="Halfway", minutes_left=7))
    assert car.wait_min == pytest.approx(147)


def test_time_at_a_stop_does_not_count_until_the_car_is_heard_there(watch):
    frame = rows((100, 90), (25, 0))
    car = watch(STOP)
    car.feed(between(frame, 0, 60))
    car.feed(between(frame, 120, 125))
    assert (car.wait_min, car.questions) == (pytest.approx(150.5), ["ask_arrival_unseen"])
    car.click("We checked in earlier")
    assert (car.wait_min, car.questions) == (pytest.approx(130, abs=1.5), [])


def test_a_wheel_spun_at_a_stop_does_not_end_it(watch):
    frame = with_gps(rows((100, 90), (25, 0)))
    is_spun = (frame.time > at(118)) & (frame.time <= at(122))
    car = watch(STOP)
    car.feed(
        frame.assign(speed_kmh=frame.speed_kmh + 60 * is_spun, distance_km=frame.distance_km + is_spun.cumsum() / 2)
    )
    assert (car.km, car.wait_min, car.questions) == (pytest.approx(150, abs=0.1), pytest.approx(130), [])


@pytest.mark.slow
@pytest.mark.parametrize("after_min", [3, 20, 90, 1310])
@pytest.mark.parametrize(("minutes", "kmh", "is_driven"), [(0.5, 30, True), (5, 60, False)])
def test_a_car_that_is_parked_or_has_its_wheel_spun_starts_on_time(watch, after_min, minutes, kmh, is_driven):
    frame = rows((120, 60), (after_min, 0), (minutes, kmh), (3, 0), sun_w=0.0)
    if not is_driven:
        frame.loc[frame.time > at(120), "battery_a"] = 0.1
    car = watch(SHORT_DAY)
    car.feed(frame[(frame.time <= at(125)) | (frame.time > at(118 + after_min))])
    assert (car.km, car.questions) == (pytest.approx(120, abs=0.3), [])
    assert (car.left.opens(2) - car.left.calendar.opens(2), car.left.start.owed_s) == (0, 0)


def test_an_overrun_is_listed_and_corrected_both_ways(watch):
    car = watch(SHORT_DAY)
    car.feed(rows((128, 60), (20, 0)))
    assert (car.wait_min, [line.kind for line in car.events]) == (pytest.approx(1448), ["overrun", "camp"])
    car.click("We did not overrun")
    assert car.left.opens(2) == car.left.calendar.opens(2)
    car.live.tell(Overrun(minutes=12))
    assert car.wait_min == pytest.approx(1454)


def test_driving_on_after_a_halt_at_the_close_is_an_overrun_and_a_question(watch):
    car = watch(SHORT_DAY)
    car.feed(rows((118, 60), (5, 0), (6, 60), (10, 0)))
    assert (car.km, car.wait_min, car.questions) == (pytest.approx(124), pytest.approx(1449), ["ask_overrun"])


def test_a_close_that_was_not_heard_is_a_question(watch):
    frame = rows((125, 60), (60, 0))
    car = watch(SHORT_DAY)
    car.feed(frame[(frame.time <= at(110)) | (frame.time > at(180))])
    assert car.questions == ["ask_overrun"]
    car.click("We overran by 5 min")
    assert (car.wait_min, car.questions) == (pytest.approx(1445), [])


def test_the_finish_can_be_taken_back_and_given(watch):
    car, frame = watch({"race.finish_km": 100}), rows((80, 90))
    car.feed(between(frame, 0, 75))
    assert (car.progress.finished_s is not None, car.questions) == (True, ["ask_past_finish"])
    car.click("We have not finished")
    car.feed(frame)
    assert (car.progress.finished_s, car.questions) == (None, ["ask_finished"])
    car.live.tell(Finished(time="09:18"))
    assert car.progress.finished_s == at(78).timestamp()


@pytest.mark.slow
def test_a_car_that_stands_just_short_of_the_line_is_asked_if_it_has_finished(watch):
    car = watch({"race.finish_km": 100})
    car.feed(rows((65, 90), (10, 0)))
    assert (car.progress.finished_s, car.questions) == (None, ["ask_finished"])
    car.click("We have finished")
    assert (car.progress.finished_s, car.live.view().activity) == (at(65).timestamp(), "finished")


@pytest.mark.slow
@pytest.mark.parametrize("told_min", [30, 106])
def test_an_amendment_moves_a_stop_even_for_a_car_that_is_there_already(watch, told_min):
    frame = with_gps(rows((104, 90), (10, 0)))
    car = watch(STOP)
    car.feed(between(frame, 0, told_min))
    note_id = car.live.tell(Amend(stop="Halfway", km=156))
    car.feed(frame)
    assert (car.left.start.distance_m, car.wait_min, car.questions) == (156_000, pytest.approx(134), [])
    assert watch(STOP, car.live.folder).left.start.distance_m == 156_000
    car = watch(STOP, car.live.folder)
    car.live.undo(note_id)
    assert car.questions == ["ask_at_stop"]


@pytest.mark.slow
def test_an_amendment_moves_the_finish_and_the_hours(watch):
    car, frame = watch({"race.finish_km": 100}), rows((80, 90))
    car.feed(frame)
    car.live.tell(Amend(finish_km=160))
    car.live.tell(Amend(drive_hours=["08:00", "09:30"], day=1))
    view = car.live.view()
    assert (view.activity, view.result.figures.finish_km, view.finish_time.day) == ("driving", 160, 23)
    assert [line.text for line in view.notes] == ["The finish is moved to km 160", "Day 1's hours are 08:00 to 09:30"]


def test_an_amendment_may_be_dated_back(watch):
    car = watch(SHORT_DAY)
    car.feed(rows((150, 60), (10, 0)))
    assert car.wait_min > 1470
    car.live.tell(Amend(drive_hours=["08:00", "10:30"], day=1, time="09:00"))
    assert (car.progress.overruns_s, car.questions) == ({}, [])


def test_a_correction_that_does_not_fit_is_refused(watch):
    car = watch(STOP)
    car.feed(rows((100, 90), (31, 0), (10, 90)))
    for note, words in (
        (AtStop(stop="Halfwy"), "Did you mean"),
        (Overrun(minutes=5), "has not closed"),
        (Finished(time="day 1 16:00"), "no later than"),
        (Amend(stop="Halfway", km=170), "served Halfway already"),
        (Amend(finish_km=900), "off the route"),
        (Confirm(event="stop nowhere"), "no question"),
    ):
        with pytest.raises(InputError, match=words):
            car.live.tell(note)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_every_offer_is_accepted_and_undone_and_leaves_a_race_to_plan(watch, seed):
    random = np.random.default_rng(seed)
    legs = [(random.integers(2, 40), 0 if index % 2 else 90) for index in range(9)]
    frame = with_gps(rows((90, 90), *legs, step_s=60))
    car = watch(STOP | {"race.drive_hours": ["08:00", "11:00"], "race.finish_km": 220})
    car.feed(frame.drop(frame.index[random.integers(60, 120) :][: random.integers(0, 50)]))
    before = car.events
    assert before
    for offer in (offer for line in before for offer in line.offers):
        note_id = car.live.tell(offer.note)
        assert car.left.start.distance_m < car.left.finish_m and car.events is not None
        car.live.undo(note_id)
        assert car.events == before
    car.live.tell(CorrectKm(km=10))
    assert [stop.name for stop in car.left.stops] == ["Halfway"]


def test_a_breakdown_short_of_a_stages_finish_is_asked_about(watch):
    car = watch({"race.stops": [{"name": "Night", "km": 150, "minutes": 0, "kind": "stage", "day": 1}]})
    car.feed(with_gps(rows((98, 90), (10, 0))))
    assert car.questions == ["ask_at_stop"]
    car.click("This is not Night")
    assert car.wait_min is None
    car.feed(with_gps(rows((98, 90), (10, 0), (2, 90), (5, 0))))
    assert (car.wait_min, car.questions) == (1440, [])
