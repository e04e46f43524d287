from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from strategy.route.read import RouteSpec, read_route
from tests.conftest import SHARED, needs_shared


def road_from(text=None, name="road.csv", **keys):
    if text is not None:
        Path(name).write_bytes(text.encode())
    return read_route(RouteSpec(file=str(name), **keys))


def southward(km, heights):
    return pd.DataFrame(
        {"distance_km": km, "latitude": -12 - km / 110, "longitude": 131, "elevation_m": heights}
    ).to_csv()


def test_the_organisers_layout():
    road = road_from("km\tlong\tlat\telev\tname\r\n0.0\t130.8\t-12.5\t38.0\tDarwin\r\n20.5\t130.9\t-12.6\t40\t\r\n")
    assert (road.length_m, road.latitude[0], road.longitude[0]) == (20_500, -12.5, 130.8)
    assert road.places == (("Darwin", 0.0),)


@needs_shared
def test_the_organisers_file():
    road = road_from(name=SHARED / "data/routes/bwsc-2025-organiser.txt")
    assert road.length_m / 1000 == pytest.approx(3027.4, abs=0.05)
    assert road.climb_m == pytest.approx(5000, rel=0.03)
    assert road.elevation_m.max() == pytest.approx(731, abs=2)
    assert np.interp(1468_000, road.distance_m, road.elevation_m) == pytest.approx(731, abs=3)


def test_noise_is_smoothed_away_and_the_hill_is_kept():
    km = np.linspace(0, 300, 6001)
    heights = 100 + 50 * np.sin(km / 300 * np.pi) + np.random.default_rng(1).normal(0, 0.7, len(km))
    assert np.maximum(np.diff(heights), 0).sum() > 2000
    assert 50 < road_from(southward(km, heights)).climb_m < 70


def test_sparse_points_keep_their_heights():
    km = np.arange(0, 20.0, 2)
    assert road_from(southward(km, km % 4 * 20)).elevation_m.tolist() == (km % 4 * 20).tolist()


def test_a_blank_limit_keeps_the_one_before():
    road = road_from(
        "distance_km,latitude,longitude,elevation_m,speed_limit_kmh\n0,0,0,0,\n5,0,.05,0,72\n9,0,.1,0,\n15,0,.2,0,36\n"
    )
    assert road.limit.tolist() == [np.inf, 20, 20, 10]
