"""Whether a fit is to be believed."""

from collections.abc import Sequence

from strategy.errors import InputError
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
_POOR_MISFIT, _HOPELESS_MISFIT = 0.25, 0.6
_MOST_LEFT_OUT = 0.25  # More is no run of accidents, and what is left may be no fair sample.
# A team knows its own car better than to be this many times out.
_SURPRISING_ENERGY_RATIO, _SURPRISING_VALUE = 1.5, 1.8


def judge_fit(estimates: Sequence[Estimate], load: LoadFit, logs: Sequence[Log], name: str) -> list[str]:
    """Reasons not to trust the car. Raises `InputError` if it is absurd."""
    misfit = f"it misses the power used in five minutes by {load.misfit:.0%}"
    if load.misfit > _HOPELESS_MISFIT:
        raise InputError(f"{name}: the fit is bad, so no car is written: {misfit}. Check {_LOAD_CAUSES}.")
    for found in (found for found in estimates if found.error is not None and found.key in _POSSIBLE):
        low, high, causes = _POSSIBLE[found.key]
        if not min(low, found.prior) <= found.value <= max(high, found.prior):
            raise InputError(
                f"{name}: the fit is bad, so no car is written: {found.key} would be {found.value:.3g}, "
                f"and a solar car's is {low:g} to {high:g}. Check {causes}."
            )
    reasons = [f"The fit is poor: {misfit}. Check {_LOAD_CAUSES}."] if load.misfit > _POOR_MISFIT else []
    if not 1 / _SURPRISING_ENERGY_RATIO < load.energy_ratio < _SURPRISING_ENERGY_RATIO:
        energy_ratio = f"driving took {load.energy_ratio:.1f} times what the case's car would"
        reasons.append(f"The fit is in doubt: {energy_ratio}. Check {_LOAD_CAUSES}.")
    for found in (found for found in estimates if found.key in ("cda_m2", "array.efficiency")):
        if not 1 / _SURPRISING_VALUE < (times := found.value / found.prior) < _SURPRISING_VALUE:
            causes = _POSSIBLE[found.key][2]
            reasons.append(f"The fit is in doubt: {found.key} is {times:.1f} times the case's. Check {causes}.")
    for log in logs:
        false = sum(count for cause, count in log.readings.left_out.items() if cause != "repeated time")
        if (share := false / (false + len(log.readings))) > _MOST_LEFT_OUT:
            reasons.append(f"The fit is in doubt: {share:.0%} of the rows of {log.path.name} are left out.")
    return reasons
