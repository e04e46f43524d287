"""The optimizer's front door. Other layers use these, and nothing behind them."""

from strategy.optimize.adjust import adjust_plan
from strategy.optimize.advice.now import advise_now
from strategy.optimize.best import Best, best_plan
from strategy.optimize.loops.behind import place_car_by_plan
from strategy.optimize.planner import explain_plan, plan, plan_in_batch, plan_on, replan

__all__ = [
    "Best",
    "adjust_plan",
    "advise_now",
    "best_plan",
    "explain_plan",
    "place_car_by_plan",
    "plan",
    "plan_in_batch",
    "plan_on",
    "replan",
]
