"""The transitions of the dynamic programme. Each is one thing that a car does, and works in both directions.

The state is the tick of the clock and the pack's energy. More energy at the same tick is never worse, so one number for
each tick is enough, and energy needs no grid:

- `backward` takes the least energy that the car *needs* after the transition, and returns the least before it.
- `forward` takes the most energy that the car can *have* before it, and returns the most that it can have after it.

Both work on a `Band`, which has a row for each of many ways to race. An impossible tick needs +inf, or has -inf.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from strategy.optimize.search.pack_energy import Night
from strategy.units import Array, Indices

_ROUNDING = 1e-6  # of a tick
_NO_MORE = np.zeros((1, 1), dtype=np.float32)


class Band(NamedTuple):
    """Energies by row and tick, from tick `first` on. The ticks outside it are impossible."""

    energy: Array
    first: int

    @property
    def end(self) -> int:
        return self.first + int(self.energy.shape[1])

    def cut(self, first: int, end: int, fill: float) -> Array:
        """Return a copy of the ticks from `first` to before `end`, with `fill` where the band has none."""
        cut = np.full((len(self.energy), max(end - first, 0)), fill, dtype=np.float32)
        start = max(first, self.first)
        stop = min(end, self.end)
        if start < stop:
            cut[:, start - first : stop - first] = self.energy[:, start - self.first : stop - self.first]
        return cut

    def within(self, first: int, end: int) -> "Band":
        first = min(max(first, self.first), self.end)
        return Band(self.energy[:, first - self.first : max(end, first) - self.first], first)

    def trim(self) -> "Band":
        """Drop the ticks at either end that are impossible in every row."""
        possible = np.flatnonzero(np.isfinite(self.energy).any(axis=0))
        return (
            self.within(self.first + possible[0], self.first + possible[-1] + 1) if len(possible) else self.within(0, 0)
        )


class Assumptions(NamedTuple):
    """What the transitions take for granted about the car."""

    optimism: float  # the share of the drive's energy that is forgiven
    usual_full: float  # the most that the pack holds
    more_room: Array = _NO_MORE  # a column: how much more it holds in each row, for asking what a plan lacks

    @property
    def full(self) -> Array:
        return self.usual_full + self.more_room


class Transition(Protocol):
    def earliest(self, tick: float) -> float:
        """Return the earliest tick after this, for a car that is ready at `tick`. It is exact, and +inf if too late."""

    def backward(self, need: Band, first: int, assume: Assumptions) -> Band:
        """Return the need before this, for the ticks from `first` on."""

    def forward(self, have: Band, assume: Assumptions) -> Band: ...

    def trace(self, have: Band, tick: int, assume: Assumptions) -> int:
        """Return the tick before this from which the one row of `have` is fullest at `tick`."""


@dataclass(frozen=True, eq=False)
class Window:
    """The car must be here from tick `opens` to tick `closes`."""

    opens: float = -math.inf
    closes: float = math.inf

    def earliest(self, tick: float) -> float:
        return max(tick, self.opens) if tick <= self.closes + _ROUNDING else math.inf

    def backward(self, need: Band, first: int, assume: Assumptions) -> Band:
        return self.forward(need, assume)

    def forward(self, have: Band, assume: Assumptions) -> Band:
        first = math.floor(max(self.opens + _ROUNDING, have.first))
        return have.within(first, math.ceil(min(self.closes - _ROUNDING, have.end)) + 1)

    def trace(self, have: Band, tick: int, assume: Assumptions) -> int:
        return tick


@dataclass(frozen=True, eq=False)
class Move:
    """Drive a piece of road, or serve a hold. Each option takes a number of `ticks`; the arrays are by option and tick.

    An option that begins with at least `lowest` ends with min(energy + gain, highest). The quickest option takes a
    `fraction` of a tick more than its `ticks`, because it is set by a speed limit and not by the clock's grid.
    """

    ticks: Indices
    fraction: float
    gain: Array
    lowest: Array | None
    highest: Array | None
    floor: Array  # by tick
    drive_energy: Array  # by option
    speed: Array  # by option: the cruising speed
    length_m: float

    def earliest(self, tick: float) -> float:
        return tick + int(self.ticks[0]) + self.fraction

    def backward(self, need: Band, first: int, assume: Assumptions) -> Band:
        after = need.cut(first, need.end, np.inf)
        width = max(after.shape[1] - int(self.ticks[0]), 0)
        best = np.full((len(after), width), np.inf, dtype=np.float32)
        gain = self._find_gains(first, first + width, assume)
        for option, ticks in enumerate(self.ticks.tolist()):
            if ticks >= after.shape[1]:
                break
            wanted = after[:, ticks:] if option else _blend(after[:, ticks:], self.fraction, 1)
            starts = slice(first, first + wanted.shape[1])
            before = wanted - gain[option, : wanted.shape[1]]
            if self.highest is not None:
                before[wanted > self.highest[option, starts] + assume.more_room] = np.inf
            if self.lowest is not None:
                np.maximum(before, self.lowest[option, starts], out=before)
            so_far = best[:, : wanted.shape[1]]
            np.minimum(so_far, before, out=so_far)
        return _bound_need(best, first, self.floor, assume)

    def forward(self, have: Band, assume: Assumptions) -> Band:
        first = have.first + int(self.ticks[0])
        end = min(have.end + int(self.ticks[-1]), len(self.floor))
        best = np.full((len(have.energy), max(end - first, 0)), -np.inf, dtype=np.float32)
        gain = self._find_gains(have.first, have.end, assume)
        for option, delay in enumerate((self.ticks - self.ticks[0]).tolist()):
            so_far = best[:, delay : delay + have.energy.shape[1]]
            width = so_far.shape[1]
            after = self._apply(have.energy[:, :width], have.first, option, gain[option, :width], assume)
            np.maximum(so_far, after, out=so_far)
        np.minimum(best, assume.full, out=best)
        best[best < self.floor[first : first + best.shape[1]]] = -np.inf
        return Band(best, first).trim()

    def trace(self, have: Band, tick: int, assume: Assumptions) -> int:
        gain = self._find_gains(have.first, have.end, assume)

        def energy_after(option: int) -> float:
            column = tick - int(self.ticks[option]) - have.first
            if not 0 <= column < have.energy.shape[1]:
                return -math.inf
            near = slice(max(column - 1, 0), column + 1)  # The quickest option needs the tick before, too.
            after = self._apply(have.energy[:, near], have.first + near.start, option, gain[option, near], assume)
            return float(after[0, -1])

        return tick - int(self.ticks[max(range(len(self.ticks)), key=energy_after)])

    def _apply(self, energy: Array, first: int, option: int, gain: Array, assume: Assumptions) -> Array:
        """Return the energy after one option, for cars that begin it with `energy` at the ticks from `first` on."""
        before = energy if option else _blend(energy, self.fraction, -1)
        after = before + gain
        if self.highest is not None:
            np.minimum(after, self.highest[option, first : first + len(gain)] + assume.more_room, out=after)
        if self.lowest is not None:
            after[before < self.lowest[option, first : first + len(gain)]] = -np.inf
        return after

    def _find_gains(self, first: int, end: int, assume: Assumptions) -> Array:
        """Return each option's gain, with the optimism, if it begins at the ticks from `first` to before `end`."""
        return np.asarray(self.gain[:, first:end] + (assume.optimism * self.drive_energy[:, None]).astype(np.float32))


@dataclass(frozen=True, eq=False)
class Stand:
    """Stand and charge: for as long as the team likes, or else until the tick `until`, as a rule demands."""

    total: Array  # the running total of the gain at each tick, without the nights
    nights: dict[int, Night]  # by the tick of their dusk
    dusk_floor: dict[int, float]
    floor: Array
    until: int | None = None

    def earliest(self, tick: float) -> float:
        return max(tick, self.until or 0)

    def backward(self, need: Band, first: int, assume: Assumptions) -> Band:
        last = need.end - 1 if self.until is None else min(self.until, need.end - 1)
        energy = need.within(self.until or 0, need.end).cut(first, need.end, np.inf)
        for start, stop in reversed(self._split_by_day(first, last)):
            day = energy[:, start - first : stop + 1 - first]
            total = self.total[start : stop + 1]
            day[:] = np.minimum.accumulate((day - total)[:, ::-1], axis=1)[:, ::-1] + total
            if start > first:
                dusk = start - 1
                at_dawn = day[:, 0] - (self.total[start] - self.total[dusk])
                at_dusk = _need_before_night(at_dawn, self.nights[dusk], self.dusk_floor[dusk], assume)
                energy[:, dusk - first] = np.minimum(energy[:, dusk - first], at_dusk)
        return _bound_need(energy, first, self.floor, assume)

    def forward(self, have: Band, assume: Assumptions) -> Band:
        last = len(self.total) - 1 if self.until is None else min(self.until, len(self.total) - 1)
        energy = have.cut(have.first, max(last + 1, have.end), -np.inf)
        for start, stop in self._split_by_day(have.first, last):
            day = energy[:, start - have.first : stop + 1 - have.first]
            if start > have.first:
                dusk = start - 1
                at_dawn = _have_after_night(
                    energy[:, dusk - have.first], self.nights[dusk], self.dusk_floor[dusk], assume
                )
                day[:, 0] = np.maximum(day[:, 0], at_dawn + self.total[start] - self.total[dusk])
            total = self.total[start : stop + 1]
            day[:] = np.minimum(np.maximum.accumulate(day - total, axis=1) + total, assume.full)
        return Band(energy, have.first).within(self.until or 0, len(self.total))

    def trace(self, have: Band, tick: int, assume: Assumptions) -> int:
        if self.until is not None and tick > self.until:
            return tick
        stood = Stand(self.total, self.nights, self.dusk_floor, self.floor).forward(have, assume).energy[0]
        came = have.cut(have.first, tick + 1, -np.inf)[0]
        # The car came at the last tick at which no earlier car, by standing, had more.
        return have.first + int(np.flatnonzero(np.isfinite(came) & (came >= stood[: len(came)] - 1e-5))[-1])

    def _split_by_day(self, first: int, last: int) -> list[tuple[int, int]]:
        """Return the first and the last tick of each day between these ticks."""
        dusks = [tick for tick in self.nights if first <= tick < last]
        return list(zip([first, *(tick + 1 for tick in dusks)], [*dusks, last], strict=True)) if first <= last else []


@dataclass(frozen=True, eq=False)
class StageNight:
    """The night at the end of a stage, which leads to the next stage's clock. The lists are by ticks of overrun."""

    day: int
    close: int
    nights: list[Night]
    dusk_floor: list[float]
    starts: list[int]  # the next stage's first tick, for each overrun that is allowed

    def earliest(self, tick: float) -> float:
        overrun = max(math.ceil(tick - self.close - _ROUNDING), 0) if math.isfinite(tick) else len(self.starts)
        return self.starts[overrun] if overrun < len(self.starts) else math.inf

    def backward(self, need: Band, first: int, assume: Assumptions) -> Band:
        at_dawn = need.cut(0, self.starts[-1] + 1, np.inf)[:, self.starts]
        columns = [
            _need_before_night(at_dawn[:, overrun], self.nights[overrun], self.dusk_floor[overrun], assume)
            for overrun in range(len(self.starts))
        ]
        return Band(np.column_stack(columns).astype(np.float32), self.close).trim()

    def forward(self, have: Band, assume: Assumptions) -> Band:
        best = np.full((len(have.energy), self.starts[-1] + 1), -np.inf, dtype=np.float32)
        for start, at_dawn in zip(self.starts, self._mornings(have, assume), strict=True):
            best[:, start] = np.maximum(best[:, start], at_dawn)
        return Band(best, 0).trim()

    def trace(self, have: Band, tick: int, assume: Assumptions) -> int:
        mornings = np.array(self._mornings(have, assume))[:, 0]
        return self.close + int(np.argmax(np.where(np.equal(self.starts, tick), mornings, -np.inf)))

    def _mornings(self, have: Band, assume: Assumptions) -> list[Array]:
        at_dusk = have.cut(self.close, self.close + len(self.starts), -np.inf)
        return [
            _have_after_night(at_dusk[:, at], self.nights[at], self.dusk_floor[at], assume)
            for at in range(len(self.starts))
        ]


def _need_before_night(at_dawn: Array, night: Night, dusk_floor: float, assume: Assumptions) -> Array:
    at_dusk = np.maximum(at_dawn - night.gain, dusk_floor)
    is_possible = (at_dawn <= night.end_from_full + assume.more_room[:, 0]) & (at_dusk <= assume.full[:, 0])
    return np.where(is_possible, at_dusk, np.inf)


def _have_after_night(at_dusk: Array, night: Night, dusk_floor: float, assume: Assumptions) -> Array:
    at_dawn = np.minimum(at_dusk + night.gain, night.end_from_full + assume.more_room[:, 0])
    return np.where(at_dusk >= dusk_floor, at_dawn, -np.inf)


def _bound_need(energy: Array, first: int, floor: Array, assume: Assumptions) -> Band:
    """A car always needs at least its floor, and a need above a full pack cannot be met."""
    np.maximum(energy, floor[first : first + energy.shape[1]], out=energy)
    energy[energy > assume.full] = np.inf
    return Band(energy, first).trim()


def _blend(energy: Array, fraction: float, step: int) -> Array:
    """Interpolate a `fraction` of the way to the next tick (`step` 1) or the one before (-1), if that is possible."""
    if not fraction:
        return energy
    own, other = (slice(None, -1), slice(1, None))[::step]
    blended = energy.copy()
    mixed = energy[:, own] * np.float32(1 - fraction) + energy[:, other] * np.float32(fraction)
    blended[:, own] = np.where(np.isfinite(mixed), mixed, energy[:, own])
    return blended
