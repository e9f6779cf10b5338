"""
Conditional moment tests of a likelihood.

A score or a moment is a function of the regressors times one of a few generalised residuals.
Where the residuals' covariance given the regressors is known, so is the expected information,
and a test that uses it keeps its size in samples where the outer-product form does not.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from ..numerics.blocks import Block
from ..numerics.factor import gram, upper_factor
from ..numerics.linalg import column_norms, independent_columns, qr, quadratic_form, solve_upper, whitener
from ..numerics.normal import log_cdf
from ..numerics.table import Table
from ..type_names import Array
from .covariance import Covariance
from .heavy_tails import tail_chance
from .validity import require_groups

Terms = Sequence[tuple[int, Array]]
"""Columns of moments: each matrix, n by m, multiplies the generalised residual at its position."""

HERMITE = np.array([[0, 1, 0, 0, 0], [-1, 0, 1, 0, 0], [0, 0, 0, 1, 0], [-3, 0, 0, 0, 1.0]])
"""The coefficients on the powers of a normal error of e, e^2 - 1, e^3 and e^4 - 3."""

_ROUNDING = 1e-13
_LEAST_EFFECT = 0.75  # As a share of the mean design effect.


@dataclass(frozen=True)
class GeneralizedResiduals:
    """
    A model's generalised residuals, the first being the score of its index.

    Attributes
    ----------
    values, covariance : ndarray
        The residuals, n by A, and their covariance given the regressors, n by A by A.
    scores : Terms
        Columns that span the scores.
    regressors : ndarray
        The regressors of the index.
    curvature : tuple, optional
        The residual, and its multiplier, that make the squared score of the index plus its derivative.
    response : ndarray, optional
        The multiplier that makes the first residual the outcome less its mean.
    root_weights : ndarray, optional
        For weighted least squares, the roots of the weights, by which each regressor is multiplied.
    outcomes : callable, optional
        Yields, for outcomes that cover each row's distribution, their chances and the residuals there.
    loading : ndarray, optional
        The derivative of the index in the regressors' sum x'b, where that is not one.
    """

    values: Array
    covariance: Array
    scores: Terms
    regressors: Array
    curvature: tuple[int, Array] | None = None
    response: Array | None = None
    root_weights: Array | None = None
    outcomes: Callable[[], Iterator[tuple[Array, Array]]] | None = None
    loading: Array | None = None

    @property
    def weighted(self) -> bool:
        """Whether a row's weight multiplies its contribution, as in a likelihood, and is not in the residuals."""
        return self.root_weights is None

    @property
    def has_indicators(self) -> bool:
        """Whether `information_indicators` are known."""
        return self.curvature is not None

    def rows(self, terms: Terms) -> Array:
        """Each row's value of `terms`."""
        return np.hstack([matrix * self.values[:, [a]] for a, matrix in terms])

    def further(self, columns: Array) -> Array:
        """Orthonormal columns for what `columns` add to the regressors, however little, as a year's square does."""
        is_plain = self.loading is None and self.root_weights is None
        known = next(matrix for a, matrix in self.scores if a == 0) if is_plain else self.regressors
        both = np.hstack([known, columns])
        upper, kept = upper_factor(both / column_norms(both)), independent_columns(known, tolerance=_ROUNDING)
        count = len(kept)
        for j in range(known.shape[1], both.shape[1]):
            own = upper_factor(upper[:, [*kept, j]])
            # What is left of a column is rounding if it is small beside the terms that cancel to give it.
            terms = np.abs(solve_upper(own[:-1, :-1], own[:-1, -1])).sum() if kept else 0.0
            kept += [j] * bool(abs(own[-1, -1]) > _ROUNDING * (1 + terms))
        return qr(both[:, kept])[0][:, count:]

    def added(self, columns: Array) -> Terms:
        """The scores of `further` columns as regressors."""
        return [(0, columns if self.loading is None else columns * self.loading[:, None])]

    def information_indicators(self) -> Terms:
        """The distinct entries of each row's Hessian plus the outer product of its score, up to the scores' span."""
        assert self.curvature is not None
        regressors = self.regressors if self.root_weights is None else self.regressors * self.root_weights[:, None]
        basis = qr(regressors)[0] * np.sqrt(len(regressors))
        i, j = np.triu_indices(basis.shape[1])
        terms = [(self.curvature[0], distinct_products(basis[:, i] * basis[:, j]) * self.curvature[1][:, None])]
        # A model with a variance has its cross terms with the index, and its own, in the third and fourth moments.
        return terms + ([(2, basis), (3, np.ones((len(basis), 1)))] if self.values.shape[1] >= 4 else [])


def distinct_products(products: Array) -> Array:
    """Those `products` of orthonormal columns that differ by more than the rounding of a basis for a year's powers."""
    return products[:, independent_columns(products, tolerance=1e-5)]


def binary_residuals(
    outcome: Array, index: Array, gradient: Array, regressors: Array, link: str
) -> GeneralizedResiduals:
    """The residual of a probit or logit whose `index` has the derivative `gradient` in the parameters."""
    if link == "logit":
        chance = special.expit(index)
        values, variance, bend = outcome - chance, chance * special.expit(-index), 1 - 2 * chance
        response = np.ones(len(index))
    else:
        up, down = log_cdf(index)[1], log_cdf(-index)[1]
        values, variance, bend = np.where(outcome > 0, up, -down), up * down, index
        response = 1 / (up + down)
    curvature = (0, bend) if gradient.shape == regressors.shape else None
    return GeneralizedResiduals(
        values[:, None], variance[:, None, None], [(0, gradient)], regressors, curvature, response
    )


def normal_residuals(errors: Array, regressors: Array, root_weights: Array) -> GeneralizedResiduals:
    """The residuals of a normal regression, from its standardised `errors`."""
    moments = np.array([1, 0, 1, 0, 3, 0, 15, 0, 105.0])
    covariance = np.broadcast_to(HERMITE @ linalg.hankel(moments[:5], moments[4:]) @ HERMITE.T, (len(errors), 4, 4))
    ones = np.ones(len(errors))
    scores = [(0, regressors * root_weights[:, None]), (1, ones[:, None])]
    values = np.vander(errors, 5, increasing=True) @ HERMITE.T
    return GeneralizedResiduals(values, covariance, scores, regressors, (1, ones), ones, root_weights)


def _orthonormal(terms: Terms) -> Terms:
    """The same span with well-scaled columns, so that products of regressors do not blur a rank."""
    merged = {a: np.hstack([matrix for b, matrix in terms if b == a]) for a, _ in terms}
    return [(a, qr(matrix[:, independent_columns(matrix, tolerance=1e-10)])[0]) for a, matrix in merged.items()]


def _standardised(residuals: GeneralizedResiduals, moments: Terms, table: Table) -> tuple[Terms, Array, Array]:
    """The scores and moments, their combinations that have unit information net of the scores, and the weights."""
    if residuals.root_weights is not None:
        moments = [(a, matrix * residuals.root_weights[:, None] if a == 0 else matrix) for a, matrix in moments]
    weights = table.whole().weighted(np.ones(table.nobs)) if residuals.weighted else np.ones(table.nobs)
    scores = _orthonormal(residuals.scores)
    terms = [*scores, *_orthonormal(moments)]
    blocks = [[(x.T * (weights * residuals.covariance[:, a, b])) @ z for b, z in terms] for a, x in terms]
    information = np.block(blocks)
    count = sum(matrix.shape[1] for _, matrix in scores)
    white = whitener(information[:count, :count])
    slopes = white.T @ (white @ information[:count, count:])
    contrast = np.vstack([-slopes, np.eye(slopes.shape[1])])
    # Keep the combinations of the moments that the scores do not span.
    contrast = contrast @ whitener(contrast.T @ information @ contrast, np.sqrt(np.diag(information)[count:]), 1e-9).T
    return terms, contrast, weights


def _has_design_effect(residuals: GeneralizedResiduals, table: Table, covariance: Covariance) -> bool:
    return not covariance.independent or (covariance.robust and residuals.weighted and table.is_weighted)


def conditional_statistic(
    residuals: GeneralizedResiduals, moments: Terms, table: Table, covariance: Covariance, robust: bool = False
) -> tuple[float, int]:
    """
    The score statistic of `moments` and its rank, with the expected information.

    The sandwich of `covariance` takes its place if `robust`. Otherwise it only gives the design effect
    of dependent rows, or of weights that are not taken for frequencies.
    """
    terms, contrast, weights = _standardised(residuals, moments, table)
    rows = residuals.rows(terms) @ contrast * weights[:, None]
    total = rows.sum(axis=0)
    if robust:
        return robust_statistic(rows, table, covariance)
    if len(total) and _has_design_effect(residuals, table, covariance):
        total = _beyond_information(rows, weights, table, covariance) @ total
    return float(total @ total), len(total)


def heavy_tailed_pvalue(
    statistic: float, residuals: GeneralizedResiduals, moments: Terms, table: Table, covariance: Covariance
) -> float | None:
    """The p-value of a `conditional_statistic` by `tail_chance`; None without `outcomes`, or under a design effect."""
    if residuals.outcomes is None or _has_design_effect(residuals, table, covariance):
        return None
    terms, contrast, weights = _standardised(residuals, moments, table)
    parts = np.split(contrast, np.cumsum([matrix.shape[1] for _, matrix in terms])[:-1])

    def metric(block: Block) -> Array:
        """For each row, the quadratic form in its residuals that is the squared length of its moments."""
        loadings = np.zeros((len(block.values), residuals.values.shape[1], contrast.shape[1]))
        for (a, matrix), part in zip(terms, parts, strict=True):
            loadings[:, a] += matrix[block.rows] @ part
        return loadings @ loadings.transpose(0, 2, 1)

    forms = table.collect(metric)
    squares = ((weights * chance, np.sum((v[:, None] @ forms)[:, 0] * v, axis=1)) for chance, v in residuals.outcomes())
    return tail_chance(statistic, contrast.shape[1], squares)


def _beyond_information(rows: Array, weights: Array, table: Table, covariance: Covariance) -> Array:
    """
    The whitener of the sum of weighted `rows`, whose expected information is the identity.

    A sandwich of skewed moments is too small just where their sum is large, and so is the outer product.
    Their ratio is the design effect, by which the information is multiplied. Its least eigenvalues are
    mostly chance, and are raised.
    """
    if not covariance.independent:
        require_groups(rows.shape[1], covariance, table.nobs)
    values, vectors = np.linalg.eigh(gram(rows / np.sqrt(weights)[:, None]))
    # The symmetric root, since any other would turn the effects against the information.
    standard = rows @ (vectors / np.sqrt(np.maximum(values, 1e-12 * values.max()))) @ vectors.T
    effects, vectors = np.linalg.eigh(covariance.meat(table, lambda block: standard[block.rows]))
    return (vectors / np.sqrt(np.maximum(effects, _LEAST_EFFECT * np.abs(effects).mean()))).T


def robust_statistic(rows: Array, table: Table, covariance: Covariance) -> tuple[float, int]:
    """The statistic that `rows` have mean zero under `covariance`, and its rank."""
    if rows.shape[1]:
        require_groups(rows.shape[1], covariance, table.nobs)
    return quadratic_form(rows.sum(axis=0), covariance.meat(table, lambda block: rows[block.rows]))
