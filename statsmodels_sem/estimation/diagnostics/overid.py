"""The test of over-identifying restrictions for linear equations, whatever estimated them."""

from __future__ import annotations

import numpy as np

from ...errors import DataError, NotApplicableError
from ...inference.covariance import Covariance
from ...inference.estimate import Criterion
from ...inference.hypothesis_test import HypothesisTest, chi2_test
from ...inference.validity import or_not_applicable, require_groups, too_few_groups
from ...numerics.linalg import diagonal_scale, quadratic_form
from ...numerics.optimization.newton import Solution
from ...type_names import Array
from ..linear.equations import LinearSystem
from ..moments.conditions import LinearMoments, MomentCriterion
from ..moments.gls import fit_unweighted, weighted_criterion
from .corrected import spare_combinations

NULL = "the over-identifying restrictions hold (all instruments are valid)"


def surplus(moments: int, solution: Solution) -> int:
    """The number of over-identifying restrictions. Refuses if there are none."""
    if moments <= solution.n_free:
        raise NotApplicableError(
            "The model is exactly identified, so it has no over-identifying restrictions to test. That needs more "
            "instruments or moments than parameters."
        )
    return moments - solution.n_free


def minimised_test(name: str, criterion: Criterion, solution: Solution, moments: int, note: str = "") -> HypothesisTest:
    """Twice the least value of an efficient `criterion`, under the constraints of `solution`."""
    least = criterion.minimize(solution.params, solution.constraints)
    return chi2_test(name, NULL, 2 * criterion.value(least.params), surplus(moments, least), note)


def linear_overid_test(system: LinearSystem, solution: Solution, covariance: Covariance, name: str) -> HypothesisTest:
    """Hansen's J at the weight that `covariance` gives at the 2SLS estimate; if not robust, the test `name`."""
    count = sum(len(projection.upper) for projection in system.projections)
    surplus(count, solution)
    first = fit_unweighted(system, solution.constraints, False).solution
    with or_not_applicable("The over-identification test does not apply."):
        if not covariance.robust:
            return minimised_test(name, weighted_criterion(system, system.sigma_root(first.params)), first, count)
        if count >= min(system.table.nobs, 2000):
            raise DataError(f"{count:,} moments are too many to weight in {system.table.nobs:,} rows.")
        moments = LinearMoments(system)
        variance = moments.variance(first.params, covariance)
        usable = moments.is_regular(variance) and not too_few_groups(count, covariance, system.table.nobs)
        if not usable and (test := _spare_moments_test(moments, first, variance, covariance)):
            return test
        criterion = MomentCriterion.at_variance(moments, variance, covariance)
    note = require_groups(count, covariance, system.table.nobs, count - first.n_free)
    return minimised_test("Hansen J", criterion, first, count, note)


def _spare_moments_test(
    moments: LinearMoments, first: Solution, variance: Array, covariance: Covariance
) -> HypothesisTest | None:
    """
    Hansen's J from the combinations of moments that no parameter moves; None if even their variance is singular.

    A dummy for one row or one cluster makes the whole `variance` singular, and this partials it out.
    """
    scale, jacobian = diagonal_scale(moments.model_variance(first.params)), moments.jacobian(first.params)
    spare = spare_combinations(jacobian if first.free is None else jacobian @ first.free, scale)
    df, rows = spare.shape[1], covariance.n_groups or moments.table.nobs
    statistic, rank = quadratic_form(moments.total(first.params) @ spare, spare.T @ variance @ spare, np.ones(df))
    if rank != len(scale) - first.n_free or rows <= df + 1 or not first.constraints.is_linear:
        return None
    note = f"The regressors are partialled out of the moments. {require_groups(df, covariance, moments.table.nobs)}"
    return chi2_test("Hansen J", NULL, statistic, df, note.strip())
