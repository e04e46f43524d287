"""The page's forms. Each is made from a note's own fields, so it asks for what the note takes, within its bounds.

To give a new kind of note a form, add it to `_MENU`, and add any new field to `LOOKS`.
"""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Literal, NamedTuple

from strategy.case.case import Case
from strategy.live import notes
from strategy.units import KM, Measure

_PERCENT = 0.01

Choices = tuple[tuple[str | bool, str], ...]  # each value with its words


class Entry(NamedTuple):
    """A line of the page's menu. Its form has the `fields` of `note` that are named, or else all of them."""

    title: str
    note: type[notes.Note]
    fields: str = ""


class Look(NamedTuple):
    """How a field is shown. What is typed is multiplied by `scale`, and `hint` shows while the field is empty."""

    label: str
    hint: str = ""
    scale: float = 1.0


_MENU = {
    "Where the car is": [
        Entry("Where the car is, by hand", notes.ByHand, "km time soc volts ah minutes_left overrun_min loops"),
        Entry("A corrected distance", notes.CorrectKm),
        Entry("It is at a stop", notes.AtStop),
        Entry("A stop was served, or was not", notes.StopServed),
        Entry("The loops driven at a stop", notes.LoopsDriven),
        Entry("It has finished, or has not", notes.Finished),
    ],
    "The day": [
        Entry("A delay", notes.Delay),
        Entry("A penalty", notes.Penalty),
        Entry("Where to camp tonight", notes.Camp),
        Entry("An overrun at the close", notes.Overrun),
    ],
    "The weather": [
        Entry("The sun is not as forecast", notes.SunShare),
        Entry("A new forecast", notes.NewForecast),
    ],
    "The pack and the array": [
        Entry("A corrected SoC", notes.CorrectSoc, "soc volts ah"),
        Entry("A dead string", notes.DeadString),
        Entry("Cells are bypassed or swapped", notes.PackChange),
    ],
    "The trailer": [
        Entry("The car is on its trailer", notes.OnTrailer),
        Entry("The car is off its trailer", notes.OffTrailer),
        Entry("The distance trailered so far", notes.Trailered),
    ],
    "The organiser": [
        Entry("A stop is changed", notes.Amend, "stop km closes cancelled time"),
        Entry("The driving hours are changed", notes.Amend, "drive_hours day time"),
        Entry("The finish is moved", notes.Amend, "finish_km time"),
    ],
    "The telemetry": [
        Entry("The logger's clock is wrong", notes.CorrectClock, "minutes time since"),
        Entry("A sensor is wrong", notes.CorrectSensor),
    ],
}
_NOT_ON_A_TRACK = (notes.Camp, notes.OnTrailer, notes.OffTrailer, notes.Trailered)

# A key is a field's name, or `kind.name` if that kind of note needs words of its own.
LOOKS = {
    "km": Look("{place}"),
    "soc": Look("SoC, %", scale=_PERCENT),
    "volts": Look("or volts", "at rest"),
    "ah": Look("or Ah", "left in the pack"),
    "time": Look("Time", "now, or 09:40"),
    "minutes": Look("Minutes"),
    "minutes_left": Look("Stop left, min", "if at one"),
    "overrun_min": Look("Overrun, min", "if in camp"),
    "stop": Look("Stop"),
    "at_stop.minutes_left": Look("Minutes left", "from its halt"),
    "served": Look("Served"),
    "finished": Look("Finished"),
    "finished.time": Look("Time", "when it halted"),
    "loop": Look("Loop"),
    "loops": Look("Loops so far", "as advised, or Town=2"),
    "count": Look("Times, with this one"),
    "day": Look("Day", "the last that closed"),
    "until": Look("Until", "tonight, or 14:00"),
    "path": Look("Weather file"),
    "sun.share": Look("% of forecast", scale=_PERCENT),
    "dead_string.share": Look("% of the array lost", scale=_PERCENT),
    "bypassed": Look("Series groups out", "in all"),
    "swapped": Look("Modules swapped"),
    "capacity": Look("Capacity, % of the case's", "as it was", scale=_PERCENT),
    "to": Look("To", "the end of this leg"),
    "off_trailer.km": Look("Unloaded at {place}", "where GPS has it"),
    "trailered.km": Look("In all, {distance}"),
    "amendment.km": Look("Moved to {place}", "not moved"),
    "closes": Look("Closes", "or day 2 14:00"),
    "cancelled": Look("Cancelled"),
    "drive_hours": Look("Hours", "08:30 to 16:00"),
    "amendment.day": Look("Day", "every day left"),
    "finish_km": Look("Finish at {place}"),
    "amendment.time": Look("In force from", "now, or 09:40"),
    "clock.minutes": Look("Minutes to add", "such as -60"),
    "clock.time": Look("or the true time", "of the last row"),
    "clock.since": Look("For the rows since"),
    "sensor": Look("Sensor"),
    "gain": Look("Multiply it by", "1, or -1 if reversed"),
    "offset": Look("Then add", "0"),
    "use": Look("Believe it"),
    "since": Look("Since", "its fault, or 09:40"),
}
_CHOICE_WORDS: dict[str | bool, str] = {
    True: "yes",
    False: "no",
    "jump": "the clock last jumped",
    "start": "the start",
    "checked": "if it passes the checks",
}


@dataclass(frozen=True)
class Field:
    """One input. `least` and `most` are in the units that are typed. `hours` are two times of day."""

    name: str
    label: str
    type: Literal["number", "text", "choice", "hours", "file"]
    hint: str = ""
    scale: float = 1.0
    is_required: bool = False
    is_whole: bool = False
    least: float | None = None
    most: float | None = None
    choices: Choices = ()


@dataclass(frozen=True)
class Form:
    """The form for a `kind` of note. It stands in the menu under `group`."""

    group: str
    title: str
    kind: str
    fields: tuple[Field, ...]


def list_forms(case: Case) -> list[Form]:
    """List the forms for the notes that this race can take."""
    forms = [
        _build_form(group, entry, case)
        for group, entries in _MENU.items()
        for entry in entries
        if not (case.is_on_a_track and entry.note in _NOT_ON_A_TRACK)
    ]
    return [form for form in forms if not any(_has_nothing_to_choose(field) for field in form.fields)]


def fill_label(look: Look, measure: Measure) -> str:
    return look.label.format(place=measure.place_word, distance=measure.distance_word)


def _has_nothing_to_choose(field: Field) -> bool:
    return field.type == "choice" and field.is_required and not field.choices


@cache
def _read_schema(note: type[notes.Note]) -> dict[str, Any]:
    return note.model_json_schema()


def _build_form(group: str, entry: Entry, case: Case) -> Form:
    schema = _read_schema(entry.note)
    kind = entry.note.model_fields["kind"].default
    names = entry.fields.split() or [name for name in schema["properties"] if name != "kind"]
    fields = []
    for name in names:
        if name == "loops" and not case.layout:
            continue
        rules = schema["properties"][name]
        field = _build_field(name, LOOKS.get(f"{kind}.{name}") or LOOKS[name], rules, case)
        is_the_subject = entry.note is notes.Amend and name == names[0]
        has_default_choice = bool(field.choices) and rules.get("default") is not None  # It needs no empty choice.
        is_required = name in schema.get("required", ()) or is_the_subject or has_default_choice
        fields.append(replace(field, is_required=is_required))
    return Form(group, entry.title, kind, tuple(fields))


def _build_field(name: str, look: Look, rules: dict[str, Any], case: Case) -> Field:
    """Build a field from its JSON schema, `rules`."""
    rules = rules | rules.get("anyOf", [{}])[0]  # An optional field is its own type, or else null.
    field = Field(name, fill_label(look, case.measure), "text", look.hint)
    choices = _list_choices(name, rules, case)
    if choices is not None:
        return replace(field, type="choice", choices=choices)
    if name == "path":
        return replace(field, type="file")
    if rules["type"] == "array":
        return replace(field, type="hours")
    if rules["type"] == "string":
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


def _list_choices(name: str, rules: dict[str, Any], case: Case) -> Choices | None:
    """List the values that a field may take, with its default first. Return None if they are not a list."""
    if name == "loop":
        return tuple((loop, loop) for loop in case.base.loops)
    if name in ("stop", "to"):
        return _list_stops(case)
    values = [True, False] if rules["type"] == "boolean" else rules.get("enum")
    if values is None:
        return None
    values = sorted(values, key=lambda value: value != rules.get("default"))
    return tuple((value, _CHOICE_WORDS.get(value, str(value))) for value in values)


def _list_stops(case: Case) -> Choices:
    """List the stops by name. One that shares its name is given by its id, and shown with its place."""
    stops = [stop for stop in case.base.stops if stop.kind not in ("delay", "camp")]
    times_named = Counter(stop.name for stop in stops)
    return tuple(
        (stop.name, stop.name)
        if times_named[stop.name] == 1
        else (stop.id, f"{stop.name}, {case.measure.at(stop.distance_m)}")
        for stop in stops
    )
