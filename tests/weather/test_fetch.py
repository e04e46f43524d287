from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from strategy import load_case, plan
from tests.toy import write_case


@pytest.fixture
def fetch(run, service, tmp_path):
    case = write_case(tmp_path)
    case.write_text(case.read_text().replace("weather.csv", "forecast.json"))
    return lambda *options: run("weather", "fetch", case, "--base-url", service.url, *options)


def test_a_forecast_is_saved_with_its_time_and_plans_offline(fetch, service):
    saved = fetch("--json").json
    assert abs(datetime.fromisoformat(saved["issued"]) - datetime.now(UTC)) < timedelta(minutes=5)
    (asked,) = service.asked
    assert (asked["path"], asked["timezone"], asked["start_date"], asked["end_date"]) == (
        "/v1/forecast",
        "GMT",
        "2027-08-21",
        "2027-08-24",
    )
    case = load_case("toy.toml")
    assert [station.distance_m / 1000 for station in case.source.forecast.stations] == [0, 75, 150, 225, 300]
    assert any("Open-Meteo.com" in note for note in plan(case).summary["warnings"])


def test_the_request_stops_at_the_forecasts_horizon(fetch, service):
    today = datetime.now(UTC).date()
    fetch("--set", f"race.start={today + timedelta(days=10)}T08:00:00", "--set", "race.days=12")
    assert service.asked[0]["end_date"] == f"{today + timedelta(days=15)}"


def test_an_ensemble_keeps_to_the_rate_limit(fetch, service):
    assert fetch("--ensemble", "--spacing-km", 10).code == 0
    # 51 members of 5 variables weigh 25.5 calls a place, and a minute allows 600.
    assert [len(asked["latitude"].split(",")) for asked in service.asked] == [23, 8]
    assert service.asked[0]["models"] == "ecmwf_ifs025_ensemble"
    assert service.sleeps == [61]
    assert load_case("toy.toml").source.members == 3
    assert "5000 an hour" in fetch("--ensemble", "--spacing-km", 1).err


def test_passing_failures_are_tried_again_with_back_off(fetch, service):
    service.faults += [
        (503, "Busy"),
        "dropped",
        (429, "Minutely API request limit exceeded. Please try again in one minute."),
    ]
    assert fetch().code == 0
    assert service.sleeps == [1, 2, 60]


@pytest.mark.parametrize(
    ("fault", "tries", "words"),
    [
        ((400, "Parameter 'start_date' is out of allowed range"), 1, "out of allowed range"),
        ((429, "Daily API request limit exceeded. Please try again tomorrow."), 1, "Daily API request limit"),
        ("streaming", 4, "Unexpected error while streaming data"),
        ("dropped", 4, "No whole reply"),
        ("short", 4, "4 places, not 5"),
        ("empty", 4, "no ghi"),
        ("slow", 4, "Timeout"),
    ],
)
def test_a_failure_never_replaces_a_good_file(fetch, service, fault, tries, words):
    fetch()
    good = Path("forecast.json").read_bytes()
    service.faults += [fault] * 4
    done = fetch("--timeout", 0.2 if fault == "slow" else 30)
    assert (done.code, len(service.asked)) == (1, 1 + tries)
    assert words in done.err.splitlines()[-1]
    assert Path("forecast.json").read_bytes() == good


def test_someone_elses_file_is_left_alone(fetch, service):
    Path("forecast.json").write_text('{"forecasts": []}')
    assert "left as it is" in fetch().err
    assert service.asked == []
