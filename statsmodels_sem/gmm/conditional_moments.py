"""Conditional moment tests of a fitted model, ours or statsmodels' (Newey, 1985)."""

from __future__ import annotations

import dataclasses
import inspect
from collections.abc import Callable

import numpy as np

from ..errors import DataError, NotApplicableError, SpecificationError, check_choice, listing
from ..estimation.diagnostics.corrected import corrected_test
from ..estimation.diagnostics.information_matrix import index_residuals
from ..estimation.likelihood.indices import IndexCriterion
from ..inference.conditional import conditional_statistic, heavy_tailed_pvalue
from ..inference.crowding import with_crowding
from ..inference.hypothesis_test import HypothesisTest, chi2_test
from ..inference.outer_product import RESAMPLES, OuterProduct
from ..inference.validity import outer_product_caveat
from ..inputs.expressions.hypotheses import NamedParams
from ..inputs.rows.added_variables import extra_columns
from ..numerics.derivatives import numerical_jacobian
from ..type_names import Array, ArrayLike, Data, Names
from .foreign import Fit, as_fit


def moment_test(
    results: object, moments: Callable[..., ArrayLike] | Names | Data, *, method: str | None = None
) -> HypothesisTest:
    """
    Test that further moments, which the estimator did not use, have mean zero.

    Parameters
    ----------
    results : results
        A fit of this package, or of statsmodels' ``OLS``, ``WLS``, ``Logit``, ``Probit``, ``Poisson`` or ``GLM``.
    moments : callable or array_like
        ``moments(params)`` or ``moments(params, endog, exog)`` returns each row's moments, n by m. Its
        derivative corrects for the estimation of the parameters, for any estimator. Or the moments at
        the estimate: the correction then relies on the likelihood (normal, for OLS), with independent
        rows the statistic is n R-squared of ones on the scores and the moments, and the p-value
        comes from resampling those rows.
    method : {"opg"}, optional
        Refer that n R-squared to chi-squared instead, which rejects a true model too often.

    Returns
    -------
    HypothesisTest
        It follows the fit's weights, and its clustering or autocorrelation. Its degrees of freedom
        are the rank of the moments after estimation.
    """
    fit = as_fit(results)
    return with_crowding(_moment_test(fit, moments, method), fit.estimate, fit.covariance)


def _moment_test(fit: Fit, moments: Callable[..., ArrayLike] | Names | Data, method: str | None) -> HypothesisTest:
    name, null = "Moment test", "the moments have mean zero"
    params, plain = fit.estimate.params, _wants_outer_product(method)
    if not callable(moments):
        values = np.column_stack(list(extra_columns(fit.sample, moments, "moments").values()))
        return _by_outer_product(fit, values, name, null, plain)
    rows, whole = _moment_function(fit, moments), fit.sample.table.whole()
    if plain:
        return _by_outer_product(fit, rows(params), name, null, plain)
    values, weights = whole.weighted(rows(params)), whole.weighted(np.ones(fit.sample.nobs))
    return corrected_test(
        name, null, fit.sample, fit.estimate, fit.covariance, lambda b: values[b.rows], lambda p: weights @ rows(p)
    )


def _wants_outer_product(method: str | None) -> bool:
    return method is not None and bool(check_choice("method", method, ["opg"]))


def _moment_function(fit: Fit, moments: Callable[..., ArrayLike]) -> Callable[[Array], Array]:
    sample, arguments = fit.sample, inspect.signature(moments).parameters.values()
    required = [p for p in arguments if p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD]
    parts = [sample.values(name) if name in sample.parts else None for name in ("endog", "exog", "instrument")]
    parts[0] = np.squeeze(sample.values("endog"))

    def rows(params: Array) -> Array:
        given = NamedParams(params, fit.names, copy=True) if sample.labelled and len(required) < 2 else params.copy()
        returned = moments(given, *parts[: max(len(required) - 1, 0)])
        values = np.asarray(sample.align(returned, "moments") if hasattr(returned, "iloc") else returned, dtype=float)
        if values.ndim > 2 or values.shape[:1] != (sample.nobs,):
            raise SpecificationError(
                f"moments must return the shape ({sample.nobs}, m), a row for each observation, not {values.shape}."
            )
        return values.reshape(sample.nobs, -1)

    if not np.isfinite(rows(fit.estimate.params)).all():
        raise DataError(
            "moments returns NaN or infinity at the estimate. It must be finite in every row of the sample."
        )
    return rows


def instrumented_score_test(
    results: object, instruments: Names | Data, residual: str = "generalized"
) -> HypothesisTest:
    """
    Test that a model's residual is uncorrelated with further exogenous variables.

    Parameters
    ----------
    results : results
        A likelihood fit of one outcome, or one of statsmodels' ``OLS``, ``WLS``, ``Logit``, ``Probit``,
        ``Poisson`` or ``GLM``.
    instruments : array_like, DataFrame or list of str
        Functions of exogenous variables; for our models also names or terms.
    residual : {"generalized", "response"}
        The score of the index, which makes this the score test of adding `instruments` to the
        regressors; or the outcome less its mean. They agree for OLS, logit and Poisson.

    Returns
    -------
    HypothesisTest
        With the expected information where the model has it, or the fit's robust covariance.
    """
    fit = as_fit(results)
    return with_crowding(_score_test(fit, instruments, residual), fit.estimate, fit.covariance)


def _score_test(fit: Fit, instruments: Names | Data, residual: str) -> HypothesisTest:
    columns = extra_columns(fit.sample, instruments, "instruments")
    values, null = np.column_stack(list(columns.values())), f"the residual is uncorrelated with {listing(columns)}"
    residuals = fit.residuals()
    if check_choice("residual", residual, ["generalized", "response"]) == "response":
        if residuals is None or residuals.response is None:
            raise NotApplicableError(
                "This model's score is no multiple of the outcome less its mean. Use residual='generalized'."
            )
        values, residuals = values * residuals.response[:, None], dataclasses.replace(residuals, loading=None)
    if residuals is not None:
        values = residuals.further(values)
        if not values.size:
            return _result("Instrumented score test", null, 0.0, 0)
        table, covariance = fit.sample.table, fit.covariance
        found = conditional_statistic(residuals, residuals.added(values), table, covariance, covariance.robust)
        return _result("Instrumented score test", null, *found)
    if not hasattr(fit.results, "resid_generalized"):
        raise NotApplicableError(
            "The instrumented score test needs a likelihood model of one outcome. After an IV or GMM fit use "
            "omitted_variables_test or orthogonality_test."
        )
    return _by_outer_product(fit, values * fit.results.resid_generalized[:, None], "Instrumented score test", null)


def information_matrix_test(results: object, *, method: str | None = None) -> HypothesisTest:
    """
    White's (1982) test that the Hessian and the outer product of the scores agree, as a true likelihood makes them.

    Parameters
    ----------
    results : results
        A likelihood fit of this package, or one of statsmodels' ``OLS`` (as a normal likelihood), ``WLS``,
        ``Logit``, ``Probit``, ``Poisson`` or ``GLM``.
    method : {"opg"}, optional
        The outer-product form, referred to chi-squared. It can reject a true model most of the time.

    Returns
    -------
    HypothesisTest
        With the expected information, in closed form or by quadrature; the latter also gives a p-value that allows
        for the indicators' heavy tails. Where neither serves, as for a general GLM, it is the outer-product
        statistic with a p-value from resampling its rows. The degrees of freedom count the independent indicators.
    """
    fit, name, null = as_fit(results), "Information matrix test", "the likelihood is correctly specified"
    residuals, plain = fit.residuals(), _wants_outer_product(method)
    if residuals is not None and residuals.has_indicators:
        indicators = residuals.information_indicators()
        if plain:
            return _by_outer_product(fit, residuals.rows(indicators), name, null, plain)
        return _result(name, null, *conditional_statistic(residuals, indicators, fit.sample.table, fit.covariance))
    _require_likelihood(fit)
    criterion, params, table = fit.estimate.criterion, fit.estimate.params, fit.sample.table
    integrable = fit.estimate.solution.n_free == len(params) and not plain
    if integrable and isinstance(criterion, IndexCriterion) and (found := index_residuals(criterion, params)):
        indicators = found.information_indicators()
        test = _result(name, null, *conditional_statistic(found, indicators, table, fit.covariance))
        pvalue = heavy_tailed_pvalue(test.statistic, found, indicators, table, fit.covariance)
        note = "The p-value allows for the heavy tails of the indicators."
        return test if pvalue is None else dataclasses.replace(test, pvalue=pvalue, note=note)
    weights = table.whole().weighted(np.ones(table.nobs))[:, None]
    root = criterion.outer_product(params).inverse_root(fit.estimate.solution.free)[0] * np.sqrt(table.total_weight)

    def scores(step: Array) -> Array:
        # In these coordinates the scores are uncorrelated, so their products are well scaled.
        return table.collect(criterion.scores(params + root @ step)) @ root / weights

    # A GLM's scores are taken at a dispersion of one, so its own sets the length of a step.
    origin, dispersion = np.zeros(root.shape[1]), getattr(fit.results, "scale", 1.0)
    first, second = scores(origin), numerical_jacobian(scores, origin, np.full(len(origin), 20.0 * dispersion))
    i, j = np.triu_indices(len(origin))
    products = first[:, i] * first[:, j] + dispersion * (second[:, i, j] + second[:, j, i]) / 2
    return _by_outer_product(fit, products, name, null, plain, accuracy=1e-5)


def _require_likelihood(fit: Fit) -> None:
    if not fit.is_likelihood:
        raise NotApplicableError(
            "This form of the test needs a likelihood of one outcome, fitted by maximum likelihood. For another "
            "estimator call moment_test with the moments as a function of the parameters."
        )


def _by_outer_product(
    fit: Fit, moments: Array, name: str, null: str, plain: bool = False, accuracy: float = 1e-9
) -> HypothesisTest:
    """The outer-product statistic, referred to chi-squared if `plain`, and otherwise to its resampled rows."""
    _require_likelihood(fit)
    table, residuals, solution = fit.sample.table, fit.residuals(), fit.estimate.solution
    if residuals is not None:
        scores = residuals.rows(residuals.scores)
    else:
        scores = table.collect(fit.estimate.criterion.scores(solution.params))
        weights = table.whole().weighted(np.ones(table.nobs))[:, None]
        scores = (scores if solution.free is None else scores @ solution.free) / weights
    regression = OuterProduct(scores, moments, table, residuals is None or residuals.weighted, accuracy)
    test = _result(name, null, *regression.statistic(fit.covariance))
    if plain:
        return dataclasses.replace(test, note=outer_product_caveat())
    note = f"It is the outer-product form, with its p-value from {RESAMPLES} seeded samples of the rows."
    return dataclasses.replace(test, pvalue=regression.pvalue(test.statistic, fit.covariance), note=note)


def _result(name: str, null: str, statistic: float, df: int) -> HypothesisTest:
    if df <= 0:
        raise NotApplicableError("Estimation already sets these moments to zero, so there is nothing to test.")
    return chi2_test(name, null, statistic, df)
