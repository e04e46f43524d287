"""Gaussian process regression: a linear fit whose noise is correlated, and whose size is learned from the data.

The observations are y = J x + noise. The unknowns x have a standard normal prior. The noise is a sum of parts, each
with a covariance of known shape and unknown size. The sizes are chosen to maximise the marginal likelihood, as in
chapter 5 of Rasmussen and Williams, "Gaussian Processes for Machine Learning".
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize

from strategy.units import Array

# Each size has a log-normal prior about its typical value. So a few observations that happen to agree prove nothing.
_LOG_SIZE_SD = 1.0
_LOG_SIZE_RANGE = (-3.5, 3.5)
_TOLERANCE = 1e-5


class Posterior(NamedTuple):
    """The `mean` and the standard deviation `sd` of each unknown, and the logarithm of each noise's size."""

    mean: Array
    sd: Array
    log_sizes: Array


def regress(y: Array, jacobian: Array, noises: Sequence[Array], log_sizes: Array | None = None) -> Posterior:
    """Fit the unknowns. `noises` are covariances at their typical sizes. The search starts from `log_sizes`."""
    from_unknowns = jacobian @ jacobian.T

    def factorise(log_sizes: Array) -> tuple[Array, bool]:
        covariance = sum(np.exp(2 * size) * noise for size, noise in zip(log_sizes, noises, strict=True))
        factor: tuple[Array, bool] = cho_factor(from_unknowns + covariance, check_finite=False)
        return factor

    def cost(log_sizes: Array) -> tuple[float, Array]:
        """Return minus the log of the sizes' posterior density, and its gradient."""
        factor = factorise(log_sizes)
        inverse = cho_solve(factor, np.eye(len(y)), check_finite=False)
        weights = inverse @ y
        slope = inverse - np.outer(weights, weights)
        gradient = np.exp(2 * log_sizes) * [np.vdot(slope, noise) for noise in noises]
        value = y @ weights / 2 + np.log(np.diag(factor[0])).sum() + log_sizes @ log_sizes / (2 * _LOG_SIZE_SD**2)
        return float(value), gradient + log_sizes / _LOG_SIZE_SD**2

    start = np.zeros(len(noises)) if log_sizes is None else log_sizes
    best = minimize(cost, start, jac=True, bounds=[_LOG_SIZE_RANGE] * len(noises), tol=_TOLERANCE).x
    gain = cho_solve(factorise(best), jacobian).T
    variance = 1 - np.einsum("ij,ji->i", gain, jacobian)
    return Posterior(gain @ y, np.sqrt(np.maximum(variance, 0.0)), best)


def correlate_smoothly(distance: Array, length: float) -> Array:
    """Return the Matern 3/2 covariance of a smooth quantity whose slope has a standard deviation of 1."""
    scaled = np.sqrt(3) * distance / length
    return np.asarray(length**2 / 3 * (1 + scaled) * np.exp(-scaled))


def correlate_roughly(distance: Array, length: float) -> Array:
    """Return the covariance of a first-order Gauss-Markov process whose standard deviation is 1."""
    return np.asarray(np.exp(-distance / length))
