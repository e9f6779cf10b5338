import numpy as np
import pytest
from numpy.testing import assert_allclose

import statsmodels_sem as sem


@pytest.fixture
def clustered(data):
    rng = np.random.default_rng(0)
    shared = rng.normal(size=(2, 30))[:, data["unit"]]
    return data.assign(w=data["w"] + shared[0], y=data["y"] + 0.5 * shared[0] + shared[1])


@pytest.mark.parametrize(
    ("options", "kind", "settings"),
    [
        ({}, "HC1", {}),
        ({"method": "wild"}, "HC0", {}),
        ({"groups": "unit"}, "cluster", {"groups": "unit"}),
        ({"method": "wild", "groups": "unit"}, "cluster", {"groups": "unit", "use_correction": False}),
        ({"method": "block", "block_length": 15}, "HAC", {"maxlags": 14}),
    ],
)
def test_errors_are_near_the_matching_sandwich(clustered, options, kind, settings):
    results = sem.IV2SLS.from_formula("y ~ w + [x ~ z1 + z2]", clustered).fit()
    draws = results.bootstrap(600, seed=1, **options)
    assert_allclose(draws.bse, results.get_robustcov_results(kind, **settings).bse, rtol=0.13)
    assert draws.params.shape == (600, 3)
    assert_allclose(draws.conf_int().mean(axis=1), results.params, atol=0.06)


def test_a_replication_is_a_refit_and_is_seeded(data):
    results = sem.Tobit.from_formula("censored ~ w + x", data).fit_constrained("w = 0.5")
    rows = np.random.default_rng(3).integers(len(data), size=len(data))
    expected = sem.Tobit.from_formula("censored ~ w + x", data.iloc[rows]).fit_constrained("w = 0.5").params
    assert_allclose(results.bootstrap(2, seed=3).params.iloc[0], expected, rtol=1e-8)


def test_failed_replications_are_counted(data):
    results = sem.Probit.from_formula("binary ~ w + x", data).fit()
    few_steps = results.model.fit(start_params=results.params, maxiter=2)
    with pytest.warns(UserWarning, match="of 30 replications failed. Most often: The fit did not converge"):
        draws = few_steps.bootstrap(30, seed=0)
    assert 0 < draws.failed == 30 - len(draws.params) < 29
