"""A real mosquitto on loopback, stopped and started again."""

import contextlib
import getpass
import json
import shutil
import socket
import subprocess
import threading
from pathlib import Path
from types import SimpleNamespace

import pytest
from paho.mqtt import publish

from strategy.errors import InputError
from strategy.telemetry.feeds.sources import open_feed
from strategy.web.feed_source import FeedSource
from tests.telemetry.servers import (
    SECRET,
    Server,
    free_port,
    gather,
    make_certificate,
    problem_of,
    program,
    until,
)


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


@contextlib.contextmanager
def relay(broker, hangs_up):
    """Stand between us and the broker, and hang up when `hangs_up(versions)` says so. Yield the source and versions."""
    versions = []

    def carry(one, other):
        with contextlib.suppress(OSError), other:
            while data := one.recv(65536):
                other.sendall(data)
            other.shutdown(socket.SHUT_RDWR)

    def serve():
        with contextlib.suppress(OSError):
            while True:
                client, _ = listener.accept()
                hello = client.recv(65536)
                versions.append({4: "3.1.1", 5: "5"}[hello.partition(b"MQTT")[2][0]])
                if hangs_up(versions):
                    client.close()
                    continue
                server = socket.create_connection(("127.0.0.1", broker.port))
                server.sendall(hello)
                for ends in ((client, server), (server, client)):
                    threading.Thread(target=carry, args=ends, daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        yield f"mqtt://team@127.0.0.1:{listener.getsockname()[1]}", versions


def is_version_5(versions):
    return versions[-1] == "5"


@pytest.mark.slow
def test_messages_that_give_no_row_are_acknowledged_so_an_old_broker_sends_on(case, broker):
    heard = []
    live = SimpleNamespace(feed_records=lambda rows, _: heard.extend(rows))
    with relay(broker, is_version_5) as (source, versions), FeedSource("", open_feed(f"{source}/#", case)) as feed:
        until(lambda: feed.poll(live))
        broker.send(readings(0, 1) + [("status", "all is well", 1)] * 100 + readings(1, 2))
        until(lambda: feed.poll(live) and len(heard) == 2)
    assert (versions[-1], [row["time"] for row in heard]) == ("3.1.1", [0, 1])


@pytest.mark.parametrize("dropped", [1, 2, 3])
def test_dropped_handshakes_do_not_leave_us_on_the_old_version(case, broker, dropped):
    with (
        relay(broker, lambda versions: len(versions) <= dropped) as (source, versions),
        contextlib.closing(open_feed(f"{source}/car", case)) as feed,
    ):
        gather(feed, 0)
        broker.send(readings(0, 3))
        assert (len(gather(feed, 3)[0]), versions[-1]) == (3, "5")


@pytest.mark.slow
def test_a_copied_folder_has_its_own_session_and_a_renamed_one_keeps_it(case, broker):
    source = f"{broker.source}/car"
    Path("race").mkdir()
    with contextlib.closing(open_feed(source, case, folder=Path("race"))) as first:
        _, bookmark = gather(first, 0)
        with contextlib.closing(open_feed(source, case, bookmark, shutil.copytree("race", Path("copy")))) as second:
            gather(second, 0)
            first.read()  # It would raise if it had been evicted.
            broker.send(readings(0, 5))
            assert [len(gather(feed, 5)[0]) for feed in (first, second)] == [5, 5]
    folder = Path("race").rename("renamed")
    for number, stored in enumerate([bookmark, json.loads(bookmark)["session"]], 5):  # as release 2 stored it
        broker.send(readings(number, number + 1))
        with contextlib.closing(open_feed(source, case, stored, folder)) as feed:
            assert gather(feed, 1)[0] == [{"time": number}]


@pytest.mark.slow
@pytest.mark.parametrize("hangs_up", [lambda _: False, is_version_5], ids=["5", "3.1.1"])
def test_a_backlog_with_no_times_is_not_taken_as_current(case, broker, hangs_up):
    with relay(broker, hangs_up) as (source, _):
        with contextlib.closing(open_feed(f"{source}/#", case)) as feed:
            _, bookmark = gather(feed, 0)
        broker.send([("speed", "11", 1)] * 60 + readings(0, 2))
        with contextlib.closing(open_feed(f"{source}/#", case, bookmark)) as feed:
            first = feed.read()
            first.kept()
            second = feed.read()
            second.kept()
            broker.send([("speed", "80", 1), ("speed", "81", 0), *readings(2, 3)])
            rows = first.rows + second.rows
            rows += gather(feed, 5 - len(rows))[0]
    assert [warning.code for warning in first.warnings] == ["mqtt_backlog_untimed"]
    assert [row["speed"] for row in rows if "speed" in row] == [80, 81]
    assert [row["time"] for row in rows if "speed" not in row] == [0, 1, 2]


def test_the_laptops_clock_is_never_put_on_a_retained_message(toy, broker):
    broker.send([("car", '{"time": 1, "speed": 11}', 1, True)])
    with contextlib.closing(open_feed(f"{broker.source}/car", toy({"telemetry.columns.time": "received"}))) as feed:
        assert gather(feed, 0)[0] == []
        broker.send([("car", '{"time": 2, "speed": 80}', 1)])
        assert [row["speed"] for row in gather(feed, 1)[0]] == [80]


def test_a_teams_own_authority_is_trusted_only_when_it_is_named(case, broker, monkeypatch):
    certificate, key = make_certificate()
    broker.stop()
    with Path("mosquitto.conf").open("a") as file:
        file.write(f"certfile {certificate}\nkeyfile {key}\n")
    broker.start()
    source = broker.source.replace("mqtt", "mqtts")
    assert "SSL_CERT_FILE" in problem_of(open_feed(source, case))
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    with contextlib.closing(open_feed(source, case)) as feed:
        assert feed.read().bookmark
    monkeypatch.setenv("SSL_CERT_FILE", "missing.pem")
    with pytest.raises(InputError, match=r"missing\.pem"):
        open_feed(source, case)
