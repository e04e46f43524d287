"""A route's values settle what its headings leave open."""

from pathlib import Path

import numpy as np
import pytest

from strategy import InputError
from tests.route.test_route_formats import LENGTH_KM, POINTS, frame, gpx, kml, road

STEP_M = np.append(0, np.full(10, 100 * LENGTH_KM))


def read(table, **keys):
    table.to_csv("route", index=False)
    return road(**keys)


@pytest.mark.parametrize(
    ("columns", "taken"),
    [
        ({"distance": STEP_M, "cumDistance": STEP_M.cumsum()}, [("cumDistance", "m")]),
        ({"Distance (KMs)": STEP_M.cumsum() / 1000}, [("Distance (KMs)", "kms")]),
        ({"distance_m": STEP_M}, []),
    ],
)
def test_distance_is_the_column_that_adds_up(columns, taken):
    found, _ = read(frame().assign(**columns))
    assert found.length_m / 1000 == pytest.approx(LENGTH_KM, abs=0.002)
    assert [(one.heading, one.unit) for one in found.columns if one.quantity == "distance_km"] == taken


def test_a_lone_look_alike_is_taken_and_two_are_named():
    table = frame().rename(columns={"elevation_m": "terrain_elev_m"}).assign(elev_gain_m=5)
    assert read(table)[0].height_range_m == (100, 140)
    assert "It may be 'terrain_elev_m' or" in read(table.assign(gps_alt_m=90))[1]
    assert "unused: z." in read(frame().rename(columns={"elevation_m": "z"}))[1]


def test_a_map_of_the_ground_shows_feet():
    north = np.linspace(-23.0, -23.6, 11)  # The plain north of Alice Springs is about 700 m up.
    for written, words in ((700, "taken as m"), (700 / 0.3048, "shows that it is ft")):
        found, notes = read(
            frame().assign(latitude=north, longitude=133.7, altitude=written).drop(columns="elevation_m")
        )
        assert (found.height_range_m[0], words in notes) == (pytest.approx(700), True)


def test_a_stated_limit_is_not_passed_over_for_a_rounder_one():
    assert read(frame().assign(**{"Speed limit (mph)": 55, "max speed": 130}))[0].limit[0] == pytest.approx(24.5872)


def test_round_figures_show_a_limit_in_metres_a_second():
    assert read(frame().assign(limit=[30.6] * 6 + [22.2] * 5))[0].limit[0] == pytest.approx(30.6)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (
            frame().assign(distance_km=STEP_M.cumsum() / 10, latitude=lambda f: -12 + (f.latitude + 12) / 10),
            "coordinates give 11.1",
        ),
        (frame().set_axis(["lat", "lon", "ele"], axis=1), "swapped"),
        (frame().assign(elevation_m=np.arange(11) * 100 + 10_000), "outside -500 to 9000"),
    ],
)
def test_what_cannot_be_is_refused(table, cause):
    with pytest.raises(InputError, match=cause):
        read(table)


def test_a_spike_beside_a_step():
    heights = [25, 25, 26, 26, 25, -130, 6, 6, 5, 5, 5]
    assert read(frame().assign(latitude=-32 - 0.0036 * np.arange(11), elevation_m=heights))[0].height_range_m == (5, 26)


@pytest.mark.parametrize(
    "segments",
    [
        (POINTS[:4], POINTS[:8], POINTS),
        (POINTS[:6], POINTS[3:]),
        (POINTS, POINTS[2:5]),
        ([(0, 0, 0)] * 3 + POINTS[:5] + [(0, 0, 0)] * 2 + POINTS[5:],),
        ([*POINTS, (13, -13, 100)],),
    ],
)
def test_repeated_parts_and_false_fixes_add_nothing(segments):
    Path("route").write_text(gpx(*segments))
    assert road()[0].length_m / 1000 == pytest.approx(LENGTH_KM, abs=0.002)


def test_a_second_lap_counts():
    Path("route").write_text(gpx(*[POINTS + POINTS[::-1]] * 2))
    assert road()[0].length_m / 1000 == pytest.approx(4 * LENGTH_KM, abs=0.01)


def test_a_gap_in_reception_can_be_counted():
    Path("route").write_text(gpx(POINTS[:4], POINTS[5:]))
    assert "route.count_gaps" in road()[1]
    assert road(count_gaps=True)[0].length_m / 1000 == pytest.approx(LENGTH_KM, abs=0.002)


@pytest.mark.parametrize(("mode", "top_m"), [("absolute", 140), ("clampToGround", 140), ("relativeToGround", 0)])
def test_kmls_altitude_mode(mode, top_m):
    Path("route").write_text(
        kml(a=POINTS).replace("<coordinates>", f"<altitudeMode>{mode}</altitudeMode><coordinates>")
    )
    found, notes = road()
    assert (found.height_range_m[1], mode in notes) == (top_m, mode != "absolute")


def test_an_empty_fix_is_skipped():
    fixes = "<gx:coord/>".join("<gx:coord>{} {} {}</gx:coord>".format(*point) for point in POINTS)
    Path("route").write_text(f'<kml xmlns:gx="gx"><Placemark><gx:Track>{fixes}</gx:Track></Placemark></kml>')
    assert road()[0].points_read == len(POINTS)
