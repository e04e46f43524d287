"""Races won on distance: which loops the car is taken to have driven, and what is advised."""

import numpy as np
import pandas as pd
import pytest

import strategy
from strategy.errors import InputError
from strategy.live.handover import read_handover
from strategy.live.handover_loops import fix_loops_with_margins
from strategy.live.notes import ByHand, Delay, LoopsDriven
from strategy.live.simulator.rehearsal import Rehearsal
from strategy.report.live.board import build_board
from strategy.telemetry.calibration.calibrate import calibrate, read_logs
from strategy.telemetry.placing import Placement
from strategy.web.rehearsal_source import RehearsalSource
from tests.live.driving import between, minutes, now, rows


def race(**loop):
    """At 60 km/h the base route leaves 6 h of the first day for loops of 30 km from Hub."""
    stops = [
        {"name": "Hub", "km": 60, "minutes": 30, "loops": [{"km": 30, **loop}]},
        {"name": "Night", "km": 150, "minutes": 0, "kind": "stage", "day": 1, "sealed": True},
        {"name": "End", "minutes": 0, "kind": "finish", "day": 2},
    ]
    return {"race.stops": stops, "car.max_speed_kmh": 60, "plan.segment_km": 30}


HELD, UNHELD = race(minutes_after=10), race()
TO_THE_HUB, A_LOOP = [(60, 60), (30, 0)], [(30, 60), (10, 0)]


def begun(result):
    return result.figures.looping.loops[0].begun


def place(result):
    case = result.replay.course.case
    return case.describe(case.start.distance_m)


@pytest.mark.slow
def test_the_car_is_taken_to_follow_the_advice_and_the_advice_keeps_time_in_hand(start):
    live, frame = start(HELD), rows(*TO_THE_HUB, *A_LOOP, (10, 60), step_s=60)
    results = [live.feed(between(frame, 0, until_min)) for until_min in (30, 70, 100, 125, 140)]
    # Nine loops of 40 min would end the stage on the stroke of 17:00.
    assert [result.figures.looping.loops[0].count for result in results] == [8] * 5
    assert [begun(result) for result in results] == [0, 0, 1, 1, 2]
    assert minutes(now(results[3])["wait_until"]) == pytest.approx(130, abs=1.1)
    assert (now(results[-1])["km"], place(results[-1])) == (pytest.approx(100, abs=1), "on a loop from Hub")
    shown = build_board(live.view(), is_heard=True).loops
    assert (shown.title, shown.value) == ("Loops at Hub", "6 more") and shown.lines[0].startswith("On loop 2 of 8")
    assert "Start one by" in shown.lines[1]
    position = read_handover(live.case, live.folder).position
    assert position["loops"] == "Hub=2"
    assert place(strategy.simulate(live.case, speed_kmh=60, **position)) == "on a loop from Hub"


@pytest.mark.slow
@pytest.mark.parametrize("until_min", [70, 140])
def test_a_replan_from_the_folder_keeps_the_same_time_in_hand(start, until_min):
    """With no margin, a ninth loop would end the stage 5 minutes before it closes."""
    keys = race(minutes_after=10)
    keys["race.stops"][0]["minutes"] = 25
    live = start(keys)
    frame = rows((60, 60), (25, 0), *A_LOOP, (15, 60), step_s=60)
    live.feed(frame[:30])
    advised = live.feed(frame[:until_min])
    taken = read_handover(live.case, live.folder)
    case = strategy.load_case(live.case.path, keys | taken.overrides)
    careful = fix_loops_with_margins(case, taken.position, live.folder)
    plans = [advised, strategy.replan(careful, **taken.position), strategy.replan(case, **taken.position)]
    assert [plan.figures.looping.loops[0].count for plan in plans] == [8, 8, 9]


@pytest.mark.slow
def test_a_car_that_does_not_halt_at_a_loops_end_has_left_for_the_road(start):
    live, frame = start(HELD), rows(*TO_THE_HUB, *A_LOOP, (50, 60), step_s=60)
    live.feed(frame[:70])
    result = live.feed(frame)
    assert (begun(result), place(result)) == (1, "40 km before Night")


@pytest.mark.slow
def test_halts_show_loops_that_were_never_advised(start):
    result = start(HELD).feed(rows(*TO_THE_HUB, *A_LOOP * 2, (30, 60), (6, 0), step_s=60))
    assert (begun(result), now(result)["km"]) == (3, 150)
    assert minutes(now(result)["wait_until"]) == pytest.approx(210, abs=1.1)


@pytest.mark.slow
def test_a_stages_finish_shows_how_many_loops_there_were(start):
    live, frame = start(UNHELD), rows(*TO_THE_HUB, (2 * 30 + 90, 60), (320, 0), step_s=120)
    live.feed(frame[:35])
    result = live.feed(frame)
    assert (begun(result), result.status) == (2, "finished")
    assert (now(result)["km"], minutes(now(result)["wait_until"])) == (210, 1440)


@pytest.mark.slow
def test_gps_on_the_road_beyond_shows_it_too(start):
    live, frame = start(UNHELD), rows(*TO_THE_HUB, (30 + 40, 60), step_s=60)
    route_km = frame.distance_km - np.clip(frame.distance_km - 60, 0, 30)
    frame = frame.assign(latitude=-12.5 - route_km / 110.6, longitude=131.0)
    live.feed(frame[:70])
    result = live.feed(frame)
    assert (begun(result), now(result)["km"]) == (1, pytest.approx(130, abs=1))


@pytest.mark.slow
def test_the_strategist_corrects_the_loops_and_undoes_that(start):
    live, frame = start(UNHELD), rows(*TO_THE_HUB, (50, 60), step_s=60)
    live.feed(frame[:70])
    assert begun(live.feed(frame)) == 2
    for wrong, why in (({"loop": "Hob", "count": 1}, "no loop 'Hob'"), ({"loop": "hub", "count": 4}, "only 50 km")):
        with pytest.raises(InputError, match=why):
            live.tell(LoopsDriven(**wrong))
    note = live.tell(LoopsDriven(loop="hub", count=1))
    result = live.view().result
    assert (begun(result), place(result)) == (1, "70 km before Night")
    live.undo(note)
    assert begun(live.view().result) == 2


@pytest.mark.slow
def test_a_position_by_hand_counts_the_loops_that_were_advised(start):
    live = start(HELD)
    live.view()
    live.tell(ByHand(km=200, soc=0.9, time="day 1 12:30"))
    assert (begun(result := live.view().result), place(result)) == (5, "on a loop from Hub")


@pytest.mark.slow
def test_a_stages_hold_is_only_for_a_car_that_loops_and_loops_that_closed_are_not_driven(start):
    hub = {"name": "Hub", "km": 60, "minutes": 45, "kind": "stage", "day": 1, "loops": [{"km": 30}]}
    live, frame = start(UNHELD | {"race.stops": [hub]}), rows((60, 60), (1380, 0), (20, 60), step_s=120)
    assert minutes(now(live.feed(frame[:35]))["wait_until"]) == pytest.approx(105, abs=1.1)
    assert read_handover(live.case, live.folder).position["minutes_left"] == pytest.approx(35, abs=1.1)
    assert (begun(result := live.feed(frame)), result.status) == (0, "finished")


def test_a_checkpoint_that_has_closed_holds_nobody(start):
    gate = {"name": "Gate", "km": 60, "minutes": 45, "kind": "checkpoint", "closes": "day 1 08:30"}
    frame = rows((60, 60), (5, 0), step_s=60)
    assert now(start({"race.stops": [gate]}).feed(frame))["wait_until"] is None
    open_late = gate | {"closes": "day 1 12:00", "leaves": "day 1 11:00"}
    assert minutes(now(start({"race.stops": [open_late]}).feed(frame))["wait_until"]) == 180


def test_a_fit_finds_the_loops_in_its_log(load_toy, tmp_path):
    case, path = load_toy(HELD), tmp_path / "day1.csv"
    frame = rows(*TO_THE_HUB, *A_LOOP * 3, (40, 50), (40, 70), soc=0.2, sun_w=500.0)
    frame.drop(columns="true_soc").to_csv(path, index=False)
    found = calibrate(case, read_logs(case, [path], []))
    assert "taken to be Hub=3" in found.notes[0]
    with pytest.raises(InputError, match="begins past Night"):
        calibrate(case, read_logs(case, [path], [], placings=[Placement(200_000)]))


@pytest.mark.slow
def test_a_rehearsal_on_a_track_ends_near_hindsight(tmp_path):
    short = {"race.days": 2, "race.drive_hours": ["11:00", "12:00"], "race.first_day_hours": ["11:00", "12:00"]}
    case = strategy.load_case("fsgp-2026", short)
    rehearsing = RehearsalSource(rehearsal := Rehearsal(case, seed=1, row_s=120), pace=0)
    with strategy.Live(case, tmp_path / "race") as live:
        while not rehearsal.is_over:
            rehearsing.drive(live, night_s=3600)
        debrief, shown = live.debrief(), build_board(live.view(), is_heard=True)
    best_km = strategy.plan(rehearsal.truth.case).figures.distance_km
    assert best_km - 15.1 < (rehearsal.distance_m - rehearsal.late_m) / 1000 <= best_km + 5.1
    assert debrief.is_finished and debrief.km == pytest.approx(rehearsal.distance_m / 1000)
    assert debrief.score.order[1] * 3.1 * 1609.344 == pytest.approx(rehearsal.distance_m - rehearsal.late_m, abs=5000)
    assert "mile" in shown.heading and shown.units.speed == "mph"


@pytest.mark.slow
def test_an_undo_brings_back_the_laps_that_were_held_before_the_note(tmp_path):
    short = {"race.days": 2, "race.drive_hours": ["11:00", "13:00"], "race.first_day_hours": ["11:00", "13:00"]}
    case = strategy.load_case("fsgp-2026", short)
    time = pd.date_range(case.calendar.iso(case.calendar.start_s), periods=37, freq="10s")
    frame = pd.DataFrame({"time": time, "speed_kmh": 50, "battery_v": np.nan, "battery_a": 8, "solar_w": 400})

    def answer(view):
        return view.speed_kmh, view.result.replay.course.case.loops

    with strategy.Live(case, tmp_path / "race") as live:
        live.feed(frame[:1])
        live.feed(frame)
        before = live.view()
        chosen = live._adviser.decision.choices
        note = live.tell(Delay(minutes=20))
        assert answer(live.view()) != answer(before)
        live.undo(note)
        assert answer(live.view()) == answer(before)
        assert live._adviser.decision.choices is chosen
