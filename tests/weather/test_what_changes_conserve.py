"""Each what-if change alters one thing, and must leave the rest of the weather and the race as it was."""

import numpy as np
import pytest

from strategy import load_case, plan, simulate
from tests.conftest import SHARED, needs_shared
from tests.toy import daylight

LAYERS = ("ghi", "temp_air", "pressure", "wind_east", "wind_north")
WIND = ("wind_east", "wind_north")
WORLD = {"ghi": daylight, "wind": 3, "wind_from": 90}


def on_grid_of(base, case):
    return case.weather.regrid(base.weather.distance_m, base.weather.time_s)


@pytest.mark.parametrize(
    ("keys", "changed"),
    [
        ({"weather.sun_scale": 0.7}, ["ghi"]),
        ({"weather.clouds": [{"km": 100, "depth": 0.5}]}, ["ghi"]),
        ({"weather.added_temp_c": 8}, ["temp_air"]),
        ({"weather.added_headwind_ms": 2}, ["wind_north"]),
        ({"weather.added_wind": [{"speed_ms": 2, "from_deg": 45}]}, WIND),
        ({"car.array.loss": 0.1, "car.battery.loss": 0.1, "race.delays": [{"km": 9, "minutes": 9}]}, []),
    ],
)
def test_only_its_own_layers_change(toy, keys, changed):
    base = toy(**WORLD)
    after = on_grid_of(base, toy(keys, **WORLD))
    different = [
        name for name in LAYERS if not np.allclose(getattr(after, name), getattr(base.weather, name), 0.02, 0.01)
    ]
    assert different == list(changed)


def test_cloud_never_adds_light_and_opposite_changes_cancel(toy):
    base = toy(**WORLD)
    clouded = on_grid_of(base, toy({"weather.clouds": [{"km": 100, "depth": 0.5, "width_km": 50}]}, **WORLD))
    assert (clouded.ghi <= base.weather.ghi + 1e-9).all()
    assert clouded.ghi[-1] == pytest.approx(base.weather.ghi[-1], abs=0.01)
    winds = [{"speed_ms": 4, "from_deg": 10}, {"speed_ms": 4, "from_deg": 190}]
    assert toy({"weather.added_wind": winds}, **WORLD).weather.wind_north == pytest.approx(base.weather.wind_north)


@pytest.mark.slow
def test_losses_and_delays_conserve_what_they_do_not_name(toy):
    def budget(keys):
        result = simulate(toy(keys | {"plan.start_soc": 0.8}, km=100, ghi=300), speed_kmh=60)
        return result.summary["energy_budget"] | {"hours": result.race_time_h}

    base = budget({})
    for keys, ratios in (
        ({"car.array.loss": 0.1}, {"sun_wh": 0.9}),
        ({"car.battery.loss": 0.2}, {"pack_wh": 1}),
        ({"race.delays": [{"km": 50, "minutes": 50}]}, {"sun_wh": 1.5, "hours": 1.5}),
    ):
        expected = {"sun_wh": 1, "aero_wh": 1, "rolling_wh": 1, "hours": 1} | ratios
        assert {name: budget(keys)[name] / base[name] for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize("hours", [-6, -2, 3, 6, 12])
def test_a_clear_week_is_the_same_week_early_or_late(toy, hours):
    """The toy's day is far brighter than the clear sky at dawn and dusk, as measured days are."""
    base = toy(**WORLD)
    shifted = on_grid_of(base, toy({"weather.late_hours": hours}, **WORLD))
    assert shifted.ghi.sum() == pytest.approx(base.weather.ghi.sum(), rel=0.01)
    # The toy's days are all alike while the clear sky's lengthen, which looks like a few percent of cloud.
    assert np.abs(shifted.ghi - base.weather.ghi).max() < 0.05 * base.weather.ghi.max()


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize("hours", [-6, 6])
def test_so_is_a_real_one(hours):
    still = {"weather.wind_factor": 0}
    base, shifted = (
        load_case(SHARED / "faults/plans/towns.toml", keys) for keys in (still, still | {"weather.late_hours": hours})
    )
    assert on_grid_of(base, shifted).ghi.sum() == pytest.approx(base.weather.ghi.sum(), rel=0.02)
    assert plan(shifted).race_time_h == pytest.approx(plan(base).race_time_h, abs=0.25)
