"""Makes a pace card from the live loop's advice."""

from collections import Counter

from strategy.live.controller.choices import remove_closing_times
from strategy.live.controller.decision import Decision
from strategy.live.controller.margins import add_margins
from strategy.live.controller.reserve import Reserves
from strategy.optimize import plan_on
from strategy.race.replay import Replay
from strategy.race.result import Result


def plan_card(advised: Replay, reserves: Reserves, decision: Decision) -> Result:
    """Plan the advised loops again with a card. It prints the closing times, so those are the true ones."""
    case = advised.course.case
    if decision.choices.is_out:
        case = remove_closing_times(case)
    with_margins, reserve = add_margins(case, reserves, decision.choices.margin_share)
    counts = Counter(case.loops)
    loops = {name: counts[name] for name in case.base.loops}
    race = case.with_plan(goal="rank", risk=None, finish_soc=with_margins.finish_soc, loops=loops)
    return plan_on(race, advised.plan, reserve, card=True)
