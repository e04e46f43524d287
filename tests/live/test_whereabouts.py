"""Where the car is when its sensors disagree or are silent: on its trailer, or broken down."""

import numpy as np
import pytest

import strategy
from strategy.live.handover import read_handover
from strategy.live.notes import CorrectKm, OffTrailer, OnTrailer, Trailered
from tests.live.driving import STOP, at, between, rows
from tests.live.test_loops import HELD, TO_THE_HUB
from tests.live.watching import Watcher, with_gps

TRAILERING = {"race.trailering": {"kmh": 80}}


@pytest.fixture
def watch(start):
    return lambda keys=None: Watcher(start(keys))


def ride(*legs, since_min, km):
    """The car stands through `legs`' halt, while its trailer takes it `km` on at 80 km/h."""
    frame = rows(*legs)
    minute = (frame.time - at(0)).dt.total_seconds() / 60
    return with_gps(frame, frame.distance_km + np.clip((minute - since_min) * 80 / 60, 0, km))


@pytest.mark.slow
@pytest.mark.parametrize("is_logged", [True, False])
@pytest.mark.parametrize("keys", [{}, TRAILERING])
def test_a_ride_on_the_trailer_is_followed_asked_about_and_not_counted_as_driven(watch, keys, is_logged):
    frame = ride((40, 90), (65, 0), (10, 90), since_min=50, km=60)
    frame.loc[(frame.time > at(50)) & (frame.time <= at(95)), ["solar_w", "battery_a"]] = 0.01
    car = watch(keys)
    car.feed(frame if is_logged else frame[(frame.time <= at(42)) | (frame.time > at(104))])
    assert (car.km, car.questions) == (pytest.approx(135, abs=0.5), ["ask_trailer"])
    assert (car.left.start.trailered_m, car.left.rides) == (pytest.approx(60_000, abs=1000), ())
    assert [car.live.belief().ekf[name] for name in ("drag", "array")] == pytest.approx([1, 1], abs=0.03)
    car.click("It was driven")
    assert (car.km, car.left.start.trailered_m, car.questions) == (pytest.approx(135, abs=0.5), 0, [])


@pytest.mark.slow
def test_a_car_on_its_trailer_is_planned_to_the_end_of_the_leg_and_has_no_hold_there(watch):
    frame = ride((60, 90), (70, 0), (10, 90), since_min=70, km=60)
    car = watch(STOP | TRAILERING)
    car.feed(between(frame, 0, 85))
    result = car.live.view().result
    assert (car.km, result.figures.trailered_km) == (pytest.approx(110, abs=0.5), pytest.approx(60, abs=1))
    car.feed(between(frame, 0, 120))
    assert (car.left.start.distance_m, car.wait_min) == (150_000, None)
    car.feed(frame)
    assert (car.finding("stop stop-0"), car.questions) == ("carried", ["ask_trailer"])


def test_a_ride_is_told_without_gps(watch):
    frame = rows((60, 90), (70, 0), (10, 90))
    car = watch(STOP | TRAILERING)
    car.feed(between(frame, 0, 65))
    car.live.tell(OnTrailer())
    assert car.left.layout.carried_m(0, 400_000) == pytest.approx(60_000, abs=10)
    car.feed(between(frame, 0, 125))
    car.click("It is unloaded at Halfway")
    assert car.wait_min is None
    car.feed(frame)
    assert (car.km, car.progress.trailered_m) == pytest.approx((165, 60_000), rel=0.003)
    car.live.tell(Trailered(km=45))
    assert car.left.start.trailered_m == pytest.approx(45_000)


def test_a_speed_from_gps_on_the_trailer_teaches_nothing(watch):
    frame = rows((40, 90), (10, 0), (45, 80), (10, 0), (10, 90)).drop(columns="distance_km")
    frame.loc[(frame.time > at(50)) & (frame.time <= at(95)), "battery_a"] = -5.0
    car = watch()
    car.feed(between(frame, 0, 45))
    car.live.tell(OnTrailer())
    car.feed(frame)
    assert (car.km, car.progress.trailered_m / 1000) == pytest.approx((135, 60), abs=1)
    assert (car.progress.ride, car.live.belief().ekf["drag"]) == (None, pytest.approx(1, abs=0.02))


@pytest.mark.slow
def test_the_score_leaves_out_a_ride_and_the_stop_that_it_passed(watch):
    car = watch(STOP | {"race.finish_km": 200})
    car.feed(rows((60, 90), (70, 0)))
    car.live.tell(OffTrailer(km=170))
    car.feed(rows((60, 90), (70, 0), (22, 90)))
    score = car.live.debrief().score
    assert not score.is_complete and "Completes 0 of 1" in score.text and "trailer" in score.text


@pytest.mark.slow
@pytest.mark.parametrize("has_gps", [True, False])
def test_a_first_start_on_day_2_with_a_trip_odometer(watch, has_gps):
    frame = rows((20, 90))
    frame = frame.assign(time=frame.time + (at(1440) - at(0)))
    car = watch(STOP)
    car.feed(with_gps(frame, frame.distance_km + 300) if has_gps else frame)
    if not has_gps:
        assert car.questions == ["ask_silence"]
        car.live.tell(CorrectKm(km=330))
    assert (car.km, car.left.stops, car.progress.trailered_m) == (pytest.approx(330, abs=0.5), (), 0)
    assert (car.left.start.owed_s, car.questions) == (0, [])


def test_a_first_start_in_camp_does_not_ask_about_a_stop_that_is_far_ahead(watch):
    frame = rows((5, 0))
    frame = frame.assign(time=frame.time + (at(1430) - at(0)))
    car = watch(STOP)
    car.feed(with_gps(frame, frame.distance_km + 90))
    assert car.km == pytest.approx(90, abs=0.5)
    assert "ask_near_stop" not in car.questions


def test_gps_wins_over_a_mistyped_place_unless_it_is_overruled(watch):
    frame = with_gps(rows((60, 90)))
    car = watch(STOP)
    car.feed(between(frame, 0, 20))
    car.live.tell(CorrectKm(km=300))
    car.feed(between(frame, 0, 25))
    assert (car.km, car.questions, len(car.left.stops)) == (pytest.approx(37.5, abs=0.5), ["ask_jump"], 1)
    car.click("GPS is wrong")
    car.feed(frame)
    assert (car.km, car.questions) == (pytest.approx(360, abs=0.5), ["ask_gps_wrong"])
    car.click("GPS is right")
    assert (car.km, car.questions) == (pytest.approx(90, abs=0.5), [])


@pytest.mark.slow
@pytest.mark.parametrize("jump_km", [-40, 40])
def test_a_leap_of_gps_loses_to_a_halt_where_the_odometer_has_a_stop(watch, jump_km):
    frame = rows((100, 90), (10, 0))
    frame = with_gps(frame, frame.distance_km + jump_km * (frame.time > at(70)))
    car = watch(STOP)
    car.feed(between(frame, 0, 78))
    assert car.km == pytest.approx(117, abs=0.5)
    car.feed(between(frame, 0, 85))
    assert (car.km, car.questions) == (pytest.approx(127.5 + jump_km, abs=0.5), ["ask_jump"])
    car.feed(frame)
    assert (car.wait_min, car.questions) == (pytest.approx(130), ["ask_gps_wrong"])


def test_scattered_fixes_never_win(watch):
    frame = rows((60, 90))
    car = watch()
    car.feed(with_gps(frame, np.random.default_rng(1).uniform(150, 400, len(frame))))
    assert (car.km, car.events) == (pytest.approx(90, abs=0.1), [])


@pytest.mark.slow
@pytest.mark.parametrize("odometer", ["sound", "a little behind", "restarted", "none"])
@pytest.mark.parametrize("heard_again_min", [280, 292])
def test_a_breakdown_in_a_silence_invents_no_loops(watch, odometer, heard_again_min):
    frame = rows(*TO_THE_HUB, (20, 60), (180, 0), (5, 60), step_s=60)
    is_after = frame.time > at(heard_again_min)
    frame.loc[is_after, "distance_km"] -= {"a little behind": 1.2, "restarted": 80}.get(odometer, 0)
    frame = frame.drop(columns="distance_km") if odometer == "none" else frame
    car = watch(HELD | {"plan.loops": {"Hub": 6}})
    car.feed(frame[(frame.time <= at(109)) | is_after])
    assert car.km == pytest.approx(85, abs=4.1)
    assert car.questions == (["ask_silence"] if odometer in ("restarted", "none") else [])


@pytest.mark.slow
def test_gps_does_not_answer_for_the_loops_in_a_silence(watch):
    frame = rows((20, 0), step_s=60)
    frame = with_gps(frame.assign(time=frame.time + (at(600) - at(0))), frame.distance_km + 150)
    car = watch(HELD | {"plan.loops": {"Hub": 2}})
    car.feed(frame[:10])
    assert (car.km, car.questions) == (pytest.approx(150, abs=0.5), ["ask_silence"])
    assert car.progress.is_at_a_stop(at(610).timestamp()) and car.left.start.distance_m == 150_000
    car.live.tell(CorrectKm(km=210))
    car.feed(frame)
    assert (car.km, len(car.progress.loops), car.questions) == (pytest.approx(210, abs=0.5), 2, [])


def test_gps_measures_a_silence_that_no_odometer_did(watch):
    frame = with_gps(rows((30, 90), (100, 0), (20, 90))).drop(columns="distance_km")
    car = watch(STOP)
    car.feed(frame[(frame.time <= at(25)) | (frame.time > at(140))])
    assert (car.km, len(car.left.stops), car.questions) == (pytest.approx(75, abs=0.5), 1, [])


def test_an_unmeasured_silence_is_a_question_with_the_other_answer_on_offer(watch):
    frame = rows((20, 90), (60, 0), (10, 90)).drop(columns="distance_km")
    car = watch()
    car.feed(frame[(frame.time <= at(20)) | (frame.time > at(80))])
    assert (car.km, car.questions) == (pytest.approx(135, abs=1), ["ask_silence"])
    car.click("It stood")
    assert (car.km, car.questions) == (pytest.approx(45, abs=1.5), [])


@pytest.mark.slow
def test_a_ride_is_handed_over(watch, toy_path):
    car = watch(STOP | TRAILERING)
    car.feed(between(ride((60, 90), (70, 0), since_min=70, km=60), 0, 85))
    taken = read_handover(car.live.case, car.live.folder)
    result = strategy.replan(strategy.load_case(toy_path, STOP | TRAILERING | taken.overrides), **taken.position)
    assert result.figures.trailered_km == pytest.approx(car.live.view().result.figures.trailered_km, abs=0.1)


@pytest.mark.slow
def test_an_edit_of_the_planned_loops_keeps_the_race_and_its_past(start):
    frame = rows(*TO_THE_HUB, (30, 60), (10, 0), (20, 60), step_s=60)
    car = Watcher(start(HELD | {"plan.loops": {"Hub": 2}}))
    with car.live._journal.writing():
        car.live._journal.add_loops(at(0).timestamp(), {"Hub": 2})
    car.feed(frame)
    car.live.close()
    for count in (0, 9):
        car = Watcher(start(HELD | {"plan.loops": {"Hub": count}}, car.live.folder))
        assert (car.km, car.left.describe(car.km * 1000)) == (pytest.approx(110), "on a loop from Hub")
        car.live.close()


@pytest.mark.slow
@pytest.mark.parametrize(("heard_min", "label"), [(70, "It is on the trailer"), (115, "It came by trailer")])
def test_road_speed_on_no_power_is_asked_about_and_teaches_nothing(watch, heard_min, label):
    frame = rows((40, 90), (10, 0), (45, 80), (10, 0), (10, 90)).drop(columns="distance_km")
    frame.loc[(frame.time > at(50)) & (frame.time <= at(95)), "battery_a"] = -5.0
    car = watch()
    car.feed(between(frame, 0, heard_min))
    assert (car.questions, car.progress.trailered_m) == (["ask_trailer"], 0)
    car.click(label)
    car.feed(frame)
    assert (car.km, car.questions) == (pytest.approx(135, abs=1), [])
    assert car.progress.trailered_m == pytest.approx(60_000, abs=1000)
    assert car.live.belief().ekf["drag"] == pytest.approx(1, abs=0.02)


def test_a_planned_ride_that_the_team_does_not_take_leaves_the_stop_to_be_served(watch):
    frame = rows((100, 90), (5, 0))
    car = watch(STOP | TRAILERING | {"plan.trailer": [{"from_km": 60}]})
    car.feed(between(frame, 0, 30))
    assert car.left.layout.carried_m(0, 400_000) == pytest.approx(90_000)
    car.feed(frame)
    assert (car.left.rides, car.wait_min) == ((), pytest.approx(130))


def test_a_short_ride_into_a_stop_starts_its_time_on_arrival(watch):
    car = watch(STOP)
    car.feed(ride((98.5, 90), (25, 0), since_min=115, km=2.25))
    assert (car.km, car.wait_min) == (pytest.approx(150, abs=0.3), pytest.approx(147, abs=0.4))
