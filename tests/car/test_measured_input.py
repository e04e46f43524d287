"""Measured tables as teams write and keep them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from strategy import InputError, load_case
from strategy.car.car import Car
from strategy.car.drive import Drive
from strategy.car.sun_table import SunTable
from strategy.car.yaw import YawTable
from strategy.case.load import hash_inputs, read_case, rebuild_case
from strategy.files.document import as_toml
from strategy.studies.scenarios import load_scenarios
from tests.car.tables import BENCH, MOTOR, ROLLING, SAIL, SHADED_FROM_THE_LEFT, SUN, TUNNEL, TYRES, YAW, bench_points
from tests.toy import write_case

GRID = {"elevation_deg": [20, 60], "bearing_deg": [0, 90, 180], "beam_yield": [[0.5, 0.6, 0.7], [0.8, 0.9, 1.0]]}
FLAT = {"relative_to": "flat"}
# UBC Solar's Brightside, by CFD (UBC-Solar/Simulation, MIT licence).
BRIGHTSIDE = {
    "yaw_deg": list(range(0, 181, 18)),
    "cda_m2": [0.138, 0.234, 0.597, 1.224, 1.862, 2.381, 2.073, 1.587, 0.556, 0.214, 0.139],
}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return write_case(tmp_path_factory.mktemp("toy"), km=50, days=1)


def kept(text, name="table.csv"):
    Path(name).write_text(text, encoding="utf-8")
    return {"file": name}


@pytest.mark.parametrize(
    ("yaw_deg", "cda_m2"),
    [
        ([0, 10, 30], [0.1, 0.05, -0.15]),
        ([30, 0, 10], [-0.15, 0.1, 0.05]),
        ([-30, -10, 0], [-0.15, 0.05, 0.1]),
        ([-10, 0, 10, 30], [0.05, 0.1, 0.05, -0.15]),
        ([0, 10, 30, 330, 350, 360], [0.102, 0.05, -0.15, -0.15, 0.05, 0.098]),
    ],
)
def test_angles_are_sorted_mirrored_and_wrapped(yaw_deg, cda_m2):
    table = YawTable(**TUNNEL, yaw_deg=yaw_deg, cda_m2=cda_m2)
    assert table.yaw_deg == (-30, -10, 0, 10, 30)
    assert table.cda_m2 == pytest.approx((-0.15, 0.05, 0.1, 0.05, -0.15))


def test_a_table_with_nothing_where_races_are_driven_says_so():
    (note,) = YawTable(**BRIGHTSIDE, force="along_wind", airspeed="whole").notes
    assert "no point between 0 and 18 degrees" in note


@pytest.mark.parametrize(
    ("key", "table", "words"),
    [
        (YAW, BRIGHTSIDE, 'cda_by_yaw.force: is missing. Write "along_car"'),
        (YAW, BRIGHTSIDE | {"force": "along_wind"}, "cda_by_yaw.airspeed: is missing"),
        (YAW, BRIGHTSIDE | {"forse": "along_wind"}, "Did you mean 'force'"),
        (YAW, BRIGHTSIDE | TUNNEL, 'set force = "along_wind"'),
        (YAW, SAIL | {"force": "along_wind"}, "no drag along the wind is negative"),
        (YAW, SAIL | {"yaw_deg": [0, 10, 180], "cda_m2": [0.1, 0.1, 0.1]}, "from behind would slow"),
        (YAW, SAIL | {"yaw_deg": [0, 0.17, 0.52]}, "radians"),
        (YAW, SAIL | {"yaw_deg": [5, 10, 30]}, "needs 0"),
        (YAW, SAIL | {"yaw_deg": [0, 10, 10]}, "10 more than once"),
        (YAW, SAIL | {"yaw_deg": [0, 10]}, "3 values for the 2"),
        (YAW, SAIL | {"cda_m2": [-0.1, -0.05, 0.15]}, "positive for drag"),
        (YAW, SAIL | {"cda_m2": [0.1, -5, -0.15]}, "more thrust than any sail"),
        (YAW, TUNNEL, "needs 2 points"),
        (YAW, TUNNEL | {"file": "absent.csv"}, "absent.csv"),
        (ROLLING, TYRES | {"crr": [2.5, 5.0]}, "force over the weight"),
        (ROLLING, TYRES | {"speed_kmh": [80, 82]}, "spans under 10"),
        (SUN, GRID, "relative_to: is missing"),
        (SUN, GRID | FLAT | {"beam_yield": [[50, 60, 70], [80, 90, 100]]}, "not percentages"),
        (SUN, GRID | FLAT | {"beam_yield": [[0.2] * 3] * 2}, "cells' efficiency"),
        (SUN, GRID | FLAT | {"beam_yield": [[1, 1, 1], [1, 1]]}, "beam_yield.1: has 2 values for the 3"),
        (SUN, GRID | FLAT | {"bearing_deg": [0, 45, 90]}, "nothing for 180 degrees"),
        (SUN, GRID | FLAT | {"elevation_deg": [0.3, 1.0]}, "a low sun and a high one"),
        (SUN, GRID | {"relative_to": "overhead", "elevation_deg": [60, 20]}, "zenith"),
        (BENCH, bench_points(), "wheel_radius_m: is missing"),
        (BENCH, MOTOR | {"efficiency": [0.9] * 15}, "one of the two"),
        (BENCH, MOTOR | {"speed_rpm": [80.0] * 15}, "efficient at its best"),
        (BENCH, MOTOR | {"input_w": [100.0] * 15}, "efficient at its best"),
        (BENCH, MOTOR | {"torque_nm": [2.0] * 15}, "from light load to heavy"),
        (BENCH, MOTOR | {"input_w": [3000.0, *MOTOR["input_w"][1:]]}, "no motor fits.*400 rpm and 2 Nm"),
        ("route.surfaces", [{"from_km": 9, "to_km": 3, "crr_factor": 2}], "must be after"),
        ("route.surfaces", [{"crr_factor": 2}, {"from_km": 3, "crr_factor": 2}], "overlap"),
        ("route.surfaces", [{"from_km": 60, "crr_factor": 2}], "surfaces.0.from_km: km 60 is off the route"),
        ("route.surfaces", [{"crr_factor": 0.007}], "crr_factor: should be greater"),
    ],
)
def test_what_cannot_be_true_is_refused(path, key, table, words):
    with pytest.raises(InputError, match=words):
        load_case(path, {key: table})


@pytest.mark.parametrize(
    "text",
    [
        "elevation,0,90,180\n20,0.5,0.6,0.7\n60,0.8,0.9,1\n",
        "Run 3,,,\n\n,0°,90°,180°\n60°,0.8,0.9,1\n20°,0.5,0.6,0.7\n",
        "el \\ az;0;90;180\n20;0,5;0,6;0,7\n60;0,8;0,9;1\n",
        "elevation,bearing_0,bearing_90,bearing_180\n20,50%,60%,70%\n60,80%,90%,100%\n",
        "elevation,0E+00,9E+01,1.8E+02\n20,0.5,0.6,0.7\n60,0.8,0.9,1\n",
        "bearing,20,60\n0,0.5,0.8\n90,0.6,0.9\n180,0.7,1\n",
        "zenith,0,90,180\n70,0.5,0.6,0.7\n30,0.8,0.9,1\n",
        "Bearing,Elevation,Yield (%)\n0,20,50\n90,20,60\n180,20,70\n0,60,80\n90,60,90\n180,60,100\n",
    ],
)
def test_the_arrays_table_is_read_in_any_usual_layout(text):
    assert SunTable(**FLAT, **kept(text)).model_dump() == SunTable(**FLAT, **GRID).model_dump()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("elevation,0,90,180\n20,0.5,,0.7\n60,0.8,0.9,1\n", "row 2: 90 is ''"),
        ("elevation,0,90,180,mean\n20,0.5,0.6,0.7,0.6\n60,0.8,0.9,1,0.9\n", "'mean' is not an angle"),
        ("0.5,0.6,0.7\n0.8,0.9,1\n0.8,0.9,1\n", "elevation_deg"),
        (
            "bearing,elevation,yield\n0,20,0.5\n180,20,0.7\n0,60,0.8\n",
            "no row for an elevation of 60 and a bearing of 180",
        ),
    ],
)
def test_a_broken_grid_is_refused(path, text, words):
    with pytest.raises(InputError, match=f"table.csv.*{words}"):
        read_case(path, {SUN: FLAT | kept(text)})


def test_files_give_what_the_same_points_give_inline_and_enter_the_hash(path):
    def spec(sail_m2):
        files = {
            YAW: TUNNEL | kept(f"Yaw (deg);CdA (m²)\n0;0,1\n10;0,05\n30;{sail_m2}\n", "yaw.csv"),
            ROLLING: kept("Speed (km/h),Crr\n0,0.0025\n80,0.005\n", "tyres.csv"),
            "route.surfaces": kept("Start (m),End (m),Factor,Note\n1000,2500,1.5,gravel\n", "road.csv"),
        }
        return read_case(path, files)[0]

    inline = {YAW: SAIL, ROLLING: TYRES, "route.surfaces": [{"from_km": 1, "to_km": 2.5, "crr_factor": 1.5}]}
    assert hash_inputs(spec("-0,15")) == hash_inputs(read_case(path, inline)[0]) != hash_inputs(spec("-0,14"))


def test_a_saved_car_and_a_what_if_keep_the_tables_without_their_files(path):
    pd.DataFrame(bench_points()).to_csv("bench.csv", index=False)
    bench = {"file": "bench.csv", "wheel_radius_m": 0.27}
    case = load_case(path, {YAW: SAIL, ROLLING: TYRES, SUN: SHADED_FROM_THE_LEFT, BENCH: bench})
    Path("bench.csv").unlink()
    Path("car.toml").write_text(as_toml("car", case.car, []))
    assert load_case(path, {"car.use": "car.toml"}).car.model_dump() == case.car.model_dump()
    assert Car.model_validate_json(case.car.model_dump_json()).model_dump() == case.car.model_dump()
    (worn,) = load_scenarios({"Worn": {"car.drive.efficiency": 0.9, "car.cda_m2": 0.11}})
    car = rebuild_case(case, worn.apply_to(case.spec), "test").car
    assert (car.drive.efficiency, car.drive.motor, car.cda_by_yaw) == (0.9, case.car.drive.motor, case.car.cda_by_yaw)


@pytest.mark.parametrize("given", ["input_w", "Efficiency [%]", "efficiency", "Current (A)"])
def test_a_motors_losses_are_recovered_from_its_bench(given):
    points = pd.DataFrame(bench_points())
    efficiency = points.torque_nm * points.speed_rpm * np.pi / 30 / points.input_w
    values = {"input_w": points.input_w, "Efficiency [%]": 100 * efficiency, "efficiency": efficiency}
    columns = {"RPM": points.speed_rpm, "Torque (kgf·cm)": points.torque_nm / 0.0980665, "Voltage (V)": 100}
    pd.DataFrame(columns | {given: values.get(given, points.input_w / 100)}).to_csv("bench.csv", index=False)
    drive = Drive(efficiency=0.98, bench={"file": "bench.csv", "wheel_radius_m": 0.25})
    motor = drive.motor
    assert (motor.resistance_ohm / 3, motor.spin_loss_w, motor.spin_loss_exponent) == pytest.approx((0.09, 70, 1.5))
    force, speed = points.torque_nm.to_numpy() / 0.25, points.speed_rpm.to_numpy() * np.pi / 30 * 0.25
    assert drive.bus_power(force, speed) == pytest.approx(points.input_w.to_numpy())
    assert "misses the 15 points by 0.0 W RMS" in drive.notes[0]
    assert "taken as 1, not 0.98" in drive.notes[1]


def test_a_bench_without_the_controller_leaves_its_efficiency():
    assert Drive(efficiency=0.98, bench=MOTOR | {"includes_controller": False}).efficiency == 0.98


def test_one_speed_cannot_show_the_exponent_and_a_false_point_is_named():
    points = bench_points([800]) | {"wheel_radius_m": 0.27}
    points["input_w"][2] += 50
    fitted, poor, held = Drive(bench=points).notes
    assert "at 800 rpm and 10 Nm" in fitted
    assert "poor fit" in poor
    assert "exponent is taken as 2" in held
    assert Drive(bench=points | {"spin_loss_exponent": 1.5}).motor.spin_loss_exponent == 1.5
