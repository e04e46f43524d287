import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from strategy import InputError, load_case, plan
from strategy.route.read import RouteSpec, read_route
from tests.conftest import SHARED, needs_shared

# A degree of latitude from 12 to 13 S is 110.626 km on WGS84, and 111.195 on a sphere.
POINTS = [(131.0, round(-12 - step / 10, 1), 100.0 + 20 * (step % 3)) for step in range(11)]
LENGTH_KM = 110.626


def gpx(*segments, more=""):
    def track(points):
        return "".join(f'<trkpt lat="{lat}" lon="{lon}"><ele>{ele}</ele></trkpt>' for lon, lat, ele in points)

    body = "".join(f"<trkseg>{track(points)}</trkseg>" for points in segments)
    return f'<?xml version="1.0"?><gpx xmlns="http://www.topografix.com/GPX/1/1">{more}<trk>{body}</trk></gpx>'


def kml(**lines):
    def line(points):
        return " ".join(",".join(map(str, point)) for point in points)

    marks = (
        f"<Placemark><name>{name}</name><LineString><coordinates>{line(points)}</coordinates></LineString></Placemark>"
        for name, points in lines.items()
    )
    return f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{"".join(marks)}</Document></kml>'


def zipped(path, name, text):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, text)


def frame(points=POINTS):
    return pd.DataFrame(points, columns=["longitude", "latitude", "elevation_m"])


WRITERS = {
    "gpx": lambda path: path.write_text(gpx(POINTS[:5], POINTS[4:])),
    "gpx in UTF-16": lambda path: path.write_text(gpx(POINTS), encoding="utf-16"),
    "gpx route": lambda path: path.write_text(
        gpx(POINTS).replace("trkpt", "rtept").replace("<trkseg>", "").replace("</trkseg>", "").replace("trk>", "rte>")
    ),
    "kml": lambda path: path.write_text(kml(a=POINTS[:5], b=POINTS[4:])),
    "kmz": lambda path: zipped(path, "doc.kml", kml(a=POINTS)),
    "geojson": lambda path: path.write_text(
        json.dumps({"type": "Feature", "geometry": {"type": "LineString", "coordinates": POINTS}})
    ),
    "xlsx": lambda path: (frame().to_excel("x.xlsx", startrow=3, index=False), Path("x.xlsx").rename(path)),
    "no headings": lambda path: frame()[["latitude", "longitude", "elevation_m"]].to_csv(
        path, header=False, index=False
    ),
    "no headings, decimal commas": lambda path: frame().to_csv(path, header=False, index=False, sep=";", decimal=","),
    "spaces": lambda path: path.write_text(frame().to_string(index=False)),
    "repeated points": lambda path: frame(sorted(POINTS * 2, key=lambda point: -point[1])).to_csv(path),
    "feet": lambda path: (
        frame()
        .assign(elevation_m=lambda f: f.elevation_m / 0.3048)
        .set_axis(["LON", "Lat", "Altitude (ft)"], axis=1)
        .to_csv(path)
    ),
    "a row of units": lambda path: path.write_text(
        "lon,lat,height\ndeg,deg,m\n" + frame().to_csv(header=False, index=False)
    ),
}


def road(path="route", **keys):
    found = read_route(RouteSpec(file=str(path), **keys))
    return found, " ".join(found.notes)


@pytest.mark.parametrize("form", WRITERS)
def test_every_form_gives_the_same_road(form):
    WRITERS[form](Path("route"))
    found, _ = road()
    assert found.length_m / 1000 == pytest.approx(LENGTH_KM, abs=0.002)
    assert found.elevation_m.tolist() == pytest.approx([point[2] for point in POINTS])


def test_separate_lines_are_listed_to_choose_from():
    Path("route").write_text(kml(Main=POINTS[:6], Loop=[(132, -12, 0), (132, -12.1, 0)], Rest=POINTS[:4:-1]))
    with pytest.raises(InputError, match=r"(?s)route\.lines.*2: Loop, 11\.1 km"):
        road()
    assert road(lines=[1, "Rest"])[0].length_m / 1000 == pytest.approx(LENGTH_KM, abs=0.002)
    assert "gaps between its parts" in road(lines="all", smoothing_km=50)[1]


def test_spikes_missing_heights_and_strays():
    points = [(131.0, -12 - step / 1000, 100.0) for step in range(200)]
    points[20], points[50], points[51] = (131.0, -12.02, 900), (131.0, -12.05, -32768), (131.0, -12.051, "")
    points[80] = (0, 0, 0)
    Path("route").write_text(gpx(points))
    found, notes = road()
    assert (found.climb_m, found.height_range_m) == (pytest.approx(0, abs=1e-6), (100, 100))
    assert found.length_m / 1000 == pytest.approx(22.0, abs=0.05)
    assert all(words in notes for words in ("1 spikes", "2 points without a height", "1 points far off"))


def test_stops_by_a_waypoints_name_or_by_coordinates():
    Path("route.gpx").write_text(gpx(POINTS, more='<wpt lat="-12.5" lon="131.001"><name>Half way</name></wpt>'))
    stops = [
        {"name": "Half way", "minutes": 5},
        {"name": "Early", "latitude": -12.25, "longitude": 131.01, "minutes": 5},
    ]
    keys = {"route.file": "route.gpx", "race.finish_km": None, "race.stops": stops}
    assert [stop.distance_m / 1000 for stop in load_case("bwsc-2027", keys).stops] == pytest.approx(
        [27.66, 55.31], abs=0.02
    )
    with pytest.raises(InputError, match="109 km off the route"):
        load_case("bwsc-2027", keys | {"race.stops": [stops[1] | {"longitude": 132.0}]})


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("39.1,-84.5,200\n39.2,-84.6,210\n", r"route\.columns"),
        ("lat,lon,dist (mi),altitude\n39,-94,0,900\n39.1,-94,6.9,950\n", r"route\.units\.elevation_m"),
        ('lat;lon;distance_m\n-12;131;0\n-13;131;"110,626"\n', r"route\.decimal"),
        ('<!DOCTYPE gpx [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;">]><gpx>&b;</gpx>', "entities"),
        ("<kml>" + "<Folder>" * 200, "nested deeper"),
        ("[" * 100_000, "nested too deeply"),
        ("<html></html>", "neither GPX nor KML"),
        (gpx(POINTS)[:300], "cut short"),
        (gpx([(-12, 131, 0), (-13, 131, 0)]), "Check their order"),
        ('{"type": "Point", "coordinates": [1, 2]}', "no track, route or line"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals_name_the_cause(text, words):
    Path("route").write_text(text)
    with pytest.raises(InputError, match=words):
        road()


def test_the_keys_that_the_refusals_name_settle_them():
    Path("route").write_text("39.1,-84.5,200\n39.2,-84.6,210\n")
    assert road(columns={"latitude": 1, "longitude": 2, "elevation_m": 3}, units={"elevation_m": "ft"})[0].elevation_m[
        0
    ] == pytest.approx(60.96)
    Path("route").write_text("lat;lon;distance_m\n-12;131;0\n-13;131;110,626\n")
    assert road(decimal=".")[0].length_m == 110_626
    with pd.ExcelWriter("two.xlsx") as book:
        frame().to_excel(book, sheet_name="2023")
        frame(POINTS[:2]).to_excel(book, sheet_name="2025")
    with pytest.raises(InputError, match=r"route\.sheet"):
        road("two.xlsx")
    assert road("two.xlsx", sheet="2025")[0].points_read == 2


@pytest.mark.parametrize(
    ("limit", "form"),
    [
        ("files.archive.MAX_UNPACKED_BYTES", "kmz"),
        ("files.archive.MAX_UNPACKED_BYTES", "xlsx"),
        ("route.lines.MAX_POINTS", "gpx"),
        ("files.rows.MAX_ROWS", "feet"),
    ],
)
def test_limits(monkeypatch, limit, form):
    WRITERS[form](Path("route"))
    monkeypatch.setattr(f"strategy.{limit}", 5)
    with pytest.raises(InputError, match="limit of"):
        road()


def test_a_huge_file_is_refused_unread():
    with Path("route").open("wb") as file:
        file.truncate(300_000_000)
    with pytest.raises(InputError, match="limit of 200 MB"):
        road()


@needs_shared
@pytest.mark.parametrize(
    ("name", "length_km", "heights"),
    [
        ("bwsc-2025-organiser.txt", 3027.4, (0, 731)),
        ("bwsc-semicolons-limits.csv", 3030.8, None),
        ("bwsc-brouter.geojson", 3019.6, None),
        ("bwsc-no-header.csv", 3018.7, None),
        ("asc-2022-feet-miles.csv", 164.6, (250, 344)),
        ("heartland-recorded.gpx", 7.9, (322, 338)),
        ("asc-2024-no-elevation.gpx", 256.7, (0, 0)),
        ("circuit-of-the-americas.kml", 5.4, (153, 182)),
    ],
)
def test_real_routes(run, name, length_km, heights):
    shown = run("route", "show", SHARED / "data/routes" / name, "--json").json
    assert round(shown["length_km"], 1) == length_km
    assert heights is None or (shown["min_elevation_m"], shown["max_elevation_m"]) == pytest.approx(heights, abs=0.6)
    assert any("flat" in note for note in shown["warnings"]) == (heights == (0, 0))


@needs_shared
def test_real_routes_that_need_more(run):
    assert "The sun needs coordinates" in run("route", "show", SHARED / "data/routes/bwsc-no-coordinates.csv").err
    assert "24 lines" in run("route", "show", SHARED / "data/routes/sasol-2018.kml").err
    assert "141.7 km" in run("route", "show", SHARED / "data/routes/sasol-2018.kml", "--set", "lines=1").out


@pytest.mark.slow
@needs_shared
def test_four_surveys_of_one_road_agree():
    names = ("bwsc-2025-organiser.txt", "bwsc-semicolons-limits.csv", "bwsc-brouter.geojson", "bwsc-no-header.csv")
    keys = [{"route.file": str(SHARED / "data/routes" / name), "route.posted_limits": False} for name in names]
    hours = [plan(load_case("bwsc-2027", overrides)).race_time_h for overrides in keys]
    assert np.ptp(hours) < 0.01 * min(hours)
