"""What the lab's figures do to a race."""

import numpy as np
import pytest

import strategy
from strategy.car.battery import Battery
from strategy.car.pack import Pack
from tests.toy import driving

CELL = {"capacity_ah": 50, "ocv_soc": [0, 1], "ocv_v": [3.0, 4.0], "resistance_ohm": 0.002}
STRING = {"car.battery.series": 30} | {f"car.battery.cell.{key}": value for key, value in CELL.items()}
BRANCHES = [{"resistance_ohm": 0.003, "tau_s": 20}, {"resistance_ohm": 0.005, "tau_s": 900}]
RC = {"car.battery.cell.rc": BRANCHES}


def pack(cell=None, **keys):
    return Pack(Battery.model_validate({"series": 3, "parallel": 1, "cell": CELL | (cell or {})} | keys))


def test_the_branches_build_up_and_die_away_as_the_exponentials_say():
    flat = pack({"rc": BRANCHES, "ocv_v": [1000, 1000], "capacity_ah": 1000})
    cycle = flat.cycle(0.5, np.repeat([30_000.0, 0.0], 60), np.ones(120))
    for volts, branch in zip(cycle.branch_v, BRANCHES, strict=True):
        kept = np.exp(-60 / branch["tau_s"])
        built = 10 * 3 * branch["resistance_ohm"] * (1 - kept)
        assert volts[[60, 120]] == pytest.approx([built, built * kept], rel=1e-3)


def test_the_branches_cost_about_their_steady_resistance(toy):
    bare, lagging, steady = (
        strategy.plan(toy(STRING | keys)) for keys in ({}, RC, {"car.battery.cell.resistance_ohm": 0.01})
    )
    assert bare.race_time_h < lagging.race_time_h < steady.race_time_h
    assert steady.race_time_h - lagging.race_time_h < 0.15 * (steady.race_time_h - bare.race_time_h)
    budget = lagging.summary["energy_budget"]
    assert abs(budget["imbalance_wh"]) < 1e-3 * budget["pack_wh"]


def test_a_plan_on_a_sagging_bus_stays_legal_with_the_branches_in_the_replay(toy):
    keys = STRING | RC | {"car.drive.kmh_per_volt": 0.95}
    result = strategy.plan(toy(keys, height=lambda km: 100 + 80 * np.sin(km / 6)))
    assert (result.status, result.summary["limits_broken"]) == ("finished", [])
    assert "bus_voltage" in {stretch["limit"] for stretch in result.summary["binding_limits"]}


def test_resistance_follows_the_charge_and_the_cold():
    cell = {"resistance_soc": [0.1, 0.5], "resistance_factor": [2, 1], "activation_k": 3000}
    expected = 0.006 * np.array([2, 1.5, 1]) * np.exp(3000 * (1 / 273.15 - 1 / 298.15))
    assert pack(cell, temperature_c=0).resistance(np.array([0, 0.3, 0.9])) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("keys", "usable_ah", "empty_v", "full_v"),
    [
        ({"group_soc": [1.0, 0.85, 0.95]}, 42.5, 9.25, 11.8),
        ({"group_soc": [0.6, 0.45, 0.55]}, 42.5, 9.25, 11.8),
        ({"group_capacity": [0.9]}, 45, 9.2, 12),
        ({"bypassed": 1}, 50, 6, 8),
        ({"group_capacity": [1, 0.5], "bypassed": 1}, 50, 6, 8),
    ],
)
def test_the_weakest_group_sets_the_usable_charge(keys, usable_ah, empty_v, full_v):
    found = pack(**keys)
    assert (found.capacity_c / 3600, found.empty_v, found.full_v) == pytest.approx((usable_ah, empty_v, full_v))


def test_a_plan_draws_no_more_than_the_weakest_group_holds(toy):
    even, uneven = (strategy.plan(toy(STRING | keys)) for keys in ({}, {"car.battery.group_soc": [0.8, 1.0]}))
    steps = uneven.trace
    drawn_ah = (steps.pack_a * steps.time.diff().dt.total_seconds()).sum() / 3600
    assert drawn_ah == pytest.approx(0.9 * 0.8 * 50, rel=2e-3)
    assert uneven.race_time_h > even.race_time_h * 1.02


@pytest.mark.slow
def test_a_bypassed_module_is_a_what_if(toy):
    rows = strategy.whatif(toy(STRING), "pack").scenarios.set_index("scenario")
    assert rows.keep_status["One module bypassed"] == "limit_broken"
    without = strategy.plan(toy(STRING | {"car.battery.series": 29})).race_time_h
    assert rows.replan_race_time_h["One module bypassed"] == pytest.approx(without)


def test_a_plan_keeps_to_the_sustained_power(toy):
    keys = {"car.battery.cell.sustained_s": [60, 6000], "car.battery.cell.sustained_w": [40, 20]}
    result = strategy.plan(toy(STRING | keys))
    assert result.status == "finished"
    assert 30 * 29.9 < driving(result).pack_w.max() <= 30 * 30
    assert "sustained_power" in {stretch["limit"] for stretch in result.summary["binding_limits"]}
    assert strategy.simulate(toy(STRING | keys), speed_kmh=120).status == "limit_broken"


def test_a_pack_over_the_races_limit_is_planned_with_a_warning(toy):
    warnings = strategy.plan(toy({"race.pack_limit_wh": 3055})).summary["warnings"]
    assert "The pack is over this race's limit: 5000 Wh nominal, of 3055 allowed." in warnings


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"bypassed": 30}, "leaves none"),
        ({"group_soc": [1.0] * 31}, "more values"),
        ({"group_soc": [0.0, 1.0]}, "no usable charge"),
        ({"cell.sustained_s": [10, 5], "cell.sustained_w": [1, 2]}, "must rise"),
        ({"cell.resistance_soc": [0.5]}, "one for each"),
    ],
)
def test_an_impossible_pack_is_refused(toy, keys, cause):
    with pytest.raises(strategy.InputError, match=cause):
        toy(STRING | {f"car.battery.{key}": value for key, value in keys.items()})
