"""What the strategist tells the loop, and what other commands take from its folder."""

import doctest

import pytest

import strategy
from strategy.live import notes
from strategy.live.handover import read_handover
from strategy.live.notes import Amend, ByHand, CorrectKm, CorrectSoc, DeadString, Delay, Penalty, SunShare, read_note
from strategy.studies.batch.spec import Batch
from tests.live.driving import SLOPING, STOP, minutes, now, rows
from tests.toy import write_case


@pytest.mark.slow
@pytest.mark.parametrize(
    ("note", "least_min", "most_min"),
    [
        (SunShare(share=0.4), 15, 50),
        (Delay(minutes=20), 14, 20),
        (Penalty(minutes=20), 14, 20),
        (DeadString(share=0.25), 5, 20),
        (CorrectSoc(soc=0.6), 15, 60),
        (CorrectKm(km=35), 6, 15),
    ],
    ids=str,
)
def test_each_note_costs_time_and_can_be_undone(start, note, least_min, most_min):
    frame, live, untold = rows((40, 90)), start(STOP), start(STOP)
    before = live.feed(frame[:60])
    note_id = live.tell(note)
    assert least_min < (live.view().race_time_h - before.race_time_h) * 60 < most_min
    assert [line.text for line in live.view().notes] == [str(note)]
    live.feed(frame)
    live.undo(note_id)
    after, expected = live.feed(frame), untold.feed(frame)
    assert (now(after)["km"], now(after)["soc"]) == (now(expected)["km"], now(expected)["soc"])
    assert after.race_time_h == pytest.approx(expected.race_time_h, abs=0.005)


def test_a_corrected_soc_is_not_pulled_back_by_the_voltage(start):
    frame, live = rows((120, 90), sloping=True), start(SLOPING)
    live.feed(frame[:60])
    live.tell(CorrectSoc(soc=frame.true_soc[59] - 0.1))
    assert now(live.feed(frame))["soc"] == pytest.approx(frame.true_soc.iloc[-1] - 0.1, abs=0.01)


def test_a_position_by_hand_needs_no_telemetry(start):
    live = start(STOP)
    live.tell(ByHand(km=150, soc=0.7, time="day 1 10:00", minutes_left=12))
    view = live.view()
    assert (view.now.km, view.now.soc, minutes(view.wait_until), view.last_row) == (150, 0.7, 132, None)
    live.tell(ByHand(km=300, soc=0.4, time="day 1 20:00", overrun_min=5))
    assert (minutes(live.view().wait_until), live.view().next_stop) == (24 * 60 + 5, None)


@pytest.mark.slow
def test_a_forecast_replaces_the_last_and_outlives_its_file(start, tmp_path):
    live = start()
    before = live.feed(rows((10, 90))).race_time_h
    for ghi in (900, 200):
        write_case(tmp_path, km=400, days=1, ghi=ghi)
        note_id = live.forecast(tmp_path / "weather.csv")
    (tmp_path / "weather.csv").unlink()
    again = start(folder=live.folder)
    assert again.view().race_time_h > before + 0.2
    again.undo(note_id)
    assert again.view().race_time_h < before - 0.2


def test_a_note_that_does_not_fit_is_refused_and_changes_nothing(start, tmp_path):
    live = start()
    live.feed(rows((10, 90)))
    (tmp_path / "bad.csv").write_text("not,weather\n1,2\n")
    for refused, words in (
        (lambda: live.tell(CorrectKm(km=900)), "finish"),
        (lambda: live.tell(SunShare(share=0.5, until="day 1 08:05")), "has passed"),
        (lambda: live.tell(ByHand(km=5, soc=0.5, time="noon")), "not a time"),
        (lambda: live.forecast(tmp_path / "bad.csv"), "bad.csv"),
        (lambda: read_note({"kind": "soc", "soc": 62}), "fraction"),
        (lambda: live.undo(7), "no note 7"),
    ):
        with pytest.raises(strategy.InputError, match=words):
            refused()
    assert live.view().notes == []


def test_cloud_that_is_seen_is_a_what_if_key(toy_path):
    spell = {"share": 0.4, "since": "day 1 09:00", "until": "day 1 10:00"}
    trace = strategy.simulate(strategy.load_case(toy_path, {"weather.sun_spells": [spell]}), speed_kmh=60).trace
    sun_w = trace.set_index("time").sun_w
    assert [round(sun_w.asof(f"2027-08-22T{clock}+09:30")) for clock in ("08:30", "09:30", "10:30")] == [500, 200, 500]


@pytest.mark.slow
def test_other_commands_start_from_the_folder(start, toy_path, run, tmp_path):
    live = start()
    live.feed(rows((90, 85), load=1.2))
    live.tell(Delay(minutes=15))
    view, where = live.view(), ("--from", live.folder, "--json")
    again = run("replan", toy_path, *where).json
    assert (again["now"]["km"], again["now"]["soc"]) == pytest.approx((view.now.km, view.now.soc), abs=1e-3)
    assert again["stops"][0]["name"] == "Roadside delay"
    book = run("replan", toy_path, *where, "--set", "car.cda_m2=0.1", "--set", "car.crr=0.005").json
    assert book["race_time_h"] < again["race_time_h"] - 0.02
    assert run("replan", toy_path, *where, "--ah", "20").json["now"]["soc"] == pytest.approx(0.4, abs=0.01)

    (tmp_path / "luck.toml").write_text('format = 1\n[scenarios."Dull"]\nweather.sun_scale = 0.9\n')
    tried = run("whatif", toy_path, "luck.toml", *where).json["scenarios"][0]
    assert tried["replan_race_time_h"] == pytest.approx(again["race_time_h"])
    assert "journal" in run("replan", toy_path, "--from", tmp_path).err


def test_a_batch_sweeps_on_top_of_what_was_learned(start, toy_path, tmp_path):
    live = start()
    live.feed(rows((30, 85), load=1.2))
    (tmp_path / "sweep.toml").write_text(f"format = 1\ncase = '{toy_path}'\nsweep.car.crr = [0.004]\n")
    taken = read_handover(live.case, live.folder)
    car = Batch("sweep.toml", {}, taken.position, taken.overrides).load_first_case().car
    assert car.crr == 0.004 and car.cda_m2 == taken.overrides["car.cda_m2"] > 0.1


def test_the_examples_in_the_notes_docstring():
    assert doctest.testmod(notes) == (0, 2)


def test_a_note_that_is_redone_counts_from_when_it_was_first_told(start):
    live = start()
    frame = rows((30, 60))
    live.feed(frame[:20])
    note_id = live.tell(CorrectKm(km=35))
    live.feed(frame)
    told_m = live.belief().distance_m
    live.undo(note_id)
    assert [note.id for note in live.view().undone_notes] == [note_id]
    assert live.belief().distance_m == pytest.approx(told_m - 25_000, abs=500)
    live.redo(note_id)
    assert live.belief().distance_m == told_m
    with pytest.raises(strategy.InputError, match="no note 1 to redo"):
        live.redo(note_id)


@pytest.mark.parametrize("charge", [{"soc": 0.6}, {"ah": 30}, {"volts": 104}])
def test_a_notes_charge_may_be_in_amp_hours_or_volts(start, charge):
    live = start(SLOPING)
    for note in (ByHand(km=50, time="day 1 09:00", **charge), CorrectSoc(soc=0.9), CorrectSoc(**charge)):
        live.tell(note)
        assert live.belief().soc == pytest.approx(note.soc or 0.6, abs=0.002)
    with pytest.raises(strategy.InputError, match="in one way"):
        live.tell(CorrectSoc(soc=0.6, ah=30))


def test_a_time_with_no_day_is_the_next_such_time(start):
    live = start()
    for typed, minute in (("09:40", 100), ("16:30", 510), ("08:15", 1455)):
        live.tell(ByHand(km=minute / 5, soc=0.8, time=typed))
        assert live.belief().time_s - live.case.calendar.start_s == minute * 60
    with pytest.raises(strategy.InputError, match="day 2 08:00 has passed"):
        live.tell(SunShare(share=0.5, until="08:00"))


@pytest.mark.slow
def test_a_replan_from_the_folder_has_the_pages_forecast_and_gives_its_call(start, toy_path, run, tmp_path):
    live = start()
    write_case(tmp_path, km=400, days=2, ghi=300, wind=3, wind_from=180)
    live.forecast(tmp_path / "weather.csv")
    (tmp_path / "weather.csv").unlink()
    live.tell(Amend(finish_km=380))
    live.feed(rows((45, 85), sun_w=250.0, headwind=4.0))
    live.tell(SunShare(share=0.6, until="11:00"))
    view = live.view()
    again = run("replan", toy_path, "--from", live.folder, "--json").json
    assert again["now"]["speed_kmh"] == pytest.approx(view.speed_kmh, abs=1.5)
    assert (again["finish_km"], again["race_time_h"]) == pytest.approx((380, view.race_time_h), abs=0.02)
    dull = run("replan", toy_path, "--from", live.folder, "--json", "--set", "weather.sun_scale=0.8").json
    assert 0.02 < dull["race_time_h"] - again["race_time_h"] < 0.2
