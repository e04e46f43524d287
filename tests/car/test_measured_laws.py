"""Each measured table against sums done by hand, and a plan that it changes."""

import numpy as np
import pandas as pd
import pytest
from pvlib import solarposition
from scipy.optimize import brentq

from strategy import load_case, plan, simulate
from strategy.car.yaw import YawTable
from strategy.optimize.search.coarse_model import CoarseModel
from strategy.optimize.search.grid import Grid, Sections
from strategy.race.ambient import Ambient, Posture
from strategy.race.course import Course
from tests.car.tables import (
    BENCH,
    EAST,
    MOTOR,
    ROLLING,
    SAIL,
    SHADED_FROM_THE_LEFT,
    SUN,
    TUNNEL,
    TYRES,
    WEST,
    YAW,
    motor_loss_w,
)
from tests.toy import CDA, CRR, DENSITY, MASS, PACK_WH, G, cruise_w, daylight, driving

ROUGH = {"route.surfaces": [{"from_km": 101.3, "to_km": 201.3, "crr_factor": 2.5}]}


def sailing_w(kmh, wind=4):
    speed = kmh / 3.6
    cda = np.interp(np.degrees(np.arctan(wind / speed)), SAIL["yaw_deg"], SAIL["cda_m2"])
    return (0.5 * DENSITY * cda * (speed**2 + wind**2) + MASS * G * CRR) * speed


def tyres_w(kmh):
    return cruise_w(kmh) + MASS * G * CRR * (kmh - 80) / 160 * kmh / 3.6


def rough_w(kmh):
    return cruise_w(kmh) + MASS * G * CRR * 1.5 / 3 * kmh / 3.6


def motor_w(kmh):
    rad_s = kmh / 3.6 / 0.27
    return cruise_w(kmh) + motor_loss_w(rad_s * 30 / np.pi, cruise_w(kmh) / rad_s)


@pytest.mark.parametrize(
    ("keys", "power_w"),
    [({YAW: SAIL}, sailing_w), ({ROLLING: TYRES}, tyres_w), (ROUGH, rough_w), ({BENCH: MOTOR}, motor_w)],
)
def test_the_plan_is_the_one_speed_that_the_law_allows(toy, keys, power_w):
    def best_kmh(watts):
        return brentq(lambda kmh: (watts(kmh) - 900) * 300 / kmh - 0.9 * PACK_WH, 40, 150)

    case = toy(keys, ghi=900, wind=4, wind_from=EAST)
    result = plan(case)
    assert result.race_time_h == pytest.approx(300 / best_kmh(power_w), rel=3e-4)
    assert abs(best_kmh(power_w) - best_kmh(cruise_w)) > 0.9
    assert result.summary["energy_budget"]["imbalance_wh"] == pytest.approx(0, abs=0.5)

    # The search has the same law.
    sections, speed = Sections(Course.of(case), Grid(30, 0.02)), np.array([[25.0]])
    coarse, one = CoarseModel(sections), np.ones((1, 1))
    rates = [coarse.driving(index, speed, one, one, one / 2)[0].item() for index in range(len(sections.all))]
    lengths = [section.end_m - section.start_m for section in sections.all]
    assert -np.average(rates, weights=lengths) * PACK_WH * 3600 == pytest.approx(power_w(90) - 900, rel=1e-3)


@pytest.mark.parametrize(
    ("force", "airspeed", "cosines"),
    [
        ("along_car", "whole", 0),
        ("along_wind", "whole", 1),
        ("along_car", "along_road", 2),
        ("along_wind", "along_road", 3),
    ],
)
def test_a_yaw_table_is_read_as_it_says(force, airspeed, cosines):
    table = YawTable(yaw_deg=[0, 30], cda_m2=[0.1, 0.2], force=force, airspeed=airspeed)
    assert table.share(np.array([-30.0, 0, 30])) == pytest.approx(
        np.array([2, 1, 2]) * [0.75, 1, 0.75] ** np.array(cosines / 2)
    )


def test_a_level_table_along_the_road_is_the_plain_law(toy):
    level = {"yaw_deg": [0, 180], "cda_m2": [CDA, CDA], "force": "along_car", "airspeed": "along_road"}
    speed, headwind = np.array(10.0), np.array([5.0, -4, -10, -15])
    tabled, plain = (toy(keys).car.drag(speed, headwind, 1.2, 7.0) for keys in ({YAW: level}, {}))
    assert tabled == pytest.approx(plain)


def test_beyond_a_yaw_table_a_gain_is_lost_sooner_than_a_loss():
    yaw_deg = np.array([30.0, 45, 120, 180])
    plain = np.array([0.75, 0.5, -0.25, -1])
    assert YawTable(**SAIL).share(yaw_deg) == pytest.approx([-1.5, *plain[1:]])
    draggy = YawTable(**TUNNEL, yaw_deg=[0, 30], cda_m2=[0.1, 0.135])
    assert draggy.share(yaw_deg) - plain == pytest.approx([0.6, 0.5, 0, 0])


@pytest.mark.parametrize(("wind_from", "cda"), [(WEST, -0.05), (EAST, 0.15)])
def test_wind_from_the_right_is_positive_yaw_and_may_drive_the_car(toy, wind_from, cda):
    table = TUNNEL | {"yaw_deg": [-45, 0, 45], "cda_m2": [0.15, CDA, -0.05]}
    budget = simulate(toy({YAW: table}, km=50, wind=15, wind_from=wind_from), speed_kmh=54).summary["energy_budget"]
    assert budget["aero_wh"] == pytest.approx(0.5 * DENSITY * cda * 2 * 15**2 * 50_000 / 3600, rel=1e-4)


def test_cda_and_crr_scale_their_tables_and_say_so(toy):
    as_given, scaled = (
        toy({YAW: SAIL, ROLLING: TYRES, "car.cda_m2": CDA * times, "car.crr": CRR * times}).car for times in (1, 1.2)
    )
    road = np.array([10.0, 30.0]), np.zeros(2), np.ones(2), np.ones(2), 5.0
    assert scaled.force(*road) == pytest.approx(1.2 * as_given.force(*road))
    assert as_given.notes == []
    assert ["scaled by 1.20" in note for note in scaled.notes] == [True, True]


@pytest.mark.slow
def test_one_percent_of_cda_or_crr_is_worth_what_planning_again_finds(toy):
    keys, wind = {YAW: SAIL, ROLLING: TYRES} | ROUGH, {"wind": 4, "wind_from": EAST}
    base = plan(toy(keys, **wind))
    for part, key, value in (("cda", "car.cda_m2", CDA), ("crr", "car.crr", CRR)):
        minutes = (plan(toy(keys | {key: value * 1.02}, **wind)).race_time_h - base.race_time_h) * 30
        assert base.summary["minutes_per_percent"][part] == pytest.approx(minutes, rel=0.05)


def test_a_stretch_is_charged_to_the_metre_and_moves_nothing_else(toy):
    coarse = {"height": lambda km: 2 * km, "limit": lambda km: np.where(km < 100, 110, 70)}
    rough, plain = toy(ROUGH, **coarse), toy(**coarse)
    assert plain.road.crr_factor is None
    assert rough.road.distance_m[np.flatnonzero(np.diff(rough.road.crr_factor)) + 1].tolist() == [101_300, 201_300]
    with_it, without = (simulate(case, speed_kmh=80).summary for case in (rough, plain))
    assert with_it["energy_budget"]["rolling_wh"] == pytest.approx(1.5 * without["energy_budget"]["rolling_wh"])
    assert with_it["energy_budget"]["climb_wh"] == pytest.approx(without["energy_budget"]["climb_wh"])
    assert with_it["race_time_h"] == pytest.approx(without["race_time_h"])


def beam_and_diffuse(case, hour):
    """On the flat, at the start, and the sun's elevation and azimuth by pvlib's front door."""
    time = pd.DatetimeIndex([f"2027-08-22 {hour}:00"], tz="Australia/Darwin")
    sun = solarposition.get_solarposition(time, -12.5, 131.0).iloc[0]
    column = case.weather.time_s.tolist().index(time[0].timestamp())
    sky = case.weather.sun.decompose(case.weather.ghi, None)
    return time[0].timestamp(), (sky.ghi - sky.dhi)[0, column], sky.dhi[0, column], sun


@pytest.mark.parametrize("hour", [9, 12, 16])
@pytest.mark.parametrize("heading_deg", [0, 100, 180])
def test_the_beam_is_scaled_by_the_suns_height_and_bearing(toy, hour, heading_deg):
    bearings = [-180, -90, 0, 90, 180]
    by_bearing = np.array([0.9, 0.5, 0.7, 1.0, 0.9])
    table = {"elevation_deg": [0, 90], "bearing_deg": bearings, "beam_yield": np.outer([0.5, 1], by_bearing).tolist()}
    case = toy({SUN: table | {"relative_to": "flat"}}, km=20, days=1, ghi=daylight)
    time_s, beam, diffuse, sun = beam_and_diffuse(case, hour)
    by_height = 0.5 + sun.apparent_elevation / 180
    share = by_height * np.interp((sun.azimuth - heading_deg + 180) % 360 - 180, bearings, by_bearing)
    heading = np.sin(np.radians([heading_deg])), np.cos(np.radians([heading_deg]))
    postures = np.array([Posture.DRIVING, Posture.FLAT, Posture.TILTED, Posture.IMPOUNDED])
    found = Ambient(case.weather, case.car.array).sample(postures, np.zeros(4), np.full(4, time_s), heading)[0]
    # An array that cannot tilt is parked the best way round.
    assert found == pytest.approx([*(diffuse + beam * np.array([share, share, by_height])), 0], rel=1e-3)
    assert beam > diffuse


def test_a_flat_plates_own_table_changes_nothing_and_no_table_touches_a_tilted_array(toy):
    heights = np.arange(0, 91.0)
    plate = {"elevation_deg": heights.tolist(), "bearing_deg": [0], "relative_to": "overhead"}
    plate["beam_yield"] = np.sin(np.radians(heights))[:, None].tolist()

    def sun_w(table, posture):
        case = toy({SUN: table, "car.array.max_tilt_deg": 60}, km=20, days=1, ghi=daylight)
        time_s = case.start.time_s + np.arange(0, 9) * 3600
        return Ambient(case.weather, case.car.array).sample(posture, 0 * time_s, time_s, (np.ones(1), np.zeros(1)))[0]

    assert sun_w(plate, Posture.DRIVING) == pytest.approx(sun_w(None, Posture.DRIVING), rel=1e-3)
    assert sun_w(SHADED_FROM_THE_LEFT, Posture.TILTED) == pytest.approx(sun_w(None, Posture.TILTED))


def test_shade_on_the_left_dims_the_morning_and_slows_the_plan(toy):
    shaded, plain = (plan(toy(keys, km=500, ghi=daylight)) for keys in ({SUN: SHADED_FROM_THE_LEFT}, {}))
    assert shaded.summary["status"] == plain.summary["status"]
    assert shaded.race_time_h > 1.05 * plain.race_time_h
    trace = driving(shaded)
    hour = trace.time.dt.hour + trace.time.dt.minute / 60
    share = trace.sun_w / daylight(0, hour)
    assert share[hour < 12].max() < 0.8 < 0.97 < share[hour > 13.2].min()


@pytest.mark.slow
def test_a_sail_that_stalls_does_not_leave_the_model_without_a_solution():
    """Faster is cheaper wherever slowing would stall it, so the physics is far from convex."""
    sail = TUNNEL | {"yaw_deg": [0, 5, 10, 15, 20], "cda_m2": [0.095, 0.092, 0.08, 0.05, 0.0]}
    gale = {"weather.added_wind": [{"speed_ms": 8, "from_deg": 90}], "weather.sun_scale": 0.7}
    result = plan(load_case("bwsc-2027", {YAW: sail, "car.crr": 0.008} | gale))
    assert result.status == "finished"
    assert result.race_time_h < result.summary["steady_race_time_h"] - 1
