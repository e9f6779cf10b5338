"""Kinks and centres that lie far from the default starts."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares
from scipy.special import expit

import statsmodels_sem as sem

CURVES = {
    "a + b * abs(x - c)": (lambda x, a, b, c: a + b * np.abs(x - c), [1, 0.01, 450]),
    "a + b * logistic(k * (x - c))": (lambda x, a, b, k, c: a + b * expit(k * (x - c)), [1, 2, 0.05, 700]),
    "a + k * x + b * exp(-(x - c)**2 / 2500)": (
        lambda x, a, k, b, c: a + k * x + b * np.exp(-((x - c) ** 2) / 2500),
        [1, 0.003, 2, 720],
    ),
    "a * tanh((x - c) / s)": (lambda x, a, c, s: a * np.tanh((x - c) / s), [2, 300, 80]),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("text", CURVES)
def test_the_fit_is_as_good_as_one_from_the_truth(text, seed):
    (curve, truth), rng = CURVES[text], np.random.default_rng(seed)
    x = rng.uniform(100, 900, 120)
    y = curve(x, *truth) + 0.2 * rng.normal(size=120)
    results = sem.NonlinearLS.from_formula(f"y = {text}", pd.DataFrame({"x": x, "y": y})).fit()
    best = least_squares(lambda params: y - curve(x, *params), truth, x_scale="jac")
    assert_allclose(np.sum(np.asarray(results.resid) ** 2), 2 * best.cost, rtol=1e-5)
