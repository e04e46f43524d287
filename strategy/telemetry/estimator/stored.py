"""Dataclasses that hold arrays, as JSON and back, exactly."""

import base64
import json
from datetime import datetime
from functools import cache
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import PlainValidator, TypeAdapter

from strategy.units import Array

T = TypeVar("T")


def _array(stored: dict[str, Any]) -> Array:
    return np.frombuffer(base64.b64decode(stored["float64"]), "<f8").reshape(stored["shape"]).copy()


StoredArray = Annotated[Array, PlainValidator(_array)]


def dumps(value: object) -> str:
    return json.dumps(value, default=_plain)


def loads(kind: type[T], text: str) -> T:
    value: T = _adapter(kind).validate_python(json.loads(text))  # type: ignore[arg-type]
    return value


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray):
        return {"shape": value.shape, "float64": base64.b64encode(value.astype("<f8").tobytes()).decode()}
    if isinstance(value, datetime):
        return value.isoformat()
    return value.item() if isinstance(value, np.generic) else vars(value)


@cache
def _adapter(kind: type) -> TypeAdapter[Any]:
    return TypeAdapter(kind)
