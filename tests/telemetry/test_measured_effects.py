"""Calibration, the estimator and the rehearsal go by the car's measured tables."""

from pathlib import Path

import numpy as np
import pytest

from strategy import Live, load_case, plan
from strategy.live.simulator.rehearsal import Rehearsal
from strategy.race.ambient import Ambient, Posture
from strategy.race.course import Course
from strategy.race.physics import State, run_steps
from strategy.race.steps import make_driving_steps
from strategy.telemetry.calibration.calibrate import calibrate, read_logs
from tests.car.tables import EAST, ROLLING, SAIL, SHADED_FROM_THE_LEFT, SUN, TYRES, YAW
from tests.logs import made_up_log, with_dates
from tests.toy import CDA, CRR, DENSITY, MASS, G, write_case

WIND = 4.0
TABLES = {YAW: SAIL, ROLLING: TYRES, SUN: SHADED_FROM_THE_LEFT, "route.surfaces": [{"from_km": 60, "crr_factor": 1.8}]}


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return load_case(write_case(tmp_path_factory.mktemp("toy"), km=400, wind=WIND, wind_from=EAST), TABLES)


def logged(case, drag=1.0, rolling=1.0, array=1.0):
    """The load is worked out by hand, for a car that is those many times its tables."""
    log = with_dates(made_up_log(faults=False)).drop(columns="solar_a")
    speed = log.speed_kmh.to_numpy() / 3.6
    at_m, time_s = np.cumsum(speed) * 5, case.start.time_s + 5 * np.arange(len(log))
    yaw_deg = np.degrees(np.arctan2(WIND, speed))
    cda = np.interp(yaw_deg, SAIL["yaw_deg"], SAIL["cda_m2"])  # It is beyond the table only at a crawl.
    crr = CRR * (0.5 + log.speed_kmh / 160) * np.where(at_m > 60_000, 1.8, 1)
    force = drag * 0.5 * DENSITY * cda * (speed**2 + WIND**2) + rolling * MASS * G * crr
    posture, south = np.where(speed > 0, Posture.DRIVING, Posture.TILTED), (np.zeros(1), -np.ones(1))
    solar_w = array * Ambient(case.weather, case.car.array).sample(posture, at_m, time_s, south)[0]
    amps = (np.maximum(force * speed, 0) - solar_w) / 100
    return log.assign(battery_v=100 - 0.01 * amps, battery_a=amps, solar_w=solar_w)


def test_calibration_finds_what_scales_the_tables_and_keeps_them(case):
    logged(case, drag=1.15, rolling=0.85, array=0.9).to_csv("log.csv", index=False)
    found = calibrate(case, read_logs(case, [Path("log.csv")], []))
    Path("car.toml").write_text(found.car_file())
    car = load_case(case.path, {"car.use": "car.toml"}).car
    assert (car.cda_m2, car.crr, car.array.efficiency) == pytest.approx((1.15 * CDA, 0.85 * CRR, 0.9 * 0.2), rel=0.02)
    assert car.aux_w == pytest.approx(0, abs=1), "a load of nothing is no reason to refuse the fit"
    assert (car.cda_by_yaw, car.crr_by_speed) == (case.car.cda_by_yaw, case.car.crr_by_speed)
    assert car.array.yield_by_sun == case.car.array.yield_by_sun


def test_the_estimator_learns_nothing_from_a_car_that_is_as_its_tables_say(case):
    with Live(case, "race") as live:
        live.feed(logged(case).assign(headwind_ms=0.0))
        learned = {found.key: found.value / found.case_value for found in live.view().learned if found.case_value}
    for key in ("car.cda_m2", "car.crr", "car.array.efficiency"):
        assert learned[key] == pytest.approx(1, abs=0.03)


def test_a_rehearsed_car_spends_what_the_replays_physics_does(case):
    rehearsal, advice = Rehearsal(case, seed=1, row_s=60), plan(case)
    rehearsal.drive(advice, 7200)
    course = Course.of(rehearsal.truth.case)
    steps = make_driving_steps(course, advice.replay.plan.speeds(course), 0.0, rehearsal.distance_m, case.start.time_s)
    assert rehearsal.distance_m > 150_000
    assert rehearsal.soc == pytest.approx(run_steps(course, steps, State(1.0)).soc[1, -1], abs=0.002)
