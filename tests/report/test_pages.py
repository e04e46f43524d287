"""The pages, opened in Chromium with the network off."""

import os
import re
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

from strategy import plan, replan, save, simulate, whatif
from tests.toy import daylight

CHROMIUM = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
NAME = '</script><img src=x onerror="document.title=1"><b>Gate</b> & {{ 7*7 }}'

pytestmark = pytest.mark.skipif(not CHROMIUM and not os.environ.get("CI"), reason="no Chromium")


@pytest.fixture(scope="module")
def browser():
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=quiet)


@pytest.fixture
def opened(browser):
    problems = []

    def open_page(path, width=1200):
        page = browser.new_context(offline=True, viewport={"width": width, "height": 800}).new_page()
        page.on("console", lambda message: message.type in ("error", "warning") and problems.append(message.text))
        page.on("pageerror", lambda error: problems.append(str(error)))
        page.on("request", lambda request: request.url.startswith(("file:", "data:")) or problems.append(request.url))
        page.goto(path.resolve().as_uri())
        page.wait_for_function(
            "[...document.querySelectorAll('.chart')].every(chart => chart.querySelector('.trace, .hm'))"
        )
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        return page

    yield open_page
    assert problems == []


@pytest.fixture
def case(toy):
    stops = [{"name": NAME, "km": 300, "minutes": 30, "closes": "day 1 16:00"}]
    return toy({"race.stops": stops, "plan.day_end_soc": {1: 0.5}}, km=1200, ghi=daylight)


@pytest.mark.slow
@pytest.mark.parametrize("width", [1200, 375])
@pytest.mark.parametrize("command", ["plan", "simulate", "missed", "replan"])
def test_the_report_draws_offline(opened, case, command, width):
    result = {
        "plan": lambda: plan(case, card=True),
        "simulate": lambda: simulate(case, speed_kmh=130),
        "missed": lambda: simulate(case, speed_kmh=30),
        "replan": lambda: replan(case, 200, "day 1 10:30", 0.8),
    }[command]()
    page = opened(save(result, "out") / "report.html", width)
    drawn = page.evaluate(
        "[...document.querySelectorAll('.chart')].map(chart => chart.querySelectorAll('.trace path[d]').length)"
    )
    assert len(drawn) == 7
    assert min(drawn) > 0
    assert page.locator(".hm image").count() == 1
    assert (
        page.inner_text("header")
        .splitlines()[2]
        .startswith({"plan": "Finish", "simulate": "Not legal", "missed": "Does not", "replan": "Drive"}[command])
    )
    assert page.get_by_role("cell", name=NAME, exact=True).count() == 1
    assert NAME in page.locator(".textpoint").all_text_contents()
    assert page.locator("img").count() == 0


@pytest.mark.slow
def test_the_card_prints_a_page_a_day(opened, case):
    result = plan(case, card=True)
    page = opened(save(result, "out") / "card.html")
    assert len(re.findall(rb"/Type\s*/Page\b", page.pdf(format="A4"))) == len(result.days) == 2
    assert NAME in page.inner_text("table")


@pytest.mark.slow
def test_a_card_full_of_slow_zones_fits_its_sheets_and_a_phone(opened, toy):
    zones = [{"from_km": km, "to_km": km + 4.5, "kmh": 60} for km in (*range(0, 1200, 70), *range(1010, 1050, 9))]
    result = plan(toy({"race.speed_limits": zones}, km=1200, ghi=daylight), card=True)
    page = opened(save(result, "out") / "card.html", 360)
    spills = "[...document.querySelectorAll('td')].filter(cell => cell.scrollWidth > cell.clientWidth + 1).length"
    assert page.evaluate(spills) == 0
    for paper in ("A4", "Letter"):
        assert len(re.findall(rb"/Type\s*/Page\b", page.pdf(format=paper))) == len(result.days)


@pytest.mark.slow
def test_the_pages_that_compare_races_draw_too(opened, case, run):
    page = opened(save(whatif(case, {NAME: {"weather.sun_scale": 0.8}}, members=4), "out") / "report.html", 375)
    assert page.locator(".chart").count() == 3
    assert page.get_by_role("cell", name=NAME, exact=True).count() == 3  # The scenario twice, and the stop once.
    Path("batch.toml").write_text(
        f"format = 1\ncase = 'toy.toml'\n[sweep]\n'car.name' = ['{NAME}', 'b']\n'car.crr' = [0.004, 0.005]\n"
    )
    run("batch", "batch.toml", "--workers", 1, "--out", "swept")
    page = opened(Path("swept/report.html"), 375)
    assert page.locator(".chart").count() == 2
    assert page.locator("img").count() == 0
