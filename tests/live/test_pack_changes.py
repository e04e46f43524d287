"""Series groups that die or are bypassed, and modules that are swapped, against a pack that is worked out by hand."""

import numpy as np
import pytest

from strategy.car.pack import Pack
from strategy.errors import InputError
from strategy.live.handover import read_handover
from strategy.live.notes import CorrectSoc, PackChange
from strategy.live.views.figures import list_history
from strategy.live.views.pack_alerts import find_pack_alerts
from tests.live.driving import at, between, rows

PACK = {"car.battery.series": 25, "car.battery.cell.ocv_v": [3.2, 4.8]}  # 80 to 120 V
FLAT_PACK = {"car.battery.series": 25, "car.battery.cell.ocv_v": [3.98, 4.02]}

pytestmark = pytest.mark.usefixtures("no_advice")


@pytest.fixture
def no_advice(monkeypatch, request):
    if "slow" not in request.keywords:
        monkeypatch.setattr("strategy.live.controller.adviser.Adviser.current", lambda _: None)


def drive(groups=lambda _: 25, added_soc=lambda _: 0.0, curve=(3.2, 4.8), legs=((100, 90),)):
    """Drive `legs` of minutes and km/h. `groups` work at each minute, and `added_soc` has been put in by hand."""
    frame = rows(*legs, sloping=True)
    counted = 1.0
    for index, pack_w in enumerate(frame.battery_v * frame.battery_a):
        minute = (index + 1) / 2
        volts = groups(minute) * np.interp(counted + added_soc(minute), (0, 1), curve)
        counted -= pack_w / volts / 120 / 50
        frame.loc[index, ["battery_v", "battery_a", "true_soc"]] = volts, pack_w / volts, counted + added_soc(minute)
    return frame


def show_soc(live):
    return list_history(live.case, live.belief(), live._journal, live._adviser.expectations)[-1]


def alerts(live):
    return list(find_pack_alerts(live.case, live.belief()))


@pytest.mark.parametrize("lost", [1, 2])
@pytest.mark.parametrize(("keys", "curve"), [(PACK, (3.2, 4.8)), (FLAT_PACK, (3.98, 4.02))])
def test_lost_groups_are_named_within_a_quarter_of_an_hour_and_the_soc_stays_right(start, keys, curve, lost):
    frame = drive(lambda minute: 25 - lost * (minute > 42), curve=curve, legs=[(57, 90)])
    live = start(keys)
    live.feed(frame)
    (alert,) = alerts(live)
    assert (alert.text.code, alert.text.fields["working"]) == ("series_group_lost", 25 - lost)
    assert alert.offers[0].note == PackChange(bypassed=lost)
    assert live.belief().soc == pytest.approx(frame.true_soc.iloc[-1], abs=0.015)


@pytest.mark.parametrize("dies_min", [41, 42.5, 44])
def test_a_lost_group_shows_under_a_load_that_takes_as_much_voltage(start, dies_min):
    """The pack has 0.3 ohm and gives 11 A. The filter allows for an error of half that drop, or half a group."""
    frame = drive(lambda minute: 25 - (minute > dies_min), legs=[(58, 105)])
    frame["battery_v"] -= 0.3 * frame.battery_a
    live = start(PACK | {"car.battery.cell.resistance_ohm": 0.012})
    live.feed(frame)
    assert [alert.offers[0].note for alert in alerts(live)] == [PackChange(bypassed=1)]


@pytest.mark.parametrize("dies_min", [40, 42, 44])
def test_a_lost_group_is_named_although_the_car_then_halts(start, dies_min):
    """At the halt the sun reverses the current, so the second reading is much vaguer than the first."""
    frame = drive(lambda minute: 25 - (minute > dies_min), legs=[(45, 90), (6, 0), (14, 90)])
    frame["battery_v"] -= 0.4 * frame.battery_a
    live = start(PACK | {"car.battery.cell.resistance_ohm": 0.016})
    live.feed(frame)
    assert [alert.text.code for alert in alerts(live)] == ["series_group_lost"]
    assert live.belief().soc == pytest.approx(frame.true_soc.iloc[-1], abs=0.015)


@pytest.mark.parametrize("dies_min", [40.5, 42, 44])
def test_a_lost_group_is_named_on_the_steep_end_of_the_curve(start, dies_min):
    """There a few points of SoC are worth a group's voltage, so only the suddenness tells the two apart."""
    curve = {"car.battery.cell.ocv_soc": [0, 0.2, 1], "car.battery.cell.ocv_v": [2.8, 3.8, 4.0]}
    frame = rows((56, 90), soc=0.32)
    minute = np.arange(1, len(frame) + 1) / 2
    frame["battery_v"] = (25 - (minute > dies_min)) * np.interp(frame.true_soc, *curve.values()) - 0.3 * frame.battery_a
    live = start(PACK | curve | {"car.battery.cell.resistance_ohm": 0.012, "plan.start_soc": 0.32})
    live.feed(frame)
    assert [alert.text.code for alert in alerts(live)] == ["series_group_lost"]
    assert live.belief().soc == pytest.approx(frame.true_soc.iloc[-1], abs=0.015)


@pytest.mark.parametrize("halts_min", [20.5, 22, 23.5])
def test_a_group_that_is_bypassed_as_the_car_halts_is_named(start, halts_min):
    """The load goes at that very moment, and gives back most of the group's voltage."""
    frame = drive(lambda minute: 25 - (minute > halts_min), legs=[(halts_min, 90), (15, 0)])
    frame["battery_v"] -= 0.25 * frame.battery_a
    live = start(PACK | {"car.battery.cell.resistance_ohm": 0.012})
    live.feed(frame)
    assert [alert.text.code for alert in alerts(live)] == ["series_group_lost"]
    assert live.belief().soc == pytest.approx(frame.true_soc.iloc[-1], abs=0.015)


def test_a_voltage_that_rises_as_the_car_is_switched_on_is_no_lost_group(start):
    frame = drive(legs=[(60, 90)])
    frame.loc[frame.time.isin([at(40), at(40.5)]), "battery_v"] -= [45.0, 4.5]
    live = start(PACK)
    live.feed(between(frame, 0, 40.5))
    assert alerts(live) == []


def test_a_group_that_dies_slowly_is_named_too(start):
    frame = drive(lambda minute: 25 - np.clip((minute - 40) / 20, 0, 1) ** 2)
    live = start(PACK)
    live.feed(frame)
    assert [alert.text.code for alert in alerts(live)] == ["series_group_lost"]
    assert live.belief().soc == pytest.approx(frame.true_soc.iloc[-1], abs=0.02)


def test_the_band_covers_both_explanations_until_one_is_chosen(start):
    """The pack is swapped for one whose voltage happens to be a whole group lower."""
    frame = drive(added_soc=lambda minute: -0.115 * (minute > 42), legs=[(38, 90), (8, 0), (54, 90)])
    live = start(PACK)
    live.feed(between(frame, 0, 60))
    belief = live.belief()
    assert belief.cells.suspected_out == 1
    shown = show_soc(live)
    assert shown.soc_low < between(frame, 0, 60).true_soc.iloc[-1] < shown.soc_high < shown.soc + 0.03
    ahead = live.predict(between(frame, 60, 61))
    assert ahead.soc_low.iloc[-1] < between(frame, 60, 61).true_soc.iloc[-1] + 0.01

    live.tell(next(offer.note for offer in alerts(live)[0].offers if offer.note == PackChange(swapped=True)))
    live.feed(frame)
    belief = live.belief()
    assert (alerts(live), belief.cells.groups_out) == ([], 0)
    assert belief.soc == pytest.approx(frame.true_soc.iloc[-1], abs=0.01)
    assert belief.soc_sd < 0.02


def test_a_group_that_is_lost_in_a_moving_car_leaves_the_band_narrow(start):
    frame = drive(lambda minute: 25 - (minute > 42), legs=[(10, 90), (10, 0), (41, 90)])
    live = start(PACK)
    live.feed(between(frame, 0, 60))
    shown = show_soc(live)
    ahead = live.predict(between(frame, 60, 61)).iloc[-1]
    assert alerts(live)
    assert shown.soc_high - shown.soc_low < 0.06 and ahead.soc_high - ahead.soc_low < 0.04


def test_a_step_of_no_whole_group_moves_the_soc_and_asks(start):
    frame = drive(added_soc=lambda minute: 0.17 * (minute > 106), legs=[(100, 90), (10, 0), (15, 90)])
    live = start(PACK)
    live.feed(frame)
    (alert,) = alerts(live)
    assert alert.text.code == "pack_voltage_stepped"
    assert alert.text.fields["other_soc"] == pytest.approx(frame.true_soc.iloc[-1] - 0.17, abs=0.02)
    assert live.belief().soc == pytest.approx(frame.true_soc.iloc[-1], abs=0.015)
    live.tell(CorrectSoc(soc=0.9))
    assert alerts(live) == []


@pytest.mark.parametrize("told_min", [30, 42, 70])
def test_a_bypass_may_be_told_before_it_is_made_or_after(start, told_min):
    frame = drive(lambda minute: 25 - 2 * (minute > 42))
    live = start(PACK)
    live.feed(between(frame, 0, told_min))
    live.tell(PackChange(bypassed=2))
    live.feed(frame)
    assert (alerts(live), live.belief().cells.groups_out) == ([], 2)
    assert live.belief().soc == pytest.approx(frame.true_soc.iloc[-1], abs=0.015)
    assert live.belief(at(25).timestamp()).cells.groups_out == 0


def test_a_resting_voltage_is_read_on_the_pack_that_is_left(start):
    live = start(PACK)
    live.tell(PackChange(bypassed=5))
    live.tell(CorrectSoc(volts=80))
    assert live.belief().soc == pytest.approx(0.5)
    with pytest.raises(InputError, match="leaves none of the pack's 25"):
        live.tell(PackChange(bypassed=25))


@pytest.mark.slow
def test_the_change_reaches_the_planner_and_other_commands_and_can_be_undone(start):
    live = start(PACK)
    live.feed(drive(legs=[(10, 90)]))
    before = live.view().result
    note = live.tell(PackChange(bypassed=5, capacity=0.75))
    after = live.view().result
    full_j = [Pack(result.replay.course.car.battery).full_j for result in (before, after)]
    assert full_j[1] / full_j[0] == pytest.approx(0.8 * 0.75, rel=0.01)
    assert after.race_time_h > before.race_time_h
    overrides = read_handover(live.case, live.folder).overrides
    assert (overrides["car.battery.bypassed"], overrides["car.battery.cell.capacity_ah"]) == (5, pytest.approx(37.5))
    live.undo(note)
    assert live.view().result.replay.course.car.battery.bypassed == 0


@pytest.mark.slow
def test_the_checks_read_the_voltage_on_the_pack_that_is_left(start):
    """With 4 groups out, a half-full pack has the voltage of a whole one on the steep end of its curve."""
    curve = {"car.battery.cell.ocv_soc": [0, 0.3, 1], "car.battery.cell.ocv_v": [2.8, 3.8, 4.2]}
    live = start(PACK | curve)
    frame = rows((90, 0), sun_w=900.0)
    volts = 21 * np.interp(0.5 + np.arange(len(frame)) * 10.7 / 120 / 50, *curve.values())
    frame = frame.assign(battery_v=volts, battery_a=-900 / volts)
    live.tell(PackChange(bypassed=4))
    live.feed(frame)
    assert {channel.verdict for channel in live.view().channels} <= {"sound", "silent"}
