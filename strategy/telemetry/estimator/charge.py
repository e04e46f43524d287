"""The state of charge (SoC): predicted by coulomb counting, and updated from the pack's voltage."""

import math

import numpy as np

from strategy.car.battery import Battery
from strategy.car.car import Car
from strategy.car.pack import Pack
from strategy.telemetry.estimator.belief import Belief
from strategy.telemetry.estimator.cells import Residual
from strategy.telemetry.estimator.ekf import GATE_SIGMAS
from strategy.telemetry.estimator.spans import NOISE_PERIOD_S, ModelledPower, Spans
from strategy.telemetry.mapping import Readings
from strategy.units import MINUTE, Array

_MODEL_ERROR = 0.15  # of the power through the car, when the current has to be modelled
_OCV_NOISE = 0.002  # of the open-circuit voltage
_DROP_NOISE = 0.5  # of the voltage drop that the current causes
_MODELLED_CURRENT_NOISE_A = 3.0
_SECANT_MARGIN_SOC = 0.02
# The voltage disputes the count if it is this many standard deviations off, and that is worth this much SoC.
_DISPUTE_SIGMAS = 4.0
_DISPUTE_SOC = 0.05
_DISPUTE_REPEATS_S = 25 * MINUTE
_LONGEST_JUMP_S = MINUTE
_SWITCHING_S = 2 * MINUTE  # The voltage of a car that is switched on or off is false for about a minute.


def count_coulombs(
    car: Car, pack: Pack, belief: Belief, spans: Spans, load: ModelledPower, sun: ModelledPower
) -> tuple[Array, Array]:
    """Predict the SoC:  soc -= soc_gain * (I - current_offset) * dt / capacity.

    Where the current I is missing, the modelled load and sun give it. Return the current in each span, and the change
    of SoC from each span's middle to the end of the step.
    """
    ekf = belief.ekf
    has_current = np.isfinite(spans.amps)
    lacks_solar = np.isnan(spans.solar_w)
    solar_w = np.where(lacks_solar, sun.watts, spans.solar_w) * (1 - ekf["array_loss"])
    volts = float(pack.ocv(np.array(belief.soc)))
    pack_w = car.pack_power(load.watts - solar_w - spans.grid_w)
    modelled_amps = pack.open_current(pack_w, np.array(volts), pack.resistance_ohm)
    amps = np.where(has_current, spans.amps - ekf["current_offset"], modelled_amps)
    soc_steps = pack.soc_rate(amps) * spans.seconds * ekf["soc_gain"]

    soc_per_amp = spans.seconds / pack.capacity_c
    soc_per_modelled_watt = np.where(has_current, 0.0, soc_per_amp / volts)
    jacobian = {"current_offset": float(soc_per_amp @ has_current), "soc_gain": float(soc_steps.sum())}
    for name, derivative in load.jacobian.items():
        jacobian[name] = -float(derivative @ soc_per_modelled_watt)
    for name, derivative in sun.jacobian.items():
        jacobian[name] = float(derivative * lacks_solar @ soc_per_modelled_watt)

    # Between two rows the current may have changed at any moment.
    sampling_sd = float(np.linalg.norm(np.diff(amps) * soc_per_amp[1:])) / 2
    modelled_w = np.abs(load.watts) + solar_w * lacks_solar + spans.grid_w
    model_sd = _MODEL_ERROR * float(modelled_w @ soc_per_modelled_watt)
    increment = min(float(soc_steps.sum()), pack.full_soc - belief.soc)
    ekf.predict_increment("soc", increment, jacobian, math.hypot(sampling_sd, model_sd))
    return amps, soc_steps.sum() - np.cumsum(soc_steps) + soc_steps / 2


def watch_for_a_jump(battery: Battery, pack: Pack, belief: Belief, rows: Readings) -> None:
    """Record any jump of over half a group's voltage from one row to the next, which the current does not explain."""
    known = np.isfinite(rows.volts + rows.amps)
    drop_steps_v = np.diff(rows.amps[known]) * float(pack.resistance(np.array(belief.soc)))
    steps_v = np.diff(rows.volts[known]) + drop_steps_v
    group_v = float(pack.ocv(np.array(belief.soc))) / belief.cells.count_working(battery)
    is_jump = np.abs(steps_v) - _DROP_NOISE * np.abs(drop_steps_v) > group_v / 2
    is_jump &= np.diff(rows.time_s[known]) <= _LONGEST_JUMP_S
    jump_v = float(steps_v[is_jump].sum())  # A glitch goes both ways, and cancels.
    if abs(jump_v) > group_v / 2:
        belief.cells.jump_v = jump_v
        belief.cells.jump_s = belief.time_s


def update_from_voltage(
    battery: Battery, pack: Pack, belief: Belief, spans: Spans, amps: Array, soc_change_since: Array
) -> None:
    """Update with the mean voltage:  V = OCV(soc) * (1 + ocv_error) - I * R * resistance.

    OCV is the open-circuit voltage. Where its curve is flat, the voltage says little about the SoC.
    `battery` is the case's, and `pack` is as the belief has it.
    """
    ekf = belief.ekf
    cells = belief.cells
    usable = np.isfinite(spans.volts)
    may_have_halted = not (usable & (spans.speed > 0)).all()
    cells.may_have_halted |= may_have_halted
    if not usable.any():
        return
    soc = min(belief.soc - spans.mean(soc_change_since, usable), pack.full_soc)
    ohms = float(pack.resistance(np.array(soc)))
    ocv_v = float(pack.ocv(np.array(soc)))
    drop_v = spans.mean(amps, usable) * ohms
    predicted_v = ocv_v * (1 + ekf["ocv_error"]) - drop_v * ekf["resistance"] + belief.volts_shift
    residual_v = spans.mean(spans.volts, usable) - predicted_v

    # The curve bends, so its slope is a secant from the counted SoC to the SoC that the voltage suggests.
    soc_by_volts = pack.soc_at_rest(ocv_v + residual_v)
    ends = np.clip([min(soc, soc_by_volts) - _SECANT_MARGIN_SOC, max(soc, soc_by_volts) + _SECANT_MARGIN_SOC], 0, 1)
    volts_per_soc = float(np.diff(pack.ocv(ends))[0] / np.diff(ends)[0])
    modelled_share = spans.mean(np.isnan(spans.amps).astype(float), usable)
    volts_per_offset = ohms * (1 - modelled_share)
    jacobian = {"soc": volts_per_soc, "ocv_error": ocv_v, "resistance": -drop_v, "current_offset": volts_per_offset}

    heard_s = float(spans.seconds[usable].sum())

    def find_noise_v(unsure_drop_v: float) -> float:
        noise_v = _OCV_NOISE * ocv_v + _DROP_NOISE * abs(unsure_drop_v)
        noise_v += modelled_share * _MODELLED_CURRENT_NOISE_A * ohms
        return float(noise_v * (NOISE_PERIOD_S / heard_s) ** 0.25)  # The errors last, so more rows help little.

    # The drop's error lasts while the current does. So under a steady load, a step shows better than a level.
    noise_v = find_noise_v(drop_v)
    step_noise_v = min(find_noise_v(drop_v - cells.quiet_drop_v), noise_v)
    count_sd_v = ekf.sd_of(jacobian)
    group_v = predicted_v / cells.count_working(battery)
    if cells.jump_s == belief.time_s:  # This step's mean is part old voltage and part new.
        return
    jump_v = cells.jump_v if belief.time_s - cells.jump_s < _DISPUTE_REPEATS_S else 0.0
    has_jumped = abs(residual_v - jump_v) < group_v / 2 < min(abs(jump_v), abs(residual_v))
    residual = Residual(residual_v, count_sd_v, step_noise_v, group_v, soc_by_volts - soc, has_jumped)
    is_large = abs(residual.soc) > _DISPUTE_SOC or abs(residual_v) > group_v / 2
    is_far_off = is_large and abs(residual_v) > _DISPUTE_SIGMAS * math.hypot(count_sd_v, noise_v)
    may_be_groups = cells.is_step(residual) and abs(residual_v) > max(group_v / 2, GATE_SIGMAS * residual.sd_v)

    # One outlier is probably a false reading. If it repeats, the count is wrong or the cells have changed.
    since_dispute_s = belief.time_s - belief.disputed_s.get("voltage", -math.inf)
    is_first_reading = "voltage" not in belief.heard_s
    is_believed = (since_dispute_s < _DISPUTE_REPEATS_S and heard_s > _SWITCHING_S) or is_first_reading
    is_believed |= has_jumped and heard_s > _SWITCHING_S  # The jump was the first sign, and this is the second.
    is_disputed = is_far_off or may_be_groups or has_jumped
    if is_disputed:
        belief.disputed_s["voltage"] = belief.time_s
        if is_believed and not is_first_reading:
            is_believed = cells.explain(battery, residual)
    elif cells.has_settled(residual):
        cells.quiet_s = belief.time_s - float(spans.seconds.sum())
        cells.quiet_v = residual_v
        cells.quiet_drop_v = drop_v
        cells.may_have_halted = may_have_halted
    cells.last_v = residual_v
    if is_disputed and not is_believed:
        return
    is_curve_steep = volts_per_soc * _DISPUTE_SOC > _OCV_NOISE * ocv_v and soc_by_volts > 0
    blame = "soc" if is_curve_steep and is_believed else None
    ekf.update(residual_v, jacobian, step_noise_v if is_disputed else noise_v, blame)
