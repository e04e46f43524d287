"""The forms for notes, and what may be typed in them."""

from typing import get_args

import pytest

from strategy.errors import InputError
from strategy.live.notes import Note
from strategy.web.forms import LOOKS, list_forms
from strategy.web.typed_note import read_typed_note
from tests.live.conftest import load_toy, toy_path  # noqa: F401
from tests.live.driving import SLOPING
from tests.live.test_loops import HELD


@pytest.fixture(scope="module")
def case(load_toy):  # noqa: F811
    return load_toy(SLOPING)


def read(case, now="day 1 10:00", **fields):
    return read_typed_note(fields, case, case.calendar.parse(now))


def test_every_note_has_a_form_with_words_of_its_own(load_toy):  # noqa: F811
    forms = list_forms(load_toy(HELD))
    assert {form.kind for form in forms} == {note.model_fields["kind"].default for note in get_args(Note)}
    assert not {form.title for form in forms} & {note.__name__ for note in get_args(Note)}
    keys = [(f"{form.kind}.{field.name}", field.name) for form in forms for field in form.fields]
    assert [own for own, shared in keys if own not in LOOKS and shared not in LOOKS] == []


def test_a_race_without_loops_does_not_ask_for_them(case):
    assert not {"loop", "loops"} & {field.name for form in list_forms(case) for field in form.fields}


def test_a_place_is_typed_in_the_cases_units(load_toy):  # noqa: F811
    form = next(form for form in list_forms(load_toy({"units": "miles"})) if form.kind == "km")
    assert (form.fields[0].label, form.fields[0].scale) == ("mile", pytest.approx(1.609344))


@pytest.mark.parametrize("charge", [{"soc": 0.25}, {"volts": 90}, {"ah": 12.5}])
def test_the_charge_is_a_share_or_volts_or_ah(case, charge):
    assert read(case, kind="soc", **charge).soc == pytest.approx(0.25)
    assert read(case, kind="position", km=50, **charge).soc == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("charge", "code"),
    [
        ({}, "charge_not_given_once"),
        ({"soc": 0.5, "volts": 90}, "charge_not_given_once"),
        ({"volts": 3.7}, "volts_out_of_range"),
        ({"ah": "full"}, "charge_not_a_number"),
    ],
)
def test_a_charge_that_is_not_clear_is_refused(case, charge, code):
    with pytest.raises(InputError) as refusal:
        read(case, kind="soc", **charge)
    assert refusal.value.message.code == code


@pytest.mark.parametrize(
    ("now", "typed", "meant"),
    [
        ("day 1 16:00", "09:40", "day 1 09:40"),
        ("day 2 08:00", " 9.40", "day 2 09:40"),
        ("day 1 19:00", "17:05", "day 1 17:05"),
        ("day 1 19:00", "09:40", "day 2 09:40"),
        ("day 2 10:00", "day 1 09:40", "day 1 09:40"),
    ],
)
def test_a_time_needs_no_day(case, now, typed, meant):
    assert read(case, now, kind="position", km=50, soc=0.5, time=typed).time == meant
