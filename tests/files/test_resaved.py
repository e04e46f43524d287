"""The same file, saved in other ways, gives the same result; a damaged one gives a result or a clear refusal."""

import io
import json
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from strategy import InputError, load_case, simulate
from strategy.files.dates import parse_moment
from strategy.files.text import decode
from strategy.telemetry.calibration.calibrate import read_logs
from tests import skies
from tests.logs import made_up_log
from tests.route import test_route_formats as routes
from tests.toy import daylight, write_case

PLAN = "end_km,speed_kmh\n20.5,61.5\n40,72.25\n60,80\n"


def to_workbook(frame):
    frame.to_excel(buffer := io.BytesIO(), index=False, startrow=2, startcol=1)
    return buffer.getvalue()


SAVINGS = {
    "BOM and CRLF": lambda frame: frame.to_csv(index=False, lineterminator="\r\n").encode("utf-8-sig"),
    "UTF-16 tabs": lambda frame: frame.to_csv(index=False, sep="\t").encode("utf-16"),
    "UTF-16 with no mark": lambda frame: frame.to_csv(index=False).encode("utf-16-be"),
    "European": lambda frame: ("Tabelle für 2027\n\n" + frame.to_csv(index=False, sep=";", decimal=",")).encode(
        "cp1252"
    ),
    "quoted decimal commas": lambda frame: frame.to_csv(index=False, decimal=",").encode(),
    "comments and capitals": lambda frame: (
        "# ours\n" + frame.rename(columns=str.upper).to_csv(index=False).replace("\n", "\n\n# x\n", 3)
    ).encode(),
    "xlsx": to_workbook,
}


@pytest.fixture
def small(tmp_path):
    write_case(tmp_path, km=60, days=1, ghi=daylight, height=lambda km: km % 10 * 3.5, wind=3.5, wind_from=120)
    Path("plan.csv").write_text(PLAN)
    return lambda: simulate(load_case("toy.toml"), "plan.csv").summary


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("file", ["route.csv", "weather.csv", "plan.csv"])
def test_tables(small, file, saving):
    before = small()
    Path(file).write_bytes(SAVINGS[saving](pd.read_csv(file)))
    assert small()["energy_budget"] == pytest.approx(before["energy_budget"])


def test_weather_in_other_units_with_spreadsheet_dates(small):
    before, frame = small(), pd.read_csv("weather.csv")
    other = {
        "Date Time": pd.to_datetime(frame.time).dt.tz_localize(None),
        "Distance [mi]": frame.distance_km / 1.609344,
        "GHI (W/m²)": frame.ghi,
        "Temperature (°F)": 77,
        "Pressure, hPa": 1013.25,
        "Wind speed (knots)": 3.5 / 0.5144444,
        "Wind dir": 120,
    }
    Path("weather.csv").write_bytes(to_workbook(pd.DataFrame(other)))
    Path("toy.toml").write_text(Path("toy.toml").read_text().replace("[weather]", '[weather]\ntimezone = "+09:30"'))
    assert small()["energy_budget"] == pytest.approx(before["energy_budget"], abs=1e-3)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_case_saved_on_windows(small, encoding):
    before = small()
    Path("data").mkdir()
    Path("route.csv").rename("data/route.csv")
    text = "# Café\n" + Path("toy.toml").read_text().replace('"route.csv"', r"'data\route.csv'")
    Path("toy.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert small()["energy_budget"] == before["energy_budget"]


@pytest.mark.parametrize(
    "cell",
    [
        "2027-08-22 14:05",
        "2027/8/22 2:05 PM",
        "22.08.2027 14:05:00",
        "8/22/27 14:05",
        "Sun, 22 Aug 2027 14:05",
        "August 22, 2027 14:05",
        "20270822T140500",
    ],
)
def test_dates(cell):
    written = parse_moment(cell)
    assert ({f"{date}" for date in written.dates.values()}, written.seconds) == ({"2027-08-22"}, 14 * 3600 + 300)


def short_reply():
    return skies.open_meteo(-12.7, 131.0, members=2, ends=skies.hours("2027-08-21 20:00", days=0.5))


SAMPLES = {
    "route table": ("route.csv", lambda: Path("route.csv").read_bytes()),
    "route xlsx": ("route.csv", lambda: to_workbook(pd.read_csv("route.csv"))),
    "gpx": ("route.csv", lambda: routes.gpx(routes.POINTS[5:]).encode()),
    "kml": ("route.csv", lambda: routes.kml(a=routes.POINTS[5:]).encode()),
    "kmz": (
        "route.csv",
        lambda: routes.zipped("z", "doc.kml", routes.kml(a=routes.POINTS[5:])) or Path("z").read_bytes(),
    ),
    "geojson": (
        "route.csv",
        lambda: json.dumps({"type": "MultiLineString", "coordinates": [routes.POINTS[5:]]}).encode(),
    ),
    "instants": (
        "weather.csv",
        lambda: pd.read_csv("weather.csv").query("distance_km % 60 == 0")[28:48].to_csv(index=False).encode(),
    ),
    "Open-Meteo": ("weather.csv", lambda: json.dumps(short_reply()).encode()),
    "Open-Meteo CSV": ("weather.csv", lambda: skies.open_meteo_csv([short_reply()]).encode()),
    "Solcast": (
        "weather.csv",
        lambda: json.dumps(
            {"forecasts": skies.solcast(-12.7, 131)[44:56].assign(lat=-12.7, lon=131).to_dict("records")}
        ).encode(),
    ),
    "EPW": (
        "weather.csv",
        lambda: "".join((rows := skies.typical_year(-12.7, 131, "epw").splitlines(True))[:8] + rows[84:96]).encode(),
    ),
    "plan": ("plan.csv", PLAN.encode),
    "case": ("toy.toml", lambda: Path("toy.toml").read_bytes()),
    "telemetry": ("log.csv", lambda: made_up_log(hours=0.1, faults=False).to_csv(index=False).encode()),
}
JUNK = st.sampled_from(
    [
        b"",
        b"nan",
        b"-",
        b"1e308",
        b"inf",
        b"null",
        b"[]",
        b"{}",
        b'"',
        b",",
        b";",
        b"\n",
        b"0",
        b"-9999",
        b"\x00",
        b"\xff",
        b"<a>",
        b"99999999999999999999",
        b"true",
    ]
)


@pytest.mark.slow
@pytest.mark.parametrize("sample", SAMPLES)
def test_a_damaged_file_gives_a_result_or_a_refusal(small, sample):
    file, make = SAMPLES[sample]
    Path(file).write_bytes(whole := make())
    use = (lambda: read_logs(load_case("toy.toml"), [Path(file)], [])) if sample == "telemetry" else small
    assert use()

    @settings(max_examples=40)
    @given(
        st.lists(
            st.tuples(st.integers(0, len(whole)), st.sampled_from([0, 1, 2, 5, 30, 10**6]), JUNK),
            min_size=1,
            max_size=3,
        )
    )
    def damaged(edits):
        data = whole
        for at, length, junk in edits:
            data = data[:at] + junk + data[at + length :]
        Path(file).write_bytes(data)
        try:
            found = use()
        except InputError as error:
            assert ": " in str(error), "a refusal begins with the file"
        else:
            assert sample == "telemetry" or json.dumps(found, allow_nan=False)

    damaged()


def test_a_stray_byte_does_not_spoil_the_other_names():
    notes = []
    assert decode("Müdä, Foçtür\n".encode() + b"\xff", Path("a.csv"), notes) == "Müdä, Foçtür\nÿ"
    assert "not UTF-8" in notes[0]
