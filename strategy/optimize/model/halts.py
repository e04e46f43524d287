"""Where an iterate stands still, and where it might: its camps, stops and stands, as the model may move them."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from strategy.optimize.iterate import TO_GO_SPEED
from strategy.optimize.model.pieces import Pieces
from strategy.optimize.model.trust_region import CLOCK_MARGIN_S, Scope, TrustRegion
from strategy.optimize.ranks import WAITING_COST
from strategy.race.ambient import Posture
from strategy.race.physics import air_along, flows_along, restart_loss, soc_rate
from strategy.race.steps import Steps
from strategy.rules.rulebook import INSTANT_S
from strategy.rules.timeline import Spell, Visit
from strategy.units import MINUTE, Array

_FEW_STANDS = 6  # about one a day
_OVERSHOOT = 0.03  # of the trust region: enough to try the other side of a stop in the next step
_SUNSET_MARGIN_S = 2 * MINUTE
_CAMP_NUDGE_SPEED = 10.0  # m/s: the sun at a camp is compared this far each side, for each second that it may move
_NEW_STAND_COST_S = 5.0  # for the bother of pulling over, so that a tie is no reason to
_SLIDE_SHARE = 0.45  # of the way to the next halt, so that two stands that slide cannot meet
_WHOLE_MINUTES_RADIUS = 0.03


@dataclass(frozen=True)
class Stand:
    """A place to stand. The iterate stands or waits there for `now_s`, which may change by `least_s` to `most_s`.

    The change falls at the end of `piece` if that is parked, and before it if not. `cost` is for each second.
    """

    piece: int
    distance_m: float
    now_s: float
    least_s: float
    most_s: float
    cost: float = 0.0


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
class Slide:
    """A stand on the open road at `distance_m`.

    It moves along the road if the car drives to it for `least_s` to `most_s` longer, at `speed`.
    """

    distance_m: float
    speed: float
    least_s: float
    most_s: float


@dataclass(frozen=True)
class Penalty:
    """An overrun's penalty is served at the end of `piece`. Each second of it adds `gain` SoC."""

    piece: int
    gain: float


class Halts:
    """The stands and camps of one LP, and their coefficients.

    `stand_seconds` and `stand_gain` give, by piece, the time and the SoC that one more second of a stand adds to it.
    `further_seconds` and `further_gain` give the same for one more second of a day's last activity, and
    `slide_seconds` and `slide_gain` for one more second of driving to a stand that slides.
    """

    def __init__(self, pieces: Pieces, trust: TrustRegion, gain_per_late: Array, scope: Scope) -> None:
        self._scope = scope
        self._pieces = pieces
        self._trust = trust
        self._per_late = gain_per_late
        self._plan = pieces.iterate.plan
        self._course = pieces.iterate.course
        self._case = self._course.case
        self._run = pieces.iterate.run
        self._timetable = pieces.iterate.timetable
        self._spells = self._timetable.spells
        self._node = pieces.spell_node
        # Where each started minute of overrun is paid in full, only a wide step changes how many there are.
        is_narrow = trust.radius < _WHOLE_MINUTES_RADIUS and not trust.frees_minutes
        self.keeps_its_minutes = self._case.spec.race.overrun.started_minutes and is_narrow
        self.stands: dict[int, Stand] = {}  # by piece
        self.stand_seconds: dict[int, list[tuple[int, float]]] = {}
        self.stand_gain: dict[int, list[tuple[int, float]]] = {}
        self.further_seconds: dict[int, list[tuple[int, float]]] = defaultdict(list)
        self.further_gain: dict[int, list[tuple[int, float]]] = defaultdict(list)
        self.slides: list[Slide] = []
        self.slide_seconds: dict[int, list[tuple[int, float]]] = defaultdict(list)
        self.slide_gain: dict[int, list[tuple[int, float]]] = defaultdict(list)
        self.progress = 0.0  # the seconds to go that a second more of the last evening saves
        self._add_stands()
        self.camps = {spell.day: self._camp(index) for index, spell in enumerate(self._spells) if spell.kind == "night"}
        self._add_camp_weather()
        for visit in self._timetable.visits if scope.legs is None else ():
            self._add_slide(visit)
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
            and self._is_fixed(visit, spell)
            and pieces.iterate.is_timed_by_stage
        ]

    def pays_at(self, when: str) -> bool:
        """Whether a change in an overrun is paid for at `when`: the next start or the next stop."""
        return self._case.calendar.overrun_served == when and not self.keeps_its_minutes

    def list_days_never_paid(self) -> list[int]:
        """List the days whose overrun has no control stop after it, so that its penalty is added to the result."""
        if not (self.pays_at("next_stop") and self._pieces.iterate.is_timed_by_stage):
            return []
        return [day for day, camp in self.camps.items() if camp.morning is not None and day not in self.penalties]

    def _add_stands(self) -> None:
        """Offer a stand at each place where the car halts already, and a new one before each other moving piece."""
        reach_s = self._trust.late_s
        stands = []
        after_a_visit = set()
        for visit in self._timetable.visits:
            spells = self._spells[visit.first : visit.after]
            cut_short = visit.after == len(self._spells)
            if spells and spells[-1].kind != "night" and not (cut_short and spells[-1].kind == "stop"):
                since = max((at for at, spell in enumerate(spells) if self._is_fixed(visit, spell)), default=0)
                now_s = sum(spell.seconds for spell in spells[since:] if spell.kind in ("wait", "stand"))
                node = self._node[visit.after]
                stands.append(Stand(node - 1, visit.distance_m, now_s, -now_s, 2 * reach_s, WAITING_COST))
                after_a_visit.add(node)
        # A car that has spent the night at a fixed place can stand on there without pulling over.
        parked = {
            self._node[visit.after]
            for visit in self._timetable.visits
            if visit.after > visit.first and self._is_fixed(visit, self._spells[visit.after - 1])
        }
        if self._spells[0].kind in ("night", "hold") or not self._case.start.moving:  # So can one that starts at rest.
            parked.add(int(self._pieces.moving.argmax()))
        starts_m: list[float] = self._run.steps.distance_m[0, self._pieces.first_step].tolist()
        # Pulling over after the close would end the day.
        in_hours = self._case.calendar.racing(self._run.steps.time_s[0, self._pieces.first_step] + INSTANT_S)
        for piece in np.flatnonzero(self._pieces.moving & in_hours).tolist():
            if piece not in after_a_visit:
                cost = WAITING_COST if piece in parked else _NEW_STAND_COST_S / reach_s
                stands.append(Stand(piece, starts_m[piece], 0.0, 0.0, 2 * reach_s, cost))
        stands = [stand for stand in stands if stand.distance_m >= self._scope.stands_from_m]
        stands = [stand for stand in stands if self._case.may_stand_at(stand.distance_m)]
        if stands:
            for stand, gain in zip(stands, self._stand_rates(stands, parked).tolist(), strict=True):
                self._add_stand(stand, gain)

    def _stand_rates(self, stands: list[Stand], parked: set[int]) -> Array:
        """Return the SoC that each stand gains in one more second. Before the pieces `parked`, no restart is lost."""
        reach_s = self._trust.late_s
        piece_of = np.array([stand.piece for stand in stands])
        new = self._pieces.moving[piece_of]
        at = np.where(new, self._pieces.first_step[piece_of], self._pieces.last_step[piece_of])
        side = np.where(new, 0, 1)
        steps = self._run.steps[at]
        # More time at a stop is a stand, with the array tilted, unless it is more of a wait where that is not allowed.
        waits = np.array([stand.now_s > 0 for stand in stands])
        steps = replace(steps, speed=0 * steps.speed, posture=np.where(waits, steps.posture, Posture.TILTED))
        rate = self._rate(
            steps, self._run.steps.time_s[side, at], self._run.steps.distance_m[side, at], self._run.soc[side, at]
        )
        room = self._course.pack.full_soc - self._run.soc[side, at]
        # What a new stand loses in stopping and starting is spread over the time that it is likely to last.
        restart = restart_loss(self._course, self._run.steps.speed[at]) / min(reach_s, self._trust.usual_stand_s)
        restart[np.isin(piece_of, list(parked))] = 0.0
        new_rate = np.minimum(rate, np.maximum(room, 0) / reach_s) + self._per_late[piece_of] - restart
        return np.where(new, new_rate, rate)

    def _add_stand(self, stand: Stand, gain: float) -> None:
        self.stands[stand.piece] = stand
        self.stand_seconds[stand.piece] = [(stand.piece, 1.0)]
        self.stand_gain[stand.piece] = [(stand.piece, gain)]

    def _rate(self, activity: Steps, time_s: Array, distance_m: Array, soc: Array) -> Array:
        """Return the SoC gained a second by doing what each step of `activity` does, at another time and place."""
        steps = replace(activity, time_s=time_s, distance_m=distance_m)
        return soc_rate(
            self._course, flows_along(self._course, steps, air_along(self._course, steps), steps.speed).pack_w, soc
        )

    def _end_rate(self, piece: int) -> float:
        step = self._pieces.last_step[piece]
        return float(soc_rate(self._course, self._run.flows.pack_w[1, step], self._run.soc[1, step]))

    def _camp(self, index: int) -> Camp:
        """Describe the night that is spell `index`. Unless it is fixed, its place moves with the car's lateness."""
        night = self._spells[index]
        close = self._node[index]
        morning = self._node[index + 1]
        day = night.day
        overshoot_s = _OVERSHOOT * self._trust.late_s
        # The night's last piece takes up a later start.
        longest_s = (self._case.calendar.penalty + 1) * self._trust.late_s
        self._add_stand(Stand(morning - 1, math.nan, 0.0, -longest_s, longest_s), self._end_rate(morning - 1))
        if index == 0 or index + 1 == len(self._spells) or self._spells[index - 1].kind in ("night", "hold"):
            return Camp(day, close, morning, 0.0, 0.0, None, (0.0, 0.0), (0.0, 0.0))

        before = self._spells[index - 1]
        after = self._spells[index + 1]
        visits = self._timetable.visits
        fixed = any(visit.first <= index < visit.after and self._is_fixed(visit, night) for visit in visits)
        if before.kind == "held" or (fixed and not (after.kind == "stop" and before.kind in ("stop", "wait"))):
            return self._fixed_camp(index)
        at_dawn = self._rate(
            self._timetable.steps[index - 1][[-1]],
            np.array([night.end_s]),
            np.array([night.end_m]),
            self._pieces.soc[[morning]],
        )
        self._lengthen(close - 1, day, 1.0, self._end_rate(close - 1))
        self._lengthen(morning, day, -1.0, float(at_dawn[0] + self._per_late[morning]))
        same = after.kind == before.kind
        # A camp just short of a stand would mean setting off twice next morning, so a stand keeps hold of its night.
        evening_s = before.seconds + overshoot_s
        if before.kind == "stand":
            evening_s = max(before.seconds - CLOCK_MARGIN_S, 0.0)
        morning_s = after.seconds + overshoot_s if same else overshoot_s
        stand = self._node[index + 2] - 1 if same and after.kind == "stand" else None
        if same and after.kind == "wait":
            stand = min((piece for piece in self.stands if piece >= morning), default=None)
        # A car that is short of its camp already drives on for as long as it may.
        has_a_goal = self._plan.has_a_goal(self._case, day)
        overrun = self._overrun_bounds(day, night.end_m, before.kind == "drive" and not has_a_goal)
        return Camp(day, close, morning, evening_s, morning_s, stand if stand in self.stands else None, *overrun)

    @staticmethod
    def _is_fixed(visit: Visit, spell: Spell) -> bool:
        return spell.kind == "night" and visit.stop is not None and spell.day <= visit.stop.night

    def _fixed_camp(self, index: int) -> Camp:
        """Describe a camp that cannot move. A car that is early only stands there for longer."""
        night = self._spells[index]
        before = self._spells[index - 1]
        close = self._node[index]
        dusk = self._pieces.first_step[close]
        rate = float(soc_rate(self._course, self._run.flows.pack_w[0, dusk], self._run.soc[0, dusk]))
        self._lengthen(close - 1, night.day, 1.0, self._end_rate(close - 1) if before.kind != "drive" else rate)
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
        self.further_seconds[piece].append((day, sign))
        self.further_gain[piece].append((day, sign * rate))

    def _add_camp_weather(self) -> None:
        """Add the change in the evening's and the morning's sun that comes from camping further on."""
        moved = [camp for camp in self.camps.values() if camp.evening_s and self._pieces.moving[camp.close - 1]]
        if not moved:
            return
        per_metre = self._gain_per_metre([piece for camp in moved for piece in range(camp.close, camp.morning or 0)])
        for camp in moved:
            speed = self._run.steps.speed[self._pieces.last_step[camp.close - 1]]
            for piece in range(camp.close, camp.morning or 0):
                self.further_gain[piece].append((camp.day, float(per_metre[piece] * speed * self._case.moving_share)))

    def _gain_per_metre(self, parked: Sequence[int]) -> Array:
        """Return, by piece, what each of the `parked` pieces would gain if it were a metre further on."""
        at = np.flatnonzero(np.isin(self._pieces.of_step, parked) & self._run.air.sun_w.any(axis=0))
        steps = self._run.steps[at]
        nudge_m = max(_CAMP_NUDGE_SPEED * self._trust.late_s, 100.0)
        places_m = steps.distance_m[0] + np.array([[-nudge_m], [nudge_m]])
        back, on = self._rate(steps, steps.time_s.mean(axis=0) + 0 * places_m, places_m, self._run.soc[0, at])
        gain = (on - back) * steps.seconds / (2 * nudge_m)
        return np.asarray(np.bincount(self._pieces.of_step[at], gain, len(self._pieces)))

    def _add_slide(self, visit: Visit) -> None:
        """Let a stand on the open road move along it, if the plan has few, or it is the longest or holds a camp."""
        kinds = [spell.kind for spell in self._spells]
        if visit.stop or not visit.first or kinds[visit.first - 1] != "drive" or "drive" not in kinds[visit.after :]:
            return
        # In a dip, a stand would slide to just short of a stop, only so that the arrival counts as less deep.
        dip_m = self._plan.dip.until_m if self._plan.dip else 0.0
        if visit.distance_m <= max(self._scope.stands_from_m, self._scope.speeds_from_m, dip_m):
            return
        leaves = kinds.index("drive", visit.after)
        # A stand that slides leaves its place free for a new one. If all could, there would be more with every step.
        stand_s = self._plan.stand_s
        is_longest = stand_s.get(visit.distance_m) == max(stand_s.values(), default=0.0)
        if len(stand_s) > _FEW_STANDS and not is_longest and "night" not in kinds[visit.first : leaves]:
            return
        before = self._node[visit.first] - 1
        after = self._node[leaves]
        onward = self._pieces.first_step[after]
        speeds = self._run.steps.speed
        speed = float(speeds[self._pieces.last_step[before]])
        saved = speed / float(speeds[onward])  # seconds of the drive after it, for each more before it
        least_s = -min(self._spells[visit.first - 1].seconds * _SLIDE_SHARE, self._trust.late_s)
        most_s = min(self._spells[leaves].seconds * _SLIDE_SHARE / saved, self._trust.late_s)
        slide = Slide(visit.distance_m, speed * self._case.moving_share, least_s, most_s)

        parked = range(before + 1, after)
        per_metre = self._gain_per_metre(parked)
        onward_rate = float(soc_rate(self._course, self._run.flows.pack_w[0, onward], self._run.soc[0, onward]))
        index = len(self.slides)
        self.slides.append(slide)
        self.slide_seconds[before].append((index, 1.0))
        self.slide_gain[before].append((index, self._end_rate(before)))
        self.slide_seconds[after].append((index, -saved))
        self.slide_gain[after].append((index, -saved * (onward_rate + float(self._per_late[after]))))
        for piece in parked:
            self.slide_gain[piece].append((index, float(per_metre[piece]) * slide.speed))

    def _last_camp(self) -> Camp:
        """Describe where the days run out. A car that is standing there by choice gets further only by driving on."""
        last = self._spells[-1]
        piece = len(self._pieces) - 1
        day = self._timetable.day
        steps = self._timetable.steps[-1][[-1]]
        if last.kind == "stand":
            speed = self._plan.speeds(self._course)[steps.cell]
            steps = replace(steps, speed=speed, posture=np.array([Posture.DRIVING]))
        rate = self._rate(steps, steps.time_s[1], steps.distance_m[1], self._pieces.soc[-1:])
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
        return {day: Penalty(piece, self._end_rate(piece)) for day, piece in piece_of.items() if piece is not None}
