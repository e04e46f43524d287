"""The physics of the dynamic programme: it turns pieces of road, holds and nights into the transitions of one stage."""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from strategy.car.limits import KNEE_CURRENT, Load, excesses
from strategy.optimize.loops.clock import TICK_S, StageClock
from strategy.optimize.loops.floors import Floors
from strategy.optimize.loops.moves import Move, StageNight, Stand, Window
from strategy.optimize.search.pack_energy import Night, PackEnergy
from strategy.race.ambient import Posture
from strategy.race.course import Course
from strategy.race.physics import Flows, air_at, compute_flows, restart_loss
from strategy.race.steps import make_parked_steps, parked_posture
from strategy.rules.stops import Stop
from strategy.units import KMH, Array, Indices

_SPEED_STEP = 0.04  # between neighbouring options. A speed that is 2% out costs about 0.1% of the energy.
_RUNGS = 40  # speeds at which a piece's time is worked out; the options lie between them
_MOST_GROUPS = 16  # Cells with like limits and slopes are grouped, so that a detailed route costs no more.
_LIMIT_SOCS = np.linspace(0, 1, 11)


class StageModel:
    """Makes the transitions of one stage, for the car and the weather of `course`."""

    def __init__(self, course: Course, clock: StageClock, floors: Floors) -> None:
        self.clock = clock
        self.calendar = course.case.calendar
        self.pack = PackEnergy(course)
        self._course = course
        self._floors = floors
        self._close_tick = clock.tick_at(course.case.closes(clock.last_day))
        self._floor = self.pack.energy(np.interp(clock.ticks_s, floors.time_s, floors.soc)).astype(np.float32)
        self._parked_rate = cache(self._find_parked_rate)
        self._nights = cache(self._find_nights)
        self.stand = cache(self._make_stand)

    def window(self, opens_s: float = -math.inf, closes_s: float = math.inf) -> Window:
        return Window(self.clock.tick_at(opens_s), self.clock.tick_at(closes_s))

    def set_off_by_close(self, after_s: float = 0.0) -> list[Window]:
        """Require a car that sets off from a halt, `after_s` from now, to do so before the stage's last close.

        Only a car that is moving at the close may overrun. The list is empty if the stage has no overrun.
        """
        return [Window(closes=self._close_tick - after_s / TICK_S)] if self._close_tick < self.clock.last_tick else []

    def _make_stand(self, place_m: float) -> Stand:
        """Stand by choice, with the array tilted. That is no use in the last overrun, since a halt ends the day."""
        total = self.clock.integrate(self._parked_rate(place_m, Posture.TILTED)).astype(np.float32)
        last = max(math.ceil(self._close_tick) - 1, 0)
        if self._close_tick < self.clock.last_tick:
            total[last:] = total[last]
        return Stand(total, *self._nights(place_m, -math.inf), self._floor)

    def wait(self, stop: Stop, until_s: float) -> list[Stand]:
        """Wait at `stop` until a time that the rules give. The list is empty if they give none."""
        until = math.floor(self.clock.tick_at(until_s) + 1e-6)
        if until <= 0:
            return []
        rate = self._parked_rate(stop.distance_m, Posture.TILTED if stop.may_tilt else Posture.FLAT)
        total = self.clock.integrate(np.where(self.clock.samples_s <= stop.sealed_until_s + 1, 0.0, rate))
        return [
            Stand(total.astype(np.float32), *self._nights(stop.distance_m, stop.sealed_until_s), self._floor, until)
        ]

    def hold(self, place_m: float, ticks: int, posture: Posture) -> Move:
        """Spend whole ticks with no use of the motor."""
        return self._make_move(np.array([ticks]), 0.0, self._parked_rate(place_m, posture)[None], place_m)

    def carry(self, from_m: float, to_m: float) -> Move:
        """Carry the car on its trailer. The ticks are counted from km 0, so that their rounding does not add up."""
        trailering = self._course.case.spec.race.trailering
        assert trailering is not None
        tick_m = trailering.kmh * KMH * TICK_S
        posture = Posture.CARRIED if trailering.may_charge else Posture.CARRIED_OFF
        move = self.hold((from_m + to_m) / 2, round(to_m / tick_m) - round(from_m / tick_m), posture)
        return replace(move, speed=np.array([tick_m / TICK_S]), length_m=to_m - from_m)

    def drive(self, course: Course, from_m: float, to_m: float, laps: int, hold_s: float, halts: int) -> Move:
        """Drive a piece of `course` `laps` times, with `hold_s` of standing and `halts` restarts on the way."""
        first_cell = course.cell_at(from_m)
        cells = np.arange(first_cell, max(int(np.searchsorted(course.cell_edges, to_m)), first_cell + 1))
        length_m = np.diff(np.clip(course.cell_edges[cells[0] : cells[-1] + 2], from_m, to_m)) * laps
        slowest, fastest = (bound[cells] for bound in course.cell_speeds)
        rungs = np.geomspace(fastest.max(), slowest.min(), _RUNGS)
        rung_s = (1 / np.clip(rungs[:, None], slowest, fastest)) @ length_m / course.case.moving_share
        ticks, fraction = _list_durations(float(rung_s[0]), float(rung_s[-1]), hold_s)
        seconds = np.append(ticks[0] + fraction, ticks[1:]) * TICK_S
        driving_s = np.minimum(seconds - hold_s, rung_s[-1])  # The slowest option stands until its last tick ends.
        cruise = 1 / np.interp(driving_s, rung_s, 1 / rungs)
        speed = np.clip(cruise[:, None], slowest, fastest)

        middle_m = (from_m + to_m) / 2
        power, group_speed, time_share = self._find_power(course, cells, length_m, speed)
        driving_rate = (self.pack.rate(power.pack_w) * time_share).sum(axis=1)
        route_m = self._course.case.distance_to(course.case.place_at(middle_m))
        holding_rate = self._parked_rate(route_m, Posture.TILTED)
        surges_j = course.car.surge_energy(np.diff(course.car.kinetic_energy(speed))).sum(axis=1) * laps
        lost = surges_j / course.pack.full_j + halts * restart_loss(course, cruise)
        gain = driving_s[:, None] * driving_rate + (seconds - driving_s)[:, None] * holding_rate - lost[:, None]

        move = self._make_move(ticks, fraction, gain / seconds[:, None], route_m)
        drive_w = np.abs((power.drive_w * time_share).sum(axis=1)).mean(axis=1)
        return replace(
            move,
            lowest=self._add_car_limits(move, power, group_speed, time_share),
            drive_energy=drive_w * driving_s / course.pack.full_j,
            speed=cruise,
            length_m=float(length_m.sum()),
        )

    def end_stage(self, stop: Stop, next_stage: "StageModel") -> StageNight:
        """Spend the night at `stop`, after each overrun that the rules allow."""
        case = self._course.case
        day = stop.night
        close = round(self.clock.tick_at(case.closes(day)))
        overruns_s = np.arange(max(self.clock.last_tick - close, 0) + 1) * TICK_S
        starts = [round(next_stage.clock.tick_at(case.calendar.next_start_s(day, seconds))) for seconds in overruns_s]
        before_start = next_stage.stand(stop.distance_m).total.take(starts, mode="clip")

        ends_s, gained = self._spend_night(stop.distance_m, day, stop.sealed_until_s)
        dusks_s = case.closes(day) + overruns_s
        since_dusk = (gained - np.interp(dusks_s, ends_s, gained)[:, None]) * (ends_s > dusks_s[:, None])
        nights = self.pack.make_nights(np.column_stack([since_dusk, since_dusk[:, -1] + before_start]))
        return StageNight(day, close, nights, [self._find_dusk_floor(day, night) for night in nights], starts)

    def _find_power(self, course: Course, cells: Indices, length_m: Array, speed: Array) -> tuple[Flows, Array, Array]:
        """Return the power by option, group of cells and sample time, and each group's speed and share of the time."""
        order = np.lexsort((course.slope[cells], course.top_speed[cells]))
        firsts = np.unique(np.linspace(0, len(cells), _MOST_GROUPS, endpoint=False).astype(int))
        weight = length_m[order] + 1e-9
        group_m = np.add.reduceat(weight, firsts)

        def average(by_cell: Array) -> Array:
            return np.asarray(np.add.reduceat(by_cell[..., order] * weight, firsts, axis=-1) / group_m)[..., None]

        place_m = average((course.cell_edges[cells] + course.cell_edges[cells + 1]) / 2)
        heading = average(course.east[cells]), average(course.north[cells])
        air = air_at(course.ambient, Posture.DRIVING, place_m, self.clock.samples_s, heading)
        group_speed = 1 / average(1 / speed)
        group_s = group_m[:, None] / group_speed
        crr_factor = average(course.crr_factor[cells])
        power = compute_flows(course, group_speed, average(course.slope[cells]), air, crr_factor=crr_factor)
        return power, group_speed, group_s / group_s.sum(axis=1, keepdims=True)

    def _add_car_limits(self, move: Move, power: Flows, speed: Array, time_share: Array) -> Array | None:
        """Raise the move's `lowest` to the energy from which the car's limits hold at its mean power."""
        speed, wheel_w, pack_w = (
            (part * time_share).sum(axis=1) for part in (speed, power.wheel_w, power.moving_pack_w)
        )
        course = self._course
        socs = np.union1d(_LIMIT_SOCS, [course.pack.knee - 1e-6, course.pack.knee])[:, None, None]
        worst = np.full((len(socs), *pack_w.shape), -1.0)
        for name, excess in excesses(Load(course.car, course.pack, speed, wheel_w, pack_w, socs)).items():
            worst = np.maximum(worst, np.where((socs < course.pack.knee) | (name != KNEE_CURRENT), excess, -1.0))
        # The excess falls as the SoC rises. So the least SoC is the length of the axis on which it is positive.
        positive = np.maximum(worst, 0)
        share = (positive[:-1] + positive[1:]) / (np.abs(worst[:-1]) + np.abs(worst[1:]) + 1e-12)
        least = self.pack.energy((share * np.diff(socs, axis=0)).sum(axis=0))
        least[worst[-1] > 0] = 2.0  # more than any pack holds
        # A car at a limit drives between two options. The quicker of them is allowed, so that no choice is hidden.
        least[:-1] = np.minimum(least[:-1], least[1:])
        if least.max() <= self._floor.min():
            return move.lowest
        middles = np.minimum(np.arange(len(self._floor)) + move.ticks[:, None] // 2, len(self._floor) - 1)
        sample = self.clock.samples_s.searchsorted(self.clock.ticks_s[middles]).clip(0, least.shape[1] - 1)
        lowest = (np.take_along_axis(least, sample, axis=1) - move.gain / 2).astype(np.float32)
        return lowest if move.lowest is None else np.maximum(lowest, move.lowest)

    def _make_move(self, ticks: Indices, fraction: float, rate: Array, place_m: float) -> Move:
        """Make a move from each option's rate at the sample times. A night on the way is spent at `place_m`."""
        total = self.clock.integrate(rate)
        starts = np.arange(total.shape[1])
        ends = np.minimum(starts + ticks[:, None], starts[-1])
        at_end = np.take_along_axis(total, ends, axis=1)
        at_end[0] += fraction * (total[0, np.minimum(ends[0] + 1, starts[-1])] - at_end[0])
        gain = at_end - total
        nights, dusk_floor = self._nights(place_m, -math.inf)
        lowest = np.full(gain.shape, -np.inf, dtype=np.float32) if nights else None
        highest = np.full(gain.shape, np.inf, dtype=np.float32) if nights else None
        for dusk, night in nights.items():
            assert lowest is not None and highest is not None
            crosses = (starts <= dusk) & (ends > dusk)
            morning = (at_end - total[:, [dusk]])[crosses]
            lowest[crosses] = np.maximum(lowest[crosses], dusk_floor[dusk] - (gain[crosses] - morning))
            highest[crosses] = np.minimum(highest[crosses] + night.gain, night.end_from_full + morning)
            gain[crosses] += night.gain
        none = np.zeros(len(ticks))
        return Move(ticks, fraction, gain.astype(np.float32), lowest, highest, self._floor, none, none, 0.0)

    def _find_parked_rate(self, place_m: float, posture: Posture) -> Array:
        samples_s = self.clock.samples_s
        return self.pack.parked_gain(posture, np.full(len(samples_s), place_m), samples_s)

    def _find_nights(self, place_m: float, sealed_until_s: float) -> tuple[dict[int, Night], dict[int, float]]:
        """Return each night within the stage, and the least energy with which to begin it, by the tick of its dusk."""
        nights = {}
        dusk_floor = {}
        for day, dusk in self.clock.dusk_ticks.items():
            ends_s, gained = self._spend_night(place_m, day, sealed_until_s)
            since_dusk = gained - np.interp(self.clock.ticks_s[dusk], ends_s, gained)
            (nights[dusk],) = self.pack.make_nights(since_dusk[None, ends_s >= self.clock.ticks_s[dusk]])
            dusk_floor[dusk] = self._find_dusk_floor(day, nights[dusk])
        return nights, dusk_floor

    def _spend_night(self, place_m: float, day: int, sealed_until_s: float) -> tuple[Array, Array]:
        """Return times from the close of `day` to the next opening, and the running total of the gain at each."""
        case = self._course.case
        dusk_s = case.closes(day)
        steps = make_parked_steps(self._course, place_m, dusk_s, max(case.opens(day + 1), dusk_s + 1))
        middles_s = steps.time_s.mean(axis=0)
        rate = self.pack.parked_gain(
            parked_posture(case, middles_s, True, sealed_until_s), steps.distance_m[0], middles_s
        )
        return np.append(dusk_s, steps.time_s[1]), np.append(0.0, np.cumsum(rate * steps.seconds))

    def _find_dusk_floor(self, day: int, night: Night) -> float:
        case = self._course.case
        night_s = np.linspace(case.closes(day), case.opens(day + 1) - 1, 60)
        floor = self.pack.energy(np.interp(night_s, self._floors.time_s, self._floors.soc).min())
        return max(float(floor) - night.dip, float(self.pack.energy(self._floors.at_dusk.get(day, 0.0))))


def _list_durations(quickest_s: float, slowest_s: float, hold_s: float) -> tuple[Indices, float]:
    """Return the whole ticks of each option, and the fraction of a tick more that the quickest takes."""
    quickest, fraction = divmod((quickest_s + hold_s) / TICK_S, 1)
    steps = np.arange(math.log(slowest_s / quickest_s) / _SPEED_STEP + 1)
    others = np.ceil((quickest_s * np.exp(_SPEED_STEP * steps) + hold_s) / TICK_S)
    others = np.minimum(others, math.ceil((slowest_s + hold_s) / TICK_S))
    return np.union1d([quickest], others[others > quickest]).astype(np.intp), float(fraction)
