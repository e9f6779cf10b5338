"""Estimators whose weight moves find their lowest minimum; with a moment function they keep the nearest."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import statsmodels_sem as sem

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def weak(seed):
    """Sixty rows with fat tails, and three instruments that barely move x."""
    rng = np.random.default_rng(seed)
    z, (v, e) = rng.normal(size=(60, 3)), rng.standard_t(4, size=(2, 60))
    x = 0.2 * z[:, 0] + v
    return pd.DataFrame(z, columns=["z1", "z2", "z3"]).assign(x=x, y=0.5 * x + 0.8 * v + 0.6 * e)


def plain_statistic(data, slope, method):
    """Twice the criterion, from its definition."""
    rows = data[["z1", "z2", "z3"]].to_numpy() * (data["y"] - slope * data["x"]).to_numpy()[:, None]
    rows = np.linalg.qr(rows)[0]
    if method == "cue":
        return np.sum(rows.sum(axis=0) ** 2)
    if method == "et":
        return -2 * len(rows) * np.log(optimize.minimize(lambda t: np.exp(rows @ t).mean(), np.zeros(3), tol=1e-12).fun)

    def minus_ratio(t):
        return -np.log(np.maximum(1 + rows @ t, 1e-9)).sum()

    return -2 * optimize.minimize(minus_ratio, np.zeros(3), method="Nelder-Mead", tol=1e-9).fun


def least_on_a_grid(data, method, count):
    return min(plain_statistic(data, slope, method) for slope in np.tan(np.linspace(-1.56, 1.56, count)))


def models(data):
    return [
        sem.IVGMM.from_formula("y ~ 0 + [x ~ z1 + z2 + z3]", data),
        sem.SystemGMM.from_formula(["y ~ 0 + [x ~ z1 + z2 + z3]"], data),
        sem.NonlinearGMM.from_formula("y = b * x", data, ["x"], instruments="0 + z1 + z2 + z3"),
    ]


@pytest.mark.parametrize("seed", [80, 149])
def test_cue_beyond_infinity_or_past_a_local_minimum(seed):
    least = least_on_a_grid(data := weak(seed), "cue", 300)
    assert least - 0.01 < models(data)[0].fit("cue").overid_test().statistic <= least


@pytest.mark.sweep
@pytest.mark.parametrize("method", ["cue", "el", "et"])
@pytest.mark.parametrize("seed", [80, 149, *range(10)])
def test_no_point_of_a_grid_is_lower(seed, method):
    least = least_on_a_grid(data := weak(seed), method, 60)
    for model in models(data):
        assert model.fit(method).overid_test().statistic <= least + 1e-6


def test_start_params_choose_a_minimum():
    for model in models(weak(80)):
        best, nearest = model.fit("cue"), model.fit("cue", start_params=model.fit().params)
        assert nearest.overid_test().statistic > best.overid_test().statistic + 0.01
        assert "different solutions" in " ".join(best._estimate.notes)


def test_a_moment_function_keeps_the_nearest_minimum_and_names_a_lower_one():
    def moments(params, endog, exog, instrument):
        return instrument * (endog - exog @ params)[:, None]

    linear = models(data := weak(80))[0]
    results = sem.GMM.from_formula("y ~ 0 + [x ~ z1 + z2 + z3]", data, moments=moments).fit([0], "cue")
    assert_allclose(results.params, linear.fit("cue", start_params=linear.fit().params).params, rtol=1e-5)
    text = " ".join(results.summary().as_text().split())
    assert f"at a distant minimum, with x = {linear.fit('cue').params['x']:.4g}" in text


def test_the_euler_equation_stays_at_a_sensible_risk_aversion():
    equation, lags = "beta * consrat**-gamma * ewr = 1", "lag(consrat) + lag(consrat, 2) + lag(ewr) + lag(ewr, 2)"
    model = sem.NonlinearGMM.from_formula(equation, sem.datasets.load("hall"), ["consrat", "ewr"], instruments=lags)
    results = model.fit("cue")
    assert_allclose(results.params, [0.990, 0.485], atol=1e-3)
    assert "distant" in " ".join(results._estimate.notes)


@pytest.mark.parametrize("model", [sem.SystemGMM, sem.Augmented3SLS])
def test_start_params_choose_among_the_roots_of_covariance_restrictions(data, model):
    built = model.from_formula({"a": "y ~ x + w", "b": "x ~ y + w"}, data, cov_restrictions="diagonal")
    # With equal slopes the residuals' product is a quadratic, whose roots are each other's inverse.
    first = built.fit_constrained("a_x = b_y").params.to_numpy()
    swapped = np.array([-first[3], 1, -first[5], -first[0], 1, -first[2]]) / first[1]
    assert_allclose(built.fit_constrained("a_x = b_y", start_params=1.05 * swapped).params, swapped, rtol=1e-6)
