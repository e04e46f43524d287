"""The live page, driven in Chromium."""

from pathlib import Path

import pytest
from playwright.sync_api import expect

from strategy.live.simulator.mishaps import read_mishaps
from strategy.live.simulator.rehearsal import Rehearsal
from strategy.web.rehearsal_source import RehearsalSource
from tests.report.test_pages import NAME, browser, pytestmark  # noqa: F401
from tests.toy import SAGGING, daylight
from tests.web.conftest import served

expect.set_options(timeout=60_000)


@pytest.fixture
def opened(browser):  # noqa: F811
    problems = []

    def open_page(url, width):
        context = browser.new_context(viewport={"width": width, "height": 800})
        context.on("weberror", lambda error: problems.append(str(error.error)))
        context.on("console", lambda message: "Security Policy" in message.text and problems.append(message.text))
        own = (url.partition("#")[0], "data:")
        context.on("request", lambda request: request.url.startswith(own) or problems.append(request.url))
        page = context.new_page()
        page.goto(url)
        expect(page.locator(".chart .hm image")).to_have_count(1)
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        return page

    yield open_page
    assert problems == []


def leave_out_charts(context):
    context.route("**/{plotly,charts}.js", lambda route: route.fulfill(body="", content_type="text/javascript"))


def tell(page, kind, **fields):
    page.select_option("#kind", kind)
    for name, value in fields.items():
        page.fill(f"#tell [name={name}]", str(value))
    page.click("#tell > button")
    expect(page.locator("#tell > button")).to_be_enabled()


@pytest.mark.slow
def test_a_rehearsal_from_the_start_line_to_the_debrief(toy, opened):
    case = toy(
        {"race.stops": [{"name": NAME, "km": 120, "minutes": 30, "closes": "day 1 16:00"}]}, km=400, ghi=daylight
    )
    rehearsing = RehearsalSource(Rehearsal(case, seed=1, row_s=60), pace=0)
    with served(case, "race", rehearsing, token="open sesame") as server:
        laptop, phone = opened(f"{server.url}#token=open%20sesame", 1280), opened(server.url, 360)
        assert laptop.url == server.url
        expect(phone.locator("#read-only")).to_be_visible()
        expect(phone.locator("#tell")).to_be_hidden()
        expect(phone.locator("#tiles")).to_contain_text(f"{NAME}, in 120 km")
        first_call = int(laptop.inner_text("#call b"))

        tell(laptop, "sun", share=40)
        expect(phone.locator("#notes")).to_contain_text("The sun is 40% of forecast")
        expect(phone.locator("#reason")).to_contain_text("A note: The sun is 40%")
        assert int(phone.inner_text("#call b")) < first_call
        laptop.get_by_role("button", name="Undo").last.click()  # the one at the foot of the screen
        expect(phone.locator("#notes li")).to_have_count(0)
        expect(phone.locator("#reason")).to_contain_text("A note was undone")
        assert int(phone.inner_text("#call b")) == pytest.approx(first_call, abs=1)
        laptop.get_by_text("Notes that were undone").click()
        laptop.get_by_role("button", name="Redo").click()
        expect(phone.locator("#notes")).to_contain_text("The sun is 40% of forecast")
        laptop.get_by_role("button", name="Undo").click()
        expect(phone.locator("#notes li")).to_have_count(0)
        expect(laptop.locator("#reply")).to_be_hidden()

        laptop.fill("#try input", "60")
        laptop.click("#try button")
        expect(laptop.locator("#try output")).to_contain_text(f"60 km/h to {NAME} costs")
        tell(laptop, "km", km=5000)
        expect(laptop.locator("#tell output")).to_contain_text("is not on the way to the finish")
        laptop.select_option("#kind", "forecast")
        laptop.set_input_files("[name=path]", Path("weather.csv"))
        laptop.click("#tell > button")
        expect(laptop.locator("#notes")).to_contain_text("A new forecast, weather.csv")
        assert laptop.locator("img").count() == phone.locator("img").count() == 0
        phone.close()

        laptop.get_by_role("button", name="600").click()
        expect(laptop.locator("#heading")).to_contain_text("driving")
        laptop.click("#try button")
        expect(laptop.locator("#try output")).to_contain_text("60 km/h to")
        expect(laptop.locator("#try output")).to_be_empty()  # The car has driven on.
        rehearsing.pace = 1e6
        expect(laptop.locator("#call")).to_contain_text("Finished")
        with laptop.expect_popup() as popup:
            laptop.click("#debrief")
        expect(popup.value.locator("h1")).to_contain_text("Finished after")
        expect(popup.value.locator("header")).to_contain_text("The true car of seed 1")
        expect(popup.value.locator(".chart:has(.trace)")).to_have_count(5)
    expect(laptop.locator("#lost")).to_contain_text("All of this is old")


@pytest.mark.slow
def test_more_tabs_than_a_browser_has_connections_all_work(toy, browser):  # noqa: F811
    with served(toy(), "race") as server, browser.new_context() as context:
        leave_out_charts(context)
        tabs = [context.new_page() for _ in range(7)]
        for tab in tabs:
            tab.goto(server.url)
        tell(tabs[0], "delay", minutes=20)
        for tab in tabs:
            expect(tab.locator("#notes")).to_contain_text("A delay of 20 min")


MISHAPS = [
    "current-reversed@08:15,minutes=inf",
    "clock-step@08:40,size=-1,minutes=inf",
    "stop-moved@08:50,size=6",
    "breakdown-before-stop@09:00,size=2.5,minutes=20",
    "trailer@10:40,size=20",
]


@pytest.mark.slow
def test_five_mishaps_are_put_right_from_a_laptop_and_a_phone(toy, browser):  # noqa: F811
    case = toy(SAGGING | {"race.stops": [{"name": "Gate", "km": 110, "minutes": 30}], "car.max_speed_kmh": 80}, km=250)
    rehearsal = Rehearsal(case, seed=1, row_s=20, mishaps=read_mishaps(case, MISHAPS, seed=1))
    rehearsing = RehearsalSource(rehearsal, pace=0)

    def drive_until(time):
        while (left_s := case.calendar.parse(f"day 1 {time}") - rehearsal.time_s) > 1:
            server.worker.ask(lambda live: rehearsing.drive(live, left_s)).result()

    def click(page, where, label, noted):
        page.locator(where).get_by_role("button", name=label).click()
        expect(page.locator("#reply")).to_contain_text(f"Noted: {noted}")
        expect(page.locator(where)).not_to_contain_text(label)
        assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]

    with served(case, "race", rehearsing) as server, browser.new_context() as context:
        leave_out_charts(context)
        laptop = context.new_page()
        phone = context.new_page()
        phone.set_viewport_size({"width": 360, "height": 700})
        for page in (laptop, phone):
            page.goto(server.url)

        drive_until("08:30")
        click(phone, "#alerts", "Reverse its sign", "The current reading is multiplied by -1")
        drive_until("08:55")
        click(laptop, "#alerts", "Keep this correction", "The logger's times are moved by +60 min")
        expect(phone.locator("#channels-summary")).to_have_text("Channels: clock corrected, current corrected")
        expect(phone.locator("#alerts")).to_contain_text("Gate is at km 116")
        tell(phone, "amendment", km=116)
        expect(phone.locator("#alerts")).not_to_contain_text("Gate is at km 116")

        drive_until("09:40")
        expect(phone.locator("#question")).to_contain_text("Is the car at Gate?")
        expect(phone.locator("#question")).to_be_in_viewport(ratio=1)
        click(phone, "#question", "This is not Gate", "Gate has not been served")
        drive_until("10:05")
        expect(laptop.locator("#call")).to_contain_text("Stay until")

        drive_until("11:30")
        expect(laptop.locator("#question")).to_contain_text("on its trailer")
        click(laptop, "#question", "Yes", "Confirmed. Trailered 20 km")
        view = server.worker.latest.view
    assert view.now.km == pytest.approx(rehearsal.distance_m / 1000, abs=1)
    assert view.now.soc == pytest.approx(rehearsal.soc, abs=0.03)
    assert [alert.text for alert in view.alerts if alert.kind != "energy"] == []
