"""Tests with inequalities, whose statistics are mixtures of chi-squared distributions."""

from __future__ import annotations

import itertools

import numpy as np
from scipy import optimize, special

from ..errors import NotApplicableError, SpecificationError, check_choice
from ..numerics.factored import Factored
from ..numerics.linalg import column_norms, independent_rows, whitener
from ..numerics.optimization.constraints import Constraints
from ..numerics.random import generator
from ..type_names import Array, Seed
from .hypothesis_test import HypothesisTest
from .restrictions import Contrasts

_MOST_EXACT = 3
_DRAWS = 40_000
_FEW_DF = 100  # Beyond this, F moves a size of 5% by less than 0.3 points.


def boundary_test(
    hypothesis: Constraints, params: Array, covariance: Factored, null: str, seed: Seed, df_denom: float | None = None
) -> HypothesisTest:
    """
    The distance tests of Gourieroux, Holly and Monfort (1982) and Kodde and Palm (1986).

    The slacks are projected on the set that the inequalities allow, in the metric of
    their covariance. An equality in `hypothesis` holds under the null and is free under
    the alternative. With few `df_denom`, F takes the place of chi-squared in the mixture (Wolak, 1987).
    """
    check_choice("null", null, ["equality", "inequality"])
    hypothesis = _without_repeats(hypothesis, params)
    if not hypothesis.inequality.any():
        raise SpecificationError(
            f"boundary_test needs an inequality such as 'a >= 0'. For '{hypothesis}' use wald_test."
        )
    contrasts = Contrasts.at(hypothesis, params, covariance)
    if not contrasts.sd.all() or len(whitener(contrasts.covariance.matrix)) < len(hypothesis):
        raise NotApplicableError(
            f"The restrictions {hypothesis} have a singular covariance. Give restrictions that do not depend on "
            "each other (one bound on a parameter, not two), and test them on the unconstrained fit."
        )
    sides, slack = hypothesis.inequality, contrasts.slack / contrasts.sd
    correlation = contrasts.covariance.matrix / np.outer(contrasts.sd, contrasts.sd)
    white = whitener(correlation)
    if null == "equality":
        marginal = correlation[np.ix_(sides, sides)]
        statistic = float(np.sum((white @ slack) ** 2)) - _distance(whitener(marginal), slack[sides])
        weights = chi_bar_weights(marginal, seed)
        words = f"{hypothesis} holds with equality (one-sided alternative)"
    else:
        statistic = optimize.nnls(white[:, sides], white @ slack)[1] ** 2
        weights = chi_bar_weights(np.linalg.inv(white[:, sides].T @ white[:, sides]), seed)[::-1]
        words = str(hypothesis)
    weights = np.concatenate([np.zeros(int((~sides).sum())), weights])
    statistic = float(statistic) if statistic > 1e-12 * (1 + slack @ slack) else 0.0
    df, few = np.arange(1, len(weights)), df_denom if df_denom and df_denom <= _FEW_DF else None
    tails = special.chdtrc(df, statistic) if few is None else special.fdtrc(df, few, statistic / df)
    pvalue, name = float(weights[1:] @ tails) if statistic else 1.0, "chi-bar-squared" if few is None else "F-bar"
    note = f"The weights come from {_DRAWS:,} seeded draws." if sides.sum() > _MOST_EXACT else ""
    note += "" if few is None else f" Each F of the mixture has {few:.0f} degrees of freedom in its denominator."
    return HypothesisTest(
        "Boundary test", words, statistic, pvalue, name, len(slack), None, note.strip(), tuple(weights.tolist())
    )


def _without_repeats(hypothesis: Constraints, params: Array) -> Constraints:
    """The `hypothesis` less each restriction that the others imply."""
    slack, jacobian = hypothesis.evaluate(params)
    rows, sides = np.column_stack([jacobian, slack]), hypothesis.inequality
    if not np.isfinite(rows).all() or len(independent_rows(rows)) == len(rows):
        return hypothesis
    rows = rows / column_norms(rows)
    rows, kept = rows / column_norms(rows.T)[:, None], np.ones(len(rows), dtype=bool)
    for i in reversed(range(len(rows))):
        kept[i] = False
        # Any multiple of an equality follows from it, but only a positive multiple of an inequality.
        given = np.vstack([rows[kept & (sides[i] | ~sides)], -rows[kept & ~sides]])
        kept[i] = not len(given) or optimize.nnls(given.T, rows[i])[1] > 1e-9
    return hypothesis.subset(np.flatnonzero(kept))


def _distance(white: Array, point: Array) -> float:
    """The squared distance from `point` to the positive orthant."""
    return float(optimize.nnls(white, white @ point)[1] ** 2)


def chi_bar_weights(covariance: Array, seed: Seed = 0) -> Array:
    """The chance that a normal vector's projection on the positive orthant has 0, 1, ... positive entries."""
    size = len(covariance)
    weights = np.zeros(size + 1)
    if size <= _MOST_EXACT:
        precision = np.linalg.inv(covariance)
        for choice in itertools.product([False, True], repeat=size):
            positive = np.array(choice)
            weights[positive.sum()] += _orthant(precision, positive) * _orthant(covariance, ~positive)
        return weights
    white = whitener(covariance)
    for draw in generator(seed).standard_normal((_DRAWS, size)):
        weights[np.count_nonzero(optimize.nnls(white, draw)[0])] += 1
    # The even and the odd weights each add up to exactly one half.
    weights[::2] /= 2 * weights[::2].sum()
    weights[1::2] /= 2 * weights[1::2].sum()
    return weights


def _orthant(precision: Array, chosen: Array) -> float:
    """The chance that up to three normals, with this block of `precision`, are all positive."""
    size = int(chosen.sum())
    if size < 2:
        return 0.5**size
    covariance = np.linalg.inv(precision[np.ix_(chosen, chosen)])
    scale = np.sqrt(np.diag(covariance))
    angles = np.arcsin((covariance / np.outer(scale, scale))[np.triu_indices(size, 1)])
    return float(0.5**size + angles.sum() / (2 ** (size - 1) * np.pi))
