"""Ask a release the questions whose answers are in `stored/`. This file uses only what release 2 documented."""

from dataclasses import fields, is_dataclass
from datetime import datetime
from typing import get_args, get_type_hints


def to_plain(value):
    """Turn typed figures into JSON's values, by field name. The paths of a plan are left out."""
    if is_dataclass(value):
        names = [part.name for part in fields(value) if part.name not in ("result", "earlier", "measure")]
        return {name: to_plain(getattr(value, name)) for name in names}
    if isinstance(value, list | tuple):
        return [to_plain(item) for item in value]
    return value.timestamp() if isinstance(value, datetime) else value


def ask_live(live):
    view = live.view()
    return {
        "view": to_plain(view),
        "figures": to_plain(view.result.figures),
        "summary": view.result.summary,
        "debrief": to_plain(live.debrief()),
    }


def list_fields(kind, path=""):
    """List the dotted name of every field under a type, such as `now.next_stop.km`."""
    if not is_dataclass(kind):
        return [name for inner in get_args(kind) for name in list_fields(inner, path)]
    names = []
    for name, hint in get_type_hints(kind).items():
        names.append(path + name)
        if name not in ("result", "measure"):
            names += list_fields(hint, f"{path}{name}.")
    return names
