"""A real influxd on loopback, stopped and started again."""

import re
from pathlib import Path

import httpx
import pytest

from strategy import Live
from strategy.telemetry.feeds.sources import open_feed
from strategy.web.feed_source import FeedSource
from tests.logs import made_up_log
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
def database(tmp_path, monkeypatch, case):
    port = free_port()
    Path("influxdb.conf").write_text(
        f"reporting-disabled = true\nreporting-enabled = false\nbind-address = '127.0.0.1:{free_port()}'\n"
        f"[meta]\ndir = '{tmp_path}/meta'\n[data]\ndir = '{tmp_path}/data'\nwal-dir = '{tmp_path}/wal'\n"
        f"[monitor]\nstore-enabled = false\n[http]\nbind-address = '127.0.0.1:{port}'\nauth-enabled = true\n"
    )
    monkeypatch.setenv("STRATEGY_INFLUX_PASSWORD", SECRET)
    monkeypatch.setattr("strategy.telemetry.feeds.influx._ASK_EVERY_S", 0)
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
    feed = open_feed(database.source, case)
    database.write([("pack,car=Kite current=-1", -30 * 86400)])
    assert "no points yet from 2027-08-21" in problem_of(feed)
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


def currents(rows):
    return [row["pack.Kite.current"] for row in rows if "pack.Kite.current" in row]


def gather_currents(feed, last):
    """Read until the pack's current has been `last`. Return all the currents, and the last bookmark."""
    batches = []
    until(lambda: batches.append(feed.read()) or last in currents(batches[-1].rows))
    return [current for batch in batches for current in currents(batch.rows)], batches[-1].bookmark


def restart(database, settings):
    database.stop()
    with Path("influxdb.conf").open("a") as file:
        file.write(settings)
    database.start()


@pytest.mark.slow
@pytest.mark.parametrize(
    "future",
    [
        [("forecast ghi=500", 2700 * n) for n in range(1, 25)],
        [("mast wind=3", n) for n in range(0, 20_000, 10)],
        [("pack,car=Kite current=-1", 64_800 + n) for n in range(600)],
        [("pack,car=Kite current=-1", 2700 * n) for n in range(1, 25)],
    ],
    ids=["a forecast", "another clock", "the car's clock", "stray times"],
)
def test_points_from_the_future_never_hide_the_cars_next_rows(case, database, future):
    feed = open_feed(database.source, case)
    database.write(points(0, 100) + future)
    _, bookmark = gather_currents(feed, 99)
    database.write(points(100, 200))
    assert gather_currents(feed, 199)[0] == list(range(100, 200))
    database.write(points(200, 300))
    assert set(gather_currents(open_feed(database.source, case, bookmark), 299)[0]) >= set(range(100, 300))


@pytest.mark.slow
def test_a_dropout_that_is_uploaded_later_is_read_and_so_is_release_2s_bookmark(case, database):
    feed = open_feed(database.source, case)
    database.write(points(0, 100) + points(1000, 1100))
    gather_currents(feed, 1099)
    database.write(points(100, 1000))
    assert set(gather_currents(feed, 980)[0]) >= set(range(100, 990))
    carried_off = str(round(case.calendar.start_s + 18 * 3600) * 10**9)
    assert gather_currents(open_feed(database.source, case, carried_off), 1099)[0] == list(range(1100))


@pytest.mark.slow
@pytest.mark.parametrize("has_chunks", [True, False])
def test_a_server_that_limits_its_rows_is_read_whole_and_in_short_queries(toy, database, monkeypatch, has_chunks):
    restart(database, "max-row-limit = 77\n")
    spans_h = []
    get = httpx.Client.get

    def watch(client, path, params):
        if times := re.search(r"time > (\d+) AND time <= (\d+)", params["q"]):
            spans_h.append((int(times[2]) - int(times[1])) / 3.6e12)
        return get(client, path, params=params | {"chunked": has_chunks, "chunk_size": 40})

    monkeypatch.setattr(httpx.Client, "get", watch)
    database.write(points(0, 500) + points(432_000, 432_010))
    rows = gather(open_feed(database.source, toy(days=7)), 510)[0]
    assert currents(rows) == [*range(500), *range(432_000, 432_010)]
    assert sum("mppt.2.power" in row for row in rows) == 51
    assert max(spans_h) < 72  # InfluxDB 3 Core refuses more.


@pytest.mark.slow
def test_a_teams_own_authority_is_trusted_only_when_it_is_named(case, database, monkeypatch):
    database.write(points(0, 10))
    certificate, key = make_certificate()
    restart(database, f"https-enabled = true\nhttps-certificate = '{certificate}'\nhttps-private-key = '{key}'\n")
    source = database.source.replace("influx", "influxs")
    assert "SSL_CERT_FILE" in problem_of(open_feed(source, case))
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    assert currents(gather(open_feed(source, case), 10)[0]) == list(range(10))


@pytest.mark.slow
def test_the_loop_follows_the_car_past_a_forecast_a_gap_and_a_restart(case, database):
    log = made_up_log(steady_kmh=80, hours=0.75, faults=False).set_axis(["time", "speed", "v", "a", "sun"], axis=1)
    lines = [
        (f"car speed_kmh={row.speed},battery_v={row.v},battery_a={row.a},solar_a={row.sun}", 5 * row.Index)
        for row in log.itertuples()
    ]
    forecast = [("forecast ghi=500", 2700 * n) for n in range(1, 25)]

    def follow(written, last_second):
        database.write(written)
        last_s = case.calendar.start_s + last_second
        with Live(case, "race") as live:
            with FeedSource("db", open_feed(database.source, case, live.bookmark("db"))) as feed:
                until(lambda: feed.poll(live) and live.view().last_row.timestamp() >= last_s)
            assert live.view().last_row.timestamp() == last_s
            return live.view()

    follow(lines[:100] + lines[160:300] + forecast, 1495)
    follow(lines[300:400], 1995)
    view = follow(lines[400:], 2695)
    assert view.now.km == pytest.approx(60, abs=1)
    assert [alert.text for alert in view.alerts if alert.kind == "feed" or "clock" in alert.text] == []
