"""Intervals of correlations, the first stage, and the tests of Arcsinh against linearity."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import statsmodels_sem as sem
from statsmodels_sem.likelihood.model import IndexModel

CLUSTERS = {"cov_type": "cluster", "cov_kwds": {"groups": "unit"}}
TWO_STEP = [
    (sem.Heckman, "y ~ w", {"selection": "selected ~ z3"}),
    (sem.IVProbit, "binary ~ w + [x ~ z1 + z2]", {}),
    (sem.IVTobit, "censored ~ w + [x ~ z1 + z2]", {}),
]


@pytest.mark.parametrize(("model", "formula", "options"), TWO_STEP)
def test_a_correlation_has_fisher_s_interval(data, model, formula, options):
    results = model.from_formula(formula, data[:100], **options).fit()
    name = next(name for name in results.params.index if name.startswith("rho"))
    rho, reach = results.params[name], stats.norm.isf(0.5e-6) * results.bse[name]
    expected = np.tanh(np.arctanh(rho) + np.array([-reach, reach]) / (1 - rho**2))
    assert_allclose(results.conf_int(1e-6).loc[name], expected)
    assert_allclose(results.summary2(alpha=1e-6).tables[1].loc[name].iloc[-2:], expected)


@pytest.mark.parametrize("names", [("llnull", "llr_pvalue"), ("llr_pvalue", "llnull")])
@pytest.mark.parametrize(("model", "formula", "options"), [(sem.Tobit, "censored ~ w", {}), *TWO_STEP])
def test_the_null_model_is_fitted_once(data, model, formula, options, names):
    results = model.from_formula(formula, data, **options).fit()
    original = IndexModel._greatest_loglike
    with mock.patch.object(IndexModel, "_greatest_loglike", autospec=True, side_effect=original) as fit:
        assert np.isfinite([getattr(results, name) for name in (*names, "llr", "prsquared")]).all()
        results.summary()
        results.get_robustcov_results("HC0").summary()
    assert fit.call_count == 1


@pytest.mark.parametrize(("model", "formula", "options"), TWO_STEP)
def test_the_two_step_score_test_counts_weights_as_repeated_rows(data, model, formula, options):
    counts = np.where(data["unit"] < 8, 6, 1)
    weighted = model.from_formula(formula, data, weights=counts, **options)
    repeated = model.from_formula(formula, data.loc[data.index.repeat(counts)].reset_index(), **options)
    settings = {"cov_type": "cluster", "cov_kwds": {"groups": "unit", "use_correction": False}}
    assert_allclose(*(built.fit("twostep", **settings).lm_test("w = 0").statistic for built in (weighted, repeated)))


@pytest.mark.parametrize(
    ("model", "outcome", "method"), [(sem.IVProbit, "binary", "ml"), (sem.IVTobit, "censored", "twostep")]
)
def test_the_first_stage_is_that_of_least_squares(data, model, outcome, method):
    formula = f"{outcome} ~ w + [x ~ z1 + z2]"
    built = model.from_formula(formula, data, weights="weight")
    expected = sem.IV2SLS.from_formula(formula, data, weights="weight").fit(**CLUSTERS).first_stage
    results = built.fit_constrained("x_z1 = x_z2", method=method, **CLUSTERS)
    results.remove_data()
    pd.testing.assert_frame_equal(results.first_stage, expected)
    assert "Instrument strength" in results.summary().as_text()
    with pytest.warns(sem.WeakInstrumentWarning):
        model.from_formula(f"{outcome} ~ w + [x ~ z3]", data).fit(method).summary()


def test_arcsinh_s_score_test_of_linearity_is_the_one_in_lambda_squared():
    x, e = np.random.default_rng(0).normal(size=(2, 300))
    y, exog = np.sinh(0.3 * (1 + x + e)) / 0.3, np.c_[np.ones(300), x]
    results = sem.Arcsinh(y, exog).fit()
    mean = exog @ np.linalg.lstsq(exog, y, rcond=None)[0]
    sigma = np.sqrt(np.mean((y - mean) ** 2))
    # In Hermite polynomials of the error, the score's terms are uncorrelated, with the variances 1, 2, 6 and 24.
    terms = np.array([mean**3 / (6 * sigma) + mean * sigma / 2, mean**2 / 2 + sigma**2 / 2])
    first = terms[0] - exog @ np.linalg.lstsq(exog, terms[0], rcond=None)[0]
    variance = first @ first + np.sum(
        2 * (terms[1] - terms[1].mean()) ** 2 + 1.5 * (mean * sigma) ** 2 + sigma**4 * 2 / 3
    )
    score = np.sum((y - mean) * y**3 / (6 * sigma**2) - y**2 / 2)
    test = results.lm_test("lambda = 0")
    assert_allclose([test.statistic, test.pvalue], [score**2 / variance, stats.norm.sf(score / np.sqrt(variance))])

    ratio = 2 * (results.llf - stats.norm(mean, sigma).logpdf(y).sum())
    assert_allclose(results.lr_test("lambda = 0").pvalue, stats.chi2.sf(ratio, 1) / 2)
    assert_allclose(results.diagnostics().loc["lambda = 0 (likelihood ratio)", "statistic"], ratio)


def test_the_wald_test_of_linearity_warns_where_it_misleads():
    errors = np.random.default_rng(0).normal(size=300)
    slight, plain = (sem.Arcsinh(np.sinh(scale * errors) / scale, np.ones(300)).fit() for scale in (0.25, 1))
    with pytest.warns(UserWarning, match="even in lambda"):
        assert slight.wald_test("lambda = 0").pvalue < slight.lr_test("lambda = 0").pvalue
    assert "even in lambda" not in plain.summary().as_text()
    assert plain.get_robustcov_results("HC0").lm_test("lambda = 0").pvalue < 1e-6


def test_thin_tails_are_no_evidence_for_the_transformation():
    results = sem.Arcsinh(np.random.default_rng(0).uniform(-1, 1, 200), np.ones(200)).fit()
    assert results.lm_test("lambda = 0").pvalue == results.lr_test("lambda = 0").pvalue == 1


def test_a_wald_test_that_overstates_gives_way_to_that_of_the_interval(data):
    weak, strong = (
        sem.IVTobit.from_formula(f"censored ~ w + [x ~ {z}]", rows).fit("twostep")
        for z, rows in (("z2", data[:100]), ("z1 + z2", data))
    )
    test = weak.endogeneity_test()
    assert test.pvalue > weak.pvalues["rho_x"]
    assert abs(weak.conf_int(test.pvalue).loc["rho_x"]).min() < 1e-8
    assert not strong.endogeneity_test().note


def test_the_model_of_a_two_step_selection_fit_takes_that_fit_s_parameters(data):
    model = sem.Heckman.from_formula("y ~ w + z1", data, selection="selected ~ w + z3")
    results = model.fit("twostep")
    assert_allclose(results.model.predict(results.params, which="conditional"), results.predict(which="conditional"))
    assert_allclose(
        results.model.loglike(results.params), model.loglike([*results.params[:-1], results.sigma, results.rho])
    )
    best = model.fit()
    assert_allclose(results.model.fit(start_params=best.params).params, best.params)


def test_the_built_in_wald_tests_follow_use_t(data):
    options = {"cov_type": "cluster", "cov_kwds": {"groups": "period"}, "use_t": True}
    probit = sem.Probit.from_formula("binary ~ w + z3", data).fit(**options)
    assert_allclose(probit.diagnostics().loc["All slopes (Wald)", "pvalue"], probit.f_test("w, z3").pvalue)
    heckman = sem.Heckman.from_formula("y ~ w + z1", data, selection="selected ~ w + z3").fit("twostep", **options)
    assert heckman.selection_test().reference == "F(1, 9)"
    assert_allclose(heckman.selection_test().pvalue, heckman.pvalues["lambda"])
