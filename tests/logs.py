"""Made-up telemetry from a known car, with its physics written apart from the product's."""

import numpy as np
import pandas as pd

from tests.toy import DENSITY, MASS, G

TRUTH = {"cda_m2": 0.12, "crr": 0.004, "aux_w": 45, "array.efficiency": 0.17, "battery.cell.resistance_ohm": 0.15}


def made_up_log(steady_kmh=None, hours=4.0, seed=0, faults=True):
    """The toy road in its steady sun: 5 s rows, whole km/h, sensor noise, dropouts, false speeds and a gap."""
    rng = np.random.default_rng(seed)
    seconds = np.arange(0, hours * 3600, 5)
    levels = np.repeat(rng.choice([0, 30, 45, 60, 80, 100], len(seconds) // 120 + 1), 120)[: len(seconds)]
    speed = (np.convolve(levels, np.ones(12) / 12, "same") if steady_kmh is None else steady_kmh + 0 * seconds) / 3.6
    force = 0.5 * DENSITY * TRUTH["cda_m2"] * speed**2 + MASS * G * TRUTH["crr"]
    solar_w = 5 * TRUTH["array.efficiency"] * 500 * rng.normal(1, 0.03, len(seconds))
    jolts_w = np.diff(rng.choice([0, 0, 0, 0, 0, 0, 0, 0, 0, 600], len(seconds) + 1)) * (speed > 0)
    battery_w = force * speed + jolts_w + TRUTH["aux_w"] - solar_w
    resistance = TRUTH["battery.cell.resistance_ohm"]
    amps = (100 - np.sqrt(100**2 - 4 * resistance * battery_w)) / (2 * resistance)
    volts = 100 - amps * resistance
    log = pd.DataFrame(
        {
            "time": [f"{8 + s // 3600}:{s // 60 % 60:02d}:{s % 60:02d}" for s in seconds.astype(int)],
            "Speed[kmh]": np.round(speed * 3.6 + rng.normal(0, 0.3, len(seconds)) * (speed > 0)),
            "Main_Volt[V]": np.round(volts + rng.normal(0, 0.05, len(seconds)), 1),
            "Battery[A]": np.round(amps + rng.normal(0, 0.1, len(seconds)), 2),
            "Solar[A]": np.round(solar_w / volts, 2),
        }
    )
    if faults:
        log.loc[rng.choice(len(log), 40), ["Main_Volt[V]", "Battery[A]", "Solar[A]", "Speed[kmh]"]] = 0, 0, 0, 91
        log.loc[rng.choice(len(log), 10), "Speed[kmh]"] = 255
        log = log.drop(range(500, 560))
    return log


def with_dates(log, day=1):
    """With ISO times on a day of the toy race, and the channels' own names."""
    times = [f"2027-08-{21 + day}T{clock.zfill(8)}+09:30" for clock in log.time]
    return log.assign(time=times).set_axis(["time", "speed_kmh", "battery_v", "battery_a", "solar_a"], axis=1)


def wide(log):
    return log.to_csv(index=False)


def sparse(log):
    """Each channel reports in a row of its own."""
    return wide(pd.concat([log[[log.columns[0], name]] for name in log.columns[1:]]).sort_index(kind="stable"))


def long(log):
    time = log.columns[0]
    return wide(log.melt(time, var_name="signal", ignore_index=False).sort_index(kind="stable"))


def influx(log):
    """InfluxDB's annotated CSV, with a table for each series."""
    head = (
        "#group,false,false,true,false,false,true,true,true\n"
        "#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,double,string,string,string\n"
        "#default,_result,,,,,,,\n"
        ",result,table,_start,_time,_value,_field,_measurement,car\n"
    )
    return "\n".join(
        head
        + "".join(
            f",,{table},2027-08-01T00:00:00Z,{time},{value},{name},telemetry,Kite\n"
            for time, value in zip(log[log.columns[0]], log[name], strict=True)
        )
        for table, name in enumerate(log.columns[1:])
    )


def grafana(log):
    """As a panel shows it: units in the cells, and a line for Excel on top."""
    units = {"speed_kmh": "km/h", "battery_v": "V", "battery_a": "A", "solar_a": "A"}
    shown = {name: log[name].astype(str) + f" {unit}" for name, unit in units.items() if name in log}
    return "sep=,\n" + wide(log.assign(**shown))


def json_lines(log):
    return log.to_json(orient="records", lines=True, double_precision=15)


LAYOUTS = {layout.__name__: layout for layout in (wide, sparse, long, influx, grafana, json_lines)}
