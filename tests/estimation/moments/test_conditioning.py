"""Moments that are nearly collinear, in very different units, or weighted by too few groups."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

import statsmodels_sem as sem
from tests.catalogue.gmm import linear_moments

TREND = "y ~ year + I(year**2) + [x ~ z1 + z2]"


def with_years(data, span):
    return data.assign(year=2020.0 - np.arange(len(data)) % span)


@pytest.mark.parametrize(("span", "method"), [(5, "twostep"), (30, "twostep"), (10, "cue"), (10, "el")])
def test_a_year_and_its_square_in_a_moment_function(data, span, method):
    data = with_years(data, span)
    found = sem.GMM.from_formula(TREND, data, moments=linear_moments).fit(np.zeros(4), method)
    expected = sem.IVGMM.from_formula(TREND, data).fit(method)
    assert_allclose((found.params - expected.params) / expected.bse, 0, atol=1e-6)
    assert_allclose([*found.bse, found.jval], [*expected.bse, expected.overid_test("hansen").statistic], rtol=1e-6)
    if method == "twostep":  # After the others, only the linear model takes the test's variance from the first step.
        assert_allclose(*(results.orthogonality_test("z2").statistic for results in (found, expected)), rtol=1e-5)
    assert ("as 2SLS does" in found.summary().as_text()) == (method == "twostep")


def test_a_year_and_its_square_in_an_exponential_mean(data):
    def moments(params, endog, exog, instrument):
        return instrument * (endog - np.exp(exog @ params))[:, None]

    raw, centred = (
        sem.GMM.from_formula(TREND.replace("y ~", "positive ~"), frame, moments=moments).fit(np.zeros(4))
        for frame in (with_years(data, 10), with_years(data, 10).eval("year = year - 2015"))
    )
    weight = sem.IVGMM.from_formula(TREND, centred.model._sample.frame).fit("onestep").weight_matrix
    centred = centred.model.fit(np.zeros(4), weight_matrix=weight)
    assert_allclose([*raw.params[2:], *raw.bse[2:]], [*centred.params[2:], *centred.bse[2:]], rtol=1e-5)


@pytest.mark.filterwarnings("error")
def test_a_year_and_its_square_in_a_residual_function(data):
    def residuals(params, endog, exog):
        return endog - np.exp(params[0] + params[1] * exog[:, 0] + params[2] * exog[:, 0] ** 2)

    years = with_years(data, 5)["year"]
    raw, centred = (
        sem.NonlinearLS(data["positive"], x, residuals, None, [0, 0, 0]).fit() for x in (years, years - 2018)
    )
    assert_allclose([raw.params["p2"], raw.bse["p2"]], [centred.params["p2"], centred.bse["p2"]], rtol=1e-5)


def test_the_identity_weight_on_a_year_and_its_square(data):
    data = with_years(data, 10)
    model = sem.IVGMM.from_formula(TREND, data)
    with mpmath.workdps(80):
        z, x, y = (mpmath.matrix(part.tolist()) for part in (model.instrument, model.exog, model.endog))
        slopes = z.T * x
        exact = [float(value) for value in (slopes.T * slopes) ** -1 * slopes.T * (z.T * y)]
    assert_allclose(model.fit("onestep", weight_matrix=np.eye(5)).params, exact, rtol=1e-6)
    general = sem.GMM.from_formula(TREND, data, moments=linear_moments).fit(np.zeros(4), "onestep")
    assert_allclose(general.params, exact, rtol=1e-6)


def test_a_year_and_its_square_in_typed_equations(data):
    data = with_years(data, 5)
    equation, instruments = "y = a + b * year + c * year**2 + d * x", "I(year**2) + z1 + z2"
    found = sem.Nonlinear2SLS.from_formula(equation, data, ["x"], instruments=instruments).fit(small_sample=True)
    assert_allclose(found.bse, sem.IV2SLS.from_formula(TREND, data).fit().bse, rtol=1e-6)


@pytest.mark.parametrize("factor", [1e13, 1e-13])
@pytest.mark.parametrize("model", [sem.SystemGMM, sem.NonlinearLS, sem.Nonlinear3SLS])
def test_outcomes_in_very_different_units(data, model, factor):
    equations = {"a": "y ~ w + z1", "b": "x ~ z1 + z2"}
    if model is not sem.SystemGMM:
        equations = {"a": "y = a0 + a1 * w + a2 * z1", "b": "x = b0 + b1 * z1 + b2 * z2"}
    numbers = []
    for unit in (1, factor):
        results = model.from_formula(equations, data.assign(y=data["y"] * unit), instruments="z3").fit(cov_type="HC0")
        tested = f"{results.params.index[1]} = 0, {results.params.index[4]} = 0"
        numbers.append([*results.params / np.repeat([unit, 1], 3), *results.tvalues, results.lm_test(tested).statistic])
    assert_allclose(*numbers, rtol=1e-7)


@pytest.mark.parametrize(("cov_type", "key"), [("cluster", "groups"), ("hac-groupsum", "time")])
def test_as_many_groups_as_moments(data, cov_type, key):
    options = {"cov_type": cov_type, "cov_kwds": {key: np.arange(len(data)) % 3}}
    for model, start in [
        (sem.IVGMM.from_formula("y ~ [x ~ z1 + z2]", data), {}),
        (sem.SystemGMM.from_formula(["y ~ [x ~ z1 + z2]"], data), {}),
        (sem.NonlinearGMM.from_formula("y = a + b * x", data, ["x"], instruments="z1 + z2"), {}),
        (sem.GMM.from_formula("y ~ [x ~ z1 + z2]", data, moments=linear_moments), {"start_params": [0, 0]}),
    ]:
        with pytest.raises(sem.DataError, match="cannot weight 3 moments: .* the same at all parameters"):
            model.fit(method="cue", **options, **start)
        with pytest.warns(UserWarning, match="cannot weight 3 moments"):
            model.fit(**options, **start)
