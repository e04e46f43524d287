"""`weather fetch --past`, against the stand-in for Open-Meteo's archive."""

import json
from datetime import UTC, date, datetime
from pathlib import Path

import pandas as pd
import pytest

from strategy import load_case, plan, whatif
from strategy.weather.past import choose_years
from strategy.weather.service import Service
from tests.open_meteo_server import sun_share
from tests.toy import write_case

DATES = (date(2027, 8, 21), date(2027, 8, 24))
YEARS = choose_years(DATES, 30, datetime.now(UTC).date())


@pytest.fixture
def fetch(run, service, tmp_path):
    case = write_case(tmp_path)
    case.write_text(case.read_text().replace("weather.csv", "sky.json"))
    return lambda *options: run("weather", "fetch", case, "--base-url", service.url, "--spacing-km", 300, *options)


def years_asked(service):
    return [int(asked["start_date"][:4]) for asked in service.asked]


@pytest.mark.parametrize(
    ("dates", "today", "years"),
    [
        (DATES, date(2027, 3, 1), [2026, 2025]),
        (DATES, date(2026, 8, 28), [2025, 2024]),  # This year's days are over, but not yet in the archive.
        (DATES, date(2026, 8, 31), [2026, 2025]),
        ((date(2027, 12, 29), date(2028, 1, 4)), date(2027, 1, 5), [2025, 2024]),
        ((date(2028, 2, 29), date(2028, 3, 3)), date(2027, 6, 1), [2027, 2026]),
    ],
)
def test_the_years_are_the_latest_that_the_archive_has_whole(dates, today, years):
    assert choose_years(dates, 2, today) == years


@pytest.mark.slow
def test_each_year_is_a_member_on_the_races_dates(fetch, service):
    saved = fetch("--past", 3, "--json").json
    assert (saved["years"], saved["members"], years_asked(service)) == (YEARS[:3], 3, YEARS[:3])
    asked = {(one["path"], one["start_date"][5:], one["end_date"][5:], one["timezone"]) for one in service.asked}
    assert asked == {("/v1/archive", "08-21", "08-24", "GMT")}
    cases = [load_case("toy.toml", {"weather.member": member}) for member in range(3)]
    full_sun = [case.weather.ghi.sum() / sun_share(year) for case, year in zip(cases, YEARS, strict=False)]
    assert full_sun == pytest.approx([full_sun[0]] * 3, rel=0.005)
    codes = [note.code for note in cases[0].notes]
    assert "weather_of_past_years" in codes
    assert "noon_is_off" not in codes
    assert not list(Path().glob(".*replies"))


@pytest.mark.slow
def test_whatif_the_hedge_and_a_batch_use_the_years(fetch, run):
    fetch("--past", 3)
    assert whatif(load_case("toy.toml"), {"Dull": {"weather.sun_scale": 0.9}}).summary["ensemble"]["members"] == 3
    assert plan(load_case("toy.toml", {"plan.risk": 0.4})).summary["status"] == "finished"
    Path("years.toml").write_text('format = 1\ncase = "toy.toml"\nseeds = 4\n')
    assert run("batch", "years.toml", "--workers", 1, "--out", "o").code == 0
    *times_h, varied_h = pd.read_csv("o/results.csv").dropna(subset="seed").race_time_h
    alone_h = [plan(load_case("toy.toml", {"weather.member": member})).race_time_h for member in range(3)]
    assert len(set(alone_h)) == 3
    assert times_h == pytest.approx(alone_h, abs=1e-3)
    assert varied_h not in times_h


@pytest.mark.slow
def test_an_interrupted_fetch_goes_on_from_where_it_was(fetch, service):
    service.faults += [None, None, (429, "Hourly API request limit exceeded. Please try again in the next hour.")]
    done = fetch("--past", 4)
    assert (done.code, "2 of the 4 years have come" in done.err, Path("sky.json").exists()) == (1, True, False)
    service.asked.clear()
    assert fetch("--past", 4).code == 0
    assert years_asked(service) == YEARS[2:4]
    resumed = json.loads(Path("sky.json").read_text())["replies"]
    fetch("--past", 4)
    assert json.loads(Path("sky.json").read_text())["replies"] == resumed


@pytest.mark.slow
def test_a_kept_reply_is_not_used_if_it_is_damaged_or_for_other_places(fetch, service):
    for change in ([], ["--spacing-km", 150]):
        service.faults += [None, (400, "No")]
        fetch("--past", 2)
        for path in [] if change else Path(".sky.json.replies").iterdir():
            path.write_text(path.read_text()[:500])
        service.asked.clear()
        assert fetch("--past", 2, *change).code == 0
        assert years_asked(service) == YEARS[:2]


def test_it_keeps_to_the_limits(fetch, service, monkeypatch):
    monkeypatch.setattr("strategy.weather.fetch.CALLS_A_MINUTE", 5)
    assert fetch("--past", 3).code == 0
    assert (service.calls, service.sleeps) == (6, [61])
    done = fetch("--past", 30, "--spacing-km", 1)
    assert (done.code, "5000 an hour" in done.err, service.calls) == (2, True, 6)


@pytest.mark.parametrize("options", [[0], [200], [3, "--ensemble"], [3, "--model", "era5,ecmwf_ifs"]])
def test_a_request_that_cannot_work_is_not_sent(fetch, service, options):
    done = fetch("--past", *options)
    assert (done.code, "--past" in done.err, service.asked) == (2, True, [])


@pytest.mark.slow
def test_a_year_that_the_model_lacks_is_named(fetch):
    done = fetch("--past", YEARS[0] - 2015, "--model", "ecmwf_ifs")
    assert (done.code, "lacks some of 2016-08-21" in done.err) == (1, True)


@pytest.mark.parametrize(("first", "second"), [([], ["--past", 1]), (["--past", 1], [])])
def test_past_years_and_a_forecast_never_replace_each_other(fetch, first, second):
    fetch(*first)
    before = Path("sky.json").read_bytes()
    assert "Name it as the case's weather.file" in fetch(*second).out
    assert Path("sky.json").read_bytes() == before


def test_the_archive_has_its_own_hosts(monkeypatch):
    monkeypatch.delenv("OPEN_METEO_API_KEY", raising=False)
    assert Service.at(None, "archive").url == "https://archive-api.open-meteo.com/v1/archive"
    monkeypatch.setenv("OPEN_METEO_API_KEY", "s3cret")
    assert Service.at(None, "archive").url == "https://customer-archive-api.open-meteo.com/v1/archive"
