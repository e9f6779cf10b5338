"""What two fits that are to be compared have in common: rows, parameters, weights and a covariance."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from ..errors import DataError, SpecificationError, check_choice, listing, one_or_several, warn
from ..estimation.diagnostics.corrected import counts_rows
from ..inference.covariance import Covariance
from ..inputs.rows.sample import Sample
from ..type_names import Array, Names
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
    pairs = _shared_columns(one, other)
    return any(not np.array_equal(a, b) and np.array_equal(np.sort(a), np.sort(b)) for _, a, b in pairs)


def _shared_columns(one: Sample, other: Sample) -> Iterator[tuple[str, Array, Array]]:
    """Each name that the user's data gave to a column of both samples, with its values in each."""
    for j, name in enumerate(other.columns):
        if one.labelled and other.labelled and name in one.columns:
            yield name, one.table.values[:, one.columns.index(name)], other.table.values[:, j]


def changed_names(first: Fit, second: Fit) -> list[str]:
    """The parameters whose regressors have one name and other values, as ``scale(x)`` has in statsmodels."""
    pairs = _shared_columns(first.sample, second.sample)
    columns = [name for name, a, b in pairs if not np.allclose(a, b, 1e-6, 1e-6 * a.std())]
    shared = (name for name in first.names if name in second.names)
    return [name for name in shared if any(name == column or name.endswith(f"_{column}") for column in columns)]


def compared_names(
    fits: tuple[Fit, Fit], params: Names | None, covariance: Covariance, changed: list[str]
) -> list[str]:
    """
    The `params` that the user chose; by default all that the fits share, and that are not `changed`.

    Beside dummies that only one fit has, its constant is that of the first unit, whose rows are too few for a robust
    `covariance`. So constants are then left out.
    """
    shared = [name for name in fits[0].names if name in fits[1].names]
    if not shared:
        raise SpecificationError(
            f"The fits share no parameter name: {listing(fits[0].names)} against {listing(fits[1].names)}."
        )
    cause = f"The regressor of {listing(changed)} has other values in one fit than in the other"
    slopes = [name for name in shared if not _CONSTANT.search(name) and name not in changed]
    names = slopes if params is None else one_or_several(params)
    if changed and (not names or set(changed).intersection(names)):
        raise SpecificationError(f"{cause}, so its coefficients are not comparable. Make it a column of the data.")
    if params is not None:
        return [check_choice("shared parameter", name, shared) for name in names]
    if changed:
        warn(f"{cause}, so it and the constant are not compared. To compare them, make it a column of the data.")
        return slopes
    one_has_more = set(fits[0].names) != set(fits[1].names)
    return slopes if slopes and covariance.robust and one_has_more else shared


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
