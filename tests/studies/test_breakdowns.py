"""Unplanned halts: a plan allows for them once, and ensembles, batches and hedges meet real ones."""

from pathlib import Path

import numpy as np
import pytest

from benchmarks.real_runs import MID_FIELD_RUNS, TEAMS_2025, fit_breakdowns, mid_field_2025
from strategy import InputError, load_case, plan, simulate, whatif
from strategy.live.simulator.rehearsal import Rehearsal
from strategy.rules.breakdowns import PRESETS, Breakdowns
from tests.conftest import SHARED, needs_shared
from tests.toy import write_case

OWN = {"halts_per_hour": 0.5, "mean_minutes": 12, "stop_extra_minutes": 4}
STOPS = [
    {"name": "A", "km": 75, "minutes": 30, "closes": "day 1 09:10"},
    {"name": "B", "km": 150, "minutes": 30, "closes": "day 1 10:50"},
    {"name": "Change", "km": 200, "minutes": 5, "kind": "driver_change"},
]
ALLOWANCES = {"race.unplanned_minutes_per_hour": 1, "race.stop_extra_minutes": 2}
EASY = {"car.battery.cell.capacity_ah": 200}  # The pack never holds the car back.


def try_at_75(case, members):
    return whatif(case, {}, plan=simulate(case, speed_kmh=75).plan, members=members)


def test_breakdowns_replace_the_allowances(toy):
    stops = [{"name": "A", "km": 75, "minutes": 30}]
    result = simulate(toy({"race.stops": stops, "race.breakdowns": OWN} | ALLOWANCES), speed_kmh=75)
    assert result.race_time_h == pytest.approx(4 + (4 * 6 + 34) / 60)
    assert sum("has no effect" in warning for warning in result.summary["warnings"]) == 2


def test_a_table_that_says_nothing_of_stops_keeps_the_races_figure(toy):
    keys = {"race.stops": [{"name": "A", "km": 75, "minutes": 30}], "race.stop_extra_minutes": 2}
    case = toy(keys | EASY | {"race.breakdowns": {"halts_per_hour": 0, "mean_minutes": 10}})
    assert list(try_at_75(case, 2).members.race_time_h) == pytest.approx([4 + 32 / 60] * 2)


def test_a_bundled_races_allowances_are_replaced_without_a_warning():
    case = load_case("bwsc-2027", {"race.breakdowns": "mid-field"})
    assert case.notes == load_case("bwsc-2027", {"race.breakdowns": "none"}).notes
    own = load_case("bwsc-2027", {"race.breakdowns": "mid-field", "race.stop_extra_minutes": 2})
    assert [note.code for note in own.notes if note not in case.notes] == ["allowance_replaced"]


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ("midfield", '"leaders", "mid-field" or a table'),
        (3, "should be a table"),
        ({"halts_per_hour": 0.1}, "mean_minutes: is missing"),
        (OWN | {"median_minutes": 13}, "median_minutes: is above mean_minutes"),
        (OWN | {"mean_minutes": 60}, "30 minutes for each hour"),
    ],
)
def test_bad_breakdowns_are_refused(toy, given, words):
    with pytest.raises(InputError, match=words):
        toy({"race.breakdowns": given})


def test_the_draws_have_the_tables_figures():
    table = Breakdowns(**PRESETS["mid-field"])
    draws = [table.draw(seed, 40 * 3600) for seed in range(4000)]
    counts = np.array([len(drawn.length_s) for drawn in draws])
    minutes = np.concatenate([drawn.length_s for drawn in draws]) / 60
    extras = np.array([drawn.stop_extra_s for drawn in draws]) / 60
    assert minutes.sum() / 4000 / 40 == pytest.approx(table.minutes_per_hour, rel=0.05)
    assert np.median(minutes) == pytest.approx(table.median_minutes, rel=0.05)
    assert np.sqrt(counts.var() - counts.mean()) / counts.mean() == pytest.approx(table.team_spread, rel=0.1)
    assert (extras.mean(), extras.std()) == pytest.approx((4.7, 4.7 * table.stop_spread), rel=0.05)


def test_a_longer_race_only_adds_later_halts():
    short, long = (Breakdowns(**OWN).draw(7, hours * 3600) for hours in (10, 30))
    assert 0 < len(short.length_s) < len(long.length_s)
    assert list(short.length_s) == list(long.length_s[: len(short.length_s)])


def test_a_member_has_its_own_halts_and_no_allowance(toy):
    case = toy({"race.stops": [{"name": "A", "km": 75, "minutes": 30}], "race.breakdowns": OWN} | EASY)
    members = try_at_75(case, 20).members
    assert list(members.race_time_h) == pytest.approx(list(4 + (34 + members.halted_min) / 60))
    assert members.halted_min.nunique() > 10
    assert members.head(5).equals(try_at_75(case, 5).members)


def test_members_that_miss_a_stop_count_as_slowest(toy):
    found = try_at_75(toy({"race.stops": STOPS, "race.breakdowns": OWN} | EASY), 40)
    odds = found.summary["ensemble"]
    made = found.members.stops_completed
    assert [(stop["name"], stop["chance"]) for stop in odds["stops"]] == [
        ("A", (made >= 1).mean()),
        ("B", (made >= 2).mean()),
    ]
    assert 1 > odds["stops"][0]["chance"] > odds["stops"][1]["chance"] > 0.5
    assert odds["chance_of_no_finish"] == pytest.approx(1 - odds["stops"][1]["chance"])
    assert odds["p50_race_time_h"] > found.members.race_time_h.median()
    assert odds["p90_race_time_h"] is None


def test_a_car_on_its_trailer_does_not_break_down(toy):
    stops = [{"name": "A", "km": 200, "minutes": 0, "kind": "checkpoint"}]
    ride = {"race.trailering": {"kmh": 100, "load_minutes": 0}, "plan.trailer": [{"from_km": 100}]}
    members = try_at_75(toy({"race.stops": stops, "race.breakdowns": OWN} | ride | EASY), 10).members
    halted_min = [Breakdowns(**OWN).draw(seed, 200 / 75 * 3600).length_s.sum() / 60 for seed in members.seed]
    assert list(members.halted_min) == pytest.approx(halted_min)
    assert list(members.race_time_h) == pytest.approx(list(200 / 75 + 1 + members.halted_min / 60))


def test_a_rehearsal_has_the_drawn_halts_and_no_allowance(toy):
    keys = {"race.stops": [{"name": "A", "km": 75, "minutes": 30}], "car.max_speed_kmh": 75}
    case = toy(keys | EASY | {"race.breakdowns": OWN | {"stop_spread": 0.5}})
    rehearsal = Rehearsal(case, seed=2, row_s=60)
    rehearsal.drive(plan(case), 9 * 3600)
    drawn = case.spec.race.breakdowns.draw(2, 4 * 3600)
    assert len(drawn.length_s) > 0
    assert rehearsal.race_time_h == pytest.approx(4.5 + (drawn.length_s.sum() + drawn.stop_extra_s) / 3600, abs=1e-3)


def test_the_terminal_and_the_page_give_the_chance_of_each_stop(run, tmp_path):
    Path("one.toml").write_text('format = 1\nscenarios."Same".weather.sun_scale = 1\n')
    stops = 'race.stops=[{name="A", km=75, minutes=30, closes="day 1 09:10"}]'
    keys = ["--set", stops, "--set", "race.breakdowns=mid-field"]
    done = run("whatif", write_case(tmp_path), "one.toml", "--members", 5, "--out", "odds", *keys)
    for text in (done.out, Path("odds/report.html").read_text(encoding="utf-8")):
        assert "The chance of making each stop" in text


def test_a_new_team_starts_in_mid_field(run):
    run("init", "team")
    assert load_case("team/case.toml").spec.race.breakdowns == Breakdowns(**PRESETS["mid-field"])


@pytest.mark.slow
def test_a_batchs_seeds_meet_the_same_halts_with_either_plan(run, tmp_path):
    write_case(tmp_path)
    keys = '"race.breakdowns" = { halts_per_hour = 1, mean_minutes = 10 }\n"car.max_speed_kmh" = 60\n'
    Path("seeds.toml").write_text(f'format = 1\ncase = "toy.toml"\nseeds = 3\n[set]\n{keys}')
    planned, *seeded = run("batch", "seeds.toml", "--workers", 1, "--json").json["rows"]
    assert planned["race_time_h"] == pytest.approx(5 + 50 / 60, abs=1e-3)
    for row in seeded:
        halted_h = Breakdowns(halts_per_hour=1, mean_minutes=10).draw(row["seed"], 5 * 3600).length_s.sum() / 3600
        assert (row["race_time_h"], row["keep_race_time_h"]) == pytest.approx([5 + halted_h] * 2, abs=1e-3)


@pytest.mark.slow
def test_a_hedge_holds_on_a_day_without_halts(toy):
    keys = {"race.breakdowns": {"halts_per_hour": 0.2, "mean_minutes": 40}, "plan.risk": 0.1, "plan.members": 2}
    case = toy(keys | {"weather.spread": 0.01, "race.drive_hours": ["08:00", "11:00"], "plan.start_soc": 0.2}, km=500)
    found = whatif(case, {}, plan=plan(case).plan, members=40)
    assert found.summary["ensemble"]["chance_of_floor_today"] <= 0.1


@needs_shared
@pytest.mark.parametrize("name", PRESETS)
def test_the_presets_are_the_fit(name):
    assert PRESETS[name] == pytest.approx(fit_breakdowns(SHARED, TEAMS_2025[name]), rel=0.03)


@needs_shared
@pytest.mark.slow
def test_most_real_mid_field_times_lie_between_p10_and_p90():
    inside = []
    for team, (_, real_h) in MID_FIELD_RUNS.items():
        p10, _, p90 = mid_field_2025(SHARED, team, members=100)
        inside.append(p10 <= real_h <= p90)
    assert sum(inside) >= 3
