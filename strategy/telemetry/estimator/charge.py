"""The SoC: counted from the current, and pulled towards what the voltage says."""

import math

import numpy as np

from strategy.car.car import Car
from strategy.car.pack import Pack
from strategy.telemetry.estimator.belief import Belief
from strategy.telemetry.estimator.spans import ModelledPower, Spans
from strategy.units import MINUTE, Array

_MODEL_ERROR = 0.15  # of the power through the car, when the current has to be modelled
# How far five minutes' mean voltage strays: as a share of itself, and of the drop that the current causes.
_SCATTER, _DROP_SCATTER, _SCATTER_S = 0.002, 0.5, 5 * MINUTE
_MODELLED_A = 3.0
_NARROWEST_SOC = 0.02  # The curve's slope is taken over at least this much to either side.
_BORNE_OUT_S = 25 * MINUTE
_DISPUTED_SOC, _DISPUTED_SDS = 0.05, 4.0


def count_coulombs(
    car: Car, pack: Pack, belief: Belief, spans: Spans, load: ModelledPower, sun: ModelledPower
) -> tuple[Array, Array]:
    """Moves the SoC on through `spans`, by the model wherever the current is missing.

    Returns the current in each, and how much of the SoC's change was still to come at its middle.
    """
    ekf = belief.ekf
    measured, unlit = np.isfinite(spans.amps), np.isnan(spans.solar_w)
    solar_w = np.where(unlit, sun.watts, spans.solar_w) * (1 - ekf["array_loss"])
    volts = float(pack.ocv(np.array(belief.soc)))
    asked_w = car.pack_power(load.watts - solar_w - spans.grid_w)
    modelled_a = pack.open_current(asked_w, np.array(volts), pack.resistance_ohm)
    amps = np.where(measured, spans.amps - ekf["current_offset"], modelled_a)
    steps = pack.soc_rate(amps) * spans.seconds * ekf["soc_gain"]

    soc_per_amp = spans.seconds / pack.capacity_c
    soc_per_watt = soc_per_amp * ~measured / volts
    jacobian = {"current_offset": float(soc_per_amp @ measured), "soc_gain": float(steps.sum())}
    jacobian |= {name: -float(slope @ soc_per_watt) for name, slope in load.jacobian.items()}
    jacobian |= {name: float(slope * unlit @ soc_per_watt) for name, slope in sun.jacobian.items()}
    # Between two rows the current may have changed at any moment.
    sampling = float(np.linalg.norm(np.diff(amps) * soc_per_amp[1:])) / 2
    modelling = _MODEL_ERROR * float((np.abs(load.watts) + solar_w * unlit + spans.grid_w) @ soc_per_watt)
    change = min(float(steps.sum()), pack.full_soc - belief.soc)
    ekf.predict_increment("soc", change, jacobian, math.hypot(sampling, modelling))
    return amps, steps.sum() - np.cumsum(steps) + steps / 2


def update_from_voltage(pack: Pack, belief: Belief, spans: Spans, amps: Array, to_come: Array) -> None:
    """V = OCV(SoC) (1 + curve) - I R.  Where the curve is flat, this tells nothing and the count stands."""
    ekf, among = belief.ekf, np.isfinite(spans.volts)
    if not among.any():
        return
    soc = min(belief.soc - spans.mean(to_come, among), pack.full_soc)
    ohms, ocv_v = float(pack.resistance(np.array(soc))), float(pack.ocv(np.array(soc)))
    drop_v = spans.mean(amps, among) * ohms
    expected_v = ocv_v * (1 + ekf["ocv_error"]) - drop_v * ekf["resistance"] + belief.volts_shift
    residual_v = spans.mean(spans.volts, among) - expected_v

    # The slope is taken across all that lies between the two opinions, since the curve bends.
    by_volts = pack.soc_at_rest(ocv_v + residual_v)
    ends = np.clip([min(soc, by_volts) - _NARROWEST_SOC, max(soc, by_volts) + _NARROWEST_SOC], 0, 1)
    volts_per_soc = float(np.diff(pack.ocv(ends))[0] / np.diff(ends)[0])
    modelled = spans.mean(np.isnan(spans.amps).astype(float), among)
    scatter_v = _SCATTER * ocv_v + _DROP_SCATTER * abs(drop_v) + modelled * _MODELLED_A * ohms
    scatter_v *= (_SCATTER_S / spans.seconds[among].sum()) ** 0.25  # Its errors last, so more rows help little.
    jacobian = {
        "soc": volts_per_soc,
        "ocv_error": ocv_v,
        "resistance": -drop_v,
        "current_offset": ohms * (1 - modelled),
    }

    is_startling = abs(residual_v) > _DISPUTED_SDS * math.hypot(ekf.sd_of(jacobian), scatter_v)
    # One startling voltage is more likely false than the count. One that stays is not.
    is_borne_out = (
        belief.time_s - belief.disputed_s.get("voltage", -math.inf) < _BORNE_OUT_S or "voltage" not in belief.heard_s
    )
    if is_startling and abs(by_volts - soc) > _DISPUTED_SOC:
        belief.disputed_s["voltage"] = belief.time_s
    curve_tells = volts_per_soc * _DISPUTED_SOC > _SCATTER * ocv_v and by_volts > 0
    ekf.update(residual_v, jacobian, scatter_v, blame="soc" if curve_tells and is_borne_out else None)
