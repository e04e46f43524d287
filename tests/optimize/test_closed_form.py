import numpy as np
import pytest
from scipy.optimize import brentq

from strategy import plan, simulate
from tests.toy import MASS, PACK_WH, G, cruise_w


@pytest.mark.parametrize(("sun_w", "headwind"), [(500, 0), (0, 0), (900, 5)])
def test_flat_road_steady_sun_and_ideal_pack_give_one_speed(toy, sun_w, headwind):
    best_kmh = brentq(lambda kmh: (cruise_w(kmh, headwind) - sun_w) * 300 / kmh - 0.9 * PACK_WH, 30, 150)
    result = plan(toy(ghi=sun_w, wind=headwind, wind_from=180))
    assert result.race_time_h == pytest.approx(300 / best_kmh, rel=2e-4)
    assert result.plan.speed_kmh.to_numpy() == pytest.approx(best_kmh, rel=3e-3)
    assert result.summary["steady_speed_kmh"] == pytest.approx(best_kmh, abs=0.01)
    assert result.summary["finish_soc"] == pytest.approx(0.1, abs=5e-4)


def test_with_energy_to_spare_the_car_holds_the_limit(toy):
    result = plan(toy(limit=lambda km: np.where(km < 100, 50, 80)))
    assert result.race_time_h == pytest.approx(100 / 50 + 200 / 80)


def test_a_steady_climb_costs_its_potential_energy(toy):
    result = simulate(toy(km=100, ghi=0, height=lambda km: 10 * km), speed_kmh=60)
    assert result.summary["energy_budget"]["climb_wh"] == pytest.approx(MASS * G * 1000 / 3600)
    assert result.summary["finish_soc"] == pytest.approx(1 - cruise_w(60, slope=0.01) * 100 / 60 / PACK_WH)


def test_resistance_follows_the_quadratic(toy):
    result = simulate(toy({"car.battery.cell.resistance_ohm": 0.5}, km=80, ghi=0), speed_kmh=80)
    current = (100 - np.sqrt(100**2 - 4 * 0.5 * cruise_w(80))) / (2 * 0.5)
    assert result.summary["finish_soc"] == pytest.approx(1 - current / 50)
    assert result.summary["energy_budget"]["pack_loss_wh"] == pytest.approx(current**2 * 0.5)


def test_each_start_costs_the_kinetic_energy_that_braking_does_not_return(toy):
    keys = {
        "car.drive.efficiency": 0.8,
        "car.drive.regen_efficiency": 0.5,
        "race.stops": [{"name": "A", "km": 50, "minutes": 1}],
    }
    free, real = (simulate(toy(keys | {"car.inertia_factor": k}, km=100, ghi=0), speed_kmh=72) for k in (0, 1))
    kinetic_wh = 0.5 * MASS * 20**2 / 3600
    extra_wh = (free.summary["finish_soc"] - real.summary["finish_soc"]) * PACK_WH
    assert extra_wh == pytest.approx(kinetic_wh * (2 / 0.8 - 0.5))


def test_a_chopper_loses_both_ways(toy):
    keys = {"car.chopper": {"efficiency": 0.9, "bus_voltage_v": 150}, "plan.start_soc": 0.5}
    for sun_w, through in ((0, 1 / 0.9), (1000, 0.9)):
        result = simulate(toy(keys, km=60, ghi=sun_w), speed_kmh=60)
        assert result.summary["finish_soc"] == pytest.approx(0.5 - (cruise_w(60) - sun_w) * through / PACK_WH)


def test_silver_zinc_returns_81_percent(toy):
    case = toy({"car.battery.charge_efficiency": 0.81, "plan.start_soc": 0.5}, km=60, ghi=1000)
    stored_wh = (simulate(case, speed_kmh=60).summary["finish_soc"] - 0.5) * PACK_WH
    assert stored_wh == pytest.approx(0.81 * (1000 - cruise_w(60)))


def test_hills_inside_a_segment_still_cost(toy):
    keys = {"plan.segment_km": 100}
    hilly = simulate(toy(keys, km=100, ghi=0, height=lambda km: 200 * (km % 10 > 0)), speed_kmh=50)
    assert len(hilly.plan) == 1
    assert (1 - hilly.summary["finish_soc"]) * PACK_WH == pytest.approx(cruise_w(50, slope=0.04) * 50 / 50)
