"""The structural VAR finds its highest peak or says why not, and its bands lie around the estimate."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import statsmodels_sem as sem

from .oracle import greatest_loglike, problem

N = np.nan
CYCLE = [[1, N, 0], [0, 1, N], [N, 0, 1]]


def series(impact, nobs=120):
    return pd.DataFrame(np.random.default_rng(0).normal(size=(nobs, 3)) @ np.transpose(impact), columns=[*"abc"])


@pytest.mark.parametrize("seed", [1, *(pytest.param(seed, marks=pytest.mark.sweep) for seed in range(2, 60))])
def test_random_patterns_in_any_units_reach_the_best_of_many_starts(seed):
    values, A, B = problem(seed)
    model = sem.StructuralVAR(values * 100.0 ** (np.arange(len(A)) - 2), 1, A, B)
    if not model.identification().identified:
        with pytest.raises(sem.IdentificationError):
            model.fit()
        return
    results = model.fit()
    assert results.llf >= greatest_loglike(results.sigma.to_numpy(), results.nobs, A, B) - 1e-4


def test_a_start_leads_past_an_infinity_to_an_exact_fit():
    model = sem.StructuralVAR(series(np.linalg.inv([[1, 0.5, 0], [0, 1, 0.5], [0.5, 0, 1]])), 1, A=CYCLE)
    assert "identified only locally" in str(model.fit().summary()).replace("\n", " ")
    for entries in ([-50, 0.5, 0.5, 50, 1, 1], [0.5, -80, -3, 1, 80, 3]):
        results = model.fit(start_params=entries)
        assert_allclose(results.impact @ results.impact.T, results.sigma, atol=1e-7)


def test_a_start_that_runs_off_is_reported():
    values, A, B = problem(17)
    model = sem.StructuralVAR(values, 1, A, B)
    with pytest.warns(ConvergenceWarning):
        assert not model.fit(start_params=np.random.default_rng(3).normal(size=len(model._names)), maxiter=60).converged


def test_a_recursive_model_does_not_evade_a_bound_by_turning_a_shock():
    model = sem.StructuralVAR(series([[1, 0, 0], [0.8, 1, 0], [0, 0.8, 1]]), 1)
    assert_allclose(
        model.fit_constrained("B[b, a] <= 0").params, model.fit_constrained("B[b, a] = 0").params, atol=1e-6
    )


@pytest.mark.parametrize("small_sample", [False, True])
def test_bands_with_many_lags_are_centred_on_the_impact(small_sample):
    bands = sem.StructuralVAR(series(np.eye(3), 200), 16).fit(small_sample).irf(0, reps=100, seed=0, alpha=0.99)
    assert_allclose(np.diag(bands.upper[0]), np.diag(bands.irfs[0]), rtol=0.04)


@pytest.mark.parametrize(
    "call",
    [
        lambda values: sem.StructuralVAR(values, 10**9),
        lambda values: sem.StructuralVAR(values, 1).fit().irf(10**9),
        lambda values: sem.StructuralVAR(values, 1).fit().fevd(10**9),
        lambda values: sem.StructuralVAR(values, 1).fit().irf(10_000, reps=10**6),
    ],
)
def test_limits(call):
    with pytest.raises(sem.SpecificationError, match="limit"):
        call(series(np.eye(3)))
