"""Nonlinear estimators find the lowest minimum, keep the one that a user's start chooses, and report a run-off."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import statsmodels_sem as sem

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TWO_BASINS = "y = a + b * x + x**2 / b"
MODELS = [sem.NonlinearLS, sem.Nonlinear2SLS, sem.Nonlinear3SLS, sem.NonlinearGMM, sem.OptimalIV, sem.NonlinearFIML]


def curve(mean, nobs=60):
    rng = np.random.default_rng(0)
    x = rng.uniform(0.3, 4, nobs)
    return pd.DataFrame({"x": x, "y": mean(x) + 0.3 * rng.normal(size=nobs)})


def build(model, equation, data, **options):
    return model.from_formula(equation, data, ["y"], instruments="I(x**2) + I(x**3)", **options)


@pytest.mark.parametrize("model", MODELS)
def test_the_minimum_lies_across_a_pole_from_the_default_start(model):
    results = build(model, TWO_BASINS, curve(lambda x: 1 - 2 * x - x**2 / 2)).fit()
    assert_allclose(results.params["b"], -2, atol=3 * results.bse["b"])


def test_many_rows_are_searched_on_a_few():
    results = build(sem.NonlinearLS, TWO_BASINS, curve(lambda x: 1 - 2 * x - x**2 / 2, 12_000)).fit()
    assert_allclose(results.params["b"], -2, atol=3 * results.bse["b"])


def test_a_user_s_start_keeps_its_minimum():
    data, equation = curve(lambda x: 1 + np.sin(3 * x)), "y = a + b * sin(c * x)"
    with pytest.warns(UserWarning, match="lower by .* at a distant minimum, with .*c = -?(2.9|3.0)"):
        kept = build(sem.NonlinearLS, equation, data, start_params={"c": 6}).fit()
    alone = build(sem.NonlinearLS, equation, data).fit(start_params={"c": 6})
    assert kept.converged
    assert kept.params["c"] > 4
    assert_allclose(kept.params, alone.params, rtol=1e-5)


@pytest.mark.parametrize("model", MODELS)
def test_a_run_off_is_reported(model):
    """The slope is negative, so its logarithm has no finite estimate."""
    with pytest.warns(ConvergenceWarning, match="estimate of .*b runs off"):
        results = build(model, "y = a + exp(b) * x", curve(lambda x: 1 - x)).fit()
    assert not results.converged
