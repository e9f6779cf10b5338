"""Tests of moments that an estimator did not use, corrected for the error in the estimate (Newey, 1985)."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...errors import NotApplicableError
from ...inference.covariance import Covariance
from ...inference.estimate import Criterion, Estimate
from ...inference.hypothesis_test import HypothesisTest, chi2_test
from ...inference.validity import require_groups
from ...inputs.rows.sample import Sample
from ...numerics.blocks import Block, RowFunction
from ...numerics.derivatives import numerical_jacobian
from ...numerics.factor import gram
from ...numerics.linalg import column_norms, diagonal_scale, null_space, quadratic_form, whitener
from ...saving.state import replaced
from ...type_names import Array
from ..moments.conditions import MomentCriterion
from ..moments.products import LinearizedMoments

STEP = 200.0
"""The `scale` of a numerical derivative in units of standard errors, which makes its step a thousandth of one."""


def counts_rows(sample: Sample, covariance: Covariance) -> bool:
    """Whether the weights are frequencies, as those of a likelihood are unless its covariance is robust."""
    return sample.table.is_weighted and not (sample.inverse_variances or covariance.robust)


def sum_variance(sample: Sample, rows: RowFunction, covariance: Covariance) -> Array:
    """The variance of the sum of weighted `rows` under `covariance`; from the rows themselves if that is not robust."""
    if counts_rows(sample, covariance):
        return sample.table.reduce(
            lambda block: gram(rows(block) / np.sqrt(block.weighted(np.ones((len(block.values), 1)))))
        )
    return sandwich_of(covariance).meat(sample.table, rows)


def sandwich_of(covariance: Covariance) -> Covariance:
    """`covariance` if it is robust, and otherwise HC0."""
    return covariance if covariance.robust else Covariance("HC0")


def first_order(estimate: Estimate) -> Criterion:
    """
    The estimate's criterion; where it is GMM to first order, that GMM criterion, on its exact and uncentred moments.

    The scores are then exact combinations of the moments, so that a variance that is singular
    in theory is so to rounding, and its rank can be read.
    """
    criterion = estimate.criterion.first_order(estimate.params) or estimate.criterion
    if not isinstance(criterion, MomentCriterion):
        return criterion
    moments = criterion.moments
    exact = moments.exact if isinstance(moments, LinearizedMoments) else moments
    return replaced(criterion, moments=exact, centered=False)


def corrected_test(
    name: str,
    null: str,
    sample: Sample,
    estimate: Estimate,
    covariance: Covariance,
    rows: RowFunction,
    total: Callable[[Array], Array],
) -> HypothesisTest:
    """
    Test that the weighted `rows` have mean zero. `total` gives their sum at any parameters.

    Each row has its effect on the estimate, times the derivative of the total, added to it. The
    degrees of freedom are the rank of the result.
    """
    criterion, params = first_order(estimate), estimate.params
    root = criterion.bread(params).inverse_root(estimate.solution.free)[0]
    effects = criterion.influence(params, root)
    own = Covariance("HC0") if covariance.robust else covariance
    spread = diagonal_scale(sum_variance(sample, effects, own))
    slopes = numerical_jacobian(lambda step: total(params + root @ step), np.zeros(len(spread)), STEP * spread)

    def corrected(block: Block) -> Array:
        return rows(block) + effects(block) @ slopes.T

    scale = diagonal_scale(sum_variance(sample, rows, own))
    white = whitener(sum_variance(sample, corrected, own), scale)
    if not len(white):
        raise NotApplicableError("Estimation already sets these moments to zero, so there is nothing to test.")
    return mean_test(name, null, sample, covariance, lambda block: corrected(block) @ white.T)


def mean_test(
    name: str, null: str, sample: Sample, covariance: Covariance, rows: RowFunction, total: Array | None = None
) -> HypothesisTest:
    """Test that linearly independent, weighted `rows` have mean zero, by their sum or the given `total`."""
    total = sample.table.reduce(lambda block: rows(block).sum(axis=0)) if total is None else total
    note = "" if counts_rows(sample, covariance) else require_groups(len(total), sandwich_of(covariance), sample.nobs)
    statistic, rank = quadratic_form(total, sum_variance(sample, rows, covariance))
    if not rank:
        raise NotApplicableError(f"The covariance ({covariance.description}) gives these moments no positive variance.")
    return chi2_test(name, null, statistic, rank, note)


def spare_combinations(jacobian: Array, scale: Array) -> Array:
    """
    The combinations of moments, of about the sizes `scale`, that no parameter moves: one a column.

    Their test is Hansen's J, and needs no efficient estimate.
    """
    jacobian = jacobian / scale[:, None]
    return null_space((jacobian / column_norms(jacobian)).T) / scale[:, None]
