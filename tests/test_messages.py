import copy
import json
import pickle
from pathlib import Path

import numpy as np
import pytest

from strategy.errors import InputError, NoLegalPlan, Unavailable
from strategy.files.spec import KeyProblem
from strategy.messages import (
    PYTHON,
    Message,
    Wording,
    add_context,
    from_stored,
    is_named,
    message_of,
    say_unnamed_place,
    to_stored,
)
from strategy.units import METRIC, MILE, MILES, MPH
from strategy.web.wording import PageWording


class Shouting(Wording):
    def name_argument(self, name):
        return name.upper()


def past_a_stop(stop="Katherine"):
    text = "{km:given}: is past {stop}, at {stop_m:place}. Give `loops`."
    return Message("past", text, km=400.0, stop=stop, stop_m=np.float64(200 * MILE), measure=MILES)


def test_a_message_is_the_sentence_for_python_and_each_edge_names_arguments_its_own_way():
    assert past_a_stop() == "`km` 400: is past Katherine, at mile 200. Give `loops`."
    assert Shouting().say(past_a_stop()) == "KM 400: is past Katherine, at mile 200. Give LOOPS."


def test_braces_and_backticks_in_a_field_or_in_bare_text_do_nothing():
    assert Shouting().say(past_a_stop("`km` {0}")) == "KM 400: is past `km` {0}, at mile 200. Give LOOPS."
    assert Shouting().say(InputError("`km` {0}")) == "`km` {0}"


@pytest.mark.parametrize(
    ("measure", "said"),
    [(METRIC, "km 16, km 16.1, 16.09 km, 80 km/h"), (MILES, "mile 10, mile 10, 10.00 miles, 50 mph")],
)
def test_places_lengths_and_speeds_are_in_the_units_of_the_case(measure, said):
    text = "{at_m:place}, {at_m:exact_place}, {at_m:length.2}, {top_ms:speed}"
    assert Message("units", text, at_m=10 * MILE, top_ms=50 * MPH, measure=measure) == said


def test_lists_paths_and_numbers_that_are_not_finite_make_valid_json():
    text = "{names!r} {parts:sentences} {path} {soc:g}"
    message = Message("mixed", text, names=("a", "b"), parts=["One.", "Two."], path=Path("x.csv"), soc=np.nan)
    assert message == "'a', 'b' One. Two. x.csv nan"
    assert json.loads(json.dumps(PYTHON.describe(message), allow_nan=False))["fields"]["names"] == ["a", "b"]


def test_context_keeps_the_code_and_fields_and_the_inner_message_is_worded_by_the_edge():
    outer = add_context(InputError(past_a_stop()), "{path}: {problem}", path="log.csv")
    assert (outer.code, outer.fields["km"], outer.fields["path"]) == ("past", 400, "log.csv")
    assert Shouting().say(outer) == "log.csv: KM 400: is past Katherine, at mile 200. Give LOOPS."


@pytest.mark.parametrize(
    "send",
    [
        copy.deepcopy,
        lambda m: pickle.loads(pickle.dumps(m)),
        lambda m: from_stored(json.loads(json.dumps(to_stored(m)))),
    ],
)
def test_a_message_survives_being_copied_pickled_or_stored(send):
    message = add_context(past_a_stop(), "Not saved. {problem}")
    assert Shouting().describe(send(message)) == Shouting().describe(message)
    assert len({message, send(message)}) == 1


@pytest.mark.parametrize(
    "error",
    [
        InputError("empty", "{path}: is empty.", path="a"),
        Unavailable("empty", "{path}: is empty.", path="a"),
        KeyProblem("a", "empty", "is empty.", path="a"),
        NoLegalPlan(Message("empty", "{path}: is empty.", path="a"), "floor", 12.0),
    ],
)
def test_errors_keep_their_sentence_code_and_fields_between_processes(error):
    back = pickle.loads(pickle.dumps(error))
    assert (str(back), back.args[0]) == ("a: is empty.", "a: is empty.")
    assert (back.code, back.fields["path"]) == ("empty", "a")


def test_the_live_page_names_its_labels_and_gives_a_place_in_the_units_that_it_was_typed_in():
    assert PageWording(MILES).say(past_a_stop()) == "mile 248.5: is past Katherine, at mile 200. Give Loops so far."


def test_a_place_whose_name_begins_like_a_distance_is_still_named():
    assert say_unnamed_place(500_000, METRIC) == "km 500"
    assert not is_named(say_unnamed_place(500_000, METRIC))
    assert is_named("km 500 rest area")


def test_bare_text_is_still_a_message():
    assert (InputError("No.").args, InputError("No.").code) == (("No.",), "text")
    assert message_of(OSError(2, "Gone")) == "[Errno 2] Gone"
    assert NoLegalPlan("No.", "floor", 12.0, 60.0).args == ("No.", "floor", 12.0, 60.0)
