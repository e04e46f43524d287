"""The card's advice for a pack that is off it, followed in the replay."""

from dataclasses import replace

import numpy as np
import pytest

from strategy import load_case, plan, simulate
from strategy.optimize.card.correction import OFF_BY, DayCorrections
from strategy.race.card import list_stretches
from strategy.race.course import Course
from strategy.race.replay import replay
from strategy.report.card.rows import build_day_rows
from strategy.units import KM, KMH, METRIC
from tests.toy import PACK_WH, cruise_w, daylight


def followed(card, row, off_by, correction, times=1):
    """The race from `row` with the pack off by `off_by`, and the correction made to every speed outside slow zones."""
    case = card.course.case
    served = [stop for stop in case.stops if stop.distance_m <= row.distance_m + 1]
    here = simulate(
        case,
        speed_kmh=80,
        km=row.distance_m / KM + 0.002,
        time=case.calendar.moment(row.time_s),
        soc=row.soc + off_by,
        **({"minutes_left": 0} if served and row.distance_m - served[-1].distance_m < KM else {}),
    ).replay.course.case
    rolling = card.plan.speeds(card.course)[card.course.cell_at(row.distance_m)]
    here = replace(here, start=replace(here.start, speed=rolling))
    parts = list_stretches(card)
    ends = np.union1d([part.to_m for part in parts], [correction.until_m])
    part_of = [parts[index] for index in np.searchsorted([part.to_m for part in parts], ends)]
    speeds = [
        part.speed + times * correction.change * (end <= correction.until_m and not part.limited)
        for end, part in zip(ends, part_of, strict=True)
    ]
    stands = {at: seconds for at, seconds in card.plan.stand_s.items() if at > row.distance_m + 2}
    stands |= {here.start.distance_m: times * correction.stand_s} if correction.stand_s else {}
    changed = replace(card.plan, end_m=ends, speed=np.array(speeds), stand_s=stands)
    return replay(Course.of(here, ends, card.course.ambient), changed)


def miss_at_the_days_end(card, again):
    end = again.of_kind("camp", "finish")[0]
    assert not [event for event in again.of_kind("limit", "stop_missed") if event.time_s <= end.time_s]
    return end.soc - next(event.soc for event in card.of_kind("camp", "finish") if event.day == end.day)


@pytest.fixture(scope="module")
def card():
    return plan(load_case("bwsc-2027"), card=True).card_replay


@pytest.mark.slow
@pytest.mark.parametrize("day", [1, 3, 5])
def test_following_the_advice_ends_the_day_on_the_cards_charge(card, day):
    corrections = DayCorrections(card, day)
    for row in [row for row in build_day_rows(card, day, METRIC) if row.kind == "check"][:-1:4]:
        behind, ahead = corrections.if_behind(row.distance_m), corrections.if_ahead(row.distance_m)
        assert behind.change < 0 < ahead.change
        # Left alone, either would miss by about 0.02.
        assert -0.001 < miss_at_the_days_end(card, followed(card, row, -OFF_BY, behind)) < 0.004
        assert -0.001 < miss_at_the_days_end(card, followed(card, row, OFF_BY, ahead)) < 0.004


@pytest.mark.slow
def test_it_keeps_off_a_floor_that_comes_before_the_camp():
    """On this day the plan touches the floor on the road, so making up the charge by the camp is not enough."""
    card = plan(load_case("desert-rose-1999"), card=True).card_replay
    for row in [row for row in build_day_rows(card, 4, METRIC) if row.kind == "check"][:6:2]:
        correction = DayCorrections(card, 4).if_behind(row.distance_m)
        assert miss_at_the_days_end(card, followed(card, row, -OFF_BY, correction)) > -0.001


def test_twice_as_far_behind_takes_twice_the_change(card):
    row = next(row for row in build_day_rows(card, 2, METRIC) if row.kind == "check")
    again = followed(card, row, -2 * OFF_BY, DayCorrections(card, 2).if_behind(row.distance_m), times=2)
    assert miss_at_the_days_end(card, again) == pytest.approx(0, abs=0.005)


def test_in_the_dark_the_distance_is_the_charge_over_what_a_km_saves(toy):
    card = plan(toy(km=500, ghi=0), card=True).card_replay
    correction = DayCorrections(card, 1).if_behind(0)
    kmh = list_stretches(card)[0].speed / KMH
    slower = kmh + correction.change / KMH
    saved_wh_a_km = cruise_w(kmh) / kmh - cruise_w(slower) / slower
    assert OFF_BY <= correction.until_m / KM * saved_wh_a_km / PACK_WH <= OFF_BY + 0.004


def test_at_the_minimum_speed_the_advice_is_to_stand(toy):
    card = plan(toy({"plan.min_speed_kmh": 60, "plan.start_soc": 0.2}, km=200, ghi=250), card=True).card_replay
    row = next(row for row in build_day_rows(card, 1, METRIC) if row.kind == "check")
    correction = DayCorrections(card, 1).if_behind(row.distance_m)
    # 100 Wh, and 5 to spare, take just over 25 minutes at 250 W. The next stand on offer gives 125 Wh.
    assert (correction.change, correction.stand_s) == (0, 30 * 60)
    again = followed(card, row, -OFF_BY, correction)
    assert miss_at_the_days_end(card, again) == pytest.approx(25 / PACK_WH, abs=1e-4)


def test_it_never_advises_passing_a_limit_or_missing_a_stop(toy):
    at_the_limit = plan(toy(limit=70, km=400), card=True).card_replay
    assert DayCorrections(at_the_limit, 1).if_ahead(50 * KM) is None
    gate = {"race.stops": [{"name": "Gate", "km": 200, "minutes": 5, "closes": "day 1 10:00"}]}
    just_in_time = plan(toy(gate, km=600), card=True).card_replay
    assert DayCorrections(just_in_time, 1).if_behind(50 * KM) is None
    assert DayCorrections(just_in_time, 1).if_behind(250 * KM).change < 0


def test_a_day_that_ends_at_a_place_is_corrected_for_that_place(toy):
    card = plan(toy({"race.camps": [{"name": "Bore", "km": 600}]}, km=1300, ghi=daylight), card=True).card_replay
    row = next(row for row in build_day_rows(card, 1, METRIC) if row.kind == "check" and row.distance_m > 200 * KM)
    again = followed(card, row, -OFF_BY, DayCorrections(card, 1).if_behind(row.distance_m))
    assert again.of_kind("camp")[0].distance_m == 600 * KM
    assert -0.001 < miss_at_the_days_end(card, again) < 0.004


def test_it_never_advises_missing_a_stages_close(toy):
    stage = {"name": "Town", "km": 780, "minutes": 0, "kind": "stage", "closes": "day 1 16:18"}
    card = plan(toy({"race.stops": [stage]}, km=1500, ghi=daylight), card=True).card_replay
    assert card.course.case.stops[0].closes_s - card.of_kind("arrive")[0].time_s < 120
    assert DayCorrections(card, 1).if_behind(100 * KM) is None
