"""The model's variables. Each is a change from a trial, so all zeros is the trial itself."""

from collections import defaultdict
from typing import Any

import pyomo.environ as pyo

from strategy.optimize.linearise import CURRENT, Linearised
from strategy.optimize.model.program import Terms, at_most

MILLI = 1000.0  # Charge and excess are in thousandths, which keeps the coefficients near 1.
_STAY_PUT = 1e-6  # Of equally good speeds, those nearest the trial's are chosen.


class Variables:
    """One weather's race on a Pyomo block, and what the constraint families pass to one another.

    `late` (s) and `charge` have one variable a node. `slower` has, for each segment, the seconds added to it
    in each interval between its candidate times.
    """

    def __init__(self, block: Any, chain: Linearised) -> None:
        self.block, self.chain = block, chain
        self.trial, self.case, self.trust = chain.trial, chain.course.case, chain.trust
        self.spells = self.trial.timetable.spells
        self.nights = {spell.day: index for index, spell in enumerate(self.spells) if spell.kind == "night"}
        self.cost: Terms = []
        self.overrun: dict[int, tuple[Any, Any]] = {}
        # For some pieces: more charge, more time on the race clock, and more time spent in them.
        self.more_gain: dict[int, Terms] = defaultdict(list)
        self.more_delay: dict[int, Terms] = defaultdict(list)
        self.more_time: dict[int, Terms] = defaultdict(list)
        self.refund: dict[int, float] = defaultdict(float)

        block.slower = pyo.VarList()
        self.slower: list[list[tuple[int, Any]]] = []
        for widths in chain.intervals.T.tolist():
            self.slower.append(
                [self._interval(interval, width) for interval, width in enumerate(widths) if width > 1e-6]
            )
        block.late = pyo.Var(range(chain.count + 1), bounds=(-self.trust.late_s, self.trust.late_s))
        block.charge = pyo.Var(range(chain.count + 1))
        block.slack = pyo.VarList(bounds=(0, None))
        self.late, self.charge = list(block.late.values()), list(block.charge.values())
        self.late[0].bounds = self.charge[0].bounds = (0.0, 0.0)

    def _interval(self, interval: int, width: float) -> tuple[int, Any]:
        variable = self.block.slower.add()
        variable.lower, variable.upper = (-width, 0.0) if interval < CURRENT else (0.0, width)
        self.cost.append((_STAY_PUT * (interval - CURRENT + 0.5), variable))
        return interval, variable

    def close_node(self, day: int) -> int:
        return int(self.chain.spell_node[self.nights[day]])

    def elastic(self, terms: Terms, room: float, penalty: float) -> Any:
        """A row `terms <= room`. If the trial breaks it, it gets a costly slack, so the model always has a solution."""
        if room < 0:
            slack = self.block.slack.add()
            self.cost.append((penalty, slack))
            terms = [*terms, (-1.0, slack)]
        return at_most(terms, room)
