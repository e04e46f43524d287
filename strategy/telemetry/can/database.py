"""All of a car's DBC files together: which message each id is, and the column that each signal fills."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

from strategy.case.telemetry import DbcFile, TelemetrySpec
from strategy.errors import InputError
from strategy.files.text import read_bytes, squash
from strategy.telemetry.can.dbc import parse_dbc
from strategy.telemetry.can.frames import format_id, mark_id, require_libraries
from strategy.telemetry.can.meanings import describe_signal, find_lettered_names
from strategy.telemetry.headings import Meaning, is_height_heading
from strategy.units import MINUTE

if TYPE_CHECKING:
    from cantools.database.can import Message as Layout

_LARGEST_DBC_BYTES = 20_000_000
_SHORTEST_READING_BITS = 5  # Anything shorter is a flag or a mode, even if it is named `BusCurrent`.
_SHORTEST_CODED_BITS = 16  # An unsigned signal this long says that it has no reading by setting every bit.


@dataclass(frozen=True)
class CanColumn:
    """The column of one signal. A reading is its raw value times `scale`, plus `offset`, in `unit`.

    The raw value `missing` means that the device has no reading. Only a column that `is_kept` may be a channel.
    """

    signal: str
    heading: str
    meaning: Meaning
    unit: str
    scale: float
    offset: float
    missing: int | None
    is_kept: bool = False


@dataclass(frozen=True)
class CanMessage:
    layout: "Layout"
    file: DbcFile
    columns: tuple[CanColumn, ...]


@dataclass(frozen=True)
class CanDatabase:
    """The `messages` by their id on the car's bus, and the `columns` by their heading."""

    messages: dict[int, CanMessage]
    columns: dict[str, CanColumn]
    notes: tuple[str, ...]


def load_database(spec: TelemetrySpec) -> CanDatabase:
    """Load the files of `telemetry.can.dbc`. Raise `InputError` if there are none, or if the extra is missing."""
    require_libraries()
    if spec.can is None or not spec.can.dbc:
        text = "CAN frames mean nothing without the car's DBC file. Set {advised_key} = {advised_value}."
        raise InputError("dbc_missing", text, advised_key="telemetry.can.dbc", advised_value='"car.dbc"')
    contents = tuple(read_bytes(Path(file.file), _LARGEST_DBC_BYTES) for file in spec.can.dbc)
    return _build_database(spec.model_dump_json(), contents)


@lru_cache(maxsize=4)
def _build_database(spec_json: str, contents: tuple[bytes, ...]) -> CanDatabase:
    spec = TelemetrySpec.model_validate_json(spec_json)
    assert spec.can is not None
    notes: list[str] = []
    layouts = [parse_dbc(data, Path(file.file), notes) for file, data in zip(spec.can.dbc, contents, strict=True)]
    messages: dict[int, CanMessage] = {}
    for file, in_file in zip(_name_copies(spec.can.dbc, layouts), layouts, strict=True):
        lettered = find_lettered_names(in_file)
        found = [CanMessage(layout, file, _list_columns(layout, file.name, lettered, spec)) for layout in in_file]
        for message in _choose_kept(found, spec):
            _add_message(messages, message)
    columns = {column.heading: column for message in messages.values() for column in message.columns}
    return CanDatabase(messages, columns, tuple(dict.fromkeys(notes)))


def _name_copies(files: tuple[DbcFile, ...], layouts: "list[list[Layout]]") -> list[DbcFile]:
    """Give a name to each file that has none, if its headings would be the same as those of another id."""
    uses = {
        (file.name, layout.name, signal.name, layout.frame_id + file.offset): None
        for file, in_file in zip(files, layouts, strict=True)
        for layout in in_file
        for signal in layout.signals
    }
    counts = Counter(use[:-1] for use in uses)
    named = []
    for number, (file, in_file) in enumerate(zip(files, layouts, strict=True), 1):
        is_repeated = any(counts[file.name, one.name, signal.name] > 1 for one in in_file for signal in one.signals)
        named.append(file.model_copy(update={"name": f"dbc{number}"}) if is_repeated and not file.name else file)
    return named


def _list_columns(layout: "Layout", copy_name: str, lettered: set[str], spec: TelemetrySpec) -> tuple[CanColumn, ...]:
    columns = []
    for signal in (signal for signal in layout.signals if signal.length >= _SHORTEST_READING_BITS):
        is_coded = not signal.is_signed and not signal.is_float and signal.length >= _SHORTEST_CODED_BITS
        column = CanColumn(
            signal=signal.name,
            heading=".".join(filter(None, [copy_name, layout.name, signal.name])),
            meaning=describe_signal(signal, layout, copy_name, lettered),
            unit=signal.unit or "",
            scale=signal.scale,
            offset=signal.offset,
            missing=2**signal.length - 1 if is_coded else None,
        )
        columns.append(_convert_rpm(column, spec))
    return tuple(columns)


def _convert_rpm(column: CanColumn, spec: TelemetrySpec) -> CanColumn:
    """Turn a wheel's rpm into m/s, if the user has named it as the speed."""
    if squash(column.unit) not in ("rpm", "1min") or not _is_named(column, spec.named("speed_kmh")):
        return column
    assert spec.can is not None
    if spec.can.wheel_diameter_m is None:
        text = "{heading} is in rpm, so the wheel's size is needed. Set {advised_key} = {advised_value}, or what it is."
        key = "telemetry.can.wheel_diameter_m"
        raise InputError("wheel_size_missing", text, heading=column.heading, advised_key=key, advised_value="0.55")
    factor = math.pi * spec.can.wheel_diameter_m / MINUTE
    return replace(column, unit="m/s", scale=column.scale * factor, offset=column.offset * factor)


def _choose_kept(messages: list[CanMessage], spec: TelemetrySpec) -> list[CanMessage]:
    """Mark the columns of one file that may be channels. One with an unclear name is kept only for want of another."""

    def is_candidate(meaning: Meaning) -> bool:
        return bool(meaning.quantity and not meaning.other_thing and (meaning.part or not meaning.strange))

    meanings = [column.meaning for message in messages for column in message.columns]
    clear = {
        (one.quantity and one.quantity.name, one.part) for one in meanings if is_candidate(one) and not one.strange
    }
    named = [heading for channel in spec.columns for heading in spec.named(channel)]

    def mark(column: CanColumn) -> CanColumn:
        meaning = column.meaning
        is_outdone = meaning.strange and (meaning.quantity and meaning.quantity.name, meaning.part) in clear
        if _is_named(column, named) or (is_candidate(meaning) and not is_outdone):
            return replace(column, is_kept=True)
        return replace(column, meaning=replace(meaning, other_thing=True), is_kept=is_height_heading(column.signal))

    return [replace(message, columns=tuple(map(mark, message.columns))) for message in messages]


def _is_named(column: CanColumn, headings: list[str | int]) -> bool:
    return any(squash(str(heading)) in (squash(column.heading), squash(column.signal)) for heading in headings)


def _add_message(messages: dict[int, CanMessage], message: CanMessage) -> None:
    """Put a message at its id on the bus. Raise `InputError` if that id is impossible, or is another file's."""
    layout = message.layout
    number = layout.frame_id + message.file.offset
    if not 0 <= number < 2 ** (29 if layout.is_extended_frame else 11):
        text = (
            "{path}: with offset {offset:#x}, {name} would have the id {number:#x}, which CAN does not have. "
            "The offset is added to each id, so give the device's base address less the one in the file."
        )
        file = message.file
        raise InputError(
            "dbc_offset_too_far", text, path=file.file, offset=file.offset, name=layout.name, number=number
        )
    frame_id = mark_id(number, layout.is_extended_frame)
    other = messages.setdefault(frame_id, message)
    if other.file is message.file:
        messages[frame_id] = message
    elif other.columns != message.columns and any(column.is_kept for column in (*other.columns, *message.columns)):
        text = "telemetry.can.dbc: the id {id} is {one} in {one_file}, and {other} in {other_file}. Check each offset."
        raise InputError(
            "dbc_ids_collide",
            text,
            id=format_id(frame_id),
            one=other.layout.name,
            one_file=Path(other.file.file).name,
            other=layout.name,
            other_file=Path(message.file.file).name,
        )
