"""Tests of the instruments' validity, of endogeneity and of omitted variables."""

from __future__ import annotations

import numpy as np

from ..errors import NotApplicableError, agreeing, plural
from ..estimation.diagnostics.moment_tests import combination_test, subset_statistic
from ..estimation.diagnostics.overid import NULL, surplus
from ..estimation.linear.equations import LinearEquation, LinearSystem
from ..estimation.linear.first_stage import FirstStage
from ..estimation.moments.conditions import LinearMoments, MomentCriterion
from ..estimation.moments.gls import fit_unweighted
from ..inference.covariance import Covariance
from ..inference.hypothesis_test import HypothesisTest, chi2_test, f_test
from ..inference.validity import ignored_covariance, or_not_applicable, require_groups
from ..inputs.rows.sample import Sample
from ..numerics.factor import gram
from ..numerics.linalg import column_norms, independent_columns
from ..numerics.optimization.constraints import Constraints
from ..numerics.optimization.newton import Solution
from ..type_names import Array


def _squares(system: LinearSystem, params: Array) -> tuple[float, float]:
    """The residuals' sum of squares that the instruments explain, and their whole sum."""
    mapping = system.residual_map(params)[:, 0]
    return float(gram(system.projections[0].coordinates @ mapping)), float(gram(system.table.factor @ mapping))


def classical_overid_test(
    system: LinearSystem, solution: Solution, method: str, covariance: Covariance
) -> HypothesisTest:
    """Sargan's, Basmann's or the likelihood ratio statistic, from the residuals of `solution`."""
    nobs, count = system.table.nobs, len(system.projections[0].upper)
    df, (explained, total) = surplus(count, solution), _squares(system, solution.params)
    if total <= 1e-26 * gram(system.table.factor[:, system.outcomes[0]]):
        raise NotApplicableError("The equation fits exactly, so there are no errors to test.")
    ratio = explained / (total - explained)
    statistic = {"sargan": nobs * explained / total, "basmann": (nobs - count) * ratio, "lr": nobs * np.log1p(ratio)}
    name = "Anderson-Rubin likelihood ratio" if method == "lr" else method.title()
    return chi2_test(name, NULL, statistic[method], df, ignored_covariance(covariance, name, "overid_test('hansen')"))


def separate_residuals(reduced: FirstStage, tested: list[int]) -> list[int]:
    """Those of the `tested` regressors, by position in Y, whose first-stage residuals are linearly independent."""
    kept = independent_columns(reduced.unexplained[:, tested], column_norms(reduced.total[:, tested]), 1e-10)
    return [tested[j] for j in kept]


def with_residuals(reduced: FirstStage, tested: list[int], names: list[str]) -> Sample:
    """The sample with the first-stage residuals of the `tested` regressors as the part ``"residuals"``."""
    mapping, factor = reduced.residual_map()[:, tested], reduced.sample.table.factor
    sample = reduced.sample.with_combinations("residuals", names, mapping)
    # The wider table is singular, and so slow to factor from its rows. Its factor follows from the one at hand.
    sample.table.factor = np.pad(np.hstack([factor, factor @ mapping]), [(0, len(tested)), (0, 0)])
    return sample


def classical_endogeneity_test(
    system: LinearSystem, reduced: FirstStage, tested: list[int], method: str, null: str
) -> HypothesisTest:
    """Durbin's or Wu and Hausman's statistic: the cost of taking the `tested` regressors for instruments."""
    equation, count, nobs = system.equations[0], len(tested), system.table.nobs
    instruments = (*reduced.roles.instruments, *(reduced.variables[j] for j in tested))
    wider = LinearSystem(reduced.sample, [LinearEquation("", equation.outcome, equation.regressors, instruments)])
    (explained, total), (least, _) = (_squares(s, fit_unweighted(s, None, False).params) for s in (wider, system))
    gain, df_denom = explained - least, nobs - system.size - count
    if df_denom <= 0 or total - gain <= 1e-26 * gram(system.table.factor[:, equation.outcome]):
        raise NotApplicableError("The equation fits exactly, so there are no errors to test.")
    note = ignored_covariance(reduced.covariance, method.title(), "method='control-function'")
    if method == "durbin":
        return chi2_test("Durbin", null, nobs * gain / total, count, note)
    return f_test("Wu-Hausman", null, gain / count / ((total - gain) / df_denom), count, df_denom, note)


def _efficient(
    system: LinearSystem, constraints: Constraints, covariance: Covariance, centered: bool = False
) -> tuple[MomentCriterion, Solution, Array]:
    """The criterion with the weight that `covariance` gives at the 2SLS estimate, that estimate, and the variance."""
    first, moments = fit_unweighted(system, constraints, False).solution, LinearMoments(system)
    variance = moments.variance(first.params, covariance, centered)
    with or_not_applicable("The test does not apply."):
        return MomentCriterion.at_variance(moments, variance, covariance), first, variance


def orthogonality_test(
    system: LinearSystem, constraints: Constraints, covariance: Covariance, tested: list[int], centered: bool
) -> HypothesisTest:
    """The C statistic of the instruments at the positions `tested`."""
    criterion, first, variance = _efficient(system, constraints, covariance, centered)
    subject = agreeing(criterion.moments.names[j] for j in tested)
    statistic = subset_statistic(criterion.moments, variance, first, tested)
    null = f"{subject} uncorrelated with the error, given the other instruments"
    note = require_groups(len(variance), covariance, system.table.nobs, len(tested))
    return chi2_test("C (difference in J)", null, statistic, len(tested), note)


def omitted_variables_test(
    sample: Sample, equation: LinearEquation, constraints: Constraints, covariance: Covariance, exogenous: bool
) -> HypothesisTest:
    """The gradient test of the columns ``"extra"`` of `sample`, which join the instruments if `exogenous`."""
    extra = sample.parts["extra"]
    instruments = [*(equation.instruments or ()), *(extra.positions if exogenous else [])]
    instruments = sample.independent(instruments)
    system = LinearSystem(sample, [LinearEquation("", equation.outcome, equation.regressors, tuple(instruments))])
    criterion, first, variance = _efficient(system, constraints, covariance)
    solution = criterion.minimize(first.params, constraints)
    combinations = system.projections[0].coordinates[:, extra.positions].T @ gram(criterion.white)
    test = combination_test(criterion, solution, variance, combinations)
    new = len(sample.independent([*equation.regressors, *extra.positions])) - system.size
    if not new:
        raise NotApplicableError(
            f"{agreeing(extra.names)} already in the equation, or a combination of its regressors."
        )
    if test.df < new and exogenous:
        raise NotApplicableError(
            f"{agreeing(extra.names)} too nearly a combination of the regressors and instruments to be tested. Centre "
            "a variable such as the year before you take its powers."
        )
    if test.df < new:
        raise NotApplicableError(
            f"Testing {plural(new, 'variable')} needs as many spare instruments, and the equation has "
            f"{len(instruments) - solution.n_free}. If {agreeing(extra.names)} exogenous, pass exogenous=True."
        )
    null = f"{agreeing(extra.names)} rightly excluded from the equation"
    statistic = test(criterion.moments.total(solution.params))
    note = require_groups(len(variance), covariance, sample.nobs, test.df)
    return chi2_test("Omitted variables (gradient) test", null, statistic, test.df, note)
