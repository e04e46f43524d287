"""Tables with a footer, as JSON records, as a motor's map, or in a service's own words."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest

from strategy import InputError, load_case
from strategy.car.bench import Bench
from strategy.files.columns import Column
from strategy.files.spec import validate
from strategy.files.table import parse_table
from strategy.files.units import IRRADIANCE, KILOMETRES
from strategy.weather.readers.detect import WeatherOptions, read_stations
from tests import skies

COLUMNS = (Column("distance_km", ("distance",), KILOMETRES), Column("height"), Column("name", numeric=False))


def read(text):
    notes = []
    table = parse_table(text.encode(), Path("t.csv"), COLUMNS, notes)
    return table.numbers("distance_km", 0, 99).tolist(), [note.code for note in notes]


def read_weather(text, name="sky.csv"):
    Path(name).write_text(text, encoding="utf-8")
    (station,) = read_stations(Path(name), WeatherOptions(), [])
    return station


@pytest.mark.parametrize("head", ["distance_km,height,name\n1,5,A\n2,6,B\n", "name,distance_km,height\nA,1,5\nB,2,6\n"])
@pytest.mark.parametrize(
    "footer",
    [
        "Exported by RoadTool",
        "\nNotes:,,\nMade by the team,,\n",
        "2 rows selected\nPrinted on 3 May 2027",
        "Source: our own survey, of May, by bicycle, twice",
        "Notes:\nheight: above the sea (m)",
    ],
)
def test_a_footer_is_left_out_with_a_note(head, footer):
    assert read(head + footer) == ([1, 2], ["footer_left_out"])


def test_several_rows_of_totals_are_left_out():
    assert read("distance_km,height\n1,5\n2,6\nTotal,11\nAverage,5.5\n") == ([1, 2], [])


@pytest.mark.parametrize("rows", ["1,5\nsee the map,\n3,7", "1,5\n2,6\nx3,7"])
def test_a_bad_row_of_data_is_no_footer(rows):
    with pytest.raises(InputError, match="not a number"):
        read(f"distance_km,height\n{rows}\n")


RECORDS = [{"name": "A", "distance_km": 1, "height": None}, {"distance_km": 2.0, "name": "B, C"}]


@pytest.mark.parametrize("text", [json.dumps(RECORDS, indent=1), "\n\n".join(map(json.dumps, RECORDS))])
def test_json_records_are_a_table(text):
    assert read(text) == ([1, 2], [])


def test_a_broken_json_line_is_named():
    with pytest.raises(InputError, match="line 3: is not valid JSON"):
        read('{"distance_km": 1}\n{"distance_km": 2}\n{"distance_km": ')


def test_weather_and_a_route_may_be_json_records(run):
    frame = skies.solcast(-20, 134)
    station = read_weather(frame.to_json(orient="records", lines=True), "sun.jsonl")
    assert (station.labels, station.members[0]["ghi"].tolist()) == ("end", frame.ghi.tolist())
    Path("road.json").write_text('[{"lat": -13, "lon": 134}, {"lat": -14, "lon": 134}]')
    assert "110.6 km" in run("route", "show", "road.json").out


@pytest.mark.parametrize(
    ("heading", "unit"),
    [
        ("Global Horizontal Irradiance (GHI) W/m2", "wm2"),
        ("Global Horizontal Irradiance (GHI) [kW/m²]", "kwm2"),
        ("Global Horizontal Irradiance (GHI)", ""),
        ("GHI (pyranometer 2), W/m2", "wm2"),
        ("GHI (MJ/m2)", "mjm2"),
    ],
)
def test_a_remark_in_brackets_is_not_the_unit(heading, unit):
    assert Column("ghi", ("ghi", "global horizontal irradiance"), IRRADIANCE).match(heading)[1] == unit


@pytest.mark.parametrize("separator", [",", ";"])
def test_the_wind_may_come_from_a_compass_point(separator):
    points = ["SSE", "n", "North-East", "west south west", "Calm", "275"]
    frame = pd.DataFrame({"time": skies.hours()[:6], "ghi": 0.5, "wind_speed": 3, "wind_direction": points})
    station = read_weather(frame.to_csv(index=False, sep=separator, decimal="," if separator == ";" else "."))
    assert station.members[0]["wind_direction"] == pytest.approx([157.5, 0, 45, 247.5, np.nan, 275], nan_ok=True)


def write_cams(step="15min", period="0 day 0 h 15 min", reference="Universal time (UT)"):
    ends = skies.hours(step=step)
    length = ends[1] - ends[0]
    energies = skies.means(-20, 134, ends) * (length / pd.Timedelta(hours=1))
    rows = [
        f"{end - length:%Y-%m-%dT%H:%M:%S}.0/{end:%Y-%m-%dT%H:%M:%S}.0;{2 * wh};{1.2 * wh};{wh};{0.2 * wh};{wh};1.0"
        for end, wh in zip(ends, energies, strict=True)
    ]
    head = [
        "# Coding: utf-8",
        "# Latitude (positive North, ISO 19115): -20.0000",
        "# Longitude (positive East, ISO 19115): 134.0000",
        f"# Time reference: {reference}",
        f"# Summarization (integration) period: 0 year 0 month {period} 0 s",
        "# 1. Observation period (ISO 8601)",
        "# Observation period;TOA;Clear sky GHI;GHI;DHI;BNI;Reliability",
    ]
    return "\n".join(head + rows)


def test_a_cams_file_is_read_as_pvlib_reads_it():
    station = read_weather(write_cams())
    frame, _ = pvlib.iotools.read_cams("sky.csv", label="right")
    assert (station.source, station.labels, station.coordinates) == ("CAMS", "end", (-20, 134))
    assert station.time_s.tolist() == [time.timestamp() for time in frame.index]
    for name in ("ghi", "dhi", "dni"):
        assert station.members[0][name] == pytest.approx(frame[name].to_numpy())


@pytest.mark.parametrize(
    ("keys", "words"),
    [({"step": "24h"}, "totals for 24 hours"), ({"reference": "True solar time (TST)"}, "solar time")],
)
def test_a_cams_file_that_cannot_serve_says_why(keys, words):
    with pytest.raises(InputError, match=words):
        read_weather(write_cams(**keys))


MAP = pd.DataFrame({300: [93.2, 91.5, 86.8], 600: [90.6, 93.3, 91.8], 900: [87.4, 93.0, None]}, index=[3, 8, 15])


def read_bench(text):
    Path("map.csv").write_text(text)
    bench = validate(Bench, {"file": "map.csv"}, str)
    return sorted(zip(bench.speed_rpm, bench.torque_nm, np.round(bench.input_w, 6), strict=True))


@pytest.mark.parametrize(
    "text",
    [
        MAP.to_csv(index_label="torque/rpm"),
        MAP.T.to_csv(index_label="rpm \\ Nm", sep=";", decimal=","),
        (MAP / 100).rename(columns="{} rpm".format, index="{} Nm".format).to_csv(),
    ],
)
def test_an_efficiency_map_gives_the_same_points_as_a_list(text):
    points = MAP.stack().dropna().rename_axis(["torque_nm", "speed_rpm"]).rename("efficiency")
    assert read_bench(text) == read_bench(points.to_csv())


def test_a_map_that_does_not_say_rpm_is_refused():
    with pytest.raises(InputError, match="does not say that its speeds are in rpm"):
        read_bench(MAP.to_csv(index_label="Nm / km/h"))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (
            {"car.max_speed_mph": 400},
            "`overrides`): car.max_speed_mph: should be less than or equal to 186.411, but is 400.",
        ),
        ({"race.finish_miles": "far"}, "race.finish_miles: should be a valid number, but is 'far'."),
        ({"race.finish_miles": 5000}, "`overrides`): race.finish_miles: km 8046.72 is off the route"),
        ({"race.stops": [{"name": "A", "minutes": 5, "miles": -3}]}, "race.stops.0.miles: should be"),
        ({"plan.camp_miles": {"1": -2}}, "plan.camp_miles.1: should be greater than"),
    ],
)
def test_a_bad_value_in_miles_is_reported_as_it_was_written(keys, words):
    with pytest.raises(InputError) as refusal:
        load_case("bwsc-2027", keys)
    assert words in str(refusal.value)


@pytest.mark.parametrize(
    "typed", ["O\u2019Neil Creek", "O'Neil\u00a0Creek", "\x1b[32mO'Neil Creek\x1b[0m", "O'Neil Creek\0"]
)
@pytest.mark.parametrize("kind", ["csv", "json"])
def test_a_place_has_the_same_name_however_it_was_typed(toy, typed, kind):
    line = {"type": "LineString", "coordinates": [[134, -13], [134, -15]]}
    pin = {"properties": {"name": typed}, "geometry": {"type": "Point", "coordinates": [134, -14]}}
    table = f"name,lat,lon\n,-13,134\n{typed},-14,134\n,-15,134\n"
    Path("named").write_text(table if kind == "csv" else json.dumps({"features": [line, pin]}), encoding="utf-8")
    case = toy({"route": {"file": "named"}, "race.stops": [{"name": "o\u2019neil creek", "minutes": 5}]})
    assert [name for name, _ in case.road.places] == ["O'Neil Creek"]
    assert case.stops[0].distance_m == pytest.approx(110_600, abs=100)


def test_a_total_among_the_names_is_told_from_a_place_by_its_sum():
    head = "name,distance_km,height\nA,1,5\nB,2,6\n"
    assert (read(head + "Total,3,11")[0], read(head + "Total,4,7")[0]) == ([1, 2], [1, 2, 4])


def test_what_is_copied_from_markdown_is_read():
    reply = json.dumps(skies.open_meteo(-20, 134), indent=1)
    assert read_weather(f"```json\n// saved by hand\n{reply}\n```\n").coordinates == (-20, 134)
    Path("case.toml").write_text('```toml\nformat = 1\nuse = "bwsc-2027"\n```\n')
    assert load_case("case.toml").car.mass_kg == 250


def test_open_meteos_headings_may_be_retyped():
    text = skies.open_meteo_csv([skies.open_meteo(-20, 134)])
    retyped = text.replace("shortwave_radiation (W/m²)", "Shortwave Radiation \uff08W/m²\uff09")
    assert read_weather(retyped).members[0]["ghi"].tolist() == read_weather(text).members[0]["ghi"].tolist()


def test_a_column_of_dates_may_hold_a_spreadsheets_days():
    station = read_weather("date,time,ghi\n46621,10:00Z,500\n46622,10:00Z,600\n")
    assert station.time_s[0] == pd.Timestamp("2027-08-22 10:00Z").timestamp()
