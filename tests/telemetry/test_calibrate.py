from pathlib import Path

import pytest

from benchmarks.calibration import held_out_days
from strategy import load_case
from tests.conftest import SHARED, needs_shared
from tests.logs import TRUTH, made_up_log
from tests.toy import write_case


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


def test_unknown_wind_and_sun_keep_the_drag_and_the_array(calibrated):
    found = calibrated(made_up_log(steady_kmh=70, hours=2), "--set", "weather.source=clear-sky").json["parameters"]
    assert (found["cda_m2"]["value"], found["array.efficiency"]["value"]) == (0.1, 0.2)
    assert "unknown wind" in found["cda_m2"]["reason"]
    assert "sun is unknown" in found["array.efficiency"]["reason"]


def test_measured_wind_and_sun_need_no_weather_file(calibrated):
    log = made_up_log().assign(**{"Headwind (m/s)": 0, "GHI": 500})
    found = calibrated(log, "--set", "weather.source=clear-sky").json["parameters"]
    for key in ("cda_m2", "array.efficiency"):
        assert found[key]["value"] == pytest.approx(TRUTH[key], rel=0.04)


def test_columns_and_signs_by_option(calibrated):
    log = made_up_log().rename(columns={"Speed[kmh]": "Fart"})
    log["Battery[A]"] *= -1
    named = ("--table", "columns.speed_kmh=Fart", "--table", "units.speed_kmh=km/h")
    assert "--table columns.speed_kmh" in calibrated(log).err
    assert "--charge-positive" in calibrated(log, *named).err
    assert calibrated(log, *named, "--charge-positive").json["parameters"]["cda_m2"]["value"] == pytest.approx(
        0.12, rel=0.04
    )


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


@needs_shared
def test_two_real_days_predict_the_third():
    for _, before_wh, after_wh in held_out_days(SHARED):
        assert after_wh < min(before_wh, 50)
