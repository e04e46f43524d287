"""One programme of tests on a known cell, as each cycler exports it."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from strategy import InputError
from strategy.files.table import TableOptions
from strategy.lab.fit import fit_cell
from strategy.lab.match import read_cells
from strategy.lab.records import read_records
from tests.cells import OCV
from tests.conftest import SHARED, needs_shared

# Amps drawn and seconds, from a 3 Ah cell of 40 mOhm.
STEPS = [(0, 900), (0.15, 72_000), (0, 1800), (-1.5, 7200), (0, 1800), (3, 3000), (0, 900)]


def programme():
    counts = [10 if amps == 0 else 100 for amps, _ in STEPS]
    step = np.repeat(np.arange(len(STEPS)), counts)
    amps, length_s = np.array(STEPS)[step].T
    seconds = length_s / np.array(counts)[step]
    volts = np.interp(1 - np.cumsum(amps * seconds) / 3600 / 3, *OCV) - 0.04 * amps
    frame = pd.DataFrame({"step": step + 1, "s": seconds.cumsum(), "v": volts.round(5), "a": amps})
    return frame.assign(step_s=pd.Series(seconds).groupby(step).cumsum())


def clock(seconds):
    return [f"{at // 3600:02.0f}:{at % 3600 // 60:02.0f}:{at % 60:06.3f}" for at in seconds]


def states(test, discharge, charge, rest):
    return np.select([test.a > 0, test.a < 0], [discharge, charge], rest)


def csv(columns, **options):
    return pd.DataFrame(columns).to_csv(index=False, **options)


def nested_neware(test):
    text = "Cycle ID,Cap_Chg(mAh)\n,Step ID,Step Name,Step Time\n"
    text += ",,Record ID,Time(h:min:s.ms),Voltage(V),Current(mA)\n1,3000\n"
    for step, rows in test.groupby("step"):
        text += f",{step},CC,1:00:00,0,0,0,0\n"
        text += csv(
            {"": "", " ": "", "id": rows.index, "t": clock(rows.step_s), "v": rows.v, "i": -1e3 * rows.a}, header=False
        )
    return text


EXPORTS = {
    "Maccor": lambda t: (
        "Today's Date:\t1 May 2027\n"
        + csv(
            {
                "Step": t.step,
                "TestTime": [f"  {at // 86400:.0f}d {text}" for at, text in zip(t.s, clock(t.s % 86400), strict=True)],
                "Amps": t.a.abs(),
                "Volts": t.v,
                "State": states(t, "D", "C", "R"),
                "Temp 1": -2501.7,
            },
            sep="\t",
        )
    ),
    "Maccor in minutes": lambda t: csv(
        {"Test (Min)": t.s / 60, "Amps": t.a.abs(), "Volts": t.v, "MD": states(t, "D", "C", "R")}
    ),
    "Neware": lambda t: csv(
        {
            "Step Type": states(t, "CC DChg", "CCCV Chg", "Rest"),
            "Time": clock(t.step_s),
            "Total Time": clock(t.s),
            "Current(A)": -t.a,
            "Voltage(V)": t.v,
        }
    ),
    "Neware, step times only": lambda t: csv(
        {
            "Status": states(t, "CC_DChg", "CC_Chg", "Rest"),
            "Cur(mA)": 1e3 * t.a.abs(),
            "Voltage(V)": t.v,
            "Relative Time(h:min:s.ms)": clock(t.step_s),
        }
    ),
    "Neware, nested": nested_neware,
    "BioLogic": lambda t: (
        "EC-Lab ASCII FILE\nNb header lines : 3\n"
        + csv({"mode": 1, "time/s": t.s, "Ewe/V": t.v, "<I>/mA": -1e3 * t.a}, sep="\t", decimal=",")
    ),
    "Arbin": lambda t: csv({"Step_Time(s)": t.step_s, "Test_Time(s)": t.s, "Current(A)": -t.a, "Voltage(V)": t.v}),
    "dates": lambda t: csv({"Time": pd.to_datetime(t.s, unit="s", origin="2027-05-01"), "I (A)": t.a, "U (V)": t.v}),
    "times of day": lambda t: csv({"Time": clock((t.s + 40_000) % 86400), "Current": t.a, "Voltage": t.v}),
    "bare mA and mV": lambda t: csv({"Time (s)": t.s, "Current": 1e3 * t.a, "Voltage": 1e3 * t.v}),
    "bare ms": lambda t: csv({"Time": 1e3 * t.s, "Current": t.a, "Voltage": t.v}),
}


def read(text):
    Path("test.txt").write_text(text)
    return read_records("test.txt", TableOptions(), [])


@pytest.mark.parametrize("export", EXPORTS)
def test_every_export_gives_the_same_two_tests(export):
    slow, quick = read(EXPORTS[export](programme()))
    assert (slow.drawn_ah[-1], quick.drawn_ah[-1]) == pytest.approx((3.0, 2.5))
    assert (slow.current_a.max(), quick.current_a.max(), quick.voltage_v[0]) == pytest.approx((0.15, 3, 4.15))


def test_one_file_gives_the_capacity_and_the_resistance():
    cell = fit_cell(read(EXPORTS["Maccor"](programme())), None, [])
    assert (cell.capacity_ah, cell.resistance_ohm) == pytest.approx((3.0, 0.04), rel=0.005)
    assert (cell.ocv_v[0], cell.ocv_v[-1]) == pytest.approx((2.8, 4.15), abs=0.002)


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        (lambda t: {"Time (s)": t.s, "Current (A)": 1e3 * t.a, "Voltage": t.v}, "3000 Ah, more than any cell"),
        (lambda t: {"Time (s)": t.s, "Current": t.a.abs(), "Voltage": t.v}, "its current has one sign"),
        (lambda t: {"Time (s)": t.s.where(t.index != 50, 0), "Current": t.a, "Voltage": t.v}, "row 52.*earlier"),
        (lambda t: {"Time (s)": t.s, "Current": t.a, "Voltage_measured": t.v}, "It may be 'Voltage_measured'"),
    ],
)
def test_refusals_name_the_cause(columns, cause):
    with pytest.raises(InputError, match=cause):
        read(csv(columns(programme())))


def test_every_test_in_a_matlab_file_is_listed():
    test = {"time": np.arange(9.0), "voltage": np.ones(9), "current": np.ones(9)}
    savemat("all.mat", {f"T{c}": {f"rate{rate}": test for rate in range(3)} for c in (0, 10, 25)} | {"last": test})
    with pytest.raises(InputError, match=r"It has: \{\{T0, T10, T25\}/\{rate0, rate1, rate2\}, last\}"):
        read_records("all.mat:none", TableOptions(), [])


def test_measured_cells_get_their_units_from_their_size():
    Path("cells.csv").write_text("cell,capacity,resistance\na,3410,0.041\nb,3420,0.042\n")
    cells, columns = read_cells(Path("cells.csv"), TableOptions(), [])
    assert (cells.capacity_ah[0], cells.resistance_mohm[0]) == pytest.approx((3.41, 41))
    assert [column.unit for column in columns] == ["", "mAh", "Ohm"]


@needs_shared
def test_real_exports():
    maccor, biologic = (
        read_records(f"{SHARED}/data/cells/cyclers/{name}.txt", TableOptions(), [])
        for name in ("maccor-001", "biologic-CA1")
    )
    assert fit_cell(maccor, 0.1, []).capacity_ah == 4.544
    with pytest.raises(InputError, match="no test has a slow discharge"):
        fit_cell(biologic, None, [])
