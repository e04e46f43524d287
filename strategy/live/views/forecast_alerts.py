"""Warns when the plan runs on past the end of the forecast."""

from collections.abc import Iterator

from strategy.case.case import Case
from strategy.live.views.alerts import Alert
from strategy.messages import Message
from strategy.race.result import Result
from strategy.telemetry.estimator.outlook import Outlook


def find_forecast_alerts(case: Case, outlook: Outlook, result: Result) -> Iterator[Alert]:
    """Yield an alert if typical weather has had to fill in, and the case did not ask for that."""
    if case.source.forecast is None or case.spec.weather.beyond or outlook.forecast_s is None:
        return
    _, ends_s = outlook.forecast_s
    if ends_s < result.replay.run.steps.end_s:
        text = "The forecast ends on {last}, before the race does. Typical weather fills in. Give a newer forecast."
        yield Alert("forecast", "warning", Message("forecast_ends_in_race", text, last=case.calendar.say(ends_s)))
