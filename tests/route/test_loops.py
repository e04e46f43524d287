from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from strategy import InputError
from strategy.route.loop import LoopRoute, read_loop
from strategy.route.ring import gap_m
from strategy.route.road import WGS84
from strategy.route.splice import splice_loops
from tests.conftest import SHARED, needs_shared
from tests.route.test_route import road_from
from tests.route.test_route_formats import gpx, kml

STOP = (-12.5, 131.0, 300.0)
LOOPS = SHARED / "data/loops"


def circle(radius_m=1000.0, count=721, drift_m=0.0, sweep_deg=360):
    """From the stop and round, over three hills of 20 m."""
    east, north, back = WGS84.fwd(STOP[1], STOP[0], 90, radius_m)
    turn, each = np.linspace(0, sweep_deg, count), np.ones(count)
    longitude, latitude, _ = WGS84.fwd(east * each, north * each, back + turn, radius_m * each)
    height = 110 - 10 * np.cos(np.radians(3 * turn)) + drift_m * turn / 360
    return list(zip(longitude, latitude, height, strict=True))


def loop(text=None, at=STOP, **keys):
    if text is not None:
        Path("loop").write_text(text)
        keys["file"] = "loop"
    notes = []
    return read_loop(LoopRoute(**keys), at, notes), " ".join(notes)


def test_a_length_alone_is_a_level_ring_that_no_wind_favours():
    road, _ = loop(miles=10)
    assert road.length_m == 16093.44
    assert WGS84.line_length(road.longitude, road.latitude) == pytest.approx(16093.44, rel=1e-5)
    assert (road.latitude[-1], road.longitude[-1], *set(road.elevation_m)) == STOP
    assert abs(np.exp(1j * road.heading_rad).mean()) < 1e-3
    assert (np.cos(road.heading_rad) ** 2).mean() == pytest.approx(0.5, abs=1e-3)


def test_a_dense_loop_is_thinned_and_keeps_its_length_climb_and_limits():
    table = pd.DataFrame(circle(), columns=["lon", "lat", "elevation_m"])
    table["speed_limit_kmh"] = np.where((table.index >= 100) & (table.index < 110), 36, 72)
    road, _ = loop(table.to_csv(), smoothing_km=0)
    assert len(road.distance_m) < 40
    assert (road.length_m, road.climb_m) == pytest.approx((2000 * np.pi, 60), abs=0.3)
    assert np.diff(road.distance_m)[road.limit[:-1] == 10].sum() == pytest.approx(2000 * np.pi / 72, abs=0.1)


def test_a_loop_ends_where_it_starts_and_as_high():
    road, note = loop(gpx(circle(drift_m=30, sweep_deg=355)))
    assert gap_m(road) == 0
    assert road.length_m == pytest.approx(2000 * np.pi, abs=1)
    assert road.elevation_m[0] == road.elevation_m[-1] == pytest.approx(300)
    assert "drift is taken out" in note


def test_the_official_length_holds_if_it_is_near():
    assert loop(gpx(circle()), km=6)[0].length_m == 6000
    with pytest.raises(InputError, match=r"measures 6.3 km \(3.9 miles\), over 15% from the 3.9 km"):
        loop(gpx(circle()), km=3.9)


def test_a_loop_must_close_and_be_at_its_stop():
    with pytest.raises(InputError, match=r"ends 2\.00 km from where it starts"):
        loop(gpx(circle(sweep_deg=180)), at=None)
    with pytest.raises(InputError, match=r"starts 10\.9 km from its stop"):
        loop(gpx(circle()), at=(-12.5, 130.9, 0))
    assert "starts 3.3 km from its stop" in loop(gpx(circle()), at=(-12.5, 130.97, 0))[1]
    assert loop(gpx(circle()), at=None)[0].elevation_m[0] == pytest.approx(100)


def test_a_ring_is_driven_from_where_it_passes_its_stop():
    points = circle(radius_m=5000)
    plain, _ = loop(gpx(points))
    road, note = loop(gpx(points[300:-1] + points[:301]))
    assert "driven from where it passes" in note
    assert (road.latitude[0], road.longitude[-1]) == pytest.approx(STOP[:2], abs=1e-4)
    assert (road.length_m, road.climb_m) == pytest.approx((plain.length_m, plain.climb_m), abs=0.5)
    assert np.diff(road.distance_m).min() > 0


@pytest.mark.parametrize("keys", [{}, {"km": 5, "miles": 3}, {"km": 36900}, {"km": 5, "lines": 2}])
def test_keys_that_give_no_one_loop_are_refused(keys):
    with pytest.raises(ValidationError):
        LoopRoute(**keys)


def race_in_folders(last_start=-13.0):
    """Two days, the first with two loops at its stop. Its second stage is drawn backwards."""

    def folder(name, lines):
        return (
            kml(**lines)
            .split("<Document>")[1]
            .split("</Document>")[0]
            .join([f"<Folder><name>{name}</name>", "</Folder>"])
        )

    first = {
        "Stage 1": [(131, -12, 0), (131, -12.5, 0)],
        "Short Loop": circle(count=37),
        "Long Loop": circle(2000, 37),
        "Stage 2": [(131, -13, 0), (131, -12.5, 0)],
    }
    second = {
        "Stage 3": [(131, last_start, 0), (131, -14, 0)],
        "Last Loop": [(131, -14, 0), (131.1, -14, 0), (131, -14, 0)],
    }
    return f"<kml>{folder('Day 1 [hot]', first)}{folder('Day 2', second)}</kml>"


@pytest.mark.parametrize(
    ("lines", "km"), [(None, 221.3), ("base", 221.3), ("stage*", 221.3), ("Day 1 [hot]", 110.6), (["Day 1*", 5], 221.3)]
)
def test_the_base_route_leaves_out_the_loops(lines, km):
    keys = {"lines": lines} if lines else {}
    assert round(road_from(race_in_folders(), **keys).length_m / 1000, 1) == km


def test_a_gap_in_the_base_route_is_explained():
    with pytest.raises(InputError, match=r"55\.3 km between 'Stage 2' and 'Stage 3'.*count_gaps"):
        road_from(race_in_folders(-13.5))
    assert round(road_from(race_in_folders(-13.5), count_gaps=True).length_m / 1000, 1) == 221.3


def test_a_loop_is_found_by_its_stop_its_length_or_its_name():
    text = race_in_folders()
    assert round(loop(text, at=(-14, 131, 0))[0].length_m / 1000, 1) == 21.6
    assert loop(text, km=12.5)[0].length_m == 12_500
    assert round(loop(text, lines="*short*")[0].length_m / 1000, 1) == 6.3
    assert round(loop(text, at=None, lines="Day 2")[0].length_m / 1000, 1) == 21.6
    with pytest.raises(InputError, match=r"(?s)2 loops that could be meant.*2: Short Loop.*3: Long Loop"):
        loop(text)


@pytest.fixture
def base():
    rows = "0,-12,131,100,90,A\n40,-12.3,131.2,500,72,B\n70,-12.5,131,200,54,C\n100,-12.8,131,260,,D\n"
    return road_from("km,lat,lon,elevation_m,speed_limit_kmh,name\n" + rows)


def stretches(road, at_m):
    piece = road.piece_at(at_m)
    return np.array([road.slope[piece], road.heading_rad[piece], road.limit[piece], road.crr_factor_of(piece)])


def test_every_stretch_of_a_spliced_road_is_as_it_was(base):
    hilly, level = loop(gpx(circle()))[0], loop(km=8)[0]
    hilly = replace(hilly, crr_factor=np.linspace(1, 2, len(hilly.distance_m)))
    road = splice_loops(base, 90_000, [(0, level), (25_000, hilly), (25_000, level), (70_000, hilly), (90_000, level)])
    driven = [(level, 0, 8e3), (base, 0, 25e3), (hilly, 0, hilly.length_m), (level, 0, 8e3), (base, 25e3, 70e3)]
    driven += [(hilly, 0, hilly.length_m), (base, 70e3, 90e3), (level, 0, 8e3)]
    so_far_m = 0.0
    for part, from_m, to_m in driven:
        at_m = np.arange(from_m + 0.3, to_m, 50)
        assert stretches(road, at_m - from_m + so_far_m) == pytest.approx(stretches(part, at_m), abs=1e-9)
        so_far_m += to_m - from_m
    assert road.length_m == pytest.approx(so_far_m, abs=1e-6)
    assert np.ravel(road.locate(np.array([so_far_m]))) == pytest.approx(np.ravel(base.locate(np.array([90e3]))))
    assert dict(road.places) == pytest.approx({"A": 0, "B": 56e3 + hilly.length_m, "C": 86e3 + hilly.length_m})


def test_a_track_is_laps_and_no_road(base):
    lap = loop(gpx(circle()), km=6)[0]
    road = splice_loops(base, 0, [(0, lap)] * 500)
    assert road.length_m == 3_000_000
    assert road.slope == pytest.approx(np.tile(lap.slope, 500), abs=1e-9)
    assert road.elevation_m[-1] == road.elevation_m[0]
    assert road.crr_factor is None


def test_with_no_loops_the_road_is_the_base(base):
    road = splice_loops(base, base.length_m, [])
    assert (road.elevation_m.tolist(), road.places) == (base.elevation_m.tolist(), base.places)
    assert np.diff(splice_loops(base, 1e5, [(40_000 + 1e-9, loop(km=8)[0])]).distance_m).min() > 900


@needs_shared
def test_the_real_american_loops_are_as_long_as_published():
    base = road_from(name=LOOPS / "asc-2024/0_FullBaseRoute.gpx")
    assert base.length_m / 1609.344 == pytest.approx(1560, abs=2)
    stops = [159.7, 376.8, 542.4, 773.8, 912.0, 1090.4, 1364.0]
    published = [48.8, 29.2, 28.2, 32.8, 25.4, 22.0, 26.0]
    for file, stop, miles in zip(sorted(LOOPS.glob("asc-2024/*Loop.gpx")), stops, published, strict=True):
        at = tuple(np.ravel(base.locate(np.array([stop * 1609.344]))))
        assert loop(file=str(file), at=at)[0].length_m / 1609.344 == pytest.approx(miles, rel=0.01)


@needs_shared
def test_the_real_south_african_file_needs_no_lines_named():
    file = str(LOOPS / "sasol-2024.kml")
    base = road_from(name=file, count_gaps=True)
    assert base.length_m / 1000 == pytest.approx(2452, abs=1)
    places = dict(base.places)
    for stop, km in [("Hoër Volkskool Heidelberg", 37.0), ("KLK Pofadder", 55.8), ("Vredendal High School", 37.1)]:
        at = tuple(np.ravel(base.locate(np.array([places[stop]]))))
        assert loop(file=file, at=at)[0].length_m / 1000 == pytest.approx(km, abs=0.1)
