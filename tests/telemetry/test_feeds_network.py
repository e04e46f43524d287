"""UDP, and a real mosquitto and influxd on loopback, stopped and started again."""

import contextlib
import getpass
import json
import os
import shutil
import socket
import subprocess
import time
from datetime import datetime
from pathlib import Path

import httpx
import pytest
from paho.mqtt import publish

from strategy.errors import InputError, Unavailable
from strategy.telemetry.feeds.sources import open_feed

PATIENCE_S = 30
SECRET = "hunter2-s3cret"


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def program(name):
    path = shutil.which(name, path=os.environ["PATH"] + os.pathsep + "/usr/sbin")
    return path or pytest.skip(f"no {name}")


class Server:
    def __init__(self, port, *command):
        self.port, self.command = port, command

    def start(self):
        self.process = subprocess.Popen(self.command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        until(self.answers)

    def answers(self):
        with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
            return True

    def stop(self):
        self.process.terminate()
        self.process.wait(PATIENCE_S)


def until(done):
    deadline = time.monotonic() + PATIENCE_S
    while not done():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def gather(feed, count, keep=True):
    """`count` rows or more, and the last bookmark."""
    batches = []

    def has_enough():
        with contextlib.suppress(Unavailable):
            batches.append(feed.read())
            if keep:
                batches[-1].kept()
        return batches and sum(len(batch.rows) for batch in batches) >= count

    until(has_enough)
    bookmarks = [batch.bookmark for batch in batches if batch.bookmark]
    return [row for batch in batches for row in batch.rows], bookmarks[-1] if bookmarks else None


def problem_of(feed):
    with pytest.raises(Unavailable) as caught:
        until(lambda: not feed.read())
    return str(caught.value)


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


@pytest.fixture
def broker(tmp_path, monkeypatch):
    port, mosquitto = free_port(), program("mosquitto")
    subprocess.run([program("mosquitto_passwd"), "-b", "-c", "passwords", "team", SECRET], check=True)
    Path("mosquitto.conf").write_text(
        f"listener {port} 127.0.0.1\nuser {getpass.getuser()}\npassword_file {tmp_path}/passwords\n"
        f"persistence true\npersistence_location {tmp_path}/\n"
    )
    monkeypatch.setenv("STRATEGY_MQTT_PASSWORD", SECRET)
    server = Server(port, mosquitto, "-c", "mosquitto.conf")
    server.source = f"mqtt://team@127.0.0.1:{port}"
    server.send = lambda messages: publish.multiple(
        messages, "127.0.0.1", port, auth={"username": "team", "password": SECRET}
    )
    server.start()
    yield server
    server.stop()


def readings(first, last):
    return [("car", json.dumps({"time": n}), 1) for n in range(first, last)]


def test_mqtt_loses_no_row_that_the_broker_held(case, broker):
    feed = open_feed(f"{broker.source}/car", case)
    _, bookmark = gather(feed, 0)
    broker.send(readings(0, 100))
    rows = gather(feed, 100)[0]
    feed.read()

    broker.stop()
    assert "broker" in problem_of(feed)
    broker.start()
    broker.send(readings(100, 200))
    rows += gather(feed, 100)[0]
    assert [row["time"] for row in rows] == list(range(200))

    # Rows that never reached the disk come again, and so do those sent while we were off.
    broker.send(readings(200, 250))
    gather(feed, 50, keep=False)
    feed.close()
    broker.send(readings(250, 300))
    broker.stop()
    broker.start()
    with contextlib.closing(open_feed(f"{broker.source}/car", case, bookmark)) as feed:
        assert [row["time"] for row in gather(feed, 100)[0]] == list(range(200, 300))


def test_under_a_wildcard_each_topic_heads_its_readings(case, broker):
    broker.send([("car/speed", "55", 1, True)])
    with contextlib.closing(open_feed(f"{broker.source}/car/#", case)) as feed:
        gather(feed, 0)
        sent = {"pack": '{"ts": 1, "current": 9}', "mppt/1": '{"ts": 1, "value": 2}', "chat": "hello", "speed": "80.5"}
        broker.send([(f"car/{topic}", text, 1) for topic, text in sent.items()])
        pack, tracker, speed = gather(feed, 3)[0]
    assert (pack, tracker) == ({"ts": 1, "car.pack.current": 9}, {"ts": 1, "car.mppt.1": 2})
    assert speed == {"car.speed": 80.5, "time": speed["time"]}


def test_a_wrong_password_is_named_and_not_shown_and_version_3_works_too(case, broker, monkeypatch):
    monkeypatch.setenv("STRATEGY_MQTT_PASSWORD", f"not-{SECRET}")
    with contextlib.closing(open_feed(f"{broker.source}/car", case)) as feed:
        problem = problem_of(feed)
        assert "STRATEGY_MQTT_PASSWORD" in problem
        assert SECRET not in problem
        monkeypatch.setenv("STRATEGY_MQTT_PASSWORD", SECRET)
        gather(feed, 0)
        broker.send(readings(0, 50))
        assert len(gather(feed, 50)[0]) == 50


@pytest.fixture
def database(tmp_path, monkeypatch, case):
    port = free_port()
    Path("influxdb.conf").write_text(
        f"reporting-disabled = true\nreporting-enabled = false\nbind-address = '127.0.0.1:{free_port()}'\n"
        f"[meta]\ndir = '{tmp_path}/meta'\n[data]\ndir = '{tmp_path}/data'\nwal-dir = '{tmp_path}/wal'\n"
        f"[monitor]\nstore-enabled = false\n[http]\nbind-address = '127.0.0.1:{port}'\nauth-enabled = true\n"
    )
    monkeypatch.setenv("STRATEGY_INFLUX_PASSWORD", SECRET)
    server = Server(port, program("influxd"), "run", "-config", "influxdb.conf")
    server.source = f"influx://team@127.0.0.1:{port}/race"
    server.start()
    client = httpx.Client(base_url=f"http://127.0.0.1:{port}", auth=("team", SECRET), trust_env=False)

    def write(points):
        lines = (f"{point} {round(case.calendar.start_s + second)}" for point, second in points)
        client.post("/write?db=race&precision=s", content="\n".join(lines)).raise_for_status()

    server.write = write
    try:
        for query in (f"CREATE USER team WITH PASSWORD '{SECRET}' WITH ALL PRIVILEGES", "CREATE DATABASE race"):
            client.post("/query", params={"q": query}).raise_for_status()
        yield server
    finally:
        server.stop()


def points(first, last):
    """A fast series and two slow ones."""
    fast = [(f"pack,car=Kite current={n}", n) for n in range(first, last)]
    return fast + [(f"mppt,id={k} power={k}", n) for n in range(first, last, 10) for k in (1, 2)]


def test_influx_loses_no_row_that_the_database_held(case, database, monkeypatch):
    monkeypatch.setattr("strategy.telemetry.feeds.influx._PAGE", 25)
    monkeypatch.setattr("strategy.telemetry.feeds.influx._ASK_EVERY_S", 0)
    feed = open_feed(database.source, case)
    database.write([("pack,car=Kite current=-1", -30 * 86400)])
    assert "no points from the race's days" in problem_of(feed)
    database.write(points(0, 100))
    rows = gather(feed, 100)[0]
    assert rows[0] == {"time": case.calendar.start_s, "pack.Kite.current": 0, "mppt.1.power": 1, "mppt.2.power": 2}

    database.write(points(100, 150))
    database.stop()
    assert "Cannot reach" in problem_of(feed)
    database.start()
    more, bookmark = gather(feed, 50)
    assert [row["pack.Kite.current"] for row in rows + more] == list(range(150))
    assert sum("mppt.2.power" in row for row in rows + more) == 15

    # A point that is written late completes its row, and one from a wrong clock does not carry us off.
    database.write([("gps speed=80", 141), ("gps speed=0", 9000)])
    late = min(gather(feed, 2)[0], key=lambda row: row["time"])
    assert (late["gps.speed"], late["pack.Kite.current"]) == (80, 141)
    database.write(points(150, 160))
    assert [row["pack.Kite.current"] for row in gather(feed, 10)[0]] == list(range(150, 160))

    resumed = gather(open_feed(f"{database.source}/pack?tags=", case, bookmark), 30)[0]
    assert [row["pack.current"] for row in resumed][-30:] == list(range(130, 160))

    assert "database not found" in problem_of(open_feed(database.source + "s", case))
    monkeypatch.setenv("STRATEGY_INFLUX_PASSWORD", f"not\n{SECRET}")
    for source in (database.source, database.source.replace("team@", "")):
        assert SECRET not in problem_of(open_feed(source, case))
