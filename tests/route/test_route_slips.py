"""Route files that hold a slip: each is read rightly, or has a note that names the cause."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from strategy import InputError
from strategy.route.loop import LoopRoute, read_loop
from strategy.route.places import PlacesFile, read_places
from strategy.route.read import RouteSpec, read_route

SOUTH = pd.DataFrame({"latitude": np.linspace(-21, -23.7, 28), "longitude": 133.9})
HEIGHTS_KM = np.round(0.575 + 0.125 * np.sin(np.linspace(-np.pi / 2, 3 * np.pi / 2, 28)), 3)


def read(text, name="road.csv"):
    Path(name).write_text(text)
    road = read_route(RouteSpec(file=name))
    return road, {note.code: note for note in road.notes}


def gpx(*segments):
    points = ["".join(f'<trkpt lat="{lat}" lon="{lon}"><ele>90</ele></trkpt>' for lat, lon in one) for one in segments]
    return "<gpx><trk>" + "".join(f"<trkseg>{one}</trkseg>" for one in points) + "</trk></gpx>"


@pytest.mark.parametrize("header", [False, True])
def test_heights_with_no_unit_are_found_to_be_in_km(header):
    road, notes = read(SOUTH.assign(height=HEIGHTS_KM).to_csv(index=False, header=header))
    assert road.height_range_m == pytest.approx((450, 700), abs=1)
    assert "it is km" in notes["unit_inferred"]


def test_heights_that_claim_metres_but_look_like_km_get_a_note():
    assert "heights_like_km" in read(SOUTH.assign(elevation_m=HEIGHTS_KM).to_csv(index=False))[1]
    assert not read(SOUTH.assign(elevation_m=1000 * HEIGHTS_KM).to_csv(index=False))[1]


@pytest.mark.parametrize(("heading", "scale"), [("cumulative_km", 1), ("Route km", 1), ("total_miles", 1 / 1.609344)])
def test_a_running_total_of_any_name_gives_the_distances(heading, scale):
    road, _ = read(SOUTH.assign(**{heading: np.linspace(0, 330, 28) * scale}).to_csv(index=False))
    assert road.length_m == pytest.approx(330_000)


@pytest.mark.parametrize("values", [np.linspace(330, 0, 28), np.linspace(0, 50, 28)])
def test_a_column_that_cannot_be_the_distance_is_not_taken(values):
    assert read(SOUTH.assign(fuel_km=values).to_csv(index=False))[0].length_m == pytest.approx(299_000, abs=500)


def test_a_jump_between_points_is_named():
    dense = pd.DataFrame({"latitude": -19 - np.arange(80) / 100, "longitude": 134, "elevation_m": 200})
    assert not read(dense.to_csv(index=False))[1]
    _, notes = read(dense.drop(range(30, 54)).to_csv(index=False))
    assert "jumps 27.7 km after point 30, at km 32.1" in notes["route_jumps"]
    assert "route_jumps" in read(gpx(dense.drop(range(30, 54)).to_numpy()[:, :2]), "road.gpx")[1]


@pytest.mark.parametrize("order", [(0, 2, 1), (2, 1, 0), (1, 2, 0)])
def test_segments_out_of_order_are_joined_end_to_end(order):
    segments = [[(-19 - (10 * part + step) / 100, 134) for step in range(11)] for part in order]
    road, notes = read(gpx(*segments), "road.gpx")
    assert (road.latitude[0], road.latitude[-1]) == pytest.approx((-19, -19.3))
    assert list(notes) == ["segments_reordered"]


def write_laps(laps):
    """Laps of a 7 km ring, recorded by a GPS that wanders and takes its fixes at other places on each lap."""
    angle = np.linspace(0, 2 * np.pi * laps, 97 * laps + 8)
    wander = np.random.default_rng(1).normal(0, 2e-5, (2, len(angle)))
    Path("laps.gpx").write_text(
        gpx(zip(np.cos(angle) / 100 - 0.01 + wander[0], 134 + np.sin(angle) / 100 + wander[1], strict=True))
    )


@pytest.mark.parametrize("laps", [2, 3, 12])
def test_a_loop_recorded_several_times_is_named_and_the_advice_gives_one_lap(laps):
    write_laps(laps)
    (note,) = read_loop(LoopRoute(file="laps.gpx"), (0, 134, 90), []).notes
    assert f"{laps} times" in note
    assert "Set loop.km = 6.9" in note
    for keys, stop in (({"km": 6.98}, (0, 134, 90)), ({}, None)):  # A track is always one lap.
        lap = read_loop(LoopRoute(file="laps.gpx", **keys), stop, [])
        assert (lap.length_m, lap.notes[0].code) == (pytest.approx(6980, rel=0.01), "first_lap_used")
    assert [note.code for note in read_route(RouteSpec(file="laps.gpx")).notes] == ["laps_all_counted"]


def test_one_lap_and_a_road_out_and_back_are_not_repeats():
    write_laps(1)
    assert not read_loop(LoopRoute(file="laps.gpx"), None, []).notes
    out = [(step / 1000, 134) for step in range(50)]
    Path("back.gpx").write_text(gpx(out + out[::-1]))
    assert not read_loop(LoopRoute(file="back.gpx"), None, []).notes


def test_places_from_a_gis_are_read_by_x_and_y():
    road, _ = read(SOUTH.to_csv(index=False))
    Path("camps.csv").write_text("X,Y,Name\n133.9,-22,First\n")
    assert read_places(PlacesFile(file="camps.csv"), road, []) == (("First", pytest.approx(110_700, abs=100)),)
    Path("camps.csv").write_text("X,Y,Name\n386000,7566000,First\n")
    with pytest.raises(InputError, match="not degrees"):
        read_places(PlacesFile(file="camps.csv"), road, [])
