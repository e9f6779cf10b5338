"""The standard normal distribution, far into its tails."""

from __future__ import annotations

import numpy as np
from scipy import special

from ..type_names import Array

LOG_2PI = float(np.log(2 * np.pi))


def log_density(x: Array) -> Array:
    """The log of the density."""
    return -0.5 * (x * x + LOG_2PI)


def log_cdf(x: Array) -> tuple[Array, Array, Array]:
    """The log of the distribution function, and its first and second derivatives."""
    x = np.asarray(x, dtype=float)
    # The direct route is twice as fast as log_ndtr, and as accurate outside the lower tail.
    with np.errstate(all="ignore"):
        cdf = special.ndtr(x)
        value, slope = np.log(cdf), np.exp(log_density(x)) / cdf
    if np.any(tail := x < -8):
        value = np.where(tail, special.log_ndtr(x), value)
        slope = np.where(tail, np.sqrt(2 / np.pi) / special.erfcx(-np.minimum(x, 0) / np.sqrt(2)), slope)
    return value, slope, -slope * (x + slope)


def log_interval(low: Array, high: Array) -> Array:
    """The log of the probability of the interval, whose ends may be infinite."""
    flip = low > 0
    low, high = np.where(flip, -high, low), np.where(flip, -low, high)
    with np.errstate(all="ignore"):
        upper = special.log_ndtr(high)
        return np.where(low < high, upper + np.log1p(-np.exp(special.log_ndtr(low) - upper)), -np.inf)


def interval_moments(low: Array, high: Array, order: int) -> Array:
    """``E[e^j | low < e < high]`` for j from 0 to `order`, along a last axis."""
    log_mass = log_interval(low, high)
    with np.errstate(all="ignore"):
        edges = [np.where(np.isfinite(end + log_mass), np.exp(log_density(end) - log_mass), 0.0) for end in (low, high)]
    low, high = (np.where(np.isfinite(end), end, 0.0) for end in (low, high))
    moments = [np.ones_like(log_mass), edges[0] - edges[1]]
    for j in range(2, order + 1):
        moments.append((j - 1) * moments[j - 2] + low ** (j - 1) * edges[0] - high ** (j - 1) * edges[1])
    return np.stack(moments[: order + 1], axis=-1)
