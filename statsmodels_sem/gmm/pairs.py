"""What two fits that are to be compared have in common: rows, parameters, weights and a covariance."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from ..errors import DataError, SpecificationError, listing, one_or_several, unknown, warn
from ..estimation.corrected import counts_rows
from ..inference.covariance import Covariance
from ..inputs.sample import Sample
from .foreign import Fit

_CONSTANT = re.compile(r"(^|_)(Intercept|const)$")


def check_same_sample(first: Fit, second: Fit) -> None:
    """Refuse fits on other rows, or on the same rows in another order."""
    one, other = first.sample, second.sample
    same = one.nobs == other.nobs
    if same and one.labelled and other.labelled:
        same = one.rows.labels.equals(other.rows.labels)
    names = [sample.parts["endog"].names for sample in (one, other)]
    if same and (names[0] == names[1] or len(names[0]) == len(names[1]) == 1):
        same = np.allclose(one.values("endog"), other.values("endog"), rtol=1e-6, atol=0)
        if not same and names[0] != names[1]:
            warn(f"The fits have different outcomes, {names[0][0]} and {names[1][0]}, whose parameters may differ.")
            return
    if not same or _is_reordered(one, other):
        raise DataError(
            f"The two fits are not on the same rows in the same order ({one.nobs:,} and {other.nobs:,} rows). Before "
            "fitting both, sort the data alike, and drop the rows that either model lacks."
        )


def _is_reordered(one: Sample, other: Sample) -> bool:
    """Whether a column that the samples share holds the same values in other rows, which a binary outcome may hide."""
    shared = [(one.columns.index(name), j) for j, name in enumerate(other.columns) if name in one.columns]
    pairs = ((one.table.values[:, i], other.table.values[:, j]) for i, j in shared if one.labelled and other.labelled)
    return any(not np.array_equal(a, b) and np.array_equal(np.sort(a), np.sort(b)) for a, b in pairs)


def compared_names(fits: tuple[Fit, Fit], params: Any, covariance: Covariance) -> list[str]:
    """
    The `params` that the user chose; by default all that the fits share.

    Beside dummies that only one fit has, its constant is that of the first unit, whose rows are too few for a robust
    `covariance`. So constants are then left out.
    """
    shared = [name for name in fits[0].names if name in fits[1].names]
    if not shared:
        raise SpecificationError(
            f"The fits share no parameter name: {listing(fits[0].names)} against {listing(fits[1].names)}."
        )
    if params is None:
        slopes = [name for name in shared if not _CONSTANT.search(name)]
        return slopes if slopes and covariance.robust and set(fits[0].names) != set(fits[1].names) else shared
    names = one_or_several(params)
    for name in names:
        if name not in shared:
            raise unknown("shared parameter", name, shared)
    return names


def common_covariance(first: Fit, second: Fit) -> Covariance:
    """The more general of the two fits' covariances."""
    covariances = sorted((first.covariance, second.covariance), key=lambda c: (c.independent, not c.robust))
    if not covariances[1].independent and not covariances[0].same_sums(covariances[1]):
        raise SpecificationError(
            f"The fits have different covariances: {covariances[0].description}, and {covariances[1].description}. "
            "Give both the same."
        )
    return covariances[0]


def share_frequencies(first: Fit, second: Fit, covariance: Covariance) -> bool:
    """Whether both fits take the same weights to count rows."""
    one, other = (fit.sample.table.whole().weighted(np.ones(fit.sample.nobs)) for fit in (first, second))
    counted = counts_rows(first.sample, covariance) and counts_rows(second.sample, covariance)
    return counted and np.array_equal(one, other)
