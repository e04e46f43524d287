"""A rehearsal's mishaps do what they say, to the rows or to the true car, and nothing else."""

import math

import numpy as np
import pandas as pd
import pytest

import strategy
from strategy.errors import InputError
from strategy.live.simulator.kinds import CHANNELS, KINDS, LOGGING_KINDS
from strategy.live.simulator.mishaps import Mishap, draw_mishap, list_possible_kinds, read_mishaps
from strategy.live.simulator.rehearsal import Rehearsal
from strategy.report.live.mishaps import tabulate_incidents
from strategy.web.rehearsal_source import RehearsalSource
from tests.live.driving import START, STOP, at, between

TEN_GROUPS = {"car.battery.series": 10, "car.battery.cell.ocv_v": [8.0, 12.0]}


def mishap(kind, minute, size=0.0, minutes=math.inf):
    return Mishap(kind, at(minute).timestamp(), size, minutes * 60)


@pytest.fixture(scope="module")
def toy(load_toy):
    return load_toy(STOP | TEN_GROUPS)


@pytest.fixture(scope="module")
def rehearse(toy):
    """Drive at 60 km/h, with a row each minute. Return the rehearsal, its rows, and its clean rows."""
    steady = strategy.simulate(toy, speed_kmh=60)

    def rehearse(*mishaps, minutes=40, batches=1, case=toy, advice=steady):
        race = Rehearsal(case, seed=1, row_s=60, mishaps=mishaps)
        logged = []
        clean = []
        for batch in range(batches):
            logged.append(race.drive(None if batch else advice, minutes * 60 / batches))
            clean.append(race.clean_rows)
        return race, *(pd.concat(frames, ignore_index=True) for frames in (logged, clean))

    return rehearse


def test_sound_rows_have_the_gps_of_the_true_place_and_nothing_of_the_truth(rehearse):
    _, logged, clean = rehearse()
    pd.testing.assert_frame_equal(logged, clean)
    assert set(logged) == {"time", *(column for columns in CHANNELS.values() for column in columns)}
    assert list(logged.latitude) == pytest.approx(-12.5 - np.arange(1, 41) / 110.6, abs=2e-4)


@pytest.mark.parametrize("channel", CHANNELS)
def test_a_sensors_fault_changes_only_its_own_columns_and_only_while_it_lasts(rehearse, channel):
    faults = [
        mishap(f"{channel}-frozen", 2, minutes=3),
        mishap(f"{channel}-stuck", 7, -99.9, 3),
        mishap(f"{channel}-silent", 12, minutes=3),
    ]
    _, logged, expected = rehearse(*faults, minutes=18, batches=3)
    for column in CHANNELS[channel]:
        expected.loc[2:4, column] = expected.loc[1, column]
        expected.loc[7:9, column] = -99.9
        expected.loc[12:14, column] = np.nan
    pd.testing.assert_frame_equal(logged, expected)


def test_a_wrong_sign_or_scale_multiplies_a_reading(rehearse):
    faults = mishap("current-reversed", 2, minutes=3), mishap("speed-rescaled", 4, 0.6214)
    _, logged, clean = rehearse(*faults, minutes=6)
    assert list(logged.battery_a / clean.battery_a) == [1, 1, -1, -1, -1, 1]
    assert list(logged.speed_kmh / clean.speed_kmh) == pytest.approx([1, 1, 1, 1, 0.6214, 0.6214])


@pytest.mark.parametrize(
    ("fault", "km"),
    [
        (mishap("odometer-rescaled", 2, 2.0, 2), [1, 2, 4, 6, 7, 8]),
        (mishap("odometer-reversed", 2, minutes=2), [1, 2, 1, 0, 1, 2]),
        (mishap("odometer-restart", 2), [1, 2, 1, 2, 3, 4]),
        (mishap("odometer-restart", 3), [1, 2, 3, 1, 2, 3]),
        (mishap("late-laptop", 0, minutes=4), [1, 2]),
        (mishap("radio-silence", 1, minutes=3), [1, 5, 6]),
    ],
)
def test_an_odometer_keeps_what_it_has_counted_wrongly(rehearse, fault, km):
    _, logged, _ = rehearse(fault, minutes=6, batches=2)
    assert list(logged.distance_km) == pytest.approx(km, abs=0.05)


def test_a_wrong_clock_moves_only_the_times_and_a_gps_jump_stays_on_the_route(rehearse):
    _, logged, clean = rehearse(mishap("clock-step", 2, -1, 2), mishap("gps-jump", 4, 50, 1), minutes=6)
    assert list((logged.time - START).dt.total_seconds() / 60) == [1, 2, -57, -56, 5, 6]
    assert list((clean.latitude - logged.latitude) * 110.6) == pytest.approx([0, 0, 0, 0, 50, 0], abs=0.01)


@pytest.mark.slow
def test_every_logging_fault_shows_in_the_rows_however_they_are_batched_and_leaves_the_truth_alone(rehearse, toy):
    sound, _, sound_rows = rehearse(minutes=6)
    for kind in LOGGING_KINDS.keys() - {"wheel-spun", "moved-in-camp"}:
        fault = mishap(kind, 1, draw_mishap(toy, kind, np.random.default_rng(0)).size, 3)
        race, logged, clean = rehearse(fault, minutes=6)
        assert race.state == sound.state and clean.equals(sound_rows) and not logged.equals(clean), kind
        pd.testing.assert_frame_equal(rehearse(fault, minutes=6, batches=3)[1], logged, obj=kind)


@pytest.mark.slow
def test_work_in_camp_waits_for_the_night_and_the_car_starts_from_its_mark(load_toy, rehearse):
    case = load_toy({"race.drive_hours": ["08:00", "09:00"]})
    faults = mishap("wheel-spun", 30, 60, 5), mishap("moved-in-camp", 120, 250)
    race, logged, clean = rehearse(*faults, minutes=24 * 60, case=case, advice=strategy.simulate(case, speed_kmh=60))
    extra = logged.drop(columns="time") - clean.drop(columns="time")
    assert [incident.mishap.time_s for incident in race.injector.incidents] == [at(60).timestamp(), at(120).timestamp()]
    assert list(extra.distance_km[[59, 70, 130, 1439]]) == pytest.approx([0, 5, 5.25, 5.5])
    assert extra.speed_kmh.sum() / 60 == pytest.approx(5.5)
    assert list(extra.longitude[[100, 130, 1439]] * 108_400) == pytest.approx([0, 250, 0], abs=2)
    assert race.distance_m == pytest.approx(60_000)


def test_a_breakdown_short_of_a_stop_does_not_serve_it(rehearse):
    race, logged, _ = rehearse(mishap("breakdown-before-stop", 10, 2.5, 16), minutes=200)
    (incident,) = race.injector.incidents
    assert (incident.distance_m, incident.mishap.time_s) == (147_500, pytest.approx(at(147.5).timestamp()))
    assert (between(logged, 148, 163).speed_kmh == 0).all() and (between(logged, 166, 196).speed_kmh == 0).all()
    assert race.distance_m == pytest.approx(154_000)


def test_two_breakdowns_that_are_due_together_come_one_after_the_other(rehearse):
    race, _, _ = rehearse(mishap("breakdown", 5, minutes=20), mishap("breakdown", 5, minutes=5))
    assert race.distance_m == pytest.approx(15_000)


def test_a_silent_breakdown_gives_no_rows_and_the_page_knows_their_age(rehearse):
    race, logged, _ = rehearse(mishap("silent-breakdown", 10, minutes=60))
    assert (len(logged), race.distance_m, RehearsalSource(race, 0).age_s) == (10, pytest.approx(10_000), 30 * 60)


def test_on_the_trailer_only_the_gps_moves(rehearse):
    race, logged, _ = rehearse(mishap("trailer", 10, 40), minutes=60)
    ride = between(logged, 10, 55)  # 15 minutes to load, and 30 at 80 km/h
    assert (ride.speed_kmh == 0).all() and np.ptp(ride.distance_km) < 1e-6
    assert np.ptp(ride.latitude) * 110.6 == pytest.approx(40, abs=0.05)
    assert (race.distance_m, race.carried_m) == pytest.approx((55_000, 40_000))
    assert race.injector.incidents[0].mishap.length_s == pytest.approx(45 * 60)


@pytest.mark.slow
def test_where_the_rules_have_trailering_a_ride_goes_to_the_stop_whether_advised_or_forced(load_toy, rehearse):
    keys = STOP | {"race.trailering": {"kmh": 100, "load_minutes": 10}}
    case = load_toy(keys)
    advised = strategy.simulate(load_toy(keys | {"plan.trailer": [{"from_km": 50}]}), speed_kmh=60)
    for mishaps, advice in (([], advised), ([mishap("trailer", 50, 5)], strategy.simulate(case, speed_kmh=60))):
        race, logged, _ = rehearse(*mishaps, minutes=130, case=case, advice=advice)
        assert (race.distance_m, race.carried_m) == pytest.approx((160_000, 100_000), abs=50)
        assert logged.distance_km.iloc[-1] == pytest.approx(60, abs=0.4)


def test_lost_groups_lower_the_voltage_and_a_dead_string_the_sun(rehearse):
    _, sound, _ = rehearse(minutes=20)
    faults = mishap("dead-group", 5, 1), mishap("dead-string", 5, 30), mishap("bypassed-groups", 10, 2, 5)
    race, logged, _ = rehearse(*faults, minutes=20)
    assert list((logged.battery_v / sound.battery_v)[[4, 5, 19]]) == pytest.approx([1, 0.9, 0.7], abs=0.005)
    assert logged.solar_w[5:10].sum() / sound.solar_w[5:10].sum() == pytest.approx(0.7, abs=0.01)
    assert race.distance_m == pytest.approx(15_000)


@pytest.mark.parametrize(("kind", "announced"), [("stop-moved", 1), ("stop-misplaced", 0)])
def test_the_crew_serves_a_stop_where_it_truly_is(rehearse, kind, announced):
    race, _, _ = rehearse(mishap(kind, 120, -6), minutes=160)
    assert (race.distance_m, race.crew.stop.name) == (144_000, "Halfway")
    assert len(RehearsalSource(race, 0).list_announcements()) == announced


def test_a_mishap_that_had_no_chance_is_revealed_as_such(rehearse):
    race, _, _ = rehearse(mishap("finish-moved", 5, -60), mishap("wheel-spun", 5, 60, 5), minutes=10)
    assert race.crew.case.finish_m == 340_000
    assert [row[:3] for row in tabulate_incidents(race).rows] == [
        ("finish-moved", "day 1 08:05", "km 5"),
        ("wheel-spun", "never", ""),
    ]


def test_mishaps_are_read_as_a_student_would_write_them(toy):
    texts = ["Breakdown@10:30,minutes=20", "gps_jump @ day 2, 9:00, size=-40, minutes=5"]
    assert read_mishaps(toy, texts, seed=1) == [mishap("breakdown", 150, 0, 20), mishap("gps-jump", 1500, -40, 5)]
    drawn = read_mishaps(toy, ["100"], seed=1)
    assert drawn == read_mishaps(toy, ["100"], seed=1) != read_mishaps(toy, ["100"], seed=2)
    assert all(toy.calendar.start_s <= one.time_s < toy.deadline_s and str(one) for one in drawn)
    assert list_possible_kinds(toy) == list(KINDS)


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("brakedown", "unknown_mishap"),
        ("", "unknown_mishap"),
        ("-1", "mishap_count_out_of_range"),
        ("dead-group", "mishap_impossible"),
        ("breakdown@noonish", "not_a_race_time"),
        ("breakdown@day 9 10:00", "mishap_outside_race"),
        ("gps-late@10:00", "mishap_has_no_time"),
        ("breakdown,size=3", "mishap_option_unknown"),
        ("breakdown,minutes=inf", "mishap_option_out_of_range"),
        ("dead-string,size=half", "mishap_option_out_of_range"),
    ],
)
def test_a_mishap_that_cannot_be_had_is_refused(load_toy, text, code):
    with pytest.raises(InputError) as refusal:
        read_mishaps(load_toy(STOP), [text], seed=1)
    assert refusal.value.code == code
