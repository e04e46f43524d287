"""How the LP may change the end of each day: where its camp falls, its overrun, and the penalty for that."""

import math
from dataclasses import dataclass, replace

import numpy as np

from strategy.optimize.iterate import TO_GO_SPEED
from strategy.optimize.model.rates import HaltVariables, Rates, is_fixed_night
from strategy.optimize.model.stands import Stand, Stands
from strategy.optimize.model.trust_region import CLOCK_MARGIN_S, Scope
from strategy.race.ambient import Posture
from strategy.race.physics import soc_rate
from strategy.units import MINUTE

_OVERSHOOT = 0.03  # of the trust region: enough to try the other side of a stop in the next step
_SUNSET_MARGIN_S = 2 * MINUTE
_WHOLE_MINUTES_RADIUS = 0.03


@dataclass(frozen=True)
class Camp:
    """The end of a day's racing, at node `close`. `morning` is the node at which the next begins, if there is one.

    A car that is early does more of the evening's activity before the close, and less of it next morning. That is the
    variable `further`. It runs from `-evening_s` to `morning_s`, plus any change in the stand `morning_stand`.
    `graced` and `penalised` bound the change in the two parts of the overrun.
    """

    day: int
    close: int
    morning: int | None
    evening_s: float
    morning_s: float
    morning_stand: int | None
    graced: tuple[float, float]
    penalised: tuple[float, float]

    @property
    def is_fixed(self) -> bool:
        return math.isinf(self.morning_s)


@dataclass(frozen=True)
class Penalty:
    """An overrun's penalty is served at the end of `piece`. Each second of it adds `gain` SoC."""

    piece: int
    gain: float


class Nights(HaltVariables):
    """The `camps` of one LP by day, and the `effects` of one more second of each day's last activity.

    Each night also adds one to the `stands`, which takes up a later start.
    """

    def __init__(self, rates: Rates, stands: Stands, scope: Scope) -> None:
        self._stands = stands
        super().__init__(rates, scope)
        # Where each started minute of overrun is paid in full, only a wide step changes how many there are.
        is_narrow = self._trust.radius < _WHOLE_MINUTES_RADIUS and not self._trust.frees_minutes
        self.keeps_its_minutes = self._case.spec.race.overrun.started_minutes and is_narrow
        self.progress = 0.0  # the seconds to go that a second more of the last evening saves
        self.camps = {spell.day: self._camp(index) for index, spell in enumerate(self._spells) if spell.kind == "night"}
        self._add_camp_weather()
        if not self._timetable.finished:
            self.camps[self._timetable.day] = self._last_camp()
        visits = [visit for visit in self._timetable.visits if visit.stop]
        self.penalties = self._penalties() if self.pays_at("next_stop") else {}
        self.stage_ends = [
            spell.day
            for visit in visits
            for spell in self._spells[visit.first : visit.after]
            if visit.stop
            and visit.stop.ends_a_stage
            and is_fixed_night(visit, spell)
            and self._pieces.iterate.is_timed_by_stage
        ]

    def pays_at(self, when: str) -> bool:
        """Whether a change in an overrun is paid for at `when`: the next start or the next stop."""
        return self._case.calendar.overrun_served == when and not self.keeps_its_minutes

    def list_days_never_paid(self) -> list[int]:
        """List the days whose overrun has no control stop after it, so that its penalty is added to the result."""
        if not (self.pays_at("next_stop") and self._pieces.iterate.is_timed_by_stage):
            return []
        return [day for day, camp in self.camps.items() if camp.morning is not None and day not in self.penalties]

    def _camp(self, index: int) -> Camp:
        """Describe the night that is spell `index`. Unless it is fixed, its place moves with the car's lateness."""
        night = self._spells[index]
        close = self._node[index]
        morning = self._node[index + 1]
        day = night.day
        overshoot_s = _OVERSHOOT * self._trust.late_s
        # The night's last piece takes up a later start.
        longest_s = (self._case.calendar.penalty + 1) * self._trust.late_s
        self._stands.add(Stand(morning - 1, math.nan, 0.0, -longest_s, longest_s), self._rates.at_end_of(morning - 1))
        if index == 0 or index + 1 == len(self._spells) or self._spells[index - 1].kind in ("night", "hold"):
            return Camp(day, close, morning, 0.0, 0.0, None, (0.0, 0.0), (0.0, 0.0))

        before = self._spells[index - 1]
        after = self._spells[index + 1]
        visits = self._timetable.visits
        fixed = any(visit.first <= index < visit.after and is_fixed_night(visit, night) for visit in visits)
        if before.kind == "held" or (fixed and not (after.kind == "stop" and before.kind in ("stop", "wait"))):
            return self._fixed_camp(index)
        at_dawn = self._rates.at(
            self._timetable.steps[index - 1][[-1]],
            np.array([night.end_s]),
            np.array([night.end_m]),
            self._pieces.soc[[morning]],
        )
        self._lengthen(close - 1, day, 1.0, self._rates.at_end_of(close - 1))
        self._lengthen(morning, day, -1.0, float(at_dawn[0] + self._rates.per_late[morning]))
        same = after.kind == before.kind
        # A camp just short of a stand would mean setting off twice next morning, so a stand keeps hold of its night.
        evening_s = before.seconds + overshoot_s
        if before.kind == "stand":
            evening_s = max(before.seconds - CLOCK_MARGIN_S, 0.0)
        morning_s = after.seconds + overshoot_s if same else overshoot_s
        stand = self._node[index + 2] - 1 if same and after.kind == "stand" else None
        if same and after.kind == "wait":
            stand = min((piece for piece in self._stands.by_piece if piece >= morning), default=None)
        # A car that is short of its camp already drives on for as long as it may.
        has_a_goal = self._plan.has_a_goal(self._case, day)
        overrun = self._overrun_bounds(day, night.end_m, before.kind == "drive" and not has_a_goal)
        return Camp(
            day, close, morning, evening_s, morning_s, stand if stand in self._stands.by_piece else None, *overrun
        )

    def _fixed_camp(self, index: int) -> Camp:
        """Describe a camp that cannot move. A car that is early only stands there for longer."""
        night = self._spells[index]
        before = self._spells[index - 1]
        close = self._node[index]
        dusk = self._pieces.first_step[close]
        rate = float(soc_rate(self._course, self._run.flows.pack_w[0, dusk], self._run.soc[0, dusk]))
        self._lengthen(close - 1, night.day, 1.0, self._rates.at_end_of(close - 1) if before.kind != "drive" else rate)
        spare_s = before.seconds if before.kind in ("early", "held", "wait") else 0.0
        if before.kind in ("held", "stop"):
            spare_s += _OVERSHOOT * self._trust.late_s
        if self.keeps_its_minutes and before.kind == "early":
            spare_s -= min(CLOCK_MARGIN_S, self._trust.late_s / 2)
        drives_in = before.kind == "drive" or (before.kind == "early" and self._spells[index - 2].kind == "drive")
        overrun = self._overrun_bounds(night.day, night.end_m, drives_in)
        return Camp(night.day, close, self._node[index + 1], spare_s, math.inf, None, *overrun)

    def _lengthen(self, piece: int, day: int, sign: float, rate: float) -> None:
        """Make `piece` longer (`sign` 1) or shorter (-1) by the `further` of `day`, gaining SoC at `rate`."""
        self.effects.add(piece, day, sign, sign * rate)

    def _add_camp_weather(self) -> None:
        """Add the change in the evening's and the morning's sun that comes from camping further on."""
        moved = [camp for camp in self.camps.values() if camp.evening_s and self._pieces.moving[camp.close - 1]]
        if not moved:
            return
        per_metre = self._rates.per_metre([piece for camp in moved for piece in range(camp.close, camp.morning or 0)])
        for camp in moved:
            speed = self._run.steps.speed[self._pieces.last_step[camp.close - 1]]
            for piece in range(camp.close, camp.morning or 0):
                self.effects.gain[piece].append((camp.day, float(per_metre[piece] * speed * self._case.moving_share)))

    def _last_camp(self) -> Camp:
        """Describe where the days run out. A car that is standing there by choice gets further only by driving on."""
        last = self._spells[-1]
        piece = len(self._pieces) - 1
        day = self._timetable.day
        steps = self._timetable.steps[-1][[-1]]
        if last.kind == "stand":
            speed = self._plan.speeds(self._course)[steps.cell]
            steps = replace(steps, speed=speed, posture=np.array([Posture.DRIVING]))
        rate = self._rates.at(steps, steps.time_s[1], steps.distance_m[1], self._pieces.soc[-1:])
        self._lengthen(piece, day, 1.0, float(rate[0]))
        self.progress = 1.0 if last.kind == "stop" else float(steps.speed[0]) * self._case.moving_share / TO_GO_SPEED
        evening_s = 0.0 if last.kind == "stand" else last.seconds + _OVERSHOOT * self._trust.late_s
        overrun = self._overrun_bounds(day, last.end_m, last.kind == "drive")
        return Camp(day, piece + 1, None, evening_s, 2 * self._trust.late_s, None, *overrun)

    def _overrun_bounds(
        self, day: int, camp_m: float, driving: bool
    ) -> tuple[tuple[float, float], tuple[float, float]]:
        """Return the bounds on the change in a day's graced overrun, and in its penalised overrun."""
        reach_s = self._trust.late_s
        calendar = self._case.calendar
        now_s = self._timetable.overrun_s[day]
        early_s = calendar.early_s if day in self._plan.camp_m else 0.0
        if not (calendar.max_overrun_s or early_s) or not driving or camp_m < self._scope.speeds_from_m:
            return (0.0, 0.0), (0.0, 0.0)
        longest_s = self._case.rulebook.longest_overrun_s(day, camp_m)
        if longest_s < calendar.max_overrun_s:
            longest_s -= _SUNSET_MARGIN_S
        longest_s = max(longest_s, now_s)
        if self.keeps_its_minutes:
            paid_s = min(math.ceil(now_s / MINUTE - 1e-4) * MINUTE, longest_s)
            least_s, most_s = (paid_s - MINUTE + CLOCK_MARGIN_S, paid_s - CLOCK_MARGIN_S) if now_s else (0.0, 0.0)
            return (min(least_s - now_s, 0.0), max(most_s - now_s, -reach_s / 2)), (0.0, 0.0)
        graced_s = min(calendar.grace_s, now_s)
        most_graced_s = min(calendar.grace_s, longest_s)

        def bounds(used_s: float, most_s: float) -> tuple[float, float]:
            return max(-used_s, -reach_s), min(most_s - used_s, reach_s)

        return bounds(graced_s + early_s, most_graced_s + early_s), bounds(now_s - graced_s, longest_s - most_graced_s)

    def _penalties(self) -> dict[int, Penalty]:
        """Return, for each day, the control stop at which the penalty for its overrun is served."""
        served = [
            self._node[index + 1] - 1
            for visit in self._timetable.visits
            for index in range(visit.first, visit.after)
            if visit.stop and visit.stop.collects_overruns and self._spells[index].kind == "stop"
        ]
        piece_of = {
            day: next((piece for piece in served if piece >= camp.close), None) for day, camp in self.camps.items()
        }
        return {
            day: Penalty(piece, self._rates.at_end_of(piece)) for day, piece in piece_of.items() if piece is not None
        }
