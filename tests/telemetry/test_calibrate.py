from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from benchmarks.calibration import held_out_days
from strategy import load_case
from strategy.race.ambient import Ambient, Posture
from tests.conftest import SHARED, needs_shared
from tests.logs import TRUTH, made_up_log, with_dates
from tests.toy import DENSITY, write_case


@pytest.fixture
def calibrated(run, tmp_path):
    def fit(log, *options):
        log.to_csv("log.csv", index=False)
        return run("calibrate", write_case(tmp_path, km=400), "log.csv", "--out", "out", "--json", *options)

    return fit


@pytest.mark.parametrize("seed", range(3))
def test_known_parameters_are_recovered_from_a_noisy_log(calibrated, seed):
    found = calibrated(made_up_log(seed=seed)).json
    for key, truth in TRUTH.items():
        estimate = found["parameters"][key]
        assert estimate["fitted"]
        assert abs(estimate["value"] - truth) < 2 * estimate["error"] < 0.2 * truth
    assert "left out" in found["warnings"][-1]
    car = load_case("toy.toml", {"car": {"use": "out/car.toml"}}).car
    assert (car.cda_m2, car.mass_kg) == (pytest.approx(0.12, rel=0.04), 250)


def test_one_speed_cannot_separate_rolling_from_drag(calibrated):
    found = calibrated(made_up_log(steady_kmh=80)).json["parameters"]
    assert (found["crr"]["fitted"], found["crr"]["value"]) == (False, 0.005)
    assert "speed varies too little" in found["crr"]["reason"]
    assert abs(found["cda_m2"]["value"] - 0.12) < 2 * found["cda_m2"]["error"]
    assert "crr: kept" in Path("out/car.toml").read_text()


def test_unknown_wind_keeps_the_drag(calibrated):
    found = calibrated(made_up_log(steady_kmh=70, hours=2), "--set", "weather.source=clear-sky").json["parameters"]
    assert found["cda_m2"]["value"] == 0.1
    assert "unknown wind" in found["cda_m2"]["reason"]


def sunlit(log, case, efficiency, tilted_yield=1.0, gain=1.0):
    """The same load under the case's own sun. The array's sensor reads `gain` times too high."""
    time_s = np.array([case.calendar.parse(time) for time in log.time])
    at_m, standing = log.speed_kmh.cumsum().to_numpy() * 5 / 3.6, log.speed_kmh.to_numpy() == 0
    posture = np.where(standing, Posture.TILTED, Posture.DRIVING)
    sun_w = Ambient(case.weather, case.car.array).sample(posture, at_m, time_s)[0]
    amps = sun_w * efficiency / case.car.array.efficiency * np.where(standing, tilted_yield, 1) / log.battery_v
    return log.assign(battery_a=log.battery_a + log.solar_a - amps, solar_a=gain * amps)


def test_the_array_is_fitted_without_a_measured_sun(calibrated, toy):
    log = sunlit(with_dates(made_up_log(faults=False)), toy({"weather.source": "clear-sky"}), 0.14)
    array = calibrated(log, "--set", "weather.source=clear-sky").json["parameters"]["array.efficiency"]
    assert array["value"] == pytest.approx(0.14, rel=0.02)
    assert 0.1 < array["error"] / array["value"] < 0.2, "one day's sky may be far from the case's"


def test_an_overcast_day_is_not_taken_for_a_poor_array(calibrated, toy):
    log = sunlit(with_dates(made_up_log(faults=False)), toy({"weather.source": "clear-sky"}), 0.06)
    array = calibrated(log, "--set", "weather.source=clear-sky").json["parameters"]["array.efficiency"]
    assert (array["value"], "overcast" in array["reason"]) == (0.2, True)


def test_the_yield_when_tilted_is_fitted_apart(calibrated, toy):
    keys = {"weather.source": "clear-sky", "car.array.max_tilt_deg": 60, "race.drive_hours": ["09:00", "17:00"]}
    log = with_dates(made_up_log(faults=False))
    log.loc[:719, ["speed_kmh", "battery_a"]] = pd.DataFrame({"speed_kmh": 0, "battery_a": 0.45 - log.solar_a})[:720]
    settings = [word for key, value in keys.items() for word in ("--set", f"{key}={value}")]
    found = calibrated(sunlit(log, toy(keys), 0.17, tilted_yield=0.7), *settings).json["parameters"]
    assert found["array.efficiency"]["value"] == pytest.approx(0.17, rel=0.02)
    assert found["array.tilted_yield"]["value"] == pytest.approx(0.7, rel=0.02)

    book, fitted = toy(keys), toy(keys | {"car": {"use": "out/car.toml"}})
    at = np.zeros(1), np.array([book.calendar.opens(1)])
    for posture, share in ((Posture.DRIVING, 0.85), (Posture.FLAT, 0.85), (Posture.TILTED, 0.85 * 0.7)):
        before, after = (Ambient(case.weather, case.car.array).sample(posture, *at)[0] for case in (book, fitted))
        assert after / before == pytest.approx(share, rel=0.03)


def test_a_sensors_gain_is_not_parked_load(calibrated, toy):
    log = sunlit(with_dates(made_up_log(faults=False)), toy({"weather.source": "clear-sky"}), 0.17, gain=1.08)
    found = calibrated(log, "--set", "weather.source=clear-sky").json
    assert found["array_power_lost"]["value"] == pytest.approx(0.08 / 1.08, abs=0.01)
    assert found["parameters"]["aux_w"]["value"] == pytest.approx(TRUTH["aux_w"], abs=5)


def test_the_errors_cover_a_wind_that_lasts(calibrated):
    log = with_dates(made_up_log(faults=False))
    speed = log.speed_kmh / 3.6
    log["battery_a"] += 0.5 * DENSITY * TRUTH["cda_m2"] * ((speed + 4) ** 2 - speed**2) * speed / log.battery_v
    found = calibrated(log, "--set", "weather.source=clear-sky").json["parameters"]
    assert found["crr"]["value"] > 1.4 * TRUTH["crr"], "a headwind passes for rolling"
    for key in ("cda_m2", "crr"):
        assert abs(found[key]["value"] - TRUTH[key]) < 2 * found[key]["error"]


def test_a_voltage_that_is_logged_slowly_still_gives_the_resistance(calibrated):
    log = with_dates(made_up_log(faults=False))
    found = calibrated(log.assign(battery_v=log.battery_v.where(log.index % 3 == 0).ffill())).json["parameters"]
    assert found["battery.cell.resistance_ohm"]["value"] == pytest.approx(0.15, rel=0.05)


@pytest.mark.slow
def test_a_poor_fit_says_so_first(calibrated, run):
    log = with_dates(made_up_log(faults=False))
    log["battery_a"] += 3 * np.sign(np.sin(np.arange(len(log)) / 50)) * (log.speed_kmh > 0)
    assert calibrated(log).json["status"] == "doubtful"
    assert run("calibrate", "toy.toml", "log.csv").out.startswith("The fit is poor")
    assert Path("out/car.toml").read_text().startswith("# The fit is poor")


def test_no_absurd_car_is_written(calibrated):
    done = calibrated(made_up_log(), "--set", "car.array.area_m2=2")
    assert (done.code, "array.efficiency would be 0.42" in done.err, "area_m2" in done.err) == (2, True, True)
    assert not Path("out").exists()


def test_a_test_drive_is_fitted_on_a_level_road(calibrated):
    log = with_dates(made_up_log())
    found = calibrated(log.assign(time=log.time.str.replace("2027-08", "2027-04"))).json
    assert "outside the case's days" in " ".join(found["warnings"])
    assert found["parameters"]["cda_m2"]["value"] == pytest.approx(TRUTH["cda_m2"], rel=0.05)
    assert "sun is unknown" in found["parameters"]["array.efficiency"]["reason"]


def test_measured_wind_and_sun_need_no_weather_file(calibrated):
    log = made_up_log().assign(**{"Headwind (m/s)": 0, "GHI": 500})
    found = calibrated(log, "--set", "weather.source=clear-sky").json["parameters"]
    for key in ("cda_m2", "array.efficiency"):
        assert found[key]["value"] == pytest.approx(TRUTH[key], rel=0.04)


@pytest.mark.slow
def test_columns_and_signs_by_option(calibrated):
    log = made_up_log().rename(columns={"Speed[kmh]": "Fart"})
    log["Battery[A]"] *= -1
    named = ("--table", "columns.speed_kmh=Fart", "--table", "units.speed_kmh=km/h")
    assert "--table columns.speed_kmh" in calibrated(log).err
    assert "charge_positive" in calibrated(log, *named, "--table", "charge_positive=false").err
    for sign in ((), ("--charge-positive",)):
        found = calibrated(log, *named, *sign).json
        assert found["parameters"]["cda_m2"]["value"] == pytest.approx(0.12, rel=0.04)
        assert ("positive on charge" in " ".join(found["warnings"])) == (not sign)


@pytest.mark.parametrize(
    ("rows", "options", "words"),
    [
        (10, (), "too few"),
        (2000, ("--km", "390"), "off a route"),
        (2000, ("--km", "0:5"), "Check --km"),
        (2000, ("--day", 9), "outside the case"),
    ],
)
def test_a_log_that_cannot_be_used(calibrated, rows, options, words):
    done = calibrated(made_up_log()[:rows], *options)
    assert done.code == 2
    assert words in done.err
    assert not Path("out").exists()


@pytest.mark.slow
@needs_shared
def test_two_real_days_predict_the_third():
    days = list(held_out_days(SHARED))
    for found, (before_wh, _), (after_wh, _) in days:
        assert after_wh < min(before_wh, 50)
        assert (found.car.parked_aux_w < 40, found.doubts) == (True, [])
    _, _, (_, array_on_day_3) = days[2]
    assert array_on_day_3 == pytest.approx(1, abs=0.1)
