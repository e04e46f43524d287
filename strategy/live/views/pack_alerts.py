"""Warns that the pack's cells seem to have changed, and offers each explanation as a note."""

from collections.abc import Iterator

from strategy.case.case import Case
from strategy.live.notes import CorrectSensor, PackChange
from strategy.live.views.alerts import Alert
from strategy.live.views.offer import Offer
from strategy.messages import Message
from strategy.telemetry.estimator.belief import Belief


def find_pack_alerts(case: Case, belief: Belief) -> Iterator[Alert]:
    """Yield an alert for a step in the voltage, until the strategist has explained it."""
    cells = belief.cells
    step = cells.step
    if step is None:
        return
    when = case.calendar.say(step.time_s)
    other_soc = min(max(belief.soc + step.other_soc, 0.0), 1.0)
    bypassed = cells.change_battery(case.car.battery).bypassed
    if cells.suspected_out:
        text = (
            "The pack's voltage stepped by {step_v:+.1f} V on {when}. A series group has died or been bypassed or "
            "put back, so the plan is for {working} of the {series} groups. If not, the SoC is {other_soc:.0%}."
        )
        series = case.car.battery.series
        working = series - bypassed
        message = Message(
            "series_group_lost", text, step_v=step.volts, when=when, working=working, series=series, other_soc=other_soc
        )
    else:
        text = (
            "The pack's voltage stepped by {step_v:+.1f} V on {when}, and the SoC has followed it. Modules may have "
            "been swapped or bypassed, or a series group has died. By the counted charge the SoC is {other_soc:.0%}."
        )
        message = Message("pack_voltage_stepped", text, step_v=step.volts, when=when, other_soc=other_soc)
        bypassed += step.groups

    offers = [Offer("Modules were swapped", PackChange(swapped=True))]
    if step.groups:
        offers.insert(0, Offer(str(PackChange(bypassed=bypassed)), PackChange(bypassed=bypassed)))
    since = case.calendar.iso(step.time_s)
    offers.append(Offer("The voltage sensor is wrong", CorrectSensor(sensor="voltage", use="never", since=since)))
    yield Alert("pack", "danger", message, tuple(offers))
