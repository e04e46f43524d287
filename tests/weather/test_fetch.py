from datetime import UTC, datetime, timedelta
from pathlib import Path

import pandas as pd
import pytest

from strategy import load_case, plan
from strategy.weather.service import Service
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


@pytest.mark.slow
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


@pytest.fixture
def fetch_ahead(fetch, service):
    """For a race that starts in so many days, from a service that keeps to its dates."""
    service.today = pd.Timestamp(datetime.now(UTC).date())

    def ahead(days, *options):
        start = f"race.start={service.today + pd.Timedelta(days=days):%Y-%m-%d}T08:00:00"
        return fetch("--set", start, "--set", "race.days=8", "--spacing-km", 150, "--json", *options)

    return ahead


def test_a_short_model_keeps_the_days_that_came(fetch_ahead, service, run):
    saved = fetch_ahead(5, "--model", "icon_global").json
    last = service.today + pd.Timedelta(hours=180)
    assert (saved["last_date"], len(service.asked)) == (f"{last:%Y-%m-%d}", 1)
    assert "weather.beyond" in saved["warnings"][0]
    assert run("weather", "show", "forecast.json", "--json").json["last_time"] == f"{last.isoformat()}+00:00"


@pytest.mark.parametrize(
    ("days", "options", "most_calls"),
    [
        (20, ["--ensemble"], 0),
        (20, [], 0),
        (60, [], 0),
        (12, ["--model", "icon_global"], 3),
        (20, ["--ensemble", "--model", "a_new_ensemble"], 1.5),
    ],
)
def test_a_race_too_far_off_costs_next_to_nothing(fetch_ahead, service, days, options, most_calls):
    done = fetch_ahead(days, *options)
    assert (done.code, "too far off" in done.err, service.sleeps) == (1, True, [])
    assert service.calls <= most_calls
    assert not Path("forecast.json").exists()


def test_members_are_counted(fetch_ahead):
    saved = fetch_ahead(2, "--ensemble", "--model", "a_new_ensemble").json
    assert (saved["members"], saved["places"]) == (3, 3)


def test_a_key_is_sent_but_never_printed_or_stored(fetch, service, monkeypatch):
    monkeypatch.setenv("OPEN_METEO_API_KEY", "s3cret")
    service.faults += [(503, "No route to /v1/forecast?apikey=s3cret")]
    done = fetch("--json")
    assert service.asked[-1]["apikey"] == "s3cret"
    assert "apikey=***" in done.err
    assert "s3cret" not in done.out + done.err + Path("forecast.json").read_text()
    assert Service.at(None, "ensemble").url == "https://customer-ensemble-api.open-meteo.com/v1/ensemble"
    assert Service.at("https://mirror.example", "forecast").key == ""


def test_a_key_in_the_address_is_refused_unprinted(fetch, service):
    done = fetch("--base-url", f"{service.url}?apikey=s3cret", "--json")
    assert (done.code, service.asked) == (2, [])
    assert "OPEN_METEO_API_KEY" in done.err
    assert "s3cret" not in done.out + done.err


@pytest.mark.parametrize("key", ["s3cret", ""])
def test_a_key_without_the_right_to_ensembles_is_named_as_the_cause(fetch, service, monkeypatch, key):
    monkeypatch.setenv("OPEN_METEO_API_KEY", key)
    service.faults += [(403, "This API endpoint requires the API Professional or Enterprise plan")]
    done = fetch("--ensemble")
    assert (done.code, len(service.asked)) == (1, 1)
    assert ("unset OPEN_METEO_API_KEY" in done.err) == bool(key)


@pytest.mark.parametrize(
    ("options", "is_low"),
    [
        (["--ensemble", "--model", "icon_global_eps"], True),
        (["--ensemble"], False),
        (["--model", "icon_global"], False),
    ],
)
def test_the_low_sun_of_one_ensemble_is_named_when_fetched_and_when_used(fetch, options, is_low):
    for warnings in (fetch(*options, "--json").json["warnings"], load_case("toy.toml").notes):
        assert any("what the ground reflects" in warning for warning in warnings) == is_low
