"""A known car goes into a test drive. The same car must come out, or else the reason why not."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from strategy import load_case
from tests.drives import NO_GPS, NO_HEIGHT, OHM, TRUTH, drive, write_car

pytestmark = pytest.mark.slow


@pytest.fixture
def replay(run):
    def replay_logs(*words, logs, more=""):
        names = [f"log{index}.csv" for index in range(len(logs))]
        for name, log in zip(names, logs, strict=True):
            log.to_csv(name, index=False)
        done = run("live", write_car(more=more), *names, "--test-drive", "--replay", "--out", "out", "--json", *words)
        assert done.code == 0, done.err
        return done.json

    return replay_logs


def check_the_car(summary, keys=("cda_m2", "crr", "aux_w")):
    assert (summary["status"], summary["problems"]) == ("fitted", [])
    for key in keys:
        found = summary["parameters"][key]
        assert abs(found["value"] - TRUTH[key]) < 2.5 * found["error"], key
        assert found["value"] == pytest.approx(TRUTH[key], rel=0.2 if key == "crr" else 0.12), key


def verdicts(summary):
    return {line["name"]: line["verdict"] for line in summary["channels"]}


@pytest.mark.parametrize(
    ("road", "dropped"),
    [
        ({"place": (-26.2, 28.0, 1700), "start": "2019-12-30T12:00:00+02:00"}, []),
        ({"place": (-16.8, 179.99, 5), "start": "2031-07-01T11:50:00+12:00", "wind": 2.0}, []),
        ({"hills": 0.02, "place": (39.7, -105.2, 1800)}, []),
        ({"turns": False, "grade": 0.004, "wind": 0.3}, []),
        ({"hills": 0.006}, NO_HEIGHT),
        ({"hills": 0.0005, "wind": 0.5}, NO_GPS),
    ],
)
def test_the_car_that_drove_is_the_car_that_is_fitted(replay, road, dropped):
    summary = replay(logs=[drive(seed=20, **road).drop(columns=dropped)])
    check_the_car(summary, TRUTH)
    assert set(verdicts(summary).values()) == {"sound"}
    assert summary["parameters"]["battery.cell.resistance_ohm"]["value"] == pytest.approx(OHM / 3, rel=0.12)
    assert summary["measured_wh"] > 1.1 * summary["predicted_wh"]
    car = load_case("bwsc-2027", {"car.use": "out/car.toml"}).car
    assert (car.mass_kg, car.cda_m2) == (260, pytest.approx(summary["parameters"]["cda_m2"]["value"], rel=1e-3))


def test_other_names_units_and_signs_give_the_same_car_and_a_table_that_reads_them(replay):
    log = drive(seed=21, place=(40, -100, 900))
    plain = replay(logs=[log])
    theirs = pd.DataFrame(
        {
            "millis": np.arange(len(log)) * 1000 + 5000,
            "Velocity": log.speed_kmh / 1.609344,
            "BMS.PackVoltage": log.battery_v * 1000,
            "BMS.PackCurrent": -log.battery_a,
            "MPPT A power (kW)": log.solar_w / 4000,
            "MPPT B power (kW)": log.solar_w * 3 / 4000,
            "Lat": log.latitude,
            "Lng": log.longitude,
            "Alt (ft)": log.altitude_m / 0.3048,
        }
    )
    found = replay(logs=[theirs], more='units = "miles"\n')
    (current,) = (line for line in found["channels"] if line["name"] == "current")
    assert (current["verdict"], "reversed" in current["why"], "miles" in found["headline"]) == ("corrected", True, True)
    table = tomllib.loads(Path("out/telemetry.toml").read_text())["telemetry"]
    assert (table["charge_positive"], table["units"]["speed_kmh"], table["units"]["battery_v"]) == (True, "mph", "mV")

    Path("out/telemetry.toml").rename("kept.toml")
    again = replay("--set", "telemetry.use=kept.toml", logs=[theirs])
    assert again["telemetry"] == table
    for key in ("cda_m2", "crr", "aux_w"):
        assert again["parameters"][key]["value"] == pytest.approx(found["parameters"][key]["value"])
        assert found["parameters"][key]["value"] == pytest.approx(plain["parameters"][key]["value"], rel=0.005)
    assert "no sensor measures the sun" in found["parameters"]["array.efficiency"]["reason"]


@pytest.mark.parametrize(
    ("road", "dropped", "reason", "advice"),
    [
        ({"legs": [(80, 400)] * 4}, [], "too steady", "steady 30 km/h and then at 55 km/h, for"),
        ({"legs": [(30, 60), (80, 60)]}, [], "too short", "30 km/h and then at 55 km/h and then at 80"),
        ({"legs": [], "standing_s": 300}, [], "hardly driven", "out and back"),
        ({"hills": 0.02}, NO_HEIGHT, "no height is logged", "flatter road"),
        ({"hills": 0.004, "turns": False}, NO_GPS, "hills and wind", "out and back"),
    ],
)
def test_a_drive_that_cannot_tell_drag_from_rolling_says_what_to_drive(replay, road, dropped, reason, advice):
    summary = replay(logs=[drive(seed=22, **road).drop(columns=dropped)])
    assert (summary["status"], reason in summary["headline"]) == ("inconclusive", True), summary["headline"]
    assert advice in " ".join(summary["advice"])
    car = tomllib.loads(Path("out/car.toml").read_text())["car"]
    assert (car["cda_m2"], car["crr"]) == (0.11, 0.005)
    assert ("units" in summary["telemetry"]) == (summary["km"] > 0)


def test_doing_what_it_advises_on_another_day_completes_the_fit(replay):
    later = drive([(30, 240), (30, 240), (55, 240), (55, 240)], seed=24, start="2026-05-09T15:00:00+02:00")
    check_the_car(replay(logs=[drive([(80, 400)] * 4, seed=23), later]))


def test_laps_of_a_car_park_blame_no_sensor_and_show_no_drag(replay):
    legs = [(12, 250), (18, 250), (25, 250)] * 2
    summary = replay(logs=[drive(legs, seed=25, circle_m=80, turns=False, hills=0.001)])
    assert set(verdicts(summary).values()) == {"sound"}
    assert (summary["parameters"]["cda_m2"]["fitted"], "too slow" in summary["headline"]) == (False, True)
    assert summary["parameters"]["crr"]["value"] == pytest.approx(TRUTH["crr"], rel=0.25)


def test_the_air_that_the_user_gives_stands_in_for_a_height(replay):
    log = drive(seed=26, place=(-26.2, 28.0, 1700)).drop(columns=NO_HEIGHT)
    unsaid = replay(logs=[log])
    assert "Give --altitude" in " ".join(unsaid["warnings"])
    said = replay("--altitude", 1700, "--temperature", 20, logs=[log])
    check_the_car(said)
    assert said["parameters"]["cda_m2"]["value"] / unsaid["parameters"]["cda_m2"]["value"] == pytest.approx(1.23, 0.02)


def test_a_sensor_that_fails_on_the_way_is_named_and_spoils_nothing(replay):
    log = drive([*[(kmh, 240) for kmh in (30, 30, 55, 55, 80, 80)], (80, 500)], seed=27)
    log.loc[1900:, "battery_a"] *= -1
    summary = replay(logs=[log])
    assert (verdicts(summary)["current"], "reversed" in summary["problems"][-1]) == ("set aside", True)
    assert summary["parameters"]["cda_m2"]["value"] == pytest.approx(TRUTH["cda_m2"], rel=0.12)


def test_a_car_whose_array_is_not_connected_is_fitted_once_the_user_says_so(replay):
    log = drive(seed=28, sun=0).drop(columns=["solar_w", "ghi"])
    refused = replay(logs=[log])
    assert (refused["status"], "solar_w = []" in refused["problems"][0]) == ("unreadable", True)
    assert not Path("out/car.toml").exists()
    summary = replay("--table", "columns.solar_w=[]", logs=[log])
    check_the_car(summary)
    assert "solar_w" not in summary["telemetry"]["columns"]


def test_a_wrong_mass_gives_no_trusted_car(replay):
    summary = replay("--set", "car.mass_kg=26", logs=[drive(seed=29, hills=0.0005)])
    assert summary["status"] != "fitted"
    assert not summary["parameters"]["crr"]["fitted"]


def test_dates_that_could_be_either_way_round_do_not_stand_in_the_way(replay):
    log = drive(seed=30)
    summary = replay(logs=[log.assign(time=pd.to_datetime(log.time).dt.strftime("%d/%m/%Y %H:%M:%S"))])
    check_the_car(summary)
    assert "date_order" not in summary["telemetry"]


@pytest.mark.parametrize("race", ["bwsc-2027", "fsgp-2026"])
def test_a_rehearsal_on_a_first_case_finds_its_truth(run, race):
    run("init", ".", "--race", race)
    summary = run("live", "case.toml", "--test-drive", "--rehearse", "--seed", 2, "--out", "drive", "--json").json
    assert summary["status"] == "fitted"
    for key in ("cda_m2", "crr", "array.efficiency"):
        found = summary["parameters"][key]
        assert abs(found["value"] - summary["truth"][key]) < 2.5 * found["error"]
        assert summary["truth"][key] != found["prior"]
    again = run("live", "case.toml", "drive/rows.jsonl", "--test-drive", "--replay", "--json").json
    assert again["parameters"] == summary["parameters"]
    assert load_case("case.toml", {"car.use": "drive/car.toml", "telemetry.use": "drive/telemetry.toml"}).car.crr > 0


def test_gps_that_is_slow_still_corrects_a_wrong_wheel_size(replay):
    log = drive(seed=33)
    held = {column: log[column].where(log.index % 10 == 0).ffill() for column in NO_GPS}
    summary = replay(logs=[log.assign(speed_kmh=log.speed_kmh * 1.06, **held)])
    check_the_car(summary)
    (ratio,) = (note["fields"]["ratio"] for note in summary["warning_details"] if "wheel" in note["message"])
    assert ratio == pytest.approx(1.06, abs=0.005)


def test_a_dead_array_sensor_is_named_beside_the_current_that_it_unbalances(replay):
    summary = replay(logs=[drive([(50, 100)], seed=34).assign(solar_w=0)])
    assert (summary["status"], verdicts(summary)["array"]) == ("unreadable", "in doubt")
