"""
The tail of a score statistic whose moments have heavy tails.

A row with an unusual outcome can add much to such a statistic by itself. These jumps are rare and nearly
orthogonal, so given their total squared length the statistic is a noncentral chi-squared, and that total
is compound Poisson. Without jumps it is chi-squared.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from scipy import stats

from ..type_names import Array

_LEAST_JUMP = 1.0
_LEAST_VARIANCE = 1e-3
_LEAST_CHANCE = 1e-8  # Below this the quadrature and the transform say nothing.
_CELLS = 1024
_DAMPING = 20.0  # Of the chances that the Fourier transform wraps round, exp(-20) is left.


def tail_chance(statistic: float, df: int, squares: Iterable[tuple[Array, Array]]) -> float:
    """
    The chance of a statistic as large.

    `squares` yields how often each row is expected to have some outcome, and the squared length that its
    standardised moments then have.
    """
    width = 2 * (statistic + df + 50) / _CELLS
    rates, bulk, beyond = np.zeros(_CELLS), 0.0, 0.0
    for expected, lengths in squares:
        # A smooth division keeps the chance continuous in the data.
        jumps = expected * np.clip(lengths / _LEAST_JUMP - 0.5, 0, 1)
        bulk += (expected - jumps) @ lengths
        cells, shares = np.divmod(np.maximum(lengths, 0) / width, 1)
        inside = cells < _CELLS - 1
        beyond += jumps[~inside].sum()
        for offset, part in enumerate((1 - shares, shares)):
            rates += np.bincount(cells[inside].astype(int) + offset, (jumps * part)[inside], _CELLS)
    tilt = np.exp(-_DAMPING * np.arange(4 * _CELLS) / (4 * _CELLS))
    transform = np.exp(np.fft.rfft(rates * tilt[:_CELLS], 4 * _CELLS) - rates.sum() - beyond)
    chances = np.maximum(np.fft.irfft(transform)[:_CELLS] / tilt[:_CELLS], 0)
    variance = max(bulk / df, _LEAST_VARIANCE)
    below = stats.ncx2.cdf(statistic / variance, df, np.maximum(width * np.arange(_CELLS) / variance, 1e-300))
    return float(np.clip(1 - chances @ below, _LEAST_CHANCE, 1.0))
