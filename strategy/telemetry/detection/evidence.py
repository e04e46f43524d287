"""What is known about a log while its channels are detected, and the rule that chooses a column for a channel."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from strategy.case.telemetry import TelemetrySpec
from strategy.errors import CodedError, InputError
from strategy.files.text import squash
from strategy.messages import Message, add_context
from strategy.telemetry.channels import CHANNELS
from strategy.telemetry.detection.candidates import (
    Candidate,
    find_lookalikes,
    find_tracker_voltages,
    parse_headings,
    propose_candidates,
)
from strategy.telemetry.expected import Expected
from strategy.telemetry.headings import find_unit
from strategy.telemetry.mapping import Source
from strategy.telemetry.records.records import LogColumn, Records
from strategy.units import Array, Mask

_AGREEMENT = 0.08  # Two sensors of one thing differ by less than this share.
_MOST_NAMED = 4
_WRAPS = (65536.0, 6553.6, 655.36)
_FEWEST_WRAPPED = 3
_FEWEST_OTHERS = 20


@dataclass(frozen=True, eq=False)
class Trial:
    """One way to read a channel: a source, and its values at the evidence's times. Its unit may be `guessed`."""

    source: Source
    values: Array
    guessed: bool = False

    def with_reason(self, why: str) -> "Trial":
        """Record why this unit is right, if it was guessed."""
        return replace(self, source=replace(self.source, why=why)) if self.guessed else self


class Rejected(CodedError):
    """A column cannot be what its heading says. The message is worded to follow the column's name."""


class Idle(Rejected):
    """A column reads about 0 throughout. It is used only if no other column reads more."""

    def __init__(self, trial: Trial) -> None:
        super().__init__("channel_idle", "reads about 0 throughout")
        self.trial = trial


class Evidence:
    """A log's columns, and the `sources` that have been chosen for its channels so far.

    `problems` say, by channel, why none could be chosen. `notes` say what was assumed or passed over.
    """

    def __init__(self, records: Records, row_s: Array, spec: TelemetrySpec, expected: Expected) -> None:
        self.records = records
        self.spec = spec
        self.expected = expected
        self.time_s = np.unique(row_s[np.isfinite(row_s)])
        self._row_s = row_s
        self.meanings = parse_headings(records)
        self.sources: dict[str, Source] = {}
        self.problems: dict[str, str] = {}
        self.notes: list[str] = []
        self._tried: set[str] = set()
        self._named = {channel: find_named_columns(records, spec, channel) for channel in CHANNELS}

    def list_candidates(self, *channels: str) -> list[Candidate]:
        """List the columns that the user named for these channels, or else those that the headings propose."""
        found = [self._build_named(channel) for channel in channels if self._named[channel]]
        taken = {column.heading for columns in self._named.values() for column in columns}
        free = {heading: meaning for heading, meaning in self.meanings.items() if heading not in taken}
        open_channels = [channel for channel in channels if channel not in self.spec.columns]
        found = found or [candidate for channel in open_channels for candidate in propose_candidates(free, channel)]
        return sorted(found, key=lambda candidate: candidate.rank)

    def find_stated_unit(self, candidate: Candidate) -> str:
        """Return the unit that the user, a DBC file, the cells or the heading state, in that order, or else none."""
        channel = candidate.channel
        quantity = CHANNELS[channel]
        column = self.records.columns[candidate.headings[0]]
        numbers = column.numbers
        if channel in self.spec.units:
            unit = self.spec.units[channel]
            if squash(unit) not in quantity.units:
                text = "telemetry.units.{channel}: {unit!r} is no unit of {what}. Try {known}."
                known = quantity.guesses
                raise InputError("log_unit_unknown", text, channel=channel, unit=unit, what=quantity.name, known=known)
            return quantity.spell(unit)
        written = [unit for unit in numbers.units if unit]
        if squash(column.unit) or 2 * len(written) > len(numbers.values):
            unit = squash(column.unit) or max(set(written), key=written.count)
            if unit not in quantity.units:
                text = "is in {unit}, which is no unit of {what}"
                raise Rejected("channel_wrong_unit", text, unit=unit, what=quantity.name)
            return quantity.spell(unit)
        return candidate.unit and quantity.spell(candidate.unit)

    def try_units(self, candidate: Candidate, bus_v: Array | float = 1.0, volts: Source | None = None) -> list[Trial]:
        """Read a candidate in its stated unit, or else in each unit that it may be in."""
        if candidate.doubt:
            raise Rejected(candidate.doubt)
        column = self.records.columns[candidate.headings[0]]
        if not np.isfinite(column.numbers.values).any():
            cells = column.sample(1)
            if cells:
                raise Rejected("channel_not_numbers", "is {cell!r}, and no row has a number", cell=cells[0][:40])
            raise Rejected("channel_empty", "is empty")
        stated = self.find_stated_unit(candidate)
        wraps_at = _detect_wrap(column.numbers.values) if candidate.channel in ("battery_a", "battery_w") else 0.0
        sources = [
            Source(candidate.channel, candidate.headings, unit, volts=volts, wraps_at=wraps_at)
            for unit in ([stated] if stated else CHANNELS[candidate.channel].guesses)
        ]
        is_code = _find_error_code(sources[0].signals(self.records, self._row_s)[0].at(self.time_s))
        readings = (source.values(self.records, self._row_s, self.time_s, bus_v) for source in sources)
        return [
            Trial(source, np.where(is_code, np.nan, values), guessed=not stated)
            for source, values in zip(sources, readings, strict=True)
        ]

    def detect(
        self, channels: tuple[str, ...], judge: Callable[[Candidate], Trial], needed: bool = True
    ) -> Trial | None:
        """Choose the best-named candidate that `judge` accepts. Any that is named equally well must agree with it.

        `judge` returns the right way to read a candidate, or raises `Rejected`. Messages name the last of `channels`.
        """
        causes: list[tuple[Candidate, Rejected]] = []
        for _, equals in itertools.groupby(self.list_candidates(*channels), key=lambda candidate: candidate.rank):
            trials = []
            for candidate in equals:
                self._tried.update(candidate.headings)
                try:
                    trials.append(judge(candidate))
                except Rejected as cause:
                    causes.append((candidate, cause))
            if not trials:
                continue
            best = trials[0].source.label
            for rival in trials[1:]:
                if not _agree(rival.values, trials[0].values):
                    both = f"{best} and {rival.source.label} could each be it, but they disagree"
                    self._give_up(channels[-1], both, needed)
                    return None
            text = "{column} {problem}, so {chosen} is taken."
            for candidate, reason in causes[:_MOST_NAMED]:
                self.notes.append(add_context(reason, text, column=candidate.label, chosen=best))
            return self._accept(trials[0])
        idle = [cause for _, cause in causes if isinstance(cause, Idle)]
        if idle and len(idle) == len(causes):
            self.notes.append(add_context(idle[0], "{column} {problem}.", column=idle[0].trial.source.label))
            return self._accept(idle[0].trial)
        if causes or needed:
            reasons = "; ".join(f"{candidate.label} {cause}" for candidate, cause in causes[:_MOST_NAMED])
            self._give_up(causes[0][0].channel if causes else channels[-1], reasons, needed)
        return None

    def _accept(self, trial: Trial) -> Trial:
        self.sources[trial.source.channel] = trial.source
        return trial

    def name_lookalikes(self, channel: str) -> str:
        """Name the unused columns that may be this channel under another heading."""
        used = {heading for source in self.sources.values() for heading in source.headings}
        return ", ".join(map(repr, find_lookalikes(self.meanings, channel, used | self._tried)[:_MOST_NAMED]))

    def _give_up(self, channel: str, cause: str, needed: bool) -> None:
        """Record that no column was chosen for a channel: as a problem if it is `needed`, or else as a note."""
        if not needed:
            self.notes.append(Message("channel_not_used", "{channel} is not used: {why}.", channel=channel, why=cause))
            return
        value = '"its heading"'
        if cause:
            text = "has no {channel} that can be used: {why}."
            problem = Message("channel_unusable", text, channel=channel, why=cause)
            more = f', or telemetry.units.{channel} = "{CHANNELS[channel].usual}" or whichever it is'
        elif all(heading.startswith("column ") for heading in self.meanings):
            problem = Message("log_without_headings", "has no row of headings.")
            value = "N"
            more = " for each channel, counting from 1"
        else:
            text = "has no {channel} column, only: {headings}."
            problem = Message("channel_missing", text, channel=channel, headings=self.records.list_headings())
            more = ""
        problem = advise_key(problem, f"columns.{channel}", value, more)
        like = self.name_lookalikes(channel)
        self.problems[channel] = add_context(problem, "{problem} It may be {like}.", like=like) if like else problem

    def _build_named(self, channel: str) -> Candidate:
        """Make a candidate of the columns that the user named for a channel."""
        quantity = CHANNELS[channel]
        headings = tuple(column.heading for column in self._named[channel])
        unit = find_unit(headings[0], quantity)
        if len(headings) > 1 and self.meanings[headings[0]].unit != unit:
            unit = ""  # The A of Current_A, Current_B is no unit.
        if headings[0].startswith("column ") and channel != "distance_km":
            unit = quantity.usual  # A column with no heading is in the unit of the name that it is given.
        candidate = Candidate(channel, headings, 0, unit)
        if channel != "solar_a":
            return candidate
        volts = tuple(column.heading for column in self._named["solar_v"])
        volts = volts or find_tracker_voltages(self.meanings, headings)
        if len(volts) not in (0, 1, len(headings)):
            text = "telemetry.columns.solar_v: names {voltages} columns for {currents} currents."
            raise InputError("solar_columns_unmatched", text, voltages=len(volts), currents=len(headings))
        return replace(candidate, volts=volts, input_side=self.meanings[headings[0]].side == "in")


def _find_error_code(values: Array) -> Mask:
    """Find a reading such as 255 or -99.9 that repeats far outside the others. It must not choose the unit."""
    sizes = np.nan_to_num(np.abs(values))
    is_largest = sizes == sizes.max(initial=0.0)
    others = np.unique(sizes[~is_largest])
    return np.asarray(is_largest & (len(others) >= _FEWEST_OTHERS and sizes.max() > 2 * others[-1]))


def _detect_wrap(values: Array) -> float:
    """Return the value at which a signed 16-bit count wraps round, if it was logged as unsigned. Otherwise return 0."""
    known = values[np.isfinite(values)]
    for top in _WRAPS:
        high = known[known > 0.75 * top]
        is_split = ((known >= 0) & (known <= top) & (np.abs(known - top / 2) > top / 4)).all()
        if is_split and len(np.unique(high)) >= _FEWEST_WRAPPED:  # An error code is always the same.
            return top
    return 0.0


def advise_key(problem: Message, key: str, value: str, more: str = "") -> Message:
    """Add the advice to set a key of `[telemetry]`. The command line makes a flag of the key and the value."""
    text = "{problem} Set {advised_key} = {advised_value}{more}."
    return add_context(problem, text, advised_key=f"telemetry.{key}", advised_value=value, more=more)


def find_named_columns(records: Records, spec: TelemetrySpec, channel: str) -> list[LogColumn]:
    """Find the columns that the user named for a channel. Raise `InputError` if one is not there."""
    found = []
    for wanted in spec.named(channel):
        column = records.find(wanted)
        if column is None:
            text = "{path}: columns.{channel}: no such heading as {wanted!r}. There are: {headings}."
            known = records.list_headings()
            raise InputError("no_such_channel", text, path=records.name, channel=channel, wanted=wanted, headings=known)
        found.append(column)
    return found


def quantile(values: Array, share: float = 0.5) -> float:
    """Return a quantile of the finite values, by default the median, or 0 if there are none."""
    known = values[np.isfinite(values)]
    return float(np.quantile(known, share)) if len(known) else 0.0


def _agree(one: Array, other: Array) -> bool:
    """Whether two signals agree. Rows where both are near 0, as for a standing car or a dark array, are ignored."""
    size = np.maximum(np.abs(one), np.abs(other))
    telling = size > _AGREEMENT * quantile(size, 0.95)
    return quantile(np.abs(one - other)[telling]) <= _AGREEMENT * quantile(size[telling])
