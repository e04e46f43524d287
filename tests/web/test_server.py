"""The page's server, as the page, a phone and a stranger's site would meet it."""

import json
import re
import threading
import time
from pathlib import Path

import pytest

from strategy import load_case
from strategy.errors import Unavailable
from strategy.live.simulator.rehearsal import Rehearsal
from strategy.telemetry.feeds.sources import open_feed
from strategy.web.feed_source import FeedSource
from strategy.web.guard import MOST_BYTES, Access
from strategy.web.rehearsal_source import RehearsalSource
from tests.logs import made_up_log, with_dates
from tests.toy import write_case
from tests.web.conftest import alerts, served, status_when, tile

TOKEN = {"authorization": "Bearer sesame"}
DELAY = {"kind": "delay", "minutes": 20}
DASH = "\N{EN DASH}"


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return load_case(write_case(tmp_path_factory.mktemp("toy"), km=600))


@pytest.fixture(scope="module")
def shared(case, tmp_path_factory):
    with served(case, tmp_path_factory.mktemp("race"), token="sesame") as page:
        yield page


def test_beyond_loopback_there_is_always_a_token():
    assert [Access.on(host).token for host in ("127.0.0.1", "localhost", "::1")] == [None] * 3
    assert len({Access.on(host).token for host in ("0.0.0.0", "::", "", "chase-car")} - {None}) == 4


@pytest.mark.parametrize("headers", [{}, {"authorization": "Bearer sesam"}, {"authorization": b"Bearer s\xe9"}])
def test_without_the_token_it_is_read_only(shared, headers):
    client = shared.client
    assert client.get("access", headers=headers).json() == {"may_change": False}
    assert {client.get(path, headers=headers).status_code for path in ("", "live.js", "charts")} == {200}
    for method, path in (*(("POST", path) for path in ("notes", "forecast", "try", "pace")), ("DELETE", "notes/1")):
        assert client.request(method, path, json=DELAY, headers=headers).status_code == 401
    assert shared.worker.latest.view.notes == []


@pytest.mark.parametrize(
    "headers",
    [
        {"origin": "http://other.example"},
        {"origin": "http://127.0.0.1:1"},
        {"origin": "null"},
        {"sec-fetch-site": "cross-site", "sec-fetch-dest": "script"},
        {"host": "other.example", "origin": "http://other.example"},
        {"host": "127.0.0.1.other.example"},
        {"host": "["},
    ],
)
def test_other_sites_can_neither_read_nor_tell(shared, headers):
    assert shared.client.get("charts", headers=headers).status_code in (400, 403)
    assert shared.client.post("notes", json=DELAY, headers=TOKEN | headers).status_code in (400, 403)
    assert shared.worker.latest.view.notes == []


def test_oversized_requests_are_refused(shared):
    padded = json.dumps(DELAY).encode().ljust(MOST_BYTES + 1)
    assert shared.client.post("notes", content=padded, headers=TOKEN).status_code == 413
    assert shared.client.post("notes", content=iter([padded]), headers=TOKEN).status_code == 411


@pytest.mark.parametrize(
    ("method", "path", "body", "says"),
    [
        ("POST", "notes", "[" * 5000, "JSON object"),
        ("POST", "notes", '{"kind": "soc", "soc": 62}', "soc"),
        ("POST", "notes", '{"kind": "km", "km": NaN}', "km"),
        ("POST", "notes", '{"kind": "km", "km": 9000}', "finish"),
        ("POST", "notes", '{"kind": "position", "km": 90, "soc": 0.5}', "Give the time"),
        ("POST", "notes", '{"kind": "forecast", "path": "weather.csv"}', "as a file"),
        ("POST", "forecast?name=../*.csv", "no weather", "_.__.csv"),
        ("POST", "try", '{"speed_kmh": 1' + "0" * 400 + "}", "not a driving speed"),
        ("POST", "try", '{"speed_kmh": "fast"}', "km/h"),
        ("POST", "pace", '{"pace": 60}', "rehearsal"),
        ("DELETE", "notes/7", "", "no note 7"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_input_is_named_and_changes_nothing(shared, method, path, body, says):
    reply = shared.client.request(method, path, content=body, headers=TOKEN)
    assert (reply.status_code, says in reply.text) == (400, True), reply.text
    assert shared.worker.latest.view.notes == []


def test_the_page_is_served_while_the_desk_is_busy(shared):
    release = threading.Event()
    busy = shared.worker.ask(lambda _: release.wait(60))
    assert status_when(shared.client)["board"]["call"]["value"].isdigit()
    assert len(shared.client.get("charts?span=race").json()["figures"]) == 4
    assert not busy.done()
    release.set()


@pytest.mark.slow
def test_by_hand_the_laptops_clock_is_the_time_and_undoing_restores_the_call(case, monkeypatch):
    monkeypatch.setattr(time, "time", lambda: case.calendar.parse("day 1 11:00"))
    with served(case, "race") as page:
        before = status_when(page.client)
        assert (before["age"], tile(before, "Sun on the array")["value"], alerts(before)) == (DASH, DASH, "")
        told = page.client.post("notes", json={"kind": "position", "km": 200, "soc": 0.2}).json()
        after = status_when(page.client)
        assert after["board"]["heading"] == "Day 1 11:00, km 200"
        assert tile(after, "SoC")["value"] == "20%"
        assert int(after["board"]["call"]["value"]) < int(before["board"]["call"]["value"])
        page.client.delete(f"notes/{told['id']}")
        undone = status_when(page.client)["board"]
        assert (undone["heading"], undone["notes"]) == (before["board"]["heading"], [])
        assert int(undone["call"]["value"]) == pytest.approx(int(before["board"]["call"]["value"]), abs=1)


@pytest.mark.slow
def test_by_hand_a_time_with_no_day_is_on_the_laptops_day(case, monkeypatch):
    monkeypatch.setattr(time, "time", lambda: case.calendar.parse("day 2 15:00"))
    with served(case, "race") as page:
        page.client.post("notes", json={"kind": "position", "km": 400, "ah": 20, "time": "09:40"}).raise_for_status()
        status = status_when(page.client)
    assert (status["board"]["heading"], tile(status, "SoC")["value"]) == ("Day 2 09:40, km 400", "40%")


@pytest.mark.slow
def test_tomorrows_card_has_the_pages_notes_and_the_debrief_has_the_reasons(toy):
    with served(toy(km=1200), "race") as page:
        assert status_when(page.client)["board"]["cards"] == [[1, "Today's card"], [2, "Tomorrow's card"]]
        before = page.client.get("card?day=2").text
        page.client.post("notes", json={"kind": "dead_string", "share": 0.4}).raise_for_status()
        board = status_when(page.client)["board"]
        after = page.client.get("card?day=2").text
        assert re.findall(r"<h1>Day (\d)", after) == ["2"]
        speeds = [int(re.search(r'class="speed">(\d+)', card)[1]) for card in (before, after)]
        assert speeds[1] < speeds[0] - 5
        assert page.client.get("card?day=9").status_code == 400
        assert "The array has lost 40%" in board["reason"]
        assert board["calls"][0]["text"] == f"08:00: {board['call']['value']} km/h"
        assert "The array has lost 40%" in page.client.get("debrief").text


def test_rows_wait_out_a_full_disk_and_old_readings_become_dashes(case, monkeypatch):
    monkeypatch.setattr("strategy.web.worker._REST_S", 0.05)
    monkeypatch.setattr("strategy.web.feed_source._RETRY_S", 0.05)
    log = with_dates(made_up_log(steady_kmh=80, hours=0.1, faults=False))
    with FeedSource("log.csv", open_feed("log.csv", case)) as listening, served(case, "race", listening) as page:
        assert status_when(page.client, lambda status: "not there yet" in alerts(status))["is_stale"]

        def full(*_):
            raise Unavailable("The disk is full.")

        with monkeypatch.context() as disk:
            disk.setattr(page.live, "feed_records", full)
            Path("log.csv").write_text(log.to_csv(index=False))
            status_when(page.client, lambda status: "The disk is full." in alerts(status))
        heard = status_when(page.client, lambda status: status["last_row_s"])
        assert heard["board"]["heading"] == "Day 1 08:05, km 8, driving"
        assert not heard["is_stale"]
        assert float(tile(heard, "Sun on the array")["value"].split()[0]) == pytest.approx(425, rel=0.05)

        monkeypatch.setattr("strategy.web.worker.HEARD_S", 0)
        old = status_when(page.client)
        assert (old["is_stale"], tile(old, "Sun on the array")["value"]) == (True, DASH)
        assert "The last row is" in alerts(old)


@pytest.mark.slow
def test_a_rehearsal_that_runs_out_of_days_calls_no_speed(toy):
    case = toy({"race.drive_hours": ["08:00", "08:30"]}, days=1)
    with served(case, "race", RehearsalSource(Rehearsal(case, seed=1, row_s=60), pace=1e6)) as page:
        call = status_when(page.client, lambda status: status["is_over"])["board"]["call"]
    assert (call["title"], call["value"]) == ("Out of days", DASH)
