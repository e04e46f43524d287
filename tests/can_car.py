"""A made-up car that speaks CAN: its DBC files, and a drive as frames and as logs. Frames are packed by hand."""

import struct
from datetime import UTC, datetime
from pathlib import Path

import can
import pandas as pd

CAR_DBC = """VERSION ""

NS_ :
    SIG_VALTYPE_

BS_:

BU_: BMS Inverter Dash

BO_ 768 BmsStatus: 8 BMS
 SG_ PackVoltage : 0|32@1+ (1,0) [0|0] "mV" Dash
 SG_ PackCurrent : 39|24@0- (0.001,0) [0|0] "A" Dash
 SG_ OverCurrent : 56|1@1+ (1,0) [0|1] "" Dash

BO_ 769 Modules: 3 BMS
 SG_ Page M : 0|8@1+ (1,0) [0|1] "" Dash
 SG_ Voltage1 m0 : 8|16@1+ (0.001,0) [0|5] "V" Dash
 SG_ Voltage2 m1 : 8|16@1+ (0.001,0) [0|5] "V" Dash

BO_ 2290418192 Drive: 8 Inverter
 SG_ VehicleSpeed : 0|32@1- (1,0) [0|0] "m/s" Dash
 SG_ MotorSpeed : 32|16@1+ (0.1,0) [0|0] "rpm" Dash
 SG_ BatteryCurrent : 48|16@1- (0.01,0) [0|0] "A" Dash

BO_ 1281 DriveCommand: 2 Dash
 SG_ Speed : 0|16@1+ (1,0) [0|0] "km/h" Inverter

CM_ SG_ 768 PackCurrent "Positive on discharge, at 25 °C";
VAL_ 769 Page 0 "first" 1 "second" ;
SIG_VALTYPE_ 2290418192 VehicleSpeed : 1;
"""
TRACKER_DBC = """BO_ 512 Power: 8 MPPT
 SG_ Vin : 7|16@0- (0.01,0) [0|0] "V" Vector__XXX
 SG_ Iin : 23|16@0- (0.001,0) [0|0] "A" Vector__XXX
 SG_ Vout : 39|16@0- (0.01,0) [0|0] "V" Vector__XXX
 SG_ Iout : 55|16@0- (0.0005,0) [0|0] "A" Vector__XXX

BO_ 513 Status: 1 MPPT
 SG_ Temperature : 0|8@1- (1,0) [0|0] "C" Vector__XXX
"""
DBC = ["car.dbc", {"file": "tracker.dbc", "offset": 0x10}, {"file": "tracker.dbc", "offset": 0x20}]
TOML_DBC = '["car.dbc", {file = "tracker.dbc", offset = 0x10}, {file = "tracker.dbc", offset = 0x20}]'
DRIVE_ID = 0x08850210
WHEEL_M = 0.5
ZONE_S = 9.5 * 3600


def write_dbc_files(folder=Path()):
    (folder / "car.dbc").write_text(CAR_DBC, encoding="cp1252")
    (folder / "tracker.dbc").write_text(TRACKER_DBC)


def pack_frames(speed_kmh, volts, amps, solar_a):
    """The id and the data of each frame for one moment. The trackers give a quarter and three quarters."""
    rpm = speed_kmh / 3.6 * 60 / (3.14159265 * WHEEL_M)
    frames = [
        (0x300, struct.pack("<I", round(volts * 1000)) + round(amps * 1000).to_bytes(3, signed=True) + b"\0"),
        (0x301, struct.pack("<BH", 1, 3900)),
        (DRIVE_ID, struct.pack("<fHh", speed_kmh / 3.6, round(abs(rpm) * 10), round((amps + solar_a) * 100))),
        (0x501, struct.pack("<H", 130)),
    ]
    for frame_id, share in ((0x210, 0.25), (0x220, 0.75)):
        out_a = solar_a * share
        words = (5000, out_a * volts / 50 * 1020, volts * 100, out_a * 2000)
        frames += [(frame_id, struct.pack(">4h", *map(round, words))), (frame_id + 1, b"\x28")]
    return frames


def list_messages(log, pack=pack_frames, shift_s=0.0):
    """The frames of a log that has dates and the channels' own names. Those of one row come 1 ms apart."""
    for row in log.itertuples():
        time_s = pd.Timestamp(row.time).timestamp() + shift_s
        for index, (number, data) in enumerate(pack(row.speed_kmh, row.battery_v, row.battery_a, row.solar_a)):
            yield make_message(number, data, time_s + index / 1000)


def make_message(number, data, time_s=0.0):
    return can.Message(timestamp=time_s, arbitration_id=number, is_extended_id=number > 0x7FF, data=data, channel=0)


def write_log(path, messages):
    """Write frames with python-can, in the format that the name ends in. A wall clock in it shows UTC."""
    path = Path(path)
    messages = list(messages) if path.suffix == ".asc" else messages
    with can.Logger(path) as logger:
        for message in messages:
            logger.on_message_received(message)
    if path.suffix == ".asc":  # python-can writes this laptop's own time of day, and today's date on top.
        start = datetime.fromtimestamp(messages[0].timestamp, UTC)
        events = [line for line in path.read_text().split("\n") if line.lstrip()[:1].isdigit()]
        header = [f"date {start:%a %b %d %I:%M:%S %p %Y}", "base hex  timestamps absolute"]
        path.write_text("\n".join([*header, *events, ""]))
    return path
