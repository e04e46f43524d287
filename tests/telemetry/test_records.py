"""Layouts, times and damage."""

import json

import numpy as np
import pandas as pd
import pytest

from strategy import InputError
from strategy.case.telemetry import TelemetrySpec
from strategy.telemetry.calibration.calibrate import read_logs
from strategy.telemetry.records.read import build_feed_records
from tests.logs import LAYOUTS, influx


def assert_is(log, known):
    assert log.readings.speed * 3.6 == pytest.approx(known.speed_kmh)
    assert log.readings.battery_w == pytest.approx(known.battery_a * known.battery_v)
    assert log.readings.solar_w == pytest.approx(known.solar_a * known.battery_v)
    assert log.time_s == pytest.approx([pd.Timestamp(time).timestamp() for time in known.time], abs=0.01, rel=0)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout(read, known, layout):
    log = read(LAYOUTS[layout](known))
    assert_is(log, known)
    assert log.notes == ()


def test_as_spreadsheets_save_it(read, known, case, tmp_path):
    assert_is(read(known.to_csv(index=False, sep=";", decimal=",")), known)
    assert_is(read(known.assign(battery_a=[f"({-a})" if a < 0 else a for a in known.battery_a])), known)
    assert_is(read("Time,Speed,Battery,Battery,Solar\n,km/h,V,A,A\n" + known.to_csv(index=False, header=False)), known)
    known.to_excel("log.xlsx", index=False)
    assert_is(read_logs(case, [tmp_path / "log.xlsx"], [])[0], known)


def test_nested_json_whose_lines_differ(read, known):
    lines = ['": 3}}']
    for row in known.itertuples():
        lines.append(json.dumps({"t": row.time, "pack": {"voltage": row.battery_v, "current": row.battery_a}}))
        lines.append(json.dumps({"t": row.time, "speed": row.speed_kmh, "mppt": [{"amps": row.solar_a / 2}] * 2}))
    log = read("\n".join(lines))
    assert_is(log, known)
    assert log.readings.left_out == {"damaged": 1}


def test_influx_tags_tell_trackers_apart_but_not_drivers(read, known):
    trackers = influx(known[["time"]].assign(mppt_current=known.solar_a / 2))
    first, second = (influx(part.drop(columns="solar_a")) for part in (known[:100], known[100:]))
    tables = [
        first.replace(",car\n", ",driver\n"),
        second.replace(",car\n", ",driver\n").replace("Kite", "Sam"),
        trackers.replace("Kite", "1"),
        trackers.replace("Kite", "2"),
    ]
    assert_is(read("\n".join(tables)), known)


def test_a_dashboard_changes_the_unit_from_cell_to_cell(read, known):
    watts = known.battery_a * known.battery_v
    shown = [f"{power / 1000} kW" if abs(power) > 300 else f"{power} W" for power in watts]
    assert_is(read(known.drop(columns="battery_a").assign(Battery=shown)), known)


def test_a_log_with_no_headings_and_no_dates_says_that_it_lacks_headings(read, known):
    with pytest.raises(InputError, match=r"no row of headings. Set telemetry.columns.time = N"):
        read(known.assign(time=range(len(known))).to_csv(index=False, header=False))


def test_columns_by_number(read, known):
    text = known.assign(state="run").to_csv(index=False, header=False)
    with pytest.raises(InputError, match="no row of headings"):
        read(text)
    assert_is(read(text, columns={name: number for number, name in enumerate(known, 1)}), known)


def test_a_title_does_not_choose_the_delimiter(read, known):
    text = "Start time: 10:00, battery voltage 120\n" + known.to_csv(index=False, header=False, sep=";")
    assert_is(read(text, columns={name: number for number, name in enumerate(known, 1)}), known)


def test_a_refusal_gives_the_key_that_it_advises_as_fields(read, known):
    with pytest.raises(InputError) as refusal:
        read(known.drop(columns="speed_kmh"))
    fields = refusal.value.fields
    assert (refusal.value.code, fields["channel"]) == ("channel_missing", "speed_kmh")
    assert (fields["advised_key"], fields["advised_value"]) == ("telemetry.columns.speed_kmh", '"its heading"')


@pytest.mark.parametrize(
    ("heading", "write", "keys"),
    [
        ("Var1", lambda at: at.dt.as_unit("us").astype("int64"), {}),
        ("time", lambda at: (at.dt.tz_localize(None) - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1), {}),
        ("Time (UTC)", lambda at: at.dt.tz_convert("UTC").dt.strftime("%H:%M:%S"), {}),
        ("time", lambda at: at.dt.tz_convert("Europe/Oslo").dt.strftime("%F %T"), {"timezone": "Europe/Oslo"}),
        ("Time (min)", lambda at: (at - at[0]).dt.total_seconds() / 60, {}),
        ("millis", lambda at: np.arange(len(at)) % 200 * 5000 + 77, {"start": "day 1 08:00"}),
        ("time", lambda at: (at - pd.Timedelta(hours=8)).dt.strftime("%T"), {}),
    ],
)
def test_times(read, known, heading, write, keys):
    times = write(pd.to_datetime(known.time))
    assert_is(read(known.drop(columns="time").assign(**{heading: times}), **keys), known)


def test_utc_is_seen_from_the_dark(read, known):
    log = read(known.assign(time=pd.to_datetime(known.time, utc=True).dt.strftime("%F %T")))
    assert_is(log, known)
    assert "22:" in log.notes[0]
    assert "telemetry.timezone" in log.notes[0]


def test_a_time_of_day_runs_into_the_next_day(read, known):
    log = read(
        pd.concat([pd.concat([known] * 3)] * 2).assign(
            time=[f"{8 + s // 3600}:{s // 60 % 60:02d}:{s % 60:02d}" for s in range(0, 5400, 5)] * 2
        )
    )
    assert log.time_s[1080] - log.time_s[0] == 86400


@pytest.mark.parametrize(
    ("column", "cell", "cause"),
    [
        ("time", "Invalid Date", "no time"),
        ("time", "2000-01-01T00:00:00", "wrong time"),
        ("time", "2027-08-23T08:00:00", "wrong time"),
        ("battery_v", "0", "impossible reading"),
        ("battery_v", "81", "spike"),
        ("battery_v", "1o0", "missing reading"),
        ("battery_a", "3276.6", "impossible reading"),
        ("battery_a", "65.5", "spike"),
        ("speed_kmh", "170", "spike"),
        ("solar_a", "15", "spike"),
        ("solar_a", "1,2,3", "damaged"),
    ],
)
def test_a_bad_row_costs_only_itself(read, known, column, cell, cause):
    damaged = known.astype(str)
    damaged.loc[200, column] = cell
    log = read(damaged.to_csv(index=False).replace('"', ""))
    assert_is(log, known.drop(200))
    assert log.readings.left_out == {cause: 1}


@pytest.mark.parametrize("column", ["battery_a", "speed_kmh"])
def test_a_sensor_that_dies_for_a_while(read, known, column):
    log = read(known.assign(**{column: known[column].mask(known.index.isin(range(150, 200)), 0)}))
    assert_is(log, known.drop(range(150, 200)))
    assert log.readings.left_out == {"dead sensor": 50}


def test_a_logger_that_lost_power(read, known):
    text = known[:200].to_csv(index=False) + '2027-08-2"\0\0\0\n' + known[200:].to_csv(index=False) + "2027-08-22T0"
    log = read(text)
    assert_is(log, known)
    assert log.readings.left_out == {"damaged": 2}


def test_a_mapping_is_chosen_once_and_reads_later_rows(read, known):
    log = known.assign(battery_a=-1000 * known.battery_a).rename(columns={"battery_a": "Pack_Current"})
    mapping = read(log).detection.mapping
    last = mapping.read(build_feed_records("feed", log[-1:].to_dict("records"), TelemetrySpec()))
    assert last.battery_w == pytest.approx((known.battery_a * known.battery_v)[-1:])
    partial = mapping.read(build_feed_records("feed", [{"time": known.time[0], "speed_kmh": 36}], TelemetrySpec()))
    assert (partial.speed, np.isnan(partial.battery_w)) == (pytest.approx([10]), [True])
