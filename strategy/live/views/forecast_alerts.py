"""Warns where the sun that the plan counts on is in doubt: the forecast ends, or the array has dropped."""

from collections.abc import Iterator

from strategy.case.case import Case
from strategy.live.notes import DeadString
from strategy.live.views.alerts import Alert
from strategy.live.views.offer import Offer
from strategy.messages import Message
from strategy.race.result import Result
from strategy.telemetry.estimator.belief import Belief
from strategy.telemetry.estimator.outlook import Outlook

_LOST_BOUNDS = (0.01, 0.95)  # what the note takes


def find_forecast_alerts(case: Case, outlook: Outlook, result: Result) -> Iterator[Alert]:
    """Yield an alert if typical weather has had to fill in, and the case did not ask for that."""
    if case.source.forecast is None or case.spec.weather.beyond or outlook.forecast_s is None:
        return
    _, ends_s = outlook.forecast_s
    if ends_s < result.replay.run.steps.end_s:
        text = "The forecast ends on {last}, before the race does. Typical weather fills in. Give a newer forecast."
        yield Alert("forecast", "warning", Message("forecast_ends_in_race", text, last=case.calendar.say(ends_s)))


def find_array_alerts(case: Case, belief: Belief) -> Iterator[Alert]:
    """Yield an alert for a drop that looks like a dead string. Its offer leaves out what the filter has learned."""
    drop = belief.array_watch.find_drop(belief.time_s)
    if drop is None:
        return
    text = (
        "The array's power dropped by about {share:.0%} after {when}, and has stayed there. "
        "The plan takes most of that for cloud. If the sky is clear, a string or a tracker has failed."
    )
    message = Message("array_dropped", text, share=drop.lost, when=case.calendar.say(drop.before.time_s))
    share = min(max(round(1 - drop.array / belief.ekf["array"], 2), _LOST_BOUNDS[0]), _LOST_BOUNDS[1])
    yield Alert("array", "warning", message, (Offer("The array has failed", DeadString(share=share)),))
