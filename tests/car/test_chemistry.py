"""A cell that is known only from its datasheet."""

import tomllib

import numpy as np
import pytest

from strategy import InputError, plan
from strategy.car.battery import Battery, Cell, find_knee
from strategy.car.chemistry import CHEMISTRIES
from strategy.files.document import as_toml
from strategy.files.spec import validate
from strategy.lab.load import load_battery, load_race
from tests.conftest import SHARED, needs_shared

SOC = np.linspace(0.1, 0.9, 81)


def make_cell(chemistry="nmc", **keys):
    return validate(Cell, {"chemistry": chemistry, "capacity_ah": 5.0} | keys, lambda _: "cell.toml")


def mean_v(cell):
    return np.trapezoid(cell.ocv_v, cell.ocv_soc)


def codes(cell):
    return [note.code for note in cell.notes]


@pytest.mark.parametrize(
    ("chemistry", "nominal_v", "max_v"),
    [
        ("nmc", 3.63, 4.2),
        ("NMC", 3.4, 4.2),  # a silicon anode
        ("nca", 3.6, 4.2),
        ("LiFePO4", 3.2, 3.65),
        ("lfp", 3.3, 3.6),
        ("lipo", 3.7, 4.2),
        ("Li-Po", 3.8, 4.35),  # high voltage
    ],
)
def test_the_curve_agrees_with_the_datasheet(chemistry, nominal_v, max_v):
    cell = make_cell(chemistry, nominal_v=nominal_v, max_v=max_v)
    assert mean_v(cell) == pytest.approx(nominal_v, rel=0.035)
    assert max_v - 0.03 < cell.ocv_v[-1] <= max_v
    assert 0.08 < find_knee(cell) <= 0.1
    assert cell.nominal_wh == 5 * nominal_v


def test_a_low_nominal_energy_lowers_the_curve_as_a_low_voltage_does():
    assert make_cell(datasheet_wh=17.0).ocv_v == make_cell(nominal_v=3.4).ocv_v != make_cell().ocv_v


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"chemistry": "li-ion"}, "chemistry: should be one of 'nmc', 'nca', 'lfp', 'lipo'"),
        ({"chemistry": "lfp", "max_v": 4.2}, "max_v: is 4.2 V, but for lfp it is about 3.6 V"),
        ({"chemistry": "lfp", "nominal_v": 3.6}, "nominal_v: is 3.6 V"),
        ({"nominal_v": 3.2}, "check the chemistry"),
        ({"nominal_v": 120}, "Give it for one cell"),
        ({"capacity_ah": 3500}, "looks like mAh"),
        ({"resistance_ohm": 30}, "looks like milliohms"),
        ({"mass_kg": 48}, "looks like grams"),
        ({"capacity_ah": 3.5, "datasheet_wh": 18.2}, "holds about 12.6 Wh"),
        ({"ocv_v": [3.0, 4.2]}, "ocv_v: has 2 values for the 0 of ocv_soc"),
    ],
)
def test_a_slip_in_copying_the_datasheet_is_named(keys, words):
    with pytest.raises(InputError, match=words):
        make_cell(**keys)


def test_what_is_assumed_is_said():
    assert codes(make_cell()) == ["generic_cell_curve", "cell_resistance_assumed"]
    assert make_cell().resistance_ohm == pytest.approx(0.034)
    assert codes(make_cell(resistance_ohm=0.034)) == ["generic_cell_curve"]
    assert [name for name in CHEMISTRIES if "assumed" in make_cell(name).notes[0]] == ["nca"]


def test_a_saved_cell_is_the_same_and_is_still_known_to_be_generic():
    cell = make_cell(nominal_v=3.45, max_v=4.25)
    saved = validate(Cell, tomllib.loads(as_toml("cell", cell, []))["cell"], str)
    assert (saved.model_dump(), codes(saved)) == (cell.model_dump(), ["generic_cell_curve"])


def test_a_cells_own_curve_wins():
    own = load_battery("lg-m50").cell
    assert codes(load_battery("lg-m50", {"cell.chemistry": "nmc"}).cell) == []
    relabelled = load_battery("lg-m50", {"cell.chemistry": "lfp"}).cell
    assert (relabelled.ocv_v, codes(relabelled)) == (own.ocv_v, ["curve_not_of_chemistry"])


def test_a_limit_by_mass_counts_it_as_lithium_ion():
    battery = Battery(series=30, parallel=20, cell=make_cell(mass_kg=0.07))
    assert load_race("wsc-1999").pack_check(battery) == (False, "42.0 kg of li-ion cells, of 40 allowed")


@pytest.mark.slow
def test_the_plan_is_close_to_that_of_the_measured_cell(toy):
    def race(cell):
        pack = {"series": 30, "parallel": 3, "cell": cell}
        return plan(toy({"car.battery": pack, "car.max_speed_kmh": 200, "weather.sun_scale": 0.3}))

    generic = race({"chemistry": "nmc", "capacity_ah": 4.945, "max_v": 4.2})
    assert generic.race_time_h == pytest.approx(race({"use": "lg-m50"}).race_time_h, rel=0.005)
    assert any("generic nmc curve" in warning for warning in generic.summary["warnings"])


@needs_shared
def test_each_curve_follows_the_cell_that_it_was_fitted_to():
    from scipy.io import loadmat

    cells = SHARED / "data/cells"
    m50 = loadmat(cells / "lg_m50/LGM50_5Ah_OCV.mat", simplify_cells=True)["LGM50_5Ah_OCV"]["T25"]
    assert make_cell("nmc").ocv(SOC) == pytest.approx(np.interp(SOC, m50["refSoC"] / 100, m50["meanOCV"]), abs=0.015)
    seconds, volts = np.loadtxt(cells / "enertech_lco_pouch/0.1C_discharge_U.txt").T
    drop_v = make_cell("lipo").ocv(SOC) - np.interp(1 - SOC, seconds / seconds[-1], volts)
    assert ((drop_v > 0) & (drop_v < 0.035)).all()
    assert make_cell("lfp").ocv(SOC) == pytest.approx(load_battery("a123-26650").cell.ocv(SOC), abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("chemistry", "name"),
    [
        ("nmc", "Mohtat2020"),
        ("nmc", "Ecker2015"),
        ("nca", "NCA_Kim2011"),
        ("lipo", "Ramadass2004"),
        ("lfp", "Prada2013"),
    ],
)
def test_the_stated_trust_holds_for_cells_that_were_not_fitted(chemistry, name, monkeypatch):
    monkeypatch.setenv("PYBAMM_DISABLE_TELEMETRY", "true")
    pybamm = pytest.importorskip("pybamm")
    values = pybamm.ParameterValues(name)
    anode_empty, anode_full, cathode_full, cathode_empty = pybamm.lithium_ion.get_min_max_stoichiometries(values)
    soc = np.linspace(0, 1, 101)

    def potential(side, empty, full):
        lithium = pybamm.Vector(empty + soc * (full - empty))
        return values.evaluate(pybamm.FunctionParameter(f"{side} electrode OCP [V]", {"sto": lithium})).ravel()

    true_v = potential("Positive", cathode_empty, cathode_full) - potential("Negative", anode_empty, anode_full)
    cell = make_cell(chemistry)
    assert mean_v(cell) == pytest.approx(np.trapezoid(true_v, soc), rel=0.04)
    if chemistry != "lfp":
        assert np.interp(true_v, cell.ocv_v, cell.ocv_soc) == pytest.approx(soc, abs=0.23)
