"""The base of every validated table, and plain words for what is wrong with one."""

import difflib
import re
from collections.abc import Callable, Iterable
from typing import Annotated, Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator
from pydantic_core import ErrorDetails

from strategy.errors import CodedError, InputError
from strategy.files.miles import find_as_written, to_metric_key, to_metric_value, to_miles
from strategy.messages import Message, add_context, message_of

# Strict, so that `true` and "250" are not taken for numbers. The bounds keep every product of them finite.
Number = Annotated[float, Field(strict=True, ge=-1e9, le=1e9)]
Positive = Annotated[float, Field(strict=True, gt=0, le=1e9)]
NonNegative = Annotated[float, Field(strict=True, ge=0, le=1e9)]
Fraction = Annotated[float, Field(strict=True, ge=0, le=1)]
Efficiency = Annotated[float, Field(strict=True, gt=0, le=1)]
Count = Annotated[int, Field(strict=True, ge=1, le=100_000)]

Key = tuple[str | int, ...]

# Pydantic names Python's types. These are the words of someone who writes TOML.
_WANTED = {
    "model_type": "should be a table",
    "dict_type": "should be a table",
    "tuple_type": "should be a list",
    "list_type": "should be a list",
    "float_parsing": "should be a valid number",
    "int_type": "should be a whole number",
    "int_parsing": "should be a whole number",
    "int_from_float": "should be a whole number",
    "bool_type": "should be true or false",
    "bool_parsing": "should be true or false",
    "string_type": "should be text in quotes",
    "string_too_short": "should not be empty",
}


class Spec(BaseModel):
    """The base of every validated table. It is immutable, and refuses unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _read_miles(cls, data: Any) -> Any:
        """Turn keys in miles or mph into the table's own, which are metric."""
        if not isinstance(data, dict):
            return data
        for key in [key for key in data if isinstance(key, str) and key not in cls.model_fields]:
            metric = to_metric_key(key)
            if metric in cls.model_fields:
                if metric in data:
                    raise KeyProblem(key, "miles_and_km", "and {metric} are the same thing. Remove one.", metric=metric)
                data = {**data, metric: to_metric_value(data[key])}
                del data[key]
        return data


class KeyProblem(CodedError, ValueError):
    """A value that does not fit with others. Whoever knows which file set `key` turns it into an `InputError`."""

    def __init__(self, key: str, code_or_message: str, template: str | None = None, /, **fields: Any) -> None:
        self.key: Key = tuple(int(part) if part.isdigit() else part for part in key.split("."))
        self.problem = CodedError(code_or_message, template, **fields).message
        super().__init__(add_context(self.problem, "{key}: {problem}", key=key))

    def __reduce__(self) -> tuple[Any, ...]:
        return KeyProblem, (join_key(self.key), self.problem)


def key_error(origin: str, key: Key, problem: str | Exception) -> InputError:
    """Make the error for a bad key. `origin` is the file or the argument that set it."""
    return InputError(add_context(problem, "{origin}: {key}: {problem}", origin=origin, key=join_key(key)))


S = TypeVar("S", bound=Spec)


def validate(model: type[S], data: Any, origin: Callable[[Key], str]) -> S:
    """Build `model`, or raise one `InputError`. `origin` names the file that set a key."""
    try:
        return model.model_validate(data)
    except ValidationError as failure:
        # A misspelt key also shows as a missing one; the misspelling is the cause.
        error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
        key, problem = _explain(model, _restate_in_miles(error, data))
        raise key_error_as_written(data, origin, key, problem) from None


def key_error_as_written(data: Any, origin: Callable[[Key], str], key: Key, problem: str) -> InputError:
    """Make the error for a bad key of `data`. The checks use metric keys, but the user may have written miles."""
    written, _ = find_as_written(data, key)
    return key_error(origin(written), written, problem)


def _restate_in_miles(error: ErrorDetails, data: Any) -> ErrorDetails:
    """Give an error's value and its bound in miles or mph, if that is how the key was written."""
    written, value = find_as_written(data, error["loc"])
    if join_key(written) == join_key(error["loc"]) or value is None:
        return error
    wanted = re.sub(r"(?<= )-?[\d.]+$", lambda bound: f"{to_miles(float(bound[0])):g}", error["msg"])
    return {**error, "input": value, "msg": wanted}


def join_key(key: Key) -> str:
    return ".".join(str(part) for part in key if part != "[key]")


def suggest_name(word: str, known: Iterable[str]) -> str:
    """Return a sentence that suggests the known name nearest to `word`, or an empty one if none is near."""
    names = list(known)
    close = difflib.get_close_matches(word.lower(), names, n=1, cutoff=0.6)
    close = close or [name for name in names if name.startswith(word.lower() + "_")]
    return f" Did you mean {close[0]!r}?" if close else ""


def advise(key: str, option: str, otherwise: str) -> Message:
    """Say how to mend a file: by an `option` of the case table or the flag `key`, or `otherwise` by editing it."""
    if not key:
        return Message("edit_file", "To mend it, {otherwise}.", otherwise=otherwise)
    if key.startswith("--"):
        text = "Give `table` {option}, or {otherwise}."
        return Message("give_table_option", text, option=option.replace(" = ", "="), otherwise=otherwise)
    return Message("set_table_key", "Set {key}.{option}, or {otherwise}.", key=key, option=option, otherwise=otherwise)


def _explain(model: type[Spec], error: ErrorDetails) -> tuple[Key, str]:
    """Return the key that a pydantic error is about, and its problem in a user's words."""
    key = error["loc"]
    kind = error["type"]
    context = error.get("ctx", {})
    cause = context.get("error")
    if isinstance(cause, KeyProblem):
        return (*key, *cause.key), cause.problem
    if kind == "extra_forbidden":
        known = _list_keys(model, key[:-1])
        hint = suggest_name(str(key[-1]), known) or f" Known keys: {', '.join(known)}."
        return key, Message("unknown_key", "unknown key.{hint}", hint=hint)
    if kind == "missing":
        return key, Message("key_missing", "is missing. Add it.")
    if cause is not None:
        return key, message_of(cause)
    if kind in ("too_long", "too_short"):
        return key, _explain_length(context)
    given = repr(error["input"])
    given = given if len(given) < 60 else given[:57] + "..."
    if error["input"] != error["input"]:
        return key, Message("value_is_nan", "is not a number (nan). Give a finite number.")
    wanted = _WANTED.get(kind) or error["msg"].removeprefix("Input ")
    if kind == "less_than_equal" and context["le"] == 1:
        text = "{wanted}, but is {given}. Give a fraction, not a percentage."
        return key, Message("value_not_a_fraction", text, wanted=wanted, given=given)
    return key, Message("value_invalid", "{wanted}, but is {given}.", wanted=wanted, given=given)


def _explain_length(context: dict[str, Any]) -> Message:
    count = context["actual_length"]
    entries = "too many entries" if count is None else f"{count} {'entry' if count == 1 else 'entries'}"
    if "max_length" in context:
        text = "has {entries}, and the most allowed is {most}. Remove some."
        return Message("list_too_long", text, entries=entries, most=context["max_length"])
    text = "has {entries}, and needs at least {least}. Add more."
    return Message("list_too_short", text, entries=entries, least=context["min_length"])


def _list_keys(model: type[Spec], key: Key) -> list[str]:
    """List the keys that the table at `key` may have."""
    for part in key:
        if isinstance(part, str) and part in model.model_fields:
            model = _find_table(model.model_fields[part].annotation) or model
    return list(model.model_fields)


def _find_table(annotation: Any) -> type[Spec] | None:
    """Find the `Spec` in a type such as `list[Stop] | None`."""
    if isinstance(annotation, type) and issubclass(annotation, Spec):
        return annotation
    return next(filter(None, map(_find_table, get_args(annotation))), None)
