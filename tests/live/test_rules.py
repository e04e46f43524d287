"""The real clock and the camps, as the loop follows them."""

import json
import sqlite3

import pandas as pd
import pytest

import strategy
from strategy.errors import InputError
from strategy.live.controller.decision import Choices, Decision
from strategy.live.handover import read_handover
from strategy.live.notes import ByHand, Camp, SunShare
from strategy.live.simulator.rehearsal import Rehearsal
from strategy.messages import Message
from strategy.telemetry.estimator.stored import dumps, loads
from tests.live.driving import STOP, at, between, minutes, now, rows
from tests.toy import cruise_w

# At 40 km/h, a day is 360 km of the 400.
SLOW = {"car.max_speed_kmh": 40, "plan.min_speed_kmh": 20}
CAMPS = SLOW | {"race.camps": [{"name": name, "km": km} for name, km in (("Creek", 330), ("Bore", 350), ("Far", 380))]}


def learned(live):
    return {one.key: one.value / one.case_value for one in live.view().learned if one.case_value}


def test_a_driver_at_a_stop_waits_for_the_rule_and_the_hold_but_not_for_what_is_lost_in_practice(start):
    frame, extra = rows((100, 90), (10, 0)), STOP | {"race.stop_extra_minutes": 5}
    assert minutes(now(start(extra).feed(frame))["wait_until"]) == pytest.approx(130, abs=0.6)
    hold = {"race.design_hold": {"stop": "Halfway", "score": 72, "best_score": 80}}
    held = start(extra | hold)
    assert minutes(now(held.feed(frame))["wait_until"]) == pytest.approx(160, abs=0.6)
    assert minutes(now(held.feed(rows((100, 90), (45, 0))))["wait_until"]) == pytest.approx(160, abs=0.6)


def test_the_allowance_is_for_the_road_ahead_and_teaches_the_estimator_nothing(start):
    frame = rows((60, 90))
    plain, allowing = start(), start({"race.unplanned_minutes_per_hour": 10})
    finishes = [live.feed(frame).race_time_h for live in (plain, allowing)]
    assert learned(allowing) == learned(plain) and allowing.belief().soc == plain.belief().soc
    assert finishes[1] > finishes[0]


def test_a_rehearsed_car_has_real_halts_and_its_whole_power(load_toy):
    case = load_toy(SLOW | {"race.unplanned_minutes_per_hour": 15, "plan.start_soc": 0.2})
    race = Rehearsal(case, seed=1, row_s=60)
    frame = race.drive(strategy.plan(case), 7 * 3600)
    assert 0.1 < (frame.speed_kmh == 0).mean() < 0.3  # 15 in 75
    moving, car = frame[frame.speed_kmh > 0], race.truth.case.car
    used_w = moving.battery_v * (moving.battery_a - race.truth.offset_a) + moving.solar_w
    drag_w = cruise_w(40) - 250 * 9.80665 * 0.005 * 40 / 3.6
    assert used_w.mean() == pytest.approx(
        drag_w * car.cda_m2 / 0.1 + (cruise_w(40) - drag_w) * car.crr / 0.005, rel=0.05
    )


@pytest.mark.slow
def test_a_night_on_the_grid_teaches_nothing_false(start):
    frame = rows((200, 90), (340, 0), (300, 0), step_s=120, sun_w=0.0, load=1.0)
    charging = frame.time > at(540)
    frame.loc[charging, "battery_a"] = -5.0
    live = start({"race.grid_charge_w": 2000, "car.parked_aux_w": 10})
    live.feed(frame[~charging])
    before, soc = learned(live), live.belief().soc
    live.feed(frame)
    assert learned(live)["car.parked_aux_w"] == pytest.approx(before["car.parked_aux_w"], abs=0.01)
    assert live.belief().soc - soc == pytest.approx(5 * 5 / 50, abs=0.02)
    assert "sensor" not in [alert.kind for alert in live.view().alerts]


@pytest.mark.slow
def test_an_overrun_is_served_at_the_next_control_stop_and_handed_over(start):
    keys = SLOW | {"race.stops": [{"name": "Late", "km": 390, "minutes": 30}]}
    live = start(keys | {"race.overrun": {"max_minutes": 30, "served": "next_stop", "started_minutes": True}})
    frame = rows((540, 40), (14, 40), (886, 0), (31, 40), (6, 0), step_s=120)
    morning = live.feed(between(frame, 0, 1450))
    assert morning.replay.course.case.start.owed_s == (10 + 2 * 4) * 60
    assert read_handover(live.case, live.folder).position["overrun_min"] == pytest.approx(14)
    assert minutes(now(live.feed(frame))["wait_until"]) == pytest.approx(1472 + 30 + 18, abs=1.1)


@pytest.mark.slow
def test_a_camp_is_kept_told_handed_over_and_undone(start, tmp_path):
    live, frame = start(CAMPS, tmp_path / "race"), rows((60, 40))
    for until_min in (20, 40):
        result = live.feed(between(frame, 0, until_min))
        assert now(result)["camp"]["end_km"] == 350
    assert [(camp.name, camp.chosen) for camp in result.figures.camps] == [
        ("Creek", False),
        ("Bore", True),
        ("Far", False),
    ]
    note = live.tell(Camp(km=300))
    assert now(live.feed(frame))["camp"]["end_km"] == 300
    assert read_handover(live.case, live.folder).overrides["plan.camp_km"] == {"1": 300}
    assert start(CAMPS, live.folder).view().camp.end_km == 300
    live.undo(note)
    assert live.view().camp.end_km == 350


def test_an_impossible_camp_is_said_and_the_driver_still_has_a_speed(start):
    live = start(CAMPS)
    live.feed(rows((60, 40)))
    with pytest.raises(InputError, match="km 20 is not between the car at km 40 and the finish"):
        live.tell(Camp(km=20))
    live.tell(Camp(km=390))
    view = live.view()
    assert "camp at km 390, the car cannot get there" in next(one.text for one in view.alerts if one.kind == "camp")
    assert view.speed_kmh > 30 and not view.is_old and view.camp.end_km == 350


@pytest.mark.slow
def test_a_rehearsed_driver_stops_at_the_camp(start):
    live = start(SLOW)
    live.tell(Camp(km=100))
    race, frame = Rehearsal(live.case, seed=1, row_s=120), pd.DataFrame()
    for _ in range(5):
        frame = race.drive(live.feed(frame), 2 * 3600)
    assert race.distance_m == pytest.approx(100_000, rel=0.01)


def test_a_journal_from_before_camps_and_loops_opens(start):
    live = start(STOP)
    before = now(live.feed(rows((30, 90))))
    live.close()
    new = {"overruns_s", "unpaid_day", "camps_km", "loops", "advised", "camp_m", "appointments", "made_for_day"}
    new |= {"decided_m", "camps", "loop_counts", "refusal", "moving_share"}

    def as_it_was(text):
        return json.dumps(json.loads(text, object_hook=lambda keys: {k: v for k, v in keys.items() if k not in new}))

    with sqlite3.connect(live.folder / "journal.sqlite") as db:
        db.create_function("as_it_was", 1, as_it_was)
        db.execute("UPDATE beliefs SET json = as_it_was(json)")
        db.execute("UPDATE kept SET text = as_it_was(text) WHERE name = 'policy' OR name LIKE 'expectation%'")
    db.close()
    after = now(start(STOP, live.folder).view().result)
    assert (after["km"], after["speed_kmh"]) == (before["km"], before["speed_kmh"])


def test_a_checkpoint_with_the_same_name_does_not_hide_that_a_stop_will_be_missed(start):
    stops = [
        {"name": "Twin", "km": 100, "minutes": 5, "kind": "checkpoint", "closes": "day 1 09:00"},
        {"name": "Twin", "km": 200, "minutes": 30, "closes": "day 1 12:00"},
    ]
    live = start(SLOW | {"race.stops": stops})
    live.feed(rows((30, 40)))
    assert [alert.level for alert in live.view().alerts if alert.kind == "stop"] == ["danger"]


@pytest.mark.parametrize(("time", "waits"), [("day 1 09:00", False), ("day 1 09:50", True)])
def test_a_stop_that_is_moved_holds_the_car_only_once(start, time, waits):
    """The car stands at km 150 from 09:40. The organiser's change is added to the case after that."""
    frame = rows((100, 90), (15, 0))
    live = start(STOP)
    live.feed(frame)
    live.close()
    moved = STOP | {"race.amendments": [{"time": time, "stop": "Halfway", "km": 180}]}
    live = start(moved, live.folder)
    advice = live.feed(frame)
    assert (now(advice)["wait_until"] is not None) == waits
    assert advice.stops.km.tolist() == [150 if waits else 180]
    assert ("race.amendments" in read_handover(live.case, live.folder).overrides) == waits


def test_a_finish_that_is_moved_is_driven_to(start):
    live = start({"race.finish_km": 200, "race.amendments": [{"time": "day 1 09:00", "finish_km": 260}]})
    assert live.feed(rows((30, 90))).figures.finish_km == 200
    assert live.feed(rows((150, 90))).figures.finish_km == 260
    assert live.view().activity != "finished"


@pytest.mark.slow
def test_a_car_that_stopped_early_is_told_to_start_as_much_earlier(start):
    live = start(SLOW | {"race.overrun": {"max_minutes": 30, "early_minutes": 15}})
    frame = rows((530, 40), (900, 0), (6, 40), step_s=120)
    assert minutes(now(live.feed(between(frame, 0, 700)))["wait_until"]) == pytest.approx(1430, abs=0.1)
    assert read_handover(live.case, live.folder).position["overrun_min"] == pytest.approx(-10)
    assert now(live.feed(frame))["wait_until"] is None


def test_the_controllers_warnings_keep_their_codes_over_a_restart():
    why = Message("inner", "at {at_m:place}", at_m=5000.0)
    warning = Message("outer", "It failed {why}.", why=why)
    decision = loads(
        Decision, dumps(Decision(choices=Choices(warnings=(warning, "bare"), refusal=warning), failure=why))
    )
    choices = decision.choices
    assert choices.warnings == ("It failed at km 5.", "bare")
    assert [choices.warnings[0].code, choices.refusal.fields["why"].code] == ["outer", "inner"]
    assert decision.failure.code == "inner"


@pytest.mark.parametrize(
    ("edit", "km"),
    [({"race.stops": [STOP["race.stops"][0] | {"km": 180}]}, 150), ({"race.stops": [], "race.finish_km": 140}, 0)],
)
def test_a_position_that_the_edited_case_does_not_fit_is_an_alert_and_the_race_goes_on(start, edit, km):
    live = start(STOP)
    note_id = live.tell(ByHand(km=150, time="day 1 10:00", soc=0.7, minutes_left=20))
    live.close()
    live = start(edit, live.folder)
    view = live.view()
    assert (view.now.km, view.now.soc) == pytest.approx((km, 0.7))
    assert [alert.text.code for alert in view.alerts if alert.kind == "note"] == ["position_note_unfit"]
    live.undo(note_id)
    assert "note" not in [alert.kind for alert in live.view().alerts]


def test_a_cloud_that_the_edited_case_does_not_fit_is_left_out(start):
    live = start()
    live.feed(rows((60, 60)))
    live.tell(SunShare(share=0.5, until="day 1 09:10"))
    live.close()
    live = start({"race.timezone": "Australia/Brisbane"}, live.folder)  # There, 09:10 had passed.
    assert "weather_note_unfit" in [warning.code for warning in live.feed(rows((70, 60))).figures.warnings]


@pytest.mark.parametrize(("time", "stop_km", "finish_km"), [("day 1 08:10", 60, 130), ("day 1 16:00", 50, 100)])
def test_a_rehearsals_crew_follows_an_amendment_only_if_it_comes_in_time(start, time, stop_km, finish_km):
    changes = [{"time": time, "stop": "Halfway", "km": 60}, {"time": time, "finish_km": 130}]
    live = start(
        {"race.stops": [STOP["race.stops"][0] | {"km": 50}], "race.finish_km": 100, "race.amendments": changes}
    )
    rehearsal = Rehearsal(live.case, seed=1, row_s=60)
    while not rehearsal.is_over:
        rehearsal.report_to(live, rehearsal.drive(live.view().result, 1200))
    assert [visit.stop.distance_m / 1000 for visit in rehearsal.crew.timeline.visits if visit.stop] == [stop_km]
    assert (rehearsal.distance_m / 1000, live.view().activity) == (finish_km, "finished")


def test_an_amendment_from_before_the_start_holds_before_any_row(start):
    live = start({"race.amendments": [{"time": "day 1 07:00", "finish_km": 260}]})
    assert live.view().result.figures.finish_km == 260


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stop", "levels"),
    [
        ({"kind": "control", "km": 200, "closes": "day 1 13:02"}, ["warning"]),
        ({"kind": "media", "km": 200, "closes": "day 1 12:00"}, ["danger"]),
        ({"kind": "checkpoint", "km": 200, "closes": "day 1 12:00"}, []),
        ({"kind": "stage", "km": 200, "closes": "day 1 13:02"}, ["warning"]),
        ({"kind": "finish", "closes": "day 2 09:02"}, ["warning"]),
        ({"kind": "control", "km": 370, "closes": "day 1 17:05"}, ["danger"]),  # The car comes in its overrun.
    ],
)
def test_each_kind_of_stop_that_can_end_the_race_has_its_alert(start, stop, levels):
    live = start(SLOW | {"race.stops": [{"name": "Here", "minutes": 0} | stop], "race.overrun.max_minutes": 30})
    live.feed(rows((30, 40)))
    alerts = [alert for alert in live.view().alerts if alert.kind == "stop"]
    assert [(alert.level, alert.text.fields["stop_id"]) for alert in alerts] == [(one, "stop-0") for one in levels]


def test_a_stop_just_left_is_not_served_again_after_a_handover_in_miles(start):
    live = start(STOP | {"units": "miles"})
    live.feed(rows((100, 90), (31, 0), (0.1, 20), step_s=2))
    position = read_handover(live.case, live.folder).position
    assert position["minutes_left"] is None
    assert strategy.simulate(live.case, speed_kmh=60, **position).stops.empty
