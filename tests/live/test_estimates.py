"""What the loop makes of rows, against a truth that is worked out by hand."""

import numpy as np
import pandas as pd
import pytest

from strategy import Live
from strategy.car.battery import Battery
from strategy.case.load import rebuild_case
from tests.live.driving import SLOPING, STOP, at, between, minutes, now, rows


def learned(live, key):
    return next(found.value / found.case_value for found in live.view().learned if found.key == key)


@pytest.mark.slow
def test_it_makes_no_difference_how_rows_are_batched_repeated_or_ordered(start):
    frame = rows((60, 90))
    whole = now(start().feed(frame))
    live = start()
    for part in (frame[:1], frame[:33], frame[70:], frame[20:75], frame.sample(frac=1, random_state=1)):
        pieces = now(live.feed(part))
    assert (pieces["km"], pieces["soc"], pieces["time"]) == (whole["km"], whole["soc"], whole["time"])
    assert whole["km"] == pytest.approx(90, abs=0.01)
    assert whole["soc"] == pytest.approx(frame.true_soc.iloc[-1], abs=0.003)


def test_the_voltage_finds_a_wrong_start_and_the_currents_offset(start):
    frame = rows((100, 85), (30, 0), (100, 85), offset_a=0.8, soc=0.8, sloping=True)
    live = start(SLOPING)
    assert now(live.feed(frame))["soc"] == pytest.approx(frame.true_soc.iloc[-1], abs=0.005)
    assert live.belief().ekf["current_offset"] == pytest.approx(0.8, abs=0.2)
    assert live.view().now.soc_low < frame.true_soc.iloc[-1] < live.view().now.soc_high


def test_a_generic_curve_is_not_trusted_over_the_count(load_toy, tmp_path):
    """The true cell falls 0.12 V further than the generic one by half charge, which reads as 17 points less."""
    cell = {"capacity_ah": 50, "chemistry": "nmc", "nominal_v": 3.6}
    spec = load_toy(None).spec
    battery = Battery(series=26, parallel=1, cell=cell)
    spec = spec.model_copy(update={"car": spec.car.model_copy(update={"battery": battery})})
    frame = rows((130, 100), step_s=60)
    generic_v = np.interp(frame.true_soc, battery.cell.ocv_soc, battery.cell.ocv_v)
    frame["battery_v"] = 26 * (generic_v - 0.24 * (1 - frame.true_soc))
    with Live(rebuild_case(load_toy(None), spec, "toy"), tmp_path) as live:
        live.feed(frame)
        sample = live.view().now
    assert sample.soc == pytest.approx(frame.true_soc.iloc[-1], abs=0.06)
    assert sample.soc_low < frame.true_soc.iloc[-1] < sample.soc_high


def test_a_passing_cloud_is_not_taken_for_a_worse_array(start):
    live = start()
    live.feed(rows((150, 80), sun_w=lambda minute: np.where(minute > 120, 200.0, 500.0)))
    assert learned(live, "car.array.efficiency") > 0.93
    sun_w = live.view().result.trace.sun_w
    assert sun_w.iloc[1] < 270
    assert sun_w.iloc[-1] > sun_w.iloc[1] + 100


def test_a_pyranometer_tells_a_dead_string_from_a_cloud(start):
    live = start()
    live.feed(rows((90, 80), sun_w=lambda minute: np.where(minute > 60, 350.0, 500.0)).assign(ghi=500.0))
    assert learned(live, "car.array.efficiency") == pytest.approx(0.7, abs=0.04)
    assert "array" in [alert.kind for alert in live.view().alerts]


def test_an_anemometer_tells_drag_from_wind(start):
    draggy, windy = start(), start()
    draggy.feed(rows((120, 85), load=1.2).assign(headwind_ms=0.0))
    windy.feed(rows((120, 85), headwind=3.0).assign(headwind_ms=3.0))
    assert learned(draggy, "car.cda_m2") > 1.1
    assert learned(windy, "car.cda_m2") == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("has_odometer", [True, False])
def test_it_sees_a_stop_served_and_is_put_right_by_it(start, has_odometer):
    frame = rows((100, 90), (30, 0), (10, 90))
    frame = frame.assign(distance_km=frame.distance_km * 1.01, speed_kmh=frame.speed_kmh * 1.01)
    frame = frame if has_odometer else frame.drop(columns="distance_km")
    live = start(STOP)
    waiting = now(live.feed(between(frame, 0, 110)))
    assert (waiting["km"], minutes(waiting["wait_until"])) == (150, pytest.approx(130, abs=0.01))
    assert live.view().activity == "at a stop"
    after = live.feed(frame)
    assert (now(after)["wait_until"], after.summary["stops"]) == (None, [])
    assert now(after)["km"] == pytest.approx(165, abs=0.3)


def test_a_halt_short_of_the_stop_does_not_serve_it(start):
    live = start(STOP)
    result = live.feed(rows((98, 90), (3, 0), (2, 90), (10, 0)))
    assert minutes(now(result)["wait_until"]) == pytest.approx(133, abs=0.01)


@pytest.mark.slow
def test_an_overrun_is_owed_in_the_morning(start):
    live = start({"race.drive_hours": ["08:00", "10:00"]})
    camped = now(live.feed(rows((134, 60), (20, 0))))
    assert minutes(camped["wait_until"]) == pytest.approx(24 * 60 + 14 + 4)  # double after ten minutes
    assert live.view().activity == "in camp"


@pytest.mark.parametrize("has_odometer", [True, False])
def test_a_gap_is_bridged_through_a_stop(start, has_odometer):
    frame = rows((100, 90), (30, 0), (60, 90))
    frame = frame if has_odometer else frame.drop(columns="distance_km")
    live = start(STOP)
    live.feed(between(frame, 0, 60))
    result = live.feed(between(frame, 170, 190))
    assert now(result)["km"] == pytest.approx(240, abs=0.1 if has_odometer else 1.5)
    assert now(result)["soc"] == pytest.approx(frame.true_soc.iloc[-1], abs=0.02)
    assert any("position" in line for line in live.view().not_known) != has_odometer


def test_one_row_each_quarter_of_an_hour_is_enough(start):
    frame, live = rows((120, 85), sloping=True, load=1.15), start(SLOPING)
    for row in range(29, 240, 30):
        result = live.feed(frame[row : row + 1])
    assert now(result)["km"] == pytest.approx(170, abs=0.5)
    assert now(result)["soc"] == pytest.approx(frame.true_soc.iloc[-1], abs=0.015)


@pytest.mark.parametrize("reads", [0.0, np.nan])
@pytest.mark.parametrize(
    ("column", "sensor"),
    [("battery_a", "current"), ("battery_v", "voltage"), ("solar_w", "array"), ("speed_kmh", "speedometer")],
)
def test_it_survives_a_dead_sensor_and_says_so(start, column, sensor, reads):
    frame = rows((120, 90), load=1.1, sloping=True)
    frame.loc[frame.time > at(60), column] = reads
    live = start(SLOPING)
    result = live.feed(frame)
    assert now(result)["soc"] == pytest.approx(frame.true_soc.iloc[-1], abs=0.01)
    assert now(result)["km"] == pytest.approx(180, abs=0.5)
    assert [line.split()[1] for line in live.view().not_known] == [sensor]
    assert learned(live, "car.array.efficiency") == pytest.approx(1, abs=0.02)


def test_an_odometer_that_starts_again_or_sticks_moves_nothing(start):
    frame = rows((90, 80))
    frame.loc[frame.time > at(30), "distance_km"] -= 40
    frame.loc[frame.time > at(60), "distance_km"] = 40.0
    assert now(start().feed(frame))["km"] == pytest.approx(120, abs=0.3)


def test_gps_corrects_a_speedometer(start):
    frame = rows((90, 80))
    fixed = frame.assign(latitude=-12.5 - frame.distance_km / 110.6, longitude=131.0, speed_kmh=84.0)
    assert now(start().feed(fixed.drop(columns="distance_km")))["km"] == pytest.approx(120, abs=0.4)


def test_a_row_with_a_wrong_time_does_not_hold_the_clock(start):
    frame, live = rows((30, 80)), start()
    live.feed(pd.concat([frame[:20], frame[20:21].assign(time=at(600)), frame[21:22].assign(time=at(-9e6))]))
    result = live.feed(frame[22:])
    assert (minutes(now(result)["time"]), now(result)["km"]) == (30, pytest.approx(40, abs=0.01))
