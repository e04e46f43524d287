import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from strategy import InputError, load_case, plan, simulate
from tests import skies
from tests.conftest import SHARED, needs_shared
from tests.toy import write_case

PLACES = [(-12.5, 131.0), (-12.5 - 300 / 110.6, 131.0)]


def one_file(text):
    Path("sky").write_text(text, encoding="utf-8")
    return {"weather.file": "sky"}


def files(write, placed=True, **keys):
    for number, place in enumerate(PLACES):
        Path(f"sky{number}").write_text(write(*place))
    stations = [{"file": f"sky{number}"} | ({"km": 300 * number} if placed else {}) for number in range(2)]
    return {"weather.stations": stations} | {f"weather.{key}": value for key, value in keys.items()}


def replies(**options):
    return [skies.open_meteo(*place, **options) for place in PLACES]


def in_unix_time(reply):
    labels = pd.to_datetime(reply["hourly"]["time"], utc=True)
    return reply | {
        "hourly": reply["hourly"] | {"time": [int(label.timestamp()) - reply["utc_offset_seconds"] for label in labels]}
    }


FORMS = {
    "Open-Meteo": lambda: one_file(json.dumps(replies())),
    "Open-Meteo, half-hour zone": lambda: one_file(json.dumps(replies(offset_s=34200, wind_unit="kn"))),
    "Open-Meteo, Unix time": lambda: one_file(json.dumps([in_unix_time(reply) for reply in replies(offset_s=34200)])),
    "Open-Meteo, a file each": lambda: files(
        lambda *place: json.dumps(skies.open_meteo(*place, offset_s=-18000)), placed=False
    ),
    "Open-Meteo CSV": lambda: one_file(skies.open_meteo_csv(replies(offset_s=34200, wind_unit="mp/h", members=2))),
    "Open-Meteo CSV, re-saved": lambda: one_file(skies.open_meteo_csv(replies()).replace(",", ";").replace(".", ",")),
    "Solcast CSV": lambda: files(lambda *place: skies.solcast(*place).to_csv(index=False)),
    "Solcast JSON": lambda: files(lambda *place: json.dumps({"forecasts": skies.solcast(*place).to_dict("records")})),
    "towns": lambda: files(lambda *place: skies.town(*place).to_csv(index=False), timezone=skies.DARWIN),
    "towns, day first": lambda: files(
        lambda *place: skies.town(*place, "%d/%m/%Y").to_csv(index=False), timezone="+09:30"
    ),
    "Solcast through pvlib": lambda: files(lambda *place: skies.solcast_through_pvlib(*place).to_csv()),
    "Solcast, bare midnights": lambda: files(
        lambda *place: skies.solcast(*place).to_csv(index=False).replace("T00:00:00.0000000Z", "")
    ),
    "EPW": lambda: files(lambda *place: skies.typical_year(*place, "epw"), placed=False),
    "TMY3": lambda: files(lambda *place: skies.typical_year(*place, "tmy3"), placed=False),
    "TMY3 with trailing spaces": lambda: files(
        lambda *place: skies.typical_year(*place, "tmy3").replace("\n", "  \n"), placed=False
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_true_sky(toy, form):
    case = toy(FORMS[form]())
    at_10_m = not form.startswith(("EPW", "TMY3"))  # These do not say how high their wind is.
    assert any("wind is at 10 m" in note for note in case.notes) == at_10_m
    weather = case.weather
    true = skies.sky(*PLACES[0], pd.to_datetime(weather.time_s, unit="s", utc=True)).to_numpy()
    # A label half an hour out would be wrong by 100 W/m2, and linear interpolation by 20 at dawn.
    assert weather.ghi[0] == pytest.approx(true, abs=2)
    assert (weather.ghi[0][true == 0] == 0).all()
    for layer, value in (
        (weather.wind_north, 3 if at_10_m else 5),
        (weather.wind_east, 0),
        (weather.temp_air, 30),
        (weather.pressure, 100_000),
    ):
        assert layer == pytest.approx(value, abs=1e-3)
    assert not [note for note in case.notes if "noon" in note or "gaps" in note]


def test_our_own_instants_stay_linear(toy):
    rows = [f"2027-08-{day}T00:00+09:30,{km},{ghi}" for km in (0, 300) for day, ghi in ((22, 0), (25, 720))]
    trace = simulate(toy(one_file("\n".join(["time,distance_km,ghi", *rows]))), speed_kmh=60).trace
    assert trace.sun_w.iloc[-1] == pytest.approx(130, abs=0.2)


def test_members(toy):
    keys = one_file(json.dumps(replies(members=4)))
    assert toy(keys | {"weather.member": 3}).weather.ghi.max() == pytest.approx(0.97 * toy(keys).weather.ghi.max())
    with pytest.raises(InputError, match="members 0 to 3"):
        toy(keys | {"weather.member": 4})


def test_a_wrong_zone_shows_as_a_wrong_noon(toy):
    keys = files(lambda *place: skies.town(*place).to_csv(index=False), timezone="UTC")
    assert any("noon is 570 min after the sun's" in note for note in toy(keys).notes)
    assert not any("noon" in note for note in toy(keys | {"weather.shift_minutes": -570}).notes)


@pytest.mark.parametrize(
    ("first", "count", "verdict"), [(25, 2, "filled"), (25, 5, "too long"), (34, 10, None), (0, 6, None)]
)
def test_short_gaps_are_filled_and_long_ones_refused(toy, first, count, verdict):
    whole, holed = replies(), replies()
    holed[0]["hourly"]["shortwave_radiation"][first : first + count] = [None] * count
    if verdict == "too long":
        with pytest.raises(InputError, match="no ghi for 6 h"):
            toy(one_file(json.dumps(holed)))
        return
    case = toy(one_file(json.dumps(holed)))
    assert case.weather.ghi == pytest.approx(toy(one_file(json.dumps(whole))).weather.ghi, abs=2)
    assert any("gaps in ghi are filled" in note for note in case.notes) == (verdict == "filled")


def test_beyond_the_forecast_only_if_asked(toy):
    keys = one_file(json.dumps(replies(ends=skies.hours(days=1)[:-1].append(skies.hours("2027-08-21 23:00")[:3]))))
    with pytest.raises(InputError, match=r"weather\.beyond"):
        simulate(toy(keys), speed_kmh=60)
    case, typical = toy(keys | {"weather.beyond": "typical"}), toy({"weather.source": "typical"}).weather
    assert any("blends" in note for note in simulate(case, speed_kmh=60).summary["warnings"])
    assert case.weather.ghi[0, -100:] == pytest.approx(typical.ghi[0, -100:])
    assert np.abs(np.diff(case.weather.wind_north[0])).max() < 0.1


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (lambda: files(lambda *place: skies.town(*place).to_csv()), r"weather\.timezone"),
        (lambda: one_file("date,time,ghi\n03/04/2027,10:00Z,1\n04/04/2027,10:00Z,1\n"), r"weather\.date_order"),
        (lambda: one_file(skies.solcast(*PLACES[0]).to_csv()), r"weather\.km"),
        (lambda: one_file(skies.solcast(*PLACES[0]).to_csv()) | {"weather.km": 0}, r"weather\.reach_km"),
        (lambda: one_file(json.dumps(skies.open_meteo(52.5, 13.4))), "km from the road"),
        (
            lambda: one_file(skies.solcast(*PLACES[0]).rename(columns={"wind_speed_10m": "wind"}).to_csv()),
            r"weather\.units\.wind_speed",
        ),
        (lambda: one_file('{"forecasts": [{"pv_estimate": 1, "period_end": "2027-08-22T00:00Z"}]}'), "PV power"),
        (lambda: one_file('{"error": true, "reason": "Latitude must be in range"}'), "Latitude must be in range"),
        (lambda: one_file(json.dumps(replies()).replace("shortwave", "direct")), "only direct radiation"),
        (lambda: one_file(json.dumps(replies())[:-50]), "cut short"),
        (lambda: one_file("<!doctype html><html>"), "web page"),
    ],
)
def test_refusals_name_what_settles_them(toy, keys, words):
    with pytest.raises(InputError, match=words):
        toy(keys())


def test_show_gives_coverage_and_daily_totals(run, tmp_path):
    one_file(json.dumps(replies(offset_s=34200)))
    true_kwh = (
        skies.sky(*PLACES[0], pd.date_range("2027-08-23", periods=1440, freq="1min", tz=skies.DARWIN)).mean() * 0.024
    )
    for words in (["sky"], [write_case(tmp_path), "--set", "weather.file=sky"]):
        assert run("weather", "show", *words, "--json").json["places"][0]["daily_ghi_kwh"][
            "2027-08-23"
        ] == pytest.approx(true_kwh, rel=0.005)
        assert "Open-Meteo.com" in run("weather", "show", *words).out


@needs_shared
@pytest.mark.parametrize(
    ("name", "code", "words"),
    [
        ("cloncurry.epw", 0, "noon is 29 min before"),
        ("open-meteo/ensemble.json", 0, '"members": 40'),
        ("open-meteo/half-hour-zone.json", 0, '"noon_offset_min": -4.'),
        ("open-meteo/one-place.json", 0, '"warnings": []'),
        ("open-meteo/two-places.json", 0, "speed or direction"),
        ("open-meteo/no-irradiance.csv", 2, "no irradiance"),
        ("open-meteo/with-gaps.csv", 2, "only direct radiation"),
        ("solcast/forecast.csv", 0, '"step_minutes": 5.0'),
        ("solcast/rooftop-power.json", 2, "PV power"),
        ("towns-august-2023/darwin.csv", 2, "weather.timezone"),
    ],
)
def test_real_files(run, name, code, words):
    done = run("weather", "show", SHARED / "data/weather" / name, "--json")
    assert done.code == code
    assert words in done.out


@pytest.mark.slow
@needs_shared
def test_a_plan_from_the_organisers_route_and_ten_towns():
    towns = (
        "darwin batchelor katherine daly-waters newcastle-waters tennant-creek alice-springs coober-pedy "
        "woomera-prohibited-area adelaide"
    )
    kms = (0, 87, 318, 588, 705, 987, 1494, 2178, 2545, 3027)
    stations = [
        {"file": str(SHARED / f"data/weather/towns-august-2023/{town}.csv"), "km": km}
        for town, km in zip(towns.split(), kms, strict=True)
    ]
    keys = {
        "route.file": str(SHARED / "data/routes/bwsc-2025-organiser.txt"),
        "weather.stations": stations,
        "weather.timezone": skies.DARWIN,
    }
    result = plan(load_case(SHARED / "reference/august.toml", keys))
    assert result.status == "finished"
    weather, town = result.replay.course.case.weather, pd.read_csv(stations[5]["file"])
    day_2_at_tennant_creek = weather.ghi[list(weather.distance_m).index(987_000), 96:240]
    assert day_2_at_tennant_creek.sum() == pytest.approx(town.ghi[town.date == "2023-08-25"].sum(), rel=1e-3)
    assert not [note for note in result.summary["warnings"] if "noon" in note]
    assert any("ghi is under" in note for note in result.summary["warnings"])
