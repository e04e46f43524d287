"""The page's forms. There is one for each kind of note, made from the note's own fields.

A new kind of note gets a form without any change here. To word it well, add it to `_TITLES`, and its fields to `LOOKS`.
"""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Literal, NamedTuple, get_args

from strategy.case.case import Case
from strategy.live.notes import Note
from strategy.units import KM

_PERCENT = 0.01


class Look(NamedTuple):
    """How a field is shown. What is typed is multiplied by `scale`, and `hint` says what an empty field means."""

    label: str
    hint: str = ""
    scale: float = 1.0


# These are in the order of the page's menu.
_TITLES = {
    "position": "Where the car is, by hand",
    "km": "A corrected distance",
    "soc": "A corrected SoC",
    "sun": "The sun is not as forecast",
    "forecast": "A new forecast",
    "camp": "Where to camp tonight",
    "loops": "The loops driven at a stop",
    "delay": "A delay",
    "penalty": "A penalty",
    "dead_string": "A dead string",
    "clock": "The logger's clock is wrong",
    "sensor": "A sensor is wrong",
}
# A key is a field's name, or `kind.name` if that kind of note needs words of its own.
LOOKS = {
    "km": Look("{place}"),
    "soc": Look("SoC, %", scale=_PERCENT),
    "volts": Look("or volts", "at rest"),
    "ah": Look("or Ah", "left in the pack"),
    "time": Look("Time", "now, or 09:40"),
    "until": Look("Until", "tonight, or 14:00"),
    "minutes": Look("Minutes"),
    "minutes_left": Look("Stop left, min", "if at one"),
    "overrun_min": Look("Overrun, min", "if in camp"),
    "loop": Look("Loop"),
    "loops": Look("Loops so far", "as advised, or Town=2"),
    "count": Look("Times, with this one"),
    "path": Look("Weather file"),
    "sun.share": Look("% of forecast", scale=_PERCENT),
    "dead_string.share": Look("% of the array lost", scale=_PERCENT),
    "clock.minutes": Look("Minutes to add", "such as -60"),
    "clock.time": Look("or the true time", "of the last row"),
    "clock.since": Look("For the rows since"),
    "sensor": Look("Sensor"),
    "gain": Look("Multiply it by", "1, or -1 if reversed"),
    "offset": Look("Then add", "0"),
    "use": Look("Believe it"),
    "sensor.since": Look("Since", "its fault, or 09:40"),
}
_CHOICE_WORDS = {"jump": "the clock last jumped", "start": "the start", "checked": "if it passes the checks"}
_NOT_TYPED = ("kind", "run")  # The page or the live loop fills these in.


@dataclass(frozen=True)
class Field:
    """One input. `least` and `most` are in the units that are typed. `choices` are pairs of a value and its words."""

    name: str
    label: str
    type: Literal["number", "text", "choice", "checkbox", "file"]
    hint: str = ""
    scale: float = 1.0
    is_required: bool = False
    is_whole: bool = False
    least: float | None = None
    most: float | None = None
    choices: tuple[tuple[str, str], ...] = ()


@dataclass(frozen=True)
class Form:
    kind: str
    title: str
    fields: tuple[Field, ...]


def list_forms(case: Case) -> list[Form]:
    """List the forms for the notes that this race can take."""
    forms = {form.kind: form for note in get_args(Note) if (form := _build_form(note, case))}
    return [forms[kind] for kind in dict.fromkeys([*_TITLES, *forms]) if kind in forms]


@cache
def _read_schema(note: type[Note]) -> dict[str, Any]:
    return note.model_json_schema()


def _build_form(note: type[Note], case: Case) -> Form | None:
    """Build a note's form. Return None if the race offers nothing for a field that must be filled."""
    schema = _read_schema(note)
    kind = note.model_fields["kind"].default
    fields = []
    for name, rules in schema["properties"].items():
        if name in _NOT_TYPED or (name == "loops" and not case.layout):
            continue
        field = _build_field(kind, name, rules, case)
        # A list that begins with its default needs no empty choice.
        field = replace(field, is_required=name in schema.get("required", ()) or "enum" in rules)
        if field.type == "choice" and field.is_required and not field.choices:
            return None
        fields += _add_other_units(field) if name == "soc" else [field]
    return Form(kind, _TITLES.get(kind, schema["title"]), tuple(fields))


def _build_field(kind: str, name: str, rules: dict[str, Any], case: Case) -> Field:
    """Build a field from its JSON schema, `rules`."""
    rules = rules.get("anyOf", [rules])[0]  # An optional field is its own type, or else null.
    look = LOOKS.get(f"{kind}.{name}") or LOOKS.get(name) or Look(name.replace("_", " ").capitalize())
    field = Field(name, look.label.format(place=case.measure.place_word), "text", look.hint)
    choices = _list_choices(name, rules, case)
    if choices is not None:
        return replace(field, type="choice", choices=choices)
    if name == "path":
        return replace(field, type="file")
    if rules.get("type") == "boolean":
        return replace(field, type="checkbox")
    if rules.get("type") not in ("number", "integer"):
        return field
    scale = case.measure.distance_m / KM if name.split("_")[-1] == "km" else look.scale
    least = rules.get("minimum", rules.get("exclusiveMinimum"))
    most = rules.get("maximum", rules.get("exclusiveMaximum"))
    return replace(
        field,
        type="number",
        scale=scale,
        is_whole=rules["type"] == "integer",
        least=None if least is None else round(least / scale, 6),
        most=None if most is None else round(most / scale, 6),
    )


def _list_choices(name: str, rules: dict[str, Any], case: Case) -> tuple[tuple[str, str], ...] | None:
    """List the values that a field may take, or return None if they are not a list."""
    if "enum" in rules:
        values = sorted(rules["enum"], key=lambda value: value != rules.get("default"))
        return tuple((value, _CHOICE_WORDS.get(value, value)) for value in values)
    if name == "loop":
        return tuple((loop, loop) for loop in case.base.loops)
    return None


def _add_other_units(soc: Field) -> list[Field]:
    """Offer the SoC as a percentage, as volts or as Ah. `read_typed_note` converts them."""
    others = [Field(name, LOOKS[name].label, "number", LOOKS[name].hint) for name in ("volts", "ah")]
    return [replace(soc, is_required=False), *others]
