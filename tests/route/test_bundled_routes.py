import numpy as np
import pytest

from strategy.files.bundled import list_bundled
from strategy.route.loop import LoopRoute, read_loop
from tests.conftest import SHARED, needs_shared
from tests.route.test_route import road_from

ASC_MILES = {
    "Paducah": 159.7, "Edwardsville": 217.1, "Jefferson City": 165.6, "Independence": 156.6, "St Joseph": 74.8,
    "Beatrice": 138.2, "Kearney": 178.4, "Gering": 273.6, "Casper": 198.3,
}  # fmt: skip
SASOL_KM = {
    "Heidelberg": 103, "Sasolburg": 221, "Rustenburg": 167, "Zeerust": 130, "Vryburg": 224, "Kuruman": 145,
    "Upington": 259, "Augrabies": 115, "Pofadder": 148, "Springbok": 163, "Vredendal": 285, "Lutzville": 26.1,
    "Piketberg": 200, "Riebeek-Kasteel": 60, "Franschhoek": 187, "Cape Town": 56.2,
}  # fmt: skip


def bundled_road(name):
    return road_from(name=list_bundled("route")[name].with_suffix(".csv"))


def position(road, name):
    return tuple(np.ravel(road.locate(np.array([dict(road.places)[name]]))))


@pytest.mark.parametrize(("name", "legs", "unit_m"), [("asc-2024", ASC_MILES, 1609.344), ("sasol-2024", SASOL_KM, 1e3)])
def test_the_stops_are_at_their_published_distances(name, legs, unit_m):
    road = bundled_road(name)
    stops_m = [dict(road.places)[stop] for stop in legs]
    assert stops_m == pytest.approx(np.cumsum(list(legs.values())) * unit_m, abs=0.001)
    assert (road.length_m, road.notes) == (stops_m[-1], ())
    assert [road.nearest(*position(road, stop)[:2])[0] for stop in legs] == pytest.approx(stops_m, abs=20)


@needs_shared
@pytest.mark.parametrize(
    ("name", "legs", "file"),
    [
        ("asc-2024", ASC_MILES, "asc-2024/0_FullBaseRoute.gpx"),
        ("sasol-2024", list(SASOL_KM)[:12], "sasol-2024.kml"),
    ],
)
def test_the_stops_are_found_on_the_organisers_route(name, legs, file):
    ours, theirs = bundled_road(name), road_from(name=SHARED / "data/loops" / file, count_gaps=True)
    along_m, away_m = np.transpose([theirs.nearest(*position(ours, stop)[:2]) for stop in legs])
    assert away_m.max() < 1000
    # Each end of a leg is placed to about a kilometre.
    published_m = np.diff([dict(ours.places)[stop] for stop in legs], prepend=0)
    assert np.diff(along_m, prepend=0) == pytest.approx(published_m, abs=2000)


@needs_shared
def test_the_organisers_loops_start_at_our_stops():
    ours = bundled_road("asc-2024")
    stops = [stop for stop in ASC_MILES if stop not in ("Independence", "Casper")]
    for stop, file in zip(stops, sorted(SHARED.glob("data/loops/asc-2024/*Loop.gpx")), strict=True):
        assert "its stop" not in " ".join(read_loop(LoopRoute(file=str(file)), position(ours, stop), []).notes)
