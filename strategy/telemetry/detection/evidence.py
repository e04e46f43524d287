"""A log's readings as evidence, and the rule by which a channel is settled: exactly one reading must fit."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from strategy.case.telemetry import TelemetrySpec
from strategy.errors import InputError
from strategy.files.text import squash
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
from strategy.units import Array

_AGREEMENT = 0.08  # Two sensors of one thing differ by less than this share.
_MOST_NAMED = 4


@dataclass(frozen=True, eq=False)
class Trial:
    """A source, and what it reads at the evidence's times."""

    source: Source
    values: Array
    guessed: bool = False

    def with_reason(self, why: str) -> "Trial":
        """With the reason for its unit, if that was guessed."""
        return replace(self, source=replace(self.source, why=why)) if self.guessed else self


class Rejected(Exception):
    """Why a column cannot be what its heading says, in words that follow its name."""


class Idle(Rejected):
    """It reads nothing throughout. That is believed only if no other column reads more."""

    def __init__(self, trial: Trial) -> None:
        super().__init__("reads about 0 throughout")
        self.trial = trial


class Evidence:
    """`problems` say, by channel, why it could not be settled. `notes` say what was assumed or passed over."""

    def __init__(self, records: Records, row_s: Array, spec: TelemetrySpec, expected: Expected) -> None:
        self.records, self.spec, self.expected = records, spec, expected
        self._row_s, self.time_s = row_s, np.unique(row_s[np.isfinite(row_s)])
        self.meanings = parse_headings(records)
        self.sources: dict[str, Source] = {}
        self.problems: dict[str, str] = {}
        self.notes: list[str] = []
        self._tried: set[str] = set()
        self._named = {channel: find_named_columns(records, spec, channel) for channel in CHANNELS}

    def list_candidates(self, *channels: str) -> list[Candidate]:
        """Those that the user named; or else those that the headings propose, without any named for another use."""
        found = [self._build_named(channel) for channel in channels if self._named[channel]]
        taken = {column.heading for columns in self._named.values() for column in columns}
        free = {heading: meaning for heading, meaning in self.meanings.items() if heading not in taken}
        open_channels = [channel for channel in channels if channel not in self.spec.columns]
        found = found or [candidate for channel in open_channels for candidate in propose_candidates(free, channel)]
        return sorted(found, key=lambda candidate: candidate.rank)

    def find_stated_unit(self, candidate: Candidate) -> str:
        """By the user, in the cells, or in the heading."""
        quantity, column = CHANNELS[candidate.channel], self.records.columns[candidate.headings[0]]
        if candidate.channel in self.spec.units:
            if squash(unit := self.spec.units[candidate.channel]) not in quantity.units:
                key = f"telemetry.units.{candidate.channel}"
                raise InputError(f"{key}: {unit!r} is no unit of {quantity.name}. Try {', '.join(quantity.guesses)}.")
            return quantity.spell(unit)
        written = [unit for unit in column.numbers.units if unit]
        if 2 * len(written) > len(column.numbers.values):
            unit = max(set(written), key=written.count)
            if unit not in quantity.units:
                raise Rejected(f"is in {unit}, which is no unit of {quantity.name}")
            return quantity.spell(unit)
        return candidate.unit and quantity.spell(candidate.unit)

    def try_units(self, candidate: Candidate, bus_v: Array | float = 1.0, volts: Source | None = None) -> list[Trial]:
        """In the stated unit, or else in each that it may be in."""
        if candidate.doubt:
            raise Rejected(candidate.doubt)
        column = self.records.columns[candidate.headings[0]]
        if not np.isfinite(column.numbers.values).any():
            cells = column.sample(1)
            raise Rejected(f"is {cells[0][:40]!r}, and no row has a number" if cells else "is empty")
        stated = self.find_stated_unit(candidate)
        sources = (
            Source(candidate.channel, candidate.headings, unit, volts=volts)
            for unit in ([stated] if stated else CHANNELS[candidate.channel].guesses)
        )
        return [
            Trial(source, source.values(self.records, self._row_s, self.time_s, bus_v), guessed=not stated)
            for source in sources
        ]

    def detect(
        self, channels: tuple[str, ...], judge: Callable[[Candidate], Trial], needed: bool = True
    ) -> Trial | None:
        """The best-named candidate that `judge` accepts, provided that those named as well agree with it.

        The last of `channels` stands for them all in messages.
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
            if rival := next((trial for trial in trials[1:] if not _agree(trial.values, trials[0].values)), None):
                both = f"{trials[0].source.label} and {rival.source.label} could each be it, but they disagree"
                return self._give_up(channels[-1], both, needed)
            if trials:
                instead = f"so {trials[0].source.label} is taken"
                self.notes += [f"{_blame(*cause)}, {instead}." for cause in causes[:_MOST_NAMED]]
                return self.take(trials[0])
        idle = [cause.trial for _, cause in causes if isinstance(cause, Idle)]
        if idle and len(idle) == len(causes):
            self.notes.append(f"{idle[0].source.label} reads about 0 throughout.")
            return self.take(idle[0])
        if causes or needed:
            blames = "; ".join(_blame(*cause) for cause in causes[:_MOST_NAMED])
            return self._give_up(causes[0][0].channel if causes else channels[-1], blames, needed)
        return None

    def take(self, trial: Trial) -> Trial:
        self.sources[trial.source.channel] = trial.source
        return trial

    def name_lookalikes(self, channel: str) -> str:
        used = {heading for source in self.sources.values() for heading in source.headings}
        return ", ".join(map(repr, find_lookalikes(self.meanings, channel, used | self._tried)[:_MOST_NAMED]))

    def _give_up(self, channel: str, cause: str, needed: bool) -> Trial | None:
        if not needed:
            self.notes.append(f"{channel} is not used: {cause}.")
            return None
        mend = f'Set telemetry.columns.{channel} = "its heading"'
        if cause:
            unit = f'telemetry.units.{channel} = "{CHANNELS[channel].usual}"'
            problem = f"has no {channel} that can be used: {cause}. {mend}, or {unit} or whichever it is."
        elif all(heading.startswith("column ") for heading in self.meanings):
            problem = f"has no row of headings. Set telemetry.columns.{channel} = N for each channel, counting from 1."
        else:
            problem = f"has no {channel} column, only: {self.records.list_headings()}. {mend}."
        like = self.name_lookalikes(channel)
        self.problems[channel] = f"{problem} It may be {like}." if like else problem
        return None

    def _build_named(self, channel: str) -> Candidate:
        quantity, headings = CHANNELS[channel], tuple(column.heading for column in self._named[channel])
        unit = find_unit(headings[0], quantity)
        if len(headings) > 1 and self.meanings[headings[0]].unit != unit:
            unit = ""  # The A of Current_A, Current_B is no unit.
        if headings[0].startswith("column ") and channel != "distance_km":
            unit = quantity.usual  # A column with no heading is in the unit of the name that it is given.
        candidate = Candidate(channel, headings, 0, unit)
        if channel != "solar_a":
            return candidate
        volts = tuple(column.heading for column in self._named["solar_v"]) or find_tracker_voltages(
            self.meanings, headings
        )
        if len(volts) not in (0, 1, len(headings)):
            raise InputError(f"telemetry.columns.solar_v: names {len(volts)} columns for {len(headings)} currents.")
        return replace(candidate, volts=volts, input_side=self.meanings[headings[0]].side == "in")


def find_named_columns(records: Records, spec: TelemetrySpec, channel: str) -> list[LogColumn]:
    found = []
    for wanted in spec.named(channel):
        if (column := records.find(wanted)) is None:
            problem = f"no such heading as {wanted!r}. There are: {records.list_headings()}."
            raise InputError(f"{records.name}: columns.{channel}: {problem}")
        found.append(column)
    return found


def quantile(values: Array, share: float = 0.5) -> float:
    """The value that `share` of the readings lie under; 0 if there are none."""
    known = values[np.isfinite(values)]
    return float(np.quantile(known, share)) if len(known) else 0.0


def _agree(one: Array, other: Array) -> bool:
    """Where either reads anything: a standing car and a dark array tell nothing."""
    size = np.maximum(np.abs(one), np.abs(other))
    telling = size > _AGREEMENT * quantile(size, 0.95)
    return quantile(np.abs(one - other)[telling]) <= _AGREEMENT * quantile(size[telling])


def _blame(candidate: Candidate, cause: Rejected) -> str:
    return f"{' + '.join(map(repr, candidate.headings))} {cause}"
