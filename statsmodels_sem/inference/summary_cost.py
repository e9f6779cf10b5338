"""What a summary may compute unasked. Sizes decide it, never a clock, so a summary is the same on every machine."""

from __future__ import annotations

from ..numerics.table import Table
from .covariance import Covariance

_ALWAYS = 3e8  # A few hundredths of a second.
_FITS = 5


def meat_work(covariance: Covariance, nobs: int, moments: int) -> float:
    """About how many multiplications it takes to sum the variance of `moments` under `covariance`, and to invert it."""
    sums = nobs if covariance.independent else 2 * nobs
    if covariance.kind in ("cluster", "hac-groupsum"):
        sums = sum(grouping.count for grouping in covariance.groups)
    # Writing a row's moment to memory takes as long as some fifty multiplications within a matrix product.
    return 50.0 * nobs * moments + float(sums) * moments**2 + 10.0 * moments**3


def is_affordable(work: float, table: Table, fit_work: float = 0.0) -> bool:
    """Whether `work` is small, or within a few times that of factoring the `table` and any other `fit_work`."""
    return work <= max(_ALWAYS, _FITS * (table.nobs * table.width * (table.width + 50.0) + fit_work))
