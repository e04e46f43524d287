"""Where the LP may make the car stand and charge, or stand for longer or less than the iterate does."""

from dataclasses import dataclass, replace

import numpy as np

from strategy.optimize.model.rates import HaltVariables, Rates, is_fixed_night
from strategy.optimize.model.trust_region import Scope
from strategy.optimize.ranks import WAITING_COST
from strategy.race.ambient import Posture
from strategy.race.physics import restart_loss
from strategy.rules.rulebook import INSTANT_S
from strategy.units import Array

_NEW_STAND_COST_S = 5.0  # for the bother of pulling over, so that a tie is no reason to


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


class Stands(HaltVariables):
    """The `stand` variables of one LP: each `Stand` by its piece, and their `effects`."""

    def __init__(self, rates: Rates, scope: Scope) -> None:
        super().__init__(rates, scope)
        self.by_piece: dict[int, Stand] = {}
        self._add_stands()

    def add(self, stand: Stand, gain: float) -> None:
        """Add a stand that gains `gain` SoC a second. It replaces any other at the same piece."""
        self.by_piece[stand.piece] = stand
        self.effects.seconds[stand.piece] = [(stand.piece, 1.0)]
        self.effects.gain[stand.piece] = [(stand.piece, gain)]

    def _add_stands(self) -> None:
        """Offer a stand at each place where the car halts already, and a new one before each other moving piece."""
        reach_s = self._trust.late_s
        stands = []
        after_a_visit = set()
        for visit in self._timetable.visits:
            spells = self._spells[visit.first : visit.after]
            cut_short = visit.after == len(self._spells)
            if spells and spells[-1].kind != "night" and not (cut_short and spells[-1].kind == "stop"):
                since = max((at for at, spell in enumerate(spells) if is_fixed_night(visit, spell)), default=0)
                now_s = sum(spell.seconds for spell in spells[since:] if spell.kind in ("wait", "stand"))
                node = self._node[visit.after]
                stands.append(Stand(node - 1, visit.distance_m, now_s, -now_s, 2 * reach_s, WAITING_COST))
                after_a_visit.add(node)
        # A car that has spent the night at a fixed place can stand on there without pulling over.
        parked = {
            self._node[visit.after]
            for visit in self._timetable.visits
            if visit.after > visit.first and is_fixed_night(visit, self._spells[visit.after - 1])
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
                self.add(stand, gain)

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
        rate = self._rates.at(
            steps, self._run.steps.time_s[side, at], self._run.steps.distance_m[side, at], self._run.soc[side, at]
        )
        room = self._course.pack.full_soc - self._run.soc[side, at]
        # What a new stand loses in stopping and starting is spread over the time that it is likely to last.
        restart = restart_loss(self._course, self._run.steps.speed[at]) / min(reach_s, self._trust.usual_stand_s)
        restart[np.isin(piece_of, list(parked))] = 0.0
        new_rate = np.minimum(rate, np.maximum(room, 0) / reach_s) + self._rates.per_late[piece_of] - restart
        return np.where(new, new_rate, rate)
