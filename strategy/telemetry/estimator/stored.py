"""Stores dataclasses that hold arrays as JSON, reads them back exactly, and notices when their layout changes."""

import base64
import json
from dataclasses import is_dataclass
from datetime import datetime
from enum import Enum
from functools import cache
from typing import Annotated, Any, TypeVar, get_args, get_origin, get_type_hints

import numpy as np
from pydantic import PlainValidator, TypeAdapter

from strategy.files.text import digest
from strategy.messages import from_stored, to_stored
from strategy.units import Array

T = TypeVar("T")


def _array(stored: dict[str, Any]) -> Array:
    return np.frombuffer(base64.b64decode(stored["float64"]), "<f8").reshape(stored["shape"]).copy()


StoredArray = Annotated[Array, PlainValidator(_array)]
StoredMessage = Annotated[str, PlainValidator(lambda text: text)]  # A plain `str` field would drop a message's code.


def dumps(value: object) -> str:
    return json.dumps(value, default=_plain)


def loads(kind: type[T], text: str) -> T:
    value: T = _adapter(kind).validate_python(json.loads(text, object_hook=_revive_message))  # type: ignore[arg-type]
    return value


def hash_layout(kind: type, *others: object) -> str:
    """Return a hash that changes when a field of `kind`, at any depth, is added, removed, renamed or retyped.

    The classes' own names are not stored, so they do not count. `others` are plain values that are hashed with it.
    """
    return digest(json.dumps([_describe(kind), *others]).encode())[:16]


def _describe(kind: Any) -> object:
    if kind == StoredArray:
        return "array"
    if kind == StoredMessage:
        return "str"
    if isinstance(kind, type) and issubclass(kind, Enum):
        return {member.name: member.value for member in kind}
    if is_dataclass(kind) or hasattr(kind, "_fields"):
        return {name: _describe(hint) for name, hint in get_type_hints(kind, include_extras=True).items()}
    if get_origin(kind) in (list, tuple, dict):
        return [get_origin(kind).__name__, *map(_describe, get_args(kind))]
    # What is left is a union or a literal, which has arguments, or else a plain type or a literal's value.
    return [_describe(part) for part in get_args(kind)] or getattr(kind, "__name__", repr(kind))


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray):
        return {"shape": value.shape, "float64": base64.b64encode(value.astype("<f8").tobytes()).decode()}
    if isinstance(value, datetime):
        return value.isoformat()
    if isinstance(value, np.generic):
        return value.item()
    return {name: to_stored(field) for name, field in vars(value).items()}


def _revive_message(stored: dict[str, Any]) -> Any:
    return from_stored(stored) if stored.keys() >= {"code", "template", "fields"} else stored


@cache
def _adapter(kind: type) -> TypeAdapter[Any]:
    return TypeAdapter(kind)
