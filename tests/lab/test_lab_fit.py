from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import strategy
from benchmarks.validation import held_out_mv
from strategy.files.table import TableOptions
from strategy.lab.fit import estimate_circuit_from_pulse
from strategy.lab.records import read_records
from tests import cells
from tests.conftest import SHARED, needs_shared

REAL = SHARED / "data/cells"


def test_the_fit_finds_the_cell_that_made_the_tests(run):
    found = run("battery", "fit", *cells.write_tests(), "--check", "drive.csv", "--json").json
    cell = found["cell"]
    factor = np.interp(0.5, cell["resistance_soc"], cell["resistance_factor"])
    assert cell["capacity_ah"] == pytest.approx(cells.CAPACITY_AH, rel=0.002)
    assert cell["resistance_ohm"] * factor == pytest.approx(cells.OHMIC, rel=0.03)
    branches = np.array([(branch["resistance_ohm"] * factor, branch["tau_s"]) for branch in cell["rc"]])
    assert branches == pytest.approx(np.array(cells.BRANCHES), rel=0.1)
    assert cell["activation_k"] == pytest.approx(cells.ACTIVATION_K, rel=0.05)
    assert np.interp(cells.OCV[0][1:], cell["ocv_soc"], cell["ocv_v"]) == pytest.approx(cells.OCV[1][1:], abs=0.005)
    assert found["knee_soc"] == pytest.approx(0.1, abs=0.006)
    held_out = found["tests"][0]
    assert (held_out["name"], held_out["fitted"]) == ("drive.csv", False)
    assert held_out["rms_mv"] < 3


@pytest.mark.slow
def test_the_fitted_table_changes_the_plan(run):
    times = []
    for parallel in (6, 8):
        assert (
            run("battery", "fit", *cells.write_tests(), "--series", 35, "--parallel", parallel, "--out", "o").code == 0
        )
        case = strategy.load_case("bwsc-2027", {"car.battery.use": "o/battery.toml"})
        assert (case.car.battery.parallel, case.car.battery.cell.name) == (parallel, "")
        times.append(strategy.plan(case).race_time_h)
    assert times[0] > times[1] + 0.2


def test_the_first_guess_is_from_the_drop_at_1_10_and_18_seconds():
    (record,) = read_records(cells.write_tests()[1], TableOptions(), [])
    ohmic, first, _, second, _ = estimate_circuit_from_pulse(record)
    seconds = np.array([1, 10, 18])
    drop = cells.OHMIC + sum(ohm * -np.expm1(-seconds / tau) for ohm, tau in cells.BRANCHES)
    drop += 0.75 * seconds / 3600 / cells.CAPACITY_AH
    assert np.cumsum([ohmic, first, second]) == pytest.approx(drop, rel=0.01)


def test_either_sign_and_other_units_give_the_same_test():
    frame = pd.read_csv(cells.write_tests()[1])
    other = {
        "time_min": frame.iloc[:, 0] / 60,
        "voltage_mv": frame.iloc[:, 1] * 1000,
        "I (mA)": frame.iloc[:, 2] * -1000,
    }
    pd.DataFrame(other).rename(columns={"I (mA)": "Current (mA)"}).to_csv("other.csv", index=False, sep=";")
    (ours,), (theirs,) = (read_records(name, TableOptions(), []) for name in ("pulse.csv", "other.csv"))
    assert ours.current_a.max() == 6
    for column in ("time_s", "voltage_v", "current_a"):
        assert getattr(theirs, column) == pytest.approx(getattr(ours, column))


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["pulse.csv"], "no test has a slow discharge"),
        (["slow.csv"], "--resistance-mohm"),
        (["bare.csv"], "--current"),
        (["cut.mat"], "cannot be read as a MATLAB file"),
        (["missing.csv"], "missing.csv"),
    ],
)
def test_tests_that_cannot_give_a_cell_are_refused(run, words, cause):
    cells.write_tests()
    pd.read_csv("slow.csv").iloc[:, :2].to_csv("bare.csv", index=False)
    Path("cut.mat").write_bytes(b"MATLAB 5.0 MAT-file")
    done = run("battery", "fit", *words, "--out", "out")
    assert (done.code, Path("out").exists()) == (2, False)
    assert cause in " ".join(done.err.split())


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize(
    ("fitted", "checked", "resistance_ohm"),
    [
        (
            ["lg_m50/LGM50_5Ah_Pulse.mat", *(f"lg_m50/LGM50_5Ah_RateTest.mat:T25/cRate_{c}C" for c in ("0p1", "1"))],
            "lg_m50/LGM50_5Ah_RateTest.mat:T25/cRate_0p5C",
            None,
        ),
        (["a123_lfp/A123_OCV_P25_S1.csv"], "a123_lfp/A123_DYN_50_P25_s1.csv", 0.012),
    ],
)
def test_real_cells_are_predicted_within_30_mv(fitted, checked, resistance_ohm):
    assert held_out_mv(REAL, fitted, checked, resistance_ohm) < 30
