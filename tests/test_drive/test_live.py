"""A test drive on a feed: its page, its ways to end, and its refusals."""

import contextlib
import json
import signal
import socket
import subprocess
from pathlib import Path
from types import SimpleNamespace

import httpx
import pytest
from playwright.sync_api import expect

from tests.conftest import COMMAND, ROOT
from tests.drives import TRUTH, drive, write_car
from tests.report.test_pages import browser  # noqa: F401
from tests.web.conftest import status_when


@pytest.fixture
def start(monkeypatch):
    """Starts the command, and gives its process and a client of its page."""
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    with contextlib.ExitStack() as stack:

        def start_drive(*words):
            words = [*COMMAND, "live", write_car(), *words, "--test-drive", "--port", "0", "--json"]
            process = stack.enter_context(subprocess.Popen(words, stdout=subprocess.PIPE, text=True))
            stack.callback(process.kill)
            said = json.loads("".join(process.stdout.readline() for _ in range(4)))
            client = stack.enter_context(httpx.Client(base_url=said["url"], trust_env=False, timeout=60))
            return SimpleNamespace(process=process, client=client, url=said["url"], folder=Path(said["folder"]))

        yield start_drive


@pytest.mark.slow
def test_a_drive_that_is_killed_goes_on_with_every_row_and_ends_at_ctrl_c(start):
    lines = drive(seed=31).to_csv(index=False).splitlines(True)
    Path("log.csv").write_text("".join(lines[:701]))
    first = start("log.csv")
    status = status_when(first.client, lambda status: status["board"]["channels"]["rows"])
    assert (status["rows"], status["board"]["channels"]["summary"]) == (700, "Channels: all OK")
    assert "too steady" in status["board"]["heading"]
    first.process.kill()
    first.process.wait()

    Path("log.csv").write_text("".join(lines))
    second = start("log.csv")
    status_when(second.client, lambda status: status["rows"] > 700)
    second.process.send_signal(signal.SIGINT)
    summary = json.load(second.process.stdout)
    assert (second.process.wait(), second.folder) == (0, first.folder)
    assert summary["parameters"]["crr"]["value"] == pytest.approx(TRUTH["crr"], rel=0.12)
    kept = [json.loads(line)["time"] for line in (second.folder / "rows.jsonl").read_text().splitlines()]
    assert kept == [line.split(",")[0] for line in lines[1:]]


@pytest.mark.slow
def test_the_page_shows_packets_as_they_come_and_its_button_finishes(start, browser):  # noqa: F811
    with socket.socket(type=socket.SOCK_DGRAM) as radio:
        radio.bind(("127.0.0.1", 0))
        address = radio.getsockname()
    running = start(f"udp://127.0.0.1:{address[1]}")
    page = browser.new_context(viewport={"width": 360, "height": 800}).new_page()
    errors = []
    page.on("pageerror", errors.append)
    page.goto(running.url)
    assert running.client.get("page.js").headers["cache-control"] == "no-cache"
    expect(page.locator("#alerts")).to_contain_text("No row has come yet", timeout=60_000)

    log = drive(seed=32).iloc[::2].assign(**{"<b>horn</b>": "<i>off</i>"})
    log["battery_a"] *= -1
    with socket.socket(type=socket.SOCK_DGRAM) as radio:
        for first in range(0, len(log), 100):
            radio.sendto(log[first : first + 100].to_json(orient="records").encode(), address)
            status_when(running.client, lambda status, first=first: status["rows"] > first)
    expect(page.locator("#channels")).to_contain_text("current sensor is reversed", timeout=60_000)
    expect(page.locator("#columns")).to_contain_text("<b>horn</b><i>off</i>")
    page.click("#finish")
    expect(page.locator("#advice")).to_contain_text("car.toml", timeout=60_000)
    assert json.load(running.process.stdout)["rows"] == len(log)
    assert running.process.wait() == 0
    expect(page.locator("#table")).to_contain_text("charge_positive = true")
    expect(page.locator("#headline")).to_contain_text("are fitted")
    assert (errors, page.evaluate("document.documentElement.scrollWidth") <= 360) == ([], True)


@pytest.mark.parametrize(
    ("words", "says"),
    [
        ("--test-drive", "give the car's feed"),
        ("--test-drive --rehearse --mishap 3", "has no race"),
        ("--test-drive --replay log.csv --km 5", "has no race"),
        ("--test-drive --rehearse --temperature 293", "from -40 to 55"),
        ("--test-drive --rehearse --altitude nan", "metres"),
        ("log.csv --altitude 300", "only for --test-drive"),
        ("--test-drive --replay missing.csv", "no such file"),
        ("--test-drive --replay shopping.csv", "has no time"),
        ("--test-drive --replay log.csv --table columns.speed_kmh=Fart", "no such heading"),
        ("--test-drive --replay log.csv --table units.elevation_m=V", "no unit of height"),
        ("--test-drive --replay log.csv --set telemtry.timezone=UTC", "telemetry"),
        ("--test-drive --port 0 nowhere/log.csv", "nor a place for one"),
    ],
)
def test_refusals(run, words, says):
    drive(legs=[], standing_s=30).to_csv("log.csv", index=False)
    Path("shopping.csv").write_text("item,count\ntape,3\ntyres,8\n")
    done = run("live", write_car(), *words.split())
    assert (done.code, says in done.err) == (2, True), done.err
