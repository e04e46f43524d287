"""The addresses of feeds, and UDP."""

import contextlib
import socket
import time
from datetime import datetime

import pytest

from strategy.errors import InputError
from strategy.telemetry.feeds.sources import open_feed
from tests.telemetry.servers import (
    PATIENCE_S,
    SECRET,
    free_port,
    gather,
    problem_of,
)


@pytest.mark.parametrize(
    ("source", "says"),
    [
        (f"mqtt://team:{SECRET}@localhost/car", "STRATEGY_MQTT_PASSWORD"),
        (f"mqtt://team:{SECRET}/#?@localhost/car", "STRATEGY_MQTT_PASSWORD"),
        (f"influx://localhost/race?p={SECRET}", "STRATEGY_INFLUX_PASSWORD"),
        (f"http://team:{SECRET}@localhost", "udp://"),
        ("udp://localhost", "HOST:PORT"),
        ("udp://:70000", "HOST:PORT"),
        ("mqtt://a..b", "HOST:PORT"),
        ("mqtt://localhost/car#", "no MQTT topic"),
        ("influx://localhost", "DATABASE"),
    ],
)
def test_a_bad_source_is_refused_without_repeating_a_password(case, source, says):
    with pytest.raises(InputError, match=says) as caught:
        open_feed(source, case)
    assert SECRET not in str(caught.value)


def test_udp_takes_json_however_it_is_packed_and_waits_for_its_port(case):
    port = free_port(socket.SOCK_DGRAM)
    feed = open_feed(f"udp://:{port}", case)
    with socket.socket(type=socket.SOCK_DGRAM) as other:
        other.bind(("127.0.0.1", port))
        assert f"port {port}" in problem_of(feed)
    feed.read()
    packets = ['{"ts": 1}', '[{"ts": 2}, {"ts": 3}]', '{"ts": 4}\n{"ts": 5}\n{"ts', '{\n "ts":\n 6\n}\0', "[" * 9000]
    with socket.socket(type=socket.SOCK_DGRAM) as car, contextlib.closing(feed):
        car.sendto(b"\x08\x96\xff", ("127.0.0.1", port))
        assert "not JSON" in problem_of(feed)
        for packet in [*packets, '{"speed": 80}']:
            car.sendto(packet.encode(), ("127.0.0.1", port))
        *rows, untimed = gather(feed, 7)[0]
        assert rows == [{"ts": n} for n in range(1, 7)]
        assert datetime.fromisoformat(untimed["time"]).timestamp() == pytest.approx(time.time(), abs=PATIENCE_S)
