"""Checks the note that the pack's cells have changed, and applies it to the belief."""

from strategy.car.battery import Battery
from strategy.errors import InputError
from strategy.live.notes import PackChange
from strategy.telemetry.estimator.belief import Belief

_UNKNOWN_SOC_SD = 0.3


def check_pack_change(battery: Battery, note: PackChange) -> None:
    if note.bypassed is not None and note.bypassed >= battery.series:
        text = "{bypassed:given}: leaves none of the pack's {series} series groups. Give how many are out of it."
        raise InputError("no_groups_left", text, bypassed=note.bypassed, series=battery.series)


def apply_pack_change(battery: Battery, belief: Belief, note: PackChange) -> None:
    """Change the pack from now on. This answers any question that a step in the voltage has raised."""
    cells = belief.cells
    ekf = belief.ekf
    assumed_out = cells.groups_out
    if note.bypassed is not None:
        cells.told_out = note.bypassed - battery.bypassed
    cells.suspected_out = 0
    if cells.step and cells.groups_out != assumed_out:  # The step was explained wrongly, and so the SoC is wrong.
        other_soc = cells.step.other_soc
        ekf.reset("soc", min(max(belief.soc + other_soc, 0.0), 1.0), max(abs(other_soc), ekf.sd("soc")))
    if note.swapped:
        ekf.reset("soc", belief.soc, _UNKNOWN_SOC_SD)
        belief.volts_shift = 0.0
    if note.capacity is not None:
        cells.capacity = note.capacity
    if note.swapped or note.capacity is not None:
        ekf.reset_to_prior("soc_gain")
        ekf.reset_to_prior("resistance")
    cells.step = None
    belief.disputed_s.pop("voltage", None)
