"""Working out what a signal measures, from all that its DBC file says about it.

A heading such as `PowerOutput.OutputCurrent` is not enough. The signal's unit tells the quantity, and the device that
sends it tells the part of the car: a motor controller's `BatteryCurrent` is the load's current, and not the pack's.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

from strategy.files.text import squash
from strategy.telemetry.channels import CURRENT, HEADWIND, IRRADIANCE, POWER, SPEED, VOLTAGE, Quantity
from strategy.telemetry.headings import Meaning, parse_heading, split_heading

if TYPE_CHECKING:
    from cantools.database.can import Message as Layout
    from cantools.database.can import Signal

_ELECTRICAL = (VOLTAGE, CURRENT, POWER)
_DEVICES = {
    "solar": {"mppt", "tracker", "elmar", "tpee", "aerl"},
    "load": {"motor", "mc", "mdu", "inverter", "sculptor", "wavesculptor", "mitsuba", "kelly", "vesc"},
}
# A message with one of these words holds wishes, and not readings.
_WISHES = {"cmd", "command", "commands", "request", "set", "setpoint", "target", "limit", "limits", "config"}
# One with these is about something else, unless a signal's own name says which part of the car it measures.
_OTHER_THINGS = {"min", "max", "cell", "cells", "module", "modules", "cmu", "fan", "phase", "wind"}
_OTHER_DEVICES = {"charger", "obc", "elcon", "lv", "aux", "auxiliary", "supp", "supplemental", "dcdc"}
_FILLER_WORDS = {"inst", "instant", "instantaneous", "measurement", "meas", "reading", "data", "sense", "sensor"}


def describe_signal(signal: "Signal", layout: "Layout", copy_name: str, lettered: set[str]) -> Meaning:
    """Return a signal's meaning. Its `index` tells apart the trackers, the motors or the packs that send it.

    In a name that is `lettered`, a last `A` is a label and does not mean amps.
    """
    own = parse_heading(signal.name, signal.name in lettered)
    message = parse_heading(layout.name, layout.name in lettered)
    quantity = _find_quantity(own, signal.unit or "")
    sources = [copy_name, layout.name, *layout.senders]
    words = {word for source in sources for word in split_heading(source)}
    meaning = replace(
        own,
        quantity=quantity,
        unit=own.unit if quantity is own.quantity else "",
        part=own.part or (message.part if message.part == "gps" else ""),
        strange=tuple(word for word in own.strange if word not in _FILLER_WORDS),
        other_thing=own.other_thing or _is_about_another_thing(own, words),
    )
    if quantity not in _ELECTRICAL:
        return meaning
    part = _find_part(own, sources, words)
    if part == "solar":
        is_total = "total" in split_heading(signal.name) or not (own.index or message.index or words & _DEVICES[part])
        meaning = replace(meaning, part_word="array" if is_total else "tracker", side=own.side or message.side)
    elif part != own.part or own.part_word != "motor":
        meaning = replace(meaning, part_word=part)
    index = [own.index, "" if part == "battery" else message.index, copy_name]
    return replace(meaning, part=part, index=" ".join(filter(None, index)))


def find_lettered_names(layouts: "list[Layout]") -> set[str]:
    """Return the names that end in `A`, and have a twin that ends in `B`."""
    names = {name for layout in layouts for name in (layout.name, *(signal.name for signal in layout.signals))}
    return {name for name in names if name[-1] in "Aa" and {f"{name[:-1]}B", f"{name[:-1]}b"} & names}


def _is_about_another_thing(own: Meaning, source_words: set[str]) -> bool:
    if own.quantity is SPEED:
        return bool(source_words & (_WISHES | _OTHER_THINGS))
    if own.quantity is HEADWIND:
        return bool(source_words & _WISHES)
    return bool(source_words & (_WISHES if own.part else _WISHES | _OTHER_THINGS | _OTHER_DEVICES))


def _find_quantity(own: Meaning, unit: str) -> Quantity | None:
    """Return the quantity that the unit allows. A `MotorVelocity` in rpm or a `Current` in percent has none."""
    if not unit.strip() or (own.quantity and squash(unit) in own.quantity.units):
        return own.quantity
    if own.quantity and "deg" in own.quantity.units and unit.strip() in ("°", "º"):
        return own.quantity
    return next((quantity for quantity in (*_ELECTRICAL, IRRADIANCE) if squash(unit) in quantity.units), None)


def _find_part(own: Meaning, sources: list[str], source_words: set[str]) -> str:
    """Find the part of the car whose voltage, current or power a signal is."""
    devices = [part for part, words in _DEVICES.items() if words & source_words]
    parts = [parse_heading(source).part for source in sources if "car" not in split_heading(source)]
    if len(devices) == 1 and own.part != "solar" and not (own.part == "battery" and "battery" in parts):
        return devices[0]
    if own.part_word == "bus" and "battery" in parts:
        return "battery"
    return next(filter(None, [own.part, *parts]), "")
