"""Warnings and errors as a code with fields, and the one place that turns them into sentences.

Give a code, a template (a plain string, never an f-string) and the fields as keywords:

    notes.append(Message("sun_spilled", "{spilled_wh:.0f} Wh of sun is spilled.", spilled_wh=spilled_wh))
    raise InputError("file_empty", "{path}: is empty. Export or fetch it again.", path=path)
    raise KeyProblem("race.finish_km", "finish_off_route", "is past the end, km {end_km:g}.", end_km=end_km)
    raise NoLegalPlan(Message("days_run_out", "The {days} days have run out.", days=days), "time_limit", km)

If that does not fit on one line, name the template first:

    text = "{km:given}: is past {stop}, at {stop_m:place}. Check the day, and give `loops`."
    raise InputError("km_past_night_stop", text, km=km, stop=stop.name, stop_m=stop.distance_m, measure=case.measure)

A code is in snake_case and has one meaning, so it has one template in the whole source. A field's name ends in its
unit. A template takes the formats of `str.format`, such as `{soc:.1%}` and `{heading!r}`, and these:

    `soc`               an argument's name: `soc` in Python, --soc on the command line, a label on the web page
    {km:given}          an argument with its value: `km` 322 in Python, and --km 322 or --miles 200 as it was typed
    {car_m:place}       "km 322" or "mile 200", from metres. `exact_place` adds a tenth unless it is whole.
    {gap_m:length}      "41 km" or "25 miles", from metres
    {top_ms:speed}      "85 km/h" or "53 mph", from m/s
    {parts:sentences}   a list joined by spaces. Any other list is joined by commas.

Places, lengths and speeds need `measure=`, the case's units, and may have decimals: `{gap_m:length.1}`. Text in a
field is only text: its braces and backticks do nothing. A field may be another message, or an exception.

A `Message` is also a `str`, which holds the sentence as Python's users read it, so it goes wherever a string goes.
But putting it in an f-string loses its code. Pass it as a field, or use `add_context`, which keeps the code:

    raise InputError(add_context(error, "{path}: row {row}: {problem}", path=path, row=row))

To tell messages apart, test `.code` and read `.fields`, never the sentence. `message_of` gives the message in an
exception or a string. Each edge of the program has a `Wording`, whose `say` makes the sentence for its users.
"""

import math
from dataclasses import dataclass
from string import Formatter
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from strategy.units import Measure

PLAIN_TEXT = "text"  # the code of a message that came as a bare string, such as a library's


class Message(str):
    """A warning or an error: a stable `code`, the `fields` that describe this case of it, and a `template`."""

    code: str
    template: str
    fields: dict[str, Any]
    in_miles: bool

    def __new__(cls, code: str, template: str, /, *, measure: "Measure | None" = None, **fields: Any) -> "Message":
        in_miles = measure is not None and measure.distance_word == "miles"
        return _build(code, template, {name: _simplify(value) for name, value in fields.items()}, in_miles)

    def __reduce__(self) -> tuple[Any, ...]:
        return _build, (self.code, self.template, self.fields, self.in_miles)


def message_of(source: str | BaseException) -> Message:
    """Return the message that an exception or a string holds. Bare text gets the code `PLAIN_TEXT`."""
    held = source.args[0] if isinstance(source, BaseException) and source.args else source
    return held if isinstance(held, Message) else Message(PLAIN_TEXT, "{text}", text=str(source))


def add_context(problem: str | BaseException, template: str, /, **fields: Any) -> Message:
    """Say where a problem is, or how to mend it. It keeps its code and fields, and is `{problem}` in the template."""
    inner = message_of(problem)
    return Message(inner.code, template, **{**inner.fields, **fields, "problem": inner})


@dataclass(frozen=True)
class Wording:
    """How messages are worded for Python's users. The command line and the web page each have a subclass."""

    def name_argument(self, name: str) -> str:
        return f"`{name}`"

    def quote_argument(self, name: str, value: Any) -> str:
        """Word an argument together with the value that it was given."""
        number_format = "g" if isinstance(value, float) else ""
        return f"{self.name_argument(name)} {value:{number_format}}"

    def say(self, source: str | BaseException) -> str:
        """Turn a message, or the one in an exception, into its sentence."""
        message = message_of(source)
        return self._fill(message.template, message.fields, message.in_miles)

    def describe(self, source: str | BaseException) -> dict[str, Any]:
        """Return the `code`, `fields` and `message` that JSON output gives. A nested message is only its sentence."""
        message = message_of(source)
        fields = {name: self._say_nested(value) for name, value in message.fields.items()}
        return {"code": message.code, "fields": fields, "message": self.say(message)}

    def export(self, summary: dict[str, Any]) -> dict[str, Any]:
        """Word every message in a summary, and add its warnings' codes and fields as `warning_details`."""
        exported: dict[str, Any] = self._say_nested(summary)
        if "warnings" in summary:
            exported["warning_details"] = [self.describe(warning) for warning in summary["warnings"]]
        return exported

    def _say_nested(self, value: Any) -> Any:
        if isinstance(value, list):
            return [self._say_nested(item) for item in value]
        if isinstance(value, dict):
            return {key: self._say_nested(item) for key, item in value.items()}
        return self.say(value) if isinstance(value, Message) else value

    def _fill(self, template: str, fields: dict[str, Any], in_miles: bool) -> str:
        words = []
        for literal, name, spec, conversion in Formatter().parse(template):
            for index, piece in enumerate(literal.split("`")):
                is_in_backticks = index % 2 == 1
                words.append(self.name_argument(piece) if is_in_backticks else piece)
            if name is None:
                continue
            value = self._say_nested(fields[name])
            if spec == "given":
                words.append(self.quote_argument(name, value))
            else:
                words.append(_format(value, spec or "", conversion, in_miles))
        return "".join(words)


PYTHON = Wording()


def say_unnamed_place(at_m: float, measure: "Measure") -> Message:
    """Word a place that is known only by its distance."""
    return Message("unnamed_place", "{at_m:exact_place}", at_m=at_m, measure=measure)


def is_named(place: str) -> bool:
    """Tell whether the words for a place say more than its distance."""
    return message_of(place).code != "unnamed_place"


def to_stored(value: Any) -> Any:
    """Turn a message, or a list of them, into plain values for a JSON file. `from_stored` gives it back whole."""
    if isinstance(value, list | tuple):
        return [to_stored(item) for item in value]
    if not isinstance(value, Message):
        return value
    fields = {name: to_stored(field) for name, field in value.fields.items()}
    return {"code": value.code, "template": value.template, "fields": fields, "in_miles": value.in_miles}


def from_stored(value: Any) -> Any:
    """Rebuild what `to_stored` was given. A bare string, as older files hold, stays as it is."""
    if isinstance(value, list):
        return [from_stored(item) for item in value]
    if not isinstance(value, dict):
        return value
    fields = {name: from_stored(field) for name, field in value["fields"].items()}
    return _build(value["code"], value["template"], fields, value["in_miles"])


def _build(code: str, template: str, fields: dict[str, Any], in_miles: bool) -> Message:
    message = str.__new__(Message, PYTHON._fill(template, fields, in_miles))
    vars(message).update(code=code, template=template, fields=fields, in_miles=in_miles)
    return message


def _simplify(value: Any) -> Any:
    """Reduce a field to what JSON can hold. Paths, dates and numbers that are not finite become text."""
    if hasattr(value, "tolist"):  # NumPy's numbers and arrays
        value = value.tolist()
    if isinstance(value, BaseException):
        return message_of(value)
    if isinstance(value, list | tuple):
        return [_simplify(item) for item in value]
    if value is None or isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    return str(value)


def _format(value: Any, spec: str, conversion: str | None, in_miles: bool) -> str:
    if isinstance(value, list):
        if spec == "sentences":
            return " ".join(value)
        return ", ".join(_format(item, spec, conversion, in_miles) for item in value)
    if conversion == "r":
        return format(repr(value), spec)
    if isinstance(value, str):
        return value
    kind, _, digits = spec.partition(".")
    if kind not in ("place", "exact_place", "length", "speed"):
        return format(value, spec)

    from strategy.units import METRIC, MILES  # It imports NumPy, which `strategy --help` should not wait for.

    measure = MILES if in_miles else METRIC
    if kind == "exact_place":
        return measure.exactly_at(value)
    return {"place": measure.at, "length": measure.length, "speed": measure.pace}[kind](value, int(digits or 0))
