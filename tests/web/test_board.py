"""The words on the live page."""

from dataclasses import replace
from datetime import timedelta

import pytest

import strategy
from strategy.live.controller.speed_trial import SpeedTrial
from strategy.live.notes import ByHand, OffTrailer, OnTrailer
from strategy.race.summary import RideTimes
from strategy.report.live.board import build_board, say_tried_speed
from tests.live.conftest import load_toy, start, toy_path  # noqa: F401
from tests.live.driving import STOP, rows
from tests.live.test_loops import HELD


@pytest.fixture(scope="module")
def driving(load_toy, tmp_path_factory):  # noqa: F811
    with strategy.Live(load_toy(None), tmp_path_factory.mktemp("race")) as live:
        live.feed(rows((10, 82)))
        return live.view()


def test_a_moving_car_that_must_wait_is_told_to_pull_over(driving):
    waiting = replace(driving, wait_until=driving.now.time + timedelta(minutes=20), speed_kmh=50)
    call = build_board(waiting, is_heard=True).call
    assert call.value == "Pull over"
    assert call.lines[:2] == ("and stay until 08:30", "Then drive at 50 km/h")
    halted = build_board(replace(waiting, activity="standing"), is_heard=True).call
    assert (halted.title, halted.value) == ("Stay until 08:30, then", "50")
    assert (call.lines[-1], halted.lines[-1]) == ("The car is doing 82 km/h", "The last reading was 82 km/h")


@pytest.mark.slow
def test_there_is_one_answer_about_another_loop(start):  # noqa: F811
    live = start(HELD)
    live.feed(rows((60, 60), (10, 0), step_s=60))
    view = live.view()
    looping = view.result.figures.looping

    def say(**changes):
        loop = replace(looping.loops[0], latest_start=view.now.time + timedelta(hours=1), least_soc=0.99, **changes)
        figures = replace(view.result.figures, looping=replace(looping, loops=[loop]))
        shown = build_board(replace(view, result=replace(view.result, figures=figures)), is_heard=True).loops
        return " ".join([shown.value, *shown.lines])

    assert "Start one by 10:10 at the latest, to keep a margin of time for a breakdown." in say(count=2, begun=1)
    assert "%" not in say(count=2, begun=1)
    assert say(count=1, begun=1).startswith("No more")
    assert "Start one" not in say(count=1, begun=1)


@pytest.mark.slow
def test_a_track_shows_laps_and_the_lap_time(tmp_path):
    short = {"race.days": 2, "race.drive_hours": ["11:00", "12:00"], "race.first_day_hours": ["11:00", "12:00"]}
    case = strategy.load_case("fsgp-2026", short)
    lap_km = case.base.road.length_m / 1000
    with strategy.Live(case, tmp_path / "race") as live:
        live.tell(ByHand(km=3.5 * lap_km, soc=0.9, time="day 1 11:20"))
        view = live.view()
    board = build_board(view, is_heard=False)
    tried = SpeedTrial(26 * 1.609344, "Day 1", 0, None, None, None, None, 0, None, cost_km=lap_km)
    assert say_tried_speed(tried, view)[0] == "26 mph for the rest of day 1 costs 1 lap over the whole race."
    laps = next(event for event in view.events if event.text.startswith("Laps"))
    assert (laps.text, laps.offers[0].label) == ("Laps started on day 1: 4.", "We started 3 laps, not 4")
    tiles = {tile.title: tile.value for tile in board.tiles}
    assert ", lap 4," in board.heading
    assert int(tiles["Laps done"]) == 3 < int(tiles["Laps by the end of day 1"]) < int(tiles["Laps in all"])
    assert not any("camp" in title.lower() for title in tiles)
    minutes, seconds = board.call.lines[0].removeprefix("mph: ").removesuffix(" a lap").split(":")
    lap_h = int(minutes) / 60 + int(seconds) / 3600
    assert 0.85 < lap_km / 1.609344 / lap_h / int(board.call.value) < 1.01


@pytest.mark.slow
def test_a_day_that_ends_early_gives_each_soc_with_its_own_time(start):  # noqa: F811
    night = {"name": "Night", "km": 100, "minutes": 0, "kind": "stage", "day": 1}
    live = start({"race.stops": [night]})
    live.tell(ByHand(km=50, soc=0.3, time="day 1 14:00"))
    view = live.view()
    (stop,) = view.result.figures.stops
    close = view.bands.evening_soc
    lines = next(tile.lines for tile in build_board(view, is_heard=False).tiles if tile.title == "Tonight's camp")
    assert stop.soc < close.middle - 0.02
    assert lines[-2] == f"At {stop.arrival_time:%H:%M}, with {stop.soc:.0%}"
    assert lines[-1].startswith(f"{close.middle:.0%} by 17:00, likely ")


def test_the_trailer_is_called_ahead_and_then_in_place_of_a_speed(driving):
    def call(view, load_km):
        later = view.now.time + timedelta(hours=1)
        ride = RideTimes(load_km, load_km, later, 0.1, "Night", None, 150, None, None, None)
        figures = replace(view.result.figures, rides=[ride])
        return build_board(replace(view, result=replace(view.result, figures=figures)), is_heard=True).call

    assert "Load the trailer at km 90, 09:10, and ride to Night" in call(driving, 90).lines
    here = call(driving, driving.now.km)
    assert (here.title, here.value, here.lines[0]) == ("Load the", "Trailer", "to Night")


@pytest.mark.slow
def test_a_car_that_is_on_its_trailer_is_not_told_to_drive(start):  # noqa: F811
    live = start()
    live.feed(rows((10, 60), (3, 0)))
    live.tell(OnTrailer())
    assert build_board(live.view(), is_heard=True).call.value == "Trailer"
    live.tell(OffTrailer(km=30))
    assert build_board(live.view(), is_heard=True).call.title == "Drive"


def test_a_trailered_car_is_still_told_when_it_may_start(driving):
    loaded = replace(driving, activity="on the trailer", wait_until=driving.now.time + timedelta(minutes=20))
    assert "stay until 08:30" in build_board(loaded, is_heard=True).call.lines[0]


@pytest.mark.slow
def test_a_silent_feed_is_not_six_silent_sensors(start):  # noqa: F811
    live = start()
    live.feed(rows((10, 60)))
    live.tell(ByHand(km=60, soc=0.9, time="09:00"))
    board = build_board(live.view(), is_heard=False)
    assert [alert.text for alert in board.alerts if alert.kind == "sensor"] == []
    assert board.channels.summary.startswith("Channels, when last heard")


@pytest.mark.slow
def test_the_bands_stand_beside_their_figures(start):  # noqa: F811
    live = start(STOP | {"car.max_speed_kmh": 40})
    live.feed(rows((10, 40)))
    view = live.view()
    board = build_board(view, is_heard=True)
    lines = {tile.title: tile.lines for tile in board.tiles}
    evening = view.bands.evening_soc
    assert f"Likely {100 * evening.low:.0f} to {evening.high:.0%}" in lines["Tonight's camp"]
    assert f"Likely {board.stops.rows[0][2]}" in lines["Next stop"]
    assert lines["Finish"][0].startswith("Likely day 2")


@pytest.mark.slow
def test_a_car_that_missed_a_stop_is_not_shown_as_a_finisher(start):  # noqa: F811
    gate = {"name": "Gate", "km": 30, "minutes": 10, "closes": "day 1 08:20"}
    live = start({"race.stops": [gate], "race.finish_km": 60})
    live.feed(rows((30, 60), (10, 0), (31, 60), (5, 0)))
    board = build_board(live.view(), is_heard=True)
    assert (board.call.title, board.tiles[3].value) == ("At the line", "No finish")
    assert board.tiles[3].lines == board.call.lines == (live.debrief().score.text,)
    assert "misses Gate" in board.call.lines[0]
