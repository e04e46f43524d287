"""What the driver's page says."""

from datetime import UTC, datetime
from itertools import pairwise

import numpy as np
import pytest

from strategy import load_case, plan, replan, save, simulate
from strategy.report.card import days as card
from strategy.report.card.page import render_card_page
from strategy.report.race import sentences as race
from tests.toy import daylight, write_case

# A town at the start, two a km apart round a stop, road works, a long limit of 50 mph, and a town at the finish.
ZONES = [(0, 6, 50), (110, 114, 60), (296, 302, 55), (303, 309, 70), (322, 325, 40), (600, 700, 80.5), (1192, 1200, 45)]
KEYS = {
    "race.speed_limits": [{"from_km": start, "to_km": end, "kmh": kmh} for start, end, kmh in ZONES],
    "race.stops": [{"name": "Gate", "km": 300, "minutes": 30}],
}


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return load_case(write_case(tmp_path_factory.mktemp("zones"), km=1200, ghi=daylight), KEYS)


@pytest.fixture(scope="module")
def result(case):
    return plan(case, card=True)


@pytest.fixture(scope="module")
def days(result):
    return card.build_days(result.card_replay)


def test_a_bold_speed_is_legal_all_the_way_and_lasts_20_km(days):
    bold = []
    for day in days:
        rows = [line for line in day.lines if line.kind in ("drive", "zone", "end")]
        bold += [(float(row.place), float(after.place), int(row.speed)) for row, after in pairwise(rows) if row.speed]
    assert (600, 700, 80) in bold
    for start, end, speed in bold:
        assert end - start >= 20
        assert all(speed <= kmh for from_km, to_km, kmh in ZONES if from_km < end and to_km > start)


def test_zones_that_are_close_together_are_one_quiet_row(days):
    zones = {line.place: line for line in days[0].lines if line.kind == "zone"}
    assert list(zones) == ["0", "110", "296"]
    limits = [(sign.speed, sign.until) for sign in zones["296"].signs if sign.is_limit]
    assert limits == [(55, "303"), (70, "309"), (40, "325")]
    assert [sign.until for sign in zones["296"].signs if not sign.is_limit] == ["322"]


def test_only_a_posted_limit_is_drawn_as_a_road_sign(toy):
    keys = {
        "race.speed_limits": [{"from_km": 40, "to_km": 44, "kmh": 60}],
        "race.slow_zones": [{"from_km": 100, "to_km": 104, "kmh": 46}],
    }
    result = plan(toy(keys, km=150), card=True)
    (day,) = card.build_days(result.card_replay)
    assert [(sign.speed, sign.is_posted) for line in day.lines for sign in line.signs] == [(60, True), (46, False)]
    page = render_card_page(result)
    assert page.count('class="sign"') == 1 and "to km 104, in traffic" in page


def test_the_checkpoints_are_the_replays_and_at_most_50_km_apart(case, result, days):
    trace = simulate(case, result.card).trace
    for day in days:
        assert min(gaps := np.diff([float(line.place) for line in day.lines])) >= 0 and max(gaps) <= 50
        for line in (line for line in day.lines if line.kind == "check"):
            km = float(line.place)
            assert float(line.soc[:-1]) == pytest.approx(100 * np.interp(km, trace.distance_km, trace.soc), abs=0.51)
            minute = np.interp(km, trace.distance_km, (trace.time - trace.time.dt.normalize()).dt.total_seconds() / 60)
            assert 60 * int(line.time[:2]) + int(line.time[3:]) == pytest.approx(minute - 0.5, abs=0.51)


@pytest.mark.slow
def test_the_table_is_a_legal_plan_with_no_row_above_a_limit_that_covers_it(toy):
    """The second day lies wholly within the limit."""
    case = toy({"race.speed_limits": [{"from_km": 700, "kmh": 50}]}, km=800, ghi=daylight)
    result = plan(case, card=True)
    covered = result.card[result.card.start_km >= 700]
    assert len(covered) and (covered.speed_kmh <= 50).all()
    again = simulate(case, result.card)
    assert (again.status, again.race_time_h) == ("finished", pytest.approx(result.summary["card"]["race_time_h"]))


def test_a_stand_through_the_night_is_a_row_on_both_days(toy):
    case = toy({"plan.min_speed_kmh": 60}, km=200, ghi=lambda km, hour: 0.15 * daylight(km, hour), days=4)
    result = replan(case, 150, "day 1 16:00", 0.03, card=True)
    first, second = card.build_days(result.card_replay)[:2]
    assert [line.kind for line in first.lines] == ["stand", "end"]
    assert first.lines[0].what.startswith("Stand and charge until day 2 ")
    stand, sets_off = second.lines[:2]
    assert (stand.kind, stand.time, sets_off.kind) == ("stand", "08:00", "drive")
    assert stand.what == f"Stand and charge until {sets_off.time}, to {sets_off.soc}"


def test_each_page_says_when_it_was_made_and_no_other_file_does(result):
    page = render_card_page(result, datetime(2027, 8, 21, 20, 15, tzinfo=UTC))
    assert page.count("Made 22 Aug 2027 05:45 race time, from km 0 on day 1 08:00 with 100%.") == 2
    made = [file.name for file in save(result, "out").iterdir() if "race time, from km" in file.read_text()]
    assert made == ["card.html"]


def test_a_replan_in_a_town_gives_the_limit_first(case):
    result = replan(case, 111, "day 1 09:20", 0.9, card=True)
    cruise = result.card.speed_kmh[0]
    assert (
        race.say_next_steps(result.figures)[0]
        == f"Drive 60 km/h until km 114 (the limit), and {cruise} km/h once the road is open."
    )


def test_a_track_is_counted_in_laps_with_their_times():
    pits = {"race.speed_limits": [{"to_km": 0.2, "kmh": 40}], "race.days": 1}
    result = plan(load_case("fsgp-2026", pits), card=True)
    (day,) = card.build_days(result.card_replay, result.figures.looping.loops)
    assert len(day.lines) < 20 and int(day.lines[-1].place) == result.summary["loops"][0]["count"]
    lap_s = round(200 / (40 / 3.6) + (3.1 * 1609.344 - 200) / (int(day.lines[0].speed) * 0.44704))
    assert day.lines[0].what.endswith(f": {lap_s // 60}:{lap_s % 60:02d} a lap")
    assert "the limit is 24 mph from mile 0.00 to 0.12" in day.notes[-1]


def test_each_loop_is_a_row_and_the_last_call_allows_the_cards_own(toy):
    gate = {"name": "Gate", "km": 100, "minutes": 30, "loops": [{"km": 60, "minutes_after": 15}]}
    gate |= {"kind": "checkpoint", "closes": "day 1 15:00", "leaves": "day 1 14:00"}
    result = plan(toy({"race.stops": [gate], "race.days": 1}, km=200, ghi=daylight), card=True)
    (day,) = card.build_days(result.card_replay, result.figures.looping.loops)
    count = result.summary["loops"][0]["count"]
    starts = [line for line in day.lines if "for loop" in line.what]
    assert [line.place for line in starts] == [str(100 + 60 * number) for number in range(count)]
    assert day.notes[0].startswith(
        "Gate: closes 15:00; no leaving before 14:00; hold 30 min; a loop is 60.0 km, with 15"
    )
    assert day.notes[0].split("last loop by ")[1][:5] >= starts[-1].what.split("Leave ")[1][:5]


def test_two_stops_with_one_name_each_have_their_own_last_call(toy):
    gates = [
        {"name": "Gate", "km": 50, "minutes": 0, "loops": [{"km": 40, "name": "North"}], "loops_close": "day 1 11:00"},
        {"name": "Gate", "km": 150, "minutes": 0, "loops": [{"km": 40, "name": "South"}]},
    ]
    case = toy({"race.stops": gates, "race.days": 1, "car.max_speed_kmh": 60}, km=200)
    result = replan(case, 10, "day 1 08:10", 1.0, loops="none", card=True)
    (day,) = card.build_days(result.card_replay, result.figures.looping.loops)
    assert [note.count("Start a last loop") for note in day.notes] == [1, 1]
    assert not any(line.startswith("South") for line in race.say_next_steps(result.figures))
