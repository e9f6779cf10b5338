"""The tests that every result derives from its parameters and their covariance."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import ContrastResults, WaldTestResults
from statsmodels.stats.multitest import multipletests, multitest_alias

from ..errors import SpecificationError, check_choice, check_count, check_level, one_or_several, plural, unknown, warn
from ..inference import boundary
from ..inference.hypothesis_test import HypothesisTest
from ..inference.restrictions import Contrasts, equalities, wald_statistic
from ..inputs.expressions.hypotheses import as_constraints, zero_constraints
from ..inputs.matching import matched
from ..numerics.factored import Factored
from ..numerics.optimization.constraints import Constraints
from ..saving.state import replaced
from ..type_names import Array, ArrayLike, Hypothesis, Names, Seed
from .keywords import CheckedKeywords
from .model import SEMModel
from .summary import estimates_panel, intervals, ratios
from .tables import Panel


class PairwiseTests(NamedTuple):
    """The results of ``t_test_pairwise``, under statsmodels' names."""

    result_frame: pd.DataFrame
    contrasts: Array
    term: str
    contrast_labels: list[str]


class WaldTests(CheckedKeywords):
    """Wald tests by name, linear or not, whichever formula engine statsmodels uses."""

    model: SEMModel
    params: pd.Series
    cov_params_default: Array
    _factored: Factored
    df_resid_inference: float
    use_t: bool

    def _denominator_df(self, hypothesis: Constraints) -> float:
        """The denominator's degrees of freedom in a test of `hypothesis`."""
        return self.df_resid_inference

    def _correlations(self) -> Sequence[int]:
        """The positions of the parameters that are correlations, whose intervals stay inside (-1, 1)."""
        return ()

    def _is_correlation(self) -> Array:
        return np.isin(np.arange(len(self.params)), self._correlations())

    def _hypothesis(self, hypothesis: Hypothesis | Constraints) -> Constraints:
        return as_constraints(hypothesis, self.model._names, self.params)

    def _check_wald(self, hypothesis: Constraints) -> None:
        """Warn if a Wald test of `hypothesis` may mislead."""

    def _given_covariance(self, cov_p: ArrayLike | None) -> Factored:
        if cov_p is None:
            return self._factored
        return Factored.of(matched(cov_p, self.model._names, "cov_p", "parameter", allow_nan=True))

    def t_test(self, r_matrix: Hypothesis, cov_p: ArrayLike | None = None, use_t: bool | None = None) -> TTestResults:
        """
        Estimate and test functions of the parameters, one by one.

        Parameters
        ----------
        r_matrix : str, list of str, array_like, tuple or callable
            Expressions such as ``"a - b"`` or ``"a / (1 - b) = 2"``; a matrix R or a pair ``(R, q)``;
            or a function of the parameters. Nonlinear ones go through the delta method.
        cov_p : array_like, optional
            A covariance to use in place of the fit's.
        use_t : bool, optional
            Use t rather than the normal distribution. By default as the fit does.

        Returns
        -------
        ContrastResults
            With ``effect``, ``sd``, ``statistic``, ``pvalue`` and ``conf_int()``.
        """
        hypothesis = equalities(self._hypothesis(r_matrix))
        self._check_wald(hypothesis)
        contrasts = Contrasts.at(hypothesis, self.params, self._given_covariance(cov_p))
        if not contrasts.sd.all():
            fixed = hypothesis.subset(np.flatnonzero(contrasts.sd == 0))
            warn(f"{fixed} has no standard error: the constraints fix it, or its derivative is zero at the estimate.")
        each = [self._denominator_df(hypothesis.subset([j])) for j in range(len(hypothesis))]
        df, statistic = np.array(each) if np.ptp(each) else each[0], ratios(contrasts.slack, contrasts.sd, None)[0]
        as_t = self.use_t if use_t is None else use_t
        effect, weights = contrasts.slack + hypothesis.targets, contrasts.jacobian
        results = TTestResults(hypothesis.labels, effect, contrasts.sd, statistic, df, as_t)
        is_parameter = (np.count_nonzero(weights, axis=1) == 1) & np.isclose(effect, weights @ self.params, atol=0)
        results._correlations = is_parameter & (np.abs(weights) @ self._is_correlation() == 1)
        return results

    def wald_test(
        self,
        r_matrix: Hypothesis | Constraints,
        cov_p: ArrayLike | None = None,
        invcov: None = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> ContrastResults:
        """
        Test restrictions jointly, by the Wald test.

        Parameters
        ----------
        r_matrix : str, list of str, array_like, tuple or callable
            The null hypothesis, such as ``"a = b, c / d = 2"``; see `t_test`.
        cov_p : array_like, optional
            A covariance to use in place of the fit's.
        invcov : None
            Not supported; give `cov_p`.
        use_f : bool, optional
            Use F rather than chi-squared. By default, if the fit uses t.
        df_constraints : int, optional
            The number of restrictions, by default their rank.
        scalar : bool
            Accepted for statsmodels' sake; the statistic is always a scalar.

        Returns
        -------
        ContrastResults
            With ``statistic`` and ``pvalue``. As in statsmodels, a chi-squared test keeps its
            degrees of freedom in ``df_denom``.
        """
        if invcov is not None:
            raise SpecificationError("invcov is not supported. Give the parameters' covariance as cov_p.")
        self._check_wald(hypothesis := self._hypothesis(r_matrix))
        statistic, df = wald_statistic(hypothesis, self.params, self._given_covariance(cov_p))
        df = df if df_constraints is None else check_count("df_constraints", df_constraints, 1)
        if self.use_t if use_f is None else use_f:
            result = ContrastResults(F=statistic / df, df_num=df, df_denom=self._denominator_df(hypothesis))
        else:
            result = ContrastResults(statistic=statistic, df_denom=df, distribution="chi2", dist_args=(df,))
        result.pvalue = result.pvalue[()]
        return result

    def f_test(
        self, r_matrix: Hypothesis | Constraints, cov_p: ArrayLike | None = None, invcov: None = None
    ) -> ContrastResults:
        """The `wald_test` in its F form."""
        return self.wald_test(r_matrix, cov_p, invcov, use_f=True)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Hypothesis] | str] | dict[str, Hypothesis] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """
        Test for each term that all its parameters are zero.

        Parameters
        ----------
        skip_single : bool
            Leave out the terms that have one parameter.
        extra_constraints : list of (name, hypothesis), optional
            Further rows.
        combine_terms : list of str, optional
            Each adds a joint test of the terms whose names contain it.
        scalar : bool
            Accepted for statsmodels' sake.

        Returns
        -------
        WaldTestResults
            With a ``table``. A term that the constraints fix is left out.
        """
        variances = np.diag(self.cov_params_default)
        terms = {name: chosen for name, chosen in self.model._terms().items() if variances[chosen].any()}
        groups = {name: chosen for name, chosen in terms.items() if len(chosen) > 1 or not skip_single}
        for part in combine_terms or ():
            groups[part] = [j for name, chosen in terms.items() if part in name for j in chosen]
            if not groups[part]:
                raise unknown("term", part, terms)
        hypotheses = {name: zero_constraints(chosen, self.model._names) for name, chosen in groups.items()}
        extra = extra_constraints.items() if isinstance(extra_constraints, dict) else extra_constraints or ()
        named = [(item, item) if isinstance(item, str) else item for item in extra]
        tests = {name: self.wald_test(h) for name, h in [*hypotheses.items(), *named]}
        rows = [[t.statistic, t.pvalue, getattr(t, "df_num", t.df_denom), t.df_denom] for t in tests.values()]
        table = pd.DataFrame(rows, list(tests), ["statistic", "pvalue", "df_constraint", "df_denom"])
        return WaldTestResults(None, "F" if self.use_t else "chi2", None, table if self.use_t else table.iloc[:, :3])

    def t_test_pairwise(
        self, term_name: str, method: Names = "hs", alpha: float = 0.05, factor_labels: Sequence[str] | None = None
    ) -> PairwiseTests:
        """
        Compare each pair of levels of a categorical term.

        Parameters
        ----------
        term_name : str
            A categorical main effect of the formula; in a system, ``<equation>_<term>``.
        method : str or list of str
            The corrections for multiple tests, as in statsmodels' ``multipletests``.
        alpha : float
        factor_labels : list of str, optional
            Other names for the levels.

        Returns
        -------
        PairwiseTests
            With the table in ``result_frame``.
        """
        terms = self.model._terms()
        if (coded := self.model._contrasts(term_name)) is None:
            raise unknown("categorical term", term_name, [name for name in terms if self.model._contrasts(name)])
        levels, coding = coded[0] if factor_labels is None else list(factor_labels), coded[1]
        if len(levels) != len(coding):
            raise SpecificationError(f"factor_labels needs one label for each of the {len(coding)} levels.")
        pairs = list(itertools.combinations(range(len(levels)), 2))
        contrasts = np.zeros((len(pairs), len(self.params)))
        contrasts[:, terms[term_name]] = [coding[j] - coding[i] for i, j in pairs]
        labels = [f"{levels[j]}-{levels[i]}" for i, j in pairs]
        tests = self.t_test(contrasts)
        table = tests.summary_frame(xname=labels, alpha=alpha)
        pvalues = np.atleast_1d(tests.pvalue)
        for name in one_or_several(method):
            check_choice("method", str(name).lower(), multitest_alias)
            reject, adjusted, free = np.zeros(len(pvalues), dtype=bool), pvalues.copy(), ~np.isnan(pvalues)
            if free.any():
                reject[free], adjusted[free] = multipletests(pvalues[free], check_level(alpha), name)[:2]
            table[f"pvalue-{name}"], table[f"reject-{name}"] = adjusted, reject
        return PairwiseTests(table, contrasts, term_name, labels)

    def boundary_test(self, hypothesis: Hypothesis, null: str = "equality", seed: Seed = 0) -> HypothesisTest:
        """
        Test inequalities, against the chi-bar-squared distribution.

        If the fit uses t with at most 100 degrees of freedom, the mixture is one of F distributions.

        Parameters
        ----------
        hypothesis : str or list of str
            Inequalities such as ``"a >= 0, b >= 0"``. An equality among them holds under the null.
        null : {"equality", "inequality"}
            Test that the inequalities bind against their holding strictly, or that they hold
            against no restriction.
        seed : int
            The mixture's weights are exact for up to three inequalities, and simulated beyond.

        Returns
        -------
        HypothesisTest
        """
        tested = self._hypothesis(hypothesis)
        df_denom = self._denominator_df(tested) if self.use_t else None
        return boundary.boundary_test(tested, self.params, self._factored, null, seed, df_denom)


class TTestResults(ContrastResults):
    """The results of ``t_test``, named after the hypotheses. A single statistic is a scalar."""

    _correlations: Array | bool = False

    def __init__(
        self, names: list[str], effect: Array, sd: Array, ratio: Array, df: Array | float, use_t: bool
    ) -> None:
        statistic = {"t": ratio} if use_t else {"statistic": ratio, "distribution": "norm"}
        super().__init__(effect=effect, sd=sd, df_denom=df, **statistic)
        self.statistic = self.tvalue = ratio[0] if len(ratio) == 1 else ratio
        self.pvalue: Any = self.pvalue[()]
        self.c_names = names

    def _t_df(self) -> Array | float | None:
        return self.df_denom if self.distribution == "t" else None

    def _names(self, xname: Sequence[str] | None) -> list[str]:
        if xname is not None and len(xname) != len(self.c_names):
            raise SpecificationError(f"xname needs {plural(len(self.c_names), 'name')}, one for each hypothesis.")
        return self.c_names if xname is None else list(xname)

    def conf_int(self, alpha: float = 0.05) -> Array:
        return intervals(self.effect, self.sd, self._t_df(), alpha, self._correlations)

    def summary(self, xname: Sequence[str] | None = None, alpha: float = 0.05, title: str | None = None) -> Panel:
        title, names = "Test for Constraints" if title is None else title, list(map(str, self._names(xname)))
        estimates = self.effect, self.sd, self._t_df()
        return estimates_panel(
            title, names, *estimates, alpha, correlations=self._correlations, statistics=np.atleast_1d(self.statistic)
        )

    def summary_frame(self, xname: Sequence[str] | None = None, alpha: float = 0.05) -> pd.DataFrame:
        # statsmodels' table needs vectors.
        vectors = replaced(self, statistic=np.atleast_1d(self.statistic), pvalue=np.atleast_1d(self.pvalue))
        return ContrastResults.summary_frame(vectors, self._names(xname), alpha)
