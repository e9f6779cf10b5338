"""Kernel-weighted sums over time, for covariances that allow for autocorrelation."""

from __future__ import annotations

import numpy as np
from scipy import fft

from ..type_names import Array

KERNELS = {"bartlett": "Bartlett", "parzen": "Parzen", "qs": "quadratic spectral"}
_MOST_DIRECT_LAGS = 12
_LONG_UNIT = 100


def automatic_lags(periods: int) -> int:
    """The rule of thumb of Newey and West (1994), ``4 (T / 100)^(2/9)`` rounded down."""
    return int(4 * (periods / 100) ** (2 / 9))


def lag_weights(kernel: str, maxlags: int, periods: int) -> Array:
    """``k(j / (maxlags + 1))`` for the lags j = 1, 2, ... that have weight in a series of `periods`."""
    last = periods - 1 if kernel == "qs" else min(maxlags, periods - 1)
    x = np.arange(1, last + 1) / (maxlags + 1)
    if kernel == "bartlett":
        return 1 - x
    if kernel == "parzen":
        return np.where(x <= 0.5, 1 - 6 * x**2 + 6 * x**3, 2 * (1 - x) ** 3)
    angle = 6 * np.pi * x / 5
    return 3 * (np.sin(angle) / angle - np.cos(angle)) / angle**2


def smooth_series(rows: Array, weights: Array) -> Array:
    """Add to each row its neighbours at distance j, times ``weights[j - 1]``."""
    if len(weights) <= _MOST_DIRECT_LAGS:
        return _smooth_directly(rows, weights, None)
    size = fft.next_fast_len(len(rows) + len(weights), real=True)
    window = np.zeros(size)
    window[0], window[1 : len(weights) + 1], window[-len(weights) :] = 1.0, weights, weights[::-1]
    spectrum = fft.rfft(window)
    smoothed = np.empty_like(rows)
    for j in range(rows.shape[1]):
        smoothed[:, j] = fft.irfft(fft.rfft(rows[:, j], size) * spectrum, size)[: len(rows)]
    return smoothed


def smooth_panel(rows: Array, weights: Array, units: Array) -> Array:
    """As `smooth_series`, among the rows of each of `units`, which are sorted codes."""
    if len(weights) < _LONG_UNIT:
        return _smooth_directly(rows, weights, units)
    # A pass over all rows for each lag would take hours with a few long units.
    sizes = np.bincount(units)
    short, smoothed = sizes[units] <= _LONG_UNIT, np.empty_like(rows)
    smoothed[short] = _smooth_directly(rows[short], weights[: _LONG_UNIT - 1], units[short])
    for end, size in zip(np.cumsum(sizes)[sizes > _LONG_UNIT], sizes[sizes > _LONG_UNIT], strict=True):
        smoothed[end - size : end] = smooth_series(rows[end - size : end], weights[: size - 1])
    return smoothed


def _smooth_directly(rows: Array, weights: Array, units: Array | None) -> Array:
    smoothed = rows.copy()
    for lag, weight in enumerate(weights, start=1):
        share = weight if units is None else weight * (units[lag:] == units[:-lag])[:, None]
        smoothed[lag:] += share * rows[:-lag]
        smoothed[:-lag] += share * rows[lag:]
    return smoothed
