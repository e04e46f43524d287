import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from strategy import InputError
from strategy.files.bundled import DATA
from strategy.route.places import PlacesFile, read_places
from tests.conftest import SHARED, needs_shared
from tests.route.test_route import road_from
from tests.route.test_route_formats import gpx, zipped

# The road runs due south from 12 S, and a degree is 100 km by its own distances.
CAMPS = [("Bore", 131.004, -12.7), ("Creek", 131.0, -12.25)]
WANTED = [("Creek", 25_000), ("Bore", 70_000)]
WAYPOINTS = "".join(f'<wpt lat="{lat}" lon="{lon}"><name>{name}</name></wpt>' for name, lon, lat in CAMPS)
PLACEMARKS = "".join(
    f"<Placemark><name>{name}</name><Point><coordinates>{lon},{lat},0</coordinates></Point></Placemark>"
    for name, lon, lat in CAMPS
)
FEATURES = [
    {"type": "Feature", "properties": {"name": name}, "geometry": {"type": "Point", "coordinates": [lon, lat]}}
    for name, lon, lat in CAMPS
]
TEXTS = {
    "gpx": f"<gpx>{WAYPOINTS}</gpx>",
    "gpx beside its track": gpx([(131, -12, 0), (131, -13, 0)], more=WAYPOINTS),
    "gpx route": f"<gpx><rte>{WAYPOINTS.replace('wpt', 'rtept')}</rte></gpx>",
    "kml": f"<kml><Folder><name>Camps</name>{PLACEMARKS}</Folder></kml>",
    "geojson": json.dumps({"type": "FeatureCollection", "features": FEATURES}),
    "km": "name,km\nBore,70\nCreek,25\n",
    "untidy": 'name,km\n"\x1b[32mBore\x1b[0m",70\n"Creek\n",25\nTotal,95\n',
    "miles": f"Camp;Mile\nBore;{70 / 1.609344}\nCreek;{25 / 1.609344}\n",
    "other headings": "Rest area name,Route km,Toilets\nBore,70,yes\nCreek,25,no\n",
    "coordinates": "Site,Lon,Lat\nBore,131.004,-12.7\nCreek,131,-12.25\n",
    "one or the other": "name,km,lat,lon\nBore,70,,\nCreek,,-12.25,131\n",
    "a distance with no unit": "name,distance,lat,lon\nBore,43,-12.7,131\nCreek,16,-12.25,131\n",
}


@pytest.fixture
def road():
    return road_from("km,lat,lon\n" + "".join(f"{km},{-12 - km / 100},131\n" for km in range(101)))


def places(road, text=None, file="camps"):
    if text is not None:
        Path(file).write_text(text)
    notes = []
    return list(read_places(PlacesFile(file=str(file)), road, notes)), " ".join(notes)


@pytest.mark.parametrize("form", TEXTS)
def test_every_form_gives_the_same_places(road, form):
    assert places(road, TEXTS[form])[0] == WANTED


def test_kmz_and_workbook(road):
    zipped("camps", "doc.kml", TEXTS["kml"])
    pd.DataFrame(CAMPS, columns=["name", "longitude", "latitude"]).to_excel("camps.xlsx", index=False)
    assert places(road)[0] == places(road, file="camps.xlsx")[0] == WANTED


@pytest.mark.parametrize(
    "text",
    [
        "km\n70\n25.5\n",
        "Our camps, 2027\n\nkm\n70\n25.5\n",
        "Distance (km)\n70,0\n25,5\n",
        "-12.7,131\n-12.255,131\n",
        '<gpx><wpt lat="-12.7" lon="131"/><wpt lat="-12.255" lon="131"/></gpx>',
        gpx([(131, -12.255, 0), (131, -12.7, 0)]),
        '{"type": "MultiPoint", "coordinates": [[131, -12.7], [131, -12.255]]}',
    ],
)
def test_a_place_with_no_name_goes_by_its_km(road, text):
    assert places(road, text)[0] == [("km 25.5", 25_500), ("km 70", 70_000)]


def test_places_off_the_road_are_named_in_one_note(road):
    text = "name,km,lat,lon\nCreek,25,,\nFar,,-12.5,131.04\nPast,130,,\nSouth,,-13.1,131\nBlank,,,\n"
    found, note = places(road, text)
    assert found == WANTED[:1]
    assert "4 of its 5 places are left out: Far (4.3 km off the route), Past (at km 130" in note
    assert "South (11.1 km off the route), Blank (no distance or coordinates)" in note


def test_a_distance_that_its_coordinates_belie_gets_a_note(road):
    found, note = places(road, "name,km,lat,lon\nBore,70,-12.3,131\nCreek,25,-12.26,131\n")
    assert found == WANTED
    assert "disagree for Bore." in note


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,km\nBore,70000\n", "none of its places is on the route: Bore .at km 70000"),
        ("name,lat,lon\nBore,131,-12.7\n", "seem swapped"),
        ("name,distance\nBore,70\n", "has no unit.*race.camps_from.units"),
        ("name,beds\nBore,70\n", "neither distances nor coordinates"),
        (gpx([(131, -12 - step / 500, 0) for step in range(500)]), "only a line of 500 points"),
        ("km,lat\n" + "5,\n" * 3, "no latitude and longitude"),
        ("km\n" + "5\n" * 1001, "over the limit of 1,000"),
    ],
    ids=range(7),
)
def test_a_file_with_no_usable_place_says_why(road, text, cause):
    with pytest.raises(InputError, match=cause):
        places(road, text)


def test_a_place_passed_twice_is_listed_twice():
    there_and_back = road_from("km,lat,lon\n0,-12,131\n100,-13,131\n200,-12,131\n")
    assert places(there_and_back, "name,lat,lon\nCreek,-12.25,131\n")[0] == [("Creek", 25_000), ("Creek", 175_000)]


def test_the_nearer_of_two_close_passes_is_found_on_a_long_road():
    road = road_from("km,lat,lon\n0,-12,131\n1500,-27,131\n1500.2,-27,131.002\n3000,-12,131.002\n")
    for km in np.arange(700.0, 702, 0.25):
        assert road.nearest(-12 - km / 100, 131) == pytest.approx((km * 1000, 0), abs=0.01)


def test_a_pass_across_the_date_line():
    road = road_from("km,lat,lon\n0,-17,179.5\n100,-17,-179.5\n")
    (found,) = road.passes.find(-17.01, -179.75)
    assert (found.along_m, found.away_m) == pytest.approx((75_000, 1107), abs=1)


@needs_shared
def test_every_point_of_the_real_road_is_beside_the_bundled_one():
    real = road_from(name=SHARED / "data/routes/bwsc-2025-organiser.txt")
    along_m = np.arange(30e3, 3000e3, 5e3)
    latitude, longitude, _ = real.locate(along_m)
    pd.DataFrame({"lat": latitude, "lon": longitude}).to_csv("camps", index=False)
    found, note = places(road_from(name=DATA / "routes/darwin-adelaide.csv"))
    assert not note
    assert [at for _, at in found] == pytest.approx(along_m, abs=4000)
