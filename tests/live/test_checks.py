"""A wrong clock or sensor is named, teaches nothing, can be corrected, and is taken back when it recovers."""

import numpy as np
import pandas as pd
import pytest

from strategy import InputError
from strategy.live.notes import CorrectClock, CorrectSensor, Penalty
from strategy.live.views.sensor_checks import find_check_alerts
from strategy.telemetry.feeds.growing import GrowingFile
from tests.live.driving import START, at, between, rows
from tests.toy import SAGGING

KEYS = SAGGING | {"plan.start_soc": 0.8}
HOUR = pd.Timedelta(hours=1)


def drive(*legs):
    """Rows with the noise of real sensors, a pack of 0.2 ohm, and GPS."""
    frame = rows(*legs, step_s=20, soc=0.8, sloping=True)
    noise = np.random.default_rng(0).normal(size=(4, len(frame)))
    return frame.assign(
        speed_kmh=frame.speed_kmh + 0.3 * noise[0] * (frame.speed_kmh > 0),
        battery_v=frame.battery_v - 0.2 * frame.battery_a + 0.05 * noise[1],
        battery_a=frame.battery_a + 0.1 * noise[2],
        solar_w=frame.solar_w + 5 * noise[3],
        latitude=-12.5 - frame.distance_km / 110.6,
        longitude=131.0,
    )


CLEAN = drive((3, 0), (67, 90))
BARE = CLEAN.drop(columns=["distance_km", "latitude", "longitude"])


def feed(live, frame):
    """Feed rows without asking for advice, which takes far longer."""
    with live._journal.writing():
        live._tracker.add_rows([live._reader.read_frame(frame)])
    return live.belief()


def find_alerts(live):
    live._tracker.checker.refresh()
    return list(find_check_alerts(live.case, live._tracker.checker, live.belief()))


def name_faults(live):
    return [(alert.text.code, alert.text.fields.get("sensor")) for alert in find_alerts(live)]


def spoil(frame, since_min, until_min, **changes):
    frame = frame.copy()
    during = (frame.time > at(since_min)) & (frame.time <= at(until_min))
    for column, change in changes.items():
        frame.loc[during, column] = change(frame.loc[during, column])
    return frame


def assert_is_true(belief, minute):
    truth = between(CLEAN, 0, minute).iloc[-1]
    assert belief.time_s == pytest.approx(truth.time.timestamp(), abs=1)
    assert belief.distance_m / 1000 == pytest.approx(truth.distance_km, abs=1.5)
    assert belief.soc == pytest.approx(truth.true_soc, abs=0.02)
    assert (belief.ekf["drag"], belief.ekf["rolling"], belief.ekf["array"]) == pytest.approx((1, 1, 1), abs=0.05)


def freeze(values):
    return values.iloc[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "code", "sensor"),
    [
        ({"battery_a": lambda amps: -amps}, "sensor_reversed", "current"),
        ({"battery_a": lambda amps: 2 * amps}, "sensor_rescaled", "current"),
        ({"battery_a": lambda amps: 1000 * amps}, "sensor_impossible", "current"),
        ({"battery_a": lambda amps: -99.9}, "sensor_frozen", "current"),
        ({"battery_a": lambda amps: 0.0}, "sensor_dead", "current"),
        ({"battery_v": lambda volts: 1.08 * volts}, "sensor_rescaled", "voltage"),
        ({"battery_v": freeze}, "sensor_frozen", "voltage"),
        ({"solar_w": lambda watts: watts / 1000}, "sensor_rescaled", "array"),
        ({"solar_w": lambda watts: 0.0}, "sensor_dead", "array"),
        ({"solar_w": lambda watts: np.nan}, "sensor_stopped", "array"),
        ({"speed_kmh": lambda kmh: kmh / 1.609}, "sensor_rescaled", "speed"),
        ({"speed_kmh": lambda kmh: 255.0}, "sensor_impossible", "speed"),
        ({"distance_km": freeze}, "sensor_frozen", "odometer"),
        ({"latitude": freeze}, "sensor_frozen", "GPS"),
        ({"latitude": lambda north: north + 0.2 * np.sin(np.arange(len(north)) ** 2)}, "sensor_erratic", "GPS"),
    ],
)
def test_a_sensor_is_named_while_it_is_wrong_and_teaches_nothing(start, changes, code, sensor):
    frame = spoil(CLEAN, 25.5, 50.5, **changes)
    live = start(KEYS)
    for minute, named in ((25, []), (28, None), (40, [(code, sensor)]), (50, [(code, sensor)]), (70, [])):
        belief = feed(live, between(frame, 0, minute))
        if named is not None:
            assert name_faults(live) == named
            assert_is_true(belief, minute)
    at_once = feed(start(KEYS), frame)
    assert np.array_equal(at_once.ekf.mean, belief.ekf.mean)


@pytest.mark.slow
def test_a_wrong_wheel_size_is_measured_by_gps_from_the_first_row(start):
    live = start(KEYS)
    belief = feed(
        live, between(CLEAN.assign(speed_kmh=CLEAN.speed_kmh * 1.2, distance_km=CLEAN.distance_km * 1.2), 0, 15)
    )
    assert name_faults(live) == [("sensor_rescaled", "speed"), ("sensor_rescaled", "odometer")]
    assert_is_true(belief, 15)


@pytest.mark.slow
def test_a_sensors_offers_correct_it_or_overrule_the_checks(start):
    frame = spoil(CLEAN, 25, 60, battery_a=lambda amps: -amps)
    live = start(KEYS)
    feed(live, between(frame, 0, 40))
    reverse, trust, _ = find_alerts(live)[0].offers
    current = next(line for line in live.view().channels if line.name == "current")
    assert (current.column, current.verdict, float(current.value) < 0) == ("battery_a", "set aside", True)

    note = live.tell(trust.note)
    assert name_faults(live) == [] and live.belief().is_hearing("current")
    live.undo(note)
    assert name_faults(live) == [("sensor_reversed", "current")]
    live.tell(reverse.note)
    assert_is_true(live.belief(), 40)
    assert name_faults(live) == [] and live.belief().is_hearing("current")
    feed(live, frame)  # The crew puts the sensor right, so the note is now what is wrong.
    assert find_alerts(live)[0].offers[0].note.gain == 1


@pytest.mark.slow
@pytest.mark.parametrize("frame", [CLEAN, BARE], ids=["with a place", "without"])
@pytest.mark.parametrize("hours", [-1, 1, -9.5, 24, -1024 * 7 * 24, -START.timestamp() / 3600])
def test_a_step_of_the_clock_is_named_and_corrected_until_it_is_put_right(start, frame, hours):
    frame = spoil(frame, 20, 40, time=lambda time: time + pd.Timedelta(seconds=round(hours * 3600)))
    live = start(KEYS)
    for first, end in ((0, 61), (61, 62), (50, 120)):
        belief = feed(live, frame[first:end])
    assert name_faults(live) == [("clock_stepped", None)]
    assert_is_true(belief, 40)
    assert_is_true(feed(live, frame[:150]), 50)
    assert name_faults(live) == []
    assert np.array_equal(feed(start(KEYS), frame[:150]).ekf.mean, live.belief().ekf.mean)


@pytest.mark.parametrize("hours", [24, 3.3, -5.2])
def test_six_rows_with_another_date_are_set_aside(start, hours):
    frame = spoil(BARE, 10, 12, time=lambda time: time + hours * HOUR)
    live = start(KEYS)
    feed(live, frame[:36])
    assert_is_true(feed(live, frame[36:45]), 15)
    assert name_faults(live) == [("clock_strayed", None)]


def test_a_silence_and_its_backlog_are_no_step_of_the_clock(start):
    live = start(KEYS)
    for part in (between(CLEAN, 0, 5), between(CLEAN, 35, 38), between(CLEAN, 5, 35)):
        belief = feed(live, part)
        assert name_faults(live) == []
    assert_is_true(belief, 38)


def test_a_clock_that_was_wrong_from_the_start_is_corrected_with_its_notes(start):
    live = start(KEYS)
    feed(live, between(CLEAN, 0, 10).assign(time=lambda frame: frame.time + 24 * HOUR))
    live.tell(Penalty(minutes=5))
    note = live.tell(CorrectClock(time="day 1 08:10"))
    assert_is_true(live.belief(), 10)
    assert {told.time_s for told in live._journal.notes()} == {at(10).timestamp()}
    live.undo(note)
    assert live.belief().time_s == (at(10) + 24 * HOUR).timestamp()


def test_the_new_time_may_be_the_right_one(start):
    live = start(KEYS)
    feed(live, spoil(between(CLEAN, 0, 12), 0, 8, time=lambda time: time + HOUR))
    (alert,) = find_alerts(live)
    live.tell(alert.offers[1].note)
    assert_is_true(live.belief(), 12)
    assert name_faults(live) == []


@pytest.mark.parametrize(
    ("note", "code"),
    [
        (CorrectClock(), "clock_note_unclear"),
        (CorrectClock(minutes=1e6), "clock_note_outside_race"),
        (CorrectClock(minutes=5, run=7), "no_rows_to_correct"),
        (CorrectSensor(sensor="GPS", gain=2), "sensor_note_unfit"),
        (CorrectSensor(sensor="speed", gain=0), "sensor_note_unfit"),
    ],
)
def test_a_correction_that_cannot_be_is_refused(start, note, code):
    live = start(KEYS)
    feed(live, CLEAN[:3])
    with pytest.raises(InputError) as refusal:
        live.tell(note)
    assert (refusal.value.code, live._journal.notes()) == (code, [])


def test_a_clock_that_stands_still_before_its_rate_is_known_is_named(start):
    live = start(KEYS)
    frame = spoil(CLEAN[:40], 2, 10, time=freeze)
    for _ in range(12):  # The same row again is no fault.
        feed(live, frame[:1])
    assert live._reader.problems == ()
    feed(live, frame[:30])
    assert [problem.code for problem in live._reader.problems] == ["clock_stopped"]
    feed(live, frame[30:])
    assert live._reader.problems == ()


@pytest.mark.slow
def test_a_column_that_comes_late_or_is_renamed_is_used_and_lines_that_give_nothing_are_named(start):
    packets = BARE.assign(time=BARE.time.astype(str)).drop(columns="true_soc").to_dict("records")
    for packet, km in zip(packets[45:], CLEAN.distance_km[45:], strict=True):
        packet |= {"odometer_km": km, "Pack current (mA)": 1000 * packet.pop("battery_a")}
    live = start(KEYS)
    for first in range(0, 90, 15):
        live.feed_records(packets[first : first + 15])
    again = start(KEYS, live.folder)
    again.feed_records(packets[90:105])
    view = again.view()
    columns = {line.name: line.column for line in view.channels if line.verdict == "sound"}
    assert (columns["odometer"], columns["current"]) == ("odometer_km", "Pack current (mA)")
    assert "feed_columns_taken" in [warning.code for warning in view.warnings]
    assert_is_true(again.belief(), 35)
    again.feed_records([{"status": f"error {number}"} for number in range(20)])
    assert "lines_give_no_rows" in [alert.text.code for alert in again.view().alerts]


def test_lines_of_a_file_that_cannot_be_read_are_named(start, tmp_path):
    log = tmp_path / "log.jsonl"
    log.write_text('{"speed": 1}\n' * 3)
    growing = GrowingFile(log, start().case.spec.telemetry)
    growing.read()
    log.write_text(log.read_text() + "{speed = 1}\n" * 5)
    assert [warning.code for warning in growing.read().warnings] == ["feed_lines_unreadable"]


def move_without_power(since_min, until_min, moves_gps):
    """Stand for 40 minutes, but show 80 km/h between two of them. That moves either GPS or the odometer."""
    frame = drive((40, 0))
    is_moving = (frame.time > at(since_min)) & (frame.time <= at(until_min))
    speed_kmh = is_moving * np.random.default_rng(1).normal(80, 0.3, len(frame))
    km = np.cumsum(speed_kmh) * 20 / 3600
    jitter = np.random.default_rng(2).normal(0, 3e-5, len(frame))
    latitude = -12.5 + jitter - km * moves_gps / 110.6
    return frame.assign(speed_kmh=speed_kmh, distance_km=km * (not moves_gps), latitude=latitude)


def test_a_spun_wheel_is_no_sensors_fault(start):
    live = start(KEYS)
    belief = feed(live, move_without_power(20, 29, moves_gps=False))
    assert live._tracker.checker.faults == []
    assert belief.distance_m < 300


def test_a_ride_with_the_speed_from_gps_is_no_sensors_fault(start):
    live = start(KEYS)
    feed(live, move_without_power(15, 40, moves_gps=True))
    assert live._tracker.checker.faults == []
