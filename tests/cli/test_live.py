import json
import subprocess
from pathlib import Path

import httpx
import pytest

from strategy import Live, load_case
from strategy.telemetry.feeds.sources import open_feed
from strategy.web.server import listen
from tests.conftest import COMMAND, ROOT
from tests.logs import made_up_log, with_dates
from tests.toy import write_case
from tests.web.conftest import status_when


@pytest.fixture
def case(tmp_path):
    return write_case(tmp_path, km=300)


@pytest.mark.slow
def test_a_replay_ends_by_itself_and_a_second_is_not_mixed_with_it(run, case):
    made_up_log(steady_kmh=80, hours=1, faults=False).rename(columns={"Speed[kmh]": "Fart"}).to_csv(
        "a.csv", index=False
    )
    words = ("live", case, "--replay", "a.csv", "--table", "columns.speed_kmh=Fart")
    assert run(*words, "--km", 9000).code == 2
    (log,) = run(*words, "--day", 2, "--km", 100, "--json").json["logs"]
    assert (log["start_km"], log["end_km"]) == pytest.approx((100, 180), abs=1)
    assert log["end_soc"] < log["start_soc"] <= 1
    assert 0 < log["next_25km_rms_wh"] < 60
    assert "already holds a race" in run(*words, "--out", "runs/results/toy-replay").err
    again = run(*words)
    assert again.out.startswith("At km 80 after 1 h 00 min of racing")
    assert "Where the minutes went" in Path("runs/results/toy-replay-2/debrief.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_rehearsal_with_nobody_watching_accounts_for_its_minutes_and_spoils_no_race(run, case):
    debrief = run("live", case, "--rehearse", "--seed", 3, "--json", "--out", "trial").json
    assert (debrief["is_finished"], debrief["km"]) == (True, pytest.approx(300, abs=1))
    assert sum(loss["minutes"] for loss in debrief["losses"]) == pytest.approx(debrief["late_min"])
    again = run("live", case, "--rehearse", "--out", "trial")
    assert (again.code, "already holds a race" in again.err) == (2, True)


@pytest.mark.slow
def test_a_rehearsal_reveals_its_mishaps_at_the_end(run, case):
    words = ("--mishap", "breakdown@09:00,minutes=20", "--mishap", "gps-silent")
    debrief = run("live", case, "--rehearse", "--seed", 3, *words, "--json", "--out", "trial").json
    mishaps = {mishap["kind"]: mishap for mishap in debrief["mishaps"]}
    assert (set(mishaps), mishaps["breakdown"]["minutes"]) == ({"breakdown", "gps-silent"}, 20)
    assert "the car breaks down, for 20 min" in Path("trial/debrief.html").read_text(encoding="utf-8")
    assert "odometer-restart" in run("live", case, "--mishap", "list").out


@pytest.mark.parametrize(
    ("words", "says"),
    [
        ("a.csv b.csv", "one source"),
        ("--replay", "recorded logs"),
        ("--replay missing.csv", "no such file"),
        ("--rehearse a.csv", "no source"),
        ("--rehearse --pace -1", "--pace"),
        ("--mishap 3", "Add --rehearse"),
        ("--rehearse --mishap brakedown", "breakdown"),
        ("a.csv --km 5", "with --replay"),
        ("--port 70000", "--port"),
        ("--port 0 mqtt://team:hunter2@localhost/car", "STRATEGY_MQTT_PASSWORD"),
    ],
)
def test_refusals(run, case, words, says):
    done = run("live", case, *words.split())
    assert (done.code, says in done.err, "hunter2" in done.err) == (2, True, False), done.err


def test_a_port_that_is_taken_is_named(run, case):
    with listen("127.0.0.1", 0) as taken:
        done = run("live", case, "--port", taken.getsockname()[1])
    assert (done.code, "already up" in done.err) == (2, True)


@pytest.mark.slow
def test_after_kill_9_it_takes_up_the_log_where_it_was(case, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    lines = with_dates(made_up_log(steady_kmh=80, hours=0.5, faults=False)).to_csv(index=False).splitlines(True)

    Path("log.csv").write_text("".join(lines[:181]))
    words = [*COMMAND, "live", str(case), "log.csv", "--port", "0", "--out", "race", "--json"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as process:
        try:
            url = json.loads("".join(process.stdout.readline() for _ in range(4)))["url"]
            assert url.startswith("http://127.0.0.1:")
            with httpx.Client(base_url=url, trust_env=False, timeout=60) as client:
                status_when(client, lambda status: "km 20" in status["board"]["heading"])
        finally:
            process.kill()

    Path("log.csv").write_text("".join(lines))
    with Live(load_case(case), "race") as live:
        assert live.belief().distance_m == pytest.approx(20_000, abs=500)
        rest = open_feed("log.csv", live.case, live.bookmark("log.csv")).read().rows
    assert [row["time"] for row in rest] == [line.split(",")[0] for line in lines[181:]]
