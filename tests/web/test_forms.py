"""The forms for notes."""

from typing import get_args

import pytest

from strategy.live.notes import Confirm, Note
from strategy.web.forms import list_forms
from tests.live.conftest import load_toy, toy_path  # noqa: F401
from tests.live.test_loops import HELD


def test_every_field_of_every_note_can_be_typed(load_toy):  # noqa: F811
    typed = {(form.kind, field.name) for form in list_forms(load_toy(HELD)) for field in form.fields}
    notes = [note for note in get_args(Note) if note is not Confirm]  # That one is only ever a button.
    taken = {(note.model_fields["kind"].default, name) for note in notes for name in note.model_fields}
    assert {name for _, name in taken - typed} == {"kind", "run"}  # The page and the live loop fill these in.


def test_a_race_without_loops_or_stops_does_not_ask_for_them(load_toy):  # noqa: F811
    names = {field.name for form in list_forms(load_toy(None)) for field in form.fields}
    assert not {"loop", "loops", "stop"} & names


def test_a_place_is_typed_in_the_cases_units(load_toy):  # noqa: F811
    form = next(form for form in list_forms(load_toy({"units": "miles"})) if form.kind == "km")
    assert (form.fields[0].label, form.fields[0].scale) == ("mile", pytest.approx(1.609344))


def test_stops_that_share_a_name_can_be_told_apart(load_toy):  # noqa: F811
    case = load_toy({"race.stops": [{"name": "Gate", "km": km, "minutes": 10} for km in (50, 90)]})
    form = next(form for form in list_forms(case) if form.kind == "at_stop")
    assert form.fields[0].choices == ((case.stops[0].id, "Gate, km 50"), (case.stops[1].id, "Gate, km 90"))
