"""The Hausman and moment tests where their covariance is singular, and under weights."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import statsmodels_sem as sem
from statsmodels_sem.estimation.diagnostics.information_matrix import index_residuals
from statsmodels_sem.inference.conditional import conditional_statistic
from statsmodels_sem.inference.covariance import Covariance
from tests.catalogue import economy, nonlinear
from tests.catalogue.gmm import linear_moments
from tests.catalogue.system import MARKET

NESTED = [f"y ~ w + [x ~ z1 + z2{more}]" for more in ("", " + z3")]


def market(model, data, **options):
    return model.from_formula(MARKET, data, endogenous=["x"], **options)


@pytest.mark.parametrize("fit", [{}, {"centered": True}, {"cov_type": "cluster", "cov_kwds": {"groups": "unit"}}])
def test_hausman_of_one_further_instrument_is_its_subset_test(data, fit):
    """Propositions 1.12 and 1.13 of Newey (1983)."""
    fewer, more = (sem.IVGMM.from_formula(formula, data).fit(**fit) for formula in NESTED)
    test = sem.hausman_test(fewer, more)
    assert test.df == 1
    assert_allclose(test.statistic, more.orthogonality_test("z3").statistic, rtol=0.02 if "centered" in fit else 1e-8)


@pytest.mark.parametrize("method", ["twostep", "iterated", "cue", "el"])
def test_hausman_of_a_moment_function_has_the_rank_of_the_further_moments(data, method):
    def moments(params, endog, exog, instrument):
        return linear_moments(np.sinh(params), endog, exog, instrument)

    fits = [sem.GMM.from_formula(formula, data, moments=moments).fit([0, 0, 0], method=method) for formula in NESTED]
    test = sem.hausman_test(*fits)
    assert test.df == 1
    assert_allclose(test.statistic, fits[1].orthogonality_test("z3").statistic, rtol=0.1)


@pytest.mark.parametrize("model", [sem.System3SLS, sem.SystemGMM, sem.FIML, sem.MinimumDistance, sem.SubsystemLIML])
def test_hausman_of_nested_instruments_in_a_system(data, model):
    fits = [market(model, data, instruments=more).fit() for more in (None, "z3")]
    assert sem.hausman_test(*fits).df == 2


@pytest.mark.parametrize("model", [sem.Nonlinear3SLS, sem.NonlinearGMM])
def test_hausman_of_nested_instruments_in_a_nonlinear_system(data, model):
    options = {"endogenous": ["positive", "x"], "start_params": nonlinear.START}
    fits = [model.from_formula(nonlinear.MARKET, data, instruments=more, **options).fit() for more in (None, "z3")]
    assert sem.hausman_test(*fits).df == 2


def test_fiml_enters_hausman_s_test_as_3sls(data):
    single, joint, likelihood = (market(model, data).fit() for model in (sem.System2SLS, sem.System3SLS, sem.FIML))
    assert sem.hausman_test(single, likelihood).df == 1
    assert_allclose(*(sem.hausman_test(single, other).statistic for other in (joint, likelihood)), rtol=0.05)
    with pytest.raises(sem.NotApplicableError, match="too close"):
        sem.hausman_test(joint, likelihood)


def test_hausman_rejects_a_constraint_where_the_likelihood_is_not_concave(data):
    model = sem.Truncated.from_formula("positive ~ w + x", data)
    assert sem.hausman_test(model.fit(), model.fit_constrained("w = -0.5")).pvalue < 1e-6


@pytest.mark.parametrize(
    ("model", "fit"),
    [
        (sem.IV2SLS, {}),
        (sem.IVLIML, {}),
        (sem.IVLIML, {"fuller": 1}),
        *((sem.IVGMM, {"method": method}) for method in ("twostep", "cue", "el")),
        (sem.IVGMM, {"centered": True}),
    ],
)
def test_the_moment_test_of_the_instruments_is_hansen_s(data, model, fit):
    results = model.from_formula(NESTED[0], data).fit(**fit)
    test = sem.moment_test(results, linear_moments)
    assert test.df == 1
    assert_allclose(test.statistic, results.overid_test("hansen").statistic, rtol=0.03)


@pytest.mark.parametrize("model", [sem.FIML, sem.SubsystemLIML, sem.MinimumDistance])
def test_the_moment_test_of_a_system_s_instruments_is_hansen_s(data, model):
    results = market(model, data).fit()
    errors = lambda p: data["y"] - p.iloc[0] - p.iloc[1] * data["x"] - p.iloc[2] * data["w"]  # noqa: E731
    test = sem.moment_test(results, lambda p: data[["const", "w", "z1", "z2"]].mul(errors(p), axis=0))
    assert test.df == 1
    assert_allclose(test.statistic, results.overid_test("hansen").statistic, rtol=0.03)


def test_frequency_weights_count_rows(data):
    data["count"] = data["period"] % 3 + 1

    def tests(data, **weights):
        def moments(params, endog, exog):
            return (endog - stats.norm.cdf(exog @ params))[:, None] * exog[:, 1:] ** 2

        short, long = (sem.Probit.from_formula(f"binary ~ w + x{z}", data, **weights).fit() for z in ("", " + z3"))
        values = moments(short.params.to_numpy(), short.model.endog, short.model.exog)
        fiml = [market(sem.FIML, data, instruments=more, **weights).fit() for more in (None, "z3")]
        found = [sem.moment_test(short, moments), sem.moment_test(short, values), sem.hausman_test(long, short)]
        found += [sem.hausman_test(*fiml), fiml[0].independence_test()]
        return [(test.statistic, test.df, test.pvalue) for test in found]

    repeated = data.loc[data.index.repeat(data["count"])].sample(frac=1, random_state=0).reset_index(drop=True)
    assert_allclose(tests(data, weights="count"), tests(repeated), rtol=1e-6)


def test_the_outer_product_form_is_given_by_name_with_a_warning(data):
    results = smf.ols("y ~ w + z1", data).fit()
    moments = np.column_stack([results.resid**3, results.resid**4 - 3 * np.mean(results.resid**2) ** 2])
    with pytest.warns(UserWarning, match="outer-product"):
        named = sem.moment_test(results, moments, method="opg")
    assert_allclose(named.pvalue, stats.chi2.sf(named.statistic, 2))
    assert_allclose(sem.moment_test(results, moments).statistic, named.statistic)


@pytest.mark.parametrize(("model", "outcome"), [(sem.Probit, "binary"), (sem.Tobit, "censored")])
def test_the_information_by_quadrature_is_the_closed_form(data, model, outcome):
    results = model.from_formula(f"{outcome} ~ w + x", data).fit()
    found = index_residuals(results.model._criterion, results.params.to_numpy())
    statistic = conditional_statistic(found, found.information_indicators(), results.model._sample.table, Covariance())
    expected = sem.information_matrix_test(results)
    assert_allclose(statistic, (expected.statistic, expected.df), rtol=1e-6)


@pytest.mark.sweep
def test_hausman_of_nonlinear_gmm_holds_its_size():
    def moments(params, endog, exog, instrument):
        return instrument * (endog - np.exp(exog @ params))[:, None]

    def rejects(seed):
        data = economy(1000, seed).eval("y = exp(0.5 + 0.3 * w + 0.2 * x) + y + 0.6 * x - 0.5 * w - 1")
        fits = [sem.GMM.from_formula(formula, data, moments=moments).fit([0.5, 0.3, 0.2]) for formula in NESTED]
        return sem.hausman_test(*fits).pvalue < 0.05

    assert 0.015 < np.mean([rejects(seed) for seed in range(300)]) < 0.09
