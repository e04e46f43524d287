"""CAN on the virtual bus, a bridge on unicast loopback, and a serial radio on a pseudo-terminal."""

import contextlib
import os
import select
import socket
import struct
import sys
import time
from datetime import datetime
from pathlib import Path
from unittest.mock import MagicMock

import can
import pytest

from strategy import InputError, Live, load_case
from strategy.case.telemetry import TelemetrySpec
from strategy.telemetry.feeds.radio_lines import LineParser, parse_frame_line
from strategy.telemetry.feeds.sources import open_feed
from strategy.web.feed_source import FeedSource
from strategy.web.status import build_status
from strategy.web.worker import LiveWorker
from tests.can_car import DBC, ZONE_S, list_messages, make_message, pack_frames, write_dbc_files, write_log
from tests.telemetry.servers import free_port, gather, problem_of, until
from tests.toy import write_case

FRAMES = pack_frames(speed_kmh=72, volts=100, amps=5, solar_a=4)
READINGS = {
    "BmsStatus.PackVoltage": 100_000,
    "BmsStatus.PackCurrent": 5,
    "Drive.VehicleSpeed": 20,
    "dbc3.Power.Iout": 3,
}
needs_terminals = pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")


@pytest.fixture(scope="module")
def can_case(tmp_path_factory):
    folder = tmp_path_factory.mktemp("can")
    write_dbc_files(folder)
    with contextlib.chdir(folder):
        dbc = [{"file": str(folder / "car.dbc")}, *(one | {"file": str(folder / one["file"])} for one in DBC[1:])]
        return load_case(write_case(folder), {"telemetry.can.dbc": dbc})


def hear_readings(feed):
    heard = {}
    until(lambda: [heard.update(row) for row in feed.read().rows] and READINGS.keys() <= heard.keys())
    assert datetime.fromisoformat(heard["time"]).timestamp() == pytest.approx(time.time(), abs=30)
    return {heading: heard[heading] for heading in READINGS}


def test_an_adapter_gives_one_row_for_many_frames_and_sends_nothing(can_case, monkeypatch):
    monkeypatch.setattr("strategy.telemetry.feeds.can_feed._SURVEY_EVERY_S", 0)
    with can.Bus("car", "virtual") as car, contextlib.closing(open_feed("can://virtual/car", can_case)) as feed:
        feed.read()
        for frame in FRAMES * 20:
            car.send(make_message(*frame))
        assert hear_readings(feed) == READINGS
        for frame in [*FRAMES, (0x7AB, b"")]:
            car.send(make_message(*frame))
        batch = feed.read()
        assert (batch.rows[0]["Modules.Voltage2"], batch.warnings[0].fields["ids"]) == (3.9, ["0x7AB"])
        assert car.recv(0) is None


def test_a_feeds_warnings_reach_the_page(can_case, monkeypatch):
    monkeypatch.setattr("strategy.telemetry.feeds.can_feed._SURVEY_EVERY_S", -1)
    feed = open_feed("can://virtual/car", can_case)
    feed.read()
    with can.Bus("car", "virtual") as car, Live(can_case, "race") as live:
        car.send(make_message(*FRAMES[0]))
        with FeedSource("car", feed) as source:
            until(lambda: source.warnings)
            alerts = build_status(LiveWorker(live, source)).board.alerts
    assert any("No frame matches tracker.dbc at the offset 0x20" in alert.text for alert in alerts)


def test_frames_that_give_nothing_are_named(can_case, monkeypatch):
    monkeypatch.setattr("strategy.telemetry.feeds.can_feed._PATIENCE_S", -1)
    with can.Bus("car", "virtual") as car, contextlib.closing(open_feed("can://virtual/car", can_case)) as feed:
        feed.read()
        car.send(make_message(0x123, b""))
        assert "0x123" in problem_of(feed)
        for _ in range(30):
            car.send(can.Message(is_error_frame=True))
        assert "bitrate" in problem_of(feed)


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        (
            "pcan/PCAN_USBBUS1?bitrate=500000",
            {"channel": "PCAN_USBBUS1", "bitrate": 500_000, "state": can.BusState.PASSIVE},
        ),
        ("kvaser/0", {"channel": 0, "driver_mode": False}),
        ("slcan//dev/ttyACM0", {"channel": "/dev/ttyACM0", "listen_only": True}),
    ],
)
def test_an_adapter_is_opened_listen_only_and_again_after_a_fault(can_case, monkeypatch, source, expected):
    bus = MagicMock()
    bus.return_value.recv.side_effect = can.CanOperationError("unplugged")
    monkeypatch.setattr(can, "Bus", bus)
    feed = open_feed(f"can://{source}", can_case)
    assert "unplugged" in problem_of(feed) + problem_of(feed)
    assert [call.kwargs for call in bus.call_args_list] == [{"interface": source.split("/")[0], **expected}] * 2
    assert {call[0] for call in bus.return_value.method_calls} == {"recv", "shutdown"}


def bridge_packet(protocol, frames, flags=0):
    body = (struct.pack(">IBB8s", number, flags | (number > 0x7FF), len(data), data) for number, data in frames)
    return protocol.to_bytes(8) + bytes(8) + b"".join(body)


@pytest.mark.parametrize("protocol", [0x5472697469756D, 0x547269FDD6000D])
def test_a_bridge_is_heard_on_its_own_bus_only(can_case, protocol):
    address = ("127.0.0.1", free_port(socket.SOCK_DGRAM))
    feed = open_feed(f"prohelion://127.0.0.1:{address[1]}?bus=13", can_case)
    others = pack_frames(10, 50, 1, 1)
    with socket.socket(type=socket.SOCK_DGRAM) as bridge, contextlib.closing(feed):
        feed.read()
        bridge.sendto(b'{"speed": 80}', address)
        assert "not from a Prohelion" in problem_of(feed)
        bridge.sendto(bridge_packet(protocol - 1, others), address)
        for flags in (0x80, 0x40, 0x02):
            bridge.sendto(bridge_packet(protocol, others, flags), address)
        bridge.sendto(bridge_packet(protocol, FRAMES) + b"\0\0\3", address)
        assert hear_readings(feed) == READINGS
        assert not select.select([bridge], [], [], 0)[0]


def test_a_group_is_joined_and_never_sent_to(can_case, monkeypatch):
    """The socket is a stand-in, and the group is one that is set aside for documentation."""
    port = MagicMock()
    port.recv.side_effect = BlockingIOError
    monkeypatch.setattr(socket, "socket", lambda *_: port)
    open_feed("prohelion://233.252.0.1?interface=192.0.2.7", can_case).read()
    port.bind.assert_called_once_with(("", 4876))
    port.setsockopt.assert_called_with(
        socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, bytes([233, 252, 0, 1, 192, 0, 2, 7])
    )
    assert {call[0] for call in port.method_calls} == {"setsockopt", "bind", "setblocking", "recv"}


@pytest.mark.parametrize(
    ("source", "says"),
    [
        ("can://socketcn/can0", "Did you mean 'socketcan'"),
        ("can://virtual", "INTERFACE/CHANNEL"),
        ("can://virtual/car?baud=1", "bitrate"),
        ("can://virtual/car", "telemetry.can.dbc"),
        ("prohelion://", "bridge's group"),
        ("serial://", "COM3"),
        ("serial://COM3?baud=fast", "baud"),
    ],
)
def test_a_bad_source_says_how_to_write_it(case, source, says):
    with pytest.raises(InputError, match=says):
        open_feed(source, case)


@pytest.mark.parametrize("source", ["can://virtual/car", "prohelion://127.0.0.1"])
def test_without_the_extra_a_source_says_what_to_install(can_case, monkeypatch, source):
    monkeypatch.setitem(sys.modules, "can", None)
    with pytest.raises(InputError, match=r'pip install "\.\[can\]"'):
        open_feed(source, can_case)


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["log", "asc"])
def test_a_growing_can_log_leads_the_loop_where_its_table_does(case, can_case, known, suffix):
    with Live(case, "by-table") as live:
        live.feed_records(known.to_dict("records"))
        expected = live.view().now
    data = write_log(f"whole.{suffix}", list_messages(known, shift_s=0 if suffix == "log" else ZONE_S)).read_bytes()
    feed = open_feed("car.txt", can_case)
    with Live(can_case, "by-can") as live, Path("car.txt").open("ab", buffering=0) as file:
        for at in range(0, len(data), 40_000):
            file.write(data[at : at + 40_000])
            live.feed_records(feed.read().rows)
        now = live.view().now
    assert (now.time, now.km, now.soc) == (
        expected.time,
        pytest.approx(expected.km, abs=0.1),
        pytest.approx(expected.soc, abs=0.002),
    )


@contextlib.contextmanager
def radio():
    """Plug in a radio as `port`, and yield the end that the car writes to."""
    car, laptop = os.openpty()
    Path("port").symlink_to(os.ttyname(laptop))
    with os.fdopen(car, "wb", buffering=0) as file:
        yield file
        assert not select.select([car], [], [], 0)[0], "Something was sent to the car."
    os.close(laptop)
    Path("port").unlink()


@pytest.mark.slow
@needs_terminals
def test_a_radio_is_found_again_when_it_is_plugged_back_in(case):
    source = "serial://port?baud=9600"
    feed = open_feed(source, case)
    assert "plugged in" in problem_of(feed)
    with radio() as car:
        feed.read()
        assert "free of other programs" in problem_of(open_feed(source, case))
        car.write(b"Logger v2 starting\r\ntime,speed,pack_volts\r\n1,80,120\r\n2,81,1")
        rows, bookmark = gather(feed, 1)
        car.write(b'21\r\n3,\xff\xfe,122\r\n4,8\r\n{"time": 5, "speed": 83}\n6,84,12')
        rows += gather(feed, 2)[0]
    assert "plugged in" in problem_of(feed)
    for again in (feed, open_feed(source, case, bookmark)):
        with radio() as car, contextlib.closing(again):
            again.read()
            car.write(b"7,85,123\r\n")
            rows += gather(again, 1)[0]
    assert [[float(value) for value in row.values()] for row in rows] == [
        [1, 80, 120],
        [2, 81, 121],
        [5, 83],
        *[[7, 85, 123]] * 2,
    ]
    assert list(rows[-1]) == ["time", "speed", "pack_volts"]


@pytest.mark.slow
@needs_terminals
def test_a_radio_at_the_wrong_speed_is_named_and_one_with_can_frames_is_decoded(can_case, monkeypatch):
    monkeypatch.setattr("strategy.telemetry.feeds.serial_port._PATIENCE_S", 0)
    with radio() as car, contextlib.closing(open_feed("serial://port", can_case)) as feed:
        feed.read()
        car.write(b"\x80\xf8\x00\x78")
        feed.read()
        car.write(b"\xfe\x80\r")
        assert "baud=115200" in problem_of(feed)
        for number, data in FRAMES:
            mark = f"T{number:08X}" if number > 0x7FF else f"t{number:03X}"
            car.write(f"{mark}{len(data)}{data.hex()}\r".encode())
        assert hear_readings(feed) == READINGS


@pytest.mark.parametrize(
    ("lines", "row"),
    [
        (["speed=80 volts=121.5"], {"speed": "80", "volts": "121.5"}),
        (["Speed: 80 km/h, Pack voltage: 121.5 V"], {"Speed": "80 km/h", "Pack voltage": "121.5 V"}),
        (["time=08:00:05;amps=-3"], {"time": "08:00:05", "amps": "-3"}),
        (["speed:80\tamps:3"], {"speed": "80", "amps": "3"}),
        (["80,121.5,"], {"column 1": "80", "column 2": "121.5"}),
        (["time;speed;volts", "08:00:05;80;121,5"], {"time": "08:00:05", "speed": "80", "volts": "121,5"}),
        (["time speed volts", "battery voltage low", "1 80 121"], {"time": "1", "speed": "80", "volts": "121"}),
        (["speed,volts,amps", "1,2,3", "speed low, volts low", "4,5,6"], {"speed": "4", "volts": "5", "amps": "6"}),
        (["1,80,121", "80,121"], None),
        (["speed=80 volspeed=81 volts=121 volts=120"], None),
        (['d": 80, "volts": 121}'], None),
        (["Error: no GPS"], None),
        (["Rebooting in 5 s"], None),
    ],
)
def test_lines_of_text(lines, row):
    parser = LineParser(TelemetrySpec(), [])
    assert [parser.parse(line) for line in lines][-1] == (row and [row])


@pytest.mark.parametrize(
    ("line", "frame"),
    [
        ("t4022FF01", (0x402, b"\xff\x01")),
        ("t4021FFABCD", (0x402, b"\xff")),
        ("(12.5) can0 00000402#FF", (0x80000402, b"\xff")),
        ("t4028FF01", None),
        ("402#FF0", None),
    ],
)
def test_lines_of_frames(line, frame):
    found = parse_frame_line(line)
    assert (found and found[1:]) == frame
