"""
Newey's (1985) family of specification tests of moment conditions.

Each is a quadratic form in the moments. Called at the sample moments it is the test statistic;
at n times the moments' bias under an alternative, it is the noncentrality.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import NotApplicableError, listing
from ...numerics.factor import gram
from ...numerics.linalg import covariance_root, independent_columns, qr, solve_upper
from ...numerics.optimization.newton import Solution
from ...numerics.optimization.quadratic import pivots_first
from ...type_names import Array
from ..moments.conditions import MomentCriterion, Moments

_RANK_TOLERANCE = 1e-8


@dataclass(frozen=True)
class QuadraticTest:
    """The statistic ``|matrix @ g|^2`` in the summed moments g, with as many degrees of freedom as rows."""

    matrix: Array

    @property
    def df(self) -> int:
        """The degrees of freedom."""
        return len(self.matrix)

    def __call__(self, total: Array) -> float:
        return float(gram(self.matrix @ total))


def combination_test(
    criterion: MomentCriterion, solution: Solution, variance: Array, combinations: Array | None = None
) -> QuadraticTest:
    """
    The test of `combinations` L of the working moments, or of all, after an estimate under any weight W.

    Estimation leaves ``P g`` with ``P = I - G inv(G'WG) G'W``. The statistic is its quadratic
    form in a generalised inverse of ``L P V P' L'``, whose rank is the degrees of freedom.
    """
    criterion = criterion.balanced(solution.params, solution.free)
    jacobian = criterion.moments.jacobian(solution.params)
    jacobian = jacobian if solution.free is None else jacobian @ solution.free
    white = criterion.white[pivots_first(criterion.white @ jacobian)]
    basis, upper = qr(white @ jacobian)
    left = np.eye(len(variance)) - jacobian @ solve_upper(upper, basis.T @ white)
    root = covariance_root(variance)
    combinations = np.eye(len(variance)) if combinations is None else combinations
    # Rescale the combinations to be uncorrelated with unit variance, so that a rank has a meaning.
    combinations = combinations[independent_columns(root @ combinations.T, tolerance=_RANK_TOLERANCE)]
    combinations = solve_upper(qr(root @ combinations.T)[1], combinations, transpose=True)
    vectors, values, _ = np.linalg.svd(combinations @ left @ root.T, full_matrices=False)
    keep = values > _RANK_TOLERANCE * values.max(initial=1.0)
    keep[len(variance) - solution.n_free :] = False
    return QuadraticTest((vectors[:, keep] / values[keep]).T @ combinations @ left)


def subset_criteria(
    moments: Moments, variance: Array, tested: Sequence[int]
) -> tuple[MomentCriterion, MomentCriterion]:
    """The efficient criteria of all moments and of those not `tested`, at one `variance`."""
    kept = qr(np.delete(moments.user_basis(), list(tested), axis=0).T)[0].T
    full = MomentCriterion(moments, moments.whitener(variance))
    return full, MomentCriterion(moments, moments.whitener(kept @ variance @ kept.T) @ kept if len(kept) else kept)


def subset_statistic(moments: Moments, variance: Array, solution: Solution, tested: Sequence[int]) -> float:
    """The C statistic: how much the least criterion falls when the `tested` moments are left out."""
    values = []
    for criterion in subset_criteria(moments, variance, tested):
        enough = len(criterion.white) >= solution.n_free
        least = criterion.minimize(solution.params, solution.constraints) if enough else None
        if least is None or not least.definite:
            raise NotApplicableError(
                f"Without {listing(moments.names[j] for j in tested)} the other moments do not identify the "
                "parameters, so these cannot be tested by themselves. Test fewer, or use overid_test."
            )
        values.append(2 * criterion.value(least.params))
    return values[0] - values[1]
