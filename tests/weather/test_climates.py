from datetime import UTC, datetime

import numpy as np
import pytest

from strategy import load_case
from strategy.files.spec import KeyProblem
from strategy.route.splice import splice_loops
from strategy.units import DAY
from strategy.weather.seeded import Variability
from strategy.weather.sun import LINKE_TURBIDITY
from strategy.weather.synthetic import typical_field
from tests.route.test_bundled_routes import bundled_road


def one_day(month, day):
    start_s = datetime(2024, month, day, 2, tzinfo=UTC).timestamp()
    return start_s, start_s + DAY


def daily_kwh(field):
    return field.ghi[:, :144].sum(axis=1) / 6000


@pytest.mark.parametrize(
    ("route", "date", "ends_kwh", "first_sd"),
    [
        ("asc-2024", (7, 20), [6.1, 7.2], 1.4),
        ("sasol-2024", (9, 16), [5.8, 4.7], 1.0),
        ("fsgp-2026", (7, 20), [6, 6], 1.6),
    ],
)
def test_each_region_has_its_own_sun_and_spread(route, date, ends_kwh, first_sd):
    road, window, notes = load_case(route).weather.road, one_day(*date), []
    field = typical_field(road, *window, LINKE_TURBIDITY, notes)
    assert daily_kwh(field)[[0, -1]] == pytest.approx(ends_kwh, rel=0.02)
    assert "assumed" in notes[0]
    variability = Variability(road, window, 1.0, LINKE_TURBIDITY, notes)
    seeded = [daily_kwh(variability.perturb(field, seed))[0] for seed in range(200)]
    assert np.mean(seeded) == pytest.approx(ends_kwh[0], rel=0.05)
    assert np.std(seeded) == pytest.approx(first_sd, rel=0.2)


def test_many_laps_stay_in_the_tracks_climate():
    lap = load_case("fsgp-2026").weather.road
    laps = splice_loops(lap, 0, [(0, lap)] * 350)
    assert daily_kwh(typical_field(laps, *one_day(7, 20), LINKE_TURBIDITY, [])) == pytest.approx(6.0, rel=0.02)


def test_assumed_figures_are_not_stretched_to_another_season():
    with pytest.raises(KeyProblem, match="Nashville to Casper and at Brainerd in July"):
        typical_field(bundled_road("asc-2024"), *one_day(1, 20), LINKE_TURBIDITY, [])
