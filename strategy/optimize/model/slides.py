"""How far the LP may move each of the iterate's stands along the open road."""

from dataclasses import dataclass

from strategy.optimize.model.rates import HaltVariables, Rates
from strategy.optimize.model.trust_region import Scope
from strategy.race.physics import soc_rate
from strategy.rules.timeline import Visit

_FEW_STANDS = 6  # about one a day
_SLIDE_SHARE = 0.45  # of the way to the next halt, so that two stands that slide cannot meet


@dataclass(frozen=True)
class Slide:
    """A stand on the open road at `distance_m`.

    It moves along the road if the car drives to it for `least_s` to `most_s` longer, at `speed`.
    """

    distance_m: float
    speed: float
    least_s: float
    most_s: float


class Slides(HaltVariables):
    """The `slide` variables of one LP: `all` the slides, and their `effects`."""

    def __init__(self, rates: Rates, scope: Scope) -> None:
        super().__init__(rates, scope)
        self.all: list[Slide] = []
        for visit in self._timetable.visits if scope.legs is None else ():
            self._add_slide(visit)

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
        per_metre = self._rates.per_metre(parked)
        onward_rate = float(soc_rate(self._course, self._run.flows.pack_w[0, onward], self._run.soc[0, onward]))
        index = len(self.all)
        self.all.append(slide)
        self.effects.add(before, index, 1.0, self._rates.at_end_of(before))
        self.effects.add(after, index, -saved, -saved * (onward_rate + float(self._rates.per_late[after])))
        for piece in parked:
            self.effects.gain[piece].append((index, float(per_metre[piece]) * slide.speed))
