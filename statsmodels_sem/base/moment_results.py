"""The results of moment estimators, with the tests of their moment conditions."""

from __future__ import annotations

from collections.abc import Mapping
from typing import cast

import numpy as np
import pandas as pd
from scipy import special

from ..errors import NotApplicableError, SpecificationError, agreeing, check_choice, check_level, listing, warn
from ..estimation.diagnostics.moment_tests import QuadraticTest, combination_test, subset_criteria, subset_statistic
from ..estimation.diagnostics.overid import NULL, surplus
from ..estimation.moments.conditions import Chosen, MomentCriterion, Moments
from ..estimation.moments.continuous import CUECriterion, GELCriterion, UpdatedCriterion
from ..estimation.moments.steps import METHODS
from ..inference.crowding import warns_if_crowded
from ..inference.hypothesis_test import HypothesisTest, chi2_test
from ..inference.sets import ConfidenceSet, accepted, from_angles
from ..inference.validity import or_not_applicable, require_groups
from ..inputs.expressions.hypotheses import as_constraints
from ..numerics.factor import gram
from ..numerics.linalg import solve_upper
from ..numerics.optimization.newton import Solution
from ..type_names import Array, ArrayLike, Params
from .results import SEMResults, Test
from .summary import Report


class MomentResults(SEMResults):
    """The results of a moment estimator, with the tests of its moment conditions."""

    @property
    def _moments(self) -> Moments:
        return cast(MomentCriterion | UpdatedCriterion, self._estimate.criterion).moments

    def _fixed_criterion(self) -> MomentCriterion:
        """The criterion with the weight of the last step."""
        criterion = cast(MomentCriterion | UpdatedCriterion, self._estimate.criterion)
        return criterion.fixed_at(self.params) if isinstance(criterion, UpdatedCriterion) else criterion

    def _moment_variance(self) -> Array:
        """The variance of the summed moments: the one behind the weight if that is efficient, or else a fresh one."""
        criterion = self._fixed_criterion()
        if criterion.is_efficient(self._covariance):
            return gram(np.linalg.inv(criterion.white).T)
        return self._moments.variance(self.params, self._covariance, criterion.centered)

    @property
    def moment_names(self) -> list[str]:
        """The names of the moments, in order."""
        return list(self._moments.names)

    @property
    def weight_matrix(self) -> pd.DataFrame:
        """The weight W of the last step, in the criterion ``n gbar' W gbar``."""
        moments, white = self._moments, self._fixed_criterion().white
        weight = moments.table.total_weight * gram(solve_upper(moments.user_basis().T, white.T).T)
        return pd.DataFrame(weight, moments.names, moments.names) if self.model._sample.labelled else weight

    @property
    def implied_probabilities(self) -> pd.Series:
        """After ``method="el"`` or ``"et"``, the probability of each row under which the moments have mean zero."""
        criterion = self._estimate.criterion
        found = criterion.tilt(self.params) if isinstance(criterion, GELCriterion) else None
        if found is None:
            raise AttributeError("This fit has no implied_probabilities: they need method='el' or 'et'.")
        return found[1] / found[1].sum()

    @warns_if_crowded
    def overid_test(self, method: str | None = None) -> HypothesisTest:
        """
        Test the over-identifying restrictions.

        Parameters
        ----------
        method : {"hansen", "lr", "lm"}, optional
            Hansen's J at the last step's weight; after an inefficient weight, the generalised form
            that is still chi-squared. After empirical likelihood or exponential tilting the default is
            their own ratio, ``"lr"``, and ``"lm"`` tests that their multipliers are zero.

        Returns
        -------
        HypothesisTest
        """
        criterion, solution = self._estimate.criterion, self._estimate.solution
        df = surplus(len(self._moments.names), solution)
        tilted = isinstance(criterion, GELCriterion) and criterion.is_efficient(self._covariance)
        if method is not None:
            check_choice("method", method, ["hansen", "lr", "lm"] if tilted else ["hansen"])
        if isinstance(criterion, GELCriterion) and tilted and method != "hansen":
            value, _, multipliers, _ = criterion.tilt(self.params) or (np.inf, *np.zeros((3, 1)))
            if method == "lm":
                statistic = multipliers @ self._moment_variance() @ multipliers
                return chi2_test("Lagrange multiplier", NULL, float(statistic), df)
            name = "Empirical likelihood ratio" if criterion.kind == "el" else "Kitamura-Stutzer"
            return chi2_test(name, NULL, 2 * value, df)
        fixed = self._fixed_criterion()
        if fixed.is_efficient(self._covariance):
            name = "Hansen J" if self._covariance.robust else "Sargan"
            return chi2_test(name, NULL, 2 * fixed.value(self.params), df, self._groups_note(df))
        variance = self._regular(self._moment_variance())
        test = combination_test(fixed, solution, variance)
        note = f"It is the generalised form, since the weight is not efficient. {self._groups_note(test.df)}"
        return chi2_test("Hansen J", NULL, test(self._moments.total(self.params)), test.df, note.strip())

    def _groups_note(self, df: int) -> str:
        """Refuse a test if the groups are too few to weight the moments; note if they are too few for it to reject."""
        return require_groups(len(self._moments.names), self._covariance, self.nobs, df)

    def _regular(self, variance: Array) -> Array:
        with or_not_applicable("The moments cannot be tested."):
            self._moments.whitener(variance, self._covariance)
        return variance

    def jtest(self) -> tuple[float, float, int]:
        """The statistic, p-value and degrees of freedom of `overid_test`, as statsmodels' ``GMM`` gives them."""
        test = self.overid_test()
        return test.statistic, test.pvalue, test.df

    def _first_step_variance(self) -> Array:
        first = self.params if self._estimate.first_step is None else self._estimate.first_step
        return self._regular(self._moments.variance(first, self._covariance, self._fixed_criterion().centered))

    @warns_if_crowded
    def orthogonality_test(self, moments: Chosen) -> HypothesisTest:
        """
        Test some moments, given that the others hold: the C statistic, which is the optimal test.

        It is the fall in J when they are left out, with the moments' covariance from the
        full model's first step in both terms.

        Parameters
        ----------
        moments : list of int or str
            Their positions or names; see `moment_names`.

        Returns
        -------
        HypothesisTest
        """
        tested = self._moments.positions(moments)
        statistic = subset_statistic(self._moments, self._first_step_variance(), self._estimate.solution, tested)
        null = f"{agreeing((self._moments.names[j] for j in tested), 'has', 'have')} mean zero, given the other moments"
        return chi2_test("C (difference in J)", null, statistic, len(tested), self._groups_note(len(tested)))

    def _combinations(self, given: ArrayLike, what: str) -> Array:
        if np.asarray(given).dtype.kind in "US":
            raise SpecificationError(
                "Give numbers, one for each moment. To test moments by name, use orthogonality_test."
            )
        return self._moments.combinations(given, what)

    def _combination_test(self, L: ArrayLike | None) -> QuadraticTest:
        combinations = None if L is None else self._combinations(L, "L") @ self._moments.user_basis()
        variance = self._regular(self._moment_variance())
        test = combination_test(self._fixed_criterion(), self._estimate.solution, variance, combinations)
        if not test.df:
            raise NotApplicableError(
                "Estimation sets these combinations of the moments to zero, so they cannot be tested."
            )
        return test

    @warns_if_crowded
    def moment_test(self, L: ArrayLike) -> HypothesisTest:
        """
        Test linear combinations of the moments, under whatever weight gave the estimate.

        Parameters
        ----------
        L : array_like, shape (s, r)
            One row for each combination, and one column for each moment.

        Returns
        -------
        HypothesisTest
            Its degrees of freedom are the rank of the combinations' covariance after estimation.
        """
        test = self._combination_test(L)
        null = "the chosen combinations of the moments have mean zero"
        statistic = test(self._moments.total(self.params))
        return chi2_test("Moment test", null, statistic, test.df, self._groups_note(test.df))

    def noncentrality(self, bias: Params, L: ArrayLike | None = None, moments: Chosen | None = None) -> float:
        """
        The noncentrality of a specification test when the moments' means are `bias`, not zero.

        Pass it to that test's ``power`` to compare tests against one misspecification.

        Parameters
        ----------
        bias : array_like or dict
            The mean of each moment at the true parameters; by name, those that are not zero.
        L : array_like, optional
            For `moment_test` with these combinations.
        moments : list, optional
            For `orthogonality_test` of these moments. With neither, for `overid_test`.

        Returns
        -------
        float
        """
        conditions, solution = self._moments, self._estimate.solution
        if L is not None and moments is not None:
            raise SpecificationError("Give L or moments, not both.")
        if isinstance(bias, Mapping):
            named, bias = bias, np.zeros(len(conditions.names))
            for name, value in named.items():
                bias[self._moments.positions([name])] = value
        means = solve_upper(conditions.user_basis().T, self._combinations(bias, "bias")[0], transpose=True)
        total = conditions.table.total_weight * means
        if moments is None:
            return self._combination_test(L)(total)
        self.orthogonality_test(moments)  # Refuses a subset that cannot be tested.
        variance = self._first_step_variance()
        full, kept = subset_criteria(conditions, variance, self._moments.positions(moments))
        everything, rest = (combination_test(c, solution, variance, c.white)(total) for c in (full, kept))
        return max(everything - rest, 0.0)

    def _least_s(self, values: Mapping[str, float], start: Array) -> tuple[float, int, Solution]:
        """The least continuously updated criterion given `values`, its degrees of freedom, and where it is."""
        names = self.model._names
        fixed = as_constraints((pd.DataFrame(np.eye(len(values)), columns=list(values)), list(values.values())), names)
        criterion = CUECriterion(self._moments, self._covariance, self._fixed_criterion().centered)
        start = np.array([values.get(name, value) for name, value in zip(names, start, strict=True)], dtype=float)
        constraints = self._estimate.solution.constraints + fixed
        with np.errstate(all="ignore"):
            is_defined = np.isfinite(criterion.value(start))
            least = criterion.minimize(start, constraints) if is_defined else Solution(start, False)
            n_free = least.n_free if least.free is not None else len(names) - len(values)
            return 2 * criterion.value(least.params), len(self._moments.names) - n_free, least

    @warns_if_crowded
    def weak_robust_test(self, params: Params) -> HypothesisTest:
        """
        Test parameter values by the S statistic of Stock and Wright (2000), which holds under weak identification.

        Parameters
        ----------
        params : array_like or dict
            All parameters, or some by name. The others are then estimated by continuous updating,
            and must be well identified.

        Returns
        -------
        HypothesisTest
        """
        if isinstance(params, Mapping) or (isinstance(params, pd.Series) and params.index.inferred_type == "string"):
            values = dict(params)
        else:
            values = dict(zip(self.model._names, self.model._params(params), strict=True))
        self._regular(self._moment_variance())
        statistic, df, _ = self._least_s(values, self.params)
        if not np.isfinite(statistic):
            raise NotApplicableError(
                "The moments are not finite, or their covariance is singular, at these parameter values."
            )
        null = listing(f"{name} = {value:.6g}" for name, value in values.items())
        return chi2_test("Stock-Wright S", f"{null}, and the moments hold", statistic, df, self._groups_note(df))

    def weak_robust_conf_set(self, name: str | None = None, alpha: float = 0.05) -> ConfidenceSet:
        """
        The values of one parameter that `weak_robust_test` does not reject.

        Parameters
        ----------
        name : str, optional
            The parameter; needed if there are several.
        alpha : float
            One less the coverage.

        Returns
        -------
        ConfidenceSet
            An end is infinite if the test still accepts 10,000 standard errors from the estimate.
        """
        names = self.model._names
        name = check_choice("parameter", names[0] if name is None and len(names) == 1 else name, names)
        centre, error = self.params[names.index(name)], self.bse[names.index(name)]
        if not error:
            raise NotApplicableError(f"The constraints fix {name}, so it has no confidence set.")
        at_estimate, starts = self.weak_robust_test({name: centre}), {centre: self.params}
        df, critical = at_estimate.df, special.chdtri(at_estimate.df, check_level(alpha))
        if at_estimate.pvalue < alpha:
            warn(
                f"The S test rejects the estimate of {name} itself (p-value {at_estimate.pvalue:.2g}). It also tests "
                "the moments, so a small or distant set may only mean that they are wrong; see overid_test."
            )

        def statistic(value: float) -> float:
            # The nearest value that was solved is the best start for the other parameters.
            found, _, least = self._least_s({name: value}, starts[min(starts, key=lambda known: abs(known - value))])
            if least.converged:
                starts[value] = least.params
            return min(found, 1e300)

        def margin(angle: float) -> float:
            return critical - statistic(centre + 2 * error * np.tan(angle))

        outward = np.concatenate([np.linspace(0.05, 1.5, 20), np.arctan([10, 30, 100, 500, 5000])])
        for angle in np.concatenate([outward, -outward]):
            margin(angle)
        ends = from_angles(accepted(margin, np.union1d(outward, -outward), [0.0]), centre, 2 * error)
        estimate = centre, error
        return ConfidenceSet(ends, name, "Stock-Wright S", alpha, lambda v: special.chdtrc(df, statistic(v)), estimate)

    def _summary_tests(self) -> list[Test]:
        return [self.overid_test]

    def _describe(self) -> Report:
        report = super()._describe()
        if method := METHODS.get(self._options.get("method", "")):
            report.title = f"{method}: {report.title}"
        report.facts["Moments"] = str(len(self._moments.names))
        if self._options.get("centered"):
            report.facts["Centred moments"] = "yes"
        if self._fit_covariance.description != self._covariance.description and self._estimate.criterion.efficient:
            report.facts["Weight"] = self._fit_covariance.description
        return report
