"""How a go/no-go table is shown."""

from datetime import datetime

from strategy import plan
from strategy.race.summary import GoNoGo
from strategy.report.card.page import render_card_page
from strategy.report.race.go_no_go import tabulate_go_no_go
from strategy.report.race.page import render_race_page


def test_socs_with_the_same_advice_share_a_row():
    times = [datetime(2027, 8, 22, 14, minute) for minute in (0, 30)]
    start = [["", "Town short", "Town", "Town"], [None, "", "Town short", "Town short"]]
    section = tabulate_go_no_go(GoNoGo("Town", "stop-0", times, [0.2, 0.4, 0.6, 0.8], start), "{:%H:%M}".format, "loop")
    assert section.headings == ("Set off at", "14:00", "14:30")
    assert section.rows == [("60-80%", "yes", "short"), ("40%", "short", "\N{EN DASH}"), ("20%", "\N{EN DASH}", "!")]


def test_the_card_has_the_table_on_its_stops_day_and_the_report_has_it_too(toy):
    stops = [
        {"name": "Town", "km": 50, "minutes": 30, "loops": [{"km": 40}]},
        {"name": "Night", "km": 100, "minutes": 0, "kind": "stage", "day": 1},
        {"name": "End", "minutes": 0, "kind": "finish", "day": 2},
    ]
    result = plan(toy({"race.days": 2, "race.stops": stops}, km=200, ghi=200), card=True)
    first_day, second_day = render_card_page(result).split("<section>")[1:]
    assert "Town: one more loop?" in first_day
    assert "one more loop?" not in second_day
    assert "Town: one more loop?" in render_race_page(result)
