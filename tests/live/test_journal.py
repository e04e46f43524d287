"""Nothing that was journalled is lost, and a feed's records find their own columns."""

import os
import signal
import sqlite3
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

import strategy
from benchmarks.live import RESTED_MORNINGS, wakayama_logs
from strategy.errors import Unavailable
from strategy.live.log_replay import replay_logs
from strategy.live.notes import Penalty
from tests.conftest import SHARED, needs_shared
from tests.live.driving import STOP, at, now, rows


def held(folder, table):
    with closing(sqlite3.connect(folder / "journal.sqlite")) as db:
        return db.execute(f"SELECT count(*) FROM {table}").fetchone()[0]


def packets(frame):
    """As a team's own decoder might send them: in mph and mV, with the current positive on charge."""
    return [
        {
            "ts": row.time.timestamp(),
            "Speed_mph": row.speed_kmh / 1.609344,
            "pack": {"voltage": row.battery_v * 1000, "current": -row.battery_a},
            "array_power": row.solar_w,
        }
        for row in frame.itertuples()
    ]


def test_a_race_is_taken_up_where_it_was_by_any_thread(start):
    frame, live = rows((60, 90), load=1.1), start(STOP)
    live.feed(frame[:50])
    live.tell(Penalty(minutes=5))
    before = live.feed(frame[:80])
    again = start(STOP, live.folder)
    with ThreadPoolExecutor(1) as other:
        after = other.submit(again.feed, frame[:80]).result()
    assert [now(after)[key] for key in ("km", "soc", "speed_kmh")] == [
        now(before)[key] for key in ("km", "soc", "speed_kmh")
    ]
    assert after.race_time_h == pytest.approx(before.race_time_h, abs=0.005)
    with pytest.raises(strategy.InputError, match="holds a race"):
        start({"race.start": "2027-08-23T08:00:00", "race.days": 1}, live.folder)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_kill_9_in_the_middle_of_a_write_loses_nothing_that_was_journalled(start, tmp_path):
    frame, folder = rows((60, 90)), tmp_path / "killed"
    if (child := os.fork()) == 0:
        try:
            live = start(folder=folder)
            live._adviser.current = live._adviser.recent = lambda: None  # A solver's threads do not survive a fork.
            live.feed(frame[:60])
            live._journal.add_belief = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
            live.feed(frame[60:])
        finally:
            os._exit(1)
    assert os.WTERMSIG(os.waitpid(child, 0)[1]) == signal.SIGKILL
    live = start(folder=folder)
    assert (held(folder, "rows"), live.view().last_row) == (60, at(30))
    assert now(live.feed(frame[60:]))["soc"] == now(start().feed(frame))["soc"]


def test_a_full_disk_loses_nothing_and_the_advice_stands(start):
    frame, live = rows((30, 90), step_s=1), start()
    live.feed(frame[:60])
    disk = live._journal._db
    disk.execute("PRAGMA max_page_count = 1")  # SQLite then fails as it does on a full disk.
    with pytest.raises(Unavailable, match="full"):
        live.feed(frame[60:])
    with pytest.raises(Unavailable):
        live.feed_records(packets(frame[60:]), bookmark=("log", "all"))
    assert (held(live.folder, "rows"), live.bookmark("log")) == (60, None)
    assert live.view().speed_kmh > 0 and live.view().alerts[0].kind == "journal"
    disk.execute("PRAGMA max_page_count = 1000000")
    assert now(live.feed(frame))["soc"] == now(start().feed(frame))["soc"]
    assert live.view().alerts == []


@pytest.mark.slow
def test_records_are_read_from_the_first_and_again_when_driving_shows_their_sign(start):
    frame = rows((2, 0), (30, 90), step_s=5, soc=0.8, sun_w=lambda minute: 500.0 * (minute > 2))
    sent, live = packets(frame), start({"plan.start_soc": 0.8})
    for number, packet in enumerate(sent[:120], 1):
        live.feed_records([packet], bookmark=("log", str(number)))
    again = start({"plan.start_soc": 0.8}, live.folder)
    again.feed_records([*sent[int(again.bookmark("log")) :], "not a packet", {"ts": "soon"}])
    view = again.view()
    assert (view.now.km, view.now.soc) == (
        pytest.approx(45, abs=0.2),
        pytest.approx(frame.true_soc.iloc[-1], abs=0.003),
    )
    assert (held(live.folder, "rows"), view.last_row) == (len(frame), at(32))


def test_records_that_cannot_be_read_are_an_alert(start):
    live = start()
    live.feed_records([{"when": "later", "speed": 50}] * 3)
    assert any("time" in alert.text for alert in live.view().alerts) and held(live.folder, "records") == 3
    elsewhen = start()
    elsewhen.feed_records([packet | {"ts": packet["ts"] - 1e8} for packet in packets(rows((5, 60)))])
    assert any("race.start" in alert.text for alert in elsewhen.view().alerts)


@pytest.mark.slow
def test_a_replayed_log_foresees_a_car_that_it_has_learned(start, tmp_path):
    frame = rows((5, 0), (150, 85), step_s=10, load=1.25, soc=0.9).drop(columns="distance_km")
    frame.drop(columns="true_soc").to_csv(tmp_path / "day1.csv", index=False)
    (log,) = replay_logs(start({"plan.start_soc": 0.9}), [tmp_path / "day1.csv"])
    assert log.end_soc == pytest.approx(frame.true_soc.iloc[-1], abs=log.end_soc_error)
    assert 20 < log.next_25km_rms_wh < 35  # All but the first 25 km, which the book misses by 78 Wh, are foreseen.


@pytest.mark.slow
@needs_shared
def test_wakayamas_three_days(tmp_path, monkeypatch):
    monkeypatch.setattr(
        "strategy.live.controller.adviser.Adviser.current", lambda _: None
    )  # Only the estimates are on trial.
    case, paths, placings = wakayama_logs(SHARED)
    with strategy.Live(case, tmp_path) as live:
        days = replay_logs(live, paths, placings=placings)
        assert live.belief().cells.step is None  # A real pack's voltage is not taken for a lost group.
    assert [log.end_soc for log in days] == pytest.approx(RESTED_MORNINGS, abs=0.05)
    assert all(log.next_25km_rms_wh < most_wh for log, most_wh in zip(days, (21, 12, 27), strict=True))
