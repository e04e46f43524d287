"""The optimizer's front door. Other layers use these, and nothing behind them."""

from strategy.optimize.advice.now import what_next
from strategy.optimize.best import Best, best_plan
from strategy.optimize.loops.behind import placed_by_the_plan
from strategy.optimize.planner import plan, plan_on, replan

__all__ = ["Best", "best_plan", "placed_by_the_plan", "plan", "plan_on", "replan", "what_next"]
