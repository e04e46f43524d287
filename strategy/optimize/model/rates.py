"""How fast the SoC changes during a halt. The LP's stands, slides and nights take their coefficients from this."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from strategy.optimize.model.pieces import Pieces
from strategy.optimize.model.trust_region import Scope, TrustRegion
from strategy.race.physics import air_along, flows_along, soc_rate
from strategy.race.steps import Steps
from strategy.rules.timeline import Spell, Visit
from strategy.units import Array

_CAMP_NUDGE_SPEED = 10.0  # m/s: the sun at a camp is compared this far each side, for each second that it may move


Terms = list[tuple[int, float]]  # a variable's index, and its coefficient


@dataclass(frozen=True)
class Effects:
    """What one more second of each variable of one kind adds to each piece: its `seconds`, and its `gain` in SoC."""

    seconds: dict[int, Terms] = field(default_factory=lambda: defaultdict(list))
    gain: dict[int, Terms] = field(default_factory=lambda: defaultdict(list))

    def add(self, piece: int, variable: int, seconds: float, gain: float) -> None:
        self.seconds[piece].append((variable, seconds))
        self.gain[piece].append((variable, gain))


def is_fixed_night(visit: Visit, spell: Spell) -> bool:
    """Return whether `spell` is a night that the car must spend at the place of `visit`."""
    return spell.kind == "night" and visit.stop is not None and spell.day <= visit.stop.night


class Rates:
    """The rates around one iterate. `per_late` is what each piece gains if it begins a second later."""

    def __init__(self, pieces: Pieces, trust: TrustRegion, per_late: Array) -> None:
        self.pieces = pieces
        self.trust = trust
        self.per_late = per_late
        self._course = pieces.iterate.course
        self._run = pieces.iterate.run

    def at(self, activity: Steps, time_s: Array, distance_m: Array, soc: Array) -> Array:
        """Return the SoC gained a second by doing what each step of `activity` does, at another time and place."""
        steps = replace(activity, time_s=time_s, distance_m=distance_m)
        return soc_rate(
            self._course, flows_along(self._course, steps, air_along(self._course, steps), steps.speed).pack_w, soc
        )

    def at_end_of(self, piece: int) -> float:
        """Return the SoC gained a second at the end of `piece`."""
        step = self.pieces.last_step[piece]
        return float(soc_rate(self._course, self._run.flows.pack_w[1, step], self._run.soc[1, step]))

    def per_metre(self, parked: Sequence[int]) -> Array:
        """Return, by piece, what each of the `parked` pieces would gain if it were a metre further on."""
        at = np.flatnonzero(np.isin(self.pieces.of_step, parked) & self._run.air.sun_w.any(axis=0))
        steps = self._run.steps[at]
        nudge_m = max(_CAMP_NUDGE_SPEED * self.trust.late_s, 100.0)
        places_m = steps.distance_m[0] + np.array([[-nudge_m], [nudge_m]])
        back, on = self.at(steps, steps.time_s.mean(axis=0) + 0 * places_m, places_m, self._run.soc[0, at])
        gain = (on - back) * steps.seconds / (2 * nudge_m)
        return np.asarray(np.bincount(self.pieces.of_step[at], gain, len(self.pieces)))


class HaltVariables:
    """The base of `Stands`, `Slides` and `Nights`. It holds their `effects`, and what they read of the iterate."""

    def __init__(self, rates: Rates, scope: Scope) -> None:
        iterate = rates.pieces.iterate
        self.effects = Effects()
        self._rates = rates
        self._scope = scope
        self._pieces = rates.pieces
        self._trust = rates.trust
        self._plan = iterate.plan
        self._course = iterate.course
        self._case = iterate.course.case
        self._run = iterate.run
        self._timetable = iterate.timetable
        self._spells = iterate.timetable.spells
        self._node = rates.pieces.spell_node
