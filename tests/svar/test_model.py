import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tsa.api import VAR

import statsmodels_sem as sem

N = np.nan
LOWER = [[N, 0, 0], [N, N, 0], [N, N, N]]


@pytest.fixture
def macro():
    data = sem.datasets.load("usmacro").set_axis(pd.period_range("1959Q1", periods=203, freq="Q"))
    return pd.DataFrame(
        {"growth": 100 * np.log(data["realgdp"]).diff(), "infl": data["infl"], "rate": data["tbilrate"]}
    )[1:]


@pytest.mark.parametrize("trend", ["n", "c", "ct", "ctt"])
def test_the_recursive_model_is_statsmodels_var(macro, trend):
    results = sem.StructuralVAR(macro, 2, trend=trend).fit(small_sample=True)
    assert_allclose(results.irf(6).irfs, results.var.irf(6).orth_irfs, atol=1e-9)
    assert_allclose(results.fevd(6).decomp, results.var.fevd(6).decomp, atol=1e-9)
    assert results.shocks.index.equals(macro.index[2:])
    assert_allclose(sem.StructuralVAR(macro, 2, trend=trend).fit().llf, results.var.llf)


def test_every_way_of_writing_one_model(macro):
    expected = sem.StructuralVAR(macro, 2).fit()
    for pattern in ({"A": LOWER}, {"A": [[1, 0, 0], [N, 1, 0], [N, N, 1]]}):
        results = sem.StructuralVAR(macro, 2, **pattern).fit()
        assert_allclose(results.impact, expected.impact, atol=1e-9)
        assert_allclose(results.irf(3, 20, seed=0).upper, expected.irf(3, 20, seed=0).upper, atol=1e-5)
    assert_allclose(expected.bse.iloc[0], expected.params.iloc[0] / np.sqrt(2 * expected.nobs))


def test_a_labelled_pattern_follows_its_variables(macro):
    order = ["rate", "growth", "infl"]
    expected = sem.StructuralVAR(macro[order], 2).fit().impact
    for shocks in (order, ["policy", "supply", "demand"]):
        results = sem.StructuralVAR(macro, 2, B=pd.DataFrame(LOWER, order, shocks)).fit()
        assert_allclose(results.impact.loc[order, order], expected, atol=1e-7)
    with pytest.raises(sem.SpecificationError, match="Did you mean 'infl'"):
        sem.StructuralVAR(macro, 2, B=pd.DataFrame(LOWER, ["rate", "growth", "infla"], order))


def test_short_and_long_run_restrictions_together(macro):
    short, long = np.full((2, 3, 3), N)
    short[0, 2] = long[0, 1] = long[0, 2] = 0
    results = sem.StructuralVAR(macro, 2, B=short, long_run=long).fit()
    assert_allclose(results.impact @ results.impact.T, results.sigma, atol=1e-9)
    assert_allclose(results.irf(3000).cum_effects[-1, 0, 1:], 0, atol=1e-8)
    assert (np.diag(results.long_run) > 0).all()
    bands = results.irf(2, reps=30, seed=0)
    assert (bands.lower[0, 0, 2] == bands.upper[0, 0, 2] == 0) and (bands.lower[1] < bands.upper[1]).all()


@pytest.mark.parametrize(
    ("pattern", "error", "message"),
    [
        ({"B": np.full((3, 3), N)}, sem.IdentificationError, "3 more restrictions"),
        ({"B": [[N, 0, 0], [0, N, N], [0, N, N]]}, sem.IdentificationError, r"B\[infl, infl\].*1 more restriction"),
        ({"B": [[N, 0, 0], [N, 0, 0], [N, N, N]]}, sem.SpecificationError, "B is singular"),
        ({"A": [["E", 0], [0, 1]]}, sem.SpecificationError, "3 by 3"),
    ],
)
def test_refusals(macro, pattern, error, message):
    with pytest.raises(error, match=message):
        sem.StructuralVAR(macro, 2, **pattern).fit()


def test_an_unstable_var_has_no_long_run(macro):
    explosive = macro.assign(growth=macro["growth"] + 1.05 ** np.arange(len(macro)))
    with pytest.raises(sem.SpecificationError, match="not stable"):
        sem.StructuralVAR(explosive, 1, long_run=LOWER).fit()


def test_constraints_join_the_long_run_restrictions(macro):
    found = sem.StructuralVAR(macro, 2, long_run=LOWER).fit_constrained("B[growth, infl] = 0")
    expected = sem.StructuralVAR(macro, 2, B=[[N, 0, N], [N] * 3, [N] * 3], long_run=LOWER).fit()
    for kind in ("nonrobust", "HC0"):
        assert_allclose(
            *(r.get_robustcov_results(kind).bse[expected.params.index] for r in (found, expected)), rtol=1e-5
        )
    assert_allclose(found.overid_test().statistic, expected.overid_test().statistic, rtol=1e-6)
    assert_allclose(np.triu(found.irf(3000).cum_effects[-1], 1), 0, atol=1e-8)


def test_bands_keep_a_negative_sign_that_a_constraint_fixes():
    series = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 2)), columns=["a", "b"])
    responses = sem.StructuralVAR(series, 1).fit_constrained("B[a, a] = -1").irf(2, reps=20, seed=0)
    assert_allclose([responses.lower[0, 0, 0], responses.upper[0, 0, 0]], -1)


def test_a_fixed_entry_that_reverses_a_shock_is_noted(data):
    series = data[["y", "positive"]]
    for value, is_reversed in ((0.5, False), (-0.5, True)):
        results = sem.StructuralVAR(series, 1, B=[[np.nan, 0], [value, np.nan]]).fit()
        assert (results.impact.iloc[0, 0] < 0) == is_reversed
        assert ("shock of y has the opposite" in " ".join(str(results.summary()).split())) == is_reversed
    with pytest.raises(sem.DataError, match=r"L1\.y.*forecast"):
        results.predict(series)


def test_the_log_likelihood_is_the_density_at_the_estimate_under_either_divisor(data):
    for small_sample in (False, True):
        results = sem.StructuralVAR(data[["w", "x"]], 4).fit(small_sample)
        density = stats.multivariate_normal(cov=results.impact @ results.impact.T)
        assert_allclose(results.llf, density.logpdf(results.resid).sum())


@pytest.mark.parametrize("trend", ["n", "c", "ct", "ctt"])
def test_the_reduced_form_is_that_of_statsmodels_fit_without_running_it(macro, trend, monkeypatch):
    macro.iloc[:3, 0] = np.nan
    expected = VAR(macro.dropna()).fit(2, trend=trend)
    monkeypatch.delattr(VAR, "fit")
    found = sem.StructuralVAR(macro, 2, trend=trend, missing="drop").fit().var
    for name in ("params", "bse", "sigma_u", "resid"):
        pd.testing.assert_frame_equal(getattr(found, name), getattr(expected, name), atol=1e-9)
    pd.testing.assert_frame_equal(found.cov_params(), expected.cov_params(), atol=1e-9)
    assert_allclose(found.forecast(found.endog, 3), expected.forecast(expected.endog, 3))


def test_the_reduced_form_takes_gdp_in_dollars_beside_a_rate():
    series = sem.datasets.load("usmacro")[["realgdp", "unemp"]] / [1, 100]
    billions, dollars = (sem.StructuralVAR(series * [unit, 1], lags=2).fit().var for unit in (1, 1e9))
    assert_allclose(dollars.tvalues, billions.tvalues, rtol=1e-6)
    assert_allclose(dollars.forecast(dollars.endog, 3), billions.forecast(billions.endog, 3) * [1e9, 1])


@pytest.mark.parametrize("trend", ["n", "c", "ct"])
def test_df_model_counts_the_free_entries(trend):
    series = np.random.default_rng(0).normal(size=(100, 3))
    assert sem.StructuralVAR(series, lags=1, trend=trend).fit().df_model == 6
