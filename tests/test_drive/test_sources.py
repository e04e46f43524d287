"""A test drive reads every kind of source, and the table that it keeps reads that source again."""

import contextlib
import json
import socket
import struct
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import pytest

from tests.can_car import TOML_DBC, list_messages, pack_frames, write_dbc_files, write_log
from tests.drives import TRUTH, drive, write_car
from tests.telemetry.conftest import case  # noqa: F401
from tests.telemetry.servers import free_port, until
from tests.telemetry.test_feeds_devices import bridge_packet, needs_terminals, radio
from tests.telemetry.test_feeds_influx import database  # noqa: F401
from tests.telemetry.test_feeds_mqtt import broker  # noqa: F401

pytestmark = pytest.mark.slow
STANDING_S = 40
STANDING = drive(legs=[], standing_s=STANDING_S).iloc[:, :5]


@pytest.fixture
def follow(run):
    """Runs the command, calls `send` until enough rows have come, presses Finish, and returns the summary."""

    def follow_source(source, send, *words, rows=STANDING_S):
        port = free_port()

        def watch():
            with httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=60) as client:

                def has_enough():
                    send()
                    time.sleep(0.1)
                    with contextlib.suppress(httpx.TransportError):
                        return client.get("status").json()["rows"] >= rows

                try:
                    until(has_enough)
                finally:
                    summary = client.post("finish").json()
                return summary

        with ThreadPoolExecutor(1) as pool:
            watching = pool.submit(watch)
            done = run("live", write_car(), source, "--test-drive", "--port", port, *words)
        assert (done.code, "[telemetry.columns]" in done.out) == (0, True), done.err
        summary = watching.result()
        assert (summary["problems"], {line["verdict"] for line in summary["channels"]}) == ([], {"sound"})
        return summary

    return follow_source


def test_mqtt(follow, broker):  # noqa: F811
    messages = [("car", json.dumps(row), 1) for row in STANDING.to_dict("records")]
    summary = follow(f"{broker.source}/car", lambda: broker.send(messages))
    assert summary["parameters"]["aux_w"]["value"] == pytest.approx(TRUTH["aux_w"], abs=6)


def test_influxdb_gives_the_last_hour_or_the_day_that_is_named(follow, database, case):  # noqa: F811
    now_s = time.time() - case.calendar.start_s
    for first_s, volts in ((now_s - 60, 110), (now_s - 9 * 86400, 120)):
        point = f"car speed_kmh=0,battery_v={volts},battery_a=-2,solar_w=280"
        database.write((point, first_s + second) for second in range(len(STANDING)))
    earlier = time.strftime("start=%Y-%m-%dT%H:%M:%SZ", time.gmtime(time.time() - 10 * 86400))
    for words, aux_w in (((), 60), (("--table", earlier), 40)):
        summary = follow(database.source, lambda: None, *words)
        assert (summary["rows"], summary["parameters"]["aux_w"]["value"]) == (len(STANDING), pytest.approx(aux_w))
        assert "start" not in summary["telemetry"]


@needs_terminals
def test_a_radio(follow):
    with radio() as car:
        pytest.importorskip("tty").setraw(car)  # Until the port is opened, a pseudo-terminal would echo.
        summary = follow(
            "serial://port", lambda: car.write(b"speed=0 volts=116.2 current=-2.1 solar_w=290\r\n"), rows=9
        )
    assert summary["telemetry"]["columns"]["battery_a"] == "current"


def test_the_table_from_a_can_log_reads_the_live_bus(run, follow):
    write_dbc_files()
    with Path("car.dbc").open("a") as file:
        file.write('\nBO_ 1536 Gps: 4 Dash\n SG_ Altitude : 0|32@1- (0.1,0) [0|0] "m" Dash\n')
    log = drive(seed=35, hills=0.006).iloc[::2]
    heights = iter(log.altitude_m)

    def pack(*values):
        return [*pack_frames(*values), (0x600, struct.pack("<i", round(next(heights) * 10)))]

    write_log("car.log", list_messages(log.assign(solar_a=log.solar_w / log.battery_v), pack))
    log.drop(columns=["latitude", "longitude", "ghi"]).to_csv("car.csv", index=False)
    replay = ("live", write_car(), "--test-drive", "--replay", "--json", "--out")
    by_table = run(*replay, "table", "car.csv").json
    by_can = run(*replay, "can", "car.log", "--table", f"can.dbc={TOML_DBC}").json
    assert by_can["telemetry"]["columns"]["elevation_m"] == "Gps.Altitude"
    for key, found in by_table["parameters"].items():
        assert by_can["parameters"][key]["value"] == pytest.approx(found["value"], rel=0.02), key

    address = ("127.0.0.1", free_port(socket.SOCK_DGRAM))
    packet = bridge_packet(0x5472697469756D, [*pack_frames(0, 116, -2, 2.4), (0x600, struct.pack("<i", 1234))])
    with socket.socket(type=socket.SOCK_DGRAM) as bridge:
        words = ("--set", "telemetry.use=can/telemetry.toml")
        live = follow(f"prohelion://127.0.0.1:{address[1]}", lambda: bridge.sendto(packet, address), *words, rows=9)
    values = {line["name"]: line["value"] for line in live["channels"]}
    assert (values["voltage"], values["array"], values["height"]) == ("116", "278.4", "123.4")
