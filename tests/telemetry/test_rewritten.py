"""One known log, written in other ways, gives the same readings or a refusal: never other readings."""

import numpy as np
import pandas as pd
import pytest

from strategy import InputError
from tests.logs import LAYOUTS

# A heading, and the factor from the channel's own unit.
WRITINGS = {
    "speed_kmh": [
        ("speed_kmh", 1), ("Speed", 1), ("Vehicle_Velocity", 1 / 3.6), ("speed", 1 / 1.609344),
        ("Speed (mph)", 1 / 1.609344), ("velocity [m/s]", 1 / 3.6), ("car/wheelSpeed", 1), ("SPEEDKPH", 1),
    ],
    "battery_v": [
        ("battery_v", 1), ("Pack_Voltage", 1000), ("Vbat/mV", 1000), ("BMS.voltage", 1), ("Bus Voltage (V)", 1),
        ("packvoltage", 1),
    ],
    "battery_a": [
        ("battery_a", 1), ("Pack_Current", 1000), ("Ibat/mA", 1000), ("Current", 1), ("batteryCurrent", -1),
        ("pack power", "W"), ("Battery_Power", "kW"), ("Current", "load"), ("Bus_Current", "load"),
    ],
    "solar_a": [
        ("solar_a", 1), ("Array current", 1000), ("PV power (kW)", "kW"), ("mppt_power", "W"),
        ("MPPT{} current", "three"), ("Output_Current_{}", "lettered"), ("array_current", "input side"),
    ],
}  # fmt: skip
DECOYS = {
    "Speed limit": lambda log: 110,
    "GPS speed": lambda log: 0,
    "Target speed": lambda log: log.speed_kmh + 15,
    "Motor_Velocity": lambda log: log.speed_kmh * 9.8,
    "wind_speed": lambda log: 4,
    "Aux voltage": lambda log: 12.4,
    "Voltage": lambda log: 13.1,
    "Min cell voltage": lambda log: log.battery_v / 27,
    "Phase current": lambda log: (log.battery_a + log.solar_a) * 1.7,
    "Motor current": lambda log: log.battery_a + log.solar_a - 0.45,
    "Horn current": lambda log: 0.1,
    "Battery temp": lambda log: 31,
    "Timestamp": lambda log: 0,
    "distance": lambda log: 400 - log.speed_kmh.cumsum() / 720,
    "Driver": lambda log: "Sam",
}
CLOCKS = {
    "time": lambda moments: moments.map(pd.Timestamp.isoformat),
    "Local time": lambda moments: moments.dt.strftime("%d/%m/%Y %H:%M:%S"),
    "Time": lambda moments: moments.dt.strftime("%H:%M:%S"),
    "datetime": lambda moments: moments.dt.tz_convert("UTC").dt.strftime("%Y-%m-%d %H:%M:%S"),
    "ts": lambda moments: moments.dt.as_unit("s").astype("int64"),
    "time_ms": lambda moments: moments.dt.as_unit("ms").astype("int64"),
    "_time": lambda moments: moments.dt.as_unit("ns").astype("int64"),
    "Elapsed": lambda moments: (moments - moments[0]).dt.total_seconds() * 1000,
}
GARBAGE = ["#REF!", "-10000", "1e308", "NaN", "6553500", "\x07?", '"']


def columns_for(log, channel, heading, how):
    values = log[channel]
    if how in ("W", "kW"):
        return {heading: values * log.battery_v / {"W": 1, "kW": 1000}[how]}
    if how == "load":
        return {heading: values + log.solar_a}
    if how == "input side":
        return {heading: values * log.battery_v / 60, "array_voltage": 60}
    if how in ("three", "lettered"):
        labels = "123" if how == "three" else "ABC"
        return {heading.format(label): values * share for label, share in zip(labels, (0.2, 0.3, 0.5), strict=True)}
    return {heading: values * how}


def rewritten(log, rng):
    def any_of(choices):
        return list(choices)[rng.integers(len(choices))]

    columns = {}
    for channel, writings in WRITINGS.items():
        columns |= columns_for(log, channel, *any_of(writings))
    columns |= {heading: DECOYS[heading](log) for heading in (any_of(DECOYS) for _ in range(rng.integers(5)))}
    clock = any_of(CLOCKS)
    frame = pd.DataFrame({clock: CLOCKS[clock](pd.to_datetime(log.time))})
    frame = frame.assign(**{str(heading): columns[heading] for heading in rng.permutation(list(columns))})
    lines = any_of(LAYOUTS.values())(frame).splitlines()
    for at in rng.integers(len(lines) // 2, len(lines), rng.integers(4)):
        cells = lines[at].split(",")
        cells[rng.integers(len(cells))] = any_of(GARBAGE)
        lines[at] = any_of([",".join(cells), lines[at][: lines[at].find(",") + 1], lines[at] + lines[at - 1]])
    return "\n".join(lines)


def share_alike(log, truth):
    """Of the true rows, those that are in the log at the same time and place, with the same readings."""
    _, ours, theirs = np.intersect1d(log.time_s.round(2), truth.time_s, return_indices=True)
    alike = np.abs(log.distance_m[ours] - truth.distance_m[theirs]) < 100
    for part in ("speed", "volts", "battery_w", "solar_w"):
        alike &= np.isclose(getattr(log.readings, part)[ours], getattr(truth.readings, part)[theirs], atol=1e-3)
    return alike.sum() / max(len(log.time_s), len(truth.time_s))


@pytest.mark.slow
def test_a_rewritten_log_reads_the_same_or_is_refused(known, read):
    truth, refusals, tries = read(known), [], 50
    for seed in range(tries):
        try:
            log = read(rewritten(known, np.random.default_rng(seed)))
        except InputError as refusal:
            refusals.append((seed, str(refusal)))
            continue
        assert share_alike(log, truth) > 0.98, seed  # Up to three lines are damaged.
    assert len(refusals) < tries / 10, refusals
