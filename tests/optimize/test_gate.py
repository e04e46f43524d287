"""A plan that the replay rejects is never returned. Here the replay is made to disagree with the optimizer."""

import re
from dataclasses import replace

import pytest

from strategy import NoLegalPlan, plan, replan, simulate
from strategy.case.position import place_car
from strategy.messages import message_of
from strategy.optimize import gate, plan_on
from strategy.race.course import Course
from strategy.race.replay import replay
from tests.conftest import ROOT
from tests.optimize.test_loops import TWO_STAGES
from tests.toy import daylight

TWO_DAYS = {"km": 1200, "ghi": daylight}
CAMPS = {"race.camps": [{"name": f"Camp {km}", "km": km} for km in (700, 760, 820, 880)]}


def with_less_charge(course, soc):
    case = course.case
    return replace(course, case=case.at(replace(case.start, soc=case.start.soc - soc)))


@pytest.fixture
def disagree(monkeypatch):
    """Gives the replay another course than the optimizer's. `change` also gets the number of replays so far."""

    def patch(change):
        replays = []

        def replay_changed(course, given):
            replays.append(replay(change(course, len(replays)), given))
            return replays[-1]

        monkeypatch.setattr(gate, "replay", replay_changed)
        return replays

    return patch


def with_more_drag(course, _=None):
    return replace(course, car=course.car.model_copy(update={"cda_m2": 3 * course.car.cda_m2}))


def codes(result):
    notes = map(message_of, result.figures.warnings)
    return {(note.code, getattr(note.fields.get("why"), "code", None)) for note in notes}


def test_only_the_gate_runs_the_replay():
    files = (ROOT / "strategy/optimize").rglob("*.py")
    assert [file.name for file in files if re.search(r"import .*\breplay\b", file.read_text("utf-8"))] == ["gate.py"]


def test_a_confirmed_plan_is_replayed_once(toy, disagree):
    replays = disagree(lambda course, _: course)
    assert plan(toy()).summary["converged"]
    assert len(replays) == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "ask",
    [
        lambda toy: plan(toy()),
        lambda toy: replan(toy(), 100, "day 1 09:00", 0.5),
        lambda toy: plan_on(place_car(toy({"plan.goal": "distance"}), {"km": 100, "time": "day 1 09:00", "soc": 0.5})),
        lambda toy: plan(toy(CAMPS, **TWO_DAYS)),
        lambda toy: plan(toy(TWO_STAGES, km=200, ghi=200)),
        lambda toy: plan(toy({"plan.goal": "distance", "race.days": 1}, km=1200)),
    ],
    ids=["plan", "replan", "live", "camps", "loops", "furthest"],
)
def test_when_the_replay_rejects_every_plan_the_refusal_names_the_cause(toy, disagree, ask):
    replays = disagree(with_more_drag)
    with pytest.raises(NoLegalPlan, match=r"the replay rejects each plan.*the SoC floor") as refusal:
        ask(toy)
    assert (refusal.value.code, refusal.value.binding) == ("replay_rejected_all", "floor")
    assert refusal.value.reached_km == replays[0].of_kind("limit")[0].distance_m / 1000


@pytest.mark.slow
@pytest.mark.parametrize(("keys", "world"), [({}, {}), (CAMPS, TWO_DAYS)], ids=["plain", "camps"])
def test_when_it_rejects_the_best_plan_the_next_best_is_given(toy, disagree, keys, world):
    case = toy(keys, **world)
    best = plan(case)
    replays = disagree(lambda course, count: course if count else with_more_drag(course))
    result = plan(case)
    assert replays[0].outcome != "finished"
    assert (result.status, result.summary["converged"]) == ("finished", False)
    assert ("not_converged", "replay_rejected_first") in codes(result)
    assert result.replay.race_time_s == min(one.race_time_s for one in replays if one.outcome == "finished")
    assert result.race_time_h == pytest.approx(best.race_time_h, abs=0.02)
    assert result.replay.plan.camp_m == best.replay.plan.camp_m
    assert simulate(case, result.plan).status == "finished"


def test_a_plan_that_the_replay_times_differently_is_not_converged(toy, disagree):
    best = plan(toy())
    with_a_stop = toy({"race.stops": [{"name": "Gate", "km": 150, "minutes": 20}]})
    disagree(lambda course, _: Course.of(with_a_stop, course.segment_edges))
    result = plan(toy())
    assert (result.status, result.summary["converged"]) == ("finished", False)
    assert ("not_converged", "replay_time_differs") in codes(result)
    assert result.race_time_h == pytest.approx(best.race_time_h + 20 / 60, abs=0.002)


def test_a_plan_that_the_replay_ends_emptier_is_not_converged(toy, disagree):
    disagree(lambda course, _: with_less_charge(course, 0.02))
    result = plan(toy({"plan.start_soc": 0.8}, limit=100))
    assert (result.status, result.summary["converged"]) == ("finished", False)
    assert ("not_converged", "replay_charge_differs") in codes(result)


def test_a_stop_that_only_the_replay_finds_closed_is_named(toy, disagree):
    closing = toy({"race.stops": [{"name": "Gate", "km": 150, "minutes": 20, "closes": "day 1 08:30"}]})
    disagree(lambda course, _: Course.of(closing, course.segment_edges))
    with pytest.raises(NoLegalPlan, match="Gate") as refusal:
        plan(toy())
    assert (refusal.value.binding, refusal.value.reached_km) == ("closing_time", 150)


@pytest.mark.slow
def test_the_furthest_plan_is_converged_only_if_it_gets_as_far_as_expected(toy, disagree):
    keys = {"plan.goal": "distance", "race.days": 1}
    honest = plan(toy(keys, km=1200))
    assert (honest.status, honest.summary["converged"]) == ("out_of_time", True)
    with_a_stop = toy(keys | {"race.stops": [{"name": "Gate", "km": 150, "minutes": 20}]}, km=1200)
    disagree(lambda course, _: course if course.case.ends_short else Course.of(with_a_stop, course.segment_edges))
    result = plan(toy(keys, km=1200))
    assert (result.status, result.summary["converged"]) == ("out_of_time", False)
    assert ("furthest_not_converged", "replay_reach_differs") in codes(result)


def test_a_pack_that_must_run_flat_overnight_is_no_disagreement(toy):
    result = replan(toy({"car.aux_w": 60}, km=900, ghi=daylight), 500, "day 1 16:55", 0.03)
    assert (result.status, result.summary["min_soc"], result.summary["converged"]) == ("finished", 0, True)


def test_a_hedge_that_the_replay_rejects_is_refused_and_not_swapped_for_a_riskier_plan(toy, disagree):
    disagree(lambda course, count: with_more_drag(course) if count else course)
    with pytest.raises(NoLegalPlan) as refusal:
        plan(toy({"plan.risk": 0.2, "plan.members": 2}))
    assert refusal.value.code == "replay_rejected_all"


@pytest.mark.slow
def test_a_card_or_a_finer_plan_that_the_replay_rejects_is_left_out(toy, disagree):
    disagree(lambda course, count: with_more_drag(course) if count else course)
    result = plan(toy(), card=True, verify=True)
    assert (result.status, result.card, result.finer) == ("finished", None, None)
    assert {("no_card", None), ("not_verified", None)} <= codes(result)
