"""The columns that may be a channel, judged by their headings alone."""

import difflib
import re
from collections import defaultdict
from dataclasses import dataclass

from strategy.files.text import squash
from strategy.telemetry.channels import CHANNELS, POWER, VOLTAGE
from strategy.telemetry.headings import Meaning, parse_heading
from strategy.telemetry.records.records import Records

# For each family of channels, the parts of the car that may be named, and the rank that each gives. Lower is better.
_PART_RANKS = {
    "battery_v": {"battery": 1, "": 2, "load": 3},
    "battery": {"battery": 1, "": 2},
    "load": {"load": 3},
    "solar": {"solar": 1},
    "speed": {"": 1, "gps": 2, "load": 3},
    "distance": {"": 1, "gps": 2, "load": 2},
    "ghi": {"": 1, "solar": 1},
}
_ANY_PART = {"": 1, "gps": 1}
# What is added to the rank of a heading with an unknown prefix, on a tracker's input side, or with unknown words.
_PREFIXED = 0.25
_INPUT_SIDE = 0.5
_STRANGE = 4
# Patterns for a heading that was not understood, but may be the channel.
_HINTS = {
    "speed_kmh": "spe|vel|kmh|mph|rpm",
    "battery_v": "volt|batt|pack",
    "battery_a": "curr|amp|batt|pack",
    "solar_a": "sol|arr|mppt|pv|panel",
    "distance_km": "odo|dist|km$",
    "ghi": "irr|ghi|poa|pyr|wm2",
    "headwind_ms": "wind$|windsp|airsp|headw",
}


@dataclass(frozen=True)
class Candidate:
    """Columns that may add up to a channel. Rank 0, the best, is the user's choice or the channel's own name.

    `unit` is the one that they state, if any. `volts` are the trackers' own voltages. Any `doubt` rules it out.
    """

    channel: str
    headings: tuple[str, ...]
    rank: float
    unit: str = ""
    volts: tuple[str, ...] = ()
    input_side: bool = False
    doubt: str = ""

    @property
    def label(self) -> str:
        return " + ".join(map(repr, self.headings))


def parse_headings(records: Records) -> dict[str, Meaning]:
    """Parse every heading of a log. Beside `Current_B`, the A of `Current_A` is a label and not a unit."""
    families = {squash(heading)[:-1] for heading in records.columns if squash(heading).endswith("b")}
    meanings = {heading: parse_heading(heading, squash(heading)[:-1] in families) for heading in records.columns}
    for heading, column in records.columns.items():
        if column.meaning:
            meanings[heading] = column.meaning
        elif meanings[heading].part and not meanings[heading].quantity:  # `Battery`, over cells such as `120 V`
            meanings[heading] = parse_heading(f"{heading} ({column.written_unit})")
    return meanings


def propose_candidates(meanings: dict[str, Meaning], channel: str) -> list[Candidate]:
    """List the candidates for a channel. Headings that differ only in a tracker's or a motor's number make one."""
    family = channel.split("_")[0]
    groups = defaultdict[tuple[object, ...], list[str]](list)
    for heading, meaning in meanings.items():
        if _rank_heading(heading, meaning, channel) is not None:
            in_parts = channel != "battery_v" and family in ("solar", "load", "battery")
            alike = (meaning.part_word, meaning.side, bool(meaning.index), bool(meaning.strange))
            groups[alike if in_parts and (meaning.index or family == "solar") else (heading,)].append(heading)
    return [_build_candidate(meanings, channel, tuple(headings)) for headings in groups.values()]


def find_tracker_voltages(meanings: dict[str, Meaning], currents: tuple[str, ...]) -> tuple[str, ...]:
    """Find the voltage column of each of the array's currents, or one that they share. Return none if any lacks one."""
    voltages = {
        (meaning.part_word, meaning.side, meaning.index): heading
        for heading, meaning in meanings.items()
        if meaning.quantity is VOLTAGE
        and (meaning.part == "solar" or meaning.side)
        and not (meaning.other_thing or meaning.strange)
    }
    found = []
    for heading in currents:
        meaning = meanings[heading]
        shared = voltages.get((meaning.part_word, meaning.side, ""))
        found.append(voltages.get((meaning.part_word, meaning.side, meaning.index), shared))
    return tuple(heading for heading in found if heading) if all(found) else ()


def find_lookalikes(meanings: dict[str, Meaning], channel: str, used: set[str]) -> list[str]:
    """List the unused columns that may be the missing `channel` under another name."""
    hint = _HINTS.get(channel, channel)
    found = []
    for heading, meaning in meanings.items():
        word = squash(heading)
        may_be_it = meaning.quantity in (None, CHANNELS[channel], POWER) or channel == "headwind_ms"
        if heading in used or not may_be_it or "flag" in word:
            continue
        if re.search(hint, word) or difflib.get_close_matches(word[:30], [squash(channel)], cutoff=0.75):
            found.append(heading)
    return found


def _rank_heading(heading: str, meaning: Meaning, channel: str) -> float | None:
    """Rank how well a heading names a channel, from 0 for the best. Return None if it does not name it."""
    if heading.lower().split(" column ")[0] == channel:
        return 0
    part = meaning.part or ("solar" if meaning.side and meaning.index else "")  # as in Output_Current_A
    ranks = _PART_RANKS.get(channel) or _PART_RANKS.get(channel.split("_")[0], _ANY_PART)
    if meaning.quantity is not CHANNELS[channel] or meaning.other_thing or part not in ranks:
        return None
    if (meaning.strange or meaning.side) and not part:
        return None  # `horn current` is some current, but not the pack's.
    penalties = [(_PREFIXED, meaning.prefixed), (_INPUT_SIDE, meaning.side == "in"), (_STRANGE, meaning.strange)]
    return ranks[part] + sum(penalty for penalty, applies in penalties if applies)


def _build_candidate(meanings: dict[str, Meaning], channel: str, headings: tuple[str, ...]) -> Candidate:
    meaning = meanings[headings[0]]
    volts = find_tracker_voltages(meanings, headings) if channel == "solar_a" else ()
    input_side = channel.startswith("solar") and meaning.side == "in"
    doubt = ""
    if len({meanings[heading].index for heading in headings}) < len(headings):
        doubt = "may be parts to add up, or the same thing twice"
    elif len({meanings[heading].unit for heading in headings}) > 1:
        doubt = "are parts to add up, but their units differ"
    elif len(headings) > 1 and channel.startswith("battery"):
        doubt = "may be packs side by side, or one after another"
    elif channel == "solar_a" and input_side and not volts:
        doubt = "is on the array's side of the trackers, and the voltage there is not logged"
    rank = min(_rank_heading(heading, meanings[heading], channel) or 0 for heading in headings)
    return Candidate(channel, headings, rank, meaning.unit, volts, input_side, doubt)
