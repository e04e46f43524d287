"""A rehearsal's mishaps: how they are drawn at random, read from the command line, and put into words."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from strategy.case.case import Case
from strategy.errors import InputError
from strategy.files.spec import suggest_name
from strategy.live.simulator.kinds import CHANNELS, KINDS, Range
from strategy.messages import add_context
from strategy.units import HOUR, KMH, MINUTE

MOST_MISHAPS = 100
_NEVER_MENDED = 1 / 3  # the share of the draws, for a kind that may last
_QUIET_START_S = 10 * MINUTE
_SOON_S = 3 * HOUR  # A mishap that is asked for by name comes within this much racing.
_EVENING_S = (HOUR / 4, 2 * HOUR)  # when the crew works on the car, after the latest end of driving


@dataclass(frozen=True)
class Mishap:
    """Something that goes wrong in a rehearsal.

    `kind` is a key of `KINDS`, whose story gives the unit of `size`. It begins at the Unix time `time_s`, or at its
    first chance after that: a breakdown waits until the car is driving. It lasts for `length_s`.
    """

    kind: str
    time_s: float
    size: float = 0.0
    length_s: float = math.inf

    @property
    def end_s(self) -> float:
        return self.time_s + self.length_s

    def __str__(self) -> str:
        story = KINDS[self.kind].story.format(size=self.size)
        return f"{story}, for {self.length_s / MINUTE:.0f} min" if math.isfinite(self.length_s) else story


def list_possible_kinds(case: Case) -> list[str]:
    """List the kinds of mishap that this race and this car can have."""
    impossible = set()
    if case.last_day == 1:
        impossible |= {"wheel-spun", "moved-in-camp"}
    if not any(stop.is_counted for stop in case.base.stops):
        impossible |= {"breakdown-before-stop", "stop-moved", "stop-misplaced"}
    if case.is_on_a_track:
        impossible |= {"trailer", "finish-moved"}
    if case.car.battery.series - case.car.battery.bypassed == 1:
        impossible |= {"dead-group", "bypassed-groups"}
    return [kind for kind in KINDS if kind not in impossible]


def draw_kind(case: Case, random: np.random.Generator) -> str:
    """Draw a kind. Each sensor counts as two kinds, so that the many sensor faults do not crowd out the rest."""
    kinds = list_possible_kinds(case)
    subjects = [kind.split("-")[0] for kind in kinds]
    weights = np.array([2 / subjects.count(subject) if subject in CHANNELS else 1.0 for subject in subjects])
    return str(random.choice(kinds, p=weights / weights.sum()))


def draw_mishap(case: Case, kind: str, random: np.random.Generator, within_s: float = math.inf) -> Mishap:
    """Draw the time, size and length of a mishap. It comes within the first `within_s` of racing, or that night."""
    calendar = case.calendar
    ranges = KINDS[kind]
    racing_s = min(within_s, _find_shortest_race_s(case))
    time_s = float(calendar.wall_time(np.array(random.uniform(min(_QUIET_START_S, racing_s), racing_s))))
    if ranges.begins == "in camp":
        time_s = calendar.latest_end_s(min(calendar.day_of(time_s), case.last_day - 1)) + random.uniform(*_EVENING_S)
    if ranges.begins == "race start":
        time_s = calendar.start_s
    size = _draw_size(ranges.sizes[random.integers(len(ranges.sizes))], random) if ranges.sizes else 0.0
    length_s = math.inf
    if ranges.minutes and not (ranges.may_last and random.random() < _NEVER_MENDED):
        length_s = round(math.exp(random.uniform(*np.log(ranges.minutes)))) * MINUTE  # Short ones are more common.
    return Mishap(kind, round(time_s), size, length_s)


def _draw_size(sizes: Range, random: np.random.Generator) -> float:
    low, high = sizes
    return low if low == high else float(f"{random.uniform(low, high):.3g}")


def _find_shortest_race_s(case: Case) -> float:
    """Return a racing time in which the car cannot have finished."""
    allowed_s = case.calendar.race_clock(case.deadline_s)
    return allowed_s if case.base.loops else min(allowed_s, case.finish_m / (case.car.max_speed_kmh * KMH))


def read_mishaps(case: Case, texts: Sequence[str], seed: int) -> list[Mishap]:
    """Make the mishaps that `--mishap` asks for. Whatever a text leaves open is drawn from `seed`.

    A text is a number of random mishaps, or like "breakdown", "breakdown@10:30" or "gps-jump@day 2 9:00,size=40".
    Raises `InputError` if one cannot be read, or cannot happen in this race.
    """
    random = np.random.default_rng([seed, 3])
    found = []
    for text in texts:
        if re.fullmatch(r"\s*[-+]?\d{1,9}\s*", text):
            if not 0 <= int(text) <= MOST_MISHAPS:
                problem = "{mishap:given}: ask for 0 to {most} random mishaps."
                raise InputError("mishap_count_out_of_range", problem, mishap=text, most=MOST_MISHAPS)
            found += [draw_mishap(case, draw_kind(case, random), random) for _ in range(int(text))]
            continue
        try:
            found.append(_read_mishap(case, text, random))
        except ValueError as error:
            raise InputError(add_context(error, "{mishap:given}: {problem}", mishap=text)) from None
    return sorted(found, key=lambda mishap: mishap.time_s)


def _read_mishap(case: Case, text: str, random: np.random.Generator) -> Mishap:
    head, *options = re.split(r",(?=[^,]*=)", text)  # A time may have a comma of its own.
    name, _, when = head.partition("@")
    kind = _read_kind(case, name)
    drawn = draw_mishap(case, kind, random, _SOON_S)
    given = dict(_read_option(case, kind, option) for option in options)
    time_s = _read_time(case, kind, when.strip()) if when.strip() else drawn.time_s
    length_s = given["minutes"] * MINUTE if "minutes" in given else drawn.length_s
    return Mishap(kind, time_s, given.get("size", drawn.size), length_s)


def _read_kind(case: Case, name: str) -> str:
    kind = re.sub(r"[\s_]+", "-", name.strip().casefold())
    if kind not in KINDS:
        text = "is not a mishap.{hint} Give a name or a number, as in breakdown@10:30,minutes=20. See --mishap list."
        raise InputError("unknown_mishap", text, hint=suggest_name(kind, list(KINDS)))
    if kind not in list_possible_kinds(case):
        raise InputError("mishap_impossible", "cannot happen to this car in this race. See --mishap list.")
    return kind


def _read_time(case: Case, kind: str, when: str) -> float:
    calendar = case.calendar
    if KINDS[kind].begins == "race start":
        raise InputError("mishap_has_no_time", "begins at the race's start. Give its minutes, and no time.")
    time_s = calendar.parse(f"day 1 {when}" if re.fullmatch(r"\d\d?:\d\d", when) else when)
    if not calendar.start_s <= time_s < case.deadline_s:
        text = "is outside the race. Give a time from {first} to {last}."
        first = calendar.say(calendar.start_s)
        raise InputError("mishap_outside_race", text, first=first, last=calendar.say(case.deadline_s))
    return time_s


def _read_option(case: Case, kind: str, option: str) -> tuple[str, float]:
    ranges = KINDS[kind]
    limits = {"size": ranges.limits} if ranges.sizes else {}
    if kind in ("dead-group", "bypassed-groups"):
        limits["size"] = (1, case.car.battery.series - case.car.battery.bypassed - 1)
    if ranges.minutes:
        limits["minutes"] = (0.1, math.inf if ranges.may_last else 1e5)
    key, _, number = (part.strip().casefold() for part in option.partition("="))
    if key not in limits:
        text = "has no {key!r} to set. It takes: {keys}."
        raise InputError("mishap_option_unknown", text, key=key, keys=["a time after @", *limits])
    low, high = limits[key]
    try:
        value = float(number)
    except ValueError:
        value = math.nan
    if not low <= value <= high:
        text = "{key} must be a number from {low:g} to {high:g}."
        raise InputError("mishap_option_out_of_range", text, key=key, low=low, high=high)
    return key, value
