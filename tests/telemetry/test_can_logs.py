"""CAN logs in each format give what the same drive gives as a table."""

import gzip
import re
import struct
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from strategy import InputError, load_case
from strategy.case.telemetry import TelemetrySpec
from strategy.telemetry.expected import Expected
from strategy.telemetry.log import read_log
from strategy.telemetry.placing import Placement
from strategy.telemetry.records.read import read_records
from tests.can_car import (
    CAR_DBC,
    DBC,
    TOML_DBC,
    WHEEL_M,
    ZONE_S,
    list_messages,
    make_message,
    write_dbc_files,
    write_log,
)
from tests.conftest import SHARED, needs_shared
from tests.logs import made_up_log, with_dates
from tests.toy import write_case

CAN_DATA = SHARED / "data/can"


@pytest.fixture(autouse=True)
def dbc_files(in_a_scratch_folder):
    write_dbc_files()


@pytest.fixture(scope="module")
def drive(known):
    return known[:200]


def read_can(case, path, dbc=DBC, **keys):
    spec = TelemetrySpec(can={"dbc": dbc, "wheel_diameter_m": keys.pop("wheel_m", None)}, **keys)
    return read_log(Path(path), spec, Expected.of(case), 1, Placement())


def refusal(case, path, dbc=DBC, **keys):
    with pytest.raises(InputError) as caught:
        read_can(case, path, dbc, **keys)
    return caught.value


def assert_same(log, table):
    assert not log.detection.problems
    assert log.time_s == pytest.approx(table.time_s, abs=1e-3)
    for name in ("speed", "volts", "battery_w", "solar_w"):
        assert getattr(log.readings, name) == pytest.approx(getattr(table.readings, name), abs=0.02), name


def codes(log):
    return [note.code for note in log.notes]


@pytest.mark.parametrize("suffix", ["log", "asc", "blf", "trc"])
@pytest.mark.parametrize("shift_s", [0, ZONE_S], ids=["UTC", "local"])
def test_each_format_gives_the_tables_readings_whatever_its_name(case, read, drive, suffix, shift_s):
    messages = list_messages(drive, shift_s=0 if suffix == "log" else shift_s)
    log = read_can(case, write_log(f"drive.{suffix}", messages).rename("drive.txt"))
    assert_same(log, read(drive))
    assert {name: source.headings for name, source in log.detection.mapping.sources.items()} == {
        "battery_v": ("BmsStatus.PackVoltage",),
        "battery_a": ("BmsStatus.PackCurrent",),
        "solar_a": ("dbc2.Power.Iout", "dbc3.Power.Iout"),
        "speed_kmh": ("Drive.VehicleSpeed",),
    }
    assert {"Drive.BatteryCurrent", "DriveCommand.Speed", "Modules.Voltage2"} <= set(log.unused)


def as_candump_screen(stamp):
    def write(messages):
        last_s = messages[0].timestamp
        for message in messages:
            number = f"{message.arbitration_id:0{8 if message.is_extended_id else 3}X}"
            time = stamp(message.timestamp, message.timestamp - last_s)
            last_s = message.timestamp
            yield f" ({time})  \x1b[1;31mcan0\x1b[0m\u00a0 {number}   [{message.dlc}]  {message.data.hex(' ').upper()}"

    return write


def as_german_asc(messages):
    yield from ["date Son Aug 22 08:00:00.000 2027", "base dec  timestamps relative", "Begin Triggerblock"]
    for before, message in zip([messages[0], *messages], messages, strict=False):
        number = f"{message.arbitration_id}{'x' * message.is_extended_id}"
        yield f" {message.timestamp - before.timestamp:.6f} 1 ErrorFrame"
        yield f" 0.000000 1 {number} Rx d {message.dlc} {' '.join(map(str, message.data))} Length = 1"


def as_old_trc(messages):
    yield from [";$FILEVERSION=1.1", ";$STARTTIME=46621,3333333333", ";"]
    for index, message in enumerate(messages):
        number = f"{message.arbitration_id:0{8 if message.is_extended_id else 4}X}"
        offset_ms = (message.timestamp - messages[0].timestamp) * 1000
        yield f" {index + 1}) {offset_ms:.1f} Rx {number} {message.dlc} {message.data.hex(' ').upper()} "


def as_trc_2(messages):
    yield from [";$FILEVERSION=2.0", ";$STARTTIME=46621.3333333333", ";$COLUMNS=N,O,T,I,d,l,D"]
    for line in list(as_old_trc(messages))[3:]:
        index, offset_ms, _, number, *data = line.replace(")", "").split()
        yield " ".join([index, offset_ms, "DT", number, "Rx", *data])


def as_first_trc(messages):
    return [line.replace(" Rx ", " ") for line in as_old_trc(messages) if "$" not in line]


DIALECTS = {
    "-ta": as_candump_screen(lambda time_s, _: f"{time_s:.6f}"),
    "-tA": as_candump_screen(
        lambda time_s, _: str(np.datetime64(round((time_s + ZONE_S) * 1e6), "us")).replace("T", " ")
    ),
    "-tz": as_candump_screen(lambda time_s, _: f"{(time_s + 5400) % 86400:010.6f}"),
    "-td": as_candump_screen(lambda _, step_s: f"{step_s:010.6f}"),
    "asc": as_german_asc,
    "trc 1.0": as_first_trc,
    "trc 1.1": as_old_trc,
    "trc 2.0": as_trc_2,
}


@pytest.mark.parametrize("dialect", DIALECTS)
def test_the_other_ways_to_write_those_formats(case, read, drive, dialect):
    Path("drive.txt").write_text("\r\n".join(DIALECTS[dialect](list(list_messages(drive)))), encoding="utf-16")
    assert_same(read_can(case, "drive.txt"), read(drive))


@pytest.mark.parametrize("suffix", ["log", "asc", "trc"])
def test_a_damaged_line_costs_only_itself(case, read, drive, suffix):
    lines = write_log(f"drive.{suffix}", list_messages(drive)).read_text().split("\n")
    garbled = re.sub(r"..(\s*R?)$", r"?!\1", lines[100].rstrip())
    Path("drive.gz").write_bytes(gzip.compress("\n".join([*lines[:100], garbled, "\0\0\0", *lines[100:]]).encode()))
    log = read_can(case, "drive.gz")
    assert_same(log, read(drive))
    assert log.readings.left_out["damaged"] == 1


@pytest.mark.parametrize("suffix", ["log", "asc", "trc", "blf"])
def test_a_log_that_was_cut_short_is_read_up_to_the_cut(case, read, known, suffix):
    data = write_log(f"drive.{suffix}", list_messages(known)).read_bytes()
    Path("cut").write_bytes(data[: len(data) * 2 // 3])
    log = read_can(case, "cut")
    assert len(log.time_s) > len(known) / 2
    assert log.readings.volts[:100] == pytest.approx(read(known).readings.volts[:100])


def test_fast_frames_are_averaged_and_frames_with_no_reading_are_passed_over():
    frames = [(0x300, struct.pack("<I", millivolts) + bytes(4)) for millivolts in (100_000, 2**32 - 1, 101_000)]
    frames += [(0x300, b"\x01\x02"), (0x08850210, struct.pack("<f", float("nan")) + bytes(4))]
    messages = [make_message(*frame, time_s=10 + index / 1000) for index, frame in enumerate(frames)]
    messages.append(make_message(0x300, bytes(8), 10.01))
    messages[-1].is_extended_id = True
    notes = []
    records = read_records(write_log("fast.log", messages), TelemetrySpec(can={"dbc": "car.dbc"}), notes)
    assert (records.count, list(records.columns["BmsStatus.PackVoltage"].numbers.values)) == (1, [100_500])
    assert not len(records.columns["Drive.VehicleSpeed"].cells)
    assert notes[0].fields["ids"] == ["0x00000300"]


def test_a_log_with_no_array_and_a_slow_voltage_keeps_its_current_and_its_surges(case, drive):
    parked = drive.assign(speed_kmh=0, battery_v=100.0, battery_a=2.5).drop(columns="solar_a")
    parked.loc[parked.index % 5 > 0, "battery_v"] = None
    parked.loc[100, "battery_a"] = 25
    Path("parked.csv").write_text(parked.to_csv(index=False))
    log = read_log(Path("parked.csv"), TelemetrySpec(), Expected.of(case), 1, Placement())
    assert (len(log.time_s), log.readings.battery_w.min(), log.readings.battery_w.max()) == (200, 250, 2500)


@pytest.mark.slow
def test_memory_does_not_grow_with_frames_that_are_not_used(drive):
    drive = drive[:100]

    def measure_peak(others):
        def list_all():
            for message in list_messages(drive):
                yield message
                yield from [make_message(0x301, b"\0\0\1", message.timestamp)] * others

        path = write_log("busy.log", list_all())
        tracemalloc.start()
        read_records(path, TelemetrySpec(can={"dbc": DBC}), [])
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    measure_peak(0)
    assert measure_peak(5) < 1.1 * measure_peak(0)


def test_signals_are_named_by_their_copy_and_a_wheels_rpm_needs_its_size(case, read, drive):
    path = write_log("drive.log", list_messages(drive))
    dbc = ["car.dbc", DBC[1] | {"name": "nose"}, DBC[2] | {"name": "tail"}]
    columns = {"speed_kmh": "Drive.MotorSpeed", "solar_a": ["nose.Power.Iout", "tail.Power.Iout"]}
    assert refusal(case, path, dbc, columns=columns).fields["advised_key"] == "telemetry.can.wheel_diameter_m"
    assert_same(read_can(case, path, dbc, columns=columns, wheel_m=WHEEL_M), read(drive))


def test_signals_in_another_language_are_read_once_they_are_named(case, read, drive):
    Path("car.dbc").write_text(re.sub("PackVoltage|VehicleSpeed|PackCurrent", lambda word: word[0][::-1], CAR_DBC))
    path = write_log("drive.log", list_messages(drive))
    assert "speed_kmh" in read_can(case, path).detection.problems
    columns = {"battery_v": "egatloVkcaP", "battery_a": "BmsStatus.tnerruCkcaP", "speed_kmh": "deepSelciheV"}
    assert_same(read_can(case, path, columns=columns), read(drive))


@pytest.mark.parametrize(
    ("old", "new", "is_noted"),
    [
        ("VAL_ 769", "SIG_VALTYPE_ 1283 Gone : 1;\nVAL_ 769", True),
        ("VAL_ 769", "SIG_VALTYPE_ 768 Gone : 1;\nSG_MUL_VAL_ 5 A B 1-1;\nVAL_ 769", True),
        ("BO_ 768", ' SG_ Orphan : 0|8@1+ (1,0) [0|0] "V" Dash\n\nBO_ 768', True),
        ('25 °C";', "25 °C", False),
        ("VAL_ 769", 'BA_ "Undefined" BO_ 768 1;\nnotes by Sam\nVAL_ 769', False),
        ("on discharge", "on\0discharge", False),
        ("2290418192", str(0x08850210), False),
        ("VehicleSpeed : 1;", "VehicleSpeed : 1", False),
    ],
)
def test_a_dbc_file_that_was_edited_by_hand_still_loads(case, read, drive, old, new, is_noted):
    Path("car.dbc").write_text(CAR_DBC.replace(old, new))
    log = read_can(case, write_log("drive.log", list_messages(drive)))
    assert_same(log, read(drive))
    assert ("dbc_dangling_lines" in codes(log)) == is_noted


def test_a_wrong_offset_or_a_forgotten_copy_is_named(case, drive):
    path = write_log("drive.log", list_messages(drive))
    notes = {note.code: note.fields for note in read_can(case, path, [*DBC[:2], DBC[2] | {"offset": 0x220}]).notes}
    assert notes["dbc_matches_nothing"]["offsets"] == [0x20]
    assert notes["can_ids_unknown"]["ids"] == ["0x220", "0x221"]
    assert "It may be at 0x0" in str(refusal(case, path, [{"file": "car.dbc", "offset": 8}]))
    assert refusal(case, path, ["car.dbc", DBC[1] | {"offset": 0x100}]).fields["id"] == "0x300"
    assert refusal(case, path, [DBC[1] | {"offset": 0x620}]).code == "dbc_offset_too_far"


def test_what_cannot_be_read_is_refused_with_its_cause(case, drive, monkeypatch):
    path = write_log("drive.log", list_messages(drive[:3]))
    Path("screen.txt").write_text("  can0  300   [8]  00 00 00 00 00 00 00 00\n")
    Path("bad.dbc").write_text(CAR_DBC.replace("39|24@0-", "39|24"))
    assert refusal(case, "screen.txt").code == "can_log_without_times"
    assert refusal(case, path, "drive.log").code == "dbc_without_messages"
    assert refusal(case, path, "gone.dbc").code == "no_such_file"
    assert "line 12" in str(refusal(case, path, "bad.dbc"))
    assert refusal(case, path, []).fields["advised_key"] == "telemetry.can.dbc"
    monkeypatch.setitem(sys.modules, "cantools", None)
    assert 'pip install ".[can]"' in str(refusal(case, path))


def test_dbc_paths_are_beside_the_case_and_table_keys_come_on_top(tmp_path):
    (tmp_path / "team").mkdir()
    path = write_case(tmp_path / "team")
    with path.open("a") as file:
        file.write(f"\n[telemetry.can]\ndbc = {TOML_DBC}\n")
    keys = load_case(path).spec.telemetry.updated(TelemetrySpec(can={"wheel_diameter_m": 0.5})).can
    assert [Path(one.file).parent.name for one in keys.dbc] == ["team"] * 3
    assert (keys.dbc[2].offset, keys.wheel_diameter_m) == (0x20, 0.5)


def pack_as_prohelion(speed_kmh, volts, amps, solar_a):
    """By the manuals' tables, with the motor controller at 0x400, the BMU at 0x300, and trackers at 0x610 and 0x620."""
    frames = [
        (0x402, struct.pack("<ff", volts - 0.2, amps + solar_a - 0.4)),
        (0x403, struct.pack("<ff", speed_kmh * 9.6, speed_kmh / 3.6)),
        (0x3FA, struct.pack("<Ii", round(volts * 1000), round(amps * 1000))),
        (0x3FC, struct.pack("<4H", 3000, 3000, 400, 100)),
    ]
    for base, share in ((0x610, 0.4), (0x620, 0.6)):
        frames.append((base, struct.pack("<ff", 60, solar_a * share * volts / 59)))
        frames.append((base + 1, struct.pack("<ff", volts, solar_a * share)))
    return frames


PROHELION = [("wavesculptor22", 0x380), ("bmu-d1000", -0x300), ("elmar-mppt", 0x10), ("elmar-mppt", 0x20)]


@pytest.mark.slow
@pytest.mark.parametrize("is_prohelion", [False, pytest.param(True, marks=needs_shared)])
def test_every_command_gives_the_figures_that_the_table_gives(run, tmp_path, is_prohelion):
    drive = with_dates(made_up_log(hours=1.5, seed=14, faults=False))
    drive.to_csv("drive.csv", index=False)
    write_log("drive.blf", list_messages(drive, *[pack_as_prohelion] * is_prohelion, shift_s=ZONE_S))
    files = ", ".join(f"{{file = '{CAN_DATA}/prohelion-{name}.dbc', offset = {offset}}}" for name, offset in PROHELION)
    keys = ["--table", f"can.dbc={f'[{files}]' if is_prohelion else TOML_DBC}", "--json"]
    case = write_case(tmp_path)

    def list_figures(log):
        (shown,) = run("telemetry", "show", case, log, *keys).json["logs"]
        run("calibrate", case, log, "--out", f"fit-{log}", *keys)
        car = load_case(case, {"car": {"use": f"fit-{log}/car.toml"}}).car
        (replayed,) = run("live", case, "--replay", log, *keys).json["logs"]
        figures = [shown[key] for key in ("rows", "minutes", "end_km", "array_wh", "pack_wh")]
        return [*figures, car.cda_m2, car.crr, car.array.efficiency, replayed["end_km"], replayed["end_soc"]]

    assert list_figures("drive.blf") == pytest.approx(list_figures("drive.csv"), rel=1e-3)


@pytest.mark.slow
@needs_shared
def test_ubcs_real_log(run):
    def show(dbc):
        return run(
            "telemetry", "show", CAN_DATA / "ubc-2024-06-22.asc", "--table", f"can.dbc={CAN_DATA / dbc}", "--json"
        )

    (log,) = show("ubc-brightside-2024-06.dbc").json["logs"]
    assert (log["channels"]["battery_v"]["range"], round(log["pack_wh"], 1)) == ([126.9, 130.3], 36.6)
    assert log["start_time"].startswith("2024-06-22T21:44:3")
    later = show("ubc-brightside-2026-07.dbc").json
    assert later["warning_details"][0]["fields"]["lines"] == [997, 998]
    assert later["logs"][0]["channels"]["battery_v"]["range"] == [126.9, 130.3]
