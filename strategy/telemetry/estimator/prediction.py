"""Predicts the SoC along a path that is yet to be driven, and draws an ensemble of the errors in that prediction.

The errors are linear in the filter's states. Each member of the ensemble starts from a draw of the filter's covariance,
and then its cloud and wind change as Gauss-Markov processes do. An ensemble is used rather than the covariance itself,
because a pack cannot be more than full, and that makes the band lopsided.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from strategy.car.pack import Pack
from strategy.grids import subdivide
from strategy.telemetry.estimator.belief import Belief
from strategy.telemetry.estimator.ekf import STATES, find_transition, to_row
from strategy.telemetry.estimator.load import model_load
from strategy.telemetry.estimator.outlook import Outlook, build_learned_car
from strategy.telemetry.estimator.spans import ModelledPower, Spans
from strategy.telemetry.estimator.sun import model_array_power
from strategy.telemetry.mapping import Readings
from strategy.units import MINUTE, Array, Indices

BAND_QUANTILES = (0.1, 0.9)
BAND_SDS = 1.2816  # Those quantiles of a normal distribution are this many standard deviations from its mean.
MEMBERS = 600
_LONGEST_SPAN_S = MINUTE
_BLOCK_S = 10 * MINUTE
_TAPER_SOC = 0.1  # A pack that is this near to full may refuse some of its charge.


def model_net_power(belief: Belief, outlook: Outlook, spans: Spans) -> ModelledPower:
    """Return the load less the array's power in spans that follow `belief`. The cloud and wind that were seen fade."""
    metres = spans.speed * spans.seconds
    states = belief.ekf.project(np.cumsum(spans.seconds) - spans.seconds / 2, np.cumsum(metres) - metres / 2)
    load = model_load(outlook.case.car, states, spans)
    sun = model_array_power(states, spans)
    kept = 1 - belief.ekf["array_loss"]
    jacobian = load.jacobian | {name: -kept * derivative for name, derivative in sun.jacobian.items()}
    return ModelledPower(load.watts - kept * sun.watts, jacobian | {"array_loss": sun.watts})


def find_soc_jacobian(net: ModelledPower, spans: Spans, pack: Pack, soc: Array) -> Array:
    """Return the derivative of each span's change of SoC: a row for each span, and a column for each state."""
    soc_per_watt = -spans.seconds / (pack.ocv(soc) * pack.capacity_c)
    jacobian = net.jacobian | {"soc_gain": net.watts}
    return np.column_stack([jacobian.get(name, 0.0) * soc_per_watt for name in STATES])


@dataclass(frozen=True, eq=False)
class Blocks:
    """A path in blocks of a few spans, through each of which the weather's errors are taken to stay the same.

    `jacobian` is the derivative of each block's change of SoC, with a column for each state.
    """

    firsts: Indices  # the first span of each block
    end_s: Array
    route_m: Array
    seconds: Array
    metres: Array
    jacobian: Array

    @classmethod
    def of(cls, spans: Spans, jacobian: Array, start_s: float, cuts_s: Array) -> "Blocks":
        """Group `spans`, which begin at `start_s`. A block ends with each span that reaches one of `cuts_s`."""
        end_s = start_s + np.cumsum(spans.seconds)
        lasts = np.union1d(np.minimum(np.searchsorted(end_s, cuts_s - 1e-3), len(end_s) - 1), [len(end_s) - 1])
        firsts = np.append(0, lasts[:-1] + 1)
        sums = (np.add.reduceat(one, firsts) for one in (spans.seconds, spans.speed * spans.seconds, jacobian))
        return cls(firsts, end_s[lasts], spans.route_m[lasts], *sums)

    def add_up(self, by_span: Array) -> Array:
        return np.asarray(np.add.reduceat(by_span, self.firsts))


class Ensemble:
    """`MEMBERS` draws of the truth minus the estimate. They are seeded, so one belief always gives one band."""

    def __init__(self, belief: Belief, outlook: Outlook) -> None:
        self._outlook = outlook
        self._weather_noise = belief.weather_noise
        self._random = np.random.default_rng(0)
        self._errors = self._draw_normals() @ _find_square_root(belief.ekf.covariance)
        drop = belief.array_watch.find_drop(belief.time_s)
        if drop:  # As often as not, the loss is the array's and will last.
            instead = {"array": drop.array - belief.ekf["array"], "sky": drop.before.sky - belief.ekf["sky"]}
            self._errors[::2] += to_row(instead)
        self.soc_errors = self._errors @ to_row({"soc": 1.0})
        self.soc_errors[::4] += belief.cells.doubt_soc  # One time in four, a step in the voltage is explained wrongly.

    def advance(self, blocks: Blocks) -> Iterator[Array]:
        """Yield the states' errors in the middle of each block: a row for each member, and a column for each state."""
        seconds = np.diff(np.cumsum(blocks.seconds) - blocks.seconds / 2, prepend=0.0)
        metres = np.diff(np.cumsum(blocks.metres) - blocks.metres / 2, prepend=0.0)
        decays, noises = find_transition(seconds[:, None], metres[:, None])
        expected = self._outlook.expect_errors(blocks.route_m, blocks.end_s)
        noises_sd = np.sqrt(noises) * self._weather_noise.scale(expected, np.cumsum(seconds))
        for decay, noise_sd in zip(decays, noises_sd, strict=True):
            self._errors = self._errors * decay + self._draw_normals() * noise_sd
            yield self._errors

    def _draw_normals(self) -> Array:
        """Draw standard normal variables in opposite pairs, so that their mean is exactly 0."""
        half = self._random.standard_normal((MEMBERS // 2, len(STATES)))
        return np.vstack([half, -half])


def _find_square_root(covariance: Array) -> Array:
    """Return R such that R'R is `covariance`. Unlike a Cholesky factor, it exists when a state is known exactly."""
    sd = np.sqrt(np.maximum(np.diag(covariance), 1e-30))
    values, vectors = np.linalg.eigh(covariance / np.outer(sd, sd))
    return np.asarray((vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T * sd)


def predict_soc(belief: Belief, outlook: Outlook, time_s: Array, speed: Array) -> tuple[Array, Array, Array]:
    """Return the SoC at `time_s`, and the low and high ends of its band, for a car that has `speed` at those times.

    The times rise, and are after the belief's. The speed is linear between them, and the first holds until its time.
    """
    edges_s = subdivide(np.append(belief.time_s, time_s), _LONGEST_SPAN_S)
    rows = Readings.of_motion(edges_s, np.interp(edges_s, time_s, speed))
    driven_m = np.cumsum(np.diff(edges_s) * (rows.speed[1:] + rows.speed[:-1]) / 2) * belief.ekf["odometer_scale"]
    spans = Spans.of(outlook, belief, rows, belief.distance_m + np.append(0.0, driven_m))
    car = build_learned_car(outlook.case.car, belief)
    pack = Pack(car.battery, car.chopper)
    net = model_net_power(belief, outlook, spans)
    pack_w = car.pack_power(net.watts - spans.grid_w) * spans.is_connected
    soc = pack.cycle(belief.soc, pack_w, spans.seconds, empty=-np.inf).soc

    jacobian = find_soc_jacobian(net, spans, pack, soc[1:])
    blocks = Blocks.of(spans, jacobian, belief.time_s, np.arange(belief.time_s, edges_s[-1], _BLOCK_S)[1:])
    refused = blocks.add_up(find_refused_soc(pack, pack_w, spans.seconds, soc[:-1], soc[1:]))
    room = pack.full_soc - np.interp(blocks.end_s, edges_s, soc)
    ensemble = Ensemble(belief, outlook)
    errors = [ensemble.soc_errors]
    for index, state_errors in enumerate(ensemble.advance(blocks)):
        errors.append(np.minimum(errors[-1] + state_errors @ blocks.jacobian[index] + refused[index], room[index]))

    middle = np.interp(time_s, edges_s, soc)
    block_edges_s = np.append(belief.time_s, blocks.end_s)
    under, over = (np.interp(time_s, block_edges_s, end) for end in np.quantile(errors, BAND_QUANTILES, axis=1))
    low = middle + np.minimum(under, 0.0)
    high = middle + np.maximum(over, 0.0)
    return np.clip(middle, 0, 1), np.clip(low, 0, 1), np.clip(high, 0, 1)


def find_refused_soc(pack: Pack, pack_w: Array, seconds: Array, before: Array, after: Array) -> Array:
    """Return the charge that a full pack turns away in each span. A member with less charge would take it."""
    offered = pack.soc_rate(pack.open_current(pack_w, pack.ocv(before), pack.resistance(before))) * seconds
    return np.where(after > pack.full_soc - _TAPER_SOC, np.maximum(offered - (after - before), 0.0), 0.0)
