"""Chooses the loops of a re-plan from a live folder as the live loop does, with its margins of time.

The case keys of a `Handover` carry the reserve of charge, but no key can carry those margins.
"""

import contextlib
from collections import Counter
from pathlib import Path

from strategy.case.case import Case
from strategy.case.position import Position
from strategy.errors import InputError, NoLegalPlan
from strategy.live.controller.adviser import load_margin_share
from strategy.live.controller.choices import make_choices
from strategy.live.controller.reserve import Reserves
from strategy.live.storage.journal import Journal
from strategy.optimize import place_car_by_plan
from strategy.race.course import Reserve


def fix_loops_with_margins(case: Case, position: Position, folder: Path) -> Case:
    """Return `case`, which has the keys of the folder's handover, with `plan.loops` set to the controller's choice.

    Counts that `plan.loops` has already are kept. If there is no plan, `case` is returned, and the re-plan says why.
    """
    if not case.base.loops:
        return case
    with contextlib.closing(Journal(folder, is_read_only=True)) as journal:
        margin_share = load_margin_share(journal)
    try:
        here = place_car_by_plan(case, position)
        reserves = Reserves(Reserve.of(here), at_the_line=0.0)  # `plan.finish_soc` has that part already.
        chosen = make_choices(here, reserves, None, was_short=margin_share < 1)
    except (InputError, NoLegalPlan):
        return case
    counts = Counter(chosen.best.replay.course.case.loops)
    return case.with_plan(loops={name: counts[name] for name in case.base.loops})
