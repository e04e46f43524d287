"""show, design, match, balance and electrode."""

import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import strategy
from benchmarks.validation import made_up_cells, power_per_ah
from strategy.lab import design
from strategy.lab.load import load_battery, load_cells

FLAT = """capacity_ah = 50
ocv_soc = [0, 1]
ocv_v = [100, 100]
resistance_ohm = 0.25
"""
needs_pybamm = pytest.mark.skipif(not find_spec("pybamm"), reason="needs the electrochem extra")


def test_show_agrees_with_a_pack_worked_out_by_hand(run):
    Path("flat.toml").write_text(FLAT)
    found = run("battery", "show", "flat.toml", "--json", "--out", "out").json
    assert (found["capacity_ah"], found["energy_wh"], found["knee_ah"]) == pytest.approx((50, 5000, 0))
    assert found["round_trip_efficiency"] == pytest.approx(95 / 105)
    power = {row["seconds"]: row["power_w"] for row in found["sustained"]}
    assert (power[10], power[3600]) == pytest.approx((100**2 / (4 * 0.25), 50 * (100 - 50 * 0.25)), rel=1e-3)
    assert found["race"]["allowed"] is False
    assert Path("out/report.html").stat().st_size


def test_show_gives_kennedys_pack_and_checks_it_by_mass(run):
    found = run("battery", "show", "desert-rose-1999", "--json").json
    figures = [found[key] for key in ("capacity_ah", "energy_wh", "round_trip_efficiency", "knee_ah")]
    assert figures == pytest.approx([106, 6042, 0.95, 10], rel=0.005)
    assert found["race"]["allowed"] is True
    assert run("battery", "show", "desert-rose-1999", "--set", "parallel=70", "--json").json["race"]["allowed"] is False


def test_every_bundled_cell_has_what_design_needs():
    cells = load_cells(())
    assert len(cells) == 6
    for cell in cells:
        assert 100 < cell.capacity_ah * cell.rated_v / cell.mass_kg * 1.1 < 300, cell.name


@pytest.mark.slow
def test_design_keeps_to_its_limits_and_its_car_finishes_when_it_says(run, toy):
    toy()
    limits = ["--min-volts", 90, "--max-volts", 130, "--max-kg", 20, "--max-wh", 4000, "--min-amps", 30]
    rows = run("battery", "design", "toy.toml", "lg-m50", "a123-26650", *limits, "--json", "--out", "o").json["designs"]
    assert [row["race_time_h"] for row in rows] == sorted(row["race_time_h"] for row in rows)
    assert {(row["cell"], row["chopper"]) for row in rows} == {
        (cell, chopper) for cell in ("LG M50", "A123 26650") for chopper in (False, True)
    }
    for row in rows:
        assert row["cells_kg"] <= 20
        assert row["nominal_wh"] <= 4000
        assert (65 if row["chopper"] else 90) <= row["nominal_v"] < 130
    assert (rows[0]["cell"], rows[0]["chopper"]) == ("LG M50", False)
    assert strategy.plan(toy({"car.use": "o/car.toml"})).race_time_h == pytest.approx(rows[0]["race_time_h"])


def test_match_drops_the_faulty_cells_and_evens_the_groups(run):
    measured = made_up_cells().round(4)
    measured.to_csv("cells.csv", index=False)
    layout = ["--set", "series=192", "--set", "parallel=3"]
    found = run("battery", "match", "lipo-6300", "cells.csv", *layout, "--json", "--out", "o").json
    assert set(measured.id[:12]) <= set(found["outliers"])
    table = pd.read_csv("o/groups.csv")
    assert sorted(table.id) == sorted(measured.id)
    groups = table.assign(conductance=1 / table.resistance_mohm).groupby("group")
    assert groups.size().tolist() == [3] * 192
    assert np.std(1 / groups.conductance.sum()) == pytest.approx(found["impedance_sd_mohm"])
    assert found["impedance_sd_mohm"] < found["random_impedance_sd_mohm"] / 10
    assert found["capacity_sd_ah"] < found["random_capacity_sd_ah"] / 2
    shown = run("battery", "show", "o/battery.toml", "--json").json
    assert shown["capacity_ah"] == pytest.approx(groups.capacity_ah.sum().min(), rel=1e-4)


def test_balance_gives_karricks_example(run):
    keys = ["--set", "series=3", "--set", "cell.capacity_ah=2.3", "--set", "group_soc=[1, 0.85, 0.95]"]
    found = run("battery", "balance", "a123-26650", *keys, "--json", "--out", "o").json
    figures = [found[key] for key in ("karrick_current_ma", "least_current_ma", "bleed_hours")]
    assert figures == pytest.approx([230, 0.15 * 2300 / 2, 0.15 * 2.3 / 0.4])
    assert (found["usable_ah"], found["balanced_usable_ah"]) == pytest.approx((0.85 * 2.3, 2.3))
    assert found["lost_wh"] == pytest.approx(0.25 * 2.3 * 3.36, rel=0.01)
    assert [len(load_battery(f"o/{name}.toml").group_soc) for name in ("battery", "balanced")] == [3, 0]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["show", "challenger", "--current", "0"], "--current"),
        (["show", "no-such-car"], "no-such-car"),
        (["balance", "challenger", "--hours", "0"], "--hours"),
        (["match", "challenger", "few.csv"], "Measure more"),
        (["match", "lg-m50", "twice.csv"], "another row has too"),
        (["match", "lg-m50", "mean.csv"], "not a cell"),
        (["design", "bwsc-2027", "lg-m50", "--max-wh", "10"], "No layout"),
        (["electrode", "--porosity", "35"], "--porosity"),
    ],
)
def test_bad_input_is_refused(run, words, cause):
    made_up_cells(count=30).to_csv("few.csv", index=False)
    made_up_cells(count=30).assign(id="a").to_csv("twice.csv", index=False)
    Path("mean.csv").write_text("id,capacity_ah,resistance_mohm\n,-,-\na,5.0,30\nb,5.2,32\nMean,5.1,31\n")
    done = run("battery", *words, "--out", "out")
    assert (done.code, Path("out").exists()) == (2, False)
    assert cause in " ".join(done.err.split())


def test_electrode_says_how_to_get_pybamm(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "pybamm", None)
    done = run("battery", "electrode")
    assert (done.code, "[electrochem]" in done.err) == (2, True)


@pytest.mark.slow
@needs_pybamm
def test_thick_coarse_or_dense_electrodes_sustain_less():
    base = power_per_ah(porosity=0.35)
    for change in ({"thickness_um": 120}, {"particle_um": 20}, {"porosity": 0.25}):
        assert power_per_ah(**{"porosity": 0.35} | change) < 0.95 * base


@pytest.mark.slow
@needs_pybamm
def test_the_fit_recovers_the_simulated_cell_and_the_planner_takes_it(run):
    assert run("battery", "electrode", "--series", 33, "--parallel", 5, "--out", "o").code == 0
    import pybamm

    simulated, values = load_battery("o/battery.toml").cell, pybamm.ParameterValues("Chen2020")
    for soc in (0.2, 0.5, 0.8):
        negative, positive = pybamm.lithium_ion.get_initial_stoichiometries(soc, values)
        rest_v = values["Positive electrode OCP [V]"](positive) - values["Negative electrode OCP [V]"](negative)
        assert simulated.ocv(soc) == pytest.approx(float(pybamm.convert_to_symbol(rest_v).evaluate()), abs=0.005)
    assert (np.diff(simulated.sustained_w) < 0).all()
    assert strategy.plan(strategy.load_case("bwsc-2027", {"car.battery.use": "o/battery.toml"})).status == "finished"


def test_the_races_limit_goes_by_the_datasheet(run):
    found = run("battery", "show", "lg-m50", "--set", "series=13", "--set", "parallel=13", "--json").json
    assert (found["nominal_wh"], found["race"]["allowed"]) == (pytest.approx(169 * 18.2), False)


def test_design_weighs_every_pack_or_gives_no_ranking(toy):
    case, cells = toy(), load_cells(["lg-m50", "a123-26650"])
    limits = design.resolve_limits(case, 90, 130, 0, None, 3000)
    cars = list(design._candidate_cars(case, cells, limits, [False]))
    assert np.ptp([car.mass_kg - car.battery.cells_kg for car in cars]) < 0.02
    assert np.ptp([car.mass_kg for car in cars]) > 15
    with pytest.raises(strategy.InputError, match="without their masses"):
        design.rank_packs(case, [cells[0], cells[1].model_copy(update={"mass_kg": None})], limits, [False])


@pytest.mark.slow
def test_design_ranks_packs_by_distance_in_a_race_with_loops(toy):
    stops = [{"name": "Hub", "km": 50, "minutes": 0, "loops": [{"km": 10}]}]
    case = toy({"race.stops": stops, "race.days": 1}, km=100, ghi=100)
    limits = design.resolve_limits(case, 90, 130, 0, None, 3000)
    rows, _ = design.rank_packs(case, load_cells(["lg-m50", "a123-26650"]), limits, [False])
    distances = [row["counted_km"] for row in rows]
    assert distances == sorted(distances, reverse=True) and distances[0] > distances[-1]
