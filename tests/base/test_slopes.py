"""Degrees of freedom, F, R-squared and information criteria under constraints and frequency weights."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import statsmodels_sem as sem

FIT = ["df_model", "df_resid", "k_constant", "rsquared", "rsquared_adj", "fvalue", "f_pvalue"]


def single(formula, data, constraint):
    return sem.IV2SLS.from_formula(formula, data).fit_constrained(constraint)


def in_a_system(formula, data, constraint):
    named = constraint.replace("Intercept", "a_Intercept").replace("w", "a_w").replace("z1", "a_z1")
    return sem.SystemOLS.from_formula({"a": formula, "b": "x ~ z2"}, data).fit_constrained(named).equations["a"]


@pytest.mark.parametrize("fit", [single, in_a_system])
@pytest.mark.parametrize("unit", [1, 1e8])
@pytest.mark.parametrize(
    ("constraint", "smaller"),
    [
        ("Intercept = 0", "y ~ 0 + w + z1"),
        ("Intercept <= 0", "y ~ 0 + w + z1"),
        ("Intercept >= -5", "y ~ w + z1"),
        ("z1 = 0", "y ~ w"),
        ("Intercept = 0, z1 = 0", "y ~ 0 + w"),
        ("w = z1", "y ~ I(w + z1)"),
        ("Intercept = z1", "y ~ 0 + w + I(1 + z1)"),
    ],
)
def test_the_fit_is_that_of_the_smaller_regression(data, fit, unit, constraint, smaller):
    data["w"] *= unit
    results, expected = fit("y ~ w + z1", data, constraint), smf.ols(smaller, data).fit()
    assert_allclose([getattr(results, name) for name in FIT], [getattr(expected, name) for name in FIT], rtol=1e-7)


def test_a_constant_that_is_held_away_from_zero(data):
    results, expected = single("y ~ w + z1", data, "Intercept = 2"), smf.ols("I(y - 2) ~ 0 + w + z1", data).fit()
    assert_allclose([results.df_model, results.fvalue], [2, expected.fvalue])
    assert_allclose(results.rsquared, 1 - expected.ssr / (data["y"].var(ddof=0) * len(data)))


def test_no_f_where_a_constraint_rules_out_zero_slopes(data):
    assert np.isnan(single("y ~ w + z1", data, "w = 0.5").fvalue)
    assert np.isnan(single("y ~ w + z1", data, "Intercept = 0, w = 0, z1 = 0").fvalue)


@pytest.mark.parametrize(
    ("model", "outcome"), [(sem.Probit, "binary"), (sem.Tobit, "censored"), (sem.BoxCox, "positive")]
)
def test_a_likelihood_without_its_constant(data, model, outcome):
    held = model.from_formula(f"{outcome} ~ w + x", data).fit_constrained("Intercept = 0")
    assert held.df_model == model.from_formula(f"{outcome} ~ 0 + w + x", data).fit().df_model


@pytest.mark.parametrize(("model", "formula"), [(sem.Tobit, "censored ~ w"), (sem.FIML, ["y ~ w + x", "x ~ z1 + z2"])])
def test_frequency_weights_count_in_bic_and_in_the_degrees_of_freedom(data, model, formula):
    data = data[:30].assign(count=1 + np.arange(30) % 9)
    weighted = model.from_formula(formula, data, weights="count").fit(use_t=True)
    repeated = model.from_formula(formula, data.loc[data.index.repeat(data["count"])]).fit(use_t=True)
    assert_allclose([weighted.bic, weighted.df_resid], [repeated.bic, repeated.df_resid])
    assert_allclose(weighted.conf_int(), repeated.conf_int(), rtol=1e-6)
