"""Judging whether a fit can be believed."""

from collections.abc import Sequence

from strategy.errors import InputError
from strategy.messages import Message, add_context
from strategy.telemetry.calibration.estimate import Estimate
from strategy.telemetry.calibration.load import LoadFit
from strategy.telemetry.log import Log

# What any solar car lies within, from a Challenger to a four-seat Cruiser; and what to check if the fit does not.
_LOAD_CAUSES = "the speed's unit, the current's column, and car.mass_kg"
_POSSIBLE = {
    "cda_m2": (0.04, 1.0, _LOAD_CAUSES),
    "crr": (0.0005, 0.03, _LOAD_CAUSES),
    "aux_w": (0.0, 400.0, "the columns of the array and the pack"),
    "parked_aux_w": (0.0, 400.0, "the columns of the array and the pack"),
    "array.efficiency": (0.03, 0.35, "car.array.area_m2, and the array's column"),
    "battery.cell.resistance_ohm": (0.0, 2.0, "car.battery.series and parallel"),
}
# The error left in five minutes of driving, as a share of the power. Real days with no wind sensor leave a tenth.
_POOR_MISFIT = 0.25
_HOPELESS_MISFIT = 0.6
_MOST_LEFT_OUT = 0.25  # If more rows are false, those that are left may not be a fair sample.
# A team knows its own car better than to be this many times out.
_SURPRISING_ENERGY_RATIO = 1.5
_SURPRISING_VALUE = 1.8


def judge_fit(estimates: Sequence[Estimate], load: LoadFit, logs: Sequence[Log], name: str) -> list[str]:
    """List the reasons not to trust the fitted car. Raise `InputError` if it is absurd."""
    text = "it misses the power used in five minutes by {misfit:.0%}. Check {causes}."
    misfit = Message("fit_misses", text, misfit=load.misfit, causes=_LOAD_CAUSES)
    absurd = [misfit] if load.misfit > _HOPELESS_MISFIT else _list_impossible(estimates)
    if absurd:
        raise InputError(add_context(absurd[0], "{logs}: the fit is bad, so no car is written: {problem}", logs=name))

    doubts: list[str] = [add_context(misfit, "The fit is poor: {problem}")] if load.misfit > _POOR_MISFIT else []
    if not 1 / _SURPRISING_ENERGY_RATIO < load.energy_ratio < _SURPRISING_ENERGY_RATIO:
        text = "The fit is in doubt: driving took {ratio:.1f} times what the case's car would. Check {causes}."
        doubts.append(Message("fit_energy_surprising", text, ratio=load.energy_ratio, causes=_LOAD_CAUSES))
    for found in estimates:
        ratio = found.value / found.prior if found.key in ("cda_m2", "array.efficiency") else 1.0
        if not 1 / _SURPRISING_VALUE < ratio < _SURPRISING_VALUE:
            text = "The fit is in doubt: {key} is {ratio:.1f} times the case's. Check {causes}."
            causes = _POSSIBLE[found.key][2]
            doubts.append(Message("fit_value_surprising", text, key=found.key, ratio=ratio, causes=causes))
    for log in logs:
        false_rows = sum(count for cause, count in log.readings.left_out.items() if cause != "repeated time")
        share = false_rows / (false_rows + len(log.readings))
        if share > _MOST_LEFT_OUT:
            text = "The fit is in doubt: {share:.0%} of the rows of {file} are left out."
            doubts.append(Message("fit_lacks_rows", text, share=share, file=log.path.name))
    return doubts


def _list_impossible(estimates: Sequence[Estimate]) -> list[Message]:
    """List the fitted values that no solar car has."""
    text = "{key} would be {value:.3g}, and a solar car's is {low:g} to {high:g}. Check {causes}."
    problems = []
    for found in estimates:
        if found.error is None or found.key not in _POSSIBLE:
            continue
        low, high, causes = _POSSIBLE[found.key]
        if not min(low, found.prior) <= found.value <= max(high, found.prior):
            problem = Message("fit_absurd", text, key=found.key, value=found.value, low=low, high=high, causes=causes)
            problems.append(problem)
    return problems
