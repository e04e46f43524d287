"""Headlines, charts and figures that could be misread."""

import numpy as np
import pytest

from strategy import InputError, replan, save, simulate
from strategy.report.common.words import format_chance, round_speed
from strategy.report.race.charts import draw_race_charts
from strategy.report.studies.batch import say_batch_headline
from strategy.report.studies.batch_charts import draw_batch_charts
from strategy.report.studies.whatif import _draw_changes
from strategy.studies.whatif import whatif


@pytest.mark.parametrize(
    ("share", "shown"), [(0, "0.0%"), (0.0001, "0.01%"), (0.001, "0.1%"), (0.125, "12.5%"), (0.9998, "99.98%")]
)
def test_a_small_chance_does_not_read_as_none(share, shown):
    assert format_chance(share) == shown


def test_a_speed_is_not_rounded_up_past_its_limit():
    assert (round_speed(104.6, 104.6), round_speed(86.6, 110)) == (104, 87)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (
            {"race.stops": [{"name": "Gate", "km": 1, "minutes": 1}] * 501},
            "has 501 entries, and the most allowed is 500",
        ),
        ({"race.days": 1.5}, "race.days: should be a whole number, but is 1.5"),
        ({"car.name": 7}, "car.name: should be text in quotes"),
    ],
)
def test_a_refusal_is_in_a_users_words(toy, keys, words):
    with pytest.raises(InputError, match=words):
        toy(keys)


def traces_of(result, title):
    chart = next(chart for chart in draw_race_charts(result) if chart.title == title)
    return {trace.get("name"): trace for trace in chart.figure["data"]}


def test_the_wind_is_drawn_as_the_car_meets_it(toy):
    """5 m/s from 60 degrees off the nose."""
    wind = traces_of(simulate(toy(wind=5, wind_from=120), speed_kmh=60), "Wind")
    assert np.array(wind["Wind speed"]["y"]) == pytest.approx(18, abs=0.01)
    assert np.array(wind["Headwind"]["y"]) == pytest.approx(9, abs=0.01)


@pytest.mark.slow
def test_a_replan_draws_the_earlier_plan(toy):
    earlier = simulate(toy(), speed_kmh=60)
    for against in (earlier, save(earlier, "out")):
        result = replan(toy(), 100, "day 1 10:00", 0.6, against=against)
        assert np.array(traces_of(result, "Speed")["Earlier plan"]["y"]) == pytest.approx(60, abs=0.1)
        assert traces_of(result, "Distance against time")["Earlier plan"]["y"][0] == pytest.approx(120)
        soc = traces_of(result, "State of charge")["Earlier plan"]["y"][0]
        assert soc == pytest.approx(100 * result.summary["against"]["planned_soc"], abs=0.01)


def test_no_change_and_no_finish_are_told_apart(toy):
    found = whatif(toy({"race.days": 1}, km=700), {"same": {"car.name": "x"}, "dark": {"weather.sun_scale": 0.0}})
    keep, again = _draw_changes(found).figure["data"]
    assert (keep["text"], again["text"]) == (["+0", "+0", "no finish"], ["+0", "+0", "no plan"])


def batch(labels, *rows):
    rows = [dict(zip((*labels, "race_time_h"), row, strict=True)) for row in rows]
    statuses = [{"status": "finished" if row["race_time_h"] else "no_legal_plan"} for row in rows]
    return {"labels": labels, "rows": [row | status for row, status in zip(rows, statuses, strict=True)]}


SWEEP = batch(["cda", "sun"], (0.09, 0.8, 41), (0.09, 1, 39.5), (0.1, 0.8, None), (0.1, 1, 40))


def test_a_batchs_headline_answers():
    assert say_batch_headline(SWEEP) == (
        "Quickest: 39 h 30 min, with cda = 0.09, sun = 1. The slowest takes 90 min more. 1 of 4 cases have no finish."
    )
    luck = batch(["scenario"], (None, 40), ("bright", 39), ("dull", 43))
    assert (
        say_batch_headline(luck) == "The plan takes 40 h 00 min. With other luck, it takes 39 h 00 min to 43 h 00 min."
    )
    assert say_batch_headline(batch(["cda"], (1, None), (2, None))) == "No case has a finish."


def test_a_batchs_dots_show_the_second_variable_and_chosen_cases_have_no_spread():
    by_cda, by_sun = draw_batch_charts(SWEEP)
    assert {dots["name"]: dots["y"] for dots in by_cda.figure["data"]} == {"0.8": [41, None], "1": [39.5, 40]}
    assert len({dots["marker"]["color"] for dots in by_sun.figure["data"]}) == 2


def test_a_spread_is_over_one_cases_seeded_weathers():
    seeded = batch(["cda", "seed"], (1, None, 30), (1, 1, 31), (1, 2, None), (2, None, 40), (2, 1, 42), (2, 2, 41))
    curves = {curve["name"]: (curve["x"][-1], curve["y"][-1]) for curve in draw_batch_charts(seeded)[-1].figure["data"]}
    assert curves == {"1": (31, 50), "2": (42, 100)}
