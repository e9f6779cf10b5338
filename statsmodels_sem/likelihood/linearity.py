"""
Tests that the inverse hyperbolic sine transforms nothing.

The likelihood is even in lambda, so at zero its score and its information vanish. It is regular in
the square of lambda, which cannot be negative: the tests are in that square, and one-sided.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import hermite_e
from scipy import special

from ..estimation.likelihood.indices import Density, IndexCriterion
from ..inference.conditional import GeneralizedResiduals, conditional_statistic
from ..inference.covariance import Covariance
from ..inference.hypothesis_test import HypothesisTest
from ..numerics import jet
from ..numerics.jet import Jet
from ..numerics.optimization.constraints import Constraint, Constraints, LinearRestriction
from ..numerics.optimization.quadratic import Quadratic, SumOfSquares
from ..type_names import Array


@dataclass(frozen=True)
class NearlyLinearDensity:
    """The density to first order in lambda squared; at the outcome that has the standardised `error`, if given."""

    outcome: int
    error: float | None = None

    def __call__(self, indices: Sequence[Jet], values: Array) -> Jet:
        mean, square, sigma = indices
        y = values[:, self.outcome] if self.error is None else mean.value + sigma.value * self.error
        return jet.log_density((y - square * (y**3 / 6) - mean) / sigma) - jet.log(sigma) - square * (y**2 / 2)


class SquareCriterion(IndexCriterion):
    """The likelihood at lambda = 0, with its square in lambda's place and the expected information as bread."""

    density: NearlyLinearDensity

    def bread(self, params: Array) -> Quadratic:
        roots = [
            np.sqrt(share) * at_node.outer_product(params).design  # type: ignore[attr-defined]
            for at_node, share in self._at_nodes()
        ]
        return SumOfSquares(np.zeros(len(roots) * len(params)), np.vstack(roots))

    def _at_nodes(self) -> Iterator[tuple[IndexCriterion, float]]:
        """The scores are quartic in the error, so five values of it give the mean of their products exactly."""
        nodes, weights = hermite_e.hermegauss(5)
        for node, share in zip(nodes, weights / weights.sum(), strict=True):
            yield IndexCriterion(self.table, self.indices, dataclasses.replace(self.density, error=node)), share

    def statistic(self, params: Array, regressors: Array, covariance: Covariance) -> float:
        """The score statistic of the square alone, if sigma and the coefficients of the `regressors` are free."""
        values, ones = self.table.values, np.ones((self.table.nobs, 1))
        indices = self.indices.jets(params, [values[:, self.indices.parts[0].selector]])

        def scores(density: Density) -> Array:
            first = density(indices, values).first
            return np.column_stack([first[a] for a in range(3)])

        roots = np.stack([np.sqrt(share) * scores(at_node.density) for at_node, share in self._at_nodes()], axis=2)
        expected = roots @ roots.transpose(0, 2, 1)
        residuals = GeneralizedResiduals(scores(self.density), expected, [(0, regressors), (2, ones)], regressors)
        return conditional_statistic(residuals, [(1, ones)], self.table, covariance)[0]


def with_plain_zero(hypothesis: Constraints, params: Array) -> Constraints | None:
    """`hypothesis` with the restriction that puts lambda at zero written as ``lambda = 0``; None if it has none."""
    is_lambda = np.arange(len(params)) == len(params) - 2
    slack, jacobian = hypothesis.evaluate(params * ~is_lambda)[0], hypothesis.evaluate(params + is_lambda)[1]
    zeroes = (slack == 0) & ((jacobian != 0) == is_lambda).all(axis=1) & ~hypothesis.inequality
    plain = LinearRestriction(is_lambda * 1.0)
    pairs = zip(hypothesis.items, zeroes, strict=True)
    items = (Constraint(item.label, plain) if zero else item for item, zero in pairs)
    return Constraints(tuple(items)) if zeroes.any() else None


def one_sided(test: HypothesisTest) -> HypothesisTest:
    """`test` against the even mixture of chi-squared with its degrees of freedom and one less."""
    statistic = test.statistic if test.statistic > 1e-10 else 0.0
    tails = [special.chdtrc(df, statistic) if df else 0.0 for df in (test.df - 1, test.df)]
    return dataclasses.replace(
        test,
        statistic=statistic,
        pvalue=float(np.mean(tails)) if statistic else 1.0,
        distribution="chi-bar-squared",
        weights=(0.0,) * (test.df - 1) + (0.5, 0.5),
        note=f"It is one-sided, as lambda squared cannot be negative. {test.note}".strip(),
    )
