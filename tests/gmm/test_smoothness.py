"""A user's function whose numerical derivatives are not valid draws a warning; a smooth or kinked one does not."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import statsmodels_sem as sem


def share_below_mean(step):
    return lambda params, y, *_: np.c_[y - params[0], step(params[0] - y) - params[1]]


@pytest.mark.parametrize("nobs", [40, 2000, 50_000])
@pytest.mark.parametrize("unit", [1e-4, 1.0, 1e4])
def test_an_indicator_of_the_parameters_warns(nobs, unit):
    y = unit * np.random.default_rng(nobs).normal(3, size=nobs)
    with pytest.warns(UserWarning, match="moment m1 jumps"):
        results = sem.GMM(y, moments=share_below_mean(lambda gap: gap >= 0)).fit([y.mean(), 0.3])
    assert "are not valid" in " ".join(results.summary().extra_txt.split())


@pytest.mark.filterwarnings("error")
def test_the_smoothed_indicator_is_silent_and_right():
    y = np.random.default_rng(0).normal(size=20_000)
    results = sem.GMM(y, moments=share_below_mean(lambda gap: stats.norm.cdf(gap / 0.02))).fit([0, 0.3])
    # The influence function of the share is 1(y <= 0) - 1/2 + y times the density at zero.
    assert_allclose(results.bse[1], np.sqrt((0.25 - 1 / (2 * np.pi)) / len(y)), rtol=0.1)


@pytest.mark.filterwarnings("error")
def test_an_indicator_with_its_jacobian_is_accepted():
    y = np.random.default_rng(0).normal(size=2000)
    slopes = np.array([[-1, 0], [stats.norm.pdf(0), -1]])
    model = sem.GMM(y, moments=share_below_mean(lambda gap: gap >= 0), jacobian=lambda *_: slopes)
    assert_allclose(model.fit([0, 0.3]).bse[1], np.sqrt((0.25 - 1 / (2 * np.pi)) / len(y)), rtol=0.1)


@pytest.mark.parametrize("nobs", [30, 3000])
@pytest.mark.filterwarnings("error")
def test_a_kink_is_silent(nobs):
    y = np.random.default_rng(1).standard_t(3, size=nobs)
    results = sem.GMM(y, moments=lambda params, y, *_: np.clip(y - params[0], -1.3, 1.3)).fit([0])
    assert abs(np.clip(y - results.params[0], -1.3, 1.3).mean()) < 1e-8


@pytest.mark.parametrize("method", ["twostep", "el"])
def test_a_function_in_single_precision_warns(method):
    hall = sem.datasets.load("hall").assign(one=1.0, c=lambda d: d["consrat"].shift(), r=lambda d: d["ewr"].shift())
    hall = hall.dropna()
    growth, rate = hall[["consrat", "ewr"]].to_numpy("float32").T

    def moments(params, endog, exog, instrument):
        return instrument * (float(params[0]) * growth ** -float(params[1]) * rate - 1)[:, None]

    with pytest.warns(UserWarning, match="as in float32"):
        sem.GMM(hall["consrat"], None, hall[["one", "c", "r"]], moments=moments).fit([1, 1], method=method)


def test_a_residual_that_jumps_at_a_threshold_warns():
    x, error = np.random.default_rng(0).normal(size=(2, 300))

    def residuals(params, y, exog):
        return y - (1 + params[0] * (exog[:, 0] - params[1])) * (exog[:, 0] > params[1])

    model = sem.NonlinearLS((1 + x) * (x > 0) + error, x, residuals=residuals, start_params=[1, 0.1])
    with pytest.warns(UserWarning, match="jumps when the parameters change"):
        model.fit()


@pytest.mark.filterwarnings("ignore:GMM did not converge")
@pytest.mark.parametrize("unit", [1e-6, 1e7])
def test_the_rounding_of_an_exact_fit_is_no_jump(unit):
    x = np.random.default_rng(0).normal(size=200)
    exog = np.c_[np.ones(200), x * unit]
    model = sem.GMM((1 + x) * unit, exog, moments=lambda params, y, exog, _: exog * (y - exog @ params)[:, None])
    results = model.fit([0, 0])
    assert_allclose(results.params, [unit, 1])
    assert "jumps" not in results.summary().as_text()


@pytest.mark.parametrize("factor", [2000, -1, 2])
def test_a_wrong_jacobian_is_refused_beside_an_indicator(factor):
    y = np.random.default_rng(0).normal(size=2000)
    slopes = factor * np.array([[-1, 0], [stats.norm.pdf(0), -1]])
    model = sem.GMM(y, moments=share_below_mean(lambda gap: gap >= 0), jacobian=lambda *_: slopes)
    with pytest.raises(sem.SpecificationError, match="Jacobian differs"):
        model.fit([0, 0.3])
