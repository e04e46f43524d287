"""Parsing a log's heading, word by word, into what it says about its column."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain
from typing import TypeVar

from strategy.files.text import squash
from strategy.telemetry import channels
from strategy.telemetry.channels import CURRENT, POWER, UNITS, VOLTAGE, Quantity

T = TypeVar("T")


def _index_by_word(meanings: dict[str, T]) -> dict[str, T]:
    return {word: meaning for words, meaning in meanings.items() for word in words.split()}


# In order of precedence, since `current speed` is a speed.
_QUANTITIES = _index_by_word(
    {
        "headwind": channels.HEADWIND,
        "speed velocity vel spd groundspeed": channels.SPEED,
        "distance dist odometer odo trip mileage": channels.DISTANCE,
        "latitude lat": channels.LATITUDE,
        "longitude lon lng long": channels.LONGITUDE,
        "ghi irradiance irradiation pyranometer": channels.IRRADIANCE,
        "power pwr watt watts": POWER,
        "voltage volt volts": VOLTAGE,
        "current curr cur amp amps amperage": CURRENT,
    }
)
_SYMBOLS = _index_by_word({"v u": VOLTAGE, "i": CURRENT, "p": POWER})
_TOLD_BY_UNIT = (VOLTAGE, CURRENT, POWER, channels.SPEED, channels.IRRADIANCE)
# In order of precedence, since `mppt battery current` is what a tracker gives the battery.
_PARTS = _index_by_word(
    {
        "mppt mppts tracker solar array pv sun panel string": "solar",
        "battery batt bat pack bms bmu bps accu akku": "battery",
        "load motor mc controller inverter drive bus": "load",
        "gps gnss": "gps",
    }
)
_SIDES = _index_by_word({"in input": "in", "out output": "out"})
_PLACES = _index_by_word({"a b c d e f left right front rear back middle mid centre center": True})
_NEUTRAL = _index_by_word({"main total vehicle car ground wheel dc hv net value mean last measured actual meter": True})
# A heading with one of these is about something else, whatever its other words.
_OTHER_THINGS = _index_by_word(
    {
        "max min maximum minimum peak limit lim target set setpoint setpt ref cmd command cruise plan planned": True,
        "forecast predicted expected remaining next chase lead wind air airspeed fan rpm vertical": True,
        "cell cells cmu module aux auxiliary sub supplemental supp lv dcdc phase precharge": True,
        "flag fault error status state mode temp temperature energy ah wh kwh soc percent accuracy": True,
    }
)
_VOCABULARY = sorted({*_QUANTITIES, *_SYMBOLS, *_PARTS, *_SIDES, *_NEUTRAL, *_OTHER_THINGS, *UNITS}, key=len)[::-1]

_TIME_WORDS = ("time", "timestamp", "datetime", "utc", "ts", "epoch", "unix", "elapsed", "uptime", "millis", "clock")
_TIME_ALONE = ("t", "s", "ms", "sec", "secs", "seconds", "date")
_HEIGHT_WORDS = {"altitude", "alt", "elevation", "elev", "ele", "height", "gpsalt", "gpsaltitude"}
_NOT_HEIGHT_WORDS = {"sun", "solar", "ride", "geoid", "accuracy", "error", "gain", "rate", "deg", "angle", "target"}
# In a long table, these head the column of names and the column of values.
LONG_NAMES = (
    "field",
    "signal",
    "channel",
    "series",
    "metric",
    "variable",
    "parameter",
    "sensor",
    "topic",
    "key",
    "name",
)
LONG_VALUES = ("value", "val", "reading")

_LONGEST_HEADING = 200
_LONGEST_COMPOUND = 30
_CAMEL = re.compile(r"(?<=[a-zA-Z])(?=[A-Z][a-z])|(?<=[a-z]{2})(?<![a-z]m)(?=[A-Z])")
_SUPPLY_RAIL = re.compile(r"(?<![a-zA-Z\d])(3v3|5|12|24)v", re.IGNORECASE)
_REPEATED = re.compile(r" column \d+$")


@dataclass(frozen=True)
class Meaning:
    """What a heading says. `part` is solar, battery, load or gps, and `index` tells one tracker from the next.

    `strange` has the words that were not understood. It is `prefixed` if such words come before a dot or a slash,
    where they more often name the car or a board. It is an `other_thing` if it is a limit, a target or the like.
    """

    quantity: Quantity | None
    unit: str
    part: str
    part_word: str
    side: str
    index: str
    strange: tuple[str, ...]
    prefixed: bool
    other_thing: bool


@lru_cache(maxsize=4096)
def parse_heading(heading: str, lettered: bool = False) -> Meaning:
    """Parse one heading. If it is one of a `lettered` family, a last `A` is its label and does not mean amps."""
    heading = _REPEATED.sub("", heading[:_LONGEST_HEADING])
    # Grafana puts a series' labels after its name: `current {tracker="2"}`.
    labels = re.findall(r'=\s*"?([^",}]*)', heading) if "{" in heading else []
    segments = [split_heading(text) for text in (*labels, *re.split(r"[./:]", heading.split("{")[0]))]
    # The column's own name begins at the last segment that names a quantity. The rest is its context.
    at = max((at for at, words in enumerate(segments) if _QUANTITIES.keys() & set(words)), default=len(labels))
    context = list(chain.from_iterable(segments[:at]))
    own = list(chain.from_iterable(segments[at:]))

    letter = [own.pop()] if lettered and own[-1:] == ["a"] else []
    quantity = next((found for word, found in _QUANTITIES.items() if word in own), None)
    quantity, unit, own = _take_unit(own, quantity)
    quantity = quantity or next((_SYMBOLS[word] for word in own if word in _SYMBOLS), None)
    words = [*context, *own, *letter]
    part_word = next((word for among in (own, context) for word in _PARTS if word in among), "")
    return Meaning(
        quantity=quantity,
        unit=unit,
        part=_PARTS.get(part_word, ""),
        part_word=part_word,
        side=next((_SIDES[word] for word in words if word in _SIDES), ""),
        index=" ".join(word for word in words if word.isdigit() or word in _PLACES),
        strange=tuple(word for word in own if not _is_known(word)),
        prefixed=not all(map(_is_known, context)),
        other_thing=bool(_OTHER_THINGS.keys() & set(words) or _SUPPLY_RAIL.search(heading)),
    )


def find_unit(heading: str, quantity: Quantity) -> str:
    """Find the unit in a heading that is known to be of `quantity`. Its other words may be in any language."""
    return _take_unit(split_heading(heading), quantity)[1]


def rank_time_heading(heading: str) -> int | None:
    """Rank how plainly a heading names the time, from 0 for the best. Return None if it does not."""
    words = split_heading(heading[:_LONGEST_HEADING])
    if squash(heading) in _TIME_ALONE:
        return len(_TIME_WORDS)
    return next((rank + len(words) - 1 for rank, word in enumerate(_TIME_WORDS) if word in words), None)


def is_height_heading(heading: str) -> bool:
    words = set(split_heading(heading[:_LONGEST_HEADING]))
    return bool(words & _HEIGHT_WORDS and not words & _NOT_HEIGHT_WORDS)


def is_telemetry_heading(cell: str) -> bool:
    known = (
        parse_heading(cell).quantity
        or rank_time_heading(cell) is not None
        or squash(cell) in (*LONG_NAMES, *LONG_VALUES)
    )
    return bool(known)


def split_heading(text: str) -> list[str]:
    """Split a heading into words. `PackVoltage`, `pack_voltage` and `PACKVOLTAGE` have the same ones."""
    spaced = _CAMEL.sub(" ", unicodedata.normalize("NFKC", text)).casefold()
    spaced = re.sub(r"head[\s_-]wind", "headwind", spaced)
    return [piece for word in re.findall(r"[^\W\d_]+|\d+", spaced) for piece in _split_compound(word) or [word]]


@lru_cache(maxsize=4096)
def _split_compound(word: str) -> tuple[str, ...]:
    """Split `word` into known words. Return none if it has anything else in it."""
    if word in _VOCABULARY:
        return (word,)
    for first in _VOCABULARY if len(word) <= _LONGEST_COMPOUND else ():
        rest = _split_compound(word[len(first) :]) if word.startswith(first) else ()
        if rest and len(first) + len(rest[0]) > 2:
            return (first, *rest)
    return ()


def _take_unit(words: list[str], quantity: Quantity | None) -> tuple[Quantity | None, str, list[str]]:
    """Return the quantity, the last unit among `words`, and the other words. A unit may tell the quantity."""
    for end in range(len(words), 0, -1):
        for start in range(max(end - 3, 0), end):
            unit = "".join(words[start:end])
            for candidate in (quantity,) if quantity else _TOLD_BY_UNIT:
                # `ms` alone is as likely a time, and a first `V` as in `V_batt` is a symbol.
                doubtful = not quantity and (unit == "ms" or (start == 0 and unit in _SYMBOLS))
                if unit in candidate.units and not doubtful:
                    return candidate, unit, words[:start] + words[end:]
    return quantity, "", words


def _is_known(word: str) -> bool:
    return word.isdigit() or any(word in known for known in (_QUANTITIES, _SYMBOLS, _PARTS, _SIDES, _PLACES, _NEUTRAL))
