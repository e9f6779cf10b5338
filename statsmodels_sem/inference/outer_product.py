"""The outer-product form of a conditional moment test, and its p-value by resampling."""

from __future__ import annotations

import numpy as np

from ..numerics.factor import gram
from ..numerics.linalg import independent_columns, qr
from ..numerics.table import Table
from ..type_names import Array
from .conditional import robust_statistic
from .covariance import Covariance

RESAMPLES = 499
_LARGEST_RESAMPLE = 20_000


class OuterProduct:
    """
    The regression of ones on a likelihood's `scores` and some `moments`, which are not yet times the rows' weights.

    Moments that add no more than `accuracy` to the scores and the earlier ones are left out.
    """

    def __init__(
        self, scores: Array, moments: Array, table: Table, weighted: bool = True, accuracy: float = 1e-9
    ) -> None:
        self.table, ones = table, np.ones(table.nobs)
        self._weights = (table.whole().weighted(ones) if weighted else ones)[:, None]
        root = np.sqrt(self._weights)
        both = np.hstack([qr(scores * root)[0], moments * root])
        kept = independent_columns(both, tolerance=accuracy)
        self._columns, self._first = qr(both[:, kept])[0] / root, sum(j < scores.shape[1] for j in kept)

    def statistic(self, covariance: Covariance) -> tuple[float, int]:
        """N times the uncentred R-squared, or its robust form, and the rank that the moments add."""
        rows = self._columns[:, self._first :] * self._weights
        if covariance.robust and rows.shape[1]:
            return robust_statistic(rows, self.table, covariance)
        return float(gram(rows.sum(axis=0))), rows.shape[1]

    def pvalue(self, statistic: float, covariance: Covariance) -> float:
        """
        The share of `RESAMPLES` samples of the centred rows whose statistic is as large.

        Skewed moments put the statistic far above chi-squared, and do the same in these samples.
        """
        rows, counts = self._columns, self._weights[:, 0]
        if covariance.robust:
            rows, counts = rows * self._weights, np.ones(len(rows))
        mean = counts @ rows / counts.sum()
        # Drawn in the order of the fitted ones, the samples depend on no order, unit or repetition of the rows.
        order = np.argsort(rows @ mean)
        rows, edges = (rows - mean)[order], np.cumsum(counts[order]) / counts.sum()
        size = int(np.clip(round(counts.sum()), min(len(rows), _LARGEST_RESAMPLE), _LARGEST_RESAMPLE))
        ridge, rng = 1e-10 * size * np.diag(counts[order] @ rows**2) / counts.sum(), np.random.default_rng(0)
        batches, larger = -(-RESAMPLES * size * rows.shape[1] // 1_000_000), 0
        for batch in np.array_split(np.arange(RESAMPLES), min(batches, RESAMPLES)):
            shares = rng.random((len(batch), size))
            drawn = rows[(shares * len(rows)).astype(int) if np.ptp(counts) == 0 else np.searchsorted(edges, shares)]
            lower = np.linalg.cholesky(drawn.transpose(0, 2, 1) @ drawn + ridge)
            added = np.linalg.solve(lower, (np.ones(size) @ drawn)[..., None])[:, self._first :, 0]
            larger += int(np.sum(np.sum(added**2, axis=1) >= statistic))
        return (1 + larger) / (1 + RESAMPLES)
