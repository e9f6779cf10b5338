"""Newey's (1985) instrumented score tests, for binary and censored models."""

from __future__ import annotations

import contextlib
import dataclasses
import functools

import numpy as np

from ..base.results import Test
from ..errors import (
    DataError,
    NotApplicableError,
    SEMError,
    SpecificationError,
    check_choice,
    check_count,
    listing,
    quietly,
)
from ..estimation.likelihood.indices import Density, IndexCriterion, Indices
from ..inference.conditional import GeneralizedResiduals, Terms, conditional_statistic
from ..inference.covariance import Covariance
from ..inference.hypothesis_test import HypothesisTest, chi2_test
from ..inference.outer_product import OuterProduct
from ..inference.validity import outer_product_caveat
from ..inputs.rows.added_variables import extra_columns
from ..numerics.linalg import independent_columns, partial_out, qr
from ..numerics.progress import progress
from ..numerics.random import generator
from ..numerics.table import Table
from ..type_names import Array, Data, Names, Seed
from .results import IndexResults

KINDS = {
    "heteroskedasticity": "the error's variance does not depend on {}",
    "normality": "the error has the assumed distribution",
    "simultaneity": "{} is exogenous",
    "sampling": "the sample was not drawn according to the outcome",
    "omitted": "{} is rightly excluded",
    "information-matrix": "the likelihood is correctly specified",
}
_METHODS = {"lm": "score", "opg": "outer product", "lr": "likelihood ratio"}


class CheckableResults(IndexResults):
    """Results whose generalised residuals have a known distribution, against which the model can be tested."""

    def _generalized_residuals(self) -> GeneralizedResiduals:
        raise AttributeError("_generalized_residuals")

    def _departure(self, kind: str, variables: Array, residuals: GeneralizedResiduals) -> Terms:
        """The moments that best detect heteroskedasticity, non-normality or sampling on the outcome."""
        raise AttributeError("_departure")

    def _widened_density(self, kinds: list[int]) -> Density:
        """The density with further indices, before any scalars, whose scores are the generalised residuals `kinds`."""
        return self.model._density()

    def _simulate(self, rng: np.random.Generator) -> Array:
        """Outcomes drawn from the fitted model."""
        raise AttributeError("_simulate")

    def specification_test(
        self,
        kind: str,
        variables: Names | Data | None = None,
        method: str | None = None,
        reps: int = 0,
        seed: Seed = None,
    ) -> HypothesisTest:
        """
        Test an assumption without which the estimator is not consistent.

        Parameters
        ----------
        kind : str
            ``"heteroskedasticity"`` in `variables`, by default the regressors.

            ``"normality"``, against skewness and thick or thin tails.

            ``"simultaneity"``: `variables` are the suspect regressors together with outside instruments, or
            ``"x ~ z1 + z2"``. Without instruments, the other regressors' squares serve.

            ``"sampling"``: a sample drawn according to the outcome.

            ``"omitted"``: `variables` belong in the index; by default the regressors' squares.

            ``"information-matrix"``: White's test.
        variables : str, list of str or array_like, optional
            Column names, terms or data.
        method : {"lm", "opg", "lr"}, optional
            The score test with the expected information, which is the default; n R-squared of ones on the
            scores and moments, which rejects too often in small samples; or a refit with the added terms.
        reps : int
            If above zero, take the p-value from that many samples drawn from the fitted model.
        seed : int or Generator, optional

        Returns
        -------
        HypothesisTest
            Under clustering or autocorrelation the first two forms follow the fit's covariance. After
            ``fit_constrained`` it tests the smaller model that the binding constraints leave.
        """
        kind, method = check_choice("kind", kind, KINDS), check_choice("method", method or "lm", _METHODS)
        self.model._sample.table.require_rows("A specification test")
        weighted = self.model._sample.table.is_weighted
        if (method == "lr" or check_count("reps", reps)) and (
            not self._covariance.independent or (weighted and (reps or self._covariance.robust))
        ):
            raise NotApplicableError(
                "A likelihood ratio or a parametric bootstrap needs independent, unweighted rows. Use method='lm'."
            )
        names, columns = self._variables(kind, variables)
        statistic, df = self._statistic(kind, columns, method)
        note = outer_product_caveat() if method == "opg" and not reps else ""
        test = chi2_test(f"{kind.capitalize()} ({_METHODS[method]})", KINDS[kind].format(names), statistic, df, note)
        return self._bootstrapped(test, kind, columns, method, reps, seed) if reps else test

    def _variables(self, kind: str, variables: Names | Data | None) -> tuple[str, Array]:
        """The names for the null hypothesis, and the columns that the test uses."""
        sample, exog = self.model._sample, self._regressors()[1]
        if kind in ("normality", "sampling", "information-matrix"):
            if variables is not None:
                raise SpecificationError(f"The {kind} test takes no variables.")
            return "", exog[:, :0]
        if kind == "simultaneity":
            return self._first_stage_residuals(variables)
        if variables is not None:
            columns = extra_columns(sample, variables, "variables")
            values = np.column_stack(list(columns.values()))
            return listing(columns), values if kind == "omitted" else _centred_basis(values, self.model.weights)
        if kind == "omitted":
            return "each regressor's square", centred_squares(exog, self.model.weights)
        return "the regressors", _centred_basis(exog, self.model.weights)

    def _suspects(self, variables: Names | Data | None) -> tuple[list[str], Array, list[int], list[Array]]:
        """The regressors' names and values, the positions of those that may be endogenous, and outside instruments."""
        sample, (regressors, exog) = self.model._sample, self._regressors()
        if variables is None:
            return regressors, exog, [j for j in range(len(regressors)) if len(np.unique(exog[:, j])) > 2], []
        sides = [text.strip() for text in variables.strip("[] ").split("~")] if isinstance(variables, str) else []
        suspected = named = extra_columns(sample, sides or variables, "variables")
        present = ~self._is_zero[: len(sample.parts["exog"])]
        in_model = np.compress(present, sample.parts["exog"].names).tolist()
        if any(name in in_model and name not in regressors for name in named):
            # A regressor whose coefficient is tied, or fixed but not at zero, can still be endogenous.
            regressors, exog = in_model, self.model.exog[:, present]
        if len(sides) > 1:
            suspected = extra_columns(sample, sides[0], "variables")
            if absent := [name for name in suspected if name not in regressors]:
                raise SpecificationError(
                    f"Left of ~ go the suspect regressors, and {listing(absent)} is not among {listing(regressors)}."
                )
        outside = [column for name, column in named.items() if name not in regressors]
        return regressors, exog, [regressors.index(name) for name in suspected if name in regressors], outside

    def _first_stage_residuals(self, variables: Names | Data | None) -> tuple[str, Array]:
        names, exog, suspects, outside = self._suspects(variables)
        if not suspects and outside:
            # Every first-stage residual is a combination of these and the regressors, so add them all.
            return "every regressor", np.column_stack(outside)
        if not (varies := np.ptp(exog, axis=0) > 0).all():
            exog = exog - varies * exog.mean(axis=0)  # Beside a constant, a year and its square lose fewer digits so.
        root, residuals = np.sqrt(self.model._sample.table.whole().weighted(np.ones(self.nobs))), {}
        for j in suspects:
            controls = np.delete(exog, suspects if outside else j, axis=1)
            excluded = outside or [centred_squares(controls, root**2)]
            stage = np.column_stack([controls, *excluded, exog[:, j]]) * root[:, None]
            *instruments, last = independent_columns(stage, tolerance=1e-9)
            # The instruments span a regressor such as another one's square, and its residual is mere rounding.
            if last == stage.shape[1] - 1:
                residuals[names[j]] = partial_out(stage[:, -1], stage[:, instruments]) / root
        return listing(residuals), np.reshape(list(residuals.values()), (-1, self.nobs)).T

    def _statistic(self, kind: str, columns: Array, method: str) -> tuple[float, int]:
        residuals, table = self._generalized_residuals(), self.model._sample.table
        if kind == "information-matrix":
            if not residuals.has_indicators:
                raise NotApplicableError("For this model use sem.information_matrix_test.")
            moments = residuals.information_indicators()
        elif kind == "omitted":
            moments = residuals.added(columns := residuals.further(columns))
        else:
            moments = [(0, columns)] if kind == "simultaneity" else self._departure(kind, columns, residuals)
        moments = _beyond_scores(moments, residuals.scores)
        statistic, df = conditional_statistic(residuals, moments, table, self._covariance) if moments else (0.0, 0)
        if not df:
            raise NotApplicableError(
                f"The {kind} test has nothing to test: estimation already sets its moments to zero. Give variables "
                "that are not among the regressors."
            )
        if method == "opg":
            product = OuterProduct(residuals.rows(residuals.scores), residuals.rows(moments), table)
            return product.statistic(self._covariance)
        if method == "lr":
            return self._likelihood_ratio([(0, columns)] if kind == "omitted" else moments, kind == "omitted"), df
        return statistic, df

    def _likelihood_ratio(self, moments: Terms, as_regressors: bool) -> float:
        sample, indices = self.model._sample, self.model._indices
        for kind, matrix in moments:
            columns = {f"added {kind} {j}": column for j, column in enumerate(matrix.T)}
            sample = sample.with_columns(f"added {kind}", columns)
        added = [sample.parts[f"added {kind}"] for kind, _ in moments]
        if as_regressors:
            parts, place = [indices.parts[0] + added[0], *indices.parts[1:]], len(indices.parts[0])
            density = self.model._density()
        else:
            parts, place = [*indices.parts, *added], len(self.params) - indices.scalars
            density = self._widened_density([k for k, _ in moments])
        criterion, count = IndexCriterion(sample.table, Indices(parts, indices.scalars), density), sum(map(len, added))
        original = np.insert(np.eye(len(self.params)), [place] * count, 0.0, axis=1)
        held = self._held.composed(lambda params: (original @ params, original))
        solution = criterion.minimize(self.params @ original, held)
        if not solution.converged:
            raise DataError("The fit with the added terms did not converge. Use method='lm', which needs no such fit.")
        return -2 * (criterion.value(solution.params) + self.llf)

    def _bootstrapped(
        self, test: HypothesisTest, kind: str, columns: Array, method: str, reps: int, seed: Seed
    ) -> HypothesisTest:
        rng, sample, draws = generator(seed), self.model._sample, []
        with quietly():
            for _ in progress("Bootstrap", reps):
                values = sample.table.values.copy(order="F")
                values[:, self.model._outcome] = self._simulate(rng)
                model = self.model._with_sample(sample.with_table(Table(values)))
                with contextlib.suppress(SEMError):
                    estimate = self._refit(model, self._held, Covariance())
                    results = type(self)(model, estimate, Covariance(), False, self._options)
                    draws.append(results._statistic(kind, columns, method)[0])
        if not draws:
            raise DataError("No sample drawn from the model could be fitted, so there is no bootstrap p-value.")
        pvalue = (1 + np.count_nonzero(np.array(draws) >= test.statistic)) / (1 + len(draws))
        note = f"The p-value is from {len(draws):,} samples drawn from the fit; {reps - len(draws)} others failed."
        return dataclasses.replace(test, pvalue=float(pvalue), note=note)

    def _diagnostic_tests(self) -> list[Test]:
        return [*self._summary_tests(), *(functools.partial(self.specification_test, kind) for kind in KINDS)]


def _centred_basis(columns: Array, weights: Array | None) -> Array:
    """Well-scaled columns of weighted mean zero that span, with a constant, what `columns` do."""
    both = np.column_stack([np.ones(len(columns)), columns])
    basis = qr(both[:, independent_columns(both)])[0][:, 1:]
    return basis if weights is None else basis - weights @ basis / weights.sum()


def centred_squares(columns: Array, weights: Array | None) -> Array:
    """The squares of the `columns` about their means."""
    columns = columns - columns[:1]  # A constant becomes exactly zero, which its rounded mean would not make it.
    return (columns - np.average(columns, axis=0, weights=weights)) ** 2 if columns.size else columns


def _beyond_scores(moments: Terms, scores: Terms) -> Terms:
    """The `moments` less the columns that the scores, or earlier moments, span."""
    found = []
    for kind, matrix in moments:
        known = [qr(columns)[0] for other, columns in scores if other == kind]
        count = sum(columns.shape[1] for columns in known)
        kept = [j - count for j in independent_columns(np.hstack([*known, matrix]), tolerance=1e-9) if j >= count]
        found += [(kind, matrix[:, kept])] * bool(kept)
    return found
