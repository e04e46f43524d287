"""Columns and units are settled by physics, and the log is put on the road."""

import json
from pathlib import Path

import numpy as np
import pytest

from strategy import InputError, load_case
from strategy.case.telemetry import TelemetrySpec
from strategy.telemetry.calibration.calibrate import calibrate, read_logs
from strategy.telemetry.expected import Expected
from strategy.telemetry.log import read_logs_in_order
from tests.conftest import SHARED, needs_shared


def taken(log):
    return {name: (*source.headings, source.unit) for name, source in log.detection.mapping.sources.items()}


def driven_km(log):
    return np.append(0, np.cumsum(log.speed_kmh.rolling(2).mean()[1:])) / 720


def renamed(log, **headings):
    return log.rename(columns=headings)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda log: log.assign(battery_v=12.4), "reads about 12.4 V, but the pack is at 100 to 100 V"),
        (lambda log: log.assign(battery_a=1000 * log.battery_a), "in the unit A, too much"),
        (lambda log: log.assign(battery_v="on"), "'battery_v' is 'on', and no row has a number"),
        (lambda log: log.assign(battery_a=0), "reads about 0 while the car drives"),
        (lambda log: log.assign(battery_a=log.battery_a + log.solar_a), "the standing car would use 4.. W"),
        (lambda log: log.assign(battery_a=log.battery_a.abs()), "does not balance"),
        (lambda log: log.assign(solar_a=0), "the standing car would use -3.. W"),
        (lambda log: log.assign(battery_w=log.battery_a * 85), "they disagree"),
        (lambda log: log.assign(speed_kmh=log.speed_kmh / 3.6), "does not fit the power"),
        (lambda log: log.assign(time=0), "'time' is stuck at 0"),
        (lambda log: log.T.to_csv(header=False), "is transposed"),
        (lambda log: renamed(log, speed_kmh="Speed").assign(Velocity=log.speed_kmh * 0.85), "they disagree"),
        (lambda log: renamed(log, speed_kmh="Sped"), "has no speed_kmh column.*It may be 'Sped'"),
        (lambda log: renamed(log, solar_a="MPPT input current"), "the voltage there is not logged"),
        (lambda log: renamed(log, solar_a="mppt nose current").assign(mppt_tail_current=1), "parts to add up"),
    ],
)
def test_what_cannot_be_true_is_refused_with_its_cause(read, known, change, words):
    with pytest.raises(InputError, match=words):
        read(change(known))


def test_a_dead_column_is_passed_over_and_named(read, known):
    log = read(renamed(known, speed_kmh="Vehicle_Velocity").assign(Speed=0, POA=500))
    assert taken(log)["speed_kmh"] == ("Vehicle_Velocity", "km/h")
    assert "'Speed' reads about 0" in log.notes[0]
    assert "'POA' is not used. If it is ghi" in log.notes[1]


def test_a_pack_of_another_size_is_noted(read, known):
    assert "Check car.battery.series" in read(known.assign(battery_v=0.85 * known.battery_v)).notes[0]


def test_a_dead_tracker_does_not_cost_the_others(read, known):
    log = read(known.drop(columns="solar_a").assign(mppt1_a=-10000, mppt2_a=known.solar_a, mppt3_a=np.nan))
    assert (taken(log)["solar_a"], "left out of the array's sum" in log.notes[0]) == (("mppt2_a", "A"), True)


def test_an_odometer_that_disagrees_is_refused_unless_turned_off(read, known):
    log = known.assign(odometer_km=driven_km(known) * 1.609)
    with pytest.raises(InputError, match=r"adds up to 0\.62 times 'odometer_km'"):
        read(log)
    assert read(log, columns={"distance_km": []}).notes == ()


def test_an_odometer_settles_the_speeds_unit_and_may_start_again(read, known):
    km = driven_km(known)
    mph = known.assign(speed_kmh=known.speed_kmh / 1.609344, odometer_km=km % 7)
    log = read(renamed(mph, speed_kmh="speed"))
    assert (taken(log)["speed_kmh"], log.detection.mapping.sources["speed_kmh"].why[-8:]) == (
        ("speed", "mph"),
        "odometer",
    )
    assert log.distance_m / 1000 == pytest.approx(km, abs=0.01)
    assert "starts again" in log.notes[0]


@pytest.mark.parametrize(("first_km", "start_km"), [(120, 120), (31_000, 0)])
def test_an_odometer_in_metres_from_the_line_or_for_life(read, known, first_km, start_km):
    log = read(known.assign(odo=1000 * (first_km + driven_km(known))))
    assert taken(log)["distance_km"] == ("odo", "m")
    assert log.distance_m / 1000 == pytest.approx(start_km + driven_km(known))


def test_gps_places_the_log_and_settles_the_speeds_unit(read, known):
    km = 200 + driven_km(known)
    fixes = known.assign(speed_kmh=known.speed_kmh / 3.6 * 1.04, lat=-12.5 - km / 110.6, lon=131.0)
    fixes.loc[100:130, ["lat", "lon"]] = 0
    log = read(renamed(fixes, speed_kmh="speed"))
    assert (taken(log)["speed_kmh"], log.track.by) == (("speed", "m/s"), "GPS")
    assert log.distance_m / 1000 == pytest.approx(km, abs=0.15)


@pytest.mark.parametrize(("longitude", "heading"), [(140.0, 1), (131.0, -1)])
def test_gps_shows_a_log_that_is_not_on_the_route(read, known, longitude, heading):
    log = read(known.assign(lat=-14 - heading * driven_km(known) / 110.6, lon=longitude))
    assert (log.track.on_route, "does not follow the case's route" in log.notes[0]) == (False, True)


def test_the_case_maps_the_channels_once(run, known, toy):
    renamed(known, speed_kmh="Fart", solar_a="Tak").assign(Tak=known.solar_a / 2, Lokk=known.solar_a / 2).to_csv(
        "log.csv"
    )
    before = toy().hashes
    assert toy({"telemetry": {}}).hashes == before
    with Path("toy.toml").open("a") as file:
        file.write('[telemetry]\ncolumns = { speed_kmh = "Fart", solar_a = ["Tak", "Lokk"] }\n')
    done = run("telemetry", "show", "toy.toml", "log.csv", "--out", "out", "--json", "--table", "units.speed_kmh=km/h")
    found = done.json["logs"][0]
    assert (found["channels"]["solar_a"]["columns"], found["problems"]) == (["Tak", "Lokk"], [])
    assert found["array_wh"] == pytest.approx(425 / 2, rel=0.01)
    with pytest.raises(InputError, match=r"telemetry.columns.sped_kmh.*Did you mean 'speed_kmh'"):
        load_case("toy.toml", {"telemetry.columns.sped_kmh": "Fart"})


def test_show_needs_no_case_and_keeps_text_as_text(run, known):
    known.drop(columns="solar_a").assign(**{"<script>\x1b[2J": 1}).to_csv("log.csv", index=False)
    done = run("telemetry", "show", "log.csv", "--out", "out")
    assert (done.code, "has no solar_a column" in done.out, "\x1b[2J" in done.out) == (0, True, False)
    page = Path("out/telemetry.html").read_text(encoding="utf-8")
    assert ("&lt;script&gt;" in page, "Pack voltage" in page) == (True, True)
    assert json.loads(Path("out/telemetry.json").read_text())["logs"][0]["rows"] == len(known)


@pytest.mark.slow
@needs_shared
def test_logs_that_release_1_misread():
    folder = SHARED / "faults/inputs"
    case = load_case(folder / "case.toml")
    numbered = {"time": 1, "speed_kmh": 2, "battery_v": 3, "battery_a": 4, "solar_a": 5}
    for path in sorted(folder.glob("log-*")):
        logs = read_logs(case, [path], [], keys=TelemetrySpec(columns=numbered if "no-headings" in path.name else {}))
        car, km = calibrate(case, logs).car, round(logs[0].distance_m[-1] / 1000)
        assert km == (27 if len(logs[0].time_s) == 240 else 130), path
        assert car.cda_m2 == pytest.approx(0.12, rel=0.04 if km == 130 else 0.12), path
        assert (car.array.efficiency, car.battery.cell.resistance_ohm) == pytest.approx((0.2, 0.04), rel=0.02), path


@needs_shared
def test_other_teams_logs(case):
    names = ("agnirath-test-2026.jsonl", "agnirath-four-trackers.csv", "badger-test-2024.csv")
    paths = [SHARED / "data/telemetry" / name for name in names]
    test_day, bench, laps = read_logs_in_order(paths, TelemetrySpec(), Expected(case.car))
    assert (test_day.detection.mapping.clock.heading, test_day.detection.problems) == ("_rx_time", {})
    assert taken(test_day)["speed_kmh"] == ("Vehicle_Velocity", "m/s")
    assert taken(test_day)["battery_v"] == ("Pack_Voltage", "mV")
    assert taken(bench)["solar_a"] == (*(f"Output_Current_{letter}" for letter in "ABCD"), "A")
    assert "'Timestamp' is stuck" in bench.detection.problems["time"]
    assert (taken(laps)["speed_kmh"], round(laps.distance_m[-1], -2)) == (("speed", "mph"), 2500)
    assert laps.time_s[-1] - laps.time_s[0] == pytest.approx(180, abs=1)
